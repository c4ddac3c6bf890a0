"""The Tucker format: a small core, and a basis for each axis."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ..._arrays import Array, Indices, as_finite, pieces
from ..._errors import KrigingError
from ...linalg import product
from .._checks import as_indices, check_accuracy, check_same_shape
from .._factor import kept_rank, thin_qr, thin_svd
from ._axes import along_axes, as_matrices, check_expandable, left_singular, unfolding
from ._canonical import Canonical


class Tucker:
    """The tensor that results from multiplying each axis of `core` by its factor.

    `+`, `-` and multiplication by a number are exact. Sums add ranks, so `round` afterwards.
    """

    __array_ufunc__ = None  # A numpy scalar on the left must defer to our operators.

    def __init__(self, core: Array, factors: Iterable[Array]) -> None:
        self.core = as_finite(core, "core's entries")
        self.factors = as_matrices(factors, "factors")
        if self.core.shape != tuple(factor.shape[1] for factor in self.factors):
            raise KrigingError(
                f"A core of shape {self.core.shape} needs factors with those numbers of columns."
            )

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of each axis."""
        return tuple(len(factor) for factor in self.factors)

    @property
    def ranks(self) -> tuple[int, ...]:
        """The shape of the core."""
        return self.core.shape

    def full(self) -> Array:
        """Every entry, as an array."""
        check_expandable(self.shape)
        return along_axes(self.core, self.factors)

    def at(self, indices: Indices) -> Array:
        """The entries at the rows of an (m, d) array of indices."""
        indices = as_indices(indices, self.shape)
        values = np.empty(len(indices))
        for part in pieces(len(indices), (1 << 22) // self.core.size):
            first, *others = (f[column] for f, column in zip(self.factors, indices[part].T))
            rest = product(first, unfolding(self.core, 0))
            for rows in others:
                rest = np.einsum("mr,mrs->ms", rows, rest.reshape(*rows.shape, -1))
            values[part] = rest[:, 0]
        return values

    def norm(self) -> float:
        """The Frobenius norm."""
        return float(np.linalg.norm(orthonormal(self).core))

    def dot(self, other: Tucker) -> float:
        """The sum of the products of the two tensors' entries."""
        check_same_shape(self.shape, other.shape)
        overlaps = [product(a.T, b) for a, b in zip(self.factors, other.factors)]
        return float(np.vdot(self.core, along_axes(other.core, overlaps)))

    def round(self, tolerance: float, ranks: int | Sequence[int] | None = None) -> Tucker:
        """Lower the ranks, to a relative Frobenius error unless the limit `ranks` binds."""
        tensor = orthonormal(self)
        return nested(truncated(tensor.core, tolerance, ranks), tensor.factors)

    def to_canonical(self, tolerance: float = 1e-14) -> Canonical:
        """The canonical form, to a relative Frobenius error, from the SVDs of the core's slices."""
        check_accuracy(tolerance, None)
        tensor = orthonormal(self)
        if tensor.core.ndim == 1:
            return Canonical(tensor.core, tensor.factors)
        *leading, rows, columns = tensor.ranks
        triples = map(thin_svd, tensor.core.reshape(-1, rows, columns))
        left, values, right = map(np.stack, zip(*triples))
        order = np.argsort(-values, axis=None)
        threshold = tolerance * float(np.linalg.norm(values))
        kept = order[: kept_rank(values.ravel()[order], threshold)]
        slab, term = np.unravel_index(kept, values.shape)
        positions = np.unravel_index(slab, leading) if leading else ()
        factors = [factor[:, position] for factor, position in zip(tensor.factors, positions)]
        factors.append(product(tensor.factors[-2], left[slab, :, term].T))
        factors.append(product(tensor.factors[-1], right[slab, term].T))
        return Canonical(values[slab, term], factors)

    def __add__(self, other: Tucker) -> Tucker:
        check_same_shape(self.shape, other.shape)
        core = np.pad(self.core, [(0, rank) for rank in other.ranks])
        core[tuple(slice(rank, None) for rank in self.ranks)] = other.core
        return Tucker(core, map(np.hstack, zip(self.factors, other.factors)))

    def __mul__(self, number: float) -> Tucker:
        return Tucker(self.core * float(number), self.factors)

    __rmul__ = __mul__

    def __sub__(self, other: Tucker) -> Tucker:
        return self + other * -1.0


def orthonormal(tensor: Tucker) -> Tucker:
    """The same tensor with orthonormal factors."""
    bases, triangles = zip(*map(thin_qr, tensor.factors))
    return Tucker(along_axes(tensor.core, triangles), bases)


def nested(small: Tucker, bases: Sequence[Array]) -> Tucker:
    """The tensor whose coefficients in `bases` are `small`."""
    return Tucker(small.core, map(product, bases, small.factors))


def truncated(array: Array, tolerance: float, ranks: int | Sequence[int] | None) -> Tucker:
    """The higher-order SVD, each axis taken from what the earlier ones have left."""
    check_accuracy(tolerance, None)
    threshold = tolerance * float(np.linalg.norm(array)) / math.sqrt(array.ndim)
    factors = []
    for axis, limit in enumerate(rank_limits(ranks, array.shape)):
        vectors, values = left_singular(unfolding(array, axis))
        factors.append(vectors[:, : kept_rank(values, threshold, limit)])
        array = along_axes(array, [*[None] * axis, factors[-1].T])
    return Tucker(array, factors)


def rank_limits(ranks: int | Sequence[int] | None, shape: Sequence[int]) -> list[int]:
    """The highest rank allowed on each axis."""
    limits = np.asarray(shape if ranks is None else ranks)
    if limits.shape not in ((), (len(shape),)) or limits.dtype.kind not in "iu" or limits.min() < 1:
        raise KrigingError(
            f"Give one whole rank above 0, or one for each of the {len(shape)} axes, not {ranks}."
        )
    return list(map(int, np.minimum(limits, shape)))
