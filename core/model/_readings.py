"""The measurements that a model is fitted to and conditioned on, as plain arrays."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices, Mask
from ..cokriging import Variable
from ._boundaries import Boundaries

_BY_ROW = ("places", "values", "errors", "censoring", "drift", "layers", "polygons")


class DriftColumns(NamedTuple):
    """Each drift column's name, and the number of its covariate among the `labels`."""

    names: Sequence[str]
    groups: Sequence[int]
    labels: Sequence[str]


@dataclass(frozen=True, eq=False)
class Readings:
    """A row for each measurement.

    Attributes:
        places: Two coordinates in the plane, or three on the sphere, in the `unit`.
        values: In the data's units. They mean nothing if the readings are not `measured`.
        errors: Standard deviations on top of the nugget.
        censoring: -1 where the truth is below the value, 1 where it is above, else 0.
        drift: The covariates, whose `columns` are named.
        layers: A level; or a top and a bottom; or all three. Levels are days if `dated`.
        polygons: Under hard `boundaries`, each reading's polygon, or -1 for none.
        secondary: The other variables of cokriging, by name. They have rows of their own.
        field: The name of the measured quantity.
        gridded: Whether the places are known to be the centres of a raster's cells.
    """

    places: Array
    values: Array
    errors: Array | None = None
    censoring: Array | None = None
    drift: Array | None = None
    layers: Array | None = None
    polygons: Indices | None = None
    columns: DriftColumns | None = None
    boundaries: Boundaries | None = None
    secondary: Mapping[str, Variable] = dataclasses.field(default_factory=dict)
    field: str = ""
    unit: str | None = None
    dated: bool = False
    gridded: bool = False

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def sites(self) -> Array:
        """The rows that a covariance takes: each place, followed by its layer."""
        return self.places if self.layers is None else np.column_stack([self.places, self.layers])

    @property
    def measured(self) -> bool:
        """Whether there are values, and not only sites or nothing at all."""
        return bool(self.field)

    @property
    def has_levels(self) -> bool:
        """Whether the readings have a date, a depth or both."""
        return self.layers is not None

    @property
    def dimension(self) -> int:
        """The number of coordinates of a place."""
        return self.places.shape[1]

    @property
    def on_sphere(self) -> bool:
        """Whether distances are chords through the sphere."""
        return self.dimension == 3

    @property
    def used(self) -> Mask:
        """Which rows count: under hard boundaries, those in a polygon."""
        return np.ones(len(self), dtype=bool) if self.polygons is None else self.polygons >= 0

    @property
    def censored(self) -> int:
        """The number of values that are only limits."""
        return 0 if self.censoring is None else int(np.count_nonzero(self.censoring))

    @property
    def drift_count(self) -> int:
        """The number of drift columns."""
        return 0 if self.drift is None else self.drift.shape[1]

    def take(self, rows: Indices | Mask) -> Readings:
        """Some of the rows, with all the secondary readings."""
        columns = {name: getattr(self, name) for name in _BY_ROW}
        return replace(self, **{name: c[rows] for name, c in columns.items() if c is not None})

    def by_polygon(self) -> dict[int, tuple[Indices, Readings]]:
        """For each polygon that holds any, its rows, and those as readings without boundaries."""
        if self.polygons is None:
            return {0: (np.arange(len(self)), self)}
        order = np.argsort(self.polygons, kind="stable")
        numbers, starts = np.unique(self.polygons[order], return_index=True)
        plain = replace(self, polygons=None, boundaries=None)
        groups = zip(numbers.tolist(), np.split(order, starts[1:]))
        return {number: (rows, plain.take(rows)) for number, rows in groups if number >= 0}
