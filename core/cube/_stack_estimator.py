"""Evaluates the posterior of a stack: by fast sums in the plane, and variances block by block."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from .._arrays import Array, Indices, pieces
from .._feedback import Feedback
from ..kriging import FittedTrend, MakeSolver, Posterior, Prediction, Sheet
from ..variance import warn_of_error
from ._bands import BandSupport, grouped
from ._estimator import Render, Sample, drift_of, mean_basis
from ._model import CubeModel
from ._stack_places import WHOLE, RankedStack
from ._stack_products import plane_sums
from ._stack_reach import choose_reach
from ._stack_solver import stack_solver
from ._stack_variance import StackVariance
from ._sums import TermSums
from ._table import Table, distinct
from ._term_estimator import TermEstimator

_MOST_VALUES = 2**23  # in the sums for a run of bands
_BASIS_ERROR = 1e-3  # of F' K^-1 c, as a share of a term's size


class StackSums:
    """c' alpha, and then F' K^-1 c, each to the accuracy that it needs."""

    def __init__(self, posterior: Posterior[CubeModel], table: Table, trend: bool) -> None:
        self._model, self._places, self._accuracy = (
            posterior.covariance,
            table.places,
            posterior.accuracy,
        )
        sizes = np.sqrt(np.square(posterior.basis).mean(axis=0)) if trend else np.zeros(0)
        self._units = np.append(1.0, _BASIS_ERROR * np.where(sizes > 0, sizes, 1) / self._accuracy)
        weights = np.column_stack([posterior.weights, posterior.solved_basis[:, : len(sizes)]])
        self._sums = TermSums(self._model, table, weights / self._units)

    def runs(self, points: int, bands: int) -> list[slice]:
        """Runs of bands whose sums at so many points take little memory."""
        return pieces(bands, _MOST_VALUES // (len(self._units) * (points + len(self._places))))

    def on(self, points: Array, bands: BandSupport, feedback: Feedback) -> Array:
        """The sums at every point of the plane on each band: (columns, bands, points)."""
        model, total = self._model, np.zeros((len(points), len(self._units) * len(bands)))
        for kind in model.kinds:
            weights = self._sums.of_kind(kind, bands).reshape(-1, len(self._places)).T
            total += plane_sums(
                model, kind, self._places, weights, points, self._accuracy / 2, feedback
            )
        return total.T.reshape(-1, len(bands), len(points)) * self._units[:, None, None]

    def at(self, points: Array, band_of: Indices, bands: BandSupport, feedback: Feedback) -> Array:
        """The sums at points of the plane, each on its own band: (columns, points)."""
        sums = np.zeros((len(self._units), len(points)))
        size = self.runs(len(self._places), max(len(bands), 1))[0].stop
        for own in grouped(band_of // size) if len(points) else ():
            numbers, number_of = np.unique(band_of[own], return_inverse=True)
            places, place_of = distinct(points[own])
            for part in pieces(len(places), max(_MOST_VALUES // len(numbers), 2**16)):
                some = (part.start <= place_of) & (place_of < part.stop)
                found = self.on(places[part], bands[numbers], feedback)
                sums[:, own[some]] = found[:, number_of[some], place_of[some] - part.start]
        return sums


class StackEstimator(TermEstimator):
    """Where the places are the cells of a grid. A cell's own terms count at its centre on maps."""

    _preparing = 0.15

    def _makers(self, method: str, model: CubeModel) -> list[MakeSolver[CubeModel]]:
        return self._solvers.listed(method, partial(stack_solver, self._table))

    @cached_property
    def _stack(self) -> RankedStack:
        return RankedStack(self.model, self._table, self.posterior.noise)

    def _variance(self, points: Array, bands: BandSupport, feedback: Feedback) -> StackVariance:
        """The engine for targets like these points of the plane on these bands."""
        tolerance = self.posterior.variance_tolerance
        reach, error = choose_reach(self._stack, points, bands, tolerance, feedback)
        warn_of_error(error, tolerance, feedback)
        method = "exact" if reach == WHOLE else f"{reach.describe()}; spot check {error:.2%}"
        feedback.detail(f"Variance: {method}.")
        return StackVariance(self._stack, reach)

    def _sums_at(self, points: Array, band_of: Indices, bands: BandSupport) -> Array:
        sums = StackSums(self.posterior, self._table, False)
        return sums.at(points, band_of, bands, self.feedback.quiet())[0]

    def _simple_at(self, points: Array, band_of: Indices, bands: BandSupport) -> tuple[Array, ...]:
        quiet, sums = self.feedback.quiet(), StackSums(self.posterior, self._table, True)
        engine = self._variance(distinct(points)[0], bands, self.feedback.without_progress())
        found = sums.at(points, band_of, bands, quiet)
        return found[0], engine.each_on(points, band_of, bands, quiet), found[1:]

    def leave_one_out(self) -> Prediction:
        table, bands = self._table, BandSupport.of(self._table.levels[:, None])
        engine = self._variance(table.places, bands, self.feedback.without_progress())
        places = table.places[table.place_of]
        diagonal = engine.inverse_diagonal(places, table.level_of, bands, self.feedback)
        return self.posterior.leave_one_out(diagonal)

    def _renderer(
        self, sample: Sample, bands: BandSupport, results: int, feedback: Feedback
    ) -> Render:
        engine = None
        if results > 1:
            cells = self._cells_to_check(sample() - self._first_place)
            engine = self._variance(cells, bands, feedback)
        sums = StackSums(self.posterior, self._table, results > 1)
        # Only what a window needs, as a cluster is sent a copy.
        needs = sums, engine, self.posterior.fitted_trend, self._first_place, self.model.nugget
        return partial(_render, *needs, results)

    def _cells_to_check(self, sample: Array) -> Array:
        """The sample of a map's cells, made as dense as the places where those lie among it."""
        places, stack = self._table.places, self._stack
        low, high = sample.min(axis=0) - stack.spacing, sample.max(axis=0) + stack.spacing
        among = ((low <= places) & (places <= high)).all(axis=1)
        return distinct(np.vstack([sample, places[among]]))[0] if len(sample) > 1000 else sample


def _render(
    sums: StackSums,
    engine: StackVariance | None,
    trend: FittedTrend,
    origin: Array,
    nugget: float,
    count: int,
    cells: Sheet,
    bands: BandSupport,
    feedback: Feedback,
) -> Array:
    """As `Render`, for the first `count` results."""
    points, drift, share = cells.points() - origin, cells.covariates(), 0.9 * bool(engine)
    simple = engine.on(points, bands, feedback.part(0, share)) if engine else None
    results = np.empty((count, len(bands), len(points)))
    for run in sums.runs(len(points), len(bands)):
        own = bands[run]
        found = sums.on(points, own, feedback.quiet())
        found[0] += trend.trend.offset * (
            own.totals[:, None] - 1
        )  # a known mean cancels in a change
        basis = mean_basis(trend.trend.basis, points, own, drift_of(drift, bands, run))
        if simple is None:
            results[0, run] = found[0] + trend.mean(basis)
        else:
            known = np.maximum(simple[run], 0) + nugget * bands.are_instants
            results[:, run] = trend.predict(basis, found[0], known, found[1:])[:count]
        feedback.progress(share + (1 - share) * run.stop / len(bands))
    return results
