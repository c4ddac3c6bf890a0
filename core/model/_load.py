"""Makes the `FittedModel` of a file, in any version of its format, for some readings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import as_finite
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from .._text import listed, quoted
from ..cokriging import Coregionalisation
from ..covariance import Model
from ..cube import CubeFit, CubeModel, saved_cube_model
from ..fitting import (
    NUMBER,
    Fit,
    SavedModel,
    detrended,
    entries,
    misfit,
    model_of_entries,
    saved_prior,
)
from ..kriging import DriftPrior
from ..prediction import PseudoObservations, first_observations
from ._file import in_section, one_for_each, saved_secondary
from ._findings import ModelFit
from ._fitted import FittedModel, PolygonModel
from ._options import Options, TypedValues
from ._polygons import within_polygons
from ._readings import Readings

# Factors in variance by which a saved model may be off, as two surveys of one quantity may be.
_MISFIT, _MISFIT_OF_OTHER_FIELD = 8.0, 2.5
_WILDEST = 1e6  # in standard deviations: a prior's response beyond this is not for these covariates


def from_saved(
    saved: SavedModel, readings: Readings, options: Options, typed: TypedValues, feedback: Feedback
) -> ModelFit:
    """A file's model for these readings, in their unit and under the values typed beside it."""
    transform, sampled = options.transform_for(readings, feedback), len(readings) > 0
    conditions: dict[str, Any] = {
        "unit": readings.unit,
        "transform": options.transform if readings.measured else saved.transform,
        "lower": transform.lower,
        "upper": transform.upper,
        "trend": options.trend if sampled else saved.trend,
        "drift": readings.drift_count if sampled else saved.drift,
        "levels": readings.has_levels,
    }
    _warn_of_other_conditions(saved, readings, typed, feedback)
    spatial = typed.over(saved.model_for(**conditions, feedback=feedback))
    model = FittedModel(
        _with_levels(spatial, saved, readings, typed) if readings.has_levels else spatial,
        options,
        transform,
        _drift_prior(saved, readings, spatial, feedback) if options.drift_fit == "auto" else None,
    )
    if readings.boundaries:
        models = _polygon_models(saved, readings, conditions, typed)
        shrunk = options.drift_fit == "auto"
        own = tuple(m if shrunk else m._replace(drift_prior=None) for m in models)
        model = replace(model, polygon_models=own)
    if readings.measured:
        _warn_of_misfit(model, readings, saved.field_name, feedback)
    # Weighing values across hard boundaries would take the steps for outliers.
    observed = _first_guesses(model, readings) if readings.boundaries else None
    search = CubeFit(model.primary) if readings.has_levels else Fit(spatial)
    joint = _joint(saved, spatial)
    if (
        not (used := _secondary_in_use(saved, readings, feedback))
        or not spatial.partial_sill
        or not joint
    ):
        return ModelFit(model, readings, search, observed)
    verdict = Message("Cokriging with {names}, under the saved model.", names=listed(list(used)))
    feedback.info(verdict)
    model = replace(model, covariance=joint.with_primary(spatial), secondary=used)
    return ModelFit(model, readings, search, secondary_verdict=verdict)


def _warn_of_misfit(
    model: FittedModel, readings: Readings, fitted_to: str | None, feedback: Feedback
) -> None:
    """Warn if the readings vary far more or far less than a model of some field has it."""
    if readings.has_levels:
        return
    readings = within_polygons(readings, model.options, model.transform)
    scores, noise = model.scores(readings, _first_guesses(model, readings))
    ratio = misfit(model.spatial, readings.sites, detrended(readings.sites, scores), noise)
    trended = readings.drift is not None or model.options.trend in ("linear", "quadratic")
    if trended or model.options.downweight:
        ratio = max(ratio, 1.0)  # the trend or the outliers may make up any share of the variance
    limit = _MISFIT if fitted_to in (None, "", readings.field) else _MISFIT_OF_OTHER_FIELD
    if not 1 / limit < ratio < limit:
        feedback.warn(
            Message(
                "The saved model was fitted to {field_name} and does not suit the values of "
                "{field}: its variances are about {ratio:.2g} times theirs, and so will be those "
                "of the map. Clear MODEL_FILE to fit a model to these.",
                field_name=quoted(fitted_to or Message("other data")),
                field=quoted(readings.field),
                ratio=ratio,
            )
        )


def _first_guesses(model: FittedModel, readings: Readings) -> PseudoObservations:
    return first_observations(model.transform, readings.values, readings.censoring)


def _warn_of_other_conditions(
    saved: SavedModel, readings: Readings, typed: TypedValues, feedback: Feedback
) -> None:
    if typed.model not in ("auto", saved.model.family) or typed.smoothness:
        feedback.warn("MODEL and SMOOTHNESS are ignored: they are those of MODEL_FILE.")
    if "sphere" in saved.sections and not readings.on_sphere:
        feedback.warn(
            "The saved model was fitted to chords on the sphere, but distances are now measured "
            "in a plane."
        )
    if (
        saved.sections.get("options", {}).get("errors")
        and len(readings)
        and readings.errors is None
    ):
        feedback.warn(
            "The saved model was fitted with an ERROR_FIELD, so its nugget leaves out those "
            "errors. Give the same field, or fit a new model."
        )
    if not len(readings) and (saved.drift or saved.trend in ("linear", "quadratic")):
        feedback.warn(
            "The saved model describes what its TREND and DRIFT leave over. Without points there "
            "is only that part of the field."
        )
    if not readings.measured and saved.transform != "none":
        feedback.info(
            Message(
                "The saved model describes values under TRANSFORM={transform}.",
                transform=saved.transform,
            )
        )


