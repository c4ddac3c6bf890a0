"""A free field of any covariance, as the sum of its summands' fields."""

from __future__ import annotations

import math
from typing import cast

import numpy as np

from .._arrays import Array
from .._feedback import Feedback
from .._limits import check_memory
from .._message import Message
from ..covariance import STATION, Model, Summand, TermSum
from ..kriging import identical_rows
from ._layout import FieldLayout
from ._mixing import MixedField, ReadingIndex
from ._spatial import (
    ConstantField,
    CorrelatedField,
    Draw,
    EmbeddedField,
    SequentialField,
    SpatialField,
    StationField,
)

BYTES_PER_VALUE = 40  # of one field on its way, for each cell of each layer
_BYTES_PER_SUMMAND = 8
_BYTES_PER_SEQUENTIAL_POINT = 2500
_SEQUENTIAL_BYTES = 300_000_000  # for the neighbourhoods under way

Draws = list[list[Draw]]  # for each summand, its spatial fields


class FreeField:
    """The noise-free field of mean 0 under `terms`, in a layout's cells and at the rows `sites`.

    `near` are the points that a lattice is to reach towards; by default, the sites' places.
    """

    def __init__(
        self,
        terms: TermSum,
        layout: FieldLayout,
        sites: Array,
        near: Array | None,
        feedback: Feedback,
    ) -> None:
        self._layout = layout
        self._noisy = terms.nugget >= 0.01 * terms.sill
        places, layers, variables = terms.split(sites)
        numbers = np.arange(len(sites))
        if places.shape != sites.shape:
            leaders, numbers = np.unique(identical_rows(places), return_inverse=True)
            places = places[leaders]
        self._places, self._near = places, places if near is None else near
        self._check_memory(terms)
        # Under the metric coupling the layers belong to the spatial field, and nothing is mixed.
        wanted = np.empty((1, 1, 0)) if layout.metric else layout.layers
        readings = ReadingIndex(numbers, layers, variables)
        fields: dict[Model | str, SpatialField] = {}
        self.parts: list[MixedField] = []
        for done, summand in enumerate(terms.summands):
            stage = feedback.part(done / len(terms.summands), (done + 1) / len(terms.summands))
            if summand.space not in fields:
                fields[summand.space] = self._spatial_field(summand, terms, stage)
            self.parts.append(
                MixedField(summand, fields[summand.space], wanted, readings, feedback)
            )
        self.correlated = [field for field in fields.values() if isinstance(field, CorrelatedField)]
        errors = (s.sills[0, 0] * fields[s.space].error for s in terms.summands)
        self.error = float(sum(errors) / (sum(s.sills[0, 0] for s in terms.summands) or 1.0))
        held = sum(part.count * part.field.size for part in self.parts)
        self.size = max(held, math.prod(layout.working_shape))

    def start(self, rng: np.random.Generator) -> Draws:
        """The part of a draw that may run on any thread."""
        return [part.start(rng) for part in self.parts]

    def at_sites(self, draws: Draws, rng: np.random.Generator) -> Array:
        """Complete the draws, and return the field at the sites. Not for several threads."""
        return np.asarray(sum(p.at_readings(own, rng) for p, own in zip(self.parts, draws)))

    def in_cells(self, draws: Draws, factor: float) -> Array:
        """The field times a factor, as a working array that may be a broadcast view."""
        shape = self._layout.working_shape
        first, *others = (part.in_cells(own, factor) for part, own in zip(self.parts, draws))
        total = sum(others, first)
        return total.reshape(shape) if self._layout.metric else np.broadcast_to(total, shape)

    def _spatial_field(self, summand: Summand, terms: TermSum, feedback: Feedback) -> SpatialField:
        layout, space, places = self._layout, summand.space, self._places
        if not isinstance(space, Model):
            kind = StationField if space == STATION else ConstantField
            return kind(layout.working_shape[2:], places)
        if not layout.on_lattice:
            points = cast(Array, layout.points())
            return SequentialField(space, points, places, feedback)
        model = space if terms.partial_sill else space.scaled(0.0)
        return EmbeddedField(model, layout, places, self._near, self._noisy, feedback)

    def _check_memory(self, terms: TermSum) -> None:
        layout = self._layout
        values = math.prod(layout.shape)
        needed = values * (BYTES_PER_VALUE + _BYTES_PER_SUMMAND * (len(terms.summands) - 1))
        if not layout.on_lattice:
            points = math.prod(layout.working_shape[0 if layout.metric else 2 :])
            models = len({s.space for s in terms.summands if isinstance(s.space, Model)})
            needed += _SEQUENTIAL_BYTES
            needed += _BYTES_PER_SEQUENTIAL_POINT * models * (points + len(self._places))
        check_field_memory(needed, values)


def check_field_size(values: int, covariates: int = 0) -> None:
    """Refuse, before any work, fields of this many values if even the simplest would not fit."""
    check_field_memory(values * (BYTES_PER_VALUE + 3 * 8 * covariates), values)


def check_field_memory(needed: float, values: int) -> None:
    """Refuse fields of this many values each if they need more bytes than are free."""
    check_memory(needed, Message("A field of {count:,} cells over all its levels", count=values))
