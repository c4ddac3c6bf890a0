"""Predicts each measurement from all the others, with no further solve (Dubrule, 1983)."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .._errors import KrigingError
from .._feedback import Feedback
from ._system import System, Weights


def leave_one_out(
    system: System, weights: Weights, values: Array, feedback: Feedback
) -> tuple[Array, Array, Array]:
    """The estimate, its variance about the measurement, and the Lagrange term, for each row."""
    if len(system.sites) <= system.trend.size - np.count_nonzero(system.trend.precision):
        raise KrigingError("With a site left out, too few remain to estimate the mean. Add sites.")
    site, share = system.site_of_row, system.shares
    # A repeat is its site's mean plus an independent departure, which adds to each quantity.
    precision = np.where(share < 1 - 1e-12, share / system.noise[site], 0.0)
    departure = values - system.trend.offset - system.combine(values - system.trend.offset)[site]
    weight = share * weights.sites[site] + precision * departure
    diagonal = share**2 * system.inverse_diagonal(feedback)[site] + precision * (1 - share)
    solved = share[:, None] * system.solved_basis[site]
    multipliers = solved @ system.estimation_covariance
    diagonal -= np.einsum("ij,ij->i", multipliers, solved)
    # A site that alone fixes a trend term cannot be predicted: its variance is all but infinite.
    diagonal = np.maximum(diagonal, 1e-12 / (system.model.sill + system.noise[site]))
    unknown = np.diag(system.trend.precision) == 0
    lagrange = np.einsum("ij,ij->i", system.rows.basis * unknown, multipliers) / diagonal
    return values - weight / diagonal, system.uncertain / diagonal, system.uncertain * lagrange
