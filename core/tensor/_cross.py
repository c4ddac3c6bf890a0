"""Rank-adaptive TT-cross: Algorithm 1 of Dolgov, Litvinenko and Liu (2019).

Index sets are enriched where fresh test entries are worst, and grow geometrically while every new
line proves useful, so a rank of r takes about log(r) sweeps.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, Indices
from .._blas import single_threaded_blas
from .._errors import KrigingError
from .._feedback import Feedback
from ._checks import as_indices, as_shape, check_accuracy, check_same_shape
from ._cores import bond_share
from ._probes import Probes
from ._sources import BlackBox, EntrySource, Entrywise
from ._sweeper import Sweeper, no_indices
from ._train import TensorTrain

_MOST_SWEEPS = 60
_PATIENCE = 4


@dataclass(frozen=True)
class Approximation:
    """A train, the error that was found in it, and whether that met the tolerance."""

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
    scale: float | None = None,
    seed: int = 0,
    feedback: Feedback | None = None,
) -> Approximation:
    """Approximate a tensor from a few of its entries.

    `function` maps an (m, d) array of indices to m values. Sampling can miss a narrow feature, so
    list such places in `start`: they, and their surroundings at every scale, are always checked.
    The error is estimated from the last sweep's change and from entries not used in the fit.
    It is relative, in the Frobenius norm; given a `scale`, it is instead the largest error of an
    entry over that scale.
    """
    feedback = feedback or Feedback()
    source = BlackBox(function, as_shape(shape), feedback)
    return _cross(source, tolerance, max_rank, start, scale, seed, feedback)


def cross_map(
    function: Callable[..., Array],
    trains: Sequence[TensorTrain],
    *,
    tolerance: float = 1e-6,
    max_rank: int = 200,
    start: Indices | None = None,
    scale: float | None = None,
    seed: int = 0,
    feedback: Feedback | None = None,
) -> Approximation:
    """Apply an entrywise function, such as `np.multiply` or `np.sqrt`, to trains by TT-cross."""
    if not trains:
        raise KrigingError("cross_map needs at least one tensor train.")
    for train in trains:
        check_same_shape(trains[0].shape, train.shape)
    source = Entrywise(function, trains)
    return _cross(source, tolerance, max_rank, start, scale, seed, feedback or Feedback())


@single_threaded_blas()  # The matrices are small, and numpy's and scipy's threads compete.
def _cross(
    source: EntrySource,
    tolerance: float,
    max_rank: int,
    start: Indices | None,
    scale: float | None,
    seed: int,
    feedback: Feedback,
) -> Approximation:
    check_accuracy(tolerance, max_rank)
    if scale is not None and not 0 < scale < math.inf:
        raise KrigingError(f"The scale of the error must be above 0, not {scale}.")
    if start is not None:
        start = as_indices(start, source.shape)
    if len(source.shape) == 1:
        return Approximation(TensorTrain([source.fibres(no_indices(), no_indices())]), 0.0, True)
    rng = np.random.default_rng(seed)
    sweeper = Sweeper(source, max_rank, scale, rng, feedback)
    sweeper.cutoff = bond_share(tolerance, len(source.shape)) / (10 if scale else 30)
    probes = Probes(source, start, rng)
    train = sweeper.sweep(probes.worst_first(None))
    best, least, highest, stalled = train, math.inf, 0, 0
    for _ in range(_MOST_SWEEPS):
        previous, train = train, sweeper.sweep(probes.worst_first(train))
        probes = Probes(source, start, rng)
        if scale:
            error = max(sweeper.surprise, probes.largest_error(train)) / scale
        else:
            error = max((train - previous).norm(), probes.error(train)) / (train.norm() or 1.0)
        grew = sum(train.ranks) > highest
        stalled = 0 if grew or error < least / 2 else stalled + 1
        highest = max(highest, sum(train.ranks))
        if not sweeper.saturated and error > least / 3:
            sweeper.cutoff /= 3 if scale else 5
        if error < least:
            best, least = train, error
        if least <= 0.7 * tolerance or stalled == _PATIENCE:
            break
    if scale:  # Rounding would pile its error onto the peaks.
        return Approximation(best, least, least <= tolerance)
    return _trimmed(best, least, tolerance)


def _trimmed(train: TensorTrain, error: float, tolerance: float) -> Approximation:
    """Spend part of the tolerance that is left on lower ranks."""
    if error >= tolerance:
        return Approximation(train, error, error <= tolerance)
    spare = (tolerance - error) / 2
    return Approximation(train.round(spare), error + spare, True)
