"""The one covariance: a sum of terms, for the plane, the sphere, cubes and several variables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, Indices, distinct, squared_distances
from ._layers import Correlation, between_layers, layer_axes, middles
from ._model import Model

STATION = "station"  # The term is independent between places.
CONSTANT = "constant"  # The term is the same at all places.
_SAME_STATION = 1e-6  # Only rounding makes a distance as short as this.


@dataclass(frozen=True, eq=False)
class Summand:
    """One separable term, `sills`[i, j] S(h) L(u) D(v), between variables i and j.

    Parameters
    ----------
    space
        S, between places: a `Model` of unit partial sill and no nugget, `STATION` or `CONSTANT`.
    sills
        A covariance matrix over the variables; 1 by 1 for a single variable.
    level, depth
        L and D. None is 1: the term does not vary along that axis.
    """

    space: Model | str
    sills: Array
    level: Correlation | None = None
    depth: Correlation | None = None

    def radial(self, distance: Array) -> Array:
        """S at a distance along the major axis."""
        if isinstance(self.space, Model):
            values = np.asarray(self.space.radial(distance))
            values[np.abs(values) < 1e-30] = 0.0  # Denormal numbers are slow.
            return values
        if self.space == STATION:
            return (np.asarray(distance) < _SAME_STATION).astype(float)
        return np.ones(np.shape(distance))

    def across(self, a: Array, b: Array) -> Array:
        """S between two sets of places."""
        return next(across_each([self], a, b))

    def along(self, a: Array, b: Array) -> Array:
        """L D between layers that broadcast together. It is averaged over their spans."""
        return between_layers(self.level, self.depth, a, b)

    def axes(self, columns: int) -> tuple[Correlation | None, Correlation | None]:
        """The correlations between the levels, and between the spans, of layers this wide."""
        return layer_axes(self.level, self.depth, columns)


def across_each(summands: Sequence[Summand], a: Array, b: Array) -> Iterator[Array]:
    """Each summand's S between two sets of places. Those of one anisotropy share the distances."""
    distances: dict[object, Array] = {}
    for summand in summands:
        if summand.space == CONSTANT:
            yield np.ones((len(a), len(b)))
            continue
        model = summand.space if isinstance(summand.space, Model) else None
        turned = model and (model.ratio != 1 or model.axis_ratios)
        key = (model.azimuth, model.ratio, model.axis_ratios) if model and turned else None
        if key not in distances:
            distances[key] = model.distances(a, b) if model else np.sqrt(squared_distances(a, b))
        yield summand.radial(distances[key])


