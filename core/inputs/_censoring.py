"""Values known only to lie below or above a limit, as laboratories and dry wells report them."""

from __future__ import annotations

import re

import numpy as np

from .._arrays import Array, Indices, Mask
from .._errors import KrigingError
from .._message import Message
from .._text import quoted, tidy
from ._marker_columns import Marking
from ._numbers import NumberReader
from ._qualifiers import with_qualifiers
from ._source import Source
from ._spelling import NON_DETECT, is_number, split_unit

CENSORED = ("model", "substitute", "refuse")

_BELOW = r"<=?|=<|≤|≦|＜|&lt;|lt|less than|below"
_ABOVE = r">=?|=>|≥|≧|＞|&gt;|gt|(?:greater|more) than|above|over"
_NOTE = rf"(?:{NON_DETECT}|dry|u|uj)"
_OPEN = r"[ :=(\[]*"
_LIMIT = r"(?P<limit>[-+.,\d][^()\[\]]*?)"
_CLOSE = rf"[)\] ]*(?:[ (\[]{_NOTE}[)\]]?)?"
# J, "estimated", stands beside U, "undetected", in the reports of US laboratories.
_FORMS = [
    (side, re.compile(form, re.IGNORECASE))
    for side, form in (
        (-1, rf"{_NOTE}?{_OPEN}(?:{_BELOW}) ?{_NOTE}?{_OPEN}{_LIMIT}{_CLOSE}"),
        (1, rf"{_NOTE}?{_OPEN}(?:{_ABOVE}) ?(?:uloq|ul)?{_OPEN}{_LIMIT}{_CLOSE}"),
        (-1, rf"(?:{NON_DETECT}){_OPEN}{_LIMIT}{_CLOSE}"),
        (-1, rf"(?P<limit>[.,\d]+(?:e[-+]?\d+)?) ?\(?(?:uj?|nd|n\.d\.|bdl|<{_NOTE}?)\)?"),
        (1, r"(?P<limit>[.,\d]+) ?\+"),
        (0, r"(?P<limit>[.,\d]+) ?j"),
    )
]


def split_limit(text: str) -> tuple[int, str]:
    """'ND<0.5' as -1 and '0.5', and '>30' as 1 and '30'. Any other text stays whole, with 0."""
    for side, form in _FORMS:
        match = form.fullmatch(text)
        if match and is_number(split_unit(match["limit"].strip())[0]):
            return side, match["limit"].strip()
    return 0, text


def read_limits(
    reader: NumberReader, name: str, wanted: Mask, marking: Marking
) -> tuple[Array, Indices]:
    """A column with each limit as its value, and -1, 0 or 1 for below, measured and above."""
    values, unreadable, sides = reader.marked(name, split_limit, wanted)
    values = reader.nodata.blank(values)
    every = sides.any() and sides[wanted & ~np.isnan(values)].all()
    if every and _ends_in_unit(reader.source, name, sides):
        sides[:] = 0
    return with_qualifiers(reader, name, wanted, marking, (values, unreadable, sides))


def substituted(values: Array, sides: Indices) -> Array:
    """Half the limit below it, by the usual rule, and the limit itself above."""
    return np.where((sides < 0) & (values > 0), values / 2, values)


def refusal(source: Source, name: str, rows: Indices) -> KrigingError:
    """The error for censored values under CENSORED=refuse."""
    row = int(rows.min())
    cell = source.columns[name][row]
    written = split_limit(tidy(str(cell)))[0]
    return KrigingError(
        "Field {name}, {where}: {columns} is a limit, not a measurement ({count:,} such values). "
        "Set CENSORED to model to krige them as censored. Skipping them with NODATA would bias "
        "the map.",
        name=quoted(name),
        where=source.where(row),
        columns=quoted(cell) if written else Message("the marked value"),
        count=len(rows),
    )


def _ends_in_unit(source: Source, name: str, sides: Indices) -> bool:
    """A U after every number is the unit of enzymes, not a laboratory's flag."""
    text = tidy(str(source.columns[name][int(np.abs(sides).argmax())]))
    return split_unit(text)[1] == "U"
