"""Writes the leading modes of a model, and their eigenvalues."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._message import Message
from ...modes import GridModes
from ...outputs import Layer
from .._canvas import choose_canvas
from .._given_model import given_model, has_points
from .._job import Job
from .._modelling import Modelling, model_metadata, model_results
from .._survey import read_survey
from ._area import AreaModes


def run(job: Job) -> dict[str, Any]:
    """Choose the grid and the model, solve, and write tile by tile."""
    feedback = job.feedback
    survey = read_survey(job, feedback.part(0, 0.1)) if has_points(job) else None
    job.plan_raster("OUTPUT", job["COUNT"], "float32")
    canvas = choose_canvas(job, survey, feedback, bands=job["COUNT"])
    if survey:
        modelling = Modelling(job, survey)
        model = modelling.fit(feedback.part(0.1, 0.3)).model
        results, metadata = modelling.results(model), modelling.metadata(model)
    else:
        model = given_model(job, canvas.frame, feedback)
        results = {"POINTS_USED": 0, "POINTS_SKIPPED": 0, **model_results(model)}
        metadata = model_metadata(model, canvas.frame)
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
    return {**results, "EXPLAINED": explained}


def _table(modes: GridModes) -> Layer:
    return Layer(
        {
            "mode": np.arange(1, len(modes.shares) + 1),
            "eigenvalue": modes.eigenvalues,
            "share": modes.shares,
            "cumulative": np.cumsum(modes.shares),
        }
    )
