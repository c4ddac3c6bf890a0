"""The frames around blocks of targets."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices
from ._stacks import squares


class Frames(NamedTuple):
    """A stack of upright boxes, by their centres and their half sides."""

    centre: Array
    half: Array

    @classmethod
    def around(cls, points: Array, starts: Indices) -> Frames:
        """For runs of points."""
        low, high = np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)
        return cls((low + high) / 2, (high - low) / 2)

    def take(self, rows: Indices) -> Frames:
        """Some of the boxes."""
        return Frames(self.centre.take(rows, 0), self.half.take(rows, 0))

    def distances(self, points: Array) -> Array:
        """From each box to its own row of points."""
        outside = np.abs(points - self.centre[:, None]) - self.half[:, None]
        return np.sqrt(squares(np.maximum(outside, 0)))

    def nearest(self, points: Array) -> Array:
        """The offsets of the places in each box that are nearest to its row of points."""
        return np.clip(points - self.centre[:, None], -self.half[:, None], self.half[:, None])
