"""Where each row lies: from the geometry, from coordinate columns, or from WKT text."""

from __future__ import annotations

import re
from itertools import islice, takewhile

import numpy as np

from .._arrays import Array, Indices, Mask
from .._errors import KrigingError
from .._message import Message
from .._text import listed, quoted
from ._angles import read_angles
from ._crs import Projections
from ._mismatch import SWAP_REMEDY
from ._names import Axes, coordinate_pairs, find_column, found_columns, geometry_column
from ._numbers import NumberReader
from ._source import Source
from ._spelling import is_missing
from ._zones import geographic_crs, in_zones

_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"
_POINT = re.compile(rf"point ?z?m? ?\( ?{_NUMBER} +{_NUMBER}(?: [^(),]*)?\)", re.IGNORECASE)
_WIDTH = re.compile(r"\d+[sn]")  # under the header of an RDB file that was saved in another format
_SUMMARY = re.compile(
    r"(totals?|sum|summe|mean|average|avg|median|mittelwert|moyenne|m[eé]dia|min(imum)?|max(imum)?"
    r"|sd|std\.? ?(dev)?|stdev|count)[.:]?",
    re.IGNORECASE,
)


def has_positions(source: Source, x_field: str | None) -> bool:
    """Whether a source has a geometry, the named coordinate, or columns with the usual names."""
    names = list(source.columns)
    named = found_columns(source, [x_field]) or coordinate_pairs(names) or geometry_column(names)
    return source.points is not None or bool(named)


def read_positions(
    reader: NumberReader,
    projections: Projections,
    x_field: str | None,
    y_field: str | None,
    input_crs: str | None,
) -> tuple[Array, str | None]:
    """The source's points, NaN where unknown, and their CRS.

    Named columns come first, then the geometry, then columns with the usual names.
    """
    source = reader.source
    if source.id_field and source.points is not None:  # the settings have served its locations
        return source.points, source.crs
    crs = input_crs or source.crs or None
    if bool(x_field) != bool(y_field):
        raise KrigingError("Only one of X_FIELD and Y_FIELD is set. Set both, or neither.")
    if source.points is not None and not x_field:
        if input_crs and source.crs and not projections.same(input_crs, source.crs):
            given, own = (projections.describe(c).name for c in (input_crs, source.crs))
            reader.feedback.warn(
                Message(
                    "INPUT_CRS ({given}) replaces the layer's own CRS ({own}).",
                    given=given,
                    own=own,
                )
            )
        return np.asarray(source.points, dtype=float).reshape(-1, 2), crs
    geographic = projections.describe(crs).geographic if crs else None
    axes = _named_axes(reader, x_field, y_field) if x_field and y_field else None
    axes = axes or _usual_axes(reader, geographic)
    if axes is None:
        return _read_wkt(reader), crs
    # A layer's CRS describes its geometry, and need not hold for columns of degrees.
    if axes.degrees and not input_crs and not geographic:
        crs, geographic = geographic_crs(axes), True
    points, degrees = _read_columns(reader, axes, geographic)
    reader.feedback.info(
        Message(
            "Coordinates: x from {value}, y from {value2}.",
            value=quoted(axes.x),
            value2=quoted(axes.y),
        )
    )
    if degrees and not geographic:
        if input_crs:
            reader.feedback.warn(
                Message(
                    "{value} and {value2} are written as degrees, so the projected INPUT_CRS is "
                    "not used for them. TARGET_CRS sets the CRS of the outputs.",
                    value=quoted(axes.x),
                    value2=quoted(axes.y),
                )
            )
        crs = geographic_crs(axes)
    elif not geographic:
        points, crs = in_zones(reader, axes, points, crs, projections)
    return (points if source.rows is None else points[source.rows]), crs


def _named_axes(reader: NumberReader, x_field: str, y_field: str) -> Axes:
    x = find_column(reader.source, x_field, "X_FIELD")
    y = find_column(reader.source, y_field, "Y_FIELD")
    if x == y:
        raise KrigingError(
            "X_FIELD and Y_FIELD are both {value}. Choose two fields.", value=quoted(x)
        )
    pairs = coordinate_pairs([x, y])
    degrees = any(pair.degrees for pair in pairs)
    if Axes(y, x, True) in pairs:
        reader.feedback.warn(
            Message(
                "X_FIELD is {value} and Y_FIELD is {value2}: {swap_remedy}.",
                value=quoted(x),
                value2=quoted(y),
                swap_remedy=SWAP_REMEDY,
            )
        )
    return Axes(x, y, degrees)


def _usual_axes(reader: NumberReader, geographic: bool | None) -> Axes | None:
    names = list(reader.source.columns)
    pairs = coordinate_pairs(names)
    # Of lon/lat and x/y in one table, the CRS says which is meant.
    pairs = [pair for pair in pairs if pair.degrees == (geographic is not False)] or pairs
    rivals = [pair for pair in pairs[1:] if pair.x.casefold() != "e"]
    if rivals:
        reader.feedback.warn(
            Message(
                "Both {listed} and {listed2} look like coordinates. The first pair is used; "
                "X_FIELD and Y_FIELD choose another.",
                listed=listed([pairs[0].x, pairs[0].y]),
                listed2=listed([rivals[0].x, rivals[0].y]),
            )
        )
    return pairs[0] if pairs else None


