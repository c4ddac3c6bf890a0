"""Choose a coupling and fit its model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Array, as_points
from .._blas import single_threaded_blas
from .._errors import KrigingError
from .._feedback import Feedback
from ..fitting import (
    CLEAR_EVIDENCE,
    EXACT_SITES,
    Candidate,
    Form,
    Held,
    Likelihood,
    Neighbours,
    Optimum,
    Survey,
    advise,
    evaluate,
    fit,
    optimise,
    prepare,
)
from ._form import Choice, CubeForm, Shares
from ._model import CubeModel
from ._preconditioners import level_stretch
from ._reach import MOST_WHOLE
from ._solvers import check_solvable
from ._table import Table
from ._table_likelihood import TableLikelihood

_HEAD = 100  # the widely spread readings whose joint density is exact
# More than in the plane: the models have more parameters, and series often have heavy tails.
_SEARCH_TERMS = 7500
_FINAL_TERMS = 25_000
# In deviance: what a coupling must gain before it is chosen over one that kriges much faster.
_SLOWNESS = 10.0
_MANY = 5000


@dataclass(frozen=True)
class CubeFit:
    """As `Fit`, for a `CubeModel`. Each of the `candidates` holds its model of the plane."""

    model: CubeModel
    candidates: tuple[Candidate, ...] = ()
    warnings: tuple[str, ...] = ()
    method: str = ""


def fit_cube(
    sites: Array,
    values: Array,
    *,
    coupling: str = "auto",
    level_range: float | None = None,
    space_share: float | None = None,
    level_share: float | None = None,
    family: str = "auto",
    partial_sill: float | None = None,
    range: float | None = None,
    nugget: float | None = None,
    smoothness: float | None = None,
    azimuth: float | None = None,
    ratio: float | None = None,
    feedback: Feedback | None = None,
    **data: Any,
) -> CubeFit:
    """Fit a model to rows (x, y, level) by restricted likelihood. Given values are held.

    A given `family` serves both the plane and the level. `data` are the keywords `errors`,
    `trend`, `mean`, `mean_sd` and `drift`; the rest is as for `fit`.
    """
    feedback, sites = feedback or Feedback(), as_points(sites, "sites", dimension=3)
    if not len(sites):
        raise KrigingError("There are no sites to fit a model to.")
    shares, table = (space_share, level_share), Table(sites)
    held = Held(partial_sill, range, nugget, smoothness, azimuth, ratio, (None,), (level_range,))
    plain = family if family != "auto" else "exponential" if smoothness is None else "matern"
    if coupling == "auto" and shares != (None, None):
        coupling = "product_sum"
    named = "metric" if coupling == "auto" else coupling
    # This refuses impossible values before any work.
    CubeModel(held.model(plain, 1.0), level_range or 1.0, named, space_share or 0, level_share or 0)
    check_solvable(table, named)
    if coupling == "auto" and not table.is_solvable:
        feedback.info(f"Only the metric coupling can take {table.describe()}.")
        coupling = "metric"

    result, rivals = None, []
    if coupling != "metric" and partial_sill != 0:
        search = _Search(sites, values, table, held, shares, data, feedback)
        result = search.run(coupling, plain, open_family=family == "auto" and smoothness is None)
        rivals, feedback = search.beaten_by_metric(), feedback.part(0.7, 1)
    if result:
        return result
    found = fit(
        sites,
        values,
        family=family,
        partial_sill=partial_sill,
        range=range,
        nugget=nugget,
        smoothness=smoothness,
        azimuth=azimuth,
        ratio=ratio,
        axis_ranges=[level_range],
        feedback=feedback,
        **data,
    )
    model = CubeModel.of_metric(found.model)
    model = replace(
        model, coupling=named, space_share=space_share or 0.0, level_share=level_share or 0.0
    )
    own = [replace(candidate, name=f"{named}, {candidate.name}") for candidate in found.candidates]
    candidates = sorted(own + rivals, key=lambda candidate: candidate.score)
    return CubeFit(model, tuple(candidates), found.warnings, found.method)


class _Search:
    """Tries forms from simple to rich, with levels stretched so that they count as distances."""

    def __init__(
        self,
        sites: Array,
        values: Array,
        table: Table,
        held: Held,
        shares: Shares,
        data: Mapping[str, Any],
        feedback: Feedback,
    ) -> None:
        self._values, self._table, self._shares, self._feedback = values, table, shares, feedback
        self._stretch, self._level_range = level_stretch(table), held.axis_ranges[0]
        self._held = replace(
            held, axis_ranges=(self._level_range and self._level_range * self._stretch,)
        )
        self._survey: Survey = prepare(
            sites * [1, 1, self._stretch],
            values,
            data.get("errors"),
            data.get("trend", "constant"),
            data.get("mean"),
            data.get("mean_sd"),
            data.get("drift"),
            feedback,
            average_repeats=held.nugget == 0,
        )
        self._exact = len(self._survey.sites) <= EXACT_SITES
        self._method = "exact" if self._exact else "Vecchia"
        self._neighbours: Neighbours | None = None
        self._tried: list[Any] = []

    def run(self, coupling: str, family: str, open_family: bool) -> CubeFit | None:
        """The fit, or None if it falls to the metric coupling or there is no structure to fit."""
        held = self._held
        first = self._form(Choice("separable" if coupling == "auto" else coupling, (family,)))
        if not first.parameters and coupling != "auto":
            return CubeFit(self._unstretched(first.model({})))
        if not self._survey.spread:
            return None
        with single_threaded_blas():
            self._likelihood = self._build(_SEARCH_TERMS)
            self._start(first)
            evidence = self._evidence()
            if evidence < 1:
                return None
            self._feedback.progress(0.2)
            # Without series, a product-sum variance needs one block with all the readings.
            if coupling == "auto" and (self._table.has_series or self._table.count <= MOST_WHOLE):
                self._try(coupling="product_sum")
            given = None not in (held.partial_sill, held.range, held.nugget)
            if evidence >= CLEAR_EVIDENCE:
                self._enrich(open_family and not given)
            self._feedback.progress(0.7)
            if coupling == "auto":
                self._try(coupling="metric", level_family=None)
            chosen = self._best
            if chosen.form.choice.coupling == "metric":
                return None
            best = self._refine(chosen)
        return self._result(chosen, best, evidence)

    def _refine(self, optimum: Any) -> Any:
        """Polish the chosen model: on all of a small table if it is separable, else on more."""
        if self._exact or not optimum.form.parameters:
            return optimum
        final: Any
        if optimum.model.coupling == "separable" and TableLikelihood.suits(
            self._survey, self._table
        ):
            final = TableLikelihood(self._likelihood, _SEARCH_TERMS, self._feedback)
            self._method = "exact, by Kronecker products"
        elif len(self._survey.sites) > _SEARCH_TERMS:
            final = self._build(_FINAL_TERMS)
        else:
            return optimum
        return optimise(final, optimum.form, optimum.values, tolerance=0.5, most_steps=4)

    def _start(self, form: CubeForm) -> None:
        """Fit the simplest form, from the best of a few pairs of ranges."""
        centre = {name: parameter.centre for name, parameter in form.parameters.items()}
        starts = {
            tuple(
                {**centre, **{n: centre[n] + by for n, by in shift.items() if n in centre}}.items()
            )
            for across in (0.0, -2.0, -5.0)
            for along in (1.0, -1.5, -4.0)
            for shift in [{"range": across, "axis2": along - across}]
        }
        found = self._optimise(
            form, min(map(dict, sorted(starts)), key=lambda s: self._deviance(form, s))
        )
        if not self._table.has_series and not self._exact:
            # The nearest readings are others under the ranges just fitted.
            self._neighbours = None
            self._likelihood = self._build(_SEARCH_TERMS, found.model)
            found = self._optimise(form, found.values)
        self._tried.append(found)

    def _evidence(self) -> float:
        """How much better than pure noise the simplest model is."""
        if self._held.partial_sill is not None:
            return math.inf
        flat = replace(self._held, partial_sill=0.0, nugget=self._held.nugget or None)
        noise = self._optimise(Form(self._survey, flat, ("exponential",)), {"nugget": 0.0})
        return noise.deviance - self._best.deviance

    def _enrich(self, open_family: bool) -> None:
        held, half = self._held, math.log(0.5)
        if open_family:
            base = self._best.values
            if (held.partial_sill, held.range) == (None, None) and len(self._table.places) >= 20:
                # A short structure also takes up what is peculiar to each station.
                short = {"short_sill": base["sill"] - 1.5, "short_range": base["range"] - 3.0}
                self._try(short, families=("exponential", "exponential"))
            self._feedback.progress(0.4)
            families = ("matern", *self._best.form.families[1:])
            self._try({"smoothness": half}, families=families, level_family="exponential")
            if len(self._table.levels) > 2:
                self._try({"level_smoothness": half}, level_family="matern")
        if (held.range, held.azimuth, held.ratio) == (None,) * 3 and len(self._table.places) >= 20:
            self._try(anisotropic=True)

    def _form(self, choice: Choice) -> CubeForm:
        return CubeForm(self._survey, self._held, choice, self._shares)

    def _try(self, start: Mapping[str, float] | None = None, **changes: Any) -> None:
        """Fit the best form so far with some changes."""
        best = self._best
        form = self._form(best.form.choice._replace(**changes))
        to_beat = self._score(best) - self._price(form)
        self._tried.append(self._optimise(form, {**best.values, **(start or {})}, to_beat))

    def _optimise(self, form: Form, start: Mapping[str, float], to_beat: float = math.inf) -> Any:
        tolerance = 0.05 if self._exact else 1.0
        return optimise(self._likelihood, form, start, to_beat=to_beat, tolerance=tolerance)

    def _deviance(self, form: Form, values: Mapping[str, float]) -> float:
        result = evaluate(self._likelihood, form, values, slopes=False)
        return result.deviance if result else math.inf

    def _price(self, form: CubeForm) -> float:
        count = len(self._survey.sites)
        slow = (form.choice.coupling == "metric") == self._table.is_compact and count > _MANY
        each = 2.0 if self._exact else math.log(min(count, _SEARCH_TERMS))
        return each * len(form.parameters) + _SLOWNESS * slow

    def _score(self, optimum: Any) -> float:
        return float(optimum.objective + self._price(optimum.form))

    @property
    def _best(self) -> Any:
        return min(self._tried, key=self._score)

    def _build(self, terms: int, model: Any = None) -> Likelihood:
        survey = self._survey
        if self._exact:
            return Likelihood(survey, len(survey.sites), None, self._feedback)
        if self._neighbours is None:
            points = model.isotropic(survey.sites) if model else survey.sites
            self._neighbours = Neighbours(points, _HEAD, _FINAL_TERMS, self._feedback)
        return Likelihood(survey, _HEAD, self._neighbours.rows(terms), self._feedback)

    def _unstretched(self, model: CubeModel) -> CubeModel:
        return replace(model, level_range=self._level_range or model.level_range / self._stretch)

    def beaten_by_metric(self) -> list[Candidate]:
        """The other couplings, if the metric one won; it then gets a search of its own."""
        if not self._tried or self._best.form.choice.coupling != "metric":
            return []
        return list(self._candidates(self._best, self._best)[1:])

    def _candidates(self, chosen: Any, best: Any) -> tuple[Candidate, ...]:
        return tuple(
            Candidate(
                optimum.form.choice.name,
                (best if optimum is chosen else optimum).model.space,
                len(optimum.form.parameters),
                optimum.deviance - chosen.deviance,
                self._score(optimum) - self._score(chosen),
                optimum is chosen,
            )
            for optimum in sorted(self._tried, key=self._score)
        )

    def _result(self, chosen: Any, best: Any, evidence: float) -> CubeFit:
        candidates = self._candidates(chosen, best)
        in_plane = Form(self._survey, self._held, best.form.families, best.form.anisotropic)
        plain = Optimum(in_plane, best.values, best.deviance, best.objective)
        warnings = advise(self._survey, np.asarray(self._values, dtype=float), plain, evidence)
        method = f"restricted maximum likelihood ({self._method})"
        self._feedback.info(f"Fitted the model by {method}; chose: {best.form.choice.name}.")
        for warning in warnings:
            self._feedback.warn(warning)
        self._feedback.progress(1.0)
        return CubeFit(self._unstretched(best.model), candidates, tuple(warnings), method)
