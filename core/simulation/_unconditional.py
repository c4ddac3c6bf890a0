"""The mean and the transform of fields that have no data to take them from."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .._errors import KrigingError
from ..covariance import Covariance
from ..kriging import Trend
from ..prediction import Transform, make_transform

_LARGEST_SILL = 50  # of transformed values; more would overflow the way back


def free_transform(
    transform: str | Transform, lower: float | None = None, upper: float | None = None
) -> Transform:
    """The transform, which cannot be one that is learned from data."""
    if not isinstance(transform, str):
        return transform
    if transform == "normal_score":
        raise KrigingError(
            "TRANSFORM=normal_score takes its shape from measurements. Give INPUT and FIELD, or "
            "use log or logit."
        )
    if transform == "none":
        return make_transform(transform, np.empty(0), lower=lower, upper=upper)
    low = lower or 0.0
    high = low + max(abs(low), 1.0) if transform == "log" else 1.0 if upper is None else upper
    admissible = low + (high - low) * np.array([0.25, 0.75])
    return make_transform(transform, admissible, lower=lower, upper=upper)


def free_mean(
    model: Covariance,
    transform: Transform,
    cell_drift: Array | None,
    *,
    trend: str = "constant",
    mean: float | None = None,
    mean_sd: float | None = None,
    drift: Array | None = None,
    errors: Array | None = None,
) -> tuple[float, float]:
    """The mean of the transformed values and its standard deviation; 0 unless given."""
    if trend not in ("constant", "known") or drift is not None or cell_drift is not None:
        raise KrigingError(
            "A TREND or a DRIFT is estimated from measurements. Give INPUT and FIELD, or use a "
            "constant MEAN."
        )
    if errors is not None:
        raise KrigingError("There are measurement errors but no measurements. Pass the sites.")
    Trend(np.zeros((1, 1)), trend if mean is None else "known", mean, mean_sd)  # checks them
    if transform.name != "none" and model.sill > _LARGEST_SILL:
        raise KrigingError(
            "With TRANSFORM={name}, PARTIAL_SILL and NUGGET describe the transformed values, so a "
            "sill of {sill:.6g} would overflow. Give the variance of those.",
            name=transform.name,
            sill=model.sill,
        )
    scores = transform.scores(transform.inverse(np.zeros(1)), None, mean, mean_sd, model.sill)
    return scores.mean or 0.0, scores.mean_sd or 0.0
