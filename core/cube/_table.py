"""Readings as the cells of a table of places by levels, however sparse."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._arrays import Array, Indices

# Up to here a dense covariance matrix, of which half is stored, takes at most 1.6 GB.
MOST_DENSE = 20_000
_MOST_CELLS = 40_000_000
_FFT_FASTER = 1000


class Table:
    """The distinct `places` and `levels` of rows (x, y, level), and each row's number in both."""

    def __init__(self, sites: Array) -> None:
        places, self.place_of = np.unique(sites[:, 0] + 1j * sites[:, 1], return_inverse=True)
        self.places = np.column_stack([places.real, places.imag])
        self.levels, self.level_of = np.unique(sites[:, 2], return_inverse=True)
        self.shape = (len(self.places), len(self.levels))
        self.count = len(sites)

    @cached_property
    def cells(self) -> Indices:
        """Each row's position in the flattened table."""
        return self.place_of.astype(np.int64) * len(self.levels) + self.level_of

    @cached_property
    def series_length(self) -> float:
        """The number of readings at the place of a typical reading."""
        return float(np.square(np.bincount(self.place_of)).sum() / self.count)

    @property
    def has_series(self) -> bool:
        """Whether most readings are at places that are read repeatedly."""
        return self.series_length >= 2

    @property
    def filled(self) -> float:
        """The share of the cells that have a reading."""
        return self.count / (self.shape[0] * self.shape[1])

    @cached_property
    def lattice(self) -> tuple[Indices, float] | None:
        """For many levels on an even lattice, their positions on it and its step."""
        if len(self.levels) <= _FFT_FASTER:
            return None
        gaps = np.diff(self.levels)
        positions = np.append(0, np.cumsum(np.round(gaps / gaps.min())))
        step = (self.levels[-1] - self.levels[0]) / positions[-1]
        even = np.abs(self.levels - self.levels[0] - positions * step).max() <= 1e-7 * step
        small = positions[-1] <= min(_MOST_CELLS / len(self.places), len(self.levels) ** 2 / 100)
        return (positions.astype(np.intp), float(step)) if even and small else None

    @property
    def is_compact(self) -> bool:
        """Whether products are quicker through the whole table than pair by pair."""
        places, levels = self.shape
        along = _FFT_FASTER if self.lattice else levels
        fits = max(places, along) <= MOST_DENSE and places * levels <= _MOST_CELLS
        quicker = places * levels * (places + along) <= 10 * self.count**2
        return fits and (quicker or self.count > MOST_DENSE)

    @property
    def is_solvable(self) -> bool:
        """Whether the separable and product-sum couplings can take these readings."""
        return self.count <= MOST_DENSE or self.is_compact

    def spread(self, values: Array) -> Array:
        """The table of one value for each row, with zeros in the gaps."""
        table = np.zeros(self.shape)
        table.ravel()[self.cells] = values
        return table

    def describe(self) -> str:
        """The layout in words."""
        return f"{self.count:,} readings at {self.shape[0]:,} places and {self.shape[1]:,} levels"
