"""Kriges points to rasters."""

from __future__ import annotations

from contextlib import closing
from typing import Any

from .._canvas import choose_canvas
from .._job import Job
from .._maps import check_threshold, review_estimate, wants_variance, write_maps
from .._modelling import Modelling
from .._report import write_report
from .._survey import read_survey
from ._coarse import coarsened


def run(job: Job) -> dict[str, Any]:
    """Read, choose the grid, fit, solve, and write tile by tile."""
    feedback = job.feedback
    check_threshold(job)
    survey = read_survey(job, feedback.part(0, 0.1))
    canvas = choose_canvas(job, survey, feedback)
    modelling = Modelling(job, survey)
    fitted = modelling.fit(feedback.part(0.1, 0.3))
    solved = coarsened(job, modelling)
    predictor = solved.predictor(fitted.model, feedback.part(0.3, 0.5))
    end = 0.85 if job.wants("REPORT") else 1.0
    tiles: Any = predictor.tiles(
        canvas.grid,
        variance=wants_variance(job),
        client=job.client,
        feedback=feedback.part(0.5, end),
        **canvas.tile_options,
    )
    with closing(tiles):  # stops the workers at once if writing fails
        metadata = {**modelling.metadata(predictor.model), "METHOD": job["METHOD"]}
        estimate = write_maps(job, canvas, tiles, survey.samples.field, metadata)
    review_estimate(estimate, survey.values, feedback)
    write_report(job, solved, fitted, predictor, feedback.part(end, 1))
    return modelling.results(predictor.model)
