"""Convolution with a stationary kernel on a lattice, by circulant embedding and FFT."""

from __future__ import annotations

import math
from typing import Callable

import numpy as np
from scipy import fft

from .._arrays import Array, Indices, pieces
from .._feedback import Feedback
from .._threads import thread_count, thread_map
from ..tensor import TensorTrain, cross
from ._spline import spline_spectrum

Kernel = Callable[[Array], Array]

# Beyond this rank a cross approximation costs more than evaluating the kernel everywhere.
_MAX_RANK = 64


class Convolution:
    """Convolves lattice weights with `kernel`, a function of squared distance.

    `metric` maps an offset in nodes to one whose length is that distance. `sizes`, the shape of
    the embedding, is in array order. With a `tolerance`, on the root sum of squared errors, the
    kernel is built as a tensor train from a few fibres and transformed core by core; `ranks` is
    None if it was evaluated in full instead.
    """

    def __init__(
        self,
        kernel: Kernel,
        metric: Array,
        sizes: tuple[int, ...],
        order: int,
        tolerance: float | None = None,
        feedback: Feedback | None = None,
    ) -> None:
        self._sizes, self._kernel, self._metric = sizes, kernel, metric[:, ::-1]
        self._offsets = [np.fft.fftfreq(size, 1 / size) for size in sizes]
        # Undo the blur of the splines, once for spreading and once for interpolating.
        sharpen = [spline_spectrum(size, order) ** -2.0 for size in sizes]
        sharpen[-1] = sharpen[-1][: sizes[-1] // 2 + 1]
        train = None if tolerance is None else self._cross(tolerance, feedback)
        self.ranks = None if train is None else tuple(train.ranks)
        if train is None:
            self._spectrum = np.ascontiguousarray(fft.rfftn(self._evaluate(feedback)).real)
            for factor in np.ix_(*sharpen):
                self._spectrum *= factor
        else:
            cores = [c[:, : len(s)] * s[:, None] for c, s in zip(train.fft().cores, sharpen)]
            self._spectrum = TensorTrain(cores).real().full()
        del self._kernel

    def __call__(self, weights: Array, feedback: Feedback | None = None) -> Array:
        """The convolved lattice. Axis by axis, so as to skip the rows that are only padding."""
        check = (feedback or Feedback()).check
        workers = thread_count() if self._spectrum.size > 50_000 else 1
        inner = range(weights.ndim - 1)
        spectrum = fft.rfft(weights, self._sizes[-1], workers=workers)
        for axis in reversed(inner):
            check()
            spectrum = fft.fft(spectrum, self._sizes[axis], axis, overwrite_x=True, workers=workers)
        spectrum *= self._spectrum
        for axis in inner:
            check()
            spectrum = fft.ifft(spectrum, axis=axis, overwrite_x=True, workers=workers)
            spectrum = spectrum[(slice(None),) * axis + (slice(weights.shape[axis]),)]
        result = fft.irfft(spectrum, self._sizes[-1], workers=workers)
        return np.ascontiguousarray(result[..., : weights.shape[-1]])

    def _at(self, offsets: list[Array]) -> Array:
        rows = (sum(m * o for m, o in zip(row, offsets) if m) for row in self._metric)
        return self._kernel(np.asarray(sum(np.square(row) for row in rows)))

    def _evaluate(self, feedback: Feedback | None) -> Array:
        column = np.empty(self._sizes)

        def fill(rows: slice) -> None:
            column[rows] = self._at(list(np.ix_(self._offsets[0][rows], *self._offsets[1:])))

        rows = pieces(self._sizes[0], 2**16 // math.prod(self._sizes[1:]))
        list(thread_map(fill, rows, feedback))
        return column

    def _cross(self, tolerance: float, feedback: Feedback | None) -> TensorTrain | None:
        # Without rotation the kernel is even along each axis, and one orthant says it all.
        even = np.count_nonzero(self._metric) == len(self._metric)
        offsets = [np.arange(len(o) // 2 + 1.0) if even else o for o in self._offsets]

        def entries(indices: Indices) -> Array:
            return self._at([o[column] for o, column in zip(offsets, indices.T)])

        peak = np.zeros((1, len(offsets)), dtype=int)
        lines = [
            self._at([o if o is axis else o[:1] for o in self._offsets]) for axis in self._offsets
        ]
        top = float(np.abs(lines[0]).max()) or 1.0
        norm = top * math.prod(max(1.0, float(np.linalg.norm(line)) / top) for line in lines)
        found = cross(
            entries,
            [len(o) for o in offsets],
            tolerance=min(max(tolerance / norm, 1e-14), 1e-4),
            max_rank=_MAX_RANK,
            start=peak,
            feedback=(feedback or Feedback()).quiet(),
        )
        if not found.converged:
            return None
        mirror = [np.abs(o).astype(int) if even else slice(None) for o in self._offsets]
        return TensorTrain([core[:, index] for core, index in zip(found.train.cores, mirror)])


def embedding(counts: Array, support: Array, padding: int) -> tuple[int, ...]:
    """The shape of a circulant on which no two nodes within `support` nodes wrap around.

    `padding` keeps the seam away from them, since undoing the splines' blur spreads its kink.
    """
    sizes = counts + np.minimum(counts, np.ceil(support)) + 2 * padding
    return tuple(fft.next_fast_len(int(size), real=True) for size in sizes[::-1])
