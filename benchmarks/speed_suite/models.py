"""The benchmark's covariance models, written apart from the product's so as to check them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv

Array = NDArray[np.float64]

# The practical range over the length by which each formula divides the distance.
# The Matérn model has smoothness 1.5, and its figure solves (1 + x) exp(-x) = exp(-3).
RANGE_OVER_SCALE = {
    "exponential": 3.0,
    "matern": 4.749031386012701,
    "gaussian": 3.0**0.5,
    "spherical": 1.0,
}
MATERN_SMOOTHNESS = 1.5


@cache
def _matern(smoothness: float) -> CubicSpline:
    """By the root of the Bessel argument, within 1e-12: the function itself is too slow."""
    roots = np.linspace(1e-9, 6, 8000)
    x = roots**2
    return CubicSpline(roots, 2 * (x / 2) ** smoothness * kv(smoothness, x) / gamma(smoothness))


@dataclass(frozen=True)
class Model:
    family: str
    partial_sill: float
    range: float
    nugget: float
    smoothness: float = MATERN_SMOOTHNESS

    @property
    def scale(self) -> float:
        if self.smoothness != MATERN_SMOOTHNESS:
            return self.range / brentq(
                lambda x: _matern(self.smoothness)(x**0.5) - np.exp(-3), 1, 9
            )
        return self.range / RANGE_OVER_SCALE[self.family]

    def at(self, distance: Array) -> Array:
        """The covariance without the nugget."""
        x = distance / self.scale
        if self.family == "exponential":
            return self.partial_sill * np.exp(-x)
        if self.smoothness != MATERN_SMOOTHNESS:
            return self.partial_sill * _matern(self.smoothness)(np.sqrt(np.minimum(x, 36)))
        if self.family == "matern":
            return self.partial_sill * (1 + x) * np.exp(-x)
        if self.family == "gaussian":
            return self.partial_sill * np.exp(-x * x)
        x = np.minimum(x, 1)
        return self.partial_sill * (1 - x * (1.5 - 0.5 * x * x))

    def between(self, first: Array, second: Array) -> Array:
        return self.at(cdist(first, second))
