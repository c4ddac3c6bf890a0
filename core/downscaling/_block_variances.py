"""Simple kriging variances of a raster's fine cells, from a search neighbourhood for each block.

A neighbourhood holds all the known cells near the block, and ever fewer farther out. Its variance
is too high by the mean squared difference between its estimate and the exact one. That is measured
on simulated means, and the neighbourhood widens until it is small. The simulations start from
their dual weights, whose covariance is K^-1, so their exact estimates need no solve.
"""

from __future__ import annotations

import itertools
import time
from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np

from .._arrays import Array, Indices, Mask, pieces
from .._feedback import Feedback
from .._threads import thread_map
from ..kriging import Window
from ..linalg import LEAST_VARIANCE, Cholesky, product
from ._cell_table import CellTable, Phases
from ._means import MeanCovariance

_BLOCK = 6  # coarse cells along a side
_MARGINS = (3, 4, 6, 9, 13, 20, 30)  # coarse cells around a block
_SCREENING = 0.75  # a window with this share of known cells screens off those beyond it
_ALL_CELLS, _MOST_NEIGHBOURS = 700, 4000  # up to the first, one exact system is quickest
_SIMULATIONS = 32  # they miss an error by half once in a hundred times
_PATTERNS = 32  # of neighbourhoods, whose results are kept for blocks that have the same
_PATIENCE, _SLOW = 5.0, 60.0  # seconds: before the time is judged, and worth a warning
_CHUNK = 2**19  # covariances that are held at a time


