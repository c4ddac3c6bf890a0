"""Readings as the cells of a table of places by spans by levels, however sparse."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from .._arrays import Array, Indices
from .._arrays import distinct as distinct
from ..covariance import Correlation, layer_axes, split
from ._terms import Term

# Up to here a dense covariance matrix, of which half is stored, takes at most 1.6 GB.
MOST_DENSE = 20_000
LONG_SERIES = 12
_MOST_CELLS = 40_000_000
_FFT_FASTER = 1000


class Table:
    """The distinct `places`, `spans` and `levels` of a cube's rows, and each row's number in them.

    A row is a place of `dimension` coordinates, two in the plane or three on the sphere, and then
    a layer of 1 to 3 `columns`. A series is a place and a span. Rows that lack an axis have one
    value on it.
    """

    def __init__(self, sites: Array, dimension: int = 2) -> None:
        self.sites, self.count, self.dimension = sites, len(sites), dimension
        places, layers = self.split(sites)
        self.columns, (levels, spans) = layers.shape[1], split(layers)
        self.places, self.place_of = distinct(places)
        self.spans, self.span_of = distinct(spans)
        self.levels, self.level_of = np.unique(levels, return_inverse=True)
        self.shape = (len(self.places), len(self.spans), len(self.levels))

    def split(self, rows: Array) -> tuple[Array, Array]:
        """The places and the layers of rows like these, whose coordinates are on the last axis."""
        return rows[..., : self.dimension], rows[..., self.dimension :]

    def levels_of(self, rows: Array) -> Array:
        """The level of each of some rows like these."""
        return split(self.split(rows)[1])[0]

    def axes(self, term: Term) -> tuple[Correlation | None, Correlation | None]:
        """A term's correlations between the `levels` and between the `spans`."""
        return layer_axes(term.level, term.depth, self.columns)

    def take(self, rows: Indices) -> Table:
        """The table of some of the readings."""
        every = len(rows) == self.count and (rows == np.arange(self.count)).all()
        return self if every else Table(self.sites[rows], self.dimension)

    @cached_property
    def series_of(self) -> Indices:
        """Each row's position in the flattened table of places by spans."""
        return self.place_of.astype(np.int64) * len(self.spans) + self.span_of

    @cached_property
    def _layers(self) -> tuple[Array, Indices]:
        return distinct(self.split(self.sites)[1])

    @property
    def layers(self) -> Array:
        """The distinct rows without their places."""
        return self._layers[0]

    @property
    def layer_of(self) -> Indices:
        """Each row's number among the `layers`."""
        return self._layers[1]

    @cached_property
    def cells(self) -> Indices:
        """Each row's position in the flattened table."""
        return self.series_of * len(self.levels) + self.level_of

    @cached_property
    def series_length(self) -> float:
        """The number of readings in the series of a typical reading."""
        return float(np.square(np.unique(self.series_of, return_counts=True)[1]).sum() / self.count)

    @property
    def is_long(self) -> bool:
        """Whether the series are records, rather than a few dates or the depths of a profile."""
        return self.series_length > LONG_SERIES

    @property
    def has_stations(self) -> bool:
        """Whether most readings are at places that are read repeatedly."""
        return bool(np.square(np.bincount(self.place_of)).sum() >= 2 * self.count)

    @property
    def filled(self) -> float:
        """The share of the cells that have a reading."""
        return self.count / math.prod(self.shape)

    @cached_property
    def lattice(self) -> tuple[Indices, float] | None:
        """For many levels on an even lattice, their positions on it and its step."""
        if len(self.levels) <= _FFT_FASTER:
            return None
        gaps = np.diff(self.levels)
        positions = np.append(0, np.cumsum(np.round(gaps / gaps.min())))
        step = (self.levels[-1] - self.levels[0]) / positions[-1]
        even = np.abs(self.levels - self.levels[0] - positions * step).max() <= 1e-7 * step
        most = min(_MOST_CELLS / math.prod(self.shape[:2]), len(self.levels) ** 2 / 100)
        return (positions.astype(np.intp), float(step)) if even and positions[-1] <= most else None

    @property
    def is_compact(self) -> bool:
        """Whether products are quicker through the whole table than pair by pair."""
        sides = *self.shape[:2], _FFT_FASTER if self.lattice else self.shape[2]
        cells = math.prod(self.shape)
        fits = max(sides) <= MOST_DENSE and cells <= _MOST_CELLS
        return fits and (cells * sum(sides) <= 10 * self.count**2 or self.count > MOST_DENSE)

    def spread(self, values: Array) -> Array:
        """The table of one value for each row, with zeros in the gaps."""
        table = np.zeros(self.shape)
        table.ravel()[self.cells] = values
        return table

    def numbers(self) -> Indices:
        """The table of each row's number, with -1 in the gaps."""
        table = np.full(self.shape, -1, dtype=np.int32)
        table.ravel()[self.cells] = np.arange(self.count)
        return table

    def describe(self) -> str:
        """The layout in words."""
        places, spans, levels = self.shape
        text = f"{self.count:,} readings at {places:,} places and {max(spans, levels):,} levels"
        deep = (
            f"{self.count:,} readings at {places:,} places, {spans:,} depths and {levels:,} levels"
        )
        return deep if self.columns == 3 else text


def place_dimension(spherical: bool) -> int:
    """The number of coordinates of a place on the sphere, or else in the plane."""
    return 3 if spherical else 2
