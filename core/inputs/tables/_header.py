"""Finding the header among a table's first rows, under any title and above any units."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ..._text import tidy
from .._names import coordinate_pairs, geometry_column
from .._spelling import NON_DETECT, is_missing, is_number

SAMPLE_ROWS = 120
_UNIT = re.compile(r"[(\[<>°º]|(?i:deg)")
_COMMENT = re.compile(r"(?:#|//|%(?![^\W\d_])|!|;)+ *")
# Nd and Nb are elements.
_RESULT = re.compile(rf"[<>≤≥].*|[\d.,]+ ?[A-Z*+]{{1,2}}|(?!N[db]\b)(?i:{NON_DETECT})(?:[ <(].*)?")
_POSITION = re.compile(r"(?i:point ?z?m? ?\()|[NSEW]? ?-?[\d.,]+ ?([°º]|[NSEWO]$)")


@dataclass(frozen=True)
class Header:
    """The column names, and the index of the first row below them.

    Whether the header `spans` the rows and `fits` them, and how many `numbers` they hold, tell a
    good way to split the text from a bad one.
    """

    names: list[str]
    body: int
    spans: bool
    numbers: int
    fits: bool = True


def is_datum(cell: str) -> bool:
    """Whether a cell is a number or a position, not a label."""
    text = tidy(cell)
    return is_number(text) or _POSITION.match(text) is not None


def names_positions(names: Sequence[str]) -> bool:
    """Whether the names include the usual ones of coordinates or of a geometry."""
    return bool(coordinate_pairs(names) or geometry_column(names))


def trimmed(row: Sequence[str]) -> list[str]:
    """A row without padding and without its empty last cells."""
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_header(sample: Sequence[Sequence[str]]) -> Header:
    """The row that names the columns; without one, they are field_1, field_2 and so on."""
    rows = [trimmed(row) for row in sample]
    data = [{i for i, cell in enumerate(row) if is_datum(cell)} for row in rows]
    full = [index for index, found in enumerate(data) if len(found) >= 2]
    full = full or [index for index, found in enumerate(data) if found]
    late = full[len(full) // 2 :]
    votes = Counter(column for index in late for column in data[index])
    numeric = {column for column, count in votes.items() if 2 * count > len(late)}
    labels = [_labels(row, numeric - found) for row, found in zip(rows, data)]
    records = [i for i in full if labels[i] < 2 and 2 * len(data[i] & numeric) > len(numeric)]
    width = Counter(len(rows[index]) for index in late).most_common(1)[0][0] if late else 0
    fitting = range(width, max((len(sample[index]) for index in late), default=0) + 1)
    records = [i for i in records if len(rows[i]) in fitting or not _is_remark(rows[i])]
    # A shorter row with numbers may be metadata above the header.
    first = next((i for i in records if len(rows[i]) > max(numeric)), len(rows))
    count = sum(map(len, data))
    if names := _wrapped_names(rows[:first], width):
        return Header(unique_names(names), first, True, count)
    above = [index for index in range(first) if labels[index] or (rows[index] and not numeric)]
    above = [i for i in above if not (records and _is_note(rows[i], rows[i + 1 : first], fitting))]
    typical = [rows[index] for index in late] or rows[len(rows) // 2 :]
    heads = _without_readings(above, rows, typical, numeric)
    # Titles stand above the header; but where no row is known as a reading, it is the first.
    usual = width or max(map(len, typical), default=0)
    order = 1 if numeric or heads != above else -1
    best = max(heads, key=lambda index: (*_merit(rows[index], usual), order * index), default=None)
    if best is None or (len(rows[best]) < 2 <= width and not _joined(rows[best][0])):
        start = min(records, default=first)
        widest = max((len(rows[index]) for index in full if index >= start), default=0)
        return Header(unique_names([""] * widest), start, False, count)
    best = rows.index(rows[best])  # joined files repeat their header
    cells = _without_comment_mark(rows[best], width)
    cells += [""] * (len(sample[best]) - len(rows[best]))
    spans = len(cells) >= max(width, 2)
    return Header(unique_names(cells), best + 1, spans, count, len(cells) in fitting)


def _without_readings(
    above: list[int], rows: list[list[str]], typical: list[list[str]], numeric: set[int]
) -> list[int]:
    """The rows that may be the header, less the last ones if they are readings with no number."""
    ids = {(i, _shape(cell)) for row in typical for i, cell in enumerate(row) if i not in numeric}
    ids = {(i, shape) for i, shape in ids if "0" in shape}
    for end in range(len(above), 0, -1):
        row = rows[above[end - 1]]
        results = [tidy(row[i]) for i in numeric if i < len(row) and row[i]]
        marked = bool(results) and all(map(_RESULT.fullmatch, results))
        if not (marked or any((i, _shape(cell)) in ids for i, cell in enumerate(row))):
            return above[:end] if len(row) > 1 and not _is_remark(row) else above
    return above


def _shape(cell: str) -> str:
    return re.sub(r"\d+", "0", cell)


def _is_remark(row: list[str]) -> bool:
    """Whether a row is a comment, a sentence, or a key with its value."""
    keyed = any(cell.endswith((":", "=")) for cell in row[:3])
    return keyed or bool(_COMMENT.match(row[0]) or re.search(r"[a-z]{2}\.$", row[-1]))


def _is_note(row: list[str], below: list[list[str]], fitting: range) -> bool:
    """Whether a row that does not fit the data is free text, and not a faulty header."""
    names = _without_comment_mark(row, fitting.start)
    if len(names) in fitting or _joined(row[0]):
        return False
    if names_positions(names):
        return len(names) < fitting.start and bool(_COMMENT.match(row[0]))
    return _is_remark(row) or len(below) > 1 or [] in below


def _wrapped_names(above: list[list[str]], width: int) -> list[str]:
    """The names, if a logger has spread them over its last lines of comment."""
    names: list[str] = []
    for lines, row in enumerate(filter(None, reversed(above)), 1):
        if not _COMMENT.match(row[0]):
            break
        names = [*filter(None, [_COMMENT.sub("", row[0], 1), *row[1:]]), *names]
        if len(names) >= width:
            return names if len(names) == width and lines > 1 and names_positions(names) else []
    return []


def _labels(row: list[str], columns: set[int]) -> int:
    return sum(i < len(row) and not is_missing(tidy(row[i])) for i in columns)


def _joined(cell: str) -> bool:
    """Whether one cell holds all names, as when the header has another separator."""
    return bool(coordinate_pairs(re.split(r"[,;|\t]", cell)))


def _merit(row: list[str], width: int) -> tuple[bool, bool, int]:
    """Titles are narrower than the data, and units repeat or stand in brackets."""
    names = {cell for cell in row if cell and not _UNIT.match(cell) and not is_datum(cell)}
    return names_positions(row), len(row) >= width, min(len(names), width or len(names))


def _without_comment_mark(cells: list[str], width: int) -> list[str]:
    """numpy and many loggers write the header as a comment."""
    if _COMMENT.fullmatch(cells[0]):
        return cells[1:] if len(cells) > width else list(cells)
    return [re.sub("^(?:[# ]|//)+", "", cells[0]), *cells[1:]]


def unique_names(cells: list[str]) -> list[str]:
    """Number every column of a repeated name, so that none is picked by accident."""
    names = [re.sub("[ \t\n]+", " ", cell) or f"field_{i}" for i, cell in enumerate(cells, 1)]
    names = [name[1:-1] if re.fullmatch("'.+'", name) else name for name in names]
    counts, taken = Counter(names), set(names)
    for index, name in enumerate(names):
        if counts[name] > 1:
            number = 1
            while f"{name}_{number}" in taken:
                number += 1
            names[index] = f"{name}_{number}"
            taken.add(names[index])
    return names
