"""Finds a measurement's own columns of qualifiers and of detection limits in a lab sheet."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import filterfalse
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Indices
from ._level_names import names_a_level
from ._likeness import LIKE_LIMITS, likeness
from ._marks import Marks, read_marks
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
_COMPARED = 150  # marked rows, and as many others, enough to tell whose the marks are


@dataclass(frozen=True)
class Marking:
    """The columns that the user named, and the `field` that they are for, if that is known."""

    qualifier: str | None = None
    limit: str | None = None
    field: str | None = None
    off: tuple[str, ...] = ()  # "qualifier" or "limit", if no such column is to be used


class _Name(NamedTuple):
    kind: str  # "qualifier", "limit", or "" for any other column
    subject: tuple[str, ...]  # the words that are left, such as the substance


class MarkerColumns:
    """A column belongs to the value that it is named after, else to the result, else by fit."""

    def __init__(self, source: Source, marking: Marking | None = None) -> None:
        self._source, self.marking = source, marking or Marking()
        self._names = {name: _parsed(name) for name in source.columns}
        for name, kind in ((self.marking.qualifier, "qualifier"), (self.marking.limit, "limit")):
            if name:
                self._names[name] = self._names[name]._replace(kind=kind)
        self._owners: dict[str, list[str]] = {}
        self._rivals: dict[str, list[str]] = {}

    def qualifiers(self, field: str) -> list[str]:
        """The columns that mark the values of `field`."""
        return self._of(field, "qualifier", self.marking.qualifier)

    def limits(self, field: str) -> list[str]:
        """The columns that give the limits of `field`."""
        return self._of(field, "limit", self.marking.limit)

    def unclaimed(self, field: str) -> list[str]:
        """Columns of qualifiers that only a guess gives to another value than `field`."""
        plain = [n for n in self._kinds["qualifier"] if not self._names[n].subject and n != field]
        if len(plain) != 1:
            return []
        return plain if self.owners(plain[0]) not in ([], [field]) else []

    def unclear(self, field: str) -> dict[str, list[str]]:
        """Columns of qualifiers that suit several values, `field` among them, and those values."""
        flags = [name for name in self._kinds["qualifier"] if self.owners(name)]
        return {name: self._rivals[name] for name in flags if field in self._rivals.get(name, ())}

    def is_named_after(self, marker: str, field: str) -> bool:
        """Whether the column's own name says that it describes `field`."""
        return field in self._named_after(marker)

    def all(self) -> list[str]:
        """Every column that only describes another one."""
        named = (self.marking.qualifier, self.marking.limit)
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
        if kind in self.marking.off:
            return []
        if named and field in self.owners(named):
            return [named]
        return [name for name in self._kinds[kind] if name != field and field in self.owners(name)]

    @cached_property
    def _kinds(self) -> dict[str, list[str]]:
        """Q may be a discharge, and Nd neodymium: qualifiers are known by their cells too."""
        kinds: dict[str, list[str]] = {"qualifier": [], "limit": [], "": []}
        for name, (kind, _) in self._names.items():
            if kind == "qualifier" and name != self.marking.qualifier:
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
        named = marker in (self.marking.qualifier, self.marking.limit)
        if named and self.marking.field:
            return [self.marking.field]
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
        if marks:
            return self._marked_by(marker, marks)
        return self._limited_by(marker)

    def _marked_by(self, marker: str, marks: Marks) -> list[str]:
        """The value in the usual place, unless another looks more like limits where marked."""
        family = [n for n in self._kinds["qualifier"] if _stem(n) == _stem(marker)]
        first, last = self._neighbours(family[0])[0], self._neighbours(family[-1])[1]
        leading = bool(last) and (marks.only_signs or not first)
        before, after = self._neighbours(marker)
        usual = (after or before) if leading else (before or after)
        if not (usual and marks.sides.any()):
            return [usual] if usual else []
        # Repeated columns of marks divide the sheet between them.
        at, place = list(self._names).index, family.index(marker)
        edges = [-1, *map(at, family), len(self._names)]
        near = [n for n in self._values if n == usual or edges[place] < at(n) < edges[place + 2]]
        fits = self._fits(near, marks.sides)
        # A few marked rows can be low in any column by chance.
        margin = max(0.2, 0.5 / np.sqrt(np.count_nonzero(marks.sides)))
        best = max(fits, key=fits.__getitem__, default=usual)
        owner = best if fits.get(best, 0) > fits.get(usual, 0) + margin else usual
        least = max(LIKE_LIMITS, fits.get(owner, 0) - margin)
        rivals = [name for name, fit in fits.items() if fit >= least or name == owner]
        laid_out = len(family) > 1 and not (first and last) and owner == usual
        if len(rivals) > 1 and not laid_out:
            self._rivals[marker] = rivals
        return [owner]

    def _fits(self, names: list[str], sides: Indices) -> dict[str, float]:
        """How much each column of numbers looks like limits in the marked rows."""
        groups = np.flatnonzero(sides), np.flatnonzero(sides == 0)
        rows = np.concatenate([group[:: len(group) // _COMPARED + 1] for group in groups])
        fits = {}
        for name in filterfalse(_is_label, names):
            values = _roughly(list(map(self._source.columns[name].__getitem__, rows.tolist())))
            if np.isfinite(values).any():
                fits[name] = likeness(values, sides[rows])
        return fits

    def _limited_by(self, marker: str) -> list[str]:
        """Limits go with marks beside them that follow their value, else with the value before."""
        at, around = list(self._names).index, self._neighbours(marker)
        for flag in sorted(self._kinds["qualifier"], key=lambda name: abs(at(name) - at(marker))):
            owners = [name for name in self.owners(flag) if at(name) < at(marker)]
            if owners and not self._names[flag].subject and self._neighbours(flag) == around:
                return owners
        return [name for name in around if name][:1]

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
        return not _is_label(name) and holds_numbers(self._source.columns[name], share=0)


def holds_numbers(cells: Sequence[Any], share: float = 0.5) -> bool:
    """Whether over this share of a column's filled cells are numbers or limits."""
    some = [cells[row] for row in range(0, len(cells), len(cells) // _LOOKED_AT + 1)]
    filled = [cell for cell in some if cell is not None and cell == cell and cell != ""]
    return bool(np.isfinite(_roughly(filled)).sum() > share * len(filled))


def _roughly(cells: Sequence[Any]) -> Array:
    matches = (_NUMBER.fullmatch(str(cell).strip()) for cell in cells)
    return np.array([float(m[1].replace(",", ".")) if m else np.nan for m in matches])


def _is_label(name: str) -> bool:
    return names_a_level(name) or words(name)[-1:] in (["id"], ["fid"], ["sample"])


def name_after(field: str, marker: str) -> str:
    """A name that gives a column to `field`."""
    kept = [word for word in words(marker) if _parsed(word).kind or word in _FILLER]
    return "_".join([field, *(kept if _parsed(" ".join(kept)).kind else ["qualifier"])])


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
