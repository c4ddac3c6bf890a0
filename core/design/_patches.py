"""The A criterion among many existing sites, where a new site matters only near itself.

Gains are worked out densely in small patches, starting where the variance is highest. A patch is
worked out again only if it comes first after a new site has fallen near it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from .._arrays import Array, Indices, Mask, squared_distances
from .._feedback import Feedback
from ..geometry import search_tree, thin
from ..linalg import inv, product
from ..operators import support
from ._conditional import SolvedConditional
from ._search import LEAST_NOISE, best_of

_AROUND = 20  # a patch reaches to this nearest site
_CORE = 0.5  # the share of that radius in which places are tried
_SITES = 96
_NODES = 400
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
    """Chooses sites in turn. The variance and `columns` come from all the sites."""

    with_mean = None

    def __init__(self, conditional: SolvedConditional, allowed: Mask, count: int) -> None:
        self._conditional, self._places, self._count = conditional, conditional.places, count
        self._model = model = self._places.model
        self._points = self._places.isotropic
        self._least = LEAST_NOISE * model.sill
        self._sites = model.isotropic(conditional.sites - self._places.points[0])
        self._site_tree, self._place_tree = search_tree(self._sites), search_tree(self._points)
        self._reach = support(model, 0.03 * model.partial_sill)
        self._allowed, self._variance = allowed.copy(), conditional.variance.copy()
        self._waiting = allowed.copy()  # in no patch yet
        self._patches: list[_Patch] = []
        self._chosen: list[int] = []
        self.columns = np.zeros((count, len(allowed)))

    def run(self, seed: int, feedback: Feedback) -> Indices:
        """Choose all the sites. Nothing here is random."""
        self._cover(np.flatnonzero(self._allowed), _PATCHES_PER_SITE * self._count + 100, feedback)
        changes = np.zeros(self.columns.shape)
        for slot in range(self._count):
            feedback.progress(slot / self._count)
            place = self._best(feedback)
            self.columns[slot] = self._conditional.column(place)
            left = self.columns[slot] - changes[:slot, place] @ changes[:slot]
            noise = max(self._model.nugget, self._least)
            changes[slot] = left / math.sqrt(max(left[place], 0) + noise)
            self._variance -= changes[slot] ** 2
            self._chosen.append(place)
            self._allowed[place] = self._waiting[place] = False
            for patch in self._patches:
                patch.stale |= math.dist(patch.centre, self._points[place]) <= patch.radius
        return np.array(self._chosen)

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
        gaps, near = self._site_tree.query(centre, np.arange(min(_SITES, len(self._sites))) + 1)
        new_gaps = np.sqrt(squared_distances(centre[None], new)[0])
        radius = min(float(np.sort(np.append(gaps, new_gaps))[:_AROUND][-1]), self._reach)
        nodes, weights, cell = self._quadrature(seed, radius)
        radius = max(radius, cell)
        members = np.array(self._place_tree.query_ball_point(centre, _CORE * radius), np.intp)
        members = np.sort(members[self._waiting[members]])
        self._waiting[members] = False
        tried = np.append(seed, thin(members, _TRIED))
        # In a gap the nearest sites may all lie on one side.
        near = np.union1d(near, self._site_tree.query(thin(nodes, _SITES))[1])
        new = new[np.argsort(new_gaps)[:_SITES]]
        sites = np.concatenate([self._sites[near], new[np.sort(new_gaps)[:_SITES] < 3 * radius]])
        noise = np.full(len(sites), self._model.nugget)
        noise[: len(near)] = self._conditional.noise[near]
        gains = self._gains(sites, noise, self._points[tried], nodes, weights)
        best = best_of(gains)
        return _Patch(centre, radius, members, int(tried[best]), float(gains[best]))

    def _quadrature(self, seed: int, radius: float) -> tuple[Array, Array, float]:
        """Some of the nodes around a place, their weights, and the distance between nodes."""
        places, lattice = self._places, self._places.area.lattice
        metric = self._model.metric(len(lattice.step)) * lattice.step
        half = np.ceil(radius * np.linalg.norm(inv(metric), axis=1))
        middle = np.rint((places.points[seed] - lattice.start) / lattice.step)
        middle = np.clip(middle, 0, np.subtract(lattice.counts, 1))
        sizes = np.minimum(2 * half + 1, lattice.counts)
        strides = np.ceil(sizes / _NODES ** (1 / len(half)))
        first = middle - np.minimum(half, middle) // strides * strides
        window = tuple(map(slice, *np.array([first, middle + half + 1, strides], int)))[::-1]
        weights = places.area.weights[window].ravel() * strides.prod()
        nodes = self._model.isotropic(lattice.window(window).points() - places.points[0])
        return nodes, weights, float(np.linalg.norm(metric, axis=0).max())

    def _gains(
        self, sites: Array, noise: Array, tried: Array, nodes: Array, weights: Array
    ) -> Array:
        """What a site at each of `tried` takes off the nodes' weighted variance."""

        def covariance(a: Array, b: Array) -> Array:
            return self._model.radial(np.sqrt(squared_distances(a, b)))

        matrix = covariance(sites, sites) + np.diag(np.maximum(noise, self._least))
        lower = cholesky(matrix, lower=True, check_finite=False)
        both = covariance(sites, np.concatenate([tried, nodes]))
        whitened = solve_triangular(lower, both, lower=True, check_finite=False)
        own, others = whitened[:, : len(tried)], whitened[:, len(tried) :]
        left = covariance(tried, nodes) - product(own.T, others)
        variance = self._model.partial_sill - np.einsum("ij,ij->j", own, own)
        return left**2 @ weights / (np.maximum(variance, 0) + max(self._model.nugget, self._least))
