"""Kriging with a transform and an adapted variance, answering in the data's units."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, Callable, NamedTuple

import numpy as np

from .._arrays import Array, as_column, as_points
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from ..covariance import Model
from ..kriging import Kriging
from ._distribution import Distribution
from ._transforms import Transform, make_transform

if TYPE_CHECKING:
    from ._adapt import VarianceScale


class MapTile(NamedTuple):
    """A window of the maps; NaN is no data. `probability` is that of exceeding the threshold."""

    window: tuple[slice, ...]
    estimate: Array
    variance: Array | None
    probability: Array | None = None

    @property
    def sd(self) -> Array | None:
        """The square root of `variance`."""
        return None if self.variance is None else np.sqrt(self.variance)


class Predictor:
    """`Kriging` of transformed values, with results in the data's units.

    `model` describes the transformed values. `values`, `errors`, `mean`, `mean_sd` and `threshold`
    are in the data's units. Other keywords go to `Kriging`.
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
        feedback: Feedback | None = None,
        **options: Any,
    ) -> None:
        feedback = feedback or Feedback()
        sites = as_points(sites, "sites")
        values = as_column(values, len(sites), "values")
        if isinstance(transform, str):
            transform = make_transform(transform, values, feedback=feedback)
        self.transform, self.threshold = transform, threshold
        self._curved = transform.name != "none"
        scores = transform.scores(values, errors, mean, mean_sd, model.sill)
        if self._curved:
            _check_scale(model, scores.values, transform)
        self.kriging = self._krige(
            sites,
            scores.values,
            model,
            errors=scores.errors,
            mean=scores.mean,
            mean_sd=scores.mean_sd,
            feedback=feedback,
            **options,
        )
        self._sites, self._scores = sites, scores.values
        self._scale = self._adapt(feedback) if adapt_variance else None

    @property
    def model(self) -> Model:
        """The model as used."""
        return self.kriging.model

    @property
    def method(self) -> str:
        """The solver that was used."""
        return self.kriging.method

    def estimate(self, points: Array, drift: Array | None = None) -> Array:
        """The estimate at the points."""
        if self._curved:
            return self.distribution(points, drift).estimate
        return self.kriging.estimate(points, drift)

    def predict(self, points: Array, drift: Array | None = None) -> tuple[Array, Array]:
        """The estimate at the points, and the variance of a new measurement about it."""
        result = self.distribution(points, drift)
        return result.estimate, result.variance

    def distribution(self, points: Array, drift: Array | None = None) -> Distribution:
        """The distribution of a new measurement at each point."""
        points = as_points(points, dimension=self._sites.shape[1])
        factor = self._scale.at(points) if self._scale else None
        return self._distribution(factor, *self.kriging.predict(points, drift, **self._extra))

    def leave_one_out(self) -> tuple[Array, Array]:
        """The estimate and variance at each site from the other sites."""
        result = self.leave_one_out_distribution()
        return result.estimate, result.variance

    def leave_one_out_distribution(self) -> Distribution:
        """The distribution at each site from the other sites."""
        return self._distribution(self._scale.left_out() if self._scale else None, *self._left_out)

    def tiles(
        self,
        grid: Grid,
        *,
        variance: bool = True,
        project: Callable[[Array], Array] | None = None,
        **options: Any,
    ) -> Iterator[MapTile]:
        """The maps, a window at a time. The keywords are those of `Kriging.tiles`."""
        spread = variance or self._curved or self.threshold is not None
        tiles = self.kriging.tiles(grid, variance=spread, project=project, **self._extra, **options)
        for tile in tiles:
            if tile.variance is None:
                yield MapTile(tile.window, tile.estimate, None)
                continue
            factor = self._scale.on(grid.window(tile.window), project) if self._scale else None
            lagrange = getattr(tile, "lagrange", None)
            result = self._distribution(factor, tile.estimate, tile.variance, lagrange)
            yield MapTile(
                tile.window,
                result.estimate,
                result.variance if variance else None,
                None if self.threshold is None else result.exceedance(self.threshold),
            )

    def _krige(self, *arguments: Any, **options: Any) -> Kriging:
        return Kriging(*arguments, **options)

    @property
    def _extra(self) -> dict[str, Any]:
        hook = "lagrange" in Kriging.predict.__code__.co_varnames  # TEMPORARY
        return {"lagrange": True} if self._curved and hook else {}

    @cached_property
    def _left_out(self) -> tuple[Array, ...]:
        return self.kriging.leave_one_out(**self._extra)

    def _distribution(
        self, factor: Array | None, mean: Array, variance: Array, lagrange: Array | None = None
    ) -> Distribution:
        if factor is not None:
            variance = variance * factor
            lagrange = None if lagrange is None else lagrange * factor
        return Distribution(mean, variance, self.transform, lagrange)

    def _adapt(self, feedback: Feedback) -> VarianceScale:
        from ._adapt import VarianceScale  # scipy.ndimage is slow to import

        mean, variance = self._left_out[:2]
        variance = variance * self.transform._inflation
        # Repeats of a site with no nugget predict each other exactly and say nothing of the scale.
        informative = np.isfinite(variance) & (variance > 1e-14 * self.model.sill)
        z = (self._scores - mean) / np.sqrt(np.where(informative, variance, np.nan))
        stretch = np.diag(self.model.metric(self._sites.shape[1])).copy()
        stretch[:2] = 1.0
        return VarianceScale(self._sites, z, stretch, feedback)


def _check_scale(model: Model, scores: Array, transform: Transform) -> None:
    """A model in the data's units, given by mistake, would overflow the way back."""
    if model.sill > max(50.0, 50 * float(np.var(scores))):
        raise KrigingError(
            f"The model's sill, {model.sill:.6g}, is far above the variance of the transformed "
            f"values, {np.var(scores):.3g}. With TRANSFORM={transform.name}, PARTIAL_SILL and "
            "NUGGET describe the transformed values: give those, or leave them blank."
        )
