"""Station files of the International Soil Moisture Network: one, a folder or a zipped download.

Each .stm file holds one sensor, in the "header+values" or the CEOP layout. The variable is only in
the file's name: CSE_network_station_variable_from_to_sensor_start_end.stm.
"""

from __future__ import annotations

import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, Mask
from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._limits import check_resources, check_table_size
from ..._message import Message
from ..._text import quoted
from .._crs import WGS84
from .._source import Source

_VARIABLES = {
    "sm": "soil_moisture",
    "ts": "soil_temperature",
    "su": "soil_suction",
    "p": "precipitation",
    "ta": "air_temperature",
    "tsf": "surface_temperature",
    "sd": "snow_depth",
    "sweq": "snow_water_equivalent",
}
_PLACE = ("latitude", "longitude", "elevation", "depth_from", "depth_to")
_VARIABLE = re.compile(r"_([a-z]+)_-?\d+\.\d+_-?\d+\.\d+_")
_STAMP = rb"(\d{4})[/-](\d\d)[/-](\d\d)[ \t]+(\d\d:\d\d)"
_NUMBERS = rb"((?:[ \t]+(?:[-+]?\d+\.?\d*|nan|NaN)){5})"
_READING = rb"[ \t]+(\S+)(?:[ \t]+(\S+))?.*"
_HEADER = re.compile(rb"\s*\S+[ \t]+\S+[ \t]+(.+?)" + _NUMBERS + rb"(?=\s)")
_VALUES = re.compile(rb"^[ \t]*" + _STAMP + _READING, re.MULTILINE)
_CEOP = re.compile(
    rb"^[ \t]*" + _STAMP + rb"(?:[ \t]+\S+){4}[ \t]+(\S+)" + _NUMBERS + _READING, re.MULTILINE
)
# Beyond the plausible range (C), dubious (D) and missing (M); G is good and U unchecked.
_BAD_FLAGS = (b"C", b"D", b"M")


class _Sensor(NamedTuple):
    variable: str
    stations: np.ndarray
    places: Array
    times: np.ndarray
    values: Array
    good: Mask


def is_ismn(path: Path) -> bool:
    """Whether a path is a station file, or a folder or a zip file that holds some."""
    if path.is_dir():
        # A download has a folder for each network, and in it one for each station.
        return any(next(path.glob("*/" * depth + "*.stm"), None) for depth in range(4))
    if path.suffix.lower() == ".zip":
        with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            return any(map(_is_station, archive.namelist()))
    return path.suffix.lower() == ".stm"


def read_ismn(path: Path, feedback: Feedback) -> Source:
    """A row for each reading that is not flagged, with a column for each variable."""
    sensors, count = [], 0
    try:
        for name, data in _files(path):
            feedback.check()
            sensors.append(_read_sensor(name, data))
            check_resources(sites=(count := count + len(sensors[-1].values)))
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise KrigingError("{name} is damaged. Download it again.", name=path.name) from error
    _, *parts = zip(*sensors)
    stations, places, times, values, good = map(np.concatenate, parts)
    feedback.info(
        Message(
            "{name}: {count:,} readings in {total:,} ISMN station files.",
            name=path.name,
            count=count,
            total=len(sensors),
        )
    )
    if not good.all():
        feedback.warn(
            Message(
                "Left out {count:,} of {total:,} readings, which the ISMN flags as implausible, "
                "dubious or missing.",
                count=np.count_nonzero(~good),
                total=count,
            )
        )
    columns = {"station": stations[good], **dict(zip(_PLACE, places[good].T)), "date": times[good]}
    variables = list(dict.fromkeys(sensor.variable for sensor in sensors))
    which = np.repeat(
        [variables.index(s.variable) for s in sensors], [len(s.good) for s in sensors]
    )
    for index, variable in enumerate(variables):
        columns[variable] = np.where(which == index, values, np.nan)[good]
    aliases = {short: name for short, name in _VARIABLES.items() if name in variables}
    aliases.update({"value": variables[0]} if len(variables) == 1 else {})
    aliases.update(time="date", depth="depth_from")
    return Source(
        columns, crs=WGS84, name=path.name, aliases=aliases, axes=("date", "depth_from", "depth_to")
    )


def _is_station(name: str) -> bool:
    return name.lower().endswith(".stm") and not Path(name).name.startswith("._")


def _files(path: Path) -> Iterator[tuple[str, bytes]]:
    if path.suffix.lower() == ".zip" and path.is_file():
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if _is_station(member.filename)]
            check_table_size(sum(member.file_size for member in members), path.name)
            yield from ((Path(member.filename).name, archive.read(member)) for member in members)
        return
    files = (
        sorted(f for f in path.rglob("*.stm") if _is_station(f.name)) if path.is_dir() else [path]
    )
    check_table_size(sum(file.stat().st_size for file in files), path.name)
    yield from ((file.name, file.read_bytes()) for file in files)


def _read_sensor(name: str, data: bytes) -> _Sensor:
    data = data.removeprefix(b"\xef\xbb\xbf").replace(b"\r", b"\n")
    first, _, body = data.lstrip().partition(b"\n")
    header = None if _VALUES.match(first) else _HEADER.match(first + b"\n")
    body = body if header else data
    rows = _VALUES.findall(body) if header else _CEOP.findall(body)
    if header:
        rows = [(*row[:4], header[1], header[2], *row[4:]) for row in rows]
    try:
        if len(rows) < sum(1 for line in body.split(b"\n") if line.strip()):
            raise ValueError(name)
        times = np.array([b"%s-%s-%sT%s" % row[:4] for row in rows], "S16").astype("M8[m]")
        values = np.array([float(row[6]) for row in rows])
    except ValueError:
        raise KrigingError(
            "{name} has a line that is not a reading in the ISMN's 'header+values' or CEOP "
            "layout. Download the file again, or remove it.",
            name=quoted(name),
        ) from None
    sites: dict[tuple[bytes, bytes], int] = {}
    which = np.array([sites.setdefault(row[4:6], len(sites)) for row in rows], dtype=np.intp)
    stations = np.array([station.decode(errors="replace") for station, _ in sites], dtype=object)
    places = np.array([list(map(float, place.split())) for _, place in sites]).reshape(-1, 5)
    good = np.array([not row[7].startswith(_BAD_FLAGS) for row in rows], dtype=bool)
    short = match[1] if (match := _VARIABLE.search(name)) else "sm"
    return _Sensor(
        _VARIABLES.get(short, short), stations[which], places[which], times, values, good
    )
