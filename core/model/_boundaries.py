"""Hard boundaries: which polygon each point, cell and area belongs to."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._arrays import Array, Indices
from .._feedback import Feedback
from .._grid import Grid
from .._message import Message
from ..geometry import MapFrame, Region

Crop = tuple[slice, ...]

_HAIR = 1e-9  # of the polygons' extent: a point so near an edge lies on it
_NUDGES = np.array([[0, 0], [-1, -2], [1, -2], [-1, 2], [1, 2]])
_SLIVER = 1e-6  # of an area: less comes from rounding along a shared edge
_LOGGED = 20  # warnings


class Boundaries:
    """Numbered `regions` in a map's coordinates. Where they overlap, the first has the ground.

    With `touched`, a cell whose centre lies in none goes to the first that it touches.
    """

    def __init__(self, regions: Mapping[int, Region], frame: MapFrame, touched: bool) -> None:
        self._regions, self._frame, self._touched = regions, frame, touched
        self._boxes = np.array([region.bounds() for region in regions.values()])
        self._hair = _HAIR * float(np.ptp(self._boxes, axis=(0, 1)).max())

    def __len__(self) -> int:
        return len(self._regions)

    @property
    def numbers(self) -> list[int]:
        """Those of the polygons."""
        return list(self._regions)

    def of_points(self, points: Array) -> Indices:
        """The polygon that holds each point of the map, or on whose edge it lies; -1 for none."""
        owner, order = np.full(len(points), -1), np.argsort(points[:, 0])
        xs, near = points[order, 0], self._near(points)
        for nudge in self._hair * _NUDGES:
            for number, region, box in near:
                rows = order[
                    slice(*np.searchsorted(xs, box[:, 0] + self._hair * np.array([-1, 2])))
                ]
                if len(rows := rows[owner[rows] < 0]):
                    owner[rows[region.holds(points[rows] + nudge)]] = number
            if owner.min(initial=0) >= 0:
                break
        return owner

    def of_places(self, places: Array) -> Indices:
        """The same for points in working coordinates."""
        return self.of_points(self.on_map(places))

    def on_map(self, places: Array) -> Array:
        """Working coordinates as the map's."""
        return self._frame.from_working(places) if self._frame.project else places

    def of_cells(self, grid: Grid) -> tuple[Indices, dict[int, Crop]]:
        """Each cell's polygon, and the part of the grid that each polygon reaches."""
        places = np.sort((self._boxes - grid.start) / grid.step, axis=1)
        ends = np.clip(np.floor(places) + np.c_[[0, 2]], 0, grid.counts).astype(int)[..., ::-1]
        crops = {
            number: tuple(map(slice, *pair))
            for number, pair in zip(self._regions, ends)
            if (pair[1] > pair[0]).all()
        }
        owner = np.full(grid.shape, -1)
        for test in (Region.covers, Region.touches)[: 1 + self._touched]:
            for number, crop in crops.items():
                inside = test(self._regions[number], grid.window(crop))
                owner[crop][inside & (owner[crop] < 0)] = number
        return owner, crops

    def shares(self, area: Region) -> dict[int, float]:
        """The share of an area of the map that lies in each polygon, and under -1 in none."""
        if not len(area.starts):
            return {}
        points, sizes = area.pieces([region for _, region, _ in self._near(area.starts)])
        totals = np.bincount(self.of_points(points) + 1, sizes)
        kept = np.flatnonzero(totals > _SLIVER * totals.sum())
        return dict(zip((kept - 1).tolist(), (totals[kept] / totals[kept].sum()).tolist()))

    def _near(self, points: Array) -> list[tuple[int, Region, Array]]:
        """The polygons whose boxes meet that of the points."""
        known, margin = points[np.isfinite(points).all(axis=1)], 2 * self._hair
        low, high = known.min(axis=0, initial=np.inf), known.max(axis=0, initial=-np.inf)
        meets = (self._boxes[:, 0] <= high + margin) & (self._boxes[:, 1] >= low - margin)
        numbered = list(self._regions.items())
        return [(*numbered[n], self._boxes[n]) for n in np.flatnonzero(meets.all(axis=1))]


def polygon_feedback(feedback: Feedback) -> Feedback:
    """Feedback for the work on one polygon. Thousands of them must not fill the log."""

    def warn(text: str) -> None:
        if len(feedback.warnings) < _LOGGED:
            feedback.warn(Message("In at least one polygon: {text}", text=text))

    def cancelled() -> bool:
        feedback.check()
        return False

    return Feedback(warn=warn, cancelled=cancelled)
