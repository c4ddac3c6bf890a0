"""Kriging variances block by block. Each block splits its nodes until their error is small.

Blocks of like size are worked on as one stack, so that the steps are long enough for threads.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices, pieces
from .._threads import checkpoint
from ..geometry import stable_order
from . import _tuning as tuning
from ._arithmetic import NOWHERE, Arithmetic
from ._engine import Variances
from ._errors import Audit
from ._neighbourhoods import Neighbourhoods
from ._setting import Setting
from ._stacks import squares, whiten
from ._targets import Sums
from ._tuning import on

STATS: list = []


class _Stack(NamedTuple):
    """Solved blocks. A factor ends with a row for each trend term, which then gives F' K^-1 c."""

    blocks: Indices
    numbers: Arithmetic
    coordinates: Array  # of the nodes about each block's centre: (axes, blocks, nodes)
    factors: Array
    places: Indices  # of the blocks among the factors
    nodes: int

    @classmethod
    def of(
        cls, audit: Audit, rows: Indices, blocks: Indices, count: int, numbers: Arithmetic
    ) -> _Stack:
        """From the first nodes of some rows of an audit."""
        size = count + audit.basis.shape[1]
        coordinates: Array = np.zeros((audit.offsets.shape[2], len(rows), size))
        coordinates[: numbers.dimension] = NOWHERE
        coordinates[..., :count] = audit.offsets[rows, :count].transpose(2, 0, 1)
        factors, places = audit.factors, rows
        # The audit's own factors serve, unless they would hold on to much that is not needed.
        snug = size <= factors.shape[1] and factors.size < 2 * len(rows) * size**2
        if not (snug and factors.dtype == numbers.precision):
            factors, places = (
                np.zeros((len(rows), size, size), numbers.precision),
                np.arange(len(rows)),
            )
            factors[:, :count, :count] = audit.factors[rows, :count, :count]
        factors[places, :count, count:size] = -audit.basis[rows, :, :count].transpose(0, 2, 1)
        factors[places, count:size, count:size] = np.eye(size - count)
        return cls(blocks, numbers, coordinates.astype(factors.dtype), factors, places, count)

    def at(self, offsets: Array, rows: Indices) -> tuple[Array, Array]:
        """c' K^-1 c and F' K^-1 c at offsets from the centres of these rising rows."""
        size, axes = self.coordinates.shape[2], offsets.T.astype(self.factors.dtype, order="C")
        known, basis = np.empty(len(rows)), np.empty((len(rows), size - self.nodes))
        places = self.places[rows]
        for run in pieces(len(rows), max(tuning.CHUNK // size, 256)):
            checkpoint()
            squared = None
            for nodes, points in zip(self.coordinates, axes):
                gaps = nodes.take(rows[run], 0)
                gaps -= points[run, None]
                gaps *= gaps
                squared = gaps if squared is None else np.add(squared, gaps, out=squared)
            variables = 0
            if len(self.coordinates) > len(axes):
                variables = self.coordinates[-1].astype(np.intp).take(rows[run], 0)
            scores = whiten(
                self.factors, self.numbers.at(np.asarray(squared), 0, variables), places[run]
            )
            known[run], basis[run] = squares(scores[:, : self.nodes]), scores[:, self.nodes :]
        return known, basis

    def of_sums(
        self, sums: Sums, chosen: Indices, centres: Array, rows: Indices
    ) -> tuple[Array, Array]:
        """The same for some sums, given the centres of the stack's blocks."""
        size = self.coordinates.shape[2]
        known, basis = np.empty(len(rows)), np.empty((len(rows), size - self.nodes))
        for run in pieces(len(rows), tuning.STACK_VALUES // size):
            own, starts = np.unique(rows[run], return_index=True)
            covariances = [
                sums.covariances(self.numbers, some, centres[row], self.coordinates[:, row].T)
                for row, some in zip(own, np.split(chosen[run], starts[1:]))
            ]
            scores = whiten(self.factors, np.concatenate(covariances), self.places[rows[run]])
            known[run], basis[run] = squares(scores[:, : self.nodes]), scores[:, self.nodes :]
        return known, basis


class Blocks:
    """The blocks of some views. Each is solved when first needed, and kept while memory allows."""

    def __init__(self, setting: Setting, views: Neighbourhoods) -> None:
        self._setting, self._views, count = setting, views, len(views.nodes)
        self._ladder = self._usual_ladder = setting.ladder
        self._nodes = views.nodes
        self._kept: list[_Stack] = []
        self._breached: list[int] = []  # blocks whose fence has failed in this round
        self._unsolved = np.array([len(nodes) > 0 for nodes in views.nodes]) | (
            views.fences < np.inf
        )
        self._errors, self._promised = np.zeros(count), np.zeros(count)
        self._before = np.full(views.checks.offsets.shape[:2], np.nan)

    def at(self, points: Array | Sums, owners: Indices) -> Variances:
        """The variances at points that lie in these blocks."""
        found = Variances.zeros(len(owners), self._setting.tree.basis.shape[1])
        order = stable_order(owners)
        counts = np.bincount(owners, minlength=len(self._nodes))
        starts = np.cumsum(counts) - counts
        for stack in self._stacks(np.flatnonzero(self._unsolved & (counts > 0))):
            own = counts[stack.blocks]
            if not own.any():
                continue
            rows = np.arange(len(own)).repeat(own)
            members = order[
                np.arange(len(rows)) + (starts[stack.blocks] + own - own.cumsum())[rows]
            ]
            centres = self._views.frames.centre[stack.blocks]
            if isinstance(points, Sums):
                explained = stack.of_sums(points, members, centres, rows)
            else:
                explained = stack.at(points.take(members, 0) - centres.take(rows, 0), rows)
            found.simple[members], found.basis[members] = explained
        prior = points.prior if isinstance(points, Sums) else self._setting.model.partial_sill
        simple = prior - found.simple
        return Variances(simple, found.basis, self._errors[owners])

    def _stacks(self, pending: Indices) -> Iterator[_Stack]:
        """Those that were kept, then new ones that hold the pending blocks."""
        yield from list(self._kept)
        while len(pending):
            again, fenced = [], self._views.fences[pending] < np.inf
            for blocks in (*self._batches(pending[fenced]), *self._batches(pending[~fenced])):
                stack, left = self._round(blocks)
                again.append(left)
                if stack:
                    yield stack
                    if sum(kept.factors.nbytes for kept in self._kept) < tuning.CACHE_BYTES:
                        self._kept.append(stack)
                        self._unsolved[stack.blocks] = False
            pending = np.concatenate(again)
            if self._breached:
                self._views.unfence(np.array(self._breached))
                self._promised[self._breached], self._before[self._breached] = 0, np.nan
                self._breached.clear()

    def _batches(self, blocks: Indices) -> Iterator[Indices]:
        sizes = np.array([len(self._nodes[block]) for block in blocks.tolist()])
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

    def _round(self, blocks: Indices) -> tuple[_Stack | None, Indices]:
        """The blocks that pass their audit, and the rest, some of whose nodes are now split."""
        views, lists = self._views, [self._nodes[block] for block in blocks.tolist()]
        nodes = np.full((len(lists), len(lists[-1]) or 1), -1)
        for padded, own in zip(nodes, lists):
            padded[: len(own)] = own
        frames = views.frames.take(blocks)
        fences = views.fences[blocks] if views.fences[blocks[0]] < np.inf else None
        checks = views.checks.take(blocks)
        probed = np.s_[blocks, : checks.offsets.shape[1]]
        audit = Audit(self._setting, self._usual_ladder, frames, nodes, checks, fences)
        STATS.append((nodes.shape, audit.ladder[0].precision))
        if not self._setting.rough and on(
            "usual_ladder"
        ):  # the next stack will need as much precision
            self._usual_ladder = audit.ladder if len(audit.ladder) > 1 else self._ladder[-2:]
        counts = audit.needed(views.spacings[blocks])
        # The last round shows by how much the sum of the gains is off.
        gained = np.nan_to_num(np.abs(self._before[probed] - audit.variance) / audit.scale).max(1)
        promised = self._promised[blocks]
        effectivity = np.divide(gained, promised, out=np.ones(len(blocks)), where=promised > 0)
        coarse, self._promised[blocks], errors = audit.too_coarse(
            counts, np.clip(effectivity, *(tuning.EFFECTIVITY if on("effectivity") else (1, 1)))
        )
        self._before[probed] = audit.variance
        failed = coarse.any(axis=1) & (nodes.shape[1] < tuning.MOST_NODES)
        for row in np.flatnonzero(failed).tolist():
            own, split = audit.nodes[row], audit.nodes[row, coarse[row]]
            parts = self._setting.tree.quarters(split)
            kept = own[(own >= 0) & ~coarse[row]]
            self._nodes[blocks[row]] = np.concatenate([kept, parts[parts != split[:, None]]])
        if fences is not None:
            breached = audit.breached()
            self._breached += blocks[breached].tolist()
            failed |= breached
        rows = np.flatnonzero(~failed)
        if not len(rows):
            return None, blocks
        count = audit.needed_by_trend(rows, int(counts[rows].max()))
        self._errors[blocks[rows]] = (
            audit.losses[rows, count] + errors[rows]
        ) * self._setting.slack
        return self._quickest(audit, rows, blocks[rows], count), blocks[failed]

    def _quickest(self, audit: Audit, rows: Indices, blocks: Indices, count: int) -> _Stack:
        """A factor that took double precision may still be applied in single."""
        if (
            audit.ladder[0].precision is not self._ladder[0].precision
            and audit.checks.sums is None
            and on("quickest")
        ):
            stack, probes = (
                _Stack.of(audit, rows, blocks, count, self._ladder[0]),
                audit.checks.offsets[rows],
            )
            own = np.arange(len(rows)).repeat(probes.shape[1])
            known = stack.at(probes.reshape(len(own), -1), own)[0].reshape(len(rows), -1)
            change = np.abs(known - squares(audit.scores[rows, :, :count]))
            if (change <= tuning.ROUNDING_GOAL * self._setting.slack * audit.variance[rows]).all():
                return stack
        return _Stack.of(audit, rows, blocks, count, audit.ladder[0])
