"""Chooses the lattice on which a covariance sum is cheapest."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array, bounds
from .._grid import Grid
from ..covariance import Model
from ..geometry import search_tree, thin
from ._convolution import embedding
from ._split import Split, Splitter
from ._targets import BLOCK_PAIRS, GridTargets, Targets

_SAMPLE = 2**14
_NEIGHBOURS = 192
# Around a surface, such as the globe, local lattices are mostly empty; by `scripts/bench globe`.
_SURFACE_PRICE = 4


class Costs(NamedTuple):
    """Rough nanoseconds per use of a pair, a stencil weight, an FFT node and a whole lattice."""

    pair: float
    stencil: float
    node: float
    lattice: float
    block: float = 1.0  # of a pair among many, as a share of `pair`

    def most_pairs(self, dimension: int) -> float:
        """The pairs per source beyond which a finer local lattice takes over."""
        return (
            (30 * self.pair + 6.0**dimension * 3 * self.stencil + 60 * self.node)
            / self.pair
            / self.block**0.5
        )


# Set-up is shared out over some 20 iterations.
REPEATED = Costs(pair=4.0, stencil=1.4, node=26.0, lattice=3e5, block=0.4)


def single_use(targets: Targets) -> Costs:
    """The costs of a sum that is evaluated once."""
    block = 1.0 if isinstance(targets, GridTargets) else 0.2
    return Costs(pair=targets.pair_cost, stencil=8.0, node=30.0, lattice=1.5e6, block=block)


def neighbour_distances(model: Model, sources: Array, targets: Array) -> tuple[Array, float]:
    """Distances from some sources to their nearest targets, and how many each stands for."""
    sample = thin(targets, _SAMPLE)
    nearest = np.arange(min(_NEIGHBOURS, len(sample))) + 1
    probes = model.isotropic(thin(sources[::-1], 96))
    distances, _ = search_tree(model.isotropic(sample)).query(probes, nearest)
    return np.where(distances > 0, distances, np.inf), len(targets) / len(sample)


def typical_spacing(model: Model, sites: Array) -> float:
    """The side of the cube that each site has to itself, where most of them are."""
    distances, share = neighbour_distances(model, sites, sites)
    count, dimension = min(distances.shape[1], 16), sites.shape[1]
    ball = math.pi ** (dimension / 2) / math.gamma(dimension / 2 + 1)
    spacing = np.median(distances[:, count - 1]) * (ball / count / share) ** (1 / dimension)
    return float(spacing) if np.isfinite(spacing) else model.range


def cover(splitter: Splitter, split: Split, low: Array, high: Array, multiple: int = 1) -> Grid:
    """A lattice that holds the stencil of every point in the box."""
    step = split.step * splitter.steps
    counts = np.ceil(((high - low) / step + split.order + 2) / multiple) * multiple
    return Grid(low - (split.order / 2 + 0.25) * step, step, counts)


def circulant_shape(
    splitter: Splitter, split: Split, lattice: Grid, support: float
) -> tuple[int, ...]:
    """The embedding of a lattice, for a kernel that vanishes beyond `support`."""
    digits = math.log(max(splitter.model.partial_sill / splitter.budget, 1e3))
    reach = max(support, split.radius) * splitter.reach / np.array(lattice.step)
    return embedding(np.array(lattice.counts), reach, math.ceil(digits * split.order / 5))


def choose_split(
    splitter: Splitter, sources: Array, targets: Targets, costs: Costs
) -> tuple[Split, Grid] | None:
    """The cheapest accurate split and its lattice, or None if direct sums cost less."""
    count, dimension = sources.shape
    low, high = bounds(sources)
    low, high = np.minimum(low, targets.low), np.maximum(high, targets.high)
    pairs = _PairCount(splitter, sources, targets, costs)
    best, lowest = None, 12.0 * count * targets.size
    step = float(np.max((high - low) / splitter.steps)) / 16
    while step > 0 and dimension <= 3:
        # Memory follows the sites, never the output grid. Only accuracy may take more.
        most_nodes = max(2**23 if best else 2**26, 32 * count)
        nodes = math.prod((high - low) / (step * splitter.steps) + 6)
        if nodes > most_nodes or nodes * costs.node > lowest:
            break
        split = splitter.cheapest(step)
        step /= math.sqrt(2)
        if split is None:
            continue
        lattice = cover(splitter, split, low, high)
        nodes = math.prod(circulant_shape(splitter, split, lattice, splitter.support))
        stencils = count + (0 if isinstance(targets, GridTargets) else targets.size)
        cost = costs.lattice + nodes * costs.node + count * pairs(split.radius) * costs.pair
        cost += stencils * split.order**dimension * costs.stencil
        if cost < lowest and nodes <= most_nodes:
            best, lowest = (split, lattice), cost
    return best


def local_costs(costs: Costs, model: Model, sources: Array) -> Costs:
    """The costs by which to weigh a local lattice against direct sums from these sources."""
    solid = sources.shape[1] == 3 and len(sources) > _NEIGHBOURS
    if solid and _on_a_surface(neighbour_distances(model, sources, sources)[0]):
        return costs._replace(pair=costs.pair / _SURFACE_PRICE)
    return costs


def _on_a_surface(distances: Array) -> bool:
    """Eight times the neighbours lie 2 times as far in a volume, and 2.8 times on a surface."""
    if distances.shape[1] < _NEIGHBOURS:
        return False
    return bool(2.4 < np.median(distances[:, -1] / distances[:, _NEIGHBOURS // 8]) < 3.5)


class _PairCount:
    """The mean number of targets that a source meets within a radius."""

    def __init__(self, splitter: Splitter, sources: Array, targets: Targets, costs: Costs) -> None:
        self._splitter, self._targets = splitter, targets
        self._block = costs.block
        self._most = costs.most_pairs(sources.shape[1])
        if isinstance(targets, GridTargets):
            self._sources = thin(sources, 512)
        else:
            self._distances, self._share = neighbour_distances(
                splitter.model, sources, targets.points
            )
            if sources.shape[1] == 3 and _on_a_surface(self._distances):
                self._most *= _SURFACE_PRICE

    def __call__(self, radius: float) -> float:
        targets, reach = self._targets, radius * self._splitter.reach
        if radius == 0:
            return 0.0
        if isinstance(targets, GridTargets):
            near = np.all(
                (self._sources > targets.low - reach) & (self._sources < targets.high + reach), 1
            )
            counts = near * float(targets.patch(reach).prod())
        else:
            counts = (self._distances < radius).sum(axis=1) * self._share
            # Past the farthest neighbour looked at, assume that the density holds.
            beyond = np.maximum(radius / self._distances[:, -1], 1) ** len(reach)
            counts = np.minimum(counts * beyond, targets.size)
        # Local lattices cap the count, at a price that grows with the levels they need,
        # and is far higher if they have a kink to resolve.
        most = self._most * (30 if radius > min(self._splitter.kinks, default=radius) else 1)
        levels = np.log(np.maximum(counts / most, 1)) / 2
        mean = float(np.mean(np.minimum(counts, most) * (1 + levels)))
        return min(mean, BLOCK_PAIRS + self._block * (mean - BLOCK_PAIRS))
