"""Weights times covariances, summed at a grid of targets without multiplying the two ranks.

The exact product has the kernel's rank times the weights'. A random sketch finds its few important
directions first (randomise, then orthogonalise), and is widened until it has some to spare.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._feedback import Feedback
from ..linalg import product
from ..tensor import FactoredTrain, TensorTrain, check_entries, contract, thin_qr


class _AxisSums(NamedTuple):
    """One core of the product, as `mix` times the Kronecker product of two small cores."""

    kernel: Array
    weights: Array
    mix: Array

    def mirrored(self) -> _AxisSums:
        return _AxisSums(self.kernel.swapaxes(0, 2), self.weights.swapaxes(0, 2), self.mix)

    def between(self, left: Array, right: Array) -> Array:
        """The core between two interfaces, each of shape (rows, kernel rank, weight rank)."""
        tail = contract("akb,tBb->Bakt", self.weights, right)
        pairs = contract("sKBa,Bakt->Kkst", self._head(left, len(right)), tail)
        return contract("iKk,Kkst->sit", self.mix, pairs)

    def advanced(self, left: Array, test: Array) -> Array:
        """The interface after this core, projected onto a test core."""
        head = self._head(left, test.shape[2])
        half = contract("tksK,sKBa->tBak", contract("sit,iKk->tksK", test, self.mix), head)
        return contract("tBak,akb->tBb", half, self.weights)

    def _head(self, left: Array, width: int) -> Array:
        count = width * max(len(left), self.kernel.shape[2]) * self.mix[0].size
        check_entries(4 * count, "The estimate", "raise the tolerance or lower max_rank")
        return contract("sAa,AKB->sKBa", left, self.kernel)


def superposed(
    kernel: FactoredTrain, weights: TensorTrain, tolerance: float, feedback: Feedback
) -> FactoredTrain:
    """Each axis of `kernel` runs over (sample, target) pairs in C order."""
    if len(weights.shape) <= 2:  # No core has two ranks, so the exact product is the cheaper.
        cores = map(_exact_core, kernel.factors, kernel.train.cores, weights.cores)
        return FactoredTrain.from_train(TensorTrain(cores).round(tolerance), 0.0)
    small = FactoredTrain.from_train(weights)
    axes, bases = [], []
    for axis, size in enumerate(weights.shape):
        feedback.check()
        lags = kernel.factors[axis]
        sums = contract("jiK,jk->iKk", lags.reshape(size, -1, lags.shape[1]), small.factors[axis])
        basis, mix = _shortened(sums.reshape(len(sums), -1))
        bases.append(basis)
        axes.append(
            _AxisSums(
                kernel.train.cores[axis], small.train.cores[axis], mix.reshape(-1, *sums.shape[1:])
            )
        )
    rng, width = np.random.default_rng(0), max(weights.ranks) + 10
    while True:
        result = FactoredTrain(_sketch(axes, width, rng, feedback).round(0.7 * tolerance), bases)
        if max(result.ranks) <= 0.7 * width:
            inner = FactoredTrain.from_train(result.train, 0.3 * tolerance)
            return FactoredTrain(inner.train, map(product, bases, inner.factors))
        width *= 2


def _exact_core(lags: Array, kernel: Array, weights: Array) -> Array:
    before, size, after = weights.shape
    rank = len(kernel) * before
    check_entries(
        4 * rank * len(lags) // size * kernel.shape[2] * after, "The estimate", "krige a window"
    )
    matrices = contract("jiK,AKB->jiAB", lags.reshape(size, -1, lags.shape[1]), kernel)
    return contract("jiAB,ajb->AaiBb", matrices, weights).reshape(rank, matrices.shape[1], -1)


def _sketch(
    axes: list[_AxisSums], width: int, rng: np.random.Generator, feedback: Feedback
) -> TensorTrain:
    rights = [np.ones((1, 1, 1))]
    for axis in axes[:0:-1]:
        noise = rng.standard_normal((len(rights[-1]), len(axis.mix), width)) / math.sqrt(width)
        rights.append(axis.mirrored().advanced(rights[-1], noise))
    left = np.ones((1, 1, 1))
    cores: list[Array] = []
    for axis, right in zip(axes, reversed(rights)):
        feedback.check()
        core = axis.between(left, right)
        if len(cores) < len(axes) - 1:
            core = thin_qr(core.reshape(-1, core.shape[2]))[0].reshape(*core.shape[:2], -1)
            left = axis.advanced(left, core)
        cores.append(core)
    return TensorTrain(cores)


def _shortened(matrix: Array) -> tuple[Array, Array]:
    """Orthonormal columns and the coefficients on them, which have few rows."""
    if len(matrix) <= matrix.shape[1]:
        return np.eye(len(matrix)), matrix
    return thin_qr(matrix)
