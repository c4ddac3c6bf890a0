"""The CRS that a table names itself: a datum in its headers, or a UTM zone there or in a column."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices, Mask
from .._errors import KrigingError
from .._message import Message
from .._text import quoted, tidy
from ._cells import distinct, split_cells
from ._crs import WGS84, Projections
from ._hemispheres import LATITUDE, side_of_cell
from ._names import Axes
from ._numbers import NumberReader
from ._spelling import words


class _Datum(NamedTuple):
    """EPSG codes: of longitude and latitude, and of UTM zone 0 in the hemisphere `side`."""

    pattern: str
    geographic: int
    zone_zero: int = 0
    side: int = 0
    zones: range = range(0)


_DATUMS = (
    _Datum("nad(19)?27", 4267, 26700, 1, range(1, 23)),
    _Datum("nad(19)?83", 4269, 26900, 1, range(1, 24)),
    _Datum("etrs(19)?89", 4258, 25800, 1, range(28, 38)),
    _Datum("ed(19)?50", 4230, 23000, 1, range(28, 39)),
    _Datum("(gda|mga)2020", 7844, 7800, -1, range(46, 60)),
    _Datum("gda(19)?94|mga", 4283, 28300, -1, range(48, 59)),
    _Datum("agd(19)?66", 4202, 20200, -1, range(49, 59)),
    _Datum("agd(19)?84", 4203, 20300, -1, range(49, 57)),
    _Datum("sad(19)?69", 4618, 29170, -1, range(17, 26)),
    _Datum("osgb(19)?36", 4277),
    _Datum("nzgd(19)?49", 4272),
)
_ZONE_WORDS = {"zone", "zona", "zon", "huso", "fuso", "fuseau", "utmzone", "mgazone"}
_ZONE = re.compile(r"(?:utm|zone?|z|[ _])*(-?\d\d?)(?:\.0)? ?([a-z]*)")
_ZONE_IN_HEADER = re.compile(
    r"(?:utm|mga|zone)[ _]?(?:zone|z)?[ _]?(\d\d?)(?!\d) ?([ns](?![a-z]))?"
)
_EASTINGS, _NORTHINGS = (100_000, 900_000), (0, 10_000_000)
# The northings of latitude band S, 32 to 40 degrees north, whose letter also means south.
_BAND_S = (3_540_000, 4_435_000)
# Where the south has land: first zone, last zone, and the least northing.
_SOUTHERN_LAND = (
    (17, 25, 6.1e6),
    (18, 21, 3.8e6),
    (32, 40, 6.1e6),
    (47, 57, 5.1e6),
    (58, 60, 4.7e6),
)
_FARTHEST_NORTH = 9_330_000
# A survey that crosses from one zone into the next has eastings at least this far apart.
_ACROSS_ZONES = 100_000


def geographic_crs(axes: Axes) -> str:
    """The datum that the names of longitude and latitude give, else WGS 84."""
    datum = _datum(axes.x, axes.y)
    return f"EPSG:{datum.geographic}" if datum else WGS84


def in_zones(
    reader: NumberReader, axes: Axes, points: Array, crs: str | None, projections: Projections
) -> tuple[Array, str | None]:
    """The points in the UTM zone that most of them name, and its CRS; as given if none do."""
    x, y = points.T
    placed = (x > _EASTINGS[0]) & (x < _EASTINGS[1]) & (y >= _NORTHINGS[0]) & (y <= _NORTHINGS[1])
    if 2 * np.count_nonzero(placed) <= np.count_nonzero(~np.isnan(x + y)):
        return points, crs
    found = _zone_column(reader, axes, x, placed) or _zone_of_header(axes, len(x))
    if found is None:
        return points, crs
    name, zones, which = found
    if crs:
        if len({zones[index][0] for index in np.unique(which[placed])}) > 1:
            reader.feedback.warn(
                Message(
                    "The field {name} names several UTM zones, but all points are read in the one "
                    "CRS that is given. Clear INPUT_CRS to read each in its own zone.",
                    name=quoted(name),
                )
            )
        return points, crs
    datum, codes = _datum(axes.x, axes.y, name), np.zeros(len(points), dtype=int)
    stated = _stated_sides(reader, len(points))
    for index, hint in np.unique(np.column_stack([which, stated])[placed], axis=0).tolist():
        rows = placed & (which == index) & (stated == hint)
        hint = hint or (datum.side if datum else 0)
        zone, letter = zones[index]
        side = _side(zone, letter, hint, float(np.median(y[rows])), name, reader)
        if not side:
            return points, None
        codes[rows] = _code(zone, side, datum)
    common = int(np.bincount(codes[placed]).argmax())
    points = points.copy()
    for code in set(np.unique(codes[placed]).tolist()) - {common}:
        rows = codes == code
        points[rows] = projections.transform(points[rows], f"EPSG:{code}", f"EPSG:{common}")
    reader.feedback.info(
        Message(
            "By the zone in {name}, the coordinates are in EPSG:{common}.",
            name=quoted(name),
            common=common,
        )
    )
    return points, f"EPSG:{common}"


_Zones = tuple[str, list[tuple[int, str]], Indices]


def _zone_column(reader: NumberReader, axes: Axes, x: Array, placed: Mask) -> _Zones | None:
    """A column's name, its different zones with their letters, and which each row has."""
    for name in reader.source.columns:
        found = set(words(name))
        utm = bool(found & {"utm", "mga", "utmzone", "mgazone"})
        plain = not found - _ZONE_WORDS - {"number", "no", "nr", "grid"}
        if name in (axes.x, axes.y) or not (found == {"utm"} or found & _ZONE_WORDS):
            continue
        if not (utm or plain):
            continue
        texts, which = _texts(reader, name)
        matches = [_ZONE.fullmatch(tidy(text).lower()) for text in texts]
        zones = [
            (abs(int(m[1])), "south" if "-" in m[1] else m[2]) if m else (0, "") for m in matches
        ]
        bad = placed & np.array([not _is_zone(*zone) for zone in zones])[which]
        used = {zones[index] for index in np.unique(which[placed & ~bad])}
        numbers = {number for number, _ in used}
        # Farms have management zones too, which lie within one field.
        if not utm and len(numbers) > 1 and np.ptp(x[placed]) < _ACROSS_ZONES:
            continue
        if not utm and max(numbers, default=0) < 10 and not any(letter for _, letter in used):
            continue
        if 2 * bad.sum() > placed.sum():
            continue
        if bad.any() and len(used) > 1:
            row = int(bad.argmax())
            raise KrigingError(
                "Field {name}, {where}: {texts} is not a UTM zone. Write it as 14N or 23S.",
                name=quoted(name),
                where=reader.source.where(row),
                texts=quoted(texts[which[row]]),
            )
        return name, zones, np.where(bad, which[placed & ~bad][0], which)
    return None


