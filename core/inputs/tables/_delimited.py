"""Delimited text: find the separator and the header, then cut out columns at array speed."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator, Mapping
from itertools import islice

import numpy as np

from ..._arrays import Indices
from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._message import Message
from ..._text import quoted, tidy
from .._cells import WIDEST, TextColumn
from .._source import Source
from .._spelling import readings
from ._header import SAMPLE_ROWS, Header, find_header, is_datum, names_positions, trimmed
from ._layouts import known_layout

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
# ASCII's own marks stand in for separators and line ends once quotes are resolved.
_UNIT, _RECORD = "\x1f", "\x1e"


def read_delimited(data: bytes, name: str, feedback: Feedback) -> Source:
    """Read UTF-8 text with plain line ends. Rows are numbered as a spreadsheet shows them."""
    if not data or data.isspace():
        raise KrigingError("{name} is empty. Choose a table with a header and rows.", name=name)
    layout = known_layout(data)
    if layout:
        data, separator, header = layout.data, layout.separator, layout.header
        sample = list(islice(_records(_head(data), separator), header.body + SAMPLE_ROWS))
    else:
        separator, sample, header = _sniff(data)
    lines = data.split(b"\n", header.body)
    body = lines[-1] if len(lines) > header.body else b""
    if b'"' in body and separator != " " and _quotes_are_idle(body, separator):
        body = body.replace(b'"', b"")
    # A quoted name or title may hold a line break, and then lines are not rows.
    if separator == " " or b'"' in body or any(line.count(b'"') % 2 for line in lines[:-1]):
        body = _resolve_quotes(data, separator, header.body, name, feedback)
        cells = _Cells(body, _UNIT, _RECORD, header)
    else:
        cells = _Cells(body, separator, "\n", header)
    feedback.check()
    _check_widths(cells, separator, name, feedback)
    feedback.info(
        Message(
            "{name}: {count:,} rows, separated by {separators}.",
            name=name,
            count=len(cells.lines),
            separators=_SEPARATORS[separator],
        )
    )
    decimal = _decimal_mark(sample[header.body :], separator)
    aliases = layout.aliases if layout else {}
    return Source(cells, name=name, lines=cells.lines, decimal=decimal, aliases=aliases)


class _Cells(Mapping):
    """The columns of unquoted text, cut out when asked for. Empty rows are left out."""

    def __init__(self, body: bytes, separator: str, newline: str, header: Header) -> None:
        self._index = {name: column for column, name in enumerate(header.names)}
        self._separator = separator
        self._cut: dict[str, TextColumn] = {}
        self._data = b"".join([newline.encode(), body, newline.encode(), bytes(WIDEST)])
        codes = np.frombuffer(self._data, np.uint8)
        # Cell k lies between cuts k and k + 1.
        self._cuts = np.flatnonzero((codes == ord(separator)) | (codes == ord(newline)))
        breaks = np.flatnonzero(codes[self._cuts] == ord(newline))
        self._first, self.widths = breaks[:-1], np.diff(breaks)
        filled = np.diff(self._cuts[breaks]) > self.widths
        padded = np.isin(codes[self._cuts[breaks[1:]] - 1], list(b" \t"))
        for row in np.flatnonzero(filled & padded & (self.widths == 1)).tolist():
            filled[row] = bool(self.row(row))
        self._first, self.widths = self._first[filled], self.widths[filled]
        self.lines: Indices = np.flatnonzero(filled) + header.body + 1

    def __len__(self) -> int:
        return len(self._index)

    def __contains__(self, name: object) -> bool:
        return name in self._index

    def __iter__(self) -> Iterator[str]:
        return iter(self._index)

    def __getitem__(self, name: str) -> TextColumn:
        if name not in self._cut:
            self._cut[name] = self._column(self._index[name])
        return self._cut[name]

    def _column(self, column: int) -> TextColumn:
        cell = self._first + np.minimum(column, self.widths - 1)
        starts = self._cuts[cell] + 1
        ends = np.where(column < self.widths, self._cuts[cell + 1], starts)
        return TextColumn(self._data, starts, ends)

    def row(self, row: int) -> list[str]:
        """The cells of one row, without the empty ones at its end."""
        start, end = self._cuts[[self._first[row], self._first[row] + self.widths[row]]]
        return trimmed(self._data[start + 1 : end].decode().split(self._separator))

    def overfull(self) -> Indices:
        """The rows that hold more than separators after the last named column."""
        rows = np.flatnonzero(self.widths > len(self))
        first, widths = self._first[rows], self.widths[rows]
        return rows[self._cuts[first + widths] - self._cuts[first + len(self)] > widths - len(self)]


def _head(data: bytes) -> str:
    head = data[:500_000].decode(errors="ignore")
    return "\n".join(head.split("\n", 4 * SAMPLE_ROWS)[: 4 * SAMPLE_ROWS])


def _sniff(data: bytes) -> tuple[str, list[list[str]], Header]:
    text = _head(data)
    trials: list[tuple[str, list[list[str]], Header]] = []
    for separator in _SEPARATORS:
        if separator in text or separator == ",":
            try:
                sample = list(islice(_records(text, separator), SAMPLE_ROWS))
            except csv.Error:
                sample = []
            header = find_header(sample)
            if header.spans and header.numbers and names_positions(header.names):
                return separator, sample, header
            trials.append((separator, sample, header))
    most = max(header.numbers for _, _, header in trials)
    plausible = [trial for trial in trials if 3 * trial[2].numbers >= most]
    # Under spaces any note has enough words to pass for a header.
    if any(s != " " and h.numbers == most > 0 for s, _, h in trials):
        plausible = [trial for trial in plausible if trial[0] != " " or _spaces_fit(*trial[1:])]
    return max(plausible, key=lambda trial: _merit(trial[0], trial[2]))


def _spaces_fit(sample: list[list[str]], header: Header) -> bool:
    """Whether spaces part the cells, and do not only follow another separator."""
    marked = [any(cell.endswith(tuple(",;|")) for cell in row) for row in sample[header.body :]]
    return header.fits and 2 * sum(marked) <= len(marked)


def _merit(separator: str, header: Header) -> tuple[bool, bool, int]:
    """Spaces also stand inside names and notes, so they only win where the others fail."""
    return header.spans, header.spans and separator != " ", header.numbers


def _records(text: str, separator: str, strict: bool = False) -> Iterator[list[str]]:
    lines: Iterator[str] = io.StringIO(text)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _quotes_are_idle(body: bytes, separator: str) -> bool:
    """Whether quotes only wrap whole cells that do not need them, as R and many exports do."""
    codes = np.frombuffer(b"".join([b"\n", body, b"\n"]), np.uint8)
    marks = np.flatnonzero((codes == ord('"')) | (codes == ord(separator)) | (codes == ord("\n")))
    quotes = np.flatnonzero(codes[marks] == ord('"'))
    opening, closing = quotes[::2], quotes[1::2]
    return (
        np.array_equal(opening + 1, closing)
        and np.array_equal(marks[opening - 1] + 1, marks[opening])
        and np.array_equal(marks[closing + 1] - 1, marks[closing])
        and not np.any(closing[:-1] + 1 == opening[1:])
    )


def _resolve_quotes(data: bytes, separator: str, skip: int, name: str, feedback: Feedback) -> bytes:
    text = data.decode().replace(_UNIT, " ").replace(_RECORD, " ")
    problem = 0
    for strict in (True, False):
        records = _records(text, separator, strict)
        rows: list[str] = []
        try:
            for record in records:
                rows.append(_UNIT.join(record))
                # Sloppy quotes are harmless within a line, but across lines they swallow rows.
                if "\n" in rows[-1] and (not strict or _holds_rows(record, separator)):
                    raise csv.Error
                if len(rows) % 100_000 == 0:
                    feedback.check()
        except csv.Error:
            problem = len(rows) + (not rows or "\n" not in rows[-1])
        else:
            return _RECORD.join(rows[skip:]).encode()
    raise KrigingError(
        '{name}, row {problem}: a quotation mark (") is opened but not closed, which would '
        "swallow the rows below. Close or remove it.",
        name=name,
        problem=problem,
    )


def _holds_rows(record: list[str], separator: str) -> bool:
    """Whether a cell of several lines is really rows between two stray quotes, as of ditto."""
    lines = [line.split(separator) for cell in record for line in cell.split("\n")[1:]]
    return any(len(line) >= len(record) and sum(map(is_datum, line)) >= 2 for line in lines)


def _check_widths(cells: _Cells, separator: str, name: str, feedback: Feedback) -> None:
    """A row of numbers with too many or too few cells may have them in the wrong columns."""
    for row in cells.overfull():
        found = cells.row(row)
        if len(found) > len(cells) and _is_data(found):
            cause = {
                ",": Message(
                    "Decimal commas, or commas in text, need quotes or another separator."
                ),
                " ": Message("Text with spaces needs quotes or another separator."),
            }.get(separator, Message("Name every column, and quote text that holds the separator."))
            raise KrigingError(
                "{misfit} {cause}", misfit=_misfit(cells, row, separator, name), cause=cause
            )
    short = np.flatnonzero(cells.widths < len(cells))
    row = next((row for row in short[:1000] if _is_data(cells.row(row))), None)
    if row is None:
        return
    if separator == " ":
        raise KrigingError(
            "{misfit} Write NA for a missing value and names without spaces, or use another "
            "separator.",
            misfit=_misfit(cells, row, separator, name),
        )
    feedback.warn(
        Message(
            "{misfit} The last cells count as empty.", misfit=_misfit(cells, row, separator, name)
        )
    )


def _is_data(row: list[str]) -> bool:
    words = [word for cell in row for word in re.split(r"[;|\t]", cell)]
    return sum(map(is_datum, words)) >= 2


def _misfit(cells: _Cells, row: int, separator: str, name: str) -> str:
    return Message(
        "{name}, row {lines}: {names} has {widths} cells separated by {separators}, but the "
        "header has {count}.",
        name=name,
        lines=cells.lines[row],
        names=quoted(separator.join(cells.row(row))),
        widths=cells.widths[row],
        separators=_SEPARATORS[separator],
        count=len(cells),
    )


def _decimal_mark(rows: list[list[str]], separator: str) -> str | None:
    """The mark that the first rows prove. Semicolons are usual where 1.234 is a thousand."""
    proven = {readings(tidy(cell)).proves for row in rows for cell in row} - {None}
    if len(proven) == 1:
        return proven.pop()
    return "unclear" if proven or separator == ";" else None
