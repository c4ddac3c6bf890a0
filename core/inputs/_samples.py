"""From a door's raw columns to clean samples."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, Indices, Mask
from .._errors import KrigingError
from .._feedback import Feedback
from ._crs import Projections, canonical_order, wrap
from ._dates import DATE_ORDERS, read_levels
from ._limits import check_resources
from ._mismatch import valid_degrees
from ._names import find_column
from ._nodata import NoData
from ._numbers import DECIMALS, NumberReader
from ._positions import read_positions
from ._source import Source, quoted
from ._strays import find_strays, most_strays


@dataclass(frozen=True)
class Samples:
    """Complete measurements, sorted by position so that no result depends on the row order.

    `points` are in `crs`, and `rows` gives the source row of each. `core` is False for far
    strays, which inform the map but not its extent or CRS. `levels` are days since 1970-01-01
    when `dated`. `skipped` counts the points left out.
    """

    points: Array
    values: Array
    rows: Indices
    core: Mask
    crs: str | None = None
    field: str = ""
    errors: Array | None = None
    levels: Array | None = None
    dated: bool = False
    skipped: int = 0

    def __len__(self) -> int:
        return len(self.values)

    def take(self, keep: Mask | Indices) -> Samples:
        """The chosen samples; the others count as skipped."""
        keep = np.flatnonzero(keep) if keep.dtype == bool else keep
        values = self.values[keep]
        return replace(
            self,
            points=self.points.take(keep, axis=0),
            values=values,
            rows=self.rows[keep],
            core=self.core[keep],
            errors=None if self.errors is None else self.errors[keep],
            levels=None if self.levels is None else self.levels[keep],
            skipped=self.skipped + len(self) - len(values),
        )


def read_samples(
    source: Source,
    field: str | None,
    projections: Projections,
    *,
    x_field: str | None = None,
    y_field: str | None = None,
    input_crs: str | None = None,
    error_field: str | None = None,
    level_field: str | None = None,
    nodata: str | float | Iterable[str | float] | None = None,
    decimal: str = "auto",
    date_order: str = "auto",
    surveyed: bool = False,
    feedback: Feedback | None = None,
) -> Samples:
    """Read, check and sort the measurements of `field`; with None, the positions alone.

    Positions alone are targets, which may lie anywhere, unless they are `surveyed` sites.
    """
    feedback = feedback or Feedback()
    decimal = _choice(decimal, DECIMALS, "DECIMAL")
    date_order = _choice(date_order, DATE_ORDERS, "DATE_ORDER")
    wanted = {"FIELD": field, "ERROR_FIELD": error_field, "LEVEL_FIELD": level_field}
    names = {key: find_column(source, name, key) for key, name in wanted.items() if name}
    reader = NumberReader(source, decimal, NoData.parse(nodata), feedback)
    # In coordinates and levels, small numbers such as 0 or -1 are too ordinary to be codes.
    placing = reader.sparing(-99, 999)
    check_resources(sites=0 if source.lines is None else len(source.lines))
    positions = read_positions(placing, projections, x_field, y_field, input_crs)
    points, rows = positions.points, positions.rows
    check_resources(sites=len(points))
    complete = np.isfinite(points[:, 0]) & np.isfinite(points[:, 1])
    gaps = {"without a position": np.count_nonzero(~complete)}
    columns, dated = {}, False
    for key, name in names.items():
        needed = np.zeros(len(source.columns[name]), dtype=bool)
        needed[rows[complete]] = True
        if key == "LEVEL_FIELD":
            column, dated = read_levels(placing, name, needed, date_order)
        else:
            column = (reader if key == "FIELD" else reader.sparing(-1e-9, 99)).read(name, needed)
        columns[key] = column[rows]
        gaps[f"without a value in {quoted(name)}"] = np.count_nonzero(
            complete & np.isnan(columns[key])
        )
        complete &= ~np.isnan(columns[key])
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in gaps.items() if count)
    if not complete.any():
        raise KrigingError(
            f"{source.name or 'The input'} has no usable points: {reasons or 'it has no rows'}. "
            "Check the field, and any selection or filter."
        )
    samples = Samples(
        points=points,
        values=columns.get("FIELD", np.zeros(len(points))),
        rows=rows,
        core=np.ones(len(points), dtype=bool),
        crs=positions.crs,
        field=_spelled(field, names.get("FIELD", "")),
        errors=columns.get("ERROR_FIELD"),
        levels=columns.get("LEVEL_FIELD"),
        dated=dated,
    ).take(complete)
    samples = _screen_positions(samples, source, projections, surveyed or bool(field), feedback)
    _check_values(samples, names, reader)
    keys = (*samples.points.T, samples.levels, samples.values, samples.errors)
    samples = samples.take(canonical_order(*(key for key in keys if key is not None)))
    of = f" of {quoted(samples.field)}" if field else ""
    feedback.info(f"Read {_points(len(samples))}{of}.")
    if reasons:
        feedback.warn(f"Skipped {_points(np.count_nonzero(~complete))}: {reasons}.")
    return samples


def _points(count: object) -> str:
    return "1 point" if count == 1 else f"{count:,} points"


def _choice(value: str | None, choices: tuple[str, ...], parameter: str) -> str:
    choice = str(value or "auto").lower()
    if choice not in choices:
        raise KrigingError(f"{parameter} is {quoted(value)}. Choose one of: {', '.join(choices)}.")
    return choice


def _spelled(asked: str | None, found: str) -> str:
    """The field's name; the user's spelling where the file's code page garbled it."""
    garbled = asked and not (asked.isascii() or "\ufffd" in asked)
    return str(asked if garbled and str(asked).casefold() != found.casefold() else found)


