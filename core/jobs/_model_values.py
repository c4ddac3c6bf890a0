"""A model's values as parameters, results, metadata and lines of the log."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .._feedback import Feedback
from .._message import Message
from ..covariance import Model
from ..inputs import Frame
from ._job import Job

_HELD = ("PARTIAL_SILL", "RANGE", "NUGGET", "SMOOTHNESS", "AZIMUTH", "RATIO")


def formula(model: Model, frame: Frame) -> str:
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
    else:
        where, advice = "with no CRS", "Give gstat the same coordinates"
    distances = f"{text}. Distances are in the unit {frame.unit}, {where}"
    if "vgm(" not in text:
        return distances
    return f"{distances}. {advice}. To filter noise at a site too, write Err= for its nugget="


def log_model(model: Model, frame: Frame, feedback: Feedback) -> None:
    """The model in plain words, and its formula among the details."""
    feedback.detail(f"Formula: {formula(model, frame)}.")
    plane, unit = getattr(model, "space", model), frame.unit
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


def _rounded(length: float) -> str:
    return f"{float(f'{length:.3g}'):,.10g}"


def held_values(job: Job) -> dict[str, Any]:
    """The model parameters as keywords of `fit`."""
    return {"family": job.get("MODEL", "auto"), **{name.lower(): job.get(name) for name in _HELD}}


def with_given_values(model: Model, job: Job, feedback: Feedback) -> Model:
    """A saved model under the values typed beside it. Nested structures keep their proportions."""
    if job.get("MODEL", "auto") not in ("auto", model.family) or job.get("SMOOTHNESS"):
        feedback.warn("MODEL and SMOOTHNESS are ignored: they are those of MODEL_FILE.")
    structures = model.structures
    if (sill := job.get("PARTIAL_SILL")) is not None:
        shares = [s.partial_sill if model.partial_sill else 1.0 for s in structures]
        structures = tuple(
            replace(s, partial_sill=sill * share / sum(shares))
            for s, share in zip(structures, shares)
        )
    if reach := job.get("RANGE"):
        structures = tuple(replace(s, range=s.range / model.range * reach) for s in structures)
    others = {
        name: job.get(name.upper(), getattr(model, name)) for name in ("nugget", "azimuth", "ratio")
    }
    return replace(model, structures=structures, **others)


def model_results(model: Model) -> dict[str, Any]:
    """The results MODEL, PARTIAL_SILL, RANGE and NUGGET."""
    return {
        "MODEL": model.family,
        "PARTIAL_SILL": model.partial_sill,
        "RANGE": model.range,
        "NUGGET": model.nugget,
    }


def model_metadata(model: Model, frame: Frame) -> dict[str, Any]:
    """The model, for a raster's metadata."""
    return {
        **model_results(model),
        "AZIMUTH": model.azimuth,
        "RATIO": model.ratio,
        "DISTANCE_UNIT": frame.unit,
        "FORMULA": formula(model, frame),
    }
