"""The fitted model, and conditioning it on readings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Union

import numpy as np

from .._arrays import Array
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from .._text import quoted
from ..cokriging import Coregionalisation, Variable, cokrige
from ..covariance import Model
from ..cube import CubeKriging, CubeModel
from ..kriging import DriftPrior, Trend
from ..prediction import OUTLIER_Z, Predictor, PseudoObservations, Transform, first_observations
from ._boundaries import polygon_feedback
from ._conditioned import Conditioned, Stratum
from ._options import Options
from ._readings import Readings

AnyCovariance = Union[Model, CubeModel, Coregionalisation]

_ROUGH_TOLERANCE = 0.01  # for solves that only weigh censored values and outliers


class PolygonModel(NamedTuple):
    """The model of the polygon that holds `place`, so that the polygons' order does not matter."""

    place: tuple[float, ...]
    covariance: Model
    drift_prior: DriftPrior | None


@dataclass(frozen=True, eq=False)
class FittedModel:
    """transform(value) = trend + a Gaussian field + noise, with the rules for reading the data.

    Attributes:
        covariance: Of the field and the noise. Each of the three kinds is a sum of terms.
        options: The trend, the bounds, the space, and the rules for censoring and outliers.
        transform: The one that `options` names.
        drift_prior: Shrinks the response to the covariates. With None they are a free drift.
        secondary: For each secondary variable in use, whether its logarithm is taken.
            It is None if the fit was offered none.
        pass_gap: The distance between passes, if the readings lay along any.
        polygon_models: Under hard boundaries, for the polygons that had enough readings.
    """

    covariance: AnyCovariance
    options: Options = field(default_factory=Options)
    transform: Transform = field(default_factory=Transform)
    drift_prior: DriftPrior | None = None
    secondary: Mapping[str, bool] | None = None
    pass_gap: float | None = None
    polygon_models: tuple[PolygonModel, ...] = ()

    @property
    def primary(self) -> Any:
        """The `Model` or `CubeModel` of the variable that is mapped."""
        covariance = self.covariance
        return covariance.primary if isinstance(covariance, Coregionalisation) else covariance

    @property
    def spatial(self) -> Model:
        """Its part that varies across the map."""
        return self.primary.space if isinstance(self.primary, CubeModel) else self.primary

    def condition(self, readings: Readings, feedback: Feedback, **keywords: Any) -> Conditioned:
        """The field given the readings. It depends on nothing but those and this model.

        Further keywords go to `Predictor`, such as `tolerance`, `threshold` and `adapt_variance`.
        """
        if readings.boundaries:
            parts = self._polygon_parts(readings, feedback, {**keywords, "defer": False})
        else:
            if self.reweighs(readings) and "resume" not in keywords:
                keywords["resume"] = self.pseudo_observations(readings, feedback)
            predictor = self.predictor(readings, feedback, **keywords)
            parts = {0: Stratum(np.arange(len(readings)), readings, predictor)}
        self._report_weights(readings, parts, feedback)
        return Conditioned(parts, readings.boundaries, self.primary)

    def predictor(self, readings: Readings, feedback: Feedback, **keywords: Any) -> Predictor:
        """One step of `condition`: the solve for readings that share a stationary field."""
        own = {
            "transform": self.transform,
            "errors": readings.errors,
            "censoring": readings.censoring,
            "downweight": self.options.downweight and readings.measured,
            "mean": self.options.mean,
            "mean_sd": self.options.mean_sd,
            **self.trend_keywords(readings),
        }
        if isinstance(self.covariance, CubeModel):
            own["engine"] = partial(CubeKriging, gridded=readings.gridded)
        elif isinstance(self.covariance, Coregionalisation):
            own["engine"] = partial(_cokrige, self.covariance, self.secondary_variables(readings))
        own.update(keywords, feedback=feedback)
        return Predictor(readings.sites, readings.values, self.primary, **own)

    def trend_keywords(self, readings: Readings) -> dict[str, Any]:
        """`trend`, `drift` and `drift_prior`, as `Kriging` and `variogram` take them."""
        prior = None if readings.drift is None else self.drift_prior
        return {"trend": self.options.trend, "drift": readings.drift, "drift_prior": prior}

    def secondary_variables(self, readings: Readings) -> list[Variable]:
        """The secondary readings in use, on the model's scale."""
        variables = []
        for name, logarithm in (self.secondary or {}).items():
            other = readings.secondary[name]
            if logarithm and other.values.min() <= 0:
                raise KrigingError(
                    "The saved model is for the logarithm of {name}, which here has values of 0 "
                    "or less. Fit a new model.",
                    name=quoted(name),
                )
            variables.append(other._replace(values=np.log(other.values)) if logarithm else other)
        return variables

    def reweighs(self, readings: Readings) -> bool:
        """Whether some readings may be kriged as pseudo-observations."""
        return readings.measured and (self.options.downweight or readings.censored > 0)

    def pseudo_observations(
        self, readings: Readings, feedback: Feedback, **keywords: Any
    ) -> PseudoObservations:
        """What stands for censored values and outliers, from rough solves of this variable.

        The keywords are `resume` and `precision`, as `Predictor` takes them.
        """
        if not self.reweighs(readings):
            return first_observations(self.transform, readings.values, None)
        alone = replace(self, covariance=self.primary)
        rough = {"tolerance": _ROUGH_TOLERANCE, "lazy": True, **keywords}
        return alone.predictor(readings, feedback.quiet(), **rough).observed

    def scores(self, readings: Readings, observed: PseudoObservations) -> tuple[Array, Array]:
        """The values that are kriged, and the variances of their errors beyond the nugget."""
        errors = observed.errors(self.transform.scores(readings.values, readings.errors).errors)
        return observed.values, np.zeros(len(readings)) if errors is None else np.square(errors)

    def by_polygon(self, readings: Readings, feedback: Feedback) -> dict[int, FittedModel]:
        """The model of each polygon that has one of its own."""
        if not (self.polygon_models and readings.boundaries):
            return {}
        places = np.array([own.place for own in self.polygon_models])
        fits = places.shape[1] == readings.places.shape[1]
        numbers = readings.boundaries.of_places(places).tolist() if fits else []
        found = {
            number: replace(self, covariance=own.covariance, drift_prior=own.drift_prior)
            for number, own in zip(numbers, self.polygon_models)
            if number >= 0 and numbers.count(number) == 1
        }
        if lost := len(self.polygon_models) - len(found):
            feedback.warn(
                Message(
                    "{lost:,} of the saved polygons' own models match no single polygon of MASK, "
                    "and are not used. Check MASK and TARGET_CRS, or fit a new model.",
                    lost=lost,
                )
            )
        return found

    def with_a_trend_that_suits(
        self, readings: Readings, feedback: Feedback
    ) -> tuple[FittedModel, Readings]:
        """The model and a polygon's readings, with a constant mean if those can fix no more."""
        options = self.options
        if readings.drift is None and options.trend in ("constant", "known"):
            return self, readings
        try:
            keywords = self.trend_keywords(readings)
            Trend(readings.sites, keywords.pop("trend"), options.mean, options.mean_sd, **keywords)
        except KrigingError:
            feedback.warn(
                "The points are too few or too alike for TREND or DRIFT: the mean is constant."
            )
            flat = options if options.trend == "known" else replace(options, trend="constant")
            return replace(self, options=flat), replace(readings, drift=None)
        return self, readings

    def _polygon_parts(
        self, readings: Readings, feedback: Feedback, keywords: dict[str, Any]
    ) -> dict[int, Stratum]:
        """Stratified kriging (Stein, Hoogerwerf and Bouma, 1988): each polygon by itself."""
        groups, own, parts = readings.by_polygon(), self.by_polygon(readings, feedback), {}
        for done, (number, (rows, inside)) in enumerate(groups.items()):
            feedback.progress(done / len(groups))
            quiet = polygon_feedback(feedback)
            model, inside = own.get(number, self).with_a_trend_that_suits(inside, quiet)
            parts[number] = Stratum(rows, inside, model.predictor(inside, quiet, **keywords))
        count = len(own.keys() & groups.keys())
        feedback.info(
            Message(
                "Hard boundaries: {count:,} polygons are kriged from their own points, {own:,} "
                "with a model of their own and {others:,} with the common one.",
                count=len(groups),
                own=count,
                others=len(groups) - count,
            )
        )
        return parts

    def _report_weights(
        self, readings: Readings, parts: Mapping[int, Stratum], feedback: Feedback
    ) -> None:
        if readings.censoring is not None and (readings.censoring > 0).any():
            feedback.info(
                "Where values are above a limit, the map may rise well above it. How far rests on "
                "the model alone: set UPPER_BOUND if you know the most that is possible."
            )
        if self.options.downweight and readings.measured:
            added = np.concatenate([part.predictor.observed.outlying for part in parts.values()])
            feedback.info(
                Message(
                    "Downweighted {count:,} of {total:,} values, which are over {outlier_z} "
                    "standard deviations from what their neighbours predict.",
                    count=np.count_nonzero(added),
                    total=len(added),
                    outlier_z=OUTLIER_Z,
                )
            )


def _cokrige(
    joint: Coregionalisation,
    secondary: list[Variable],
    sites: Array,
    values: Array,
    primary: Model,
    **options: Any,
) -> Any:
    return cokrige(sites, values, joint.with_primary(primary), secondary, **options)
