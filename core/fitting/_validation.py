"""Cross-validation, and the scores of its predictions."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Callable, cast

import numpy as np

from .._arrays import Array, Indices, Mask, as_column, as_points
from .._errors import KrigingError
from .._feedback import Feedback
from ..covariance import Model
from ..prediction import Distribution, Predictor, make_transform
from ._folds import make_folds

if TYPE_CHECKING:
    from ..prediction import Transform

_BY_ROW = ("errors", "drift", "censoring")


@dataclass(frozen=True)
class Validation:
    """Predictions of `observed` values that took no part in them, in the data's units.

    `z` is the standardised error (on the transformed scale, if there is one), `site_crps` the
    continuous ranked probability score, and `covered` whether the 95% interval holds the value.
    `fold` counts from 0. A value that the others cannot predict has NaN, and is not scored.
    """

    observed: Array
    estimate: Array
    variance: Array
    z: Array
    site_crps: Array
    covered: Mask
    fold: Indices | None = None
    method: str = "leave-one-out"

    @classmethod
    def of(cls, distribution: Distribution, observed: Array) -> Validation:
        """Compare any predictive distribution with what was observed."""
        observed = np.asarray(observed, dtype=float)
        with np.errstate(invalid="ignore", over="ignore"):
            known = np.isfinite(distribution.estimate) & np.isfinite(distribution.variance)
            columns = (
                distribution.estimate,
                distribution.variance,
                distribution.standardised(observed),
                distribution.crps(observed),
            )
            estimate, variance, z, crps = (np.where(known, column, np.nan) for column in columns)
            covered = distribution.covers(observed) & known
        return cls(observed, estimate, variance, z, crps, covered)

    @classmethod
    def joined(cls, observed: Array, parts: Iterable[tuple[Indices, Validation]]) -> Validation:
        """Validations of some rows each, as one. Other rows are not scored."""
        columns = np.full((5, len(observed)), np.nan)
        for rows, part in parts:
            columns[:, rows] = part.estimate, part.variance, part.z, part.site_crps, part.covered
        estimate, variance, z, crps, covered = columns
        return cls(observed, estimate, variance, z, crps, covered > 0)

    def take(self, rows: Indices) -> Validation:
        """The validation of some rows."""
        columns = {name: c[rows] for name, c in vars(self).items() if isinstance(c, np.ndarray)}
        return replace(self, **columns)

    def without(self, censoring: Array | None) -> Validation:
        """With the censored values not scored, since only a limit is known of them."""
        if censoring is None:
            return self
        names = ("estimate", "variance", "z", "site_crps")
        blanked: dict[str, Any] = {n: np.where(censoring, np.nan, getattr(self, n)) for n in names}
        return replace(self, covered=self.covered & (censoring == 0), **blanked)

    @property
    def residual(self) -> Array:
        """Observed minus estimate."""
        return self.observed - self.estimate

    @property
    def rmse(self) -> float:
        """The root mean squared error."""
        return math.sqrt(self._mean(np.square(self.residual)))

    @property
    def mae(self) -> float:
        """The mean absolute error."""
        return self._mean(np.abs(self.residual))

    @property
    def bias(self) -> float:
        """The mean of estimate minus observed: positive when the estimates are too high."""
        return self._mean(-self.residual)

    @property
    def crps(self) -> float:
        """The mean continuous ranked probability score, which judges estimate and variance."""
        return self._mean(self.site_crps)

    @property
    def coverage(self) -> float:
        """The share of values inside their 95% interval, from 0 to 1."""
        return self._mean(self.covered)

    def _mean(self, column: Array) -> float:
        scored = column[np.isfinite(self.estimate)]
        return float(scored.mean()) if len(scored) else math.nan


def cross_validate(
    sites: Array,
    values: Array,
    model: Model,
    *,
    method: str = "leave_one_out",
    folds: int = 10,
    block_size: float | None = None,
    seed: int = 0,
    transform: str | Transform = "none",
    feedback: Feedback | None = None,
    **options: Any,
) -> Validation:
    """Predict each value without itself, its random fold (`k_fold`) or its fold of `blocks`.

    Blocks are squares of side `block_size` in the first two coordinates; by default there are
    about four to a fold. With `stations`, rows that share those coordinates share a fold, and
    with `passes` those of one pass of a machine. Every
    fold uses `model`. Other keywords go to `Predictor`.
    """
    feedback = feedback or Feedback()
    sites = as_points(sites, "sites")
    values = as_column(values, len(sites), "values")
    fold, name = make_folds(sites, values, method, folds, block_size, seed, feedback)
    if isinstance(transform, str):
        censoring = options.get("censoring")
        transform = make_transform(transform, values, censoring=censoring, feedback=feedback)
    by_row = {k: np.asarray(options[k]) for k in _BY_ROW if options.get(k) is not None}

    def solve(rows: Indices, stage: Feedback) -> Predictor:
        own = {**options, **{key: column[rows] for key, column in by_row.items()}}
        return Predictor(
            sites[rows], values[rows], model, transform=transform, feedback=stage, **own
        )

    return validate(sites, values, solve, fold, name, feedback, closed_form=False, **by_row)


def validate(
    sites: Array,
    values: Array,
    solve: Callable[[Indices, Feedback], Predictor],
    fold: Indices | None,
    name: str,
    feedback: Feedback,
    *,
    errors: Array | None = None,
    drift: Array | None = None,
    censoring: Array | None = None,
    closed_form: bool = False,
) -> Validation:
    """The same for folds from `make_folds`, where `solve(rows, feedback)` kriges some rows.

    With `closed_form`, the estimator of all rows is first asked to leave the folds out itself.
    """
    found = None
    if fold is None:
        found = solve(np.arange(len(sites)), feedback).leave_one_out_distribution()
    elif closed_form:
        whole = solve(np.arange(len(sites)), feedback.quiet())
        if kriged := whole.kriging.leave_folds_out(fold):
            variance = np.maximum(kriged.variance - whole.observed.added, 0)
            found = whole.distribution_of(kriged._replace(variance=variance), sites)

    def left_out(fold: Indices, number: int) -> tuple[Indices, Validation]:
        rows, quiet = np.flatnonzero(fold == number), feedback.quiet()
        try:
            predictor = solve(np.flatnonzero(fold != number), quiet)
        except KrigingError as error:
            feedback.check()
            raise KrigingError(
                "With one fold left out: {error} More FOLDS may help.", error=error
            ) from None
        noise = None
        if errors is not None:
            own = predictor.transform.scores(values[rows], errors[rows], None, None).errors
            noise = None if own is None else np.square(own)
        part = predictor.distribution(sites[rows], None if drift is None else drift[rows], noise)
        for warning in () if number else quiet.warnings:  # the other folds would say much the same
            feedback.warn(warning)
        feedback.progress((number + 1) / (fold.max() + 1))
        return rows, Validation.of(part, values[rows])

    if found is None and fold is not None:
        checked = Validation.joined(values, (left_out(fold, n) for n in range(fold.max() + 1)))
    else:
        checked = Validation.of(cast(Distribution, found), values)
    return replace(checked, fold=fold, method=name).without(censoring)
