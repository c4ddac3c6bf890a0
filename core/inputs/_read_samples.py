"""From a door's raw columns to clean samples."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from .._arrays import Indices, Mask
from .._errors import KrigingError
from .._feedback import Feedback
from .._limits import check_resources
from .._message import Message
from .._text import listed, quoted
from . import _censoring, _wide
from ._columns import PointColumns, choice
from ._crs import Projections, canonical_order
from ._level_axes import LevelAxes, read_axes
from ._numbers import NumberReader
from ._positions import read_positions
from ._samples import Samples
from ._source import Source
from ._strays import screen_positions


def read_samples(
    source: Source,
    field: str | None,
    projections: Projections,
    *,
    x_field: str | None = None,
    y_field: str | None = None,
    input_crs: str | None = None,
    error_field: str | None = None,
    qualifier_field: str | None = None,
    limit_field: str | None = None,
    marked_field: str | None = None,
    level_field: str | None = None,
    depth_field: str | None = None,
    bottom_field: str | None = None,
    level_columns: Sequence[str] | None = None,
    nodata: str | float | Iterable[str | float] | None = None,
    decimal: str = "auto",
    date_order: str = "auto",
    censored: str = "model",
    classes: bool = False,
    surveyed: bool = False,
    parameter: str = "FIELD",
    feedback: Feedback | None = None,
) -> Samples:
    """Read, check and sort the measurements of `field`, or of a wide table's `level_columns`.

    With neither, the positions alone are read. Those are targets, which may lie anywhere, unless
    they are `surveyed` sites. Messages call the field by the name of its `parameter`.
    The qualifiers and limits are those of `marked_field`, or else of the column that they go with.
    """
    feedback = feedback or Feedback()
    censored = choice(censored, _censoring.CENSORED, "CENSORED")
    check_resources(sites=0 if source.lines is None else len(source.lines))
    columns = PointColumns.of(
        source, nodata=nodata, decimal=decimal, date_order=date_order, feedback=feedback
    )
    if level_columns:
        names = _wide.find_level_columns(columns, level_columns)
    else:
        names = [columns.find(field, parameter)] if field else []
    columns = columns.marked_by(qualifier_field, limit_field, marked_field)
    error_name = columns.find(error_field, "ERROR_FIELD") if error_field else None
    # In coordinates, small numbers such as 0 or -1 are too ordinary to be codes.
    placing = columns.reader.sparing(-99, 999)
    points, crs = read_positions(placing, projections, x_field, y_field, input_crs)
    check_resources(sites=len(points) * max(len(names), 1))
    placed = np.isfinite(points[:, 0]) & np.isfinite(points[:, 1])
    columns = columns.only(placed)
    everywhere = np.ones(len(points), dtype=bool)
    samples = Samples(points, np.zeros(len(points)), columns.rows, everywhere, crs)
    if source.rows is not None:
        samples = replace(samples, parts=np.arange(len(points)))
    if error_name:
        samples = replace(samples, errors=columns.sparing(-1e-9, 99).numbers(error_name))
    axes = read_axes(columns, level_field, depth_field, bottom_field)
    if level_columns:
        samples, axes = _melted(samples, axes, columns, names)
    elif names:
        samples = _with_values(samples, columns, names[0], classes)
        samples = replace(samples, field=_spelled(field, names[0]))
    samples, reasons = _complete(replace(samples, **vars(axes)), axes, error_name, source)
    left_out = samples.skipped
    samples = screen_positions(samples, source, projections, surveyed or bool(names), feedback)
    _check_values(samples, bool(names) and not classes, error_name, columns.reader)
    samples = samples.take(_order(samples))
    of = Message(" of {field}", field=quoted(samples.field)) if names else ""
    feedback.info(Message("Read {points}{of}.", points=_points(len(samples)), of=of))
    if reasons:
        feedback.warn(
            Message("Skipped {points}: {reasons}.", points=_points(left_out), reasons=reasons)
        )
    return _under_censoring(samples, censored, names, columns)


def _with_values(samples: Samples, columns: PointColumns, name: str, classes: bool) -> Samples:
    if not classes:
        values, sides = columns.limits(name)
        return replace(samples, values=values, censoring=sides if sides.any() else None)
    found = columns.classes(name)
    names, index = found.names, found.index
    whole = all(name.removeprefix("-").isdecimal() for name in names)
    numbered = whole and len(set(map(int, names))) == len(names)
    labels = tuple(map(int, names)) if numbered else tuple(names)
    return replace(samples, values=np.where(index < 0, np.nan, index), classes=labels)


def _melted(
    samples: Samples, own: LevelAxes, columns: PointColumns, names: Sequence[str]
) -> tuple[Samples, LevelAxes]:
    """A sample for each filled cell of the value columns."""
    named = _wide.axes_of_names(names, columns, own)
    values, sides = (np.column_stack(part) for part in zip(*map(columns.limits, names)))
    filled = ~np.isnan(values)
    filled[~filled.any(axis=1), 0] = True  # a row with no value at all counts as skipped
    point, column = np.nonzero(filled)
    melted = replace(
        samples.take(point),
        values=values[filled],
        censoring=sides[filled] if sides.any() else None,
        field=_wide.common_name(names),
        skipped=0,
    )
    columns.reader.feedback.info(
        Message("Levels from the names of {listed}.", listed=listed(names))
    )
    return melted, _wide.joined(own.take(point), named.take(column))


def _complete(
    samples: Samples, axes: LevelAxes, error_name: str | None, source: Source
) -> tuple[Samples, str]:
    """The samples that lack nothing, and why the others go."""
    missing = {samples.field: np.isnan(samples.values), **axes.gaps()}
    if error_name and samples.errors is not None:
        missing[error_name] = missing.get(error_name, False) | np.isnan(samples.errors)
    complete: Mask = np.isfinite(samples.points[:, 0]) & np.isfinite(samples.points[:, 1])
    gaps = {"without a position": np.count_nonzero(~complete)}
    for name, lacking in missing.items():
        gaps[f"without a value in {quoted(name)}"] = np.count_nonzero(complete & lacking)
        complete &= ~lacking
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in gaps.items() if count)
    if not complete.any():
        raise KrigingError(
            "{name} has no usable points: {reasons}. Check the field, and any selection or filter.",
            name=source.name or Message("The input"),
            reasons=reasons or Message("it has no rows"),
        )
    return (samples.take(complete) if reasons else samples), reasons


def _order(samples: Samples) -> Indices:
    depths = () if samples.depths is None else samples.depths.T
    keys = (samples.levels, *depths, samples.values, samples.errors, samples.censoring)
    return canonical_order(*samples.points.T, *(key for key in keys if key is not None))


def _points(count: object) -> str:
    return "1 point" if count == 1 else Message("{count:,} points", count=count)


def _spelled(asked: str | None, found: str) -> str:
    """The field's name; the user's spelling where the file's code page garbled it."""
    garbled = asked and not (asked.isascii() or "\ufffd" in asked)
    return str(asked if garbled and str(asked).casefold() != found.casefold() else found)


