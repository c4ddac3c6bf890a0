"""What kriging under every coupling shares: a cube's windows, and folds left out."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Callable, Optional

import numpy as np

from .._arrays import Array, Indices, as_column, pieces
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from ..covariance import layer_table
from ..geometry import Projection, thin
from ..kriging import OfWindow, Posterior, Prediction, Sheet, Tile, Tiling, Window
from ..linalg import product
from ..operators import CholeskySolver
from ._bands import BandSupport
from ._model import CubeModel, as_rows
from ._neighbourhoods import on_layers
from ._tensor_header import block_windows

# Folds are left out in closed form while their blocks of K^-1 take at most 1.2 GB and seconds.
_MOST_BLOCK_VALUES = 1.5e8
_MOST_BLOCK_WORK = 4e11
_WITHIN_CELL = 0.52  # the mean distance between two points of a unit square
_MOST_COVARIATE_VALUES = 2**23  # in a window, where they differ between its layers

# The first few of estimate, variance and Lagrange term on some bands: (results, bands, points).
# Covariates that differ between the bands are those at their `trend_nodes`.
Render = Callable[[Sheet, BandSupport, Feedback], Array]
Sample = Callable[[], Array]  # of the map's cells
OfLayers = Optional[Callable[[Grid, Array], Array]]


class CubeEstimator(ABC):
    """An `Estimator` of rows that are a place, and then a layer of so many `columns`."""

    model: CubeModel
    posterior: Posterior
    columns: int
    feedback: Feedback
    _is_curved: bool  # whether the trend is quadratic
    _preparing = 0.0  # the share of a map's progress that `_renderer` takes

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
    def each_on(
        self, points: Array, band_of: Indices, bands: BandSupport, drift: Array | None
    ) -> Prediction:
        """At points of the plane, each on its own band.

        `drift` has a row for each of the `trend_nodes` of each point's band in turn.
        """

    @abstractmethod
    def series(
        self,
        points: Array,
        bands: BandSupport,
        shares: Array,
        drift: Array | None,
        feedback: Feedback,
        areas: Array | None = None,
    ) -> Array:
        """The estimates and variances, on each band, of one weighted mean over an area.

        `drift` is ([trend nodes,] points, covariates). With `areas`, each point stands for a cell
        of that size, over which the field varies too.
        """

    @abstractmethod
    def _renderer(
        self, sample: Sample, bands: BandSupport, results: int, feedback: Feedback
    ) -> Render:
        """Ready for cells like the `sample` on these bands. It may be sent to a cluster."""

    def _checked(self, rows: Array) -> Array:
        dimension = self.model.dimension
        return as_rows(rows, width=dimension + self.columns, dimension=dimension)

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
        return layer_table(levels, depths, self.columns)

    def with_trend(self, bands: BandSupport, drift_breaks: Array | None = None) -> BandSupport:
        """The bands, ready to average this trend and covariates that jump at these levels."""
        breaks = np.unique([] if drift_breaks is None else drift_breaks)
        return replace(bands, drift_breaks=breaks, curved=self._is_curved)

    def _offsets(self, bands: BandSupport) -> Array:
        """What each band's estimate needs, as a known mean cancels in a change."""
        return self.posterior.trend.offset * (bands.totals - 1)

    def tiles(
        self,
        grid: Grid,
        *,
        levels: Array,
        depths: Array | None = None,
        ends: Array | None = None,
        since: Array | None = None,
        variance: bool = True,
        keep: OfWindow = None,
        drift: OfWindow = None,
        layer_drift: OfLayers = None,
        drift_breaks: Array | None = None,
        project: Projection = None,
        lagrange: bool = False,
        client: Any = None,
        feedback: Feedback | None = None,
    ) -> Iterator[Tile]:
        feedback, layers = feedback or self.feedback, self.layers(levels, depths)
        if len(grid.counts) != 2:
            raise KrigingError("A cube needs a grid of two coordinates and a list of levels.")
        if self.model.dimension != 2 and project is None:
            raise KrigingError(
                "A map under a model of the sphere needs `project`, to give its cells three "
                "coordinates."
            )
        if drift and layer_drift:
            raise KrigingError("Pass drift or layer_drift, not both. Either gives all covariates.")

        bands = BandSupport.of_axes(self.columns, levels, depths, ends, since)
        bands = self.with_trend(bands, drift_breaks)
        numbers = np.arange(len(bands)).reshape(layers.shape[:-1])

        def bands_in(window: Window) -> BandSupport:
            return bands[numbers[window[:-2]].ravel()]

        def of_layers(window: Window, cells: Grid) -> Array:
            return layer_drift(cells, bands_in(window).trend_nodes.points)  # type: ignore[misc]

        count, sample = 3 if lagrange else 1 + variance, partial(_sample, grid, keep, project)
        render = self._renderer(sample, bands, count, feedback.part(0, self._preparing))
        blocks = block_windows((*layers.shape[:-1], *grid.shape))
        runs = [self._runs(block, bands) if layer_drift else [block] for block in blocks]
        windows = [window for own in runs for window in own]
        tiling = Tiling(grid, windows, keep, drift, project, of_layers if layer_drift else None)
        results = tiling.run(
            partial(_render, render),
            feedback.part(self._preparing, 1),
            prepare=lambda sheet: (sheet, bands_in(sheet.window)),
            blank=lambda shape: np.full((count, *shape), np.nan),
            client=client,
            in_turn=True,
        )
        for block, own in zip(blocks, runs):
            parts = [next(results)[1] for _ in own]
            yield Tile(block, *[*(np.concatenate(parts, -3) if parts[1:] else parts[0]), None][:3])

    def _runs(self, block: Window, bands: BandSupport) -> list[Window]:
        """A block in runs of levels, whose covariates take no more memory than a result does."""
        *depths, levels, rows, columns = block
        cells = math.prod(part.stop - part.start for part in (*depths, rows, columns))
        cells *= int(bands.trend_nodes.counts.max())
        most = _MOST_COVARIATE_VALUES // (cells * max(self.posterior.trend.size - 1, 1))
        first, runs = levels.start, pieces(levels.stop - levels.start, max(most, 1))
        return [(*depths, slice(first + r.start, first + r.stop), rows, columns) for r in runs]


