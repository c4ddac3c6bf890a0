"""Fast sums of weights times covariances: the TT-FFT operator.

The smooth part of the covariance goes through a lattice: spread the weights, convolve, and
interpolate back. The compact part is added by `NearSum`. Sites keep their true positions.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Callable

import numpy as np

from .._arrays import Array, as_column, as_points, as_unit, pieces, squared_distances
from .._blas import single_threaded_blas
from .._feedback import Feedback
from .._grid import Grid
from .._limits import check_memory
from .._threads import meanwhile, thread_map
from ..covariance import Model
from ..geometry import inside, strip_order, thin
from ._convolution import Convolution
from ._near import NearSum
from ._planning import REPEATED, choose_split, circulant_shape, single_use, typical_spacing
from ._spline import Stencils
from ._split import Split, Splitter
from ._targets import CHUNK, GridTargets, PointTargets, SiteTargets, Targets

# Fewer pairs than this are summed directly, without weighing any lattice.
_FEW_PAIRS = 2e6
_NODE_BYTES, _SITE_BYTES = 100, 300  # the padded FFT's arrays, and the solver's vectors
_SINGLE_ROUNDING = 1.5e-7  # of a convolution by FFT, as a share of its result
_APART = 5000  # sources to a point: with more, each point picks out its own near ones
_BLOCK_NODES = 2**22  # in the lattices of the columns that are multiplied together


def direct_sum(
    model: Model, sources: Array, weights: Array, points: Array, feedback: Feedback | None = None
) -> Array:
    """The sum at each point, term by term."""
    sources, points = model.isotropic(sources), model.isotropic(points)
    total = np.zeros((len(points), *weights.shape[1:]))

    def add(block: tuple[slice, slice]) -> Array:
        some, near, own = points[block[0]], sources[block[1]], weights[block[1]]
        parts = (squared_distances(some[few], near) for few in pieces(len(some), 2**16 // width))
        return np.concatenate([model.radial(np.sqrt(squared)) @ own for squared in parts])

    width = max(min(len(sources), 2**12), 1)
    blocks = list(
        itertools.product(pieces(len(points), 2**20 // width), pieces(len(sources), width))
    )
    for (rows, _), values in zip(blocks, thread_map(add, blocks, feedback)):
        total[rows] += values
    return total


def first_budget(weights: Array, accuracy: float) -> float:
    """The kernel error at which sums with these weights should be `accuracy` from exact."""
    typical, largest = np.sqrt(np.mean(weights**2)), np.abs(weights).max()
    return accuracy / float(max(6 * typical, 1.5 * largest, 1e-300))


def _convolution(
    splitter: Splitter, split: Split, lattice: Grid, precision: type, feedback: Feedback
) -> Convolution:
    return Convolution(
        split.smooth,
        splitter.metric * lattice.step,
        circulant_shape(splitter, split, lattice, splitter.support),
        split.order,
        tolerance=0.2 * splitter.budget / math.sqrt(splitter.sources_per_node(split.step)),
        feedback=feedback,
        precision=precision,
    )


def _precision(splitter: Splitter, sources: Array) -> type:
    """Single, if its rounding fits the budget. That grows with the sources that a sum draws on."""
    model, sample = splitter.model, splitter.model.isotropic(thin(sources, 2048))
    covariances = model.radial(np.sqrt(squared_distances(sample[:16], sample)))
    size = math.sqrt(len(sources) * np.mean(covariances**2))
    safe = 1e-12 < model.partial_sill < 1e12 and _SINGLE_ROUNDING * size < splitter.budget
    return np.float32 if safe else float


def _describe(lattice: Grid, convolution: Convolution) -> str:
    size = " x ".join(map(str, lattice.counts))
    if convolution.ranks is None:
        return f"lattice {size}, covariance held in full as its TT ranks are too high to pay"
    return f"lattice {size}, TT ranks {', '.join(map(str, convolution.ranks))}"


def _gather(
    shape: tuple[int, ...], precision: type, spread: Iterable[tuple[tuple[slice, ...], Array]]
) -> Array:
    nodes: Array = np.zeros(shape, precision)
    for window, values in spread:
        nodes[window] += values
    return nodes


class SiteOperator:
    """Multiplies by the covariance matrix of the sites, which should be in `strip_order`."""

    def __init__(self, model: Model, sites: Array, budget: float, feedback: Feedback) -> None:
        # With no raster to align to, turn the lattice with the anisotropy: the ranks stay low.
        self._sites = sites = model.isotropic(sites)
        self._model = model = replace(model, ratio=1.0, axis_ratios=())
        splitter = Splitter(
            model, sites.shape[1], budget, len(sites), typical_spacing(model, sites)
        )
        self._precision = precision = _precision(splitter, sites)
        targets = SiteTargets(sites, precision)
        costs = REPEATED._replace(node=REPEATED.node * np.dtype(precision).itemsize / 8)
        self._plan = choose_split(splitter, sites, targets, costs)
        self.description, self._feedback = "direct sums", feedback.quiet()
        if self._plan is None:
            return
        split, lattice = self._plan
        near = NearSum(splitter, sites, targets, REPEATED)
        builders, stencils = near.builders(split), len(sites) * split.order ** sites.shape[1]
        tables = stencils * (4 + np.dtype(precision).itemsize) + _NODE_BYTES * lattice.size
        check_memory(near.nbytes + tables + _SITE_BYTES * len(sites), "Solving for these points")
        convolution = partial(_convolution, splitter, split, lattice, precision, self._feedback)
        with meanwhile(convolution, feedback) as built:
            self._stencils = list(
                thread_map(
                    lambda rows: (rows, Stencils(lattice, sites[rows], split.order, precision)),
                    pieces(len(sites), CHUNK),
                    feedback,
                )
            )
            self._near = list(thread_map(lambda build: build(), builders, feedback))
            self._convolve = built()
        self.description = _describe(lattice, self._convolve)

    def __call__(self, weights: Array, feedback: Feedback | None = None) -> Array:
        feedback = feedback or self._feedback
        if self._plan is None:
            return direct_sum(self._model, self._sites, weights, self._sites, feedback)
        lattice = self._plan[1]
        blocks = pieces(weights[0].size, _BLOCK_NODES // lattice.size)
        if len(blocks) > 1:
            return np.hstack([self(weights[:, block].copy(), feedback) for block in blocks])
        weights, scale = as_unit(weights, self._precision)
        spread = thread_map(
            lambda s: (s[1].window, s[1].spread(weights[s[0]])), self._stencils, feedback
        )
        nodes = self._convolve(
            _gather(lattice.shape + weights.shape[1:], self._precision, spread), feedback
        )
        tasks: list[tuple[Any, Callable[[Array], Array], Array]]
        tasks = [(rows, s.interpolate, nodes) for rows, s in self._stencils]
        tasks += [(place, apply, weights) for place, apply in self._near]
        total = np.zeros(weights.shape)
        for place, values in thread_map(lambda t: (t[0], t[1](t[2])), tasks, feedback):
            total[place] += values
        total *= scale
        return total


@dataclass
class Field:
    """A sum with fixed weights, ready to evaluate anywhere in the box it was planned for."""

    model: Model
    sources: Array
    weights: Array
    # The lattice part, absent when the sum is direct.
    smooth: tuple[Splitter, Split, Grid, Array] | None = None
    description: str = "direct sums"
    error: float = 0.0

    def part(self, low: Array, high: Array) -> Field:
        """Only what it takes to evaluate the sum inside a smaller box."""
        if self.smooth is None:
            return self
        splitter, split, lattice, nodes = self.smooth
        reach = split.radius * splitter.reach
        # The sources are sorted along the last axis.
        band = slice(*np.searchsorted(self.sources[:, -1], [(low - reach)[-1], (high + reach)[-1]]))
        near = band.start + np.flatnonzero(inside(self.sources[band], low - reach, high + reach))
        first, last = (((x - lattice.start) / lattice.step).astype(int) for x in (low, high))
        half = split.order // 2
        window = tuple(slice(max(a - half, 0), b + half + 2) for a, b in zip(first, last))[::-1]
        smooth = splitter, split, lattice.window(window), nodes[window]
        return Field(self.model, self.sources[near], self.weights[near], smooth)

    def on_grid(self, grid: Grid) -> Array:
        """The sum at the cells of a small grid."""
        if self.smooth is None:
            return self.at(grid.points()).reshape(grid.shape)
        return self._evaluate(GridTargets(grid))

    def at(self, points: Array, feedback: Feedback | None = None) -> Array:
        """The sum at any number of points."""
        if self.smooth is None or not len(points):
            return direct_sum(self.model, self.sources, self.weights, points, feedback)

        def evaluate(rows: Array) -> Array:
            targets = PointTargets(points[rows])
            return self.part(targets.low, targets.high)._evaluate(targets)

        order, apart = strip_order(points), len(self.sources) > _APART * len(points)
        chunks = [order[rows] for rows in pieces(len(points), 1 if apart else CHUNK)]
        total = np.empty(len(points))
        total[order] = np.concatenate(list(thread_map(evaluate, chunks, feedback)))
        return total

    def _evaluate(self, targets: Targets) -> Array:
        splitter, split, lattice, nodes = self.smooth  # type: ignore[misc]
        total = targets.reader(lattice, split.order)(nodes)
        for build in NearSum(splitter, self.sources, targets, single_use(targets)).builders(split):
            place, apply = build()
            total[place] += apply(self.weights)
        return total


@single_threaded_blas()
def plan_field(
    model: Model,
    sources: Array,
    weights: Array,
    targets: Targets,
    accuracy: float,
    feedback: Feedback,
) -> Field:
    """A field over the targets' box, refined until a spot check finds it within `accuracy`."""
    if len(sources) * targets.size < _FEW_PAIRS:
        return Field(model, sources, weights)
    if not model.partial_sill or not weights.any():
        return Field(model, sources[:0], weights[:0])
    order = np.argsort(sources[:, -1], kind="stable")
    sources, weights = sources[order], weights[order]
    probes = _probes(sources, weights, targets)
    spacing, budget = typical_spacing(model, sources), first_budget(weights, accuracy)
    with meanwhile(lambda: direct_sum(model, sources, weights, probes), feedback) as exact:
        for _ in range(5):
            splitter = Splitter(model, sources.shape[1], budget, len(sources), spacing)
            field = _lattice_field(splitter, sources, weights, targets, feedback)
            field.error = float(np.abs(field.at(probes, feedback) - exact()).max())
            # Half, because the worst cell is seldom among the probes.
            if field.error <= accuracy / 2 or field.smooth is None:
                break
            budget *= min(0.3, accuracy / 4 / field.error)
    return field


