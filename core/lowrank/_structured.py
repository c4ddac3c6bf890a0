"""Kriging from samples on a grid (Dolgov, Litvinenko and Liu 2019, section 4.4.2)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Array, as_finite
from .._blas import single_threaded_blas
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from ..covariance import Model
from ..tensor import Approximation, TensorTrain, check_accuracy
from ._lattice import TrainLattice
from ._lattice_variance import explained_variance
from ._map import TensorMap, reported
from ._superposition import superposed
from ._tabulate import TrainTable

_SOLVERS = ("als", "spectral")


@single_threaded_blas()  # The matrices are small, and numpy's and scipy's threads compete.
def krige_structured(
    sites: Grid,
    values: Array | TensorTrain,
    model: Model,
    grid: Grid,
    *,
    mean: float | None = None,
    solver: str = "als",
    variance: bool = True,
    tolerance: float = 1e-4,
    variance_tolerance: float = 1e-2,
    max_rank: int = 300,
    feedback: Feedback | None = None,
) -> TensorMap:
    """Krige from values at every cell of `sites` onto another grid, wholly in TT form.

    The mean is estimated unless given. `tolerance` bounds the root mean square error, as a share of
    the values' spread about the mean. `variance_tolerance` is a share of a cell's variance, or of
    the variance midway between samples if that is larger. The "spectral" solver reflects the values
    at the edges, so within a range of them it is not exact kriging.
    """
    feedback = feedback or Feedback()
    _check(
        sites,
        np.shape(values) if not isinstance(values, TensorTrain) else values.shape,
        grid,
        model,
        mean,
        solver,
    )
    check_accuracy(tolerance, max_rank)
    check_accuracy(variance_tolerance, None)
    lattice = TrainLattice(model, sites.step[::-1], sites.shape, max_rank, feedback)
    # Offsets are taken before the steps are added, so that large coordinates lose no digits.
    targets = Grid(tuple(np.subtract(grid.start, sites.start)), grid.step, grid.counts).axes()[::-1]
    job = _Job(lattice, targets, tolerance)
    centre, anomalies = _centred(values, mean, tolerance / 10)
    if solver == "spectral":
        estimate = job.mirrored_estimate(anomalies)
    else:
        shift = job.fitted_mean(anomalies) if mean is None else 0.0
        centre, estimate = centre + shift, job.estimate(anomalies - shift)
    feedback.progress(0.4)
    spreads = job.variance(mean is None, variance_tolerance) if variance else None
    result = TensorMap(
        grid,
        estimate.values + centre,
        spreads.values if spreads else None,
        model.nugget,
        estimate.error,
        spreads.error if spreads else None,
        estimate.error <= tolerance and (not spreads or spreads.error <= variance_tolerance),
    )
    return reported(result, feedback)


def _check(
    sites: Grid, shape: tuple[int, ...], grid: Grid, model: Model, mean: float | None, solver: str
) -> None:
    if solver not in _SOLVERS:
        raise KrigingError(f"There is no solver {solver!r}. Choose from {', '.join(_SOLVERS)}.")
    if shape != sites.shape:
        raise KrigingError(f"The values have shape {shape}. Pass {sites.shape}, as [..., y, x].")
    if len(grid.counts) != len(sites.counts):
        raise KrigingError(f"The output grid needs {len(sites.counts)} axes, as the sites have.")
    if mean is not None and not math.isfinite(mean):
        raise KrigingError(f"The mean must be a number, not {mean}.")
    if not model.sill:
        raise KrigingError("The model has no variance. Give it a partial sill above 0.")


def _centred(
    values: Array | TensorTrain, mean: float | None, tolerance: float
) -> tuple[float, TensorTrain]:
    """The mean is taken off before compressing, or it would use up the tolerance."""
    if isinstance(values, TensorTrain):
        centre = values.sum() / values.size if mean is None else mean
        return centre, (values - centre).round(tolerance)
    values = as_finite(values, "values")
    centre = float(values.mean()) if mean is None else mean
    return centre, TensorTrain.from_full(values - centre, tolerance)


@dataclass
class _Job:
    lattice: TrainLattice
    targets: Sequence[Array]
    tolerance: float

    @cached_property
    def _unit_weights(self) -> Approximation:
        """The weights of a field of ones, which give the mean and its variance."""
        return self._weights(TensorTrain.constant(self.lattice.shape), self.tolerance / 4)

    def fitted_mean(self, values: TensorTrain) -> float:
        weights = self._unit_weights.train
        return float(weights.dot(values) / (weights.sum() or 1.0))

    def _gain(self, weights: TensorTrain, values: TensorTrain) -> float:
        """How much the weights amplify independent errors in the covariance's entries."""
        spread = values.norm() / math.sqrt(values.size)
        return max(1.0, self.lattice.model.partial_sill * weights.norm() / (spread or 1.0))

    def _weights(self, values: TensorTrain, tolerance: float) -> Approximation:
        accuracy = 1e-3 * tolerance
        for _ in range(2):
            matrix, entry_error = self.lattice.matrix(accuracy)
            found = self.lattice.solve(matrix, values, 0.8 * tolerance)
            gain = self._gain(found.train, values)
            if gain * entry_error <= 0.2 * tolerance:
                break
            accuracy = 0.1 * tolerance / gain
        error = found.error + gain * entry_error
        return Approximation(found.train, error, error <= tolerance)

    def estimate(self, values: TensorTrain) -> TrainTable:
        weights = self._weights(values, self.tolerance / 2)
        return self._rendered(self.lattice, self.targets, weights, values)

    def mirrored_estimate(self, values: TensorTrain) -> TrainTable:
        weights, margins = self.lattice.mirrored_weights(values, self.tolerance / 2)
        targets = [a + m * step for a, m, step in zip(self.targets, margins, self.lattice.steps)]
        return self._rendered(self.lattice.resized(weights.train.shape), targets, weights, values)

    def _rendered(
        self,
        lattice: TrainLattice,
        targets: Sequence[Array],
        weights: Approximation,
        values: TensorTrain,
    ) -> TrainTable:
        gain, share = self._gain(weights.train, values), self.tolerance / 5
        kernel = lattice.cross_covariance(targets, share / gain)
        sums = superposed(kernel.values, weights.train, share, lattice.feedback)
        return TrainTable(sums, weights.error + gain * kernel.error + 1.5 * share)

    def variance(self, unknown_mean: bool, tolerance: float) -> TrainTable:
        explained = explained_variance(self.lattice, self.targets, tolerance)
        values = explained.values * -1.0 + self.lattice.model.sill
        if not (unknown_mean and self._unit_weights.train.sum()):
            return TrainTable(values, explained.error)
        ones = TensorTrain.constant(self.lattice.shape)
        kriged = self._rendered(self.lattice, self.targets, self._unit_weights, ones)
        missing = (kriged.values * -1.0 + 1.0).round(tolerance / 100)
        squared = (missing * missing).round(tolerance / 100)
        values += squared * (1 / self._unit_weights.train.sum())
        return TrainTable(values, explained.error + kriged.error + tolerance / 20)
