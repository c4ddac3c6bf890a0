"""The support of a reading or a target: the weighted sum of the field that it stands for.

A point has one weight. A cell, a polygon or a day has many that add up to 1, and a change has
positive and negative ones. Covariances and the trend's terms are linear in the field, so kriging
any of these only takes their weighted sums (Journel and Huijbregts, 1978).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Callable

import numpy as np

from .._arrays import Array, Indices, pieces
from .._sparse import Sparse, csr
from .._threads import checkpoint

Between = Callable[[Array, Array], Array]  # the covariances between two sets of points

_PAIRS = 2**20  # covariances that are held at a time


@dataclass(frozen=True, eq=False)
class Support:
    """Several weighted sums of the field, one after another.

    Parameters
    ----------
    points
        The rows at which the field is taken: places, layers, or whatever the covariance takes.
    weights
        One for each point.
    ends
        Sum k is over the points from `ends[k]` up to `ends[k + 1]`. It may have none.
    """

    points: Array
    weights: Array
    ends: Indices

    @classmethod
    def of_points(cls, points: Array) -> Support:
        """The field at each point."""
        return cls(points, np.ones(len(points)), np.arange(len(points) + 1))

    @classmethod
    def of_means(cls, points: Array, sizes: Array, owners: Indices, count: int) -> Support:
        """`count` means, from parts with these areas or durations. The `owners` must not fall."""
        totals = np.bincount(owners, sizes, count)
        return cls(points, sizes / totals[owners], np.searchsorted(owners, np.arange(count + 1)))

    def __len__(self) -> int:
        return len(self.ends) - 1

    @property
    def counts(self) -> Indices:
        """The number of points in each sum."""
        return np.diff(self.ends)

    @cached_property
    def owners(self) -> Indices:
        """The sum that each point belongs to."""
        return np.arange(len(self)).repeat(self.counts)

    @cached_property
    def matrix(self) -> Sparse:
        """The weights, with a row for each sum and a column for each point."""
        columns = np.arange(len(self.weights))
        return csr((self.weights, columns, self.ends), (len(self), len(columns)))

    def rows(self, number: int) -> slice:
        """The points of one sum."""
        return slice(self.ends[number], self.ends[number + 1])

    def rows_of(self, numbers: Indices) -> Indices:
        """The points of some sums, in that order."""
        starts, counts = self.ends[numbers], self.ends[numbers + 1] - self.ends[numbers]
        return np.arange(counts.sum()) + (starts + counts - np.cumsum(counts)).repeat(counts)

    def take(self, numbers: Indices) -> Support:
        """Some of the sums."""
        rows, counts = self.rows_of(numbers), self.ends[numbers + 1] - self.ends[numbers]
        return Support(self.points[rows], self.weights[rows], np.append(0, np.cumsum(counts)))

    def moved(self, points: Array) -> Support:
        """The same sums, with their points in other coordinates."""
        return replace(self, points=points)

    def coarsened(self, most: int) -> Support:
        """The same means from at most `most` points each: the centroids of a lattice of boxes."""
        side = int((most + 0.5) ** (1 / self.points.shape[1]))
        first, owners = self.ends[:-1], self.owners
        low = np.minimum.reduceat(self.points, first)[owners]
        span = np.maximum.reduceat(self.points, first)[owners] - low
        boxes = (side * (self.points - low) / np.where(span > 0, span * (1 + 1e-9), 1)).astype(int)
        keys = np.ravel_multi_index([owners, *boxes.T], [len(self), *[side] * boxes.shape[1]])
        _, leader, box = np.unique(keys, return_index=True, return_inverse=True)
        weights = np.bincount(box, self.weights)
        points = [np.bincount(box, self.weights * axis) / weights for axis in self.points.T]
        return Support.of_means(np.column_stack(points), weights, owners[leader], len(self))

    def minus(self, other: Support) -> Support:
        """The change from each sum of `other` to the sum of that number here."""
        order = np.argsort(np.concatenate([self.owners, other.owners]), kind="stable")
        points = np.concatenate([self.points, other.points])
        weights = np.concatenate([self.weights, -other.weights])
        return Support(points[order], weights[order], self.ends + other.ends)

    def sum(self, values: Array) -> Array:
        """The weighted sums of anything that has a row for each point, such as covariates."""
        flat = np.reshape(values, (len(values), int(np.prod(values.shape[1:]))))
        return np.asarray(self.matrix @ flat).reshape(len(self), *values.shape[1:])

    def covariances(self, between: Between, other: Support) -> Array:
        """Of each sum with each sum of `other`."""
        found = np.zeros((len(self), len(other)))
        for rows, owners, part in self.runs(_PAIRS // max(len(other.points), 1)):
            found[owners] += other.sum(part.sum(between(self.points[rows], other.points)).T).T
        return found

    def runs(self, size: int) -> Iterator[tuple[slice, slice, Support]]:
        """Runs of at most `size` points, the sums that they touch, and their parts of those."""
        for rows in pieces(len(self.points), size):
            checkpoint()
            first, stop = self.owners[rows.start], self.owners[rows.stop - 1] + 1
            ends = np.clip(self.ends[first : stop + 1], rows.start, rows.stop) - rows.start
            yield rows, slice(first, stop), Support(self.points[rows], self.weights[rows], ends)
