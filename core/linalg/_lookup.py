"""Fast evaluation of a function of squared distance from a table."""

from __future__ import annotations

from typing import Callable

import numpy as np

from .._arrays import Array
from ._lapack import solve


class Lookup:
    """A piecewise polynomial copy of `function` on [0, `highest`], and zero beyond.

    The leading bits of a float give its piece with no logarithm, and the pieces shrink towards
    zero, where rough covariances have their cusp. Each doubling has `2**bits` pieces.
    """

    def __init__(
        self,
        function: Callable[[Array], Array],
        highest: float,
        *,
        degree: int,
        bits: int,
        doublings: int = 100,
    ) -> None:
        self._shift = 52 - bits
        last = int(np.float64(highest).view(np.int64)) >> self._shift
        self._first = last - (doublings << bits)
        knots = (np.arange(self._first, last + 2, dtype=np.int64) << self._shift).view(float)
        widths = np.diff(knots)
        nodes = (1 - np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1))) / 2
        values = function(knots[:-1] + nodes[:, None] * widths)
        powers = solve(np.vander(nodes), values - values[0])
        powers[-1] += values[0]
        powers /= widths ** np.arange(degree, -1, -1)[:, None]
        # The first and last pieces also serve everything below and above the table.
        powers = np.column_stack([powers, np.zeros(degree + 1)])
        powers[:, 0] = 0.0
        powers[-1, 0] = function(np.zeros(1))[0]
        self._powers = list(np.ascontiguousarray(powers))

    def __call__(self, squared: Array) -> Array:
        piece = squared.view(np.int64) >> self._shift
        offset = (piece << self._shift).view(float)
        np.subtract(squared, offset, out=offset)
        piece -= self._first
        value = self._powers[0].take(piece, mode="clip")
        for power in self._powers[1:]:
            value *= offset
            value += power.take(piece, mode="clip")
        return value


class CoarseLookup:
    """A single-precision copy of `function` from 2^-44 to 2^20, twice as fast as `Lookup`.

    It has 2,048 entries per doubling and does not interpolate, so its argument is off by up to
    1 part in 4,000. A call overwrites the argument, and ignores its sign.
    """

    _SHIFT = 12
    _FIRST, _LAST = (127 - 44) << 11, (127 + 20) << 11

    def __init__(self, function: Callable[[Array], Array]) -> None:
        middles = (2 * np.arange(self._FIRST, self._LAST, dtype=np.int32) + 1) << (self._SHIFT - 1)
        squared = middles.view(np.float32).astype(float)
        squared[0] = 0.0
        values = function(squared).astype(np.float32)
        # The leading bits index the table as they are, which saves a pass over them.
        self._table = np.pad(values, (self._FIRST, 2 ** (31 - self._SHIFT) - self._LAST), "edge")

    def __call__(self, squared: Array) -> Array:
        entry = np.right_shift(
            squared.view(np.int32), self._SHIFT, out=np.empty(squared.shape, np.intp)
        )
        return self._table.take(entry, mode="wrap", out=squared)  # quicker than "clip"
