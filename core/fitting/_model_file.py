"""The JSON model file."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from ..covariance import Model, Structure

FORMAT = "ttkriging-model"
VERSION = 3
# What a model may hold beside its covariance. Each is checked by the code that uses it.
SECTIONS = (
    "boundaries",
    "bounds",
    "censoring",
    "cokriging",
    "covariates",
    "cube",
    "options",
    "outliers",
    "sphere",
    "tracks",
)
MAX_BYTES = 2**20
MAX_STRUCTURES = 16
_METRES = {
    "metre": 1.0,
    "meter": 1.0,
    "kilometre": 1000.0,
    "foot": 0.3048,
    "us survey foot": 1200 / 3937,
    "yard": 0.9144,
}


@dataclass(frozen=True)
class SavedModel:
    """A model, with the conditions under which it was fitted.

    `unit` names the unit of its ranges. `drift` counts the covariates. `lower` and `upper` are the
    transform's bounds. `levels` describes a third axis of time or depth, as names and plain values.
    `sections` holds the other parts of a model, such as the prior of its covariates, likewise.
    """

    model: Model
    unit: str | None = None
    trend: str = "constant"
    mean: float | None = None
    mean_sd: float | None = None
    drift: int = 0
    transform: str = "none"
    lower: float | None = None
    upper: float | None = None
    field_name: str | None = None
    sites: int | None = None
    levels: Mapping[str, Any] = field(default_factory=dict)
    sections: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    def model_for(
        self,
        *,
        unit: str | None = None,
        transform: str = "none",
        lower: float | None = None,
        upper: float | None = None,
        trend: str = "constant",
        drift: int = 0,
        levels: bool = False,
        feedback: Feedback | None = None,
    ) -> Model:
        """The model for a job with these settings, its ranges converted to `unit`.

        Another transform is refused, and another trend draws a warning. A model fitted with levels
        becomes that of one level, unless the job has `levels` too.
        """
        feedback = feedback or Feedback()
        self._check_transform(transform, lower, upper)
        flat = {trend, self.trend} <= {"constant", "known"}
        if drift != self.drift or not (flat or trend == self.trend):
            feedback.warn(
                Message(
                    "The saved model was fitted with TREND={trend} and {drift} DRIFT rasters, but "
                    "this run has TREND={trend2} and {drift2}. A model describes what the trend "
                    "leaves over, so use the same settings or fit a new one.",
                    trend=self.trend,
                    drift=self.drift,
                    trend2=trend,
                    drift2=drift,
                )
            )
        model = self._in_unit(unit, feedback)
        return model if levels or not self.levels else self._at_one_level(model, feedback)

    def _at_one_level(self, model: Model, feedback: Feedback) -> Model:
        """What all places share is, at one level, mean; what is peculiar to each, nugget."""
        shares = [self.levels.get(name) or 0 for name in ("level_share", "station_share")]
        if not (all(isinstance(s, NUMBER) and s >= 0 for s in shares) and sum(shares) <= 1 + 1e-9):
            raise KrigingError(
                "The level_share and station_share of MODEL_FILE must add up to between 0 and 1, "
                "and they are {shares!r} and {shares2!r}.",
                shares=shares[0],
                shares2=shares[1],
            )
        feedback.warn(
            "The saved model was fitted with a LEVEL_FIELD, and this run has none. It uses the "
            "model within one level, so any points should all be of one date or depth."
        )
        nugget = model.nugget + shares[1] * model.partial_sill
        return replace(model.scaled(max(1 - sum(shares), 0.0)), nugget=nugget)

    def _check_transform(self, name: str, lower: float | None, upper: float | None) -> None:
        if name != self.transform:
            raise KrigingError(
                "The saved model was fitted with TRANSFORM={transform}, but this run has "
                "TRANSFORM={name}. Set TRANSFORM={transform}, or fit a new model.",
                transform=self.transform,
                name=name,
            )
        bounds = {"LOWER_BOUND": (self.lower, lower), "UPPER_BOUND": (self.upper, upper)}
        for bound, (saved, given) in bounds.items():
            if name in ("log", "logit") and None not in (saved, given) and saved != given:
                raise KrigingError(
                    "The saved model was fitted with {bound}={saved}, but this run has {given}. "
                    "Set {bound}={saved}, or fit a new model.",
                    bound=bound,
                    saved=saved,
                    given=given,
                )

    def _in_unit(self, unit: str | None, feedback: Feedback) -> Model:
        if unit is None or self.unit is None or unit == self.unit:
            return self.model
        saved, wanted = (_METRES.get(name.lower()) for name in (self.unit, unit))
        if saved is None or wanted is None:
            feedback.warn(
                Message(
                    "The saved model's distances are in {unit} and this run's are in {unit2}. "
                    "They are taken to be the same; if they are not, fit a new model.",
                    unit=self.unit,
                    unit2=unit,
                )
            )
            return self.model
        factor = saved / wanted
        if factor != 1:
            feedback.info(
                Message(
                    "Converted the saved model's ranges from {unit} to {unit2}.",
                    unit=self.unit,
                    unit2=unit,
                )
            )
        return replace(
            self.model,
            structures=tuple(replace(s, range=s.range * factor) for s in self.model.structures),
            axis_ratios=tuple(ratio / factor for ratio in self.model.axis_ratios),
        )


NUMBER = (int, float)
_CONDITIONS: dict[str, tuple[type, ...]] = {
    "unit": (str,),
    "trend": (str,),
    "mean": NUMBER,
    "mean_sd": NUMBER,
    "drift": (int,),
    "transform": (str,),
    "lower": NUMBER,
    "upper": NUMBER,
    "field_name": (str,),
    "sites": (int,),
    "levels": (dict,),
    "sections": (dict,),
}


def save_model(path: str | os.PathLike[str], model: Model | SavedModel) -> None:
    """Write a model, or a model with its conditions, as JSON."""
    saved = model if isinstance(model, SavedModel) else SavedModel(model)
    document = {"format": FORMAT, "version": VERSION, **asdict(saved)}
    text = json.dumps(document, indent=2, allow_nan=False)
    if len(text) >= MAX_BYTES:  # many polygons have models of their own
        text = json.dumps(document, separators=(",", ":"), allow_nan=False)
    if len(text) >= MAX_BYTES:
        raise KrigingError(
            "The model is over the {max_bytes} MB that a model file may hold. Fit fewer polygons "
            "at a time, or let krige fit them.",
            max_bytes=MAX_BYTES // 2**20,
        )
    Path(path).write_text(text + "\n", encoding="utf-8")


def load_model(path: str | os.PathLike[str]) -> SavedModel:
    """Read and check a file written by `save_model` or the fitmodel algorithm."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise KrigingError(
            "The model file {path} cannot be read: {strerror}.", path=path, strerror=error.strerror
        ) from None
    try:
        if len(content) > MAX_BYTES:
            raise KrigingError(
                "It is over {max_bytes} MB, far more than any model.", max_bytes=MAX_BYTES // 2**20
            )
        return _saved_model(_parse(content))
    except KrigingError as error:
        raise KrigingError(
            "The model file {path} cannot be used. {error} Correct it, or save a new one with the "
            "fitmodel algorithm.",
            path=path,
            error=error,
        ) from None


