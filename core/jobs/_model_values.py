"""A model's values as parameters, results, metadata and lines of the log."""

from __future__ import annotations

from typing import Any

from .._feedback import Feedback
from .._message import Message
from ..covariance import Model
from ..cube import CubeModel
from ..inputs import Frame
from ..model import FittedModel
from ._layers import LEVEL_VALUES
from ._survey import Survey


def formula(model: Model | CubeModel, frame: Frame) -> str:
    """The model's formula, with the distances that it is meant for, here and in gstat."""
    text = model.describe()
    if frame.sphere:
        where = "along chords through the sphere"
        advice = "For longitude and latitude gstat uses kilometres, so divide its ranges by 1000"
    elif frame.working:
        where = f"in the CRS {frame.projections.describe(frame.working).name}"
        if frame.scale != 1:
            where += f" with its coordinates times {frame.scale:.9g}"
        advice = "Give gstat those coordinates: for longitude and latitude it would use kilometres"
    elif frame.crs:
        where, advice = "along the axes of the grid", "Give gstat coordinates in that unit"
    else:
        where, advice = "with no CRS", "Give gstat the same coordinates"
    distances = f"{text}. Distances are in the unit {frame.unit}, {where}"
    if "vgm(" not in text:
        return distances
    return f"{distances}. {advice}. To filter noise at a site too, write Err= for its nugget="


def log_model(model: Model | CubeModel, frame: Frame, feedback: Feedback) -> None:
    """The model in plain words, and its formula among the details."""
    feedback.detail(f"Formula: {formula(model, frame)}.")
    plane, unit = model.space if isinstance(model, CubeModel) else model, frame.unit
    noise = plane.nugget / plane.sill if plane.sill else 0.0
    major, minor = _rounded(plane.range), _rounded(plane.range * plane.ratio)
    if not plane.partial_sill:
        feedback.info("Model: pure nugget. Values are unrelated at any distance.")
    elif plane.ratio == 1:
        feedback.info(
            Message(
                "Model: {family}. Values are related up to {major} ({unit}) apart. Noise (the "
                "nugget) is {noise:.0%} of the variance.",
                family=plane.family,
                major=major,
                unit=unit,
                noise=noise,
            )
        )
    else:
        feedback.info(
            Message(
                "Model: {family}. Values are related up to {major} ({unit}) apart along azimuth "
                "{azimuth:.0f}, and {minor} across it. Noise (the nugget) is {noise:.0%} of the "
                "variance.",
                family=plane.family,
                major=major,
                unit=unit,
                azimuth=plane.azimuth,
                minor=minor,
                noise=noise,
            )
        )
    if isinstance(model, CubeModel) and model.terms:
        feedback.info(
            Message(
                "Of the variance without the noise, {temporal:.0%} is the mean course of all "
                "places, {spatial:.0%} is a pattern in the plane, and {station:.0%} is peculiar "
                "to each place.",
                temporal=model.share_of("course"),
                spatial=model.share_of("regional", "local"),
                station=model.share_of("station"),
            )
        )


def _rounded(length: float) -> str:
    return f"{float(f'{length:.3g}'):,.10g}"


def model_results(model: Model | CubeModel, survey: Survey | None) -> dict[str, Any]:
    """The results of every algorithm that has a model: its values, and the counts of points."""
    counts = survey.counts if survey else {"POINTS_USED": 0, "POINTS_SKIPPED": 0}
    return {**counts, **_values(model)}


def model_metadata(
    model: FittedModel, used: Model | CubeModel, frame: Frame, survey: Survey | None
) -> dict[str, Any]:
    """What a raster records of how it was made. `used` is the covariance as it was solved."""
    items = {
        **_values(used),
        "AZIMUTH": model.spatial.azimuth,
        "RATIO": model.spatial.ratio,
        "DISTANCE_UNIT": frame.unit,
        "FORMULA": formula(used, frame),
        **({"DISTANCES": "sphere"} if frame.sphere else {}),
    }
    if survey is None:
        return items
    readings, options = survey.readings, model.options
    optional = {
        "DRIFT": readings.columns and ", ".join(readings.columns.names),
        "DRIFT_FIT": readings.columns and ("shrunk" if model.drift_prior else "free"),
        "SECONDARY_FIELDS": ";".join(model.secondary or ()),
        "OUTLIERS": options.downweight and options.outliers,
        "POINTS_CENSORED": readings.censored,
        "PASS_GAP": model.pass_gap,
        "LEVEL_FIELD": survey.layers and survey.layers.name,
    }
    return {
        "FIELD": readings.field,
        **survey.counts,
        **items,
        "TREND": options.trend,
        "TRANSFORM": options.transform,
        **{name: value for name, value in optional.items() if value},
    }


def _values(model: Model | CubeModel) -> dict[str, Any]:
    if isinstance(model, CubeModel):
        own = {name: getattr(model, name.lower()) for name in ("COUPLING", *LEVEL_VALUES)}
        return {
            **_values(model.space),
            **{n: value for n, value in own.items() if value is not None},
        }
    return {
        "MODEL": model.family,
        "PARTIAL_SILL": model.partial_sill,
        "RANGE": model.range,
        "NUGGET": model.nugget,
    }
