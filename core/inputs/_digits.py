"""Plain decimal numbers among byte strings, at array speed and exactly as `float` reads them."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Mask, pieces

# Up to this many digits and their power of ten are exact, so one division rounds correctly.
_EXACT_DIGITS = 15
_POWERS = np.array([float(10**power) for power in range(_EXACT_DIGITS + 1)])
_BLOCK = 16_384


def parse_plain(cells: np.ndarray) -> tuple[Array, Mask, Mask]:
    """Values, with a point or a comma as the decimal mark, and which cells have each mark.

    Any other cell, such as a grouped number or a word, is NaN and has no mark.
    """
    codes = cells.view(np.uint8).reshape(len(cells), cells.itemsize)
    values = np.empty(len(cells))
    points, commas = np.empty((2, len(cells)), dtype=bool)
    for block in pieces(len(cells), _BLOCK):
        values[block], points[block], commas[block] = _parse_block(codes[block])
    return values, points, commas


def _parse_block(rows: np.ndarray) -> tuple[Array, Mask, Mask]:
    codes = np.ascontiguousarray(rows.T)  # one row per character position
    digit, point, comma, blank = codes - 48 < 10, codes == 46, codes == 44, codes == 0
    mark, negative = point | comma, codes[0] == 45
    digits, marks = _count(digit), _count(mark)
    short = (digits + marks + negative + _count(blank) == len(codes)) & (marks <= 1)
    short &= (digits > 0) & (digits <= _EXACT_DIGITS)
    values = np.full(len(rows), np.nan)
    if short.any():
        whole, decimals = np.zeros(len(rows)), np.zeros(len(rows), dtype=np.uint8)
        passed = np.zeros(len(rows), dtype=bool)
        for position in range(min(len(codes), _EXACT_DIGITS + 2)):
            whole *= digit[position] * np.uint8(9) + np.uint8(1)
            whole += (codes[position] - 48) * digit[position]
            passed |= mark[position]
            decimals += passed & digit[position]
        whole /= _POWERS.take(decimals, mode="clip")
        values = np.where(short, np.where(negative, -whole, whole), np.nan)
    rest = ~short & (digits > 0) & (marks <= 1)
    if rest.any():
        allowed = digit | mark | blank | np.isin(codes, list(b" +-eE"))
        rest &= allowed.all(axis=0)
        values[rest] = _parse_long(rows[rest])
    known = ~np.isnan(values)
    return values, known & point.any(axis=0), known & comma.any(axis=0)


def _parse_long(rows: np.ndarray) -> Array:
    """Exponents, padding and 17 digits are left to `float`; a failure leaves all to the caller."""
    cells = np.where(rows == 44, np.uint8(46), rows).view(f"S{rows.shape[1]}").ravel()
    try:
        return np.fromiter(map(float, cells.tolist()), dtype=float)
    except ValueError:
        return np.full(len(cells), np.nan)


def _count(found: Mask) -> np.ndarray:
    return found.view(np.uint8).sum(axis=0, dtype=np.uint8)
