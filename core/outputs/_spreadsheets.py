"""Tables for spreadsheets, in which users' text must not run as a formula.

A workbook says which cells are text. A CSV file cannot, so there such a cell gains a leading
apostrophe, the usual guard against CSV injection.
"""

from __future__ import annotations

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._errors import KrigingError
from .._feedback import Feedback
from ._layout import Layer

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".psv": "|"}
_CHUNK = 2**22
# A number, or a dash for a blank, is no formula.
_HARMLESS = r"[-+](?:(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?|(?i:inf(?:inity)?|nan))? *"
_FORMULA = re.compile(rf"\s*(?!{_HARMLESS}\Z)[=+@-]")
_LONGEST_SHEET_NAME = 31
_MOST_ROWS = 2**20 - 1  # below the header


def keep_text_as_text(path: Path, scratch: Path, feedback: Feedback) -> None:
    """Rewrite a text table, by way of `scratch`. Any other format is left alone."""
    if path.suffix.lower() not in _SEPARATORS or not path.is_file():
        return
    options: dict[str, Any] = {"encoding": "utf-8", "errors": "surrogateescape", "newline": ""}
    with path.open(**options) as source, scratch.open("w", **options) as target:
        # The cells in quotes, and the others that could be formulas. GDAL picks the separator.
        ends = r"\r\n" + re.escape(_SEPARATORS[path.suffix.lower()])
        cells = re.compile(rf'"[^"]*(?:""[^"]*)*"|(?<![^{ends}\ufeff]) *[=+@-][^{ends}]*')
        while rows := source.read(_CHUNK):
            feedback.check()
            parts = [rows + source.readline()]
            quotes = parts[0].count('"')
            while quotes % 2 and (line := source.readline()):  # a cell of several lines
                parts.append(line)
                quotes += line.count('"')
            target.write(cells.sub(_as_text, "".join(parts)))
    os.replace(scratch, path)


def _as_text(match: re.Match[str]) -> str:
    cell = match[0]
    if cell[0] == '"':
        return f"\"'{cell[1:]}" if _FORMULA.match(cell, 1, len(cell) - 1) else cell
    return f"'{cell}" if _FORMULA.match(cell) else cell


def is_workbook(path: Path) -> bool:
    """Whether the file holds sheets, which have no geometry."""
    return path.suffix.lower() in (".xlsx", ".ods")


def for_workbook(name: str, layer: Layer) -> Layer:
    """The layer as a sheet, in which new points need columns for their coordinates."""
    if (rows := max(map(len, layer.columns.values()), default=0)) > _MOST_ROWS:
        raise KrigingError(
            "{name} has {rows:,} rows, but a workbook holds {most:,}. Use .csv or .gpkg.",
            name=name,
            rows=rows,
            most=_MOST_ROWS,
        )
    if layer.like or layer.points is None:
        return layer
    return replace(layer, columns={**layer.columns, **dict(zip("xy", layer.points.T))})


def layer_name(path: Path) -> str:
    """The file's stem; in a workbook, as far as Excel allows it for a sheet."""
    if not is_workbook(path):
        return path.stem
    return re.sub(r"[][:*?/\\']", "_", path.stem)[:_LONGEST_SHEET_NAME]
