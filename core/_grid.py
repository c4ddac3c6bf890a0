"""Regular grids of cell centres, in any dimension."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ._arrays import Array, pieces
from ._errors import KrigingError


@dataclass(frozen=True, init=False)
class Grid:
    """Cell centres `start + index * step`, with `counts` cells along each coordinate.

    The three fields are in coordinate order (x, y, ...). Arrays on the grid are in the reverse
    order, `[..., y, x]`, as rasters are. A north-up raster has a negative step in y.
    """

    start: tuple[float, ...]
    step: tuple[float, ...]
    counts: tuple[int, ...]

    def __init__(
        self, start: Iterable[float], step: Iterable[float], counts: Iterable[float]
    ) -> None:
        object.__setattr__(self, "start", tuple(map(float, start)))
        object.__setattr__(self, "step", tuple(map(float, step)))
        object.__setattr__(self, "counts", tuple(map(int, counts)))
        if not 0 < len(self.start) == len(self.step) == len(self.counts):
            raise KrigingError("A grid needs one start, step and count for each coordinate.")
        if min(self.counts) < 1 or 0 in self.step or not np.isfinite(self.start + self.step).all():
            raise KrigingError("A grid needs at least one cell, a finite start and non-zero steps.")

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of an array on the grid."""
        return self.counts[::-1]

    @property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(self.counts)

    def axes(self) -> list[Array]:
        """The centres along each coordinate."""
        return [a + h * np.arange(n) for a, h, n in zip(self.start, self.step, self.counts)]

    def bounds(self) -> tuple[Array, Array]:
        """The lowest and highest corner of the box around the centres."""
        end = np.add(self.start, np.multiply(self.step, np.subtract(self.counts, 1)))
        return np.minimum(self.start, end), np.maximum(self.start, end)

    def points(self) -> Array:
        """Every centre, a row each, in the order of a flattened array on the grid."""
        mesh = np.meshgrid(*self.axes()[::-1], indexing="ij", copy=False)
        return np.stack(mesh[::-1], axis=-1).reshape(-1, len(mesh))

    def about(self, origin: Array | float) -> Grid:
        """The same cells, in coordinates that count from `origin`."""
        return Grid(np.subtract(self.start, origin), self.step, self.counts)

    def window(self, slices: Sequence[slice]) -> Grid:
        """The part of the grid that `array[slices]` covers."""
        kept = [range(count)[part] for count, part in zip(self.counts, slices[::-1])]
        return Grid(
            tuple(a + h * cells.start for a, h, cells in zip(self.start, self.step, kept)),
            tuple(h * cells.step for h, cells in zip(self.step, kept)),
            tuple(map(len, kept)),
        )

    def windows(self, side: int) -> Iterator[tuple[slice, ...]]:
        """Slices of at most `side` cells an axis that cover the grid, row after row."""
        return itertools.product(*(pieces(count, side) for count in self.shape))
