"""XLSX workbooks, read with the standard library: a stock QGIS has no spreadsheet package."""

from __future__ import annotations

import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any
from xml.parsers import expat

import numpy as np

from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._limits import check_table_size
from ..._message import Message
from ..._text import listed, quoted
from .._names import coordinate_pairs
from .._source import Source
from ._header import SAMPLE_ROWS, find_header

_DATE_FORMATS = {*range(14, 23), *range(27, 37), 45, 47, *range(50, 59)}
_DAMAGE = (zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, RuntimeError)

Suits = Callable[[Source], bool]
_Attributes = dict[str, str]
_Rows = dict[int, dict[int, Any]]


def read_workbook(
    data: bytes, name: str, sheet: str | None, suits: Suits | None, feedback: Feedback
) -> Source:
    """Read the named sheet, else the first visible one that `suits`, else with any rows.

    By default a sheet suits if it has coordinates.
    """
    suits = suits or (lambda source: bool(coordinate_pairs(list(source.columns))))
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_table_size(sum(member.file_size for member in archive.infolist()), name)
            return _choose_sheet(_Workbook(archive, feedback), name, sheet, suits, feedback)
    except KrigingError:
        raise
    except (*_DAMAGE, LookupError, ValueError) as error:
        raise KrigingError(
            "{name} is damaged, or is not an XLSX workbook. Save it again as XLSX or CSV.",
            name=name,
        ) from error


def _choose_sheet(
    book: _Workbook, name: str, sheet: str | None, suits: Suits, feedback: Feedback
) -> Source:
    titles = book.visible
    if sheet:
        titles = [title for title in book.sheets if title.casefold() == str(sheet).casefold()]
        if not titles:
            raise KrigingError(
                "{name} has no sheet {sheet}. Choose one of: {listed}.",
                name=name,
                sheet=quoted(sheet),
                listed=listed(list(book.sheets)),
            )
    chosen = None
    for title in titles:
        source = _as_source(book.rows(title), name)
        if source and suits(source):
            chosen = title, source
            break
        if source and not chosen:
            chosen = title, source
    if not chosen:
        raise KrigingError("{name} is empty. Choose a table with a header and rows.", name=name)
    if not sheet and len(titles) > 1:
        feedback.warn(
            Message(
                "{name} has the sheets {listed}; {chosen} is read.",
                name=name,
                listed=listed(titles),
                chosen=quoted(chosen[0]),
            )
        )
    return chosen[1]


def _as_source(rows: _Rows, name: str) -> Source | None:
    lines = sorted(rows)
    sample = [
        [_as_text(rows[line].get(column)) for column in range(max(rows[line]) + 1)]
        for line in lines[:SAMPLE_ROWS]
    ]
    header = find_header(sample)
    lines = lines[header.body :]
    if not lines:
        return None
    columns = {
        title: [rows[line].get(column) for line in lines]
        for column, title in enumerate(header.names)
    }
    return Source(columns, name=name, lines=np.array(lines))


def _as_text(cell: Any) -> str:
    if isinstance(cell, datetime):
        return str(cell).removesuffix(" 00:00:00")
    return "" if cell is None else f"{cell:.15g}" if isinstance(cell, float) else str(cell)


