"""Measures the error of the variance in a stack of patches, at their probes.

Boxes of sites enter nearest first, so the squared scores L^-1 c say what each adds at a probe. The
sum over the last boxes is exactly what leaving them out costs. And the contrast between a box and
one of its parts is one more measurement, whose gain is its squared posterior covariance with the
probe over its innovation variance.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Indices, Mask, squared_distances
from ..linalg import LEAST_VARIANCE
from . import _tuning as tuning
from ._arithmetic import NOWHERE, Arithmetic, factors_of
from ._fences import POSTS, leaks, posts
from ._pools import Setting
from ._regions import Enclosure
from ._stacks import inner, squares, whiten


class Audit:
    """Arrays have a row for each patch. `boxes` is padded with -1; probes are about its centre.

    The posts of `fences` at these distances, if any, come after the `width` columns of the boxes.
    """

    def __init__(
        self,
        setting: Setting,
        ladder: tuple[Arithmetic, ...],
        frames: Enclosure,
        boxes: Indices,
        probes: Array,
        fences: Array | None,
    ) -> None:
        pools, self.width = setting.pools, boxes.shape[1]
        if fences is not None:
            boxes = np.hstack([boxes, np.full((len(boxes), POSTS), -1)])
        self._setting, self._frames, self.probes, self._fences = setting, frames, probes, fences
        self._rows = np.arange(len(boxes))[:, None]
        gaps = frames.distances(pools.centres.take(boxes, 0)) - pools.radii[boxes] / 2
        gaps[boxes < 0] = np.inf
        order = np.argsort(gaps, axis=1)
        self.boxes, self._gaps = boxes[self._rows, order], gaps[self._rows, order]
        real = self.boxes >= 0
        self.offsets = pools.centres.take(self.boxes, 0) - frames.centre[:, None]
        self.offsets[~real] = NOWHERE
        self._pooled = real & (pools.children[self.boxes] > 0)
        noise = np.where(real, pools.noise[self.boxes], 1.0)
        if fences is not None:
            self.offsets[:, self.width :] = frames.offsets(posts(frames.half, fences))
            noise[:, self.width :] = 0
        self.factors, self.ladder = factors_of(ladder, self.offsets, noise)
        terms = pools.basis.take(self.boxes, 0) * real[..., None]
        if fences is not None:  # about what the trend is at the posts
            mean = terms.sum(axis=1) / real.sum(axis=1).clip(1)[:, None]
            terms[:, self.width :] = mean[:, None]
        covariances = self.ladder[0].between(probes, self.offsets)
        nearest = covariances.argmax(axis=2)
        self._to_nearest = np.sqrt(squares(probes - self.offsets[self._rows, nearest]))
        rows = np.concatenate([covariances, terms.transpose(0, 2, 1)], 1, dtype=covariances.dtype)
        self.scores, self.basis = np.split(whiten(self.factors, rows), [probes.shape[1]], axis=1)
        self.variance = np.maximum(1.0 - squares(self.scores).astype(float), 10 * LEAST_VARIANCE)
        self._share = self._trend_share(terms[self._rows, nearest])
        self.scale = self.variance / (setting.strictness + tuning.TREND_STRICTNESS * self._share)
        # What each box adds, and the most that keeping only the boxes before it would cost.
        first = 0 if fences is None else self.width  # inside a fence, all are kept
        added = np.square(self.scores[..., first:])
        added /= self.scale.astype(added.dtype)[..., None]
        self.losses = np.full((len(boxes), boxes.shape[1] + 1), np.inf, added.dtype)
        self.losses[:, first:-1] = added[..., ::-1].cumsum(axis=2).max(axis=1)[:, ::-1]
        self.losses[:, -1] = 0

    def _trend_share(self, terms: Array) -> Array:
        """About u' G u over the variance. A probe's basis is that of the nearest box."""
        share = self._quadratic(terms - inner(self.scores, self.basis)) / self.variance
        if len(self._setting.trend_covariance) > 1:  # which it may leave as a plane does
            share += self._to_nearest / self._setting.pools.radii[0]
        return np.minimum(share, 1)

    def _quadratic(self, rows: Array) -> Array:
        covariance = self._setting.trend_covariance
        if not len(covariance):
            return np.zeros(rows.shape[:2])
        flat = rows.reshape(1, -1, len(covariance)).astype(float)
        return (inner(flat, covariance[None]) * flat).sum(axis=2).reshape(rows.shape[:2])

    def needed(self, spacings: Array) -> Indices:
        """How many boxes count. One nearer than the probes are to each other may count unseen."""
        felt = (self.losses[:, :-1] > tuning.TRUNCATION_GOAL) | (self._gaps <= spacings[:, None])
        return np.clip(felt.sum(axis=1), 1, self.width)

    def breached(self) -> Mask:
        """The fences behind which the sites may matter, to the variance or to the trend's share."""
        loss = self.losses[:, self.width]
        trend = 4 * self._share.max(axis=1) * loss > tuning.TRUNCATION_GOAL**2
        kink = self._kink_counts()[:, 0] & bool(self._setting.model.kinks)
        leaky = leaks(self._setting, np.asarray(self._fences), self._to_nearest.max(axis=1))
        return (loss > tuning.FENCE_GOAL) | trend | kink | leaky

    def needed_by_trend(self, rows: Indices, count: int) -> int:
        """How many to keep for u' G u, which a change du moves by 2 u' G du."""
        share, limit = 4 * self._share[rows], tuning.TRUNCATION_GOAL**2
        # du' G du is at most the loss itself.
        while count < self.width and (share * self.losses[rows, count, None]).max() > limit:
            lost = inner(self.scores[rows, :, count:], self.basis[rows, :, count:])
            if (share * self._quadratic(lost) <= limit * self.variance[rows]).all():
                break
            count = min(count + 1 + count // 6, self.width)
        return count

    def too_coarse(self, counts: Indices, effectivity: Array) -> tuple[Mask, Array, Array]:
        """Which boxes to split, the sum of their gains, and the error if none is split."""
        setting = self._setting
        if not self._pooled.any():
            return self._pooled, np.zeros(len(counts)), np.zeros(len(counts))
        faint = tuning.KINKED_FAINT_LOSS if self._ends_in_kink() else tuning.FAINT_LOSS
        counts = np.clip((self.losses > faint).sum(axis=1), counts, self.width)
        if not setting.rough:
            # Unless the nugget makes most of the variance, any box within range may hide much.
            precise = self.variance.max(axis=1) > tuning.PRECISE * setting.model.nugget
            within = (self._gaps < setting.steep_distance).sum(axis=1)
            counts = np.maximum(counts, within * precise)
        pooled = self._pooled & (np.arange(self.boxes.shape[1]) < counts[:, None])
        coarse, promised = self._blind(), np.zeros(len(counts))
        errors, rows = np.zeros(len(counts)), np.flatnonzero(pooled.any(axis=1))
        if len(rows):
            columns = np.argsort(~pooled[rows], axis=1, kind="stable")[:, : pooled.sum(1).max()]
            gains = self._gains(rows, columns, int(counts[rows].max()))
            gains *= pooled[rows[:, None], columns, None]
            own, order = self._rows[: len(rows)], np.argsort(gains.max(axis=2), axis=1)
            gains = gains[own, order]
            # The gains of several boxes overlap; that of one box is all there.
            missed = gains.cumsum(axis=1).max(axis=2) * effectivity[rows, None]
            missed = np.maximum(missed, gains.max(axis=2))
            errors[rows] = missed[:, -1]
            total = missed[:, -1:]
            left = np.maximum(setting.pooling_goal / 2, tuning.LEFT_FOR_LATER * total)
            chosen = (missed > left) & (total > setting.pooling_goal)
            coarse[rows[:, None], columns[own, order]] |= chosen
            promised[rows] = (gains * chosen[..., None]).sum(axis=1).max(axis=1)
        return coarse, promised, errors

    def _parts(self, rows: Indices, boxes: Indices) -> Indices:
        """The parts of some boxes to examine, on a new last axis."""
        pools, nugget = self._setting.pools, self._setting.model.nugget
        parts = pools.quarters(boxes)
        telling = self.variance[rows].max() > tuning.FOREMOST * nugget
        if self._setting.rough and not (telling or nugget < tuning.FOREMOST_NUGGET):
            return parts
        # Precise sites before a box may hide its parts, but not its foremost site.
        foremost = pools.descend(boxes, self._frames.take(rows).distances, afar=True)
        return np.dstack([parts, foremost])

    def _gains(self, rows: Indices, columns: Indices, count: int) -> Array:
        """The share of each probe's variance that splitting each of some boxes would remove."""
        pools, numbers = self._setting.pools, self.ladder[0]
        boxes = np.maximum(self.boxes[rows[:, None], columns], 0)
        parts, centres = self._parts(rows, boxes), self._frames.centre[rows, None]
        points = pools.centres.take(np.dstack([boxes, parts]), 0) - centres[:, None]
        points = points.transpose(0, 2, 1, 3)  # the boxes, then their first parts, and so on

        def contrasts(others: Array) -> Array:
            whole = numbers.between(points[:, 0], others)
            flat = points[:, 1:].reshape(len(rows), -1, points.shape[-1])
            found = numbers.between(flat, others)
            found.reshape(len(rows), -1, *whole.shape[1:])[...] -= whole[:, None]
            return found

        to_boxes, left = contrasts(self.offsets[rows, :count]), contrasts(self.probes[rows])
        left -= inner(to_boxes, self._weights(rows, count))
        parts = parts.transpose(0, 2, 1)
        left = np.square(left, out=left).reshape(*parts.shape, -1)
        left *= (self._remoteness(rows) / self.scale[rows]).astype(left.dtype)[:, None, None]
        apart: Array = squares(points[:, 1:] - points[:, :1]).astype(numbers.precision)
        change = self._setting.model.partial_sill - numbers.kernel(np.ascontiguousarray(apart))
        signal = np.maximum(2 * change, 0, order="C")
        noise = np.maximum(pools.noise[parts] - pools.noise[boxes[:, None]], 0)
        noise += 10 * (numbers.relative * np.abs(change) + numbers.absolute)
        # What the boxes already tell of a contrast takes a solve, so only where that may matter.
        peaks = left.max(axis=3) * self._pooled[rows[:, None], columns][:, None]
        solved = _doubtful(peaks / (signal + noise), peaks / noise, self._setting.pooling_goal)
        owners = rows[solved // parts[0].size]
        told = squares(whiten(self.factors, to_boxes.reshape(-1, count).take(solved, 0), owners))
        signal.reshape(-1)[solved] = np.maximum(signal.take(solved) - told, 0)
        innovation = signal + noise
        # Precise contrasts of a smooth field give derivatives, so gain more together than apart.
        synergy = 1 + tuning.SYNERGY * (not self._setting.rough) * signal / innovation
        return np.einsum("bqmp,bqm->bmp", left, (synergy / innovation).astype(left.dtype))

    def _weights(self, rows: Indices, count: int) -> Array:
        """K^-1 c at each probe, for the first boxes."""
        scores = self.scores[rows, :, :count]
        flat, owners = scores.reshape(-1, count), rows.repeat(scores.shape[1])
        return whiten(self.factors, flat, owners, back=True).reshape(scores.shape)

    def _remoteness(self, rows: Indices) -> Array | float:
        """What the gains at each probe are multiplied by. Far from the sites, those on the near
        edge of a box tell most, and a split or two shows only a part of that."""
        # Only sites that cover a plane, under a rough model, have such an edge.
        if self._setting.box_noise is None or self._ends_in_kink():
            return 1.0
        probes, boxes = (a[rows].astype(np.float32) for a in (self.probes, self.offsets))
        squared = squared_distances(probes, boxes)
        # Among the sites one or two are about as near as the nearest; from afar, many.
        alike = np.count_nonzero(squared <= 1.5 * squared.min(axis=2, keepdims=True), axis=2)
        return 1 + tuning.REMOTE_GAIN * np.minimum(alike / 6, 1) ** 2

    def _ends_in_kink(self) -> bool:
        model = self._setting.model
        return self._setting.rough and max(model.kinks, default=0) >= model.range

    def _blind(self) -> Mask:
        """The boxes across which the covariance changes too fast for their parts to show it."""
        setting, radii = self._setting, self._setting.pools.radii[self.boxes]
        edges, unexplained = self._gaps - radii / 2, self._unexplained()
        blind = (radii > setting.steep_radius) & (edges < setting.steep_distance)
        blind &= unexplained > tuning.UNEXPLAINED
        # Sites at the distance of a kink are not screened by nearer ones. What they add grows with
        # the gap around a probe, and they must be resolved at its scale.
        farthest = edges + 2 * radii + 2 * np.sqrt(squares(self._frames.half))[:, None]
        for kink in setting.model.kinks:
            large = radii > kink * np.clip(unexplained / 2, *tuning.KINK_RADII)
            blind |= large & self._kink_counts() & (edges < kink) & (farthest > kink)
        return blind & self._pooled

    def _unexplained(self) -> Array:
        """The largest share of the field's variance that is left at a probe, as a column."""
        model = self._setting.model
        return (self.variance.max(axis=1, keepdims=True) - model.nugget) / model.partial_sill

    def _kink_counts(self) -> Mask:
        left = self._unexplained() ** 2 * self._setting.model.partial_sill
        return left > tuning.KINK_SHARE * self.variance.max(axis=1, keepdims=True)


def _doubtful(least: Array, most: Array, goal: float) -> Indices:
    """The flat places of the gains to work out, in a stack of gains with these bounds."""
    least, gaps = least.reshape(len(least), -1), (most - least).reshape(len(least), -1)
    allowed = np.maximum(tuning.DOUBT * goal, tuning.DOUBT_IF_FAILED * least.max(axis=1))
    rows, order = np.arange(len(gaps))[:, None], np.argsort(gaps, axis=1)
    chosen = np.empty(gaps.shape, dtype=bool)
    chosen[rows, order] = gaps[rows, order].cumsum(axis=1) > allowed[:, None]
    return np.flatnonzero(chosen)
