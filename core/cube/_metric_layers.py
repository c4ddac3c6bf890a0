"""Layers of cells under the metric coupling, interpolated where they are smooth."""

from __future__ import annotations

import math
from typing import Callable

import numpy as np

from .._arrays import Array, Indices, Mask, bounds, pieces
from .._feedback import Feedback
from .._grid import Grid
from .._threads import thread_map
from ..geometry import Tree, inside
from ..kriging import Kriging, Surface
from ..operators import CHUNK, PointTargets
from ..variance import _levels
from ._sampling import sample_layers

SAMPLING_SHARE = 0.3  # of the tolerance; the rest is for the weights and the sums
_VARIANCE_GOAL = 0.01
_WIDEST = 64


class MetricLayers:
    """Renders one window of the plane. `project` maps its cells to the sites' coordinates.

    Interpolation pays only if `halvings` is above 1. `doubt` is by how much a variance may be
    too high.
    """

    def __init__(
        self, kriging: Kriging, grid: Grid, project: Callable[[Array], Array] | None
    ) -> None:
        self._kriging, self._grid, self._project = kriging, grid, project or np.asarray
        self.halvings, self.doubt = self._count_halvings(), 0.0

    def _count_halvings(self) -> int:
        """The widest stride must still resolve the shortest structure."""
        model = self._kriging.model
        most = int(math.log2(max(min(_WIDEST, (min(self._grid.counts) - 1) / 3), 1)))
        if not (most and model.partial_sill):
            return 0
        widest = _levels(self._grid, most)[0]
        nodes = self._project(widest.points())
        if not np.isfinite(nodes).all():
            return 0
        nodes = model.isotropic(nodes).reshape(*widest.shape, 2)
        stride = max(np.linalg.norm(np.diff(nodes, axis=axis), axis=2).max() for axis in (0, 1))
        shortest = min(s.range for s in model.structures if s.partial_sill)
        return max(most + min(math.floor(math.log2(shortest / 5 / stride)), 0), 0)

    def on(
        self,
        levels: Array,
        wanted: Mask,
        points: Array,
        drift: Array | None,
        count: int,
        feedback: Feedback,
    ) -> Array:
        """The first `count` of estimate, variance and Lagrange term: (count, levels, points).

        `points` and `drift` are those of the `wanted` cells.
        """
        surface = self._plan(levels, count, feedback)
        results = np.empty((count, len(levels), len(points)))
        for run in pieces(len(levels), 2**23 // (self._grid.size * (2 + surface.trend.size))):
            stage = feedback.part(run.start / len(levels), run.stop / len(levels))
            sums = self._sums(surface, levels[run], stage.part(0, 0.25 if count > 1 else 1))
            shares = (
                None if count == 1 else self._variances(surface, levels[run], stage.part(0.25, 1))
            )
            for number, level in enumerate(levels[run]):
                feedback.check()
                rows = np.column_stack([points, np.full(len(points), level)])
                basis = surface.trend.basis(rows - self._kriging._origin, drift).T
                estimate = surface.trend.offset + surface.coefficients @ basis
                estimate += sums[number].ravel()[wanted]
                found: tuple = (estimate,)
                if shares is not None:
                    own = shares[:, number].reshape(len(shares), -1)[:, wanted]
                    variance = np.maximum(own[0], 0) * surface.model.sill + surface.model.nugget
                    found = surface._finish(estimate, variance, basis, own[1:], 0.0)
                results[:, run.start + number] = found[:count]
        return results

    def _rows(self, points: Array, levels: Array) -> Array:
        return np.column_stack([self._project(points), levels]) - self._kriging._origin

    def _plan(self, levels: Array, count: int, feedback: Feedback) -> Surface:
        """For about as many points as will be evaluated, in a box that holds them all."""
        nodes = _levels(self._grid, self.halvings)[max(self.halvings - 2, 0)].points()
        rows = self._rows(np.tile(nodes, (len(levels), 1)), levels.repeat(len(nodes)))
        low, high = bounds(rows)
        margin = 0.01 * (high - low)  # a projection can bulge between the nodes
        targets = PointTargets(np.vstack([rows, low - margin, high + margin]))
        # Every cell counts, since a cube has many windows and exact variances are slow.
        variances = (count > 1) * self._grid.size * len(levels)
        return self._kriging._surface(targets, variances, count == 3, feedback.quiet())

    def _sums(self, surface: Surface, levels: Array, feedback: Feedback) -> Array:
        """The estimate without its trend."""
        kriging, field = self._kriging, surface.field
        accuracy = kriging._tolerance * kriging._spread * SAMPLING_SHARE / (1 - SAMPLING_SHARE)

        def evaluate(points: Array, layers: Indices, feedback: Feedback) -> Array:
            return field.at(self._rows(points, levels[layers]), feedback)[None]  # type: ignore[union-attr]

        settings = self._grid, len(levels), self.halvings, feedback
        return sample_layers(evaluate, lambda _: accuracy, *settings)[0]

    def _variances(self, surface: Surface, levels: Array, feedback: Feedback) -> Array:
        """The variance for a known mean as a share of the sill, then the trend's kriged terms."""
        model, source = surface.model, surface.variances
        spreads = np.sqrt(np.diag(surface.trend_covariance) / model.sill)[:, None]

        def evaluate(points: Array, layers: Indices, feedback: Feedback) -> Array:
            rows = self._rows(points, levels[layers])
            order = Tree(model.isotropic(rows)).order
            parts = [order[p] for p in pieces(len(order), min(CHUNK, len(order) // 4 + 256))]
            values = np.empty((1 + len(spreads), len(rows)))
            found = thread_map(lambda p: source.part(*bounds(rows[p])).at(rows[p]), parts, feedback)  # type: ignore[union-attr]
            for done, (part, variances) in enumerate(zip(parts, found)):
                feedback.progress(done / len(parts))
                values[0, part], values[1:, part] = variances.simple, variances.basis.T
                self.doubt = max(self.doubt, float(variances.doubt.max()))
            return values

        def allowed(values: Array) -> Array:
            share = np.maximum(values[0] + model.nugget / model.sill, 1e-9)
            return _VARIANCE_GOAL * np.vstack([share, np.sqrt(share) / (4 * spreads + 1e-300)])

        # Each pass factorises every neighbourhood, which pays only for many cells to a reading.
        nodes = _levels(self._grid, self.halvings)[0].points()
        ends = self._rows(np.tile(nodes, (2, 1)), np.repeat([min(levels), max(levels)], len(nodes)))
        readings = np.count_nonzero(inside(self._kriging._system.sites, *bounds(ends)))
        spare = self._grid.size * len(levels) / (8 * readings + 1)
        halvings = int(np.clip(math.log(spare, 4) + 1, 1, self.halvings))
        return sample_layers(evaluate, allowed, self._grid, len(levels), halvings, feedback)
