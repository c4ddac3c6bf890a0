"""Censors the values that a column of qualifiers marks, at the limits that another one gives."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Indices, Mask
from .._errors import KrigingError
from .._message import Message
from .._text import listed, quoted
from ._ids import id_key
from ._marker_columns import MarkerColumns, Marking
from ._marks import read_marks
from ._numbers import NumberReader


def with_qualifiers(
    reader: NumberReader,
    name: str,
    wanted: Mask,
    marking: Marking,
    read: tuple[Array, Mask, Indices],
) -> tuple[Array, Indices]:
    """The values and sides of a column that was `read`, with what other columns say of them."""
    values, unreadable, sides = read
    found = MarkerColumns(reader.source, marking)
    flags = found.qualifiers(name)
    marked, quantified = _marked(reader, name, flags, wanted & (sides == 0), marking)
    if unreadable.any():  # a bare ND is a mark too
        own = read_marks(name, reader.source.columns[name])
        if (bad := unreadable & (own.sides == 0)).any():
            raise reader.refusal(name, bad)
        marked, quantified = (
            np.where(unreadable, own.sides, marked),
            quantified | own.quantification,
        )
    given = marking.limit is not None and name in found.owners(marking.limit)
    if given and not flags and not (marked.any() or sides.any()):
        marked = _under_limit(reader, name, values, str(marking.limit), wanted)
    if not marked.any():
        if (empty := wanted & np.isnan(values)).any():
            _warn_of_empty_cells(reader, name, empty, found.limits(name))
        if not flags and not sides.any():
            _mention_unclaimed(reader, name, found)
        return values, sides
    values = _at_limits(reader, name, values, marked, quantified, found.limits(name), given)
    if (lacking := (marked != 0) & np.isnan(values)).any():
        if (lacking & unreadable).any():
            raise reader.refusal(name, lacking & unreadable)
        raise KrigingError(
            "Field {name}, {where}: {flags} marks a value beyond a limit, but no limit is given "
            "({count:,} such rows). Set LIMIT_FIELD to the column of limits, or fill them in. If "
            "the mark means that nothing was measured, add it to NODATA.",
            name=quoted(name),
            where=reader.source.where(int(lacking.argmax())),
            flags=listed(flags),
            count=np.count_nonzero(lacking),
        )
    return values, np.where(marked != 0, marked, sides)


def _marked(
    reader: NumberReader, name: str, flags: list[str], wanted: Mask, marking: Marking
) -> tuple[Indices, Mask]:
    sides, quantified = np.zeros(len(wanted), np.int8), np.zeros(len(wanted), bool)
    for flag in flags:
        named = flag == marking.qualifier
        marks = read_marks(flag, reader.source.columns[flag], reader.nodata, named)
        sides = np.where(wanted & (sides == 0), marks.sides, sides)
        quantified |= marks.quantification
        count = np.count_nonzero(marks.sides[wanted])
        if count or named:
            reader.feedback.info(
                Message(
                    "The column {flag} marks {count:,} values of {name} as censored.",
                    flag=quoted(flag),
                    count=count,
                    name=quoted(name),
                )
            )
        if marks.unknown and (count or named):
            reader.feedback.warn(
                Message(
                    "These marks in {flag} are not known as limits, so their values count as "
                    "measured: {listed}. Write < or > for a limit, and remove rejected results.",
                    flag=quoted(flag),
                    listed=listed(marks.unknown),
                )
            )
    return sides, quantified


def _under_limit(
    reader: NumberReader, name: str, values: Array, limit: str, wanted: Mask
) -> Indices:
    """With limits but no marks, a value that does not exceed its limit is a non-detect."""
    under = wanted & (values <= _limits(reader, limit, wanted))
    reader.feedback.info(
        Message(
            "No column marks {name}, so its {count:,} values at or below {limit} are censored.",
            name=quoted(name),
            count=np.count_nonzero(under),
            limit=quoted(limit),
        )
    )
    return -under.astype(np.int8)


def _warn_of_empty_cells(reader: NumberReader, name: str, empty: Mask, limits: list[str]) -> None:
    for column in limits[:1]:
        if count := np.count_nonzero(empty & ~np.isnan(reader.attempt(column, empty)[0])):
            reader.feedback.warn(
                Message(
                    "{count:,} rows have a limit in {column} but no value in {name}, and are "
                    "skipped. If they are non-detects, write ND in them, or set QUALIFIER_FIELD.",
                    count=count,
                    column=quoted(column),
                    name=quoted(name),
                )
            )


def _at_limits(
    reader: NumberReader,
    name: str,
    values: Array,
    marked: Indices,
    quantified: Mask,
    columns: list[str],
    given: bool,
) -> Array:
    """A marked cell may hold its limit, or a stand-in for it: nothing, zero or a half."""
    if not columns:
        return values
    limits = np.array([_limits(reader, column, marked != 0) for column in columns])
    # Of a detection and a reporting limit, the mark says which is meant.
    limit = np.where(quantified | (marked > 0), np.fmax.reduce(limits), np.fmin.reduce(limits))
    stand_in = np.isnan(values) | ((marked < 0) & (given | (values < limit)))
    replaced = (marked != 0) & stand_in & ~np.isnan(limit) & (limits != values).all(axis=0)
    if replaced.any():
        _warn_of_other_units(reader, name, replaced)
        reader.feedback.info(
            Message(
                "The limits of {count:,} values of {name} are from {columns}.",
                count=np.count_nonzero(replaced),
                name=quoted(name),
                columns=listed(columns),
            )
        )
    return np.where(replaced, limit, values)


def _warn_of_other_units(reader: NumberReader, name: str, replaced: Mask) -> None:
    """Agencies give the result and the limit each a column of units, and they can differ."""
    columns = reader.source.columns
    units = [column for column in columns if "unit" in column.casefold()]
    of_limits = [column for column in units if "limit" in column.casefold()]
    of_results = [column for column in units if "result" in column.casefold()]
    for own, theirs in zip(of_results[:1], of_limits):
        usual = set(map(id_key, columns[own]))
        other = {id_key(columns[theirs][row]) for row in np.flatnonzero(replaced).tolist()}
        if odd := sorted(other - usual - {""}):
            reader.feedback.warn(
                Message(
                    "{theirs} gives limits in {odd}, which is not the unit of {name}. They are "
                    "used as they stand: convert them.",
                    theirs=quoted(theirs),
                    odd=listed(odd),
                    name=quoted(name),
                )
            )


def _limits(reader: NumberReader, column: str, wanted: Mask) -> Array:
    limits, unreadable, _ = reader.marked(column, lambda text: (0, text.lstrip("<>≤≥= ")), wanted)
    if unreadable.any():
        raise reader.refusal(column, unreadable)
    return reader.nodata.blank(limits)


def _mention_unclaimed(reader: NumberReader, name: str, found: MarkerColumns) -> None:
    for flag in found.unclaimed(name):
        reader.feedback.info(
            Message(
                "The marks in {flag} are taken to be those of {owners}. If they are those of "
                "{name}, set QUALIFIER_FIELD.",
                flag=quoted(flag),
                owners=listed(found.owners(flag)),
                name=quoted(name),
            )
        )
