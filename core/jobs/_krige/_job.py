"""Kriges points to rasters."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._grid import Grid
from ...covariance import Model
from ...prediction import MapTile, Predictor
from .._canvas import Canvas, choose_canvas
from .._extremes import watch_extremes
from .._job import Job
from .._maps import (
    check_threshold,
    quantile_bands,
    review_estimate,
    wants_variance,
    write_maps,
)
from .._modelling import Modelling
from .._report import write_report
from .._survey import read_survey
from ._boundaries import Compartments
from ._coarse import coarsened


class Kriged(NamedTuple):
    """What made the map."""

    modelling: Modelling
    model: Model
    results: dict[str, Any]


def run(job: Job) -> dict[str, Any]:
    """Make the maps."""
    return krige_survey(job).results


def krige_survey(job: Job, grid: Grid | None = None) -> Kriged:
    """Read, choose the grid unless it is given, fit, solve, and write tile by tile."""
    feedback = job.feedback
    check_threshold(job)
    quantiles = quantile_bands(job)
    hard = job["BOUNDARIES"] == "hard"
    if hard and job["MASK"] is None:
        raise KrigingError("BOUNDARIES=hard needs the polygons. Set MASK, or BOUNDARIES to soft.")
    survey = read_survey(job, feedback.part(0, 0.1))
    canvas = choose_canvas(job, survey, feedback, grid=grid)
    modelling = Modelling(job, survey)
    fitting, solving, drawing, reporting = _stages(job, len(survey.sites), canvas.grid.size)
    draw = partial(_tiles, job, quantiles)

    def write(tiles: Any, modelling: Modelling, model: Model) -> None:
        own = {name: job[name] for name in ("METHOD", "SUPPORT", "BOUNDARIES")}
        metadata = {**modelling.metadata(model), **own}
        with closing(tiles):  # stops the workers at once if writing fails
            watched = watch_extremes(tiles, canvas, survey.values, feedback)
            estimate = write_maps(job, canvas, watched, survey.samples.field, metadata)
        review_estimate(estimate, survey.values, feedback)

    if hard:
        parts = Compartments(job, canvas, modelling)
        modelling, fitted = parts.modelling, parts.fit(fitting)
        parts.solve(fitted, solving)
        write(parts.tiles(draw, drawing), modelling, fitted.model)
        parts.conclude(fitted, reporting)
        results = {**modelling.results(fitted.model), "POLYGONS_EMPTY": parts.empty}
        return Kriged(modelling, fitted.model, results)
    fitted = modelling.fit(fitting)
    solved = coarsened(job, modelling)
    predictor = solved.predictor(fitted.model, solving, defer=True)
    write(draw(predictor, canvas, drawing), modelling, predictor.model)
    write_report(job, solved, fitted, predictor, reporting)
    results = modelling.results(predictor.model)
    return Kriged(solved, predictor.model, results)


def _tiles(
    job: Job, quantiles: Sequence[float], predictor: Predictor, canvas: Canvas, feedback: Feedback
) -> Iterator[MapTile]:
    """The maps of the cells' centres, or of their means."""
    options = {"variance": wants_variance(job), "quantiles": quantiles, **canvas.tile_options}
    if job["SUPPORT"] == "point":
        return predictor.tiles(canvas.grid, client=job.client, feedback=feedback, **options)
    options["drift"] = canvas.covariates.at if canvas.covariates else None
    return predictor.cell_tiles(canvas.grid, feedback=feedback, **options)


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
