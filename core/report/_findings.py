"""What a cross-validation means, in plain words."""

from __future__ import annotations

import math

import numpy as np

from ..fitting import Validation, Verdict
from ._html import shown


def explained(checked: Validation) -> float:
    """The share of the values' variance that the predictions account for; NaN if they have none."""
    scored = checked.observed[np.isfinite(checked.estimate)]
    return (
        1 - checked.rmse**2 / float(np.var(scored)) if len(scored) and np.ptp(scored) else math.nan
    )


def verdict(checked: Validation, rivals: Verdict | None = None) -> str:
    """One or two sentences for a reader who stops there."""
    share = explained(checked)
    if math.isnan(share):
        return "There is no variation that predictions could be scored against."
    gain = f"explains {min(share, 0.999):.1%} of the variance" if share > 0 else "explains nothing"
    if rivals:
        own = rivals.validation
        return (
            f"{rivals.sentence()} The model's 95% intervals hold {own.coverage:.1%} of the "
            "measurements that were left out."
        )
    return (
        f"Predicting measurements that were left out, the model is typically off by "
        f"{shown(checked.rmse)} (RMSE), against {shown(np.std(checked.observed))} for the plain "
        f"average: it {gain}. Its 95% intervals hold {checked.coverage:.1%} of the measurements."
    )


def concerns(checked: Validation) -> list[str]:
    """Warnings, each with what to try."""
    z = checked.z[np.isfinite(checked.z)]
    if len(z) < 10 or math.isnan(explained(checked)):
        return []
    found = []
    if explained(checked) < 0.05:
        found.append(
            "The predictions are hardly better than the plain average, so do not read much into "
            "the map's pattern."
        )
    # Chance alone moves a share this far, so small surveys are not blamed for it.
    chance = 2.5 * math.sqrt(0.95 * 0.05 / len(z))
    if checked.coverage < 0.95 - max(chance, 0.02):
        found.append(
            f"Only {checked.coverage:.1%} of the measurements fall in their 95% intervals, so the "
            "variance is too small, at least in places. Try ADAPT_VARIANCE."
        )
    elif np.mean(z**2) < min(0.6, 1 - 2.5 * math.sqrt(2 / len(z))):
        found.append(
            f"The squared errors are only {np.mean(z**2):.0%} of the predicted variance, so the "
            "intervals are wider than they need be. Try ADAPT_VARIANCE, or fit the sill and nugget."
        )
    return found + _outliers(checked)


def _outliers(checked: Validation) -> list[str]:
    size = np.nan_to_num(np.abs(checked.z), posinf=1e300)
    limit = math.ceil(math.sqrt(2 * math.log(len(size))) + 0.5)  # normal errors rarely pass it
    count, worst = np.count_nonzero(size > limit), size.argmax()
    if not count:
        return []
    which = "1 measurement is" if count == 1 else f"{count:,} measurements are"
    return [
        f"{which} over {limit} standard deviations from the prediction. The worst is "
        f"{checked.observed[worst]:.7g}, where {checked.estimate[worst]:.7g} was expected. Check "
        "for mistakes; if the values are real, the field is much rougher in some places, which "
        "ADAPT_VARIANCE allows for."
    ]
