"""The last step of mapping jobs: write tiles of the estimate and of its uncertainty."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from .._arrays import Array
from .._errors import KrigingError
from .._feedback import Feedback
from ..outputs import RasterWriter
from ._canvas import Canvas
from ._job import Job

# Each output's attribute of a tile.
_PARTS = {"OUTPUT": "estimate", "VARIANCE": "variance", "SD": "sd", "PROBABILITY": "probability"}


def check_threshold(job: Job) -> None:
    """THRESHOLD and PROBABILITY go together."""
    given = job.get("THRESHOLD") is not None
    if job.wants("PROBABILITY") and not given:
        raise KrigingError("PROBABILITY needs a THRESHOLD. Set one, or skip that output.")
    if given and not job.wants("PROBABILITY"):
        job.feedback.warn("THRESHOLD has no effect without the output PROBABILITY.")


def wants_variance(job: Job) -> bool:
    """Whether any wanted raster needs the variance."""
    return job.wants("VARIANCE") or job.wants("SD")


def write_maps(
    job: Job, canvas: Canvas, tiles: Iterable[Any], field: str, metadata: Mapping[str, Any]
) -> RasterWriter:
    """Write whichever of OUTPUT, VARIANCE, SD and PROBABILITY are wanted; return the first."""
    labels = {
        "OUTPUT": f"{field} estimate",
        "VARIANCE": f"{field} variance",
        "SD": f"{field} standard deviation",
        "PROBABILITY": f"probability of {field} above {job.get('THRESHOLD', 0):.12g}",
    }
    writers = {
        name: job.raster(name, canvas.layout([label], metadata))
        for name, label in labels.items()
        if job.wants(name)
    }
    for tile in tiles:
        for name, writer in writers.items():
            writer.write(tile.window, getattr(tile, _PARTS[name]))
    return writers["OUTPUT"]


def review_estimate(estimate: RasterWriter, values: Array, feedback: Feedback) -> None:
    """Refuse an empty map, and count estimates below zero where no measurement is."""
    cells = sum(band.count for band in estimate.statistics)
    negative = sum(band.negative for band in estimate.statistics)
    if not cells:
        raise KrigingError(
            "No cell could be estimated: every centre is outside MASK or the data of a DRIFT "
            "raster. Check their CRS, or use a smaller CELL_SIZE."
        )
    if values.min() >= 0:
        warn_negative(negative, cells, min(band.low for band in estimate.statistics), feedback)


def warn_negative(negative: int, total: int, lowest: float, feedback: Feedback) -> None:
    """Report any estimates below zero, for measurements that have none."""
    if negative:
        feedback.warn(
            f"{negative:,} of {total:,} estimates are negative (down to {lowest:.3g}), though no "
            "measurement is. If the quantity cannot be negative, set TRANSFORM to log, or to "
            "normal_score if there are zeros."
        )
