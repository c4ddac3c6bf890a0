"""A smooth factor on the variance, from the squared leave-one-out z-scores nearby.

The squares are averaged by a bell-shaped kernel on lattices of halving step. Each level is shrunk
towards the one above, so the factor follows the density of the sites and fades to the regional
value in gaps. The shrinkage and the number of levels are chosen by cross-validation.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Callable

import numpy as np
from scipy.ndimage import convolve1d, map_coordinates
from scipy.spatial import cKDTree

from .._arrays import Array, bounds, pieces
from .._feedback import Feedback
from .._grid import Grid
from .._message import Message
from ..geometry import search_tree

_KERNEL = np.array([1, 6, 15, 20, 15, 6, 1]) / 20
_MARGIN = 4  # nodes round the sites: past the kernel's reach, a level equals the one above
_MAX_NODES = 2**22
_PRIORS = 2.0 ** np.arange(0, 9)  # the weight of the level above, in sites
_TRIAL_SITES = 10_000
_HELD_OUT = 4  # a site and its nearest neighbours, whose errors are correlated with its own
LEAST_SITES = 10
_FLOOR = 0.01  # of the overall factor: runs of equal values must not promise certainty


class _Level:
    """Kernel sums of ones and of squares on one lattice."""

    def __init__(self, step: float, extent: Array, sites: Array, squares: Array) -> None:
        self.step = step
        self.shape = tuple(np.floor(extent / step).astype(int) + 2 * _MARGIN + 2)
        self.sums = np.zeros((2, math.prod(self.shape)))
        for nodes, weights in self._corners(sites):
            self.sums[0] += np.bincount(nodes, weights, self.sums.shape[1])
            self.sums[1] += np.bincount(nodes, weights * squares, self.sums.shape[1])
        self.sums = self.sums.reshape(2, *self.shape)
        for axis in range(1, self.sums.ndim):
            self.sums = convolve1d(self.sums, _KERNEL, axis, mode="constant")

    def sums_without(self, points: Array, others: Array, squares: Array) -> Array:
        """The two sums at each point, less the part due to its own few `others`, (m, k, d)."""
        sums = np.stack([_sample(s, points / self.step + _MARGIN) for s in self.sums])
        a, b = points[:, None] / self.step, others / self.step
        gap, a, b = (np.floor(a) - np.floor(b)).astype(int), a % 1, b % 1
        padded, middle = np.pad(_KERNEL, 1), len(_KERNEL) // 2 + 1
        below, level, above = (padded.take(gap + middle + k, mode="clip") for k in (-1, 0, 1))
        weights = np.prod(level + a * (1 - b) * (above - level) + b * (1 - a) * (below - level), 2)
        return np.maximum(sums - [weights.sum(axis=1), (weights * squares).sum(axis=1)], 0)

    def _corners(self, sites: Array) -> Iterator[tuple[Array, Array]]:
        columns = np.ascontiguousarray(sites.T) / self.step
        cells = columns.astype(np.intp)
        columns -= cells
        first = np.ravel_multi_index(tuple(cells + _MARGIN), self.shape)
        sides = [(1 - column, column) for column in columns]
        for corner in itertools.product((0, 1), repeat=len(self.shape)):
            weights = math.prod(side[k] for side, k in zip(sides, corner))
            yield first + np.ravel_multi_index(corner, self.shape), np.asarray(weights)


class VarianceScale:
    """The factor by which the errors seen near a place exceed the model's variance."""

    def __init__(
        self, sites: Array, z: Array, stretch: Array, feedback: Feedback | None = None
    ) -> None:
        """`stretch` multiplies each coordinate, to make distances along them comparable."""
        self._feedback = feedback = feedback or Feedback()
        usable = np.isfinite(z)
        self._stretch, self._origin = stretch, bounds(sites)[0]
        self._levels: list[tuple[float, Array]] = []
        self.overall, self._usable = 1.0, usable
        if usable.sum() < LEAST_SITES or not z[usable].any():
            feedback.warn(
                Message(
                    "ADAPT_VARIANCE needs {least_sites} sites whose values differ. The variance "
                    "is the model's.",
                    least_sites=LEAST_SITES,
                )
            )
            return
        sites, squares = (sites[usable] - self._origin) * stretch, z[usable] ** 2
        self.overall = float(squares.mean())
        levels = list(_pyramid(sites, squares / self.overall, feedback))
        prior, depth = _choose(levels, sites, squares / self.overall)
        self._levels = _shrink(levels[:depth], prior)
        self._fitted = levels[:depth], prior, sites, squares / self.overall
        text = Message("Adapted variance: the model's times {overall:.3g}", overall=self.overall)
        if depth:
            low, high = np.percentile(self._at(sites[:: len(sites) // 5000 + 1]), [5, 95])
            feedback.info(
                Message(
                    "{text} overall, and {low:.3g} to {high:.3g} at 90% of the sites.",
                    text=text,
                    low=low,
                    high=high,
                )
            )
        else:
            feedback.info(
                Message(
                    "{text} everywhere, as its errors show no clear change across the area.",
                    text=text,
                )
            )

    def at(self, points: Array) -> Array:
        """The factor at points."""
        return self._at((points - self._origin) * self._stretch)

    def left_out(self) -> Array:
        """The factor at each site, without its own error and those correlated with it."""
        factor = np.ones(len(self._usable))
        if self._levels:
            levels, prior, sites, squares = self._fitted
            tree, rows = search_tree(sites), np.flatnonzero(self._usable)
            for part in pieces(len(sites), 65536):
                self._feedback.check()
                *_, last = _held_out(levels, np.array([prior]), tree, sites[part], squares)
                factor[rows[part]] = last[0]
        return self.overall * factor

    def on(self, grid: Grid, project: Callable[[Array], Array] | None = None) -> Array:
        """The factor on a grid, whose points `project` maps to the sites' coordinates."""
        if not self._levels:
            return np.full(grid.shape, self.overall)
        if project:
            return self._on_curved(grid, project)
        axes = [(a - o) * s for a, o, s in zip(grid.axes(), self._origin, self._stretch)]
        # The lattices are nested, so they can be summed on the nodes of the finest.
        finest = self._levels[-1][0]
        places = [a / finest for a in axes]
        nodes = [np.arange(np.floor(p.min()), np.floor(p.max()) + 2) for p in places]
        if math.prod(map(len, nodes)) > grid.size:
            factor = _total(self._levels, axes).T
        else:
            coarse = _total(self._levels, [n * finest for n in nodes])
            factor = _resample(coarse.T, [p - n[0] for p, n in zip(places, nodes)][::-1])
        return self.overall * np.maximum(factor, _FLOOR)

    def _on_curved(self, grid: Grid, project: Callable[[Array], Array]) -> Array:
        """Projecting is slow, so only eight cells to a step of the finest lattice are."""
        middle = np.mean(grid.bounds(), axis=0)
        probes = project(middle + np.vstack([np.zeros(len(middle)), np.diag(grid.step)]))
        with np.errstate(invalid="ignore", divide="ignore"):
            cell = np.abs((probes[1:] - probes[0]) * self._stretch).max()
            stride = int(np.clip(np.nan_to_num(self._levels[-1][0] / (8 * cell)), 1, 32))
        counts = tuple((n - 1) // stride + 2 for n in grid.counts)
        coarse = Grid(grid.start, tuple(h * stride for h in grid.step), counts)
        points = project(coarse.points())
        placed = np.isfinite(points).all(axis=1)
        factor = np.full(len(points), self.overall)
        factor[placed] = self.at(points[placed])
        return _resample(factor.reshape(coarse.shape), [np.arange(n) / stride for n in grid.shape])

    def _at(self, points: Array) -> Array:
        factor = np.ones(len(points))
        for step, change in self._levels:
            factor += _sample(change, points / step + _MARGIN)
        return self.overall * np.maximum(factor, _FLOOR)


def _pyramid(sites: Array, squares: Array, feedback: Feedback) -> Iterator[_Level]:
    """Ever finer levels, until a kernel holds only a few sites."""
    extent = bounds(sites)[1]
    step = float(extent.max()) / 4
    while step and np.prod(extent / step + 2 * _MARGIN + 2) < _MAX_NODES:
        feedback.check()
        level = _Level(step, extent, sites, squares)
        yield level
        if np.sum(level.sums[0] ** 2) < 4 * np.sum(level.sums[0]):
            return
        step /= 2


def _choose(levels: list[_Level], sites: Array, squares: Array) -> tuple[float, int]:
    """The shrinkage and depth that predict left-out squares best; depth 0 if none clearly helps."""
    # Chosen by rank of the square, which neither row order nor a shift of the sites changes.
    trial = np.argsort(squares)[:: -(len(sites) // _TRIAL_SITES + 1)]
    seen = squares[trial]
    best, choice = 0.0, (1.0, 0)
    trials = _held_out(levels, _PRIORS, search_tree(sites), sites[trial], squares)
    for depth, factors in enumerate(trials, 1):
        gains = seen - seen / factors - np.log(factors)  # twice the gain in log-likelihood
        sure = gains.mean(axis=1) - gains.std(axis=1) / math.sqrt(len(trial))
        if sure.max() > best:
            best, choice = sure.max(), (float(_PRIORS[sure.argmax()]), depth)
    return choice


def _held_out(
    levels: list[_Level], priors: Array, tree: cKDTree, points: Array, squares: Array
) -> Iterator[Array]:
    """After each level, the factor at some sites for each prior, from all but the nearest sites."""
    near = tree.query(points, _HELD_OUT)[1]
    others, factors = tree.data[near], np.ones((len(priors), len(points)))
    for level in levels:
        count, total = level.sums_without(points, others, squares[near])
        factors = (total + priors[:, None] * factors) / (count + priors[:, None])
        yield np.maximum(factors, _FLOOR)


def _shrink(levels: list[_Level], prior: float) -> list[tuple[float, Array]]:
    """Each level's step, and what it adds to the factor of those above."""
    changes: list[tuple[float, Array]] = []
    for level in levels:
        nodes = [level.step * (np.arange(n) - _MARGIN) for n in level.shape]
        above = _total(changes, nodes)
        count, total = level.sums
        changes.append((level.step, (total - count * above) / (count + prior)))
    return changes


def _total(changes: list[tuple[float, Array]], axes: list[Array]) -> Array:
    """The factor that the levels give at the product of the axes, indexed [x, y, ...]."""
    parts = (_resample(change, [a / step + _MARGIN for a in axes]) for step, change in changes)
    return sum(parts, np.ones(1))


def _sample(table: Array, positions: Array) -> Array:
    """Linear interpolation at fractional indices, (m, d)."""
    return map_coordinates(table, positions.T, order=1, mode="nearest")


def _resample(table: Array, positions: list[Array]) -> Array:
    """Linear interpolation at the product of fractional indices along each axis."""
    places = [np.clip(p, 0, n - 1 - 1e-9) for p, n in zip(positions, table.shape)]
    table = table[tuple(slice(int(p.min()), int(p.max()) + 2) for p in places)]
    for axis in reversed(range(table.ndim)):
        cells = places[axis].astype(np.intp)
        share = (places[axis] - cells).reshape((-1,) + (1,) * (table.ndim - 1 - axis))
        cells -= cells.min()
        table = table.take(cells, axis) + share * np.diff(table, axis=axis).take(cells, axis)
    return table
