"""The usual names of columns of dates and depths."""

from __future__ import annotations

import re

from ._spelling import words

_LEVEL_WORD = re.compile(
    r"depths?|top|upper|from|horizon|layer|level|tiefe|prof\w*d\w*|diepte|date(time)?|datum|fecha"
    r"|time(stamp)?|zeit|year|jahr|month|day|doy|season|campaign"
)


def names_a_level(name: str) -> bool:
    """Whether a column's name speaks of a date or a depth."""
    return any(map(_LEVEL_WORD.fullmatch, words(name)))
