"""The last step of mapping jobs: write tiles of the estimate and of its uncertainty."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any, Protocol

import numpy as np

from .._arrays import Array
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from ..inputs import Period
from ..outputs import RasterWriter
from ..prediction import MapTile
from ._canvas import Canvas
from ._job import Job
from ._number_lists import read_numbers

# Each output's array in a tile, and in a tensor file.
ARRAY_OF = {
    "OUTPUT": "estimate",
    "VARIANCE": "variance",
    "SD": "sd",
    "PROBABILITY": "probability",
    "QUANTILE": "quantiles",
}
_EPOCH = datetime(1970, 1, 1)
_MOST_QUANTILES = 99


class Written(Protocol):
    """Rasters of an estimate."""

    @property
    def statistics(self) -> Sequence[Any]:
        """Those of each band."""


def check_threshold(job: Job) -> None:
    """THRESHOLD and PROBABILITY go together."""
    given = job.get("THRESHOLD") is not None
    if job.wants("PROBABILITY") and not given:
        raise KrigingError("PROBABILITY needs a THRESHOLD. Set one, or skip that output.")
    if given and not job.wants("PROBABILITY"):
        job.feedback.warn("THRESHOLD has no effect without the output PROBABILITY.")


def read_quantiles(job: Job) -> tuple[float, ...]:
    """The probabilities of QUANTILES, in the order given."""
    found = read_numbers(job, "QUANTILES", "0.05;0.95")
    if len(found) > _MOST_QUANTILES or not all(0 < p < 1 for p in found):
        raise KrigingError(
            "QUANTILES must be up to {most_quantiles} probabilities between 0 and 1, separated by "
            "semicolons, such as 0.05;0.95. It is {quantiles!r}.",
            most_quantiles=_MOST_QUANTILES,
            quantiles=job["QUANTILES"],
        )
    return tuple(dict.fromkeys(found))


def quantile_bands(job: Job) -> tuple[float, ...]:
    """The probabilities to map. QUANTILES and QUANTILE go together."""
    found = read_quantiles(job)
    if job.wants("QUANTILE") and not found:
        raise KrigingError("QUANTILE needs QUANTILES, such as 0.05;0.95. Set them, or skip it.")
    if found and not job.wants("QUANTILE"):
        job.feedback.warn("QUANTILES has no effect without the output QUANTILE.")
        return ()
    return found


def quantile_name(probability: float) -> str:
    """For a column or a file. That of the probability 0.05 is q05."""
    return "q" + np.format_float_positional(probability)[2:].ljust(2, "0")


def wants_variance(job: Job) -> bool:
    """Whether any wanted raster needs the variance."""
    return job.wants("VARIANCE") or job.wants("SD")


def write_maps(
    job: Job,
    canvas: Canvas,
    tiles: Iterable[MapTile],
    field: str,
    metadata: Mapping[str, Any],
    period: Period | None = None,
) -> RasterWriter:
    """Write whichever rasters are wanted, and return the estimate's."""
    labels = {
        "OUTPUT": f"{field} estimate",
        "VARIANCE": f"{field} variance",
        "SD": f"{field} standard deviation",
        "PROBABILITY": f"probability of {field} above {job.get('THRESHOLD', 0):.12g}",
    }
    dated = {}
    if period:
        dated = {"periods": [period], "levels": [(period[0] - _EPOCH) / timedelta(days=1)]}
        date = period[0].isoformat(" ").removesuffix(" 00:00:00")
        labels = {name: f"{label} {date}" for name, label in labels.items()}
    writers = {
        name: job.raster(name, canvas.layout([label], metadata, **dated))
        for name, label in labels.items()
        if job.wants(name)
    }
    if job.wants("QUANTILE"):
        bands = [f"{field} quantile {p:.12g}" for p in read_quantiles(job)]
        writers["QUANTILE"] = job.raster("QUANTILE", canvas.layout(bands, metadata))
    for tile in tiles:
        for name, writer in writers.items():
            writer.write(tile.window, getattr(tile, ARRAY_OF[name]))
    return writers["OUTPUT"]


def review_estimate(
    estimate: Written, values: Array, feedback: Feedback, signed: bool = False
) -> None:
    """Refuse an empty map. Unless `signed`, count estimates below zero where no measurement is."""
    cells = sum(band.count for band in estimate.statistics)
    negative = sum(band.negative for band in estimate.statistics)
    if not cells:
        raise KrigingError(
            "No cell could be estimated: every centre is outside MASK, CLIP or the data of a DRIFT "
            "raster. Check their CRS, or use a smaller CELL_SIZE."
        )
    if values.min() >= 0 and not signed:
        warn_negative(negative, cells, min(band.low for band in estimate.statistics), feedback)


def warn_negative(negative: int, total: int, lowest: float, feedback: Feedback) -> None:
    """Report any estimates below zero, for measurements that have none."""
    if negative:
        feedback.warn(
            Message(
                "{negative:,} of {total:,} estimates are negative (down to {lowest:.3g}), though "
                "no measurement is. If the quantity cannot be negative, set LOWER_BOUND to 0, or "
                "TRANSFORM to normal_score.",
                negative=negative,
                total=total,
                lowest=lowest,
            )
        )
