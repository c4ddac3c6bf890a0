"""Chooses the variance engine for a spatial model."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, pieces
from .._feedback import Feedback
from .._threads import thread_map
from ..covariance import Model
from ..geometry import search_tree
from ..operators import CholeskySolver, Solver
from ..variance import (
    ExactVariance,
    LocalVariance,
    NoField,
    VarianceSource,
    inverse_diagonal,
    unit_model,
    unit_sites,
)

_EXACT_VARIANCE_WORK = 1e10  # sites squared times points: about half a second


class ModelEngines:
    """The variance engines for distinct sites, with their noise, trend basis and solver."""

    def __init__(
        self, model: Model, sites: Array, noise: Array, basis: Array, solver: Solver
    ) -> None:
        self.model, self.sites, self.noise, self.basis = model, sites, noise, basis
        self.solver = solver
        self._local: LocalVariance | None = None

    def engine(self, points: int, feedback: Feedback) -> VarianceSource:
        """The way to find the variance at about this many points."""
        if not self.model.partial_sill:
            return NoField(self.sites.shape[1], self.basis.shape[1])
        # Neighbourhoods cost far more in three dimensions, so the exact way pays for longer.
        work = _EXACT_VARIANCE_WORK * (1 if self.sites.shape[1] < 3 else 50)
        cheap = len(self.sites) ** 2 * points <= work or len(self.sites) < 300
        if cheap and isinstance(self.solver, CholeskySolver):
            return ExactVariance(self.model, self.sites, self.solver.whitener(), self.basis)
        if self._local is None:
            self._local = LocalVariance(self.model, self.sites, self.noise, self.basis, feedback)
        return self._local

    def inverse_diagonal(self, feedback: Feedback) -> Array:
        """The diagonal of the inverse covariance matrix; from neighbourhoods if it is large."""
        if not self.model.partial_sill:
            return 1 / self.noise
        if isinstance(self.solver, CholeskySolver):
            return np.einsum("ij,ij->j", self.solver.whitener(), self.solver.whitener())
        model, sites = (
            unit_model(self.model),
            unit_sites(self.model, self.sites, self.noise, self.basis),
        )
        search = search_tree(sites.points)
        chunks = pieces(len(self.sites), 2**14)
        parts = thread_map(
            lambda rows: inverse_diagonal(model, sites, search, rows), chunks, feedback
        )
        return np.concatenate(list(parts)) / self.model.sill