class BlockVariances:
    """The variances at some `phases` of every coarse cell, which include its corners."""

    def __init__(
        self, table: CellTable, covariance: MeanCovariance, phases: Phases, feedback: Feedback
    ) -> None:
        self._table, self._sill = table, covariance.sill
        self._noise = covariance.nugget + 1e-3 * LEAST_VARIANCE * covariance.sill
        self._counts = down, across = len(phases[0]), len(phases[1])
        self._corners = [0, across - 1, (down - 1) * across, down * across - 1]
        self._between = table.at_phases(phases).reshape(table.among.size, -1)
        # Level k has one known cell for each square of 2^k by 2^k that holds any.
        self._levels = [table.cells.numbers]
        while max(self._levels[-1].shape) > 1:
            last = self._levels[-1]
            last = np.pad(last, [(0, n % 2) for n in last.shape], constant_values=-1)
            self._levels.append(last.reshape(len(last) // 2, 2, -1, 2).max(axis=(1, 3)))
        if len(table.keys) > _ALL_CELLS:
            self._simulate([own[[0, -1]] for own in phases], feedback)

    def _simulate(self, corners: Phases, feedback: Feedback) -> None:
        """Sets of means, and their exact estimates in the corners of every coarse cell."""
        table, rng = self._table, np.random.default_rng(0)
        weights = table.approximate_inverse(self._noise, feedback).draw(rng, _SIMULATIONS)
        sums = list(thread_map(table.multiply, weights.T, feedback))
        self._means = np.transpose(sums) + self._noise * weights
        self._estimates = np.empty((*table.cells.shape, 2, 2, _SIMULATIONS), np.float32)
        for part in pieces(_SIMULATIONS, 8):
            found = table.sums(weights[:, part], corners, feedback.quiet())
            self._estimates[..., part] = found.transpose(1, 3, 2, 4, 0)

    def run(self, wanted: Mask, goal: float, feedback: Feedback) -> tuple[Array, Array]:
        """The variances, laid out as `CellTable.sums`, and each coarse cell's relative error.

        Both are 0 in the blocks that have no `wanted` coarse cell.
        """
        (height, width), (down, across) = self._table.cells.shape, self._counts
        variances, errors = np.zeros((height, width, down, across)), np.zeros((height, width))
        every = itertools.product(pieces(height, _BLOCK), pieces(width, _BLOCK))
        blocks = [block for block in every if wanted[block].any()]

        @lru_cache(_PATTERNS)
        def of_pattern(*offsets: bytes) -> tuple[Array, Array]:
            targets, keys = (np.frombuffer(own, np.intp) for own in offsets)
            return self._kriged(targets, keys, whitener_of(self._table, keys, self._noise))

        def converged(block: Window) -> tuple[Array, Array]:
            rows, columns = (np.arange(part.start, part.stop, dtype=np.intp) for part in block)
            targets, keys = (
                (rows[:, None] * self._table.lags[1] + columns).ravel(),
                self._table.keys,
            )
            for margin in _MARGINS:
                near = self._near(block, margin)
                if len(keys) <= _ALL_CELLS or len(keys) <= min(2 * len(near), _MOST_NEIGHBOURS):
                    return self._kriged(targets, keys, self._whole)[0], np.zeros(len(targets))
                offsets = (np.asarray(own - targets[0], np.intp) for own in (targets, keys[near]))
                variance, weights = of_pattern(*(own.tobytes() for own in offsets))
                error = self._errors(block, variance, product(weights.T, self._means[near]))
                if error.max() <= goal or 2 * len(near) > _MOST_NEIGHBOURS:
                    break
            return variance, error

        began, has_warned = time.monotonic(), False
        for done, (variance, error) in enumerate(thread_map(converged, blocks, feedback)):
            feedback.progress(done / len(blocks))
            block, spent = blocks[done], time.monotonic() - began
            if not has_warned and spent > max(_PATIENCE, _SLOW * done / len(blocks)):
                has_warned = True
                feedback.warn(
                    "The variance may take minutes, as it does in wide gaps under a smooth model. "
                    "To save time, leave the gaps out with MASK or EXTENT, raise "
                    "VARIANCE_TOLERANCE, set MODEL to exponential, or skip VARIANCE."
                )
            variances[block] = variance.reshape(variances[block].shape)
            errors[block] = error.reshape(errors[block].shape)
        return variances.transpose(0, 2, 1, 3)[None], errors

    def _errors(self, block: Window, variance: Array, estimates: Array) -> Array:
        """For each coarse cell, the largest share by which a corner's variance is too high."""
        misses = estimates - self._estimates[block].reshape(estimates.shape)
        excess = np.square(misses).mean(axis=1).reshape(len(variance), -1)
        floor = 1e3 * LEAST_VARIANCE * self._sill
        return (excess / np.maximum(variance[:, self._corners], floor)).max(axis=1)

    def _near(self, block: Window, margin: int) -> Indices:
        """The known cells within `margin` squares of the block, at each level that is needed."""
        numbers = np.unique(np.concatenate([*self._windows(block, margin)]))
        return numbers[numbers >= 0]

    def _windows(self, block: Window, margin: int) -> Iterator[Indices]:
        for level, numbers in enumerate(self._levels):
            spans = [((s.start >> level) - margin, ((s.stop - 1) >> level) + margin) for s in block]
            window = numbers[tuple(slice(max(low, 0), high + 1) for low, high in spans)]
            yield window.ravel()
            size = np.prod([high - low + 1 for low, high in spans])
            if window.size == numbers.size or np.count_nonzero(window >= 0) >= _SCREENING * size:
                return

    @cached_property
    def _whole(self) -> Array:
        return whitener_of(self._table, self._table.keys, self._noise)

    def _kriged(self, targets: Indices, keys: Indices, whitener: Array) -> tuple[Array, Array]:
        """The variances, and the kriging weights for the corners: a column for each."""
        phases = self._between.shape[1]
        variance, corners = np.empty((len(targets), phases)), np.empty((len(keys), len(targets), 4))
        for part in pieces(len(targets), _CHUNK // (len(keys) * phases)):
            between = self._between.take(self._table.zero + targets[part] - keys[:, None], axis=0)
            scores = product(whitener, between.reshape(len(keys), -1)).reshape(between.shape)
            variance[part] = self._sill - np.einsum("ijk,ijk->jk", scores, scores)
            corners[:, part] = scores[..., self._corners]
        return variance, product(whitener.T, corners.reshape(len(keys), -1))


def whitener_of(table: CellTable, keys: Indices, noise: float) -> Array:
    """L^-1, where L L' is the covariance matrix of the means of the cells with these keys."""
    matrix = table.between(keys[:, None], keys)
    matrix[np.diag_indices(len(keys))] += noise
    return Cholesky(matrix).whitener()
