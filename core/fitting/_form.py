"""The form of a candidate model: which parameters are free, their bounds and their priors."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..covariance import Model, Structure
from ._kernel import Kernel, least_nugget
from ._survey import Survey

LONGEST_RANGE = 5.0  # in diagonals of the survey; beyond it only sill / range can be told


@dataclass(frozen=True)
class Held:
    """What the user gave. None is free. The `axis_` fields cover the third and later axes."""

    partial_sill: float | None = None
    range: float | None = None
    nugget: float | None = None
    smoothness: float | None = None
    azimuth: float | None = None
    ratio: float | None = None
    axis_ratios: tuple[float | None, ...] = ()
    axis_ranges: tuple[float | None, ...] = ()

    def model(self, family: str, reach: float, sill: float = 0.0) -> Model:
        """The model of the held values, with plain stand-ins for the free ones."""
        reach = reach if self.range is None else self.range
        ratios = [
            _given(ratio, _given(length, reach) / reach)
            for ratio, length in zip(self.axis_ratios, self.axis_ranges)
        ]
        return Model.single(
            family,
            _given(self.partial_sill, sill),
            reach,
            _given(self.nugget, 0.0),
            _given(self.smoothness, 1.0),
            _given(self.azimuth, 0.0),
            _given(self.ratio, 1.0),
            ratios,
        )


class Parameter(NamedTuple):
    """A free parameter, mostly a logarithm in the survey's units, with a weak Student's t prior."""

    centre: float
    sd: float
    low: float
    high: float
    degrees: float = 1e6  # as good as normal


def _logarithm(centre: float, sd: float, low: float, high: float) -> Parameter:
    return Parameter(math.log(centre), sd, math.log(low), math.log(high))


def _length(centre: float, sd: float, low: float, high: float) -> Parameter:
    """Heavy-tailed, because the survey's size, its unit, can be inflated by one stray site."""
    return _logarithm(centre, sd, low, high)._replace(degrees=6)


def _given(value: float | None, otherwise: float) -> float:
    return otherwise if value is None else value


_SILL = _logarithm(0.8, 2.0, 1e-6, 1e4)
_RANGE = _length(0.3, 1.0, 1e-6, LONGEST_RANGE)
_SHORT_SILL = _logarithm(0.2, 2.0, 1e-6, 1e4)
_SHORT_RANGE = _length(0.03, 2.0, 1e-6, LONGEST_RANGE)
_NUGGET = _logarithm(0.1, 1.5, 1e-8, 1e2)
_SMOOTHNESS = {"matern": _logarithm(1.0, 0.7, 0.2, 4.0), "stable": _logarithm(1.3, 0.5, 0.3, 2.0)}
_STRETCH = Parameter(0.0, 0.7, -2.5, 2.5)
_RATIO = _logarithm(0.6, 1.0, 0.03, 1.0)
_AZIMUTH = Parameter(0.0, 100.0, -10.0, 10.0)
_AXIS = _length(1.0, 3.0, 1e-5, 1e5)


class Form:
    """Maps free parameters to a model. `families` has one name for each structure."""

    def __init__(
        self, survey: Survey, held: Held, families: tuple[str, ...], anisotropic: bool = False
    ) -> None:
        self.families, self.anisotropic = families, anisotropic
        self._survey, self._held = survey, held
        self.parameters = {**self._structure_parameters(), **self._metric_parameters()}

    def _structure_parameters(self) -> dict[str, Parameter]:
        held, free = self._held, {}
        if held.nugget is None:
            free["nugget"] = _NUGGET
        if held.partial_sill is None:
            free["sill"] = _SILL
        if held.partial_sill == 0:
            return free
        if held.range is None:
            free["range"] = _RANGE
        if held.smoothness is None and self.families[0] in _SMOOTHNESS:
            free["smoothness"] = _SMOOTHNESS[self.families[0]]
            if held.nugget == 0:  # nothing may be added to keep a smoother model well conditioned
                free["smoothness"] = free["smoothness"]._replace(high=math.log(1.5))
        if len(self.families) > 1:
            free.update(short_sill=_SHORT_SILL, short_range=_SHORT_RANGE)
        return free

    def _metric_parameters(self) -> dict[str, Parameter]:
        held = self._held
        free: dict[str, Parameter] = {}
        if held.partial_sill == 0:
            return free
        if self.anisotropic:
            free.update(stretch_north=_STRETCH, stretch_diagonal=_STRETCH)
        elif self._survey.sites.shape[1] > 1:
            if held.ratio is None and held.azimuth is not None:
                free["ratio"] = _RATIO
            if held.azimuth is None and held.ratio not in (None, 1):
                free["azimuth"] = _AZIMUTH
        for axis, given in enumerate(zip(held.axis_ratios, held.axis_ranges), 2):
            if given == (None, None):
                free[f"axis{axis}"] = _AXIS
        return free

    def model(self, values: Mapping[str, float]) -> Model:
        """The model, in the data's units, at the given values of the free parameters."""
        held, size, variance = self._held, self._survey.size, self._survey.spread**2
        natural = {name: math.exp(value) for name, value in values.items()}
        azimuth, ratio = self._anisotropy(values)
        major = size / math.sqrt(ratio)  # the free range is the geometric mean of the two
        structures = [
            Structure(
                self.families[0],
                _given(held.partial_sill, variance * natural.get("sill", 1.0)),
                _given(held.range, major * natural.get("range", 0.3)),
                _given(held.smoothness, min(natural.get("smoothness", 1.0), self._smoothest)),
            )
        ]
        if len(self.families) > 1:
            sill, reach = variance * natural["short_sill"], major * natural["short_range"]
            structures.append(Structure(self.families[1], sill, reach))
        nugget = variance * natural.get("nugget", 0.0) + least_nugget(structures, variance)
        ratios, longest = [], max(structure.range for structure in structures)
        for axis, (given, length) in enumerate(zip(held.axis_ratios, held.axis_ranges), 2):
            free = natural.get(f"axis{axis}", 1.0) * self._survey.spans[axis] * math.sqrt(ratio)
            ratios.append(_given(given, free if length is None else length / longest))
        return Model(tuple(structures), _given(held.nugget, nugget), azimuth, ratio, tuple(ratios))

    def kernel(self, model: Model, moved: Sequence[Model]) -> Kernel:
        """The tables of a model, with its slopes towards the `moved` ones."""
        survey = self._survey
        return Kernel(model, moved, survey.size, survey.spread, survey.sites.shape[1])

    @property
    def _smoothest(self) -> float:
        return 2.0 if self.families[0] == "stable" else math.inf

    def _anisotropy(self, values: Mapping[str, float]) -> tuple[float, float]:
        if self.anisotropic:
            # Unlike an angle and a ratio, these two are well defined at isotropy.
            north, diagonal = values["stretch_north"], values["stretch_diagonal"]
            azimuth = math.degrees(math.atan2(diagonal, north)) / 2 % 180
            return azimuth, math.exp(-math.hypot(north, diagonal))
        return (
            _given(self._held.azimuth, math.degrees(values.get("azimuth", 0.0)) % 180),
            _given(self._held.ratio, math.exp(values.get("ratio", 0.0))),
        )
