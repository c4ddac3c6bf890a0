"""Codes for missing values: those that the user declares, and those that look undeclared."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from .._text import quoted, tidy
from ._codes import FILL_VALUE, find_codes
from ._spelling import readings


@dataclass(frozen=True)
class NoData:
    """The user's NODATA: numbers and texts that stand for a missing value."""

    numbers: tuple[float, ...] = ()
    texts: frozenset[str] = frozenset()

    @classmethod
    def parse(cls, declared: str | float | Iterable[str | float] | None) -> NoData:
        """From a number, a list, or a text with semicolons or spaces between the codes."""
        if declared is None:
            return cls()
        if isinstance(declared, str):
            phrases = [tidy(part) for part in re.split(r";|,\s|,(?=[-<>])", declared)]
            # "not sampled" and "< 0.5" are one code each, but "-9999 -999" is two.
            words = [re.split(r"(?<![<>≤≥])\s+", phrase) for phrase in phrases]
            codes = phrases + [word for phrase in words for word in phrase]
        else:
            items = declared if isinstance(declared, Iterable) else [declared]
            codes = [tidy(str(item)) for item in items]
        numbers = [_number(code) for code in codes]
        texts = frozenset(_key(code) for code, number in zip(codes, numbers) if number is None)
        return cls(tuple(number for number in numbers if number is not None), texts)

    def outside(self, low: float, high: float) -> NoData:
        """Without the numbers between two bounds: a yield of 0 may be a gap, but not a depth."""
        return replace(self, numbers=tuple(n for n in self.numbers if not low < n < high))

    def matches(self, text: str) -> bool:
        """Whether a cell's text is declared."""
        return _key(text) in self.texts or (bool(self.numbers) and _number(text) in self.numbers)

    def blank(self, values: Array) -> Array:
        """The values with NaN for each declared number, also as a Float32 field holds it."""
        for number in self.numbers:
            with np.errstate(over="ignore"):
                found = (values == number) | (values == float(np.float32(number)))
            if abs(number) >= FILL_VALUE:  # nobody types all digits of -3.4028235e38
                found |= np.abs(values / number - 1) < 0.01
            values = np.where(found, np.nan, values)
        return values

    def check_undeclared(
        self,
        values: Array,
        name: str,
        feedback: Feedback,
        repeating: bool = False,
        raster: bool = False,
    ) -> None:
        """Refuse or warn when a code, such as -9999, stands apart from the other values."""
        if "none" in self.texts or not len(values):
            return
        found = find_codes(values, repeating)
        if not found.codes:
            return
        count = int(np.isin(values, found.codes).sum())
        codes = " and ".join(f"{code:.8g}" for code in found.codes)
        setting = " ".join(f"{code:.8g}" for code in dict.fromkeys((*self.numbers, *found.codes)))
        if raster:
            message = Message(
                "The raster {name} holds {codes}, while its other values run from {low:.6g} to "
                "{high:.6g}. If that marks missing data, set NODATA to {setting}; if it is a "
                "measurement, set NODATA to none.",
                name=quoted(name),
                codes=codes,
                low=found.low,
                high=found.high,
                setting=setting,
            )
        else:
            message = Message(
                "Field {name} holds {codes} in {count:,} of {total:,} rows, while its other "
                "values run from {low:.6g} to {high:.6g}. If that marks missing data, set NODATA "
                "to {setting}; if it is a measurement, set NODATA to none.",
                name=quoted(name),
                codes=codes,
                count=count,
                total=len(values),
                low=found.low,
                high=found.high,
                setting=setting,
            )
        # In a raster, no typing error or true extreme comes as a large round code.
        if found.sure or (raster and found.remote):
            raise KrigingError(message)
        feedback.warn(message)


def _number(text: str) -> float | None:
    point, comma = readings(text)
    return comma if point is None else point


def _key(text: str) -> str:
    return "".join(text.casefold().split())
