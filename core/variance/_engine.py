"""What a variance engine is, and the two that are exact."""

from __future__ import annotations

from typing import Any, Callable, NamedTuple, Protocol, runtime_checkable

import numpy as np

from .._arrays import Array, Indices, pieces
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from .._threads import checkpoint
from ..covariance import Support
from ..linalg import product
from ._system import System
from ._targets import TargetSums


class Variances(NamedTuple):
    """A row for each point."""

    simple: Array  # C(x, x) - c' K^-1 c, as a share of the sill
    basis: Array  # F' K^-1 c
    error: Array  # an estimate of the variance's relative error

    @classmethod
    def zeros(cls, count: int, terms: int) -> Variances:
        """To be filled in."""
        return cls(np.zeros(count), np.zeros((count, terms)), np.zeros(count))

    def put(self, rows: Indices | slice | int, values: tuple[Any, Array, Array | float]) -> None:
        """Overwrite some points."""
        self.simple[rows], self.basis[rows], self.error[rows] = values


class VarianceEngine(Protocol):
    """Finds variances for a known mean, and what it takes to add those of a trend."""

    description: str

    @property
    def cusps(self) -> Array:
        """The positions at which the variance has a dip."""

    def part(self, low: Array, high: Array) -> VarianceEngine:
        """An engine for a box, to be used by one thread. It pickles only what the box needs."""

    def at(self, points: Array) -> Variances:
        """The variances at some points."""


@runtime_checkable
class CellEngine(Protocol):
    """An engine that gains from knowing that its points will all be cells of one array."""

    def on_cells(
        self, shape: tuple[int, ...], place: Callable[[Indices], Array]
    ) -> Callable[[Indices], Variances]:
        """`at(place(cells))` for flat cell numbers."""


class NoField:
    """A model that is all nugget leaves nothing for the sites to explain."""

    description = "exact"

    def __init__(self, dimension: int, terms: int) -> None:
        self.cusps, self._terms = np.empty((0, dimension)), terms

    def part(self, low: Array, high: Array) -> NoField:
        return self

    def at(self, points: Array) -> Variances:
        return Variances.zeros(len(points), self._terms)

    def of(self, sums: TargetSums) -> Variances:
        """The variances of weighted sums."""
        return Variances.zeros(*sums.basis.shape)


class ExactVariance:
    """Variances from all the sites, given the inverse of their Cholesky factor."""

    description = "exact"

    def __init__(self, system: System, whitener: Array) -> None:
        self._system, self.cusps, self._whitener = system, system.places, whitener
        self._basis = product(whitener, system.basis)

    def part(self, low: Array, high: Array) -> ExactVariance:
        return self

    def at(self, points: Array) -> Variances:
        system, found = self._system, Variances.zeros(len(points), self._basis.shape[1])
        for rows in self._runs(len(points)):
            covariances = system.covariance.matrix(system.rows, system.as_rows(points[rows]))
            found.put(rows, self._given(covariances, system.model.partial_sill))
        return found

    def of(self, sums: TargetSums) -> Variances:
        """The variances of weighted sums."""
        system, found = self._system, Variances.zeros(*sums.basis.shape)
        sites, support = Support.of_points(system.rows), sums.support
        support = support.moved(system.as_rows(support.points))
        for rows in self._runs(len(support)):
            some = support.take(np.arange(rows.start, rows.stop))
            covariances = some.covariances(system.covariance.matrix, sites).T
            found.put(rows, self._given(covariances, sums.prior[rows]))
        return found

    def _runs(self, count: int) -> list[slice]:
        return pieces(count, max(2**16 // len(self.cusps), 256))

    def _given(self, covariances: Array, prior: Array | float) -> tuple[Array, Array, float]:
        checkpoint()
        scores = product(self._whitener, covariances)
        simple = prior - np.einsum("ij,ij->j", scores, scores)
        return simple / self._system.model.sill, product(scores.T, self._basis), 0.0


def checked_tolerance(tolerance: float) -> float:
    """The largest relative error of a variance, if the error estimates can be trusted at it."""
    if not 0.005 <= tolerance <= 0.25:
        raise KrigingError(
            "VARIANCE_TOLERANCE must be from 0.005 to 0.25, not {tolerance}.", tolerance=tolerance
        )
    return tolerance


def warn_of_error(error: float, tolerance: float, feedback: Feedback) -> None:
    """Say so if some variance could not be brought within the tolerance."""
    if error > tolerance / 2:
        feedback.warn(
            Message(
                "In places the variance may be some {error:.0%} too high, because under this "
                "model very many distant sites matter. A larger NUGGET or a rougher MODEL avoids "
                "that, and a larger VARIANCE_TOLERANCE accepts it.",
                error=2 * error,
            )
        )
