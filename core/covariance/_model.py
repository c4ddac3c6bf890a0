"""Covariance models: nested structures, a nugget and one anisotropy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol, TypeVar

import numpy as np

from .._arrays import Array, as_points, squared_distances
from .._errors import KrigingError
from ..families import Family, family_named

if TYPE_CHECKING:
    from ._sum import TermSum

Self = TypeVar("Self")


class Covariance(Protocol):
    """The covariance of a field between rows of coordinates, and the noise in measuring it."""

    @property
    def nugget(self) -> float:
        """The variance of the noise."""

    @property
    def partial_sill(self) -> float:
        """The variance of the field; the largest, if it varies."""

    @property
    def sill(self) -> float:
        """The two together."""

    def matrix(self, a: Array, b: Array, /) -> Array:
        """The covariances, without the nugget, between two sets of points."""

    def diagonal(self, points: Array, /) -> Array:
        """The variance of the field at each point."""

    def with_nugget(self: Self, nugget: float, /) -> Self:
        """The same field, measured with other noise."""


def correlation(family: str, distance: Array, smoothness: float | None = None) -> Array:
    """The correlation at `distance`, which is in units of the practical range."""
    kind = family_named(family)
    kind.check(smoothness)
    return kind.correlation(np.asarray(distance, dtype=float), float(smoothness or 0))


@dataclass(frozen=True)
class Structure:
    """One term of a model. `range` is the practical range along the major axis."""

    family: str
    partial_sill: float
    range: float
    smoothness: float | None = None

    def __post_init__(self) -> None:
        self.kind.check(self.smoothness)
        if not 0 <= self.partial_sill < math.inf:
            raise KrigingError(
                "The partial sill must be 0 or more, not {partial_sill}.",
                partial_sill=self.partial_sill,
            )
        if not 0 < self.range < math.inf:
            raise KrigingError("The range must be above 0, not {range}.", range=self.range)
        shaped = self.kind.shape is not None
        object.__setattr__(self, "smoothness", float(self.smoothness or 0) if shaped else None)
        object.__setattr__(self, "partial_sill", float(self.partial_sill))
        object.__setattr__(self, "range", float(self.range))

    @property
    def kind(self) -> Family:
        """The family of that name."""
        return family_named(self.family)


@dataclass(frozen=True)
class Model:
    """A sum of structures, plus measurement noise of variance `nugget`.

    `azimuth` is the major axis in degrees clockwise from the y axis, and `ratio` the minor range
    over the major one. `axis_ratios` holds that ratio for the third and later coordinates.
    """

    structures: tuple[Structure, ...]
    nugget: float = 0.0
    azimuth: float = 0.0
    ratio: float = 1.0
    axis_ratios: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "structures", tuple(self.structures))
        object.__setattr__(self, "axis_ratios", tuple(map(float, self.axis_ratios)))
        for name in ("nugget", "azimuth", "ratio"):
            object.__setattr__(self, name, float(getattr(self, name)))
        if not self.structures:
            raise KrigingError("A model needs at least one structure.")
        if not 0 <= self.nugget < math.inf:
            raise KrigingError("The nugget must be 0 or more, not {nugget}.", nugget=self.nugget)
        if not math.isfinite(self.azimuth):
            raise KrigingError(
                "The azimuth must be a number of degrees, not {azimuth}.", azimuth=self.azimuth
            )
        for ratio in (self.ratio, *self.axis_ratios):
            if not 0 < ratio < math.inf:
                raise KrigingError("A ratio of ranges must be above 0, not {ratio}.", ratio=ratio)

    @classmethod
    def single(
        cls,
        family: str,
        partial_sill: float,
        range: float,
        nugget: float = 0.0,
        smoothness: float | None = None,
        azimuth: float = 0.0,
        ratio: float = 1.0,
        axis_ratios: Sequence[float] = (),
    ) -> Model:
        """A model of one structure."""
        structure = Structure(family, partial_sill, range, smoothness)
        return cls((structure,), nugget, azimuth, ratio, tuple(axis_ratios))

    @property
    def partial_sill(self) -> float:
        """The variance of the field, without the nugget."""
        return sum(structure.partial_sill for structure in self.structures)

    @property
    def sill(self) -> float:
        """The variance of a measurement."""
        return self.partial_sill + self.nugget

    @property
    def range(self) -> float:
        """The longest practical range."""
        return max(structure.range for structure in self.structures)

    @property
    def family(self) -> str:
        """The family of the structure with the largest partial sill."""
        return max(self.structures, key=lambda structure: structure.partial_sill).family

    @property
    def kinks(self) -> list[float]:
        """The distances, other than 0, at which the covariance is not smooth."""
        return [structure.range for structure in self.structures if structure.kind.kink]

    def with_nugget(self, nugget: float) -> Model:
        """The same field, measured with other noise."""
        return replace(self, nugget=nugget)

    def scaled(self, factor: float) -> Model:
        """The model with every variance times `factor`, which leaves kriging's estimates alone."""
        structures = (replace(s, partial_sill=factor * s.partial_sill) for s in self.structures)
        return replace(self, structures=tuple(structures), nugget=factor * self.nugget)

    def unit(self) -> Model:
        """The field's correlation: the model with a partial sill of 1 and no nugget."""
        total, even = self.partial_sill, 1 / len(self.structures)
        structures = (
            replace(s, partial_sill=s.partial_sill / total if total else even)
            for s in self.structures
        )
        return replace(self, structures=tuple(structures), nugget=0.0)

    def as_sum(self) -> TermSum:
        """The same covariance as a sum of one term."""
        from ._sum import Summand, TermSum  # A summand holds a model in its turn.

        return TermSum((Summand(self.unit(), np.array([[self.partial_sill]])),), (self.nugget,))

    def metric(self, dimension: int) -> Array:
        """The matrix that maps an offset to one whose length counts along the major axis."""
        matrix = np.eye(dimension)
        if dimension >= 2 and self.ratio != 1:
            sine, cosine = (f(math.radians(self.azimuth)) for f in (math.sin, math.cos))
            matrix[:2, :2] = [[cosine / self.ratio, -sine / self.ratio], [sine, cosine]]
        for axis, ratio in zip(range(2, dimension), self.axis_ratios):
            matrix[axis, axis] = 1 / ratio
        return matrix

    def isotropic(self, points: Array) -> Array:
        """The points, (..., d), in coordinates where the model is the same in every direction."""
        if self.ratio == 1 and not self.axis_ratios:
            return points
        return points @ self.metric(points.shape[-1]).T

    def radial(self, distance: Array) -> Array:
        """The covariance, without the nugget, at a distance along the major axis."""
        distance = np.asarray(distance, dtype=float)
        first, *others = (
            s.partial_sill * s.kind.correlation(distance / s.range, s.smoothness or 0.0)
            for s in self.structures
        )
        return sum(others, first)

    def distances(self, a: Array, b: Array) -> Array:
        """The distances, counted along the major axis, between two sets of points."""
        origin = a[0] if len(a) else 0.0  # rotating large coordinates would round them
        return np.sqrt(squared_distances(self.isotropic(a - origin), self.isotropic(b - origin)))

    def covariance(self, a: Array, b: Array) -> Array:
        """The covariances, without the nugget, between two sets of points."""
        a = as_points(a)
        return self.radial(self.distances(a, as_points(b, dimension=a.shape[1])))

    matrix = covariance

    def diagonal(self, points: Array) -> Array:
        """The variance of the field at each point."""
        return np.full(len(points), self.partial_sill)

    def describe(self) -> str:
        """The formula, and the same model in gstat's terms, since tools differ on the range."""
        text = " + ".join(map(_formula, self.structures)) + f", nugget {self.nugget:.6g}"
        anisotropy = ""
        if self.ratio != 1:
            text += f", azimuth {self.azimuth:.4g}, ratio {self.ratio:.4g}"
            # gstat wants the ratio below 1, and the longer axis first.
            turn, ratio = (0, self.ratio) if self.ratio < 1 else (90, 1 / self.ratio)
            anisotropy = f", anis=c({(self.azimuth + turn) % 180:.6g}, {ratio:.6g})"
        gstat = f"nugget={self.nugget:.6g}"
        for s in self.structures:
            if (known := s.kind.gstat(s.smoothness or 0.0)) is None:
                return f"{text}. There is no {s.family} model in gstat"
            reach = s.range * max(self.ratio, 1) / known[1]
            kappa = f", kappa={s.smoothness:.6g}" if s.smoothness else ""
            terms = f'{s.partial_sill:.6g}, "{known[0]}", {reach:.6g}{kappa}{anisotropy}'
            gstat = f"add.to=vgm({terms}, {gstat})"
        return f"{text}. In gstat: {gstat[len('add.to=') :]}"


def _formula(s: Structure) -> str:
    shape = s.kind.formula(f"h/{s.range:.6g}", s.smoothness or 0.0)
    return f"{s.family} {s.partial_sill:.6g} {shape}"
