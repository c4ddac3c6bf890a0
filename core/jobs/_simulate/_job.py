"""Writes random fields a band at a time, and how often they exceed a threshold."""

from __future__ import annotations

import math
from contextlib import closing
from typing import Any

import numpy as np

from ..._feedback import Feedback
from ..._message import Message
from ...inputs import check_resources, raster_dtype
from ...model import is_whole
from ...simulation import Simulation, free_transform
from .._canvas import Canvas, choose_canvas
from .._conclusion import conclude
from .._job import Job
from .._maps import check_threshold, warn_negative
from .._model import choose_model, given_model
from .._model_values import model_metadata, model_results
from .._survey import Survey, has_points, read_survey
from .._whole_canvas import whole_drift, whole_mask

# A whole field is in memory at once, with its spectrum.
_BYTES_PER_CELL = 60
_BYTES_PER_PROJECTED_CELL = 300
_SETUP_FIELDS = 3  # setting up takes about as long as this many fields


def run(job: Job) -> dict[str, Any]:
    """Choose the grid and the model, embed, and write each field as it is made."""
    feedback = job.feedback
    check_threshold(job)
    survey = read_survey(job, feedback.part(0, 0.05)) if has_points(job) else None
    job.plan_raster("PROBABILITY", 1, "float32")
    canvas = choose_canvas(job, survey, feedback, bands=job["COUNT"])
    per_cell = _BYTES_PER_PROJECTED_CELL if canvas.frame.project else _BYTES_PER_CELL
    check_resources(sites=len(survey.sites) if survey else 0, memory=per_cell * canvas.grid.size)
    begun = 0.2 if survey else 0.0
    ready = begun + (1 - begun) * _SETUP_FIELDS / (job["COUNT"] + _SETUP_FIELDS)
    options = {
        "seed": job["SEED"],
        "add_nugget": job["ADD_NUGGET"],
        "tolerance": job["TOLERANCE"],
        "mask": whole_mask(canvas, feedback),
        "cell_drift": whole_drift(canvas, feedback),
        "project": canvas.frame.project,
        "feedback": feedback.part(begun, ready),
    }
    if survey:
        fit = choose_model(job, survey, feedback.part(0.05, 0.2))
        model, solving = fit.model, feedback.part(begun, begun)
        # A rough first pass would move the weights of censored values, and so a seed's fields.
        start = {} if model.options.downweight else {"resume": None}
        posterior = model.condition(fit.readings, solving, tolerance=job["TOLERANCE"], **start)
        simulation = Simulation.of(posterior.predictor, canvas.grid, **options)
        conclude(job, survey, fit, posterior, feedback.part(ready, ready))
    else:
        model = given_model(job, canvas.frame, feedback)
        options.update(_free_options(job))
        simulation = Simulation(model.spatial, canvas.grid, **options)
    results = model_results(simulation.model, survey)
    metadata = model_metadata(model, simulation.model, canvas.frame, survey)
    if not survey:
        metadata["TRANSFORM"] = options["transform"].name
    metadata.update({name: job[name] for name in ("COUNT", "SEED", "ADD_NUGGET")})
    _write(job, canvas, simulation, survey, metadata, feedback.part(ready, 1))
    return {**results, "COVARIANCE_ERROR": simulation.error}


def _free_options(job: Job) -> dict[str, Any]:
    """The mean and the transform; a saved model fills in those that were left blank."""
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


def _write(
    job: Job,
    canvas: Canvas,
    simulation: Simulation,
    survey: Survey | None,
    metadata: dict[str, Any],
    feedback: Feedback,
) -> None:
    count, threshold = job["COUNT"], job["THRESHOLD"]
    name = survey.samples.field if survey else "value"
    labels = [f"{name} simulation {number}" for number in range(1, count + 1)]
    dtype = canvas.dtype if survey else _free_dtype(job, simulation)
    writer = job.raster("OUTPUT", canvas.layout(labels, metadata, dtype=dtype))
    above = np.zeros(canvas.grid.shape, np.float32) if job.wants("PROBABILITY") else None
    with closing(simulation.fields(count, feedback)) as fields:
        for band, field in enumerate(fields):
            for window in canvas.grid.windows(512):
                feedback.check()
                writer.write(window, field[window], band)
            if above is not None:
                above += field > threshold
                above[np.isnan(field)] = np.nan
    if above is not None:
        label = f"probability of {name} above {threshold:.12g}"
        shares = job.raster("PROBABILITY", canvas.layout([label], metadata, dtype="float32"))
        for window in canvas.grid.windows(512):
            shares.write(window, above[window] / count)
        feedback.info(
            Message(
                "From {count:,} fields, the probabilities have a standard error of up to "
                "{sqrt:.2g}.",
                count=count,
                sqrt=0.5 / math.sqrt(count),
            )
        )
    if survey and survey.values.min() >= 0:
        bands = writer.statistics
        negative, total = sum(b.negative for b in bands), sum(b.count for b in bands)
        warn_negative(negative, total, min(b.low for b in bands), feedback)


def _free_dtype(job: Job, simulation: Simulation) -> str:
    """Double precision where single would lose the variation beside the mean."""
    mean, sd = job.get("MEAN", 0.0), math.sqrt(simulation.model.sill)
    return raster_dtype(np.array([mean - sd, mean + sd]))
