"""Finding columns by name: as the user spelled it, or by the usual names of coordinates."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from .._errors import KrigingError
from ._source import Source, quoted

_CODE_PAGES = (
    "cp1250 cp1251 cp1253 cp1254 cp1255 cp1256 cp1257 cp874 cp932 gbk cp949 cp950 cp850 cp852 "
    "cp866 koi8_r iso8859_2 mac_roman utf_8"
)
# The words for x and for y, in order of preference. The first pair means degrees.
_AXES = (
    (
        "lon long lng longitude longitud longitudine lange laenge langengrad laengengrad "
        "lengtegraad boylam долгота 经度 経度 경도",
        "lat latitude latitud latitudine breite breitengrad breedtegraad enlem широта "
        "纬度 緯度 위도",
    ),
    ("x xcoord coordx xcoordinate xpos utmx xutm", "y ycoord coordy ycoordinate ypos utmy yutm"),
    (
        "easting eastings east rechtswert ostwert ost este leste est utme",
        "northing northings north hochwert nordwert nord norte utmn",
    ),
    ("e", "n"),
)
_WORDS = {word for pair in _AXES for axis in pair for word in axis.split()}
_QUALIFIER = re.compile(
    r"[ck]oord(s|inat\w*|enada)?|pos|position|point|gps|gnss|geo|loc|location|site|station|sample|centroid"
    r"|utm|wgs|nad|etrs|gda|mga|rd|gk|lv|bng|l|epsg|proj|map|dd|dms|dec|decimal|deg|degrees?"
    r"|m|met(er|re)s?|ft|feet|\d+"
)


@dataclass(frozen=True)
class Axes:
    """A pair of coordinate columns, and whether their names say that they hold degrees."""

    x: str
    y: str
    degrees: bool


def find_column(source: Source, wanted: str, parameter: str) -> str:
    """The column that the user means, allowing for case, spaces and a misread code page."""
    names = list(source.columns)
    if wanted in names:
        return wanted
    key = _fold(wanted)
    # QGIS shows bytes that it cannot decode as replacement characters.
    damaged = re.compile(".+".join(map(re.escape, re.split("\ufffd+", key))))
    for matches in (
        [name for name in names if _fold(name) == key],
        [name for name in names if key in map(_fold, _other_readings(name))],
        [name for name in names if damaged.fullmatch(_fold(name))],
    ):
        if len(matches) == 1:
            return matches[0]
    # Under a title row, QGIS knows the columns only by number.
    numbered = re.fullmatch(r"field_?([1-9]\d{0,4})", key)
    if numbered and source.lines is not None and int(numbered[1]) <= len(names):
        return names[int(numbered[1]) - 1]
    if source.lines is not None and source.lines[:1].tolist() > [2]:
        raise KrigingError(
            f"{parameter} is {quoted(wanted)}, but the fields of {source.name} are "
            f"{listed(names)}. QGIS lists others when lines stand above the header: choose the "
            "column by its number, such as field_3, or skip those lines in Layer > Add Layer > "
            "Add Delimited Text Layer."
        )
    raise KrigingError(
        f"{parameter} is {quoted(wanted)}, but {source.name or 'the input'} has no single field "
        f"of that name. Choose one of: {listed(names)}."
    )


def coordinate_pairs(names: Sequence[str]) -> list[Axes]:
    """Every pair of columns with the usual names of coordinates, the likeliest first."""
    pairs = []
    words = {name: _axis_word(name) for name in names}
    for rank, vocabulary in enumerate(_AXES):
        xs, ys = ([n for n in names if words[n] in axis.split()] for axis in vocabulary)
        if len(xs) == len(ys):
            pairs += [Axes(x, y, rank == 0) for x, y in zip(xs, ys)]
    return pairs


def degree_axis(name: str) -> int | None:
    """0 for a usual name of longitude, 1 for one of latitude."""
    word = _axis_word(name)
    return next((axis for axis in (0, 1) if word in _AXES[0][axis].split()), None)


def geometry_column(names: Iterable[str]) -> str | None:
    """The column in which GIS programs export geometry as text."""
    usual = ("wkt", "wkt_geom", "geometry", "geom", "the_geom")
    return next((name for name in names if _fold(name) in usual), None)


def listed(names: Sequence[str]) -> str:
    """Column names for a message."""
    return ", ".join(map(quoted, names[:30])) + (", …" if len(names) > 30 else "") or "(none)"


def _fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def _other_readings(name: str) -> Iterator[str]:
    """What a name says if its bytes, read as Windows-1252, were in another code page."""
    with suppress(UnicodeError):
        raw = b"".join(c.encode("latin-1" if c < "\xa0" else "cp1252") for c in str(name))
        yield from (raw.decode(page, "replace") for page in _CODE_PAGES.split())


@lru_cache(maxsize=1024)
def _axis_word(name: str) -> str:
    """The usual word for a coordinate that a name amounts to, in whichever code page."""
    spellings = [name] if str(name).isascii() else [name, *_other_readings(name)]
    words = [_core_word(spelling) for spelling in spellings]
    # Other code pages turn anything into single letters, so only a whole word counts there.
    return next((word for word in words if len(word) > 1 and word in _WORDS), words[0])


def _core_word(name: str) -> str:
    """The one word of a name that is no unit or qualifier: 'GPS_Lat (deg)' gives 'lat'."""
    text = re.sub(r"\(.*\)|\[.*\]|°\s*[NE]\b", " ", str(name))
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    words = re.findall(r"[^\W\d_]+|\d+", _fold(text))
    left = [word for word in words if not _QUALIFIER.fullmatch(word)]
    return left[0] if len(left) == 1 else ""
