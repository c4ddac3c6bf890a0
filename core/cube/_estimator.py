"""What kriging under every coupling shares: a cube's windows, and folds left out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import Callable, NamedTuple

import numpy as np

from .._arrays import Array, Indices, Mask, as_column, as_finite
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from ..geometry import Projection, thin
from ..kriging import OfWindow, Posterior, Prediction, Tile
from ..linalg import product
from ..operators import CholeskySolver
from ._model import CubeModel
from ._tensor_header import block_windows

# Folds are left out in closed form while their blocks of K^-1 take at most 1.2 GB and seconds.
_MOST_BLOCK_VALUES = 1.5e8
_MOST_BLOCK_WORK = 4e11


class Sheet(NamedTuple):
    """A window of the plane, which of its cells can be estimated, and those cells' covariates."""

    grid: Grid
    wanted: Mask
    points: Array
    drift: Array | None


# The first few of estimate, variance and Lagrange term on some layers: (results, layers, points).
Render = Callable[[Sheet, Array, Feedback], Array]
Sample = Callable[[], Array]  # of the map's cells


class CubeEstimator(ABC):
    """An `Estimator` of rows with `width` columns. A layer is a row without its x and y."""

    model: CubeModel
    posterior: Posterior
    width: int
    feedback: Feedback

    @property
    def method(self) -> str:
        return "cholesky" if self.posterior.solver.method == "cholesky" else "iterative"

    @abstractmethod
    def estimate(self, points: Array, drift: Array | None = None) -> Array: ...

    @abstractmethod
    def predict(self, points: Array, drift: Array | None = None) -> Prediction: ...

    @abstractmethod
    def leave_one_out(self) -> Prediction: ...

    @abstractmethod
    def average(
        self, points: Array, weights: Array | None = None, drift: Array | None = None
    ) -> tuple[float, float]: ...

    @abstractmethod
    def series(
        self, points: Array, layers: Array, shares: Array, drift: Array | None, feedback: Feedback
    ) -> Array:
        """The estimates and variances, on each layer, of one weighted mean over an area."""

    @abstractmethod
    def _renderer(
        self, sample: Sample, layers: Array, results: int, project: Projection, feedback: Feedback
    ) -> Render:
        """Ready for cells like the `sample` on these layers."""

    def _inverse_blocks(self, group_of: Indices) -> list[tuple[Indices, Array]] | None:
        """Each group of sites with its block of K^-1, if they can be had."""
        if not isinstance(solver := self.posterior.solver, CholeskySolver):
            return None
        groups = [np.flatnonzero(group_of == n) for n in range(group_of.max() + 1)]
        sides = (solver.whitener()[:, rows] for rows in groups)
        return [(rows, product(side.T, side)) for rows, side in zip(groups, sides)]

    def leave_folds_out(self, fold: Indices) -> Prediction | None:
        """Each reading from the other folds, in closed form; None where solves are cheaper."""
        site = self.posterior.observations.site_of_row
        group_of = np.empty(len(self.posterior.sites), dtype=np.intp)
        group_of[site] = fold
        # Repeats of a reading must share a fold.
        if not has_closed_form(np.bincount(group_of)) or (group_of[site] != fold).any():
            return None
        blocks = self._inverse_blocks(group_of)
        if blocks is None:
            return None
        return self.posterior.leave_groups_out(self._one_by_one(blocks))

    def _one_by_one(self, blocks: list[tuple[Indices, Array]]) -> Iterator[tuple[Indices, Array]]:
        while blocks:
            self.feedback.check()
            yield blocks.pop()

    def layers(self, levels: Array, depths: Array | None = None) -> Array:
        """The layers (depths, levels, columns) for these levels or spans, and spans of depth."""
        levels = as_finite(levels, "levels")
        axes = [_spans(levels) if self.width == 4 else levels.reshape(-1, 1)]
        axes += [] if depths is None else [_spans(as_finite(depths, "depths"))]
        if (self.width == 5) != (depths is not None):
            raise KrigingError("Give depths if the readings have a depth beside a level, not else.")
        if not all(map(len, axes)) or len(axes[0]) != len(levels):
            raise KrigingError("A cube needs a grid of two coordinates and a list of levels.")
        if depths is None:
            return axes[0]
        shape = len(axes[1]), len(levels)
        parts = (
            np.broadcast_to(axes[0], (*shape, 1)),
            np.broadcast_to(axes[1][:, None], (*shape, 2)),
        )
        return np.concatenate(parts, axis=-1)

    def tiles(
        self,
        grid: Grid,
        *,
        levels: Array,
        depths: Array | None = None,
        variance: bool = True,
        keep: OfWindow = None,
        drift: OfWindow = None,
        project: Projection = None,
        lagrange: bool = False,
        feedback: Feedback | None = None,
    ) -> Iterator[Tile]:
        feedback, layers = feedback or self.feedback, self.layers(levels, depths)
        if len(grid.counts) != 2:
            raise KrigingError("A cube needs a grid of two coordinates and a list of levels.")
        count, every = 3 if lagrange else 1 + variance, layers.reshape(-1, self.width - 2)
        sample = partial(_sample, grid, keep, project)
        render = self._renderer(sample, every, count, project, feedback)
        windows = block_windows((*layers.shape[:-1], *grid.shape))
        for done, window in enumerate(windows):
            stage = feedback.part(done / len(windows), (done + 1) / len(windows))
            cells, own = _cells(grid.window(window[-2:]), keep, drift, project), layers[window[:-2]]
            flat = own.reshape(-1, self.width - 2)
            if cells.wanted.all():
                results = render(cells, flat, stage)
            else:
                results = np.full((count, len(flat), cells.grid.size), np.nan)
                if cells.wanted.any():
                    results[..., cells.wanted] = render(cells, flat, stage)
            stage.progress(1)
            arrays = [*results.reshape(-1, *own.shape[:-1], *cells.grid.shape), None, None]
            yield Tile(window, *arrays[:3])


