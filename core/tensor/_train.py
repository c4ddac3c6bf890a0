"""The tensor-train format (Oseledets 2011) and its arithmetic."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import fft

from .._arrays import Array, Indices
from .._errors import KrigingError
from ..linalg import product
from ._checks import (
    as_indices,
    as_numbers,
    as_selection,
    as_shape,
    check_accuracy,
    check_entries,
    check_same_shape,
)
from ._cores import bond_share, frobenius_norm, prefixes, rounded, times_left, times_right
from ._factor import split


class TensorTrain:
    """A tensor whose entry (i, j, ...) is the matrix product `cores[0][:, i] @ cores[1][:, j] ...`.

    Cores are real or complex, of shape (rank, size, next rank). They are shared, never changed.
    `+`, `-` and `*` are exact and entrywise; they add or multiply ranks, so `round` afterwards.
    Indexing with whole numbers, slices or index lists acts on each axis separately.
    """

    __array_ufunc__ = None  # A numpy scalar on the left must defer to our operators.

    def __init__(self, cores: Iterable[Array]) -> None:
        self.cores = tuple(as_numbers(core, "Tensor-train cores") for core in cores)
        if not self.cores or any(core.ndim != 3 or not core.size for core in self.cores):
            raise KrigingError("A tensor train needs non-empty cores of shape (rank, size, rank).")
        if [core.shape[0] for core in self.cores] + [1] != [1] + [c.shape[2] for c in self.cores]:
            raise KrigingError(
                "Neighbouring cores must share a rank, and the outer ranks must be 1; "
                f"the shapes are {[core.shape for core in self.cores]}."
            )

    @classmethod
    def from_full(
        cls, array: Array, tolerance: float = 1e-14, max_rank: int | None = None
    ) -> TensorTrain:
        """Compress an array by TT-SVD, to a relative Frobenius error unless `max_rank` binds."""
        check_accuracy(tolerance, max_rank)
        rest = as_numbers(array, "The tensor's entries")
        shape = as_shape(rest.shape)
        threshold = bond_share(tolerance, len(shape)) * float(np.linalg.norm(rest))
        cores, rank = [], 1
        for size in shape[:-1]:
            basis, rest = split(rest.reshape(rank * size, -1), threshold, max_rank)
            cores.append(basis.reshape(rank, size, -1))
            rank = len(rest)
        return cls([*cores, rest.reshape(rank, -1, 1).copy()])

    @classmethod
    def from_entries(cls, indices: Indices, values: Array, shape: Sequence[int]) -> TensorTrain:
        """Inject m values into a tensor of zeros, at rank m. Values at one index add up."""
        shape = as_shape(shape)
        indices, values = as_indices(indices, shape), as_numbers(values, "The values")
        if values.shape != (len(indices),) or not len(values):
            raise KrigingError("Pass at least one row of indices, and one value for each row.")
        check_entries(len(values) ** min(len(shape) - 1, 2) * max(shape), "A core", "inject fewer")
        terms, cores = np.arange(len(values)), []
        for axis, size in enumerate(shape):
            before, after = terms * (axis > 0), terms * (axis < len(shape) - 1)
            cores.append(np.zeros((before[-1] + 1, size, after[-1] + 1), dtype=values.dtype))
            np.add.at(cores[-1], (before, indices[:, axis], after), 1 if axis else values)
        return cls(cores)

    @classmethod
    def outer(cls, vectors: Iterable[Array]) -> TensorTrain:
        """The outer product of one vector for each axis, which has rank 1."""
        return cls(np.reshape(vector, (1, -1, 1)) for vector in vectors)

    @classmethod
    def constant(cls, shape: Sequence[int], value: float = 1.0) -> TensorTrain:
        """A tensor with one value everywhere."""
        return cls.outer(np.ones(size) for size in as_shape(shape)) * value

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of each axis."""
        return tuple(core.shape[1] for core in self.cores)

    @property
    def ranks(self) -> tuple[int, ...]:
        """The rank of every bond, with the 1 at each end."""
        return (1, *(core.shape[2] for core in self.cores))

    @property
    def size(self) -> int:
        """The number of entries represented."""
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        """The memory that the cores take."""
        return sum(core.nbytes for core in self.cores)

    def __repr__(self) -> str:
        return f"TensorTrain(shape={self.shape}, ranks={self.ranks})"

    def full(self) -> Array:
        """Every entry, as an array."""
        check_entries(self.size, "The full tensor", "slice a window first")
        # Working inwards from both ends keeps the partial products small.
        middle = min(range(len(self.ranks)), key=self._expansion_cost)
        left = right = np.ones((1, 1))
        for core in self.cores[:middle]:
            left = times_left(left, core).reshape(-1, core.shape[2])
        for core in reversed(self.cores[middle:]):
            right = times_right(core, right).reshape(core.shape[0], -1)
        return product(left, right).reshape(self.shape)

    def _expansion_cost(self, bond: int) -> int:
        ranks, shape = self.ranks, self.shape
        left = (math.prod(shape[: k + 1]) * ranks[k] * ranks[k + 1] for k in range(bond))
        right = (math.prod(shape[k:]) * ranks[k] * ranks[k + 1] for k in range(bond, len(shape)))
        return sum(left) + sum(right) + self.size * ranks[bond]

    def at(self, indices: Indices) -> Array:
        """The entries at the rows of an (m, d) array of indices."""
        return prefixes(self.cores, as_indices(indices, self.shape))[:, 0]

    def __getitem__(self, key: Any) -> Any:
        """A window as a train, or one entry. A whole number drops its axis; nothing is expanded."""
        kept: list[Array] = []
        carried = None
        for core, index in zip(self.cores, as_selection(key, self.shape)):
            part = core[:, index]
            carried = part if carried is None else times_left(carried, part)
            if carried.ndim == 3:
                kept.append(carried)
                carried = None
        if carried is not None:
            if not kept:
                return carried.item()
            kept[-1] = times_right(kept[-1], carried)
        return TensorTrain(kept)

    __iter__ = None  # Indexing raises KrigingError, which would not end a loop cleanly.

    def round(self, tolerance: float, max_rank: int | None = None) -> TensorTrain:
        """Lower the ranks, to a relative Frobenius error unless `max_rank` binds."""
        check_accuracy(tolerance, max_rank)
        return TensorTrain(rounded(self.cores, tolerance, max_rank))

    def norm(self) -> float:
        """The Frobenius norm."""
        return frobenius_norm(self.cores)

    def dot(self, other: TensorTrain) -> Any:
        """The sum of this tensor's conjugate times the other."""
        check_same_shape(self.shape, other.shape)
        carried = np.ones((1, 1))
        for mine, theirs in zip(self.cores, other.cores):
            joined = times_left(carried, theirs).reshape(-1, theirs.shape[2])
            carried = product(mine.reshape(-1, mine.shape[2]).conj().T, joined)
        return carried.item()

    def sum(self) -> Any:
        """The sum of all entries."""
        return TensorTrain(core.sum(axis=1, keepdims=True) for core in self.cores).full().item()

    def __add__(self, other: TensorTrain | float) -> TensorTrain:
        if not isinstance(other, TensorTrain):
            other = TensorTrain.constant(self.shape, other)
        check_same_shape(self.shape, other.shape)
        last = len(self.cores) - 1
        return TensorTrain(
            _stack(mine, theirs, axis == 0, axis == last)
            for axis, (mine, theirs) in enumerate(zip(self.cores, other.cores))
        )

    def __mul__(self, other: TensorTrain | complex) -> TensorTrain:
        if isinstance(other, numbers.Complex):
            return TensorTrain([self.cores[0] * other, *self.cores[1:]])
        if not isinstance(other, TensorTrain):
            return NotImplemented
        check_same_shape(self.shape, other.shape)
        return TensorTrain(
            (a[:, None, :, :, None] * b[None, :, :, None, :]).reshape(
                len(a) * len(b), a.shape[1], -1
            )
            for a, b in zip(self.cores, other.cores)
        )

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> TensorTrain:
        return self * -1.0

    def __sub__(self, other: TensorTrain | float) -> TensorTrain:
        return self + -other

    def __rsub__(self, other: float) -> TensorTrain:
        return -self + other

    def fft(self) -> TensorTrain:
        """The discrete Fourier transform over all axes, core by core; ranks do not change."""
        return TensorTrain(fft.fft(core, axis=1) for core in self.cores)

    def ifft(self) -> TensorTrain:
        """The inverse of `fft`."""
        return TensorTrain(fft.ifft(core, axis=1) for core in self.cores)

    def real(self) -> TensorTrain:
        """The real part. Complex cores double the ranks, so `round` afterwards."""
        if not any(np.iscomplexobj(core) for core in self.cores):
            return self
        cores = [
            np.concatenate([np.dstack([c.real, c.imag]), np.dstack([-c.imag, c.real])])
            for c in self.cores
        ]
        cores[0] = cores[0][:1]
        cores[-1] = cores[-1][:, :, :1]
        return TensorTrain(cores)

    def embed(self, shape: Sequence[int]) -> TensorTrain:
        """Pad the end of each axis with zeros, up to `shape`."""
        growth = self._growth(shape)
        if min(growth) < 0:
            raise KrigingError(f"{self.shape} does not fit in {tuple(shape)}: use extract.")
        return TensorTrain(
            np.pad(core, ((0, 0), (0, extra), (0, 0))) for core, extra in zip(self.cores, growth)
        )

    def extract(self, shape: Sequence[int]) -> TensorTrain:
        """The leading corner of the given shape; undoes `embed`."""
        if max(self._growth(shape)) > 0:
            raise KrigingError(f"{tuple(shape)} does not fit in {self.shape}: use embed.")
        return TensorTrain(core[:, :size] for core, size in zip(self.cores, shape))

    def _growth(self, shape: Sequence[int]) -> list[int]:
        if len(shape) != len(self.cores):
            raise KrigingError(f"The shape {tuple(shape)} must have {len(self.cores)} axes.")
        return [new - old for new, old in zip(as_shape(shape), self.shape)]


def _stack(a: Array, b: Array, first: bool, last: bool) -> Array:
    """The core of a sum: block diagonal, except that the outer ranks stay 1."""
    top, side = 0 if first else len(a), 0 if last else a.shape[2]
    core = np.zeros((top + len(b), a.shape[1], side + b.shape[2]), dtype=np.result_type(a, b))
    core[: len(a), :, : a.shape[2]] = a
    core[top:, :, side:] += b
    return core
