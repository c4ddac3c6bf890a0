"""Chooses how to find kriging variances: exactly, or from neighbourhoods within 2%."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Protocol

import numpy as np

from .._arrays import Array, Mask, squared_distances
from .._feedback import Feedback
from .._threads import thread_map
from ..covariance import Model
from ..geometry import search_tree
from ..operators import support, thin
from ._clusters import Clusters, Measurements, variogram
from ._far import far_variances
from ._local import Variances, exact_arithmetic, explained
from ._nearby import nearby_variances

VARIANCE_TOLERANCE = 0.02
# The estimates of what is missed are rough, so these are well under the tolerance.
_FAR_GOAL = 0.006
_NEIGHBOURHOODS = (40, 64, 100, 160, 256)
_MOST_RETRIED = 100  # twice as many more would cost as much as all sites, pooled


class VarianceSource(Protocol):
    """Finds variances for a known mean, as shares of the model's sill."""

    description: str

    @property
    def cusps(self) -> Array:
        """The positions around which the variance changes quickly."""

    def part(self, low: Array, high: Array) -> VarianceSource:
        """Only what it takes to serve a box."""

    def at(self, points: Array) -> Variances:
        """The variances at some points."""


def _nearby_goal(neighbours: int) -> float:
    """The doubt to accept. Where many neighbours matter, the doubt tells less of what is missed."""
    return 0.006 if neighbours < 100 else 0.002


def unit_model(model: Model) -> Model:
    """The model made isotropic, with a range and a sill of 1."""
    structures = tuple(
        replace(s, partial_sill=s.partial_sill / model.sill, range=s.range / model.range)
        for s in model.structures
    )
    return Model(structures, model.nugget / model.sill)


def unit_sites(model: Model, sites: Array, noise: Array, basis: Array) -> Measurements:
    """Sites in the terms of `unit_model`."""
    return Measurements(model.isotropic(sites) / model.range, noise / model.sill, basis)


class NoField:
    """A model that is all nugget leaves nothing for the sites to explain."""

    description = "exact"

    def __init__(self, dimension: int, terms: int) -> None:
        self.cusps, self._terms = np.empty((0, dimension)), terms

    def part(self, low: Array, high: Array) -> NoField:
        return self

    def at(self, points: Array) -> Variances:
        count = len(points)
        return Variances(np.zeros(count), np.zeros((count, self._terms)), np.zeros(count))


class ExactVariance:
    """Variances from all the sites, given the inverse of their Cholesky factor."""

    description = "exact"

    def __init__(self, model: Model, sites: Array, whiten: Array, basis: Array) -> None:
        self._model, self.cusps, self._whiten, self._basis = model, sites, whiten, basis

    def part(self, low: Array, high: Array) -> ExactVariance:
        return self

    def at(self, points: Array) -> Variances:
        sites, points = self._model.isotropic(self.cusps), self._model.isotropic(points)
        known, _, basis = explained(
            exact_arithmetic(self._model),
            *(array[None] for array in (self._whiten, sites, self._basis, points)),
        )
        simple = (self._model.partial_sill - known[0]) / self._model.sill
        return Variances(simple, basis[0], np.zeros(len(points)))


