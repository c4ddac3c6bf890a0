"""Deals the sites out to the folds of a cross-validation."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Array, Indices, bounds, distinct
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from ._data import shuffled_rows
from ._tracks import pass_gap, trace_passes, track_nodes

METHODS = ("leave_one_out", "k_fold", "blocks", "stations", "passes")


def make_folds(
    sites: Array,
    values: Array,
    method: str,
    folds: int,
    block_size: float | None,
    seed: int,
    feedback: Feedback,
    dimension: int = 2,
) -> tuple[Indices | None, str]:
    """The fold of each site, from 0, or None to leave each out alone; and the method in words.

    A site's first `dimension` coordinates are its place.
    """
    _check(len(sites), method, folds, block_size, seed)
    if method == "leave_one_out":
        return None, "leave-one-out"
    if method == "k_fold":
        fold = np.argsort(shuffled_rows(sites, values, seed)) % folds
        return fold, Message("{high} random folds", high=fold.max() + 1)
    if method == "stations":
        fold = _station_folds(sites[:, :dimension], folds, seed)
        return fold, Message("{high} folds of whole stations", high=fold.max() + 1)
    if method == "passes":
        fold = _pass_folds(sites, folds, feedback)
        return fold, Message("{high} folds of whole passes", high=fold.max() + 1)
    fold, side = _block_folds(sites[:, :dimension], folds, block_size, seed)
    return fold, Message("{high} folds of blocks {side:.4g} wide", high=fold.max() + 1, side=side)


def _check(count: int, method: str, folds: int, block_size: float | None, seed: int) -> None:
    if method not in METHODS:
        raise KrigingError(
            "There is no method {method!r}. Choose from {names}.",
            method=method,
            names=", ".join(METHODS),
        )
    if count < 2:
        raise KrigingError(
            "Cross-validation needs at least 2 points, and there are {count}.", count=count
        )
    if folds < 2:
        raise KrigingError("FOLDS must be 2 or more, not {folds}.", folds=folds)
    if block_size is not None and not 0 < block_size < math.inf:
        raise KrigingError("BLOCK_SIZE must be above 0, not {block_size}.", block_size=block_size)
    if not 0 <= seed < 2**32:
        raise KrigingError(
            "SEED must be from 0 to {value}, not {seed}.", value=2**32 - 1, seed=seed
        )


def _station_folds(places: Array, folds: int, seed: int) -> Indices:
    """Deal the distinct places out to the folds at random."""
    station = distinct(places)[1]
    if not station.any():
        raise KrigingError("All the points are at one station. Use METHOD=leave_one_out.")
    return np.random.RandomState(seed).permutation(station.max() + 1)[station] % folds


def _block_folds(places: Array, folds: int, side: float | None, seed: int) -> tuple[Indices, float]:
    """Deal the occupied blocks out to the folds at random."""
    low, high = bounds(places)
    size = float(np.linalg.norm(high - low)) or 1.0
    side = side or size / math.sqrt(8 * folds)
    # The margin keeps rounding from splitting a row of sites that lies on a block's edge.
    block = distinct(np.floor((places - low) / side + 1e-7))[1]
    if not block.any():
        raise KrigingError(
            "All the points fall in one block of {side:.6g}, as they span only {size:.6g}. Use a "
            "smaller BLOCK_SIZE, or METHOD=k_fold.",
            side=side,
            size=size,
        )
    return np.random.RandomState(seed).permutation(block.max() + 1)[block] % folds, side


def _pass_folds(sites: Array, folds: int, feedback: Feedback) -> Indices:
    """Deal the passes out in turn, so that each is predicted from its neighbours."""
    gap = pass_gap(sites)
    if gap is None and (gap := pass_gap(sites, insist=True)):
        feedback.warn(
            "The points do not clearly lie along passes, so those left out are a guess. "
            "METHOD=blocks may suit them better."
        )
    if gap:
        node, points = track_nodes(sites, gap)
        if (number := trace_passes(points, gap, feedback)).any():
            return number[node] % folds
    raise KrigingError(
        "METHOD=passes needs points in a plane that lie along two passes or more. Use "
        "METHOD=blocks."
    )
