"""Warns where a map's highest or lowest values lie away from the points."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Mask
from .._feedback import Feedback
from .._grid import Grid
from .._message import Message
from ..prediction import MapTile
from ._canvas import Canvas

_WATCHED = 50_000  # cells: enough to find where a map's extremes lie
_RIM = 0.1  # of the map: less unsampled ground is only the rim of a full survey
_CLEARLY_BEYOND = 0.02  # of the range of the map over sampled ground
_BEYOND_THE_DATA = 0.1  # of their range: a trend that runs on over the margin stays within this
_BESIDE = 0.25  # of the usual margin: a cell this near the outline is as good as among the points


def watch_extremes(
    tiles: Iterable[MapTile], canvas: Canvas, values: Array, feedback: Feedback
) -> Iterator[MapTile]:
    """Pass on the tiles of a map or a cube of the measured `values`, and then warn."""
    ground, peaks = _Unsampled(canvas), _Peaks(canvas, values)
    for tile in tiles:
        part = canvas.grid.window(tile.window[-2:])
        levels = tile.estimate.reshape(-1, *part.shape)
        ground.add(part, levels)
        peaks.add(part, levels)
        yield tile
    if warning := ground.warning() or peaks.warning():
        feedback.warn(warning)


class _Span:
    """The count and the range of some estimates."""

    def __init__(self) -> None:
        self.count, self.low, self.high = 0, np.inf, -np.inf

    def add(self, levels: Array, chosen: Mask) -> None:
        cells = levels[chosen & ~np.isnan(levels)]
        self.count += len(cells)
        self.low, self.high = cells.min(initial=self.low), cells.max(initial=self.high)


class _Unsampled:
    """Compares an unclipped map on the sampled ground with the rest of it."""

    def __init__(self, canvas: Canvas) -> None:
        self._ground, self._near, self._far = canvas.sampled, _Span(), _Span()
        self._every = slice(None, None, int(np.sqrt(canvas.grid.size / _WATCHED)) + 1)

    def add(self, part: Grid, levels: Array) -> None:
        if self._ground:
            inside = self._ground.covers(part.window((self._every, self._every)))
            cells = levels[:, self._every, self._every]
            self._near.add(cells, inside)
            self._far.add(cells, ~inside)

    def warning(self) -> str | None:
        near, far = self._near, self._far
        if not (near.count and far.count):
            return None
        slack = _CLEARLY_BEYOND * (near.high - near.low) + 1e-9 * max(-near.low, near.high)
        share = far.count / (near.count + far.count)
        if share <= _RIM or (near.low - slack <= far.low and far.high <= near.high + slack):
            return None
        return Message(
            "The map's highest or lowest values lie on unsampled ground, which is {share:.0%} "
            "of it. There it runs from {low:.4g} to {high:.4g}, and among the points from "
            "{low2:.4g} to {high2:.4g}. Set CLIP to survey, or give a MASK.",
            share=share,
            low=far.low,
            high=far.high,
            low2=near.low,
            high2=near.high,
        )


class _Peak(NamedTuple):
    excess: float
    value: float
    cell: Grid


class _Peaks:
    """The highest and the lowest cell of any map, if they pass every measurement clearly."""

    def __init__(self, canvas: Canvas, values: Array) -> None:
        self._canvas, self._low, self._high = canvas, float(values.min()), float(values.max())
        self._found: dict[int, _Peak] = {}

    def add(self, part: Grid, levels: Array) -> None:
        slack = _BEYOND_THE_DATA * (self._high - self._low) or np.inf
        for sign, limit, extreme in ((1, self._high, np.fmax), (-1, self._low, np.fmin)):
            value = float(extreme.reduce(levels, axis=None))
            excess = sign * (value - limit)
            if excess > (self._found[sign].excess if sign in self._found else slack):
                _, row, column = np.unravel_index(np.argmax(levels == value), levels.shape)
                cell = part.window((slice(row, row + 1), slice(column, column + 1)))
                self._found[sign] = _Peak(excess, value, cell)

    def warning(self) -> str | None:
        frame, sites = self._canvas.frame, self._canvas.sites
        if sites is None or not self._found or not (ground := self._canvas.ground(_BESIDE)):
            return None
        outside = [peak for peak in self._found.values() if not ground.covers(peak.cell).any()]
        if not outside:
            return None
        peak = max(outside, key=lambda peak: peak.excess)
        distance = np.linalg.norm(sites - frame.to_working(peak.cell.points()), axis=1).min()
        return Message(
            "The map reaches {value:.4g} on unsampled ground, {distance:,.10g} ({unit}) from the "
            "nearest point, while the data run from {low:.4g} to {high:.4g}. It is a guess there. "
            "To leave it out, use a tighter MASK, or no MASK and CLIP=survey with a CLIP_DISTANCE "
            "well below that distance.",
            value=peak.value,
            distance=float(f"{distance:.3g}"),
            unit=frame.unit,
            low=self._low,
            high=self._high,
        )
