"""The fast covariance sum, set up once for many sets of weights on the same sources."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Callable

import numpy as np

from .._arrays import Array, Indices, pieces, squared_distances
from .._feedback import Feedback
from .._grid import Grid
from .._sparse import csc
from .._threads import checkpoint, thread_map
from ..covariance import Model
from ..geometry import thin
from ..linalg import product
from ._near import NearSum
from ._planning import REPEATED, Costs, choose_split, typical_spacing
from ._spline import Stencils
from ._split import Split, Splitter
from ._sums import _convolution, covariance_sum, direct_sum, first_budget, heaviest
from ._targets import CHUNK, Builder, GridTargets, Part, PointTargets, Targets

_DENSE_PAIRS = 4e6
# Beyond these the set-up would hold too much memory, and each sum is planned afresh.
_MOST_PAIRS = 2e7
_MOST_POINTS = 2**19

_Apply = Callable[[Array, Feedback], Array]


class _PatchCosts(Costs):
    """Kept patches are cheaper than local lattices, however the sources crowd."""

    def most_pairs(self, dimension: int) -> float:
        return math.inf


_PATCH_COSTS = _PatchCosts(pair=2.0, stencil=1.4, node=14.0, lattice=3e5)


class RepeatedSum:
    """Sums of weights times covariances, within `accuracy` for weights like the `example`."""

    def __init__(
        self,
        model: Model,
        sources: Array,
        targets: Grid | Array,
        example: Array,
        accuracy: float,
        feedback: Feedback,
    ) -> None:
        self._model, self._sources, self._accuracy = model, sources - sources[0], accuracy
        if isinstance(targets, Grid):
            self._targets: Grid | Array = replace(targets, start=targets.start - sources[0])
            self._shape, size = targets.shape, targets.size
        else:
            self._targets, size = targets - sources[0], len(targets)
            self._shape = (size,)
        self._apply: _Apply | None = None
        if len(sources) * size <= _DENSE_PAIRS:
            matrix = model.covariance(self._points(np.arange(size)), self._sources)
            self._apply = lambda weights, _: product(matrix, weights).reshape(self._shape)
        elif model.partial_sill and example.any() and len(sources) <= _MOST_POINTS:
            self._apply = self._refined(example, size, feedback)

    def __call__(self, weights: Array, feedback: Feedback) -> Array:
        """The sum at every target. Several threads may call it at once."""
        if self._apply:
            return self._apply(weights, feedback)
        model, sources = self._model, self._sources
        return covariance_sum(model, sources, weights, self._targets, self._accuracy, feedback)

    def _points(self, numbers: Indices) -> Array:
        if not isinstance(grid := self._targets, Grid):
            return grid[numbers]
        return np.column_stack(np.unravel_index(numbers, grid.shape)[::-1]) * grid.step + grid.start

    def _refined(self, example: Array, size: int, feedback: Feedback) -> _Apply | None:
        """A plan that passes a spot check, anywhere and beside the heaviest sources."""
        heavy = self._sources[heaviest(example, 32)]
        if isinstance(grid := self._targets, Grid):
            index = np.rint((heavy - grid.start) / grid.step).astype(int).T[::-1]
            beside = np.ravel_multi_index(tuple(index), grid.shape, mode="clip")
        elif size <= _MOST_POINTS:
            beside = np.array([squared_distances(p[None], grid).argmin() for p in heavy])
        else:
            return None
        probes = np.append(beside, thin(np.arange(size), 32))
        exact = direct_sum(self._model, self._sources, example, self._points(probes), feedback)
        budget = first_budget(example, self._accuracy)
        spacing = typical_spacing(self._model, self._sources)
        for _ in range(4):
            splitter = Splitter(self._model, heavy.shape[1], budget, len(example), spacing)
            if (apply := self._plan(splitter, feedback)) is None:
                break
            error = float(np.abs(apply(example, feedback).ravel()[probes] - exact).max())
            # Half, because the worst cell is seldom among the probes.
            if error <= self._accuracy / 2:
                return apply
            budget *= min(0.3, self._accuracy / 4 / error)
        return None

    def _plan(self, splitter: Splitter, feedback: Feedback) -> _Apply | None:
        sources, grid = self._sources, self._targets
        targets: Targets = _KeptPatches(grid) if isinstance(grid, Grid) else PointTargets(grid)
        costs = _PATCH_COSTS if isinstance(grid, Grid) else REPEATED
        if (plan := choose_split(splitter, sources, targets, costs)) is None:
            return None
        split, lattice = plan
        reach = split.radius * splitter.reach
        if split.radius and targets.crowding(sources, reach).sum() > _MOST_PAIRS:
            return None
        convolve = _convolution(splitter, split, lattice, float, feedback)
        stencils, read = (
            Stencils(lattice, sources, split.order),
            targets.reader(lattice, split.order, repeated=True),
        )
        costs = costs._replace(lattice=math.inf) if isinstance(grid, Grid) else costs
        builders = NearSum(splitter, sources, targets, costs).builders(split)
        near = list(thread_map(lambda build: build(), builders, feedback))

        def apply(weights: Array, feedback: Feedback) -> Array:
            nodes = np.zeros(lattice.shape)
            nodes[stencils.window] = stencils.spread(weights)
            total = read(convolve(nodes, feedback))
            for place, part in near:
                total[place] += part(weights)
            return total

        return apply


class _KeptPatches(GridTargets):
    """Keeps the patch of cells around each source as a sparse matrix."""

    def direct(
        self, split: Split, sources: Array, index: Indices, reach: Array, pairs: float
    ) -> list[Builder]:
        grid, patch, model = self.grid, self.patch(reach), split.model
        first = np.ceil((sources - grid.start) / grid.step - reach / np.abs(grid.step))
        first = np.clip(first, 0, grid.counts - patch)
        block = Grid(0 * patch, 0 * patch + 1, patch).points()
        places = model.isotropic(block * grid.step)
        offsets = model.isotropic(sources - (first * grid.step + grid.start))
        width = len(block)

        def build(chosen: Indices) -> Part:
            values = np.empty((len(chosen), width))
            for rows in pieces(len(chosen), CHUNK // width):
                checkpoint()
                values[rows] = split.compact(squared_distances(offsets[chosen[rows]], places))
            low, high = first[chosen].min(axis=0), first[chosen].max(axis=0) + patch
            counts = (high - low).astype(int)
            strides = np.cumprod((1, *counts[:-1]))
            corners = ((first[chosen] - low) @ strides).astype(np.int32)
            cells = corners[:, None] + (block @ strides).astype(np.int32)
            starts = np.arange(len(chosen) + 1, dtype=np.int32) * width
            shape, columns = (int(counts.prod()), len(chosen)), index[chosen]
            matrix = csc((values.ravel(), cells.ravel(), starts), shape=shape)
            place = tuple(slice(int(a), int(b)) for a, b in zip(low, high))[::-1]
            return place, lambda weights: (matrix @ weights[columns]).reshape(counts[::-1])

        # Strips of rows, which stay in the cache and are built on all cores.
        order = np.lexsort(first.T)
        return [partial(build, order[rows]) for rows in pieces(len(order), 2**19 // width)]
