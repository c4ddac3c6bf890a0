"""The cokriging variance, patch by patch, with a spot check that chooses how much is pooled.

Dense secondary readings are pooled even inside a patch. What that loses is local, and so nearly
what it loses in plain kriging of the mix of them that follows the primary over short distances:

    variance = (pooled cokriging - pooled kriging of the mix) + kriging of the mix

The last term is the usual fast one. The bracket is smooth away from the other sites.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Callable

import numpy as np

from .._arrays import Array, Indices, bounds, squared_distances
from .._feedback import Feedback
from .._grid import Grid
from .._threads import thread_map
from ..covariance import Model, TermSum
from ..geometry import inside, search_tree, thin
from ..kriging import Posterior
from ..operators import CholeskySolver, typical_spacing
from ..variance import LocalVariance, Measurements, Variances
from ._mixes import fewer_variables
from ._model import Coregionalisation, variable_of
from ._patches import BoxKriging, PooledReadings, Pooling

# From cheap to accurate, with floors in spacings of the densest readings.
_POOLINGS = (
    Pooling(1.0, 12),
    Pooling(1.0, 6),
    Pooling(1.0, 3),
    Pooling(1.0),
    Pooling(0.7),
    Pooling(0.5),
)
_STRICT = Pooling(0.35)
_GOAL = 0.01  # against the strict pooling; the worst point is seldom among those tried
_LAG = 0.35  # the distance over which the mix follows the primary, as a share of the floor
_WIDEST = {False: 1 / 3, True: 1 / 12}  # floor over range, for a rough and a smooth model
_PATCH = 200  # boxes in and just around a patch, which balances set-up and the cost of a point
_NODES = 20  # steps across a patch, between which the bracket is interpolated
_CUSP = 3  # steps, within which of a site that is not accurate
_KEPT_VALUES = 2**24  # in the factors that an engine keeps for later points
_EXACT_WORK = 4e11  # readings squared times points: a few seconds, as patches take
_MOST_EXACT = 6000  # readings: 0.4 GB

Task = tuple[Indices, Array, Array]


class _PatchSystem:
    """The variance that the readings explain in a box, less that of the `mix`, and F' K^-1 c."""

    def __init__(self, engine: PatchVariance, low: Array, high: Array, pooling: Pooling) -> None:
        readings, self._box, self._mix = engine.readings, (low, high), None
        pooled = readings.seen_from(low, high, pooling)
        self.factor = readings.factor(pooled)
        if pooling.floor:
            dense, model = [pooled[number] for number in readings.densest], engine.mix_model
            noise = engine.mix**2 @ [own.noise for own in dense]
            boxes = Measurements(dense[0].points, noise, dense[0].basis[:, :0])
            self._mix = BoxKriging(
                lambda h, *_: model.radial(h), boxes, np.zeros(len(noise), np.intp)
            )
            others = [own.points for n, own in enumerate(pooled) if n not in readings.densest]
            self._cusps = search_tree(np.vstack(others))

    def at(self, points: Array) -> Array:
        if self._mix is None or points.shape[1] > 2 or len(points) < 3 * _NODES**2:
            return self._direct(points)
        from scipy.ndimage import map_coordinates

        grid, splines = self._splines
        steps = ((points - grid.start) / grid.step).T[::-1]
        found = np.array([map_coordinates(s, steps, prefilter=False) for s in splines])
        reach = _CUSP * grid.step[0]
        near = np.isfinite(self._cusps.query(points, distance_upper_bound=reach)[0])
        found[:, near] = self._direct(points[near])
        return found

    @cached_property
    def _splines(self) -> tuple[Grid, list[Array]]:
        from scipy.ndimage import spline_filter

        low, high = self._box
        step = float(np.max(high - low)) / _NODES or 1.0
        grid = Grid(low - _CUSP * step, step + 0 * low, (high - low) / step + 2 * _CUSP + 2)
        return grid, [spline_filter(c.reshape(grid.shape)) for c in self._direct(grid.points())]

    def _direct(self, points: Array) -> Array:
        found = self.factor.explained(points)
        if self._mix is not None:
            found[0] -= self._mix.explained(points)[0]
        return found


