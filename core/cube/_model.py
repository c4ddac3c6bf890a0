"""Covariances over space and one more axis, the level, which is a time or a depth."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, as_points
from .._errors import KrigingError
from ..covariance import Model, Structure, correlation

COUPLINGS = ("metric", "separable", "product_sum")


@dataclass(frozen=True)
class CubeModel:
    """The model `space` of the plane, coupled to a correlation along the level.

    With S the covariance of `space` and L the level's correlation, the couplings are:

    - `metric`: S at a distance in which a gap of `level_range` counts as `space.range`.
    - `separable`: S L.
    - `product_sum`: (1 - a - b) S L + a S + b S(0) L. The `space_share` a is the pattern that all
      levels have in common, and the `level_share` b the part that all places have in common.

    L is of the family of `space` unless `level_family` is given.
    """

    space: Model
    level_range: float
    coupling: str = "separable"
    space_share: float = 0.0
    level_share: float = 0.0
    level_family: str | None = None
    level_smoothness: float | None = None

    def __post_init__(self) -> None:
        if self.coupling not in COUPLINGS:
            raise KrigingError(
                f"There is no coupling {self.coupling!r}. Choose from {', '.join(COUPLINGS)}."
            )
        if not 0 < self.level_range < math.inf:
            raise KrigingError(f"LEVEL_RANGE must be above 0, not {self.level_range}.")
        shares = (self.space_share, self.level_share)
        if not (min(shares) >= 0 and sum(shares) <= 1):
            raise KrigingError(
                "SPACE_SHARE and LEVEL_SHARE must be 0 or more and add up to at most 1, not "
                f"{shares[0]} and {shares[1]}."
            )
        if any(shares) and self.coupling != "product_sum":
            raise KrigingError("SPACE_SHARE and LEVEL_SHARE need COUPLING=product_sum.")
        family, smoothness = self.level_family, self.level_smoothness
        if family is None or self.coupling == "metric":
            main = max(self.space.structures, key=lambda structure: structure.partial_sill)
            family, smoothness = main.family, main.smoothness
        checked = Structure(family, 1.0, self.level_range, smoothness)
        object.__setattr__(self, "level_family", family)
        object.__setattr__(self, "level_smoothness", checked.smoothness)
        object.__setattr__(self, "level_range", checked.range)
        object.__setattr__(self, "space", replace(self.space, axis_ratios=()))

    @classmethod
    def of_metric(cls, model: Model) -> CubeModel:
        """The metric coupling that equals a model of three coordinates."""
        return cls(model, model.range * (model.axis_ratios or (1.0,))[0], "metric")

    @property
    def stretched(self) -> Model:
        """The model of three coordinates with these ranges; under `metric` it is this model."""
        return replace(self.space, axis_ratios=(self.level_range / self.space.range,))

    @property
    def nugget(self) -> float:
        """The variance of the noise in a measurement."""
        return self.space.nugget

    @property
    def partial_sill(self) -> float:
        """The variance of the field, without the nugget."""
        return self.space.partial_sill

    @property
    def sill(self) -> float:
        """The variance of a measurement."""
        return self.space.sill

    def metric(self, dimension: int) -> Array:
        """As `Model.metric`, for the `stretched` model."""
        return self.stretched.metric(dimension)

    def isotropic(self, points: Array) -> Array:
        """The points in coordinates where all three ranges are the same."""
        return self.stretched.isotropic(points)

    def level_correlation(self, gap: Array) -> Array:
        """L at a gap between levels."""
        scaled = np.abs(gap) / self.level_range
        values = correlation(str(self.level_family), scaled, self.level_smoothness)
        return np.where(values < 1e-30, 0.0, values)  # denormal numbers are slow

    def factors(self, along: Array) -> tuple[Array, Array]:
        """For values of L, the factor of S and the term added to it, unless under `metric`."""
        joint = 1 - self.space_share - self.level_share
        return joint * along + self.space_share, self.level_share * self.partial_sill * along

    def covariance(self, a: Array, b: Array) -> Array:
        """The covariances, without the nugget, between two sets of rows (x, y, level)."""
        a, b = as_points(a, dimension=3), as_points(b, dimension=3)
        if self.coupling == "metric":
            return self.stretched.covariance(a, b)
        factor, term = self.factors(self.level_correlation(a[:, 2:] - b[:, 2]))
        return self.space.covariance(a[:, :2], b[:, :2]) * factor + term

    def describe(self) -> str:
        """The formula in words."""
        space = f"S(h) = {self.space.describe()}"
        if self.coupling == "metric":
            return (
                f"metric, S(h) with a gap of {self.level_range:.6g} between levels counting as a "
                f"distance of {self.space.range:.6g}. {space}"
            )
        shape = f" and smoothness {self.level_smoothness:.4g}" if self.level_smoothness else ""
        level = f"L(u) is {self.level_family} with range {self.level_range:.6g}{shape}"
        if self.coupling == "separable":
            return f"separable, S(h) L(u). {level}. {space}"
        a, b = self.space_share, self.level_share
        terms = f"{1 - a - b:.4g} S(h) L(u) + {a:.4g} S(h) + {b:.4g} S(0) L(u)"
        return f"product_sum, {terms}. {level}. {space}"
