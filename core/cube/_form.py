"""The kinds of model that a cube's search tries, and their free parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from ..covariance import Correlation, Model
from ..families import MATERN
from ..fitting import FitData, Held, Prior, SpatialForm
from ._model import CubeModel
from ._terms import Term

_SHARES = ("space_share", "level_share")
_ODDS = Prior(-1.0, 2.0, -8.0, 8.0)  # of a share against that of the product
_SILL = Prior(math.log(0.15), 2.0, math.log(1e-6), math.log(1e4))  # of a term, over the variance
# Over the extent of the data along the axis: anything from one step to far beyond the record.
_RANGE = Prior(math.log(0.3), 2.0, math.log(1e-7), math.log(1e3), 6)
_SMOOTHNESS = Prior(0.0, 0.7, math.log(0.2), math.log(2.5))
# The parts of a sum: the kind of each, and whether it changes along the level.
_PARTS = {
    "regional": ("regional", True),
    "local": ("local", True),
    "station": ("station", True),
    "course": ("course", True),
    "lasting": ("station", False),
    "pattern": ("regional", False),
}


class Given(NamedTuple):
    """What the user gave beside the model of the plane. None is free."""

    level_range: float | None = None
    depth_range: float | None = None
    space_share: float | None = None
    level_share: float | None = None


class Choice(NamedTuple):
    """A kind of model. Without a `level_family`, levels follow the first of `families`."""

    coupling: str
    families: tuple[str, ...]
    level_family: str | None = None
    anisotropic: bool = False
    parts: tuple[str, ...] = ()
    tied: bool = False  # whether stations change along the level at the pace of the regional term


class CubeForm:
    """Maps free parameters to a `CubeModel` whose places have `dimension` coordinates.

    `extents` are the data's along the level and the depth.
    """

    def __init__(
        self,
        data: FitData,
        held: Held,
        given: Given,
        extents: Mapping[str, float],
        choice: Choice,
        dimension: int,
    ) -> None:
        self._dimension = dimension
        self.choice, self._given, self._extents = choice, given, extents
        self._variance, self._total = data.spread**2, held.partial_sill
        self.plane = SpatialForm(data, held, choice.families, choice.anisotropic)
        level = f", {choice.level_family} along the level" if choice.level_family else ""
        parts = f" of {', '.join(choice.parts)}" * bool(choice.parts)
        tied = ", one range along the level" * choice.tied
        self.name = f"{choice.coupling}{parts}, {self.plane.name}{level}{tied}"
        self.parameters = dict(self.plane.parameters)
        if held.partial_sill == 0:
            return
        self.parameters.update({a: _RANGE for a in extents if getattr(given, f"{a}_range") is None})
        if choice.coupling == "product_sum":
            self.parameters.update({n: _ODDS for n in _SHARES if getattr(given, n) is None})
        if choice.level_family == MATERN.name:
            self.parameters["level_smoothness"] = _SMOOTHNESS
        for part in choice.parts[1:]:  # the first has the plain names
            axes = [axis for axis in extents if _PARTS[part][1] or axis != "level"]
            self.parameters.update({f"{part}_{axis}": _RANGE for axis in axes})
            self.parameters.update({f"{part}_sill": _SILL} if part != "local" else {})
        if choice.tied:
            del self.parameters["station_level"]

    def model(self, values: Mapping[str, float]) -> CubeModel:
        """The model at the given values of the free parameters."""
        space, choice = self.plane.model(values), self.choice
        family, smoothness = choice.level_family, math.exp(values.get("level_smoothness", 0.0))
        if family is None:
            family, smoothness = space.structures[0].family, space.structures[0].smoothness or 1.0
        if choice.parts:
            return self._sum(space, values, Correlation(family, 1.0, smoothness))
        given = [
            getattr(self._given, n) if choice.coupling == "product_sum" else 0 for n in _SHARES
        ]
        odds = [math.exp(values[name]) if name in values else 0.0 for name in _SHARES]
        left = max(1 - sum(share or 0.0 for share in given), 0.0) / (1 + sum(odds))
        a, b = (o * left if share is None else share for o, share in zip(odds, given))
        level, depth = self._range("level", values), self._range("depth", values)
        coupled = choice.coupling, a, b, family, smoothness, depth
        return CubeModel(space, level or 1.0, *coupled, dimension=self._dimension)

    def _range(self, axis: str, values: Mapping[str, float], part: str = "") -> float | None:
        if not part and (given := getattr(self._given, f"{axis}_range")):
            return float(given)
        name = f"{part}_{axis}" if part else axis
        return self._extents[axis] * math.exp(values[name]) if name in values else None

    def _sum(self, space: Model, values: Mapping[str, float], shape: Correlation) -> CubeModel:
        parts, own = self.choice.parts, dict(zip(("regional", "local"), space.structures))
        sills = [
            own[p].partial_sill if p in own else self._variance * math.exp(values[f"{p}_sill"])
            for p in parts
        ]
        terms: list[Term] = []
        for part, sill in zip(parts, sills):
            ranges = (self._range(a, values, part * (part != parts[0])) for a in ("level", "depth"))
            level, depth = (replace(shape, range=length) if length else None for length in ranges)
            level = terms[0].level if part == "station" and self.choice.tied else level
            terms.append(Term(_PARTS[part][0], sill / sum(sills), level, depth))
        # The model of the plane carries the whole sill, in the proportions of its own terms.
        scale = (self._total or sum(sills)) / space.partial_sill
        structures = tuple(
            replace(s, partial_sill=s.partial_sill * scale) for s in space.structures
        )
        return CubeModel.of_terms(
            replace(space, structures=structures), tuple(terms), self._dimension
        )
