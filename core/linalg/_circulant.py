"""Stationary kernels on a lattice, embedded in a torus where the FFT diagonalises them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Callable

import numpy as np
from scipy import fft

from .._arrays import Array, pieces
from .._feedback import Feedback
from .._threads import thread_count, thread_map

_THREADED = 50_000  # nodes, below which starting threads costs more than the transform
_CACHED = 2**17  # waves in a slab


class Circulant:
    """A matrix on a torus of `sizes` nodes, by its `spectrum` as `rfftn` lays it out."""

    def __init__(self, spectrum: Array, sizes: Sequence[int]) -> None:
        self.spectrum, self.sizes = spectrum, tuple(sizes)

    @classmethod
    def of(cls, column: Array, even: bool = True) -> Circulant:
        """The matrix with this first column. An `even` one has a real spectrum."""
        spectrum = fft.rfftn(column, workers=_workers(column))
        return cls(np.ascontiguousarray(spectrum.real) if even else spectrum, column.shape)

    def __call__(
        self, weights: Array, shape: Sequence[int] | None = None, feedback: Feedback | None = None
    ) -> Array:
        """Convolve the last axes of the weights, and keep a corner of `shape`, by default theirs.

        Axis by axis, so as to skip the rows that are only padding.
        """
        workers, count = _workers(weights, self.spectrum), len(self.sizes)
        shape = weights.shape[-count:] if shape is None else shape
        if weights.ndim == count > 1 and self.spectrum.size > _CACHED * 8:
            return self._in_slabs(weights, shape, feedback)
        waves = fft.rfft(weights, self.sizes[-1], workers=workers)
        for axis in range(-2, -count - 1, -1):
            (feedback or Feedback()).check()
            waves = fft.fft(waves, self.sizes[axis], axis, overwrite_x=True, workers=workers)
        waves *= self.spectrum
        return self.extract(waves, shape, feedback)

    def _in_slabs(self, weights: Array, shape: Sequence[int], feedback: Feedback | None) -> Array:
        """The same product, twice as fast on a large torus, which is never held whole."""
        *sizes, last = self.sizes
        kind, half = np.result_type(weights, np.complex64), last // 2 + 1
        own, corner = (tuple(map(slice, counts[:-1])) for counts in (weights.shape, shape))
        waves = np.empty((*np.maximum(weights.shape[:-1], shape[:-1]), half), kind)
        result = np.empty(shape, waves.real.dtype)

        def forth(rows: slice) -> None:
            waves[own][rows] = fft.rfft(weights[rows], last)

        def multiply(columns: slice) -> None:
            slab = waves[own][..., columns]
            for axis in reversed(range(len(sizes))):
                slab = fft.fft(slab, sizes[axis], axis, overwrite_x=True)
            slab *= self.spectrum[..., columns]
            waves[corner][..., columns] = _inverse(slab, shape, 1, Feedback())

        def back(rows: slice) -> None:
            result[rows] = fft.irfft(waves[corner][rows], last)[..., : shape[-1]]

        thick = _CACHED // waves[0].size
        list(thread_map(forth, pieces(len(weights), thick), feedback))
        list(thread_map(multiply, pieces(half, max(_CACHED // math.prod(sizes), 8)), feedback))
        list(thread_map(back, pieces(len(result), thick), feedback))
        return result

    def extract(
        self, waves: Array, shape: Sequence[int], feedback: Feedback | None = None
    ) -> Array:
        """A corner of the inverse transform of `waves`, which are overwritten."""
        workers = _workers(waves)
        waves = _inverse(waves, shape, workers, feedback or Feedback())
        return fft.irfft(waves, self.sizes[-1], workers=workers)[..., : shape[-1]]


def _inverse(waves: Array, shape: Sequence[int], workers: int, feedback: Feedback) -> Array:
    """A corner of the inverse transform along all the axes of `shape` but the last."""
    for axis in range(-len(shape), -1):
        feedback.check()
        waves = fft.ifft(waves, axis=axis, overwrite_x=True, workers=workers)
        waves = waves[(..., slice(shape[axis])) + (slice(None),) * (-axis - 1)]
    return waves


def _workers(*arrays: Array) -> int:
    return thread_count() if max(array.size for array in arrays) > _THREADED else 1


def fast_sizes(least: Iterable[float]) -> tuple[int, ...]:
    """The smallest torus with at least these sizes that transforms quickly."""
    return tuple(fft.next_fast_len(math.ceil(size), real=True) for size in least)


def wrapped_lags(size: int) -> Array:
    """The offset of each node from the first, the shorter way round."""
    return np.fft.fftfreq(size, 1 / size)


def at_lags(kernel: Callable[[Array], Array], metric: Array, lags: Sequence[Array]) -> Array:
    """A function of squared distance, at lags along each axis that broadcast together.

    `metric` has a column for each axis, and maps lags to an offset whose length is the distance.
    """
    rows = (sum(m * lag for m, lag in zip(row, lags) if m) for row in metric)
    return kernel(np.asarray(sum(np.square(row) for row in rows), dtype=float))


def tabulate(
    kernel: Callable[[Array], Array],
    metric: Array,
    lags: Sequence[Array],
    feedback: Feedback | None = None,
) -> Array:
    """`at_lags` for every combination of the lags along each axis."""
    table = np.empty(tuple(map(len, lags)))

    def fill(rows: slice) -> None:
        table[rows] = at_lags(kernel, metric, np.ix_(lags[0][rows], *lags[1:]))

    parts = pieces(len(table), 2**16 // table[0].size)
    list(thread_map(fill, parts, feedback) if len(parts) > 1 else map(fill, parts))
    return table
