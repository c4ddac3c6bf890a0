"""Chooses between exact variances and the local engine."""

from __future__ import annotations

import threading
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._arrays import Array, pieces, squared_distances
from .._feedback import Feedback
from .._threads import thread_map
from ..geometry import Tree, strip_order, thin
from ..linalg import NearSingular
from ..operators import CholeskySolver, Solver
from . import _tuning as tuning
from ._engine import ExactVariance, NoField
from ._leave_one_out import inverse_diagonal
from ._local import LocalVariance
from ._setting import TargetKind, is_ill_conditioned
from ._system import System
from ._workload import Workload

_BUILDING = threading.Lock()  # It is not an attribute, since engines are pickled.


class Engines:
    """The variance engines of a system, within a tolerance. `solver` is the system's, if any."""

    def __init__(self, system: System, solver: Solver | None, tolerance: float) -> None:
        self.system, self._tolerance = system, tolerance
        self.dense = solver if isinstance(solver, CholeskySolver) else None
        self._workload = Workload()
        self._local: dict[TargetKind, LocalVariance] = {}

    def engine(
        self, targets: int, feedback: Feedback, points: int = 0
    ) -> NoField | ExactVariance | LocalVariance:
        """The way to find about this many variances; with `points`, of sums over so many in all."""
        system, count = self.system, len(self.system)
        if not system.model.partial_sill:
            return NoField(system.places.shape[1], system.basis.shape[1])
        work = count**2 * targets + tuning.COVARIANCE_WORK * count * points
        # Blocks cost far more in three dimensions, so the exact way pays for longer.
        allowed = tuning.EXACT_WORK * (1 if system.places.shape[1] < 3 else 10)
        unscreened = count <= tuning.ILL_SITES and self._unscreened()
        if work <= allowed * (tuning.ILL_WORK if unscreened else 1) or count <= tuning.BLOCK_NODES:
            if unscreened and self.dense is None:
                with suppress(NearSingular):
                    self.dense = CholeskySolver(
                        system.covariance, system.rows, system.noise, feedback
                    )
            if self.dense:
                return ExactVariance(system, self.dense.whitener())
        return self.local(TargetKind.SUMS if points else TargetKind.POINTS)

    def watched(self, targets: int, feedback: Feedback) -> Feedback:
        """The feedback for finding so many variances. It says early if those will be slow."""
        return self._workload.watched(len(self.system), targets, self._tolerance, feedback)

    def local(self, kind: TargetKind) -> LocalVariance:
        """The local engine for a kind of target."""
        with _BUILDING:
            if kind not in self._local:
                self._local[kind] = LocalVariance(
                    self.system, self._tolerance, kind, self._workload
                )
        return self._local[kind]

    def around(self, points: Array, angle: float) -> System:
        """The system as it is seen from some points: the sites near them, and the others in
        aggregated data whose radius is at most `angle` times their distance."""
        system, tree = self.system, self.local(TargetKind.SUMS).setting.tree
        nodes = tree.seen_from(system.standard_places(thin(points, 20_000)), angle)
        nodes = nodes[strip_order(tree.centres[nodes])]
        rows, dimension = tree.rows(nodes), points.shape[1]
        rows[:, :dimension] = rows[:, :dimension] @ np.linalg.inv(system.metric).T
        noise = (tree.noise[nodes] + 1e-11) * system.model.sill
        return replace(system, rows=rows, noise=noise, basis=tree.basis[nodes].astype(float))

    def _unscreened(self) -> bool:
        """Whether every block would need hundreds of sites."""
        points = self.system.standard_places(self.system.places)
        within = squared_distances(thin(points, 32), points) < 2**2
        many = within.sum(axis=1).mean() > 2 * tuning.BLOCK_NODES
        return bool(many) and is_ill_conditioned(self.system)

    def inverse_diagonal(self, feedback: Feedback) -> Array:
        """The diagonal of K^-1 at the sites of the mapped variable."""
        system = self.system
        if not system.model.partial_sill:
            return 1 / system.noise
        if self.dense:
            whitener = self.dense.whitener()
            return np.einsum("ij,ij->j", whitener, whitener)[system.variables == 0]
        if not system.joint:
            return inverse_diagonal(system, feedback)
        # The nearest sites would all be secondary ones, so the engine finds those that matter.
        sites = system.standard_places(system.places)[system.variables == 0]
        order, diagonal = Tree(sites).order, np.empty(len(sites))
        groups = [sites[order[run]] for run in pieces(len(order), min(len(order) // 4 + 1, 4096))]
        found = thread_map(self.local(TargetKind.SITES).inverse_diagonal, groups, feedback)
        diagonal[order] = np.concatenate(list(found))
        return diagonal
