"""Fills the gaps of a stack of dated rasters."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Array, Mask
from ...cube import CubeLayout, Levels
from ...inputs import whole_days
from ...prediction import MapTile
from .._bands import Bands, reserve_files, write_cube
from .._conclusion import conclude
from .._job import Job
from .._maps import review_estimate
from .._model import choose_model, solve_keywords
from .._model_values import model_metadata, model_results
from .._raster_cells import exact_dtype
from ._cells import choose_cells, known_cells
from ._stack import read_stack


def run(job: Job) -> dict[str, Any]:
    """Read the stack, fit, solve, and write it block by block with its gaps filled."""
    feedback = job.feedback
    stack = read_stack(job, feedback.part(0, 0.04))
    cells = choose_cells(job, stack, feedback)
    survey = known_cells(job, stack, cells, feedback)
    cube = CubeLayout(cells.grid, stack.levels, cells.frame.crs, exact_dtype(survey.values))
    job.check_rasters(len(stack.levels), cube.dtype)
    reserve_files(job, cube)
    fit = choose_model(job, survey, feedback.part(0.05, 0.25))
    posterior = fit.model.condition(fit.readings, feedback.part(0.25, 0.5), **solve_keywords(job))
    metadata = model_metadata(fit.model, posterior.covariance, cells.frame, survey)
    cube = replace(cube, metadata=metadata)
    periods = Levels(whole_days(stack.levels.values), dated=True).periods
    bands = Bands(job, cube, periods, unit=stack.unit, degrees=stack.template.degrees)
    tiles: Any = posterior.predictor.tiles(
        cells.grid,
        levels=stack.levels.values,
        variance=job.wants("VARIANCE") or job.wants("TENSOR"),
        client=job.client,
        feedback=feedback.part(0.5, 0.9),
        **cells.tile_options,
    )
    with closing(tiles):  # stops the workers at once if writing fails
        filled = _with_known_cells(tiles, stack.cells, cells.kept)
        results = write_cube(job, cube, bands, filled, survey.values)
    review_estimate(bands, survey.values, feedback)
    conclude(job, survey, fit, posterior, feedback.part(0.9, 1))
    return {**results, **model_results(posterior.covariance, survey)}


def _with_known_cells(tiles: Iterable[MapTile], cells: Array, kept: Mask) -> Iterator[MapTile]:
    """The tiles, in which kriging has smoothed the known cells too, with those put back."""
    for tile in tiles:
        values = cells[tile.window]
        known = np.isfinite(values) & kept[tile.window[-2:]]
        variance = None if tile.variance is None else np.where(known, 0.0, tile.variance)
        yield MapTile(tile.window, np.where(known, values, tile.estimate), variance)
