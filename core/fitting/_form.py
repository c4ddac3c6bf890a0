"""The form of a candidate model: which parameters are free, their bounds and their priors."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar, cast

from ..covariance import Model, Structure
from ..families import EXPONENTIAL, MATERN, family_named
from ._data import FitData
from ._kernel import STEP, Kernel, TabulatedKernel, least_nugget

LONGEST_RANGE = 5.0  # in diagonals of the survey; beyond it only sill / range can be told

AnyModel = TypeVar("AnyModel", covariant=True)
_Taken = TypeVar("_Taken", contravariant=True)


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

    def plain_family(self, family: str) -> str:
        """The family to start from, which under `auto` must take any held smoothness."""
        usual = EXPONENTIAL if self.smoothness is None else MATERN
        return usual.name if family == "auto" else family

    def model(self, family: str, length: float, sill: float = 0.0) -> Model:
        """The model of the held values, with plain stand-ins for the free ones."""
        length = length if self.range is None else self.range
        ratios = [
            _given(ratio, _given(along, length) / length)
            for ratio, along in zip(self.axis_ratios, self.axis_ranges)
        ]
        return Model.single(
            family,
            _given(self.partial_sill, sill),
            length,
            _given(self.nugget, 0.0),
            _given(self.smoothness, 1.0),
            _given(self.azimuth, 0.0),
            _given(self.ratio, 1.0),
            ratios,
        )


class Prior(NamedTuple):
    """A free parameter, mostly a logarithm in the survey's units, with a weak Student's t prior."""

    centre: float
    sd: float
    low: float
    high: float
    degrees: float = 1e6  # as good as normal


class Form(Protocol[AnyModel]):
    """A kind of model: its free parameters, and the model at given values of them."""

    @property
    def name(self) -> str:
        """The kind in words."""

    @property
    def parameters(self) -> Mapping[str, Prior]:
        """The free parameters by name."""

    def model(self, values: Mapping[str, float]) -> AnyModel:
        """The model, in the data's units."""


class KernelForm(Protocol[_Taken]):
    """What `RestrictedLikelihood` needs of a form besides."""

    def kernel(self, model: _Taken, moved: Sequence[_Taken]) -> Kernel:
        """Its covariances, with their derivatives towards the `moved` models."""


def kernel_at(form: Form[AnyModel], values: Mapping[str, float], derivatives: bool) -> Kernel:
    """The kernel at the given values, with or without a derivative by each that it has."""
    names = [name for name in values if derivatives and name not in RESPONSE]
    moved = [form.model({**values, name: values[name] + STEP}) for name in names]
    return cast("KernelForm[AnyModel]", form).kernel(form.model(values), moved)


def _logarithm(centre: float, sd: float, low: float, high: float) -> Prior:
    return Prior(math.log(centre), sd, math.log(low), math.log(high))


def _length(centre: float, sd: float, low: float, high: float) -> Prior:
    """Heavy-tailed, because the survey's size, its unit, can be inflated by one stray site."""
    return _logarithm(centre, sd, low, high)._replace(degrees=6)


def _given(value: float | None, otherwise: float) -> float:
    return otherwise if value is None else value


_SILL = _logarithm(0.8, 2.0, 1e-6, 1e4)
_RANGE = _length(0.3, 1.0, 1e-6, LONGEST_RANGE)
_SHORT_SILL = _logarithm(0.2, 2.0, 1e-6, 1e4)
_SHORT_RANGE = _length(0.03, 2.0, 1e-6, LONGEST_RANGE)
_NUGGET = _logarithm(0.1, 1.5, 1e-8, 1e2)
_STRETCH = Prior(0.0, 0.7, -2.5, 2.5)
_RATIO = _logarithm(0.6, 1.0, 0.03, 1.0)
_AZIMUTH = Prior(0.0, 100.0, -10.0, 10.0)
_AXIS = _length(1.0, 3.0, 1e-5, 1e5)
# The variances of the response to covariates, which belong to the mean and not to the kernel.
RESPONSE = {"linear": _logarithm(0.3, 1.5, 1e-6, 1e3), "curved": _logarithm(0.2, 1.5, 1e-6, 1e3)}


class SpatialForm:
    """Maps free parameters to a model. `families` has one name for each structure."""

    def __init__(
        self, data: FitData, held: Held, families: tuple[str, ...], anisotropic: bool = False
    ) -> None:
        self.families, self.anisotropic = families, anisotropic
        self._data, self._held = data, held
        self._shape = family_named(families[0]).shape
        self.name = " + ".join(families) + ", anisotropic" * anisotropic
        if held.partial_sill == 0:
            self.name = "pure nugget"
        self.parameters = {**self._structure_parameters(), **self._metric_parameters()}
        self.parameters.update({name: RESPONSE[name] for name in data.shrunk})

    def _structure_parameters(self) -> dict[str, Prior]:
        held, free = self._held, {}
        if held.nugget is None:
            free["nugget"] = _NUGGET
        if held.partial_sill is None:
            free["sill"] = _SILL
        if held.partial_sill == 0:
            return free
        if held.range is None:
            free["range"] = _RANGE
        if held.smoothness is None and (shape := self._shape):
            free["smoothness"] = _logarithm(
                shape.typical, shape.spread, shape.fit_low, shape.fit_high
            )
            if held.nugget == 0:  # nothing may be added to keep a smoother model well conditioned
                free["smoothness"] = free["smoothness"]._replace(high=math.log(1.5))
        if len(self.families) > 1:
            free.update(short_sill=_SHORT_SILL, short_range=_SHORT_RANGE)
        return free

    def _metric_parameters(self) -> dict[str, Prior]:
        held = self._held
        free: dict[str, Prior] = {}
        if held.partial_sill == 0:
            return free
        if self.anisotropic:
            free.update(stretch_north=_STRETCH, stretch_diagonal=_STRETCH)
        elif self._data.sites.shape[1] > 1:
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
        held, size, variance = self._held, self._data.size, self._data.spread**2
        natural = {name: math.exp(value) for name, value in values.items()}
        azimuth, ratio = self._anisotropy(values)
        major = size / math.sqrt(ratio)  # the free range is the geometric mean of the two
        smoothest = self._shape.high if self._shape else math.inf
        structures = [
            Structure(
                self.families[0],
                _given(held.partial_sill, variance * natural.get("sill", 1.0)),
                _given(held.range, major * natural.get("range", 0.3)),
                _given(held.smoothness, min(natural.get("smoothness", 1.0), smoothest)),
            )
        ]
        if len(self.families) > 1:
            sill, length = variance * natural["short_sill"], major * natural["short_range"]
            structures.append(Structure(self.families[1], sill, length))
        nugget = variance * natural.get("nugget", 0.0) + least_nugget(structures, variance)
        ratios, longest = [], max(structure.range for structure in structures)
        for axis, (given, along) in enumerate(zip(held.axis_ratios, held.axis_ranges), 2):
            free = natural.get(f"axis{axis}", 1.0) * self._data.spans[axis] * math.sqrt(ratio)
            ratios.append(_given(given, free if along is None else along / longest))
        return Model(tuple(structures), _given(held.nugget, nugget), azimuth, ratio, tuple(ratios))

    def kernel(self, model: Model, moved: Sequence[Model]) -> Kernel:
        """The tables of a model, with its derivatives towards the `moved` ones."""
        data = self._data
        return TabulatedKernel(model, moved, data.size, data.spread, data.sites.shape[1])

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
