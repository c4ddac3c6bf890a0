"""Which band of a dated raster holds for a moment. Times are days since 1970-01-01."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices
from .._dates import is_date, read_date, read_dates
from .._text import quoted, tidy
from ._cf import band_periods

_YEAR = r"(?<!\d)((?:19|20)\d\d)"
# As in ndvi_2024-06-01, X2024.06.01, 2024_06_01_NDVI and 20240601T103021_B8.
_DAY = re.compile(_YEAR + r"([-_./]?)(\d\d)\2(\d\d)(?:[t ](\d\d):?(\d\d)(?::?(\d\d))?)?(?!\d)")
_DAY_OF_YEAR = re.compile(r"(?:(?<![a-z])a|doy)" + _YEAR + r"([0-3]\d\d)(?!\d)")  # as MODIS has it
_MONTH_OR_YEAR = re.compile(r"\D*" + _YEAR + r"(?:[-_.](\d\d))?\D*")
_INTERVAL = re.compile(r"(\S+) ?(?:/| to |--) ?(\S+)")
_SLACK = 0.01 / 86_400
_MISSING = 1.5  # usual steps between two bands, from which a band is missing there


class BandNotes(NamedTuple):
    """A raster's own metadata, and that and the description of each band."""

    tags: Mapping[str, str]
    band_tags: Sequence[Mapping[str, str]]
    descriptions: Sequence[str]


class BandDates(NamedTuple):
    """Each of the `bands` holds from its start, and these rise, until just before its end."""

    bands: Indices
    starts: Array
    ends: Array

    def band_at(self, times: Array) -> Indices:
        """The band that holds for each time; -1 for none."""
        times = np.asarray(times, dtype=float) + _SLACK
        place = np.searchsorted(self.starts, times, side="right") - 1
        return np.where((place >= 0) & (times < self.ends[place]), self.bands[place], -1)


def band_dates(notes: BandNotes, name: str, order: str = "auto") -> BandDates | None:
    """From TIME_START and TIME_END, a CF time axis or the descriptions; None for under two dates.

    Of the bands that share a date, the first counts. `order` is that of day and month.
    """
    starts, stated = band_times(notes, name, order)
    starts, bands = np.unique(starts, return_index=True)
    if len(bands) < 2:
        return None
    daily, starts = _is_daily(starts), whole_days(starts)
    if stated is None:
        return BandDates(bands, *(_calendar_months(starts) or (starts, _ends(starts))))
    ends = np.maximum(np.floor(stated[bands]), starts + 1) if daily else stated[bands]
    return BandDates(bands, starts, ends)


def band_times(notes: BandNotes, name: str, order: str = "auto") -> tuple[Array, Array | None]:
    """Each band's time, and its end if that is stated. Unless all bands have a time, none does."""
    if periods := band_periods(notes.tags, notes.band_tags):
        starts, ends = np.array([[_days(moment) for moment in period] for period in periods]).T
        return starts, ends if "TIME_END" in notes.band_tags[0] else None
    return named_times(notes.descriptions, name, order)


def named_times(names: Sequence[str], name: str, order: str) -> tuple[Array, Array | None]:
    """The same from the `names` of some bands or files, which belong to the input `name`."""
    return _described([tidy(text).lower() for text in names], name, order)


def holds_date(name: str) -> bool:
    """Whether the name of a band or a file gives a date."""
    text = tidy(name).lower()
    return is_date(text) or _date_within(text) is not None


def whole_days(times: Array) -> Array:
    """Rising times as the starts of their days, if each stands for its day."""
    return np.floor(times) if _is_daily(times) else times


def _is_daily(times: Array) -> bool:
    """A daily mean may be stamped at noon, and a scene at its overpass."""
    return bool(np.diff(np.floor(times)).all() and np.median(np.diff(times)) > 0.9)


def _days(moment: datetime) -> float:
    return read_date(moment.isoformat())


def _ends(starts: Array) -> Array:
    """A band lasts until the next, but in a regular series not through a missing one."""
    gaps = np.diff(starts)
    usual = np.sort(gaps)[(len(gaps) - 1) // 2]
    if np.mean(np.abs(gaps - usual) <= 0.11 * usual) >= 0.5:
        gaps = np.where(gaps < _MISSING * usual, gaps, usual)
    return starts + np.append(gaps, usual)


def _calendar_months(starts: Array) -> tuple[Array, Array] | None:
    """The periods of bands that are stamped at the start, or monthly at the middle, of a month."""
    days = np.floor(starts).astype(int).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    day, numbers = (days - months).astype(int) + 1, months.astype(int)
    middles = (np.abs(day - 15.5) < 2).all() and np.median(np.diff(numbers)) == 1
    if not (np.diff(numbers).all() and ((day == 1).all() or middles)):
        return None
    first, last = (
        own.astype("datetime64[M]").astype("datetime64[D]").astype(float)
        for own in (numbers, _ends(numbers))
    )
    return first, last


def _described(texts: list[str], name: str, order: str) -> tuple[Array, Array | None]:
    """The dates that all descriptions hold, and their ends if they are intervals of days."""
    spans = [_INTERVAL.fullmatch(text) for text in texts]
    if spans and all(span and all(map(is_date, span.groups())) for span in spans):
        first, last = (_described([s[n] for s in spans if s], name, order)[0] for n in (1, 2))
        return first, last + (last % 1 == 0)  # the last day is included
    if texts and all(map(is_date, texts)):
        return read_dates(texts, order, quoted(name)), None
    found = [_date_within(text) for text in texts]
    return np.array([] if None in found else found, dtype=float), None


def _date_within(text: str) -> float | None:
    if match := _DAY_OF_YEAR.search(text):
        return read_date(f"{match[1]}-01-01") + int(match[2]) - 1
    if match := _DAY.search(text):
        year, _, *rest = match.groups("00")
        text = "{}-{}-{} {}:{}:{}".format(year, *rest)
    elif match := _MONTH_OR_YEAR.fullmatch(text):
        text = "{}-{}-01".format(*match.groups("01"))
    return read_date(text) if match and is_date(text) else None
