"""The A criterion among many existing sites, where a new site matters only near itself.

Gains are worked out densely in small patches, starting where the variance is highest. A patch is
worked out again only if it comes first after a new site has fallen near it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, Indices, Mask, squared_distances
from .._feedback import Feedback
from ..geometry import search_tree, thin
from ..kriging import DenseSystem
from ..linalg import inv
from ..operators import support
from ._conditional import SolvedConditional
from ._search import LEAST_NOISE, Covariances, best_of

_AROUND = 20  # a patch reaches to this nearest site
_CORE = 0.5  # the share of that radius in which places are tried
_SITES = 96
_NODES = 400
# Dense secondary readings leave errors of a far shorter range than a patch's width.
_COKRIGING_NODES, _SECONDARY_READINGS = 2500, 1000
_TRIED = 96
_PATCHES_PER_SITE = 6


@dataclass
class _Patch:
    centre: Array
    radius: float
    members: Indices
    best: int
    gain: float
    stale: bool = False


class PatchSearch:
    """Chooses sites in turn. The variance and the covariances come from all the sites."""

    def __init__(self, conditional: SolvedConditional, allowed: Mask, count: int) -> None:
        self._conditional, self._places, self._count = conditional, conditional.places, count
        self._model = model = self._places.model
        self._points, self._posterior = self._places.isotropic, conditional.posterior
        self._least = LEAST_NOISE * model.sill
        sites = model.isotropic(conditional.sites - self._places.points[0])
        self._own = np.flatnonzero(conditional.variables == 0)
        self._secondary = np.flatnonzero(conditional.variables)
        self._site_tree, self._place_tree = search_tree(sites[self._own]), search_tree(self._points)
        self._secondary_tree = search_tree(sites[self._secondary]) if len(self._secondary) else None
        self._nodes = _COKRIGING_NODES if len(self._secondary) else _NODES
        self._reach = support(model, 0.03 * model.partial_sill)
        self._allowed, self._variance = allowed.copy(), conditional.variance.copy()
        self._waiting = allowed.copy()  # in no patch yet
        self._patches: list[_Patch] = []
        self._chosen: list[int] = []
        self._columns = np.zeros((count, len(allowed)))

    def run(self, seed: int, feedback: Feedback) -> tuple[Indices, list[Covariances]]:
        """Choose all the sites. Nothing here is random."""
        self._cover(np.flatnonzero(self._allowed), _PATCHES_PER_SITE * self._count + 100, feedback)
        changes = np.zeros(self._columns.shape)
        for slot in range(self._count):
            feedback.progress(slot / self._count)
            place = self._best(feedback)
            self._columns[slot] = self._conditional.column(place)
            left = self._columns[slot] - changes[:slot, place] @ changes[:slot]
            noise = max(self._model.nugget, self._least)
            changes[slot] = left / math.sqrt(max(left[place], 0) + noise)
            self._variance -= changes[slot] ** 2
            self._chosen.append(place)
            self._allowed[place] = self._waiting[place] = False
            for patch in self._patches:
                patch.stale |= math.dist(patch.centre, self._points[place]) <= patch.radius
        return np.array(self._chosen), [Covariances(self._conditional, self._columns, None)]

    def _best(self, feedback: Feedback) -> int:
        while True:
            if not self._patches:
                self._waiting = self._allowed.copy()
                self._cover(np.flatnonzero(self._allowed), _PATCHES_PER_SITE, feedback)
            first = best_of(np.array([patch.gain for patch in self._patches]))
            if not self._patches[first].stale:
                return self._patches[first].best
            members = self._patches.pop(first).members
            self._waiting[members] = self._allowed[members]
            self._cover(members, _PATCHES_PER_SITE, feedback)

    def _cover(self, places: Indices, most: int, feedback: Feedback) -> None:
        """Up to `most` new patches, about those of the places with the highest variance."""
        for place in places[np.argsort(-self._variance[places], kind="stable")].tolist():
            if self._waiting[place]:
                feedback.check()
                self._patches.append(self._patch(place))
                if not (most := most - 1):
                    return

    def _patch(self, seed: int) -> _Patch:
        centre, new = self._points[seed], self._points[self._chosen]
        gaps, near = self._site_tree.query(centre, np.arange(min(_SITES, len(self._own))) + 1)
        new_gaps = np.sqrt(squared_distances(centre[None], new)[0])
        radius = min(float(np.sort(np.append(gaps, new_gaps))[:_AROUND][-1]), self._reach)
        nodes, weights, cell = self._quadrature(seed, radius)
        radius = max(radius, cell)
        members = np.array(self._place_tree.query_ball_point(centre, _CORE * radius), np.intp)
        members = np.sort(members[self._waiting[members]])
        self._waiting[members] = False
        tried = np.append(seed, thin(members, _TRIED))
        # In a gap the nearest sites may all lie on one side.
        around = self._model.isotropic(nodes - self._places.points[0])
        near = self._own[np.union1d(near, self._site_tree.query(thin(around, _SITES))[1])]
        if self._secondary_tree is not None:
            nearest = np.unique(
                self._secondary_tree.query(np.vstack([self._points[tried], around]))[1]
            )
            near = np.append(near, self._secondary[thin(nearest, _SECONDARY_READINGS)])
        closest = np.argsort(new_gaps)[:_SITES]
        added = np.array(self._chosen, np.intp)[closest[new_gaps[closest] < 3 * radius]]
        gains = self._gains(near, added, tried, nodes, weights)
        best = best_of(gains)
        return _Patch(centre, radius, members, int(tried[best]), float(gains[best]))

    def _quadrature(self, seed: int, radius: float) -> tuple[Array, Array, float]:
        """Some of the nodes around a place, their weights, and the distance between nodes."""
        places, lattice = self._places, self._places.area.lattice
        if places.curved:
            ball = np.sort(self._place_tree.query_ball_point(self._points[seed], 1.2 * radius))
            some, total = thin(ball, self._nodes), places.weights[ball].sum()
            weights = places.weights[some] * (total / (places.weights[some].sum() or 1.0))
            return places.points[some], weights, 0.0
        metric = self._model.metric(len(lattice.step)) * lattice.step
        half = np.ceil(radius * np.linalg.norm(inv(metric), axis=1))
        middle = np.rint((places.points[seed] - lattice.start) / lattice.step)
        middle = np.clip(middle, 0, np.subtract(lattice.counts, 1))
        sizes = np.minimum(2 * half + 1, lattice.counts)
        strides = np.ceil(sizes / self._nodes ** (1 / len(half)))
        first = middle - np.minimum(half, middle) // strides * strides
        window = tuple(map(slice, *np.array([first, middle + half + 1, strides], int)))[::-1]
        weights = places.area.weights[window].ravel() * strides.prod()
        return lattice.window(window).points(), weights, float(np.linalg.norm(metric, axis=0).max())

    def _gains(
        self, near: Indices, added: Indices, tried: Indices, nodes: Array, weights: Array
    ) -> Array:
        """What a site at each of `tried` takes off the nodes' weighted variance.

        Only the `near` readings count, and new sites at the `added` places.
        """
        model, points, posterior = self._model, self._places.points, self._posterior
        matrix, rows, count = posterior.covariance.matrix, self._conditional.rows, len(tried)
        sites = np.concatenate([posterior.sites[near], rows(points[added])])
        noise = np.append(posterior.noise[near], np.full(len(added), model.nugget))
        system = DenseSystem.of(matrix(sites, sites), np.maximum(noise, self._least))
        errors = system.errors(matrix(sites, rows(np.concatenate([points[tried], nodes]))))
        own, others = errors.take(slice(count)), errors.take(slice(count, None))
        left = own.covariance(others, model.covariance(points[tried], nodes))
        variance = np.maximum(own.variance(model.partial_sill), 0)
        return left**2 @ weights / (variance + max(model.nugget, self._least))
