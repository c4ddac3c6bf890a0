"""The kriging variances of weighted sums of the field: means over areas, and changes.

The variance engine takes all but the largest. Those have too many points, or span too many sites,
for dense matrices, and are summed by TT-FFT.
"""

from __future__ import annotations

import threading
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices, pieces, squared_distances
from .._feedback import Feedback
from .._threads import checkpoint, thread_map
from ..covariance import Model, Support
from ..geometry import Tree
from ..linalg import eigh
from ..operators import CholeskySolver, Solver, covariance_sum
from ..variance import VARIANCE_TOLERANCE, Engines, System, TargetSums, Variances, warn_of_error
from ._mean import trend_variance
from ._neighbourhood import DenseSystem, simple_covariance
from ._posterior import MakeSolver, Posterior
from ._solvers import CHOLESKY_FASTER

_MANY_POINTS = 2000  # In one sum. TT-FFT is then quicker than a direct sum over all pairs.
_TASK_POINTS = 2**16  # In the sums that one thread takes at a time.
# The radius of an aggregated datum over its distance. Nothing measures the error that these leave,
# so they are several times finer than the engine's.
_OPENING_FOR_VARIANCES, _OPENING_FOR_CORRELATIONS = 0.04, 0.2


class Neighbourhood(NamedTuple):
    """The data as they are seen from some points, and their solver."""

    system: System
    solver: Solver


class SumKriging:
    """Kriging errors of sums of a posterior's mapped variable. Points are about the `origin`.

    `iterative` solves for a part of the engines' system that is too large to factorise.
    """

    def __init__(
        self, posterior: Posterior, engines: Engines, iterative: MakeSolver, origin: Array
    ) -> None:
        self._posterior, self._engines, self._iterative = posterior, engines, iterative
        self._model, self.trend = engines.system.model, posterior.trend
        self.origin, self.tolerance = origin, posterior.variance_tolerance
        self._turn = threading.Lock()  # The posterior's solver may rebuild its operator.

    @property
    def places(self) -> Array:
        """Those of the sites of all variables, in the caller's coordinates."""
        return self._engines.system.places + self.origin

    def variances(
        self,
        support: Support,
        basis: Array,
        feedback: Feedback,
        prior: Array | None = None,
        excess: Array | float = 0.0,
    ) -> Array:
        """The variance of each sum, which has no nugget.

        Parameters
        ----------
        support
            The sums. Their weights may be negative.
        basis
            A row for each: the trend's terms, summed alike.
        prior, excess
            The variance of each before any measurement, if it is known better than from its
            points; or else by how much the sum over pairs of points overstates that.
        """
        p, excess = self._posterior, np.broadcast_to(excess, len(support))
        found = Variances.zeros(*basis.shape)
        if self._model.partial_sill:
            found = self._by_engine(support, basis, prior, excess, feedback)
            large = np.flatnonzero(np.isnan(found.simple))
            singles = (support.take(np.array([number])) for number in large)
            results = thread_map(self._by_fast_sums, singles, feedback)
            for number, (simple, kriged_basis) in zip(large.tolist(), results):
                found.put(number, (simple - excess[number], kriged_basis, 0.0))
            if prior is not None:
                from_points = prior_variances(self._model, support.take(large))
                found.simple[large] += prior[large] - from_points
        warn_of_error(found.error.max(initial=0), p.variance_tolerance, feedback)
        added = trend_variance((basis - found.basis).T, p.trend_covariance)
        return np.maximum(found.simple, 0) + added

    def _by_engine(
        self, support: Support, basis: Array, prior: Array | None, excess: Array, feedback: Feedback
    ) -> Variances:
        """In the data's units, and NaN for the sums that are too large for the engine."""
        found, sizes = Variances.zeros(*basis.shape), support.sum(np.sign(support.weights))
        found.simple[sizes > 0] = np.nan
        if not len(chosen := np.flatnonzero((sizes > 0) & (support.counts <= _MANY_POINTS))):
            return found
        points = int(support.counts[chosen].sum())
        feedback = self._engines.watched(len(chosen), feedback)
        engine = self._engines.engine(len(chosen), feedback.quiet(), points)
        chosen = chosen[Tree(support.points[support.ends[chosen]]).order]
        tasks = np.cumsum(support.counts[chosen]) // min(_TASK_POINTS, points // 4 + 1024)
        groups = np.split(chosen, np.flatnonzero(np.diff(tasks)) + 1)

        def solve(rows: Indices) -> tuple[Array, Array, Array]:
            own, size = support.take(rows), sizes[rows]
            before = prior_variances(self._model, own) if prior is None else prior[rows]
            # The engine's precision suits sums whose absolute weights add up to 1.
            own = Support(own.points, own.weights / size[own.owners], own.ends)
            before, terms = (before - excess[rows]) / size**2, basis[rows] / size[:, None]
            simple, kriged_basis, error = engine.of(TargetSums(own, before, terms))
            return simple * self._model.sill * size**2, kriged_basis * size[:, None], error

        for done, results in enumerate(thread_map(solve, groups, feedback)):
            found.put(groups[done], results)
            feedback.progress((done + 1) / len(groups))
        return found

    def around(self, points: Array, opening: float = _OPENING_FOR_CORRELATIONS) -> Neighbourhood:
        """The sites among and near the points, and the others in ever larger aggregated data."""
        whole, p = self._engines.system, self._posterior
        near = self._engines.around(points, opening)
        solved = self._engines.dense or (len(near) > CHOLESKY_FASTER and len(whole) == len(p.sites))
        if solved and len(near) > len(whole) / 2:
            return Neighbourhood(whole, self._engines.dense or p.solver)
        make = CholeskySolver if len(near) <= CHOLESKY_FASTER else self._iterative
        return Neighbourhood(near, make(near.covariance, near.rows, near.noise, Feedback()))

    def covariances(self, near: Neighbourhood, points: Array, basis: Array, count: int) -> Array:
        """The covariances of the kriging errors at the first `count` points with those at all.

        The trend's uncertainty counts only where all pairs are wanted, and K is factorised.
        """
        system, solver = near
        cross = system.covariance.matrix(system.rows, system.as_rows(points))
        prior = self._model.matrix(points[:count], points)
        if count == len(points) and isinstance(solver, CholeskySolver):
            dense = DenseSystem(solver.factor, system.basis, system.trend_covariance)
            errors = dense.errors(cross, basis.T)
            return errors.covariance(errors, prior)
        return simple_covariance(prior, self._solve(solver, cross[:, :count], 1e-4), cross)

    def _solve(self, solver: Solver, right: Array, accuracy: float) -> Array:
        shared = solver is self._posterior.solver and not isinstance(solver, CholeskySolver)
        with self._turn if shared else nullcontext():
            if shared:
                self._posterior.finish()
            return solver.solve(right, accuracy * self._model.sill, Feedback())[0]

    def _by_fast_sums(self, one: Support) -> tuple[float, Array]:
        """The variance of one sum under a known mean, and F' K^-1 c.

        It is found as the variance of the error itself, a sum over the points less one over the
        sites. The usual difference of two large terms would lose a large polygon's small variance,
        while this form changes only with the square of any error in the kriging weights.
        """
        slack = min(self.tolerance / VARIANCE_TOLERANCE, 1)
        system, solver = self.around(one.points, _OPENING_FOR_VARIANCES * slack**0.5)
        size, sill, count = float(np.abs(one.weights).sum()), self._model.sill, len(system)
        rows = np.vstack([system.as_rows(one.points), system.rows])
        guess = 0.03 * sill * size**2 / count
        for _ in range(4):
            accuracy = 0.01 * slack * guess / size
            cross = _covariance_sums(system, rows[:-count], one.weights, system.rows, accuracy)
            weights = self._solve(solver, cross, 0.1 * np.sqrt(slack * guess / sill / count))
            signed = np.concatenate([one.weights, -weights])
            variance = signed @ _covariance_sums(system, rows, signed, rows, accuracy)
            variance += system.noise @ weights**2
            if variance > guess / 2:
                break
            guess = max(variance, guess / 100) / 2
        return float(variance), weights @ system.basis


