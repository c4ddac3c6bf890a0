"""The search among families, nested structures and anisotropy."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._feedback import Feedback
from ._form import Form, Held
from ._likelihood import Likelihood
from ._scoring import Optimum, evaluate, optimise
from ._survey import Survey

SEARCH_TERMS = 3000
FINAL_TERMS = 12000
COST = 2.0
FAMILY_COST = {"gaussian": 2.0, "spherical": 0.0}


class Search:
    """Tries forms from simple to rich. Each free parameter must pay for itself in likelihood."""

    def __init__(self, survey: Survey, held: Held, family: str, feedback: Feedback) -> None:
        self._survey, self._held, self._family, self._feedback = survey, held, family, feedback
        self.likelihood = Likelihood(survey, np.diag(1 / survey.spans), SEARCH_TERMS, feedback)
        self.tried: list[Optimum] = []
        self.evidence = math.inf  # how much better than pure noise the simplest model is
        self._tolerance = 0.02 if self.likelihood.exact else 0.3

    def score(self, optimum: Optimum) -> float:
        """The penalised deviance by which candidates are ranked."""
        return optimum.objective + self._cost(optimum.form)

    def _cost(self, form: Form) -> float:
        each = COST if self.likelihood.exact else math.log(self.likelihood.terms)
        return each * len(form.parameters) + FAMILY_COST.get(form.families[0], 0.0)

    @property
    def best(self) -> Optimum:
        return min(self.tried, key=self.score)

    def run(self) -> Optimum:
        """Try the forms that the user left open, and return the best."""
        held = self._held
        first, *others = self._families()
        simplest = self._first(first)
        self._feedback.progress(0.25)
        if held.partial_sill is None and held.nugget != 0:
            noise = self._noise(first)
            self.evidence = noise.deviance - simplest.deviance
            if self.evidence < 2 and len(self._survey.sites) >= 20:
                self.tried.append(noise)
                return noise
        if self.evidence > 6 and held.partial_sill != 0:
            for family in others:
                self._try((family,), False, self._start_of(family, simplest))
            self._feedback.progress(0.5)
            if self._family == "auto" and (held.partial_sill, held.range) == (None, None):
                self._nest(simplest)
            self._feedback.progress(0.65)
            free = (held.range, held.azimuth, held.ratio) == (None, None, None)
            if free and self._survey.sites.shape[1] > 1:
                self._try(self.best.form.families, True, self.best.values)
        self._feedback.progress(0.8)
        return self._refine(self.best)

    def _families(self) -> list[str]:
        if self._family != "auto":
            return [self._family]
        if self._held.smoothness is not None:
            return ["matern"]
        families = ["exponential", "matern"]
        if self._survey.sites.shape[1] <= 3:
            families.append("spherical")
        if self._held.nugget != 0:
            families.append("gaussian")
        return families

    def _first(self, family: str) -> Optimum:
        """Fit the simplest form, from the best of a few starts."""
        form = Form(self._survey, self._held, (family,))
        centres = {name: parameter.centre for name, parameter in form.parameters.items()}
        starts = [centres]
        if "range" in centres:
            starts += [{**centres, "range": math.log(reach)} for reach in (0.03, 0.003)]
        if "azimuth" in centres:
            starts = [{**s, "azimuth": turn * math.pi / 4} for s in starts for turn in range(4)]
        start = min(starts, key=lambda values: self._deviance(form, values))
        optimum = optimise(self.likelihood, form, start, tolerance=self._tolerance)
        if self._survey.sites.shape[1] > 2 or optimum.model.ratio != 1:
            self._renew(optimum, SEARCH_TERMS)
            optimum = optimise(self.likelihood, form, optimum.values, tolerance=self._tolerance)
        self.tried.append(optimum)
        return optimum

    def _deviance(self, form: Form, values: Mapping[str, float]) -> float:
        result = evaluate(self.likelihood, form, values, slopes=False)
        return result.deviance if result else math.inf

    def _noise(self, family: str) -> Optimum:
        form = Form(self._survey, replace(self._held, partial_sill=0.0), (family,))
        return optimise(self.likelihood, form, {"nugget": 0.0}, tolerance=self._tolerance)

    def _start_of(self, family: str, exponential: Optimum) -> dict[str, float]:
        start = dict(exponential.values, smoothness=math.log(0.5))
        if "range" in start:
            start["range"] += math.log({"spherical": 0.6, "gaussian": 0.4}.get(family, 1.0))
        return start

    def _nest(self, simplest: Optimum) -> None:
        start = dict(simplest.values)
        start.update(short_sill=start["sill"] - 1.5, short_range=start["range"] - 1.5)
        start["range"] += 0.7
        self._try((simplest.form.families[0], "exponential"), False, start)

    def _try(
        self, families: tuple[str, ...], anisotropic: bool, start: Mapping[str, float]
    ) -> None:
        form = Form(self._survey, self._held, families, anisotropic)
        to_beat = self.score(self.best) - self._cost(form)
        self.tried.append(
            optimise(self.likelihood, form, start, to_beat=to_beat, tolerance=self._tolerance)
        )

    def _renew(self, optimum: Optimum, terms: int) -> None:
        """Choose the neighbours again, as the nearest under the fitted metric."""
        if not self.likelihood.exact:
            metric = optimum.model.metric(self._survey.sites.shape[1])
            self.likelihood = Likelihood(self._survey, metric, terms, self._feedback)

    def _refine(self, optimum: Optimum) -> Optimum:
        """Polish the chosen model on more of a large survey."""
        if self.likelihood.terms == len(self._survey.sites) and optimum.model.ratio > 0.7:
            return optimum
        metric = optimum.model.metric(self._survey.sites.shape[1])
        final = Likelihood(self._survey, metric, FINAL_TERMS, self._feedback)
        return optimise(final, optimum.form, optimum.values, tolerance=1.0, most_steps=5)
