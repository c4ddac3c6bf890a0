"""Product noise convolved with the root of a covariance (Dolgov, Litvinenko and Liu 2019, 5.2)."""

from __future__ import annotations

import numpy as np
from scipy import fft

from .._arrays import Array, Indices
from .._feedback import Feedback
from .._grid import Grid
from ..covariance import Model
from ..tensor import FactoredTrain, check_entries, cross_map
from ._lags import lag_table, reach

_LEAST_PERIOD = 256


class RootField:
    """The root is found on a period of a few ranges, however long the grid's axes are."""

    def __init__(
        self, model: Model, grid: Grid, tolerance: float, max_rank: int, feedback: Feedback
    ) -> None:
        self._shape, steps = grid.shape, grid.step[::-1]
        cells = np.ceil(reach(model, len(steps), tolerance / 100) / np.abs(steps))
        check_entries(1000 * cells.max(), "The embedding", "use larger cells or a shorter range")
        periods = [_period(int(span), size) for span, size in zip(cells, self._shape)]
        lags = [step * _signed(period) for step, period in zip(steps, periods)]
        # The square root amplifies errors in the smallest eigenvalues.
        column = lag_table(model, lags, tolerance**2 / 100, feedback).values[:]
        root = cross_map(
            lambda eigenvalues: np.sqrt(np.maximum(eigenvalues, 0.0)),
            [column.fft().real().round(1e-14)],
            tolerance=tolerance / 3,
            max_rank=max_rank,
            start=np.zeros((1, len(steps)), dtype=int),
            feedback=feedback,
        )
        kernel = root.train.ifft().real().round(tolerance / 20, max_rank)
        self._kernel = FactoredTrain.from_train(kernel, tolerance / 20)
        self.ranks = kernel.ranks
        # A period that spans the grid is the paper's circulant. A shorter root is padded.
        self._lengths = [
            period if period >= size + span else fft.next_fast_len(size + period, real=True)
            for period, size, span in zip(periods, self._shape, cells)
        ]

    def _filters(self, axis: int, length: int) -> Array:
        factor = self._kernel.factors[axis]
        padded = np.zeros((factor.shape[1], length))
        padded[:, _signed(len(factor))] = factor.T
        return padded

    def covariance(self, lags: Indices) -> Array:
        """What the fields' covariance really is, at rows of lags in cells."""
        correlations = []
        for lag in lags:
            overlaps = [self._overlap(axis, int(shift)) for axis, shift in enumerate(lag)]
            correlations.append(
                self._kernel.train.dot(FactoredTrain(self._kernel.train, overlaps)[:])
            )
        return np.array(correlations)

    def _overlap(self, axis: int, shift: int) -> Array:
        factor = self._kernel.factors[axis]
        length = min(self._lengths[axis], 2 * len(factor))
        filters = self._filters(axis, length)
        apart = length < self._lengths[axis] and abs(shift) >= len(factor)
        overlap: Array = filters @ np.roll(filters, shift, axis=1).T * (not apart)
        return overlap

    def term(self, rng: np.random.Generator, feedback: Feedback) -> FactoredTrain:
        factors = []
        for axis, (size, length) in enumerate(zip(self._shape, self._lengths)):
            noise = fft.rfft(rng.standard_normal(length))
            filters = self._filters(axis, length)
            for row in filters:
                feedback.check()
                row[:] = fft.irfft(fft.rfft(row) * noise, length)
            factors.append(filters[:, :size].T)
        return FactoredTrain(self._kernel.train, factors)


def _period(span: int, size: int) -> int:
    """An odd period, so that every lag has its opposite and the spectrum is real."""
    return max(2 * span, min(size + span, max(4 * span, _LEAST_PERIOD))) | 1


def _signed(period: int) -> Indices:
    lags: Indices = (np.arange(period) + period // 2) % period - period // 2
    return lags
