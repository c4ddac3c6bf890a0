"""The date and the depth of each reading, from its columns or from the names of a wide table."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, Indices, Mask
from .._errors import KrigingError
from .._text import quoted
from ._columns import PointColumns
from ._intervals import state_least_bottoms, with_assumed_bottoms


@dataclass(frozen=True)
class LevelAxes:
    """`levels` are dates or plain numbers; `depths` are tops and bottoms, (n, 2)."""

    levels: Array | None = None
    dated: bool = False
    depths: Array | None = None
    level_name: str = ""
    depth_name: str = ""

    def take(self, index: Indices) -> LevelAxes:
        """The chosen entries."""
        levels, depths = (None if a is None else a[index] for a in (self.levels, self.depths))
        return replace(self, levels=levels, depths=depths)

    def gaps(self) -> dict[str, Mask]:
        """Where each axis has no value, by its name."""
        gaps = {} if self.levels is None else {self.level_name: np.isnan(self.levels)}
        if self.depths is not None:
            gaps[self.depth_name] = np.isnan(self.depths).any(axis=1)
        return gaps


def read_axes(
    columns: PointColumns,
    level_field: str | None = None,
    depth_field: str | None = None,
    bottom_field: str | None = None,
) -> LevelAxes:
    """The axes at each point. A LEVEL_FIELD of intervals, or of tops, gives depths."""
    # Small numbers such as 0 or -1 are too ordinary as levels to be codes.
    columns, axes = columns.sparing(-99, 999), LevelAxes()
    if level_field:
        name = columns.find(level_field, "LEVEL_FIELD")
        depths = None if depth_field else columns.intervals(name)
        if depths is None:
            levels, dated = columns.levels(name)
            axes = LevelAxes(levels, dated, level_name=name)
            if bottom_field and not depth_field and not dated:
                depths = np.column_stack([levels, levels])
        if depths is not None:
            axes = LevelAxes(depths=depths, depth_name=name)
    if depth_field:
        name = columns.find(depth_field, "DEPTH_FIELD")
        if name == axes.level_name:
            raise KrigingError(
                "LEVEL_FIELD and DEPTH_FIELD are both {name}. Clear one of them.", name=quoted(name)
            )
        depths = columns.intervals(name)
        if depths is None:
            depths = np.repeat(columns.numbers(name)[:, None], 2, axis=1)
        axes = replace(axes, depths=depths, depth_name=name)
    return _with_bottoms(axes, columns, bottom_field) if bottom_field else axes


def _with_bottoms(axes: LevelAxes, columns: PointColumns, bottom_field: str) -> LevelAxes:
    if axes.depths is None or (axes.depths[:, 0] < axes.depths[:, 1]).any():
        raise KrigingError(
            "BOTTOM_FIELD needs a field with the top of each interval. Set DEPTH_FIELD to it, or "
            "clear BOTTOM_FIELD."
        )
    name = columns.find(bottom_field, "BOTTOM_FIELD")
    tops, bottoms = axes.depths[:, 0], _read_bottoms(columns, name)
    for column, label in ((tops, axes.depth_name), (bottoms, name)):
        columns.reader.check_codes(column[columns.wanted], label)
    # Elevations fall from top to bottom, and depths rise; one table cannot do both.
    rising, falling = (columns.wanted & side for side in (bottoms > tops, bottoms < tops))
    if rising.any() and falling.any():
        odd = int(min(rising, falling, key=np.count_nonzero).argmax())
        raise KrigingError(
            "Field {name}, {where}: the interval from {tops:g} to {bottoms:g} runs the other way "
            "from the rest. Correct it.",
            name=quoted(name),
            where=columns.reader.source.where(columns.rows[odd]),
            tops=tops[odd],
            bottoms=bottoms[odd],
        )
    spans = np.where(columns.wanted[:, None], np.column_stack([tops, bottoms]), np.nan)
    spans = with_assumed_bottoms(spans, np.isnan(bottoms), name, columns.reader)
    if (lacking := ~np.isnan(spans[:, 0]) & np.isnan(spans[:, 1])).any():
        raise KrigingError(
            "Field {name}, {where}: there is no bottom, and no other interval suggests one. Write "
            "it, or clear BOTTOM_FIELD.",
            name=quoted(name),
            where=columns.reader.source.where(columns.rows[lacking.argmax()]),
        )
    return replace(axes, depths=np.sort(spans, axis=1))


def _read_bottoms(columns: PointColumns, name: str) -> Array:
    """Numbers, of which some may be written as 100+ or >100."""
    bottoms, sides = columns.limits(name)
    if (sides < 0).any():
        return columns.numbers(name)
    state_least_bottoms(columns.wanted & (sides > 0), name, columns.reader)
    return bottoms
