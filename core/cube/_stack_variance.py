"""A stack's variances for a known mean, block by block, each from its own search neighbourhood.

A block is a patch of the plane on a slab of bands. Every variance is an upper bound.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from .._arrays import Array, Indices, bounds, pieces
from .._feedback import Feedback
from .._threads import checkpoint
from ..linalg import Cholesky, product
from ._bands import BandSupport, grouped
from ._stack import run_all
from ._stack_data import LocalData
from ._stack_places import WHOLE, RankedStack, Reach, Surroundings

_SLABS_A_TASK = 16
_MOST_VALUES = 2**20  # in the covariances of the targets that are solved for together


class Slab:
    """The bands of these `numbers`, with what their blocks need of them."""

    def __init__(self, stack: RankedStack, bands: BandSupport, numbers: Indices) -> None:
        model, own = stack.model, bands[numbers]
        self.numbers, self.periods = numbers, own.reaches
        self.priors = own.within(model, *model.kinds)
        self.along = {kind: own.toward(model, kind, stack.levels[:, None]) for kind in model.kinds}


class StackVariance:
    """Variances from neighbourhoods of one `reach`."""

    def __init__(self, stack: RankedStack, reach: Reach) -> None:
        self._stack, self._reach, self._isotropic = stack, reach, stack.model.space.isotropic

    def on(self, points: Array, bands: BandSupport, feedback: Feedback) -> Array:
        """The variance at every point of the plane on each band: (bands, points)."""
        points, result = self._isotropic(points), np.empty((len(bands), len(points)))

        slabs = [Slab(self._stack, bands, own) for own in feedback.watching(self.slabs(bands))]

        def fill(task: tuple[Indices, slice]) -> None:
            own, run = task
            around = Surroundings(self._stack, points[own], self._reach)
            for slab in slabs[run]:
                data = LocalData(around, slab.periods)
                result[slab.numbers[:, None], own] = block_variances(data, points[own], slab)

        tasks = itertools.product(self.patches(points), pieces(len(slabs), _SLABS_A_TASK))
        run_all(fill, list(tasks), feedback)
        return result

    def each_on(
        self, points: Array, band_of: Indices, bands: BandSupport, feedback: Feedback
    ) -> Array:
        """The variances at points of the plane, each on its own band."""
        points, model = self._isotropic(points), self._stack.model
        result = bands.within(model, *model.kinds)[band_of]

        def subtract(block: tuple[Indices, Slab]) -> None:
            own, slab = block
            periods = bands[np.unique(band_of[own])].reaches
            data = LocalData(Surroundings(self._stack, points[own], self._reach), periods)
            factor = data.factor()
            for part in pieces(len(own), _MOST_VALUES // data.size):
                columns = np.searchsorted(slab.numbers, band_of[own[part]])
                factors = data.toward(points[own[part]], slab.along)
                toward = sum(across * along[:, columns] for across, along in factors)
                result[own[part]] -= _explained(factor, np.asarray(toward))

        run_all(subtract, self._blocks_of(points, band_of, bands), feedback)
        return result

    def inverse_diagonal(
        self, points: Array, band_of: Indices, bands: BandSupport, feedback: Feedback
    ) -> Array:
        """The diagonal of the readings' inverse covariance matrix, given their places and bands."""
        points, result = self._isotropic(points), np.empty(len(points))

        def fill(block: tuple[Indices, Slab]) -> None:
            own, slab = block
            data = LocalData(Surroundings(self._stack, points[own], self._reach), slab.periods)
            units = np.zeros((data.size, len(own)))
            units[: len(data.readings)] = data.readings[:, None] == own
            result[own] = _explained(data.factor(), units)

        run_all(fill, self._blocks_of(points, band_of, bands), feedback)
        return result

    def _blocks_of(
        self, points: Array, band_of: Indices, bands: BandSupport
    ) -> list[tuple[Indices, Slab]]:
        """The targets of each block, where each point has its own band."""
        slabs, slab_of = self.slabs(bands), np.empty(len(bands), dtype=np.intp)
        for number, own in enumerate(slabs):
            slab_of[own] = number
        blocks = []
        for own in grouped(slab_of[band_of]):
            checkpoint()
            slab = Slab(self._stack, bands, slabs[slab_of[band_of[own[0]]]])
            blocks += [(own[patch], slab) for patch in self.patches(points[own])]
        return blocks

    @property
    def side(self) -> float:
        """Of a patch. A smaller one spends more on its ring, and a larger on its own readings."""
        reach = self._reach
        cells = 2 * reach.ring + 0.85 * math.sqrt(reach.distant)
        return self._stack.spacing * cells

    def patches(self, points: Array) -> Iterator[Indices]:
        """Points that lie together. Far from any place, a patch is wider."""
        stack, waiting = self._stack, [np.arange(len(points))]
        while waiting:
            own = waiting.pop()
            low, high = bounds(points[own])
            sides = np.sort(high - low) + stack.spacing
            gap = stack.trees[0].query((low + high) / 2)[0] - math.hypot(*sides) / 2
            widest = min(self.side + 1.5 * max(gap, 0), 6 * self.side)
            if sides[-1] < 1.7 * widest and sides[-2:].prod() < 1.5 * widest**2:
                yield own
                continue
            axis = np.argmax(high - low)
            lower = points[own, axis] <= (low + high)[axis] / 2
            waiting += [own[lower], own[~lower]]

    def slabs(self, bands: BandSupport) -> list[Indices]:
        """Runs of bands whose own levels give about as many data as all the others do."""
        reach, levels = self._reach, self._stack.levels
        means = reach.series / self._stack.filled + reach.own / 3
        length = min(round(2.5 * reach.levels + 1.3 * means), 48)
        runs = math.ceil(len(levels) / max(length, 1)) if reach != WHOLE else 0
        numbers = np.minimum(np.searchsorted(levels, bands.own[:, 0]), len(levels) - 1)
        return grouped(numbers * runs // len(levels))


def block_variances(data: LocalData, points: Array, slab: Slab) -> Array:
    """The variances of one block: (bands, points)."""
    result = slab.priors[:, None].repeat(len(points), axis=1)
    factor = data.factor()
    for part in pieces(len(points), _MOST_VALUES // data.size):
        factors, count = data.toward(points[part], slab.along), part.stop - part.start
        across, along = np.stack([s for s, _ in factors], 1), np.stack([t for _, t in factors], 2)
        for run in pieces(len(result), _MOST_VALUES // (count * data.size)):
            checkpoint()
            toward = product(along[:, run], across).reshape(data.size, -1)
            result[run, part] -= _explained(factor, toward).reshape(-1, count)
    return result


def _explained(factor: Cholesky, toward: Array) -> Array:
    """c' K^-1 c for each column c."""
    scores = factor.whiten(toward)
    return np.einsum("ij,ij->j", scores, scores)
