"""Convolution with a stationary kernel on a lattice, by circulant embedding and FFT."""

from __future__ import annotations

import math
from typing import Callable

import numpy as np

from .._arrays import Array, Indices
from .._feedback import Feedback
from ..linalg import Circulant, at_lags, fast_sizes, tabulate, wrapped_lags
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
        precision: type = float,
    ) -> None:
        self._kernel, self._metric = kernel, metric[:, ::-1]
        self._offsets = [wrapped_lags(size) for size in sizes]
        # Undo the blur of the splines, once for spreading and once for interpolating.
        sharpen = [spline_spectrum(size, order) ** -2.0 for size in sizes]
        sharpen[-1] = sharpen[-1][: sizes[-1] // 2 + 1]
        train = None if tolerance is None else self._cross(tolerance, feedback)
        self.ranks = None if train is None else tuple(train.ranks)
        if train is None:
            self._matrix = Circulant.of(tabulate(kernel, self._metric, self._offsets, feedback))
            for factor in np.ix_(*sharpen):
                self._matrix.spectrum *= factor
        else:
            cores = [c[:, : len(s)] * s[:, None] for c, s in zip(train.fft().cores, sharpen)]
            self._matrix = Circulant(TensorTrain(cores).real().full(), sizes)
        self._matrix.spectrum = self._matrix.spectrum.astype(precision, copy=False)
        del self._kernel

    def __call__(self, weights: Array, feedback: Feedback | None = None) -> Array:
        """The convolved lattice. One more axis, the last, may hold several sets of weights."""
        if weights.ndim == len(self._offsets):
            return np.ascontiguousarray(self._matrix(weights, None, feedback))
        sets = np.ascontiguousarray(np.moveaxis(weights, -1, 0))
        return np.stack([self._matrix(one, None, feedback) for one in sets], axis=-1)

    def _at(self, offsets: list[Array]) -> Array:
        return at_lags(self._kernel, self._metric, offsets)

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
    return fast_sizes(sizes[::-1])
