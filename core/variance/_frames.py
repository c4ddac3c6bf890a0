"""The frames around blocks of targets."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices
from ..linalg import eigh
from ._stacks import squares


class Frames(NamedTuple):
    """A stack of boxes around blocks. Their `axes` are columns, or None if they are upright."""

    centre: Array
    half: Array
    axes: Array | None

    @classmethod
    def around(cls, points: Array, starts: Indices, turned: bool) -> Frames:
        """For runs of points: upright, or along their principal axes where that is tighter."""

        def box(values: Array) -> tuple[Array, Array]:
            low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
            return (low + high) / 2, (high - low) / 2

        centre, half = box(points)
        if not turned:
            return cls(centre, half, None)
        counts = np.diff(starts, append=len(points))
        mean = np.add.reduceat(points, starts) / counts[:, None]
        offsets = points - mean.repeat(counts, axis=0)
        axes = eigh(np.add.reduceat(offsets[:, :, None] * offsets[:, None], starts))[1]
        shift, narrow = box(np.einsum("ni,nij->nj", offsets, axes.repeat(counts, axis=0)))
        margin = half.max(axis=1, keepdims=True) / 4
        tight = (narrow + margin).prod(axis=1) < (half + margin).prod(axis=1)
        centre[tight] = (mean + np.einsum("nij,nj->ni", axes, shift))[tight]
        half[tight], axes[~tight] = narrow[tight], np.eye(points.shape[1])
        return cls(centre, half, axes)

    def take(self, rows: Indices) -> Frames:
        """Some of the boxes."""
        axes = None if self.axes is None else self.axes.take(rows, 0)
        return Frames(self.centre.take(rows, 0), self.half.take(rows, 0), axes)

    def distances(self, points: Array) -> Array:
        """From each box to its own row of points."""
        return np.sqrt(squares(np.maximum(np.abs(self._local(points)) - self.half[:, None], 0)))

    def nearest(self, points: Array) -> Array:
        """The offsets of the places in each box that are nearest to its row of points."""
        return self.offsets(np.clip(self._local(points), -self.half[:, None], self.half[:, None]))

    def offsets(self, local: Array) -> Array:
        """From the centres, for rows of coordinates along the boxes' axes."""
        return local if self.axes is None else np.einsum("bnj,bij->bni", local, self.axes)

    def _local(self, points: Array) -> Array:
        offsets = points - self.centre[:, None]
        return offsets if self.axes is None else np.einsum("bni,bij->bnj", offsets, self.axes)
