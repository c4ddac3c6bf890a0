"""How people write one number, one angle, or the lack of a value."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

# "n.d." and "bdl" are left out: below detection is a low value, and to skip it biases the map.
_MISSING = re.compile(
    r"|[-–—.?*_/]+|n\.?/?a\.?|[-+]?nan|nat|null|none|nil|missing|no[ _-]?data|k\.\s?a\.|\\n"
    r"|[<(](na|null|none)[>)]|#(n/a|na|nv|n/d|n/b|н/д|div/0!|\w+[!?])",
    re.IGNORECASE,
)
# Below the limit of detection or of quantification, in the languages of laboratories.
NON_DETECT = (
    r"n\.? ?d\.?|n\.? ?n\.?|n\.? ?b\.?|b[dq]l|blq|blo[dq]|l?lo[dqr]|[mp]?[dqr]l|l\.?[dq]\.?|nwg|bg"
    r"|(?:non|not)[- ]?detect(?:ed)?"
)
_UNIT = re.compile(r"(.*?[\d.,]) ?([%‰°]\D*|[^\W\d_][^\d\s]*[23]?)")
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([-+])?{_PART}(?:(?: ?[°º˚d: ] ?|-(?=\d+-))(?:{_PART}(?: ?['′´m: -] ?(?:{_PART} ?"
    r"(?:\"|″|”|''|´´|′′|s)?)?)?)?)? ?"
)


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{group} '])(?:\d{{3}}(?P=group))*\d{{3}}"
    return re.compile(
        rf"[-+]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    )


_WITH_POINT, _WITH_COMMA = _grammar(".", ","), _grammar(",", ".")


class Interpretations(NamedTuple):
    """What a text is worth with a decimal point and with a decimal comma, if anything."""

    point: float | None
    comma: float | None

    @property
    def proves(self) -> str | None:
        """The decimal mark, if only one of them makes this a number."""
        if (self.point is None) == (self.comma is None):
            return None
        return "comma" if self.point is None else "point"

    @property
    def ambiguous(self) -> bool:
        """Whether it is a different number with each mark, as 1,234 is."""
        return None not in self and self.point != self.comma


def is_missing(text: str) -> bool:
    """Whether a tidy cell is a usual way to say that there is no value."""
    return _MISSING.fullmatch(text) is not None


def readings(text: str) -> Interpretations:
    """Read a tidy cell with each decimal mark."""
    bare = text.replace(" ", "").replace("'", "")
    return Interpretations(
        float(bare.replace(",", "")) if _WITH_POINT.fullmatch(text) else None,
        float(bare.replace(".", "").replace(",", ".")) if _WITH_COMMA.fullmatch(text) else None,
    )


def is_number(text: str) -> bool:
    """Whether a tidy cell is a number with either decimal mark."""
    return bool(_WITH_POINT.fullmatch(text) or _WITH_COMMA.fullmatch(text))


def split_unit(text: str) -> tuple[str, str]:
    """'12.5 %' as '12.5' and '%'; a text that is no number with a unit stays whole."""
    match = None if is_number(text) else _UNIT.fullmatch(text)
    return (match[1], match[2]) if match and is_number(match[1]) else (text, "")


def angle(text: str) -> float | None:
    """Degrees from forms such as 51°12'30", -3 15.5 or 12.5°."""
    match = _ANGLE.fullmatch(text)
    if not match:
        return None
    sign, *parts = match.groups()
    numbers = [float(part.replace(",", ".")) for part in parts if part]
    if any(n >= 60 for n in numbers[1:]) or any(n % 1 for n in numbers[:-1]):
        return None
    degrees = sum(n / 60**place for place, n in enumerate(numbers))
    return -degrees if sign == "-" else degrees


def word_set(text: str) -> frozenset[str]:
    """The words of a list that is written with spaces."""
    return frozenset(text.split())


def words(name: str) -> list[str]:
    """The words and numbers of a name, in lower case without accents: 'gpsLät2' has three."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|º", " ", str(name))
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    return re.findall(r"[^\W\d_]+|\d+", unicodedata.normalize("NFKC", text).casefold())