def _parse(content: bytes) -> dict[str, Any]:
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise KrigingError("It is not valid JSON ({error}).", error=error) from None
    if not isinstance(document, dict) or document.pop("format", None) != FORMAT:
        raise KrigingError("It is not a TT Kriging model.")
    version = _checked(document.pop("version", None), (int,), "version")
    if not 1 <= version <= VERSION:
        raise KrigingError(
            "It has format version {version}, and this TT Kriging reads up to {version2}; a newer "
            "release may read it.",
            version=version,
            version2=VERSION,
        )
    return document


def _saved_model(document: dict[str, Any]) -> SavedModel:
    found = entries(document, {"model": (dict,), **_CONDITIONS}, required=1)
    found["sections"] = entries(found.get("sections", {}), dict.fromkeys(SECTIONS, (dict,)))
    return SavedModel(**{**found, "model": model_of_entries(found["model"])})


def model_of_entries(given: Mapping[str, Any]) -> Model:
    """A model from its plain values, checked."""
    numbers = dict.fromkeys(("nugget", "azimuth", "ratio"), NUMBER)
    model = entries(given, {"structures": (list,), **numbers, "axis_ratios": (list,)}, 1)
    if len(model["structures"]) > MAX_STRUCTURES:
        raise KrigingError(
            "It has more than {max_structures} structures.", max_structures=MAX_STRUCTURES
        )
    model["structures"] = tuple(map(_structure, model["structures"]))
    for ratio in model.get("axis_ratios", ()):
        _checked(ratio, NUMBER, "axis_ratios")
    return Model(**model)


def _structure(entry: Any) -> Structure:
    kinds = {"family": (str,), **dict.fromkeys(("partial_sill", "range", "smoothness"), NUMBER)}
    return Structure(**entries(_checked(entry, (dict,), "structures"), kinds, required=3))


def entries(
    given: Mapping[str, Any], kinds: Mapping[str, tuple[type, ...]], required: int = 0
) -> dict[str, Any]:
    """The entries that are not null, checked. The first `required` of `kinds` must be there."""
    for name in given:
        if name not in kinds:  # a misspelt nugget must not pass for none
            raise KrigingError("It has the unknown entry {name!r}.", name=name[:40])
    wanted = [*list(kinds)[:required], *(name for name in given if given[name] is not None)]
    return {name: _checked(given.get(name), kinds[name], name) for name in wanted}


def _checked(value: Any, kinds: tuple[type, ...], name: str) -> Any:
    if value is None:
        raise KrigingError("It has no {name!r}.", name=name)
    if type(value) not in kinds or (type(value) in NUMBER and not _finite(value)):
        raise KrigingError("Its {name!r} cannot be {value!r}.", name=name, value=str(value)[:40])
    return value


def _finite(number: float) -> bool:
    return abs(number) < 1e308 and not math.isnan(number)
