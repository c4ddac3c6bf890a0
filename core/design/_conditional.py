"""The covariance that the existing sites leave between places, trend uncertainty included."""

from __future__ import annotations

from typing import Union, cast

import numpy as np

from .._arrays import Array
from .._feedback import Feedback
from .._threads import thread_map
from ..covariance import Model
from ..kriging import DenseSystem, KrigingErrors, KrigingEstimator
from ..linalg import product
from ..operators import CholeskySolver, IterativeSolver, RepeatedSum, covariance_sum
from ._places import Places

_DENSE_VALUES = 10_000_000  # sites times places
_NEAREST = 400


class DenseConditional:
    """The prior less a signed outer product for each site and trend term. Exact."""

    def __init__(self, places: Places, errors: KrigingErrors) -> None:
        self.places, self._rows = places, np.concatenate(errors)
        self._signs = np.repeat([1.0, -1.0], [len(factor) for factor in errors])
        self.variance = errors.variance(places.model.partial_sill)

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
        total, signed = self.places.mean_square(feedback), self._signs[:, None] * self._rows
        for row, image in zip(signed, thread_map(self.places.weighted_sum, self._rows, feedback)):
            total -= 2 * row * image
        inner = product(signed * self.places.weights, signed.T)
        return total + np.einsum("ij,ij->j", self._rows, product(inner, self._rows))


class SolvedConditional:
    """For many sites: each column takes one solve, and a fast sum for each summand.

    `sites` are the places of the readings, and `variables` is 0 for those of the mapped variable.
    """

    def __init__(self, places: Places, kriging: KrigingEstimator, feedback: Feedback) -> None:
        self.places, self._kriging, self._feedback = places, kriging, feedback
        self.posterior = posterior = kriging.posterior
        terms = posterior.covariance.as_sum()
        sites, _, self.variables = terms.split(posterior.sites)
        self.sites = sites + kriging.origin
        # Each summand's correlation, and its sills between the mapped variable and the readings.
        self._terms = [(cast(Model, s.space), s.sills[0, self.variables]) for s in terms.summands]
        self._basis = posterior.trend.basis(places.points - kriging.origin, places.drift)
        self.variance = np.maximum(self._variance(kriging) - kriging.model.nugget, 0)
        self._typical = max(float(places.weights @ self.variance), 1e-6 * places.model.sill)
        self._sums: list[list[RepeatedSum]] = []

    def rows(self, points: Array) -> Array:
        """Points of the mapped variable, as the posterior's covariance takes them."""
        return _rows(self._kriging, points)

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
        posterior, feedback = self.posterior, self._feedback
        to_sites = posterior.covariance.matrix(self.rows(places.points[[place]]), posterior.sites)[
            0
        ]
        solver, start = posterior.solver, None
        if isinstance(solver, IterativeSolver):
            start = self._local_weights(place, to_sites)
            if not self._sums:  # the area's mean may have left a needlessly fine operator
                solver.prepare(to_sites, accuracy, feedback)
        weights, trend = self._weigh(to_sites, self._basis[place], accuracy, start)
        each = accuracy / len(self._terms)
        self._sums = self._sums or [
            [
                RepeatedSum(space, self.sites, t, sills * weights, each, feedback)
                for t in places.targets
            ]
            for space, sills in self._terms
        ]
        column = places.column(place) + trend
        for (_, sills), sums in zip(self._terms, self._sums):
            column -= places.joined(*(add(sills * weights, feedback) for add in sums))
        return column

    def with_mean(self) -> Array:
        """The covariance of every place with the area's mean, which many sites make very small."""
        places, feedback = self.places, self._feedback
        accuracy = max(0.01 * self._typical / len(self.sites), 1e-9 * places.model.sill)
        points = places.points - self._kriging.origin
        to_sites = self._kriging.sums.to_sites(points, places.weights, accuracy, feedback)
        weights, trend = self._weigh(to_sites, places.weights @ self._basis, accuracy)
        total, each = places.weighted_sum(np.ones(len(points))) + trend, accuracy / len(self._terms)
        for space, sills in self._terms:
            sums = (
                covariance_sum(space, self.sites, sills * weights, targets, each, feedback)
                for targets in places.targets
            )
            total -= places.joined(*sums)
        return total

    def _local_weights(self, place: int, to_sites: Array) -> Array:
        """Kriging weights from the nearest sites. Except in a gap they need no iteration."""
        model, posterior = self.places.model, self.posterior
        offsets = model.isotropic(self.sites - self.places.points[place])
        gaps = np.einsum("ij,ij->i", offsets, offsets)
        near = np.argpartition(gaps, min(_NEAREST, len(gaps) - 1))[:_NEAREST]
        matrix = posterior.covariance.matrix(posterior.sites[near], posterior.sites[near])
        system = DenseSystem.of(matrix, np.maximum(posterior.noise[near], 1e-9 * model.sill))
        weights = np.zeros(len(gaps))
        weights[near] = system.weights(to_sites[near])
        return weights

    def _weigh(
        self, to_sites: Array, basis: Array, accuracy: float, start: Array | None = None
    ) -> tuple[Array, Array]:
        """The kriging weights of a target, and what its trend adds to each covariance."""
        weights, multipliers = self.posterior.kriging_weights(
            to_sites, basis, accuracy, self._feedback, start
        )
        return weights, self._basis @ multipliers


Conditional = Union[DenseConditional, SolvedConditional]


def without_sites(places: Places, mean_sd: float) -> DenseConditional:
    """The prior, with a constant mean that is this uncertain."""
    count = len(places.points)
    return DenseConditional(
        places, KrigingErrors(np.empty((0, count)), np.full((1, count), mean_sd))
    )


def is_dense(sites: int, places: Places) -> bool:
    """Whether the covariances of so many sites with all the places are few enough to hold."""
    return sites * len(places.points) <= _DENSE_VALUES


def condition(places: Places, kriging: KrigingEstimator, feedback: Feedback) -> Conditional:
    """Dense while that is quick."""
    posterior, solver = kriging.posterior, kriging.posterior.solver
    if not is_dense(len(posterior.sites), places) or not isinstance(solver, CholeskySolver):
        return SolvedConditional(places, kriging, feedback)
    system = DenseSystem(solver.factor, posterior.basis, posterior.trend_covariance)
    to_sites = posterior.covariance.matrix(posterior.sites, _rows(kriging, places.points))
    basis = posterior.trend.basis(places.points - kriging.origin, places.drift)
    return DenseConditional(places, system.errors(to_sites, basis.T))


def _rows(kriging: KrigingEstimator, points: Array) -> Array:
    """Under cokriging a row ends in its variable's number, which is 0 for the mapped one."""
    rows = np.zeros((len(points), kriging.posterior.sites.shape[1]))
    rows[:, : points.shape[1]] = points - kriging.origin
    return rows
