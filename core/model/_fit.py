"""Fits a model under all of its options.

From the outside in: a model for each polygon; the secondary variables, beside the primary's own
fit; censored values and outliers, in turn with the fit; and the search for a covariance.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Callable

import numpy as np

from .._arrays import Array
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from ..cube import fit_cube, marginal_variograms
from ..fitting import AZIMUTHS, Fit, Variogram, contributions, fit, fit_variogram, variogram
from ..prediction import PseudoObservations, Transform, first_observations
from ._boundaries import polygon_feedback
from ._findings import ModelFit
from ._fitted import FittedModel, PolygonModel
from ._options import Options, TypedValues
from ._polygons import within_polygons
from ._readings import Readings
from ._secondary import fit_secondary

_MOST_FITS = 6
_FITS_FOR_OUTLIERS = 3  # with more, each smaller nugget would only condemn further values
_SETTLED = 0.03  # of the sill, which is far inside the sampling error of any fit
_MANY_READINGS = 2000  # with more, the rounds between fits take most of the time
# How closely censored values then settle between fits, in standard deviations of a prediction.
# The first models rest on guesses, so they are not worth following far.
_PRECISIONS = (0.3, 0.1, 0.03, 0.03, 0.03)
_OWN_MODEL = (
    50  # readings in a polygon: with fewer, a fit of their own is worse than the common one
)
_LOGGED_POLYGONS, _LOGGED_COVARIATES = 20, 8
_SPIKY = 0.25  # of the squared error; under normal errors, spikes make a thousandth of it


def fit_model(
    readings: Readings, options: Options, typed: TypedValues, feedback: Feedback
) -> ModelFit:
    """Fit what `typed` leaves blank, by restricted maximum likelihood unless it says otherwise."""
    fitter = _Fitter(options, typed, options.transform_for(readings, feedback))
    if readings.boundaries:
        return fitter.by_polygon(readings, feedback)
    if not readings.secondary:
        return fitter.alone(readings, feedback)
    # Warnings about the primary's own model hold only if that is kept.
    muted = Feedback(feedback.info, None, feedback.part(0, 0.3).progress, detail=feedback.detail)
    found = fit_secondary(fitter.alone(readings, muted), typed, feedback.part(0.3, 1))
    for warning in () if found.model.secondary else muted.warnings:
        feedback.warn(warning)
    return found


def sample_variogram(
    sites: Array, scores: Array, typed: TypedValues, feedback: Feedback, **trend: Any
) -> Variogram:
    """The sample variogram in the lags that were asked for, and by direction in the plane."""
    return variogram(
        sites,
        scores,
        lags=typed.lags,
        max_distance=typed.max_distance,
        azimuths=AZIMUTHS if sites.shape[1] == 2 else (),
        feedback=feedback.quiet(),
        **trend,
    )


def marginal_sample_variograms(
    model: FittedModel, readings: Readings, typed: TypedValues
) -> tuple[Variogram, Variogram]:
    """The sample variograms at one level and at one place, on the model's scale."""
    scores = model.transform.scores(readings.values).values
    trend = model.options.trend, None if model.drift_prior else readings.drift
    lags = typed.lags, typed.max_distance
    return marginal_variograms(
        readings.sites, scores, *trend, *lags, model.primary, spherical=readings.on_sphere
    )


