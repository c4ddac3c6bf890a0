"""Finding columns by name: as the user spelled it, or by the usual names of coordinates."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from .._errors import KrigingError
from .._message import Message
from .._text import listed, quoted
from ._hemispheres import HEMISPHERE_WORDS, side_of_cell
from ._source import Source
from ._spelling import words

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
_DEGREE_WORDS = {word for axis in _AXES[0] for word in axis.split()}
_QUALIFIER = re.compile(
    r"[ck]oord(s|inat\w*|enada)?|pos|position|point|gps|gnss|geo|loc|location|site|station|sample|centroid"
    r"|utm|wgs|nad|etrs|gda|mga|rd|gk|lv|bng|l|epsg|proj|map|dd|dms|dec|decimal|degs?|degrees?"
    r"|m|met(er|re)s?|ft|feet|zone|grid|grados|graus|grad|d|\d+"
)
# Longitude and latitude anywhere in a name, as in VL_LATITUDE or LATGDA94.
_WITHIN = (
    ("longitudine", "longitude", "longitud", "long", "lon", "lng", "easting", "east"),
    ("latitudine", "latitude", "latitud", "lat", "northing", "north"),
)
# A pair of columns with one of these words describes the position, and is not the position.
_ABOUT = frozenset(
    [
        "err",
        "error",
        "sd",
        "std",
        "stdev",
        "sigma",
        "acc",
        "accuracy",
        "unc",
        "uncertainty",
        "precision",
        "rms",
        "var",
        "dir",
        "direction",
        "ref",
        "hem",
        "hemi",
        "hemisphere",
        "ind",
        "indicator",
        "min",
        "mins",
        "minute",
        "minutes",
        "sec",
        "secs",
        "second",
        "seconds",
        "max",
        "diff",
        "delta",
        "offset",
        "flag",
        "source",
        "method",
        "unit",
        "units",
        "datum",
        "res",
        "resolution",
        "ns",
        "ew",
        "wind",
        "velocity",
        "speed",
        "current",
    ]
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
        list({name for alias, name in source.aliases.items() if _fold(alias) == key}),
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
            "{parameter} is {wanted}, but the fields of {name} are {listed}. QGIS lists others "
            "when lines stand above the header: choose the column by its number, such as field_3, "
            "or skip those lines in Layer > Add Layer > Add Delimited Text Layer.",
            parameter=parameter,
            wanted=quoted(wanted),
            name=source.name,
            listed=listed(names),
        )
    raise KrigingError(
        "{parameter} is {wanted}, but {name} has no single field of that name. Choose one of: "
        "{listed}.",
        parameter=parameter,
        wanted=quoted(wanted),
        name=source.name or Message("the input"),
        listed=listed(names),
    )


def found_columns(source: Source, fields: Sequence[str | None]) -> list[str]:
    """The columns that these fields mean, for those that the table has."""
    names = []
    for field in filter(None, fields):
        with suppress(KrigingError):
            names.append(find_column(source, field, "FIELD"))
    return list(dict.fromkeys(names))


def coordinate_pairs(names: Sequence[str]) -> list[Axes]:
    """Every pair of columns with the usual names of coordinates, the likeliest first."""
    pairs = []
    found = {name: _axis_word(name) for name in names}
    for rank, vocabulary in enumerate(_AXES):
        xs, ys = ([n for n in names if found[n] in axis.split()] for axis in vocabulary)
        if len(xs) != len(ys):  # R writes a date as X2023.05.01
            xs, ys = ([n for n in axis if not re.search(r"\d{4}", n)] for axis in (xs, ys))
        if len(xs) == len(ys):
            pairs += [Axes(x, y, rank == 0) for x, y in zip(xs, ys)]
    if any(pair.x.casefold() != "e" for pair in pairs):
        return pairs
    return _twins(names) + pairs


def sibling(name: str, names: Sequence[str], endings: Collection[str]) -> str | None:
    """The column of the same axis with one of these words in its name: 'lat_min' for 'lat'."""
    axis = degree_axis(name)
    for other in names if axis is not None else ():
        found = words(re.sub(r"(?i)^(lat|long?)(min|sec|dir|hem|ref)", r"\1 \2", other))
        own = [word for word in found if word in endings]
        rest = " ".join(word for word in found if word not in endings)
        if other != name and own and degree_axis(rest) == axis:
            return other
    return None


def _twins(names: Sequence[str]) -> list[Axes]:
    """Pairs of names that are the same but for the axis, those in decimal degrees first."""
    keys = {name: " ".join(words(name)) for name in names if not _ABOUT & set(words(name))}
    xs, ys = (
        {
            (key[: m.start()], key[m.end() :], m[0].startswith("l")): name
            for name, key in keys.items()
            for word in spellings
            for m in re.finditer(word, key)
        }
        for spellings in _WITHIN
    )
    pairs = [Axes(x, ys[rest], rest[2]) for rest, x in xs.items() if ys.get(rest, x) != x]
    return sorted(
        dict.fromkeys(pairs), key=lambda pair: (not pair.degrees, "dec" not in pair.x.lower())
    )


def is_axis_name(name: str) -> bool:
    """Whether a name is a usual one of a coordinate."""
    return _axis_word(name) in _WORDS


def degree_axis(name: str) -> int | None:
    """0 for a usual name of longitude, 1 for one of latitude."""
    word = _axis_word(name)
    return next((axis for axis in (0, 1) if word in _AXES[0][axis].split()), None)


def geometry_column(names: Iterable[str]) -> str | None:
    """The column in which GIS programs export geometry as text."""
    usual = ("wkt", "wkt_geom", "geometry", "geom", "the_geom")
    return next((name for name in names if _fold(name) in usual), None)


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
    found = [_core_word(spelling) for spelling in spellings]
    # Other code pages turn anything into single letters, so only a whole word counts there.
    return next((word for word in found if len(word) > 1 and word in _WORDS), found[0])


def _core_word(name: str) -> str:
    """The one word of a name that is no unit or qualifier: 'GPS_Lat (deg)' gives 'lat'."""
    text = re.sub(r"\(.*\)|\[.*\]", " ", str(name))
    text = re.sub(r"(?i)(?<=\d)[ns](?![a-z])(?=.*[a-z])", " ", text)  # the zone in UTM14N_X
    left = [_unglued(word) for word in words(text) if not _QUALIFIER.fullmatch(word)]
    degrees = [word for word in left if word in _DEGREE_WORDS]
    if (
        len(degrees) == 1
        and len(left) <= 2
        and all(w in HEMISPHERE_WORDS or w in "xy" for w in set(left) - {*degrees})
    ):
        return degrees[0]
    if len(left) == 1 and (re.search(r"(?i)°|deg", name) or not left[0].isascii()):
        for axis, word in enumerate(("lon", "lat")):
            if side_of_cell(left[0], axis):
                return word
    return left[0] if len(left) == 1 else ""


def _unglued(word: str) -> str:
    """The axis in a word such as 'xlocation' or 'latw'."""
    if word in _WORDS:
        return word
    if word[0] in "xy" and len(word) > 3 and _QUALIFIER.fullmatch(word[1:]):
        return word[0]
    match = re.fullmatch(r"(lat(?:itude)?|lon(?:g|gitude)?|lng)(?:deg)?[nsew]?", word)
    return match[1] if match and word != "late" else word
