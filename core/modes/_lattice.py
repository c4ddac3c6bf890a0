"""A model's covariance between the cells of a grid, seen on a coarser lattice."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._arrays import Array, Mask, pieces
from .._feedback import Feedback
from .._sparse import Sparse, csr
from .._threads import thread_map
from ..covariance import Model
from ..linalg import Circulant, fast_sizes, tabulate
from ..tensor.tucker import along_axes

_NEAR_LAGS = 4
_MOST_NEAR_SAMPLES = 1_000_000
_MOST_PARTS = 32
_SEAM = 1e-3


def node_counts(shape: Sequence[int], strides: Sequence[int]) -> tuple[int, ...]:
    """Nodes lie on every `stride`-th cell, from one stride before the first to past the last."""
    return tuple(n if s == 1 else -(-(n - 1) // s) + 3 for n, s in zip(shape, strides))


def positions(cells: Array, stride: int) -> Array:
    """Cell indices in units of nodes."""
    return cells / stride + (stride > 1)


def stencils(places: Array, count: int, width: int) -> tuple[Array, Array]:
    """The nodes and weights of Lagrange interpolation from `width` of `count` nodes."""
    width = min(width, count)
    first = np.clip(np.floor(places).astype(np.intp) - (width - 1) // 2, 0, count - width)
    weights = np.ones((len(places), width))
    for node in range(width):
        for other in set(range(width)) - {node}:
            weights[:, node] *= (places - first - other) / (node - other)
    return first[:, None] + np.arange(width), weights


def interpolation(places: Array, count: int, width: int = 4) -> Sparse:
    nodes, weights = stencils(places, count, width)
    starts = np.arange(len(places) + 1) * nodes.shape[1]
    return csr((weights.ravel(), nodes.ravel(), starts), (len(places), count))


def resampled(array: Array, matrices: Sequence[Sparse]) -> Array:
    """Multiply each leading axis by a sparse matrix."""
    for axis, matrix in enumerate(matrices):
        moved = np.moveaxis(array, axis, 0)
        flat = matrix @ moved.reshape(len(moved), -1)
        array = np.moveaxis(flat.reshape(-1, *moved.shape[1:]), 0, axis)
    return array


def cell_shares(
    shape: Sequence[int],
    strides: Sequence[int],
    mask: Mask | None,
    feedback: Feedback,
    width: int = 2,
) -> Array:
    """The share of the kept cells that each node stands for.

    A cell splits between `width` nodes an axis. More than 2 sum better, but can be negative.
    """
    counts = node_counts(shape, strides)
    spread = [
        interpolation(positions(np.arange(n), s), count, width)
        for n, s, count in zip(shape, strides, counts)
    ]
    if mask is None:
        sums = [np.asarray(matrix.sum(axis=0)).reshape(-1, 1) for matrix in spread]
        shares = along_axes(np.ones((1,) * len(shape)), sums)
    else:
        shares = np.zeros(counts)
        for part in pieces(len(mask), (1 << 22) // mask[0].size):
            feedback.check()
            shares += resampled(mask[part], [spread[0][part].T, *(m.T for m in spread[1:])])
    return shares / shares.sum()


class NodeMatrix:
    """The symmetric matrix sqrt(W) K sqrt(W), over the nodes whose share W is above zero.

    All sequences are in array order. With strides of 1 it is exactly the cells' covariance matrix
    over their number.
    """

    def __init__(
        self, model: Model, steps: Sequence[float], strides: Sequence[int], shares: Array
    ) -> None:
        self.strides, self.shape = tuple(strides), shares.shape
        self.active = shares > 0
        self.roots = np.sqrt(shares[self.active])
        self._kernel = _kernel(model, steps, strides, self.shape)
        self._circulant = _embedded(self._kernel)

    def matrix(self) -> Array:
        offsets = np.ravel_multi_index(np.nonzero(self.active), self._kernel.shape)
        lags = offsets[:, None] - offsets + self._kernel.size // 2
        return np.asarray(self._kernel.ravel()[lags] * np.outer(self.roots, self.roots))

    def fields(self, vectors: Array, feedback: Feedback) -> Array:
        """K sqrt(W) times each row, on every node."""
        result = np.empty((len(vectors), *self.shape))
        parts = pieces(len(vectors), (1 << 18) // math.prod(self._circulant.sizes))
        for part, fields in zip(
            parts, thread_map(lambda p: self._convolve(vectors[p]), parts, feedback)
        ):
            result[part] = fields
        return result

    def vectors(self, fields: Array) -> Array:
        """sqrt(W) times each field."""
        flat = fields.reshape(len(fields), -1)
        return np.asarray(flat.compress(self.active.ravel(), axis=1) * self.roots)

    def _convolve(self, vectors: Array) -> Array:
        fields = np.zeros((len(vectors), *self.shape))
        fields[:, self.active] = vectors * self.roots
        return self._circulant(fields)


def _covariances(model: Model, offsets: Sequence[Array]) -> Array:
    metric = model.metric(len(offsets))[:, ::-1]
    return tabulate(lambda squared: model.radial(np.sqrt(squared)), metric, offsets)


def _kernel(
    model: Model, steps: Sequence[float], strides: Sequence[int], shape: Sequence[int]
) -> Array:
    """The covariance at every lag between nodes, with lag zero in the middle.

    Near its cusp it is averaged over the cells, with cubic weights, which keep its smooth part.
    """
    lags = [np.arange(1 - n, n) * step * stride for n, step, stride in zip(shape, steps, strides)]
    kernel, near = _covariances(model, lags), _NEAR_LAGS
    while max(strides) > 1:
        reach = [min(near, count - 1) for count in shape]
        window = tuple(slice(count - 1 - lag, count + lag) for count, lag in zip(shape, reach))
        averaged = _averaged(model, steps, strides, reach)
        gaps = np.abs(averaged - kernel[window])
        # A step at the seam, as along a thin rotated ridge, would make eigenvalues negative.
        seams = [gaps.take(0, axis).max() for axis, count in enumerate(shape) if near < count - 1]
        if max(seams, default=0.0) <= _SEAM * averaged.max():
            kernel[window] = averaged
            break
        near *= 2
    return kernel


def _averaged(
    model: Model, steps: Sequence[float], strides: Sequence[int], reach: Sequence[int]
) -> Array:
    """Averages of the covariance around the lags up to `reach`."""
    offsets, averages = [], []
    for near, step, stride in zip(reach, steps, strides):
        budget = int(_MOST_NEAR_SAMPLES ** (1 / len(reach)) / (2 * near + 4))
        parts = max(1, min(stride, budget, _MOST_PARTS))
        fine = np.arange(-(near + 2) * parts, (near + 2) * parts + 1) / parts
        offsets.append(fine * step * stride)
        averages.append(interpolation(fine + near + 4, 2 * near + 9).T.tocsr()[4:-4] / parts)
    return resampled(_covariances(model, offsets), averages)


def _embedded(kernel: Array) -> Circulant:
    """The kernel on a torus, padded only as far as the covariance reaches."""
    felt = np.abs(kernel) > 1e-16 * kernel.max()
    padded, sources, targets = [], [], []
    for axis, size in enumerate(kernel.shape):
        others = tuple(set(range(kernel.ndim)) - {axis})
        reach = size // 2 - int(felt.any(axis=others).argmax())
        padded.append(fast_sizes([size // 2 + 1 + reach])[0])
        sources.append(np.arange(-reach, reach + 1) + size // 2)
        targets.append(np.arange(-reach, reach + 1) % padded[-1])
    circulant = np.zeros(padded)
    circulant[np.ix_(*targets)] = kernel[np.ix_(*sources)]
    return Circulant.of(circulant)
