"""The polygons of MASK, as the area to map and as hard boundaries."""

from __future__ import annotations

import numpy as np

from .._arrays import Indices
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from ..geometry import Region, Touched
from ..inputs import Frame
from ..model import Boundaries
from ._job import Job


def own_mask(job: Job) -> tuple[Region, str | None]:
    """All of MASK as one region, and its CRS."""
    features, crs = job.polygons("MASK")
    region = Region([polygon for feature in features for polygon in feature])
    if not len(region.starts):
        raise _no_polygons()
    return region, crs


def read_mask(job: Job, frame: Frame, feedback: Feedback) -> Region | None:
    """MASK in the output CRS, if one is given."""
    if job.get("MASK") is None:
        return None
    region = _in_output(job, *own_mask(job), frame, feedback)
    touched = job.get("MASK_CELLS") == "touched"
    return Touched.of_edges(region.starts, region.ends) if touched else region


def _in_output(
    job: Job, region: Region, crs: str | None, frame: Frame, feedback: Feedback
) -> Region:
    """A region of MASK, moved from its own CRS to the output's."""
    if frame.crs and not crs:
        feedback.warn("MASK has no CRS; it is taken to be the output's.")
    if not (crs and frame.crs) or (job.projections.same(crs, frame.crs) and not frame.geographic):
        return region
    return region.moved(lambda points: frame.to_output(points, crs))


def read_boundaries(job: Job, frame: Frame, feedback: Feedback) -> Boundaries | None:
    """The features of MASK in the output CRS, if BOUNDARIES is hard."""
    if job.get("BOUNDARIES") != "hard":
        if job.get("MASK") is not None and not job.declares("CELL_SIZE"):
            feedback.warn("MASK has no effect here unless BOUNDARIES is hard.")
        return None
    if job["MASK"] is None:
        raise KrigingError(
            "BOUNDARIES=hard, as set here or by the saved model, needs the polygons. Set MASK, or "
            "use BOUNDARIES=soft and a model fitted so."
        )
    features, crs = job.polygons("MASK")
    regions = {
        number: _in_output(job, region, crs, frame, feedback)
        for number, region in enumerate(map(Region, features))
        if len(region.starts)
    }
    if not regions:
        raise _no_polygons()
    return Boundaries(regions, frame, touched=job.get("MASK_CELLS") == "touched")


def review_polygons(boundaries: Boundaries, polygons: Indices, feedback: Feedback) -> None:
    """Report the points in no polygon, and the polygons with no point."""
    if (outside := np.count_nonzero(polygons < 0)) == len(polygons):
        raise KrigingError(
            "No point lies inside a polygon of MASK. Check the CRS of each, or set BOUNDARIES "
            "to soft."
        )
    if outside:
        feedback.warn(
            Message(
                "Skipped {outside:,} of {count:,} points, which lie in no polygon of MASK.",
                outside=outside,
                count=len(polygons),
            )
        )
    if empty := len(boundaries) - len(np.unique(polygons[polygons >= 0])):
        feedback.warn(
            Message(
                "{empty:,} of {count:,} polygons of MASK hold no point, so nothing is estimated "
                "in them.",
                empty=empty,
                count=len(boundaries),
            )
        )


def _no_polygons() -> KrigingError:
    return KrigingError("MASK has no polygons. Check its selection and its filter.")
