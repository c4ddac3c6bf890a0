"""The kriging variance in one small region, from all the sites, with a measured error.

Boxes of sites enter nearest first, so the squared scores L^-1 c say what each adds at a probe. Two
errors follow. The sum over the last boxes is exactly what leaving them out costs. And the contrast
between a box and one of its parts is one more measurement, whose gain is its squared posterior
covariance with the probe over its innovation variance. Boxes are split until the gains are small.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices, Mask, pieces
from .._threads import checkpoint
from ..covariance import Model
from ..linalg import LEAST_VARIANCE
from . import _tuning as tuning
from ._arithmetic import Arithmetic, arithmetics, factor_of, inner, lifted, whiten
from ._pools import Pools, lengths
from ._regions import View


class Setting(NamedTuple):
    """What all patches share, in the terms of a `unit_model`."""

    model: Model
    extent: float  # the largest coordinate of a site
    rough: bool
    pools: Pools
    trend_covariance: Array
    reach: float
    steep_distance: float
    steep_radius: float


class _System(NamedTuple):
    """Some boxes, the factor L of their covariance matrix, and L^-1 F with a row for each term."""

    boxes: Indices
    centres: Array
    numbers: Arithmetic
    factor: Array
    basis: Array

    def scores(self, points: Array) -> Array:
        """L^-1 c for each point."""
        return whiten(self.factor, self.numbers.between(points, self.centres))

    def first(self, count: int, numbers: Arithmetic) -> _System:
        """The system of the first boxes alone."""
        factor: Array = self.factor[:count, :count].astype(numbers.precision)
        basis = self.basis[:, :count].astype(factor.dtype)
        return _System(self.boxes[:count], self.centres[:count], numbers, factor, basis)


class _Probed(NamedTuple):
    """A system at the probes. `losses[k]` is the most that keeping only k boxes would cost."""

    system: _System
    probes: Array
    scores: Array
    variance: Array
    share: Array  # of the variance, about, that a trend adds
    scale: Array  # what errors are measured against
    losses: Array


class Patch:
    """Chooses its boxes when first used. `error` is the largest found at its probes."""

    def __init__(self, setting: Setting, view: View) -> None:
        self._setting, self._view, self._pools = setting, view, setting.pools
        self._ladder = arithmetics(setting.model, view.probes.shape[1], setting.extent)
        self._quickest, self._sill = self._ladder[0], setting.model.partial_sill
        self._system: _System | None = None
        self._boxes: Indices | None = None
        self.error = 0.0

    def at(self, points: Array) -> tuple[Array, Array, float]:
        """The columns of `Variances`, at `lifted` points."""
        known, basis = np.zeros(len(points)), np.zeros((len(points), self._pools.basis.shape[1]))
        if len(self._view.boxes):
            system = self._system = self._system or self._solve()
            for rows in pieces(len(points), max(2 * tuning.BLOCK // len(system.boxes), 128)):
                checkpoint()
                scores = system.scores(points[rows])
                known[rows], basis[rows] = _squares(scores), inner(scores, system.basis)
        return self._sill - known, basis, self.error

    @property
    def nbytes(self) -> int:
        """The memory that `release` would free."""
        return 0 if self._system is None else self._system.factor.nbytes

    def release(self) -> None:
        """Keep only the choice of boxes."""
        self._system = None

    def _solve(self) -> _System:
        if self._boxes is not None:
            return self._factorise(self._boxes).first(len(self._boxes), self._quickest)
        probed, count = self._refine()
        system, self._boxes = probed.system, probed.system.boxes[:count]
        if system.numbers.precision is not self._quickest.precision:
            quick = system.first(count, self._quickest)
            change = _squares(quick.scores(probed.probes)) - _squares(probed.scores[:, :count])
            if (np.abs(change) <= tuning.ROUNDING_GOAL * probed.variance).all():
                return quick
        self._quickest = system.numbers
        return system.first(count, system.numbers)

    def _refine(self) -> tuple[_Probed, int]:
        """Split boxes until little is left to gain. Also gives how many of them are needed."""
        boxes, gaps = self._nearest_first(self._view.boxes)
        probes, before, promised = self._probes(boxes, gaps), None, 0.0
        while True:
            checkpoint()
            probed = self._probe(boxes, probes)
            # The last round shows by how much the sum of the gains is off.
            gained = (
                0.0
                if before is None
                else float((np.abs(before - probed.variance) / probed.scale).max())
            )
            effectivity = max(gained / promised, tuning.LEAST_EFFECTIVITY) if promised else 1.0
            # A box nearer than the probes are to each other may count unseen, and so it is kept.
            felt = (probed.losses[:-1] > tuning.TRUNCATION_GOAL) | (gaps <= self._view.spacing)
            count = max(int(np.count_nonzero(felt)), 1)
            coarse, promised, gain = self._too_coarse(probed, count, min(effectivity, 4))
            coarse |= self._blind(boxes, gaps, probed.variance)
            if not coarse.any() or len(boxes) > tuning.MOST_BOXES:
                count = self._for_trend(probed, count)
                self.error = float(probed.losses[count]) + gain
                return probed, count
            before, parts = probed.variance, self._pools.quarters(boxes[coarse])[0]
            boxes, gaps = self._nearest_first(np.append(boxes[~coarse], parts))

    def _nearest_first(self, boxes: Indices) -> tuple[Indices, Array]:
        """The boxes in order, and about how far the near half of each is from the region."""
        pools = self._pools
        gaps = self._view.frame.distances(pools.centres.take(boxes, 0)) - pools.radii[boxes] / 2
        order = np.argsort(gaps)
        return boxes[order], gaps[order]

    def _probes(self, boxes: Indices, gaps: Array) -> Array:
        """The view's own, and the places nearest to pooled boxes that could hide between those."""
        close = boxes[(gaps < self._view.spacing) & (self._pools.radii[boxes] > 0)]
        if not len(close):
            return lifted(self._view.probes)
        close = close[:: 1 + len(close) // (tuning.EXTRA_PROBES + 1)]
        beside = self._view.frame.nearest(self._pools.centres.take(close, 0))
        return lifted(np.concatenate([self._view.probes, beside]))

    def _factorise(self, boxes: Indices) -> _System:
        centres = lifted(self._pools.centres.take(boxes, 0))
        factor, self._ladder = factor_of(self._ladder, centres, self._pools.noise[boxes])
        basis = whiten(factor, self._pools.basis.take(boxes, 0).T)
        return _System(boxes, centres, self._ladder[0], factor, basis)

    def _probe(self, boxes: Indices, probes: Array) -> _Probed:
        system, covariance = self._factorise(boxes), self._setting.trend_covariance
        covariances = system.numbers.between(probes, system.centres)
        nearest = covariances.argmax(axis=1)
        scores = whiten(system.factor, covariances)
        tails = np.square(scores[:, ::-1]).cumsum(axis=1)
        variance = np.maximum(1.0 - tails[:, -1].astype(float), 10 * LEAST_VARIANCE)
        # A probe's basis is taken from the nearest box, and may differ from it as a plane does.
        residual = self._pools.basis[boxes[nearest]] - inner(scores, system.basis)
        share = _quadratic(residual, covariance) / variance if len(covariance) else 0 * variance
        if len(covariance) > 1:
            share += lengths((probes - system.centres[nearest])[:, :-2]) / self._pools.radii[0]
        share = np.minimum(share, 1)
        scale = variance / (1 + tuning.TREND_STRICTNESS * share)
        tails /= scale.astype(tails.dtype)[:, None]
        losses = np.append(tails.max(axis=0)[::-1], 0)
        return _Probed(system, probes, scores, variance, share, scale, losses)

    def _for_trend(self, probed: _Probed, count: int) -> int:
        """How many boxes to keep for u' G u, which a change du moves by 2 u' G du."""
        goal, covariance = tuning.TRUNCATION_GOAL, self._setting.trend_covariance
        # du' G du is at most the loss itself.
        while 4 * probed.share.max() * probed.losses[count] > goal**2:
            lost = inner(probed.scores[:, count:], probed.system.basis[:, count:])
            if (4 * probed.share * _quadratic(lost, covariance) <= goal**2 * probed.variance).all():
                break
            count = min(count + 1 + count // 6, len(probed.system.boxes))
        return count

    def _too_coarse(
        self, probed: _Probed, count: int, effectivity: float
    ) -> tuple[Mask, float, float]:
        """Which boxes to split, the sum of their gains, and the error if none is split."""
        boxes, coarse = probed.system.boxes, np.zeros(len(probed.system.boxes), dtype=bool)
        if not self._setting.rough:
            count = max(count, int(np.count_nonzero(probed.losses > tuning.FAINT_LOSS)))
        pooled = np.flatnonzero(self._pools.children[boxes[:count]])
        if not len(pooled):
            return coarse, 0.0, 0.0
        gains = self._gains(probed, pooled, count)
        error = effectivity * float(gains.sum(axis=0).max())
        if error <= tuning.POOLING_GOAL:
            return coarse, 0.0, error
        order = np.argsort(gains.max(axis=1))
        missed = effectivity * gains[order].cumsum(axis=0).max(axis=1)
        chosen = order[missed > tuning.POOLING_GOAL / 3]
        coarse[pooled[chosen]] = True
        return coarse, float(gains[chosen].sum(axis=0).max()), error

    def _gains(self, probed: _Probed, pooled: Indices, count: int) -> Array:
        """The share of each probe's variance that splitting each box would remove."""
        system, pools, numbers = probed.system, self._pools, probed.system.numbers
        boxes = system.boxes[pooled]
        parts, parents = pools.quarters(boxes)
        points = np.concatenate([lifted(pools.centres.take(parts, 0)), system.centres[pooled]])
        others = np.concatenate([system.centres[:count], probed.probes])
        blocks = pieces(len(points), 2 * tuning.BLOCK // len(others))
        covariances = np.concatenate([numbers.between(points[rows], others) for rows in blocks])
        change = self._sill - covariances[np.arange(len(parts)), pooled[parents]]
        contrasts = covariances[: len(parts)] - covariances.take(len(parts) + parents, 0)
        scores = whiten(system.factor, contrasts[:, :count])
        left = contrasts[:, count:] - inner(scores, probed.scores[:, :count])
        innovation = np.maximum(2 * change - _squares(scores), 0) + pools.noise[parts]
        innovation += 10 * (numbers.relative * change + numbers.absolute)
        innovation -= np.minimum(pools.noise[boxes][parents], pools.noise[parts])
        first = np.searchsorted(parents, np.arange(len(boxes)))
        return np.add.reduceat(np.square(left) / innovation[:, None], first) / probed.scale

    def _blind(self, boxes: Indices, gaps: Array, variance: Array) -> Mask:
        """The boxes across which the covariance changes too fast for their parts to show it."""
        setting, blind = self._setting, np.zeros(len(boxes), dtype=bool)
        simple = variance.max() - setting.model.nugget
        unexplained, radii = simple / self._sill, self._pools.radii[boxes]
        if unexplained > tuning.UNEXPLAINED:
            blind |= (radii > setting.steep_radius) & (gaps - radii / 2 < setting.steep_distance)
        # Sites at the distance of a kink are not screened by nearer ones. What they add grows with
        # the gap around a probe, and they must be resolved at its scale.
        for kink in (
            setting.model.kinks if unexplained * simple > tuning.KINK_SHARE * variance.max() else ()
        ):
            farthest = gaps + 1.5 * radii + 2 * np.linalg.norm(self._view.frame.half)
            largest = kink * np.clip(unexplained / 2, *tuning.KINK_RADII)
            blind |= (radii > largest) & (gaps - radii / 2 < kink) & (farthest > kink)
        return blind & (self._pools.children[boxes] > 0)


def _squares(rows: Array) -> Array:
    return np.einsum("ij,ij->i", rows, rows)


def _quadratic(rows: Array, matrix: Array) -> Array:
    return (inner(rows, matrix) * rows).sum(axis=1)
