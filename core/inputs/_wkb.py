"""Reads points and polygons from well-known binary, which both doors produce quickly."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from typing import Optional

import numpy as np

from .._arrays import Array, Indices, pieces
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message

Geometries = Sequence[Optional[bytes]]
Polygon = list[Array]  # the shell, then the holes

POINT, LINE, POLYGON = 1, 2, 3
_COLLECTIONS = (4, 5, 6, 7)
_CURVED_SURFACES = (10, 12)
_NAMES = {POINT: "points", LINE: "lines", POLYGON: "polygons"}
_NOWHERE = np.full(3, np.nan)


def _header(data: bytes, at: int) -> tuple[str, int, int, int]:
    """Byte order, geometry type, numbers per vertex and the start of the body."""
    order = "<" if data[at] else ">"
    (code,) = struct.unpack_from(f"{order}I", data, at + 1)
    # Z and M are marked by thousands in ISO's dialect, and by high bits in the older one.
    thousands, kind = divmod(code & 0xFFFF, 1000)
    width = 2 + (thousands + 1) // 2 + (code >> 31 & 1) + (code >> 30 & 1)
    return order, kind, width, at + 5 + 4 * (code >> 29 & 1)


def _has_z(data: bytes, at: int) -> bool:
    (code,) = struct.unpack_from("<I" if data[at] else ">I", data, at + 1)
    return bool(code >> 31 & 1) or (code & 0xFFFF) // 1000 in (1, 3)


def _read(data: bytes, at: int, found: list[tuple[int, Polygon]]) -> int:
    start = at
    order, kind, width, at = _header(data, at)
    if kind == POINT:
        point = np.full(3, np.nan)
        count = 2 + _has_z(data, start)
        point[:count] = np.frombuffer(data, f"{order}f8", count, at)
        found.append((POINT, [point]))
        return at + 8 * width
    if kind not in (POLYGON, *_COLLECTIONS):
        found.append((LINE, []))
        return len(data)
    (count,), at = struct.unpack_from(f"{order}I", data, at), at + 4
    rings = []
    for _ in range(count):
        if kind == POLYGON:
            (size,) = struct.unpack_from(f"{order}I", data, at)
            ring = np.frombuffer(data, f"{order}f8", size * width, at + 4)
            rings.append(ring.reshape(size, width)[:, :2].astype(float))
            at += 4 + ring.nbytes
        elif at < len(data):
            at = _read(data, at, found)
    if rings and len(rings[0]):
        found.append((POLYGON, rings))
    return at


def _parts(data: bytes | None, kind: int, name: str) -> Iterator[Polygon]:
    found: list[tuple[int, Polygon]] = []
    if data:
        _read(data, 0, found)
    for actual, part in found:
        if actual != kind:
            remedy = Message(" Use their centroids or vertices.") if kind == POINT else ""
            raise KrigingError(
                "{name!r} holds {names}, where {names2} are needed.{remedy}",
                name=name,
                names=_NAMES[actual],
                names2=_NAMES[kind],
                remedy=remedy,
            )
        yield part


def feature_kind(data: bytes | None) -> str:
    """'point', 'line' or 'polygon' by a geometry's first part, and 'row' if it has none."""
    found: list[tuple[int, Polygon]] = []
    if data:
        if _header(data, 0)[1] in _CURVED_SURFACES:
            return "polygon"
        _read(data, 0, found)
    return _NAMES[found[0][0]].rstrip("s") if found else "row"


def holds_polygons(geometries: Geometries) -> bool:
    """Whether the first geometry that has any part is a polygon."""
    for data in filter(None, geometries):
        found: list[tuple[int, Polygon]] = []
        _read(data, 0, found)
        if found:
            return found[0][0] == POLYGON
    return False


def read_polygons(geometries: Geometries, name: str, feedback: Feedback) -> list[list[Polygon]]:
    """The polygons of each feature."""
    features = []
    for data in geometries:
        feedback.check()
        features.append(list(_parts(data, POLYGON, name)))
    return features


def read_points(
    geometries: Geometries, name: str, feedback: Feedback, dimension: int = 2
) -> tuple[Array, Indices]:
    """Every point and the feature it belongs to. A missing point, or a missing Z, is NaN."""
    points, rows = [np.empty((0, 3))], [np.empty(0, dtype=int)]
    for piece in pieces(len(geometries), 20_000):
        feedback.check()
        batch = geometries[piece]
        plain = _plain_points(batch)
        if plain is not None:
            points.append(plain)
            rows.append(np.arange(piece.start, piece.stop))
            continue
        each = [[part[0] for part in _parts(data, POINT, name)] or [_NOWHERE] for data in batch]
        points.append(np.array([point for feature in each for point in feature], dtype=float))
        rows.append(np.repeat(np.arange(piece.start, piece.stop), list(map(len, each))))
    return np.concatenate([part[:, :dimension] for part in points]), np.concatenate(rows)


def _plain_points(batch: Geometries) -> Array | None:
    """All at once, if each geometry is missing or one point, laid out like the first."""
    present = list(filter(None, batch))
    if not present:
        return np.full((len(batch), 3), np.nan)
    order, kind, width, body = _header(present[0], 0)
    size = len(present[0])
    if kind == 4 and size == 14 + 8 * width:  # a multipoint of one
        order, kind, width, body = _header(present[0], 9)
    if kind != POINT or set(map(len, present)) != {size}:
        return None
    table = np.frombuffer(b"".join(present), np.uint8).reshape(-1, size)
    if (table[:, :body] != table[0, :body]).any():
        return None
    count = 2 + _has_z(present[0], 0)
    found = table[:, body : body + 8 * count].copy().view(f"{order}f8")
    points = np.full((len(batch), 3), np.nan)
    rows = slice(None) if len(present) == len(batch) else np.fromiter(map(bool, batch), bool)
    points[rows, :count] = found
    return points
