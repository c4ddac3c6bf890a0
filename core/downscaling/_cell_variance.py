"""The variance of the fine cells of a raster, within the posterior's tolerance.

Within a coarse cell the variance is smooth, so it is found at a few phases, by local kriging, and
interpolated. Exact solves at check points then estimate the error, and all is redone more strictly
if that is too large.
"""

from __future__ import annotations

import numpy as np
from scipy.interpolate import make_interp_spline

from .._arrays import Array, Indices, Mask
from .._feedback import Feedback
from .._message import Message
from .._threads import thread_map
from ..kriging import Posterior, Window
from ..linalg import LEAST_VARIANCE, product, single_threaded_blas
from ._block_variances import BlockVariances, whitener_of
from ._cell_table import CellTable, Phases
from ._means import MeanCovariance

_SQUARE = 6  # coarse cells along a side of the trial of the interpolation
_PHASE_COUNTS = (4, 5, 6, 8, 11, 16, 23, 32)  # along a side
_CHECKS = 6  # of each kind
_STRICTNESS = (1.0, 0.1, 0.01)  # the goal of each attempt, as a share of the tolerance
# Shares of the tolerance: for the interpolation, for local kriging, and at the check points.
_INTERPOLATED, _LOCAL, _CHECKED = 0.2, 0.3, 0.7


class CellUncertainty:
    """Gives a window's variance under a known mean, and then each term of F' K^-1 c.

    The variance holds only in the `wanted` fine cells.
    """

    def __init__(
        self,
        table: CellTable,
        posterior: Posterior[MeanCovariance],
        wanted: Mask,
        feedback: Feedback,
    ) -> None:
        self._table, self._posterior = table, posterior
        (height, width), (down, across) = table.cells.shape, table.cells.factors
        self._wanted = np.asarray(wanted.reshape(height, down, width, across).any(axis=(1, 3)))
        tolerance, model = posterior.variance_tolerance, posterior.covariance
        self._floor = 100 * LEAST_VARIANCE * model.sill  # below this, rounding takes over
        for attempt, strictness in enumerate(_STRICTNESS):
            stage = feedback.part(1 - 0.2**attempt, 1 - 0.2 ** (attempt + 1))
            phases = self._enough_phases(_INTERPOLATED * strictness * tolerance)
            self._splines = list(map(_spline, phases, table.every_phase))
            with single_threaded_blas():
                search = BlockVariances(table, model, phases, stage.part(0, 0.1))
                self._values, errors = search.run(
                    self._wanted, _LOCAL * strictness * tolerance, stage.part(0.1, 0.9)
                )
            if (error := self._checked_error(errors, stage)) <= _CHECKED * tolerance:
                break
        feedback.detail(
            f"Variance: local kriging at {len(phases[0])} x {len(phases[1])} places in each coarse "
            f"cell; the largest error at the check points is {error:.2%}."
        )
        if error > _CHECKED * tolerance:
            feedback.warn(
                Message(
                    "The variance may be off by more than VARIANCE_TOLERANCE: by {error:.1%} at a "
                    "check point. Choose a rougher MODEL, or raise VARIANCE_TOLERANCE.",
                    error=error,
                )
            )
        if posterior.trend.size:
            kriged = table.sums(posterior.solved_basis, phases, feedback.quiet())
            self._values = np.concatenate([self._values, kriged])

    def __call__(self, window: Window) -> Array:
        (down, across), factors = self._splines, self._table.cells.factors
        rows, columns = (slice(s.start // f, -(-s.stop // f)) for s, f in zip(window, factors))
        knots = self._values[:, rows, :, columns]
        values = product(knots.reshape(-1, knots.shape[-1]), across.T)
        values = product(down, values.reshape(*knots.shape[:3], -1))
        top, left = (part.start % factor for part, factor in zip(window, factors))
        height, width = (part.stop - part.start for part in window)
        values = values.reshape(len(values), -1, values.shape[-1])
        return values[:, top : top + height, left : left + width]

    def _enough_phases(self, goal: float) -> Phases:
        """The fewest that interpolate the variance in and beside a small square of known cells."""
        table, covariance = self._table, self._posterior.covariance
        shape = np.minimum(table.cells.shape, _SQUARE)
        targets = np.argwhere(np.ones(shape))
        known = targets[(targets < _SQUARE - 1).all(axis=1)]
        lags = [slice(count - n, count + n - 1) for count, n in zip(table.cells.shape, shape)]
        finest = _phases(table.cells.factors, _PHASE_COUNTS[-1])
        between = table.at_phases(finest, lags)[tuple((targets - known[:, None] + shape - 1).T)]
        whitener = whitener_of(table, known @ table.strides, covariance.nugget + self._floor)
        explained = np.square(np.tensordot(whitener, between, (1, 1))).sum(axis=0)
        exact = np.maximum(covariance.sill - explained, self._floor)
        for count in _PHASE_COUNTS:
            wanted = _phases(table.cells.factors, count)
            rows, columns = (
                np.unique(np.abs(some[:, None] - every).argmin(axis=1))
                for some, every in zip(wanted, finest)
            )
            phases = finest[0][rows], finest[1][columns]
            down, across = map(_spline, phases, finest)
            if np.abs(down @ exact[:, rows][..., columns] @ across.T / exact - 1).max() <= goal:
                break
        return phases

    def _checked_error(self, errors: Array, feedback: Feedback) -> float:
        """The largest relative error, in the coarse cells of the largest `errors` and others."""
        table, posterior, rng = self._table, self._posterior, np.random.default_rng(0)
        # A little noise spreads the choice over the blocks, of which many are alike.
        order = np.argsort(-(errors * rng.uniform(0.5, 1, errors.shape)).ravel())
        order = order[self._wanted.flat[order]]
        largest = np.where(self._wanted, self._values[0].max(axis=(1, 3)), -np.inf).argmax()
        cells = np.array([*order[:_CHECKS], *rng.choice(order, _CHECKS), largest])
        corners = np.column_stack(np.unravel_index(cells, errors.shape)) * table.cells.factors

        def error(place: Indices) -> float:
            to_known, sill = table.to_known(*place), posterior.covariance.sill
            exact = sill - to_known @ posterior.solve(to_known, 1e-5 * sill, Feedback())
            found = self(tuple(slice(index, index + 1) for index in place))[0].item()
            return abs(found - exact) / max(exact, 1e3 * self._floor)

        places = corners + rng.integers(table.cells.factors, size=corners.shape)
        return max(thread_map(error, places, feedback))


def _phases(factors: tuple[int, int], count: int) -> Phases:
    """Chebyshev's points, which crowd at a cell's edges, where the variance changes fastest."""
    places = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    return [
        np.arange(n) if n <= count else np.unique(np.rint(places * (n - 1)).astype(np.intp))
        for n in factors
    ]


def _spline(knots: Indices, places: Indices) -> Array:
    """The matrix that interpolates from the knots to the places."""
    if len(knots) == len(places):
        return np.eye(len(knots))
    degree = min(len(knots) - 1, 5)
    return make_interp_spline(knots, np.eye(len(knots)), degree - (degree + 1) % 2)(places)