def _check_values(
    samples: Samples, measured: bool, error_name: str | None, reader: NumberReader
) -> None:
    if measured:
        exact = slice(None) if samples.censoring is None else samples.censoring == 0
        reader.check_codes(samples.values[exact], samples.field)
    if samples.levels is not None and not samples.dated:
        reader.check_codes(samples.levels, samples.level_name, repeating=True)
    if samples.depths is not None:
        reader.check_codes(samples.depths.ravel(), samples.depth_name, repeating=True)
    if samples.errors is None or error_name is None:
        return
    reader.check_codes(samples.errors, error_name, repeating=True)
    if samples.errors.min() < 0:
        worst = samples.errors.argmin()
        raise KrigingError(
            "Field {error_name}, {where}: {errors:g} is negative, but ERROR_FIELD holds standard "
            "deviations. Correct it, or add it to NODATA.",
            error_name=quoted(error_name),
            where=reader.source.where(samples.rows[worst]),
            errors=samples.errors[worst],
        )


def _under_censoring(
    samples: Samples, censored: str, names: Sequence[str], columns: PointColumns
) -> Samples:
    sides, feedback = samples.censoring, columns.reader.feedback
    if sides is None or not sides.any():
        return replace(samples, censoring=None)
    if censored == "refuse":
        limits = ((name, columns.rows[columns.limits(name)[1] != 0]) for name in names)
        name, rows = next((name, rows) for name, rows in limits if len(rows))
        raise _censoring.refusal(columns.reader.source, name, rows)
    if sides.all():
        raise KrigingError(
            "Every value of {field} is a limit such as <0.5, so there is no measurement to map. "
            "Choose another field.",
            field=quoted(samples.field),
        )
    if censored == "substitute":
        return samples.substituted(feedback)
    feedback.info(
        Message(
            "Censored values: {count:,} below a limit and {total:,} above one.",
            count=np.count_nonzero(sides < 0),
            total=np.count_nonzero(sides > 0),
        )
    )
    return samples
