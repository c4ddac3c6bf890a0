"""Covariances and factors of stacks of small systems, in the quickest precision that serves."""

from __future__ import annotations

from functools import lru_cache
from typing import Callable, NamedTuple

import numpy as np

from .._arrays import Array, pieces, squared_distances
from .._threads import checkpoint
from ..covariance import Model
from ..linalg import CoarseLookup, Lookup
from ._stacks import factorise
from ._system import System, variogram
from ._tuning import CHUNK, ROUNDING_MARGIN

NOWHERE = 1e9  # The coordinate of what only fills up a stack. It has no covariance with the rest.

Kernel = Callable[[Array], Array]  # of squared distances, which it may overwrite


class Arithmetic(NamedTuple):
    """The covariance of a standardised system. It errs by `relative` variograms plus `absolute`.

    Under cokriging it has a correlation for each of the `sills`, and rows end with their variable.
    """

    kernels: tuple[Kernel, ...]
    sills: Array | None
    dimension: int
    precision: type
    relative: float
    absolute: float

    def at(self, squared: Array, first: Array | int = 0, second: Array | int = 0) -> Array:
        """The covariances of these variables at squared distances, which it may overwrite."""
        if self.sills is None:
            return self.kernels[0](squared)
        pairs, total = first * self.sills.shape[1] + second, None
        for kernel, sills in zip(self.kernels, self.sills.astype(squared.dtype)):
            term = kernel(squared if kernel is self.kernels[-1] else squared.copy())
            term *= sills.take(pairs)
            total = term if total is None else np.add(total, term, out=total)
        return np.asarray(total)

    def variables(self, rows: Array) -> Array | int:
        """That of each row, with a last axis of 1. Plain points are of the mapped variable."""
        return rows[..., -1:].astype(np.intp) if rows.shape[-1] > self.dimension else 0

    def between(self, a: Array, b: Array) -> Array:
        """The covariances of two stacks of rows, each about a centre near its points."""
        a, b = a.astype(self.precision, copy=False), b.astype(self.precision, copy=False)
        result: Array = np.empty((*a.shape[:2], b.shape[1]), self.precision)
        for rows in pieces(a.shape[1], CHUNK // (len(b) * b.shape[1])):
            result[:, rows] = self.pairwise(a[:, rows], b)
        return result

    def pairwise(self, a: Array, b: Array) -> Array:
        """The same in one piece."""
        squared = squared_distances(a[..., : self.dimension], b[..., : self.dimension])
        second = self.variables(b)
        second = second if isinstance(second, int) else second.swapaxes(-1, -2)
        return self.at(squared, self.variables(a), second)


Ladder = tuple[Arithmetic, ...]


def arithmetics(system: System) -> Ladder:
    """For a standardised system, from quick to accurate: two tables, then the model's formulas."""
    model, joint, dimension = system.model, system.joint, system.places.shape[1]
    models = [term.space for term in joint.summands] if joint else [model]
    sills = np.array([term.sills for term in joint.summands]) if joint else None
    single, double, exact = zip(*map(_kernels, models))
    ladder = (
        Arithmetic(double, sills, dimension, np.float64, 3e-7, 1e-14),
        Arithmetic(exact, sills, dimension, np.float64, 0.0, 1e-15),
    )
    # Single precision loses short distances. Beside a site only the nugget can hide that.
    rounding = 1e-6 + float(variogram(model, 1e-6))
    if model.nugget < 1e3 * rounding:
        return ladder
    return (Arithmetic(single, sills, dimension, np.float32, 1e-4, rounding), *ladder)


@lru_cache(maxsize=8)
def _kernels(model: Model) -> tuple[Kernel, Kernel, Kernel]:
    def exact(squared: Array) -> Array:
        return np.where(squared < NOWHERE, model.radial(np.sqrt(squared)), 0.0)

    return CoarseLookup(exact), Lookup(exact, 2.0**20, degree=1, bits=9, doublings=90), exact


def factors_of(
    ladder: Ladder, rows: Array, noise: Array, slack: float = 1.0
) -> tuple[Array, Ladder]:
    """The Cholesky factors for rows that come nearest first, and the ladder from the rung used.

    That is the first whose rounding is far below every innovation variance.
    """
    (count, size), jitter = noise.shape, 0.0
    while True:
        numbers, last = ladder[0], len(ladder) == 1
        points: Array = rows.astype(numbers.precision)
        # The lower halves are never read, but those in double precision may be converted.
        make: Callable[..., Array] = np.empty if points.itemsize == 4 else np.zeros
        matrices = make((count, size, size), points.dtype)
        for run in pieces(size, CHUNK // noise.size):
            checkpoint()
            matrices[:, run, run.start :] = numbers.pairwise(points[:, run], points[:, run.start :])
        changes = np.maximum.accumulate(matrices[:, :1, 0] - matrices[:, 0], axis=1)
        least = ROUNDING_MARGIN / min(slack, 4) * (numbers.relative * changes + numbers.absolute)
        jitter = 10 * max(jitter, numbers.absolute) if last else 0.0
        diagonals = matrices.reshape(count, -1)[:, :: size + 1]
        diagonals += noise + jitter
        if factorise(matrices) and (last or (np.square(diagonals) > least).all()):
            return matrices, ladder
        ladder = ladder if last else ladder[1:]
