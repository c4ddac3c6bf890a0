"""The covariance of a coarse cell's mean with the fine cells around it, at every lag.

It is the point covariance convolved with the cell. A fine cell's *phase* is its row and column
within its coarse cell. For one phase the lags form a coarse lattice, so sums are small FFTs.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft

from .._arrays import Array, Indices, pieces
from .._feedback import Feedback
from .._threads import thread_map
from ..covariance import Model
from ..linalg import (
    LEAST_VARIANCE,
    Circulant,
    Lookup,
    VecchiaFactor,
    at_lags,
    fast_sizes,
    vecchia_factor,
)
from ._areas import NestedCells

_CHUNK = 2**16  # values that fit in a processor's cache
_NEIGHBOURS = 20  # in the approximate inverse

Phases = Sequence[Indices]  # some rows and some columns of a coarse cell


class CellTable:
    """Lags run from 1 - n to n - 1 coarse cells along an axis of n, and count from the first."""

    def __init__(self, cells: NestedCells, model: Model, feedback: Feedback) -> None:
        self.cells, self.lags = cells, tuple(2 * count - 1 for count in cells.shape)
        self.every_phase = [np.arange(factor) for factor in cells.factors]
        self._half = self._tabulate(model, feedback)
        self.among = np.zeros(self.lags)  # of two means, by their lag
        for row in range(cells.factors[0]):
            self.among += self._slab(row).mean(axis=2) / cells.factors[0]
        # The flat number of the lag between two cells is `zero` plus the difference of their keys.
        self.zero, self.strides = self.among.size // 2, np.array([self.lags[1], 1])
        self.keys, self._model = cells.cells @ self.strides, model
        column = np.pad(self.among, [(0, fast_sizes([n])[0] - n) for n in self.lags])
        self._circulant = Circulant.of(np.roll(column, np.subtract(1, cells.shape), (0, 1)))

    def between(self, a: Indices, b: Indices) -> Array:
        """The covariances of the means of the cells with these keys, which broadcast together."""
        return self.among.take(self.zero + a - b)

    def multiply(self, weights: Array) -> Array:
        """The known means' covariance matrix times a vector (Fritz et al., 2007, eq. 19)."""
        known, spread = tuple(self.cells.cells.T), np.zeros(self.cells.shape)
        spread[known] = weights
        return self._circulant(spread)[known]

    def approximate_inverse(self, nugget: float, feedback: Feedback) -> VecchiaFactor:
        """Of that matrix with a nugget."""
        noise = np.full(len(self.keys), nugget + 1e-3 * LEAST_VARIANCE * self._model.partial_sill)
        places, keys = self._model.isotropic(self.cells.centres), self.keys[:, None]
        return vecchia_factor(
            keys, lambda a, b: self.between(a[0], b[0]), noise, _NEIGHBOURS, feedback, places
        )

    def _tabulate(self, model: Model, feedback: Feedback) -> Array:
        """The upper half of the table, which is the same when turned about its centre."""
        (down, across), metric = self.cells.factors, model.isotropic(self.cells.steps).T
        ys, xs = (np.arange(1.0 - n, n) for n in self.cells.fine.shape)
        ys = ys[: (self.lags[0] * down + 1) // 2 + down - 1]
        table = np.empty((len(ys), self.lags[1] * across))

        def kernel(squared: Array) -> Array:
            return model.radial(np.sqrt(squared))

        costly = any(structure.kind.costly for structure in model.structures)
        longest = np.square(np.abs(metric) @ self.cells.fine.shape).sum()
        quick = Lookup(kernel, 2 * longest, degree=4, bits=6, doublings=60) if costly else kernel

        def along_rows(rows: slice) -> None:
            table[rows] = _running_means(at_lags(quick, metric, np.ix_(ys[rows], xs)).T, across).T

        def along_columns(part: slice) -> None:
            table[: len(ys) - down + 1, part] = _running_means(table[:, part], down)

        list(thread_map(along_rows, pieces(len(ys), _CHUNK // len(xs)), feedback))
        feedback.progress(0.7)
        list(thread_map(along_columns, pieces(table.shape[1], 64), feedback))
        return table[: len(ys) - down + 1]

    def _slab(self, phase: int, lags: slice = slice(None)) -> Array:
        """For one row of phases: (row lags, column lags, column phases)."""
        down = self.cells.factors[0]
        rows = phase + down * np.arange(self.lags[0])[lags]
        upper, lower = np.split(rows, [np.searchsorted(rows, len(self._half))])
        slab = np.vstack([self._half[upper], self._half[self.lags[0] * down - 1 - lower, ::-1]])
        return slab.reshape(len(rows), self.lags[1], -1)

    def at_phases(self, phases: Phases, lags: Sequence[slice] = (slice(None),) * 2) -> Array:
        """The table as (row lags, column lags, row phases, column phases)."""
        return np.stack([self._slab(row, lags[0])[:, lags[1], phases[1]] for row in phases[0]], 2)

    def to_known(self, row: int, column: int) -> Array:
        """The covariances of one fine cell with all the known means."""
        (cell_row, cell_column), (down, across) = np.divmod((row, column), self.cells.factors)
        lags = self.zero + ((cell_row, cell_column) - self.cells.cells) @ self.strides
        return self._slab(down)[:, :, across].take(lags)

    def sums(self, weights: Array, phases: Phases, feedback: Feedback) -> Array:
        """For each column of weights of the known cells, its sums of weights times covariances.

        They are (columns of weights, coarse rows, row phases, coarse columns, column phases).
        """
        (height, width), sizes = self.cells.shape, fast_sizes(self.lags)
        spread = np.zeros((weights.shape[1], height, width))
        spread[:, self.cells.cells[:, 0], self.cells.cells[:, 1]] = weights.T
        waves = fft.rfft2(spread, sizes)
        found = np.empty((len(waves), height, len(phases[0]), width, len(phases[1])))

        def convolve(row: int) -> None:
            slab = self._slab(phases[0][row])
            for column, phase in enumerate(phases[1]):
                spectrum = fft.rfft2(slab[:, :, phase], sizes)
                rows = fft.ifft(waves * spectrum, axis=1)[:, height - 1 : self.lags[0]]
                found[:, :, row, :, column] = fft.irfft(rows, sizes[1])[
                    ..., width - 1 : self.lags[1]
                ]

        results: Iterator[None] = thread_map(convolve, range(len(phases[0])), feedback)
        for done, _ in enumerate(results):
            feedback.progress(done / len(phases[0]))
        return found


def _running_means(values: Array, count: int) -> Array:
    """The means of every `count` successive rows."""
    totals = np.cumsum(values, axis=0)
    means = totals[count - 1 :].copy(order="K")
    means[1:] -= totals[:-count]
    means /= count
    return means
