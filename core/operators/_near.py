"""Sums of the compact part of a covariance.

They are direct, except where sources crowd, as on survey tracks. There the compact part is split
again, on a finer lattice that covers only the crowd, as often as it takes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from .._arrays import Array, Indices, bounds, pieces
from .._grid import Grid
from .._threads import checkpoint
from ..geometry import bin_numbers, inside
from ._convolution import Convolution
from ._planning import REPEATED, Costs, circulant_shape, cover, local_costs
from ._spline import Stencils
from ._split import Split, Splitter
from ._targets import CHUNK, Builder, Part, SiteTargets, Targets

_BLOCK = 6  # the side of a block of sources, in radii of the compact part
_DEEPEST = 8
_BLOCK_PADDING = 4.5  # values for each pair between clusters, from their measured peak memory
_BLOCK_CROWDING = 300  # pairs for each source: more would save time, but take too much memory


class NearSum:
    """Plans the sum of a compact part from `sources` to `targets`, as independent parts."""

    def __init__(self, splitter: Splitter, sources: Array, targets: Targets, costs: Costs) -> None:
        self._splitter, self._sources, self._targets = splitter, sources, targets
        self._repeated = costs == REPEATED
        self._costs = local_costs(costs, splitter.model, sources)
        self.nbytes = 0.0  # about what the planned parts hold, for sums at points
        self._convolutions: dict[tuple[object, ...], Convolution] = {}

    def builders(self, split: Split) -> list[Builder]:
        """One builder for each part."""
        return list(self._plan(split, np.arange(len(self._sources)), self._targets, 0))

    def _plan(
        self, split: Split, index: Indices, targets: Targets, depth: int
    ) -> Iterator[Builder]:
        checkpoint()
        reach = split.radius * self._splitter.reach
        index = index[inside(self._sources[index], targets.low - reach, targets.high + reach)]
        if not split.radius or not len(index):
            return
        sources = self._sources[index]
        crowding = targets.crowding(sources, reach)
        direct = np.ones(len(index), dtype=bool)
        # Local lattices would lose what blocks gain, above all between the sites themselves.
        blocks = self._costs.block < 1 and crowding.mean() < _BLOCK_CROWDING
        for members in (
            self._crowded(sources, crowding, reach) if depth < _DEEPEST and not blocks else ()
        ):
            low, high = bounds(sources[members])
            near = targets.within(low - reach, high + reach)
            if near is None:
                direct[members] = False
                continue
            low, high = np.minimum(low, near.low), np.maximum(high, near.high)
            finer = self._finer(split, low, high, crowding[members])
            if finer:
                direct[members] = False
                stencils = (len(members) + near.size) * finer[0].order ** len(reach)
                self.nbytes += 12 * stencils + 32 * finer[1].size
                yield partial(self._layer, split, *finer, index[members], near)
                yield from self._plan(finer[0], index[members], near, depth + 1)
        if direct.any():
            pairs = float(crowding[direct].sum())
            once = isinstance(targets, SiteTargets) and direct.all()
            stored = np.dtype(getattr(targets, "precision", float)).itemsize
            self.nbytes += pairs * stored * (1 if once else _BLOCK_PADDING)
            yield from targets.direct(split, sources[direct], index[direct], reach, pairs)

    def _crowded(self, sources: Array, crowding: Array, reach: Array) -> list[Indices]:
        """The sources of each block whose direct sums may cost more than a lattice."""
        blocks = bin_numbers(sources, *bounds(sources), _BLOCK * reach)
        spare = crowding * self._costs.pair - 3 * 6 ** sources.shape[1] * self._costs.stencil
        chosen = np.flatnonzero((np.bincount(blocks, spare) > 2 * self._costs.lattice)[blocks])
        chosen = chosen[np.argsort(blocks[chosen], kind="stable")]
        return np.split(chosen, np.flatnonzero(np.diff(blocks[chosen])) + 1) if len(chosen) else []

    def _finer(
        self, outer: Split, low: Array, high: Array, crowding: Array
    ) -> tuple[Split, Grid] | None:
        """A finer split and its lattice over the box, if they save time."""
        splitter, costs, dimension = self._splitter, self._costs, len(low)
        # A tight cluster skips the levels that would only see it as a point.
        across = float(np.max((high - low) / splitter.steps)) / outer.step
        wanted = max(2**13, len(crowding)) ** (1 / dimension) / max(across, 1e-3)
        halvings = max(2 if dimension < 3 else 1, int(math.log2(wanted)))
        saving, step = 0.7 * costs.pair * crowding.sum(), outer.step / 2**halvings
        for _ in range(12):
            nodes = math.prod((high - low) / (step * splitter.steps) + 6)
            if nodes * costs.node > saving or nodes > max(2**22, 4 * len(crowding)):
                break
            split = splitter.cheapest(step)
            step /= 2
            if split and split.radius < 0.7 * outer.radius:
                lattice = cover(splitter, split, low, high, multiple=16)
                nodes = math.prod(circulant_shape(splitter, split, lattice, outer.radius))
                cost = nodes * costs.node + costs.lattice
                cost += 3 * len(crowding) * split.order**dimension * costs.stencil
                return (split, lattice) if cost < saving else None
        return None

    def _layer(
        self, outer: Split, inner: Split, lattice: Grid, index: Indices, targets: Targets
    ) -> Part:
        """What the finer split's smooth part adds to the coarser one's."""
        key = (outer.step, inner.step, lattice.counts)
        if key not in self._convolutions:
            self._convolutions[key] = Convolution(
                lambda squared: inner.smooth(squared) - outer.smooth(squared),
                self._splitter.metric * lattice.step,
                circulant_shape(self._splitter, inner, lattice, outer.radius),
                inner.order,
            )
        convolve = self._convolutions[key]
        chunks = [index[rows] for rows in pieces(len(index), CHUNK)]
        spreaders = [Stencils(lattice, self._sources[rows], inner.order) for rows in chunks]
        read = targets.reader(lattice, inner.order, self._repeated)

        def apply(weights: Array) -> Array:
            nodes = np.zeros(lattice.shape + weights.shape[1:])
            for rows, stencils in zip(chunks, spreaders):
                checkpoint()
                nodes[stencils.window] += stencils.spread(weights[rows])
            return read(convolve(nodes))

        return targets.place, apply
