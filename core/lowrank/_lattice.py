"""Covariance systems and sums for samples on a Cartesian lattice. Axes are in array order."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array
from .._feedback import Feedback
from ..covariance import Model
from ..tensor import Approximation, TensorTrain, TrainMatrix, check_entries, deconvolve, solve
from ._lags import lag_table, reach
from ._tabulate import TrainTable


@dataclass(frozen=True)
class TrainLattice:
    """Samples at `index * steps`. Positions are measured from the first sample."""

    model: Model
    steps: tuple[float, ...]
    shape: tuple[int, ...]
    max_rank: int
    feedback: Feedback

    def resized(self, shape: Sequence[int]) -> TrainLattice:
        return replace(self, shape=tuple(shape))

    def matrix(self, accuracy: float) -> tuple[TrainMatrix, float]:
        """The samples' covariance with its nugget, and the error of its entries."""
        lags = [step * np.arange(1 - size, size) for step, size in zip(self.steps, self.shape)]
        table = lag_table(self.model, lags, self._definite(accuracy), self.feedback)
        return TrainMatrix.toeplitz(self._with_nugget(table.values[:], self.shape)), table.error

    def _definite(self, accuracy: float) -> float:
        """An accuracy at which the entries' errors stay below the smallest eigenvalues."""
        noise = max(self.model.nugget / (self.model.sill or 1.0), 1e-6)
        return min(accuracy, noise / math.sqrt(math.prod(self.shape)))

    def _with_nugget(self, column: TensorTrain, origin: Sequence[int]) -> TensorTrain:
        place = np.array([origin]) - 1
        return column + TensorTrain.from_entries(place, np.array([self.model.nugget]), column.shape)

    def solve(
        self,
        matrix: TrainMatrix,
        rhs: TensorTrain,
        tolerance: float,
        columns: Sequence[int] | None = None,
    ) -> Approximation:
        return solve(
            matrix,
            rhs,
            columns=columns,
            tolerance=tolerance,
            max_rank=self.max_rank,
            feedback=self.feedback,
        )

    def mirrored_weights(
        self, values: TensorTrain, tolerance: float
    ) -> tuple[Approximation, Array]:
        """Weights for the values reflected without end, by spectral division.

        They come back on the lattice plus the margins returned, which span the covariance.
        """
        accuracy = self._definite(1e-4 * tolerance)
        margins = np.ceil(reach(self.model, len(self.shape), accuracy) / np.abs(self.steps))
        check_entries(1000 * margins.max(), "The mirrored lattice", "use solver='als'")
        margins = margins.astype(int)
        spans = [np.arange(-margin, margin + 1) for margin in margins]
        table = lag_table(
            self.model, list(map(np.multiply, self.steps, spans)), accuracy, self.feedback
        )
        wrapped = []
        for core, span, size in zip(table.values[:].cores, spans, self.shape):
            wrapped.append(np.zeros((len(core), 2 * size, core.shape[2])))
            np.add.at(wrapped[-1].swapaxes(0, 1), span % (2 * size), core.swapaxes(0, 1))
        column = self._with_nugget(TensorTrain(wrapped), [1] * len(wrapped))
        doubled = values[tuple(np.r_[0:size, size - 1 : -1 : -1] for size in self.shape)]
        found = deconvolve(
            column,
            doubled,
            tolerance=0.1 * tolerance,
            max_rank=self.max_rank,
            feedback=self.feedback,
        )
        kept = tuple(np.arange(-m, size + m) % (2 * size) for m, size in zip(margins, self.shape))
        return Approximation(found.train[kept], found.error + table.error, found.converged), margins

    def cross_covariance(self, targets: Sequence[Array], accuracy: float) -> TrainTable:
        """Between samples and targets. Each axis runs over (sample, target) pairs in C order."""
        for size, axis in zip(self.shape, targets):
            check_entries(40 * size * len(axis), "The table of lags", "krige a smaller window")
        lags = [
            (axis - step * np.arange(size)[:, None]).ravel()
            for step, size, axis in zip(self.steps, self.shape, targets)
        ]
        return lag_table(self.model, lags, accuracy, self.feedback)
