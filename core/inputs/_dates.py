"""A column of levels: numbers, or dates and times as days since 1970-01-01."""

from __future__ import annotations

from datetime import date

import numpy as np

from .._arrays import Array, Mask
from .._dates import DATE_ORDERS, EPOCH, Stamp, days_under, read_stamp
from .._errors import KrigingError
from .._message import Message
from .._text import quoted, tidy
from ._cells import distinct, some_texts, split_cells
from ._numbers import NumberReader
from ._spelling import is_missing

SERIAL_DAYS = (29_000, 55_000)  # 1980 to 2050, as spreadsheets count


def read_levels(reader: NumberReader, name: str, wanted: Mask, order: str) -> tuple[Array, bool]:
    """A column of depths or dates as numbers, and whether they are dates."""
    column = reader.source.columns[name]
    if isinstance(column, np.ndarray) and column.dtype.kind == "M":
        return (column - np.datetime64("1970-01-01")) / np.timedelta64(1, "D"), True
    numbers, cells = split_cells(column)
    if cells is not None:
        rows = np.flatnonzero(wanted & (cells != b""))
        some = _present(reader, some_texts(cells[rows]))
        if any(read_stamp(text) for text in some if not text.isdigit()):
            raw, which = distinct(cells[rows])
            texts = _present(reader, raw)
            stray = wanted & ~np.isnan(reader.nodata.blank(numbers))
            if stray.any():
                raise _not_a_date(reader, name, int(stray.argmax()))
            first_rows = rows[np.unique(which, return_index=True)[1]]
            numbers[:] = np.nan
            numbers[rows] = _read_texts(reader, name, texts, first_rows.tolist(), order)[which]
            return numbers, True
    return _numbers_or_compact_dates(reader, name, wanted)


def _present(reader: NumberReader, raw: list[str]) -> list[str]:
    """The tidy texts, empty where they mean no value."""
    return ["" if is_missing(t) or reader.nodata.matches(t) else t for t in map(tidy, raw)]


def _numbers_or_compact_dates(reader: NumberReader, name: str, wanted: Mask) -> tuple[Array, bool]:
    levels = reader.read(name, wanted)
    known = wanted & ~np.isnan(levels)
    values, which = np.unique(levels[known], return_inverse=True)
    if len(values) and SERIAL_DAYS[0] < values[0] <= values[-1] < SERIAL_DAYS[1]:
        reader.feedback.warn(
            Message(
                "Levels such as {values:g} in {name} are used as plain numbers. If they are a "
                "spreadsheet's day numbers, format them as dates to get dated bands.",
                values=values[0],
                name=quoted(name),
            )
        )
    days = []
    for value in values:
        stamp = read_stamp(f"{value:.0f}") if value >= 1e7 and value % 1 == 0 else None
        if stamp is None:
            return levels, False
        days.append(stamp.days["ymd"] + stamp.time)
    if days:
        reader.feedback.info(
            Message(
                "Numbers such as {values:.0f} in {name} are read as dates.",
                values=values[0],
                name=quoted(name),
            )
        )
        levels[known] = np.array(days)[which]
    return levels, bool(days)


def _read_texts(
    reader: NumberReader, name: str, texts: list[str], rows: list[int], order: str
) -> Array:
    """Read every text under the one order that fits them all."""
    stamps: dict[int, Stamp] = {}
    orders = set(DATE_ORDERS[1:])
    for index, text in enumerate(texts):
        if index % 10_000 == 0:
            reader.feedback.check()
        if not text:
            continue
        stamp = read_stamp(text)
        if stamp is None:
            raise _not_a_date(reader, name, rows[index])
        orders &= set(days_under(stamp, order))
        if not orders:
            rule = Message("of the rows above") if order == "auto" else f"{order} (DATE_ORDER)"
            raise KrigingError(
                "Field {name}, {where}: {text} does not fit the day and month order {rule}. Write "
                "all dates the same way.",
                name=quoted(name),
                where=reader.source.where(rows[index]),
                text=quoted(text),
                rule=rule,
            )
        stamps[index] = stamp
    days = np.full(len(texts), np.nan)
    for index, stamp in stamps.items():
        meanings = {stamp.days[candidate] for candidate in orders}
        if len(meanings) > 1:
            either = " or ".join(str(date.fromordinal(EPOCH + day)) for day in sorted(meanings))
            raise KrigingError(
                "Field {name}, {where}: the day and month order of {texts} is ambiguous "
                "({either}). Set DATE_ORDER to {names}.",
                name=quoted(name),
                where=reader.source.where(rows[index]),
                texts=quoted(texts[index]),
                either=either,
                names=" or ".join(sorted(orders)),
            )
        days[index] = meanings.pop() + stamp.time
    if len({stamp.zoned for stamp in stamps.values()}) > 1:
        reader.feedback.warn(
            Message("Times without a zone in {name} are taken as UTC.", name=quoted(name))
        )
    return days


def _not_a_date(reader: NumberReader, name: str, row: int) -> KrigingError:
    return KrigingError(
        "Field {name}, {where}: {columns} is not a date. Write it as 2024-03-31 or 2024-03-31 "
        "14:30, or add it to NODATA to skip such rows.",
        name=quoted(name),
        where=reader.source.where(row),
        columns=quoted(reader.source.columns[name][row]),
    )
