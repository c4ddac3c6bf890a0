"""Kriging from areas of any shape. Each takes a convolution on the fine grid, and all is exact."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Callable, cast

import numpy as np

from .._arrays import Array, Indices, Mask
from .._feedback import Feedback
from .._threads import thread_map
from ..covariance import Model
from ..kriging import MakeSolver, Posterior, Window
from ..operators import CholeskySolver, Toeplitz
from ._areas import Parcels
from ._means import MeanCovariance


class ParcelSystem:
    """The covariances of the `areas` with each other and with the fine cells."""

    description = "a convolution by FFT for each area"

    def __init__(self, areas: Parcels, model: Model, feedback: Feedback) -> None:
        self._areas, self._toeplitz = areas, Toeplitz(model, areas.steps, areas.fine.shape)
        columns = self._each(np.eye(len(areas)), lambda sums: areas.matrix @ sums.ravel(), feedback)
        self._among = np.array(list(columns))
        self.solvers: list[MakeSolver] = [CholeskySolver]

    def between(self, a: Indices, b: Indices) -> Array:
        """The covariances of two lists of areas."""
        return self._among[np.ix_(a, b)]

    def sums(self, weights: Array, feedback: Feedback) -> Array:
        """In every fine cell, the sum of the areas' weights times their covariances with it."""
        feedback.check()
        return self._toeplitz((self._areas.matrix.T @ weights).reshape(self._areas.fine.shape))

    def uncertainty(
        self, posterior: Posterior[MeanCovariance], wanted: Mask, feedback: Feedback
    ) -> Callable[[Window], Array]:
        """For a window, the variance under a known mean, and then each term of F' K^-1 c."""
        whitener = cast(CholeskySolver, posterior.solver).whitener()
        variance = np.full(self._areas.fine.shape, posterior.covariance.sill)
        # With K = L L', c' K^-1 c is the sum of the squared maps of the rows of L^-1.
        for squares in self._each(whitener, np.square, feedback):
            variance -= squares
        maps = [variance, *(self.sums(term, feedback) for term in posterior.solved_basis.T)]
        return lambda window: np.array([whole[window] for whole in maps])

    def _each(
        self, rows: Array, finish: Callable[[Array], Array], feedback: Feedback
    ) -> Iterator[Array]:
        results = thread_map(lambda row: finish(self.sums(row, Feedback())), rows, feedback)
        for done, result in enumerate(results):
            feedback.progress(done / len(rows))
            yield result
