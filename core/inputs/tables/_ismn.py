"""Station files of the International Soil Moisture Network: one, a folder or a zipped download.

Each .stm file holds one sensor, in the "header+values" or the CEOP layout. The variable is only in
the file's name.
"""

from __future__ import annotations

import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, Indices, Mask
from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._limits import check_resources, check_table_size
from ..._message import Message
from ..._text import quoted
from .._crs import WGS84
from .._source import Source
from ._ismn_choice import ALWAYS, MARGIN, PLACE, VARIABLES, Span, Wanted, choose_files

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


def read_ismn(path: Path, wanted: Wanted, feedback: Feedback) -> Source:
    """The wanted readings that are not flagged, with a column for each variable."""
    sensors: list[_Sensor] = []
    count = 0
    with _opened(path) as (names, sizes, read):
        files, days = choose_files(names, wanted, feedback)
        check_table_size(sum(sizes[file.place] for file in files), path.name)
        for file in files:
            feedback.progress(len(sensors) / len(files))
            sensors.append(_during(_read_sensor(file.name, read(file.place)), days))
            check_resources(sites=(count := count + len(sensors[-1].values)))
    readings = _Sensor(*map(np.concatenate, zip(*sensors)))
    _report(path.name, readings.good, (len(files), len(names)), days, feedback)
    variables = list(dict.fromkeys(file.variable for file in files))
    which = np.repeat([variables.index(f.variable) for f in files], [len(s.good) for s in sensors])
    good = readings.good
    columns = _columns(_Sensor(*(part[good] for part in readings)), which[good], variables)
    aliases = {short: name for short, name in VARIABLES.items() if name in variables}
    aliases.update({name.replace("_", gap): name for name in variables for gap in ("-", " ", "")})
    aliases.update({"value": variables[0]} if len(variables) == 1 else {})
    aliases.update(time="date", depth="depth_from")
    return Source(
        columns, crs=WGS84, name=path.name, aliases=aliases, axes=("date", "depth_from", "depth_to")
    )


def _during(sensor: _Sensor, days: Span) -> _Sensor:
    day = sensor.times.astype(np.int64) / 1440
    kept = (days[0] <= day) & (day < days[1])
    return _Sensor(*(part[kept] for part in sensor))


def _report(name: str, good: Mask, files: tuple[int, int], days: Span, feedback: Feedback) -> None:
    if days != ALWAYS and not len(good):
        raise KrigingError(
            "{name} has no reading within {margin} days of the dates from LEVEL_START to "
            "LEVEL_END. Change or clear them.",
            name=name,
            margin=MARGIN,
        )
    feedback.info(
        Message(
            "{name}: {count:,} readings in {chosen:,} of {total:,} ISMN station files, chosen by "
            "variable, date and depth.",
            name=name,
            count=len(good),
            chosen=files[0],
            total=files[1],
        )
    )
    if not good.all():
        feedback.warn(
            Message(
                "Left out {count:,} of {total:,} readings, which the ISMN flags as implausible, "
                "dubious or missing.",
                count=np.count_nonzero(~good),
                total=len(good),
            )
        )


def _columns(readings: _Sensor, which: Indices, variables: list[str]) -> dict[str, np.ndarray]:
    """Variables read at one place and time share a row, so that none counts as a gap."""
    first = rows = np.arange(len(which))
    if len(variables) > 1:
        keys = np.column_stack([readings.places, readings.times.astype(np.int64)])
        moment = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        # Twin sensors of one variable each keep a row.
        series = moment * len(variables) + which
        order = np.argsort(series, kind="stable")
        twin = np.empty_like(rows)
        twin[order] = rows - np.searchsorted(series[order], series[order])
        _, first, rows = np.unique(twin * len(rows) + moment, True, True)
    columns = {"station": readings.stations[first], **dict(zip(PLACE, readings.places[first].T))}
    columns["date"] = readings.times[first]
    for index, variable in enumerate(variables):
        columns[variable] = np.full(len(first), np.nan)
        columns[variable][rows[which == index]] = readings.values[which == index]
    return columns


def _is_station(name: str) -> bool:
    return name.lower().endswith(".stm") and not Path(name).name.startswith("._")


@contextmanager
def _opened(path: Path) -> Iterator[tuple[list[str], list[int], Callable[[int], bytes]]]:
    """The names and sizes of the station files, and a reader of each by its number."""
    if path.suffix.lower() == ".zip" and path.is_file():
        try:
            with zipfile.ZipFile(path) as archive:
                members = [m for m in archive.infolist() if _is_station(m.filename)]
                names = [Path(member.filename).name for member in members]
                yield names, [m.file_size for m in members], lambda n: archive.read(members[n])
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise KrigingError("{name} is damaged. Download it again.", name=path.name) from error
        return
    files = (
        sorted(f for f in path.rglob("*.stm") if _is_station(f.name)) if path.is_dir() else [path]
    )
    yield (
        [f.name for f in files],
        [f.stat().st_size for f in files],
        lambda n: files[n].read_bytes(),
    )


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
    return _Sensor(stations[which], places[which], times, values, good)
