"""What the rest of the product may ask of a family of correlation functions."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from .._arrays import Array
    from ..tensor.tucker import GaussianSum


class Smoothness(NamedTuple):
    """The valid range of a family's smoothness, and its log-normal prior and range in fitting."""

    low: float
    high: float
    typical: float
    spread: float
    fit_low: float
    fit_high: float


class Family:
    """A correlation of h, the distance over the practical range, and perhaps a smoothness.

    A family must give `name`, `correlation` and `formula`. Without `gaussians`, simulation embeds
    it whole, which takes more memory at long ranges.
    """

    name: str
    shape: Smoothness | None = None
    # Coefficients, from the constant up, if it is a polynomial up to the range and zero beyond.
    polynomial: tuple[float, ...] = ()
    dimensions = math.inf  # the most in which it is a valid covariance
    costly = False  # whether a table of it is quicker than its formula

    @property
    def kink(self) -> bool:
        """Whether its derivatives jump at the range."""
        return bool(self.polynomial)

    def correlation(self, h: Array, smoothness: float, /) -> Array:
        """The correlation. Families without a shape ignore the smoothness."""
        raise NotImplementedError

    def formula(self, h: str, smoothness: float, /) -> str:
        """The correlation as text, for the log."""
        raise NotImplementedError

    def check(self, smoothness: float | None, /) -> None:
        """Refuse a smoothness that gives no valid covariance."""

    def roughness(self, smoothness: float | None, /) -> float:
        """From 1, for a field at least as rough as the exponential, to 0 for a differentiable."""
        return 0.0

    def power(self, smoothness: float | None, /) -> float | None:
        """The p for which the correlation is exp(-3 h^p), if there is one."""
        return None

    def gstat(self, smoothness: float, /) -> tuple[str, float] | None:
        """Its name in gstat, and the practical range over gstat's; None if gstat lacks it."""
        return None

    def gaussians(
        self, range: float, smoothness: float | None, *, tolerance: float, nearest: float
    ) -> GaussianSum | None:
        """The correlation as Gaussians of positive weight, at 0 and from `nearest` on."""
        return None
