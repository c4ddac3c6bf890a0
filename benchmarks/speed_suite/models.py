"""The benchmark's covariance models, written apart from the product's so as to check them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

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


@dataclass(frozen=True)
class Model:
    family: str
    partial_sill: float
    range: float
    nugget: float

    @property
    def scale(self) -> float:
        return self.range / RANGE_OVER_SCALE[self.family]

    def at(self, distance: Array) -> Array:
        """The covariance without the nugget."""
        x = distance / self.scale
        if self.family == "exponential":
            return self.partial_sill * np.exp(-x)
        if self.family == "matern":
            return self.partial_sill * (1 + x) * np.exp(-x)
        if self.family == "gaussian":
            return self.partial_sill * np.exp(-x * x)
        x = np.minimum(x, 1)
        return self.partial_sill * (1 - x * (1.5 - 0.5 * x * x))

    def between(self, first: Array, second: Array) -> Array:
        return self.at(cdist(first, second))
