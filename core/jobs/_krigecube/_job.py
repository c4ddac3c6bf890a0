"""Kriges points with levels to rasters and a tensor file."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace
from typing import Any

from ...cube import CubeLayout
from .._bands import Bands, reserve_files, write_cube
from .._canvas import choose_canvas
from .._conclusion import conclude
from .._extremes import watch_extremes
from .._job import Job
from .._levels import axis_keywords, wanted_depths, wanted_levels
from .._maps import check_threshold, quantile_bands, review_estimate, wants_variance
from .._model import choose_model, solve_keywords
from .._model_values import model_metadata, model_results
from .._periods import check_covariates, support_keywords, support_metadata, with_support
from .._survey import read_survey


def run(job: Job) -> dict[str, Any]:
    """Read, choose the levels and the grid, fit, solve, and write block by block."""
    feedback = job.feedback
    check_threshold(job)
    quantiles = quantile_bands(job)
    survey = read_survey(job, feedback.part(0, 0.05))
    levels, depths = wanted_levels(job, survey), wanted_depths(job, survey)
    levels = with_support(job, survey, levels)
    check_covariates(survey, levels)
    canvas = choose_canvas(job, survey, feedback, bands=len(levels))
    cube = CubeLayout(canvas.grid, levels, canvas.frame.crs, canvas.dtype, depths=depths)
    reserve_files(job, cube, quantiles)
    fit = choose_model(job, survey, feedback.part(0.05, 0.25))
    posterior = fit.model.condition(fit.readings, feedback.part(0.25, 0.35), **solve_keywords(job))
    metadata = model_metadata(fit.model, posterior.covariance, canvas.frame, survey)
    cube = replace(cube, metadata={**metadata, **support_metadata(levels)})
    bands = Bands(job, cube, quantiles=quantiles)
    predictor = posterior.predictor.of_changes() if levels.base else posterior.predictor
    tiles: Any = predictor.tiles(
        canvas.grid,
        feedback=feedback.part(0.35, 1),
        **axis_keywords(levels, depths),
        **support_keywords(levels, survey),
        variance=wants_variance(job) or job.wants("TENSOR"),
        quantiles=quantiles,
        client=job.client,
        **canvas.tile_options,
    )
    with closing(tiles):  # stops the workers at once if writing fails
        # A change is signed, and the data's range says nothing of it.
        watched = tiles if levels.base else watch_extremes(tiles, canvas, survey.values, feedback)
        results = write_cube(job, cube, bands, watched, survey.values)
    review_estimate(bands, survey.values, feedback, bool(levels.base))
    conclude(job, survey, fit, posterior, feedback.part(1, 1))
    return {**results, **model_results(posterior.covariance, survey)}
