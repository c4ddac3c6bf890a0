"""Fields as sums of separable ones, for covariances that are mixtures of Gaussians.

A Gaussian covariance is a product over the axes, and so is its root. With independent product noise
for each Gaussian, no root of the whole spectrum is needed, and the rank is the number of Gaussians
in any dimension.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import fft

from .._arrays import Array, Indices
from .._feedback import Feedback
from .._grid import Grid
from ..covariance import Model
from ..tensor import FactoredTrain, TensorTrain

_NEGLIGIBLE = 36.0  # exp(-36) is below rounding.


class MixtureField:
    """For models whose axes are those of the grid."""

    def __init__(self, model: Model, grid: Grid, tolerance: float) -> None:
        self._shape = grid.shape
        stretch = np.linalg.norm(model.metric(len(grid.counts)), axis=0)
        self._steps = np.abs(stretch * grid.step)[::-1]
        diameter = float(np.linalg.norm(self._steps * self._shape))
        self._weights, self._rates = _mixture(model, float(self._steps.min()), diameter, tolerance)
        self.ranks = (1, *[len(self._rates)] * (len(self._shape) - 1), 1)

    def covariance(self, lags: Indices) -> Array:
        """What the fields' covariance really is, at rows of lags in cells."""
        squared = np.square(lags * self._steps).sum(axis=1)
        values: Array = np.exp(-np.outer(squared, self._rates)) @ self._weights
        return values

    def term(self, rng: np.random.Generator, feedback: Feedback) -> FactoredTrain:
        count, factors = len(self._rates), []
        for size, step in zip(self._shape, self._steps):
            lines = np.empty((count, size))
            for line, rate in zip(lines, self._rates):
                feedback.check()
                line[:] = gaussian_line(rate * step**2, size, rng)
            factors.append(lines.T)
        diagonal = np.repeat(np.arange(count)[:, None], len(factors), axis=1)
        train = TensorTrain.from_entries(diagonal, np.sqrt(self._weights), [count] * len(factors))
        return FactoredTrain(train, factors)


def gaussian_line(rate: float, size: int, rng: np.random.Generator) -> Array:
    """A Gaussian vector whose covariance at a lag of k entries is exp(-rate k^2)."""
    if rate * size**2 <= 1:
        # An embedding would be far longer than the line, but the kernel's power series is short.
        places = math.sqrt(2 * rate) * (np.arange(size) - size / 2)
        terms = rng.standard_normal(16) / np.sqrt([math.factorial(k) for k in range(16)])
        line: Array = np.polynomial.polynomial.polyval(places, terms) * np.exp(-(places**2) / 2)
        return line
    span = math.ceil(math.sqrt(_NEGLIGIBLE / rate))
    period = fft.next_fast_len(max(size + span, 2 * span + 1), real=True)
    column, lags = np.zeros(period), np.arange(-span, span + 1)
    column[lags] = np.exp(-rate * lags.astype(float) ** 2)
    root = np.sqrt(np.maximum(fft.rfft(column).real, 0.0))
    line = fft.irfft(root * fft.rfft(rng.standard_normal(period)), period)
    return line[:size]


def _mixture(model: Model, near: float, far: float, tolerance: float) -> tuple[Array, Array]:
    """Positive weights and rates that fit the covariance at 0, and from `near` to `far`."""
    from scipy.optimize import nnls

    distances = np.concatenate([[0.0], np.geomspace(near, far, 600)])
    wanted = model.radial(distances) / model.partial_sill
    own = [3 / s.range**2 for s in model.structures if s.kind.power(s.smoothness) == 2]
    best = (math.inf, np.ones(1), np.zeros(1))
    for spacing in 2.0 * 0.85 ** np.arange(16):
        ladder = np.exp(np.arange(math.log(20 / near**2), math.log(0.01 / far**2), -spacing))
        rates = np.concatenate([ladder, own, [0.0]])
        columns = np.exp(-np.outer(distances**2, rates))
        try:
            weights = nnls(columns, wanted, maxiter=50 * len(rates))[0]
        except RuntimeError:  # Nearly equal columns; a coarser ladder has been kept.
            continue
        weights[weights < tolerance / 30] = 0.0
        error = float(np.abs(columns @ weights - wanted).max())
        if error < best[0]:
            best = (error, weights[weights > 0], rates[weights > 0])
        if error <= 0.9 * tolerance:
            break
    return best[1] * model.partial_sill, best[2]
