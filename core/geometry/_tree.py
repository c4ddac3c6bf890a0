"""Points in Morton order, where every box of a binary partition is one run of rows."""

from __future__ import annotations

from functools import cache
from typing import Callable

import numpy as np

from .._arrays import Array, Indices, Mask, bounds
from .._threads import checkpoint

# Boxes are an array of two rows: the first point of each, and one past the last.
Boxes = np.ndarray


class Tree:
    """`order` sorts the points given; boxes refer to rows of the sorted `points`."""

    def __init__(self, points: Array, bits: int = 62) -> None:
        self._dimension = points.shape[1]
        self._bits = max(1, min(bits // self._dimension, 32))
        low, high = bounds(points)
        self._cell = (float(np.max(high - low)) or 1.0) / (2**self._bits - 1)
        codes = np.zeros(len(points), dtype=np.int64)
        for axis in range(min(self._dimension, 62)):
            cells = ((points[:, axis] - low[axis]) / self._cell).astype(np.int64)
            for shift in range(0, self._bits, 8):
                spread = _spread(self._dimension).take((cells >> shift) & 255)
                codes |= spread << (shift * self._dimension + axis)
        self.order = np.argsort(codes, kind="stable")
        self._codes, self.points = codes[self.order], points.take(self.order, axis=0)
        self.root = np.array([[0], [len(points)]])

    def side(self, boxes: Boxes) -> Array:
        """The longest side of each box; 0 for a single point."""
        side = self._cell * 2.0 ** (self._top_bit(boxes) // self._dimension + 1)
        return np.where(boxes[1] - boxes[0] > 1, side, 0.0)

    def split(self, boxes: Boxes) -> Boxes:
        """The two halves of boxes that hold more than one point, side by side."""
        bit = self._top_bit(boxes)
        shift = np.maximum(bit, 0)
        middle = np.searchsorted(self._codes, self._codes[boxes[1] - 1] >> shift << shift)
        middle = np.where(bit < 0, boxes.sum(axis=0) // 2, middle)
        halves = np.repeat(boxes, 2, axis=1)
        halves[1, ::2] = halves[0, 1::2] = middle
        return halves

    def cut(self, is_small: Callable[[Boxes], Mask], boxes: Boxes | None = None) -> Boxes:
        """Split boxes, by default the whole, until each is small enough or a single point."""
        boxes, done = self.root if boxes is None else boxes, []
        while boxes.size:
            checkpoint()
            final = is_small(boxes) | (boxes[1] - boxes[0] == 1)
            done.append(boxes[:, final])
            boxes = self.split(boxes[:, ~final])
        boxes = np.concatenate(done, axis=1)
        return boxes[:, np.argsort(boxes[0])]

    def bounds(self, boxes: Boxes) -> tuple[Array, Array]:
        """The tight corners of boxes that are in order."""
        edges = boxes.T.ravel()
        points = self.points[: edges[-1]]
        return (
            np.minimum.reduceat(points, edges[:-1])[::2],
            np.maximum.reduceat(points, edges[:-1])[::2],
        )

    def _top_bit(self, boxes: Boxes) -> Indices:
        """The highest bit in which the codes of a box differ, or -1."""
        differ = self._codes[boxes[0]] ^ self._codes[boxes[1] - 1]
        # Dropping every bit that follows a set one keeps the float from rounding up.
        return np.frexp(differ & ~(differ >> 1))[1].astype(np.int64) - 1


@cache
def _spread(dimension: int) -> Indices:
    """Each byte with its bits moved `dimension` places apart."""
    byte = np.arange(256, dtype=np.int64)
    bits = range(min(8, 62 // dimension + 1))
    return sum((((byte >> bit) & 1) << (bit * dimension) for bit in bits), 0 * byte)
