"""Restricted likelihood with its gradient and Fisher information.

It is exact for small surveys. For large ones it is exact on the first, widely spread sites, times
the densities of later sites given their nearest predecessors (Vecchia 1988).
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import cholesky, lapack

from .._arrays import Array, Indices, pieces
from .._feedback import Feedback
from ..linalg import product
from ._covariates import FittedMean
from ._data import FitData
from ._form import AnyModel, Form, kernel_at
from ._kernel import Kernel

_CHUNK = 750  # conditionals whose factors fit in a processor's cache


class Evaluation(NamedTuple):
    """Minus twice the log-likelihood, up to a constant; its gradient; its expected Hessian."""

    deviance: float
    gradient: Array
    information: Array


class Likelihood(Protocol):
    """What a search needs of the data."""

    def __call__(
        self, form: Form[AnyModel], values: Mapping[str, float], derivatives: bool = True
    ) -> Evaluation | None:
        """The evaluation at the values of a form's parameters, or None where it is singular."""


class _Sums(NamedTuple):
    """For covariance K, its derivatives D, and Y the values beside the trend's basis."""

    log_determinant: float
    gram: Array  # Y' K^-1 Y
    traces: Array  # tr(K^-1 D)
    gram_derivatives: Array  # Y' K^-1 D K^-1 Y
    information: Array  # tr(K^-1 D K^-1 D)


class RestrictedLikelihood:
    """The joint density of a survey's first `head` sites, times a conditional one for each row."""

    def __init__(self, data: FitData, head: int, rows: Indices | None, feedback: Feedback) -> None:
        self.data, self._feedback = data, feedback
        self._head = _Exact(data, head)
        chunks = [] if rows is None else [rows[part] for part in pieces(len(rows), _CHUNK)]
        self._rest = [_Conditionals(data, chunk) for chunk in chunks]

    def __call__(
        self, form: Form[AnyModel], values: Mapping[str, float], derivatives: bool = True
    ) -> Evaluation | None:
        names = [name for name in values if derivatives]
        variances = {name: math.exp(values[name]) for name in self.data.shrunk}
        result = self.of_kernel(kernel_at(form, values, derivatives), variances)
        if not (result and variances):
            return result
        found = [name for name in names if name not in variances] + list(variances)
        order = np.array([found.index(name) for name in names], dtype=int)
        return Evaluation(
            result.deviance, result.gradient[order], result.information[np.ix_(order, order)]
        )

    def of_kernel(
        self, kernel: Kernel, variances: Mapping[str, float] | None = None
    ) -> Evaluation | None:
        """The same for a kernel; the derivatives by the `variances` of the response come last."""
        self._feedback.check()
        precision = self._precision(variances or {})
        groups = [self.data.shrunk[name] for name in variances or ()]
        try:
            with np.errstate(all="ignore"):
                result = _restrict(self._sums(kernel, precision), precision, groups)
        except np.linalg.LinAlgError:
            return None
        return result if all(np.isfinite(item).all() for item in result) else None

    def mean(self, form: Form[AnyModel], values: Mapping[str, float]) -> FittedMean:
        """The generalised least-squares estimate of the trend."""
        data = self.data
        precision = self._precision({name: math.exp(values[name]) for name in data.shrunk})
        gram = self._sums(kernel_at(form, values, False), precision).gram
        covariance = _invert(gram[1:, 1:] + precision)[0]
        coefficients = data.removed + data.spread * covariance @ gram[1:, 0]
        return FittedMean(data.trend, coefficients, data.spread * np.sqrt(np.diag(covariance)))

    def _precision(self, variances: Mapping[str, float]) -> Array:
        # The ridge covers a drift that happens to be constant over the sampled sites.
        diagonal = np.diag(self.data.precision) + 1e-9
        for name, variance in variances.items():
            diagonal[self.data.shrunk[name]] = 1 / variance
        return np.diag(diagonal)

    def _sums(self, kernel: Kernel, precision: Array) -> _Sums:
        parts = [self._head.sums(kernel, precision), *(part.sums(kernel) for part in self._rest)]
        return _Sums._make(map(sum, zip(*parts)))


