"""Kriging variances block by block. Each block splits its nodes until their error is small.

This is the loop of adaptive methods: solve, estimate the error, mark the largest parts of it, and
refine those (Dörfler, 1996). Blocks of like size are worked on as one stack, so that the steps are
long enough for threads.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._arrays import Array, Indices
from ..geometry import stable_order
from . import _tuning as tuning
from ._engine import Variances
from ._errors import ErrorEstimate
from ._factors import FactorStack
from ._neighbourhoods import BlockNeighbourhoods
from ._setting import Setting
from ._targets import TargetSums
from ._workload import Workload


class BlockSolver:
    """Solves each block when it is first needed, and keeps its factor while memory allows."""

    def __init__(self, setting: Setting, around: BlockNeighbourhoods, workload: Workload) -> None:
        self._setting, self._around, self._workload = setting, around, workload
        self._kept: list[FactorStack] = []
        self._unscreened: list[int] = []  # The blocks that failed the screening test this round.
        self._unsolved = (around.sizes > 0) | (around.rings < np.inf)
        # For each block: its error, the gain expected of its last splits, and the variances before.
        self._errors, self._expected = np.zeros((2, len(around.nodes)))
        self._before = np.full(around.checks.offsets.shape[:2], np.nan)

    def at(self, targets: Array | TargetSums, owners: Indices) -> Variances:
        """The variances at points or of sums, which lie in these blocks."""
        found = Variances.zeros(len(owners), self._setting.tree.basis.shape[1])
        order, counts = stable_order(owners), np.bincount(owners, minlength=len(self._errors))
        starts = np.cumsum(counts) - counts
        for stack in self._stacks(np.flatnonzero(self._unsolved & (counts > 0))):
            if not (own := counts[stack.blocks]).any():
                continue
            rows, centres = (
                np.arange(len(own)).repeat(own),
                self._around.frames.centre[stack.blocks],
            )
            shifts = starts[stack.blocks] + own - own.cumsum()
            members = order[np.arange(len(rows)) + shifts[rows]]
            if isinstance(targets, TargetSums):
                explained = stack.of_sums(targets, members, centres, rows)
            else:
                explained = stack.at(targets.take(members, 0) - centres.take(rows, 0), rows)
            found.simple[members], found.basis[members] = explained
            self._workload.covariances += len(rows) * stack.nodes
        model = self._setting.system.model
        prior = targets.prior if isinstance(targets, TargetSums) else model.partial_sill
        return Variances(prior - found.simple, found.basis, self._errors[owners])

    def _stacks(self, pending: Indices) -> Iterator[FactorStack]:
        """Those that were kept, then new ones that hold the pending blocks."""
        yield from list(self._kept)
        while len(pending):
            again, ringed = [], self._around.rings[pending] < np.inf
            for blocks in (*self._batches(pending[ringed]), *self._batches(pending[~ringed])):
                stack, left = self._round(blocks)
                again.append(left)
                if stack:
                    yield stack
                    if sum(kept.factors.nbytes for kept in self._kept) < tuning.CACHE_BYTES:
                        self._kept.append(stack)
                        self._unsolved[stack.blocks] = False
            pending = np.concatenate(again)
            if self._unscreened:
                self._around.widen(np.array(self._unscreened))
                self._expected[self._unscreened], self._before[self._unscreened] = 0, np.nan
                self._unscreened.clear()

    def _batches(self, blocks: Indices) -> Iterator[Indices]:
        sizes = np.array([len(self._around.nodes[block]) for block in blocks.tolist()])
        order = np.argsort(sizes, kind="stable")
        blocks, values, start = blocks[order], (sizes[order] + 32) ** 2, 0
        while start < len(blocks):
            rest = values[start:]
            padded = rest * np.arange(1, len(rest) + 1)
            fits = (padded <= tuning.STACK_VALUES) & (
                padded - rest.cumsum() <= tuning.STACK_PADDING
            )
            stop = start + max(int(fits.sum()), 1)
            yield blocks[start:stop]
            start = stop

    def _round(self, blocks: Indices) -> tuple[FactorStack | None, Indices]:
        """The blocks whose error is small, and the rest, some of whose nodes are now split."""
        around, setting = self._around, self._setting
        nodes, frames = around.padded(blocks), around.frames.take(blocks)
        rings = around.rings[blocks] if around.rings[blocks[0]] < np.inf else None
        estimate = ErrorEstimate(setting, frames, nodes, around.checks.take(blocks), rings)
        self._workload.covariances += 4 * nodes.size * nodes.shape[1]
        counts = estimate.needed(around.spacings[blocks])
        effectivity = self._effectivity(blocks, estimate)
        coarse, self._expected[blocks], errors = estimate.too_coarse(counts, effectivity)
        failed = coarse.any(axis=1) & (nodes.shape[1] < tuning.MOST_NODES)
        for row in np.flatnonzero(failed).tolist():
            around.split(blocks[row], estimate.nodes[row], coarse[row])
        if rings is not None:
            unscreened = estimate.unscreened()
            self._unscreened += blocks[unscreened].tolist()
            failed |= unscreened
        if not len(rows := np.flatnonzero(~failed)):
            return None, blocks
        count = estimate.needed_by_trend(rows, int(counts[rows].max()))
        self._errors[blocks[rows]] = (estimate.losses[rows, count] + errors[rows]) * setting.slack
        return FactorStack.of(estimate, rows, blocks[rows], count), blocks[failed]

    def _effectivity(self, blocks: Indices, estimate: ErrorEstimate) -> Array:
        """What the last splits gained over what was expected of them, since their gains overlap."""
        checked, expected = np.s_[blocks, : estimate.variance.shape[1]], self._expected[blocks]
        gained = np.nan_to_num(np.abs(self._before[checked] - estimate.variance) / estimate.scale)
        self._before[checked] = estimate.variance
        ratio = np.divide(
            gained.max(axis=1), expected, out=np.ones(len(blocks)), where=expected > 0
        )
        return np.clip(ratio, *tuning.EFFECTIVITY)