class _Workbook:
    """The parts of a workbook that give cells their meaning: sheets, strings and date styles."""

    def __init__(self, archive: zipfile.ZipFile, feedback: Feedback) -> None:
        self._archive, self._feedback = archive, feedback
        self._members = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
        related = self._elements("xl/_rels/workbook.xml.rels")
        links = [link for _, tag, link in related if tag == "Relationship"]
        paths = {link["Id"]: posixpath.join("/xl", link["Target"])[1:] for link in links}
        kinds = {link["Type"].rpartition("/")[2]: paths[link["Id"]] for link in links}
        self.sheets: dict[str, str] = {}
        self.visible: list[str] = []
        self._epoch = datetime(1899, 12, 30)
        for _, tag, attributes in self._elements("xl/workbook.xml"):
            if tag == "workbookPr" and attributes.get("date1904") in ("1", "true"):
                self._epoch = datetime(1904, 1, 1)
            elif tag == "sheet":
                link = next(value for key, value in attributes.items() if key.endswith(":id"))
                self.sheets[attributes["name"]] = paths[link]
                if attributes.get("state", "visible") == "visible":
                    self.visible.append(attributes["name"])
        self._strings = self._read_strings(kinds.get("sharedStrings"))
        self._date_styles = self._read_date_styles(kinds.get("styles"))

    def rows(self, title: str) -> _Rows:
        """The filled cells of a sheet, by row number and column index."""
        rows: _Rows = {}
        line, column, cell = 0, -1, {}

        def start(tag: str, attributes: _Attributes) -> None:
            nonlocal line, column, cell
            if tag == "c":
                cell = attributes
                column = _column_index(cell["r"]) if "r" in cell else column + 1
            elif tag == "row":
                line, column = int(attributes.get("r", line + 1)), -1

        def finish(text: str) -> None:
            value = self._value(text, cell) if text else ""
            if value != "":
                rows.setdefault(line, {})[column] = value

        self._parse(self.sheets[title], start, "c", finish)
        return rows

    def _value(self, text: str, cell: _Attributes) -> Any:
        kind = cell.get("t", "n")
        if kind == "s":
            return self._strings[int(text)].strip()
        if kind not in ("n", "b"):
            return text.strip()
        number = float(text)
        if cell.get("s") in self._date_styles and 0 <= number < 2.9e6:
            return self._epoch + timedelta(milliseconds=round(number * 86_400_000))
        return number

    def _read_strings(self, path: str | None) -> list[str]:
        strings: list[str] = []
        if path:
            self._parse(path, lambda tag, attributes: None, "si", strings.append)
        return strings

    def _read_date_styles(self, path: str | None) -> set[str]:
        elements = self._elements(path) if path else []
        dated = dict.fromkeys(map(str, _DATE_FORMATS), True)
        for section, tag, attributes in elements:
            if (section, tag) == ("numFmts", "numFmt"):
                code = re.sub(r'"[^"]*"|\[[^\]]*\]|[\\_*].', "", attributes["formatCode"])
                dated[attributes["numFmtId"]] = bool(re.search("[dy]|h+:m", code, re.IGNORECASE))
        styles = [style for section, tag, style in elements if (section, tag) == ("cellXfs", "xf")]
        return {str(i) for i, style in enumerate(styles) if dated.get(style.get("numFmtId", ""))}

    def _elements(self, path: str) -> list[tuple[str, str, _Attributes]]:
        """Each element of a small part, with the latest list of formats or styles above it."""
        found: list[tuple[str, str, _Attributes]] = []
        section = ""

        def start(tag: str, attributes: _Attributes) -> None:
            nonlocal section
            if tag in ("numFmts", "cellXfs", "cellStyleXfs", "dxfs"):
                section = tag
            found.append((section, tag, attributes))

        self._parse(path, start, "", lambda text: None)
        return found

    def _parse(
        self,
        path: str,
        start: Callable[[str, _Attributes], None],
        holder: str,
        finish: Callable[[str], None],
    ) -> None:
        """Stream a part: `start` sees each element, `finish` the text within each `holder`."""
        parser = expat.ParserCreate()
        pieces: list[str] = []
        phonetic = False

        def opened(name: str, attributes: _Attributes) -> None:
            nonlocal phonetic
            tag = name.rpartition(":")[2]
            if tag in ("v", "t"):
                parser.CharacterDataHandler = None if phonetic else pieces.append
            else:
                phonetic = tag == "rPh"
                start(tag, attributes)

        def closed(name: str) -> None:
            parser.CharacterDataHandler = None
            if name.rpartition(":")[2] == holder:
                finish("".join(pieces))
                pieces.clear()

        parser.StartElementHandler, parser.EndElementHandler = opened, closed
        parser.StartDoctypeDeclHandler = _refuse_doctype
        with self._archive.open(self._members[posixpath.normpath(path).lower()]) as stream:
            while chunk := stream.read(1 << 20):
                self._feedback.check()
                parser.Parse(chunk, False)
        parser.Parse(b"", True)


def _refuse_doctype(*_: object) -> None:
    # No workbook declares entities, and they can expand without bound.
    raise ValueError("document type declaration")


def _column_index(reference: str) -> int:
    index = 0
    for letter in reference.rstrip("0123456789").upper():
        index = 26 * index + ord(letter) - ord("A") + 1
    if not 0 < index <= 16_384:
        raise ValueError(reference)
    return index - 1
