"""Cross-validation, and the scores of its predictions."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Array, Indices, Mask, as_column, as_points
from .._errors import KrigingError
from .._feedback import Feedback
from ..covariance import Model
from ..prediction import Distribution, Predictor, make_transform
from ._data import normalise, shuffled_rows

if TYPE_CHECKING:
    from ..prediction import Transform

METHODS = ("leave_one_out", "k_fold", "blocks", "stations")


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
    about four to a fold. With `stations`, rows that share those coordinates share a fold. Every
    fold uses `model`. Other keywords go to `Predictor`.
    """
    feedback = feedback or Feedback()
    sites = as_points(sites, "sites")
    values = as_column(values, len(sites), "values")
    _check(len(sites), method, folds, block_size, seed)
    if isinstance(transform, str):
        transform = make_transform(transform, values, feedback=feedback)
    options["transform"] = transform
    if method == "leave_one_out":
        predictor = Predictor(sites, values, model, feedback=feedback, **options)
        return Validation.of(predictor.leave_one_out_distribution(), values)
    if method == "k_fold":
        fold = np.argsort(shuffled_rows(sites, values, seed)) % folds
        name = f"{fold.max() + 1} random folds"
    elif method == "stations":
        fold = _station_folds(sites, folds, seed)
        name = f"{fold.max() + 1} folds of whole stations"
    else:
        fold, side = _block_folds(sites, folds, block_size, seed)
        name = f"{fold.max() + 1} folds of blocks {side:.4g} wide"
    columns = np.empty((5, len(sites)))
    for number in range(fold.max() + 1):
        left_out = fold == number
        quiet = feedback.quiet()
        part = _left_out(sites, values, model, left_out, options, quiet)
        for warning in () if number else quiet.warnings:  # the other folds would say much the same
            feedback.warn(warning)
        columns[:, left_out] = part.estimate, part.variance, part.z, part.site_crps, part.covered
        feedback.progress((number + 1) / (fold.max() + 1))
    estimate, variance, z, crps, covered = columns
    return Validation(values, estimate, variance, z, crps, covered > 0, fold, name)


def _check(count: int, method: str, folds: int, block_size: float | None, seed: int) -> None:
    if method not in METHODS:
        raise KrigingError(f"There is no method {method!r}. Choose from {', '.join(METHODS)}.")
    if count < 2:
        raise KrigingError(f"Cross-validation needs at least 2 points, and there are {count}.")
    if folds < 2:
        raise KrigingError(f"FOLDS must be 2 or more, not {folds}.")
    if block_size is not None and not 0 < block_size < math.inf:
        raise KrigingError(f"BLOCK_SIZE must be above 0, not {block_size}.")
    if not 0 <= seed < 2**32:
        raise KrigingError(f"SEED must be from 0 to {2**32 - 1}, not {seed}.")


def _station_folds(sites: Array, folds: int, seed: int) -> Indices:
    """Deal the distinct places out to the folds at random."""
    plan = sites[:, :2]
    station = np.unique(plan @ np.array([1, 1j])[: plan.shape[1]], return_inverse=True)[1]
    if not station.any():
        raise KrigingError("All the points are at one station. Use METHOD=leave_one_out.")
    return np.random.RandomState(seed).permutation(station.max() + 1)[station] % folds


def _block_folds(sites: Array, folds: int, side: float | None, seed: int) -> tuple[Indices, float]:
    """Deal the occupied blocks out to the folds at random."""
    plan, size, _ = normalise(sites[:, :2])
    side = side or size / math.sqrt(8 * folds)
    # The margin keeps rounding from splitting a row of sites that lies on a block's edge.
    cells = np.floor((plan - plan.min(axis=0)) * (size / side) + 1e-7)
    block = np.unique(cells @ np.array([1, 1j])[: cells.shape[1]], return_inverse=True)[1]
    if not block.any():
        raise KrigingError(
            f"All the points fall in one block of {side:.6g}, as they span only {size:.6g}. "
            "Use a smaller BLOCK_SIZE, or METHOD=k_fold."
        )
    return np.random.RandomState(seed).permutation(block.max() + 1)[block] % folds, side


def _left_out(
    sites: Array,
    values: Array,
    model: Model,
    left_out: Mask,
    options: dict[str, Any],
    feedback: Feedback,
) -> Validation:
    by_row = {k: np.asarray(options[k]) for k in ("errors", "drift") if options.get(k) is not None}
    options = {**options, **{name: column[~left_out] for name, column in by_row.items()}}
    kept = ~left_out
    try:
        predictor = Predictor(sites[kept], values[kept], model, feedback=feedback, **options)
    except KrigingError as error:
        raise KrigingError(f"With one fold left out: {error} More FOLDS may help.") from None
    own = {name: column[left_out] for name, column in by_row.items()}
    errors = predictor.transform.scores(values[left_out], own.get("errors"), None, None).errors
    noise = None if errors is None else np.square(errors)
    found = predictor.distribution(sites[left_out], own.get("drift"), noise)
    return Validation.of(found, values[left_out])
