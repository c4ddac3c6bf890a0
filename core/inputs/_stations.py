"""A table with a column for each station, as a table with a row for each reading."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from .._arrays import Indices
from .._dates import is_date, month_number
from .._errors import KrigingError
from .._feedback import Feedback
from .._limits import check_resources
from .._message import Message
from .._text import listed, quoted
from ._ids import Ids, id_key, id_text
from ._level_names import date_parts, names_a_level
from ._marker_columns import MarkerColumns, holds_numbers
from ._names import found_columns
from ._opened import LazyColumns
from ._source import Source


def stack_stations(
    results: Source,
    header: list[str],
    entries: Indices,
    field: str | None,
    fields: Sequence[str],
    several: bool,
    feedback: Feedback,
) -> tuple[Source, Indices]:
    """A row for each filled cell of the stations' columns, and its point of the locations."""
    if header != list(results.columns):
        results = _under_first_row(results, header)
    point_of = {name: entry for name, entry in zip(header, entries.tolist()) if entry >= 0}
    if not point_of:
        raise KrigingError("No station has a position in LOCATIONS. Check its points.")
    check_resources(sites=len(results.columns[header[0]]) * len(point_of))
    markers = _station_markers(results, list(point_of))
    marking = {name for columns in markers.values() for name in columns}
    others = [name for name in results.columns if name not in point_of and name not in marking]
    kept = _with_date(_beside_stations(results, others, fields, feedback))
    dates = [name for name in kept if _holds_dates(kept[name])]
    levels = dates or list(filter(names_a_level, kept))
    named = found_columns(results, [name for name in fields if name != field])
    keys = [name for name in kept if name in (*dates, *named) or names_a_level(name)]
    if variables := _variables(kept, keys, field, fields, several):
        kept = {name: kept[name] for name in keys}
        value = next(iter(variables)) if field or not several else ""
    else:
        value = _free(field if field and not found_columns(results, [field]) else "value", [*kept])
        variables = {value: np.arange(len(results.columns[header[0]]))}
    station = _free("station", [*kept, *variables])

    def stack(names: Sequence[str | None], rows: Indices) -> list[Any]:
        feedback.check()
        columns = ([*results.columns[name], None] if name else None for name in names)
        return [column[row] if column else None for column in columns for row in rows.tolist()]

    cells = {}
    for name, rows in variables.items():
        cells[name] = stack(list(point_of), rows)
        cells.update({f"{name}_{kind}": stack(names, rows) for kind, names in markers.items()})
    filled = np.flatnonzero([any(map(_is_filled, row)) for row in zip(*cells.values())])
    table = np.array(list(variables.values()))
    first = np.where(table[0] >= 0, table[0], table.max(axis=0))
    which, slots = np.divmod(filled, max(len(first), 1))
    rows = first[slots]
    picks: dict[str, tuple[Any, Indices]] = {station: (list(point_of), which)}
    picks.update({name: (column, rows) for name, column in kept.items()})
    picks.update({name: (column, filled) for name, column in cells.items()})
    feedback.info(Message("Each of {count:,} columns is a station.", count=len(point_of)))
    stacked = replace(
        results,
        columns=LazyColumns(list(picks), _picker(picks)),
        lines=rows + 1 if results.lines is None else results.lines[rows],
        aliases={**results.aliases, **dict.fromkeys(point_of if value else (), value)},
        axes=(levels[0], None, None) if len(levels) == 1 and len(first) > 1 else None,
        id_field=station,
        value_field=value,
    )
    return stacked, np.array(list(point_of.values()))[which]


