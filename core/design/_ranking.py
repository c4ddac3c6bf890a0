"""Puts the chosen sites in order, each the best of them given those before it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._arrays import Array, Indices
from ..linalg import product
from ._search import Covariances, best_of


def in_order(chosen: Indices, found: Sequence[Covariances]) -> tuple[Indices, Array, float]:
    """The sites by their gain given those before, those gains, and the criterion at the start."""
    fields = [_Remaining(chosen, each) for each in found]
    order: list[int] = []
    gains = []
    for _ in chosen:
        total = np.sum([field.gains() for field in fields], axis=0)
        total[order] = -math.inf
        order.append(best := best_of(total))
        gains.append(total[best])
        for field in fields:
            field.measure(best)
    return np.array(order), np.array(gains), max(sum(field.before for field in fields), 0.0)


class _Remaining:
    """What the chosen sites can still tell of one field."""

    def __init__(self, chosen: Indices, found: Covariances) -> None:
        conditional, columns, with_mean = found
        model, weights = conditional.places.model, conditional.places.weights
        if with_mean is None:
            self.before = float(weights @ conditional.variance) + model.nugget
            self._explained = product(columns * weights, columns.T)
        else:
            self.before = float(weights @ with_mean)
            self._explained = np.outer(with_mean[chosen], with_mean[chosen])
        self._left = (columns[:, chosen] + columns[:, chosen].T) / 2
        self._noise = max(model.nugget, 1e-9 * model.sill)

    def gains(self) -> Array:
        return np.maximum(np.diag(self._explained), 0) / self._variances()

    def measure(self, site: int) -> None:
        explained, regression = self._explained, self._left[site] / self._variances()[site]
        middle = np.outer(regression, explained[site] - explained[site, site] / 2 * regression)
        explained -= middle + middle.T
        self._left -= np.outer(regression, self._left[site])

    def _variances(self) -> Array:
        return np.maximum(np.diag(self._left), 0) + self._noise
