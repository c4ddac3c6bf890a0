"""Gives positions to a table that has none: a lab sheet, or a column for each station."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array, Indices
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from .._text import listed, quoted
from ._columns import PointColumns
from ._crs import Projections
from ._ids import id_text
from ._matches import Match, described, find_match
from ._names import found_columns
from ._opened import LazyColumns
from ._positions import has_positions, read_positions
from ._source import Source
from ._stations import stack_stations


def locate(
    results: Source,
    locations: PointColumns,
    projections: Projections,
    *,
    parameter: str = "INPUT",
    several: bool = False,
    id_field: str | None = None,
    field: str | None = None,
    fields: Sequence[str] = (),
    x_field: str | None = None,
    y_field: str | None = None,
    input_crs: str | None = None,
) -> Source:
    """The results as a source with points, NaN where an id has no position.

    Those of the `fields` in use that only the locations have, such as a covariate, come along.
    A column for each station becomes one column of values, which `field` may name. If its rows
    name their variables, each one in use becomes a column; with `several`, all do.
    """
    listing, feedback = locations.reader.source, locations.reader.feedback
    for name, table in ((parameter, results), ("LOCATIONS", listing)):
        if not table.size:
            raise KrigingError(
                "{parameter} has no rows. Check its file, and any selection or filter.",
                parameter=name,
            )
    if not (x_field or has_positions(listing, None)):
        raise KrigingError(
            "LOCATIONS has no geometry, and no columns with the usual names of coordinates: "
            "{listed}. It takes the positions, and INPUT the results. Rename its coordinates to x "
            "and y, or load it as points with Layer > Add Layer > Add Delimited Text Layer. "
            "Scripts may name them in X_FIELD and Y_FIELD.",
            listed=listed(list(listing.columns)),
        )
    try:
        placing = locations.reader.sparing(-99, 999)
        points, crs = read_positions(placing, projections, x_field, y_field, input_crs)
    except KrigingError as error:
        raise KrigingError("LOCATIONS: {error}", error=error) from None
    placed = np.isfinite(points).all(axis=1)
    sites = len(np.unique(points[placed] @ [1, 1j]))
    header, measured = _header(results), found_columns(results, [field])
    match = find_match(results, header, listing, sites, id_field, measured, parameter, feedback)
    feedback.info(
        Message(
            "{parameter} is joined to LOCATIONS: {match}.",
            parameter=parameter,
            match=described(match),
        )
    )
    entries = _entries(match, locations, points, parameter)
    if match.column is None:
        results, entries = stack_stations(
            results, header, entries, field, fields, several, feedback
        )
    else:
        _report_rows(results, match.column, entries, feedback)
        results = replace(results, id_field=match.column)
    lacking = [name for name in fields if not found_columns(results, [name])]
    borrowed = [n for n in found_columns(listing, lacking) if n not in results.columns]
    own = results.columns
    columns = LazyColumns(
        [*own, *borrowed], lambda n: own[n] if n in own else _borrowed(locations, n, entries)
    )
    points = np.where(entries[:, None] >= 0, points[entries], np.nan)
    return replace(results, columns=columns, points=points, crs=crs, rows=None, heights=None)


def _header(results: Source) -> list[str]:
    """The columns' names. A header of station numbers looks like data, and is the first row."""
    names = list(results.columns)
    if all(re.fullmatch(r"field_\d+", name, re.IGNORECASE) for name in names):
        return [id_text(results.columns[name][0]) or name for name in names]
    return names


def _entries(match: Match, locations: PointColumns, points: Array, parameter: str) -> Indices:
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
            "that tells them apart. If it takes two fields, join them in one column in each table.",
            listing=quoted(match.listing),
            ids=listed(list(dict.fromkeys(id_text(cells[row]) for row in rows[repeats].tolist()))),
            first=source.where(rows[first[keys[repeats[0]]]]),
            second=source.where(rows[repeats[0]]),
        )
    if unused := sorted({*known.tolist()} - {*match.places.tolist()}):
        cells = locations.reader.source.columns[match.listing]
        locations.reader.feedback.info(
            Message(
                "Locations with no match in {parameter}: {count:,} ({ids}).",
                parameter=parameter,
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
