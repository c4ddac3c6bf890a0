"""Kriging variances from small systems of sites, a stack of systems at a time."""

from __future__ import annotations

from functools import lru_cache
from typing import Callable, NamedTuple

import numpy as np

from .._arrays import Array, pieces, squared_distances
from .._threads import checkpoint
from ..covariance import CoarseLookup, Lookup, Model
from ..linalg import product
from ._clusters import variogram

Kernel = Callable[[Array], Array]


class Variances(NamedTuple):
    """For each point, its variance without the nugget if the mean were known; the trend basis
    of the sites under its kriging weights; and the share by which the variance may be too high."""

    simple: Array
    basis: Array
    doubt: Array

    @classmethod
    def blank(cls, count: int, terms: int) -> Variances:
        """To be filled in; until then, in unlimited doubt."""
        return cls(np.zeros(count), np.zeros((count, terms)), np.full(count, np.inf))

    def put(self, rows: Array, values: tuple) -> None:
        """Overwrite some points."""
        for column, new in zip(self, values):
            column[rows] = new


class Arithmetic(NamedTuple):
    """A covariance by squared distance, its float type, and the noise that hides its rounding."""

    kernel: Kernel
    precision: type
    jitter: float

    def between(self, a: Array, b: Array) -> Array:
        """Covariances between (stacks of) offsets from a nearby centre."""
        if self.precision is np.float32:
            return self.kernel(_expanded_squares(a, b))
        return self.kernel(squared_distances(a, b))

    def factor(self, offsets: Array, noise: Array) -> Array:
        """The lower Cholesky factors of the covariance matrices of (stacks of) sites."""
        covariance = self.between(offsets, offsets)
        diagonal = np.arange(noise.shape[-1])
        top, jitter = self.kernel(np.zeros(1, self.precision)) + noise, self.jitter
        while True:
            covariance[..., diagonal, diagonal] = top + jitter
            try:
                return np.linalg.cholesky(covariance)
            except np.linalg.LinAlgError:
                if jitter > 1:
                    raise
                jitter = max(10 * jitter, 1e-13)


def arithmetic(model: Model, noise: float, radius: float = np.inf) -> Arithmetic:
    """The quickest arithmetic for sites within `radius` whose noise variance is `noise` or more.

    The model must be scaled to a range and a sill of 1.
    """
    rough = all(s.family in ("exponential", "spherical") for s in model.structures)
    margin = 0.01 if rough or radius < np.inf else 0.1
    if noise > margin * variogram(model, min(radius, 1.0)) + 1e-3 * model.partial_sill:
        return Arithmetic(_single_table(model), np.float32, 0.0)
    if rough or noise > 1e-4 * model.partial_sill:
        return Arithmetic(_double_table(model), np.float64, 1e-13)
    return exact_arithmetic(model)


def cross_arithmetic(model: Model, numbers: Arithmetic, trace: float, points: Array) -> Arithmetic:
    """Single precision for covariances with these points, if a variance would not show it.

    The factor must be accurate. `trace` is that of the inverse matrix, which magnifies rounding.
    """
    radius = float(np.abs(points).max())
    rounding = max(4e-7 * trace, 0.01 * float(variogram(model, radius)), 1e-3)
    return Arithmetic(_single_table(model), np.float32, 0.0) if model.nugget > rounding else numbers


def exact_arithmetic(model: Model) -> Arithmetic:
    """The model's own formulas, in double precision."""
    return Arithmetic(lambda squared: model.radial(np.sqrt(squared)), np.float64, 1e-13)


def explained(
    numbers: Arithmetic, whiten: Array, offsets: Array, basis: Array, targets: Array
) -> tuple[Array, Array, Array]:
    """The variance that stacks of sites explain at their targets, and their weighted basis.

    `whiten` is the inverse Cholesky factor. Sites past the rows of `basis` are imaginary, and
    what they explain on top is returned apart, as the second result.
    """
    count, size = basis.shape[1], whiten.shape[1]
    whiten, offsets, basis, targets = (
        array.astype(numbers.precision, copy=False) for array in (whiten, offsets, basis, targets)
    )
    weighted = product(whiten[:, :count, :count], basis).transpose(0, 2, 1)
    whiten = np.hstack([whiten, product(weighted, whiten[:, :count])])
    sums = np.empty((2 + basis.shape[2], *targets.shape[:2]), numbers.precision)
    # Blocks that stay in the cache.
    for columns in pieces(targets.shape[1], max(2**17 // size, 256)):
        checkpoint()
        for stack in pieces(len(targets), 2**17 // size // (columns.stop - columns.start)):
            scores = product(
                whiten[stack], numbers.between(offsets[stack], targets[stack, columns])
            )
            for row, part in enumerate((scores[:, :count], scores[:, count:size])):
                np.einsum("gkt,gkt->gt", part, part, out=sums[row, stack, columns])
            sums[2:, stack, columns] = scores[:, size:].transpose(1, 0, 2)
    return sums[0], sums[1], np.moveaxis(sums[2:], 0, -1)


def _expanded_squares(a: Array, b: Array) -> Array:
    """Squared distances as one product. Rounding may leave a zero slightly negative."""
    left = np.ones((*a.shape[:-1], a.shape[-1] + 2), np.float32)
    right = np.ones((*b.shape[:-2], b.shape[-1] + 2, b.shape[-2]), np.float32)
    left[..., :-2], right[..., :-2, :] = -2 * a, np.swapaxes(b, -1, -2)
    left[..., -2] = np.einsum("...d,...d->...", a, a)
    right[..., -1, :] = np.einsum("...dk,...dk->...k", right[..., :-2, :], right[..., :-2, :])
    return product(left, right)


@lru_cache(maxsize=2)
def _double_table(model: Model) -> Kernel:
    return Lookup(lambda s: model.radial(np.sqrt(s)), 2.0**20, degree=1, bits=9, doublings=90)


@lru_cache(maxsize=2)
def _single_table(model: Model) -> Kernel:
    return CoarseLookup(lambda s: model.radial(np.sqrt(s)))
