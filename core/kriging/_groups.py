"""Leaving a group of observations out without solving the system again (Dubrule, 1983).

With the terms of `_posterior`, let Q = K^-1 - K^-1 F G F' K^-1 be the inverse with the trend taken
out, so that alpha = Q z. When a group B is kriged from all other observations,

    z_B - estimate_B = Q_BB^-1 alpha_B        and these errors have the covariance Q_BB^-1.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..linalg import Cholesky


class LeftOut(NamedTuple):
    """Each observation less its estimate, and that error's variance, which includes its noise."""

    errors: Array
    variances: Array
    factor: Cholesky  # of Q_BB


def leave_group_out(block: Array, weights: Array) -> LeftOut:
    """From Q_BB, whose lower half is read and may be overwritten, and alpha_B.

    Raises `NearSingular` if the other observations cannot determine the trend.
    """
    factor = Cholesky(block)
    whitener = factor.whitener()
    return LeftOut(factor.solve(weights), np.einsum("ij,ij->j", whitener, whitener), factor)
