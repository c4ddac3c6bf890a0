"""The search neighbourhood of a block of a stack's targets, as a few hundred data.

A datum is a weighted sum of readings whose weights are a product, u over places times v over
levels. So the covariance of two is a sum over the kinds of term of (u' S u) (v' L v). They are:

- single readings on the block's own levels and a margin: all those nearby, and some that thin out
  with distance, of which a level has more where little is seen nearby;
- for each of those places, weighted means over its earlier readings and over its later ones, which
  tell what lasts there;
- contrasts of the patch's cells with their neighbours, which tell what is peculiar to each;
- on each further level, means over groups of those places, which tell what the level shares.

Kriging from such sums is exact kriging from less information, so its variance is an upper bound.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._arrays import Array, Indices, Mask, pieces, squared_distances
from ..linalg import Cholesky, NearSingular, last_rows, product
from ._stack_places import WHOLE, Surroundings

_JITTERS = (1e-11, 1e-8, 1e-5)  # of the sill: sums may repeat each other, and noise only adds
_STENCIL = 10  # neighbours in a contrast
_STEADY = 0.9  # the share of a cell's levels on which a steady neighbour is seen
_STRIP = 48  # rows of a matrix, which then stay in the cache


class LocalData:
    """The data of the block of one patch whose targets lie within some `periods` (first, last).

    The first are on one level each: single readings, and then sums over the `places` with the
    weights `_in_space`. The rest have the weights `_in_time` over the `levels`: most at one place,
    and the last with the weights `_steady` over the places.
    """

    def __init__(self, around: Surroundings, periods: Array) -> None:
        self._stack, reach = around.stack, around.reach
        self.levels, apart, near = _choose_levels(around, periods)
        single = self._choose_singles(around, near, apart)
        self._numbers = self._stack.numbers[self.places[:, None], self.levels]
        others, beyond = (self._numbers >= 0) & ~single, apart - reach.levels
        wide = ~near & (beyond <= reach.wide_levels)
        shared = ~near & ~wide & (beyond <= min(reach.horizon, 6 * reach.lasting))
        sums = (
            self._group_means(around, others, wide, shared),
            self._contrasts(around, single, others & ~near, apart),
        )
        self._in_space, levels = map(np.concatenate, zip(*sums))
        others &= beyond <= reach.horizon
        self._in_time, places = self._series_means(around, single, others, near, periods)
        self._steady, times = self._steady_contrasts(around, others)
        self._in_time = np.vstack([self._in_time, times])
        self._singles = place, level = np.nonzero(single)
        sums_of = len(self.places) + np.arange(len(levels) + len(times))
        self._space = np.concatenate(
            [place, sums_of[: len(levels)], places, sums_of[len(levels) :]]
        )
        self._time, self.size = np.append(level, levels), len(self._space)

    def _choose_singles(self, around: Surroundings, near: Mask, apart: Indices) -> Mask:
        """Choose the `places`, and mark those of their readings that are data themselves."""
        seen = self._stack.numbers[around.near[:, None], self.levels] >= 0
        # Far from every place the variance is so large that fewer readings settle it.
        most, distant = around.reach.distant * (1 if len(seen) else 0.6), {}
        for own in np.flatnonzero(near):
            count = round(most * (1 - 0.75 * seen[:, own].sum() / max(len(seen), 1)))
            distant[own] = around.distant(self.levels[own], count // (1 + (apart[own] > 0)))
        far = np.unique(np.concatenate([np.zeros(0, np.intp), *distant.values()]))
        self.places = np.append(around.near, far)
        single = np.vstack([seen & near, np.zeros((len(far), len(near)), dtype=bool)])
        for own, places in distant.items():
            rows = len(seen) + np.searchsorted(far, places)
            single[rows, own] = True
            # A level with few readings rests on how each of them differs from its own series.
            if len(places) + seen[:, own].sum() < most / 2:
                beside = near & (np.abs(np.arange(len(near)) - own) <= around.reach.levels)
                single[rows] |= beside & (self._stack.numbers[places[:, None], self.levels] >= 0)
        return single

    def _group_means(
        self, around: Surroundings, seen: Mask, wide: Mask, shared: Mask
    ) -> tuple[Array, Indices]:
        """Weights over the places, and their levels: by quadrant, near and far, or else of all."""
        offsets = self._stack.points[self.places] - around.centre
        axes = np.argsort(np.abs(offsets).sum(axis=0))[-2:]
        far = np.arange(len(self.places)) >= len(around.near)
        groups = (offsets[:, axes] > 0) @ [1, 2] + 4 * far == np.arange(8)[:, None]
        # Distant places stand in where those nearby are not seen.
        nearest = seen & (~far[:, None] | ~seen[~far].any(axis=0))
        members = (groups[:, None] & seen.T[wide]).reshape(8 * wide.sum(), len(far))
        members = np.vstack([members, nearest.T[shared]])
        levels = np.append(np.tile(np.flatnonzero(wide), 8), np.flatnonzero(shared))
        counts = members.sum(axis=1)
        return members[counts > 0] / counts[counts > 0, None], levels[counts > 0]

    def _contrasts(
        self, around: Surroundings, single: Mask, seen: Mask, apart: Indices
    ) -> tuple[Array, Indices]:
        """Weights over the places, and their levels, for cells that have few single readings.

        Each is a further reading less its interpolation from its neighbours on the same level. That
        shows what is peculiar to the cell, which a mean over a few levels would not.
        """
        stack, count, order = self._stack, len(around.near), np.argsort(apart, kind="stable")
        lacking = (around.reach.own - single[:count].sum(axis=1)) * around.inside
        own = seen[:count, order] & ("station" in stack.along)
        cell, level = np.nonzero(own & (own.cumsum(axis=1) <= lacking[:, None]))
        level = order[level]
        return self._less_neighbours(cell, seen.T[level]), level

    def _steady_contrasts(self, around: Surroundings, seen: Mask) -> tuple[Array, Array]:
        """Weights over the places, and over the levels: the mean of one contrast for each cell.

        Its neighbours are those that are nearly always seen with it, and its levels those on which
        they all are.
        """
        cell = np.flatnonzero(around.inside & ("station" in self._stack.along))
        cell, counted = cell[seen[cell].sum(axis=1) > around.reach.own], seen.astype(float)
        shared = product(counted[cell], counted.T)
        space = self._less_neighbours(cell, shared >= _STEADY * counted[cell].sum(axis=1)[:, None])
        times = product((space != 0).astype(float), 1 - counted) == 0
        kept = (times.sum(axis=1) > 1) & (np.count_nonzero(space, axis=1) > 1)
        return space[kept], times[kept] / times[kept].sum(axis=1, keepdims=True)

    def _less_neighbours(self, cell: Indices, usable: Mask) -> Array:
        """Weights over the places: each cell, less its kriging from the nearest `usable` ones."""
        stack, weights, rows = self._stack, np.zeros(usable.shape), np.arange(len(cell))[:, None]
        if not len(cell):
            return weights
        points = stack.points[self.places] - stack.points[self.places[0]]
        gaps = np.where(usable, squared_distances(points[cell], points), np.inf)
        group = np.argsort(gaps, axis=1)[:, _STENCIL::-1]
        table = np.sum([stack.along[kind][0, 0] * own for kind, own in self._among.items()], axis=0)
        noise = stack.model.nugget + 1e-9 * stack.model.sill
        noises = np.where(np.isfinite(gaps[rows, group]), noise, np.inf)
        found = last_rows(lambda a, b: table[a[0], b[0]], group.T[None], noises.T).T
        weights[rows, group] = found / found[:, -1:]
        return weights

    def _series_means(
        self, around: Surroundings, single: Mask, seen: Mask, near: Mask, periods: Array
    ) -> tuple[Array, Indices]:
        """Weights over the levels, and their places.

        A nearby place has a mean before its single readings and one after them, and under a long
        horizon a plain mean too. A distant place has one for both sides, unless it is among the few
        readings of a level.
        """
        reach, times = around.reach, self._stack.levels[self.levels]
        kernel, far = self._stack.kernel, np.arange(len(seen))[:, None] >= len(around.near)
        counts = single.sum(axis=0)
        plain = far & ~single[:, counts < reach.distant / 2].any(axis=1, keepdims=True)
        sums = [seen & ~far & (seen.sum(axis=1, keepdims=True) > 6)] if reach.series > 2 else []
        for first, last in periods:
            inside = (first <= times) & (times <= last)
            sums += [] if near[inside].all() else [seen & inside]
            if not reach.series:
                continue
            nearest = np.where(single, np.abs(times - (first + last) / 2), np.inf).argmin(axis=1)
            middle = np.where(far, times[nearest, None], (first + last) / 2)
            before, after = seen & (times < middle), seen & (times >= middle)
            before = before * kernel.take(before[:, ::-1].cumsum(axis=1)[:, ::-1] - 1, mode="clip")
            after = after * kernel.take(after.cumsum(axis=1) - 1, mode="clip")
            sums += [before + after * plain, after * ~plain]
        weights = np.vstack([np.zeros((0, len(times))), *sums])
        used = np.flatnonzero(totals := weights.sum(axis=1))
        return weights[used] / totals[used, None], used % len(seen)

    @cached_property
    def _among(self) -> dict[str, Array]:
        return self._across(self._stack.points[self.places])

    def _across(self, points: Array) -> dict[str, Array]:
        """For each kind of term, the correlations of the places with these points."""
        model, own = self._stack.model, self._stack.points[self.places]
        distances = np.sqrt(squared_distances(own - own[0], points - own[0]))
        return {kind: model.radial(kind, distances) for kind in model.kinds}

    def _by_space(self, rows: Array) -> Array:
        """Rows for the places, and then their sums."""
        return np.vstack([rows, product(self._in_space, rows), product(self._steady, rows)])

    def toward(self, points: Array, along: dict[str, Array]) -> list[tuple[Array, Array]]:
        """For each kind, the data's factors of covariance with some points and with some bands.

        `along` holds the covariances at one place between the stack's levels and the bands.
        """
        factors = []
        for kind, across in self._across(points).items():
            own = along[kind][self.levels]
            time = np.vstack([own[self._time], product(self._in_time, own)])
            factors.append((self._by_space(across)[self._space], time))
        return factors

    def factor(self) -> Cholesky:
        """Of the data's covariance matrix."""
        for jitter in _JITTERS:
            matrix = self._matrix()
            matrix.flat[:: self.size + 1] += jitter * self._stack.model.sill
            try:
                return Cholesky(matrix)
            except NearSingular:
                continue
        raise NearSingular

    def _matrix(self) -> Array:
        """The lower half."""
        matrix, dated, factors = self._noise(), len(self._time), []
        used, time_of = np.unique(self._time, return_inverse=True)
        for kind, across in self._among.items():
            along = self._stack.along[kind][self.levels].take(self.levels, axis=1)
            space = self._by_space(self._by_space(across).T).take(self._space, axis=1)
            mixed = product(self._in_time, along)
            series = space[self._space[dated:]]
            series[:, :dated] *= mixed.take(self._time, axis=1)
            series[:, dated:] *= product(mixed, self._in_time.T)
            matrix[dated:] += series
            factors.append((space, along[used].take(self._time, axis=1)))
        for rows in pieces(dated, _STRIP):
            for space, time in factors:
                term = time[time_of[rows], : rows.stop]
                term *= space[self._space[rows], : rows.stop]
                matrix[rows, : rows.stop] += term
        return matrix

    def _noise(self) -> Array:
        """The covariances of the data's noise. Only the means share readings."""
        noise = np.where(self._numbers >= 0, self._stack.noise[self._numbers], 0)
        matrix, first = np.zeros((self.size, self.size)), len(self._singles[0])
        matrix.flat[: first * (self.size + 1) : self.size + 1] = noise[self._singles]
        second, third = len(self._time), self.size - len(self._steady)
        levels, places = self._time[first:], self._space[second:third]
        (times, steady), space = np.split(self._in_time, [len(places)]), self._steady
        groups, series = self._in_space * noise.T[levels], times * noise[places]
        same_level, same_place = levels[:, None] == levels, places[:, None] == places
        matrix[first:second, first:second] = product(groups, self._in_space.T) * same_level
        matrix[second:third, first:second] = groups.T[places] * times[:, levels]
        matrix[second:third, second:third] = product(series, times.T) * same_place
        matrix[third:, first:second] = product(space, groups.T) * steady[:, levels]
        matrix[third:, second:third] = product(steady, series.T) * space[:, places]
        used = space.any(axis=0)
        roots = space[:, used, None] * steady[:, None] * np.sqrt(noise[used])
        roots = roots.reshape(len(space), used.sum() * len(self.levels))
        matrix[third:, third:] = product(roots, roots.T)
        return matrix

    @property
    def readings(self) -> Indices:
        """The reading that each of the first data is."""
        return self._numbers[self._singles]


