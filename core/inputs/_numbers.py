"""Columns as numbers, whichever way they are spelled, and never by a silent guess."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, Indices, Mask
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from .._text import quoted, tidy
from ._cells import distinct, lettered, split_cells
from ._digits import parse_plain
from ._nodata import NoData
from ._source import Source
from ._spelling import (
    NON_DETECT,
    Interpretations,
    angle,
    is_missing,
    is_number,
    readings,
    split_unit,
)

DECIMALS = ("auto", "point", "comma")
_FEW = 50_000
_BETWEEN_CHECKS = 20_000


@dataclass(frozen=True)
class NumberReader:
    """Reads the columns of one source under the user's DECIMAL and NODATA."""

    source: Source
    decimal: str
    nodata: NoData
    feedback: Feedback

    def sparing(self, low: float, high: float) -> NumberReader:
        """A reader for a column in which numbers between the bounds are never codes."""
        return replace(self, nodata=self.nodata.outside(low, high))

    def read(self, name: str, wanted: Mask | None = None) -> Array:
        """A column of measurements, NaN where missing. Only `wanted` rows must be readable."""
        values, unreadable = self.attempt(name, wanted)
        if unreadable.any():
            raise self.refusal(name, unreadable)
        return self.nodata.blank(values)

    def check_codes(self, values: Array, name: str, repeating: bool = False) -> None:
        """Name undeclared codes in a column. In a `repeating` one, a repeat is no sign of one."""
        self.nodata.check_undeclared(values[~np.isnan(values)], name, self.feedback, repeating)

    def attempt(
        self, name: str, wanted: Mask | None = None, angles: bool = False
    ) -> tuple[Array, Mask]:
        """A column's numbers, and which cells hold other text."""
        return self.parse(name, *split_cells(self.source.columns[name]), wanted, angles)

    def marked(
        self,
        name: str,
        split: Callable[[str], tuple[int, str]],
        wanted: Mask | None = None,
        angles: bool = False,
    ) -> tuple[Array, Mask, Indices]:
        """As `attempt`, with the mark that `split` takes off each cell, such as a hemisphere."""
        values, cells = split_cells(self.source.columns[name])
        marks = np.zeros(len(values), dtype=np.int8)
        if cells is not None:
            rows = np.flatnonzero(lettered(cells) if wanted is None else lettered(cells) & wanted)
            raw, which = distinct(cells[rows])
            found = []
            for index, text in enumerate(map(tidy, raw)):
                if index % _BETWEEN_CHECKS == 0:
                    self.feedback.check()
                found.append((0, "") if self._is_absent(text) else split(text))
            if found:
                marks[rows] = np.array([mark for mark, _ in found])[which]
                cells[rows] = np.array([rest.encode() for _, rest in found])[which]
        return (*self.parse(name, values, cells, wanted, angles), marks)

    def parse(
        self,
        name: str,
        values: Array,
        cells: np.ndarray | None,
        wanted: Mask | None = None,
        angles: bool = False,
    ) -> tuple[Array, Mask]:
        """The `values` with those of the text `cells` filled in, and which cells are no numbers."""
        self.feedback.check()
        unreadable = np.zeros(len(values), dtype=bool)
        if cells is not None:
            todo = cells != b""
            rows = np.flatnonzero(todo if wanted is None else todo & wanted)
            cells = cells if len(rows) == len(cells) else cells[rows]
            parsed = self._in_bulk(cells, angles) or self._one_by_one(name, cells, rows, angles)
            values[rows], unreadable[rows] = parsed
        values[np.isinf(values)] = np.nan
        return values, unreadable

    def refusal(self, name: str, unreadable: Mask) -> KrigingError:
        """The error for cells that are no numbers."""
        row, count = int(unreadable.argmax()), np.count_nonzero(unreadable)
        text, where = str(self.source.columns[name][row]).strip(), self.source.where(row)
        if re.fullmatch(rf"[<>≤≥]? ?(?:{NON_DETECT}|dry|trace)", text, re.IGNORECASE):
            return KrigingError(
                "Field {name}, {where}: {text} is not a number. It looks like a value beyond a "
                "detection limit, and skipping those would bias the map. Write the limit in each "
                "such cell, as <0.5 or >30.",
                name=quoted(name),
                where=where,
                text=quoted(text),
            )
        if re.search(r"[<>≤≥]", text):
            return KrigingError(
                "Field {name}, {where}: {text} is not a number. Limits are read only in the value "
                "field, written as <0.5 or >30 in the unit of the other cells.",
                name=quoted(name),
                where=where,
                text=quoted(text),
            )
        others = Message(" ({count:,} such cells)", count=count) if count > 1 else ""
        return KrigingError(
            "Field {name}, {where}: {text} is not a number{others}. Correct it, or add it to "
            "NODATA to skip such rows.",
            name=quoted(name),
            where=where,
            text=quoted(text),
            others=others,
        )

    def _in_bulk(self, cells: np.ndarray, angles: bool) -> tuple[Array, Mask] | None:
        """The usual case, at array speed: plain numbers with one mark, and a few odd texts."""
        values, points, commas = parse_plain(cells)
        if points.any() and commas.any():
            return None
        mark, marked = ("comma", commas) if commas.any() else ("point", points)
        if marked.any() and not self._is_decimal(mark, cells[marked]):
            return None
        odd = np.isnan(values)
        texts, which = distinct(cells[odd])
        if len(texts) > _FEW:
            return None
        texts = [tidy(text) for text in texts]
        absent = np.array([self._is_absent(text) for text in texts], dtype=bool)
        numbers = np.full(len(texts), np.nan)
        for index in np.flatnonzero(~absent).tolist():
            text = texts[index]
            if is_number(text) and marked.any() and ("." if mark == "comma" else ",") not in text:
                number = getattr(readings(text), mark)
                if number is None:
                    return None
                numbers[index] = number
            elif is_number(text) or (angle(text) is not None if angles else split_unit(text)[1]):
                return None
        values[odd] = numbers[which]
        odd[odd] = (np.isnan(numbers) & ~absent)[which]
        return values, odd

    def _is_decimal(self, mark: str, marked: Iterable[bytes]) -> bool:
        """Whether the only mark in a column is its decimal mark, and not one of thousands."""
        if self.decimal != "auto":
            return self.decimal == mark
        if (self.source.decimal or "point") == mark:
            return True
        return any(readings(cell.decode().strip()).proves == mark for cell in marked)

    def _is_absent(self, text: str) -> bool:
        return is_missing(text) or self.nodata.matches(text)

    def _one_by_one(
        self, name: str, cells: np.ndarray, rows: Indices, angles: bool
    ) -> tuple[Array, Mask]:
        raw, which = distinct(cells)
        texts, units, options = [], [], []
        for index, text in enumerate(map(tidy, raw)):
            if index % _BETWEEN_CHECKS == 0:
                self.feedback.check()
            text, unit = (text, "") if angles else split_unit(text)
            absent = self._is_absent(tidy(raw[index]))
            texts.append("" if absent else text)
            units.append(unit)
            options.append(_readings(texts[-1], angles))
        unit = self._common_unit(name, [u for u, o in zip(units, options) if o != (None, None)])
        mark = self.decimal if self.decimal != "auto" else self._settle(name, texts, options)
        values = np.full(len(texts), np.nan)
        for index, option in enumerate(options):
            if mark is None and option.ambiguous:
                raise self._ambiguity(name, texts[index], option, rows[(which == index).argmax()])
            if units[index] == unit:
                own = mark if self.decimal != "auto" else option.proves or mark
                values[index] = option.comma if own == "comma" else option.point
        unreadable = np.isnan(values) & np.array([text != "" for text in texts], dtype=bool)
        return values[which], unreadable[which]

    def _common_unit(self, name: str, units: list[str]) -> str:
        """The unit after the numbers, if every one has the same."""
        if len(set(units)) != 1 or not units[0]:
            return ""
        self.feedback.info(
            Message(
                "The numbers in {name} are in {units}.", name=quoted(name), units=quoted(units[0])
            )
        )
        return units[0]

    def _settle(self, name: str, texts: list[str], options: list[Interpretations]) -> str | None:
        """The decimal mark for cells such as 1,234, or None if the evidence leaves a doubt."""
        doubtful = [text for text, option in zip(texts, options) if option.ambiguous]
        proven = {option.proves for option in options} - {None}
        if not doubtful or len(proven) > 1:
            return None
        mark = next(iter(proven), self.source.decimal or "point")
        if mark == "unclear":
            return None
        group = "," if mark == "point" else "."
        grouped = next((text for text in doubtful if group in text), None)
        if grouped is None or any(group in t and o.proves for t, o in zip(texts, options)):
            return mark
        # Someone may have typed 1.234 among decimal commas; the reverse, in a file that uses
        # points throughout, is a spreadsheet's thousands format.
        if mark == self.source.decimal == "point":
            self.feedback.warn(
                Message(
                    "Field {name}: {grouped} is read as {point:g}, as the file uses decimal "
                    "points. If that is wrong, set DECIMAL to comma.",
                    name=quoted(name),
                    grouped=quoted(grouped),
                    point=readings(grouped).point,
                )
            )
            return mark
        return None

    def _ambiguity(self, name: str, text: str, option: Interpretations, row: int) -> KrigingError:
        return KrigingError(
            "Field {name}, {where}: {text} is ambiguous. It is {point:g} with a decimal point and "
            "{comma:g} with a decimal comma. Set DECIMAL to point or comma.",
            name=quoted(name),
            where=self.source.where(row),
            text=quoted(text),
            point=option.point,
            comma=option.comma,
        )


def _readings(text: str, angles: bool) -> Interpretations:
    if angles and not is_number(text):
        degrees = angle(text)
        return Interpretations(degrees, degrees)
    return readings(text)