@dataclass(frozen=True)
class _Fitter:
    options: Options
    typed: TypedValues
    transform: Transform

    def by_polygon(self, readings: Readings, feedback: Feedback) -> ModelFit:
        """A common model of the variation within polygons, and one for each large polygon."""
        within = within_polygons(readings, self.options, self.transform)
        common, groups = self.alone(within, feedback.part(0, 0.5)), readings.by_polygon()
        large = {n: inside for n, (_, inside) in groups.items() if len(inside) >= _OWN_MODEL}
        own: list[PolygonModel] = []
        for done, number in enumerate(large if common.was_fitted and len(groups) > 1 else ()):
            feedback.progress(0.5 + 0.5 * done / len(large))
            try:
                model = self.alone(large[number], polygon_feedback(feedback)).model
            except KrigingError:  # a trend that these readings cannot fix, which the solve reports
                continue
            own.append(PolygonModel(_inner_place(large[number]), model.spatial, model.drift_prior))
            if len(own) <= _LOGGED_POLYGONS:
                feedback.info(
                    Message(
                        "Model of polygon {number}: {description}",
                        number=number + 1,
                        description=model.spatial.describe(),
                    )
                )
        model = replace(common.model, polygon_models=tuple(own), pass_gap=None)
        observed = first_observations(self.transform, readings.values, readings.censoring)
        return ModelFit(model, readings, common.search, observed)

    def alone(self, readings: Readings, feedback: Feedback) -> ModelFit:
        """The fit of one variable. It alternates with weighing censored values and outliers.

        Where both stand still, the model is a stationary point of the censored likelihood, as
        expectation propagation approximates it (Rasmussen and Williams, 2006, section 5.5.2).
        """
        observed = first_observations(self.transform, readings.values, readings.censoring)
        if not (readings.censored or self.options.downweight):
            return self._once(readings, observed, feedback)
        most, last = _MOST_FITS if readings.censored else _FITS_FOR_OUTLIERS, None
        for round_ in range(most):
            stage = _HeldBack(feedback.part(1 - 0.5**round_, 1 - 0.5 ** (round_ + 1)))
            found = self._once(readings, observed, stage)
            if not found.was_fitted:
                found = replace(found, observed=None)
                break
            if round_ == most - 1 or (last and _settled(found.model, last)):
                break
            last = found.model
            start: dict[str, Any] = {"resume": observed if round_ else None}
            if hurried := readings.censored and len(readings) > _MANY_READINGS:
                start["precision"] = _PRECISIONS[round_]
            used, observed = observed, last.pseudo_observations(readings, feedback, **start)
            # A smooth field's sill may wander from fit to fit, with no effect on the predictions.
            at_rest = hurried and round_ > 1 and observed.rounds == used.rounds + 1
            if at_rest or not observed.added.any():
                break
        stage.release()
        return found

    def _once(
        self, readings: Readings, observed: PseudoObservations, feedback: Feedback
    ) -> ModelFit:
        """One search for a covariance, with the pseudo-observations held."""
        options = self.options
        own = self.transform.scores(readings.values, readings.errors, options.mean, options.mean_sd)
        keywords = {
            "errors": observed.errors(own.errors),
            "trend": options.trend,
            "mean": own.mean,
            "mean_sd": own.mean_sd,
            "drift": readings.drift,
            "drift_fit": "free" if readings.drift is None else options.drift_fit,
            # Advice on transforms is tested by cross-validation, which censored values would bias.
            "try_transforms": options.transform == "none" and readings.censoring is None,
            **({"spherical": True} if readings.on_sphere else {}),
            **self.typed.spatial,
        }
        if readings.sites.shape[1] == 2:
            keywords["tracks"] = options.tracks
        sites, scores = readings.sites, observed.values
        search: Any
        if readings.has_levels:
            keywords.update(self.typed.layered, gridded=readings.gridded)
            search = fit_cube(sites, scores, feedback=feedback, **keywords)
        elif self.typed.fit_method == "least_squares":
            search = self._least_squares(sites, scores, own.errors, keywords, feedback)
        else:
            search = fit(sites, scores, feedback=feedback, **keywords)
        search, tracks = _explained(search, readings, feedback), getattr(search, "tracks", None)
        if tracks and tracks.scores[0].spikes > _SPIKY and not options.downweight:
            feedback.warn(_spikes(tracks.scores[0].spikes))
        gap = tracks.gap if tracks else None
        model = FittedModel(search.model, options, self.transform, search.drift_prior, None, gap)
        return ModelFit(model, readings, search, observed)

    def _least_squares(
        self,
        sites: Array,
        scores: Array,
        errors: Array | None,
        keywords: dict[str, Any],
        feedback: Feedback,
    ) -> Fit:
        """The curve through the sample variogram, with the likeliest model beside it."""
        plain = {**keywords, "tracks": "no", "drift_fit": "free", "try_transforms": False}
        likeliest = fit(sites, scores, feedback=feedback.quiet(), **plain)
        if not likeliest.method:
            return likeliest
        trend = {name: keywords[name] for name in ("trend", "drift")}
        sample = sample_variogram(sites, scores, self.typed, feedback, **trend)
        model = fit_variogram(sample, **self.typed.spatial, feedback=feedback)
        if errors is not None and self.typed.nugget is None:  # the sample variogram includes them
            model = model.with_nugget(max(model.nugget - float(np.mean(errors**2)), 0.0))
        return Fit(model, method="weighted least squares", likeliest=likeliest.model)


class _HeldBack(Feedback):
    """Keeps its messages until they are released, as only those of the last fit are true."""

    def __init__(self, outer: Feedback) -> None:
        self._said: list[tuple[Callable[[str], None], str]] = []

        def kept(say: Callable[[str], None]) -> Callable[[str], None]:
            return lambda text: self._said.append((say, text))

        info, warn, detail = map(kept, (outer.info, outer.warn, outer.detail))
        super().__init__(info, warn, outer.progress, detail=detail)

    def release(self) -> None:
        for say, text in self._said:
            say(text)


def _settled(model: FittedModel, last: FittedModel) -> bool:
    now, then = model.spatial, last.spatial
    return max(abs(now.sill - then.sill), abs(now.nugget - then.nugget)) <= _SETTLED * now.sill


def _inner_place(readings: Readings) -> tuple[float, ...]:
    """The most central of the places, which is the least likely to lie on an edge."""
    offsets = np.square(readings.places - readings.places.mean(axis=0)).sum(axis=1)
    return tuple(readings.places[offsets.argmin()].tolist())


def _explained(search: Any, readings: Readings, feedback: Feedback) -> Any:
    """The search with each covariate's part in the trend, which is logged."""
    if readings.drift is None or readings.columns is None or not search.mean:
        return search
    _, groups, labels = readings.columns
    found = contributions(search.mean, readings.sites, readings.drift, groups, labels)
    feedback.info(
        Message(
            "How much the leading covariates move the map, as standard deviations on the "
            "model's scale: {shown}.",
            shown=", ".join(f"{c.name} {c.effect:.3g}" for c in found[:_LOGGED_COVARIATES]),
        )
    )
    return replace(search, contributions=tuple(found))


def _spikes(share: float) -> str:
    return Message(
        "A few readings far from those of the passes beside them make {share:.0%} of the squared "
        "error, and pull the map their way. Any sensor can spike, and a harvester reads low where "
        "it starts. To map the field without them, set OUTLIERS=downweight.",
        share=share,
    )
