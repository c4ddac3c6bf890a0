"""The covariance that the existing sites leave between places, trend uncertainty included."""

from __future__ import annotations

from typing import Union

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from .._arrays import Array, squared_distances
from .._feedback import Feedback
from .._threads import thread_map
from ..kriging import KrigingEstimator
from ..linalg import cholesky, product
from ..operators import CholeskySolver, IterativeSolver, RepeatedSum, covariance_sum
from ._places import Places

_DENSE_VALUES = 10_000_000  # sites times places
_NEAREST = 400


class DenseConditional:
    """The prior less a signed outer product for each site and trend term. Exact."""

    def __init__(self, places: Places, rows: Array, trend_rows: Array) -> None:
        self.places, self._rows = places, np.concatenate([rows, trend_rows])
        self._signs = np.repeat([1.0, -1.0], [len(rows), len(trend_rows)])
        explained = np.einsum("i,ij,ij->j", self._signs, self._rows, self._rows)
        self.variance = places.model.partial_sill - explained

    def column(self, place: int) -> Array:
        """The covariance of every place with one."""
        return self.places.column(place) - (self._signs * self._rows[:, place]) @ self._rows

    def weighted_sum(self, values: Array) -> Array:
        """At every place, the area's mean of `values` times the covariance."""
        shares = self._signs * (self._rows @ (self.places.weights * values))
        return self.places.weighted_sum(values) - shares @ self._rows

    def with_mean(self) -> Array:
        """The covariance of every place with the area's mean."""
        return self.weighted_sum(np.ones(len(self.variance)))

    def mean_square(self, feedback: Feedback) -> Array:
        """At every place, the area's mean of the squared covariance: an FFT for each site."""
        total, signed = self.places.mean_square(), self._signs[:, None] * self._rows
        for row, image in zip(signed, thread_map(self.places.weighted_sum, self._rows, feedback)):
            total -= 2 * row * image
        inner = product(signed * self.places.weights, signed.T)
        return total + np.einsum("ij,ij->j", self._rows, product(inner, self._rows))


class SolvedConditional:
    """For many sites: each column takes one solve and one fast sum."""

    def __init__(self, places: Places, kriging: KrigingEstimator, feedback: Feedback) -> None:
        self.places, self._feedback = places, feedback
        self._posterior = posterior = kriging.posterior
        self._points = places.points - posterior.origin
        self._basis = posterior.trend.basis(self._points, places.drift)
        self.sites, self.noise = posterior.sites + posterior.origin, posterior.noise
        self.variance = np.maximum(self._variance(kriging) - places.model.nugget, 0)
        self._typical = max(float(places.weights @ self.variance), 1e-6 * places.model.sill)
        self._sums: list[RepeatedSum] = []

    def _variance(self, kriging: KrigingEstimator) -> Array:
        places, count = self.places, len(self.places.nodes)
        if places.drift is not None or places.thin:
            return kriging.variance(places.points, places.drift)
        variance = np.empty(places.area.lattice.shape)
        for tile in kriging.tiles(places.area.lattice, feedback=self._feedback):
            variance[tile.window] = tile.variance
        return np.append(variance.ravel()[places.nodes], kriging.variance(places.points[count:]))

    def column(self, place: int) -> Array:
        """The covariance of every place with one."""
        places, accuracy = self.places, 5e-3 * self._typical
        to_sites = places.model.covariance(self._points[[place]], self._posterior.sites)[0]
        solver, start = self._posterior.solver, None
        if isinstance(solver, IterativeSolver):
            start = self._local_weights(place, to_sites)
            if not self._sums:  # the area's mean may have left a needlessly fine operator
                solver.prepare(to_sites, accuracy, self._feedback)
        weights, trend = self._weigh(to_sites, self._basis[place], accuracy, start)
        self._sums = self._sums or [
            RepeatedSum(places.model, self.sites, targets, weights, accuracy, self._feedback)
            for targets in places.targets
        ]
        explained = places.joined(*(add(weights, self._feedback) for add in self._sums))
        return places.column(place) + trend - explained

    def with_mean(self) -> Array:
        """The covariance of every place with the area's mean, which many sites make very small."""
        places, model, feedback = self.places, self.places.model, self._feedback
        accuracy = max(0.01 * self._typical / len(self.sites), 1e-9 * model.sill)
        to_sites = covariance_sum(
            model, places.points, places.weights, self.sites, accuracy, feedback
        )
        weights, trend = self._weigh(to_sites, places.weights @ self._basis, accuracy)
        sums = (
            covariance_sum(model, self.sites, weights, targets, accuracy, feedback)
            for targets in places.targets
        )
        explained = places.joined(*sums)
        return places.weighted_sum(np.ones(len(explained))) + trend - explained

    def _local_weights(self, place: int, to_sites: Array) -> Array:
        """Kriging weights from the nearest sites. Except in a gap they need no iteration."""
        model, sites = self.places.model, self._posterior.sites
        gaps = squared_distances(model.isotropic(self._points[[place]]), model.isotropic(sites))[0]
        near = np.argpartition(gaps, min(_NEAREST, len(gaps) - 1))[:_NEAREST]
        matrix = model.covariance(sites[near], sites[near])
        matrix += np.diag(np.maximum(self.noise[near], 1e-9 * model.sill))
        weights = np.zeros(len(sites))
        weights[near] = cho_solve(cho_factor(matrix), to_sites[near])
        return weights

    def _weigh(
        self, to_sites: Array, basis: Array, accuracy: float, start: Array | None = None
    ) -> tuple[Array, Array]:
        """The kriging weights of a target, and what its trend adds to each covariance."""
        weights, multipliers = self._posterior.kriging_weights(
            to_sites, basis, accuracy, self._feedback, start
        )
        return weights, self._basis @ multipliers


Conditional = Union[DenseConditional, SolvedConditional]


def condition(
    places: Places, kriging: KrigingEstimator | None, mean_sd: float, feedback: Feedback
) -> Conditional:
    """Dense while that is quick."""
    count = len(places.points)
    if kriging is None:
        return DenseConditional(places, np.empty((0, count)), np.full((1, count), mean_sd))
    posterior = kriging.posterior
    solver, points = posterior.solver, places.points - posterior.origin
    if len(posterior.sites) * count > _DENSE_VALUES or not isinstance(solver, CholeskySolver):
        return SolvedConditional(places, kriging, feedback)
    rows = product(solver.whitener(), places.model.covariance(posterior.sites, points))
    kriged_basis = product(product(solver.whitener(), posterior.basis).T, rows)
    residual = posterior.trend.basis(points, places.drift).T - kriged_basis
    return DenseConditional(places, rows, cholesky(posterior.trend_covariance).T @ residual)
