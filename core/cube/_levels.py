"""The levels of a cube's bands: which ones, and their labels and times."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from .._arrays import Array, Indices
from .._dates import read_date
from .._errors import KrigingError
from .._limits import MAX_BANDS
from .._message import Message

_EPOCH = datetime(1970, 1, 1)
_DAY = 86_400
_CALENDAR = (-719_162, 2_900_000)  # the days that Python's dates can hold, with some room
_MOST_BY_DEFAULT = 5000
_ROUND_COUNT = 50  # of bands at most, where the data suggest no step
_SURVEY_TIMES = 5  # the fewest times in a survey, on average
_SURVEYS_APART = 2  # the shortest pause between surveys, in durations of the longest
_ROUND_SECONDS = (1, 5, 15, 60, 300, 900, 3600, 3 * 3600, 6 * 3600, 12 * 3600, _DAY, 2 * _DAY)


@dataclass(frozen=True, eq=False)
class Levels:
    """Rising `values` of the field `name`, which are days since 1970-01-01 if `dated`.

    With `ends`, each band is the mean from its value until its end. With a `base`, which is one
    band of the same kind, each is the change from that.
    """

    values: Array
    dated: bool = False
    name: str = "level"
    ends: Array | None = None
    base: Levels | None = None

    def __post_init__(self) -> None:
        values = np.asarray(self.values, dtype=float)
        object.__setattr__(self, "values", values)
        if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
            raise KrigingError("The levels must be a list of one or more numbers.")
        if (np.diff(values) <= 0).any():
            raise KrigingError("The levels must rise, with no repeats.")
        if self.dated and not _CALENDAR[0] <= values[0] <= values[-1] <= _CALENDAR[1]:
            raise KrigingError("A level lies outside the years 1 to 9900. Check the dates.")
        if self.ends is not None:
            ends = np.asarray(self.ends, dtype=float)
            if ends.shape != values.shape or not (ends > values).all():
                raise KrigingError("Give each level one end of its period, which lies after it.")
            if self.dated and ends.max() > _CALENDAR[1]:
                raise KrigingError("A level lies outside the years 1 to 9900. Check the dates.")
            object.__setattr__(self, "ends", ends)

    def __len__(self) -> int:
        return len(self.values)

    def take(self, numbers: Indices | slice) -> Levels:
        """Some of the levels."""
        ends = None if self.ends is None else self.ends[numbers]
        return replace(self, values=self.values[numbers], ends=ends)

    def as_periods(self, step: float | None = None) -> Levels:
        """Each band as the mean until the next. The last is a `step` long, or as its neighbour."""
        values = self.values
        length = self._exact_step(step) if step else np.diff(values)[-1] if len(self) > 1 else 1.0
        last = values[-1] + length
        if self.dated and not step and len(self) > 1 and _are_months(values[-2:]):
            last = float((np.datetime64(_moment(values[-1]), "M") + 1).astype("M8[D]").astype(int))
        return replace(self, ends=np.append(values[1:], last))

    @property
    def texts(self) -> list[str]:
        """Each level as a number, or as a date with as much of the time as any level needs."""
        if not self.dated:
            return [f"{value + 0.0:.12g}" for value in self.values]
        seconds = np.round(self.values * _DAY)
        length = 10 if not (seconds % _DAY).any() else 19 if (seconds % 60).any() else 16
        return [_moment(value).isoformat(" ")[:length] for value in self.values]

    @property
    def labels(self) -> list[str]:
        """The name of each band."""
        labels = self.texts if self.dated else [f"{self.name} {text}" for text in self.texts]
        if self.ends is not None:
            ends = (Levels(end[None], self.dated).texts[0] for end in self.ends)
            days = self.dated & (self.ends - self.values == 1) & (self.values % 1 == 0)
            labels = [
                f"{label} mean" + ("" if day else f" until {end}")
                for label, end, day in zip(labels, ends, days)
            ]
        return [f"{label} minus {self.base.labels[0]}" for label in labels] if self.base else labels

    @property
    def periods(self) -> list[tuple[datetime, datetime]]:
        """For dates, each band's time, which lasts until the next band's."""
        if not self.dated:
            return []
        if self.ends is not None:
            return list(zip(map(_moment, self.values), map(_moment, self.ends)))
        gap = self.values[-1] - self.values[-2] if len(self) > 1 else 1.0
        moments = [*map(_moment, self.values), _moment(min(self.values[-1] + gap, _CALENDAR[1]))]
        return list(zip(moments, moments[1:]))

    def describe(self) -> str:
        """The count and the ends, in words."""
        first, *others = self.take(np.unique([0, len(self) - 1])).texts
        return (
            Message(
                "{count:,} levels from {first} to {others}",
                count=len(self),
                first=first,
                others=others[0],
            )
            if others
            else Message("the level {first}", first=first)
        )

    def read(self, text: str | None, parameter: str, order: str = "auto") -> float | None:
        """A level of this kind, as a user typed it."""
        if text is None:
            return None
        if self.dated:
            return read_date(text, order, parameter)
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise KrigingError(
                "{parameter} must be a number such as 2.5, as the levels in {name!r} are, not "
                "{text!r}.",
                parameter=parameter,
                name=self.name,
                text=text,
            )
        return number

    def between(self, start: float | None, end: float | None, step: float | None) -> Indices:
        """The numbers of the levels from `start` to `end`, at multiples of `step` from there."""
        slack = self.slack
        start, end = _ordered(start, end, self.values)
        numbers = np.flatnonzero((self.values >= start - slack) & (self.values <= end + slack))
        if not len(numbers):
            raise KrigingError(
                "No level lies from LEVEL_START to LEVEL_END. The cube has {description}.",
                description=self.describe(),
            )
        if step is None:
            return numbers
        step, offsets = self._exact_step(step), self.values[numbers] - self.values[numbers[0]]
        return numbers[np.abs(offsets - step * np.round(offsets / step)) <= slack]

    def chosen(
        self,
        start: float | None,
        end: float | None,
        step: float | None,
        shared: bool,
        visits: float = 1,
    ) -> Levels:
        """The levels to map, for data at these levels; `shared` if each has several readings.

        Without a step, separate surveys get a level each, unless a place has more `visits` than
        that. Else the step is the data's own. Uneven levels are kept if shared, and otherwise give
        way to a round step.
        """
        first, last = _ordered(start, end, self.values)
        surveys = self._surveys(visits) if step is None else np.empty(0)
        if len(surveys := surveys[(surveys >= first) & (surveys <= last)]):
            return replace(self, values=surveys)
        step = step or self._own_step(last - first, shared)
        if step is None:
            inner = (self.values > first + self.slack) & (self.values < last - self.slack)
            most = _MOST_BY_DEFAULT if self.dated else _ROUND_COUNT
            if first == last or (shared and inner.sum() <= most):
                return replace(self, values=np.unique([first, *self.values[inner], last]))
            step = self._round_step(last - first)
            if start is None and (rounded := math.ceil(first / step) * step) <= last:
                first = rounded
        step = self._exact_step(step)
        count = (last - first + self.slack) / step + 1
        if count >= MAX_BANDS + 1:
            raise KrigingError(
                "LEVEL_STEP {step:.6g} gives {count:,.0f} levels; the limit is {max_bands:,}. Use "
                "a step of {last:.3g} or more.",
                step=step,
                count=count,
                max_bands=MAX_BANDS,
                last=1.01 * (last - first) / (MAX_BANDS - 1),
            )
        values = first + step * np.arange(int(count))
        if self.dated:
            return replace(self, values=np.unique(np.round(values * _DAY)) / _DAY)
        return replace(self, values=np.unique(np.round(values, 11 - math.floor(math.log10(step)))))

    @property
    def slack(self) -> float:
        """Levels this close are the same."""
        return 0.01 / _DAY if self.dated else 1e-9 * float(np.abs(self.values).max())

    def _exact_step(self, step: float) -> float:
        """An hour typed as 0.041667 days means an hour."""
        return max(round(step * _DAY), 1) / _DAY if self.dated else step

    def _surveys(self, visits: float) -> Array:
        """The middle time of each survey, if the readings come in short bursts far apart."""
        gaps = np.diff(self.values)
        longest = np.argsort(-gaps, kind="stable")
        most = min(_ROUND_COUNT, len(self) // _SURVEY_TIMES) if self.dated else 0
        for count in range(most, max(math.ceil(visits - 0.5), 2) - 1, -1):
            parts = np.split(self.values, np.sort(longest[: count - 1]) + 1)
            if gaps[longest[count - 2]] > _SURVEYS_APART * max(map(np.ptp, parts)):
                return np.array([part[len(part) // 2] for part in parts])
        return np.empty(0)

    def _own_step(self, span: float, shared: bool) -> float | None:
        if len(self) < 2:
            return None
        gaps = np.diff(self.values)
        steps = np.round(gaps / gaps.min())
        step = float(np.ptp(self.values) / steps.sum())
        even = np.abs(gaps - steps * step).max() <= 1e-5 * step
        # Depths rounded to centimetres lie on a lattice too, but a sparse one.
        even &= shared or len(self) > 0.8 * steps.sum() or steps.sum() < _ROUND_COUNT
        return step if even and np.median(steps) == 1 and span / step < _MOST_BY_DEFAULT else None

    def _round_step(self, span: float) -> float:
        least = span / _ROUND_COUNT
        if self.dated and least <= _ROUND_SECONDS[-1] / _DAY:
            return next(s for s in _ROUND_SECONDS if s / _DAY >= least) / _DAY
        return round_up(least)


def round_up(least: float) -> float:
    """The first of 1, 2, 5, 10, 20 and so on, at any scale, that is no less."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * digit for digit in (1, 2, 5, 10) if power * digit >= least)


def _ordered(start: float | None, end: float | None, values: Array) -> tuple[float, float]:
    """Both ends; a blank one is the data's, unless the other lies beyond it."""
    if start is not None and end is not None and start > end:
        raise KrigingError("LEVEL_START lies after LEVEL_END. Swap them.")
    first = min(values[0], math.inf if end is None else end) if start is None else start
    return float(first), float(max(values[-1], first) if end is None else end)


def _are_months(days: Array) -> bool:
    """Whether these are the first days of months in a row."""
    months = np.array([_moment(day) for day in days], "M8[M]")
    return bool(
        (months.astype("M8[D]").astype(int) == days).all() and np.ptp(months.astype(int)) == 1
    )


def _moment(days: float) -> datetime:
    return _EPOCH + timedelta(seconds=round(days * _DAY))
