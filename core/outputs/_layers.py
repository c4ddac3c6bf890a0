"""The columns and geometry of layers to write."""

from __future__ import annotations

import itertools
import struct
from collections.abc import Iterable, Sequence

import numpy as np

from .._arrays import Array
from .._feedback import Feedback
from .._message import Message
from ..inputs import Polygon, Source
from ._layout import Layer

Columns = dict[str, Array]


def free_names(wanted: Iterable[str], taken: Iterable[str], feedback: Feedback) -> dict[str, str]:
    """A name for each new column that no existing one has, in any letter case."""
    used = {name.casefold() for name in taken}
    names = {}
    for name in wanted:
        options = itertools.chain([name], (f"{name}_{number}" for number in itertools.count(2)))
        names[name] = next(option for option in options if option.casefold() not in used)
        used.add(names[name].casefold())
        if names[name] != name:
            feedback.warn(
                Message(
                    "There is already a field {name!r}, so the new one is {names!r}.",
                    name=name,
                    names=names[name],
                )
            )
    return names


def table_with_columns(table: Source, layer: Layer, feedback: Feedback) -> Layer:
    """A layer that copies rows of a table which core read, and which the door never saw."""
    rows = slice(None) if layer.rows is None else layer.rows
    columns = {}
    for name in table.columns:
        feedback.check()
        columns[name] = _typed(table.columns[name])[rows]
    return Layer({**columns, **layer.columns}, layer.points, layer.crs)


def multipolygon_wkb(polygons: Sequence[Polygon], feedback: Feedback) -> bytes:
    """One feature's polygons as well-known binary, with every ring closed."""
    parts = [struct.pack("<BII", 1, 6, len(polygons))]
    for polygon in feedback.watching(polygons):
        parts.append(struct.pack("<BII", 1, 3, len(polygon)))
        for ring in polygon:
            corners = np.asarray(ring, "<f8")
            if (corners[0] != corners[-1]).any():
                corners = np.vstack([corners, corners[:1]])
            parts += [struct.pack("<I", len(corners)), corners.tobytes()]
    return b"".join(parts)


def _typed(cells: Iterable[object]) -> Array:
    """Numbers where that loses nothing, else text: a code such as 007 keeps its zeros."""
    texts = ["" if cell is None or cell != cell else str(cell).strip() for cell in cells]
    digits = [text.lstrip("+-") for text in texts if text]
    if not any(_is_code(text) for text in digits):
        try:
            numbers = np.array([float(text or "nan") for text in texts])
        except ValueError:
            pass
        else:
            whole = len(digits) == len(texts) and all(map(str.isdigit, digits))
            return numbers.astype(np.int64) if whole else numbers
    return np.array([text or None for text in texts], dtype=object)


def _is_code(text: str) -> bool:
    padded = text[:1] == "0" and text[1:2].isdigit()
    return padded or "_" in text or text[:1].isalpha() or (text.isdigit() and len(text) > 15)
