"""Covariances over the plane, a level (a time or a depth), and perhaps a depth beside a time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Array, as_points
from .._errors import KrigingError
from ..covariance import CONSTANT, STATION, Correlation, Model, Summand, TermSum
from ..covariance import middles as middles
from ..fitting import check_isotropic
from ._terms import Term

COUPLINGS = ("metric", "separable", "product_sum", "sum")


@dataclass(frozen=True)
class CubeModel:
    """The model `space` of the plane, coupled to correlations along the level and the depth.

    Its points are rows (x, y, level); or (x, y, top, bottom), for means over spans of the level;
    or (x, y, level, top, bottom), with a span of depths beside the level. With S the covariance of
    `space` and L the level's correlation, the couplings are:

    - `metric`: S at a distance in which a gap of `level_range` counts as `space.range`. It takes
      each span at its middle.
    - `separable`: S L.
    - `product_sum`: (1 - a - b) S L + a S + b S(0) L. The `space_share` a is the purely spatial
      part of the variance, and the `level_share` b the purely temporal or vertical part.
    - `sum`: the sum of `terms`, each with correlations of its own. The two before are such sums.

    L is of the family of `space` unless `level_family` is given. Under `separable` and
    `product_sum`, a depth multiplies the whole by a correlation of that family and `depth_range`.

    A place has `dimension` coordinates: x and y, or three on the sphere.
    """

    space: Model
    level_range: float
    coupling: str = "separable"
    space_share: float = 0.0
    level_share: float = 0.0
    level_family: str | None = None
    level_smoothness: float | None = None
    depth_range: float | None = None
    terms: tuple[Term, ...] = ()
    dimension: int = 2

    def __post_init__(self) -> None:
        if self.coupling not in COUPLINGS:
            raise KrigingError(
                "There is no coupling {coupling!r}. Choose from {names}.",
                coupling=self.coupling,
                names=", ".join(COUPLINGS),
            )
        for name, length in (("LEVEL_RANGE", self.level_range), ("DEPTH_RANGE", self.depth_range)):
            if length is not None and not 0 < length < math.inf:
                raise KrigingError(
                    "{name} must be above 0, not {length}.", name=name, length=length
                )
        self._check_shares()
        if self.dimension != 2:
            check_isotropic(None, self.space.ratio)
        family, smoothness = self.level_family, self.level_smoothness
        if family is None or self.coupling == "metric":
            main = max(self.space.structures, key=lambda structure: structure.partial_sill)
            family, smoothness = main.family, main.smoothness
        checked = Correlation(family, self.level_range, smoothness)
        object.__setattr__(self, "level_family", family)
        object.__setattr__(self, "level_smoothness", checked.smoothness)
        object.__setattr__(self, "level_range", checked.range)
        object.__setattr__(self, "space", replace(self.space, axis_ratios=()))
        object.__setattr__(self, "terms", tuple(self.terms))

    def _check_shares(self) -> None:
        shares = (self.space_share, self.level_share)
        if not (min(shares) >= 0 and sum(shares) <= 1):
            raise KrigingError(
                "SPACE_SHARE and LEVEL_SHARE must be 0 or more and add up to at most 1, not "
                "{shares} and {shares2}.",
                shares=shares[0],
                shares2=shares[1],
            )
        if any(shares) and self.coupling != "product_sum":
            raise KrigingError("SPACE_SHARE and LEVEL_SHARE need COUPLING=product_sum.")
        if not math.isclose(sum(term.share for term in self.terms), self.coupling == "sum"):
            raise KrigingError(
                "COUPLING=sum needs terms whose shares add up to 1, and no other coupling has "
                "terms. Fit the model with this COUPLING."
            )
        if len(self.space.structures) < 2 and any(term.kind == "local" for term in self.terms):
            raise KrigingError("A local term needs a second structure in the model of the plane.")

    @classmethod
    def of_metric(cls, model: Model, dimension: int = 2) -> CubeModel:
        """The metric coupling that equals a model of the place and one or two more coordinates."""
        level, *depth = (model.range * r for r in model.axis_ratios[dimension - 2 :] or (1.0,))
        depth_range = depth[0] if depth else None
        return cls(model, level, "metric", depth_range=depth_range, dimension=dimension)

    @classmethod
    def of_terms(cls, space: Model, terms: tuple[Term, ...], dimension: int = 2) -> CubeModel:
        """The sum of `terms`. The ranges that it reports are the first that its terms have."""
        level = next((term.level for term in terms if term.level), Correlation(space.family, 1, 1))
        depth = next((term.depth.range for term in terms if term.depth), None)
        shape = level.family, level.smoothness
        return cls(space, level.range, "sum", 0, 0, *shape, depth, terms, dimension)

    @property
    def stretched(self) -> Model:
        """The model of the place and the layer with these ranges; under `metric`, this model."""
        ratios = [r / self.space.range for r in (self.level_range, self.depth_range) if r]
        return replace(self.space, axis_ratios=(*[1.0] * (self.dimension - 2), *ratios))

    @property
    def nugget(self) -> float:
        """The variance of the noise in a measurement."""
        return self.space.nugget

    @property
    def partial_sill(self) -> float:
        """The variance of the field at a point, without the nugget."""
        return self.space.partial_sill

    @property
    def sill(self) -> float:
        """The variance of a measurement at a point."""
        return self.space.sill

    def with_nugget(self, nugget: float) -> CubeModel:
        """The same field under another noise."""
        return replace(self, space=replace(self.space, nugget=nugget))

    def with_ranges(self, level: float | None, depth: float | None) -> CubeModel:
        """The model with either range changed. Those of its terms keep their proportions."""
        level, depth = level or self.level_range, depth or self.depth_range

        def moved(
            own: Correlation | None, new: float | None, old: float | None
        ) -> Correlation | None:
            return replace(own, range=own.range * new / old) if own and new and old else own

        terms = tuple(
            Term(
                t.kind,
                t.share,
                moved(t.level, level, self.level_range),
                moved(t.depth, depth, self.depth_range),
            )
            for t in self.terms
        )
        return replace(self, level_range=level, depth_range=depth, terms=terms)

    def scaled(self, factor: float) -> CubeModel:
        """The model with every variance multiplied by a factor."""
        return replace(self, space=self.space.scaled(factor))

    def metric(self, dimension: int) -> Array:
        """As `Model.metric`, for the `stretched` model."""
        return self.stretched.metric(dimension)

    def isotropic(self, points: Array) -> Array:
        """The points in coordinates where all three ranges are the same."""
        return self.stretched.isotropic(points)

    @cached_property
    def _level(self) -> Correlation:
        return Correlation(str(self.level_family), self.level_range, self.level_smoothness)

    def level_correlation(self, gap: Array) -> Array:
        """L at a gap between levels."""
        return self._level(gap)

    def factors(self, along: Array) -> tuple[Array, Array]:
        """For values of L, the factor of S and the term added to it, unless `metric` or `sum`."""
        joint = 1 - self.space_share - self.level_share
        return joint * along + self.space_share, self.level_share * self.partial_sill * along

    @cached_property
    def summands(self) -> tuple[Term, ...]:
        """The terms that have a share, under any coupling but `metric`."""
        level, a, b = self._level, self.space_share, self.level_share
        depth = replace(level, range=self.depth_range) if self.depth_range else None
        terms = self.terms or (
            Term("space", max(1 - a - b, 0), level, depth),
            Term("space", a, None, depth),
            Term("course", b, level, depth),
        )
        return tuple(term for term in terms if term.share)

    @property
    def kinds(self) -> list[str]:
        """The distinct kinds of the terms."""
        return list(dict.fromkeys(term.kind for term in self.summands))

    def share_of(self, *kinds: str) -> float:
        """The share of the partial sill that terms of these kinds have."""
        return sum(term.share for term in self.summands if term.kind in kinds)

    def as_sum(self) -> TermSum:
        """The same covariance, with a summand for each of `summands`, or one under `metric`."""
        return self._sum

    @cached_property
    def _sum(self) -> TermSum:
        if self.coupling == "metric":
            return replace(self.stretched.as_sum(), dimension=self.dimension, at_middles=True)
        spaces, sill = {k: self.space_of(k) for k in self.kinds}, np.array([[self.partial_sill]])
        summands = (
            Summand(spaces[t.kind], t.share * sill, t.level, t.depth) for t in self.summands
        )
        return TermSum(tuple(summands), (self.nugget,), self.dimension)

    def space_of(self, kind: str) -> Model | str:
        """How a kind of term varies across the plane, as `Summand` takes it."""
        if kind in ("station", "course"):
            return STATION if kind == "station" else CONSTANT
        own = self.space.structures
        own = own if kind == "space" else (own[kind == "local"],)
        return replace(self.space, structures=own).unit()

    def radial(self, kind: str, distance: Array) -> Array:
        """The correlation of a kind of term at a distance along the major axis."""
        return Summand(self.space_of(kind), np.ones((1, 1))).radial(distance)

    def distances(self, a: Array, b: Array) -> Array:
        """The distances, along the major axis, between two sets of places."""
        return self.space.distances(a, b)

    def across(self, places: Array, points: Array) -> dict[str, Array]:
        """For each kind of term, the correlations between two sets of places."""
        distances = self.distances(places, points)
        return {kind: self.radial(kind, distances) for kind in self.kinds}

    def along_kind(self, kind: str, a: Array, b: Array) -> Array:
        """The covariances at one place of the terms of a kind, between layers that broadcast."""
        terms = (term for term in self.summands if term.kind == kind)
        return np.asarray(sum(t.share * self.partial_sill * t.between(a, b) for t in terms))

    def matrix(self, a: Array, b: Array) -> Array:
        """The covariances, without the nugget, between two sets of rows."""
        a = as_rows(a, dimension=self.dimension)
        return self._sum.matrix(a, as_points(b, dimension=a.shape[1]))

    covariance = matrix

    def diagonal(self, points: Array) -> Array:
        """The variance of the field at each row, which is less for a mean over a span."""
        return self._sum.diagonal(points)

    def describe(self) -> str:
        """The formula in words."""
        space = f"S(h) = {self.space.describe()}"
        if self.coupling == "metric":
            return (
                f"metric, S(h) with a gap of {self.level_range:.6g} between levels counting as a "
                f"distance of {self.space.range:.6g}. {space}"
            )
        if self.coupling == "sum":
            terms = "; ".join(map(self._describe_term, self.summands))
            return f"sum of terms: {terms}; nugget {self.nugget:.6g}"
        level = f"L(u) is {self._level.describe()}"
        if self.depth_range:
            level += f", and the same along the depth with range {self.depth_range:.6g}"
        if self.coupling == "separable":
            return f"separable, S(h) L(u). {level}. {space}"
        a, b = self.space_share, self.level_share
        terms = f"{1 - a - b:.4g} S(h) L(u) + {a:.4g} S(h) + {b:.4g} S(0) L(u)"
        return f"product_sum, {terms}. {level}. {space}"

    def describe_across(self, term: Term) -> str:
        """How a term varies across the plane, in words."""
        if term.kind in ("station", "course"):
            return "independent between stations" if term.kind == "station" else "constant"
        own, space = self.space.structures[term.kind == "local"], self.space
        turned = f", azimuth {space.azimuth:.4g}, ratio {space.ratio:.4g}" * (space.ratio != 1)
        return Correlation(own.family, own.range, own.smoothness).describe() + turned

    def _describe_term(self, term: Term) -> str:
        axes = [f"plane {self.describe_across(term)}"]
        axes += [
            f"{n} {c.describe()}" for n, c in (("level", term.level), ("depth", term.depth)) if c
        ]
        return f"{term.kind} {term.share * self.partial_sill:.6g} ({', '.join(axes)})"


def as_rows(
    rows: Array, name: str = "points", width: int | None = None, dimension: int = 2
) -> Array:
    """Checked rows of a cube whose places have `dimension` coordinates."""
    rows = as_points(rows, name, dimension=width)
    if not 1 <= rows.shape[1] - dimension <= 3:
        if dimension != 2:
            raise KrigingError(
                "On the sphere, the {name} of a cube need three coordinates of a place, and then "
                "a level, a span, or both: 4 to 6 columns, not {shape}.",
                name=name,
                shape=rows.shape[1],
            )
        raise KrigingError(
            "The {name} of a cube need 3 coordinates (x, y, level), or 4 or 5 with the top and "
            "bottom of a span, not {shape}.",
            name=name,
            shape=rows.shape[1],
        )
    if rows.shape[1] > dimension + 1 and (rows[:, -2] > rows[:, -1]).any():
        raise KrigingError("The top of a span lies below its bottom. Swap the two columns.")
    return rows
