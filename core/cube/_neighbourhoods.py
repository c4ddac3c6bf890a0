"""The readings that matter to a block of targets: a patch of the plane by a slab of levels."""

from __future__ import annotations

import math
from functools import cached_property, partial

import numpy as np

from .._arrays import Array, Indices, bounds
from .._feedback import Feedback
from .._threads import thread_map
from ..covariance import between_levels, split
from ..geometry import inside, thin
from ._bands import BandSupport
from ._factors import Factor, cost, factorise
from ._model import CubeModel
from ._table import LONG_SERIES, Table

# One factor holds every reading up to these sizes, which take a few seconds.
_WHOLE_READINGS = {True: 3000, False: 1200}  # at stations, and scattered
_WHOLE_OPERATIONS = 3e11
_WHOLE_BYTES = 1e9
MOST_WHOLE = 6000  # readings in a dense factor, where smaller blocks will not do
_MOST_READINGS = 3000  # in a dense block
_FEW_STATES = 500  # a sweep of all places is then quicker than one for each patch
_MOST_STATES = 1000
_BLOCK_BYTES = 4e8
# The margins of a slab, in ranges. A lasting pattern is learnt slowly: to 1% over 100 ranges.
_MARGIN, _LASTING_MARGIN = 3, 50
# The share of the tolerance to aim for, since a wider block removes only a part of the excess, and
# only a few are tried.
_GOAL = 0.25
_PROBES = 6
_PROBE_LEVELS = 12

_Probe = tuple[Array, Array, BandSupport]  # a patch, some spots in it, and their bands


