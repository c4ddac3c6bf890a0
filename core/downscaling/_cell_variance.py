"""The variance of the fine cells of a raster, within the posterior's tolerance.

Each block of coarse cells is kriged from a search neighbourhood: all the known cells near it, and
ever fewer farther out. The neighbourhood widens until that no longer lowers the variance. Within
a coarse cell the variance is smooth, so it is found at a few phases and interpolated. Exact solves
at check points then estimate the error, and all is redone more strictly if that is too large.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.interpolate import make_interp_spline

from .._arrays import Array, Indices, pieces
from .._feedback import Feedback
from .._message import Message
from .._threads import thread_map
from ..kriging import Posterior, Window
from ..linalg import LEAST_VARIANCE, Cholesky, product, single_threaded_blas
from ._cell_table import CellTable, Phases
from ._means import MeanCovariance

_BLOCK = 6  # coarse cells along a side
_MARGINS = (3, 4, 6, 9, 13, 20, 30)  # coarse cells around a block
_SCREENING = 0.75  # a window with this share of known cells screens off those beyond it
_ALL_CELLS, _MOST_NEIGHBOURS = 700, 4000  # up to the first, one exact system is quickest
_PHASE_COUNTS = (4, 5, 6, 8, 11, 16, 23, 32)  # along a side
_CHECKS = 6  # of each kind
_STRICTNESS = (1.0, 0.1, 0.01)  # the goal of each attempt, as a share of the tolerance
_CHUNK = 2**19  # covariances that are held at a time


class CellUncertainty:
    """Gives a window's variance under a known mean, and then each term of F' K^-1 c."""

    def __init__(
        self, table: CellTable, posterior: Posterior[MeanCovariance], feedback: Feedback
    ) -> None:
        self._table, self._posterior = table, posterior
        tolerance, model = posterior.variance_tolerance, posterior.covariance
        self._floor = 100 * LEAST_VARIANCE * model.sill  # below this, rounding takes over
        for attempt, strictness in enumerate(_STRICTNESS):
            stage = feedback.part(1 - 0.2**attempt, 1 - 0.2 ** (attempt + 1))
            phases = self._enough_phases(strictness * tolerance / 5)
            self._splines = list(map(_spline, phases, table.every_phase))
            with single_threaded_blas():
                search = _Neighbourhoods(table, posterior, phases, strictness * tolerance / 2)
                self._values, gains = search.run(stage)
            if (error := self._checked_error(gains, stage)) <= tolerance / 2:
                break
        feedback.detail(
            f"Variance: local kriging at {len(phases[0])} x {len(phases[1])} places in each coarse "
            f"cell; the largest error at the check points is {error:.2%}."
        )
        if error > tolerance / 2:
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
        shape = np.minimum(table.cells.shape, _BLOCK)
        targets = np.argwhere(np.ones(shape))
        known = targets[(targets < _BLOCK - 1).all(axis=1)]
        lags = [slice(count - n, count + n - 1) for count, n in zip(table.cells.shape, shape)]
        finest = _phases(table.cells.factors, _PHASE_COUNTS[-1])
        between = table.at_phases(finest, lags)[tuple((targets - known[:, None] + shape - 1).T)]
        whitener = _whitener(table, known @ table.strides, covariance.nugget + self._floor)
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

    def _checked_error(self, gains: Array, feedback: Feedback) -> float:
        """The largest relative error in the blocks slowest to converge, and in random ones."""
        table, posterior, rng = self._table, self._posterior, np.random.default_rng(0)
        # A little noise spreads the choice over the blocks, of which many are alike.
        order = np.argsort(-(gains * rng.uniform(0.5, 1, gains.shape)).ravel())
        largest = self._values[0].max(axis=(1, 3)).argmax()
        cells = np.array([*order[:_CHECKS], *rng.choice(order, _CHECKS), largest])
        corners = np.column_stack(np.unravel_index(cells, gains.shape)) * table.cells.factors

        def error(place: Indices) -> float:
            to_known, sill = table.to_known(*place), posterior.covariance.sill
            exact = sill - to_known @ posterior.solve(to_known, 1e-5 * sill, Feedback())
            found = self(tuple(slice(index, index + 1) for index in place))[0].item()
            return abs(found - exact) / max(exact, 1e3 * self._floor)

        places = corners + rng.integers(table.cells.factors, size=corners.shape)
        return max(thread_map(error, places, feedback))


class _Neighbourhoods:
    """Simple kriging of each block at the `phases`, until a wider search gains under `goal`."""

    def __init__(
        self, table: CellTable, posterior: Posterior[MeanCovariance], phases: Phases, goal: float
    ) -> None:
        self._table, self._covariance, self._goal = table, posterior.covariance, goal
        self._keys = table.cells.cells @ table.strides
        self._counts = tuple(map(len, phases))
        self._between = table.at_phases(phases).reshape(table.among.size, -1)
        # Level k has one known cell for each square of 2^k by 2^k that holds any.
        self._levels = [table.cells.numbers]
        while max(self._levels[-1].shape) > 1:
            last = self._levels[-1]
            last = np.pad(last, [(0, n % 2) for n in last.shape], constant_values=-1)
            self._levels.append(last.reshape(len(last) // 2, 2, -1, 2).max(axis=(1, 3)))
        self._alike: dict[tuple[bytes, ...], tuple[Array, Array]] = {}
        self._whole: Array | None = None

    def run(self, feedback: Feedback) -> tuple[Array, Array]:
        """The variances, laid out as `CellTable.sums`, and each coarse cell's last gain."""
        (height, width), (down, across) = self._table.cells.shape, self._counts
        variances, gains = np.empty((height, width, down, across)), np.empty((height, width))
        blocks = list(itertools.product(pieces(height, _BLOCK), pieces(width, _BLOCK)))
        results = zip(blocks, thread_map(self._converged, blocks, feedback))
        for done, (block, (variance, gain)) in enumerate(results):
            feedback.progress(done / len(blocks))
            variances[block] = variance.reshape(variances[block].shape)
            gains[block] = gain.reshape(gains[block].shape)
        return variances.transpose(0, 2, 1, 3)[None], gains

    def _converged(self, block: Window) -> tuple[Array, Array]:
        rows, columns = (np.arange(part.start, part.stop) for part in block)
        targets, count = (rows[:, None] * self._table.strides[0] + columns).ravel(), len(self._keys)
        inner = self._near(block, _MARGINS[0])
        for margin in _MARGINS[1:]:
            outer = np.setdiff1d(self._near(block, margin), inner, assume_unique=True)
            both = np.append(inner, outer)
            if count <= _ALL_CELLS or count / 2 < len(both) <= count <= _MOST_NEIGHBOURS:
                return self._from_all(targets)
            variance, gain = self._kriged(targets, self._keys[both], len(inner))
            if gain.max() <= self._goal or 2 * len(both) > _MOST_NEIGHBOURS:
                break
            inner = both
        return variance, gain

    def _near(self, block: Window, margin: int) -> Indices:
        """The known cells within `margin` squares of the block, at each level that is needed."""
        return np.setdiff1d(np.concatenate([*self._windows(block, margin)]), [-1])

    def _windows(self, block: Window, margin: int) -> Iterator[Indices]:
        for level, numbers in enumerate(self._levels):
            spans = [((s.start >> level) - margin, ((s.stop - 1) >> level) + margin) for s in block]
            window = numbers[tuple(slice(max(low, 0), high + 1) for low, high in spans)]
            yield window.ravel()
            size = np.prod([high - low + 1 for low, high in spans])
            if window.size == numbers.size or np.count_nonzero(window >= 0) >= _SCREENING * size:
                return

    def _from_all(self, targets: Indices) -> tuple[Array, Array]:
        if self._whole is None:
            self._whole = _whitener(self._table, self._keys, self._noise)
        return self._explain(targets, self._keys, self._whole, len(self._keys))

    def _kriged(self, targets: Indices, keys: Indices, inner: int) -> tuple[Array, Array]:
        """Blocks whose neighbourhoods have the same pattern share the result."""
        pattern = (targets - targets[0]).tobytes(), (keys - targets[0]).tobytes()
        if pattern in self._alike:
            return self._alike[pattern]
        found = self._explain(targets, keys, _whitener(self._table, keys, self._noise), inner)
        if len(self._alike) < 1000:
            self._alike[pattern] = found
        return found

    @property
    def _noise(self) -> float:
        return self._covariance.nugget + 1e-3 * LEAST_VARIANCE * self._covariance.sill

    def _explain(
        self, targets: Indices, keys: Indices, whitener: Array, inner: int
    ) -> tuple[Array, Array]:
        """The variances, and for each target the share that the data after the `inner` took off."""
        sill, phases = self._covariance.sill, self._between.shape[1]
        near, far = np.empty((2, len(targets), phases))
        for part in pieces(len(targets), _CHUNK // (len(keys) * phases)):
            between = self._between.take(self._table.zero + targets[part] - keys[:, None], axis=0)
            scores = product(whitener, between.reshape(len(keys), -1))
            for total, own in zip((near, far), np.split(scores, [inner])):
                total[part] = np.einsum("ij,ij->j", own, own).reshape(-1, phases)
        variance = sill - near - far
        return variance, (far / np.maximum(variance, 100 * LEAST_VARIANCE * sill)).max(axis=1)


def _whitener(table: CellTable, keys: Indices, noise: float) -> Array:
    """L^-1 for the means of the cells with these keys."""
    matrix = table.among.take(table.zero + keys[:, None] - keys)
    matrix[np.diag_indices(len(keys))] += noise
    return Cholesky(matrix).whitener()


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
