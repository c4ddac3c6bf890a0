"""What TT-cross samples: single entries, and whole lines through a tensor."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from .._arrays import Array, Indices
from .._errors import KrigingError
from .._feedback import Feedback
from ._checks import as_numbers
from ._cores import fibres
from ._train import TensorTrain

_ENTRIES_PER_CALL = 1 << 15


class EntrySource(Protocol):
    shape: tuple[int, ...]

    def at(self, indices: Indices) -> Array:
        """The entries at rows of indices."""

    def fibres(self, left: Indices, right: Indices) -> Array:
        """Shape (len(left), size, len(right)), along the axis between the two index sets."""


class BlackBox:
    """A function of indices, called on batches that fit the processor's cache."""

    def __init__(
        self, function: Callable[[Indices], Array], shape: tuple[int, ...], feedback: Feedback
    ) -> None:
        self.shape, self._function, self._feedback = shape, function, feedback

    def at(self, indices: Indices) -> Array:
        self._feedback.check()
        return _checked(self._function(indices), (len(indices),))

    def fibres(self, left: Indices, right: Indices) -> Array:
        axis = left.shape[1]
        size = self.shape[axis]
        ends = np.zeros((len(self.shape), len(left), len(right)), dtype=np.intp)
        ends[:axis] = left.T[:, :, None]
        ends[axis + 1 :] = right.T[:, None, :]
        ends = ends.reshape(len(self.shape), -1, 1)
        step = max(1, _ENTRIES_PER_CALL // size)
        lines = []
        for first in range(0, ends.shape[1], step):
            indices = np.repeat(ends[:, first : first + step], size, axis=2)
            indices[axis] = np.arange(size)
            lines.append(self.at(indices.reshape(len(self.shape), -1).T))
        return np.concatenate(lines).reshape(len(left), len(right), size).swapaxes(1, 2)


class Entrywise:
    """A function of the entries of trains. Sampling by lines saves a factor of their rank."""

    def __init__(self, function: Callable[..., Array], trains: Sequence[TensorTrain]) -> None:
        self.shape, self._function, self._trains = trains[0].shape, function, trains

    def at(self, indices: Indices) -> Array:
        return self._apply([train.at(indices) for train in self._trains])

    def fibres(self, left: Indices, right: Indices) -> Array:
        return self._apply([fibres(train.cores, left, right) for train in self._trains])

    def _apply(self, arguments: list[Array]) -> Array:
        return _checked(self._function(*arguments), arguments[0].shape)


class Mirrored:
    """A source with its axes reversed."""

    def __init__(self, source: EntrySource) -> None:
        self.shape, self._source = source.shape[::-1], source

    def at(self, indices: Indices) -> Array:
        return self._source.at(indices[:, ::-1])

    def fibres(self, left: Indices, right: Indices) -> Array:
        return self._source.fibres(right[:, ::-1], left[:, ::-1]).swapaxes(0, 2)


def _checked(values: Array, shape: tuple[int, ...]) -> Array:
    values = as_numbers(values, "The function's values")
    if values.shape != shape:
        raise KrigingError(f"The function must return shape {shape} here, not {values.shape}.")
    return values
