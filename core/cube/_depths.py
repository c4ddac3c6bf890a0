"""The depths of a cube's bands or files: single depths, and intervals to average over."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from .._arrays import Array, Indices
from .._errors import KrigingError
from .._message import Message
from ._levels import Levels, round_up

_MOST_SHARED = 50  # of the data's own depths, that are mapped as they are


@dataclass(frozen=True, eq=False)
class Depths:
    """`spans` are rows (top, bottom) of the field `name`; the two are equal for a single depth.

    With a `base`, which is one such span, each band is the change from that.
    """

    spans: Array
    name: str = "depth"
    base: Depths | None = None
    dated = False
    ends = None

    def __post_init__(self) -> None:
        spans = np.asarray(self.spans, dtype=float)
        object.__setattr__(self, "spans", spans)
        if spans.shape[1:] != (2,) or not len(spans) or not np.isfinite(spans).all():
            raise KrigingError("The depths must be one or more pairs of a top and a bottom.")
        if (np.diff(spans) < 0).any() or len(np.unique(spans, axis=0)) < len(spans):
            raise KrigingError("Give each depth once, and each interval from its top down.")

    def __len__(self) -> int:
        return len(self.spans)

    def take(self, numbers: Indices | slice) -> Depths:
        """Some of the depths."""
        return replace(self, spans=self.spans[numbers])

    @property
    def values(self) -> Array:
        """The middle of each."""
        return self.spans.mean(axis=1)

    @property
    def texts(self) -> list[str]:
        """Each as a number, or as an interval such as 0-15."""
        ends = ([f"{end + 0.0:.12g}" for end in dict.fromkeys(span)] for span in self.spans)
        return list(map((" to " if self.spans.min() < 0 else "-").join, ends))

    @property
    def labels(self) -> list[str]:
        """The name of each band or file."""
        change = f" minus {self.base.labels[0]}" if self.base else ""
        return [f"{self.name} {text}{change}" for text in self.texts]

    @property
    def periods(self) -> list[tuple[datetime, datetime]]:
        """None, as for any levels that are not dates."""
        return []

    def describe(self) -> str:
        """The depths in words."""
        if len(self) > 6:
            return Message(
                "{count:,} depths from {low:.12g} to {high:.12g}",
                count=len(self),
                low=self.spans.min(),
                high=self.spans.max(),
            )
        return Message(
            "the depth{value} {names}", value="s" * (len(self) > 1), names=", ".join(self.texts)
        )

    def find(self, spans: Array) -> Indices:
        """The number of each of these spans, or -1 where it is not one of the depths."""
        same = np.isclose(spans[:, None], self.spans, rtol=1e-9, atol=0).all(axis=2)
        return np.where(same.any(axis=1), same.argmax(axis=1), -1)

    def chosen(
        self, start: float | None, end: float | None, step: float | None, shared: bool, most: int
    ) -> Depths:
        """The depths to map: the data's own if `shared`, else about `most` at a round step.

        Those are intervals if any of the data's are, and single depths if not.
        """
        top, bottom = self.spans.T
        first = float(top.min()) if start is None else start
        last = float(bottom.max()) if end is None else end
        inner = np.flatnonzero((top >= first) & (bottom <= last))
        if step is None and 0 < len(inner) <= (_MOST_SHARED if shared else 1):
            return self.take(inner)
        if step is None and last > first:
            step = round_up((last - first) / most)
            first = math.floor(first / step) * step if start is None else first
        marks = Levels(np.unique(self.spans)).chosen(first, last, step, shared).values
        if first == last or (top == bottom).all():
            return replace(self, spans=np.column_stack([marks, marks]))
        marks = np.append(marks[marks < last - 1e-9 * (last - first)], last)
        return replace(self, spans=np.column_stack([marks[:-1], marks[1:]]))
