"""The covariance that the existing sites leave between places, trend uncertainty included."""

from __future__ import annotations

from typing import Any, Union

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from .._arrays import Array, squared_distances
from .._feedback import Feedback
from .._threads import thread_map
from ..kriging import CholeskySolver, IterativeSolver, Kriging, Unstable, _too_singular
from ..linalg import product
from ..operators import RepeatedSum, covariance_sum
from ._places import Places

_DENSE_VALUES = 10_000_000  # sites times places
_NEAREST = 400


class DensePosterior:
    """The prior less a signed outer product for each site and trend term. Exact."""

    def __init__(self, places: Places, kriging: Kriging | None, mean_sd: float) -> None:
        self.places = places
        if kriging is None:
            self._rows, self._signs = np.full((1, len(places.points)), mean_sd), -np.ones(1)
        else:
            system, points = kriging._system, places.points - kriging._origin
            solver: Any = system.solver
            whitened = product(solver.whitener(), places.model.covariance(system.sites, points))
            unmatched = system.trend.basis(points, places.drift).T
            unmatched = unmatched - product(product(solver.whitener(), system.basis).T, whitened)
            root = np.linalg.cholesky(system.trend_covariance)
            self._rows = np.concatenate([whitened, root.T @ unmatched])
            self._signs = np.repeat([1.0, -1.0], [len(whitened), len(unmatched)])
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


class SolvedPosterior:
    """For many sites: each column takes one solve and one fast sum."""

    def __init__(self, places: Places, kriging: Kriging, feedback: Feedback) -> None:
        self.places, self._system, self._feedback = places, kriging._system, feedback
        self._points = places.points - kriging._origin
        self._basis = self._system.trend.basis(self._points, places.drift)
        self.sites, self.noise = self._system.sites + kriging._origin, self._system.noise
        self.variance = np.maximum(self._variance(kriging) - places.model.nugget, 0)
        self._typical = max(float(places.weights @ self.variance), 1e-6 * places.model.sill)
        self._sums: list[RepeatedSum] = []

    def _variance(self, kriging: Kriging) -> Array:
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
        to_sites = places.model.covariance(self._points[[place]], self._system.sites)[0]
        solver, start = self._system.solver, None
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
        model, sites = self.places.model, self._system.sites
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
        system = self._system
        try:
            weights = system.solver.solve(to_sites, accuracy, self._feedback, start)[0]
        except Unstable:
            raise _too_singular() from None
        multipliers = system.trend_covariance @ (basis - weights @ system.basis)
        return weights + system.solved_basis @ multipliers, self._basis @ multipliers


Posterior = Union[DensePosterior, SolvedPosterior]


def make_posterior(
    places: Places, kriging: Kriging | None, mean_sd: float, feedback: Feedback
) -> Posterior:
    """Dense while that is quick."""
    if kriging is not None:
        system = kriging._system
        small = len(system.sites) * len(places.points) <= _DENSE_VALUES
        if not (small and isinstance(system.solver, CholeskySolver)):
            return SolvedPosterior(places, kriging, feedback)
    return DensePosterior(places, kriging, mean_sd)
