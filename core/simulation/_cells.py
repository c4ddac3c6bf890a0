"""The cells to simulate, and the lattice from which they take their values."""

from __future__ import annotations

from typing import Callable, Union

import numpy as np

from .._arrays import Array, Indices, Mask, bounds, pieces
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from .._threads import checkpoint
from ..covariance import Model
from ..geometry import search_tree
from ._stencil import Stencil

# The lattice reaches this far beyond the cells, if there are sites, to screen those farther out.
_MARGIN_SHARE = 0.15
_MARGIN_NODES = 24
_STENCIL_ROOM = 4

_FINER = 1.5  # lattice nodes along the side of a projected cell
_MOST_NODES_PER_CELL = 6
_POSITIONS = 2**14  # places between nodes for which weights are tabulated


def _around(core: Grid, sites: Array) -> tuple[Grid, tuple[slice, ...]]:
    """A grid grown towards the sites, and the window that is the original."""
    if not len(sites):
        return core, tuple(slice(count) for count in core.shape)
    low, high = bounds((sites - core.start) / core.step)
    counts = np.array(core.counts)
    most = np.maximum(_MARGIN_SHARE * counts.max(), _MARGIN_NODES)
    before, after = (
        np.ceil(np.clip(overhang, 0, most)).astype(int) + _STENCIL_ROOM
        for overhang in (-low, high - counts + 1)
    )
    grown = Grid(core.start - before * core.step, core.step, before + counts + after)
    return grown, tuple(slice(a, a + n) for a, n in zip(before, counts))[::-1]


class AlignedCells:
    """Cells that are nodes of the lattice."""

    def __init__(self, grid: Grid, sites: Array) -> None:
        self.lattice, self._window = _around(grid, sites)
        self.targets = grid
        self.beside_sites = np.empty((0, len(grid.counts)))

    def read(self, nodes: Array, rng: np.random.Generator) -> Array:
        """The field in the cells."""
        return nodes[self._window]

    def put_beside_sites(self, cells: Array, values: Array) -> None:
        """Nodes need no draws of their own."""


class ProjectedCells:
    """Cells at any positions, each drawn given the nodes of a finer lattice around it.

    Those `beside_sites` are to be drawn together with the sites instead, and put in afterwards.
    """

    def __init__(self, model: Model, points: Array, kept: Mask, sites: Array) -> None:
        self.targets = targets = points[kept]
        low, high = bounds(targets)
        step = _lattice_step(points, kept, high - low, model)
        counts = np.ceil((high - low) / step) + 2 * _STENCIL_ROOM
        core = Grid(low - (_STENCIL_ROOM - 0.5) * step, (step,) * len(low), counts)
        self.lattice = _around(core, sites)[0]
        self._beside: Indices = np.zeros(0, dtype=np.intp)
        if len(sites):
            gaps = search_tree(sites).query(targets, distance_upper_bound=step)[0]
            self._beside = np.flatnonzero(np.isfinite(gaps))
        self.beside_sites = targets[self._beside]
        self._stencil = Stencil(model, self.lattice, 4) if model.partial_sill else None
        if self._stencil:
            self._tabulate(model, self._stencil, step)

    def _tabulate(self, model: Model, stencil: Stencil, step: float) -> None:
        dimension = self.targets.shape[1]
        side = round(_POSITIONS ** (1 / dimension))
        table = Grid(*((x,) * dimension for x in (step + step / side / 2, step / side, side)))
        loadings = stencil.loadings(table.points())
        self._weights = stencil.weights(loadings).T.copy()
        self._sd = np.sqrt(np.maximum(model.partial_sill - (loadings**2).sum(axis=1), 0))
        self._first, corners = stencil.locate(self.targets)
        place = np.clip(np.floor(((self.targets - corners) / step - 1) * side), 0, side - 1)
        self._entry = (place @ side ** np.arange(dimension)).astype(np.intp)

    def read(self, nodes: Array, rng: np.random.Generator) -> Array:
        """The field in the kept cells, as a flat array."""
        if self._stencil is None:
            return np.zeros(len(self.targets))
        values, flat = rng.standard_normal(len(self.targets)), nodes.ravel()
        for rows in pieces(len(values), 2**15):
            checkpoint()
            first, entry, part = self._first[rows], self._entry[rows], values[rows]
            part *= self._sd[entry]
            for offset, weights in zip(self._stencil.offsets, self._weights):
                part += weights[entry] * flat[offset:][first]
        return values

    def put_beside_sites(self, cells: Array, values: Array) -> None:
        """Replace the values that `read` gave those cells."""
        cells[self._beside] = values


Cells = Union[AlignedCells, ProjectedCells]


def _lattice_step(points: Array, kept: Mask, span: Array, model: Model) -> float:
    """Finer than nearly all cells, unless that takes far more nodes than there are cells."""
    sides = []
    for axis in range(kept.ndim):
        along, there = np.moveaxis(points, axis, 0), np.moveaxis(kept, axis, 0)
        rows = np.arange(0, len(along) - 1, len(along) // 64 + 1)
        gaps = np.linalg.norm(along[rows + 1] - along[rows], axis=-1)[there[rows]]
        gaps = gaps[gaps > 0]
        sides += [float(np.quantile(gaps, 0.05))] if len(gaps) else []
    wanted = min(sides) / _FINER if sides else max(float(span.max()), model.range) / 100
    most = max(_MOST_NODES_PER_CELL * kept.size, 2**16)
    return max(wanted, float((np.maximum(span, wanted).prod() / most) ** (1 / len(span))))


def project_cells(
    grid: Grid, project: Callable[[Array], Array], feedback: Feedback
) -> tuple[Array, Mask]:
    """Each cell's position in the sites' coordinates, and whether it has one."""
    points = np.empty((*grid.shape, np.shape(project(np.array([grid.start])))[-1]))
    for window in grid.windows(512):
        feedback.check()
        points[window] = project(grid.window(window).points()).reshape(points[window].shape)
    placed = np.isfinite(points.sum(axis=-1))
    if not placed.any():
        raise KrigingError("The grid cannot be placed on the ground. Check EXTENT and TARGET_CRS.")
    points[~placed] = np.nan
    return points, placed
