"""The free parameters of a separable or product-sum model, for the likelihood of `fitting`."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Optional

import numpy as np

from .._arrays import Array
from ..covariance import Model
from ..fitting import STEP, Form, Held, Kernel, Parameter, Survey
from ._model import CubeModel

Shares = tuple[Optional[float], Optional[float]]

_SHARES = ("space_share", "level_share")
_ODDS = Parameter(-1.0, 2.0, -8.0, 8.0)  # of a share against that of the product
_LEVEL_SMOOTHNESS = Parameter(0.0, 0.7, math.log(0.2), math.log(2.5))


class Choice(NamedTuple):
    """A kind of model. Without a `level_family`, the level follows the first of `families`."""

    coupling: str
    families: tuple[str, ...]
    level_family: str | None = None
    anisotropic: bool = False

    @property
    def name(self) -> str:
        """The choice in words."""
        level = f", {self.level_family} along the level" if self.level_family else ""
        turned = ", anisotropic" * self.anisotropic
        return f"{self.coupling}, {' + '.join(self.families)}{turned}{level}"


class CubeForm(Form):
    """Maps free parameters to a `CubeModel`. `shares` are held where they are not None."""

    def __init__(self, survey: Survey, held: Held, choice: Choice, shares: Shares) -> None:
        super().__init__(survey, held, choice.families, choice.anisotropic)
        self.choice = choice
        self._shares = shares if choice.coupling == "product_sum" else (0.0, 0.0)
        self.parameters.update({n: _ODDS for n, s in zip(_SHARES, self._shares) if s is None})
        if choice.level_family == "matern":
            self.parameters["level_smoothness"] = _LEVEL_SMOOTHNESS

    def model(self, values: Mapping[str, float]) -> Any:
        """The `CubeModel` at the given values of the free parameters."""
        stretched = super().model(values)
        odds = [math.exp(values[name]) if name in values else 0.0 for name in _SHARES]
        left = max(1 - sum(share or 0.0 for share in self._shares), 0.0) / (1 + sum(odds))
        shares = [o * left if s is None else s for o, s in zip(odds, self._shares)]
        return CubeModel(
            stretched,
            stretched.range * stretched.axis_ratios[0],
            self.choice.coupling,
            shares[0],
            shares[1],
            self.choice.level_family,
            math.exp(values.get("level_smoothness", 0.0)),
        )

    def kernel(self, model: Any, moved: Sequence[Any]) -> Any:
        """The covariances of a `CubeModel`, with their slopes towards the `moved` ones."""
        if model.coupling == "metric":
            return super().kernel(model.stretched, [other.stretched for other in moved])
        return _ProductKernel(model, moved, self._survey)


class _ProductKernel:
    """Joins a kernel of the plane and one of the level, and their slopes by the product rule."""

    def __init__(self, model: CubeModel, moved: Sequence[CubeModel], survey: Survey) -> None:
        self.models = (model, *moved)
        spaces = [other.space for other in moved]
        self._across = Kernel(model.space, spaces, survey.size, survey.spread, 2)
        self.diagonal, self.diagonal_slopes = self._across.diagonal, self._across.diagonal_slopes
        level, levels = _level_model(model), list(map(_level_model, moved))
        self._stretching = [n for n, other in enumerate(levels) if other != level]
        self._along = Kernel(level, [levels[n] for n in self._stretching], survey.size, 1.0, 1)
        self._weights = _weights(model, survey)
        self._changes = [(_weights(other, survey) - self._weights) / STEP for other in moved]

    def between(self, offsets: Array) -> tuple[Array, Array]:
        across, slopes = self._across.between(offsets[:2])
        along, level_slopes = self._along.between(offsets[2:])
        joint, space, level = self._weights
        factor = joint * along + space
        slopes *= factor
        toward_level = joint * across + level
        for number, slope in zip(self._stretching, level_slopes):
            slopes[number] += slope * toward_level
        for slope, change in zip(slopes, self._changes):
            if change[:2].any():
                slope += across * (change[0] * along + change[1])
            if change[2]:
                slope += change[2] * along
        return across * factor + level * along, slopes


def _level_model(model: CubeModel) -> Model:
    reach = float(f"{model.level_range:.12g}")  # so that rounding is not taken for a change
    return Model.single(str(model.level_family), 1.0, reach, smoothness=model.level_smoothness)


def _weights(model: CubeModel, survey: Survey) -> Array:
    """Those of S L, S and L, in the survey's units."""
    a, b = model.space_share, model.level_share
    return np.array([1 - a - b, a, b * model.partial_sill / survey.spread**2])
