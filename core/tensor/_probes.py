"""Random test entries, which measure a train's error and show where it is worst."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Array, Indices
from ._sources import EntrySource
from ._train import TensorTrain

_COUNT = 600


class Probes:
    """Entries drawn evenly, and at every scale around the `start` indices."""

    def __init__(
        self, source: EntrySource, start: Indices | None, rng: np.random.Generator
    ) -> None:
        shape = np.array(source.shape)
        self._indices = rng.integers(shape, size=(_COUNT, len(shape)))
        if start is not None and len(start):
            centres = start[rng.integers(len(start), size=_COUNT)]
            reach = shape ** rng.random((_COUNT, 1))
            offsets = np.rint(reach * rng.uniform(-0.5, 0.5, centres.shape)).astype(np.intp)
            # Wrapping suits circulant columns, whose peak spans the corners.
            near = np.unique(np.vstack([start, (centres + offsets) % shape]), axis=0)
            self._indices = np.vstack([self._indices, near])
        self._values = source.at(self._indices.copy())
        self._measured: tuple[TensorTrain | None, Array] = (None, np.abs(self._values))

    def _misfits(self, train: TensorTrain | None) -> Array:
        if train is not None and train is not self._measured[0]:
            self._measured = (train, np.abs(self._values - train.at(self._indices)))
        return self._measured[1]

    def worst_first(self, train: TensorTrain | None) -> Indices:
        """The indices by falling error, or by falling size while there is no train yet."""
        ordered: Indices = self._indices[np.argsort(-self._misfits(train), kind="stable")]
        return ordered

    def error(self, train: TensorTrain) -> float:
        """An estimate of the error's Frobenius norm."""
        misfits = self._misfits(train)
        scale = math.prod(math.sqrt(size) for size in train.shape) / math.sqrt(_COUNT)
        even, near = np.linalg.norm(misfits[:_COUNT]), np.linalg.norm(misfits[_COUNT:])
        return float(max(scale * even, near))

    def largest_error(self, train: TensorTrain) -> float:
        return float(self._misfits(train).max())
