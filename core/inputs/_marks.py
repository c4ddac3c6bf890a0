"""What the cells of a column of qualifiers say: below a limit, above one, or measured."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from .._arrays import Indices, Mask
from .._text import tidy
from ._cells import distinct, split_cells
from ._nodata import NoData
from ._spelling import NON_DETECT, is_missing, word_set, words

_LIMIT = rf"(?:the )?(?:{NON_DETECT}|limit|(?:\w+ )?(?:detect|quanti|report)\w*\b.*)"
_BELOW = re.compile(
    rf"(?:<|=<|≤|≦|＜|&lt;).*|lt|less than(?: {_LIMIT})?|.*\bbelow {_LIMIT}|below"
    rf"|(?!dl$)(?:{NON_DETECT})|(?:non|not|un)[-_ ]?detect\w*\b.*|(?:left[-_ ]?)?censored|left"
    r"|nicht nachweisbar|no detectado|non d[ée]tect[ée]|n[ãa]o detectado",
    re.IGNORECASE,
)
_ABOVE = re.compile(
    rf"(?:>|=>|≥|≧|＞|&gt;).*|gt|greater than(?: {_LIMIT})?|.*\babove {_LIMIT}|above"
    r"|right(?:[-_ ]?censored)?",
    re.IGNORECASE,
)
# US laboratories write U for "undetected", and may add other letters: UJ, U*, "U, H".
_UNDETECTED = re.compile(r"[JB]?U[JBHLMNQR]{0,2}|u|uj|ND")
_MEASURED = re.compile(r"=|[jbde]|detect(?:ed)?|measured|ok|none", re.IGNORECASE)
_QUANTIFIED = re.compile(r"quanti|report|lo[qr]|[qr]l|lq|bg", re.IGNORECASE)
_YES, _NO = (
    word_set("1 true t yes y ja j oui si sí wahr x"),
    word_set("0 false f no n nein non falsch"),
)
_CENSORED_IF_YES = re.compile(
    r"cen|cens|\w*censor\w*|(non|un)detect\w*|nd|bdl|non|not|below|lt|less"
)


@dataclass(frozen=True)
class Marks:
    """-1, 0 or 1 for each row; where the mark speaks of a limit of `quantification`; the rest.

    In a `foreign` column most other rows have marks that no laboratory uses, as G for good.
    """

    sides: Indices
    quantification: Mask
    unknown: list[str]
    only_signs: bool
    yes_or_no: bool
    foreign: bool


def read_marks(name: str, cells: Any, nodata: NoData | None = None, named: bool = False) -> Marks:
    """Yes and no count only if the column's name says which is which, or the user `named` it."""
    texts, which = _texts(cells)
    texts = ["" if is_missing(t) or (nodata and nodata.matches(t)) else t for t in texts]
    answers = {text.casefold() for text in texts if text}
    censored = _censoring_answers(name, named) if answers <= _YES | _NO and answers != {"j"} else ()
    sides = [-(text.casefold() in censored) if censored else _side(text) for text in texts]
    unknown = [
        bool(text) and not (side or censored or _MEASURED.fullmatch(text))
        for text, side in zip(texts, sides)
    ]
    of_rows = np.array(sides, np.int8)[which]
    return Marks(
        of_rows,
        np.array([bool(_QUANTIFIED.search(text)) for text in texts], bool)[which],
        list(compress(texts, unknown)),
        all(re.fullmatch("[<>≤≥]=?", text) for text, side in zip(texts, sides) if side),
        bool(censored),
        bool(2 * np.array(unknown, bool)[which].sum() > np.count_nonzero(of_rows == 0)),
    )


def _texts(cells: Any) -> tuple[list[str], Indices]:
    """The different cells as text, and which each row is. Of numbers, only 0 and 1 can be marks."""
    numbers, written = split_cells(cells)
    texts, which = ([""], np.zeros(len(numbers), np.intp)) if written is None else distinct(written)
    known = ~np.isnan(numbers)
    which[known] = len(texts) + np.select([numbers[known] == 0, numbers[known] == 1], [0, 1], 2)
    texts = [re.sub(r"^([01])\.0$", r"\1", tidy(text)) for text in texts] + ["0", "1", "2"]
    used, which = np.unique(which, return_inverse=True)
    return [texts[index] for index in used.tolist()], which


def _side(text: str) -> int:
    # A column of numbers with some limits among them holds results, not marks.
    if not text or re.fullmatch(r"[-+<>≤≥= ]*[\d.,]+", text):
        return 0
    codes = re.split(r"[\s,;/*+^]+", text) if len(text) <= 8 else []
    if _BELOW.fullmatch(text) or any(map(_UNDETECTED.fullmatch, codes)):
        return -1
    return int(bool(_ABOVE.fullmatch(text)))


def _censoring_answers(name: str, named: bool) -> frozenset[str]:
    found = words(name.replace("<", " lt "))
    if any(map(_CENSORED_IF_YES.fullmatch, found)):
        return _YES
    # EQuIS has detect_flag, and ProUCL has D_ before the substance.
    if any(word.startswith("detect") for word in found) or re.match(r"[dD]_[^\W\d]", name):
        return _NO
    return _YES if named else frozenset()
