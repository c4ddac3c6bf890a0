"""Finds the column of dates or depths that tells apart the readings at one site."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._dates import is_date
from .._errors import KrigingError
from .._text import tidy
from ._columns import PointColumns
from ._intervals import split_interval
from ._level_names import date_parts, names_a_level
from ._samples import Samples
from ._spelling import words

_SOURCE_ROWS = 20_000  # of a large table, enough to judge by
# A receiver that stands still repeats its position for seconds; a station, over hours.
_LEAST_DAYS = 1 / 24


class LevelColumn(NamedTuple):
    """A column's name, and the number of different sites.

    `parts` are the columns of a date, if this is one of them and is not enough by itself.
    """

    name: str
    sites: int
    parts: list[str]


def level_column(columns: PointColumns, samples: Samples) -> LevelColumn | None:
    """The column in which most repeats of a site differ, if a third of the points are repeats."""
    new = np.r_[True, np.diff(samples.points, axis=0).any(axis=1)]  # samples are sorted by place
    sites = int(new.sum())
    if 3 * sites > 2 * len(samples):
        return None
    entries, starts = samples.entries[:_SOURCE_ROWS], np.flatnonzero(new[:_SOURCE_ROWS])
    repeated = np.diff(np.r_[starts, len(entries)]) > 1
    wanted = np.zeros(len(columns.rows), dtype=bool)
    wanted[entries] = True
    columns = columns.only(wanted)
    for name in _candidates(columns, samples) if repeated.any() else ():
        with suppress(KrigingError):
            depths = columns.intervals(name)
            levels, dated = _levels(columns, name) if depths is None else (depths[:, 1], False)
            span = np.fmax.reduceat(levels[entries], starts) - np.fmin.reduceat(
                levels[entries], starts
            )
            if np.mean(span[repeated] > (_LEAST_DAYS if dated else 0)) > 0.5:
                return LevelColumn(name, sites, _split_date(columns, name))
    return None


def _split_date(columns: PointColumns, name: str) -> list[str]:
    parts = date_parts(columns.reader.source.columns)
    varying = (len(columns.classes(part).names) > 1 for part in parts if part != name)
    return parts if name in parts and any(varying) else []


def _candidates(columns: PointColumns, samples: Samples) -> list[str]:
    source = columns.reader.source
    names = [name for name in source.columns if name != samples.field]
    named = [name for name in names if names_a_level(name)]
    if source.lines is None:  # each further column of a layer costs a pass over it
        return named
    first = {name: tidy(str(source.columns[name][int(samples.rows[0])])) for name in names}
    return named + [n for n in names if split_interval(first[n]) or is_date(first[n])]


def _levels(columns: PointColumns, name: str) -> tuple[np.ndarray, bool]:
    try:
        levels, dated = columns.levels(name)
    except KrigingError:  # horizons such as Ap, or dates whose order is open
        index = columns.classes(name).index
        levels, dated = np.where(index < 0, np.nan, index), False
    clock = not dated and any(word.startswith(("time", "zeit")) for word in words(name))
    if clock and len(np.unique(levels[columns.wanted])) > columns.wanted.sum() / 2:
        levels = np.zeros(len(levels))  # a logger's running clock, which no two sites share
    return levels, dated