def _restrict(sums: _Sums, precision: Array, groups: Sequence[slice]) -> Evaluation:
    """Integrate the trend's coefficients out. Each group of them has a variance of its own."""
    inverse, log_determinant = _invert(sums.gram[1:, 1:] + precision)
    residual = np.concatenate([[1.0], -inverse @ sums.gram[1:, 0]])
    weights = np.outer(residual, residual)
    weights[1:, 1:] += inverse
    deviance = sums.log_determinant + log_determinant + sums.gram[0] @ residual
    gradient = sums.traces - (sums.gram_derivatives * weights).sum(axis=(1, 2))
    if not groups:
        return Evaluation(float(deviance), gradient, sums.information)

    members, own = np.zeros((len(groups), len(precision))), np.diag(precision)
    for row, group in zip(members, groups):
        row[group] = 1.0
    scaled = inverse * np.sqrt(own)
    learnt = np.eye(len(own)) - np.sqrt(own)[:, None] * scaled  # the prior's share resolved
    pushed = product(sums.gram_derivatives[:, 1:, 1:], scaled)
    mixed = np.einsum("ac,pac->pc", scaled, pushed) @ members.T
    return Evaluation(
        float(deviance - members.sum(axis=0) @ np.log(own)),
        np.append(gradient, members @ (1 - own * np.diag(weights)[1:])),
        np.block([[sums.information, mixed], [mixed.T, members @ learnt**2 @ members.T]]),
    )


def _invert(matrix: Array) -> tuple[Array, float]:
    """The inverse of a positive definite matrix, and its log-determinant."""
    if not matrix.size:
        return matrix, 0.0
    factor = cholesky(matrix, lower=True, check_finite=False)
    inverse = lapack.dpotri(factor, lower=True)[0]
    return inverse + np.tril(inverse, -1).T, 2 * float(np.log(np.diag(factor)).sum())


def _columns(data: FitData, rows: Indices) -> Array:
    return np.concatenate([data.residuals[rows][None], np.moveaxis(data.basis[rows], -1, 0)])


class _Exact:
    """The joint density of the first `count` sites."""

    def __init__(self, data: FitData, count: int) -> None:
        first, second = np.tril_indices(count, -1)
        self._offsets = np.ascontiguousarray((data.sites[first] - data.sites[second]).T)
        self._pair = np.full((count, count), len(first))
        self._pair[first, second] = self._pair[second, first] = np.arange(len(first))
        self._columns, self._noise = _columns(data, np.arange(count)).T, data.noise[:count]

    def _matrix(self, pairs: Array, diagonal: float) -> Array:
        return np.append(pairs, diagonal).take(self._pair)

    def sums(self, kernel: Kernel, precision: Array) -> _Sums:
        pairs, pair_derivatives = kernel.between(self._offsets)
        matrix = self._matrix(pairs, kernel.diagonal) + np.diag(self._noise)
        derivatives = list(map(self._matrix, pair_derivatives, kernel.diagonal_derivatives))
        return _dense_sums(matrix, derivatives, self._columns, precision)


def _dense_sums(
    matrix: Array, derivatives: Sequence[Array], columns: Array, precision: Array
) -> _Sums:
    """The sums of a joint density, from its covariance matrix and that matrix's derivatives."""
    inverse, log_determinant = _invert(matrix)
    solved = product(inverse, columns)
    gram = product(columns.T, solved)
    normal = gram[1:, 1:] + precision
    projected = inverse - product(solved[:, 1:] @ _invert(normal)[0], solved[:, 1:].T)
    count = len(derivatives)
    traces, gram_derivatives = np.empty(count), np.empty((count, *gram.shape))
    whitened = np.empty((count, *matrix.shape))
    for j, derivative in enumerate(derivatives):
        traces[j] = np.einsum("ab,ab->", inverse, derivative)
        gram_derivatives[j] = product(solved.T, product(derivative, solved))
        whitened[j] = product(projected, derivative)
    information = np.einsum("jab,kab->jk", whitened, whitened.transpose(0, 2, 1).copy())
    return _Sums(log_determinant, gram, traces, gram_derivatives, information)


