"""Restricted likelihood with its gradient and Fisher information.

It is exact for small surveys. For large ones it is exact on the first, widely spread sites, times
the densities of later sites given their nearest predecessors (Vecchia 1988).
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import cholesky, lapack

from .._arrays import Array, Indices, pieces
from .._feedback import Feedback
from ..linalg import product
from ._data import FitData
from ._form import AnyModel, Form, kernel_at
from ._kernel import Kernel

_CHUNK = 750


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
        self._parts: list[_Exact | _Conditionals] = [_Exact(data, head)]
        if rows is not None:
            self._parts += [_Conditionals(data, rows[p]) for p in pieces(len(rows), _CHUNK)]

    def __call__(
        self, form: Form[AnyModel], values: Mapping[str, float], derivatives: bool = True
    ) -> Evaluation | None:
        return self.of_kernel(kernel_at(form, values, derivatives))

    def of_kernel(self, kernel: Kernel) -> Evaluation | None:
        """The evaluation, or None where the covariance is singular."""
        self._feedback.check()
        try:
            with np.errstate(all="ignore"):
                parts = [part.sums(kernel) for part in self._parts]
                result = _restrict(_Sums._make(map(sum, zip(*parts))), self.data.precision)
        except np.linalg.LinAlgError:
            return None
        return result if all(np.isfinite(item).all() for item in result) else None


def _restrict(sums: _Sums, precision: Array) -> Evaluation:
    """Integrate the trend's coefficients out."""
    # The ridge covers a drift that happens to be constant over the sampled sites.
    normal = sums.gram[1:, 1:] + precision + 1e-9 * np.eye(len(precision))
    inverse, log_determinant = _invert(normal)
    residual = np.concatenate([[1.0], -inverse @ sums.gram[1:, 0]])
    weights = np.outer(residual, residual)
    weights[1:, 1:] += inverse
    deviance = sums.log_determinant + log_determinant + sums.gram[0] @ residual
    gradient = sums.traces - (sums.gram_derivatives * weights).sum(axis=(1, 2))
    return Evaluation(float(deviance), gradient, sums.information)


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
        self._precision = data.precision

    def _matrix(self, pairs: Array, diagonal: float) -> Array:
        return np.append(pairs, diagonal).take(self._pair)

    def sums(self, kernel: Kernel) -> _Sums:
        pairs, pair_derivatives = kernel.between(self._offsets)
        matrix = self._matrix(pairs, kernel.diagonal) + np.diag(self._noise)
        inverse, log_determinant = _invert(matrix)
        solved = product(inverse, self._columns)
        gram = self._columns.T @ solved
        normal = gram[1:, 1:] + self._precision + 1e-9 * np.eye(len(self._precision))
        projected = inverse - product(solved[:, 1:] @ _invert(normal)[0], solved[:, 1:].T)
        count = len(pair_derivatives)
        traces, gram_derivatives = np.empty(count), np.empty((count, *gram.shape))
        whitened = np.empty((count, *matrix.shape))
        for j in range(count):
            derivative = self._matrix(pair_derivatives[j], kernel.diagonal_derivatives[j])
            traces[j] = np.einsum("ab,ab->", inverse, derivative)
            gram_derivatives[j] = solved.T @ product(derivative, solved)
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
        weights = _last_row_of_inverse(factor)
        pushed = kernel.diagonal_derivatives.reshape(-1, 1, 1) * weights
        for j, below in enumerate(self._below[:-1]):
            pushed[:, j] += np.einsum("pin,in->pn", pair_derivatives[:, below], weights[j + 1 :])
            pushed[:, j + 1 :] += pair_derivatives[:, below] * weights[j]
        solved = _forward(factor, np.concatenate([self._columns, pushed]))
        white, derivatives = solved[: len(self._columns)], solved[len(self._columns) :]
        errors, own = white[:, -1], derivatives[:, -1]
        mixed = 2 * np.einsum("pin,cin->pcn", derivatives[:, :-1], white[:, :-1])
        flat = derivatives.reshape(len(derivatives), weights.size)
        return _Sums(
            2 * np.log(factor[-1, -1]).sum(),
            errors @ errors.T,
            own.sum(axis=1),
            (mixed + own[:, None] * errors) @ errors.T,
            2 * np.einsum("pn,qn->pq", flat, flat) - own @ own.T,
        )

    def _factorise(self, pairs: Array, diagonal: Array) -> Array:
        """Cholesky factors; what is above the diagonal is never set or read."""
        factor = np.empty((len(diagonal), *diagonal.shape))
        for j, below in enumerate(self._below):
            known = np.einsum("ikn,kn->in", factor[j:, :j], factor[j, :j])
            factor[j, j] = np.sqrt(diagonal[j] - known[0])
            factor[j + 1 :, j] = (pairs[below] - known[1:]) / factor[j, j]
        return factor


def _last_row_of_inverse(factor: Array) -> Array:
    row = np.empty(factor.shape[1:])
    row[-1] = 1 / factor[-1, -1]
    for j in range(len(row) - 2, -1, -1):
        row[j] = -np.einsum("in,in->n", factor[j + 1 :, j], row[j + 1 :]) / factor[j, j]
    return row


def _forward(factor: Array, sides: Array) -> Array:
    """Solve for several right-hand sides, in place."""
    for j in range(len(factor)):
        sides[:, j] -= np.einsum("cin,in->cn", sides[:, :j], factor[j, :j])
        sides[:, j] /= factor[j, j]
    return sides
