"""The mean and standard deviation of a function of a normal variable, from a table."""

from __future__ import annotations

from typing import Callable

import numpy as np
from scipy import fft

from .._arrays import Array, pieces

_NODES = 16384  # over the padded axis of means
_LEVELS = 128  # standard deviations, spaced as squares: small ones need the finer steps
_PADDING = 4  # the padded axis over the tabulated one, so that the FFT's wrap is 6 sd away
_CHUNK = 16384  # keeps the temporaries in the cache


def table_axis(span: float) -> Array:
    """The means at which a table of this span is exact."""
    return np.linspace(-span, span, _NODES // _PADDING + 1)


class MomentTable:
    """Moments of `function(Y)` for normal Y with |mean| < `span` and sd < `span` / 2.

    The rare cases beyond that are integrated one by one.
    """

    def __init__(self, function: Callable[[Array], Array], span: float) -> None:
        self._function, self._span = function, span
        self._step = 2 * span * _PADDING / _NODES
        heights = function(self._step * (np.arange(_NODES) - _NODES // 2))
        self._centre = heights[_NODES // 2]  # taken out, or the squares would lose a small spread
        heights = heights - self._centre
        sds = span / 2 * np.linspace(0, 1, _LEVELS + 1) ** 2
        # The lattice's own heat kernel: positive, and of the right variance however narrow.
        decay = 1 - np.cos(2 * np.pi * fft.rfftfreq(_NODES))
        blur = np.exp(-np.outer((sds / self._step) ** 2, decay))
        half = _NODES // _PADDING // 2
        kept = slice(_NODES // 2 - half, _NODES // 2 + half + 1)
        first, second = (fft.irfft(fft.rfft(heights**p) * blur)[:, kept] for p in (1, 2))
        spread = np.sqrt(np.maximum(second - first**2, 0))
        spread[0] = 0.0
        self._width = first.shape[1]
        self._tables = first.ravel(), spread.ravel()

    def __call__(self, mean: Array, variance: Array, count: int = 2) -> list[Array]:
        """The mean and, if `count` is 2, the standard deviation. NaN stays NaN."""
        shape = np.shape(mean)
        mean, variance = np.ravel(mean), np.ravel(variance)
        results = np.empty((count, len(mean)))
        for part in pieces(len(mean), _CHUNK):
            self._interpolate(mean[part], variance[part], results[:, part])
        beyond = np.flatnonzero((np.abs(mean) >= self._span) | (4 * variance >= self._span**2))
        for part in pieces(len(beyond), 256):
            rows = beyond[part]
            results[:, rows] = self._integrate(mean[rows], variance[rows])[:count]
        results[0] += self._centre
        return [result.reshape(shape) for result in results]

    def _interpolate(self, mean: Array, variance: Array, results: Array) -> None:
        across = (mean.astype(float) + self._span) / self._step
        sd = np.sqrt(variance * (2 * _LEVELS**2 / self._span) ** 2)
        column, row = np.floor(across), np.floor(np.sqrt(sd))
        across -= column
        up = (sd - row * row) / (2 * row + 1)
        with np.errstate(invalid="ignore"):
            index = (row * self._width + column).astype(np.intp)
        for table, result in zip(self._tables, results):
            rows = []
            for start in (0, self._width):
                left = table[start:].take(index, mode="clip")
                rows.append(left + across * (table[start + 1 :].take(index, mode="clip") - left))
            result[:] = rows[0] + up * (rows[1] - rows[0])

    def _integrate(self, mean: Array, variance: Array) -> Array:
        nodes = np.linspace(-6, 6, 481)
        weights = np.exp(-(nodes**2) / 2)
        weights /= weights.sum()
        heights = self._function(mean[:, None] + np.sqrt(variance)[:, None] * nodes)
        first = heights @ weights
        return np.stack([first - self._centre, np.sqrt((heights - first[:, None]) ** 2 @ weights)])
