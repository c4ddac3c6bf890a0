"""Finds a measurement's own columns of qualifiers and of detection limits in a lab sheet."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from ._level_names import names_a_level
from ._marks import read_marks
from ._names import coordinate_pairs
from ._source import Source
from ._spelling import word_set, words

_QUALIFIER = re.compile(
    r"(lab|val|result)?(q|qc|qa|qual|qualif\w*|flags?|remarks?|rmk)|quals|qualit(y|at)|sign|prefix"
    r"|operator|symbol|\w*zeichen|cen|cens|\w*censor\w*|(non|un)?detect\w*|nd|bdl|lt|comments?|notes?"
)
_LIMIT = re.compile(r"(det|rep|detection|reporting)?(limit[es]?|lim)|l?lo[dqr]|[mpel]?[dqr]l|lrl")
_LIMIT_ABROAD = word_set("nwg bg nachweisgrenze bestimmungsgrenze ld lq rapportagegrens")
# Words that say nothing of which substance is meant.
_FILLER = word_set(
    "result results value values val va measure measured measurement conc concentration reading "
    "wert messwert ergebnis valor valeur resultat resultado lab laboratory validator validation "
    "interpreted final data text code cd condition status is of de non not below less than method "
    "reporting report reported rep rpt det deteccion quant quantitation quantification practical "
    "lower numeric field mg ug μg ng g kg l mgkg mgl ugl ppm ppb"
)
_ABOUT_A_LIMIT = word_set("unit units type name")
_UNIT = re.compile(r"(?<=.)[(\[].*[)\]]")
_PARTS = sorted({*_FILLER, *_ABOUT_A_LIMIT, "detection", "detect", "limit", "qualifier", "flag"})
_PART = "|".join(sorted((word for word in _PARTS if len(word) > 2), key=len, reverse=True))
_NUMBER = re.compile(r"[<>≤≥= ]*([-+]?\d*[.,]?\d+(?:e[-+]?\d+)?) ?[a-z]{0,2}", re.IGNORECASE)
_LOOKED_AT = 2000  # rows, enough to tell what a column holds


@dataclass(frozen=True)
class Marking:
    """The columns that the user named, and the `field` that they are for, if that is known."""

    qualifier: str | None = None
    limit: str | None = None
    field: str | None = None


class _Name(NamedTuple):
    kind: str  # "qualifier", "limit", or "" for any other column
    subject: tuple[str, ...]  # the words that are left, such as the substance


class MarkerColumns:
    """A column belongs to the value that it is named after, else to the result, else by place."""

    def __init__(self, source: Source, marking: Marking | None = None) -> None:
        self._source, self._marking = source, marking or Marking()
        self._names = {name: _parsed(name) for name in source.columns}
        for name, kind in ((self._marking.qualifier, "qualifier"), (self._marking.limit, "limit")):
            if name:
                self._names[name] = self._names[name]._replace(kind=kind)
        self._owners: dict[str, list[str]] = {}

    def qualifiers(self, field: str) -> list[str]:
        """The columns that mark the values of `field`."""
        return self._of(field, "qualifier", self._marking.qualifier)

    def limits(self, field: str) -> list[str]:
        """The columns that give the limits of `field`."""
        return self._of(field, "limit", self._marking.limit)

    def unclaimed(self, field: str) -> list[str]:
        """Columns of qualifiers that only their place gives to another value than `field`."""
        plain = [n for n in self._kinds["qualifier"] if not self._names[n].subject and n != field]
        if len(plain) != 1 or plain[0] == self._marking.qualifier:
            return []
        return plain if self.owners(plain[0]) not in ([], [field]) else []

    def all(self) -> list[str]:
        """Every column that only describes another one."""
        named = (self._marking.qualifier, self._marking.limit)
        qualifiers = [n for n in self._kinds["qualifier"] if n in named or self.owners(n)]
        # Alone, RL is a surveyor's reduced level.
        limits = [n for n in self._kinds["limit"] if qualifiers or words(n) != ["rl"]]
        return qualifiers + [n for n in limits if n in named or self.owners(n)]

    def owners(self, marker: str) -> list[str]:
        """The values that a column describes."""
        if marker not in self._owners:
            self._owners[marker] = self._find_owners(marker)
        return self._owners[marker]

    def _of(self, field: str, kind: str, named: str | None) -> list[str]:
        if named and field in self.owners(named):
            return [named]
        return [name for name in self._kinds[kind] if name != field and field in self.owners(name)]

    @cached_property
    def _kinds(self) -> dict[str, list[str]]:
        """Q may be a discharge, and Nd neodymium: qualifiers are known by their cells too."""
        kinds: dict[str, list[str]] = {"qualifier": [], "limit": [], "": []}
        for name, (kind, _) in self._names.items():
            if kind == "qualifier" and name != self._marking.qualifier:
                cells = self._source.columns[name]
                if holds_numbers(cells, share=0.2) and not read_marks(name, cells).yes_or_no:
                    kind = ""
            kinds[kind].append(name)
        return kinds

    @cached_property
    def _values(self) -> list[str]:
        pairs = coordinate_pairs(list(self._names))
        others = {self._source.id_field, *(name for pair in pairs for name in (pair.x, pair.y))}
        return [name for name in self._kinds[""] if name not in others]

    def _find_owners(self, marker: str) -> list[str]:
        kind, subject = self._names[marker]
        named = marker in (self._marking.qualifier, self._marking.limit)
        if named and self._marking.field:
            return [self._marking.field]
        if found := self._named_after(marker):
            return found
        marks = read_marks(marker, self._source.columns[marker]) if kind == "qualifier" else None
        if marks and not marks.sides.any() and not named:
            return []
        # A flag of something else, such as the GPS fix, has its own letters; < means one thing.
        if not (named or all(map(str.isdigit, subject)) or (marks and marks.only_signs)):
            return []
        results = [n for n in self._values if _is_result(n) and self._is_measured(n)]
        if len(results) == 1:
            return results
        before, after = self._neighbours(marker)
        if not (before and after and marks):
            return [name for name in [before or after] if name]
        family = [n for n in self._kinds[kind] if _stem(n) == _stem(marker)]
        if not self._neighbours(family[-1])[1] or not self._neighbours(family[0])[0]:
            return [after if self._neighbours(family[-1])[1] else before]
        usual, other = (after, before) if marks.only_signs else (before, after)
        fits = [_lowness(self._source.columns[name], marks.sides < 0) for name in (usual, other)]
        return [other if fits[1] > fits[0] + 0.25 else usual]

    def _named_after(self, marker: str) -> list[str]:
        """'Pb_qual' describes 'Pb', or else 'Pb (mg/kg)' or 'Pb_total'."""
        subject = self._names[marker].subject
        if not subject:
            return []
        subjects = {name: self._names[name].subject for name in self._values}
        same = [name for name, own in subjects.items() if own == subject]
        # ProUCL's D_Pb has a word more than its value.
        same = same or [name for name, own in subjects.items() if ("d", *own) == subject]
        longer = [name for name, own in subjects.items() if own[: len(subject)] == subject]
        at = list(self._names).index
        longer.sort(key=lambda name: abs(at(name) - at(marker) + 0.25))
        return same or [name for name in longer if self._is_measured(name)][:1]

    def _neighbours(self, marker: str) -> tuple[str | None, str | None]:
        """The nearest measurement on each side."""
        names, values = list(self._names), set(self._values)
        at = names.index(marker)
        before, after = (
            next((name for name in side if name in values and self._is_measured(name)), None)
            for side in (names[:at][::-1], names[at + 1 :])
        )
        return before, after

    def _is_measured(self, name: str) -> bool:
        label = names_a_level(name) or words(name)[-1:] in (["id"], ["fid"], ["sample"])
        return not label and holds_numbers(self._source.columns[name], share=0)


def holds_numbers(cells: Sequence[Any], share: float = 0.5) -> bool:
    """Whether over this share of a column's filled cells are numbers or limits."""
    some = [cells[row] for row in range(0, len(cells), len(cells) // _LOOKED_AT + 1)]
    filled = [cell for cell in some if cell is not None and cell == cell and cell != ""]
    return bool(np.isfinite(_roughly(filled)).sum() > share * len(filled))


def _roughly(cells: Sequence[Any]) -> Array:
    matches = (_NUMBER.fullmatch(str(cell).strip()) for cell in cells)
    return np.array([float(m[1].replace(",", ".")) if m else np.nan for m in matches])


def _lowness(cells: Sequence[Any], marked: Any) -> float:
    """The share of marked cells that are empty or low, as the non-detects' own are."""
    values, marked = _roughly(cells[:_LOOKED_AT]), marked[:_LOOKED_AT]
    rest = values[~marked & ~np.isnan(values)]
    if not (marked.any() and len(rest)):
        return 0.0
    return float(np.mean(~(values[marked] >= np.quantile(rest, 0.25))))


def _stem(name: str) -> list[str]:
    return [word for word in words(name) if not word.isdigit()]


def _is_result(name: str) -> bool:
    return not _parsed(name).subject and bool(words(name))


@lru_cache(maxsize=4096)
def _parsed(name: str) -> _Name:
    # A laboratory may head the column of signs with the sign.
    text = "sign" if name.strip() in ("<", "<>", "</>") else name.replace("<", " lt ")
    found = [part for word in words(_UNIT.sub(" ", text)) for part in _unglued(word)]
    qualifiers = [word for word in found if _QUALIFIER.fullmatch(word)]
    limits = [word for word in found if _LIMIT.fullmatch(word) or word in _LIMIT_ABROAD]
    subject = [word for word in found if word not in (*qualifiers, *limits)]
    # Mg and L are a substance and a word, but mg/kg is a unit.
    subject = [w for i, w in enumerate(subject) if w not in _FILLER or _is_mg(w, i, subject)]
    flagging = {"flag", "below", "lt", "less"} & {*found}
    if limits and not flagging:
        return _Name("" if _ABOUT_A_LIMIT & {*found} else "limit", tuple(subject))
    unnamed = re.fullmatch(r"field_\d+", name)
    if qualifiers or limits or unnamed or (found[:1] == ["d"] and len(found) > 1):
        return _Name("qualifier", ("unnamed",) if unnamed else tuple(subject))
    return _Name("", tuple(subject))


def _unglued(word: str) -> list[str]:
    """In one letter case, RESULTDETECTIONCONDITIONTEXT and PBQUAL are single words."""
    if _QUALIFIER.fullmatch(word) and "limit" not in word:
        return [word]
    if "".join(parts := re.findall(_PART, word)) == word:
        return parts
    ending = re.fullmatch(r"(\w+)(qual|qualifier|flag|lod|loq|mdl)", word)
    return list(ending.groups()) if ending and not _LIMIT.fullmatch(word) else [word]


def _is_mg(word: str, place: int, found: list[str]) -> bool:
    return word == "mg" and found[place + 1 : place + 2] not in (["kg"], ["l"], ["g"])