def _lattice_field(
    splitter: Splitter, sources: Array, weights: Array, targets: Targets, feedback: Feedback
) -> Field:
    reach = splitter.support * splitter.reach
    felt = inside(sources, targets.low - reach, targets.high + reach)
    sources, weights = sources[felt], weights[felt]
    plan = choose_split(splitter, sources, targets, single_use(targets)) if felt.any() else None
    if plan is None:
        return Field(splitter.model, sources, weights)
    (split, lattice), precision = plan, _precision(splitter, sources)
    unit, scale = as_unit(weights, precision)

    def spread(rows: slice) -> tuple[tuple[slice, ...], Array]:
        stencils = Stencils(lattice, sources[rows], split.order, precision)
        return stencils.window, stencils.spread(unit[rows])

    convolve = _convolution(splitter, split, lattice, precision, feedback)
    nodes = _gather(
        lattice.shape, precision, thread_map(spread, pieces(len(sources), CHUNK), feedback)
    )
    nodes = convolve(nodes, feedback).astype(precision if 1e-9 < scale < 1e9 else float, copy=False)
    nodes *= scale
    smooth = splitter, split, lattice, nodes
    return Field(splitter.model, sources, weights, smooth, _describe(lattice, convolve))


def heaviest(weights: Array, count: int) -> Array:
    """The places of the largest weights, near which a fast sum errs most."""
    count = min(count, len(weights))
    return np.argpartition(-np.abs(weights), count - 1)[:count] if count else np.zeros(0, int)


