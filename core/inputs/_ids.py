"""Which ids tie a table of results to its locations."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Indices
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from .._text import listed, quoted, tidy
from ._names import coordinate_pairs, find_column, geometry_column
from ._source import Source
from ._spelling import word_set, words

# A file format numbers its rows with these, so they match whatever the samples are.
_ROW_NUMBERS = word_set("fid ogc_fid objectid oid")
_ID_WORDS = word_set(
    "id no nr num number code name label sample sampleid station site point pt plot well bore "
    "borehole core location loc probe punkt muestra amostra echantillon"
)
_SOME = 5000
_RIVAL = 0.8  # the share of the best match's ids at which another match is as believable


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
        return np.array([*places, -1], np.intp)

    @cached_property
    def _loose_keys(self) -> dict[str, int]:
        found: dict[str, int] = {}
        for place, key in enumerate(map(_loose, self.keys)):
            found[key] = -1 if key in found else place
        return found


class Match(NamedTuple):
    """The `column` of the results that matches the locations' `listing`; None for their header.

    `places` gives each row, or each column, its key among the listing's `ids`, or -1.
    """

    column: str | None
    listing: str
    ids: Ids
    places: Indices
    found: int
    telling: bool  # plain numbers under different names may match by chance


def find_match(
    results: Source,
    header: Sequence[str],
    locations: Source,
    sites: int,
    id_field: str | None,
    measured: Collection[str],
    feedback: Feedback,
) -> Match:
    """The one way in which the tables fit. `measured` columns are no ids."""
    own, theirs = (_named(table, id_field) for table in (results, locations))
    if id_field and not (own or theirs):
        raise KrigingError(
            "ID_FIELD is {id_field}, which neither table has. Choose a field of INPUT ({own}) or "
            "of LOCATIONS ({theirs}).",
            id_field=quoted(id_field),
            own=listed(list(results.columns)),
            theirs=listed(list(locations.columns)),
        )
    listings = {name: Ids(locations.columns[name]) for name in theirs or _possible(locations)}
    listings = {name: ids for name, ids in listings.items() if theirs or 2 * len(ids.keys) > sites}
    ids_of = cache(lambda name: Ids(header if name is None else results.columns[name]))

    def matches(columns: Iterable[str | None]) -> list[Match]:
        found = []
        for column in columns:
            for listing, ids in listings.items():
                feedback.check()
                found.append(_match(column, ids_of(column), listing, ids, bool(own), bool(theirs)))
        return [match for match in found if match]

    columns = own or [name for name in _possible(results) if name not in measured]
    # A table with a column for each station need not be searched cell by cell.
    wide = [] if own else matches([None])
    stations = {n for m in wide for n, place in zip(results.columns, m.places) if place >= 0}
    others = [name for name in columns if name not in stations]
    long = matches(n for n in others if own or _may_match(results.columns[n], listings.values()))
    found = [m for m in long if m.telling] or [m for m in wide if m.telling] or wide or long
    if not found:
        raise _no_match(results, columns, locations, list(listings))
    return _only([m for m in found if m.listing.casefold() not in _ROW_NUMBERS] or found)


def _may_match(cells: Sequence[Any], listings: Iterable[Ids]) -> bool:
    """A look at some rows spares reading a million measurements as ids."""
    if len(cells) <= _SOME:
        return True
    some = Ids(cells[row] for row in range(0, len(cells), len(cells) // _SOME + 1))
    return any((some.among(ids) >= 0).any() for ids in listings)


def _match(
    column: str | None, own: Ids, listing: str, ids: Ids, own_named: bool, listing_named: bool
) -> Match | None:
    places = own.among(ids)
    shared = [key for key, place in zip(own.keys, places) if place >= 0]
    telling = not all(re.fullmatch(r"[-+.,\d]+", key) for key in shared)
    enough = 2 * len(shared) >= min(len(own.keys), len(ids.keys)) and len(shared) > 1
    if column is not None:
        same = id_key(column) == id_key(listing)
        telling |= same or own_named
        if own_named and listing_named:
            enough = bool(shared)
        elif not own_named and column.casefold() in _ROW_NUMBERS:
            enough = False
        elif not telling:  # whole-numbered measurements are among the numbers of the sites too
            unique = len(own.keys) == np.count_nonzero(own.which >= 0)
            enough &= unique or bool(_ID_WORDS & {*words(column)})
    return Match(column, listing, ids, places[own.which], len(shared), telling) if enough else None


def _only(matches: list[Match]) -> Match:
    """The best match, unless one that is nearly as good puts some row elsewhere."""
    best = max(matches, key=lambda match: match.found)
    for other in matches:
        if other is best or other.found < _RIVAL * best.found:
            continue
        both = (best.places >= 0) & (other.places >= 0)
        if (_rows(best)[both] != _rows(other)[both]).any():
            raise KrigingError(
                "INPUT fits LOCATIONS in two ways that disagree: {first}, and {second}. Set "
                "ID_FIELD to the field with the ids, and give it one name in both tables.",
                first=described(best),
                second=described(other),
            )
    return best


def _rows(match: Match) -> Indices:
    """The first row of the locations that has each id."""
    keys, first = np.unique(match.ids.which, return_index=True)
    return first[keys >= 0][match.places]


def described(match: Match) -> str:
    """A match, for a message."""
    own = Message("its column names") if match.column is None else quoted(match.column)
    return Message("{own} with {listing}", own=own, listing=quoted(match.listing))


def _no_match(
    results: Source, columns: Sequence[str], locations: Source, listings: Sequence[str]
) -> KrigingError:
    def examples(table: Source, names: Sequence[str]) -> str:
        firsts = {n: next(filter(None, map(id_text, table.columns[n])), "") for n in names[:5]}
        return ", ".join(f"{quoted(n)} ({quoted(cell)})" for n, cell in firsts.items()) or "-"

    return KrigingError(
        "The ids of INPUT do not match those of LOCATIONS, and nor do its column names. INPUT has "
        "{own}; LOCATIONS has {theirs}. Write the ids alike in both. If only a few are meant to "
        "match, give their field one name in both tables, and set ID_FIELD to it.",
        own=examples(results, columns),
        theirs=examples(locations, listings or list(locations.columns)),
    )


def _named(table: Source, id_field: str | None) -> list[str]:
    try:
        return [find_column(table, id_field, "ID_FIELD")] if id_field else []
    except KrigingError:
        return []


def _possible(table: Source) -> list[str]:
    names = list(table.columns)
    placing = {name for pair in coordinate_pairs(names) for name in (pair.x, pair.y)}
    return [name for name in names if name not in placing and name != geometry_column(names)]


def _is_plain(cell: object) -> bool:
    return cell is None or isinstance(cell, (str, int, float))


def _loose(key: str) -> str:
    """Spreadsheets drop the zeros of 007, R writes a header 7 as X7, and headers carry units."""
    return re.sub(r"^x?0*(?=\d+$)", "", re.sub(r"(?<=.)[(\[].*[)\]]$", "", key))
