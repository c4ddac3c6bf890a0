"""Kriges points to rasters."""

from __future__ import annotations

from contextlib import closing
from itertools import accumulate
from typing import Any, NamedTuple

from ..._feedback import Feedback
from ..._grid import Grid
from ...fitting import Fit
from ...prediction import Predictor
from .._canvas import choose_canvas
from .._job import Job
from .._maps import (
    check_threshold,
    quantile_bands,
    review_estimate,
    wants_variance,
    watch_extremes,
    write_maps,
)
from .._modelling import Modelling
from .._report import write_report
from .._survey import read_survey
from ._coarse import coarsened


class Kriged(NamedTuple):
    """What made the map."""

    modelling: Modelling
    fitted: Fit
    predictor: Predictor
    results: dict[str, Any]


def run(job: Job) -> dict[str, Any]:
    """Make the maps."""
    return krige_survey(job).results


def krige_survey(job: Job, grid: Grid | None = None) -> Kriged:
    """Read, choose the grid unless it is given, fit, solve, and write tile by tile."""
    feedback = job.feedback
    check_threshold(job)
    quantiles = quantile_bands(job)
    survey = read_survey(job, feedback.part(0, 0.1))
    canvas = choose_canvas(job, survey, feedback, grid=grid)
    modelling = Modelling(job, survey)
    fitting, solving, drawing, reporting = _stages(job, len(survey.sites), canvas.grid.size)
    fitted = modelling.fit(fitting)
    solved = coarsened(job, modelling)
    predictor = solved.predictor(fitted.model, solving)
    tiles: Any = predictor.tiles(
        canvas.grid,
        variance=wants_variance(job),
        quantiles=quantiles,
        client=job.client,
        feedback=drawing,
        **canvas.tile_options,
    )
    with closing(tiles):  # stops the workers at once if writing fails
        metadata = {**modelling.metadata(predictor.model), "METHOD": job["METHOD"]}
        watched = watch_extremes(tiles, canvas, feedback)
        estimate = write_maps(job, canvas, watched, survey.samples.field, metadata)
    review_estimate(estimate, survey.values, feedback)
    write_report(job, solved, fitted, predictor, reporting)
    return Kriged(solved, fitted, predictor, modelling.results(predictor.model))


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