def _probes(sources: Array, weights: Array, targets: Targets) -> Array:
    covered = np.flatnonzero(inside(sources, targets.low, targets.high))
    heavy = sources[covered[heaviest(weights[covered], 24)]]
    anywhere = np.random.default_rng(0).uniform(targets.low, targets.high, (8, sources.shape[1]))
    return np.concatenate([heavy, thin(sources[covered], 16), anywhere])


def covariance_sum(
    model: Model,
    sources: Array,
    weights: Array,
    targets: Array | Grid,
    accuracy: float,
    feedback: Feedback | None = None,
) -> Array:
    """The sum of `weights[j]` times the covariance with `sources[j]`, at points or on a grid.

    `accuracy` is the largest absolute error wanted. The nugget takes no part.
    """
    feedback = feedback or Feedback()
    sources = as_points(sources, "sources")
    weights = as_column(weights, len(sources), "weights")
    origin = sources[0] if len(sources) else 0.0
    sources = sources - origin
    if not isinstance(targets, Grid):
        points = as_points(targets, "targets", sources.shape[1]) - origin
        if not len(points):
            return np.zeros(0)
        field = plan_field(model, sources, weights, PointTargets(points), accuracy, feedback)
        return field.at(points, feedback)
    grid = targets.about(origin)
    field = plan_field(model, sources, weights, GridTargets(grid), accuracy, feedback)

    def render(window: tuple[slice, ...]) -> Array:
        part = grid.window(window)
        return field.part(*part.bounds()).on_grid(part)

    total = np.empty(grid.shape)
    windows = list(grid.windows(round(2 ** (18 / len(grid.shape)))))
    for window, values in zip(windows, thread_map(render, windows, feedback)):
        total[window] = values
    return total
