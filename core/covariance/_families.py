"""Correlation functions of distance over the practical range."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from .._arrays import Array
from .._errors import KrigingError
from ._lookup import Lookup

FAMILIES = ("exponential", "spherical", "gaussian", "matern", "stable")

# Past this the Bessel function overflows, and the model is the Gaussian one to within 0.5%.
MAX_MATERN_SMOOTHNESS = 100.0


def correlation(family: str, distance: Array, smoothness: float | None = None) -> Array:
    """The correlation at `distance`, which is in units of the practical range."""
    h = np.asarray(distance, dtype=float)
    if family == "exponential":
        return np.exp(-3.0 * h)
    if family == "gaussian":
        return np.exp(-3.0 * h * h)
    if family == "spherical":
        inside = np.minimum(h, 1.0)
        return 1.0 - inside * (1.5 - 0.5 * inside * inside)
    check_family(family, smoothness)
    if family == "stable":
        return np.exp(-3.0 * h ** float(smoothness or 0))
    return _matern(h, float(smoothness or 0))


def check_family(family: str, smoothness: float | None) -> None:
    """Refuse an unknown family, or a smoothness that gives no valid covariance."""
    if family not in FAMILIES:
        raise KrigingError(f"There is no model {family!r}. Choose from {', '.join(FAMILIES)}.")
    if family == "stable" and not 0 < (smoothness or 0) <= 2:
        raise KrigingError(
            f"The stable model needs a smoothness above 0 and at most 2, not {smoothness}."
        )
    if family == "matern" and not 0.02 <= (smoothness or 0) <= MAX_MATERN_SMOOTHNESS:
        raise KrigingError(
            f"The Matérn model needs a smoothness from 0.02 to {MAX_MATERN_SMOOTHNESS:g}, not "
            f"{smoothness}. Use the Gaussian model for a smoother field, a nugget for a rougher."
        )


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


def _matern(h: Array, smoothness: float) -> Array:
    x = matern_scale(smoothness) * h
    if smoothness == 0.5:
        return np.exp(-x)
    if smoothness == 1.5:
        return (1.0 + x) * np.exp(-x)
    if smoothness == 2.5:
        return (1.0 + x + x * x / 3.0) * np.exp(-x)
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
