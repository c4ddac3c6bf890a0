"""Management zones and a prescription from maps."""

from __future__ import annotations

from collections.abc import Sequence

from ..core import Feedback
from ._run import documented, run
from ._types import File, Files, Results


@documented
def zones(
    input: Files,
    *,
    output: File | None = None,
    prescription: File | None = None,
    advice: File | None = None,
    count: int | None = None,
    min_area: float | None = None,
    rates: str | float | Sequence[float] | None = None,
    nodata: str | None = None,
    feedback: Feedback | None = None,
) -> Results:
    """Divide the area of one or more maps into zones, and give each zone a rate.

    `rates` is a list, from zone 1 up. Without `output`, the zones come back as a GeoDataFrame.
    """
    return run("zones", locals())
