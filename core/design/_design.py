"""Chooses new sites, and works out what each gains."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .._arrays import Array, Indices, Mask, as_points
from .._blas import single_threaded_blas
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from ..covariance import Model
from ..geometry import kept_cells
from ..kriging import Kriging, KrigingEstimator
from ..linalg import product
from ..prediction import Predictor
from ._area import Area, search_area
from ._candidates import among, anywhere, exactly
from ._conditional import Conditional, SolvedConditional, condition
from ._patches import PatchSearch
from ._search import ExchangeSearch, best_of

CRITERIA = ("A", "C")
MOST_SITES = 1000


@dataclass(frozen=True, eq=False)
class Design:
    """New `sites`, each the best of them given those before it, and the criterion's fall at each.

    `before` is the criterion without them. `rows` are their rows in the candidates, if given.
    """

    sites: Array
    gains: Array
    before: float
    rows: Indices | None = None

    @property
    def remaining(self) -> Array:
        """The criterion after each site."""
        return np.maximum(self.before - np.cumsum(self.gains), 0)

    @property
    def after(self) -> float:
        """The criterion with all the sites."""
        return float(self.remaining[-1])


def choose_sites(
    model: Model,
    grid: Grid,
    count: int,
    sites: Array | None = None,
    *,
    criterion: str = "A",
    mask: Mask | None = None,
    candidates: Array | None = None,
    cell_drift: Array | None = None,
    candidate_drift: Array | None = None,
    seed: int = 0,
    feedback: Feedback | None = None,
    **options: Any,
) -> Design:
    """The `count` sites that most lower a criterion over the grid's cells inside `mask`.

    "A" is the mean kriging variance, nugget included; "C" is the variance of the area's mean. The
    sites are cell centres, or some of the `candidates`. `sites` are those already measured, and
    further keywords are those of `Kriging`; without sites the mean is known, or has `mean_sd`.
    """
    feedback = feedback or Feedback()
    _check(model, count, criterion, seed)
    kriging = _existing(model, grid, sites, options, feedback.part(0, 0.2))
    return _choose(
        model,
        kriging.estimator if kriging else None,
        float(options.get("mean_sd") or 0),
        grid,
        count,
        criterion=criterion,
        mask=mask,
        candidates=candidates,
        cell_drift=cell_drift,
        candidate_drift=candidate_drift,
        seed=seed,
        feedback=feedback,
    )


def choose_beside(predictor: Predictor, grid: Grid, count: int, **keywords: Any) -> Design:
    """As `choose_sites`, beside the readings of a solved predictor and on its transformed scale."""
    estimator = predictor.estimator
    if type(estimator) is not KrigingEstimator:
        raise KrigingError("New sites can only be chosen under the model of one spatial variable.")
    return _choose(estimator.model, estimator, 0.0, grid, count, **keywords)


def _choose(
    model: Model,
    kriging: KrigingEstimator | None,
    mean_sd: float,
    grid: Grid,
    count: int,
    *,
    criterion: str = "A",
    mask: Mask | None = None,
    candidates: Array | None = None,
    cell_drift: Array | None = None,
    candidate_drift: Array | None = None,
    seed: int = 0,
    feedback: Feedback | None = None,
) -> Design:
    feedback = feedback or Feedback()
    _check(model, count, criterion, seed)
    model, readings = (kriging.model, len(kriging.posterior.values)) if kriging else (model, 0)
    kept, cell_drift = kept_cells(grid, mask, cell_drift)
    area = search_area(model, grid, kept, cell_drift, readings, count)
    if candidates is None:
        places, allowed, rows = anywhere(model, area)
    else:
        candidates = as_points(candidates, "candidates", len(grid.shape))
        candidate_drift = _checked_drift(candidate_drift, len(candidates), cell_drift)
        places, allowed, rows = among(model, area, candidates, candidate_drift, count)
    if allowed.sum() < count:
        raise KrigingError(
            "COUNT is {count:,}, but there are only {total:,} places to choose from. Lower it, or "
            "give more CANDIDATES or a smaller CELL_SIZE.",
            count=count,
            total=allowed.sum(),
        )
    quiet = feedback.quiet()
    conditional = condition(places, kriging, mean_sd, quiet)
    search: ExchangeSearch | PatchSearch
    if criterion == "A" and isinstance(conditional, SolvedConditional):
        search = PatchSearch(conditional, allowed, count)
    else:
        search = ExchangeSearch(conditional, allowed, count, criterion, quiet)
    with single_threaded_blas():  # the products are too small to share out
        chosen = search.run(seed, feedback.part(0.3, 1))
    columns, with_mean = search.columns, search.with_mean
    rows = None if rows is None else rows[chosen]
    if rows is not None and candidates is not None and chosen.min() < len(places.nodes):
        # Some stood on nodes during the search; gains are those of the true positions.
        places = exactly(model, area, candidates, candidate_drift, rows).places
        conditional = condition(places, kriging, mean_sd, quiet)
        chosen = len(places.nodes) + np.arange(count)
        columns = np.array([conditional.column(int(place)) for place in chosen])
        with_mean = conditional.with_mean() if criterion == "C" else None
    order, gains, before = _in_order(conditional, chosen, columns, with_mean)
    _report(area, conditional, feedback)
    return Design(
        places.points[chosen[order]], gains, before, None if rows is None else rows[order]
    )


def _check(model: Model, count: int, criterion: str, seed: int) -> None:
    if criterion not in CRITERIA:
        raise KrigingError(
            "There is no criterion {criterion!r}. Choose A or C.", criterion=criterion
        )
    if not isinstance(count, Integral) or not 1 <= count <= MOST_SITES:
        raise KrigingError(
            "COUNT must be a whole number from 1 to {most_sites:,}, not {count}.",
            most_sites=MOST_SITES,
            count=count,
        )
    if not isinstance(seed, Integral) or seed < 0:
        raise KrigingError("SEED must be a whole number from 0 up, not {seed}.", seed=seed)
    if not model.partial_sill:
        raise KrigingError(
            "The model has no spatial structure, so every place is as good as any other. Set "
            "PARTIAL_SILL and RANGE to what you expect."
        )


def _existing(
    model: Model, grid: Grid, sites: Array | None, options: dict[str, Any], feedback: Feedback
) -> Kriging | None:
    """The equations of the existing sites. Variances do not depend on the measured values."""
    if sites is not None:
        sites = as_points(sites, "sites", len(grid.shape))
        if options.get("trend") == "known" or options.get("mean_sd") is not None:
            options = {**options, "mean": 0.0}
        return Kriging(sites, np.zeros(len(sites)), model, feedback=feedback, **options)
    given = {name for name, value in options.items() if value is not None}
    if options.get("trend", "known") not in ("known", "constant") or "drift" in given:
        raise KrigingError(
            "A TREND or a DRIFT is estimated from existing sites. Give INPUT, or use MEAN_SD to "
            "say how uncertain a constant mean is."
        )
    if unknown := given - {"trend", "mean", "mean_sd"}:
        raise KrigingError(
            "Without existing sites there is no use for {names}.", names=", ".join(unknown)
        )
    return None


def _checked_drift(drift: Array | None, count: int, cells: Array | None) -> Array | None:
    drift = None if drift is None else as_points(drift, "candidates' drift values")
    wanted = None if cells is None else (count, cells.shape[-1])
    if (None if drift is None else drift.shape) != wanted:
        raise KrigingError("Pass the same drift values for each candidate as for each cell.")
    return drift


def _in_order(
    conditional: Conditional, chosen: Indices, columns: Array, with_mean: Array | None
) -> tuple[Indices, Array, float]:
    """The sites by their gain given those before, those gains, and the criterion at the start."""
    model, weights = conditional.places.model, conditional.places.weights
    if with_mean is None:
        before = float(weights @ conditional.variance) + model.nugget
        explained = product(columns * weights, columns.T)
    else:
        before, explained = float(weights @ with_mean), np.outer(*[with_mean[chosen]] * 2)
    left = (columns[:, chosen] + columns[:, chosen].T) / 2
    noise = max(model.nugget, 1e-9 * model.sill)
    order: list[int] = []
    gains = []
    for _ in chosen:
        variances = np.maximum(np.diag(left), 0) + noise
        ratios = np.maximum(np.diag(explained), 0) / variances
        ratios[order] = -math.inf
        order.append(best := best_of(ratios))
        gains.append(ratios[best])
        regression = left[best] / variances[best]
        middle = np.outer(regression, explained[best] - explained[best, best] / 2 * regression)
        explained -= middle + middle.T
        left -= np.outer(regression, left[best])
    return np.array(order), np.array(gains), max(before, 0.0)


def _report(area: Area, conditional: Conditional, feedback: Feedback) -> None:
    text = f"Searched {len(conditional.places.nodes):,} cells"
    if area.stride > 1:
        text += f", each standing for a block {area.stride} cells wide"
    if isinstance(conditional, SolvedConditional):
        text += "; with so many existing sites, variances are within 2%"
    feedback.detail(f"{text}.")
