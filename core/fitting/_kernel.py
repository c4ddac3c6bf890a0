"""A model and its derivatives as tables, so that every family costs the same to evaluate."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Protocol

import numpy as np

from .._arrays import Array
from ..covariance import Model, Structure
from ..families import Family
from ..linalg import Lookup

# The leading bits of a squared distance name its piece of the table: 128 pieces to a doubling.
_SHIFT = 52 - 7
_FIRST, _LAST = (int(np.float64(end).view(np.int64)) >> _SHIFT for end in (2.0**-50, 2.0**20))
_KNOTS = (np.arange(_FIRST, _LAST + 1, dtype=np.int64) << _SHIFT).view(float)
_KNOTS[0] = 0.0
_WIDTHS = np.diff(_KNOTS)

STEP = 1e-4  # of each parameter, for the derivatives


def least_nugget(structures: Sequence[Structure], variance: float) -> float:
    """The nugget below which a smooth model makes the kriging system ill-conditioned.

    It follows the data's `variance`: tied to the sill alone, it would drag the fitted sill down.
    """
    total = 0.0
    for structure in structures:
        share = 1 - structure.kind.roughness(structure.smoothness)
        if structure.partial_sill:
            total += share**2 * max(1e-4 * variance, 1e-5 * structure.partial_sill)
    return total


class Kernel(Protocol):
    """Covariances in the units of a `FitData`, with their derivatives by the free parameters."""

    diagonal: float  # the variance of a measurement
    diagonal_derivatives: Array

    def between(self, offsets: Array) -> tuple[Array, Array]:
        """The covariance of two measurements `offsets` (d, ...) apart, and its derivatives."""


class TabulatedKernel:
    """Covariances of `model` in a survey's units, with derivatives towards the `moved` models."""

    def __init__(
        self, model: Model, moved: Sequence[Model], size: float, spread: float, dimension: int
    ) -> None:
        table, self.diagonal, self._metric = _tabulate(model, size, spread, dimension)
        self._line = _line(table)
        self._changes: list[tuple[tuple[Array, Array] | None, Array | None]] = []
        derivatives = []
        for other in moved:
            values, diagonal, metric = _tabulate(other, size, spread, dimension)
            # A parameter that leaves a part alone changes it by rounding only.
            differs = np.abs(values - table).max() > 1e-13 * table[0]
            turns = not np.allclose(metric, self._metric, rtol=1e-11, atol=1e-11)
            self._changes.append(
                (
                    _line((values - table) / STEP) if differs else None,
                    (metric - self._metric) / STEP if turns else None,
                )
            )
            derivatives.append((diagonal - self.diagonal) / STEP)
        self.diagonal_derivatives = np.array(derivatives)
        self._turns = any(turn is not None for _, turn in self._changes)
        if self._turns:
            self._stretch = _line(np.gradient(table, _KNOTS) * _KNOTS)

    def between(self, offsets: Array) -> tuple[Array, Array]:
        """The covariance of two measurements `offsets` (d, ...) apart, and its derivatives."""
        products = [(0, 0, np.square(offsets[0]))]
        products += [(a, a, np.square(offsets[a])) for a in range(1, len(offsets))]
        if len(offsets) > 1 and (self._turns or self._metric[0, 1]):
            products.append((0, 1, 2 * offsets[0] * offsets[1]))
        squared = _quadratic(self._metric, products)
        np.clip(squared, 1e-300, _KNOTS[-2], out=squared)
        piece = np.maximum((squared.view(np.int64) >> _SHIFT) - _FIRST, 0)
        if self._turns:
            stretch = _read(self._stretch, piece, squared) / squared
        derivatives = np.empty((len(self._changes), *squared.shape))
        for derivative, (line, turn) in zip(derivatives, self._changes):
            derivative[...] = 0.0 if line is None else _read(line, piece, squared)
            if turn is not None:
                derivative += stretch * _quadratic(turn, products)
        return _read(self._line, piece, squared), derivatives


def _tabulate(
    model: Model, size: float, spread: float, dimension: int
) -> tuple[Array, float, Array]:
    """The covariance at the knots, the variance of a measurement, and the metric's Gram matrix.

    Distances count against the geometric mean of the two ranges, which unlike the major range
    changes smoothly as a model passes through isotropy.
    """
    shrink = model.ratio**0.5 if dimension > 1 else 1.0
    table = np.zeros(len(_KNOTS))
    for s in model.structures:
        length = s.range * shrink / size
        table += s.partial_sill / spread**2 * _correlations(s.kind, length, s.smoothness)
    least = least_nugget(model.structures, spread**2)
    nugget = max(model.nugget, least) + 1e-9 * model.partial_sill
    metric = model.metric(dimension) * shrink
    return table, (model.partial_sill + nugget) / spread**2, metric.T @ metric


@lru_cache(maxsize=16)
def _correlations(family: Family, length: float, smoothness: float | None) -> Array:
    squared = _KNOTS / length**2
    if family.costly:
        values = _coarse_table(family, smoothness)(squared)
    else:
        values = family.correlation(np.sqrt(np.minimum(squared, 1e30)), smoothness or 0.0)
    return np.where(values < 1e-30, 0.0, values)  # denormal numbers are slow


@lru_cache(maxsize=8)
def _coarse_table(family: Family, smoothness: float | None) -> Lookup:
    """Coarse, since a search asks for each smoothness only once."""
    return Lookup(
        lambda squared: family.correlation(np.sqrt(squared), smoothness or 0.0),
        2.0**10,
        degree=4,
        bits=2,
        doublings=60,
    )


def _line(values: Array) -> tuple[Array, Array]:
    derivatives = np.diff(values) / _WIDTHS
    return values[:-1] - derivatives * _KNOTS[:-1], derivatives


def _read(line: tuple[Array, Array], piece: Array, squared: Array) -> Array:
    values = line[1].take(piece, mode="wrap")
    values *= squared
    values += line[0].take(piece, mode="wrap")
    return values


def _quadratic(matrix: Array, products: list[tuple[int, int, Array]]) -> Array:
    total = matrix[0, 0] * products[0][2]
    for a, b, term in products[1:]:
        total += matrix[a, b] * term
    return total
