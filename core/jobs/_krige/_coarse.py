"""METHOD=coarse_grid: krige from the nodes of a Cartesian grid, not from the points themselves.

This is the resampling of Dolgov, Litvinenko and Liu (2019), section 4.4.2. Nodes with no point are
left out, not filled, so that the variance still shows the gaps in a survey.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._errors import KrigingError
from ..._message import Message
from ...geometry import NodeMeans, coarse_grid
from .._job import Job
from .._modelling import Modelling


def coarsened(job: Job, modelling: Modelling) -> Modelling:
    """The modelling to solve with: under the coarse scheme, each node stands for its points."""
    if job.get("METHOD") != "coarse_grid":
        if job.get("COARSE_NODES"):
            job.feedback.warn("COARSE_NODES is ignored, because METHOD is not coarse_grid.")
        return modelling
    survey, samples = modelling.survey, modelling.survey.samples
    grid = coarse_grid(survey.sites[samples.core], job.get("COARSE_NODES"))
    merged = NodeMeans(grid, survey.sites)
    first, counts, means = merged.first, merged.counts, merged.means
    if len(first) < min(len(samples), 3):
        raise KrigingError(
            "The coarse grid merges the points into {count} nodes. Raise COARSE_NODES, or use "
            "METHOD=exact.",
            count=len(first),
        )
    # The model describes the transformed values, so those are averaged.
    transform = modelling.transform
    nodes = replace(
        samples.take(first),
        values=transform.inverse(means(transform.forward(samples.values))),
        errors=None if samples.errors is None else np.sqrt(means(samples.errors**2) / counts),
    )
    coarse = modelling.subset(first)
    coarse.survey = replace(
        survey,
        samples=nodes,
        sites=merged.points,
        drift=None if survey.drift is None else np.column_stack([*map(means, survey.drift.T)]),
    )
    job.feedback.warn(
        Message(
            "METHOD=coarse_grid is approximate: {count:,} points were averaged onto {total:,} "
            "nodes, {step:.4g} by {step2:.4g} apart. Finer detail is lost, and the variance, "
            "TOLERANCE and the report's scores all leave out that loss.",
            count=len(samples),
            total=len(first),
            step=grid.step[0],
            step2=grid.step[1],
        )
    )
    return coarse
