"""Kriged indicators can leave 0 to 1 and fall out of order. Classes are on the first axis."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Indices


def class_probabilities(indicators: Array) -> Array:
    """From an indicator of each class: negative ones become 0, and the rest are scaled to sum to 1.

    Where none is positive, the largest takes all.
    """
    clipped = np.clip(indicators, 0, 1)
    clipped = np.where(clipped.sum(axis=0) == 0, indicators == indicators.max(axis=0), clipped)
    return clipped / clipped.sum(axis=0)


def interval_probabilities(below: Array) -> Array:
    """From the indicators of being at most each cutoff, for the intervals that the cutoffs make.

    Order relations are restored by the mean of an upward and a downward correction.
    """
    below = np.clip(below, 0, 1)
    upward, downward = np.maximum.accumulate(below), np.minimum.accumulate(below[::-1])[::-1]
    return np.diff((upward + downward) / 2, axis=0, prepend=0.0, append=1.0)


def brier_score(probabilities: Array, classes: Indices) -> float:
    """The mean over the sites of the squared errors of all classes: 0 is perfect, 2 the worst."""
    truth = np.arange(len(probabilities))[:, None] == classes
    return float(np.square(probabilities - truth).sum(axis=0).mean())


def frequencies_left_out(classes: Indices, count: int) -> Array:
    """The baseline's probabilities: for each site, the classes' frequencies at the other sites."""
    own = np.arange(count)[:, None] == classes
    return (own.sum(axis=1, keepdims=True) - own) / (len(classes) - 1)


def cutoff_indicators(values: Array, censoring: Array | None, cutoffs: Array) -> Array:
    """A row for each cutoff: 1 up to it, 0 over it, and NaN where a limit leaves that open."""
    side, limits = np.zeros(len(values)) if censoring is None else censoring, cutoffs[:, None]
    below = np.where(side > 0, values < limits, values <= limits)
    return np.where(np.where(below, side > 0, side < 0), np.nan, below)
