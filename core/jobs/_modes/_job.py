"""Writes the leading modes of a model, and their eigenvalues."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._message import Message
from ...modes import GridModes
from ...outputs import Layer
from .._canvas import choose_canvas
from .._conclusion import conclude
from .._job import Job
from .._model import choose_model, given_model
from .._model_values import model_metadata, model_results
from .._survey import has_points, read_survey
from ._area import AreaModes


def run(job: Job) -> dict[str, Any]:
    """Choose the grid and the model, solve, and write tile by tile."""
    feedback = job.feedback
    survey = read_survey(job, feedback.part(0, 0.1)) if has_points(job) else None
    job.plan_raster("OUTPUT", job["COUNT"], "float32")
    canvas = choose_canvas(job, survey, feedback, bands=job["COUNT"])
    fit = choose_model(job, survey, feedback.part(0.1, 0.3)) if survey else None
    fitted = fit.model if fit else given_model(job, canvas.frame, feedback)
    model = fitted.spatial
    metadata = model_metadata(fitted, model, canvas.frame, survey)
    if survey and fit:
        conclude(job, survey, fit, None, feedback.part(0.3, 0.3))
    area = AreaModes(model, canvas, job["COUNT"], job["TOLERANCE"], feedback.part(0.3, 0.5))
    modes = area.modes
    labels = [f"Mode {k} ({share:.2%})" for k, share in enumerate(modes.shares, 1)]
    writer = job.raster("OUTPUT", canvas.layout(labels, metadata, dtype="float32"))
    for band, (value, share) in enumerate(zip(modes.eigenvalues.tolist(), modes.shares.tolist())):
        writer.tag({"EIGENVALUE": value, "SHARE": share}, band)
    for window, cells in area.tiles(feedback.part(0.5, 1)):
        writer.write(window, cells)
    if job.wants("EIGENVALUES"):
        job.layer("EIGENVALUES", _table(modes))
    explained = float(modes.shares.sum())
    feedback.info(
        Message(
            "The modes explain {explained:.1%} of the variance, without the nugget.",
            explained=explained,
        )
    )
    return {**model_results(model, survey), "EXPLAINED": explained}


def _table(modes: GridModes) -> Layer:
    return Layer(
        {
            "mode": np.arange(1, len(modes.shares) + 1),
            "eigenvalue": modes.eigenvalues,
            "share": modes.shares,
            "cumulative": np.cumsum(modes.shares),
        }
    )
