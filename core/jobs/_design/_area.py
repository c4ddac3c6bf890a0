"""The area and the candidates, as the search takes them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._arrays import Array
from ..._feedback import Feedback
from ...geometry import on_the_ground
from ...inputs import check_resources
from .._canvas import Canvas
from .._whole_canvas import whole_drift, whole_mask
from ._candidates import Candidates, typical_drift


def area_keywords(
    canvas: Canvas, candidates: Candidates | None, levels: Array | None, feedback: Feedback
) -> dict[str, Any]:
    """Those of `choose_beside`: in working coordinates, but on the sphere in the output's."""
    covariates, frame, grid = canvas.covariates, canvas.frame, canvas.grid
    dated = covariates is not None and covariates.by_date and levels is not None
    per_cell = 2 + 24 * len(covariates.names) if covariates else 2 * bool(canvas.mask)
    check_resources(memory=per_cell * grid.size * (12 if dated else 1))
    mask, keywords = whole_mask(canvas, feedback), dict[str, Any]()
    flattened = frame.project is not None and not frame.sphere
    to_output: Any = frame.from_working if flattened else np.asarray
    if flattened:
        grid, mask = on_the_ground(grid, mask, frame.to_working, to_output, feedback)
    if frame.sphere:
        keywords["project"] = frame.to_working
    if candidates:
        points = frame.from_working(candidates.points) if frame.sphere else candidates.points
        keywords.update(candidates=points, candidate_drift=candidates.drift)
    if covariates and dated:
        covariates.check_levels(np.asarray(levels))
        keywords["layer_drift"] = lambda at, layers: covariates.at_layers(to_output(at), layers)
    if covariates and (flattened or dated):
        drift = typical_drift(covariates, to_output(grid.points()), None, levels)
        keywords["cell_drift"] = drift.reshape(*grid.shape, -1)
    else:
        keywords["cell_drift"] = whole_drift(canvas, feedback)
    return {"grid": grid, "mask": mask, **keywords}
