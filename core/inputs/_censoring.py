"""Values known only to lie below or above a limit, as laboratories and dry wells report them."""

from __future__ import annotations

import re

import numpy as np

from .._arrays import Array, Indices, Mask
from .._errors import KrigingError
from .._message import Message
from .._text import quoted, tidy
from ._cells import distinct, split_cells
from ._numbers import NumberReader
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
_SIGNS = {"<": -1, "<=": -1, "≤": -1, ">": 1, ">=": 1, "≥": 1}
_FLAG_NAME = re.compile(r"remark|flag|qual|sign|prefix|operator|censor|zeichen", re.IGNORECASE)


def split_limit(text: str) -> tuple[int, str]:
    """'ND<0.5' as -1 and '0.5', and '>30' as 1 and '30'. Any other text stays whole, with 0."""
    for side, form in _FORMS:
        match = form.fullmatch(text)
        if match and is_number(split_unit(match["limit"].strip())[0]):
            return side, match["limit"].strip()
    return 0, text


def read_limits(reader: NumberReader, name: str, wanted: Mask) -> tuple[Array, Indices]:
    """A column with each limit as its value, and -1, 0 or 1 for below, measured and above."""
    values, unreadable, sides = reader.marked(name, split_limit, wanted)
    if unreadable.any():
        raise reader.refusal(name, unreadable)
    values = reader.nodata.blank(values)
    if not sides.any():
        sides = _flagged(reader, name, wanted)
    elif sides[wanted & ~np.isnan(values)].all() and _ends_in_unit(reader.source, name, sides):
        sides[:] = 0
    return values, sides


def substituted(values: Array, sides: Indices) -> Array:
    """Half the limit below it, by the usual rule, and the limit itself above."""
    return np.where((sides < 0) & (values > 0), values / 2, values)


def refusal(source: Source, name: str, rows: Indices) -> KrigingError:
    """The error for censored values under CENSORED=refuse."""
    row = int(rows.min())
    return KrigingError(
        "Field {name}, {where}: {columns} is a limit, not a measurement ({count:,} such values). "
        "Set CENSORED to model to krige them as censored. Skipping them with NODATA would bias "
        "the map.",
        name=quoted(name),
        where=source.where(row),
        columns=quoted(source.columns[name][row]),
        count=len(rows),
    )


def _ends_in_unit(source: Source, name: str, sides: Indices) -> bool:
    """A U after every number is the unit of enzymes, not a laboratory's flag."""
    text = tidy(str(source.columns[name][int(np.abs(sides).argmax())]))
    return split_unit(text)[1] == "U"


def _flagged(reader: NumberReader, name: str, wanted: Mask) -> Indices:
    """Agencies keep the sign in a column of its own, beside the number."""
    source, sides = reader.source, np.zeros(len(wanted), dtype=np.int8)
    names = list(source.columns)
    at = names.index(name)
    before = [n for n in names[:at][-1:] if _FLAG_NAME.search(n) or n.startswith("field_")]
    own = [n for n in names if n != name and n.startswith(name) and _FLAG_NAME.search(n)]
    own = [n for n in own if _FLAG_NAME.match(n[len(name) :].lstrip("_ -."))]
    flags = [n for n in names if _FLAG_NAME.search(n) and n != name]
    # Between two values, a flag that is named after the one before it is not this one's.
    before = [n for n in before if not (at > 1 and n.startswith(names[at - 2]))]
    last = flags if flags == names[at + 1 :] and len(flags) == 1 else []
    for flag in (own or before or last)[:1]:
        cells = split_cells(source.columns[flag])[1]
        if cells is not None:
            texts, which = distinct(cells)
            sides = np.array([_SIGNS.get(tidy(text), 0) for text in texts], np.int8)[which]
        if sides[wanted].any():
            reader.feedback.info(
                Message(
                    "The signs in {flag} mark limits in {name}.",
                    flag=quoted(flag),
                    name=quoted(name),
                )
            )
    return sides
