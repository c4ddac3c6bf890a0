"""The tensor-train Karhunen-Loève expansion (sections 3.2.2 and 3.3 of the paper)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array
from .._errors import KrigingError
from ..linalg import eigvalsh, product
from ..tensor import (
    TensorTrain,
    kept_rank,
    left_orthogonal,
    mirrored,
    right_orthogonal,
    thin_qr,
    thin_svd,
    times_left,
)
from ._cumulant import Cumulant, CumulantTrain, as_tuples, fibre_of, random_error
from ._fibres import evaluate
from ._nurbs import Nurbs, as_parameters

_ROUNDING_NOISE = 1e-14
# Weights of the covariance against the third cumulant in a joint basis; 0 is the paper's HOSVD.
_BALANCES = (0.0, *np.geomspace(0.03, 30, 10))


@dataclass(frozen=True, eq=False)
class Expansion:
    """A random field as `modes(parameters) @ factors`, with the cumulants of those latent factors.

    The modes are orthonormal over the unit cube of parameters. `cores` holds them as one train of
    Legendre coefficients. `third_cumulant` is None for a field given by its covariance alone.
    `lost` is what the last reduction took from each of the two, as exact relative errors.
    """

    domain: Nurbs
    cores: tuple[Array, ...]
    covariance: Array
    third_cumulant: TensorTrain | None = None
    lost: tuple[float, float] = (0.0, 0.0)

    @property
    def count(self) -> int:
        """The number of latent factors."""
        return len(self.covariance)

    @property
    def eigenvalues(self) -> Array:
        """The eigenvalues of the factors' covariance, largest first."""
        return eigvalsh(self.covariance)[::-1]

    def modes(self, parameters: Array) -> Array:
        """The modes, a column each, at rows of parameters."""
        fibres = [fibre_of(self.domain, k, core.shape[1]) for k, core in enumerate(self.cores)]
        return evaluate(self.cores, fibres, as_parameters(parameters, len(fibres)))

    def cumulant(self, *parameters: Array) -> Array:
        """The field's covariance for two arrays of parameters, its third cumulant for three."""
        modes = list(map(self.modes, as_tuples(parameters, self.domain, (2, 3))))
        if len(modes) == 2:
            return np.asarray(np.sum(product(modes[0], self.covariance) * modes[1], axis=1))
        rows = np.ones((len(modes[0]), 1))
        for core, values in zip(self._third().cores, modes):
            terms = (product(rows * values[:, [k]], core[:, k]) for k in range(self.count))
            rows = np.asarray(sum(terms))
        return rows[:, 0]

    def error(self, function: Cumulant, order: int, samples: int = 1000, seed: int = 0) -> float:
        """The relative error against a cumulant function, at random points of the domain."""
        if samples < 1:
            raise KrigingError(
                "The test needs at least one sample, not {samples}.", samples=samples
            )
        return random_error(self.cumulant, function, self.domain, order, samples, seed)

    def reduce(self, share: float = 0.9999, count: int | None = None) -> Expansion:
        """Rotate to the HOSVD basis of the third cumulant, and keep the leading factors.

        They are `count` in number, or the fewest that keep `share` of the norm of both cumulants.
        """
        if not 0 < share < 1 or not (count is None or 1 <= count <= self.count):
            raise KrigingError(
                "Give a share between 0 and 1, or a count from 1 to {count}.", count=self.count
            )
        basis, values, _ = thin_svd(self._unfolded())
        if count is None:
            covariance = product(basis.T, product(self.covariance, basis))
            second = np.cumsum(np.cumsum(covariance**2, axis=0), axis=1).diagonal()
            kept = np.minimum(second / second[-1], np.cumsum(values**2) / np.sum(values**2))
            count = min(int(np.count_nonzero(np.sqrt(kept) <= share)) + 1, self.count)
        return self._on(basis[:, :count])

    def reduce_within(self, second: float, third: float) -> Expansion:
        """The fewest factors found that keep the relative errors of order 2 and 3 within these.

        The basis is the HOSVD of both cumulants side by side, at the balance that does best.
        """
        if not (0 < second < 1 and 0 < third < 1):
            raise KrigingError(
                "Give two errors between 0 and 1, not {second} and {third}.",
                second=second,
                third=third,
            )
        unfolded, covariance = (m / np.linalg.norm(m) for m in (self._unfolded(), self.covariance))

        def excess(expansion: Expansion) -> float:
            return max(expansion.lost[0] / second, expansion.lost[1] / third)

        found = []
        for balance in _BALANCES:
            basis = thin_svd(np.hstack([unfolded, balance * third / second * covariance]))[0]
            best, too_few = replace(self, lost=(0.0, 0.0)), 0
            while best.count - too_few > 1:
                trial = self._on(basis[:, : (best.count + too_few) // 2])
                best, too_few = (trial, too_few) if excess(trial) <= 1 else (best, trial.count)
            found.append(best)
        return min(found, key=lambda expansion: (expansion.count, excess(expansion)))

    def _unfolded(self) -> Array:
        """A root of equation 42. Cumulants are symmetric, so one unfolding serves all axes."""
        if not self._third().norm():
            raise KrigingError("The third cumulant is zero. Keep the leading modes instead.")
        return np.pad(right_orthogonal(self._third().cores)[0][0], ((0, 0), (0, self.count)))

    def _on(self, basis: Array) -> Expansion:
        """The field projected onto orthonormal combinations of the factors."""
        whole = self._third()
        covariance = product(basis.T, product(self.covariance, basis))
        third = TensorTrain(product(basis.T, core) for core in whole.cores)
        # Differences rather than Pythagoras, which would lose errors below 1e-8.
        second_gap = self.covariance - product(basis, product(covariance, basis.T))
        third_gap = whole - TensorTrain(product(basis, core) for core in third.cores)
        lost = (
            float(np.linalg.norm(second_gap) / np.linalg.norm(self.covariance)),
            third_gap.norm() / whole.norm(),
        )
        cores = (*self.cores[:-1], product(self.cores[-1], basis))
        return Expansion(self.domain, cores, covariance, third, lost)

    def _third(self) -> TensorTrain:
        if self.third_cumulant is None:
            raise KrigingError("This expansion has no third cumulant. Pass one to expand().")
        return self.third_cumulant


def expand(covariance: CumulantTrain, third: CumulantTrain | None = None) -> Expansion:
    """The modes of a covariance, one direction after another, and the factors' cumulants."""
    if covariance.order != 2 or (third and (third.order, third.domain) != (3, covariance.domain)):
        raise KrigingError("Pass a cumulant of order 2, then one of order 3 on the same domain.")
    count = len(covariance.domain.knots)
    cores = left_orthogonal(covariance.train.cores)
    lefts, rights = cores[:count], mirrored(cores[count:])
    modes = []
    left = right = np.ones((1, 1))
    for direction, inner in enumerate(_inner_traces(lefts, rights)):
        left, right = times_left(left, lefts[direction]), times_left(right, rights[direction])
        before, size = left.shape[:2]
        left, right = left.reshape(before * size, -1), right.reshape(before * size, -1)
        vectors, values = _eigenpairs(product(left, inner), right)
        modes.append(vectors.reshape(before, size, -1))
        left, right = product(vectors.T, left), product(vectors.T, right)
    latent = None if third is None else _projected(third.train, modes)
    return Expansion(covariance.domain, tuple(modes), np.diag(values), latent)


def _inner_traces(lefts: Sequence[Array], rights: Sequence[Array]) -> list[Array]:
    """For each direction, the later ones integrated along the diagonal (equations 30 and 34)."""
    traces = [np.eye(lefts[-1].shape[2])]
    for left, right in zip(lefts[:0:-1], rights[:0:-1]):
        joined = product(left, traces[0]).reshape(len(left), -1)
        traces.insert(0, product(joined, right.reshape(len(right), -1).T))
    return traces


def _eigenpairs(left: Array, right: Array) -> tuple[Array, Array]:
    """Of the symmetric kernel `left @ right.T`, by Algorithm 4."""
    (basis, first), (_, second) = thin_qr(left), thin_qr(right)
    vectors, values, _ = thin_svd(product(first, second.T))
    rank = kept_rank(values, _ROUNDING_NOISE * values[0])
    return product(basis, vectors[:, :rank]), values[:rank]


def _projected(train: TensorTrain, modes: Sequence[Array]) -> TensorTrain:
    """The third cumulant of the latent factors (equations 40 and 41)."""
    cores = []
    for first in range(0, len(train.cores), len(modes)):
        carried = np.eye(len(train.cores[first]))[:, None]
        for core, mode in zip(train.cores[first:], modes):
            # Higher degrees on either side are orthogonal to all of the other.
            size = min(core.shape[1], mode.shape[1])
            flat, basis = core[:, :size].reshape(len(core), -1), mode[:, :size]
            basis = basis.reshape(len(mode) * size, -1).T
            carried = np.stack(
                [product(basis, product(s, flat).reshape(basis.shape[1], -1)) for s in carried]
            )
        cores.append(carried)
    return TensorTrain(cores)
