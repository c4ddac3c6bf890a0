"""Wide tables: a column of values for each date or depth, which its name gives."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._arrays import Array
from .._dates import is_date, month_number, read_dates
from .._errors import KrigingError
from .._text import listed, quoted
from ._columns import PointColumns
from ._dates import SERIAL_DAYS
from ._intervals import split_interval
from ._level_axes import LevelAxes

_CENTIMETRES = {"mm": 0.1, "cm": 1.0, "dm": 10.0, "m": 100.0, "in": 2.54, "ft": 30.48, "": 1.0}
_DEPTH = re.compile(r"(-?\d+(?:[.,]\d+)?) ?([cdm]?m|in|ft)?(?:\b|_)[^\d]*", re.IGNORECASE)
_YEARS = (1800, 2200)
_SERIAL_1970 = 25_569  # a spreadsheet's number for 1970-01-01


def find_level_columns(columns: PointColumns, wanted: Sequence[str]) -> list[str]:
    """The columns that LEVEL_COLUMNS names, where * stands for any text."""
    names, found = list(columns.reader.source.columns), []
    for pattern in map(str.strip, wanted):
        form = re.compile(".*".join(map(re.escape, pattern.split("*"))), re.IGNORECASE)
        matches = list(filter(form.fullmatch, names)) if "*" in pattern else []
        if pattern in names or not matches:
            matches = [columns.find(pattern, "LEVEL_COLUMNS")]
        found += matches
    return list(dict.fromkeys(found))


def common_name(names: Sequence[str]) -> str:
    """What the columns measure, as far as their names say: 'vwc' for 'vwc_30cm' and the like."""
    return _shared_start(names).strip(" _-.(") or "value"


def axes_of_names(names: Sequence[str], columns: PointColumns, own: LevelAxes) -> LevelAxes:
    """A date, a number or a depth for each name, on the axis that the table's `own` leave free."""
    start = _shared_start(names)
    end = _shared_start([name[len(start) :] for name in names], from_end=True)
    parts = [name[len(start) : len(name) - len(end)] for name in names]
    axes = _dates(names, columns) or _dates(parts, columns) or _numbers(names, parts, own)
    if axes.depths is not None and own.depths is not None:
        raise KrigingError(
            "The names of LEVEL_COLUMNS give depths, and so does the field {depth_name}. Clear "
            "DEPTH_FIELD and BOTTOM_FIELD.",
            depth_name=quoted(own.depth_name),
        )
    if axes.levels is not None and own.dated:
        raise KrigingError(
            "The names of LEVEL_COLUMNS give dates, and so does the field {level_name}. Clear "
            "LEVEL_FIELD.",
            level_name=quoted(own.level_name),
        )
    keys = np.asarray(axes.levels if axes.depths is None else axes.depths).reshape(len(names), -1)
    for key in keys:
        if len(same := np.flatnonzero((keys == key).all(axis=1))) > 1:
            raise KrigingError(
                "The columns {listed} give the same date or depth. LEVEL_COLUMNS takes the "
                "columns of one variable: choose one for each level.",
                listed=listed([names[i] for i in same.tolist()]),
            )
    return axes


def joined(own: LevelAxes, named: LevelAxes) -> LevelAxes:
    """The table's own axes with the one from the names. Numbers beside a date are depths."""
    if named.depths is not None:
        return replace(own, depths=named.depths, depth_name=named.depth_name)
    if own.levels is not None and own.depths is not None:
        raise KrigingError(
            "LEVEL_COLUMNS gives the dates, so LEVEL_FIELD has no use beside DEPTH_FIELD. Clear it."
        )
    if own.levels is not None:
        own = LevelAxes(depths=np.column_stack([own.levels] * 2), depth_name=own.level_name)
    return replace(named, depths=own.depths, depth_name=own.depth_name)


def _shared_start(names: Sequence[str], from_end: bool = False) -> str:
    """The words that all names share, up to the last that is no number: NO3, but not a top of 0."""
    step = -1 if from_end else 1
    words = [re.findall(r"[^\W_]+|[\W_]+", name)[::step] for name in names]
    shared = []
    for same in zip(*(name[:-1] for name in words)):
        if len({word.casefold() for word in same}) > 1:
            break
        shared.append(same[0])
    if len(names) == 1:  # nothing to compare with: the level starts at the first number
        shared = shared[: next((i for i, w in enumerate(shared) if w[0].isdigit()), len(shared))]
    while shared and not shared[-1][0].isalpha():
        shared.pop()
    return "".join(shared[::step])


def _dates(texts: Sequence[str], columns: PointColumns) -> LevelAxes | None:
    plain = [text.replace("_", "-").strip(" -.()[]") for text in texts]
    # R and Shapefiles put a letter before a name that starts with a digit.
    readings = [plain, [re.sub(r"^\D+", "", text) for text in plain]]
    readings += [[re.split("[- ]+", text, maxsplit=n)[-1] for text in plain] for n in (1, 2, 3)]
    for dates in readings:
        if all(map(is_date, dates)):
            days = read_dates(dates, columns.date_order, "LEVEL_COLUMNS")
            return LevelAxes(days, dated=True, level_name="date")
    return None


def _numbers(names: Sequence[str], parts: Sequence[str], own: LevelAxes) -> LevelAxes:
    months = [month_number(part.strip(" _-.")) for part in parts]
    if all(months):
        return LevelAxes(np.array(months, dtype=float), level_name="month")
    ends, units = zip(*map(_depth, names, parts))
    depths = np.sort(ends, axis=1)
    if len(set(units)) > 1:
        depths *= np.array([_CENTIMETRES[unit] for unit in units])[:, None]
        return LevelAxes(depths=depths, depth_name="depth_cm")
    if not units[0] and not np.ptp(depths, axis=1).any():
        if _YEARS[0] <= depths.min() <= depths.max() <= _YEARS[1] and not own.dated:
            return LevelAxes(depths[:, 0], level_name="year")
        if SERIAL_DAYS[0] < depths.min() <= depths.max() < SERIAL_DAYS[1]:
            return LevelAxes(depths[:, 0] - _SERIAL_1970, dated=True, level_name="date")
        if own.depths is not None:
            return LevelAxes(depths[:, 0], level_name="level")
    return LevelAxes(depths=depths, depth_name=f"depth_{units[0]}".rstrip("_"))


def _depth(name: str, part: str) -> tuple[Array, str]:
    # Letters before the number go, but a minus stays unless it joins them to it.
    text = re.sub(r"^[ _(]*(?:[^\W\d_]+[-_ .(]*)*", "", part).rstrip(" _)]")
    if part.startswith("-") and part != name:
        text = text[1:]
    text = re.sub(r"(?<=\d)p(?=\d)", ".", re.sub(r"_(?=[^\W\d_])", " ", text))
    matches = [_DEPTH.fullmatch(end) for end in split_interval(text) or (text, text)]
    if not (matches[0] and matches[1]):
        raise KrigingError(
            "LEVEL_COLUMNS holds {name}, whose name gives no date or depth. Choose only the value "
            "columns, with names such as 2024-03-31, vwc_30cm or ph_0-15.",
            name=quoted(name),
        )
    numbers = [float(match[1].replace(",", ".")) for match in matches if match]
    tail = re.search(r"(?:\d|\b|_)([cdm]?m|in|ft)\W*$", name, re.IGNORECASE)
    return np.array(numbers), (matches[1][2] or (tail[1] if tail else "")).lower()
