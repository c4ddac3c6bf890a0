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
from .._linalg import product
from ..tensor import FactoredTrain, TensorTrain
from ..tensor._checks import check_entries
from ..tensor._cores import contract
from ..tensor._factor import thin_qr


class _Axis(NamedTuple):
    """One core of the product, as `mix` times the Kronecker product of two small cores."""

    kernel: Array
    weights: Array
    mix: Array

    def mirrored(self) -> _Axis:
        return _Axis(self.kernel.swapaxes(0, 2), self.weights.swapaxes(0, 2), self.mix)

    def after(self, left: Array) -> Array:
        """`left` times the Kronecker product, of shape (rows, mix columns, product rank)."""
        count = len(left) * self.kernel[0].size * self.weights[0].size
        check_entries(2 * count, "The estimate", "raise the tolerance or lower max_rank")
        pairs = left.reshape(len(left), len(self.kernel), len(self.weights))
        half = contract(
            "sKBa,akb->sKkBb", contract("sAa,AKB->sKBa", pairs, self.kernel), self.weights
        )
        return half.reshape(len(left), self.mix.shape[1], -1)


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
        basis, mix = thin_qr(sums.reshape(len(sums), -1))
        bases.append(basis)
        axes.append(_Axis(kernel.train.cores[axis], small.train.cores[axis], mix))
    rng, width = np.random.default_rng(0), 3 * max(weights.ranks) // 2 + 10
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
    axes: list[_Axis], width: int, rng: np.random.Generator, feedback: Feedback
) -> TensorTrain:
    rights = [np.ones((1, 1))]
    for axis in axes[:0:-1]:
        noise = rng.standard_normal((width, len(axis.mix), len(rights[-1]))) / math.sqrt(width)
        tests = contract("sit,ik->stk", noise, axis.mix)
        rights.append(contract("stk,tkp->sp", tests, axis.mirrored().after(rights[-1])))
    left = np.ones((1, 1))
    cores: list[Array] = []
    for axis, right in zip(axes, reversed(rights)):
        feedback.check()
        half = axis.after(left)
        core = contract("skt,ik->sit", contract("skp,tp->skt", half, right), axis.mix)
        if len(cores) < len(axes) - 1:
            core = thin_qr(core.reshape(-1, core.shape[2]))[0].reshape(*core.shape[:2], -1)
            left = contract("tsk,skp->tp", contract("sit,ik->tsk", core, axis.mix), half)
        cores.append(core)
    return TensorTrain(cores)
