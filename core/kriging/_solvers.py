"""Chooses and tunes the solver for a spatial model."""

from __future__ import annotations

from functools import partial
from typing import Any, Callable

import numpy as np

from .._arrays import Array
from .._errors import KrigingError
from .._feedback import Feedback
from ..covariance import Model
from ..linalg import LEAST_VARIANCE, NearSingular
from ..operators import (
    CholeskySolver,
    DiagonalSolver,
    SiteOperator,
    Solver,
    typical_spacing,
)
from ..variance import smoothness
from ._nystrom import Sparse, improved
from ._posterior import MakeSolver
from ._preconditioner import pooled_factor
from ._rounds import iterative_solver

METHODS = ("auto", "cholesky", "tt_fft")
CHOLESKY_FASTER = 2500  # sites, up to which it beats TT-FFT in two dimensions
_CHOLESKY_RESCUES = 10_000  # sites: 0.8 GB, which is better spent than changing the model
_CHOLESKY_LIMIT = 20_000


def choose_solvers(
    count: int,
    method: str,
    iterative: MakeSolver,
    faster: int = CHOLESKY_FASTER,
) -> list[MakeSolver]:
    """The solvers to try in turn for this many sites: the one asked for, or the quickest first."""
    if method not in METHODS:
        raise KrigingError(
            "There is no method {method!r}. Choose from {names}.",
            method=method,
            names=", ".join(METHODS),
        )
    if method == "cholesky" and count > _CHOLESKY_LIMIT:
        raise KrigingError(
            "Cholesky takes up to {cholesky_limit:,} sites, not {count:,}. Use method auto.",
            cholesky_limit=_CHOLESKY_LIMIT,
            count=count,
        )
    if method == "cholesky" or count <= (faster if method == "auto" else 2):
        return [CholeskySolver]
    rescued = method == "auto" and count <= _CHOLESKY_RESCUES
    return [iterative, CholeskySolver] if rescued else [iterative]


def model_solvers(model: Model, sites: Array, method: str) -> list[MakeSolver[Model]]:
    """`choose_solvers` for scattered sites, which should be distinct and in strip order."""
    # Above three dimensions there is no lattice to speed up the iteration.
    faster = CHOLESKY_FASTER * (1 if sites.shape[1] <= 3 else 4)
    solvers = choose_solvers(len(sites) if model.partial_sill else 0, method, fast_solver, faster)
    return solvers if model.partial_sill else [lambda _, __, noise, ___: DiagonalSolver(noise)]


def make_solver(
    model: Model, sites: Array, noise: Array, method: str, feedback: Feedback
) -> Solver:
    """The first of `model_solvers`."""
    return model_solvers(model, sites, method)[0](model, sites, noise, feedback)


def tuning(
    model: Model, sites: Array, noise: Array, factorise: Callable[[int], Sparse]
) -> dict[str, Any]:
    """Keywords of `IterativeSolver`. `factorise` gives a preconditioner of so many neighbours."""
    smooth = smoothness(model, min(typical_spacing(model, sites), model.range / 4))
    ill_conditioned = smooth > 0.5 and noise.min() < 0.02 * model.partial_sill
    factor = factorise((30 if ill_conditioned else 11) + 4 * max(sites.shape[1] - 2, 0))
    least, small = np.quantile(factor.variances, [0, 0.05]) / model.sill
    if least < LEAST_VARIANCE or small < 1e3 * LEAST_VARIANCE:
        raise NearSingular
    # A smooth model extrapolates, which magnifies errors at the sites.
    magnification = float(small) ** (-smooth / 2)
    return {"preconditioner": factor, "margin": 1.5 + 2.5 * smooth, "magnification": magnification}


def fast_solver(model: Model, sites: Array, noise: Array, feedback: Feedback) -> Solver:
    """Conjugate gradients on the TT-FFT operator."""
    floored = noise + 1e-3 * LEAST_VARIANCE * model.partial_sill
    tuned = tuning(model, sites, noise, partial(pooled_factor, model, sites, floored, feedback))
    tuned["preconditioner"] = improved(model, sites, noise, tuned["preconditioner"], feedback)
    plan = partial(SiteOperator, model, sites, feedback=feedback)
    return iterative_solver(model, sites, noise, plan, **tuned)
