"""The search among families, nested structures and anisotropy."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._arrays import Array
from .._feedback import Feedback
from ..linalg import product
from ._form import Form, Held
from ._likelihood import Likelihood
from ._neighbours import Neighbours
from ._scoring import Optimum, evaluate, optimise
from ._survey import Survey

EXACT_SITES = 300  # up to here the likelihood is exact
FEW_SITES = 20
CLEAR_EVIDENCE = 6.0  # in deviance, of any spatial structure over pure noise
_NO_EVIDENCE = 1.0
_HEAD = 100  # the widely spread sites of a large survey whose joint density is exact
_SEARCH_TERMS = 3000
_FINAL_TERMS = 12000
_NESTED_SITES = 50


class Search:
    """Tries forms from simple to rich. Each free parameter must pay for itself in likelihood."""

    def __init__(self, survey: Survey, held: Held, family: str, feedback: Feedback) -> None:
        self._survey, self._held, self._family, self._feedback = survey, held, family, feedback
        self._count, self._dimension = survey.sites.shape
        self.exact = self._count <= EXACT_SITES
        self.tried: list[Optimum] = []
        self.evidence = math.inf  # how much better than pure noise the simplest model is
        self._tolerance = 0.02 if self.exact else 0.3
        self._neighbours: Neighbours | None = None
        self._metric = np.diag(1 / survey.spans)
        self._likelihood = self._build(self._metric, _SEARCH_TERMS)

    def score(self, optimum: Optimum) -> float:
        """The penalised deviance by which candidates are ranked."""
        return optimum.objective + self._price(optimum.form)

    def _price(self, form: Form) -> float:
        """Akaike's price for a small survey; for a large one Schwarz's, as a sample is noisier.

        Two families pay for a further parameter: the Gaussian, whose variance is too small if
        it is wrong, and in large surveys the spherical, whose kink slows the solver.
        """
        each = 2.0 if self.exact else math.log(min(self._count, _SEARCH_TERMS))
        awkward = form.families[0] in (("gaussian",) if self.exact else ("gaussian", "spherical"))
        return each * (len(form.parameters) + awkward)

    @property
    def _best(self) -> Optimum:
        return min(self.tried, key=self.score)

    def run(self) -> Optimum:
        """Try the forms that the user left open, and return the best."""
        held = self._held
        default = "exponential" if held.smoothness is None else "matern"
        simplest = self._first(default if self._family == "auto" else self._family)
        self._feedback.progress(0.3)
        noise = self._weigh_noise(simplest)
        if noise and self.evidence < _NO_EVIDENCE and self._count >= FEW_SITES:
            self.tried.append(noise)
            return self._calibrate(noise)
        if self.evidence >= CLEAR_EVIDENCE and held.partial_sill != 0:
            if self._family == "auto" and held.smoothness is None:
                self._try_families(simplest)
                self._feedback.progress(0.5)
                self._try_nested(simplest)
            self._feedback.progress(0.65)
            if self._dimension > 1 and (held.range, held.azimuth, held.ratio) == (None,) * 3:
                self._try(self._best.form.families, self._best.values, anisotropic=True)
        self._feedback.progress(0.8)
        return self._refine(self._best)

    def _first(self, family: str) -> Optimum:
        """Fit the simplest form, from the best of a few starts."""
        form = Form(self._survey, self._held, (family,))
        start = {name: parameter.centre for name, parameter in form.parameters.items()}
        if "range" in start:
            start = self._shorten(form, start)
        if "azimuth" in start:
            turned = ({**start, "azimuth": turn * math.pi / 6} for turn in range(6))
            start = min(turned, key=lambda values: self._deviance(form, values))
        optimum = self._optimise(form, start)
        for _ in range(2):  # the nearest sites may be others under the metric just fitted
            if self.exact or not self._differs(optimum.model.metric(self._dimension)):
                break
            self._likelihood = self._build(optimum.model.metric(self._dimension), _SEARCH_TERMS)
            optimum = self._optimise(form, optimum.values)
        self.tried.append(optimum)
        return optimum

    def _shorten(self, form: Form, start: dict[str, float]) -> dict[str, float]:
        """Cut the range tenfold while that helps: a stray site can make the survey look vast."""
        deviance = self._deviance(form, start)
        for _ in range(5):
            shorter = {**start, "range": start["range"] - math.log(10)}
            found = self._deviance(form, shorter)
            if found >= deviance - 0.01:
                break
            start, deviance = shorter, found
        return start

    def _weigh_noise(self, simplest: Optimum) -> Optimum | None:
        """Set `evidence`, and return the model of pure noise if the held values allow it."""
        held = self._held
        if held.partial_sill is not None or (held.nugget == 0 and held.range is not None):
            return None
        # With no nugget, a vanishing range stands in for one.
        flat = replace(held, partial_sill=0.0, nugget=held.nugget or None)
        noise = self._optimise(Form(self._survey, flat, simplest.form.families), {"nugget": 0.0})
        self.evidence = noise.deviance - simplest.deviance
        return None if held.nugget == 0 else noise

    def _try_families(self, exponential: Optimum) -> None:
        matern = self._try(("matern",), {**exponential.values, "smoothness": math.log(0.5)})
        smoothness = math.exp(matern.values["smoothness"])
        # A large survey tells the smoothness well enough to rule the other families out.
        if self._dimension <= 3 and (self.exact or 0.4 < smoothness < 1):
            self._try(("spherical",), _longer(exponential.values, 0.6))
        if self._held.nugget != 0 and (self.exact or smoothness > 1):
            self._try(("gaussian",), _longer(matern.values, 0.7))

    def _try_nested(self, exponential: Optimum) -> None:
        """Add a short exponential structure to a long one that is as smooth as the best so far."""
        if (
            self._count < _NESTED_SITES
            or (self._held.partial_sill, self._held.range) != (None,) * 2
        ):
            return
        matern = next(optimum for optimum in self.tried if "smoothness" in optimum.values)
        base = matern if matern.values["smoothness"] > math.log(0.6) else exponential
        short = {"short_sill": base.values["sill"] - 1.5, "short_range": base.values["range"] - 1.5}
        if base is matern:
            short["short_sill"] = base.values.get("nugget", -3.0) - 0.7
        start = {**_longer(base.values, 1.0 if base is matern else 2.0), **short}
        nested = self._try((*base.form.families, "exponential"), start)
        if base is exponential and nested is self._best:  # the short part hid the long one's shape
            self._try(("matern", "exponential"), {**nested.values, "smoothness": math.log(0.5)})

    def _try(
        self, families: tuple[str, ...], start: Mapping[str, float], anisotropic: bool = False
    ) -> Optimum:
        form = Form(self._survey, self._held, families, anisotropic)
        self.tried.append(self._optimise(form, start, self.score(self._best) - self._price(form)))
        return self.tried[-1]

    def _optimise(
        self, form: Form, start: Mapping[str, float], to_beat: float = math.inf
    ) -> Optimum:
        return optimise(self._likelihood, form, start, to_beat=to_beat, tolerance=self._tolerance)

    def _deviance(self, form: Form, values: Mapping[str, float]) -> float:
        result = evaluate(self._likelihood, form, values, slopes=False)
        return result.deviance if result else math.inf

    def _refine(self, optimum: Optimum) -> Optimum:
        """Polish the chosen model on more of a large survey."""
        metric = optimum.model.metric(self._dimension)
        if self.exact or (self._count <= _SEARCH_TERMS and not self._differs(metric)):
            return optimum
        final = self._build(metric, _FINAL_TERMS)
        return optimise(final, optimum.form, optimum.values, tolerance=1.0, most_steps=6)

    def _calibrate(self, noise: Optimum) -> Optimum:
        """The variance of pure noise needs no sample, which could miss rare values."""
        if self.exact or not noise.values or self._survey.noise.any():
            return noise
        return replace(noise, values={"nugget": math.log(np.var(self._survey.residuals) or 1.0)})

    def _differs(self, metric: Array) -> bool:
        """Whether the metric stretches some direction by half more than the neighbours' does."""
        return bool(np.linalg.cond(metric @ np.linalg.inv(self._metric)) > 1.5)

    def _build(self, metric: Array, terms: int) -> Likelihood:
        if self.exact:
            return Likelihood(self._survey, self._count, None, self._feedback)
        if self._neighbours is None or self._differs(metric):
            points = product(self._survey.sites, metric.T)
            self._neighbours = Neighbours(points, _HEAD, _FINAL_TERMS, self._feedback)
            self._metric = metric
        return Likelihood(self._survey, _HEAD, self._neighbours.rows(terms), self._feedback)


def _longer(values: Mapping[str, float], factor: float) -> dict[str, float]:
    return {name: value + math.log(factor) * (name == "range") for name, value in values.items()}
