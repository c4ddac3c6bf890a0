"""A window or some levels of a saved tensor."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

from ..core import Feedback
from ._run import documented, run
from ._types import Bounds, File, Results


@documented
def extract(
    input: File,
    *,
    output: File | None = None,
    variance: File | None = None,
    level_start: str | float | date | None = None,
    level_end: str | float | date | None = None,
    level_step: float | None = None,
    levels: str | float | date | Sequence[str | float | date] | None = None,
    depths: str | float | Sequence[float] | None = None,
    extent: Bounds | None = None,
    compression: str = "auto",
    feedback: Feedback | None = None,
) -> Results:
    """Write rasters for an area and a span of levels from a tensor file.

    `extent` is (xmin, ymin, xmax, ymax) in the file's CRS, or with a CRS as a fifth item.
    Without `output`, the estimate goes to a temporary file.
    """
    return run("extract", locals())
