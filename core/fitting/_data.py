"""The data of a fit, free of units and in an order that does not depend on the input's."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, Indices, as_column, as_points, bounds
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from ..covariance import Model
from ..families import EXPONENTIAL
from ..kriging import DriftPrior, Trend, site_numbers
from ..linalg import pinv, product, solve
from ._covariates import initial_prior

# Irrational, so that the sites of a lattice neither tie in a sort nor sit on the edge of a cell.
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class FitData:
    """Sites from coarse to fine: the first ones spread over the area, the rest at random."""

    sites: Array  # centred, in units of `size`
    residuals: Array  # from the least-squares trend, in units of `spread`
    noise: Array  # the variance of each measurement's own error, in the same units
    basis: Array
    precision: Array
    size: float  # the diagonal of the box around the first two coordinates
    spread: float  # 0 when the trend leaves nothing to explain
    spans: Array  # the extent along each axis, in units of `size`; 1 where there is none
    trend: Trend
    removed: Array  # the least-squares coefficients that `residuals` lack, in the data's units
    rows: Indices  # of the input

    @property
    def shrunk(self) -> dict[str, slice]:
        """The columns of the basis that share each prior variance to be fitted."""
        prior, end = self.trend.drift_prior, self.trend.size
        if not prior:
            return {}
        lines = slice(end - len(prior.variances), end - prior.terms)
        return {"linear": lines, **({"curved": slice(lines.stop, end)} if prior.terms else {})}


def prepare(
    sites: Array,
    values: Array,
    errors: Array | None,
    trend: str,
    mean: float | None,
    mean_sd: float | None,
    drift: Array | None,
    feedback: Feedback,
    *,
    average_repeats: bool = False,
    shrink: bool = False,
) -> FitData:
    """Check, order and standardise the data. Rows that repeat another exactly count once.

    With `shrink`, the drift gets a prior whose variances are parameters of every `SpatialForm`.
    """
    sites = as_points(sites, "sites")
    if not len(sites):
        raise KrigingError("There are no sites to fit a model to.")
    values = as_column(values, len(sites), "values")
    errors = np.zeros(len(sites)) if errors is None else as_column(errors, len(sites), "errors")
    if (errors < 0).any():
        raise KrigingError("A measurement error is negative. Give standard deviations.")
    if drift is not None and len(drift := as_points(drift, Message("drift values"))) != len(sites):
        raise KrigingError(
            "Pass a row of drift values for each of the {count} sites.", count=len(sites)
        )
    centred, size, spans = normalise(sites)
    feedback.check()

    rows, repeat = _sorted_rows(centred / spans, values, errors)
    if repeat.any():  # copied records would pass for proof that there is no nugget
        rows = rows[~(repeat & (values[rows] == np.roll(values[rows], 1)))]
    if average_repeats:
        rows, values = _average_repeats(centred / spans, values, errors, rows)
    feedback.check()
    rows = rows[np.random.RandomState(0).permutation(len(rows))]
    rows = rows[_spread_first(centred.take(rows, axis=0) / spans)]
    feedback.check()

    prior = initial_prior(drift[rows], values[rows]) if shrink and drift is not None else None
    mean_model = Trend(sites, trend, mean, mean_sd, drift, prior)
    basis = mean_model.basis(sites.take(rows, axis=0), None if drift is None else drift[rows])
    residuals, spread = standardise(values[rows], mean_model, basis)
    free = np.diag(mean_model.precision) == 0
    removed = np.zeros(mean_model.size)
    removed[free] = _least_squares(basis[:, free], values[rows] - mean_model.offset - residuals)
    unit = spread or 1.0
    return FitData(
        centred.take(rows, axis=0),
        residuals / unit,
        np.square(errors[rows] / unit),
        basis,
        mean_model.precision * unit**2,
        size,
        spread,
        spans,
        mean_model,
        removed,
        rows,
    )


def normalise(sites: Array) -> tuple[Array, float, Array]:
    """The sites centred and divided by their horizontal size, that size, and their extents."""
    low, high = bounds(sites)
    size = float(np.linalg.norm((high - low)[:2])) or 1.0
    spans = np.where(high > low, (high - low) / size, 1.0)
    spans[:2] = 1.0
    return (sites - (low + high) / 2) / size, size, spans


def shuffled_rows(sites: Array, values: Array, seed: int = 0) -> Indices:
    """The rows in a random order that is the same however they were ordered, shifted or scaled."""
    centred, _, spans = normalise(sites)
    rows, _ = _sorted_rows(centred / spans, values)
    return rows[np.random.RandomState(seed).permutation(len(rows))]


def _sorted_rows(points: Array, *columns: Array) -> tuple[Indices, Array]:
    """The rows by position, then by the columns, and which of them repeat the position before."""
    key = sum(column * np.pi ** (axis * _GOLDEN) for axis, column in enumerate(points.T))
    rows = np.argsort(key)
    key = np.take(key, rows)
    repeat = np.concatenate([[False], key[1:] == key[:-1]])
    tied = np.flatnonzero(repeat | np.roll(repeat, -1))
    rows[tied] = rows[tied][np.lexsort([*(c[rows[tied]] for c in columns[::-1]), key[tied]])]
    return rows, repeat


def _average_repeats(
    points: Array, values: Array, errors: Array, rows: Indices
) -> tuple[Indices, Array]:
    """Merge the error-free rows that the solver would take for one site under a typical model."""
    exact = rows[errors[rows] == 0]
    if len(exact) < 2:
        return rows, values
    typical = Model.single(EXPONENTIAL.name, float(values.var()), 0.3)
    first = site_numbers(typical, points[exact], values[exact], np.zeros(len(exact)))
    leaders, site = np.unique(first, return_inverse=True)
    values = values.copy()
    values[exact[leaders]] = np.bincount(site, values[exact]) / np.bincount(site)
    return np.concatenate([exact[leaders], rows[errors[rows] > 0]]), values


def _spread_first(points: Array) -> Indices:
    """An order that opens with one point per cell of ever finer grids, so clusters wait."""
    count, dimension = points.shape
    turn = np.full(count, 3, dtype=np.int8)
    for step, cells in ((2, 2000), (1, 600), (0, 150)):
        side = cells ** (1 / dimension)
        cell = np.zeros(count, dtype=np.int64)
        for column in points.T:
            cell = (cell * (int(side) + 2) + ((column + 0.5) * side + _GOLDEN).astype(int)) % 99991
        first = np.full(99991, -1)
        first[cell[::-1]] = np.arange(count)[::-1]
        turn[first[first >= 0]] = step
    return np.argsort(turn, kind="stable")


def _least_squares(basis: Array, values: Array) -> Array:
    return pinv(product(basis.T, basis)) @ (values @ basis) if basis.size else np.empty(0)


def standardise(values: Array, trend: Trend, basis: Array) -> tuple[Array, float]:
    """Residuals from the terms with no prior, which the restricted likelihood ignores anyway."""
    residuals = values - trend.offset
    free = basis[:, np.diag(trend.precision) == 0]
    for _ in range(2):  # the second pass removes the rounding of a large mean
        residuals = residuals - free @ _least_squares(free, residuals)
    largest = float(np.abs(residuals).max())
    if largest <= 1e-14 * np.abs(values).max() + 1e-10 * np.ptp(values):
        return np.zeros_like(values), 0.0
    return residuals, largest * float(np.sqrt(np.mean(np.square(residuals / largest))))


def detrended(
    sites: Array,
    values: Array,
    trend: str = "constant",
    drift: Array | None = None,
    drift_prior: DriftPrior | None = None,
) -> Array:
    """Residuals from a least-squares trend, shrunk by any prior as if half the variance were
    noise. A known mean is estimated like another."""
    kind = "constant" if trend == "known" else trend
    mean_model = Trend(sites, kind, drift=drift, drift_prior=drift_prior)
    basis = mean_model.basis(sites, drift)
    residuals, spread = standardise(values, mean_model, basis)
    if not (drift_prior and spread):
        return residuals
    normal = product(basis.T, basis) + mean_model.precision * spread**2 / 2
    return residuals - basis @ solve(normal, residuals @ basis)
