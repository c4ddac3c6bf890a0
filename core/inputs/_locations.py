"""Gives positions to a table that has none: a lab sheet, or a column for each station."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from .._arrays import Array, Indices
from .._dates import is_date
from .._errors import KrigingError
from .._feedback import Feedback
from .._limits import check_resources
from .._message import Message
from .._text import listed, quoted
from ._columns import PointColumns
from ._crs import Projections
from ._ids import Match, described, find_match, id_text
from ._level_names import names_a_level
from ._marker_columns import MarkerColumns, holds_numbers
from ._names import coordinate_pairs, find_column, geometry_column
from ._opened import LazyColumns
from ._positions import read_positions
from ._source import Source


def locate(
    results: Source,
    locations: PointColumns,
    projections: Projections,
    *,
    id_field: str | None = None,
    field: str | None = None,
    fields: Sequence[str] = (),
    x_field: str | None = None,
    y_field: str | None = None,
    input_crs: str | None = None,
) -> Source:
    """The results as a source with points, NaN where an id has no position.

    Those of the `fields` in use that only the locations have, such as a covariate, come along.
    A column for each station becomes one column of values, which `field` may name.
    """
    listing, feedback = locations.reader.source, locations.reader.feedback
    for parameter, table in (("INPUT", results), ("LOCATIONS", listing)):
        if not table.size:
            raise KrigingError(
                "{parameter} has no rows. Check its file, and any selection or filter.",
                parameter=parameter,
            )
    names = list(listing.columns)
    if listing.points is None and not (
        x_field or coordinate_pairs(names) or geometry_column(names)
    ):
        raise KrigingError(
            "LOCATIONS has no geometry, and no columns with the usual names of coordinates. It "
            "takes the positions, and INPUT the results. Name two of its columns x and y, or set "
            "X_FIELD and Y_FIELD to two of: {listed}.",
            listed=listed(names),
        )
    try:
        placing = locations.reader.sparing(-99, 999)
        points, crs = read_positions(placing, projections, x_field, y_field, input_crs)
    except KrigingError as error:
        raise KrigingError("LOCATIONS: {error}", error=error) from None
    placed = np.isfinite(points).all(axis=1)
    sites = len(np.unique(points[placed] @ [1, 1j]))
    header, measured = _header(results), _found(results, [field] if field else [])
    match = find_match(results, header, listing, sites, id_field, measured, feedback)
    feedback.info(Message("INPUT is joined to LOCATIONS: {match}.", match=described(match)))
    entries = _entries(match, locations, points)
    if match.column is None:
        results, entries = _stacked(results, header, entries, field, fields, feedback)
    else:
        _report_rows(results, match.column, entries, feedback)
        results = replace(results, id_field=match.column)
    lacking = [name for name in fields if not _found(results, [name])]
    borrowed = [n for n in _found(listing, lacking) if n not in results.columns]
    own = results.columns
    columns = LazyColumns(
        [*own, *borrowed], lambda n: own[n] if n in own else _borrowed(locations, n, entries)
    )
    points = np.where(entries[:, None] >= 0, points[entries], np.nan)
    return replace(results, columns=columns, points=points, crs=crs, rows=None, heights=None)


def _found(table: Source, fields: Sequence[str]) -> list[str]:
    """The columns of a table that these fields mean."""
    names = []
    for field in filter(None, fields):
        with suppress(KrigingError):
            names.append(find_column(table, field, "FIELD"))
    return list(dict.fromkeys(names))


def _header(results: Source) -> list[str]:
    """The columns' names. A header of station numbers looks like data, and is the first row."""
    names = list(results.columns)
    if all(re.fullmatch(r"field_\d+", name, re.IGNORECASE) for name in names):
        return [id_text(results.columns[name][0]) or name for name in names]
    return names


def _entries(match: Match, locations: PointColumns, points: Array) -> Indices:
    """The point of the locations for each row or column of the results, or -1."""
    keys = match.ids.which[locations.rows]
    usable = np.flatnonzero((keys >= 0) & np.isfinite(points).all(axis=1))
    first = np.full(len(match.ids.keys) + 1, -1)
    known, places = np.unique(keys[usable], return_index=True)
    first[known] = usable[places]
    moved = (points[usable] != points[first[keys[usable]]]).any(axis=1)
    repeats = usable[moved & np.isin(keys[usable], match.places)]
    if len(repeats):
        source, rows = locations.reader.source, locations.rows
        cells = source.columns[match.listing]
        raise KrigingError(
            "LOCATIONS gives more than one position to these ids in {listing}: {ids} (first in "
            "{first} and {second}). Keep one position for each id, or set ID_FIELD to a field "
            "that tells them apart.",
            listing=quoted(match.listing),
            ids=listed(list(dict.fromkeys(id_text(cells[row]) for row in rows[repeats].tolist()))),
            first=source.where(rows[first[keys[repeats[0]]]]),
            second=source.where(rows[repeats[0]]),
        )
    if unused := sorted({*known.tolist()} - {*match.places.tolist()}):
        cells = locations.reader.source.columns[match.listing]
        locations.reader.feedback.info(
            Message(
                "Locations with no match in INPUT: {count:,} ({ids}).",
                count=len(unused),
                ids=listed([id_text(cells[row]) for row in locations.rows[first[unused[:31]]]]),
            )
        )
    return first[match.places]


