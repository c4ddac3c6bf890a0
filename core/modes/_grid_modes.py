"""The leading modes of a model on a grid, at a cost that does not grow with its size.

Leading modes are smooth, so they are found on coarse lattices, each twice as fine as the last,
until one lattice's modes also solve the next one's eigenproblem.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._arrays import Array, Mask, as_points
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from .._message import Message
from .._sparse import Sparse
from ..covariance import Model
from ..linalg import cholesky, inv, product, svdvals
from ._lattice import (
    NodeMatrix,
    cell_shares,
    interpolation,
    node_counts,
    positions,
    resampled,
    stencils,
)
from ._subspace import Eigenpairs, dense_pairs, refined_pairs

MAX_MODES = 200

_MOST_NODES = 1_200_000
_MOST_ENTRIES = 30_000_000
_DENSE_NODES = 700
_SAFETY = 1.5  # The cells see a little more of the edges than the last lattice does.
_Strides = tuple[int, ...]


class GridModes:
    """Modes with a mean square of 1 over the kept cells, the one with most variance first.

    A field is the sum of `sqrt(eigenvalue) * mode` times uncorrelated numbers of variance 1.
    `shares` are the eigenvalues over the partial sill. `error` estimates the largest residual.
    """

    def __init__(
        self, grid: Grid, strides: _Strides, pairs: Eigenpairs, variance: float, error: float
    ) -> None:
        self.eigenvalues, self.shares, self.error = pairs.values, pairs.values / variance, error
        self._grid, self._strides = grid, strides
        self._fields = np.ascontiguousarray(np.moveaxis(pairs.fields, 0, -1))

    def on_grid(self, grid: Grid) -> Array:
        """The modes, stacked along the first axis, on the grid they came from or a part of it.

        Cells that the mask left out hold the modes' smooth continuation, or NaN beyond its bounds.
        """
        if len(grid.counts) != len(self._strides):
            raise KrigingError(
                "The grid must have {count} axes, as the modes do.", count=len(self._strides)
            )
        places = self._places(grid.axes())
        matrices = []
        for place, count in zip(places, self._fields.shape):
            matrix = interpolation(np.nan_to_num(place), count)
            matrix.data[np.repeat(np.isnan(place), np.diff(matrix.indptr))] = np.nan
            matrices.append(matrix)
        window = tuple(slice(m.indices.min(), m.indices.max() + 1) for m in matrices)
        cut = [matrix[:, part] for matrix, part in zip(matrices, window)]
        return np.moveaxis(resampled(self._fields[window], cut), -1, 0)

    def at(self, points: Array) -> Array:
        """The modes, a row each, at points; NaN more than a cell beyond the kept cells' bounds."""
        points = as_points(points, dimension=len(self._strides))
        places = self._places(points.T)
        lines = [stencils(np.nan_to_num(p), n, 4) for p, n in zip(places, self._fields.shape)]
        total = np.zeros((len(points), len(self.eigenvalues)))
        for corner in np.ndindex(*(nodes.shape[1] for nodes, _ in lines)):
            nodes, weights = zip(*((n[:, k], w[:, k]) for (n, w), k in zip(lines, corner)))
            total += self._fields[nodes] * np.prod(weights, axis=0)[:, None]
        total[np.isnan(places).any(axis=0)] = np.nan
        return total.T

    def _places(self, coordinates: Sequence[Array] | Array) -> list[Array]:
        """Positions among the nodes, in array order; NaN outside."""
        grid, places = self._grid, []
        for axis, stride in zip(reversed(range(len(grid.counts))), self._strides):
            cells = (coordinates[axis] - grid.start[axis]) / grid.step[axis]
            inside = (cells > -0.999) & (cells < grid.counts[axis] - 0.001)
            places.append(np.where(inside, positions(cells, stride), np.nan))
        return places


