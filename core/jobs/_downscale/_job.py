"""Downscales means over areas."""

from __future__ import annotations

from contextlib import closing
from dataclasses import fields
from typing import Any

import numpy as np

from ..._feedback import Feedback
from ..._message import Message
from ...downscaling import Downscaling
from ...fitting import Held, fit_means
from ...inputs import check_resources, raster_dtype
from ...model import DriftColumns, FittedModel, Options, Readings, TypedValues, from_saved
from .._canvas import Canvas
from .._job import Job
from .._maps import review_estimate, write_maps
from .._mask import read_mask
from .._model import settings, solve_keywords
from .._model_values import log_model, model_metadata, model_results
from ._areas import Laid, check_distinct, lay_areas, with_covariates
from ._coarse import read_coarse
from ._fine_grid import choose_fine_grid, planar


def run(job: Job) -> dict[str, Any]:
    """Read, choose the grid, average the covariates, fit, solve, and write tile by tile."""
    feedback = job.feedback
    coarse = read_coarse(job, feedback.part(0, 0.03))
    frame, grid = choose_fine_grid(job, coarse, feedback)
    dtype = raster_dtype(coarse.values)
    job.check_rasters(1, dtype)
    check_resources(cells=grid.size, outputs=job.raster_paths(), itemsize=np.dtype(dtype).itemsize)
    canvas = Canvas(grid, frame, read_mask(job, frame, feedback), dtype=dtype)
    laid = lay_areas(job, coarse, frame, grid, feedback)
    laid = with_covariates(job, laid, frame, feedback.part(0.03, 0.15))
    readings = _readings(laid, coarse.field, frame.unit)
    model = _choose_model(job, laid, readings, feedback.part(0.15, 0.3))
    log_model(model.spatial, planar(frame), feedback)
    stage, accuracy = feedback.part(0.3, 0.55), solve_keywords(job)
    kriging = Downscaling(laid.areas, readings, model, laid.drift_on, stage, **accuracy)

    counts = {"POINTS_USED": len(readings), "POINTS_SKIPPED": coarse.total - len(readings)}
    metadata = {"FIELD": coarse.field, **counts, "TREND": model.options.trend}
    metadata.update(model_metadata(model, kriging.model, planar(frame), None))
    if readings.columns:
        metadata["DRIFT"] = ", ".join(readings.columns.names)
    wanted = {"variance": job.wants("VARIANCE"), "keep": canvas.tile_options["keep"]}
    tiles: Any = kriging.tiles(grid, feedback.part(0.55, 1), **wanted)
    with closing(tiles):
        estimate = write_maps(job, canvas, tiles, coarse.field, metadata, coarse.period)
    _review(estimate, readings, feedback)
    _report_means(kriging, feedback)
    return {**model_results(kriging.model, None), **counts}


def _readings(laid: Laid, field: str, unit: str) -> Readings:
    own = laid.covariates
    columns = DriftColumns(own.names, own.groups, own.labels) if own else None
    places = laid.areas.centres
    return Readings(places, laid.values, drift=laid.drift, columns=columns, field=field, unit=unit)


def _choose_model(job: Job, laid: Laid, readings: Readings, feedback: Feedback) -> FittedModel:
    """The model of MODEL_FILE, else the typed one with its blanks fitted to the means."""
    options, typed = settings(Options, job), settings(TypedValues, job)
    if job.saved_model:
        model = from_saved(job.saved_model, readings, options, typed, feedback).model
        if not model.spatial.nugget:
            check_distinct(laid)
        return model
    if not typed.nugget:
        check_distinct(laid)
    given = typed.spatial
    found = fit_means(
        readings.places,
        laid.areas.shapes,
        readings.values,
        Held(**{item.name: given[item.name] for item in fields(Held) if item.name in given}),
        typed.model,
        feedback,
        trend=options.trend,
        mean=options.mean,
        mean_sd=options.mean_sd,
        drift=readings.drift,
    )
    return FittedModel(found.model, options)


def _review(estimate: Any, readings: Readings, feedback: Feedback) -> None:
    """The usual remedies for negative estimates would not keep the means."""
    review_estimate(estimate, readings.values, Feedback())
    (band,) = estimate.statistics
    if band.negative and readings.values.min() >= 0:
        feedback.warn(
            Message(
                "{negative:,} of {total:,} estimates are negative (down to {lowest:.3g}), though "
                "no mean is. They are left so, as raising them would change the means.",
                negative=band.negative,
                total=band.count,
                lowest=band.low,
            )
        )


def _report_means(kriging: Downscaling, feedback: Feedback) -> None:
    """By the kriging equations, a mean less that of the map is the nugget times its weight."""
    posterior = kriging.posterior
    miss = float(np.abs(posterior.weights).max()) * kriging.model.nugget
    if miss > posterior.tolerance * posterior.spread / 2:
        feedback.warn(
            Message(
                "The nugget is noise in the means, so the map's own means differ from them by up "
                "to {miss:.3g}. To keep them, set NUGGET to 0, under a MODEL that is rough "
                "enough to need none.",
                miss=miss,
            )
        )
    else:
        feedback.info("The fine cells average back to the given means, within TOLERANCE.")
    feedback.info(
        "The means cannot show what happens within an area. The error below the coarse scale, and "
        "its variance, rest on the model: check them against fine measurements if you have any."
    )
