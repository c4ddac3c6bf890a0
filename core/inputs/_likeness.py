"""How much marked values look like limits, which are low among the others and often tied."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Indices

# Different limits must lie below three quarters of the other values, and tied ones below a quarter.
LIKE_LIMITS = 0.75
LOW_AND_TIED = 1.2


def likeness(values: Array, sides: Indices) -> float:
    """About 0.5 for marks at random, 1 for marks on the lowest values, and 1.5 if those are tied.

    For `sides` above a limit, high stands for low. An empty cell is beyond every number.
    """
    scores = []
    for side in (-1, 1):
        turned = np.where(np.isnan(values), -np.inf, -side * values)
        scores.append(_scores(turned[sides == side], np.sort(turned[sides == 0])))
    return float(np.concatenate(scores).mean()) if sides.any() else 0.0


def _scores(marked: Array, others: Array) -> Array:
    """The share of the sorted `others` above each marked value, and a half more for a tie."""
    levels, which, counts = np.unique(marked, return_inverse=True, return_counts=True)
    first, last = np.searchsorted(others, levels), np.searchsorted(others, levels, "right")
    above = 1 - (first + last) / (2 * len(others)) if len(others) else 0.5
    # Rounded values and dilution factors are tied too, but no more so where they are marked.
    chance = np.maximum(last - first, 1) / max(len(others), 10)
    tied = (counts > 1) & (counts > 3 * chance * len(marked))
    return (above + tied / 2)[which]