def _read_columns(reader: NumberReader, axes: Axes, geographic: bool | None) -> tuple[Array, bool]:
    """The points, and whether the columns themselves say that they are degrees."""
    pair, degrees = read_angles(reader, axes, assumed=bool(geographic))
    (x, bad_x), (y, bad_y) = ((column.values, column.unreadable) for column in pair)
    if geographic is False and not degrees and not all(column.plain for column in pair):
        (x, bad_x), (y, bad_y) = map(reader.attempt, (axes.x, axes.y))
    columns = [reader.source.columns[name] for name in (axes.x, axes.y)]
    # Units, totals and notes have no number in either column; a mistyped position does.
    notes = (bad_x | bad_y) & np.isnan(x) & np.isnan(y)
    for row in np.flatnonzero(notes).tolist():
        reader.feedback.check()
        notes[row] = not all(re.match(r"\W*[NSEW]?\W*\d", str(column[row])) for column in columns)
    if bad_x[:1].any() and all(_WIDTH.fullmatch(str(column[0])) for column in columns):
        notes[0] = True
    if np.isnan(x + y).all():
        notes[:] = False
    for name, bad in ((axes.x, bad_x), (axes.y, bad_y)):
        if (bad & ~notes).any():
            raise _no_coordinate(reader.source, name, int((bad & ~notes).argmax()))
    if reader.source.lines is not None:
        _check_repeated_headers(reader.source, np.flatnonzero(notes))
        x[_summary_rows(reader, ~np.isnan(x + y))] = np.nan
    if notes.any():
        row = int(notes.argmax())
        reader.feedback.warn(
            Message(
                "Rows with text in place of coordinates are skipped: {count:,}, first {where} "
                "({columns}).",
                count=np.count_nonzero(notes),
                where=reader.source.where(row),
                columns=quoted(columns[0 if bad_x[row] else 1][row]),
            )
        )
    # One coordinate may equal a code by chance; both at -9999 do not.
    x[(x == y) & np.isnan(reader.nodata.blank(x))] = np.nan
    return np.column_stack([x, y]), degrees


def _no_coordinate(source: Source, name: str, row: int) -> KrigingError:
    return KrigingError(
        "Field {name}, {where}: {columns} is not a number, nor an angle of this axis such as "
        "52°30'N or 3.26 W. Correct it, or check that x and y are not swapped.",
        name=quoted(name),
        where=source.where(row),
        columns=quoted(source.columns[name][row]),
    )


def _check_repeated_headers(source: Source, rows: Indices) -> None:
    """Joined files may each have their own order of columns."""
    names = [name.casefold() for name in source.columns]
    for row in rows[:1000].tolist():
        cells = [str(column[row]).casefold() for column in source.columns.values()]
        found = [(cell, name) for cell, name in zip(cells, names) if cell in names]
        if len(found) > 1 and any(cell != name for cell, name in found):
            raise KrigingError(
                "{name}, {where}: a second header has the columns in another order. Put all rows "
                "in one order, or split the file.",
                name=source.name,
                where=source.where(row),
            )


def _summary_rows(reader: NumberReader, placed: Mask) -> list[int]:
    """A spreadsheet's closing rows of means or totals have coordinates, but are no sites."""
    labels = next(iter(reader.source.columns.values()))
    last = range(len(labels) - 1, -1, -1)
    closing = takewhile(lambda row: not placed[row] or _SUMMARY.fullmatch(str(labels[row])), last)
    rows = [row for row in islice(closing, 50) if placed[row]]
    if rows:
        reader.feedback.warn(
            Message(
                "Skipped as summaries, from {where}: {listed}.",
                where=reader.source.where(rows[-1]),
                listed=listed([labels[row] for row in rows[::-1]]),
            )
        )
    return rows


def _read_wkt(reader: NumberReader) -> Array:
    source = reader.source
    name = geometry_column(source.columns)
    if name is None:
        raise KrigingError(
            "{name} has no geometry, and no columns with the usual names of coordinates (x and y, "
            "lon and lat, easting and northing). Set X_FIELD and Y_FIELD to two of: {listed}. "
            "If the positions of the measurements are in another layer or table, set LOCATIONS.",
            name=source.name or Message("The input"),
            listed=listed(list(source.columns)),
        )
    points = np.full((len(source.columns[name]), 2), np.nan)
    for row, cell in enumerate(source.columns[name]):
        if row % 100_000 == 0:
            reader.feedback.check()
        text = str(cell).strip()
        match = _POINT.fullmatch(text)
        if match:
            points[row] = float(match[1]), float(match[2])
        elif not (is_missing(text) or text.upper().endswith("EMPTY")):
            raise KrigingError(
                "Field {name}, {where}: {text} is not a single point such as POINT (5.1 52.3). "
                "Correct it, or set X_FIELD and Y_FIELD.",
                name=quoted(name),
                where=source.where(row),
                text=quoted(text),
            )
    return points
