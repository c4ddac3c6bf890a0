"""Dates and times in text, as days since 1970-01-01."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from ._arrays import Array
from ._errors import KrigingError
from ._message import Message
from ._text import quoted, tidy

DATE_ORDERS = ("auto", "dmy", "mdy", "ymd")

EPOCH = date(1970, 1, 1).toordinal()
# How month names start in English, German, French, Spanish, Portuguese, Italian and Dutch.
_MONTHS = (
    "jan|jän|ene|gen",
    "feb|f[eé]v",
    "mar|mär|mrz|maa|mrt",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|ao[uû]|ago",
    "sep|set",
    "oct|okt|out|ott",
    "nov",
    "dec|dez|déc|dic",
)
_FILLER = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\b(of|de|at)\b")
_CLOCK = re.compile(
    r"(?:^|(?<=\d)t|[ ,_]+)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?"
    r" ?(z|utc|gmt)? ?(?:([-+])(\d\d?):?(\d\d)?)?$"
)
_COMPACT = re.compile(r"((?:1[89]|2[01])\d\d)(\d\d)(\d\d)(?:t?(\d\d)(\d\d)(\d\d)?(z)?)?")


class Stamp(NamedTuple):
    """The day that a text means under each order that fits it, and its time in days."""

    days: dict[str, int]
    time: float
    zoned: bool


def read_date(text: str, order: str = "auto", parameter: str = Message("The date")) -> float:
    """One date, with or without a time, as days since 1970-01-01 (UTC if it names a zone)."""
    stamp = read_stamp(tidy(str(text)))
    days = set(days_under(stamp, order).values()) if stamp else set()
    if stamp is None or len(days) != 1:
        cause = (
            Message("has an ambiguous day and month order") if days else Message("is not a date")
        )
        raise KrigingError(
            "{parameter} {text} {cause}. Write it as 2024-03-31 14:30.",
            parameter=parameter,
            text=quoted(text),
            cause=cause,
        )
    return days.pop() + stamp.time


def is_date(text: str) -> bool:
    """Whether a tidy text is a date under some order of day and month."""
    return read_stamp(text) is not None


def has_clock(text: str) -> bool:
    """Whether a date is written with a time of day."""
    text = tidy(text).lower()
    compact = _COMPACT.fullmatch(text)
    return bool(compact[4] if compact else _CLOCK.search(text))


def month_number(text: str) -> int:
    """1 to 12 for the name of a month, else 0."""
    starts = enumerate(_MONTHS, 1) if text.isalpha() else ()
    return next((number for number, start in starts if re.match(start, text.lower())), 0)


def read_dates(texts: Sequence[str], order: str, parameter: str) -> Array:
    """Dates that share one order of day and month, as days since 1970-01-01."""
    stamps = [stamp for stamp in map(read_stamp, texts) if stamp]
    orders = [o for o in DATE_ORDERS[1:] if all(o in days_under(stamp, order) for stamp in stamps)]
    meanings = {tuple(stamp.days[o] + stamp.time for stamp in stamps) for o in orders}
    if len(meanings) != 1:
        raise KrigingError(
            "The dates in {parameter}, such as {texts}, have no single order of day and month. "
            "Set DATE_ORDER, or write them as 2024-03-31.",
            parameter=parameter,
            texts=quoted(texts[0]),
        )
    return np.array(meanings.pop())


def days_under(stamp: Stamp, order: str) -> dict[str, int]:
    return {key: day for key, day in stamp.days.items() if order in ("auto", key)}


def read_stamp(text: str) -> Stamp | None:
    text = text.lower()
    compact = _COMPACT.fullmatch(text)
    if compact:
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00")) + (compact[7] or "")
    clock = _CLOCK.search(text)
    time = _time(clock) if clock else 0.0
    days = _days(text[: clock.start()] if clock else text)
    if time is None or not days:
        return None
    return Stamp(days, time, bool(clock and (clock[5] or clock[6])))


def _time(clock: re.Match[str]) -> float | None:
    hour, minute, second = int(clock[1]), int(clock[2]), float((clock[3] or "0").replace(",", "."))
    if minute > 59 or second >= 61 or hour + minute / 60 > (12.99 if clock[4] else 24):
        return None
    if clock[4]:
        hour = hour % 12 + (12 if clock[4] == "p" else 0)
    if clock[6]:
        minute -= int(clock[6] + "1") * (60 * int(clock[7]) + int(clock[8] or 0))
    return (3600 * hour + 60 * minute + second) / 86400


def _days(text: str) -> dict[str, int]:
    """The day under each order. A text whose order is plain means the same under all."""
    parts = [part for part in re.split(r"[-/.,\s年月日]+", _FILLER.sub(" ", text)) if part]
    if len(parts) == 1:  # 01JAN2024
        parts = re.findall(r"\d+|\D+", parts[0])
    named = not all(part.isdecimal() for part in parts)
    if len(parts) == 2 and (named or re.fullmatch(r"\d{4}[-/]\d\d|\d\d?/\d{4}", text)):
        # A month stands for its first day.
        month, year = sorted(parts, key=str.isdecimal if named else len)
        parts = [year, month, "1"] if len(year) == 4 else []
    if len(parts) != 3:
        return {}
    found = {order: _day(**dict(zip(order, parts))) for order in DATE_ORDERS[1:]}
    days = {order: day for order, day in found.items() if day is not None}
    if named and len(days) > 1:  # 01-Feb-24 is a spreadsheet's format, with the day first
        return dict.fromkeys(found, days["dmy"])
    if len(days) == 1 and (named or len(parts[0]) == 4):
        return dict.fromkeys(found, *days.values())
    return days


def _day(d: str, m: str, y: str) -> int | None:
    if not (d.isdecimal() and y.isdecimal() and len(d) <= 2 and len(y) in (2, 4)):
        return None
    month = int(m) if m.isdecimal() and len(m) <= 2 else month_number(m)
    year = int(y) if len(y) == 4 else int(y) + (2000 if int(y) < 69 else 1900)
    try:
        return date(year, month, int(d)).toordinal() - EPOCH
    except ValueError:
        return None
