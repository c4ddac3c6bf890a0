"""Kriging over space and a level, under any coupling."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Callable

import numpy as np

from .._arrays import Array, Mask, as_finite, as_points, pieces
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from ..kriging import Kriging, OfWindow, Tile, warn_of_doubt
from ..operators import thin
from ._metric_layers import SAMPLING_SHARE, MetricLayers
from ._model import CubeModel
from ._product_kriging import ProductKriging
from ._solvers import METHODS
from ._tensor_header import block_windows
from ._variance import BlockVariance


class CubeKriging:
    """Kriges readings at rows (x, y, level) under a `CubeModel`.

    The keywords, and the methods on points, are those of `Kriging`; a linear or quadratic trend
    includes the level. `method` is `auto`, `cholesky` or `iterative`. For transforms, pass this
    class as the `engine` of a `Predictor`.
    """

    def __init__(
        self,
        sites: Array,
        values: Array,
        model: CubeModel,
        *,
        method: str = "auto",
        feedback: Feedback | None = None,
        **options: Any,
    ) -> None:
        self._feedback = feedback = feedback or Feedback()
        sites = as_points(sites, "sites", dimension=3)
        if not len(sites):
            raise KrigingError("There are no sites to krige. Pass at least one.")
        if method not in METHODS:
            raise KrigingError(f"There is no method {method!r}. Choose from {', '.join(METHODS)}.")
        self._engine: Kriging | ProductKriging
        if model.coupling == "metric" or not model.partial_sill:
            method = "tt_fft" if method == "iterative" else method
            if 1e-8 < (tolerance := options.get("tolerance", 1e-3)) < 1:
                options["tolerance"] = (1 - SAMPLING_SHARE) * tolerance
            self._engine = Kriging(
                sites, values, model.stretched, method=method, feedback=feedback, **options
            )
        else:
            self._engine = ProductKriging(
                sites, values, model, method=method, feedback=feedback, **options
            )
        self.model = replace(model, space=replace(model.space, nugget=self._engine.model.nugget))
        self.method = "cholesky" if self._engine.method == "cholesky" else "iterative"

    def estimate(self, points: Array, drift: Array | None = None) -> Array:
        """The estimate of the noise-free field at each row (x, y, level)."""
        points = as_points(points, dimension=3)
        if isinstance(self._engine, Kriging):
            return self._engine.estimate(points, drift)
        return self._engine.at(points, drift, None)[0]

    def predict(
        self, points: Array, drift: Array | None = None, *, lagrange: bool = False
    ) -> tuple[Array, ...]:
        """The estimate, and the variance of a new measurement, at each row (x, y, level)."""
        points = as_points(points, dimension=3)
        if isinstance(self._engine, Kriging):
            return self._engine.predict(points, drift, lagrange=lagrange)
        if not len(points):
            return tuple(np.zeros((2 + lagrange, 0)))
        blocks = self._engine.variances(points[:, :2], points[:, 2], self._feedback.quiet())
        blocks.warn_of_doubt(self._feedback)
        return tuple(self._engine.at(points, drift, blocks)[: 2 + lagrange])

    def leave_one_out(self, *, lagrange: bool = False) -> tuple[Array, ...]:
        """The estimate and variance of each reading from all the others."""
        return self._engine.leave_one_out(lagrange=lagrange)

    def average(
        self, points: Array, weights: Array | None = None, drift: Array | None = None
    ) -> tuple[float, float]:
        """The estimate and variance of the noise-free field's weighted mean over the rows."""
        return self._engine.average(as_points(points, dimension=3), weights, drift)

    def series(
        self,
        points: Array,
        levels: Array,
        weights: Array,
        drift: Array | None = None,
        feedback: Feedback | None = None,
    ) -> Array:
        """`average` over points of the plane at each level: the estimates, then the variances.

        `weights` has an entry for each point, or a row of them for each level.
        """
        feedback, points = feedback or self._feedback.quiet(), as_points(points, dimension=2)
        levels = as_finite(levels, "levels")
        shares = np.broadcast_to(as_finite(weights, "weights"), (len(levels), len(points)))
        shares = shares / shares.sum(axis=1, keepdims=True)
        if isinstance(self._engine, ProductKriging):
            return self._engine.series(points, levels, shares, drift, feedback)
        results = np.empty((2, len(levels)))
        for number, level in enumerate(levels):
            feedback.progress(number / len(levels))
            rows = np.column_stack([points, np.full(len(points), level)])
            results[:, number] = self._engine.average(rows, shares[number], drift)
        return results

    def on_grid(
        self, grid: Grid, levels: Array, variance: bool = True
    ) -> tuple[Array, Array | None]:
        """The estimate and, if wanted, the variance as arrays (levels, rows, columns)."""
        results = np.empty((1 + variance, len(levels), *grid.shape))
        for tile in self.tiles(grid, levels=levels, variance=variance):
            for result, part in zip(results, tile[1:]):
                result[tile.window] = part
        return results[0], results[1] if variance else None

    def tiles(
        self,
        grid: Grid,
        *,
        levels: Array,
        variance: bool = True,
        keep: OfWindow = None,
        drift: OfWindow = None,
        project: Callable[[Array], Array] | None = None,
        lagrange: bool = False,
        feedback: Feedback | None = None,
    ) -> Iterator[Tile]:
        """The cube in windows (levels, rows, columns), so that memory does not grow with it.

        `grid` is the plane's, and so are the callbacks, which are those of `Kriging.tiles`.
        """
        feedback, levels = feedback or self._feedback, as_finite(levels, "levels")
        if len(grid.counts) != 2 or levels.ndim != 1 or not len(levels):
            raise KrigingError("A cube needs a grid of two coordinates and a list of levels.")
        variance, blocks = variance or lagrange, None
        if variance and isinstance(self._engine, ProductKriging):
            blocks = self._engine.variances(_sample(grid, keep, project), levels, feedback)
            feedback.info(f"Variance: {blocks.description}.")
            blocks.warn_of_doubt(feedback)
        windows, doubt = block_windows((len(levels), *grid.shape)), 0.0
        for done, window in enumerate(windows):
            stage = feedback.part(done / len(windows), (done + 1) / len(windows))
            part, heights = grid.window(window[1:]), levels[window[0]]
            wanted, points, covariates = _cells(part, keep, drift, project)
            results = np.empty((1 + variance + lagrange, len(heights), 0))
            # Under a thin mask, evaluating its cells is quicker than interpolating them all.
            metric = isinstance(self._engine, Kriging) and wanted.mean() > 0.1
            if metric and (sampled := MetricLayers(self._engine, part, project)).halvings > 1:  # type: ignore[arg-type]
                results = sampled.on(heights, wanted, points, covariates, len(results), stage)
                doubt = max(doubt, sampled.doubt)
            elif len(points):
                results = self._layers(points, heights, covariates, blocks, len(results), stage)
            if not wanted.all():
                found, results = results, np.full((*results.shape[:2], part.size), np.nan)
                results[..., wanted] = found
            stage.progress(1)
            arrays = [*results.reshape(-1, len(heights), *part.shape), None, None]
            yield Tile(window, *arrays[:3])
        warn_of_doubt(doubt, feedback)

    def _layers(
        self,
        points: Array,
        levels: Array,
        drift: Array | None,
        blocks: BlockVariance | None,
        count: int,
        feedback: Feedback,
    ) -> Array:
        """The first `count` of estimate, variance and Lagrange term: (count, levels, points)."""
        if isinstance(self._engine, ProductKriging):
            return self._engine.on(points, levels, drift, blocks, count == 3, feedback)
        results = np.empty((count, len(levels), len(points)))
        for run in pieces(len(levels), 2**20 // len(points)):
            feedback.progress(run.start / len(levels))
            size = run.stop - run.start
            rows = np.column_stack([np.tile(points, (size, 1)), levels[run].repeat(len(points))])
            covariates = None if drift is None else np.tile(drift, (size, 1))
            if count == 1:
                found: Any = self._engine.estimate(rows, covariates)
            else:
                found = self._engine.predict(rows, covariates, lagrange=count == 3)
            results[:, run] = np.reshape(found, (count, size, -1))
        return results


def _cells(
    grid: Grid, keep: OfWindow, drift: OfWindow, project: Callable[[Array], Array] | None
) -> tuple[Mask, Array, Array | None]:
    """Which cells can be estimated, and their positions and covariates."""
    points = grid.points() if project is None else project(grid.points())
    wanted = np.isfinite(points.sum(axis=1))
    if keep is not None:
        wanted &= np.asarray(keep(grid), dtype=bool).ravel()
    if drift is None or not wanted.any():
        return wanted, points[wanted], None
    covariates = np.asarray(drift(grid), dtype=float).reshape(grid.size, -1)
    wanted &= np.isfinite(covariates).all(axis=1)
    return wanted, points[wanted], covariates[wanted]


def _sample(grid: Grid, keep: OfWindow, project: Callable[[Array], Array] | None) -> Array:
    """A few thousand cells from all over the map."""
    coarse = grid.window([slice(None, None, count // 100 + 1) for count in grid.shape])
    for points in (_cells(coarse, mask, None, project)[1] for mask in (keep, None)):
        if len(points) >= 16:
            return thin(points, 4000)
    return points if len(points) else coarse.points()
