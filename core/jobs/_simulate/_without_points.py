"""Fields that have no measurements: their model and their mean are given."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._message import Message
from ...inputs import raster_dtype
from ...model import is_whole
from ...simulation import PolygonFields, Simulation, free_transform
from .._canvas import Canvas
from .._combinations import options_in_use, refuse_pairs
from .._job import Job
from .._mask import read_boundaries
from .._model import given_model, no_readings
from .._model_values import model_metadata
from .._wanted_axes import WantedAxes, check_typed_depths


class FreeFields(NamedTuple):
    """The fields, their canvas with a type of cell that suits them, and what the files record."""

    simulation: Simulation | PolygonFields
    canvas: Canvas
    covariance: Any
    metadata: dict[str, Any]


def free_fields(
    job: Job, canvas: Canvas, axes: WantedAxes | None, keywords: dict[str, Any]
) -> FreeFields:
    """Fields of the saved or typed model. The keywords are those of `Simulation`."""
    frame, feedback = canvas.frame, job.feedback
    refuse_pairs(options_in_use(job, levels=bool(axes)))
    readings = replace(no_readings(frame), boundaries=read_boundaries(job, frame, feedback))
    if axes:
        readings = replace(readings, layers=np.empty((0, 1)), dated=axes.levels.dated)
    model = given_model(job, frame, feedback, readings)
    if axes:
        check_typed_depths(model.primary, axes)
    keywords = {**keywords, **_mean_and_transform(job)}
    simulation: Simulation | PolygonFields
    if boundaries := readings.boundaries:
        own = model.by_polygon(readings, feedback)
        makers = {n: partial(Simulation, own.get(n, model).primary) for n in boundaries.numbers}
        simulation = PolygonFields(canvas.grid, boundaries, makers, **keywords)
    else:
        simulation = Simulation(model.primary, canvas.grid, **keywords)
    metadata = model_metadata(model, model.primary, frame, None)
    metadata["TRANSFORM"] = keywords["transform"].name
    # Double precision serves where single would lose the variation beside the mean.
    mean, sd = job.get("MEAN", 0.0), math.sqrt(model.primary.sill)
    canvas = replace(canvas, dtype=raster_dtype(np.array([mean - sd, mean + sd])))
    return FreeFields(simulation, canvas, model.primary, metadata)


def _mean_and_transform(job: Job) -> dict[str, Any]:
    """A saved model fills in those that were left blank."""
    name, lower, upper = job["TRANSFORM"], job["LOWER_BOUND"], job["UPPER_BOUND"]
    mean, mean_sd = job["MEAN"], job["MEAN_SD"]
    if saved := job.saved_model:
        if saved.transform in ("log", "logit") and name in ("none", saved.transform):
            name, lower = saved.transform, job.get("LOWER_BOUND", saved.lower)
            upper = job.get("UPPER_BOUND", saved.upper if name == "logit" else None)
        elif saved.transform == name == "none" and is_whole(saved):
            lower, upper = job.get("LOWER_BOUND", saved.lower), job.get("UPPER_BOUND", saved.upper)
        elif saved.transform != name:
            job.feedback.warn(
                Message(
                    "The saved model was fitted with TRANSFORM={transform}, but the fields are "
                    "made with TRANSFORM={name}. Give INPUT and FIELD for fields in the data's "
                    "units.",
                    transform=saved.transform,
                    name=name,
                )
            )
        if mean is None:
            mean, mean_sd = saved.mean, job.get("MEAN_SD", saved.mean_sd)
    if mean is None:
        scale = "" if name == "none" else Message(" on the transformed scale")
        job.feedback.info(
            Message("The fields have a mean of 0{scale}. Set MEAN for another.", scale=scale)
        )
    transform = free_transform(name, lower, upper)
    return {"transform": transform, "trend": job["TREND"], "mean": mean, "mean_sd": mean_sd}
