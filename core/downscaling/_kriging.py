"""Area-to-point kriging (Kyriakidis, 2004).

The equations are those of `Posterior`, with K, c and F averaged over the areas.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arrays import Array, Mask
from .._feedback import Feedback
from .._grid import Grid
from ..kriging import Observations, OfWindow, Posterior, Sheet, Tiling, Trend, Window
from ..model import FittedModel, Readings
from ..operators import DiagonalSolver
from ..prediction import MapTile
from ._areas import AreaSet, NestedCells
from ._cell_system import CellSystem
from ._means import MeanCovariance
from ._parcel_system import ParcelSystem

_TILE = 512


class Downscaling:
    """The field on the fine grid of some areas, given their means.

    Parameters
    ----------
    areas
        The areas, on the fine grid.
    readings
        Their centroids, and the means of the variable and of the covariates.
    model
        The model of points. Its nugget is noise in the means.
    drift
        Gives the covariates in a window of the fine grid.
    accuracy
        `tolerance` and `variance_tolerance`, as `Posterior` takes them.
    """

    def __init__(
        self,
        areas: AreaSet,
        readings: Readings,
        model: FittedModel,
        drift: OfWindow,
        feedback: Feedback,
        **accuracy: Any,
    ) -> None:
        self._areas, self._drift, options, spatial = areas, drift, model.options, model.spatial
        prior = model.trend_keywords(readings)["drift_prior"]
        self._trend = trend = Trend(
            readings.places, options.trend, options.mean, options.mean_sd, readings.drift, prior
        )
        if prior or options.trend == "quadratic":
            # The mean of a curve is not its value at the mean.
            basis = areas.means(self._basis_on, feedback.part(0, 0.2))[0]
        else:
            basis = trend.basis(readings.places, readings.drift)
        stage = feedback.part(0.2, 0.8)
        self._system: CellSystem | ParcelSystem = (
            CellSystem(areas, spatial, stage)
            if isinstance(areas, NestedCells)
            else ParcelSystem(areas, spatial, stage)
        )
        feedback.detail(f"Covariances of the means: {self._system.description}.")
        numbers = np.arange(len(areas), dtype=float)[:, None]
        self.posterior = Posterior(
            MeanCovariance(spatial, self._system.between),
            Observations(numbers, readings.values, origin=np.zeros(1)),
            trend,
            self._system.solvers if spatial.partial_sill else [_diagonal_solver],
            basis=basis,
            feedback=feedback.part(0.8, 1),
            **accuracy,
        )
        self.model = self.posterior.covariance.model

    def tiles(
        self, grid: Grid, feedback: Feedback, *, variance: bool = True, keep: OfWindow = None
    ) -> Iterator[MapTile]:
        """The map on a `grid` that is a window of the fine one, in the cells that `keep` gives."""
        posterior, system, fine = self.posterior, self._system, self._areas.fine
        fitted, related = posterior.fitted_trend, bool(self.model.partial_sill)
        sums = system.sums(posterior.weights, feedback.part(0, 0.2))
        stage = feedback.part(0.2, 0.7)
        corner = np.rint(np.subtract(grid.start, fine.start) / fine.step).astype(int)[::-1]

        def on_fine(window: Window) -> Window:
            return tuple(slice(s.start + k, s.stop + k) for s, k in zip(window, corner))

        def mapped() -> Mask:
            cells = np.zeros(fine.shape, bool)
            for window in grid.windows(_TILE):
                stage.check()
                part = grid.window(window)
                cells[on_fine(window)] = np.reshape(keep(part), part.shape) if keep else True
            return cells

        uncertainty = None
        if variance and related and (wanted := mapped()).any():
            uncertainty = system.uncertainty(posterior, wanted, stage)

        def render(sheet: Sheet, _: Feedback) -> tuple[Array, Array | None]:
            window = on_fine(sheet.window)
            basis = self._basis(sheet.grid, sheet.kept, sheet.covariates()).T
            estimate = sheet.spread(sums[window].ravel()[sheet.kept] + fitted.mean(basis))
            if not variance:
                return estimate, None
            simple, kriged = self.model.nugget, np.zeros(basis.shape)
            if uncertainty:
                terms = uncertainty(window).reshape(-1, sheet.grid.size)[:, sheet.kept]
                simple, kriged = np.maximum(terms[0], simple), terms[1:]
            return estimate, sheet.spread(simple + fitted.uncertainty(basis, kriged)[0])

        def blank(shape: tuple[int, ...]) -> tuple[Array, Array | None]:
            return np.full(shape, np.nan), np.full(shape, np.nan) if variance else None

        tiling = Tiling(grid, list(grid.windows(_TILE)), keep, self._drift)
        for window, maps in tiling.run(render, feedback.part(0.7, 1), blank=blank):
            yield MapTile(window, *maps)

    def _basis(self, grid: Grid, cells: Any, drift: Array | None) -> Array:
        """The trend's terms in some cells of a window."""
        if self._trend.is_flat:
            return np.ones((grid.size, self._trend.size))[cells]
        return self._trend.basis(grid.points()[cells] * self._areas.scale, drift)

    def _basis_on(self, grid: Grid) -> Array:
        """The same in all of its cells, with NaN where a covariate has no data."""
        drift = (
            self._drift(grid).reshape(grid.size, -1) if self._drift else np.empty((grid.size, 0))
        )
        known = np.isfinite(drift).all(axis=1)
        basis = np.full((grid.size, self._trend.size), np.nan)
        if known.any():
            basis[known] = self._basis(grid, known, drift[known] if self._drift else None)
        return basis


def _diagonal_solver(_: MeanCovariance, __: Array, noise: Array, ___: Feedback) -> DiagonalSolver:
    return DiagonalSolver(noise)
