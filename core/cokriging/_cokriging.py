"""Cokriging is kriging of all the readings together, each marked with its variable."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array, bounds
from .._errors import KrigingError
from .._feedback import Feedback
from ..covariance import TermSum
from ..kriging import (
    KrigingEstimator,
    Observations,
    Posterior,
    Prediction,
    choose_solvers,
    tuning,
)
from ..linalg import LEAST_VARIANCE, VecchiaFactor, vecchia_factor
from ..operators import CholeskySolver, IterativeSolver, Solver
from ..variance import VARIANCE_TOLERANCE, Engines, System
from ._mixes import fewer_variables
from ._model import (
    Coregionalisation,
    Trends,
    Variable,
    as_rows,
    checked_variables,
    variable_of,
)
from ._sums import JointOperator, JointSums


class CokrigingEstimator(KrigingEstimator):
    """Results are those of the primary variable."""

    def leave_one_out(self) -> Prediction:
        """Each primary measurement from the others and from all secondary ones."""
        p = self.posterior
        diagonal = 1 / p.noise
        diagonal[variable_of(p.sites) == 0] = self.engines.inverse_diagonal(self.feedback)
        own = variable_of(p.observations.points) == 0
        return Prediction(*(column[own] for column in p.leave_one_out(diagonal)))


def cokrige(
    sites: Array,
    values: Array,
    model: Coregionalisation,
    secondary: Sequence[Variable],
    *,
    errors: Array | None = None,
    trend: str = "constant",
    tolerance: float = 1e-3,
    variance_tolerance: float = VARIANCE_TOLERANCE,
    method: str = "auto",
    defer: bool = False,
    feedback: Feedback | None = None,
    **mean: Any,
) -> CokrigingEstimator:
    """An estimator of the primary variable: `estimate`, `predict`, `average`, `tiles` and more.

    The keywords are those of `Kriging`. Each secondary variable has an unknown mean of its own.
    """
    feedback = feedback or Feedback()
    variables = checked_variables(Variable(sites, values, errors), secondary)
    if len(variables) != len(model.nuggets):
        raise KrigingError(
            "The model is for {count} secondary variables, not {total}.",
            count=len(model.nuggets) - 1,
            total=len(secondary),
        )
    origin = np.add(*bounds(np.vstack([v.sites for v in variables]))) / 2
    points = [v.sites - origin for v in variables]
    trends = Trends(points, trend, **mean)
    # In the primary's units, one tolerance and one rule for near-singular systems serve all.
    variances = np.diag(model.sills.sum(axis=0))
    factors = np.sqrt(variances[0] / variances)
    model, scaled = model.scaled(factors), [variables[0].values]
    for other, factor in zip(variables[1:], factors[1:]):
        scaled.append(trends.offset + factor * (other.values - other.values.mean()))
    noise = [n + np.square(f * v.errors) for v, f, n in zip(variables, factors, model.nuggets)]
    data = Observations(
        np.vstack([as_rows(own, number) for number, own in enumerate(points)]),
        np.concatenate(scaled),
        np.sqrt(np.concatenate(noise)),
        origin=np.zeros(len(origin) + 1),
    )
    # The variables' nuggets differ, so they are counted among the readings' own errors.
    posterior = Posterior(
        replace(model.as_sum(), nuggets=(0.0,) * len(variables)),
        data,
        trends,
        choose_solvers(len(data.sites), method, partial(_fast_solver, model)),
        basis=np.vstack(trends.at_sites),
        tolerance=tolerance,
        variance_tolerance=variance_tolerance,
        spread=float(scaled[0].std()) if np.ptp(scaled[0]) else math.sqrt(model.primary.sill),
        defer=defer,
        feedback=feedback,
    )
    primary = model.primary.with_nugget(model.primary.nugget + posterior.covariance.nugget)
    sums, p = JointSums(model, posterior), posterior
    system = System(primary, p.sites, p.noise, p.basis, p.trend_covariance, p.covariance)
    if not isinstance(p.solver, CholeskySolver):
        model, system = fewer_variables(model, system, variance_tolerance)
    engines, iterative = Engines(system, p.solver, variance_tolerance), partial(_fast_solver, model)
    return CokrigingEstimator(posterior, primary, origin, sums, engines, feedback, iterative)


def _fast_solver(
    model: Coregionalisation, readings: TermSum, rows: Array, noise: Array, feedback: Feedback
) -> Solver:
    """Conjugate gradients, with a Vecchia factor in which neighbours are of any variable."""
    variable = variable_of(rows)
    places = model.primary.isotropic(rows[:, :-1])
    counts = np.bincount(variable)
    commonest = int(counts.argmax())

    def between(members: Array, row: Array) -> Array:
        distance = np.sqrt(sum((a - b) ** 2 for a, b in zip(members[:-1], row)))
        return model.radial(distance, members[-1].astype(np.intp), row[-1].astype(np.intp))

    def factorise(neighbours: int) -> VecchiaFactor:
        neighbours += 4 * round(len(rows) / counts.max() - 1)
        floored = noise + 1e-3 * LEAST_VARIANCE * readings.partial_sill
        points = np.column_stack([places, variable])
        return vecchia_factor(points, between, floored, neighbours, feedback, search=places)

    own = model.of(commonest), rows[variable == commonest, :-1], noise
    plan = partial(JointOperator, model, rows, feedback)
    return IterativeSolver(readings, rows, noise, plan, **tuning(*own, factorise))
