"""Sites that can be pooled, box by box, into single measurements at their centres."""

from __future__ import annotations

from typing import Callable, NamedTuple

import numpy as np

from .._arrays import Array, Mask
from ..covariance import Model
from ..geometry import Boxes, Tree


class Measurements(NamedTuple):
    """Isotropic positions, noise variances and trend basis values, a row each."""

    points: Array
    noise: Array
    basis: Array


class Clusters:
    """A tree of measurements, with the weighted mean of any box at hand."""

    def __init__(self, measurements: Measurements) -> None:
        self.tree = Tree(measurements.points)
        order = self.tree.order
        noise, basis = measurements.noise[order], measurements.basis[order]
        self.sorted = Measurements(self.tree.points, noise, basis)
        # Near-exact sites get a capped weight, or the running sums would drown the others.
        weights = 1 / (noise / (noise.max() or 1.0) + 1e-4)
        weights = weights / weights.max()
        self._origin = self.tree.points[len(order) // 2]
        columns = [weights, weights**2 * noise]
        columns += [weights * column for column in (*(self.tree.points - self._origin).T, *basis.T)]
        self._sums = np.zeros((len(order) + 1, len(columns)))
        for index, column in enumerate(columns):
            np.cumsum(column, out=self._sums[1:, index])

    def pool(self, boxes: Boxes, origin: Array | float = 0.0) -> Measurements:
        """One measurement for each box, placed relative to `origin`."""
        sums = self._sums[boxes[1]] - self._sums[boxes[0]]
        means = sums[:, 1:] / sums[:, :1]
        end = 1 + len(self._origin)
        pooled = Measurements(
            means[:, 1:end] + self._origin, means[:, 0] / sums[:, 0], means[:, end:]
        )
        single = np.flatnonzero(boxes[1] - boxes[0] == 1)
        for column, exact in zip(pooled, self.sorted):
            column[single] = exact[boxes[0, single]]
        return pooled._replace(points=pooled.points - origin)

    def noise(self, boxes: Boxes) -> Array:
        """The noise variance of each box's mean."""
        sums = self._sums[boxes[1], :2] - self._sums[boxes[0], :2]
        return sums[:, 1] / sums[:, 0] ** 2

    def aggregates(self, can_aggregate: Callable[[Array, Array], Mask]) -> Boxes | None:
        """The largest boxes for which `can_aggregate(side, noise of the mean)` holds.

        None if a sample of runs of four sites shows that pooling would gain little.
        """
        tree = self.tree

        def is_small(boxes: Boxes) -> Mask:
            return can_aggregate(tree.side(boxes), self.noise(boxes))

        starts = np.linspace(0, max(len(tree.order) - 4, 0), 512).astype(int)
        runs = np.array([starts, np.minimum(starts + 4, len(tree.order))])
        return tree.cut(is_small) if is_small(runs).mean() > 0.15 else None

    def gaps(self, boxes: Boxes, low: Array, high: Array) -> Array:
        """The distance from the centre of each box's measurements to another box."""
        sums = self._sums[boxes[1]] - self._sums[boxes[0]]
        centres = sums[:, 2 : 2 + len(low)] / sums[:, :1] + self._origin
        outside = np.maximum(np.maximum(low - centres, centres - high), 0)
        return np.sqrt(np.einsum("ij,ij->i", outside, outside))


def variogram(model: Model, distance: Array | float) -> Array:
    """Half the variance of the field's change over a distance, without the nugget."""
    return np.maximum(model.partial_sill - model.radial(np.asarray(distance)), 0.0)


def smoothness(model: Model, distance: float) -> float:
    """At this scale, 0 for a field as rough as the exponential one, 1 for a differentiable one."""
    near, far = variogram(model, np.array([0.5, 1.0]) * distance)
    return float(np.clip(np.log2(far / near) - 1, 0, 1)) if near else 1.0
