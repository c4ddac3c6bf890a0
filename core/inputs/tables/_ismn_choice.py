"""Which files of an ISMN download a run needs, told by their names.

A name is CSE_network_station_variable_from_to_sensor_start_end.stm.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from ..._dates import read_date
from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._message import Message
from ..._text import listed, quoted
from .._intervals import read_intervals
from .._spelling import words

VARIABLES = {
    "sm": "soil_moisture",
    "ts": "soil_temperature",
    "su": "soil_suction",
    "p": "precipitation",
    "ta": "air_temperature",
    "tsf": "surface_temperature",
    "sd": "snow_depth",
    "sweq": "snow_water_equivalent",
}
PLACE = ("latitude", "longitude", "elevation", "depth_from", "depth_to")
MARGIN = 30  # days: readings this near the wanted dates still inform them
ALWAYS = (-math.inf, math.inf)
_NAME = re.compile(r"(.*?)_(-?\d+\.\d+)_(-?\d+\.\d+)_.*?(?:_(\d{8})_(\d{8}))?\.stm", re.IGNORECASE)

Span = tuple[float, float]


class Wanted(NamedTuple):
    """What a run asks of a table, as typed: its FIELD, all the fields it names, and its levels."""

    field: str | None = None
    fields: Sequence[str] = ()
    start: str | None = None
    end: str | None = None
    depths: str | None = None
    date_order: str = "auto"


class StationFile(NamedTuple):
    """What a file's name says. `days` count from 1970."""

    place: int
    name: str
    variable: str
    depths: Span = ALWAYS
    days: Span = ALWAYS


def choose_files(
    names: Sequence[str], wanted: Wanted, feedback: Feedback
) -> tuple[list[StationFile], Span]:
    """The files to read, and the days to keep of them."""
    if len(names) == 1 and not _NAME.fullmatch(names[0]):
        feedback.warn(
            Message("The name {name} gives no variable: taken as soil moisture.", name=names[0])
        )
        return [StationFile(0, names[0], "soil_moisture")], ALWAYS
    files = _of_variables([_described(*numbered) for numbered in enumerate(names)], wanted)
    days = _wanted_days(wanted)
    dated = [file for file in files if _meet(file.days, days)]
    files, days = (dated, days) if dated else (files, ALWAYS)
    if wanted.depths:
        spans = read_intervals(wanted.depths).tolist()
        groups = {file.variable: set[Span]() for file in files}
        for file in files:
            groups[file.variable].add(file.depths)
        near = {v: {d for s in spans for d in _around(s, known)} for v, known in groups.items()}
        files = [file for file in files if not spans or file.depths in near[file.variable]]
    return files, days


def variable_of(text: str) -> str | None:
    """The variable that a code or a long name stands for, however its words are joined."""
    key = "".join(words(text))
    return VARIABLES.get(key) or next(
        (name for name in VARIABLES.values() if name.replace("_", "") == key), None
    )


def _described(place: int, name: str) -> StationFile:
    match = _NAME.fullmatch(name)
    parts = match[1].split("_") if match else [""]
    tails = (variable_of("_".join(parts[-count:])) for count in (3, 2, 1))
    # A code that the ISMN adds later gets a field of its own.
    code = parts[-1] if re.fullmatch("[a-z]{1,5}", parts[-1]) else None
    variable = next(filter(None, tails), code)
    if not (match and variable):
        raise KrigingError(
            "The name {name} gives no variable that is known. Remove the file, or name it as the "
            "ISMN does, with one of these before the depths: {listed}.",
            name=repr(name),
            listed=listed(list(VARIABLES.values())),
        )
    days = ALWAYS
    with suppress(KrigingError):
        days = read_date(match[4] or ""), read_date(match[5] or "") + 1
    top, bottom = sorted(map(float, match.group(2, 3)))
    return StationFile(place, name, variable, (top, bottom), days)


def _of_variables(files: list[StationFile], wanted: Wanted) -> list[StationFile]:
    held = list(dict.fromkeys(file.variable for file in files))
    field = (wanted.field or "").strip().lower()
    others = ("", "station", "date", "time", "depth", *PLACE, *["value"] * (len(held) == 1))
    if field not in others and (variable_of(field) or field) not in held:
        raise KrigingError(
            "FIELD is {field}, but the ISMN files hold no such variable. Choose one of: {listed}.",
            field=quoted(wanted.field),
            listed=listed(held),
        )
    named = {variable_of(name) or name.strip().lower() for name in (field, *wanted.fields)}
    return [file for file in files if file.variable in named] or files


def _wanted_days(wanted: Wanted) -> Span:
    """Levels that are no dates are for the job to read, or to refuse."""
    try:
        start, end = (
            read_date(text, wanted.date_order) if text else blank
            for text, blank in zip((wanted.start, wanted.end), ALWAYS)
        )
    except KrigingError:
        return ALWAYS
    return (start - MARGIN, end + 1 + MARGIN) if start <= end else ALWAYS


def _meet(one: Sequence[float], other: Sequence[float]) -> bool:
    return one[0] <= other[1] and other[0] <= one[1]


def _around(span: Sequence[float], known: set[Span]) -> set[Span]:
    """The sensors' depths in a span, and the next beyond an end at which there is no sensor."""
    chosen = {depths for depths in known if _meet(depths, span)}
    if not any(top <= span[0] for top, _ in chosen):
        chosen.update(sorted((d for d in known if d[1] < span[0]), key=lambda d: d[::-1])[-1:])
    if not any(bottom >= span[1] for _, bottom in chosen):
        chosen.update(sorted(d for d in known if d[0] > span[1])[:1])
    return chosen