def _report_rows(results: Source, column: str, entries: Indices, feedback: Feedback) -> None:
    if lost := np.flatnonzero(entries < 0).tolist():
        cells = results.columns[column]
        feedback.warn(
            Message(
                "{count:,} of {total:,} rows have no match with a position in LOCATIONS, and are "
                "left out: {ids}.",
                count=len(lost),
                total=len(entries),
                ids=listed(list(dict.fromkeys(id_text(cells[row]) for row in lost))),
            )
        )


def _borrowed(locations: PointColumns, name: str, entries: Indices) -> Any:
    """Numbers are read here, as the two files may differ in their decimal mark."""
    if not locations.holds_classes(name):
        return np.where(entries >= 0, locations.sparing(-99, 999).numbers(name)[entries], np.nan)
    column = locations.reader.source.columns[name]
    cells = [*(column[row] for row in locations.rows.tolist()), None]
    return [cells[entry] for entry in entries.tolist()]


def _stacked(
    results: Source,
    header: list[str],
    entries: Indices,
    field: str | None,
    fields: Sequence[str],
    feedback: Feedback,
) -> tuple[Source, Indices]:
    """A row for each filled cell of the stations' columns, and its point of the locations."""
    if header != list(results.columns):
        results = _under_first_row(results, header)
    point_of = {name: entry for name, entry in zip(header, entries.tolist()) if entry >= 0}
    if not point_of:
        raise KrigingError("No station of INPUT has a position in LOCATIONS. Check its points.")
    count = len(results.columns[header[0]])
    check_resources(sites=count * len(point_of))
    markers = _station_markers(results, list(point_of))
    marking = {name for columns in markers.values() for name in columns}
    others = [name for name in results.columns if name not in point_of and name not in marking]
    kept = _beside_stations(results, others, fields, feedback)
    value = _free(field if field and not _found(results, [field]) else "value", kept)
    station = _free("station", [*kept, value])

    def stack(names: Sequence[str | None]) -> list[Any]:
        feedback.check()
        return list(chain.from_iterable(results.columns[n] if n else [None] * count for n in names))

    cells = {value: stack(list(point_of))}
    cells.update({f"{value}_{kind}": stack(names) for kind, names in markers.items()})
    filled = np.flatnonzero([any(map(_is_filled, row)) for row in zip(*cells.values())])
    which, rows = np.divmod(filled, max(count, 1))
    picks: dict[str, tuple[Any, Indices]] = {station: (list(point_of), which)}
    picks.update({name: (list(results.columns[name]), rows) for name in kept})
    picks.update({name: (column, filled) for name, column in cells.items()})
    dates = [name for name in kept if _holds_dates(results.columns[name])]
    levels = dates or list(filter(names_a_level, kept))
    feedback.info(Message("Each of {count:,} columns is a station.", count=len(point_of)))
    stacked = replace(
        results,
        columns=LazyColumns(list(picks), _picker(picks)),
        lines=rows + 1 if results.lines is None else results.lines[rows],
        aliases={**results.aliases, **dict.fromkeys(point_of, value)},
        axes=(levels[0], None, None) if len(levels) == 1 and count > 1 else None,
        id_field=station,
        value_field=value,
    )
    return stacked, np.array(list(point_of.values()))[which]


def _picker(picks: Mapping[str, tuple[Any, Indices]]) -> Callable[[str], list[Any]]:
    return lambda name: list(map(picks[name][0].__getitem__, picks[name][1].tolist()))


def _under_first_row(results: Source, header: list[str]) -> Source:
    if repeated := [name for name in dict.fromkeys(header) if header.count(name) > 1]:
        raise KrigingError(
            "INPUT has more than one column named {listed}. Keep one for each station.",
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
) -> list[str]:
    """The columns that describe each row. Other columns of numbers are stations with no match."""
    named = _found(results, fields)
    lost = [n for n in others if n not in named and not names_a_level(n)]
    lost = [n for n in lost if holds_numbers(results.columns[n])]
    if lost:
        feedback.warn(
            Message(
                "{count:,} columns have no match with a position in LOCATIONS, and are left out: "
                "{listed}.",
                count=len(lost),
                listed=listed(lost),
            )
        )
    return [name for name in others if name not in lost]


def _holds_dates(cells: Sequence[Any]) -> bool:
    texts = [text for text in map(id_text, cells[:20]) if text]
    return 2 * sum(map(is_date, texts)) > len(texts)


def _is_filled(cell: object) -> bool:
    return cell is not None and cell == cell and cell != ""


def _free(name: str, taken: Sequence[str]) -> str:
    return _free(f"{name}_", taken) if name.casefold() in map(str.casefold, taken) else name
