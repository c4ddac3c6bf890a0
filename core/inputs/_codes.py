"""Finds the numbers in a column that stand for missing data, though nobody has said so."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices

# From here on, a number is a format's filler: GSLIB has 1e21, and GDAL 3.4e38.
FILL_VALUE = 1e20

_LARGEST_INTEGERS = {2**bits - less for bits in (15, 16, 31, 32) for less in (0, 1, 2)}
# Runs of one digit, as in 999.9999 or 8888, and the numbers just under a run of nines.
_RUN = re.compile(r"9{2,}|([1-8])\1{2,}|9{2,}[0-8]|9{3,}\d\d")
# This many different codes are looked for at each end of the values.
_MOST = 4
# The rules look no further in than this many different values, found from a sample this large.
_AT_EACH_END, _SORTED = 16, 10_000
# Fewer different values than this have no range to be far from.
_FEWEST = 5
_SMALL = (0, -1, -9, -127, -128, 127, 254, 255)
# A value is far from the rest if the gap is this many times their range.
_FAR = 3.0
# Codes of this size are seldom mistaken: -999 is one, but -99 and -1 may be measured.
_LARGE = 888.0


class Codes(NamedTuple):
    """Likely codes, and the range of the other values.

    They are `sure` if no measurement looks so, and `remote` if one is both large and far away.
    """

    codes: tuple[float, ...] = ()
    low: float = 0.0
    high: float = 0.0
    sure: bool = False
    remote: bool = False


def find_codes(values: Array, repeating: bool = False) -> Codes:
    """The extremes that stand apart, and either look like a code or are repeated.

    Depths and errors are `repeating` by nature, so only the look of a number counts there.
    """
    unique, counts = _extremes(values)
    ends = sorted({*range(len(unique))[:_MOST], *range(len(unique))[-_MOST:]})
    usual = [index for index in ends if _looks_like_code(unique[index])]
    repeated = [index for index in ends if counts[index] > 1 and not repeating]
    first, last = _bulk(unique)
    far = [index for index in ends if not first <= index <= last]
    if repeated[:1] == [0] and first == 0 and _is_lone_negative(unique):
        first, far = 1, [0, *far]
    rest = [index for index in range(first, last + 1) if index not in usual]
    if not rest:
        return Codes()
    low, high = float(unique[rest[0]]), float(unique[rest[-1]])
    codes, sure, remote = [], False, False
    for index in ends:
        code = float(unique[index])
        gap = max(low - code, code - high)
        if index in usual:
            named = gap > (high - low) / 2 or code < 0 <= low
        else:
            named = index in far and (index in repeated or (code in _SMALL and not repeating))
        if named:
            codes.append(code)
            remote |= abs(code) >= _LARGE and gap > _FAR * (high - low)
            sure |= code <= -_LARGE or code >= FILL_VALUE
    return Codes(tuple(codes), low, high, sure, remote)


def _extremes(values: Array) -> tuple[Array, Indices]:
    """The lowest and the highest different values, sorted, with their counts."""
    if len(values) > _SORTED:
        sample = np.unique(values[:: len(values) // _SORTED + 1])
        low, high = sample[:_AT_EACH_END][-1], sample[-_AT_EACH_END:][0]
        values = values[(values <= low) | (values >= high)]
    unique, counts = np.unique(values, return_counts=True)
    kept = np.r_[:_AT_EACH_END, -_AT_EACH_END:0] if len(unique) > 2 * _AT_EACH_END else slice(None)
    return unique[kept], counts[kept]


def _looks_like_code(value: float) -> bool:
    size = abs(float(value))
    if size >= FILL_VALUE or size in _LARGEST_INTEGERS:
        return True
    # Seven digits are what a Float32 cell keeps of 999.9999.
    digits = f"{size:.0f}" if size >= 1e6 else f"{size:.7g}".replace(".", "")
    return size >= (99 if value < 0 else 777) and _RUN.fullmatch(digits) is not None


def _bulk(unique: Array) -> tuple[int, int]:
    """The first and the last of the sorted values that remain without the far ones."""
    count = len(unique)
    cuts = [(low, high) for low in range(_MOST + 1) for high in range(_MOST + 1)]
    for low, high in sorted(cuts, key=sum, reverse=True):
        first, last = low, count - 1 - high
        if last - first + 1 < max(_FEWEST, 2 * (low + high)):
            continue
        wide = _FAR * (unique[last] - unique[first])
        below = not low or unique[first] - unique[first - 1] > wide
        if below and (not high or unique[last + 1] - unique[last] > wide):
            return first, last
    return 0, count - 1


def _is_lone_negative(unique: Array) -> bool:
    """Whether the only negative value is farther from the next than a dozen more are."""
    if len(unique) < 25 or not unique[0] < 0 <= unique[1]:
        return False
    return bool(unique[1] - unique[0] > unique[13] - unique[1])
