"""Fits secondary variables together with the primary, and says whether they helped."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Array
from .._feedback import Feedback
from .._message import Message
from .._text import listed, quoted
from ..cokriging import CokrigingFit, fit_coregionalisation
from ..fitting import Fit
from ._findings import ModelFit
from ._options import TypedValues

_NOTABLE = 0.03  # a share of the RMSE
_METHOD = "restricted maximum likelihood, together with the secondary variables"


def fit_secondary(alone: ModelFit, typed: TypedValues, feedback: Feedback) -> ModelFit:
    """The fit with the secondary variables that are clearly linked to the primary, if any is."""
    model, readings, options = alone.model, alone.readings, alone.model.options
    curved = options.transform != "none"
    logged = {name: curved and _skewed(s.values) for name, s in readings.secondary.items()}
    scores, noise = alone.scores(feedback)
    known = model.transform.scores(readings.values, None, options.mean, options.mean_sd)
    joint = fit_coregionalisation(
        readings.sites,
        scores,
        replace(model, secondary=logged).secondary_variables(readings),
        errors=np.sqrt(noise),
        mean=known.mean,
        mean_sd=known.mean_sd,
        feedback=feedback,
        **model.trend_keywords(readings),
        **typed.spatial,
    )
    used = dict(list(logged.items())[number] for number in joint.used)
    _log_variables(list(logged), used, readings.field, feedback)
    found = replace(
        alone,
        model=replace(model, secondary=used),
        secondary_verdict=_verdict(joint, used, readings.field, feedback),
        evidence=dict(zip(logged, joint.evidence)),
    )
    if joint.model is None:
        return found
    if model.pass_gap:
        feedback.warn(
            "The measurements lie along passes, and cokriging does not test its model across "
            "them. Compare it with plain kriging in crossvalidate, with METHOD=passes."
        )
    search = Fit(joint.model.primary, method=_METHOD, drift_prior=model.drift_prior)
    model = replace(found.model, covariance=joint.model, pass_gap=None)
    return replace(found, model=model, search=search)


def _skewed(values: Array) -> bool:
    """Whether the logarithms exist and are more symmetric."""

    def skewness(sample: Array) -> float:
        return abs(float(np.mean((sample - sample.mean()) ** 3) / (sample.std() ** 3 or 1.0)))

    return bool(values.min() > 0) and skewness(np.log(values)) < skewness(values)


def _log_variables(
    offered: list[str], used: dict[str, bool], field: str, feedback: Feedback
) -> None:
    for name in offered:
        if name not in used:
            feedback.warn(
                Message(
                    "The secondary variable {name} is not used: these points show no clear "
                    "link between it and {field}.",
                    name=quoted(name),
                    field=quoted(field),
                )
            )
        elif used[name]:
            feedback.info(
                Message(
                    "The secondary variable {name} is taken as its logarithm.", name=quoted(name)
                )
            )


def _verdict(joint: CokrigingFit, used: dict[str, bool], field: str, feedback: Feedback) -> str:
    """What the secondary variables gained. It is logged too."""
    if joint.model is None:
        verdict = Message("The secondary data did not help, so this is plain kriging.")
    elif joint.gain >= _NOTABLE:
        verdict = Message(
            "The secondary data helped: with {used}, the error of the map is about {gain:.0%} "
            "lower than from {field} alone.",
            used=listed(list(used)),
            gain=joint.gain,
            field=quoted(field),
        )
    else:
        verdict = Message(
            "The secondary data hardly helped the map: {used} goes with {field}, but says "
            "little about places where neither was measured.",
            used=listed(list(used)),
            field=quoted(field),
        )
    feedback.info(verdict)
    if joint.gain_at_sites <= joint.gain + _NOTABLE:
        return verdict
    more = Message(
        "At a point where the secondary data were measured, the error is about "
        "{gain_at_sites:.0%} lower. Cross-validation keeps those data, so its scores hold "
        "for such points, and flatter the rest of the map.",
        gain_at_sites=joint.gain_at_sites,
    )
    feedback.info(more)
    return f"{verdict} {more}"
