"""Kriging variances with no global solve.

An exact variance costs a solve with all the sites. Here the targets are halved into blocks, and
those of a block share one small system: the sites near it, and ever larger aggregated data for the
far ones. The error of that system is estimated at check targets, and the system is refined until
it is small.

    _tree             the sites, and the aggregated data that can stand for them
    _targets          the kinds of target, their blocks and their check targets
    _neighbourhoods   the blocks, and the nodes that each starts with
    _errors           the estimate of the error
    _screening        the test that lets a block ignore the far sites
    _refinement       the loop
    _factors          the variances, from the factors that passed
"""

from __future__ import annotations

import copy
from typing import Callable

import numpy as np

from .._arrays import Array, Indices
from ..covariance import Support
from ..geometry import inside
from . import _tuning as tuning
from ._engine import Variances
from ._neighbourhoods import BlockNeighbourhoods, divide, recount
from ._refinement import BlockSolver
from ._setting import Setting, TargetKind
from ._system import System
from ._targets import CellBlocks, PointBlocks, SumBlocks, TargetBlocks, TargetSums, UnitVectors
from ._workload import Workload

_RUN = 4096  # sites


class LocalVariance:
    """The engine for many sites, of one variable or several, in any dimension.

    Its results are within the share `tolerance` of exact ones, for the `kind` of target.
    """

    description = "from all sites, far ones aggregated"

    def __init__(
        self,
        system: System,
        tolerance: float = tuning.VARIANCE_TOLERANCE,
        kind: TargetKind = TargetKind.POINTS,
        workload: Workload | None = None,
    ) -> None:
        self._workload = workload or Workload()
        self.setting, self._model = Setting.of(system, tolerance, kind), system.model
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
        targets = PointBlocks(points)
        blocks, loads = divide(self.setting, targets)
        return self._solved(targets, blocks, loads).at(points, targets.owners(blocks))

    def on_cells(
        self, shape: tuple[int, ...], place: Callable[[Indices], Array]
    ) -> Callable[[Indices], Variances]:
        """`at(place(cells))` for flat cell numbers, with blocks that are kept between calls."""
        targets = CellBlocks(shape, lambda cells: self._unit(place(cells)))
        blocks, loads = divide(self.setting, targets)
        solved, owners = self._solved(targets, blocks, loads), targets.owners(blocks)
        return lambda cells: solved.at(self._unit(place(cells)), owners.take(cells))

    def of(self, sums: TargetSums) -> Variances:
        """The variances of weighted sums; NaN for one that spans too many sites to factorise."""
        support = sums.support.moved(self._unit(sums.support.points))
        return self._of(TargetSums(support, sums.prior / self._model.sill, sums.basis))

    def inverse_diagonal(self, sites: Array) -> Array:
        """The diagonal of K^-1 at some sites of the mapped variable, in standard coordinates."""
        terms = np.zeros((len(sites), self.setting.tree.basis.shape[1]))
        found = self._of(UnitVectors(Support.of_points(sites), np.zeros(len(sites)), terms))
        return -found.simple / self._model.sill

    def _of(self, sums: TargetSums) -> Variances:
        targets = SumBlocks(sums)
        blocks, loads = divide(self.setting, targets)
        if (heavy := loads > self.setting.block_nodes).any():
            loads[heavy] = recount(self.setting, targets, blocks[heavy], tuning.MOST_NODES_IN_A_SUM)
        blocks, loads = (
            blocks[loads <= tuning.MOST_NODES_IN_A_SUM],
            loads[loads <= tuning.MOST_NODES_IN_A_SUM],
        )
        found, owners = Variances.zeros(*sums.basis.shape), targets.owners(blocks)
        found.simple[:] = np.nan
        if len(chosen := np.flatnonzero(owners >= 0)):
            solved = self._solved(targets, blocks, loads)
            found.put(chosen, solved.at(sums.take(chosen), owners[chosen]))
        return found

    def _solved(self, targets: TargetBlocks, blocks: Indices, loads: Array) -> BlockSolver:
        self._workload.targets += targets.count
        return BlockSolver(
            self.setting, BlockNeighbourhoods(self.setting, targets, blocks, loads), self._workload
        )

    def _unit(self, points: Array) -> Array:
        return self._model.isotropic(points) / self._model.range


def _run_bounds(sites: Array) -> tuple[Array, Array]:
    starts = np.arange(0, len(sites), _RUN)
    return np.minimum.reduceat(sites, starts), np.maximum.reduceat(sites, starts)
