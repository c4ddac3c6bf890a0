"""Columns of longitude and latitude, with their hemispheres, as receivers and people write them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arrays import Array, Indices, Mask
from .._errors import KrigingError
from .._message import Message
from .._text import listed, quoted, tidy
from ._cells import distinct, split_cells
from ._hemispheres import (
    LATITUDE,
    LONGITUDE,
    UNSETTLED,
    side_of_cell,
    side_of_header,
    side_of_o,
    split_hemisphere,
)
from ._names import Axes, sibling
from ._numbers import NumberReader
from ._spelling import is_missing, is_number, word_set, words

_LIMITS = (360, 90)
_SAMPLE = 200  # rows that show how a column is written
_DEGREE_MARK = re.compile(r"[°º˚]|\bdeg", re.IGNORECASE)
_HEMISPHERE_NAME = re.compile(r"hemi|halfrond|halbkugel|quadrant")
_LETTER_NAMES = ({"ew", "we", "eo", "ow", "lo", "eastwest"}, {"ns", "sn", "northsouth"})
_SIDE_WORDS = word_set("dir direction ref hem hemi hemisphere ind indicator cardinal ns ew")


@dataclass
class Angles:
    """One coordinate column. `sides` is each row's hemisphere, or 0 if it names none."""

    name: str
    axis: int
    values: Array
    unreadable: Mask
    sides: Indices
    header: str
    cells: list[str]

    @property
    def digits(self) -> int:
        """How many digits usually stand before the decimal mark, leading zeros included."""
        found = [re.fullmatch(r"\D*(\d+)(?:[.,]\d*)?[^\d°]*", cell) for cell in self.cells]
        return int(np.median([len(match[1]) if match else 0 for match in found] or [0]))

    @property
    def plain(self) -> bool:
        """Whether the cells are bare numbers."""
        return not self.sides.any() and all(is_number(tidy(cell)) for cell in self.cells)

    def fits(self) -> bool:
        """Whether most of the values could be degrees."""
        sample = self.values[:: len(self.values) // _SAMPLE + 1]
        return bool(np.sum(np.abs(sample) <= _LIMITS[self.axis]) > np.sum(~np.isnan(sample)) / 2)


def read_angles(reader: NumberReader, axes: Axes, assumed: bool) -> tuple[list[Angles], bool]:
    """Both columns with their signs, and whether they themselves say that they are degrees.

    Headers and neighbouring columns count only then, or where degrees are `assumed`.
    """
    pair = [_read_column(reader, name, axis) for axis, name in enumerate((axes.x, axes.y))]
    lettered = all(column.sides.any() for column in pair)
    marked = all(_DEGREE_MARK.search(" ".join([c.header, *c.cells[:1]])) for c in pair)
    nmea = lettered and [column.digits for column in pair] == [5, 4]
    if assumed or marked or nmea or (lettered and axes.degrees):
        for column in pair:
            _add_minutes(reader, column)
            if not column.sides.any():
                column.sides = _sides_beside(reader, column, pair[1 - column.axis])
        _unpack(reader, pair, assumed)
        evident = all(column.fits() for column in pair)
        if evident or assumed:
            for column, other in zip(pair, pair[::-1]):
                side = side_of_header(column.header, column.axis, other.header)
                _apply_sides(reader, column, side)
        return pair, evident and (marked or lettered)
    for column in pair:
        _apply_sides(reader, column, 0)
    return pair, False


def _read_column(reader: NumberReader, name: str, axis: int) -> Angles:
    split = partial(split_hemisphere, axis=axis)
    values, unreadable, sides = reader.marked(name, split, angles=True)
    column, known = reader.source.columns[name], np.flatnonzero(~np.isnan(values))
    # A row of units under the header is a part of it.
    units = [str(column[row]) for row in range(min(known[0], 3) if len(known) else 0)]
    units = [unit for unit in units if not re.search(r"\d", unit) and not is_missing(tidy(unit))]
    sample = known[:: len(known) // _SAMPLE + 1]
    fixed = sample[values[sample] != 0] if values[sample].any() else sample  # 0 is no GPS fix
    cells = [str(column[row]).strip() for row in fixed.tolist()]
    header = " ".join([name, *(f"({unit})" for unit in units)])
    return Angles(name, axis, values, unreadable, sides, header, cells)


def _add_minutes(reader: NumberReader, column: Angles) -> None:
    """Whole degrees may go on in columns of minutes and seconds."""
    names = list(reader.source.columns)
    minutes = sibling(column.name, names, ("min", "mins", "minute", "minutes", "m", "mm"))
    if minutes is None or (column.values[~np.isnan(column.values)] % 1).any():
        return
    seconds = sibling(column.name, names, ("sec", "secs", "second", "seconds", "s", "ss"))
    parts = [name for name in (minutes, seconds) if name]
    placed = ~np.isnan(column.values)
    rest = sum(np.abs(reader.read(n, placed)) / 60**power for power, n in enumerate(parts, 1))
    column.values = column.values + np.copysign(rest, column.values)
    reader.feedback.info(
        Message(
            "Degrees in {name} go on in {listed}.", name=quoted(column.name), listed=listed(parts)
        )
    )


def _sides_beside(reader: NumberReader, column: Angles, other: Angles) -> Indices:
    """The hemispheres in a column that is named for them, or stands next to each coordinate."""
    names = list(reader.source.columns)
    named = [sibling(column.name, names, _SIDE_WORDS)]
    keys = {name: "".join(filter(str.isalpha, words(name))) for name in names}
    letters = _LETTER_NAMES[column.axis]
    named += [n for n in names if keys[n].removesuffix("indicator") in letters]
    named += [n for n in names if _HEMISPHERE_NAME.search(keys[n])]
    for name in filter(None, named):
        if (sides := _sides_in(reader, name, column, strict=keys[name] in letters)) is not None:
            return sides
    for step in (1, -1) if reader.source.lines is not None else ():
        places = [(names.index(c.name) + step, c) for c in (column, other)]
        if all(
            0 <= at < len(names) and names[at] not in (column.name, other.name) for at, _ in places
        ):
            found = [_sides_in(reader, names[at], c) for at, c in places]
            if found[0] is not None and found[1] is not None:
                return found[0]
    return column.sides


def _sides_in(
    reader: NumberReader, name: str, column: Angles, strict: bool = False
) -> Indices | None:
    cells, rows = split_cells(reader.source.columns[name])[1], ~np.isnan(column.values)
    if cells is None or not rows.any():
        return None
    first = distinct(cells[rows][:_SAMPLE])[0]
    if not any(side_of_cell(text, column.axis) for text in first):
        return None
    texts, which = distinct(cells)
    sides = np.array([side_of_cell(text, column.axis) for text in texts], dtype=np.int8)[which]
    lacking = rows & (sides == 0) & (column.values != 0)
    if lacking.any() and (strict or 2 * lacking.sum() < rows.sum()):
        row = int(lacking.argmax())
        raise KrigingError(
            "Field {name}, {where}: {texts} is not a hemisphere of {name2}. Write N or S, and E "
            "or W, in every row.",
            name=quoted(name),
            where=reader.source.where(row),
            texts=quoted(texts[which[row]]),
            name2=quoted(column.name),
        )
    if lacking.any():
        return None
    reader.feedback.info(
        Message(
            "The hemisphere of {name} is in {name2}.", name=quoted(column.name), name2=quoted(name)
        )
    )
    return sides


def _unpack(reader: NumberReader, pair: list[Angles], assumed: bool) -> None:
    """Degrees and minutes run together: 3825.491 in NMEA, and 382529.5 with seconds."""
    lon, lat = pair
    if not 4 <= max(lon.digits, lat.digits) <= 7 or lat.digits > 6:
        return
    seconds = lat.digits > 4 or lon.digits > 5
    unpacked = [_sexagesimal(column.values, seconds, column.axis) for column in pair]
    known = ~np.isnan(lon.values + lat.values)
    if not known.any() or np.isnan(unpacked[0] + unpacked[1])[known].mean() > 0.02:
        return
    said = re.search(r"(?i)nmea|d+mm", lon.header) or side_of_header(lon.header, LONGITUDE)
    if not (said or lon.sides.any() or (lon.values < 0).any()):
        if not assumed:
            return
        raise KrigingError(
            "{name} and {name2} hold numbers such as {cells} and {cells2}, which are not degrees. "
            "If they are degrees and minutes run together, as GPS receivers write them, add the "
            "hemispheres to the headers, as in 'Longitude (W)' and 'Latitude (N)'. Only if they "
            "look projected (metres or feet), set INPUT_CRS.",
            name=quoted(lon.name),
            name2=quoted(lat.name),
            cells=lon.cells[0],
            cells2=lat.cells[0],
        )
    form = "ddmmss" if seconds else "ddmm.mmmm"
    tell = reader.feedback.info if said or lon.sides.any() else reader.feedback.warn
    tell(
        Message(
            "Coordinates such as {cells} are read as degrees and minutes ({form}).",
            cells=lat.cells[0],
            form=form,
        )
    )
    for column, degrees in zip(pair, unpacked):
        codes = np.isnan(reader.nodata.blank(column.values))
        column.unreadable |= np.isnan(degrees) & ~codes
        column.values = degrees


def _sexagesimal(packed: Array, seconds: bool, axis: int) -> Array:
    rest, last = np.divmod(np.abs(packed), 100)
    whole, minutes = np.divmod(rest, 100) if seconds else (rest, last)
    degrees = whole + minutes / 60 + (last / 3600 if seconds else 0)
    valid = (minutes < 60) & (last < 60) & (degrees <= (90 if axis == LATITUDE else 180))
    return np.where(valid, np.copysign(degrees, packed), np.nan)


def _apply_sides(reader: NumberReader, column: Angles, header: int) -> None:
    """A row's own hemisphere comes before the header's."""
    if header in (0, 1) and not column.sides.any():
        return
    values, sides = column.values, column.sides.copy()
    known = ~np.isnan(reader.nodata.blank(values))
    bare = known & (sides == 0)
    if header == 0 and len(others := set(sides[known].tolist()) - {0}) == 1 and bare.any():
        # Among cells that all say W, a bare 97.3 has lost its letter; it is not in Asia.
        header = others.pop() if 2 * bare.sum() < known.sum() else 0
    sides[bare] = header
    if (sides == UNSETTLED).any():
        sides[sides == UNSETTLED] = _settle_o(reader, column, header)
    flipped = known & (sides < 0)
    signed = flipped & (values < 0)
    if signed.any() and (flipped & bare & (values > 0)).any() and (signed & bare).any():
        raise KrigingError(
            "The header {header} names the west or the south, but its numbers have both signs "
            "({where}). Remove the hemisphere from the header, and make west and south negative.",
            header=quoted(column.header),
            where=reader.source.where(int(signed.argmax())),
        )
    if (signed & bare).any():
        reader.feedback.warn(
            Message(
                "The header {header} names the west or the south, and its numbers are negative "
                "already. They are read as they stand.",
                header=quoted(column.header),
            )
        )
    elif (flipped & bare).any():
        reader.feedback.info(
            Message("By its header, {header} is read as negative.", header=quoted(column.header))
        )
    column.values = np.where(flipped, -np.abs(values), values)


def _settle_o(reader: NumberReader, column: Angles, header: int) -> int:
    others = set(column.sides.tolist()) - {0, UNSETTLED}
    side = -others.pop() if len(others) == 1 else header if header != UNSETTLED else 0
    side = side or side_of_o(reader.source.columns)
    if not side:
        raise KrigingError(
            "In {name}, O could be west (Oeste, Ouest, Ovest) or east (Ost, Oost). Write W or E "
            "in its place, or add (W) or (E) to the header.",
            name=quoted(column.name),
        )
    if side < 0:
        reader.feedback.info(Message("In {name}, O is read as west.", name=quoted(column.name)))
    else:
        reader.feedback.info(Message("In {name}, O is read as east.", name=quoted(column.name)))
    return side