def has_closed_form(sizes: Array) -> bool:
    """Whether folds of so many readings are small enough to be left out in closed form."""
    return bool((sizes**2.0).sum() <= _MOST_BLOCK_VALUES and (sizes**3.0).sum() <= _MOST_BLOCK_WORK)


def as_shares(weights: Array | None, count: int) -> Array:
    """Checked weights of an average, which add up to 1."""
    shares = as_column(np.ones(count) if weights is None else weights, count, "weights")
    if not shares.sum() > 0:
        raise KrigingError("An average needs points whose weights add up to more than 0.")
    return shares / shares.sum()


def _render(render: Render, work: tuple[Sheet, BandSupport], feedback: Feedback) -> Array:
    """The results in a window: (results, [depths,] levels, rows, columns)."""
    sheet, bands = work
    if sheet.drift is None or sheet.drift.ndim == 3:
        results = sheet.spread(render(sheet, bands, feedback))
    else:  # a gap in one layer's covariates blanks the cell on its band only
        known = np.isfinite(sheet.drift).all(axis=-1)
        filled = sheet._replace(drift=np.where(known[..., None], sheet.drift, 0))
        results = sheet.spread(render(filled, bands, feedback))
        results[:, np.logical_or.reduceat(~known, bands.trend_nodes.ends[:-1])] = np.nan
    return results.reshape(-1, *(part.stop - part.start for part in sheet.window))


def cell_spreads(areas: Array) -> Array:
    """The mean distance between two points of each cell, which its centre alone would put at 0."""
    return _WITHIN_CELL * np.sqrt(areas)


def drift_of(drift: Array | None, bands: BandSupport, run: slice) -> Array | None:
    """Covariates ([trend nodes,] points, covariates) for a run of the bands."""
    if drift is None or drift.ndim == 2:
        return drift
    return drift[slice(*bands.trend_nodes.ends[[run.start, run.stop]])]


def mean_basis(
    basis: Callable[[Array, Array | None], Array],
    points: Array,
    bands: BandSupport,
    drift: Array | None,
) -> Array:
    """The trend's terms at rows, summed over each band: (terms, bands or 1 for all, points).

    The terms are averaged, and not the covariates, as the response to those may be curved.
    """
    nodes = bands.trend_nodes
    layers = nodes.points
    if drift is None or drift.ndim == 2:
        first = None if drift is None else drift[[0] * len(layers)]
        if not np.ptp(basis(on_layers(points[:1], layers), first), axis=0).any():
            # The terms are the same on every layer, and either all bands are changes or none is.
            return basis(on_layers(points, layers[:1]), drift).T[:, None] * bands.totals[0]
    found = basis(on_layers(points, layers), drift_on(drift, slice(0, len(layers))))
    found = found.reshape(len(layers), len(points), found.shape[1])
    return (found if bands.are_instants else nodes.sum(found)).transpose(2, 0, 1)


def drift_on(drift: Array | None, layers: slice) -> Array | None:
    """Covariates ([layers,] points, covariates) as a row for each point on each of some layers."""
    if drift is None:
        return None
    if drift.ndim == 2:
        return np.tile(drift, (layers.stop - layers.start, 1))
    return drift[layers].reshape(-1, drift.shape[-1])


def _sample(grid: Grid, keep: OfWindow, project: Projection) -> Array:
    """A few thousand cells from all over the map."""
    coarse = grid.window([slice(None, None, count // 100 + 1) for count in grid.shape])
    points = coarse.points()
    for mask in (keep, None):
        if sheet := Tiling(coarse, [], mask, None, project).cut(np.s_[:, :]):
            points = sheet.points()
            if len(points) >= 16:
                break
    return thin(points, 4000)
