"""Array type names, and checks on arrays that callers pass in."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._errors import KrigingError
from ._message import Message

# numpy 1.20 cannot subscript ndarray, so the names say what an array holds.
Array = np.ndarray
Indices = np.ndarray
Mask = np.ndarray


def as_finite(data: Any, name: str) -> Array:
    """`data` as a float array with no NaN or infinity."""
    try:
        array = np.asarray(data, dtype=float)
    except (TypeError, ValueError) as error:
        raise KrigingError(
            "The {name} must be numbers in a regular array: {error}", name=name, error=error
        ) from None
    if not np.isfinite(array).all():
        raise KrigingError("The {name} hold NaN or infinity. Remove those rows first.", name=name)
    return array


def as_points(data: Any, name: str = "points", dimension: int | None = None) -> Array:
    """`data` as one row per point. A flat array is taken as points on a line."""
    points = as_finite(data, name)
    if points.ndim == 1:
        points = points[:, None]
    if points.ndim != 2 or points.shape[1] == 0 or dimension not in (None, points.shape[1]):
        raise KrigingError(
            "The {name} have shape {shape}. Pass one row per point and {dimension} coordinate "
            "columns.",
            name=name,
            shape=points.shape,
            dimension=dimension or Message("one or more"),
        )
    return points


def as_column(data: Any, count: int, name: str) -> Array:
    """`data` as one number for each of `count` points."""
    column = as_finite(data, name)
    if column.shape != (count,):
        raise KrigingError(
            "The {name} have shape {shape}. Pass {count}, one per point.",
            name=name,
            shape=column.shape,
            count=count,
        )
    return column


def as_unit(weights: Array, precision: type) -> tuple[Array, Array]:
    """Columns in a precision whose range they might exceed, and what they were divided by."""
    scale = np.maximum(np.maximum(weights.max(axis=0), -weights.min(axis=0)), 1e-300)
    return np.divide(weights, scale, out=np.empty(weights.shape, precision)), scale


def squared_distances(a: Array, b: Array) -> Array:
    """All squared distances between (stacks of) points: (..., m, d), (..., n, d) -> (..., m, n).

    Taken from differences, since expanding the square loses short distances.
    """
    total = None
    for axis in range(a.shape[-1]):
        gap = np.ascontiguousarray(a[..., axis])[..., :, None]
        gap = gap - np.ascontiguousarray(b[..., axis])[..., None, :]
        gap *= gap
        total = gap if total is None else np.add(total, gap, out=total)
    return np.asarray(total)


def bounds(points: Array) -> tuple[Array, Array]:
    """The lowest and highest corner of the box around the points."""
    # Column by column: reducing over the long axis of an (n, 2) array is ten times slower.
    columns = points.T
    return np.array([c.min() for c in columns]), np.array([c.max() for c in columns])


def distinct(rows: Array) -> tuple[Array, Indices]:
    """The distinct rows, sorted, and each row's number among them."""
    order = np.lexsort(rows.T[::-1])
    new = np.append(True, np.diff(rows[order], axis=0).any(axis=1))[: len(rows)]
    numbers = np.empty(len(rows), dtype=np.intp)
    numbers[order] = np.cumsum(new) - 1
    return rows[order[new]], numbers


def keep_work_memory() -> None:
    """Spare a loop the page faults of its work arrays, if they come to under some 60 MB.

    glibc hands free memory back once that is twice the largest block freed yet, of up to 32 MB.
    """
    np.empty(31 * 2**20, np.uint8)


def pieces(count: int, size: int) -> list[slice]:
    """Slices of at most `size` that cover `count` items."""
    size = max(1, size)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
