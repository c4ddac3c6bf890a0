"""A source's columns, read as numbers, classes or levels, with an entry for each point."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, Indices, Mask
from .._dates import DATE_ORDERS
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from .._text import quoted, tidy
from ._cells import distinct, split_cells
from ._censoring import read_limits
from ._dates import read_levels
from ._intervals import read_interval_column
from ._marker_columns import Marking
from ._names import find_column
from ._nodata import NoData
from ._numbers import DECIMALS, NumberReader
from ._source import HEIGHT, Source
from ._spelling import is_missing

# Among more different numbers than this, a few texts are mistakes and not classes.
_FEW_CODES = 30


@dataclass(frozen=True)
class Labels:
    """The sorted names of classes, and the index of each point's class, or -1 for none."""

    names: list[str]
    index: Indices

    @classmethod
    def of_numbers(cls, values: Array) -> Labels:
        """Each different number as a class."""
        known = np.isfinite(values)
        index = np.full(len(values), -1)
        codes, index[known] = np.unique(values[known], return_inverse=True)
        return cls([f"{code + 0.0:.15g}" for code in codes], index)


@dataclass(frozen=True)
class PointColumns:
    """Reads columns at the source `rows` of some points. Only `wanted` points must be readable."""

    reader: NumberReader
    rows: Indices
    wanted: Mask
    date_order: str = "auto"
    marking: Marking | None = None

    @classmethod
    def of(
        cls,
        source: Source,
        *,
        nodata: str | float | Iterable[str | float] | None = None,
        decimal: str = "auto",
        date_order: str = "auto",
        feedback: Feedback | None = None,
    ) -> PointColumns:
        """The columns at every point of a source, under the user's settings."""
        decimal = choice(decimal, DECIMALS, "DECIMAL")
        reader = NumberReader(source, decimal, NoData.parse(nodata), feedback or Feedback())
        rows = np.arange(source.size) if source.rows is None else np.asarray(source.rows, np.intp)
        order = choice(date_order, DATE_ORDERS, "DATE_ORDER")
        return cls(reader, rows, np.ones(len(rows), dtype=bool), order)

    def only(self, wanted: Mask) -> PointColumns:
        """The same, with fewer points that must be readable."""
        return replace(self, wanted=self.wanted & wanted)

    def marked_by(
        self, qualifier: str | None, limit: str | None, field: str | None
    ) -> PointColumns:
        """The same, with the columns that the user named for the non-detects of `field`."""
        source = self.reader.source
        asked = {"qualifier": qualifier or "", "limit": limit or ""}
        off = tuple(kind for kind, name in asked.items() if name.strip().lower() == "none")
        names = [
            find_column(source, name, f"{kind.upper()}_FIELD") if name and kind not in off else None
            for kind, name in asked.items()
        ]
        field = self.find(field, "FIELD") if field and any(names) else None
        given = [name for name in (*names, field) if name]
        if len(set(given)) < len(given):
            raise KrigingError(
                "FIELD, QUALIFIER_FIELD and LIMIT_FIELD must be different fields. Limits such as "
                "<0.5 in the value field need neither of the others."
            )
        return replace(self, marking=Marking(names[0], names[1], field, off))

    def sparing(self, low: float, high: float) -> PointColumns:
        """The same, for columns in which numbers between the bounds are never codes."""
        return replace(self, reader=self.reader.sparing(low, high))

    def find(self, wanted: str, parameter: str) -> str:
        """The name of the column that the user means."""
        source = self.reader.source
        if wanted.strip().lower() != HEIGHT or wanted in source.columns:
            return find_column(source, wanted, parameter)
        if source.heights is None or np.isnan(source.heights).all():
            raise KrigingError(
                "{parameter} is $z, but the points of {name} have no Z. Choose a field, or a "
                "layer of 3-D points.",
                parameter=parameter,
                name=source.name or Message("the input"),
            )
        return HEIGHT

    def numbers(self, name: str) -> Array:
        """Numbers, NaN where missing."""
        reader, rows, needed = self._open(name)
        return reader.read(name, needed)[rows]

    def limits(self, name: str) -> tuple[Array, Indices]:
        """Numbers or limits, and -1, 0 or 1 for below the limit, measured and above it."""
        reader, rows, needed = self._open(name)
        marking = self.marking if reader is self.reader else None
        values, sides = read_limits(reader, name, needed, marking or Marking())
        return values[rows], sides[rows]

    def levels(self, name: str) -> tuple[Array, bool]:
        """Numbers or dates, and whether they are dates."""
        reader, rows, needed = self._open(name)
        levels, dated = read_levels(reader, name, needed, self.date_order)
        return levels[rows], dated

    def intervals(self, name: str) -> Array | None:
        """Tops and bottoms, (n, 2), if the column holds intervals such as 0-15."""
        reader, rows, needed = self._open(name)
        found = read_interval_column(reader, name, needed)
        return None if found is None else found[rows]

    def holds_classes(self, name: str) -> bool:
        """Whether a column is text, and not numbers that are written as text."""
        reader, _, needed = self._open(name)
        column = reader.source.columns[name]
        values, unreadable = reader.attempt(name, needed)
        values = values[needed & ~np.isnan(values)]
        codes = len(np.unique(values)) <= _FEW_CODES and not (values % 1).any()
        if unreadable.any():
            return codes or int(unreadable.sum()) > len(values)
        typed = reader.source.lines is None and split_cells(column)[1] is not None
        return codes and typed

    def classes(self, name: str) -> Labels:
        """Classes. Letter case and spacing make no difference, nor does 3.0 for 3."""
        reader, rows, needed = self._open(name)
        numbers, cells = split_cells(reader.source.columns[name])
        coded = Labels.of_numbers(np.where(needed, reader.nodata.blank(numbers), np.nan))
        texts, index = [*coded.names], coded.index
        if cells is not None:
            written = np.flatnonzero(needed & (cells != b""))
            raw, which = distinct(cells[written])
            index[written] = len(texts) + which
            texts += [_label(text, reader.nodata) for text in raw]
        spellings = {text.casefold(): text for text in sorted(filter(None, texts), reverse=True)}
        keys = sorted(spellings, key=_class_order)
        places = {key: place for place, key in enumerate(keys)}
        lookup = np.array([places.get(text.casefold(), -1) for text in texts] + [-1])
        return Labels([spellings[key] for key in keys], lookup[index][rows])

    def _open(self, name: str) -> tuple[NumberReader, Indices, Mask]:
        """A reader of the column, each point's row in it, and the rows that must be readable."""
        reader, rows = self.reader, self.rows
        if name not in reader.source.columns:  # each part of a multipoint has its own Z
            reader = replace(reader, source=Source({name: reader.source.heights}))
            rows = np.arange(len(rows))
        needed = np.zeros(len(reader.source.columns[name]), dtype=bool)
        needed[rows[self.wanted]] = True
        return reader, rows, needed


def choice(value: str | None, choices: tuple[str, ...], parameter: str) -> str:
    """One of the choices; the first if blank."""
    chosen = str(value or choices[0]).lower()
    if chosen not in choices:
        raise KrigingError(
            "{parameter} is {value}. Choose one of: {names}.",
            parameter=parameter,
            value=quoted(value),
            names=", ".join(choices),
        )
    return chosen


def _label(cell: str, nodata: NoData) -> str:
    text = " ".join(tidy(cell).split())
    # No tillage and no fertiliser are classes.
    if nodata.matches(text) or (is_missing(text) and text.lower() not in ("none", "nil")):
        return ""
    whole, point, decimals = text.partition(".")
    return whole if point and whole.lstrip("-").isdecimal() and decimals == "0" else text


def _class_order(key: str) -> tuple[float, str]:
    return (int(key) if key.removeprefix("-").isdecimal() else np.inf), key
