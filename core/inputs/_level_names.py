"""The usual names of columns of dates and depths."""

from __future__ import annotations

import re
from collections.abc import Iterable

from ._spelling import words

_LEVEL_WORD = re.compile(
    r"depths?|top|upper|from|horizon|layer|level|tiefe|prof\w*d\w*|diepte|date(time)?|datum|fecha"
    r"|time(stamp)?|zeit|year|jahr|month|day|doy|season|campaign"
)
_DATE_PARTS = (
    "year yr yyyy jahr ano annee",
    "month mo mon monat mes mois",
    "day dy dd tag dia jour",
)


def date_parts(names: Iterable[str]) -> list[str]:
    """The columns of the year, the month and any day, if a date is split over such."""
    spelled = {" ".join(words(name)): name for name in names}
    parts = [next(filter(None, map(spelled.get, part.split())), "") for part in _DATE_PARTS]
    return list(filter(None, parts)) if all(parts[:2]) else []


def names_a_level(name: str) -> bool:
    """Whether a column's name speaks of a date or a depth."""
    return any(map(_LEVEL_WORD.fullmatch, words(name)))
