"""Estimates the error of the variance in a stack of blocks, at their check targets.

Both estimates rest on the update of kriging for one more datum (Chevalier, Ginsbourger and Emery,
2014). A datum d lowers the variance at a target x by

    Cov(x, d | the data so far)^2 / Var(d | the data so far)

Truncation. The nodes enter the Cholesky factor L nearest first, so that gain is the square of each
one's score in L^-1 c. The sum over the last nodes is exactly what leaving them out costs.

Aggregation. The difference between a node and one of its parts is one more datum. The gains of a
node's differences estimate what splitting it would bring.
"""

from __future__ import annotations

from typing import Callable

import numpy as np

from .._arrays import Array, Indices, Mask
from ..linalg import LEAST_VARIANCE
from . import _tuning as tuning
from ._arithmetic import NOWHERE, factors_of
from ._frames import Frames
from ._screening import RING_POINTS, inconclusive, ring_points
from ._setting import Setting
from ._stacks import inner, squares, whiten
from ._targets import Checks


class ErrorEstimate:
    """The factors of some blocks, and their errors. Arrays have a row for each block.

    Errors are shares of the `scale`, which is a check target's variance times the setting's slack,
    and less where the trend makes much of it.

    Parameters
    ----------
    nodes
        Each block's neighbourhood, padded with -1.
    rings
        The distances of the screening test, if it is made. Its pseudo-observations come after the
        `width` columns of the nodes.
    """

    def __init__(
        self, setting: Setting, frames: Frames, nodes: Indices, checks: Checks, rings: Array | None
    ) -> None:
        self._setting, self._frames, self.checks, self._rings = setting, frames, checks, rings
        self.width, self._all = nodes.shape[1], np.arange(len(nodes))[:, None]
        if rings is not None:
            nodes = np.hstack([nodes, np.full((len(nodes), RING_POINTS), -1)])
        noise, terms = self._arrange(nodes)
        covariances = self._factorise(noise, terms)
        self._trend_share = self._share_of_trend(covariances)
        self.scale = (
            setting.slack * self.variance / (1 + tuning.TREND_STRICTNESS * self._trend_share)
        )
        # The most that keeping only the nodes before each one would cost. A ring keeps all.
        first = 0 if rings is None else self.width
        added = np.square(self.scores[..., first:])
        added /= self.scale.astype(added.dtype)[..., None]
        self.losses = np.full((len(nodes), nodes.shape[1] + 1), np.inf, added.dtype)
        self.losses[:, first:-1] = added[..., ::-1].cumsum(axis=2).max(axis=1)[:, ::-1]
        self.losses[:, -1] = 0

    def _arrange(self, nodes: Indices) -> tuple[Array, Array]:
        """Sort the nodes by distance, and return their noise and their terms of the trend."""
        tree, frames = self._setting.tree, self._frames
        gaps = frames.distances(tree.centres.take(nodes, 0)) - tree.radii[nodes] / 2
        gaps[nodes < 0] = np.inf
        order = np.argsort(gaps, axis=1)
        self.nodes, self._gaps = nodes[self._all, order], gaps[self._all, order]
        real = self.nodes >= 0
        self.rows = tree.rows(self.nodes, frames.centre[:, None])
        self.rows[~real, : frames.half.shape[1]] = NOWHERE
        self._aggregated = real & (tree.children[self.nodes] > 0)
        noise = np.where(real, tree.noise[self.nodes], 1.0)
        if self._rings is not None:
            self.rows[:, self.width :] = ring_points(frames.half, self._rings)
            noise[:, self.width :] = 0
        return noise, tree.basis.take(self.nodes, 0) * real[..., None]

    def _factorise(self, noise: Array, terms: Array) -> Array:
        """Find L, L^-1 c, L^-1 F and the variances, in the quickest arithmetic that resolves
        those. Return c."""
        ladder, checks, slack = self._setting.ladder, self.checks, self._setting.slack
        while True:
            self.factors, (self.numbers, *finer) = factors_of(ladder, self.rows, noise, slack)
            covariances = checks.covariances(self.numbers, self.rows, self._all[:, 0])
            both = np.concatenate([covariances, terms.swapaxes(1, 2)], 1, dtype=covariances.dtype)
            self.scores, self.basis = np.split(
                whiten(self.factors, both), [covariances.shape[1]], 1
            )
            variance = np.abs(checks.prior - squares(self.scores).astype(float))
            self.variance = np.maximum(variance, 10 * LEAST_VARIANCE)
            ladder = tuple(finer)
            # A variance is a small difference between numbers near 1, each of which is rounded.
            rounding = 8 * np.finfo(self.scores.dtype).eps
            if len(ladder) < 2 or tuning.ROUNDING_GOAL * slack * variance.min() > rounding:
                return covariances

    def _share_of_trend(self, covariances: Array) -> Array:
        """u' G u over the variance. A point takes the terms of the nearest primary node."""
        tree, checks, width = self._setting.tree, self.checks, self.width
        mapped = tree.variables[self.nodes[:, :width]] == 0
        own = (
            covariances[..., :width] if mapped.all() else covariances[..., :width] * mapped[:, None]
        )
        nearest = own.argmax(axis=2)
        self._nearest = self.rows[self._all, nearest, : checks.offsets.shape[2]]
        if checks.sums is None:
            terms = tree.basis[self.nodes[self._all, nearest] * mapped[self._all, nearest]]
        else:
            terms = checks.sums.basis[checks.chosen]
        residuals = terms - inner(self.scores[..., :width], self.basis[..., :width])
        return np.minimum(self._trend_variance(residuals) / self.variance, 1)

    def _trend_variance(self, residuals: Array) -> Array:
        """u' G u."""
        covariance = self._setting.trend_covariance
        if not len(covariance):
            return np.zeros(residuals.shape[:2])
        flat = residuals.reshape(1, -1, len(covariance)).astype(float)
        return (inner(flat, covariance[None]) * flat).sum(axis=2).reshape(residuals.shape[:2])

    def needed(self, spacings: Array) -> Indices:
        """How many nodes count. One that is nearer than the check targets are to each other may
        matter between them."""
        felt = (self.losses[:, :-1] > tuning.TRUNCATION_GOAL) | (self._gaps <= spacings[:, None])
        return np.clip(felt.sum(axis=1), 1, self.width)

    def needed_by_trend(self, blocks: Indices, count: int) -> int:
        """How many to keep for u' G u, which a change du moves by 2 u' G du."""
        slack, share = self._setting.slack, 4 * self._trend_share[blocks]
        limit = (tuning.TRUNCATION_GOAL * slack) ** 2
        # The loss itself is a bound on du' G du.
        while (
            count < self.width and (slack * share * self.losses[blocks, count, None]).max() > limit
        ):
            left_out = np.s_[blocks, :, count : self.width]
            lost = self._trend_variance(inner(self.scores[left_out], self.basis[left_out]))
            if (share * lost <= limit * self.variance[blocks]).all():
                break
            count = min(count + 1 + count // 6, self.width)
        return count

    def unscreened(self) -> Mask:
        """The blocks for which the sites beyond the ring may matter."""
        setting, gaps = self._setting, squares(self.checks.offsets - self._nearest).max(axis=1)
        noise, rings = setting.plane_noise or 0.0, np.asarray(self._rings)
        in_doubt = inconclusive(setting.system.model, noise, rings, np.sqrt(gaps))
        return in_doubt | (self.losses[:, self.width] > tuning.SCREENING_GOAL)

    def too_coarse(self, counts: Indices, effectivity: Array) -> tuple[Mask, Array, Array]:
        """Which nodes to split, the sum of their gains, and the error if none is split.

        `effectivity` is by how much the sum of the gains was off in the round before.
        """
        coarse, (expected, errors) = self._too_wide(), np.zeros((2, len(counts)))
        counts = np.clip((self.losses > tuning.FAINT_LOSS).sum(axis=1), counts, self.width)
        examined = self._aggregated & (np.arange(self.nodes.shape[1]) < counts[:, None])
        if not len(blocks := np.flatnonzero(examined.any(axis=1))):
            return coarse, expected, errors
        columns = np.argsort(~examined[blocks], axis=1, kind="stable")[:, : examined.sum(1).max()]
        gains = self._gains(blocks, columns, int(counts[blocks].max()))
        gains *= examined[blocks[:, None], columns, None]
        own, order = self._all[: len(blocks)], np.argsort(gains.max(axis=2), axis=1)
        gains = gains[own, order]
        # The gains of several nodes overlap, but none can be less than that of one node alone.
        missed = gains.cumsum(axis=1).max(axis=2) * effectivity[blocks, None]
        missed = np.maximum(missed, gains.max(axis=2))
        total, goal = missed[:, -1:], self._setting.aggregation_goal
        chosen = (missed > np.maximum(goal / 2, tuning.LEFT_FOR_LATER * total)) & (total > goal)
        coarse[blocks[:, None], columns[own, order]] |= chosen
        errors[blocks] = total[:, 0]
        expected[blocks] = (gains * chosen[..., None]).sum(axis=1).max(axis=1)
        return coarse, expected, errors

    def _too_wide(self) -> Mask:
        """The nodes across which the covariance falls too fast for their parts to show a gain."""
        setting, radii = self._setting, self._setting.tree.radii[self.nodes]
        wide = (radii > setting.steep_radius) & (self._gaps - radii / 2 < setting.steep_distance)
        unexplained = self.variance > tuning.UNEXPLAINED * self.checks.prior
        return wide & self._aggregated & unexplained.any(axis=1, keepdims=True)

    def _gains(self, blocks: Indices, columns: Indices, count: int) -> Array:
        """What splitting each of some nodes would gain at each check target, given the first
        `count` nodes: (blocks, nodes, checks)."""
        tree, numbers, frames = self._setting.tree, self.numbers, self._frames.take(blocks)
        nodes = np.maximum(self.nodes[blocks[:, None], columns], 0)
        # The quarters' centres may all lie behind nearer sites, while the nearest site does not.
        parts = np.dstack([tree.quarters(nodes), tree.descend(nodes, frames.distances, afar=True)])
        rows = tree.rows(np.dstack([nodes, parts]), frames.centre[:, None, None]).swapaxes(1, 2)

        def of_differences(covariances: Callable[[Array], Array]) -> Array:
            whole = covariances(rows[:, 0])
            found = covariances(rows[:, 1:].reshape(len(blocks), -1, rows.shape[-1]))
            found.reshape(len(blocks), -1, *whole.shape[1:])[...] -= whole[:, None]
            return found

        def to_checks(own: Array) -> Array:
            return np.ascontiguousarray(
                self.checks.covariances(numbers, own, blocks).swapaxes(1, 2)
            )

        to_nodes = of_differences(lambda own: numbers.between(own, self.rows[blocks, :count]))
        scores = whiten(self.factors, to_nodes.reshape(-1, count), blocks.repeat(to_nodes.shape[1]))
        scores = scores.reshape(to_nodes.shape)
        left = of_differences(to_checks) - inner(scores, self.scores[blocks, :, :count])
        left = np.square(left, out=left).reshape(len(blocks), -1, nodes.shape[1], left.shape[2])
        explained = squares(scores).reshape(left.shape[:3])
        innovation = self._variance_of_differences(nodes, parts.swapaxes(1, 2), rows, explained)
        gains = np.einsum("bqmp,bqm->bmp", left, (1 / innovation).astype(left.dtype))
        return gains / self.scale[blocks, None].astype(gains.dtype)

    def _variance_of_differences(
        self, nodes: Indices, parts: Indices, rows: Array, explained: Array
    ) -> Array:
        """Of each part less its node, given the nodes, which explain so much of it."""
        tree, numbers = self._setting.tree, self.numbers
        apart: Array = squares(rows[:, 1:] - rows[:, :1]).astype(numbers.precision, order="C")
        variables = tree.variables[nodes][:, None].astype(np.intp)
        change = numbers.at(0 * apart[:, :1], variables, variables)
        change = change - numbers.at(apart, variables, variables)
        noise = np.maximum(tree.noise[parts] - tree.noise[nodes[:, None]], 0)
        rounding = 10 * (numbers.relative * np.abs(change) + numbers.absolute)
        return np.maximum(2 * change - explained, 0) + noise + rounding
