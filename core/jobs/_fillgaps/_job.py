"""Fills a raster's gaps, or refines it."""

from __future__ import annotations

from contextlib import closing
from functools import partial
from typing import Any

from ...gridded import GridKriging, Lattice, check_shortcut, filled_tiles
from .._conclusion import conclude
from .._job import Job
from .._maps import review_estimate, write_maps
from .._model import choose_model, solve_keywords
from .._model_values import model_metadata, model_results
from ._raster import choose_output, read_raster


def run(job: Job) -> dict[str, Any]:
    """Read, choose the grid, fit, solve on the lattice, and write tile by tile."""
    feedback = job.feedback
    raster = read_raster(job, feedback.part(0, 0.1))
    survey, canvas = raster.survey, choose_output(job, raster, feedback)
    if canvas.grid.size == len(survey.values) == raster.grid.size:
        feedback.warn("The raster has no gaps. If a value marks them, declare it in NODATA.")
    if abs(canvas.grid.step[0]) < 0.999 * abs(raster.grid.step[0]):
        _point_to_downscale(job, bool(survey.covariates))
    method = job["VARIANCE_METHOD"] if job.wants("VARIANCE") else "default"
    if method != "default":  # before the fit, so that a refusal comes at once
        check_shortcut(method, Lattice(raster.grid, survey.samples.rows, survey.sites), canvas.grid)
    fit = choose_model(job, survey, feedback.part(0.1, 0.3))
    engine = partial(
        GridKriging, grid=raster.grid, cells=survey.samples.rows, variance_method=method
    )
    keywords = {"engine": engine, **solve_keywords(job)}
    posterior = fit.model.condition(fit.readings, feedback.part(0.3, 0.5), **keywords)
    predictor = posterior.predictor
    options = {"variance": job.wants("VARIANCE"), "client": job.client, **canvas.tile_options}
    tiles: Any = filled_tiles(
        predictor, raster.cells, raster.grid, canvas.grid, feedback=feedback.part(0.5, 1), **options
    )
    with closing(tiles):
        metadata = model_metadata(fit.model, predictor.model, canvas.frame, survey)
        metadata["VARIANCE_METHOD"] = method
        estimate = write_maps(job, canvas, tiles, survey.samples.field, metadata, raster.period)
    review_estimate(estimate, survey.values, feedback)
    conclude(job, survey, fit, posterior, feedback.part(1, 1))
    return model_results(predictor.model, survey)


def _point_to_downscale(job: Job, has_covariates: bool) -> None:
    if has_covariates:
        job.feedback.warn(
            "The covariates are read at the centre of each coarse cell. If the cells are means, as "
            "a satellite's are, use the downscale algorithm, which averages the covariates over "
            "each cell and can be far more accurate."
        )
    else:
        job.feedback.info(
            "Each known cell counts as a point at its centre. For fine cells that average back to "
            "the coarse ones, use the downscale algorithm."
        )
