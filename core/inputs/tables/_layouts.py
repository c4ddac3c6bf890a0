"""Text tables whose format says where the names are: GSLIB (Geo-EAS) and the USGS's RDB."""

from __future__ import annotations

import re
from typing import NamedTuple

from .._names import is_axis_name
from .._spelling import is_missing, is_number
from ._header import Header, unique_names

_HEAD = 1_000_000  # bytes: an RDB file lists every site above its header
_WIDTHS = re.compile(rb"^\d*[sndSND](?:\t\d*[sndSND])+[ \t]*$", re.MULTILINE)
# After the number of variables, a gridded file gives its size, and some give a comment.
_COUNT = re.compile(r"(\d{1,3})(?:[ \t,;]+(?:[-+.\deE \t,;]*|[^\d].*))?")
_DESCRIPTION = re.compile(r"\s{2,}|\t|\s[-–=:]\s|[:;,]|\s[(\[]")


class Layout(NamedTuple):
    """The text without rows that hold no data, how it is split, and other names for columns."""

    data: bytes
    separator: str
    header: Header
    aliases: dict[str, str]


def known_layout(data: bytes) -> Layout | None:
    """The layout of UTF-8 text in one of these formats."""
    return _gslib(data) or _rdb(data)


def _gslib(data: bytes) -> Layout | None:
    """A title, the number of variables, a line for each, and then the rows."""
    lines = [line.strip() for line in data[:_HEAD].decode(errors="ignore").split("\n", 1100)]
    match = _COUNT.fullmatch(lines[1]) if len(lines) > 4 else None
    count = int(match[1]) if match else 0
    described, rows = lines[2 : 2 + count], list(filter(None, lines[2 + count : 12 + count]))
    if count < 2 or not rows or not all(described) or any(map(_is_row, described)):
        return None
    for separator in ",; ":
        cells = rows[0].split(None if separator == " " else separator)
        if len(cells) == count and all(
            is_number(c) or is_missing(c) for c in map(str.strip, cells)
        ):
            described = [line.strip(separator).strip() for line in described]
            names = unique_names([_name(line) for line in described])
            firsts = [line.split()[0].rstrip(":,;") for line in described]
            aliases = {
                first: name for first, name in zip(firsts, names) if firsts.count(first) == 1
            }
            aliases.update(zip(described, names))
            # Titles and descriptions are free text, whose quotes open nothing.
            body = b"\n" * (2 + count) + data.split(b"\n", 2 + count)[-1]
            return Layout(body, separator, Header(names, 2 + count, True, count), aliases)
    return None


def _is_row(line: str) -> bool:
    return 2 * sum(map(is_number, cells := re.split(r"[\s,;]+", line))) > len(cells)


def _name(line: str) -> str:
    name = _DESCRIPTION.split(line)[0].strip() or line
    first = name.split()[0]
    return first if is_axis_name(first) and not is_axis_name(name) else name


def _rdb(data: bytes) -> Layout | None:
    """Comments, the names, and a row of widths such as 5s and 10n; again for each site."""
    match = _WIDTHS.search(data[:_HEAD])
    above = data[: match.start()].split(b"\n")[:-1] if match else []
    if not match or not above or above[-1].count(b"\t") != match[0].count(b"\t"):
        return None
    names = unique_names([name.strip() for name in above[-1].decode().split("\t")])
    # The lines stay, empty, so that rows keep their numbers.
    idle = rb"^(?:#.*|%s|%s)$" % (re.escape(above[-1]), _WIDTHS.pattern[1:-1])
    body = re.sub(idle, b"", data, flags=re.MULTILINE)
    return Layout(body, "\t", Header(names, len(above), True, len(names)), {})
