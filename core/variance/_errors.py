"""Measures the error of the variance in a stack of blocks, at their probes.

Nodes of sites enter nearest first, so the squared scores L^-1 c say what each adds at a probe. The
sum over the last nodes is exactly what leaving them out costs. And the contrast between a node and
one of its parts is one more measurement, whose gain is its squared posterior covariance with the
probe over its innovation variance.
"""

from __future__ import annotations

from typing import Callable

import numpy as np

from .._arrays import Array, Indices, Mask, squared_distances
from ..linalg import LEAST_VARIANCE
from . import _tuning as tuning
from ._arithmetic import NOWHERE, Arithmetic, factors_of
from ._frames import Frames
from ._screening import POSTS, leaks, posts
from ._setting import Setting
from ._stacks import inner, squares, whiten
from ._targets import Checks
from ._tuning import on


class Audit:
    """Arrays have a row for each block. `nodes` is padded with -1; probes are about its centre.

    The posts of `fences` at these distances, if any, come after the `width` columns of the nodes.
    """

    def __init__(
        self,
        setting: Setting,
        ladder: tuple[Arithmetic, ...],
        frames: Frames,
        nodes: Indices,
        checks: Checks,
        fences: Array | None,
    ) -> None:
        tree, self.width = setting.tree, nodes.shape[1]
        if fences is not None:
            nodes = np.hstack([nodes, np.full((len(nodes), POSTS), -1)])
        self._setting, self._frames, self.checks, self._fences = setting, frames, checks, fences
        self._rows = np.arange(len(nodes))[:, None]
        gaps = frames.distances(tree.centres.take(nodes, 0)) - tree.radii[nodes] / 2
        gaps[nodes < 0] = np.inf
        order = np.argsort(gaps, axis=1)
        self.nodes, self._gaps = nodes[self._rows, order], gaps[self._rows, order]
        real = self.nodes >= 0
        self.offsets = tree.rows(self.nodes, frames.centre[:, None])
        self._places = self.offsets[..., : frames.half.shape[1]]
        self._places[~real] = NOWHERE
        self._pooled = real & (tree.children[self.nodes] > 0)
        noise = np.where(real, tree.noise[self.nodes], 1.0)
        if fences is not None:
            self.offsets[:, self.width :] = frames.offsets(posts(frames.half, fences))
            noise[:, self.width :] = 0
        terms = tree.basis.take(self.nodes, 0) * real[..., None]
        if fences is not None:  # about what the trend is at the posts
            mean = terms.sum(axis=1) / real.sum(axis=1).clip(1)[:, None]
            terms[:, self.width :] = mean[:, None]
        while True:
            self.factors, self.ladder = factors_of(ladder, self.offsets, noise, setting.slack)
            covariances = checks.covariances(self.ladder[0], self.offsets, self._rows[:, 0])
            nearest = (
                covariances - 9 * (tree.variables[self.nodes][:, None] > 0)
                if len(tree.roots) > 1
                else covariances
            ).argmax(axis=2)
            rows = np.concatenate(
                [covariances, terms.transpose(0, 2, 1)], 1, dtype=covariances.dtype
            )
            self.scores, self.basis = np.split(
                whiten(self.factors, rows), [covariances.shape[1]], axis=1
            )
            self.variance = np.maximum(
                np.abs(checks.prior - squares(self.scores).astype(float)), 10 * LEAST_VARIANCE
            )
            ladder = self.ladder[1:]
            if (
                not ladder
                or self.variance.min() * tuning.ROUNDING_GOAL * setting.slack
                > self.ladder[0].absolute / 2
            ):
                break
        self._to_nearest = np.sqrt(squares(checks.offsets - self._places[self._rows, nearest]))
        if checks.sums is None:
            closest = self.nodes[self._rows, nearest]
            own = (
                tree.basis[closest * (tree.variables[closest] == 0)]
                if len(tree.roots) > 1
                else terms[self._rows, nearest]
            )
        else:
            own = checks.sums.basis[checks.chosen]
        self._share = self._trend_share(own)
        self.scale = (
            setting.slack
            * self.variance
            / (setting.strictness + tuning.TREND_STRICTNESS * self._share * on("trend_strict"))
        )
        # What each node adds, and the most that keeping only the nodes before it would cost.
        first = 0 if fences is None else self.width  # inside a fence, all are kept
        added = np.square(self.scores[..., first:])
        added /= self.scale.astype(added.dtype)[..., None]
        self.losses = np.full((len(nodes), nodes.shape[1] + 1), np.inf, added.dtype)
        self.losses[:, first:-1] = added[..., ::-1].cumsum(axis=2).max(axis=1)[:, ::-1]
        self.losses[:, -1] = 0

    def _trend_share(self, terms: Array) -> Array:
        """About u' G u over the variance. A probe's basis is that of the nearest node."""
        share = self._quadratic(terms - inner(self.scores, self.basis)) / self.variance
        if (
            len(self._setting.trend_covariance)
            > len(self._setting.tree.roots) ** 0
            * (self._setting.system.joint.variables if self._setting.system.joint else 1)
            and self.checks.sums is None
            and on("trend_plane")
        ):  # which it may leave as a plane does
            share += self._to_nearest / self._setting.tree.radii[0]
        return np.minimum(share, 1)

    def _quadratic(self, rows: Array) -> Array:
        covariance = self._setting.trend_covariance
        if not len(covariance):
            return np.zeros(rows.shape[:2])
        flat = rows.reshape(1, -1, len(covariance)).astype(float)
        return (inner(flat, covariance[None]) * flat).sum(axis=2).reshape(rows.shape[:2])

    def needed(self, spacings: Array) -> Indices:
        """How many nodes count. One nearer than the probes are to each other may count unseen."""
        felt = (self.losses[:, :-1] > tuning.TRUNCATION_GOAL) | (
            self._gaps <= spacings[:, None]
        ) & on("unseen")
        return np.clip(felt.sum(axis=1), 1, self.width)

    def breached(self) -> Mask:
        """The fences behind which the sites may matter, to the variance or to the trend's share."""
        loss = self.losses[:, self.width]
        trend = 4 * self._share.max(axis=1) * loss > tuning.TRUNCATION_GOAL**2 * self._setting.slack
        kink = self._kink_counts()[:, 0] & bool(self._setting.model.kinks)
        leaky = leaks(
            self._setting.model,
            self._setting.plane_noise or 0.0,
            np.asarray(self._fences),
            self._to_nearest.max(axis=1),
        )
        return (
            (loss > tuning.FENCE_GOAL)
            | trend & on("fence_trend")
            | kink & on("fence_kink")
            | leaky & on("leaks")
        )

    def needed_by_trend(self, rows: Indices, count: int) -> int:
        """How many to keep for u' G u, which a change du moves by 2 u' G du."""
        share, limit = 4 * self._share[rows], (tuning.TRUNCATION_GOAL * self._setting.slack) ** 2
        # du' G du is at most the loss itself.
        while (
            on("trend_count")
            and count < self.width
            and (share * self._setting.slack * self.losses[rows, count, None]).max() > limit
        ):
            lost = inner(self.scores[rows, :, count:], self.basis[rows, :, count:])
            if (share * self._quadratic(lost) <= limit * self.variance[rows]).all():
                break
            count = min(count + 1 + count // 6, self.width)
        return count

    def too_coarse(self, counts: Indices, effectivity: Array) -> tuple[Mask, Array, Array]:
        """Which nodes to split, the sum of their gains, and the error if none is split."""
        setting = self._setting
        if not self._pooled.any():
            return self._pooled, np.zeros(len(counts)), np.zeros(len(counts))
        faint = (
            tuning.KINKED_FAINT_LOSS
            if self._ends_in_kink() and on("kinked_faint")
            else tuning.FAINT_LOSS
        )
        counts = np.clip((self.losses > faint).sum(axis=1), counts, self.width)
        if not setting.rough and on("precise"):
            # Unless the nugget makes most of the variance, any node within range may hide much.
            precise = self._of_points().max(axis=1) > tuning.PRECISE * setting.model.nugget
            within = (self._gaps < setting.steep_distance).sum(axis=1)
            counts = np.maximum(counts, within * precise)
        pooled = self._pooled & (np.arange(self.nodes.shape[1]) < counts[:, None])
        coarse, promised = self._blind(), np.zeros(len(counts))
        errors, rows = np.zeros(len(counts)), np.flatnonzero(pooled.any(axis=1))
        if len(rows):
            columns = np.argsort(~pooled[rows], axis=1, kind="stable")[:, : pooled.sum(1).max()]
            gains = self._gains(rows, columns, int(counts[rows].max()))
            gains *= pooled[rows[:, None], columns, None]
            own, order = self._rows[: len(rows)], np.argsort(gains.max(axis=2), axis=1)
            gains = gains[own, order]
            # The gains of several nodes overlap; that of one node is all there.
            missed = gains.cumsum(axis=1).max(axis=2) * effectivity[rows, None]
            missed = np.maximum(missed, gains.max(axis=2))
            errors[rows] = missed[:, -1]
            total = missed[:, -1:]
            left = np.maximum(setting.aggregation_goal / 2, tuning.LEFT_FOR_LATER * total)
            chosen = (missed > left) & (total > setting.aggregation_goal)
            coarse[rows[:, None], columns[own, order]] |= chosen
            promised[rows] = (gains * chosen[..., None]).sum(axis=1).max(axis=1)
        return coarse, promised, errors

    def _parts(self, rows: Indices, nodes: Indices) -> Indices:
        """The parts of some nodes to examine, on a new last axis."""
        tree, nugget = self._setting.tree, self._setting.model.nugget
        parts = tree.quarters(nodes)
        telling = self._of_points()[rows].max() > tuning.FOREMOST * nugget
        if not on("foremost") or (
            self._setting.rough and not (telling or nugget < tuning.FOREMOST_NUGGET)
        ):
            return parts
        # Precise sites before a node may hide its parts, but not its foremost site.
        foremost = tree.descend(nodes, self._frames.take(rows).distances, afar=True)
        return np.dstack([parts, foremost])

    def _gains(self, rows: Indices, columns: Indices, count: int) -> Array:
        """The share of each probe's variance that splitting each of some nodes would remove."""
        tree, numbers = self._setting.tree, self.ladder[0]
        nodes = np.maximum(self.nodes[rows[:, None], columns], 0)
        parts, centres = self._parts(rows, nodes), self._frames.centre[rows, None]
        points = tree.rows(np.dstack([nodes, parts]), centres[:, None])
        points = points.transpose(0, 2, 1, 3)  # the nodes, then their first parts, and so on

        def contrasts(between: Callable[[Array], Array]) -> Array:
            whole = between(points[:, 0])
            found = between(points[:, 1:].reshape(len(rows), -1, points.shape[-1]))
            found.reshape(len(rows), -1, *whole.shape[1:])[...] -= whole[:, None]
            return found

        to_nodes = contrasts(lambda own: numbers.between(own, self.offsets[rows, :count]))
        left = contrasts(
            lambda own: np.ascontiguousarray(
                self.checks.covariances(numbers, own, rows).transpose(0, 2, 1)
            )
        )
        left -= inner(to_nodes, self._weights(rows, count))
        parts = parts.transpose(0, 2, 1)
        left = np.square(left, out=left).reshape(*parts.shape, -1)
        left *= (self._remoteness(rows) / self.scale[rows]).astype(left.dtype)[:, None, None]
        apart: Array = squares(points[:, 1:] - points[:, :1]).astype(numbers.precision)
        variables = tree.variables[nodes][:, None].astype(np.intp)
        apart = np.ascontiguousarray(apart)
        change = numbers.at(0 * apart[:, :1], variables, variables) - numbers.at(
            apart, variables, variables
        )
        signal = np.maximum(2 * change, 0, order="C")
        noise = np.maximum(tree.noise[parts] - tree.noise[nodes[:, None]], 0)
        noise += 10 * (numbers.relative * np.abs(change) + numbers.absolute)
        # What the nodes already tell of a contrast takes a solve, so only where that may matter.
        peaks = left.max(axis=3) * self._pooled[rows[:, None], columns][:, None]
        solved = _doubtful(peaks / (signal + noise), peaks / noise, self._setting.aggregation_goal)
        if not on("doubt"):
            solved = np.flatnonzero(peaks)
        owners = rows[solved // parts[0].size]
        told = squares(whiten(self.factors, to_nodes.reshape(-1, count).take(solved, 0), owners))
        signal.reshape(-1)[solved] = np.maximum(signal.take(solved) - told, 0)
        innovation = signal + noise
        # Precise contrasts of a smooth field give derivatives, so gain more together than apart.
        synergy = (
            1 + on("synergy") * tuning.SYNERGY * (not self._setting.rough) * signal / innovation
        )
        return np.einsum("bqmp,bqm->bmp", left, (synergy / innovation).astype(left.dtype))

    def _weights(self, rows: Indices, count: int) -> Array:
        """K^-1 c at each probe, for the first nodes."""
        scores = self.scores[rows, :, :count]
        flat, owners = scores.reshape(-1, count), rows.repeat(scores.shape[1])
        return whiten(self.factors, flat, owners, back=True).reshape(scores.shape)

    def _remoteness(self, rows: Indices) -> Array | float:
        """What the gains at each probe are multiplied by. Far from the sites, those on the near
        edge of a node tell most, and a split or two shows only a part of that."""
        # Only sites that cover a plane, under a rough model, have such an edge.
        if self._setting.plane_noise is None or self._ends_in_kink() or not on("remote"):
            return 1.0
        probes, nodes = (a[rows].astype(np.float32) for a in (self.checks.offsets, self._places))
        squared = squared_distances(probes, nodes)
        # Among the sites one or two are about as near as the nearest; from afar, many.
        alike = np.count_nonzero(squared <= 1.5 * squared.min(axis=2, keepdims=True), axis=2)
        return 1 + tuning.REMOTE_GAIN * np.minimum(alike / 6, 1) ** 2

    def _ends_in_kink(self) -> bool:
        model = self._setting.model
        return self._setting.rough and max(model.kinks, default=0) >= model.range

    def _blind(self) -> Mask:
        """The nodes across which the covariance changes too fast for their parts to show it."""
        setting, radii = self._setting, self._setting.tree.radii[self.nodes]
        edges, unexplained = self._gaps - radii / 2, self._unexplained()
        blind = (radii > setting.steep_radius) & (edges < setting.steep_distance)
        blind &= (unexplained > tuning.UNEXPLAINED) & on("steep")
        # Sites at the distance of a kink are not screened by nearer ones. What they add grows with
        # the gap around a probe, and they must be resolved at its scale.
        farthest = edges + 2 * radii + 2 * np.sqrt(squares(self._frames.half))[:, None]
        for kink in setting.model.kinks * on("kink"):
            large = radii > kink * np.clip(unexplained / 2, *tuning.KINK_RADII) * setting.slack**0.5
            blind |= large & self._kink_counts() & (edges < kink) & (farthest > kink)
        return blind & self._pooled

    def _of_points(self) -> Array:
        if self.checks.sums is None or self.checks.chosen is None:
            return self.variance
        return self.checks.sums.of_a_point(self.variance, self.checks.chosen, self._setting.model)

    def _unexplained(self) -> Array:
        """The largest share of the field's variance that is left at a probe, as a column."""
        model = self._setting.model
        return (self._of_points().max(axis=1, keepdims=True) - model.nugget) / model.partial_sill

    def _kink_counts(self) -> Mask:
        left = self._unexplained() ** 2 * self._setting.model.partial_sill
        return left > tuning.KINK_SHARE * self._setting.slack * self.variance.max(
            axis=1, keepdims=True
        )


def _doubtful(least: Array, most: Array, goal: float) -> Indices:
    """The flat places of the gains to work out, in a stack of gains with these bounds."""
    least, gaps = least.reshape(len(least), -1), (most - least).reshape(len(least), -1)
    allowed = np.maximum(tuning.DOUBT * goal, tuning.DOUBT_IF_FAILED * least.max(axis=1))
    rows, order = np.arange(len(gaps))[:, None], np.argsort(gaps, axis=1)
    chosen = np.empty(gaps.shape, dtype=bool)
    chosen[rows, order] = gaps[rows, order].cumsum(axis=1) > allowed[:, None]
    return np.flatnonzero(chosen)
