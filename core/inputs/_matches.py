"""Which ids tie a table of results to its locations."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Indices
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from .._text import listed, quoted
from ._ids import Ids, id_key, id_text
from ._names import coordinate_pairs, found_columns, geometry_column
from ._source import Source
from ._spelling import word_set, words

# A file format numbers its rows with these, so they match whatever the samples are.
_ROW_NUMBERS = word_set("fid ogc_fid objectid oid")
_SAMPLE_WORDS = word_set(
    "sample sampleid station site point pt plot well bore borehole core location loc probe punkt "
    "muestra amostra echantillon"
)
_ID_WORDS = _SAMPLE_WORDS | word_set("id no nr num number code name label")
_SOME = 5000
_RIVAL = 0.8  # the share of the best match's ids at which another match is as believable
_RIVAL_OF_A_COUNT = 0.5  # the same for ids 1 to n, which always match in full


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
    numbered: bool  # so may the numbers 1 to n, under any name
    real: bool  # neither chance nor a count of rows explains it


def find_match(
    results: Source,
    header: Sequence[str],
    locations: Source,
    sites: int,
    id_field: str | None,
    measured: Collection[str],
    parameter: str,
    feedback: Feedback,
) -> Match:
    """The one way in which the table of `parameter` fits. `measured` columns are no ids."""
    own, theirs = (found_columns(table, [id_field]) for table in (results, locations))
    if id_field and not (own or theirs) and parameter == "INPUT":
        raise KrigingError(
            "ID_FIELD is {id_field}, which neither table has. Choose a field of INPUT ({own}) or "
            "of LOCATIONS ({theirs}).",
            id_field=quoted(id_field),
            own=listed(list(results.columns)),
            theirs=listed(list(locations.columns)),
        )
    every = {name: Ids(locations.columns[name]) for name in theirs or _possible(locations)}
    listings = {name: ids for name, ids in every.items() if theirs or 2 * len(ids.keys) > sites}
    ids_of = cache(lambda name: Ids(header if name is None else results.columns[name]))

    def matches(columns: Iterable[str | None], listings: Mapping[str, Ids]) -> list[Match]:
        found = []
        for column in columns:
            for listing, ids in listings.items():
                feedback.check()
                found.append(_match(column, ids_of(column), listing, ids, bool(own), bool(theirs)))
        return [match for match in found if match]

    columns = own or [name for name in _possible(results) if name not in measured]
    # A table with a column for each station need not be searched cell by cell.
    wide = [] if own else matches([None], listings)
    stations = {n for m in wide for n, place in zip(results.columns, m.places) if place >= 0}
    others = [name for name in columns if name not in stations]
    likely = [n for n in others if own or _may_match(results.columns[n], listings.values())]
    long = matches(likely, listings)
    if not (long or wide):
        # Ids that repeat among the locations are refused for that, once they are matched.
        unique = any(_like_ids(name, ids, sites) for name, ids in listings.items())
        if not unique and (repeating := [m for m in matches(others, every) if m.telling]):
            return max(repeating, key=lambda match: match.found)
        raise _no_match(parameter, results, columns, locations, list(listings))
    best = _best(long, wide, parameter)
    if best.column and best.numbered and not (own or theirs):
        spare = {name: ids_of(name) for name in others if _is_named(name, _ID_WORDS)}
        _check_numbered(best, spare, every, sites, parameter, feedback)
    return best


def _best(long: list[Match], wide: list[Match], parameter: str) -> Match:
    """The best of the most believable kind of match."""
    found = (
        [m for m in long if m.real]
        or [m for m in wide if m.telling]
        or [
            m
            for m in long
            if not m.numbered and all(_is_named(n, _ID_WORDS) for n in (m.column, m.listing))
        ]
        or [m for m in long if m.telling]
        or wide
        or long
    )
    found = [m for m in found if m.listing.casefold() not in _ROW_NUMBERS] or found
    best = max(found, key=lambda match: match.found)
    rivals = [m for m in found if m.found >= _RIVAL * best.found]
    if best.column and best.numbered:
        others = [m for m in long if m.found >= _RIVAL_OF_A_COUNT * best.found]
        rivals += [m for m in others if not m.numbered]
        if not best.real:
            rivals += [m for m in others if _is_named(m.column, _SAMPLE_WORDS)]
    for other in rivals:
        both = (best.places >= 0) & (other.places >= 0)
        if (_rows(best)[both] != _rows(other)[both]).any():
            raise KrigingError(
                "{parameter} fits LOCATIONS in two ways that disagree: {first}, and {second}. Set "
                "ID_FIELD to the field with the ids, and give it one name in both tables.",
                parameter=parameter,
                first=described(best),
                second=described(other),
            )
    return best


def _check_numbered(
    match: Match,
    own: Mapping[str, Ids],
    theirs: Mapping[str, Ids],
    sites: int,
    parameter: str,
    feedback: Feedback,
) -> None:
    """The numbers 1 to n are in doubt if each table has other ids, which do not bear them out."""
    own = {n: ids for n, ids in own.items() if n != match.column and _like_ids(n, ids, sites)}
    theirs = {n: ids for n, ids in theirs.items() if _like_ids(n, ids, sites)}
    joined = match.places >= 0
    if not (own and theirs) or any(
        np.array_equal(ids.among(other)[ids.which][joined], other.which[_rows(match)][joined])
        for ids in own.values()
        for other in theirs.values()
    ):
        return
    doubt = Message(
        "{parameter} fits LOCATIONS by numbers that may only count the rows: {match}. Its {own} "
        "and their {theirs} look like ids, and do not agree with that. If those are the ids, "
        "write them alike in both tables, each for one position. If the numbers are, set "
        "ID_FIELD to {listing}.",
        parameter=parameter,
        match=described(match),
        own=listed(list(own)),
        theirs=listed(list(theirs)),
        listing=quoted(match.listing),
    )
    if not _is_named(match.column, _SAMPLE_WORDS):
        raise KrigingError(doubt)
    feedback.warn(doubt)


def _like_ids(name: str, ids: Ids, sites: int) -> bool:
    """Whether a column has the name and the variety of ids, and is no count of rows."""
    varied = 4 * len(ids.keys) > min(sites, len(ids.which))
    return varied and _is_named(name, _ID_WORDS) and not ids.numbered


def _is_named(name: str | None, vocabulary: frozenset[str]) -> bool:
    return not vocabulary.isdisjoint(words(name or ""))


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
    real = telling = not all(re.fullmatch(r"[-+.,\d]+", key) for key in shared)
    numbered = own.numbered or ids.numbered
    enough = 2 * len(shared) >= min(len(own.keys), len(ids.keys)) and len(shared) > 1
    if column is not None:
        same = id_key(column) == id_key(listing)
        telling |= same or own_named
        real |= own_named or (same and _is_named(column, _SAMPLE_WORDS if numbered else _ID_WORDS))
        if own_named and listing_named:
            enough = bool(shared)
        elif not own_named and column.casefold() in _ROW_NUMBERS:
            enough = False
        elif not telling:  # whole-numbered measurements are among the numbers of the sites too
            unique = len(own.keys) == np.count_nonzero(own.which >= 0)
            enough &= unique or _is_named(column, _ID_WORDS)
    if not enough:
        return None
    return Match(column, listing, ids, places[own.which], len(shared), telling, numbered, real)


def _rows(match: Match) -> Indices:
    """The first row of the locations that has each id."""
    keys, first = np.unique(match.ids.which, return_index=True)
    return first[keys >= 0][match.places]


def described(match: Match) -> str:
    """A match, for a message."""
    own = Message("its column names") if match.column is None else quoted(match.column)
    return Message("{own} with {listing}", own=own, listing=quoted(match.listing))


def _no_match(
    parameter: str,
    results: Source,
    columns: Sequence[str],
    locations: Source,
    listings: Sequence[str],
) -> KrigingError:
    def examples(table: Source, names: Sequence[str]) -> str:
        firsts = {n: next(filter(None, map(id_text, table.columns[n])), "") for n in names[:5]}
        return ", ".join(f"{quoted(n)} ({quoted(cell)})" for n, cell in firsts.items()) or "-"

    return KrigingError(
        "The ids of {parameter} do not match those of LOCATIONS, and nor do its column names. "
        "{parameter} has {own}; LOCATIONS has {theirs}. Write the ids alike in both. If only a few "
        "are meant to match, give their field one name in both tables, and set ID_FIELD to it.",
        parameter=parameter,
        own=examples(results, columns),
        theirs=examples(locations, listings or list(locations.columns)),
    )


def _possible(table: Source) -> list[str]:
    names = list(table.columns)
    placing = {name for pair in coordinate_pairs(names) for name in (pair.x, pair.y)}
    return [name for name in names if name not in placing and name != geometry_column(names)]