def grid_modes(
    model: Model,
    grid: Grid,
    count: int,
    *,
    mask: Mask | None = None,
    tolerance: float = 1e-3,
    feedback: Feedback | None = None,
) -> GridModes:
    """The `count` leading modes of a model, without its nugget, on the cells where `mask` is true.

    `tolerance` limits each mode's residual |C v - eigenvalue v| over its eigenvalue; a miss is a
    warning. A very smooth model may have fewer modes than asked for.
    """
    feedback = feedback or Feedback()
    grid, mask = _cropped(grid, mask)
    _check(model, count, grid.size if mask is None else int(np.count_nonzero(mask)), tolerance)
    block = count + max(6, count // 4)
    levels = _levels(grid, model, mask, block, feedback)
    lattice = NodeMatrix(model, grid.step[::-1], *levels[0])
    pairs = dense_pairs(lattice, block, feedback)
    error = 0.0 if max(lattice.strides) == 1 else math.inf
    for done, level in enumerate(levels[1:], 1):
        feedback.progress(done / len(levels))
        coarser, lattice = lattice.strides, NodeMatrix(model, grid.step[::-1], *level)
        start = _prolonged(pairs.fields, coarser, lattice)
        pairs, before, after = refined_pairs(lattice, start, count, tolerance / 2, feedback)
        error = after if max(lattice.strides) == 1 else _SAFETY * before
        if error <= tolerance:
            break
    fields = _signed(pairs.fields[:count], lattice)
    if max(lattice.strides) > 1:
        fields = _orthonormal(fields, cell_shares(grid.shape, lattice.strides, mask, feedback, 4))
    kept = Eigenpairs(pairs.values[:count], fields)
    _report(len(kept.values), count, error, tolerance, feedback)
    return GridModes(grid, lattice.strides, kept, model.partial_sill, error)


def _check(model: Model, count: int, cells: int, tolerance: float) -> None:
    if not isinstance(count, (int, np.integer)) or not 1 <= count <= MAX_MODES:
        raise KrigingError(
            "Ask for a whole number of modes from 1 to {max_modes}, not {count}.",
            max_modes=MAX_MODES,
            count=count,
        )
    if count > cells:
        raise KrigingError(
            "{cells} cells have no more than {cells} modes. Ask for fewer, or use smaller cells.",
            cells=cells,
        )
    if not model.partial_sill > 0:
        raise KrigingError(
            "The model is pure noise, which has no modes. Give a partial sill above 0."
        )
    if not 0 < tolerance < 1:
        raise KrigingError(
            "The tolerance must be above 0 and below 1, not {tolerance}.", tolerance=tolerance
        )


def _cropped(grid: Grid, mask: Mask | None) -> tuple[Grid, Mask | None]:
    if mask is None:
        return grid, None
    mask = np.asarray(mask, dtype=bool)
    if mask.shape != grid.shape:
        raise KrigingError(
            "The mask has shape {shape}. Pass the grid's, {shape2}.",
            shape=mask.shape,
            shape2=grid.shape,
        )
    if not mask.any():
        raise KrigingError(
            "The mask covers no cell centre. Check the extent, or use smaller cells."
        )
    axes = set(range(mask.ndim))
    used = [np.flatnonzero(mask.any(axis=tuple(axes - {axis}))) for axis in range(mask.ndim)]
    window = tuple(slice(cells[0], cells[-1] + 1) for cells in used)
    return grid.window(window), mask[window]


def _levels(
    grid: Grid, model: Model, mask: Mask | None, block: int, feedback: Feedback
) -> list[tuple[_Strides, Array]]:
    """Strides and shares, from a lattice small enough for a dense solve to the finest that fits."""
    shape, strides = grid.shape, (1,) * len(grid.shape)
    spacings = (np.linalg.norm(model.metric(len(shape)), axis=0) * np.abs(grid.step))[::-1]
    most = min(_MOST_NODES * 4 // 2 ** len(shape), _MOST_ENTRIES // block)
    while math.prod(node_counts(shape, strides)) > max(most, 8 ** len(shape)):
        strides = _coarser(shape, strides, spacings)
    levels = [(strides, cell_shares(shape, strides, mask, feedback))]
    dense = max(_DENSE_NODES, 1.5 * 2 ** len(shape) * block)
    # A coarse lattice's error shows only against another one.
    while np.count_nonzero(levels[0][1]) > dense or (len(levels) == 1 and max(strides) > 1):
        finer, shares = levels[0]
        strides = _coarser(shape, finer, spacings)
        if strides == finer:
            break
        matrices = _between(node_counts(shape, strides), strides, shares.shape, finer, 2)
        # Nodes before the first cell hold nothing, so nothing is extrapolated.
        levels.insert(0, (strides, resampled(shares, [matrix.T for matrix in matrices])))
    return levels


def _coarser(shape: Sequence[int], strides: _Strides, spacings: Array) -> _Strides:
    """Double the strides of the axes whose nodes lie closest, in terms of the model's range."""
    gaps = np.where(np.array(node_counts(shape, strides)) > 8, spacings * strides, np.inf)
    chosen = (gaps < 2 * gaps.min()) & np.isfinite(gaps)
    return tuple(stride * 2 if double else stride for stride, double in zip(strides, chosen))


def _between(
    counts: Sequence[int], coarse: _Strides, finer: Sequence[int], fine: _Strides, width: int
) -> list[Sparse]:
    """For each axis, interpolation from a coarse lattice to a finer one."""
    cells = [(np.arange(count) - (stride > 1)) * stride for count, stride in zip(finer, fine)]
    return [interpolation(positions(c, s), n, width) for c, s, n in zip(cells, coarse, counts)]


def _prolonged(fields: Array, strides: _Strides, lattice: NodeMatrix) -> Array:
    matrices = _between(fields.shape[1:], strides, lattice.shape, lattice.strides, 4)
    return np.stack([resampled(field, matrices) for field in fields])


def _signed(fields: Array, lattice: NodeMatrix) -> Array:
    """Scale to a mean square of 1, and fix the arbitrary sign by a lopsided weighting."""
    vectors = lattice.vectors(fields)
    corner = sum(
        math.e**axis * nodes / count
        for axis, (nodes, count) in enumerate(zip(np.nonzero(lattice.active), lattice.shape))
    )
    signs = np.where(vectors @ (lattice.roots * np.exp(-corner)) < 0, -1.0, 1.0)
    return np.asarray((fields.T * (signs / np.linalg.norm(vectors, axis=1))).T)


def _orthonormal(fields: Array, shares: Array) -> Array:
    """Gram-Schmidt over the cells, rather than the nodes.

    The covariance magnifies any trace of an early mode in a late one by their eigenvalues' ratio.
    """
    flat = fields.reshape(len(fields), -1)
    gram = product(flat * shares.ravel(), flat.T)
    if svdvals(gram - np.eye(len(gram)))[0] > 0.5:  # too rough for that sum to hold
        return fields
    return product(inv(cholesky(gram)), flat).reshape(fields.shape)


def _report(found: int, count: int, error: float, tolerance: float, feedback: Feedback) -> None:
    feedback.info(
        Message(
            "Found {found} modes, with a relative residual of {error:.1e}.",
            found=found,
            error=error,
        )
    )
    if found < count:
        feedback.warn(
            Message(
                "Only {found} of the {count} modes can be told from rounding noise: the model is "
                "very smooth over this area, or the area is a tiny part of its bounding box.",
                found=found,
                count=count,
            )
        )
    if error > tolerance:
        feedback.warn(
            Message(
                "The modes have an error of {error:.1e}, above the tolerance of {tolerance:g}. "
                "Ask for fewer modes, or use larger cells or a more compact area.",
                error=error,
                tolerance=tolerance,
            )
        )
