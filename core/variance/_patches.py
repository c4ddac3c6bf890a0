"""Kriging variances patch by patch. Each patch splits its boxes until their error is small.

Patches of like size are worked on as one stack, so that the steps are long enough for threads.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices, pieces
from .._threads import checkpoint
from ..geometry import stable_order
from . import _tuning as tuning
from ._arithmetic import NOWHERE, Arithmetic, arithmetics
from ._engine import Variances
from ._errors import Audit
from ._pools import Setting
from ._stacks import squares, whiten
from ._views import Views


class _Stack(NamedTuple):
    """Solved patches. A factor ends with a row for each trend term, which then gives F' K^-1 c."""

    patches: Indices
    numbers: Arithmetic
    coordinates: Array  # of the boxes about each patch's centre: (axes, patches, boxes)
    factors: Array
    places: Indices  # of the patches among the factors
    boxes: int

    @classmethod
    def of(
        cls, audit: Audit, rows: Indices, patches: Indices, count: int, numbers: Arithmetic
    ) -> _Stack:
        """From the first boxes of some rows of an audit."""
        size = count + audit.basis.shape[1]
        coordinates: Array = np.full((audit.offsets.shape[2], len(rows), size), NOWHERE)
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
        return cls(patches, numbers, coordinates.astype(factors.dtype), factors, places, count)

    def at(self, offsets: Array, rows: Indices) -> tuple[Array, Array]:
        """c' K^-1 c and F' K^-1 c at offsets from the centres of these rising rows."""
        size, axes = self.coordinates.shape[2], offsets.T.astype(self.factors.dtype, order="C")
        known, basis = np.empty(len(rows)), np.empty((len(rows), size - self.boxes))
        places = self.places[rows]
        for run in pieces(len(rows), max(tuning.BLOCK // size, 256)):
            checkpoint()
            squared = None
            for boxes, points in zip(self.coordinates, axes):
                gaps = boxes.take(rows[run], 0)
                gaps -= points[run, None]
                gaps *= gaps
                squared = gaps if squared is None else np.add(squared, gaps, out=squared)
            scores = whiten(self.factors, self.numbers.kernel(np.asarray(squared)), places[run])
            known[run], basis[run] = squares(scores[:, : self.boxes]), scores[:, self.boxes :]
        return known, basis


class Patches:
    """The patches of some views. Each is solved when first needed, and kept while memory allows."""

    def __init__(self, setting: Setting, views: Views) -> None:
        self._setting, self._views, count = setting, views, len(views.boxes)
        self._ladder = self._usual_ladder = arithmetics(setting.model)
        self._boxes = views.boxes
        self._kept: list[_Stack] = []
        self._breached: list[int] = []  # patches whose fence has failed in this round
        self._unsolved = np.array([len(boxes) > 0 for boxes in views.boxes]) | (
            views.fences < np.inf
        )
        self._errors, self._promised = np.zeros(count), np.zeros(count)
        self._before = np.full(views.probes.shape[:2], np.nan)

    def at(self, points: Array, owners: Indices) -> Variances:
        """The variances at points that lie in these patches."""
        found = Variances.zeros(len(points), self._setting.pools.basis.shape[1])
        order = stable_order(owners)
        counts = np.bincount(owners, minlength=len(self._boxes))
        starts = np.cumsum(counts) - counts
        for stack in self._stacks(np.flatnonzero(self._unsolved & (counts > 0))):
            own = counts[stack.patches]
            if not own.any():
                continue
            rows = np.arange(len(own)).repeat(own)
            members = order[
                np.arange(len(rows)) + (starts[stack.patches] + own - own.cumsum())[rows]
            ]
            offsets = points.take(members, 0) - self._views.frames.centre[stack.patches].take(
                rows, 0
            )
            found.simple[members], found.basis[members] = stack.at(offsets, rows)
        simple = self._setting.model.partial_sill - found.simple
        return Variances(simple, found.basis, self._errors[owners])

    def _stacks(self, pending: Indices) -> Iterator[_Stack]:
        """Those that were kept, then new ones that hold the pending patches."""
        yield from list(self._kept)
        while len(pending):
            again, fenced = [], self._views.fences[pending] < np.inf
            for patches in (*self._batches(pending[fenced]), *self._batches(pending[~fenced])):
                stack, left = self._round(patches)
                again.append(left)
                if stack:
                    yield stack
                    if sum(kept.factors.nbytes for kept in self._kept) < tuning.CACHE_BYTES:
                        self._kept.append(stack)
                        self._unsolved[stack.patches] = False
            pending = np.concatenate(again)
            if self._breached:
                self._views.unfence(np.array(self._breached))
                self._promised[self._breached], self._before[self._breached] = 0, np.nan
                self._breached.clear()

    def _batches(self, patches: Indices) -> Iterator[Indices]:
        sizes = np.array([len(self._boxes[patch]) for patch in patches.tolist()])
        order = np.argsort(sizes, kind="stable")
        patches, values, start = patches[order], (sizes[order] + 32) ** 2, 0
        while start < len(patches):
            rest = values[start:]
            padded = rest * np.arange(1, len(rest) + 1)
            fits = (padded <= tuning.STACK_VALUES) & (
                padded - rest.cumsum() <= tuning.STACK_PADDING
            )
            stop = start + max(int(fits.sum()), 1)
            yield patches[start:stop]
            start = stop

    def _round(self, patches: Indices) -> tuple[_Stack | None, Indices]:
        """The patches that pass their audit, and the rest, some of whose boxes are now split."""
        views, lists = self._views, [self._boxes[patch] for patch in patches.tolist()]
        boxes = np.full((len(lists), len(lists[-1]) or 1), -1)
        for padded, own in zip(boxes, lists):
            padded[: len(own)] = own
        frames = views.frames.take(patches)
        fences = views.fences[patches] if views.fences[patches[0]] < np.inf else None
        probed = np.s_[patches, : views.probe_counts[patches].max()]
        audit = Audit(
            self._setting, self._usual_ladder, frames, boxes, views.probes[probed], fences
        )
        if not self._setting.rough:  # the next stack will need as much precision
            self._usual_ladder = audit.ladder if len(audit.ladder) > 1 else self._ladder[-2:]
        counts = audit.needed(views.spacings[patches])
        # The last round shows by how much the sum of the gains is off.
        gained = np.nan_to_num(np.abs(self._before[probed] - audit.variance) / audit.scale).max(1)
        promised = self._promised[patches]
        effectivity = np.divide(gained, promised, out=np.ones(len(patches)), where=promised > 0)
        coarse, self._promised[patches], errors = audit.too_coarse(
            counts, np.clip(effectivity, *tuning.EFFECTIVITY)
        )
        self._before[probed] = audit.variance
        failed = coarse.any(axis=1) & (boxes.shape[1] < tuning.MOST_BOXES)
        for row in np.flatnonzero(failed).tolist():
            own, split = audit.boxes[row], audit.boxes[row, coarse[row]]
            parts = self._setting.pools.quarters(split)
            kept = own[(own >= 0) & ~coarse[row]]
            self._boxes[patches[row]] = np.concatenate([kept, parts[parts != split[:, None]]])
        if fences is not None:
            breached = audit.breached()
            self._breached += patches[breached].tolist()
            failed |= breached
        rows = np.flatnonzero(~failed)
        if not len(rows):
            return None, patches
        count = audit.needed_by_trend(rows, int(counts[rows].max()))
        self._errors[patches[rows]] = audit.losses[rows, count] + errors[rows]
        return self._quickest(audit, rows, patches[rows], count), patches[failed]

    def _quickest(self, audit: Audit, rows: Indices, patches: Indices, count: int) -> _Stack:
        """A factor that took double precision may still be applied in single."""
        if audit.ladder[0].precision is not self._ladder[0].precision:
            stack, probes = (
                _Stack.of(audit, rows, patches, count, self._ladder[0]),
                audit.probes[rows],
            )
            own = np.arange(len(rows)).repeat(probes.shape[1])
            known = stack.at(probes.reshape(len(own), -1), own)[0].reshape(len(rows), -1)
            change = np.abs(known - squares(audit.scores[rows, :, :count]))
            if (change <= tuning.ROUNDING_GOAL * audit.variance[rows]).all():
                return stack
        return _Stack.of(audit, rows, patches, count, audit.ladder[0])
