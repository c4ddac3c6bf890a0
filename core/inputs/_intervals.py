"""Depth intervals, such as 0-15 or 15 to 30 cm."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._arrays import Array, Mask
from .._dates import is_date
from .._errors import KrigingError
from .._message import Message
from .._text import quoted, tidy
from ._cells import distinct, some_texts, split_cells
from ._numbers import NumberReader
from ._spelling import is_missing, readings, split_unit

_NUMBER = r"-?(?:\d+(?:[.,]\d+)?|\.\d+)"
_UNIT = r"(?:[cdm]?m|in(?:ch(?:es)?)?\.?|ft\.?|feet|\"|”|″|')"
_INTERVAL = re.compile(
    rf"[(\[]?({_NUMBER}) ?({_UNIT})? ?(?:-|—|_|~|\.\.+|…|to|bis|à|a) ?"
    rf"[>≥]? ?({_NUMBER}) ?\+? ?({_UNIT})? ?\+?[)\]]?",
    re.IGNORECASE,
)
_FIRST = re.compile(r"(?:<=?|≤|up to) ?(?=[\d.])", re.IGNORECASE)
# The last horizon of a profile often has no bottom: >60, 60+ or 60-.
_OPEN = re.compile(
    rf"(?:(>=?|≥|below|over|ab) ?)?({_NUMBER}) ?({_UNIT})? ?(-? ?\+|-|—|-\?|\.\.+|…)? ?({_UNIT})?",
    re.IGNORECASE,
)


def split_interval(text: str) -> tuple[str, str] | None:
    """A tidy '0-15 cm' as '0 cm' and '15 cm'; None for any other text, such as a month."""
    match = _INTERVAL.fullmatch(text)
    if not match or is_date(text):
        return None
    top, first, bottom, last = match.groups("")
    first, last = ("in" if unit in ('"', "”", "″") else unit for unit in (first, last))
    first, last = ("ft" if unit == "'" else unit.lower() for unit in (first, last))
    return f"{top} {first or last}".strip(), f"{bottom} {last or first}".strip()


def _depth_interval(text: str) -> tuple[str, str] | None:
    """Where a text is known to be a depth, '<10' runs from the surface."""
    first = _FIRST.match(text)
    return split_interval(f"0 to {text[first.end() :]}" if first else text)


def read_intervals(texts: str | Iterable[object], parameter: str = "DEPTHS") -> Array:
    """Tops and bottoms, (n, 2), from a list such as '30; 60; 0-100'. A depth is both."""
    cells = texts.split(";") if isinstance(texts, str) else map(str, texts)
    found = []
    for text in filter(None, map(tidy, cells)):
        ends = [readings(split_unit(end)[0]) for end in _depth_interval(text) or (text, text)]
        numbers = [end.comma if end.point is None else end.point for end in ends]
        if None in numbers:
            raise KrigingError(
                "{parameter} holds {text}, which is neither a depth nor an interval. Write for "
                "example 30;60;0-100.",
                parameter=parameter,
                text=quoted(text),
            )
        found.append(numbers)
    return np.sort(np.array(found, dtype=float).reshape(-1, 2), axis=1)


def read_interval_column(reader: NumberReader, name: str, wanted: Mask) -> Array | None:
    """Each row's top and bottom, NaN where missing; None if the column holds no intervals."""
    column = reader.source.columns[name]
    if isinstance(column, np.ndarray) and column.dtype.kind == "M":
        return None
    numbers, cells = split_cells(column)
    if cells is None:
        return None
    rows = np.flatnonzero(wanted & (cells != b""))
    if not any(_depth_interval(tidy(text)) for text in some_texts(cells[rows])):
        return None
    raw, which = distinct(cells[rows])
    texts = [tidy(text) for text in raw]
    texts = ["" if is_missing(text) or reader.nodata.matches(text) else text for text in texts]
    ends = [_depth_interval(text) or _open_interval(text) or (text, text) for text in texts]
    # As one column, so that tops and bottoms get the same decimal mark and unit.
    both = np.zeros((len(numbers), 2), dtype=f"S{cells.itemsize + 4}")
    both[rows] = np.array([[end.encode() for end in pair] for pair in ends])[which]
    lines = np.arange(len(numbers)) + 1 if reader.source.lines is None else reader.source.lines
    doubled = replace(reader, source=replace(reader.source, lines=np.repeat(lines, 2)))
    values, unreadable = doubled.parse(name, np.repeat(numbers, 2), both.ravel())
    if unreadable.any():
        raise _refusal(reader, name, int(unreadable.argmax()) // 2)
    spans = reader.nodata.blank(values).reshape(-1, 2)
    bottomless, deeper = np.zeros((2, len(spans)), dtype=bool)
    bottomless[rows] = np.array([not bottom for _, bottom in ends])[which]
    deeper[rows] = np.array([bool(re.search("[+>≥]", text)) for text in texts])[which]
    state_least_bottoms(deeper & ~np.isnan(spans[:, 1]), name, reader)
    return np.sort(with_assumed_bottoms(spans, bottomless, name, reader), axis=1)


def _open_interval(text: str) -> tuple[str, str] | None:
    """'>60 cm' as '60 cm' and no bottom."""
    match = _OPEN.fullmatch(text)
    if not match or not (match[1] or match[4]):
        return None
    closed = split_interval(f"0 to {match[2]} {match[3] or match[5] or ''}".strip())
    return (closed[1], "") if closed else None


def state_least_bottoms(deeper: Mask, name: str, reader: NumberReader) -> None:
    """Say that intervals which go on below their bottom are cut off there."""
    if deeper.any():
        reader.feedback.warn(
            Message(
                "Field {name}: {count:,} intervals are open, as in 60-100+. Each is assumed to end "
                "at the depth written.",
                name=quoted(name),
                count=np.count_nonzero(deeper),
            )
        )


def with_assumed_bottoms(spans: Array, bottomless: Mask, name: str, reader: NumberReader) -> Array:
    """Give each open interval the median thickness of those with its top, else of those above."""
    tops, bottoms = spans.T
    bottomless, closed = bottomless & ~np.isnan(tops), np.abs(bottoms - tops) > 0
    if not (bottomless.any() and closed.any()):
        return spans
    spans, known = spans.copy(), spans[closed]
    for top in np.unique(tops[bottomless]):
        reader.feedback.check()
        starting, ending = (known == top).T
        like = known[starting] if starting.any() else known[ending] if ending.any() else known
        thickness = np.sort(like[:, 1] - like[:, 0])
        spans[bottomless & (tops == top), 1] = top + thickness[len(thickness) // 2]
    top, bottom = spans[bottomless.argmax()]
    reader.feedback.warn(
        Message(
            "Field {name}: {count:,} intervals have no bottom. Each is assumed to be as thick as "
            "the others from its top, else as those above it: the first runs from {top:g} to "
            "{bottom:g}. Write the bottoms to change that.",
            name=quoted(name),
            count=np.count_nonzero(bottomless),
            top=top,
            bottom=bottom,
        )
    )
    return spans


def _refusal(reader: NumberReader, name: str, row: int) -> KrigingError:
    return KrigingError(
        "Field {name}, {where}: {columns} is not an interval like the others. Write each as 0-15, "
        "all in one unit. Spreadsheets turn 5-10 into a date unless the column is formatted as "
        "text.",
        name=quoted(name),
        where=reader.source.where(row),
        columns=quoted(reader.source.columns[name][row]),
    )
