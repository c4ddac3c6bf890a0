"""Chooses new sites, and works out what each gains."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Callable, cast

import numpy as np

from .._arrays import Array, Indices, Mask, as_points
from .._blas import single_threaded_blas
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from ..covariance import Model
from ..cube import CubeKriging, CubeModel
from ..geometry import Projection, kept_cells
from ..kriging import Kriging, KrigingEstimator
from ..prediction import Predictor
from ._area import search_area
from ._candidates import among, anywhere, exactly
from ._components import Components
from ._conditional import Conditional, SolvedConditional, condition, without_sites
from ._network import LayerDrift, Network
from ._patches import PatchSearch
from ._places import Places
from ._ranking import in_order
from ._search import Covariances, ExchangeSearch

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


@dataclass(frozen=True)
class _Start:
    """What is known before the new sites. The criteria of the `fields` at any places add up."""

    model: Model  # of the plane
    sites: int
    fields: Callable[[Places, Feedback], list[Conditional]]
    network: Network | None = None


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
        _beside(kriging.estimator) if kriging else _alone(model, options.get("mean_sd")),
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


def choose_beside(
    predictor: Predictor,
    grid: Grid,
    count: int,
    *,
    levels: Array | None = None,
    depths: Array | None = None,
    layer_drift: LayerDrift = None,
    **keywords: Any,
) -> Design:
    """As `choose_sites`, beside the readings of a solved predictor and on its transformed scale.

    Under cokriging, new sites measure the mapped variable. Under a cube's model they are stations
    that measure on all the `levels` and `depths`, and the criterion is the mean over those.
    Covariates that differ between layers come from `layer_drift`; `cell_drift` and
    `candidate_drift` are then typical values, which steer the search.

    With `project`, the grid, the candidates and the result are in a map's coordinates, which it
    turns into those of the readings. Cells then count by their area on the ground.
    """
    if isinstance(predictor.kriging, CubeKriging):
        network = Network(predictor.kriging, _wanted(levels), depths, layer_drift)
        start = _stations(network, count, keywords.get("feedback"))
    else:
        start = _beside(cast(KrigingEstimator, predictor.estimator))
    return _choose(start, grid, count, **keywords)


def choose_first(
    model: Model | CubeModel,
    grid: Grid,
    count: int,
    *,
    mean_sd: float | None = None,
    levels: Array | None = None,
    depths: Array | None = None,
    **keywords: Any,
) -> Design:
    """As `choose_beside`, where nothing is measured yet. The mean is known, or has `mean_sd`."""
    if isinstance(model, Model):
        return _choose(_alone(model, mean_sd), grid, count, **keywords)
    # One reading with a vast error tells nothing, and lets the cube be kriged as any other.
    centre = np.add(grid.start, np.multiply(grid.step, grid.counts) / 2)[None]
    place = (keywords.get("project") or np.asarray)(centre)[0]
    spans = [] if depths is None else [np.min(depths), np.max(depths)]
    level = np.asarray(_wanted(levels))
    site = [*place, *([level.min(), level.max()] if level.ndim > 1 else level[:1]), *spans]
    errors = np.array([1e4 * math.sqrt(model.sill + (mean_sd or 0) ** 2)])
    kriging = CubeKriging(
        np.array([site]), np.zeros(1), model, errors=errors, trend="known", mean=0, mean_sd=mean_sd
    )
    start = _stations(Network(kriging, level, depths, None), count, keywords.get("feedback"))
    return _choose(start, grid, count, **keywords)


def _alone(model: Model, mean_sd: float | None) -> _Start:
    return _Start(model, 0, lambda places, _: [without_sites(places, float(mean_sd or 0))])


def _beside(kriging: KrigingEstimator) -> _Start:
    readings = len(kriging.posterior.values)
    return _Start(kriging.model, readings, lambda at, stage: [condition(at, kriging, stage)])


def _stations(network: Network, count: int, feedback: Feedback | None) -> _Start:
    model = network.kriging.model
    if not any(isinstance(s.space, Model) and s.sills.any() for s in model.as_sum().summands):
        raise _no_structure()
    parts = Components(network.kriging, network.layers, (feedback or Feedback()).quiet())
    return _Start(
        model.space,
        len(parts.stations),
        lambda places, stage: parts.conditionals(places, count, stage),
        network,
    )


def _wanted(levels: Array | None) -> Array:
    if levels is None:
        raise KrigingError("Pass the levels on which a new station is to measure.")
    return levels


def _choose(
    start: _Start,
    grid: Grid,
    count: int,
    *,
    criterion: str = "A",
    mask: Mask | None = None,
    candidates: Array | None = None,
    cell_drift: Array | None = None,
    candidate_drift: Array | None = None,
    project: Projection = None,
    seed: int = 0,
    feedback: Feedback | None = None,
) -> Design:
    model, feedback = start.model, feedback or Feedback()
    _check(model, count, criterion, seed)
    kept, cell_drift = kept_cells(grid, mask, cell_drift)
    area = search_area(model, grid, kept, cell_drift, start.sites, count, project)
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
    quiet, searched = feedback.quiet(), 0.5 if start.network else 1.0
    fields = start.fields(places, quiet)
    search: ExchangeSearch | PatchSearch
    if criterion == "A" and isinstance(fields[0], SolvedConditional):
        search = PatchSearch(fields[0], allowed, count)
    else:
        search = ExchangeSearch(fields, allowed, count, criterion, quiet)
    with single_threaded_blas():  # the products are too small to share out
        chosen, found = search.run(seed, feedback.part(0.3, searched))
    rows = None if rows is None else rows[chosen]
    if rows is not None and candidates is not None and chosen.min() < len(places.nodes):
        # Some stood on nodes during the search; gains are those of the true positions.
        places = exactly(model, area, candidates, candidate_drift, rows).places
        chosen = len(places.nodes) + np.arange(count)
        found = [_covariances(field, chosen, criterion) for field in start.fields(places, quiet)]
    order, gains, before = in_order(chosen, found)
    _report(found[0].conditional, feedback)
    chosen = chosen[order]
    if start.network:
        stage = feedback.part(searched, 1)
        gains, before = start.network.corrected(places, chosen, gains, criterion, stage)
    return Design(places.on_map[chosen], gains, before, None if rows is None else rows[order])


def _covariances(field: Conditional, chosen: Indices, criterion: str) -> Covariances:
    columns = np.array([field.column(int(place)) for place in chosen])
    return Covariances(field, columns, field.with_mean() if criterion == "C" else None)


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
        raise _no_structure()


def _no_structure() -> KrigingError:
    return KrigingError(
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


def _report(conditional: Conditional, feedback: Feedback) -> None:
    area = conditional.places.area
    text = f"Searched {len(conditional.places.nodes):,} cells"
    if area.stride > 1:
        text += f", each standing for a block {area.stride} cells wide"
    if isinstance(conditional, SolvedConditional):
        text += "; with so many existing sites, variances are within 2%"
    feedback.detail(f"{text}.")
