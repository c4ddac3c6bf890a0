"""The distributions of t under which exp(-t r^2) averages to a Matérn or Slater function."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import gammaln, kve, roots_legendre

from ..._arrays import Array


def matern(z: Array, smoothness: float) -> Array:
    """2^(1-v) / Gamma(v) z^v K_v(z)."""
    with np.errstate(all="ignore"):
        scale = smoothness * np.log(z / 2) - z - math.lgamma(smoothness)
        values = 2 * np.exp(scale + np.log(kve(smoothness, z)))
    # K_v overflows only where these terms of the series are exact.
    quarter = z * z / 4
    near = (
        1 - quarter / (smoothness - 1) * (1 - quarter / (2 * smoothness - 4))
        if smoothness > 3
        else 1.0
    )
    return np.where(np.isfinite(values), values, near)


def gamma_density(s: Array, order: float) -> Array:
    """The density of log s, for s of a gamma distribution."""
    return np.exp(order * np.log(s) - s - math.lgamma(order))


def stable_lowest(index: float, tail: float) -> float:
    """A t below which the one-sided stable distribution holds less than `tail`."""
    return index * ((1 - index) / -math.log(tail)) ** ((1 - index) / index)


def stable_density(t: Array, index: float) -> Array:
    """The density of log t, for the one-sided stable law with Laplace transform exp(-s^index)."""
    density = np.empty(len(t))
    far = t**-index < 0.5
    k = np.arange(1, 80)
    sizes = np.exp(gammaln(index * k + 1) - gammaln(k + 1) - index * k * np.log(t[far, None]))
    density[far] = sizes @ np.sin(np.pi * (1 - index) * k) / np.pi
    density[~far] = _zolotarev_integral(t[~far], index)
    return density


def _zolotarev_integral(t: Array, index: float) -> Array:
    """The mean of w exp(-w) over an angle; panels follow w, since it can rise very steeply."""

    def log_shape(angle: Array) -> Array:
        sine = np.log(np.sin(index * angle))
        return (
            (sine - np.log(np.sin(angle))) / (1 - index)
            + np.log(np.sin((1 - index) * angle))
            - sine
        )

    table = np.pi * (1 - np.geomspace(1 - 1e-6, 1e-9, 20000))
    offset = -index / (1 - index) * np.log(t)[:, None]
    edges = np.interp(np.arange(-40.0, 5.5, 0.5) - offset, log_shape(table), table)
    edges[:, 0] = 0.0
    edges = np.sort(np.hstack([edges, np.tile(table[::500], (len(t), 1))]), axis=1)
    nodes, weights = roots_legendre(12)
    widths = np.diff(edges)[..., None]
    angles = np.maximum(edges[:, :-1, None] + widths * (nodes + 1) / 2, 1e-12)
    w = np.exp(np.minimum(log_shape(angles) + offset[..., None], 10.0))
    total: Array = (w * np.exp(-w) * widths * weights).sum(axis=(1, 2))
    return total * index / (1 - index) / (2 * np.pi)
