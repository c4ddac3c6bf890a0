"""A `FittedModel` as the contents of a model file, and what such a file says before a run.

Version 3 has the section `options`, and is the whole model. Older files, and those written by
`save_model` from a covariance, only record the trend that they were fitted under.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

from .._errors import KrigingError
from ..cokriging import Coregionalisation
from ..cube import CubeModel, with_cube_model
from ..fitting import (
    SavedModel,
    entries,
    prior_entries,
)
from ..geometry import EARTH_RADIUS
from ._fitted import FittedModel, PolygonModel
from ._options import Options
from ._readings import Readings

# The options that have entries of their own at the top of the file. The rest share a section.
_AT_TOP = {
    "trend": "trend",
    "mean": "mean",
    "mean_sd": "mean_sd",
    "transform": "transform",
    "lower_bound": "lower",
    "upper_bound": "upper",
}
_RULES: dict[str, tuple[type, ...]] = {
    name: (type(value),) for name, value in asdict(Options()).items() if name not in _AT_TOP
}


def as_saved(model: FittedModel, readings: Readings) -> SavedModel:
    """The whole model, with what it was fitted to."""
    options = asdict(model.options)
    options.update(lower_bound=model.transform.lower, upper_bound=model.transform.upper)
    sections: dict[str, Any] = {"options": {name: options[name] for name in _RULES}}
    sections["options"]["errors"] = readings.errors is not None
    if readings.on_sphere:
        sections["sphere"] = {"radius": EARTH_RADIUS}
    if model.pass_gap:
        sections["tracks"] = {"gap": model.pass_gap}
    if model.drift_prior and readings.columns:
        names = list(readings.columns.names)
        sections["covariates"] = {"names": names, **prior_entries(model.drift_prior)}
    if model.secondary is not None:
        sections["cokriging"] = _secondary_entries(model)
    if model.polygon_models:
        sections["boundaries"] = {"polygons": list(map(_polygon_entries, model.polygon_models))}
    saved = SavedModel(
        model.spatial,
        unit=readings.unit,
        drift=readings.drift_count,
        field_name=readings.field,
        sites=int(readings.used.sum()),
        sections=sections,
        **{entry: options[name] for name, entry in _AT_TOP.items()},
    )
    cube = model.covariance
    return with_cube_model(saved, cube, readings.dated) if isinstance(cube, CubeModel) else saved


def is_whole(saved: SavedModel) -> bool:
    """Whether a file holds all of a model's options."""
    return "options" in saved.sections


def saved_options(saved: SavedModel) -> dict[str, Any]:
    """The options that a file sets, by their names in `Options`."""
    found = {name: getattr(saved, entry) for name, entry in _AT_TOP.items()}
    if is_whole(saved):
        with in_section("options"):
            kinds = {**_RULES, "errors": (bool,)}
            found.update(entries(saved.sections["options"], kinds))
        found.pop("errors", None)
    else:
        found.update(trend=None, mean=None, mean_sd=None)
        if saved.transform == "normal_score":
            found.update(lower_bound=None, upper_bound=None)
    if saved.transform == "log":
        found["upper_bound"] = None
    if "sphere" in saved.sections:
        found["distances"] = "sphere"
    return {name: value for name, value in found.items() if value is not None}


def saved_secondary(saved: SavedModel) -> dict[str, bool] | None:
    """The secondary variables of a file, as in `FittedModel.secondary`."""
    if "cokriging" not in saved.sections:
        return None
    with in_section("cokriging"):
        kinds = dict.fromkeys(("fields", "logarithms", "sills", "nuggets"), (list,))
        found = entries(saved.sections["cokriging"], kinds, 1)
        fields = found["fields"]
        logarithms = found.get("logarithms", [False] * len(fields))
        typed = {*map(type, fields)} <= {str} and {*map(type, logarithms)} <= {bool}
        if not typed or {len(fields), len(logarithms)} != {len(set(fields))}:
            raise one_for_each()
    return dict(zip(fields, logarithms))


@contextmanager
def in_section(section: str) -> Iterator[None]:
    """Names the section in the errors of reading it."""
    try:
        yield
    except KrigingError as error:
        raise KrigingError(
            "The {section} section of MODEL_FILE cannot be used. {error} Correct it, or save a "
            "new one with the fitmodel algorithm.",
            section=section,
            error=error,
        ) from None


def one_for_each() -> KrigingError:
    """The error of a cokriging section whose lists do not match."""
    return KrigingError("It needs one name, and true or false, for each secondary variable.")


def _secondary_entries(model: FittedModel) -> dict[str, Any]:
    used, joint = model.secondary or {}, model.covariance
    if not isinstance(joint, Coregionalisation):
        return {"fields": []}
    matrices = {"sills": joint.sills.tolist(), "nuggets": joint.nuggets.tolist()}
    return {"fields": list(used), "logarithms": list(used.values()), **matrices}


def _polygon_entries(own: PolygonModel) -> dict[str, Any]:
    prior = prior_entries(own.drift_prior) if own.drift_prior else None
    return {"place": list(own.place), "model": asdict(own.covariance), "covariates": prior}
