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
