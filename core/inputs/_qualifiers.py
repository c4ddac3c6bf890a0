"""Censors the values that a column of qualifiers marks, at the limits that another one gives."""

from __future__ import annotations

import re

import numpy as np

from .._arrays import Array, Indices, Mask
from .._errors import KrigingError
from .._message import Message
from .._text import listed, quoted
from ._ids import id_key
from ._likeness import LIKE_LIMITS, LOW_AND_TIED, likeness
from ._marker_columns import MarkerColumns, Marking, name_after
from ._marks import Marks, read_marks
from ._numbers import NumberReader

_UNIT = re.compile(r"[mnu]?g/(?:k?g|l)")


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
    marked, quantified = _marked(reader, name, values, wanted & (sides == 0), found)
    if "qualifier" not in marking.off and not (marking.qualifier and marking.field):
        _mention_guesses(reader, name, found, bool(flags or sides.any() or unreadable.any()))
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
        return values, sides
    # Nothing is below a limit of zero, so that is a stand-in, like an empty cell.
    values = np.where((marked < 0) & (values == 0), np.nan, values)
    values = _at_limits(reader, name, values, marked, quantified, found.limits(name), given)
    if (lacking := (marked != 0) & np.isnan(values)).any():
        if (lacking & unreadable).any():
            raise reader.refusal(name, lacking & unreadable)
        raise KrigingError(
            "Field {name}, {where}: {flags} marks a value beyond a limit, but no limit is given "
            "({count:,} such rows). Set LIMIT_FIELD to the column of limits, or write them in "
            "place of the empty cells or zeros. If the mark means that nothing was measured, add "
            "it to NODATA.",
            name=quoted(name),
            where=reader.source.where(int(lacking.argmax())),
            flags=listed(flags),
            count=np.count_nonzero(lacking),
        )
    return values, np.where(marked != 0, marked, sides)


def _marked(
    reader: NumberReader, name: str, values: Array, wanted: Mask, found: MarkerColumns
) -> tuple[Indices, Mask]:
    sides, quantified = np.zeros(len(wanted), np.int8), np.zeros(len(wanted), bool)
    for flag in found.qualifiers(name):
        named = flag == found.marking.qualifier
        marks = read_marks(flag, reader.source.columns[flag], reader.nodata, named)
        if not _is_believed(reader, name, flag, marks, values, wanted, found):
            continue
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


def _is_believed(
    reader: NumberReader,
    name: str,
    flag: str,
    marks: Marks,
    values: Array,
    wanted: Mask,
    found: MarkerColumns,
) -> bool:
    """Whether to censor what a column marks. Any doubt is told."""
    sides = np.where(wanted, marks.sides, 0)
    if not sides.any():
        return True
    fit = _likeness(np.where(wanted, values, np.nan), sides)
    named, own = flag == found.marking.qualifier, found.is_named_after(flag, name)
    # A letter can mean other things, as U does "unchecked", so it takes ties to convince.
    untied = fit < LOW_AND_TIED and np.count_nonzero(sides) > 2 and not (named or marks.only_signs)
    if fit < LIKE_LIMITS or (untied and marks.foreign):
        sure = named or (own and marks.only_signs)
        reader.feedback.warn(_doubt(name, [flag], "QUALIFIER_FIELD", sure))
        return sure
    if untied and not own:
        reader.feedback.warn(
            Message(
                "The values of {name} that {flag} marks are censored, as they are low, though few "
                "share a limit. To confirm that, set QUALIFIER_FIELD to {flag}; if they are "
                "measurements, to none.",
                name=quoted(name),
                flag=quoted(flag),
            )
        )
    return True


def _likeness(values: Array, sides: Indices) -> float:
    rows = (sides != 0) | ~np.isnan(values)
    return likeness(values[rows], sides[rows])


def _doubt(name: str, columns: list[str], parameter: str, used: bool) -> str:
    if used:
        outcome = Message(
            "It is used all the same: check its meaning and unit, or set {parameter} to none.",
            parameter=parameter,
        )
    else:
        outcome = Message(
            "It is not used: check its meaning and unit. To use it, set {parameter} to {column}; "
            "to stop this warning, to none.",
            parameter=parameter,
            column=quoted(columns[0]),
        )
    return Message("{finding} {outcome}", finding=_unlike_limits(name, columns), outcome=outcome)


