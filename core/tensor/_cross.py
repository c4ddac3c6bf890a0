"""Rank-adaptive TT-cross: Algorithm 1 of Dolgov, Litvinenko and Liu (2019).

Index sets are enriched where fresh test entries are worst, and grow geometrically while every new
line proves useful, so a rank of r takes about log(r) sweeps.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._arrays import Array, Indices
from .._errors import KrigingError
from .._feedback import Feedback
from ._checks import as_indices, as_shape, check_accuracy, check_same_shape
from ._cores import bond_share, mirrored
from ._factor import kept_rank, maxvol
from ._probes import Probes
from ._sources import BlackBox, Entrywise, Mirrored, Source
from ._train import TensorTrain

_MOST_SWEEPS = 60
_PATIENCE = 4
_LEAST_ENRICHMENT = 8
_ROUNDING_NOISE = 1e-15


@dataclass(frozen=True)
class Approximation:
    """A train, its relative error in the Frobenius norm, and whether that met the tolerance."""

    train: TensorTrain
    error: float
    converged: bool


def cross(
    function: Callable[[Indices], Array],
    shape: Sequence[int],
    *,
    tolerance: float = 1e-6,
    max_rank: int = 200,
    start: Indices | None = None,
    seed: int = 0,
    feedback: Feedback | None = None,
) -> Approximation:
    """Approximate a tensor from a few of its entries.

    `function` maps an (m, d) array of indices to m values. Sampling can miss a narrow feature, so
    list such places in `start`: they, and their surroundings at every scale, are always checked.
    The error is estimated from the last sweep's change and from entries not used in the fit.
    """
    feedback = feedback or Feedback()
    source = BlackBox(function, as_shape(shape), feedback)
    return cross_source(source, tolerance, max_rank, start, seed, feedback)


def cross_map(
    function: Callable[..., Array],
    trains: Sequence[TensorTrain],
    *,
    tolerance: float = 1e-6,
    max_rank: int = 200,
    start: Indices | None = None,
    seed: int = 0,
    feedback: Feedback | None = None,
) -> Approximation:
    """Apply an entrywise function, such as `np.multiply` or `np.sqrt`, to trains by TT-cross."""
    if not trains:
        raise KrigingError("cross_map needs at least one tensor train.")
    for train in trains:
        check_same_shape(trains[0].shape, train.shape)
    source = Entrywise(function, trains)
    return cross_source(source, tolerance, max_rank, start, seed, feedback or Feedback())


def cross_source(
    source: Source,
    tolerance: float,
    max_rank: int,
    start: Indices | None,
    seed: int,
    feedback: Feedback,
) -> Approximation:
    check_accuracy(tolerance, max_rank)
    if start is not None:
        start = as_indices(start, source.shape)
    if len(source.shape) == 1:
        return Approximation(TensorTrain([source.fibres(_no_indices(), _no_indices())]), 0.0, True)
    random = np.random.default_rng(seed)
    sweeper = _Sweeper(source, max_rank, random, feedback)
    sweeper.cutoff = max(bond_share(tolerance, len(source.shape)) / 30, _ROUNDING_NOISE)
    probes = Probes(source, start, random)
    train = sweeper.sweep(probes.worst_first(None))
    best, least, highest, stalled = train, math.inf, 0, 0
    for _ in range(_MOST_SWEEPS):
        previous, train = train, sweeper.sweep(probes.worst_first(train))
        probes = Probes(source, start, random)
        norm = train.norm() or 1.0
        error = max((train - previous).norm(), probes.error(train)) / norm
        grew = sum(train.ranks) > highest
        stalled = 0 if grew or error < least / 2 else stalled + 1
        highest = max(highest, sum(train.ranks))
        if not sweeper.saturated and error > least / 3:
            sweeper.cutoff = max(sweeper.cutoff / 5, _ROUNDING_NOISE)
        if error < least:
            best, least = train, error
        if least <= 0.7 * tolerance or stalled == _PATIENCE:
            break
    return _trimmed(best, least, tolerance)


def _trimmed(train: TensorTrain, error: float, tolerance: float) -> Approximation:
    """Spend part of the tolerance that is left on lower ranks."""
    if error >= tolerance:
        return Approximation(train, error, error <= tolerance)
    spare = (tolerance - error) / 2
    return Approximation(train.round(spare), error + spare, True)


def _no_indices() -> Indices:
    return np.zeros((1, 0), dtype=np.intp)


class _Sweeper:
    """Sweeps over the axes in alternate directions, by mirroring the problem after each."""

    def __init__(
        self, source: Source, max_rank: int, random: np.random.Generator, feedback: Feedback
    ) -> None:
        self.cutoff = 0.0
        self.saturated = False
        self._sources = (source, Mirrored(source))
        self._max_rank, self._random, self._feedback = max_rank, random, feedback
        self._backward = False
        count = len(source.shape)
        self._rights = [np.zeros((0, count - 1 - k), dtype=np.intp) for k in range(count - 1)]
        self._rights.append(_no_indices())
        self._growth = [2 * _LEAST_ENRICHMENT if count == 2 else _LEAST_ENRICHMENT] * (count - 1)
        self._known: Array | None = None

    def sweep(self, suspects: Indices) -> TensorTrain:
        """One pass, which also samples the lines through the first of the `suspects`."""
        source = self._sources[self._backward]
        suspects = suspects[:, ::-1] if self._backward else suspects
        lefts, cores = [_no_indices()], []
        self.saturated = False
        for axis, size in enumerate(source.shape[:-1]):
            self._feedback.check()
            lines = self._sample(source, lefts[-1], self._enriched(axis, suspects))
            rows, coefficients = maxvol(self._basis(axis, lines), slack=1.5)
            cores.append(coefficients.reshape(len(lefts[-1]), size, -1))
            lefts.append(np.column_stack([lefts[-1][rows // size], rows % size]))
        cores.append(source.fibres(lefts[-1], _no_indices()))
        train = TensorTrain(mirrored(cores) if self._backward else cores)
        self._known = cores[-1].swapaxes(0, 2)
        self._rights = [left[:, ::-1] for left in reversed(lefts)]
        self._growth.reverse()
        self._backward = not self._backward
        return train

    def _sample(self, source: Source, left: Indices, right: Indices) -> Array:
        """The first axis starts from the lines on which the last sweep ended."""
        known, self._known = self._known, None
        if known is None:
            return source.fibres(left, right)
        if known.shape[2] == len(right):
            return known
        return np.concatenate([known, source.fibres(left, right[known.shape[2] :])], axis=2)

    def _enriched(self, axis: int, suspects: Indices) -> Indices:
        """The bond's trailing indices, then the worst suspects, then random neighbours."""
        current, deeper, growth = self._rights[axis], self._rights[axis + 1], self._growth[axis]
        worst = _extended(current, suspects[:, axis + 1 :], growth // 2)
        drawn = suspects[self._random.permutation(len(suspects))[: 16 * growth], axis + 1 :]
        if len(deeper):
            drawn[:, 1:] = deeper[self._random.integers(len(deeper), size=len(drawn))]
        return _extended(worst, drawn, len(current) + growth - len(worst))

    def _basis(self, axis: int, lines: Array) -> Array:
        """Orthonormal columns that span the lines, to the cutoff."""
        matrix = lines.reshape(-1, lines.shape[2])
        q, r, _ = linalg.qr(matrix, mode="economic", pivoting=True, check_finite=False)
        sizes = np.linalg.norm(r, axis=1)
        rank = kept_rank(sizes, self.cutoff * float(np.linalg.norm(sizes)), self._max_rank)
        gained = rank - len(self._rights[axis])
        if 2 * gained >= self._growth[axis]:
            self.saturated = True
            self._growth[axis] = max(_LEAST_ENRICHMENT, 2 * rank // 3)
        else:
            self._growth[axis] = max(_LEAST_ENRICHMENT, rank // 4)
        basis: Array = q[:, :rank]
        return basis


def _extended(rows: Indices, candidates: Indices, count: int) -> Indices:
    """The rows, followed by up to `count` candidates that are new."""
    seen = dict.fromkeys(map(tuple, rows.tolist()))
    for candidate in candidates:
        if len(seen) >= len(rows) + count:
            break
        seen[tuple(candidate.tolist())] = None
    return np.array(list(seen), dtype=np.intp).reshape(-1, rows.shape[1])