class PatchVariance:
    """A variance engine, once it is calibrated or given the `whole` system."""

    whole: _PatchSystem
    mix: Array
    mix_model: Model

    def __init__(
        self, model: Coregionalisation, posterior: Posterior[TermSum], mixed: bool = True
    ) -> None:
        variable = variable_of(posterior.sites)
        self._model = model.primary.with_nugget(model.primary.nugget + posterior.covariance.nugget)
        self.cusps, self._terms = posterior.sites[:, :-1], posterior.trend.size
        self._data = Measurements(
            self._model.isotropic(self.cusps), posterior.noise, posterior.basis
        )
        numbers = range(len(model.nuggets))
        own = [Measurements(*(column[variable == n] for column in self._data)) for n in numbers]
        if mixed:
            model, own = fewer_variables(model, own)
        self.readings, self._box = PooledReadings(model, own), bounds(self._data.points)
        self._pooling, self._error, self._places = Pooling(0.0), 0.0, self._data.points[:0]
        self._local: LocalVariance | None = None
        self._kept: dict[bytes, _PatchSystem] = {}
        self.description = "exact"

    def part(self, low: Array, high: Array) -> PatchVariance:
        if not self._pooling.angle:
            return self
        margin = (high - low) / 16  # the nodes of an interpolation reach a little beyond
        corners = np.where(list(np.ndindex(*[2] * len(low))), high + margin, low - margin)
        part = copy.copy(self)
        part._box, part._kept = bounds(self._model.isotropic(corners)), {}
        part._local = self._local and self._local.part(*part._box)
        part.cusps = self.cusps[inside(self.cusps, low - margin, high + margin)]
        return part

    def at(self, points: Array) -> Variances:
        return self._at(self._model.isotropic(points))

    def on_cells(
        self, shape: tuple[int, ...], place: Callable[[Indices], Array]
    ) -> Callable[[Indices], Variances]:
        """`at(place(cells))`, with the patches of the mix kept between calls too."""

        def placed(cells: Indices) -> Array:
            return self._model.isotropic(place(cells))

        mix = self._local and self._local.on_cells(shape, placed)
        return lambda cells: self._at(placed(cells), mix(cells) if mix else None)

    def _at(self, points: Array, mix: Variances | None = None) -> Variances:
        found = self._explained(points, mix) if self._pooling.angle else self.whole.at(points)
        simple = (self._model.partial_sill - found[0]) / self._model.sill
        return Variances(simple, found[1:].T, np.full(len(points), self._error))

    def inverse_diagonal(self, sites: Array, feedback: Feedback) -> Array:
        """The diagonal of K^-1 at sites of the primary variable."""
        places, diagonal = self._model.isotropic(sites), np.empty(len(sites))

        def fill(task: Task) -> None:
            own = places[task[0]]
            pooled = self.readings.seen_from(
                *bounds(own), Pooling(0.7 if self.readings.smooth else 1.0)
            )
            nearest = squared_distances(own, pooled[0].points).argmin(axis=1)
            columns = self.readings.factor(pooled).whitener[:, nearest]
            diagonal[task[0]] = np.einsum("ij,ij->j", columns, columns)

        every = np.vstack([clusters.tree.points for clusters in self.readings.clusters])
        list(thread_map(fill, self._patches(places, every), feedback))
        return diagonal

    def _explained(self, points: Array, mix: Variances | None = None) -> Array:
        found, plain = np.zeros((1 + self._terms, len(points))), np.zeros(len(points))
        if self._local:
            left = (mix or self._local.at(points)).simple * self.mix_model.sill
            found[0] = self.mix_model.partial_sill - left
            plain = self.readings.unfloored(points, self._pooling.floor)
        for rows, low, high in self._patches(points, self._places):
            key = low.tobytes() + high.tobytes()
            patch = self._kept.get(key) or _PatchSystem(self, low, high, self._pooling)
            if (len(self._kept) + 1) * patch.factor.whitener.size < _KEPT_VALUES:
                self._kept[key] = patch
            found[:, rows] += patch.at(points[rows])
            rows = rows[plain[rows] > 0]
            found[:, rows] += plain[rows] * (patch.factor.explained(points[rows]) - found[:, rows])
        return found

    def _patches(self, points: Array, places: Array) -> Iterator[Task]:
        """The points in each patch, and its corners, which are the same from call to call."""
        low, high = bounds(np.vstack([*self._box, *bounds(points)]))
        most = _PATCH * math.sqrt(len(self.readings.clusters) - 1)
        pending = [(np.arange(len(points)), places, low, high, 0)]
        while pending:
            rows, near, low, high, depth = pending.pop()
            if not len(rows):
                continue
            margin = float(np.max(high - low)) / 16
            near = near[inside(near, low - margin, high + margin)]
            if len(near) <= most or depth > 30 * len(low):
                yield rows, low, high
                continue
            axis, middle = np.arange(len(low)) == np.argmax(high - low), (low + high) / 2
            below = points[rows, axis.argmax()] < middle[axis]
            pending.append((rows[below], near, low, np.where(axis, middle, high), depth + 1))
            pending.append((rows[~below], near, np.where(axis, middle, low), high, depth + 1))

    def _use(self, pooling: Pooling) -> None:
        readings, self._pooling, self._kept = self.readings, pooling, {}
        places = [clusters.tree.points for clusters in readings.clusters]
        if not pooling.floor:
            self._local = None
        else:
            dense = [readings.clusters[number] for number in readings.densest]
            centres = dense[0].pool(readings.cut(readings.densest[0], *self._box, pooling)).points
            places = [centres if n in readings.densest else own for n, own in enumerate(places)]
            self.mix, self.mix_model = readings.regression(pooling.floor * _LAG)
            noise = self.mix**2 @ [clusters.sorted.noise for clusters in dense]
            none = np.empty((len(noise), 0))
            if self.mix_model.partial_sill:
                self._local = LocalVariance(self.mix_model, dense[0].tree.points, noise, none)
            else:
                self._local, self._pooling = None, Pooling(pooling.angle)
        self._places = np.vstack(places)

    def calibrate(self, feedback: Feedback) -> None:
        """The cheapest pooling that holds at samples, among the readings and beyond them."""
        (low, high), places, rng = self._box, self._data.points, np.random.default_rng(0)
        densest = max((clusters.tree.points for clusters in self.readings.clusters), key=len)
        spacing = typical_spacing(Model(self._model.structures), densest)
        around = rng.uniform(low - (high - low) / 10, high + (high - low) / 10, (400, len(low)))
        gaps, rim = search_tree(densest).query(around)
        # The widest gap in the survey, two places beyond its edge or in other gaps, and their rims.
        middle = inside(around, *np.quantile(densest, [0.1, 0.9], axis=0))
        far = np.append(np.argsort(gaps)[[-8, -60]], np.argmax(gaps * middle))
        samples = self.readings.clusters[0].tree.points
        centres = np.vstack([thin(samples, 3), thin(places, 1), around[far], densest[rim[far[1:]]]])
        trials = centres[:, None] + spacing * rng.uniform(-2.5, 2.5, (len(centres), 80, len(low)))

        def strictly(points: Array) -> Array:
            return _PatchSystem(self, *bounds(points), _STRICT).at(points)[0]

        strict = np.concatenate(list(thread_map(strictly, trials, feedback)))
        variance = np.maximum(self._model.sill - strict, 1e-6 * self._model.sill)
        widest = self._model.range * _WIDEST[self.readings.smooth] * bool(self.readings.densest)
        for pooling in (p for p in _POOLINGS if p.floor * spacing <= widest):
            self._use(Pooling(pooling.angle, pooling.floor * spacing))
            found = np.hstack(list(thread_map(self._explained, trials, feedback)))[0]
            self._error = float(np.max(np.abs(found - strict) / variance))
            if self._error <= _GOAL * (0.6 if pooling.floor else 1):  # a floor errs less evenly
                break
        else:
            self._use(_STRICT)  # its own error is unknown, so that of the last one stands
        self._kept = {}
        self.description = f"from all readings, far ones pooled; spot check {self._error:.2%}"


class JointEngines:
    """`Engines` for cokriging."""

    def __init__(self, model: Coregionalisation, posterior: Posterior[TermSum]) -> None:
        self._model, self._posterior = model, posterior
        self._made: dict[bool, PatchVariance] = {}

    def engine(self, points: int, feedback: Feedback) -> PatchVariance:
        count = len(self._posterior.sites)
        exact = count < 3 * _PATCH or (count <= _MOST_EXACT and count**2 * points <= _EXACT_WORK)
        if exact not in self._made:
            engine = PatchVariance(self._model, self._posterior, mixed=not exact)
            if exact:
                engine.whole = _PatchSystem(engine, *bounds(engine.cusps), Pooling(0.0))
            else:
                engine.calibrate(feedback)
            self._made[exact] = engine
        return self._made[exact]

    def inverse_diagonal(self, feedback: Feedback) -> Array:
        p = self._posterior
        if isinstance(p.solver, CholeskySolver):
            return np.einsum("ij,ij->j", p.solver.whitener(), p.solver.whitener())
        diagonal, own = 1 / p.noise, variable_of(p.sites) == 0
        diagonal[own] = PatchVariance(self._model, p).inverse_diagonal(p.sites[own, :-1], feedback)
        return diagonal