def _check_values(samples: Samples, names: dict[str, str], reader: NumberReader) -> None:
    columns = {"FIELD": samples.values, "ERROR_FIELD": samples.errors}
    if not samples.dated:
        columns["LEVEL_FIELD"] = samples.levels
    for key, column in columns.items():
        if key in names and column is not None:
            reader.nodata.check_undeclared(column, names[key], reader.feedback)
    if samples.errors is not None and samples.errors.min() < 0:
        worst = samples.errors.argmin()
        raise KrigingError(
            f"Field {quoted(names['ERROR_FIELD'])}, {reader.source.where(samples.rows[worst])}: "
            f"{samples.errors[worst]:g} is negative, but ERROR_FIELD holds standard deviations. "
            "Correct it, or add it to NODATA."
        )


def _screen_positions(
    samples: Samples, source: Source, projections: Projections, surveyed: bool, feedback: Feedback
) -> Samples:
    """Drop impossible and false positions, and mark far ones."""
    info = projections.describe(samples.crs) if samples.crs else None
    if info and info.geographic:
        valid = valid_degrees(samples.points, info, most_strays(len(samples)))
        if not valid.all():
            feedback.warn(f"Skipped as not on the globe: {_named(samples, ~valid, source)}.")
            samples = samples.take(valid)
        longitudes = wrap(samples.points[:, 0], 0, info.half_turn)
        samples = replace(samples, points=np.column_stack([longitudes, samples.points[:, 1]]))
    if not surveyed:
        return samples
    false, far = find_strays(samples.points, info, repeated=samples.levels is not None)
    if far.any():
        feedback.warn(
            f"Stray points, far from all others: {_named(samples, far, source)}. They are used, "
            "but do not count for the default extent or CRS. Remove them if they are wrong."
        )
        samples = replace(samples, core=~far)
    if false.any():
        feedback.warn(
            f"Skipped as stray GPS fixes, far from all other points: "
            f"{_named(samples, false, source)}."
        )
        samples = samples.take(~false)
    return samples


def _named(samples: Samples, which: Mask, source: Source) -> str:
    found = np.flatnonzero(which)
    first = zip(samples.points[found[:3]], samples.rows[found[:3]])
    places = [f"({x:.10g}, {y:.10g}) in {source.where(row)}" for (x, y), row in first]
    return ", ".join(places) + (f" and {len(found) - 3:,} more" if len(found) > 3 else "")