class LocalVariance:
    """Variances from neighbourhoods, with no global solve. A spot check chooses their size."""

    def __init__(
        self, model: Model, sites: Array, noise: Array, basis: Array, feedback: Feedback
    ) -> None:
        self._metric = model.metric(sites.shape[1]) / model.range
        self._model = unit = unit_model(model)
        # Weights reach farther than covariances do.
        self._reach = 2.0 * support(unit, 1e-3 * unit.partial_sill)
        self._use(unit_sites(model, sites, noise, basis))
        crowds = self._clusters.crowds(self._is_blurred)
        if crowds is not None:
            self._use(self._clusters.pool(crowds))
        self._neighbours = 0
        self._neighbours, error = self._calibrate(feedback)
        kind = f"{self._neighbours} neighbours, and in gaps " if self._neighbours else ""
        self.description = f"from {kind}all sites, far ones pooled; spot check {error:.2%}"

    def _is_blurred(self, side: Array, noise: Array) -> Mask:
        """Whether noise hides how the field changes across a box, so its sites can count as one."""
        change, nugget = variogram(self._model, side), self._model.nugget
        return change <= np.clip(0.6 * noise, 0.02 * nugget, 0.07 * nugget)

    def _use(self, sites: Measurements) -> None:
        self._sites = sites
        self._tree: Clusters | None = None

    @property
    def _clusters(self) -> Clusters:
        if self._tree is None:
            self._tree = Clusters(self._sites)
        return self._tree

    @property
    def cusps(self) -> Array:
        return self._sites.points @ np.linalg.inv(self._metric).T

    def part(self, low: Array, high: Array) -> LocalVariance:
        corners = np.where(list(np.ndindex(*[2] * len(low))), high, low) @ self._metric.T
        return self._around(corners.min(axis=0), corners.max(axis=0))

    def _around(self, low: Array, high: Array) -> LocalVariance:
        """A copy with the sites far from a box pooled, more finely than any patch will want."""
        clusters, tree = self._clusters, self._clusters.tree
        least = float(np.max(high - low)) / 16
        boxes = tree.cut(
            lambda b: tree.side(b) <= np.maximum(clusters.gaps(b, low, high) / 3, least)
        )
        samples = np.random.default_rng(0).uniform(low, high, (128, len(low)))
        gap = np.sqrt(squared_distances(samples, clusters.pool(boxes).points).min(axis=1).max())
        kink = max((s.range for s in self._model.structures if s.family == "spherical"), default=0)

        def is_small(boxes: Array) -> Array:
            gaps, sides = clusters.gaps(boxes, low, high), tree.side(boxes)
            allowed = 0.02 * gaps + 0.12 * np.maximum(gaps - 4 * gap, 0)
            return sides <= np.where(gaps < 1.3 * kink, np.minimum(allowed, kink / 40), allowed)

        part = copy.copy(self)
        part._use(clusters.pool(tree.cut(is_small, boxes)) if len(low) <= 3 else self._sites)
        return part

    def at(self, points: Array) -> Variances:
        return self._at(points @ self._metric.T, self._neighbours)

    def _at(self, points: Array, neighbours: int) -> Variances:
        found = self._nearby(points, neighbours)
        left = np.flatnonzero(found.doubt > _nearby_goal(neighbours))
        if len(left):
            found.put(left, self._far(points[left], _FAR_GOAL))
        return found

    def _nearby(self, points: Array, neighbours: int, retry: bool = True) -> Variances:
        """Nearest sites, and for the points still in doubt, a second try with many more."""
        found = Variances.blank(len(points), self._sites.basis.shape[1])
        if not 0 < 2 * neighbours < len(self._sites.noise):
            return found
        search = search_tree(self._sites.points)
        found = nearby_variances(self._model, self._sites, search, points, neighbours)
        left = np.flatnonzero(found.doubt > _nearby_goal(neighbours))
        if retry and len(left) and neighbours <= _MOST_RETRIED:
            wider = nearby_variances(self._model, self._sites, search, points[left], 2 * neighbours)
            found.put(left, wider)
        return found

    def _far(self, points: Array, goal: float) -> Variances:
        return far_variances(self._model, self._clusters, points, self._reach, goal)

    def _calibrate(self, feedback: Feedback) -> tuple[int, float]:
        """The fewest neighbours that match much stricter variances around a few sites, or 0."""
        trials = list(thread_map(self._trial, thin(self._sites.points, 4), feedback))

        def errors(found: list[Variances]) -> Array:
            simple = np.concatenate([variances.simple for variances in found])
            strict = np.concatenate([trial[2] for trial in trials])
            return np.abs(simple - strict) / np.maximum(strict + self._model.nugget, 1e-6)

        for neighbours in _NEIGHBOURHOODS:
            feedback.check()
            # If the smallest size often needs a second try, the next one is quicker.
            retry = neighbours > _NEIGHBOURHOODS[0]
            found = [part._nearby(points, neighbours, retry) for part, points, _ in trials]
            doubts = np.concatenate([variances.doubt for variances in found])
            sure = doubts <= _nearby_goal(neighbours)
            error = errors(found)[sure]
            enough = sure.mean() > (0.6 if retry else 0.8)
            if enough and error.max() < 0.009 and error.mean() < 0.003:
                return neighbours, float(error.max())
        found = list(thread_map(lambda t: t[0]._far(t[1], _FAR_GOAL), trials, feedback))
        return 0, float(errors(found).max())

    def _trial(self, centre: Array) -> tuple[LocalVariance, Array, Array]:
        """The sites around a centre, some points there, and their strict variances."""
        distances = squared_distances(centre[None], self._sites.points)[0]
        rank = min(24, len(distances) - 1)
        radius = float(np.sqrt(np.partition(distances, rank)[rank]))
        points = centre + np.random.default_rng(0).uniform(-radius, radius, (200, len(centre)))
        part = self._around(centre - 2 * radius, centre + 2 * radius)
        return part, points, part._far(points, _FAR_GOAL / 4).simple