def _covariance_sums(
    system: System, sources: Array, weights: Array, targets: Array, accuracy: float
) -> Array:
    """`covariance_sum` between rows. Under cokriging, it takes one for each independent factor."""
    if not system.joint:
        return covariance_sum(system.model, sources, weights, targets, accuracy)
    total, terms = np.zeros(len(targets)), system.joint.summands
    of_sources, of_targets = (system.joint.split(rows)[2] for rows in (sources, targets))
    allowed = accuracy / len(terms) / system.joint.variables
    for term in terms:
        sizes, factors = eigh(term.sills)
        for size, factor in zip(sizes, factors.T):
            if size > 1e-12 * sizes[-1]:
                own = size * factor[of_sources] * weights
                sums = covariance_sum(term.space, sources[:, :-1], own, targets[:, :-1], allowed)  # type: ignore[arg-type]
                total += factor[of_targets] * sums
    return total


def prior_variances(model: Model, support: Support) -> Array:
    """The variance of each sum before any measurement. Sums of as many points go together."""
    found, counts, points = np.zeros(len(support)), support.counts, model.isotropic(support.points)
    for count in np.unique(counts[counts > 0]).tolist():
        alike = np.flatnonzero(counts == count)
        for run in pieces(len(alike), 2**17 // count**2):
            checkpoint()
            rows = support.ends[alike[run], None] + np.arange(count)
            weights = support.weights[rows]
            among = model.radial(np.sqrt(squared_distances(points[rows], points[rows])))
            found[alike[run]] = np.einsum(
                "ki,ki->k", np.einsum("kij,kj->ki", among, weights), weights
            )
    return found
