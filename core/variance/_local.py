"""Kriging variances with no global solve: patch by patch, each with its own view of all sites."""

from __future__ import annotations

import copy
from typing import Callable

import numpy as np

from .._arrays import Array, Indices
from ..covariance import Model
from ..geometry import inside
from ..linalg import product
from ..operators import support
from . import _tuning as tuning
from ._arithmetic import lifted, unit_model
from ._engine import Variances
from ._patch import Patch, Setting
from ._pools import Pools
from ._regions import CellRegions, PointRegions, views


class LocalVariance:
    """For a `Model` in any dimension. `trend_covariance` is G, if the trend's share is wanted."""

    description = "from all sites, far ones pooled"

    def __init__(
        self,
        model: Model,
        sites: Array,
        noise: Array,
        basis: Array,
        trend_covariance: Array | None = None,
    ) -> None:
        unit, self._terms = unit_model(model), basis.shape[1]
        self._metric = model.metric(sites.shape[1]) / model.range
        self._turned = sites.shape[1] > 2 or model.ratio != 1
        self._sites, self._box = sites, None
        covariance = np.zeros((0, 0)) if trend_covariance is None else trend_covariance
        near, far = (_distance(unit, share) for share in tuning.STEEP_CORRELATIONS)
        points = self._unit(sites)
        self._setting = Setting(
            unit,
            float(np.abs(points).max()),
            all(s.kind.roughness(s.smoothness) == 1 for s in model.structures),
            Pools.build(unit, points, noise / model.sill, basis),
            covariance / model.sill,
            2 * support(unit, tuning.NEGLIGIBLE * unit.partial_sill),
            near,
            max(far - near, tuning.STEEP_RADIUS),
        )

    @property
    def cusps(self) -> Array:
        if self._box is None:
            return self._sites
        low, high = self._box
        margin = np.max(high - low) / 16
        return self._sites[inside(self._sites, low - margin, high + margin)]

    def part(self, low: Array, high: Array) -> LocalVariance:
        part = object.__new__(LocalVariance)
        part.__dict__.update(self.__dict__, _box=(low, high))
        return part

    def __getstate__(self) -> dict[str, object]:
        state, setting = copy.copy(self.__dict__), self._setting
        if self._box is not None:
            corners = self._unit(np.where(list(np.ndindex(*[2] * len(self._metric))), *self._box))
            pools = setting.pools.around(corners.min(axis=0), corners.max(axis=0), setting.reach)
            state.update(_sites=self.cusps, _box=None, _setting=setting._replace(pools=pools))
        return state

    def at(self, points: Array) -> Variances:
        found, setting = Variances.zeros(len(points), self._terms), self._setting
        if len(points):
            targets = PointRegions(self._unit(points))
            for view in views(setting.pools, targets, setting.reach, self._turned):
                rows = slice(*view.region)
                values = Patch(setting, view).at(lifted(targets.tree.points[rows]))
                found.put(targets.tree.order[rows], values)
        return found

    def on_cells(
        self, shape: tuple[int, ...], place: Callable[[Indices], Array]
    ) -> Callable[[Indices], Variances]:
        """`at(place(cells))` for flat cell numbers, with patches that are kept between calls."""
        setting, owners = self._setting, np.empty(shape, np.int32)
        patches: list[Patch] = []
        targets = CellRegions(shape, lambda cells: self._unit(place(cells)))
        for view in views(setting.pools, targets, setting.reach, self._turned):
            owners[tuple(slice(a, b + 1) for a, b in view.region.T.tolist())] = len(patches)
            patches.append(Patch(setting, view))
        # Sixteen bits sort several times faster.
        numbers = owners.ravel().astype(np.uint16 if len(patches) <= 2**16 else np.int32)

        def at(cells: Indices) -> Variances:
            order = np.argsort(numbers[cells], kind="stable")
            own, points = numbers[cells[order]], lifted(self._unit(place(cells[order])))
            edges = [0, *(np.flatnonzero(np.diff(own)) + 1).tolist(), len(cells)]
            found, held = Variances.zeros(len(cells), self._terms), sum(p.nbytes for p in patches)
            for start, stop in zip(edges, edges[1:]):
                patch = patches[own[start]]
                held -= patch.nbytes
                found.put(order[start:stop], patch.at(points[start:stop]))
                if held + patch.nbytes > tuning.CACHE_BYTES:
                    patch.release()
                held += patch.nbytes
            return found

        return at

    def _unit(self, points: Array) -> Array:
        return product(points, self._metric.T) if self._turned else points * self._metric[0, 0]


def _distance(model: Model, correlation: float) -> float:
    """Where the correlation falls to this."""
    distances = np.geomspace(1e-3, 1e3, 1000)
    above = int((model.radial(distances) > correlation * model.partial_sill).sum())
    return float(distances[min(above, len(distances) - 1)])
