"""Radial functions as sums of Gaussians, by sinc quadrature (sections 3.4 and 3.5 of the paper).

Each function is the mean of exp(-t r^2) over a distribution of t. The trapezoidal rule in log t
converges exponentially, at r = 0 too, which the paper's evenly spaced nodes leave out.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, as_finite
from ..._errors import KrigingError
from ._axes import as_axes
from ._canonical import Canonical

_NEAREST = 1e-12
_MOST_TERMS = 3000
_Function = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class GaussianSum:
    """The function `sum(weights * exp(-exponents * r**2))`, and its largest measured error."""

    weights: Array
    exponents: Array
    error: float

    def __call__(self, distance: Array) -> Array:
        """The sum's values."""
        squared = as_finite(distance, "distances") ** 2
        return np.asarray(
            sum(w * np.exp(-t * squared) for w, t in zip(self.weights, self.exponents))
        )

    def canonical(self, axes: Sequence[Array], cell_size: float | None = None) -> Canonical:
        """The function of the distance from the origin, on a grid with these coordinates.

        With `cell_size`, each entry is the mean over the cube of that side around its point.
        """
        scaled = [axis[:, None] * np.sqrt(self.exponents) for axis in as_axes(axes)]
        if cell_size is None:
            return Canonical(self.weights, [np.exp(-x * x) for x in scaled])
        from scipy.special import erf

        _check_positive(cell_size=cell_size)
        half = cell_size * np.sqrt(self.exponents) / 2
        means = [(erf(x + half) - erf(x - half)) * math.sqrt(math.pi) / (4 * half) for x in scaled]
        return Canonical(self.weights, means)


def matern_sum(
    smoothness: float, length: float = 1.0, *, tolerance: float = 1e-6, nearest: float = 0.0
) -> GaussianSum:
    """The Matérn correlation 2^(1-v) / Gamma(v) z^v K_v(z), with z = sqrt(2v) r / `length`.

    The error is within `tolerance` at r = 0 and from `nearest` on; a grid's step saves terms.
    """
    from scipy.special import gammainccinv, gammaincinv

    from ._mixing import gamma_density, matern

    _check_positive(smoothness=smoothness, length=length)
    if smoothness > 100:
        raise KrigingError("Above a smoothness of 100, use the Gaussian: slater_sum(2).")
    tail, half = _tail(tolerance), smoothness / 2
    return _quadrature(
        lambda r: matern(math.sqrt(2 * smoothness) * r, smoothness),
        lambda t: gamma_density(half / t, smoothness),
        (half / gammainccinv(smoothness, tail), half / max(gammaincinv(smoothness, tail), 1e-99)),
        length,
        tolerance,
        nearest,
    )


def slater_sum(
    power: float = 1.0, length: float = 1.0, *, tolerance: float = 1e-6, nearest: float = 0.0
) -> GaussianSum:
    """The Slater function exp(-(r / `length`)^`power`), for a power from 0.1 to 2.

    The error is within `tolerance` at r = 0 and from `nearest` on; a grid's step saves terms.
    """
    from ._mixing import stable_density, stable_lowest

    _check_positive(length=length)
    tail, index = _tail(tolerance), power / 2
    if not 0.1 <= power <= 2:
        raise KrigingError(f"The power of a Slater function must be from 0.1 to 2, not {power}.")
    if power == 2:
        return GaussianSum(np.ones(1), np.array([length**-2.0]), 0.0)
    return _quadrature(
        lambda r: np.exp(-(r**power)),
        lambda t: stable_density(t, index),
        (stable_lowest(index, tail), math.exp(min(-math.log(tail) / index, 200.0))),
        length,
        tolerance,
        nearest,
    )


def matern_spectrum_sum(
    smoothness: float, dimension: int, width: float = 1.0, *, tolerance: float = 1e-6
) -> GaussianSum:
    """The Matérn spectral density over its peak: (1 + (r / `width`)^2)^-(v + `dimension` / 2)."""
    from scipy.special import gammainccinv, gammaincinv

    from ._mixing import gamma_density

    _check_positive(smoothness=smoothness, dimension=dimension, width=width)
    tail, order = _tail(tolerance), smoothness + dimension / 2
    return _quadrature(
        lambda r: (1 + r * r) ** -order,
        lambda t: gamma_density(t, order),
        (gammaincinv(order, tail), gammainccinv(order, tail)),
        width,
        tolerance,
        0.0,
    )


def _check_positive(**numbers: float) -> None:
    for name, number in numbers.items():
        if not 0 < number < math.inf:
            raise KrigingError(f"The {name.replace('_', ' ')} must be above 0, not {number}.")


def _tail(tolerance: float) -> float:
    """The weight that may be cut off at each end of the integral."""
    if not 1e-12 <= tolerance < 1:
        raise KrigingError(f"The tolerance must be at least 1e-12 and below 1, not {tolerance}.")
    return tolerance / 8


def _quadrature(
    function: _Function,
    density: _Function,
    support: tuple[float, float],
    length: float,
    tolerance: float,
    nearest: float,
) -> GaussianSum:
    """Shrink the step until the sum fits. `density` is that of log t, for a unit length."""
    if not 0 <= nearest < math.inf:
        raise KrigingError(f"The nearest distance must be 0 or more, not {nearest}.")
    nearest, decay = max(nearest / length, _NEAREST), -math.log(_tail(tolerance))
    low = support[0]
    high = max(min(support[1], decay / nearest**2), 2 * low)
    farthest = max(math.sqrt(decay / low), 2 * nearest)
    distances = np.append(0.0, np.geomspace(nearest, farthest, 4000))
    truth = function(distances)
    # Nodes crowd towards `shift`, which resolves a sharp rise just above the lowest t.
    shift = low * max(1 - 4 * _relative_rise(density, low), 0.0)
    ends = math.log(low - shift), math.log(high - shift)
    count = max(2, int((ends[1] - ends[0]) * decay / 14))
    while count <= _MOST_TERMS:
        logarithms, step = np.linspace(*ends, count, retstep=True)
        exponents = shift + np.exp(logarithms)
        weights = step * density(exponents) * (1 - shift / exponents)
        # All narrower Gaussians vanish from `nearest` on, so the last term stands for them.
        weights[-1] += max(1 - weights.sum(), 0.0) if high < support[1] else 0.0
        weights /= weights.sum()
        error = float(np.abs(GaussianSum(weights, exponents, 0.0)(distances) - truth).max())
        if error <= 0.98 * tolerance:
            return GaussianSum(weights, exponents / length**2, error)
        count = math.ceil(count * 1.07)
    raise KrigingError(f"{_MOST_TERMS} Gaussians do not reach {tolerance:g}. Raise the tolerance.")


def _relative_rise(density: _Function, low: float) -> float:
    """The relative increase of t over which the density grows by a factor of e, at `low`."""
    here, below = density(np.array([low, low * (1 - 1e-7)]))
    return 1e-7 / max(math.log(max(here, 1e-300) / max(below, 1e-300)), 1e-12)
