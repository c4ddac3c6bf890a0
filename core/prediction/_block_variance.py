"""The kriging variance of a weighted sum over cells, from the sites around them."""

from __future__ import annotations

import threading
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property
from typing import Callable, NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from .._arrays import Array, Indices, bounds
from .._feedback import Feedback
from .._grid import Grid
from .._threads import checkpoint
from ..geometry import search_tree
from ..kriging import Kriging, Solver, make_solver
from ..linalg import product
from ..operators import covariance_sum

SETTLED = 0.005  # the change in a variance below which a wider neighbourhood is not tried
_DENSE_SITES = 2000
_DIRECT_PAIRS = 4e6
_DIRECTIONS = np.column_stack([f(np.arange(10) * np.pi / 5 + 0.3) for f in (np.cos, np.sin)])


class Subset(NamedTuple):
    """Some of the sites, and a function of a right side and an accuracy that solves for them.

    An `exact` one also takes matrices.
    """

    rows: Indices
    solve: Callable[[Array, float], Array]
    exact: bool


class BlockVariance:
    """Works in the coordinates where the model is isotropic."""

    def __init__(self, kriging: Kriging) -> None:
        self._system, self._origin = kriging._system, kriging._origin
        self.model = replace(kriging.model, ratio=1.0, nugget=0.0)
        self._sites = kriging.model.isotropic(self._system.sites)
        self._tree = search_tree(self._sites)
        self._everything = _with_solver(np.arange(len(self._sites)), self._system.solver)

    def place(self, points: Array) -> Array:
        """Working coordinates as this class takes them."""
        return self._system.model.isotropic(points - self._origin)

    def basis(self, points: Array, drift: Array | None) -> Array:
        """The trend's basis at points in working coordinates."""
        return self._system.trend.basis(points - self._origin, drift)

    def count_inside(self, points: Array, step: float) -> int:
        """About how many sites lie in the cells of this side."""
        return int(np.sum(self._distances(points, 0)[1] < 0.75 * step))

    def variance(self, points: Array, weights: Array, basis: Array) -> tuple[float, Subset]:
        """The variance of the weighted sum of the field, and the sites that it was taken from.

        Leaving sites out can only raise it, so more are taken in until it settles.
        """
        if not self.model.partial_sill:
            total = weights @ basis
            return float(total @ self._system.trend_covariance @ total), self._everything
        prior = self._prior(points, weights)
        last = np.inf
        for round_ in range(20):
            checkpoint()
            subset = self.around(points, round_)
            variance = self._variance(subset, points, weights, weights @ basis, prior)
            if subset is self._everything or abs(last - variance) <= SETTLED * variance:
                break
            last = variance
        return variance, subset

    def around(self, points: Array, round_: int) -> Subset:
        """The sites among and near the points, and a few far ones on every side."""
        if self._everything.exact and len(self._sites) <= 600:
            return self._everything
        low, high = bounds(points)
        radius = float(np.hypot(*(high - low))) / 2
        cell = 2 * radius / np.sqrt(len(points))
        inside = self.count_inside(points, cell)
        margin = int((24 + 8 * np.sqrt(inside)) * 2.5**round_)
        rows, distances = self._distances(points, 2 * margin)
        order = np.argsort(distances)[: inside + margin]
        # Far sites matter where a gap opens the view, and the nearest may all lie on one side.
        nearest = max(radius + distances[order[len(order) // 2]], 1e-6 * self.model.range)
        reaches = np.geomspace(1.5 * nearest, max(self.model.range, 6 * nearest), 3 + round_)
        probes = (low + high) / 2 + (reaches[:, None, None] * _DIRECTIONS).reshape(-1, 2)
        far = self._tree.query(probes, min(2**round_, len(self._sites)))[1]
        return self._choose(np.union1d(rows[order], far))

    def covariances(self, subset: Subset, points: Array, basis: Array, rows: Indices) -> Array:
        """The covariances of the kriging errors at `points[rows]` with those at all points."""
        cross = self.model.covariance(self._sites[subset.rows], points)
        weights = subset.solve(cross[:, rows], 0)
        result = self.model.covariance(points[rows], points) - product(weights.T, cross)
        site_basis = self._system.basis[subset.rows]
        if len(rows) == len(points):
            rest = basis - product(weights.T, site_basis)
            result += product(rest @ self._system.trend_covariance, rest.T)
        return result

    def excess(self, areas: Array) -> Array:
        """By how much a cell's own variance overstates its part in an integral of covariances."""
        logs, values = self._excess_table
        return np.interp(np.log(areas) / 2, logs, values, left=0.0)

    @cached_property
    def _excess_table(self) -> tuple[Array, Array]:
        """A lattice sum less its integral, under a window wide enough to leave only the cusp."""
        steps = self.model.range * np.logspace(-7, 4, 265)[:, None]
        nodes = np.hypot(*Grid((-9, -9), (1, 1), (19, 19)).points().T)
        logs = np.linspace(-16, 2.6, 1500)
        radii = np.exp(logs)
        masses = 2 * np.pi * radii**2 * (logs[1] - logs[0])
        sums = [
            self.model.radial(steps * r) @ (m * np.exp(-((r / 4) ** 4)))
            for r, m in ((nodes, 1.0), (radii, masses))
        ]
        return np.log(steps[:, 0]), np.maximum(sums[0] - sums[1], 0)

    def _distances(self, points: Array, extra: int) -> tuple[Indices, Array]:
        """The sites in the points' circle and `extra` more, with their distance from the points."""
        low, high = bounds(points)
        centre, radius = (low + high) / 2, np.hypot(*(high - low)) / 2
        count = self._tree.query_ball_point(centre, 1.1 * radius, return_length=True) + extra
        rows = self._tree.query(centre, np.arange(min(max(count, 1), len(self._sites))) + 1)[1]
        return rows, search_tree(points).query(self._sites[rows], eps=0.1)[0]

    def _choose(self, rows: Indices) -> Subset:
        share = len(rows) / len(self._sites)
        if share > 0.2 if self._everything.exact else share > 0.5 and len(rows) > _DENSE_SITES:
            return self._everything
        sites, noise = self._sites[rows], self._system.noise[rows]
        if len(rows) > _DENSE_SITES:
            return _with_solver(rows, make_solver(self.model, sites, noise, "auto", Feedback()))
        matrix = self.model.covariance(sites, sites)
        matrix.flat[:: len(rows) + 1] += noise + 1e-11 * self.model.partial_sill
        factor = cho_factor(matrix, overwrite_a=True, check_finite=False)
        return Subset(rows, lambda right, _: cho_solve(factor, right, check_finite=False), True)

    def _prior(self, points: Array, weights: Array) -> float | None:
        if len(points) ** 2 > _DIRECT_PAIRS:
            return None
        return float(weights @ self.model.covariance(points, points) @ weights)

    def _variance(
        self, subset: Subset, points: Array, weights: Array, basis: Array, prior: float | None
    ) -> float:
        sites = self._sites[subset.rows]
        if subset.exact and prior is not None and len(sites) * len(points) <= _DIRECT_PAIRS:
            cross = self.model.covariance(sites, points) @ weights
            kriged = subset.solve(cross, 0)
            simple = prior - kriged @ cross
        else:
            simple, kriged = self._by_fast_sums(subset, points, weights)
        rest = basis - kriged @ self._system.basis[subset.rows]
        return max(float(simple + rest @ self._system.trend_covariance @ rest), 0.0)

    def _by_fast_sums(self, subset: Subset, points: Array, weights: Array) -> tuple[float, Array]:
        """The variance of the error itself, a sum over cells less one over sites.

        The usual difference of two large terms would lose a large polygon's small variance, while
        this form changes only with the square of any error in the kriging weights.
        """
        sites, noise = self._sites[subset.rows], self._system.noise[subset.rows]
        both, size = np.vstack([points, sites]), float(np.abs(weights).sum())
        guess = 0.03 * self._system.model.sill * size**2 / len(sites)
        for _ in range(4):
            accuracy = 0.01 * guess / size
            cross = covariance_sum(self.model, points, weights, sites, accuracy)
            kriged = subset.solve(cross, 0.1 * np.sqrt(guess * self.model.sill / len(sites)))
            signed = np.concatenate([weights, -kriged])
            simple = signed @ covariance_sum(self.model, both, signed, both, accuracy)
            simple += noise @ kriged**2
            if simple > guess / 2:
                break
            guess = max(simple, guess / 100) / 2
        return float(simple), kriged


def _with_solver(rows: Indices, solver: Solver) -> Subset:
    exact = solver.method == "cholesky"
    # An iterative solver may rebuild its operator, so threads take turns at it.
    lock = nullcontext() if exact else threading.Lock()

    def solve(right: Array, accuracy: float) -> Array:
        with lock:
            return solver.solve(right, accuracy, Feedback())[0]

    return Subset(rows, solve, exact)
