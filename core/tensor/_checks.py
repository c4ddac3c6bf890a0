"""Refusals that the tensor algorithms share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Array, Indices
from .._errors import KrigingError

_MOST_ENTRIES = 1 << 30


def as_numbers(values: Any, name: str) -> Array:
    """A finite array in double precision, real or complex."""
    array = np.asarray(values)
    if array.dtype.kind not in "biufc":
        raise KrigingError(f"{name} must be numbers, not {array.dtype}.")
    if not np.isfinite(array).all():
        raise KrigingError(f"{name} must be finite: replace the NaN or infinite entries.")
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def as_shape(shape: Sequence[int]) -> tuple[int, ...]:
    sizes = np.asarray(shape)
    if sizes.ndim != 1 or not sizes.size or sizes.dtype.kind not in "iu" or sizes.min() < 1:
        raise KrigingError(f"A shape needs a whole number above 0 for each axis, not {shape}.")
    return tuple(sizes.tolist())


def as_indices(indices: Any, shape: Sequence[int]) -> Indices:
    rows = np.asarray(indices)
    if rows.ndim != 2 or rows.shape[1] != len(shape) or rows.dtype.kind not in "iu":
        raise KrigingError(f"Indices must be whole numbers in an array of shape (m, {len(shape)}).")
    if ((rows < 0) | (rows >= np.asarray(shape))).any():
        raise KrigingError(f"An index lies outside the shape {tuple(shape)}; indices start at 0.")
    return rows.astype(np.intp, copy=False)


def check_accuracy(tolerance: float, max_rank: int | None) -> None:
    if not 0 <= tolerance < 1:
        raise KrigingError(f"The tolerance must be at least 0 and below 1, not {tolerance}.")
    if max_rank is not None and not (isinstance(max_rank, (int, np.integer)) and max_rank >= 1):
        raise KrigingError(f"max_rank must be a whole number above 0, not {max_rank}.")


def check_same_shape(first: Sequence[int], second: Sequence[int]) -> None:
    if tuple(first) != tuple(second):
        raise KrigingError(
            f"The shapes {tuple(first)} and {tuple(second)} differ: embed or extract one tensor."
        )


def check_entries(count: int, what: str, remedy: str) -> None:
    """Refuse an array above 8 GB before it is allocated."""
    if count > _MOST_ENTRIES:
        raise KrigingError(f"{what} would hold {count:.3g} numbers, which is too large: {remedy}.")


def as_selection(key: Any, shape: Sequence[int]) -> tuple[Any, ...]:
    """One whole number, slice or index list for every axis."""
    keys = key if isinstance(key, tuple) else (key,)
    if len(keys) > len(shape):
        raise KrigingError(f"{len(keys)} indices are too many for the shape {tuple(shape)}.")
    for index, size in zip(keys, shape):
        if index is None or index is Ellipsis or isinstance(index, bool) or np.ndim(index) > 1:
            raise KrigingError("Index each axis with a whole number, a slice or a list of numbers.")
        try:
            found = np.broadcast_to(0, size)[index].size
        except (IndexError, TypeError, ValueError):
            found = 0
        if not found:
            raise KrigingError(f"{index!r} is empty or lies outside an axis of size {size}.")
    return keys + (slice(None),) * (len(shape) - len(keys))