def _variables(
    columns: Mapping[str, list[Any]],
    keys: list[str],
    field: str | None,
    fields: Sequence[str],
    several: bool,
) -> dict[str, Indices]:
    """If a column names each row's variable: the rows of those in use, side by side, or -1.

    Rows stand side by side where they agree in the `keys`, such as a date.
    """
    asked = [id_key(name) for name in (field, *fields) if name]
    texts = {n: Ids(cells) for n, cells in columns.items() if n not in keys and _holds_words(cells)}
    count = max(map(len, columns.values()), default=0)
    levels = [tuple(id_text(columns[name][row]) for name in keys) for row in range(count)]
    naming = [name for name, ids in texts.items() if ids.keys.keys() & asked]
    naming += [name for name, ids in texts.items() if _parts_rows(ids, levels)]
    if not naming:
        return {}
    ids, cells = texts[naming[0]], columns[naming[0]]
    names = {own: id_text(cells[(ids.which == own).argmax()]) for own in ids.keys.values()}
    if id_key(field) not in ids.keys and (field or not several):
        raise KrigingError(
            "Each column is a station, and {column} says that the rows hold different things: "
            "{names}. Select the rows of one, or map each with krigefields; scripts may name one "
            "in FIELD. To pool the rows, delete that column.",
            column=quoted(naming[0]),
            names=listed(list(names.values())),
        )
    used = [ids.keys[key] for key in asked if key in ids.keys] + (list(names) if several else [])
    rows: dict[int, dict[int, int]] = {own: {} for own in used}
    slots: dict[Any, int] = {}
    repeats: Counter[Any] = Counter()
    for row, (own, level) in enumerate(zip(ids.which.tolist(), levels)):
        if own in rows:
            repeats[own, level] += 1
            rows[own][slots.setdefault((level, repeats[own, level]), len(slots))] = row
    return {names[own]: np.array([rows[own].get(s, -1) for s in slots.values()]) for own in rows}


def _parts_rows(ids: Ids, levels: Sequence[Any]) -> bool:
    """Whether a column differs between rows of one level."""
    pairs = {(level, own) for level, own in zip(levels, ids.which.tolist()) if own >= 0}
    return len(pairs) > len({level for level, _ in pairs})


def _holds_words(cells: Sequence[Any]) -> bool:
    """Whether most cells are names, and not times or intervals."""
    texts = list(filter(None, map(id_text, cells)))
    return 2 * sum(text[0].isalpha() for text in texts) > len(texts)


def _with_date(columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """The columns, and a date made of any year, month and day among them."""
    parts = date_parts(columns)
    if not parts or any(map(_holds_dates, columns.values())):
        return columns
    return {
        **columns,
        _free("date", [*columns]): list(map(_date, *map(columns.__getitem__, parts))),
    }


def _date(*parts: object) -> str:
    """A month counts as its first day. What is no date stays text, to be refused as that."""
    year, month, day = [*map(id_text, parts), "1"][:3]
    try:
        return date(int(year), month_number(month) or int(month), int(day)).isoformat()
    except (ValueError, OverflowError):
        return "-".join(filter(None, map(id_text, parts)))


def _picker(picks: Mapping[str, tuple[Any, Indices]]) -> Callable[[str], list[Any]]:
    return lambda name: list(map(picks[name][0].__getitem__, picks[name][1].tolist()))


def _under_first_row(results: Source, header: list[str]) -> Source:
    if repeated := [name for name in dict.fromkeys(header) if header.count(name) > 1]:
        raise KrigingError(
            "{name} has more than one column named {listed}. Keep one for each station.",
            name=results.name or Message("The input"),
            listed=listed(repeated),
        )
    return replace(
        results,
        columns={new: results.columns[old][1:] for new, old in zip(header, results.columns)},
        lines=None if results.lines is None else results.lines[1:],
        aliases=dict(zip(results.columns, header)),
    )


def _station_markers(results: Source, stations: list[str]) -> dict[str, list[str | None]]:
    """Each station's own column of qualifiers and of limits, if any station has one."""
    found = MarkerColumns(results)
    kinds = {"qualifier": found.qualifiers, "limit": found.limits}
    markers = {
        kind: [next(iter(of(name)), None) for name in stations] for kind, of in kinds.items()
    }
    return {kind: names for kind, names in markers.items() if any(names)}


def _beside_stations(
    results: Source, others: list[str], fields: Sequence[str], feedback: Feedback
) -> dict[str, list[Any]]:
    """The columns that describe each row. Other columns of numbers are stations with no match."""
    named = [*found_columns(results, fields), *date_parts(others)]
    lost = [n for n in others if n not in named and not names_a_level(n)]
    lost = [n for n in lost if holds_numbers(results.columns[n])]
    if lost:
        feedback.warn(
            Message(
                "Columns with no match in LOCATIONS are left out: {count:,} ({listed}).",
                count=len(lost),
                listed=listed(lost),
            )
        )
    return {name: list(results.columns[name]) for name in others if name not in lost}


def _holds_dates(cells: Sequence[Any]) -> bool:
    texts = [text for text in map(id_text, cells[:20]) if text]
    return 2 * sum(map(is_date, texts)) > len(texts)


def _is_filled(cell: object) -> bool:
    return cell is not None and cell == cell and cell != ""


def _free(name: str, taken: Sequence[str]) -> str:
    return _free(f"{name}_", taken) if name.casefold() in map(str.casefold, taken) else name