def _with_levels(
    spatial: Model, saved: SavedModel, readings: Readings, typed: TypedValues
) -> CubeModel:
    if saved.levels:
        cube = saved_cube_model(spatial, saved, readings.dated)
    elif spatial.axis_ratios or typed.level_range:
        cube = CubeModel.of_metric(spatial)
    else:
        raise KrigingError(
            "MODEL_FILE was fitted without levels. Run fitmodel with LEVEL_FIELD, or set "
            "LEVEL_RANGE and COUPLING."
        )
    return typed.over_levels(replace(cube, dimension=readings.dimension))


def _drift_prior(
    saved: SavedModel, readings: Readings, spatial: Model, feedback: Feedback
) -> DriftPrior | None:
    if "covariates" not in saved.sections or readings.columns is None:
        return None
    section, names = dict(saved.sections["covariates"]), list(readings.columns.names)
    with in_section("covariates"):
        then = entries({"names": section.pop("names", None)}, {"names": (list,)}, 1)["names"]
        then, prior = [str(name) for name in then], saved_prior(section)
    if len(then) != len(names) or (then != names and sorted(then) == sorted(names)):
        raise KrigingError(
            "The saved model was fitted with the covariates {then}, but this run has {now}. Give "
            "the same ones in the same order, or fit a new model.",
            then=listed(then),
            now=listed(names),
        )
    if then != names:
        feedback.warn(
            Message(
                "The saved model was fitted with the covariates {then}, but this run has {now}. "
                "They are taken to be the same; if not, fit a new model.",
                then=listed(then),
                now=listed(names),
            )
        )
    with in_section("covariates"):
        return _checked_prior(prior, readings, spatial)


def _checked_prior(prior: DriftPrior, readings: Readings, spatial: Model) -> DriftPrior:
    """Refuse a prior that would make the trend's equations singular at these readings."""
    drift = np.asarray(readings.drift)
    if len(prior.centre) == drift.shape[1]:
        with np.errstate(all="ignore"):
            features = prior.features(np.array([drift.min(axis=0), drift.max(axis=0)]))
            sizes = np.sqrt(prior.variances / (spatial.sill or prior.linear))
            sound = np.abs([*features.ravel(), *sizes, *(1e-100 / sizes)]) < _WILDEST
        if sound.all():
            return prior
    raise KrigingError("Its prior is not for the values that these covariates have.")


def _secondary_in_use(saved: SavedModel, readings: Readings, feedback: Feedback) -> dict[str, bool]:
    used, offered = saved_secondary(saved), readings.secondary
    if used is None and offered:
        raise KrigingError(
            "MODEL_FILE was fitted without secondary variables. Fit it again with "
            "SECONDARY_FIELDS, or clear one of the two."
        )
    used = used or {}
    if not offered:
        if used and len(readings):
            feedback.warn(
                Message(
                    "The saved model is for cokriging with {names}, but SECONDARY_FIELDS gives "
                    "none, so this is plain kriging.",
                    names=listed(list(used)),
                )
            )
        return {}
    if missing := [name for name in used if name not in offered]:
        raise KrigingError(
            "The saved model needs the secondary variables {names}. Add them to "
            "SECONDARY_FIELDS, or fit a new model.",
            names=listed(missing),
        )
    if spare := [name for name in offered if name not in used]:
        feedback.warn(
            Message(
                "The saved model does not use the secondary variables {names}.", names=listed(spare)
            )
        )
    return used


def _joint(saved: SavedModel, primary: Model) -> Coregionalisation | None:
    if not (secondary := saved_secondary(saved)):
        return None
    matrices: Any = [saved.sections["cokriging"].get(name) or [] for name in ("sills", "nuggets")]
    with in_section("cokriging"):
        try:
            matrices = [as_finite(matrix, "matrices") for matrix in matrices]
        except KrigingError:
            raise KrigingError("Its 'sills' and 'nuggets' must be tables of numbers.") from None
        joint = Coregionalisation(primary, *matrices)
        if len(joint.nuggets) != 1 + len(secondary):
            raise one_for_each()
    return joint


def _polygon_models(
    saved: SavedModel, readings: Readings, conditions: Mapping[str, Any], typed: TypedValues
) -> list[PolygonModel]:
    found, width = [], readings.places.shape[1]
    kinds = {"place": (list,), "model": (dict,), "covariates": (dict,)}
    with in_section("boundaries"):
        section = entries(saved.sections.get("boundaries", {}), {"polygons": (list,)})
        for given in section.get("polygons", ()):
            own = entries(entries({"polygon": given}, {"polygon": (dict,)}, 1)["polygon"], kinds, 2)
            place = [entries({"place": x}, {"place": NUMBER}, 1)["place"] for x in own["place"]]
            if len(place) != width:
                raise KrigingError("Its polygons were placed under other DISTANCES.")
            alone = replace(saved, model=model_of_entries(own["model"]))
            spatial, prior = typed.over(alone.model_for(**conditions)), None
            if "covariates" in own and readings.drift is not None:
                prior = _checked_prior(saved_prior(own["covariates"]), readings, spatial)
            found.append(PolygonModel(tuple(place), spatial, prior))
    return found
