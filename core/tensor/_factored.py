"""Tensor trains whose long axes are compressed as well."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Array, Indices, pieces
from .._errors import KrigingError
from .._sparse import csr
from ..linalg import product
from ._checks import as_indices, as_selection, check_accuracy, check_entries, check_same_shape
from ._cores import contract, left_orthogonal, mirrored, times_left
from ._factor import split, thin_qr
from ._train import TensorTrain


class FactoredTrain:
    """A small real train with a tall matrix on each axis, known as the extended TT format.

    Core k of the tensor is `factors[k]` (dense or sparse) times core k of `train`. An axis of n
    cells then costs about n r numbers, not n r^2. Indexing gives a window as a `TensorTrain`.
    `+` and `*` are exact and entrywise.
    """

    __array_ufunc__ = None
    __iter__ = None

    def __init__(self, train: TensorTrain, factors: Iterable[Any]) -> None:
        self.train = train
        self.factors = tuple(
            csr(f) if sparse.issparse(f) else np.asarray(f, dtype=float) for f in factors
        )
        if [factor.shape[1:] for factor in self.factors] != [(size,) for size in train.shape]:
            raise KrigingError(f"Pass one matrix for each axis, with {train.shape} columns.")
        self.shape = tuple(int(factor.shape[0]) for factor in self.factors)
        self.ranks = train.ranks
        self.size = math.prod(self.shape)

    @classmethod
    def from_train(cls, train: TensorTrain, tolerance: float = 1e-14) -> FactoredTrain:
        """Compress the axes of a train, to a relative Frobenius error."""
        check_accuracy(tolerance, None)
        cores = mirrored(left_orthogonal(train.cores))
        threshold = tolerance * float(np.linalg.norm(cores[0])) / math.sqrt(len(cores))
        factors = []
        for axis in range(len(cores)):
            before, size, after = cores[axis].shape
            factor, rest = split(cores[axis].swapaxes(0, 1).reshape(size, -1), threshold)
            factors.append(factor)
            cores[axis] = rest.reshape(-1, before, after).swapaxes(0, 1)
            cores[axis : axis + 2] = left_orthogonal(cores[axis : axis + 2])
        return cls(TensorTrain(mirrored(cores)), factors[::-1])

    @property
    def nbytes(self) -> int:
        """The memory that the cores and factors take."""
        return self.train.nbytes + sum(
            f.nbytes
            if isinstance(f, np.ndarray)
            else f.data.nbytes + f.indices.nbytes + f.indptr.nbytes
            for f in self.factors
        )

    def __repr__(self) -> str:
        return f"FactoredTrain(shape={self.shape}, ranks={self.ranks})"

    def __getitem__(self, key: Any) -> Any:
        """A window as a plain train, or one entry. `[:]` expands every core."""
        keys, cores = as_selection(key, self.shape), []
        for factor, core, index in zip(self.factors, self.train.cores, keys):
            rows = factor[index if isinstance(index, slice) else np.atleast_1d(index)]
            count = rows.shape[0] * len(core) * core.shape[2]
            check_entries(count, "A core of this window", "take a smaller window")
            cores.append(expanded(rows, core))
        whole = [isinstance(index, slice) or np.ndim(index) > 0 for index in keys]
        return TensorTrain(cores)[tuple(slice(None) if kept else 0 for kept in whole)]

    def full(self) -> Array:
        """Every entry, as an array."""
        check_entries(self.size, "The full tensor", "slice a window first")
        result: Array = self[:].full()
        return result

    def at(self, indices: Indices) -> Array:
        """The entries at the rows of an (m, d) array of indices."""
        indices = as_indices(indices, self.shape)
        values = np.empty(len(indices))
        widest = max(core.shape[1] * core.shape[2] for core in self.train.cores)
        for part in pieces(len(indices), (1 << 21) // widest):
            rows = np.ones((part.stop - part.start, 1))
            for factor, core, column in zip(self.factors, self.train.cores, indices[part].T):
                rows = np.einsum("mk,mkb->mb", _dense(factor[column]), times_left(rows, core))
            values[part] = rows[:, 0]
        return values

    def sum(self) -> float:
        """The sum of all entries."""
        totals = (np.asarray(factor.sum(axis=0)).reshape(1, -1) for factor in self.factors)
        return float(FactoredTrain(self.train, totals).full().item())

    def round(self, tolerance: float, max_rank: int | None = None) -> FactoredTrain:
        """Lower ranks and factor widths, to a relative Frobenius error unless `max_rank` binds."""
        check_accuracy(tolerance, max_rank)
        bases, triangles = zip(*(thin_qr(_dense(factor)) for factor in self.factors))
        small = TensorTrain(map(expanded, triangles, self.train.cores))
        inner = FactoredTrain.from_train(small.round(0.7 * tolerance, max_rank), 0.3 * tolerance)
        return FactoredTrain(inner.train, map(product, bases, inner.factors))

    def __add__(self, other: FactoredTrain | float) -> FactoredTrain:
        if not isinstance(other, FactoredTrain):
            one = TensorTrain.constant([1] * len(self.shape), other)
            other = FactoredTrain(one, (np.ones((size, 1)) for size in self.shape))
        check_same_shape(self.shape, other.shape)
        widths = [a + b for a, b in zip(self.train.shape, other.train.shape)]
        ranks = [a + b for a, b in zip(self.ranks, other.ranks)]
        check_entries(max(map(math.prod, zip(ranks, widths, ranks[1:]))), "The sum", "add fewer")
        flip = (slice(None, None, -1),) * len(widths)
        train = self.train.embed(widths) + other.train[flip].embed(widths)[flip]
        return FactoredTrain(train, map(_side_by_side, self.factors, other.factors))

    def __mul__(self, other: FactoredTrain | float) -> FactoredTrain:
        if not isinstance(other, FactoredTrain):
            return FactoredTrain(self.train * float(other), self.factors)
        check_same_shape(self.shape, other.shape)
        pairs = list(zip(self.train.cores, other.train.cores))
        check_entries(max(a.size * b.size for a, b in pairs), "The product", "round both first")
        factors = (
            (_dense(a)[:, :, None] * _dense(b)[:, None, :]).reshape(a.shape[0], -1)
            for a, b in zip(self.factors, other.factors)
        )
        return FactoredTrain(TensorTrain(np.kron(a, b) for a, b in pairs), factors)

    __radd__ = __add__
    __rmul__ = __mul__


def expanded(factor: Any, core: Array) -> Array:
    """A core with a matrix applied along its middle axis."""
    if not sparse.issparse(factor):
        return contract("ik,akb->aib", factor, core)
    flat: Array = factor @ core.swapaxes(0, 1).reshape(core.shape[1], -1)
    return flat.reshape(-1, len(core), core.shape[2]).swapaxes(0, 1)


def _dense(factor: Any) -> Array:
    return np.asarray(factor.toarray() if sparse.issparse(factor) else factor)


def _side_by_side(a: Any, b: Any) -> Any:
    if sparse.issparse(a) or sparse.issparse(b):
        return sparse.hstack([csr(a), csr(b)])
    return np.hstack([a, b])
