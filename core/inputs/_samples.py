"""Clean measurements, as every job starts from them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, Indices, Mask
from .._feedback import Feedback
from .._message import Message
from .._text import quoted
from ._censoring import substituted

_OPTIONAL = ("errors", "levels", "depths", "censoring", "parts")


@dataclass(frozen=True)
class Samples:
    """Complete measurements, sorted by position so that no result depends on the row order.

    `points` are in `crs`, and `rows` gives the source row of each; where multipoints were split,
    `parts` gives its point. `core` is False for far strays, which inform the map but not its
    extent or CRS. `levels` are days since 1970-01-01 when `dated`, and `depths` are tops and
    bottoms, (n, 2). `censoring` is -1 where the true value is below the one given, and 1 where
    it is above. With `classes`, the values index those. `skipped` counts the points left out.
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
    depths: Array | None = None
    level_name: str = ""
    depth_name: str = ""
    censoring: Indices | None = None
    classes: tuple[int, ...] | tuple[str, ...] = ()
    parts: Indices | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def has_levels(self) -> bool:
        """Whether the measurements have a date, a depth or another level."""
        return self.levels is not None or self.depths is not None

    @property
    def entries(self) -> Indices:
        """The place of each sample among the points of its source."""
        return self.rows if self.parts is None else self.parts

    def take(self, keep: Mask | Indices) -> Samples:
        """The chosen samples; the others count as skipped."""
        keep = np.flatnonzero(keep) if keep.dtype == bool else keep
        columns = {name: getattr(self, name) for name in _OPTIONAL}
        return replace(
            self,
            points=self.points.take(keep, axis=0),
            values=self.values[keep],
            rows=self.rows[keep],
            core=self.core[keep],
            skipped=self.skipped + len(self) - len(keep),
            **{name: column[keep] for name, column in columns.items() if column is not None},
        )

    def substituted(self, feedback: Feedback) -> Samples:
        """The samples with a number in place of each censored value."""
        if self.censoring is None:
            return self
        feedback.warn(
            Message(
                "{count:,} censored values of {field} are replaced: by half the limit if below "
                "it, and by the limit if above. The variance treats them as measured.",
                count=np.count_nonzero(self.censoring),
                field=quoted(self.field),
            )
        )
        return replace(self, values=substituted(self.values, self.censoring), censoring=None)
