"""Fits a model to the dots of a variogram by weighted least squares.

It minimises the sum of N / h^2 (dot - curve)^2 over lag classes of N pairs at distance h, as
gstat's fit.variogram does by default. Sill and nugget enter linearly, so they are solved for at
each step of a search over the other parameters.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._errors import KrigingError
from .._feedback import Feedback
from ..covariance import Model
from ..families import EXPONENTIAL, GAUSSIAN, MATERN, SPHERICAL, family_named
from ._form import Held
from ._variogram import Variogram, semivariance

# A dozen dots cannot tell more families apart, nor fit a smoothness besides.
_TRIED = (EXPONENTIAL.name, SPHERICAL.name, GAUSSIAN.name)
_LONGEST_RANGE = 15.0  # times the last dot's distance; beyond it only sill / range can be told
_LEAST_RATIO = 0.05
_LEAST_NUGGET = 0.01  # of the sill: with less, a very smooth model overshoots between the sites


class _Axis(NamedTuple):
    """A parameter of the search: its bounds, and the values to start from."""

    low: float
    high: float
    starts: Array


def fit_variogram(
    dots: Variogram,
    *,
    family: str = "auto",
    partial_sill: float | None = None,
    range: float | None = None,
    nugget: float | None = None,
    smoothness: float | None = None,
    azimuth: float | None = None,
    ratio: float | None = None,
    anisotropic: bool = False,
    feedback: Feedback | None = None,
) -> Model:
    """The model nearest to the classical estimates. Given values are held; None is fitted.

    It is isotropic unless `anisotropic`, or `azimuth` or `ratio` is given. Then it is fitted to
    `dots.directions`.
    """
    feedback = feedback or Feedback()
    if ratio == 1 or not (anisotropic or azimuth is not None or ratio is not None):
        azimuth, ratio = azimuth or 0.0, 1.0
    held = Held(partial_sill, range, nugget, smoothness, azimuth, ratio)
    names = (family,) if family != "auto" else _TRIED if smoothness is None else (MATERN.name,)
    fits = [_Problem(dots, name, held, feedback).solve() for name in names]
    return min(fits, key=lambda fit: (_overshoots(fit[0]), fit[1]))[0]


def _overshoots(model: Model) -> bool:
    (structure,) = model.structures
    smooth = not structure.kind.roughness(structure.smoothness)
    return smooth and model.nugget < _LEAST_NUGGET * model.sill


class _Problem:
    """One family's fit, with the dots scaled to a largest value of 1."""

    def __init__(self, dots: Variogram, family: str, held: Held, feedback: Feedback) -> None:
        held.model(family, 1.0)  # refuses impossible values before any work
        self._family, self._held, self._feedback = family, held, feedback
        self._parts: dict[float | None, Variogram] = {None: dots}
        if held.ratio != 1:
            if not dots.directions:
                raise KrigingError(
                    "Anisotropy needs dots by direction. Give the variogram azimuths, or leave "
                    "AZIMUTH and RATIO blank."
                )
            self._parts = dict(dots.directions.items())
        distance, values, pairs = (
            np.concatenate([getattr(part, name) for part in self._parts.values()])
            for name in ("distance", "classical", "pairs")
        )
        apart = distance[distance > 0]
        self._axes = self._free(apart) if len(apart) else {}
        unknowns = len(self._axes) + (held.partial_sill, held.nugget).count(None)
        if len(apart) < max(unknowns, 1):
            raise KrigingError(
                "The variogram has {count} dots, too few to fit. Raise LAGS or MAX_DISTANCE, or "
                "fit by likelihood.",
                count=len(apart),
            )
        # A class of nothing but repeated sites would have an infinite weight.
        weights = np.sqrt(pairs) / np.maximum(distance, apart.min())
        self._scale = float(values.max()) or 1.0
        self._weights, self._values = weights / weights.max(), values / self._scale

    def _free(self, distance: Array) -> dict[str, _Axis]:
        """Each is a logarithm, but for the azimuth, which is in radians."""
        held, axes = self._held, {}
        if held.range is None:
            axes["range"] = _logarithm(distance.min() / 2, _LONGEST_RANGE * distance.max(), 14)
        if held.smoothness is None and (shape := family_named(self._family).shape):
            axes["smoothness"] = _logarithm(shape.fit_low, shape.fit_high, 2)
        if held.ratio is None:
            axes["ratio"] = _Axis(math.log(_LEAST_RATIO), 0.0, np.log([0.5]))
        if held.azimuth is None:
            axes["azimuth"] = _Axis(-math.inf, math.inf, np.radians([20, 65, 110, 155]))
        return axes

    def solve(self) -> tuple[Model, float]:
        """The best model, and its misfit."""
        from scipy.optimize import least_squares

        low, high, starts = zip(*self._axes.values()) if self._axes else ((), (), ())
        point = min(map(np.array, itertools.product(*starts)), key=self._misfit)
        if self._axes:
            point = least_squares(self._residuals, point, bounds=(low, high), gtol=1e-12).x
        nugget, sill = self._amounts(self._design(point)) * self._scale
        held = self._at(point)
        held = replace(held, nugget=nugget) if held.nugget is None else held
        return held.model(self._family, 1.0, sill), self._misfit(point)

    def _at(self, point: Array) -> Held:
        values: dict[str, Any] = {
            name: math.degrees(x) % 180 if name == "azimuth" else math.exp(x)
            for name, x in zip(self._axes, point)
        }
        return replace(self._held, **values)

    def _design(self, point: Array) -> Array:
        """The weighted curves of a unit nugget and of a unit structure."""
        self._feedback.check()
        unit = replace(self._at(point), partial_sill=1.0, nugget=0.0).model(self._family, 1.0)
        curves = [semivariance(unit, part.distance, a) for a, part in self._parts.items()]
        return np.column_stack([self._weights, self._weights * np.concatenate(curves)])

    def _amounts(self, design: Array) -> Array:
        """The nugget and the partial sill: as held, else the best that are not negative."""
        from scipy.optimize import nnls

        amounts = np.array([self._held.nugget, self._held.partial_sill], float) / self._scale
        free = np.isnan(amounts)
        if free.any():
            rest = self._weights * self._values - design[:, ~free] @ amounts[~free]
            amounts[free] = nnls(design[:, free], rest)[0]
        return amounts

    def _residuals(self, point: Array) -> Array:
        design = self._design(point)
        return design @ self._amounts(design) - self._weights * self._values

    def _misfit(self, point: Array) -> float:
        return float(np.square(self._residuals(point)).sum())


def _logarithm(low: float, high: float, starts: int) -> _Axis:
    marks = np.linspace(math.log(low), math.log(high), starts + 2)
    return _Axis(marks[0], marks[-1], marks[1:-1])
