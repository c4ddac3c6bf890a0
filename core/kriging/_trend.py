"""The mean of the field: known, uncertain or unknown, with polynomial and drift terms."""

from __future__ import annotations

import itertools
import math

import numpy as np

from .._arrays import Array, as_points, bounds
from .._errors import KrigingError
from .._message import Message
from ..linalg import lstsq, svd
from ._drift_prior import DriftPrior

TRENDS = ("constant", "known", "linear", "quadratic")


class Trend:
    """The mean as `offset + basis(points) @ coefficients`.

    The coefficients have prior mean 0 and inverse covariance `precision`, which is zero for those
    that are unknown. The basis is centred and orthonormal over the sites, to keep solves stable.
    With a `drift_prior`, its features follow in place of the covariates, which may be collinear.
    """

    def __init__(
        self,
        sites: Array,
        kind: str = "constant",
        mean: float | None = None,
        mean_sd: float | None = None,
        drift: Array | None = None,
        drift_prior: DriftPrior | None = None,
    ) -> None:
        _check_mean(kind, mean, mean_sd)
        sites = as_points(sites, "sites")
        self.offset = float(mean or 0.0)
        self.drift_count = (
            0 if drift is None else as_points(drift, Message("drift values")).shape[1]
        )
        if drift_prior and len(drift_prior.centre) != self.drift_count:
            raise KrigingError(
                "The model's prior is for {count} covariate columns, and there are {drift_count}. "
                "Give the same covariates, or fit a new model.",
                count=len(drift_prior.centre),
                drift_count=self.drift_count,
            )
        self.drift_prior = drift_prior
        self._degree = {"linear": 1, "quadratic": 2}.get(kind, 0)
        self.has_constant = mean is None or bool(mean_sd)
        low, high = bounds(sites)
        self._centre, self._scale = (low + high) / 2, float(np.max(high - low)) or 1.0
        self._on_sphere = self._degree == 2 and _on_sphere(sites)
        terms = self._terms(sites, drift)
        self._shift = terms.mean(axis=0)
        self._mix = _orthonormalise(
            terms, self._shift, kind, 0 if drift_prior else self.drift_count
        )
        shrunk = 1 / drift_prior.variances if drift_prior else np.empty(0)
        self.precision = np.diag(np.append(np.zeros(self.has_constant + terms.shape[1]), shrunk))
        self.size = len(self.precision)
        if mean_sd:
            self.precision[0, 0] = mean_sd**-2.0

    def basis(self, points: Array, drift: Array | None = None) -> Array:
        """The basis functions at the points, a column each."""
        columns = [np.ones((len(points), int(self.has_constant)))]
        columns.append((self._terms(points, drift) - self._shift) @ self._mix)
        if self.drift_prior and drift is not None:
            columns.append(self.drift_prior.features(as_points(drift, Message("drift values"))))
        return np.hstack(columns)

    @property
    def is_flat(self) -> bool:
        """Whether the mean is the same everywhere."""
        return not self._degree and not self.drift_count

    def checked_drift(self, drift: Array | None, count: int) -> Array | None:
        """The covariates at `count` points, which must match those at the sites."""
        drift = None if drift is None else as_points(drift, Message("drift values"))
        if ((count, 0) if drift is None else drift.shape) != (count, self.drift_count):
            raise KrigingError(
                "Pass {drift_count} drift values for each of the {count} points, as many as the "
                "sites have.",
                drift_count=self.drift_count,
                count=count,
            )
        return drift

    def _terms(self, points: Array, drift: Array | None) -> Array:
        columns = []
        if self._degree:
            axes = list(((points - self._centre) / self._scale).T)
            columns += axes
        if self._degree == 2:
            pairs = list(itertools.combinations_with_replacement(range(len(axes)), 2))
            if self._on_sphere:  # The other terms then fix the square of the third coordinate.
                pairs.remove((2, 2))
            columns += [axes[i] * axes[j] for i, j in pairs]
        drift = self.checked_drift(drift, len(points))
        columns += [] if drift is None or self.drift_prior else list(drift.T)
        return np.column_stack(columns) if columns else np.empty((len(points), 0))


def _on_sphere(points: Array) -> bool:
    """Whether the first three coordinates lie on a sphere. A level and a depth may follow."""
    if points.shape[1] < 3:
        return False
    low, high = bounds(points[:, :3])
    some = (points[:: len(points) // 1000 + 1, :3] - (low + high) / 2) / (np.max(high - low) or 1.0)
    linear, squares = np.column_stack([np.ones(len(some)), some]), np.square(some).sum(axis=1)
    return bool(np.abs(linear @ lstsq(linear, squares, 1e-14) - squares).max() < 1e-9)


def _check_mean(kind: str, mean: float | None, mean_sd: float | None) -> None:
    if kind not in TRENDS:
        raise KrigingError(
            "There is no trend {kind!r}. Choose from {names}.", kind=kind, names=", ".join(TRENDS)
        )
    if mean is None and (kind == "known" or mean_sd is not None):
        raise KrigingError("A known or uncertain mean needs its value. Set MEAN.")
    if mean is not None and not math.isfinite(mean):
        raise KrigingError("MEAN must be a number, not {mean}.", mean=mean)
    if mean is not None and kind != "known" and mean_sd is None:
        raise KrigingError(
            "MEAN is set, but TREND={kind} estimates the mean from the data. Set TREND=known, "
            "give MEAN_SD, or clear MEAN.",
            kind=kind,
        )
    if mean_sd is not None and not 0 <= mean_sd < math.inf:
        raise KrigingError("MEAN_SD must be 0 or more, not {mean_sd}.", mean_sd=mean_sd)


def _orthonormalise(terms: Array, shift: Array, kind: str, drift_count: int) -> Array:
    """The matrix that turns centred terms into orthonormal ones, if the sites tell them apart."""
    count, width = terms.shape
    if not width:
        return np.empty((0, 0))
    centred = terms - shift
    spread = np.abs(centred).max(axis=0)
    if count > width and (spread > 1e-12 * np.abs(shift)).all():
        _, singular, right = svd(centred / spread, full_matrices=False)
        if singular[-1] > 1e-7 * singular[0]:
            return (right.T / singular * math.sqrt(count)) / spread[:, None]
    if count <= width:
        cause = Message(
            "it has {width} terms and there are only {count} sites", width=width + 1, count=count
        )
    elif drift_count:
        cause = Message("a drift is the same at every site, or repeats another drift or the trend")
    else:
        cause = Message("the sites lie on one line") + (
            Message(" or curve") if kind == "quadratic" else ""
        )
    remedy = (
        Message("Remove a DRIFT or use a simpler TREND")
        if drift_count
        else Message("Use TREND=constant")
    )
    raise KrigingError(
        "The trend cannot be estimated: {cause}. {remedy}, or add sites.",
        cause=cause,
        remedy=remedy,
    )
