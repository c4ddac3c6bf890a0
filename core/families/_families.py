"""Every family. One that is listed at the end works throughout the product.

The plugin reads the names as it loads, so numpy and scipy are imported only on use.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from .._errors import KrigingError
from ._family import Family, Smoothness

if TYPE_CHECKING:
    from .._arrays import Array
    from ..tensor.tucker import GaussianSum


class Stable(Family):
    """exp(-3 h^p), the powered exponential."""

    name = "stable"
    shape: Smoothness | None = Smoothness(
        0.0, 2.0, typical=1.3, spread=0.5, fit_low=0.3, fit_high=2.0
    )

    def power(self, smoothness: float | None) -> float:
        return smoothness or 0.0

    def correlation(self, h: Array, smoothness: float) -> Array:
        import numpy as np

        power = self.power(smoothness)
        return np.exp(-3.0 * (h if power == 1 else h**power))

    def formula(self, h: str, smoothness: float) -> str:
        power = self.power(smoothness)
        return f"exp(-3 {h})" if power == 1 else f"exp(-3 ({h})^{power:.4g})"

    def check(self, smoothness: float | None) -> None:
        if not 0 < self.power(smoothness) <= 2:
            raise KrigingError(
                "The stable model needs a smoothness above 0 and at most 2, not {smoothness}.",
                smoothness=smoothness,
            )

    def roughness(self, smoothness: float | None) -> float:
        return min(2 - self.power(smoothness), 1.0)

    def gstat(self, smoothness: float) -> tuple[str, float]:
        name = "Exc" if self.shape else self.name[:3].title()
        return name, 3 ** (1 / max(self.power(smoothness), 0.01))

    def gaussians(self, range: float, smoothness: float | None, **accuracy: float) -> GaussianSum:
        from ..tensor.tucker import matern_sum, slater_sum

        power = self.power(smoothness)
        if power == 1:  # the same function, with a density in closed form
            return matern_sum(0.5, range / 3, **accuracy)
        return slater_sum(power, range * 3 ** (-1 / power), **accuracy)


class Exponential(Stable):
    """exp(-3 h)."""

    name, shape = "exponential", None

    def power(self, smoothness: float | None) -> float:
        return 1.0


class Gaussian(Stable):
    """exp(-3 h^2)."""

    name, shape = "gaussian", None

    def power(self, smoothness: float | None) -> float:
        return 2.0


class Spherical(Family):
    """The overlap of two balls whose diameter is the range."""

    name, polynomial, dimensions = "spherical", (1.0, -1.5, 0.0, 0.5), 3

    def correlation(self, h: Array, smoothness: float) -> Array:
        import numpy as np

        inside = np.minimum(h, 1.0)
        return 1.0 - inside * (1.5 - 0.5 * inside * inside)

    def formula(self, h: str, smoothness: float) -> str:
        return f"(1 - 1.5 {h} + 0.5 ({h})^3) up to the range"

    def roughness(self, smoothness: float | None) -> float:
        return 1.0

    def gstat(self, smoothness: float) -> tuple[str, float]:
        return "Sph", 1.0


class Matern(Family):
    """2^(1-v) / Gamma(v) x^v K_v(x), with x such that the correlation at the range is exp(-3)."""

    name, costly = "matern", True
    # Past 100 the Bessel function overflows, and the model is the Gaussian one to within 0.5%.
    shape: Smoothness = Smoothness(0.02, 100.0, typical=1.0, spread=0.7, fit_low=0.2, fit_high=4.0)

    def scale(self, smoothness: float) -> float:
        """x over h."""
        from ._bessel import matern_scale

        return matern_scale(smoothness)

    def correlation(self, h: Array, smoothness: float) -> Array:
        from ._bessel import matern

        return matern(h, smoothness)

    def formula(self, h: str, smoothness: float) -> str:
        return f"M({self.scale(smoothness):.6g} {h}) of smoothness {smoothness:.4g}"

    def check(self, smoothness: float | None) -> None:
        low, high = self.shape.low, self.shape.high
        if not low <= (smoothness or 0) <= high:
            raise KrigingError(
                "The Matérn model needs a smoothness from {low:g} to {high:g}, not {smoothness}. "
                "Use the Gaussian model for a smoother field, a nugget for a rougher.",
                low=low,
                high=high,
                smoothness=smoothness,
            )

    def roughness(self, smoothness: float | None) -> float:
        return min(max(1.5 - (smoothness or 0), 0.0), 1.0)

    def gstat(self, smoothness: float) -> tuple[str, float]:
        return "Mat", self.scale(smoothness)

    def gaussians(self, range: float, smoothness: float | None, **accuracy: float) -> GaussianSum:
        from ..tensor.tucker import matern_sum

        order = smoothness or 0.0
        return matern_sum(order, range * math.sqrt(2 * order) / self.scale(order), **accuracy)


class Cauchy(Family):
    """1 / (1 + (e^3 - 1) h^2), the rational quadratic: smooth, with a long tail."""

    name, _rate = "cauchy", math.expm1(3)

    def correlation(self, h: Array, smoothness: float) -> Array:
        return 1 / (1 + self._rate * h * h)

    def formula(self, h: str, smoothness: float) -> str:
        return f"/ (1 + {self._rate:.6g} ({h})^2)"

    def gaussians(
        self, range: float, smoothness: float | None, *, tolerance: float, nearest: float
    ) -> GaussianSum:
        from ..tensor.tucker import matern_spectrum_sum

        return matern_spectrum_sum(0.5, 1, range / math.sqrt(self._rate), tolerance=tolerance)


EXPONENTIAL, SPHERICAL, GAUSSIAN, MATERN = Exponential(), Spherical(), Gaussian(), Matern()
_LISTED = (EXPONENTIAL, SPHERICAL, GAUSSIAN, MATERN, Stable(), Cauchy())
FAMILIES = tuple(family.name for family in _LISTED)


def family_named(name: str) -> Family:
    """The family of this name."""
    if name not in FAMILIES:
        raise KrigingError(
            "There is no model {name!r}. Choose from {names}.", name=name, names=", ".join(FAMILIES)
        )
    return _LISTED[FAMILIES.index(name)]
