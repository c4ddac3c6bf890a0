"""Covariances and factors of stacks of small systems, in the quickest precision that serves."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import Callable, NamedTuple

import numpy as np

from .._arrays import Array, pieces, squared_distances
from .._threads import checkpoint
from ..covariance import Model
from ..linalg import CoarseLookup, Lookup
from ._clusters import variogram
from ._stacks import factorise
from ._tuning import BLOCK, ROUNDING_MARGIN

NOWHERE = 1e9  # the coordinate of what only fills up a stack: it has no covariance with the rest


class Arithmetic(NamedTuple):
    """A covariance by squared distance. It errs by `relative` variograms plus `absolute`."""

    kernel: Callable[[Array], Array]
    precision: type
    relative: float
    absolute: float

    def between(self, a: Array, b: Array) -> Array:
        """The covariances of two stacks of offsets, each from a centre near its points."""
        a, b = a.astype(self.precision), b.astype(self.precision)
        result: Array = np.empty((*a.shape[:2], b.shape[1]), self.precision)
        for rows in pieces(a.shape[1], BLOCK // (len(b) * b.shape[1])):
            result[:, rows] = self.kernel(squared_distances(a[:, rows], b))
        return result


def unit_model(model: Model) -> Model:
    """The model made isotropic, with a range and a sill of 1."""
    structures = tuple(
        replace(s, partial_sill=s.partial_sill / model.sill, range=s.range / model.range)
        for s in model.structures
    )
    return Model(structures, model.nugget / model.sill)


@lru_cache(maxsize=4)
def arithmetics(model: Model) -> tuple[Arithmetic, ...]:
    """For a `unit_model`, from quick to accurate: two tables, then its own formulas."""

    def exact(squared: Array) -> Array:
        return np.where(squared < NOWHERE, model.radial(np.sqrt(squared)), 0.0)

    double = Lookup(exact, 2.0**20, degree=1, bits=9, doublings=90)
    ladder = Arithmetic(double, np.float64, 3e-7, 1e-14), Arithmetic(exact, np.float64, 0.0, 1e-15)
    # Single precision loses short distances. Beside a site only the nugget can hide that.
    rounding = 1e-6 + float(variogram(model, 1e-6))
    if model.nugget < 1e3 * rounding:
        return ladder
    return (Arithmetic(CoarseLookup(exact), np.float32, 1e-4, rounding), *ladder)


def factors_of(
    ladder: tuple[Arithmetic, ...], offsets: Array, noise: Array
) -> tuple[Array, tuple[Arithmetic, ...]]:
    """The Cholesky factors for points that come nearest first, and the ladder from the rung used.

    That is the first whose rounding is far below every innovation variance.
    """
    (count, size), jitter = noise.shape, 0.0
    while True:
        numbers, last = ladder[0], len(ladder) == 1
        points: Array = offsets.astype(numbers.precision)
        # The lower halves are never read, but those in double precision may be converted.
        make: Callable[..., Array] = np.empty if points.itemsize == 4 else np.zeros
        matrices = make((count, size, size), points.dtype)
        for rows in pieces(size, BLOCK // noise.size):
            checkpoint()
            squared = squared_distances(points[:, rows], points[:, rows.start :])
            matrices[:, rows, rows.start :] = numbers.kernel(squared)
        changes = np.maximum.accumulate(matrices[:, :1, 0] - matrices[:, 0], axis=1)
        least = ROUNDING_MARGIN * (numbers.relative * changes + numbers.absolute)
        jitter = 10 * max(jitter, numbers.absolute) if last else 0.0
        diagonals = matrices.reshape(count, -1)[:, :: size + 1]
        diagonals += noise + jitter
        if factorise(matrices) and (last or (np.square(diagonals) > least).all()):
            return matrices, ladder
        ladder = ladder if last else ladder[1:]
