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
from ._arithmetic import unit_model
from ._clusters import smoothness
from ._engine import Variances
from ._fences import box_noise
from ._patches import Patches
from ._pools import Pools, Setting
from ._regions import CellRegions, PointRegions
from ._views import Views

_RUN = 4096  # sites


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
        unit = unit_model(model)
        self._metric = model.metric(sites.shape[1]) / model.range
        self._turned = sites.shape[1] > 2 or model.ratio != 1
        self.noise = float(np.median(noise[:: 1 + len(noise) // 999]))  # of a typical site
        self._sites, self._box, self._runs = sites, None, _run_bounds(sites)
        covariance = np.zeros((0, 0)) if trend_covariance is None else trend_covariance
        near, far = (_distance(unit, share) for share in tuning.STEEP_CORRELATIONS)
        points, rough = (
            self._unit(sites),
            all(s.kind.roughness(s.smoothness) == 1 for s in model.structures),
        )
        delicate = is_ill_conditioned(model, noise)
        self._limit = tuning.PATCH_BOXES * (4 if delicate else 2 if sites.shape[1] > 2 else 1)
        plain = rough and not model.kinks and np.quantile(noise, 0.1) > noise.max() / 2
        pools = Pools.build(unit, points, noise / model.sill, basis)
        self._setting = Setting(
            unit,
            rough,
            tuning.ILL_STRICTNESS if delicate else 1.0,
            tuning.PLAIN_POOLING_GOAL if plain else tuning.POOLING_GOAL,
            pools,
            covariance / model.sill,
            2 * support(unit, tuning.NEGLIGIBLE * unit.partial_sill),
            near,
            max(far - near, tuning.STEEP_RADIUS),
            box_noise(pools) if rough else None,
        )

    @property
    def cusps(self) -> Array:
        if self._box is None:
            return self._sites
        low, high = self._box
        margin = np.max(high - low) / 16
        low, high = low - margin, high + margin
        # Sites mostly come in strips, so few runs of them reach a window.
        runs = np.flatnonzero(((self._runs[0] <= high) & (self._runs[1] >= low)).all(axis=1))
        near = self._sites[runs[0] * _RUN : (runs[-1] + 1) * _RUN] if len(runs) else self._sites[:0]
        return near[inside(near, low, high)]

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
            state.update(_runs=_run_bounds(self.cusps))
        return state

    def at(self, points: Array) -> Variances:
        if not len(points):
            return Variances.zeros(0, self._setting.pools.basis.shape[1])
        points, owners = self._unit(points), np.empty(len(points), np.intp)
        targets = PointRegions(points)
        seen = Views(self._setting, targets, self._turned, self._limit)
        order = np.argsort(seen.regions[:, 0])
        owners[targets.tree.order] = order.repeat(np.diff(seen.regions[order]).ravel())
        return Patches(self._setting, seen).at(points, owners)

    def on_cells(
        self, shape: tuple[int, ...], place: Callable[[Indices], Array]
    ) -> Callable[[Indices], Variances]:
        """`at(place(cells))` for flat cell numbers, with patches that are kept between calls."""
        targets = CellRegions(shape, lambda cells: self._unit(place(cells)))
        seen = Views(self._setting, targets, self._turned, self._limit)
        patches, owners = (
            Patches(self._setting, seen),
            np.empty(shape, np.min_scalar_type(len(seen.boxes))),
        )
        for number, (first, stop) in enumerate((seen.regions + np.array([[0], [1]])).tolist()):
            owners[tuple(map(slice, first, stop))] = number
        return lambda cells: patches.at(self._unit(place(cells)), owners.take(cells))

    def _unit(self, points: Array) -> Array:
        return product(points, self._metric.T) if self._turned else points * self._metric[0, 0]


def is_ill_conditioned(model: Model, noise: Array) -> bool:
    """Whether the field is so smooth and so precisely known that near sites screen no far ones."""
    precise = np.median(noise[:: 1 + len(noise) // 999]) < tuning.ILL_CONDITIONED * model.sill
    return bool(precise and smoothness(model, 0.05 * model.range) > 0.9)


def _run_bounds(sites: Array) -> tuple[Array, Array]:
    starts = np.arange(0, len(sites), _RUN)
    return np.minimum.reduceat(sites, starts), np.maximum.reduceat(sites, starts)


def _distance(model: Model, correlation: float) -> float:
    """Where the correlation falls to this."""
    distances = np.geomspace(1e-3, 1e3, 1000)
    above = int((model.radial(distances) > correlation * model.partial_sill).sum())
    return float(distances[min(above, len(distances) - 1)])