class _Conditionals:
    """The density of the last site of each row given the others, scored as in Guinness (2019).

    The rows run along the last axis of every array, so each step of the small factorisations is
    one long vector operation.
    """

    def __init__(self, data: FitData, rows: Indices) -> None:
        rows = np.ascontiguousarray(rows.T)
        size = len(rows)
        first, second = np.triu_indices(size, 1)
        points = np.moveaxis(data.sites[rows], -1, 0)
        self._offsets = np.ascontiguousarray(points[:, first] - points[:, second])
        self._columns, self._noise = _columns(data, rows), data.noise[rows]
        ends = np.cumsum(np.arange(size - 1, -1, -1))
        self._below = [slice(end - (size - 1 - j), end) for j, end in enumerate(ends)]

    def sums(self, kernel: Kernel) -> _Sums:
        pairs, pair_derivatives = kernel.between(self._offsets)
        factor = self._factorise(pairs, kernel.diagonal + self._noise)
        last = np.zeros((1, *self._noise.shape))
        last[:, -1] = 1.0
        weights = _backward(factor, last)[0]  # the last row of the inverse factor
        pushed = kernel.diagonal_derivatives.reshape(-1, 1, 1) * weights
        for j, below in enumerate(self._below[:-1]):
            pushed[:, j] += np.einsum("pin,in->pn", pair_derivatives[:, below], weights[j + 1 :])
            pushed[:, j + 1 :] += pair_derivatives[:, below] * weights[j]
        derivatives = _forward(factor, pushed)
        own, flat = derivatives[:, -1], derivatives.reshape(len(derivatives), weights.size)
        information = 2 * np.einsum("pn,qn->pq", flat, flat) - own @ own.T
        # Solving for the derivatives and not for the columns keeps many covariates cheap.
        moved = 2 * derivatives
        moved[:, -1] = own
        errors = np.einsum("in,cin->cn", weights, self._columns)
        mixed = np.einsum("pin,cin->pcn", _backward(factor, moved), self._columns)
        return _Sums(
            2 * np.log(factor[-1, -1]).sum(),
            product(errors, errors.T),
            own.sum(axis=1),
            product(mixed, errors.T) if len(mixed) else np.empty((0, len(errors), len(errors))),
            information,
        )

    def _factorise(self, pairs: Array, diagonal: Array) -> Array:
        """Cholesky factors; what is above the diagonal is never set or read."""
        factor = np.empty((len(diagonal), *diagonal.shape))
        for j, below in enumerate(self._below):
            known = np.einsum("ikn,kn->in", factor[j:, :j], factor[j, :j])
            factor[j, j] = np.sqrt(diagonal[j] - known[0])
            factor[j + 1 :, j] = (pairs[below] - known[1:]) / factor[j, j]
        return factor


def _backward(factor: Array, sides: Array) -> Array:
    """Solve with the transposed factor for several right-hand sides, in place."""
    for j in reversed(range(len(factor))):
        sides[:, j] -= np.einsum("cin,in->cn", sides[:, j + 1 :], factor[j + 1 :, j])
        sides[:, j] /= factor[j, j]
    return sides


def _forward(factor: Array, sides: Array) -> Array:
    """Solve for several right-hand sides, in place."""
    for j in range(len(factor)):
        sides[:, j] -= np.einsum("cin,in->cn", sides[:, :j], factor[j, :j])
        sides[:, j] /= factor[j, j]
    return sides
