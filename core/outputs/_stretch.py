"""Finds the values that a raster's legend spans, from a sample of the tiles as they pass."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ._layout import RasterLayout

_SAMPLE_SIZE = 100_000  # settles a percentile far within a legend's three figures
_GROUND_CELLS = 40_000  # at which to ask whether the ground is sampled
_ENOUGH = 30  # with fewer cells of sampled ground, all cells are a better guide


class Stretch(NamedTuple):
    """The values that a colour ramp spans, and the extremes that may lie beyond them."""

    low: float
    high: float
    least: float
    most: float


class _Thinned:
    """Every n-th value, thinned again as they mount up."""

    def __init__(self) -> None:
        self.parts: list[Array] = []
        self.size = self._phase = 0
        self._stride = 1

    def add(self, values: Array) -> None:
        self.parts.append(values[self._phase :: self._stride].copy())
        self._phase = (self._phase - values.size) % self._stride
        self.size += self.parts[-1].size
        while self.size > _SAMPLE_SIZE:
            self.parts = [np.concatenate(self.parts)[::3].copy()]
            self.size, self._stride = self.parts[0].size, 3 * self._stride


class StretchSample:
    """Cells of all bands: some from everywhere, and some from sampled ground."""

    def __init__(self, layout: RasterLayout) -> None:
        self._everywhere, self._sampled = _Thinned(), _Thinned()
        self._step = math.ceil(math.sqrt(layout.grid.size / _GROUND_CELLS))
        lattice = layout.grid.window([slice(None, None, self._step)] * 2)
        self._ground = layout.sampled(lattice) if layout.sampled else None

    def add(self, cells: Array, row: int, column: int, finite: Array) -> None:
        """Take in a window that starts at (row, column), and its finite values."""
        self._everywhere.add(finite)
        if self._ground is not None:
            step = self._step
            nodes = cells[-row % step :: step, -column % step :: step]
            ground = self._ground[math.ceil(row / step) :, math.ceil(column / step) :]
            self._sampled.add(nodes[ground[: len(nodes), : nodes.shape[1]] & np.isfinite(nodes)])

    def stretch(self, least: float, most: float) -> Stretch | None:
        """The middle 98% of the values, so that a few extremes do not wash out the map."""
        sample = self._sampled if self._sampled.size >= _ENOUGH else self._everywhere
        if not sample.size:
            return None
        low, high = np.percentile(np.concatenate(sample.parts).astype(float), [1, 99]).tolist()
        return Stretch(low, high, least, most) if low < high else Stretch(least, most, least, most)
