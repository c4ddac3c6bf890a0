"""Columns of cells in the two forms that parse fast: an array of numbers and one of bytes."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._arrays import Array, Indices, Mask

# No number or date is longer, and one long note must not widen a million cells.
WIDEST = 96
_SOME = 200  # cells, enough to show what kind of column this is


class TextColumn(Sequence):
    """A column of a text file, held as offsets into its UTF-8 bytes.

    The bytes must run on for `WIDEST` past the last cell.
    """

    def __init__(self, data: bytes, starts: Indices, ends: Indices) -> None:
        self._data, self._starts, self._ends = data, starts, ends

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice):
            return TextColumn(self._data, self._starts[row], self._ends[row])
        return self._data[self._starts[row] : self._ends[row]].decode().strip()

    def encoded(self) -> np.ndarray:
        """The cells as an array of byte strings."""
        lengths = self._ends - self._starts
        width = int(np.clip(lengths.max(initial=1), 1, WIDEST))
        codes = sliding_window_view(np.frombuffer(self._data, np.uint8), width)[self._starts]
        codes *= (
            np.arange(width, dtype=np.uint8) < lengths.clip(max=width).astype(np.uint8)[:, None]
        )
        cells = codes.view(f"S{width}").ravel()
        for row in np.flatnonzero(lengths > width):
            cells[row] = _encode(self[row])
        return cells


def split_cells(column: Any) -> tuple[Array, np.ndarray | None]:
    """A column's true numbers (NaN elsewhere), and its other cells as bytes, if it has any."""
    if isinstance(column, TextColumn):
        return np.full(len(column), np.nan), column.encoded()
    if isinstance(column, np.ma.MaskedArray):
        column = column.tolist()
    if getattr(getattr(column, "dtype", None), "kind", "O") in "fiub":
        return np.array(column, dtype=float), None
    kinds = set(map(type, column))
    numeric = {kind for kind in kinds if _is_numeric(kind)} | {type(None)}
    if kinds <= numeric:
        return np.array(column, dtype=float), None
    numbers = np.array([cell if type(cell) in numeric else None for cell in column], dtype=float)
    texts = [b"" if type(cell) in numeric else _encode(cell) for cell in column]
    return numbers, np.array(texts, dtype=bytes)


def distinct(cells: np.ndarray) -> tuple[list[str], Indices]:
    """The different texts among byte strings in order of appearance, and which each cell is."""
    seen: dict[bytes, int] = {}
    which = np.array([seen.setdefault(cell, len(seen)) for cell in cells.tolist()], dtype=np.intp)
    return [cell.decode(errors="replace") for cell in seen], which


def some_texts(cells: np.ndarray) -> list[str]:
    """The different texts among the first byte strings and a spread of the rest."""
    return distinct(np.concatenate([cells[:_SOME], cells[:: len(cells) // _SOME + 1]]))[0]


def lettered(cells: np.ndarray) -> Mask:
    """Which byte strings may hold a letter or a sign that plain numbers lack."""
    codes = cells.view(np.uint8).reshape(len(cells), cells.itemsize)
    if codes.max(initial=0) <= ord("9") and not (codes == ord("+")).any():
        return np.zeros(len(cells), dtype=bool)
    odd = (codes > ord("9")) | (codes == ord("+"))
    # An exponent, as in 1.5e+03, stands between digits.
    digit = codes - ord("0") < 10
    signed = np.isin(codes[:, 2:-1], list(b"+-")) & digit[:, 3:]
    exponent = (codes[:, 1:-2] | 32 == ord("e")) & digit[:, :-3] & signed
    odd[:, 1:-2] &= ~exponent
    odd[:, 2:-1] &= ~exponent
    return odd.any(axis=1)


def _is_numeric(kind: type) -> bool:
    return issubclass(kind, (Real, Decimal, np.bool_)) and kind is not np.timedelta64


def _encode(cell: object) -> bytes:
    raw = cell if isinstance(cell, bytes) else str(cell).strip().encode(errors="replace")
    # The mark keeps the start of a long text from passing for a number.
    return raw if len(raw) <= WIDEST else raw[: WIDEST - 4] + b" ..."
