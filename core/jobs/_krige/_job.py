"""Kriges points to rasters."""

from __future__ import annotations

from contextlib import closing
from itertools import accumulate
from typing import Any, NamedTuple

from ..._feedback import Feedback
from ..._grid import Grid
from ...fitting import Verdict
from ...geometry import coarse_grid
from ...inputs import raster_dtype
from ...model import Conditioned, FittedModel, ModelFit, Readings, coarsened
from .._canvas import Canvas, choose_canvas
from .._conclusion import conclude
from .._covariates import CovariateDrift
from .._extremes import watch_extremes
from .._job import Job
from .._maps import check_threshold, quantile_bands, review_estimate, wants_variance, write_maps
from .._model import choose_model, solve_keywords
from .._model_values import model_metadata, model_results
from .._survey import Survey, read_survey


class Kriged(NamedTuple):
    """What made the map."""

    fit: ModelFit
    posterior: Conditioned | None  # None if it is of a coarse grid, and not of the readings
    verdict: Verdict | None
    results: dict[str, Any]


def run(job: Job) -> dict[str, Any]:
    """Make the maps."""
    return krige_survey(job).results


def krige_survey(job: Job, grid: Grid | None = None) -> Kriged:
    """Read, choose the grid unless it is given, fit, condition, and write tile by tile."""
    check_threshold(job)
    quantiles = quantile_bands(job)
    survey = read_survey(job, job.feedback.part(0, 0.1))
    job.plan_raster("QUANTILE", len(quantiles), raster_dtype(survey.values))
    canvas = choose_canvas(job, survey, job.feedback, grid=grid)
    fitting, solving, drawing, concluding = _stages(job, len(survey.sites), canvas.grid.size)

    fit = choose_model(job, survey, fitting)
    readings = _readings_to_krige(job, survey, fit.model)
    posterior = fit.model.condition(readings, solving, defer=True, **solve_keywords(job))
    _write(job, survey, canvas, fit.model, posterior, quantiles, drawing)

    exact = posterior if readings is survey.readings else None
    verdict = conclude(job, survey, fit, exact, concluding)
    results = model_results(posterior.covariance, survey)
    if survey.boundaries:
        results["POLYGONS_EMPTY"] = len(survey.boundaries) - len(posterior.parts)
    return Kriged(fit, exact, verdict, results)


def _readings_to_krige(job: Job, survey: Survey, model: FittedModel) -> Readings:
    """Under METHOD=coarse_grid, each node stands for the points nearest to it."""
    if job["METHOD"] == "coarse_grid":
        nodes = coarse_grid(survey.sites[survey.samples.core], job["COARSE_NODES"])
        return coarsened(survey.readings, nodes, model.transform, job.feedback)
    if job["COARSE_NODES"]:
        job.feedback.warn("COARSE_NODES is ignored, because METHOD is not coarse_grid.")
    return survey.readings


def _write(
    job: Job,
    survey: Survey,
    canvas: Canvas,
    model: FittedModel,
    posterior: Conditioned,
    quantiles: tuple[float, ...],
    feedback: Feedback,
) -> None:
    """The maps of the cells' centres, or of their means."""
    means = job["SUPPORT"] == "cell"
    options = {"variance": wants_variance(job), "quantiles": quantiles, **canvas.tile_options}
    if means and canvas.covariates:
        options["drift"] = CovariateDrift(canvas.covariates)
    metadata = model_metadata(model, posterior.covariance, canvas.frame, survey)
    metadata.update({name: job[name] for name in ("METHOD", "SUPPORT", "BOUNDARIES")})
    tiles: Any = posterior.tiles(canvas.grid, feedback, means, client=job.client, **options)
    with closing(tiles):  # stops the workers at once if writing fails
        watched = watch_extremes(tiles, canvas, survey.values, job.feedback)
        estimate = write_maps(job, canvas, watched, survey.samples.field, metadata)
    review_estimate(estimate, survey.values, job.feedback)


def _stages(job: Job, sites: int, cells: int) -> list[Feedback]:
    """Shares out the rest of the progress bar by each stage's rough cost, in microseconds."""
    given = job["MODEL_FILE"] or None not in (job["PARTIAL_SILL"], job["RANGE"], job["NUGGET"])
    costs = [
        0 if given else 250 * min(sites, 5_000),
        25 * sites,
        cells / 4 + (20 * sites if wants_variance(job) else 0),
        5e5 + 20 * sites if job.wants("REPORT") else 0,
    ]
    marks = [0.1 + 0.9 * done / sum(costs) for done in accumulate(costs, initial=0.0)]
    return [job.feedback.part(start, end) for start, end in zip(marks, marks[1:])]