@dataclass(frozen=True, eq=False)
class TermSum:
    """C = sum over k of B_k[i, j] S_k(h) L_k(u) D_k(v), the `Covariance` between rows.

    Here i and j are two rows' variables, h is the offset between their places, and u and v are the
    gaps between their levels and their depths. Without L and D this is the linear model of
    coregionalisation; with one variable it holds the separable and product-sum models.

    A row is a place; then a layer, which is nothing, (level), (top, bottom) or (level, top,
    bottom); then the variable's number, if there are several variables.

    Parameters
    ----------
    summands
        The terms.
    nuggets
        For each variable, the variance of the independent noise in a reading.
    dimension
        The number of coordinates of a place: 2, or 3 on the sphere. With None, rows have no layer
        and a place has any number.
    at_middles
        Whether this is the metric coupling, in which the level and the middle of a span are
        further coordinates of the place.
    """

    summands: tuple[Summand, ...]
    nuggets: tuple[float, ...]
    dimension: int | None = None
    at_middles: bool = False

    @property
    def variables(self) -> int:
        """How many variables there are."""
        return len(self.nuggets)

    @property
    def nugget(self) -> float:
        """The variance of the noise that all variables have. `noise` gives that of each row."""
        return float(min(self.nuggets))

    @property
    def partial_sill(self) -> float:
        """The variance of the field at a point; the largest, among several variables."""
        return float(np.max(sum(np.diag(summand.sills) for summand in self.summands)))

    @property
    def sill(self) -> float:
        """The partial sill and the nugget together."""
        return self.partial_sill + self.nugget

    def as_sum(self) -> TermSum:
        """Itself, so that a caller can take any kind of model."""
        return self

    def with_nugget(self, nugget: float) -> TermSum:
        """The same fields, with every variable's noise changed by as much as `nugget` is."""
        return replace(self, nuggets=tuple(own - self.nugget + nugget for own in self.nuggets))

    def split(self, rows: Array) -> tuple[Array, Array, Indices]:
        """The places, the layers and the variables of rows. Layers may have no columns."""
        variables = np.zeros(len(rows), dtype=np.intp)
        if self.variables > 1:
            rows, variables = rows[:, :-1], rows[:, -1].astype(np.intp)
        if self.dimension is None:
            return rows, rows[:, :0], variables
        if self.at_middles:
            return middles(rows, self.dimension), rows[:, :0], variables
        return rows[:, : self.dimension], rows[:, self.dimension :], variables

    def noise(self, rows: Array) -> Array:
        """The nugget of each row's variable."""
        return np.take(self.nuggets, self.split(rows)[2])

    def matrix(self, a: Array, b: Array) -> Array:
        """The covariances, without the nuggets, between two sets of rows."""
        (places_a, *rest_a), (places_b, *rest_b) = self.split(a), self.split(b)
        # Rows with layers repeat their places, so each factor is evaluated for distinct pairs only.
        repeats = rest_a[0].shape[1] > 0
        if repeats:
            (places_a, i), (places_b, j) = distinct(places_a), distinct(places_b)
        (tails_a, k), (tails_b, m) = (distinct(np.column_stack(r)) for r in (rest_a, rest_b))
        groups: dict[Model | str, list[Summand]] = {}
        for summand in self.summands:
            groups.setdefault(summand.space, []).append(summand)
        result, firsts = None, [group[0] for group in groups.values()]
        for group, across in zip(groups.values(), across_each(firsts, places_a, places_b)):
            along = np.asarray(
                sum(_at_one_place(s, tails_a[:, None], tails_b[None]) for s in group)
            )
            across = across[:, j][i] if repeats else across
            across *= along if along.size == 1 else along[:, m][k]
            result = across if result is None else np.add(result, across, out=result)
        return np.asarray(result)

    def radial(self, distance: Array, first: Indices | int, second: Indices | int) -> Array:
        """The covariances of these variables, within one layer, at distances along the major axis.

        Where every summand has a `Model`, distances of single precision give results of the same.
        """
        pairs, total = first * self.variables + second, None
        for summand in self.summands:
            for share, term in _structures_at(summand, distance):
                term *= (share * summand.sills).astype(term.dtype).take(pairs)
                total = term if total is None else total + term
        return np.asarray(total)

    def diagonal(self, points: Array) -> Array:
        """The variance of the field at each row, which is less for a mean over a span."""
        tails, numbers = distinct(np.column_stack(self.split(points)[1:]))
        return np.asarray(sum(_at_one_place(s, tails, tails) for s in self.summands))[numbers]


def _structures_at(summand: Summand, distance: Array) -> Iterator[tuple[float, Array]]:
    """The share of S that each of its structures has, and that structure's correlations."""
    if not isinstance(summand.space, Model):
        yield 1.0, summand.radial(distance)
        return
    for s in summand.space.structures:
        yield s.partial_sill, s.kind.correlation(distance / s.range, s.smoothness or 0.0)


def _at_one_place(summand: Summand, a: Array, b: Array) -> Array:
    """B L D between rows (layer, variable) that broadcast together."""
    sills = summand.sills[a[..., -1].astype(np.intp), b[..., -1].astype(np.intp)]
    return sills * summand.along(a[..., :-1], b[..., :-1])
