"""Kriging with a transform and an adapted variance, answering in the data's units."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any, Callable

import numpy as np

from .._arrays import Array, as_column, as_points
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from .._message import Message
from ..covariance import Model
from ..geometry import Polygon, Projection
from ..kriging import Kriging, Prediction
from ..linalg import NearSingular
from ._awkward import SETTLED, PseudoObservations, as_censoring, first_observations, settle
from ._distribution import Distribution, MapTile
from ._estimator import Estimator, as_estimator
from ._transforms import Transform, make_transform

if TYPE_CHECKING:
    from ._adapt import VarianceScale
    from ._areas import AreaKriging, AreaMeans


class Predictor:
    """`Kriging` of transformed values, with results in the data's units.

    `model` describes the transformed values. `values`, `errors`, `mean`, `mean_sd` and `threshold`
    are in the data's units. `censoring` is -1 where the truth is below the value given, 1 where
    it is above, else 0. With `downweight`, outliers count for less. `resume` is the `observed` of
    a predictor of the same data, which saves rounds. Those end once no estimate at a site moves by
    `precision` of its standard deviation. If `lazy`, the last solve waits until it is needed.

    Other keywords go to `engine`, which is `Kriging` or a subclass.
    """

    def __init__(
        self,
        sites: Array,
        values: Array,
        model: Model,
        *,
        transform: str | Transform = "none",
        adapt_variance: bool = False,
        threshold: float | None = None,
        errors: Array | None = None,
        mean: float | None = None,
        mean_sd: float | None = None,
        censoring: Array | None = None,
        downweight: bool = False,
        resume: PseudoObservations | None = None,
        precision: float = SETTLED,
        lazy: bool = False,
        engine: Callable[..., Any] = Kriging,
        feedback: Feedback | None = None,
        **options: Any,
    ) -> None:
        feedback = feedback or Feedback()
        sites = as_points(sites, "sites")
        values = as_column(values, len(sites), "values")
        censoring = as_censoring(censoring, len(sites))
        if isinstance(transform, str):
            transform = make_transform(transform, values, censoring=censoring, feedback=feedback)
        if not len(sites):
            raise KrigingError("There are no sites to krige. Pass at least one.")
        self.threshold, self._curved = threshold, transform.name != "none"
        guesses, low, high = transform._limits(values, censoring)
        scores = transform.scores(guesses, errors, mean, mean_sd, model.sill)
        self.observed = resume or first_observations(transform, values, censoring)
        if self._curved:
            _check_scale(model, scores.values, transform, censoring is not None)
        options.update(mean=scores.mean, mean_sd=scores.mean_sd)

        def solve(state: PseudoObservations, stage: Feedback | None = None) -> Any:
            noise, stage = state.errors(scores.errors), stage or feedback.quiet()
            return engine(sites, state.values, model, errors=noise, feedback=stage, **options)

        self._solve, self._limits, self._downweight = solve, (low, high), downweight
        stage = feedback
        if censoring is not None or downweight:
            rounds, stage = feedback.part(0, 0.8), feedback.part(0.8, 1)
            self.observed = settle(solve, self.observed, (low, high), downweight, rounds, precision)
        self.transform = transform._tamed(values, *self.observed.latent, feedback)
        self._stage = stage
        if not lazy:
            self.estimator  # noqa: B018  The solve, and any failure of it, happens now.
        self._sites, self._scores, self._feedback = sites, scores.values, feedback
        self._extremes = float(values.min()), float(values.max())
        self._spread = float(np.std(values)) or 1e-9 * abs(values[0]) + 1e-300
        self._accuracy = options.get("tolerance", 1e-3) * self._spread
        self._scale = self._adapt(feedback) if adapt_variance else None

    @cached_property
    def kriging(self) -> Any:
        """The `engine`, given the scores."""
        return self._solve(self.observed, self._stage)

    @cached_property
    def estimator(self) -> Estimator:
        """The same, as the protocol that all engines share."""
        return as_estimator(self.kriging)

    @property
    def model(self) -> Model:
        """The model as used."""
        return self.estimator.model

    @property
    def method(self) -> str:
        """The solver that was used."""
        return self.estimator.method

    def of_changes(self) -> Predictor:
        """The same kriging for changes, to which the bounds of the values do not apply."""
        other = copy.copy(self)
        other.transform = Transform()
        return other

    def estimate(self, points: Array, drift: Array | None = None) -> Array:
        """The estimate at the points."""
        if self._curved:
            return self.distribution(points, drift).estimate
        return self.transform.inverse(self.estimator.estimate(points, drift))

    def predict(self, points: Array, drift: Array | None = None) -> tuple[Array, Array]:
        """The estimate at the points, and the variance of a new measurement about it."""
        result = self.distribution(points, drift)
        return result.estimate, result.variance

    def distribution(
        self, points: Array, drift: Array | None = None, noise: Array | None = None
    ) -> Distribution:
        """The distribution of a new measurement at each point.

        `noise` is the variance of its own error on top of the nugget, on the transformed scale.
        """
        points = as_points(points, dimension=self._sites.shape[1])
        mean, variance, lagrange = self.estimator.predict(points, drift)
        variance = variance if noise is None else variance + noise
        return self._watched(self._distribution(self._factor(points), mean, variance, lagrange))

    def distribution_of(self, kriged: Prediction, points: Array) -> Distribution:
        """What the estimator found at these points, in the data's units."""
        return self._distribution(self._factor(points), *kriged)

    def polygon_means(
        self,
        features: Sequence[Sequence[Polygon]],
        drift: Callable[[Array], Array] | None = None,
        feedback: Feedback | None = None,
        project: Projection = None,
        within: Callable[[Array], Array] | None = None,
    ) -> AreaMeans:
        """The mean of the field over each feature, and its variance, which has no nugget.

        A feature is a list of polygons, and a polygon a list of rings of (x, y), the shell first.
        `drift` gives the drift values at points, with NaN where there are none. `project` maps
        such points to the sites' coordinates, and should keep areas in proportion. With
        `within`, which marks such points, the mean is over that part of each feature.
        """
        feedback = feedback or Feedback()
        with self._areas(drift, project, feedback, within) as areas:
            return areas.means(features, feedback)

    def cell_tiles(
        self,
        grid: Grid,
        *,
        variance: bool = True,
        quantiles: Sequence[float] = (),
        keep: Callable[[Grid], Array] | None = None,
        drift: Callable[[Array], Array] | None = None,
        project: Projection = None,
        client: Any = None,
        feedback: Feedback | None = None,
    ) -> Iterator[MapTile]:
        """As `tiles`, for the mean over each cell. `drift` is as for `polygon_means`."""
        from ._cells import cell_tiles

        feedback = feedback or Feedback()
        spread = variance or self.threshold is not None or bool(quantiles)
        with self._areas(drift, project, feedback) as areas:
            tiles = cell_tiles(areas, grid, keep, spread, client, feedback)
            for window, (estimate, variances) in tiles:
                result = Distribution.of_means(estimate, variances, self.transform)
                tile = MapTile.of(window, result, False, self.threshold, quantiles)
                yield tile._replace(estimate=estimate, variance=variances if variance else None)

    @contextmanager
    def _areas(
        self,
        drift: Callable[[Array], Array] | None,
        project: Projection,
        feedback: Feedback,
        within: Callable[[Array], Array] | None = None,
    ) -> Iterator[AreaKriging]:
        from ._areas import AreaKriging

        if self._sites.shape[1] != 2 and not project:
            raise KrigingError("Polygon means need sites with two coordinates.")
        areas = AreaKriging(self, drift, project, within)
        try:
            yield areas
        except NearSingular:
            raise KrigingError(
                "The equations for a polygon are too near singular. Raise NUGGET, or choose a "
                "rougher model."
            ) from None
        areas.report(feedback)

    def leave_one_out(self) -> tuple[Array, Array]:
        """The estimate and variance at each site from the other sites."""
        result = self.leave_one_out_distribution()
        return result.estimate, result.variance

    def leave_one_out_distribution(self) -> Distribution:
        """The distribution at each site from the other sites."""
        return self._distribution(self._scale.left_out() if self._scale else None, *self._left_out)

    def screened(self, feedback: Feedback | None = None) -> PseudoObservations:
        """`observed` as it is with outliers downweighted, so that they condemn no neighbours."""
        if self._downweight:
            return self.observed
        return settle(self._solve, self.observed, self._limits, True, feedback or Feedback())

    def tiles(
        self,
        grid: Grid,
        *,
        variance: bool = True,
        quantiles: Sequence[float] = (),
        project: Callable[[Array], Array] | None = None,
        **options: Any,
    ) -> Iterator[MapTile]:
        """The maps, a window at a time. The keywords are those of the engine's `tiles`."""
        spread = variance or self._curved or self.threshold is not None or bool(quantiles)
        tiles = self.estimator.tiles(
            grid, variance=spread, project=project, lagrange=self._curved, **options
        )
        for tile in tiles:
            if tile.variance is None:
                yield MapTile(tile.window, self.transform.inverse(tile.estimate), None)
                continue
            factor = self._scale.on(grid.window(tile.window), project) if self._scale else None
            result = self._distribution(factor, tile.estimate, tile.variance, tile.lagrange)
            yield MapTile.of(
                tile.window, self._watched(result), variance, self.threshold, quantiles
            )

    @cached_property
    def _left_out(self) -> Prediction:
        found = self.estimator.leave_one_out()
        return found._replace(variance=np.maximum(found.variance - self.observed.added, 0))

    def _watched(self, result: Distribution) -> Distribution:
        """Warn if the way back goes beyond the data by more than their whole range."""
        low, high = self._extremes
        room = high - low or abs(high)
        if self._curved and (np.abs(result.estimate - (low + high) / 2) > 1.5 * room).any():
            self._feedback.warn(
                Message(
                    "With TRANSFORM={name}, some estimates lie far outside the data, which run "
                    "from {low:.6g} to {high:.6g}. Do not trust those: the way back grows with "
                    "the variance. Keep to the sampled ground, or try another TRANSFORM.",
                    name=self.transform.name,
                    low=low,
                    high=high,
                )
            )
        return result

    def _factor(self, points: Array) -> Array | None:
        return self._scale.at(points) if self._scale else None

    def _distribution(
        self, factor: Array | None, mean: Array, variance: Array, lagrange: Array | None
    ) -> Distribution:
        lagrange = lagrange if self._curved else None
        if factor is not None:
            variance = variance * factor
            lagrange = None if lagrange is None else lagrange * factor
        return Distribution(mean, variance, self.transform, lagrange)

    def _adapt(self, feedback: Feedback) -> VarianceScale:
        from ._adapt import LEAST_SITES, VarianceScale  # scipy.ndimage is slow to import

        count = len(self._scores)
        mean, variance = self._left_out[:2] if count >= LEAST_SITES else np.zeros((2, count))
        variance = variance * self.transform._inflation
        # Repeats of a site with no nugget predict each other exactly and say nothing of the scale.
        informative = np.isfinite(variance) & (variance > 1e-14 * self.model.sill)
        informative &= self.observed.added == 0
        z = (self._scores - mean) / np.sqrt(np.where(informative, variance, np.nan))
        stretch = np.diag(self.model.metric(self._sites.shape[1])).copy()
        stretch[:2] = 1.0
        return VarianceScale(self._sites, z, stretch, feedback)


def _check_scale(model: Model, scores: Array, transform: Transform, censored: bool) -> None:
    """A model in the data's units, given by mistake, would overflow the way back."""
    # Limits hide much of the scores' variance.
    if model.sill > (500 if censored else 50) * max(1.0, float(np.var(scores))):
        raise KrigingError(
            "The model's sill, {sill:.6g}, is far above the variance of the transformed values, "
            "{var:.3g}. With TRANSFORM={name}, PARTIAL_SILL and NUGGET describe the transformed "
            "values: give those, or leave them blank.",
            sill=model.sill,
            var=np.var(scores),
            name=transform.name,
        )
