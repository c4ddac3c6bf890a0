"""Opening a table file, whatever its name claims it to be."""

from __future__ import annotations

import codecs
import os
import re
from dataclasses import replace
from pathlib import Path

from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._limits import check_table_size, file_size
from .._archives import unzipped_table, zipped_tables
from .._source import Source
from ._delimited import read_delimited
from ._encoding import to_utf8
from ._ismn import is_ismn, read_ismn
from ._ismn_choice import Wanted
from ._xlsx import Suits, read_workbook

_SUFFIXES: tuple[str, ...] = (".csv", ".tsv", ".txt", ".dat", ".xyz", ".psv", ".xlsx", ".xlsm")
_SUFFIXES += (".prn", ".out", ".rdb", ".gslib", ".geoeas", ".eas")
_NUMBERS = re.compile(rb"\d[^\d\s,;|]*[\s,;|]\D{0,40}\d")
_PRJ_OWNERS = (".shp", ".asc", ".bil", ".sdat")


def is_table(path: str | os.PathLike[str]) -> bool:
    """Whether `read_table` is the reader for a file of this name."""
    path = Path(path)
    return path.suffix.lower() in _SUFFIXES or is_ismn(path) or bool(zipped_tables(path, _SUFFIXES))


def may_be_table(path: str | os.PathLike[str]) -> bool:
    """Whether a file of any name is text with rows of numbers: a table, unless GDAL knows it."""
    try:
        with Path(path).open("rb") as file:
            head = to_utf8(file.read(65_536).removeprefix(codecs.BOM_UTF8), "", None, Feedback())
    except (OSError, KrigingError):
        return False
    rows = sum(bool(_NUMBERS.search(line)) for line in head.split(b"\n"))
    return rows > 2 and not head.lstrip().startswith((b"{", b"<"))


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    suits: Suits | None = None,
    encoding: str | None = None,
    fallback_encoding: str | None = None,
    wanted: Wanted | None = None,
    feedback: Feedback | None = None,
) -> Source:
    """Read delimited text, an XLSX sheet or ISMN files; a .prj file beside it gives the CRS."""
    path, feedback = Path(path), feedback or Feedback()
    if is_ismn(path):
        return read_ismn(path, wanted or Wanted(), feedback)
    check_table_size(file_size(path), path.name)
    try:
        tables = zipped_tables(path, _SUFFIXES)
        data, crs = unzipped_table(path, tables) if tables else (path.read_bytes(), None)
        crs = crs or _sidecar_crs(path)
    except OSError as error:
        raise KrigingError(
            "{path} cannot be read ({strerror}). Close it in other programs, and check its "
            "permissions.",
            path=path,
            strerror=error.strerror,
        ) from error
    if data.startswith(b"PK\x03\x04"):
        source = read_workbook(data, path.name, sheet, suits, feedback)
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise KrigingError(
            "{name} is an old or password-protected Excel file. Save it as XLSX without a "
            "password, or as CSV.",
            name=path.name,
        )
    else:
        text = to_utf8(data, path.name, encoding, feedback, fallback_encoding)
        source = read_delimited(text, path.name, feedback)
    return replace(source, crs=crs)


def crs_file(path: Path) -> Path | None:
    """The .prj file of a table, unless it describes a Shapefile or a raster of the same name."""
    if not (path.is_file() and path.with_suffix(".prj").is_file()):
        return None
    if not (path.suffix.lower() in _SUFFIXES or may_be_table(path)):
        return None
    taken = any(path.with_suffix(suffix).exists() for suffix in _PRJ_OWNERS)
    return None if taken else path.with_suffix(".prj")


def _sidecar_crs(path: Path) -> str | None:
    if sidecar := crs_file(path):
        return sidecar.read_text(encoding="utf-8-sig", errors="replace").strip() or None
    return None