def _unlike_limits(name: str, columns: list[str]) -> str:
    return Message(
        "The column {columns} would censor {name} at values that do not look like limits, which "
        "are low among the measurements (high for >) and often tied.",
        columns=listed(columns),
        name=quoted(name),
    )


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
    if not given:
        limits[limits == 0] = np.nan
    # Of a detection and a reporting limit, the mark says which is meant.
    limit = np.where(quantified | (marked > 0), np.fmax.reduce(limits), np.fmin.reduce(limits))
    stand_in = np.isnan(values) | ((marked < 0) & (given | (values < limit)))
    replaced = (marked != 0) & stand_in & ~np.isnan(limit) & (limits != values).all(axis=0)
    if not replaced.any():
        return values
    taken = np.where(replaced, limit, np.where(marked == 0, values, np.nan))
    if _likeness(taken, np.where(replaced, marked, 0)) < LIKE_LIMITS:
        if not given and (count := np.count_nonzero(np.isnan(values[replaced]))):
            raise KrigingError(
                "{finding} Without it, {count:,} marked rows have no limit. Give their limits in "
                "the unit of the values, or set LIMIT_FIELD to use that column as it is. If the "
                "mark means that nothing was measured, add it to NODATA.",
                finding=_unlike_limits(name, columns),
                count=count,
            )
        reader.feedback.warn(_doubt(name, columns, "LIMIT_FIELD", given))
        if not given:
            return values
    _warn_of_other_units(reader, name, replaced, columns[0])
    reader.feedback.info(
        Message(
            "The limits of {count:,} values of {name} are from {columns}.",
            count=np.count_nonzero(replaced),
            name=quoted(name),
            columns=listed(columns),
        )
    )
    return np.where(replaced, limit, values)


def _warn_of_other_units(reader: NumberReader, name: str, replaced: Mask, limit: str) -> None:
    """The result and the limit each have a unit, in the header or a column, and they can differ."""
    columns = reader.source.columns
    usual, other = (set(_UNIT.findall(id_key(n).replace("μ", "u"))) for n in (name, limit))
    differing = {limit: other - usual} if usual else {}
    units = [column for column in columns if "unit" in column.casefold()]
    of_limits = [column for column in units if "limit" in column.casefold()]
    of_results = [column for column in units if "result" in column.casefold()]
    for own, theirs in zip(of_results[:1], of_limits):
        other = {id_key(columns[theirs][row]) for row in np.flatnonzero(replaced).tolist()}
        differing[theirs] = other - set(map(id_key, columns[own])) - {""}
    for theirs, odd in differing.items():
        if odd:
            reader.feedback.warn(
                Message(
                    "{theirs} gives limits in {odd}, which is not the unit of {name}. They are "
                    "used as they stand: convert them.",
                    theirs=quoted(theirs),
                    odd=listed(sorted(odd)),
                    name=quoted(name),
                )
            )


def _limits(reader: NumberReader, column: str, wanted: Mask) -> Array:
    limits, unreadable, _ = reader.marked(column, lambda text: (0, text.lstrip("<>≤≥= ")), wanted)
    if unreadable.any():
        raise reader.refusal(column, unreadable)
    return reader.nodata.blank(limits)


def _mention_guesses(reader: NumberReader, name: str, found: MarkerColumns, marked: bool) -> None:
    """Say whose the marks are taken to be. A new name settles that in a run of many fields too."""
    unclear = found.unclear(name)
    for flag, rivals in unclear.items():
        reader.feedback.warn(
            Message(
                "The marks in {flag} could be those of {rivals}, and are taken for {owners}. Name "
                "the column after its field, as {renamed}. In a run of one field, you can instead "
                "set QUALIFIER_FIELD to it, or to none.",
                flag=quoted(flag),
                rivals=listed(rivals),
                owners=listed(found.owners(flag)),
                renamed=quoted(name_after(name, flag)),
            )
        )
    for flag in [] if marked or unclear else found.unclaimed(name):
        reader.feedback.info(
            Message(
                "The marks in {flag} are taken to be those of {owners}. If they are those of "
                "{name}, rename the column to {renamed}.",
                flag=quoted(flag),
                owners=listed(found.owners(flag)),
                name=quoted(name),
                renamed=quoted(name_after(name, flag)),
            )
        )
