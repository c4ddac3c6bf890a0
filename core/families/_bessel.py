"""The Matérn correlation, in closed form where there is one."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from .._arrays import Array
from ..linalg import Lookup


@lru_cache(maxsize=256)
def matern_scale(smoothness: float) -> float:
    """The Bessel argument at which the Matérn correlation is exp(-3)."""
    low, high = 1e-3, 64.0
    for _ in range(10):  # each round narrows the bracket 64 times
        trials = np.linspace(low, high, 65)
        above = int(np.count_nonzero(_bessel_form(trials, smoothness) > math.exp(-3)))
        above = min(max(above, 1), 64)
        low, high = trials[above - 1], trials[above]
    return float(low + high) / 2


def matern(h: Array, smoothness: float) -> Array:
    """The correlation at a distance over the practical range."""
    x = matern_scale(smoothness) * h
    if smoothness == 0.5:
        return np.exp(-x)
    if smoothness == 1.5:
        return (1.0 + x) * np.exp(-x)
    if smoothness == 2.5:
        return (1.0 + x + x * x / 3.0) * np.exp(-x)
    x = np.asarray(x, dtype=float)
    if x.size < 4096:
        return _bessel_form(x, smoothness)
    return _matern_table(smoothness)(x * x)


@lru_cache(maxsize=8)
def _matern_table(smoothness: float) -> Lookup:
    """Twenty times faster than the Bessel function, and within 1e-11 of it."""
    return Lookup(lambda x2: _bessel_form(np.sqrt(x2), smoothness), 2.0**15, degree=5, bits=4)


def _bessel_form(x: Array, smoothness: float) -> Array:
    """2^(1-v) / Gamma(v) x^v K_v(x)."""
    from scipy.special import kve

    with np.errstate(all="ignore"):
        logarithm = smoothness * np.log(x / 2) - x - math.lgamma(smoothness)
        value = 2.0 * np.exp(logarithm + np.log(kve(smoothness, x)))
    # K_v overflows only so near zero that the first terms of the series are exact.
    near = 1.0 - np.minimum(x, 1.0) ** 2 / (4 * smoothness - 4) if smoothness > 2 else 1.0
    return np.where(np.isfinite(value), np.minimum(value, 1.0), np.where(x < 1, near, 0.0))
