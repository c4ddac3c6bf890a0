"""Kriging variances with no global solve: block by block, each with its own view of all sites."""

from __future__ import annotations

import copy
from typing import Callable

import numpy as np

from .._arrays import Array, Indices
from ..covariance import Support
from ..geometry import inside
from . import _tuning as tuning
from ._blocks import Blocks
from ._engine import Variances
from ._neighbourhoods import Neighbourhoods, divide, recount
from ._setting import Setting
from ._system import System, typical
from ._targets import CellTargets, PointTargets, Sums, SumTargets, Targets, UnitVectors

_RUN = 4096  # sites


class LocalVariance:
    """The engine for many sites, of one variable or several, in any dimension.

    Its variances are within the share `tolerance` of exact ones. With `means` it serves weighted
    sums, whose variances are smaller than those of points and so need finer data.
    """

    description = "from all sites, far ones aggregated"

    def __init__(
        self, system: System, tolerance: float = tuning.VARIANCE_TOLERANCE, kind: str = "points"
    ) -> None:
        self.setting, self._model = Setting.of(system, tolerance, kind), system.model
        # The noise that gives the variance its cusps, if all sites have about the same effect.
        self.noise = 0.0 if system.joint else typical(system.noise)
        self._sites, self._box, self._runs = system.places, None, _run_bounds(system.places)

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
        state, setting = copy.copy(self.__dict__), self.setting
        if self._box is not None:
            corners = self._unit(np.where(list(np.ndindex(*[2] * len(self._box[0]))), *self._box))
            tree = setting.tree.pruned(corners.min(axis=0), corners.max(axis=0), setting.reach)
            state.update(_sites=self.cusps, _box=None, setting=setting._replace(tree=tree))
            state.update(_runs=_run_bounds(self.cusps))
        return state

    def at(self, points: Array) -> Variances:
        if not len(points):
            return Variances.zeros(0, self.setting.tree.basis.shape[1])
        points = self._unit(points)
        targets = PointTargets(points)
        blocks, loads = divide(self.setting, targets)
        return self._solved(targets, blocks, loads).at(points, targets.owners(blocks))

    def on_cells(
        self, shape: tuple[int, ...], place: Callable[[Indices], Array]
    ) -> Callable[[Indices], Variances]:
        """`at(place(cells))` for flat cell numbers, with blocks that are kept between calls."""
        targets = CellTargets(shape, lambda cells: self._unit(place(cells)))
        blocks, loads = divide(self.setting, targets)
        solved, owners = self._solved(targets, blocks, loads), targets.owners(blocks)
        return lambda cells: solved.at(self._unit(place(cells)), owners.take(cells))

    def of(self, sums: Sums) -> Variances:
        """The variances of weighted sums; NaN for one that spans too many sites to factorise."""
        support = sums.support.moved(self._unit(sums.support.points))
        return self._of(Sums(support, sums.prior / self._model.sill, sums.basis))

    def inverse_diagonal(self, sites: Array) -> Array:
        """The diagonal of K^-1 at some sites of the mapped variable, in standard coordinates."""
        terms = np.zeros((len(sites), self.setting.tree.basis.shape[1]))
        found = self._of(UnitVectors(Support.of_points(sites), np.zeros(len(sites)), terms))
        return -found.simple / self._model.sill

    def _of(self, sums: Sums) -> Variances:
        targets = SumTargets(sums)
        blocks, loads = divide(self.setting, targets)
        if (heavy := loads > self.setting.block_nodes).any():
            loads[heavy] = recount(self.setting, targets, blocks[heavy], tuning.MANY_NODES)
        blocks, loads = blocks[loads <= tuning.MANY_NODES], loads[loads <= tuning.MANY_NODES]
        found, owners = Variances.zeros(*sums.basis.shape), targets.owners(blocks)
        found.simple[:] = np.nan
        if len(chosen := np.flatnonzero(owners >= 0)):
            solved = self._solved(targets, blocks, loads)
            found.put(chosen, solved.at(sums.take(chosen), owners[chosen]))
        return found

    def _solved(self, targets: Targets, blocks: Indices, loads: Array) -> Blocks:
        return Blocks(self.setting, Neighbourhoods(self.setting, targets, blocks, loads))

    def _unit(self, points: Array) -> Array:
        return self._model.isotropic(points) / self._model.range


def _run_bounds(sites: Array) -> tuple[Array, Array]:
    starts = np.arange(0, len(sites), _RUN)
    return np.minimum.reduceat(sites, starts), np.maximum.reduceat(sites, starts)
