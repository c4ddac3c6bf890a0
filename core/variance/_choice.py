"""Chooses the variance engine for a spatial model."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from .._arrays import Array, squared_distances
from .._feedback import Feedback
from ..covariance import Model
from ..geometry import thin
from ..linalg import NearSingular
from ..operators import CholeskySolver, Solver
from . import _tuning as tuning
from ._engine import ExactVariance, NoField, VarianceEngine
from ._leave_one_out import inverse_diagonal
from ._local import LocalVariance, is_ill_conditioned


class ModelEngines:
    """The variance engines for distinct sites, with their noise, trend basis and solver."""

    def __init__(
        self,
        model: Model,
        sites: Array,
        noise: Array,
        basis: Array,
        solver: Solver,
        trend_covariance: Array | None = None,
    ) -> None:
        self.model, self.sites, self.noise, self.basis = model, sites, noise, basis
        self.solver, self._trend_covariance = solver, trend_covariance
        self._dense = solver if isinstance(solver, CholeskySolver) else None
        self._local: LocalVariance | None = None

    def engine(self, points: int, feedback: Feedback) -> VarianceEngine:
        """The way to find the variance at about this many points."""
        if not self.model.partial_sill:
            return NoField(self.sites.shape[1], self.basis.shape[1])
        # Patches cost far more in three dimensions, so the exact way pays for longer.
        work, count = tuning.EXACT_WORK * (1 if self.sites.shape[1] < 3 else 10), len(self.sites)
        delicate = count <= tuning.ILL_SITES and self._unscreened()
        if (
            count**2 * points <= work * (tuning.ILL_WORK if delicate else 1)
            or count <= tuning.PATCH_BOXES
        ):
            if delicate and self._dense is None:
                with suppress(NearSingular):
                    self._dense = CholeskySolver(self.model, self.sites, self.noise, feedback)
            if self._dense:
                return ExactVariance(self.model, self.sites, self._dense.whitener(), self.basis)
        if self._local is None:
            self._local = LocalVariance(
                self.model, self.sites, self.noise, self.basis, self._trend_covariance
            )
        return self._local

    def _unscreened(self) -> bool:
        """Whether every patch would need hundreds of sites."""
        points = self.model.isotropic(self.sites)
        within = squared_distances(thin(points, 32), points) < (2 * self.model.range) ** 2
        many = within.sum(axis=1).mean() > 2 * tuning.PATCH_BOXES
        return bool(many) and is_ill_conditioned(self.model, self.noise)

    def inverse_diagonal(self, feedback: Feedback) -> Array:
        """The diagonal of the inverse covariance matrix; from neighbourhoods if it is large."""
        if not self.model.partial_sill:
            return 1 / self.noise
        if isinstance(self.solver, CholeskySolver):
            return np.einsum("ij,ij->j", self.solver.whitener(), self.solver.whitener())
        return inverse_diagonal(self.model, self.sites, self.noise, feedback)