def _texts(reader: NumberReader, name: str) -> tuple[list[str], Indices]:
    numbers, cells = split_cells(reader.source.columns[name])
    written = np.nan_to_num(numbers).clip(-99, 99).astype(int).astype("S3")
    return distinct(written if cells is None else np.where(cells == b"", written, cells))


def _is_zone(number: int, letter: str) -> bool:
    band = re.fullmatch("[c-hj-np-x]?", letter) or side_of_cell(letter, LATITUDE)
    return 1 <= number <= 60 and bool(band)


def _zone_of_header(axes: Axes, count: int) -> _Zones | None:
    match = _ZONE_IN_HEADER.search(axes.x.lower())
    other = _ZONE_IN_HEADER.search(axes.y.lower())
    if not (match and other and 1 <= int(match[1]) <= 60):
        return None
    # In UTM32_E and UTM32N, the letter is the axis.
    letter = match[2] if match[2] == other[2] else None
    return axes.x, [(int(match[1]), letter or "")], np.zeros(count, dtype=np.intp)


def _stated_sides(reader: NumberReader, count: int) -> Indices:
    """Each row's hemisphere from a column of those or of latitude bands; else 0."""
    for name in reader.source.columns:
        key = "".join(words(name)).removeprefix("utm")
        banded = key in ("band", "latband", "latitudeband", "zoneletter", "letter")
        if banded or key == "ns" or key.startswith("hemi"):
            texts, which = _texts(reader, name)
            texts = [tidy(text).lower() for text in texts]
            if banded and set(texts) - {"n", "s"}:
                sides = [_band_side(text) for text in texts]
            else:
                sides = [
                    side_of_cell(text, LATITUDE) * (not banded or text != "s") for text in texts
                ]
            return np.array(sides)[which]
    return np.zeros(count, dtype=np.intp)


def _band_side(letter: str) -> int:
    return (1 if letter >= "n" else -1) if re.fullmatch("[c-x]", letter) else 0


def _side(
    zone: int, letter: str, hint: int, northing: float, name: str, reader: NumberReader
) -> int:
    """1 for the north, -1 for the south, and 0 if both are likely."""
    if letter and letter != "s":
        return _band_side(letter) or side_of_cell(letter, LATITUDE)
    if hint:
        return hint
    if northing > _FARTHEST_NORTH or (letter and not _BAND_S[0] <= northing <= _BAND_S[1]):
        return -1
    if any(first <= zone <= last and northing > least for first, last, least in _SOUTHERN_LAND):
        reader.feedback.warn(
            Message(
                "The UTM zone {zone} in {name} could be in either hemisphere, so it is not used. "
                "Set INPUT_CRS to EPSG:{zone2} for the north or EPSG:{zone3} for the south.",
                zone=zone,
                name=quoted(name),
                zone2=32600 + zone,
                zone3=32700 + zone,
            )
        )
        return 0
    reader.feedback.warn(
        Message(
            "The UTM zone {zone} in {name} is taken to be north of the equator, since in the "
            "south the points would be far out at sea. For the south, set INPUT_CRS to "
            "EPSG:{zone2}.",
            zone=zone,
            name=quoted(name),
            zone2=32700 + zone,
        )
    )
    return 1


def _code(zone: int, side: int, datum: _Datum | None) -> int:
    if datum and datum.side == side and zone in datum.zones:
        return datum.zone_zero + zone
    return (32600 if side > 0 else 32700) + zone


def _datum(*names: str) -> _Datum | None:
    text = " ".join(re.sub(r"[\W_]", "", name.lower()) for name in names)
    return next((datum for datum in _DATUMS if re.search(datum.pattern, text)), None)
