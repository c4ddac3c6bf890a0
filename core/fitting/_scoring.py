"""Fisher scoring within bounds: a handful of likelihood evaluations for each candidate."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic

import numpy as np

from .._arrays import Array
from ..linalg import eigh
from ._form import AnyModel, Form
from ._likelihood import Likelihood

_LONGEST_STEP = 1.5  # in logarithms: further off, the quadratic model of the deviance fails


@dataclass(frozen=True)
class Optimum(Generic[AnyModel]):
    """The best parameters found for a form. `objective` is the deviance plus the priors' part."""

    form: Form[AnyModel]
    values: dict[str, float]
    deviance: float
    objective: float

    @property
    def model(self) -> AnyModel:
        return self.form.model(self.values)


def optimise(
    likelihood: Likelihood,
    form: Form[AnyModel],
    start: Mapping[str, float],
    *,
    to_beat: float = math.inf,
    tolerance: float = 0.02,
    most_steps: int = 25,
) -> Optimum[AnyModel]:
    """Descend until a step promises less than `tolerance`, or `to_beat` is out of reach."""
    names = list(form.parameters)
    centre, sd, low, high, degrees = np.array(list(form.parameters.values())).reshape(-1, 5).T
    point = np.clip([start.get(name, middle) for name, middle in zip(names, centre)], low, high)
    best = Optimum(form, dict(zip(names, point.tolist())), math.inf, math.inf)
    trial, radius = point, _LONGEST_STEP
    gradient, hessian, promised = np.zeros(len(names)), np.eye(len(names)), 0.0
    for count in range(most_steps):
        values = dict(zip(names, trial.tolist()))
        result = likelihood(form, values)
        prior, prior_gradient, prior_hessian = _prior(trial - centre, sd, degrees)
        gain = best.objective - result.deviance - prior if result else -math.inf
        moved = trial - point
        if result and gain > 0:
            best, point = Optimum(form, values, result.deviance, result.deviance + prior), trial
            gradient = result.gradient + prior_gradient
            hessian = (result.information + result.information.T) / 2 + np.diag(prior_hessian)
        elif not count:
            break
        if gain < 0.25 * promised:
            radius = float(np.linalg.norm(moved)) / (2 if gain > 0 else 3)
        elif gain > 0.6 * promised:
            radius = min(2 * radius, _LONGEST_STEP)
        step = _step(gradient, hessian, low - point, high - point, radius)
        promised = float(-gradient @ step - step @ hessian @ step / 2)
        hopeless = count > 0 and best.objective - 3 * promised - 1 > to_beat
        if promised < tolerance or hopeless:
            break
        trial = point + step
    return best


def _prior(offset: Array, sd: Array, degrees: Array) -> tuple[float, Array, Array]:
    """The priors' penalty, with its gradient and the diagonal of its Hessian."""
    squares = np.square(offset / sd) / degrees
    hessian = 2 * (degrees + 1) / degrees / (1 + squares) / sd**2
    return float((degrees + 1) @ np.log1p(squares)), hessian * offset, hessian


def _step(gradient: Array, hessian: Array, low: Array, high: Array, radius: float) -> Array:
    """The Newton step, damped to about `radius` long, with parameters stopped at their bounds."""
    step, free = np.zeros(len(gradient)), np.ones(len(gradient), dtype=bool)
    while free.any():
        curvatures, axes = eigh(hessian[np.ix_(free, free)])
        descent = -axes.T @ (gradient + hessian[:, ~free] @ step[~free])[free]
        curvatures, damping = np.maximum(curvatures, 1e-6), 0.0
        while np.linalg.norm(descent / (curvatures + damping)) > radius:
            damping = 1.3 * damping + 0.05 * curvatures[0]
        step[free] = axes @ (descent / (curvatures + damping))
        outside = (step < low) | (step > high)
        if not outside.any():
            break
        step, free = np.clip(step, low, high), free & ~outside
    return step
