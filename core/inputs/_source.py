"""What a door has read, before any cleaning."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .._arrays import Array, Indices
from .._message import Message

HEIGHT = "$z"  # as a field's name: the Z of 3-D points


@dataclass(frozen=True)
class Source:
    """Raw columns by name, with the geometry if there is any.

    A column is an array or a sequence of None, numbers, text and dates. `points` is NaN for an
    empty geometry and None for a plain table; `rows` gives each point's row where multipoints
    were split, and `heights` its Z if that was asked for. Only `read_table` sets the rest: `lines`,
    each row's number in the file; `decimal`, the mark that the file as a whole suggests ("point",
    "comma" or "unclear"); `aliases`, other names for columns; and `axes`, the columns of the date,
    the top and the bottom in a format that fixes them. A table that was joined to its locations
    has an `id_field`; if it had a column for each station, those are now its `value_field`.
    """

    columns: Mapping[str, Any]
    points: Array | None = None
    crs: str | None = None
    rows: Indices | None = None
    name: str = ""
    lines: Indices | None = None
    decimal: str | None = None
    heights: Array | None = None
    aliases: Mapping[str, str] = field(default_factory=dict)
    axes: tuple[str, str | None, str | None] | None = None
    id_field: str = ""
    value_field: str = ""

    @property
    def size(self) -> int:
        """The number of points, or of rows in a table."""
        for counted in (self.points, self.lines):
            if counted is not None:
                return len(counted)
        return len(next(iter(self.columns.values()), ()))

    def where(self, row: int) -> str:
        """A row as the user would look it up."""
        return Message("row {which}", which=row + 1 if self.lines is None else self.lines[row])
