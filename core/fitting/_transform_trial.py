"""Finds out whether a transform predicts skewed values better, before one is advised."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array
from .._errors import KrigingError
from .._feedback import Feedback
from ..families import EXPONENTIAL
from ..prediction import Predictor, make_transform
from ._data import prepare, shuffled_rows
from ._form import Held
from ._selection import Selection
from ._validation import Validation
from ._vecchia import EXACT_SITES

_GAIN = 0.97  # of the CRPS, which judges estimate and variance together
_LIMIT_SHARE = 0.05  # of the values, tied at the lowest: a detection limit or a floor


def better_transform(sites: Array, values: Array, trend: str, feedback: Feedback) -> str | None:
    """The transform with a clearly lower CRPS and no higher RMSE by leave-one-out, if any.

    A large survey is tried on a sample.
    """
    lowest = values.min()
    at_limit = np.count_nonzero(values == lowest) > max(2, _LIMIT_SHARE * len(values))
    names = ["log"] * bool(lowest > 0 and not at_limit) + ["normal_score"]
    rows = shuffled_rows(sites, values)[:EXACT_SITES]
    options = {"trend": "constant" if trend == "known" else trend, "feedback": feedback.quiet()}
    plain = _score(sites[rows], values[rows], "none", options)
    for name in names if plain else ():
        found = _score(sites[rows], values[rows], name, options)
        if plain and found and found.crps < _GAIN * plain.crps and found.rmse <= plain.rmse:
            return name
    return None


def _score(sites: Array, values: Array, name: str, options: dict[str, Any]) -> Validation | None:
    feedback, further = options["feedback"], (None,) * max(sites.shape[1] - 2, 0)
    try:
        transform = make_transform(name, values, feedback=feedback)
        scores = transform.forward(values)
        data = prepare(sites, scores, None, options["trend"], None, None, None, feedback)
        if not data.spread:
            return None
        held = Held(ratio=1.0, axis_ratios=further, axis_ranges=further)
        model = Selection(data, held, EXPONENTIAL.name, feedback).run().model
        predictor = Predictor(sites, values, model, transform=transform, **options)
        return Validation.of(predictor.leave_one_out_distribution(), values)
    except KrigingError:
        feedback.check()
        return None