class Neighbourhoods:
    """Cuts targets into patches and slabs, and factorises the readings for each pair of them.

    A neighbourhood's `size` is its number of places. Leaving readings out only raises a variance.
    """

    def __init__(self, model: CubeModel, table: Table, noise: Array, feedback: Feedback) -> None:
        self.model, self.table, self._noise, self._feedback = model, table, noise, feedback.quiet()
        self._places = model.space.isotropic(table.places)
        self._long = table.is_long
        # Some far places must be taken too, for the targets in gaps and beyond the edge.
        self._perturbation = np.random.default_rng(0).uniform(size=len(table.places)) ** 0.25
        self.cost = cost(model, table, noise)

    @property
    def is_whole(self) -> bool:
        """Whether one factor of all the readings is quick."""
        if not self.cost.states:
            return self.table.count <= _WHOLE_READINGS[self.table.has_stations]
        return self.cost.operations <= _WHOLE_OPERATIONS and self.cost.bytes <= _WHOLE_BYTES

    @cached_property
    def whole(self) -> Factor:
        """The factor of all the readings."""
        return factorise(self.model, self.table, self._noise, self._feedback)

    @cached_property
    def _states_a_place(self) -> float:
        rows = np.flatnonzero(self.table.place_of < 20)
        few = self.table.take(rows)
        return max(cost(self.model, few, self._noise[rows]).states / len(few.places), 1)

    def _steps(self, size: int) -> tuple[int, int]:
        """For long series: the levels that a block can hold, and those that a margin wants."""
        table, terms = self.table, self.model.summands
        readings = table.count / len(table.levels) * size / len(table.places)
        most = _BLOCK_BYTES / (8 * readings * (2 * self._states_a_place * size + max(readings, 96)))
        ranges = [term.level.range for term in terms if term.level]
        wanted = max(ranges, default=math.inf) * (
            _MARGIN if len(ranges) == len(terms) else _LASTING_MARGIN
        )
        steps = wanted / np.ptp(table.levels) * len(table.levels) + LONG_SERIES
        return max(int(most), 6), int(min(steps, len(table.levels)))

    def margin(self, size: int) -> int:
        """The levels that a block takes on either side of its targets."""
        if not self._long:
            return len(self.table.levels)
        most, wanted = self._steps(size)
        return len(self.table.levels) if most >= len(self.table.levels) else min(wanted, most // 3)

    def slab_of(self, levels: Array, size: int) -> Indices:
        """The slab of each target level."""
        numbers = np.minimum(np.searchsorted(self.table.levels, levels), len(self.table.levels) - 1)
        numbers = numbers - numbers.min() * self._long
        return (numbers * self._slabs(size) // len(self.table.levels)).astype(np.intp)

    def _slabs(self, size: int) -> int:
        table, model = self.table, self.model
        if self._long:
            inner = self._steps(size)[0] - 2 * self.margin(size)
            return (
                math.ceil(len(table.levels) / inner) if self.margin(size) < len(table.levels) else 1
            )
        if table.has_stations or size >= len(table.places):
            return 1
        # Without stations, a block should span about as many ranges along each axis.
        low, high = bounds(self._places)
        across = max(float(np.mean(high - low)) / model.space.range, 1e-6)
        along, blocks = (
            float(np.ptp(table.levels)) / model.level_range,
            6 * len(table.places) / size,
        )
        return max(math.ceil(min((blocks * (along / across) ** 2) ** (1 / 3), blocks)), 1)

    def patches(self, points: Array, size: int) -> list[Indices]:
        """Groups of points in the plane, each small enough to share its places."""
        points = self.model.space.isotropic(points)
        # More places should widen the ring around a patch, rather than the patch. Without
        # stations, only some of the places in a patch are near any one slab.
        allowed = 3.2 * math.sqrt(size) * (1 if self._long else max(self._slabs(size) / 2, 1))
        done, waiting = [], [np.arange(len(points))]
        while waiting:
            rows = waiting.pop()
            low, high = bounds(points[rows])
            gaps, axis = self._gaps(low, high), int(np.argmax(high - low))
            near = np.count_nonzero(gaps <= gaps.min() + 0.2 * (high - low)[axis])
            first = points[rows, axis] <= (low + high)[axis] / 2
            if size >= len(gaps) or near <= allowed or first.all():
                done.append(rows)
            else:
                waiting += [rows[first], rows[~first]]
        return done

    def _gaps(self, low: Array, high: Array) -> Array:
        outside = np.maximum(np.maximum(low - self._places, self._places - high), 0)
        return np.hypot.reduce(outside, axis=1)

    def rows(
        self, points: Array, bands: BandSupport, size: int, margin: int | None = None
    ) -> Indices:
        """The readings for points of the plane on some bands."""
        table, margin = self.table, self.margin(size) if margin is None else margin
        near, numbers = np.zeros(len(table.levels), dtype=bool), np.arange(len(table.levels))
        lags = np.full(len(table.levels), np.inf)
        for low, high in bands.reaches:
            first, last = np.searchsorted(table.levels, [low, high])
            near |= (numbers >= first - margin) & (numbers <= last + margin)
            lags = np.minimum(lags, np.abs(table.levels - np.clip(table.levels, low, high)))
        rows = np.flatnonzero(near[table.level_of])
        if size >= len(table.places):
            return rows
        lag = np.full(len(table.places), 1e30)
        np.minimum.at(lag, table.place_of[rows], lags[table.level_of[rows]])
        rank = self._rank(self._gaps(*bounds(self.model.space.isotropic(points))), lag)
        wanted = max(size, int(np.count_nonzero(rank < 0)))
        chosen = rank <= np.partition(rank, wanted - 1)[wanted - 1]
        return rows[chosen[table.place_of[rows]]]

    def _rank(self, gaps: Array, lag: Array) -> Array:
        """The order in which to take places this far from a patch and a slab; under 0 inside."""
        model, table = self.model, self.table
        closeness = sum(
            t.share
            * model.radial(t.kind, gaps)
            * between_levels(table.axes(t)[0], np.zeros(1), lag)[0]
            for t in model.summands
        )
        # Screening is weak along the axes, so the nearest in space or in level alone count too.
        rank = _ranks(-np.asarray(closeness), gaps)
        rank = np.minimum(rank, (1 if self.table.has_stations else 3) * _ranks(gaps, lag))
        if model.share_of("course"):
            rank = np.minimum(rank, 6 * _ranks(lag, gaps))
        return np.where(
            (gaps == 0) & (lag == 0), -1, rank * self._perturbation + 1e30 * (lag == 1e30)
        )

    def factor(self, rows: Indices) -> Factor:
        """The factor of some readings."""
        return factorise(self.model, self.table.take(rows), self._noise[rows], self._feedback)

    def choose_size(
        self, points: Array, bands: BandSupport, tolerance: float, feedback: Feedback
    ) -> tuple[int, float]:
        """The size for targets like these, and the share by which larger blocks lower a variance.

        The blocks grow until that is well within `tolerance`. A size of 0 stands for the `whole`.
        """
        table, count = self.table, len(self.table.places)
        if self.is_whole:
            return 0, 0.0
        each = table.count / count
        size, most = int(np.clip(600 / each, 48, 300)), int(_MOST_READINGS / each)
        if self._long:
            most = int(_MOST_STATES / self._states_a_place)
            size = (
                count if count * self._states_a_place <= _FEW_STATES else min(size, max(most, 16))
            )
        while True:
            size = count if count <= min(1.8 * size, most) else size
            probes = self._probes(points, bands, size)
            checks = thread_map(partial(self._check, size), probes * (size < count), feedback)
            error = max(checks, default=0.0)
            wider = min(int(size * (1.5 if error < tolerance else 2)), count)
            if error <= _GOAL * tolerance * (1 if wider * each < 1000 else 2):
                break
            hopeless = wider > most or (error > 2.5 * tolerance and not table.has_stations)
            if table.count <= min(MOST_WHOLE, math.inf if hopeless else 1.6 * wider * each):
                return 0, 0.0
            if wider > most:
                break
            size = wider
        if self._long and self.margin(size) < self._steps(size)[1]:
            error += self._margin_excess(probes[0], size, _GOAL * tolerance)
        return size, error

    def _margin_excess(self, probe: _Probe, size: int, goal: float) -> float:
        """What the levels beyond the margin would remove. Narrow margins are tried first."""
        patch, spots, bands = probe
        for share in (8, 1):
            margin = max(self.margin(size) // share, 2)
            both = (self.rows(patch, bands, size, levels) for levels in (margin // 2, margin))
            # At worst the excess halves as the margin doubles.
            if (excess := self._excess(spots, bands, *both) / 2) <= goal / 2:
                break
        return excess

    def _probes(self, points: Array, bands: BandSupport, size: int) -> list[_Probe]:
        """Patches with targets: the largest, a corner, the emptiest slab, and a few others."""
        table, rng, levels = self.table, np.random.default_rng(0), split(bands.own)[0]
        patches, slabs = self.patches(points, size), self.slab_of(levels, size)
        nearest = np.minimum(np.searchsorted(table.levels, levels), len(table.levels) - 1)
        if self._long:  # a few levels tell how many places matter
            slabs = nearest
        readings, wanted = np.bincount(table.level_of)[nearest], np.unique(slabs)
        count = _PROBES if len(patches) > 3 else _PROBES // 2
        some_slabs = np.resize([slabs[np.argmin(readings)], *rng.permutation(wanted)], count)
        largest = np.argmax([len(rows) for rows in patches])
        some_patches = np.resize([largest, 0, *rng.permutation(len(patches))], count)
        probes = []
        for number, slab in dict.fromkeys(zip(some_patches, some_slabs)):
            patch, own = points[patches[number]], np.flatnonzero(slabs == slab)
            stations = table.places[inside(table.places, *bounds(patch))]
            spots = np.vstack([thin(patch, 80), thin(stations, 80)])
            probes.append((patch, spots, bands[np.unique(own[[0, len(own) // 2, -1]])]))
        return probes

    def _check(self, size: int, probe: _Probe) -> float:
        """By how much twice the places lower the variances."""
        (patch, spots, bands), margin = probe, _PROBE_LEVELS if self._long else None
        both = (self.rows(patch, bands, places, margin) for places in (size, 2 * size))
        return self._excess(spots, bands, *both)

    def _excess(self, spots: Array, bands: BandSupport, fewer: Indices, more: Indices) -> float:
        model, band_of = self.model, np.arange(len(bands)).repeat(len(spots))
        prior = bands.within(model, *model.kinds)[band_of] + model.nugget * bands.are_instants
        targets = np.tile(spots, (len(bands), 1)), band_of, bands
        found = (prior - self.factor(rows).explained(*targets) for rows in (fewer, more))
        first, second = (np.maximum(variance, 1e-4 * model.sill) for variance in found)
        return float(np.abs(first / second - 1).max())


def on_layers(points: Array, layers: Array) -> Array:
    """The rows of every point of the plane on each layer in turn."""
    return np.column_stack([np.tile(points, (len(layers), 1)), layers.repeat(len(points), axis=0)])


def _ranks(first: Array, second: Array) -> Array:
    ranks = np.empty(len(first))
    ranks[np.lexsort([second, first])] = np.arange(len(first))
    return ranks