def has_closed_form(sizes: Array) -> bool:
    """Whether folds of so many readings are small enough to be left out in closed form."""
    return bool((sizes**2.0).sum() <= _MOST_BLOCK_VALUES and (sizes**3.0).sum() <= _MOST_BLOCK_WORK)


def as_shares(weights: Array | None, count: int) -> Array:
    """Checked weights of an average, which add up to 1."""
    shares = as_column(np.ones(count) if weights is None else weights, count, "weights")
    if not shares.sum() > 0:
        raise KrigingError("An average needs points whose weights add up to more than 0.")
    return shares / shares.sum()


def _spans(depths: Array) -> Array:
    """Rows (top, bottom), from those or from single depths."""
    spans = np.column_stack([depths, depths]) if depths.ndim == 1 else depths
    if spans.shape[1:] != (2,) or (spans[:, 0] > spans[:, 1]).any():
        raise KrigingError("Give each depth as a number, or as a top and a bottom no less than it.")
    return spans


def _cells(grid: Grid, keep: OfWindow, drift: OfWindow, project: Projection) -> Sheet:
    points = grid.points() if project is None else project(grid.points())
    wanted = np.isfinite(points.sum(axis=1))
    if keep is not None:
        wanted &= np.asarray(keep(grid), dtype=bool).ravel()
    if drift is None or not wanted.any():
        return Sheet(grid, wanted, points[wanted], None)
    covariates = np.asarray(drift(grid), dtype=float).reshape(grid.size, -1)
    wanted &= np.isfinite(covariates).all(axis=1)
    return Sheet(grid, wanted, points[wanted], covariates[wanted])


def _sample(grid: Grid, keep: OfWindow, project: Projection) -> Array:
    """A few thousand cells from all over the map."""
    coarse = grid.window([slice(None, None, count // 100 + 1) for count in grid.shape])
    for points in (_cells(coarse, mask, None, project).points for mask in (keep, None)):
        if len(points) >= 16:
            return thin(points, 4000)
    return points if len(points) else coarse.points()
