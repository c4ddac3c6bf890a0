"""Columns of ids, and the spellings under which two ids are the same."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Indices
from .._text import tidy

_GAPS = 1.25  # a count of rows may skip this much, where rows were deleted


def id_text(cell: object) -> str:
    """An id as it is written; a number that a reader made 3.0 is 3 again."""
    if cell is None or cell != cell:
        return ""
    return re.sub(r"^(\d+)[.,]0$", r"\1", tidy(str(cell)))


def id_key(cell: object) -> str:
    """An id without its case and spaces."""
    return "".join(unicodedata.normalize("NFKC", id_text(cell)).casefold().split())


class Ids:
    """A column of ids: the different `keys`, and `which` each row has, or -1 for none."""

    def __init__(self, cells: Iterable[Any]) -> None:
        seen: dict[Any, int] = {}
        raw = [seen.setdefault(cell if _is_plain(cell) else str(cell), len(seen)) for cell in cells]
        self.keys: dict[str, int] = {}
        own = [self.keys.setdefault(k, len(self.keys)) if k else -1 for k in map(id_key, seen)]
        self.which: Indices = np.array(own, np.intp)[np.array(raw, np.intp)]

    def among(self, others: Ids) -> Indices:
        """The place of each key among those of `others`, or -1; then a last -1, for no id."""
        exact, loose = others.keys, others._loose_keys
        places = [exact[key] if key in exact else loose.get(_loose(key), -1) for key in self.keys]
        for bare, own in self._bare_keys.items():
            if bare and own >= 0 and places[own] < 0:
                places[own] = others._bare_keys.get(bare, -1)
        return np.array([*places, -1], np.intp)

    @cached_property
    def numbered(self) -> bool:
        """Whether the ids are about 1 to n, which any count of rows matches."""
        last = _GAPS * len(self.keys) + 1
        return all(key.isdecimal() and float(key) <= last for key in self.keys)

    @cached_property
    def _loose_keys(self) -> dict[str, int]:
        return self._respelled(_loose)

    @cached_property
    def _bare_keys(self) -> dict[str, int]:
        return self._respelled(_bare)

    def _respelled(self, spell: Callable[[str], str]) -> dict[str, int]:
        """The place of each new spelling, or -1 where two ids share it."""
        found: dict[str, int] = {}
        for place, key in enumerate(map(spell, self.keys)):
            found[key] = -1 if key in found else place
        return found


def _is_plain(cell: object) -> bool:
    return cell is None or isinstance(cell, (str, int, float))


def _loose(key: str) -> str:
    """Spreadsheets drop the zeros of 007, R writes a header 7 as X7, and headers carry units."""
    return re.sub(r"^x?0*(?=\d+$)", "", re.sub(r"(?<=.)[(\[].*[)\]]$", "", key))


def _bare(key: str) -> str:
    """S-06 as s6, but S1-11 not as S11-1. An id with no letter has no such spelling."""
    if not re.search(r"[^\W\d_]", key):
        return ""
    parts = re.findall(r"\d+|[^-_./#\d]+", re.sub(r"(?<!\d)0+(?=\d)", "", key))
    return re.sub(r"(?<!\d)-|-(?!\d)", "", "-".join(parts))
