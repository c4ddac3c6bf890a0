"""Grows a stack's search neighbourhoods until its variances are within their tolerance.

In each of a sample of blocks, two targets are the likeliest to be off: the one that a narrower
neighbourhood would harm most, and the one of the largest variance. The reference for each is its
variance from a far wider neighbourhood that is centred on it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices
from .._feedback import Feedback
from .._threads import thread_map
from ._bands import BandSupport
from ._stack_data import LocalData
from ._stack_places import WHOLE, RankedStack, Reach, Surroundings
from ._stack_variance import Slab, StackVariance, block_variances

_MOST_WHOLE = 2500  # readings, up to which one factor of them all is as quick
_FIRST = Reach(near=1, far=3, margin=1, wide=1, lasting=5, rare=2)  # for a tolerance of 0.1
_A_HALVING = np.array([0.5, 0.6, 0.3, 0.3, 0.5, 1.6])  # further steps, for half that tolerance
_WIDER = Reach(near=2, far=3, margin=2, wide=1, lasting=2, rare=3)  # the reference's further steps
_MOST_DATA = 3000  # in a block, which then takes half a second
# An excess under the first is warned of, if removing it would take more operations than the second.
_SLIGHT, _MOST_WORK = 0.05, 1e12
_CHECKS = (12, 64)  # the fewest and the most blocks that are sampled
_GOAL = 0.5  # of the tolerance, as the worst target is seldom among those checked
_WORST = 4  # checks that choose the way to grow
_ROUNDS, _STEPS = 3, 12
_LEAST_VARIANCE = 1e-7  # of the sill: below this only rounding is left


class _Check(NamedTuple):
    """A block, the one of its points and bands that is checked, and the reference there."""

    patch: Array
    periods: Array
    point: Array
    band: Slab
    reference: float
    variance: float  # under the reach that the check was found with
    size: int  # of the block's data, likewise


def choose_reach(
    stack: RankedStack, points: Array, bands: BandSupport, tolerance: float, feedback: Feedback
) -> tuple[Reach, float]:
    """The reach for targets like these points of the plane, and the largest excess found."""
    if len(stack.noise) <= _MOST_WHOLE:
        return WHOLE, 0.0
    pilot = _Pilot(stack, stack.model.space.isotropic(points), bands, _GOAL * tolerance, feedback)
    reach, error = _FIRST.grown(_A_HALVING * math.log2(0.1 / tolerance)), 0.0
    for number in range(_ROUNDS):
        stage = feedback.part(1 - 0.5**number, 1 - 0.5 ** (number + 1))
        first, checks = reach, pilot.sample(reach, np.random.default_rng(number), stage)
        reach, error = pilot.grow(reach, checks)
        # After one step each way, the references are still far wider than the reach.
        if max(np.subtract(reach, first)) <= 1 or error > _GOAL * tolerance:
            break
    return reach, error


class _Pilot:
    """Finds checks among targets, and the ways to grow that bring them under the `goal`."""

    def __init__(
        self, stack: RankedStack, points: Array, bands: BandSupport, goal: float, feedback: Feedback
    ) -> None:
        self._stack, self._points, self._bands = stack, points, bands
        self._goal, self._feedback, model = goal, feedback, stack.model
        self._floor = model.nugget * bands.are_instants + _LEAST_VARIANCE * model.sill

    def sample(self, reach: Reach, rng: np.random.Generator, feedback: Feedback) -> list[_Check]:
        """One or two checks in each of some blocks."""
        engine = StackVariance(self._stack, reach)
        patches, slabs = list(engine.patches(self._points)), engine.slabs(self._bands)
        blocks = len(patches) * len(slabs)
        count = min(int(np.clip(math.sqrt(blocks) / 2, *_CHECKS)), blocks)
        # Each slab and each patch takes its turn, since levels differ greatly in what they saw.
        turns = (np.resize(rng.permutation(len(own)), count) for own in (patches, slabs))
        tasks = [(patches[patch], slabs[slab]) for patch, slab in zip(*turns)]
        checks = []
        for done, own in enumerate(thread_map(lambda t: self._checks(reach, *t), tasks, feedback)):
            checks += own
            feedback.progress((done + 1) / count)
        return checks

    def _checks(self, reach: Reach, points: Indices, numbers: Indices) -> list[_Check]:
        patch, slab = self._points[points], Slab(self._stack, self._bands, numbers)
        some = patch[:: len(patch) // 200 + 1]
        less, data = (self._data(patch, slab.periods, own) for own in (reach.grown(-1), reach))
        narrow, own = (block_variances(each, some, slab) + self._floor for each in (less, data))
        chosen, checks = sorted({int(np.argmax(narrow / own)), int(np.argmax(own))}), []
        for band, point in zip(*np.unravel_index(chosen, own.shape)):
            found = self._reference(reach, some[[point]], numbers[[band]])
            checks.append(_Check(patch, slab.periods, *found, own[band, point], data.size))
        return checks

    def _reference(self, reach: Reach, spot: Array, band: Indices) -> tuple[Array, Slab, float]:
        alone = Slab(self._stack, self._bands, band)
        for share in (1, 0.67, 0.5):
            wider = reach.grown(share * np.array(_WIDER))
            if (data := self._data(spot, alone.periods, wider)).size <= 1.25 * _MOST_DATA:
                break
        return spot, alone, float(block_variances(data, spot, alone)[0, 0]) + self._floor

    def _data(self, patch: Array, periods: Array, reach: Reach) -> LocalData:
        return LocalData(Surroundings(self._stack, patch, reach), periods)

    def _excess(self, checks: list[_Check], reach: Reach) -> Array:
        """Two rows: each check's relative excess, and the number of its data."""

        def find(check: _Check) -> tuple[float, int]:
            data = self._data(check.patch, check.periods, reach)
            variance = block_variances(data, check.point, check.band)[0, 0] + self._floor
            return max(variance / check.reference - 1, 0.0), data.size

        return np.array(list(thread_map(find, checks, self._feedback))).T

    def grow(self, reach: Reach, checks: list[_Check]) -> tuple[Reach, float]:
        """Take the steps that gain most for their cost. Also returns the largest excess left."""
        excess = np.array([max(check.variance / check.reference - 1, 0.0) for check in checks])
        sizes = np.array([check.size for check in checks], dtype=float)
        for _ in range(_STEPS):
            failing = np.argsort(-excess)[: np.count_nonzero(excess > self._goal)]
            if not len(failing):
                break
            worst = failing[:_WORST]
            wider = self._step(reach, [checks[n] for n in worst], excess[worst], sizes[worst])
            size, work = self._cost(wider)
            if size > _MOST_DATA or (excess.max() < _SLIGHT and work > _MOST_WORK):
                break
            reach = wider
            excess[failing], sizes[failing] = self._excess([checks[n] for n in failing], reach)
        return reach, float(excess.max())

    def _cost(self, reach: Reach) -> tuple[float, float]:
        """The data of a large block under this reach, and about the operations of all blocks."""
        engine = StackVariance(self._stack, reach)
        patches, slabs = list(engine.patches(self._points)), engine.slabs(self._bands)
        periods = self._bands[slabs[len(slabs) // 2]].reaches
        some = patches[:: len(patches) // 8 + 1]
        sizes = np.array(
            [self._data(self._points[own], periods, reach).size for own in some], float
        )
        return sizes.max(), len(patches) * len(slabs) * float(np.mean(sizes**3))

    def _step(self, reach: Reach, checks: list[_Check], excess: Array, sizes: Array) -> Reach:
        steps = np.eye(len(reach), dtype=int)
        trials = np.array([self._excess(checks, reach.grown(s)) for s in steps])
        # No gain counts beyond a little under the goal.
        gains = (excess - np.maximum(trials[:, 0], 0.8 * self._goal)).sum(axis=1)
        worth = gains / (np.maximum(trials[:, 1].sum(axis=1) / (sizes.sum() + 1) - 1, 0) + 0.1)
        if gains.max() < 0.1 * (excess - self._goal).sum():  # only several ways together help
            return reach.grown(1)
        return reach.grown(worth >= 0.6 * worth.max())
