"""The kriging variances of many weighted sums over cells.

Blocks that lie together share one small kriging system: the sites around them, and the far ones
pooled. A block with too many sites for that is summed by TT-FFT.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Callable, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .._arrays import Array, Indices, bounds, pieces
from .._feedback import Feedback
from .._threads import checkpoint, thread_map
from ..covariance import Model
from ..geometry import Tree, search_tree, strip_order, thin
from ..kriging import DenseSystem, Posterior, make_solver, simple_covariance, trend_variance
from ..linalg import CoarseLookup, product
from ..operators import CholeskySolver, Solver, covariance_sum
from ..variance import Clusters, Measurements, variogram

SETTLED = 0.005  # the change in a variance below which finer pooling is not tried
# A pool's width over its distance. Wider ones can agree with each other and yet be 2% off in gaps.
_ANGLES = (0.5, 0.3, 0.18, 0.11)
_FEW_SITES = 500  # cost no more than a neighbourhood would
_GROUP_SITES = 200  # among the blocks of a group: about as many again lie around them
_GROUP_BLOCKS = 4096
_DIRECT_PAIRS = 4e6
_CACHED_PAIRS = 2**17
_NOISY = 0.005  # of the partial sill: 50 times the table's rounding


class WeightedSums(NamedTuple):
    """Weighted sums of the field. The points of block k are `ends[k]` to `ends[k + 1]`.

    `basis` is the trend's, summed alike. `prior` is each sum's variance before any measurement,
    if it is not to be taken from the points.
    """

    points: Array
    weights: Array
    ends: Indices
    basis: Array
    prior: Array | None = None

    def rows(self, block: int) -> slice:
        return slice(self.ends[block], self.ends[block + 1])

    def take(self, blocks: Indices) -> WeightedSums:
        sizes = self.ends[blocks + 1] - self.ends[blocks]
        ends = np.append(0, np.cumsum(sizes))
        rows = np.arange(ends[-1]) + np.repeat(self.ends[blocks] - ends[:-1], sizes)
        prior = None if self.prior is None else self.prior[blocks]
        return WeightedSums(self.points[rows], self.weights[rows], ends, self.basis[blocks], prior)


class Neighbourhood(NamedTuple):
    """The sites as they are seen from some blocks, and their solver."""

    sites: Measurements
    solver: Solver


class BlockSystem:
    """Works in the coordinates where the model is isotropic."""

    def __init__(self, posterior: Posterior[Model]) -> None:
        self._posterior, model = posterior, posterior.covariance
        self.model = replace(model, ratio=1.0, axis_ratios=(), nugget=0.0)
        sites = Measurements(model.isotropic(posterior.sites), posterior.noise, posterior.basis)
        self._everything, self._tree = Neighbourhood(sites, posterior.solver), search_tree(sites[0])
        self._turn = threading.Lock()  # an iterative solver may rebuild its operator
        self._angle: float | None = None

    def place(self, points: Array) -> Array:
        """Working coordinates as this class takes them."""
        return self._posterior.covariance.isotropic(points - self._posterior.origin)

    def basis(self, points: Array, drift: Array | None) -> Array:
        """The trend's basis at points in working coordinates."""
        return self._posterior.trend.basis(points - self._posterior.origin, drift)

    def variances(
        self,
        sums: WeightedSums,
        feedback: Feedback,
        added: Callable[[int, Neighbourhood], float] | None,
    ) -> Array:
        """The variance of each sum, plus what `added` gives for its number and neighbourhood."""
        if not self.model.partial_sill:
            return trend_variance(sums.basis.T, self._posterior.trend_covariance)
        groups = list(self._groups(sums))
        angle = self._angle = self._angle or self._calibrate(sums, groups, feedback)

        def solve(blocks: Indices) -> Array:
            group = sums.take(blocks)
            near = self.around(group.points, angle)
            found = self._variances(near, group)
            return found + [added(block, near) for block in blocks] if added else found

        result = np.empty(len(sums.basis))
        for done, found in enumerate(thread_map(solve, groups, feedback)):
            result[groups[done]] = found
            feedback.progress((done + 1) / len(groups))
        return result

    def around(self, points: Array, angle: float = _ANGLES[0]) -> Neighbourhood:
        """The sites among and near the points, and the others in ever larger pools."""
        count, exact = self._tree.n, isinstance(self._everything.solver, CholeskySolver)
        if exact and count <= _FEW_SITES:
            return self._everything
        clusters, (low, high) = self._clusters, bounds(points)
        tree = clusters.tree
        boxes = tree.cut(lambda b: tree.side(b) <= angle * clusters.gaps(b, low, high))
        if boxes.shape[1] > 4 * _FEW_SITES:  # a long or scattered block fills little of its box
            cells = search_tree(thin(points, 20_000))
            boxes = tree.cut(
                lambda b: tree.side(b) <= angle * cells.query(clusters.pool(b).points, eps=0.1)[0]
            )
        if boxes.shape[1] > count / 2 and (exact or boxes.shape[1] > 4 * _FEW_SITES):
            return self._everything
        pooled = clusters.pool(boxes)
        order = strip_order(pooled.points)
        sites = Measurements(*(column[order] for column in pooled))
        noise = sites.noise + 1e-11 * self.model.partial_sill
        return Neighbourhood(
            sites, make_solver(self.model, sites.points, noise, "auto", Feedback())
        )

    def covariances(self, near: Neighbourhood, points: Array, basis: Array, count: int) -> Array:
        """The covariances of the kriging errors at the first `count` points with those at all.

        The trend's uncertainty counts only where all pairs are wanted, and K is factorised.
        """
        cross = self._covariance(near.sites.points, points)
        prior = self._covariance(points[:count], points)
        if count == len(points) and (system := self._dense(near)):
            errors = system.errors(cross, basis.T)
            return errors.covariance(errors, prior)
        weights = near.solver.solve(cross[:, :count], 0, Feedback())[0]
        return simple_covariance(prior, weights, cross)

    def _dense(self, near: Neighbourhood) -> DenseSystem | None:
        if not isinstance(near.solver, CholeskySolver):
            return None
        return DenseSystem(near.solver.factor, near.sites.basis, self._posterior.trend_covariance)

    @cached_property
    def _clusters(self) -> Clusters:
        return Clusters(self._everything.sites)

    def _covariance(self, a: Array, b: Array) -> Array:
        return self.model.radial(cdist(a, b))

    def _groups(self, sums: WeightedSums) -> Iterator[Indices]:
        low, high = (f.reduceat(sums.points, sums.ends[:-1]) for f in (np.minimum, np.maximum))
        centres, radii = (low + high) / 2, np.linalg.norm(high - low, axis=1) / 2
        large = np.diff(sums.ends) ** 2 > _DIRECT_PAIRS
        yield from np.flatnonzero(large)[:, None]
        if large.all():
            return
        rows = np.flatnonzero(~large)
        tree, typical = Tree(centres[rows]), float(np.median(radii[rows]))

        def is_small(boxes: Array) -> Array:
            small = boxes[1] - boxes[0] <= _GROUP_BLOCKS
            if self._tree.n > _FEW_SITES and small.any():
                middles = (tree.points[boxes[0, small]] + tree.points[boxes[1, small] - 1]) / 2
                radius = 0.6 * tree.side(boxes[:, small]) + typical
                sites = self._tree.query_ball_point(middles, radius, return_length=True)
                small[small] = sites <= _GROUP_SITES
            return small

        yield from (rows[tree.order[start:end]] for start, end in tree.cut(is_small).T)

    def _calibrate(self, sums: WeightedSums, groups: list[Indices], feedback: Feedback) -> float:
        """The coarsest pooling that the next one confirms, in a few groups and the loneliest."""
        firsts = sums.points[[sums.ends[blocks[0]] for blocks in groups]]
        chosen = {*thin(np.arange(len(groups)), 3), self._tree.query(firsts)[0].argmax()}
        trials = [sums.take(thin(groups[number], 8)) for number in chosen]
        trials = [t for t in trials if np.diff(t.ends).max() ** 2 <= _DIRECT_PAIRS]

        def results(angle: float) -> Array:
            def solve(trial: WeightedSums) -> Array:
                return self._variances(self.around(trial.points, angle), trial)

            return np.concatenate(list(thread_map(solve, trials, feedback)))

        if not trials:
            return _ANGLES[0]
        last = results(_ANGLES[0])
        for angle, finer in zip(_ANGLES, _ANGLES[1:]):
            found = results(finer)
            if (np.abs(found - last) <= SETTLED * np.abs(found)).all():
                return angle
            last = found
        return _ANGLES[-1]

    def _variances(self, near: Neighbourhood, sums: WeightedSums) -> Array:
        blocks, largest = range(len(sums.basis)), np.diff(sums.ends).max()
        if largest**2 <= _DIRECT_PAIRS and (system := self._dense(near)):
            prior = [self._prior(sums, k) for k in blocks] if sums.prior is None else sums.prior
            errors = system.errors(self._cross(near.sites.points, sums).T, sums.basis.T)
            return errors.variance(np.asarray(prior))
        found = [self._by_fast_sums(near, sums, k) for k in blocks]
        simple, kriged = np.array([f[0] for f in found]), np.array([f[1] for f in found]).T
        return simple + trend_variance(sums.basis.T - kriged, self._posterior.trend_covariance)

    def _cross(self, sites: Array, sums: WeightedSums) -> Array:
        """The covariance of each sum with each site."""
        owner = np.repeat(np.arange(len(sums.basis)), np.diff(sums.ends))
        cross = np.zeros((len(sums.basis), len(sites)))
        points, sites = ((p - sums.points[0]) / self.model.range for p in (sums.points, sites))
        # Squared distances as one product.
        left = np.column_stack([-2 * points, (points**2).sum(axis=1), np.ones(len(points))])
        right = np.vstack([sites.T, np.ones(len(sites)), (sites**2).sum(axis=1)])
        left, right = left.astype(np.float32), right.astype(np.float32)
        # The product rounds short distances by a share of the longest.
        table = self._table if np.abs(points).max() < 10 else None
        for rows in pieces(len(owner), _CACHED_PAIRS // len(sites)):
            checkpoint()
            if table:
                change = table(product(left[rows], right))
            else:
                change = variogram(self.model, self.model.range * cdist(points[rows], sites))
            first, last = owner[rows.start], owner[rows.stop - 1] + 1
            weights = (np.arange(first, last)[:, None] == owner[rows]) * sums.weights[rows]
            cross[first:last] -= product(weights, change.astype(float, copy=False))
        return cross + self.model.partial_sill * np.bincount(owner, sums.weights)[:, None]

    @cached_property
    def _table(self) -> CoarseLookup | None:
        """The variogram in single precision, where the sites' noise hides its rounding."""
        model, extent = self.model, self._tree.maxes - self._tree.mins
        hidden = self._posterior.noise.min() > _NOISY * model.partial_sill
        if not (hidden and extent.max() > 1e-3 * model.range):
            return None
        return CoarseLookup(lambda squared: variogram(model, model.range * np.sqrt(squared)))

    def _prior(self, sums: WeightedSums, block: int) -> float:
        points, weights = sums.points[sums.rows(block)], sums.weights[sums.rows(block)]
        return float(weights @ self._covariance(points, points) @ weights)

    def _by_fast_sums(
        self, near: Neighbourhood, sums: WeightedSums, block: int
    ) -> tuple[float, Array]:
        """The variance of the error itself, a sum over cells less one over sites; and F' K^-1 c.

        The usual difference of two large terms would lose a large polygon's small variance, while
        this form changes only with the square of any error in the kriging weights.
        """
        points, weights = sums.points[sums.rows(block)], sums.weights[sums.rows(block)]
        (sites, noise, basis), size = near.sites, float(np.abs(weights).sum())
        both = np.vstack([points, sites])
        guess = 0.03 * self._posterior.covariance.sill * size**2 / len(sites)
        simple, kriged = 0.0, np.zeros(len(sites))
        for _ in range(4 if size else 0):
            accuracy = 0.01 * guess / size
            cross = covariance_sum(self.model, points, weights, sites, accuracy)
            with self._turn if near is self._everything else threading.Lock():
                enough = 0.1 * np.sqrt(guess * self.model.sill / len(sites))
                kriged = near.solver.solve(cross, enough, Feedback())[0]
            signed = np.concatenate([weights, -kriged])
            simple = signed @ covariance_sum(self.model, both, signed, both, accuracy)
            simple += noise @ kriged**2
            if simple > guess / 2:
                break
            guess = max(simple, guess / 100) / 2
        if sums.prior is not None:
            simple += sums.prior[block] - self._prior(sums, block)
        return float(simple), kriged @ basis