def _choose_levels(around: Surroundings, periods: Array) -> tuple[Indices, Indices, Mask]:
    """A block's levels, how many steps each lies outside the periods, and which have singles.

    Beyond the margin, levels with nothing seen nearby are passed over, unless none has anything.
    """
    reach, times = around.reach, around.stack.levels
    apart = _steps_apart(times, periods)
    near = apart <= max(reach.levels, int(apart.min() > 0))
    useful = around.seen_levels | (apart <= reach.levels + reach.wide_levels) | near
    levels = np.flatnonzero(useful | ~around.seen_levels.any())
    apart, near = _steps_apart(times[levels], periods), near[levels]
    beyond = max(reach.levels, 1) + max(reach.wide_levels, reach.horizon)
    # A cell that is seldom seen may need readings from any time.
    seen = around.stack.numbers[around.near[around.inside, None], levels] >= 0
    order = np.argsort(apart, kind="stable")
    kept = apart <= beyond
    kept[order] |= (seen[:, order] & (seen[:, order].cumsum(axis=1) <= reach.own)).any(axis=0)
    if reach != WHOLE and near.sum() > (most := 64 + 12 * reach.levels):
        # A long period has single readings on some of its levels only.
        some = np.flatnonzero(near)[np.linspace(0, near.sum() - 1, most).astype(int)]
        near = np.isin(np.arange(len(near)), some)
    return levels[kept], apart[kept], near[kept]


def _steps_apart(times: Array, periods: Array) -> Indices:
    starts = np.searchsorted(times, periods[:, 0])
    stops = np.searchsorted(times, periods[:, 1], side="right")
    numbers = np.arange(len(times))[:, None]
    return np.maximum(np.maximum(starts - numbers, numbers + 1 - stops), 0).min(axis=1)
