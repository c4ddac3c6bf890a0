"""The covariance of means, in the form that `Posterior` takes: a site is the number of an area."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Callable

import numpy as np

from .._arrays import Array, Indices
from ..covariance import Model


@dataclass(frozen=True)
class MeanCovariance:
    """`between` gives the covariances of two lists of areas, under the point `model`."""

    model: Model
    between: Callable[[Indices, Indices], Array]

    @property
    def nugget(self) -> float:
        return self.model.nugget

    @property
    def partial_sill(self) -> float:
        return self.model.partial_sill

    @property
    def sill(self) -> float:
        return self.model.sill

    def matrix(self, a: Array, b: Array) -> Array:
        return self.between(a[:, 0].astype(np.intp), b[:, 0].astype(np.intp))

    def diagonal(self, points: Array) -> Array:
        return np.array([self.matrix(row, row)[0, 0] for row in points[:, None]])

    def with_nugget(self, nugget: float) -> MeanCovariance:
        return replace(self, model=self.model.with_nugget(nugget))
