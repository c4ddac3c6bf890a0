"""The candidates for a spatial model: families, nested structures and anisotropy."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from .._feedback import Feedback
from ..covariance import Model
from ..families import EXPONENTIAL, GAUSSIAN, MATERN, SPHERICAL, family_named
from ._data import FitData
from ._form import Form, Held, SpatialForm
from ._scoring import Optimum, optimise
from ._search import Search, Trial
from ._vecchia import Vecchia

FEW_SITES = 20  # below this, no fit can be trusted
CLEAR_EVIDENCE = 6.0  # in deviance, of any spatial structure over pure noise: about the 5% level
_NO_EVIDENCE = 1.0
# Terms of the Vecchia likelihood: enough to rank candidates, and to know a variance within 1.3%.
_SEARCH_TERMS = 3000
_FINAL_TERMS = 12000
_NESTED_SITES = 50  # fewer cannot tell two structures apart


class Selection:
    """Tries spatial forms from simple to rich, within what the user left open."""

    def __init__(self, data: FitData, held: Held, family: str, feedback: Feedback) -> None:
        self._data, self._held, self._family, self._feedback = data, held, family, feedback
        self._count, self._dimension = data.sites.shape
        self._vecchia = Vecchia(data, feedback, _FINAL_TERMS)
        self.exact = self._vecchia.exact
        self.evidence = math.inf  # how much better than pure noise the simplest model is
        # Akaike's penalty for a small survey; for a large one Schwarz's, as a sample is noisier.
        self._penalty = 2.0 if self.exact else math.log(min(self._count, _SEARCH_TERMS))
        self.search: Search[Model] = Search(
            self._vecchia.likelihood(_SEARCH_TERMS),
            self._penalty,
            0.02 if self.exact else 0.3,
            self._surcharge,
        )

    def _surcharge(self, form: Form[Model]) -> float:
        """A further parameter's worth for the Gaussian family, whose variance is too small if it
        is wrong, and in large surveys for a kink, which slows the solver."""
        family = family_named(cast(SpatialForm, form).families[0])
        return self._penalty * (family is GAUSSIAN or (family.kink and not self.exact))

    def run(self) -> Optimum[Model]:
        """The best model."""
        simplest = self._simplest()
        self.search.tried.append(simplest)
        self._feedback.progress(0.3)
        noise = self._weigh_noise(simplest)
        if noise and self.evidence < _NO_EVIDENCE and self._count >= FEW_SITES:
            self.search.tried.append(noise)
            return self._calibrate(noise)
        if self.evidence >= CLEAR_EVIDENCE and self._held.partial_sill != 0:
            self.search.run(self._richer(simplest))
        self._feedback.progress(0.8)
        return self._refine(self.search.best)

    def _form(self, *families: str, anisotropic: bool = False) -> SpatialForm:
        return SpatialForm(self._data, self._held, families, anisotropic)

    def _simplest(self) -> Optimum[Model]:
        """Fit one structure, from the best of a few starts."""
        search, form = self.search, self._form(self._held.plain_family(self._family))
        start = {name: prior.centre for name, prior in form.parameters.items()}
        if "range" in start:
            start = self._shorten(form, start)
        turns = range(6 if "azimuth" in start else 1)
        optimum = search.fit(form, *({**start, "azimuth": turn * math.pi / 6} for turn in turns))
        for _ in range(2):  # the nearest sites may be others under the metric just fitted
            metric = optimum.model.metric(self._dimension)
            if not self._vecchia.differs(metric):
                break
            search.likelihood = self._vecchia.likelihood(_SEARCH_TERMS, metric)
            optimum = search.fit(form, optimum.values)
        return optimum

    def _shorten(self, form: SpatialForm, start: dict[str, float]) -> dict[str, float]:
        """Cut the range tenfold while that helps: a stray site can make the survey look vast."""
        deviance = self.search.deviance(form, start)
        for _ in range(5):
            shorter = _longer(start, 0.1)
            found = self.search.deviance(form, shorter)
            if found >= deviance - 0.01:
                break
            start, deviance = shorter, found
        return start

    def _weigh_noise(self, simplest: Optimum[Model]) -> Optimum[Model] | None:
        """Set `evidence`, and return the model of pure noise if the held values allow it."""
        held = self._held
        if held.partial_sill is not None or (held.nugget == 0 and held.range is not None):
            return None
        # With no nugget, a vanishing range stands in for one.
        flat = replace(held, partial_sill=0.0, nugget=held.nugget or None)
        form = SpatialForm(self._data, flat, (held.plain_family(self._family),))
        noise = self.search.fit(form, {"nugget": 0.0})
        self.evidence = noise.deviance - simplest.deviance
        return None if held.nugget == 0 else noise

    def _richer(self, simplest: Optimum[Model]) -> Iterator[Trial[Model]]:
        held, half = self._held, {"smoothness": math.log(0.5)}
        if self._family == "auto" and held.smoothness is None:
            yield Trial(self._form(MATERN.name), {**simplest.values, **half})
            matern = self.search.tried[-1]
            smoothness = math.exp(matern.values["smoothness"])
            # A large survey tells the smoothness well enough to rule the other families out.
            if self._dimension <= SPHERICAL.dimensions and (self.exact or 0.4 < smoothness < 1):
                yield Trial(self._form(SPHERICAL.name), _longer(simplest.values, 0.6))
            if held.nugget != 0 and (self.exact or smoothness > 1):
                yield Trial(self._form(GAUSSIAN.name), _longer(matern.values, 0.7))
            self._feedback.progress(0.5)
            if self._count >= _NESTED_SITES and (held.partial_sill, held.range) == (None, None):
                yield from self._nested(matern if smoothness > 0.6 else simplest)
        self._feedback.progress(0.65)
        if self._dimension > 1 and (held.range, held.azimuth, held.ratio) == (None,) * 3:
            best = self.search.best
            families = cast(SpatialForm, best.form).families
            yield Trial(self._form(*families, anisotropic=True), best.values)

    def _nested(self, base: Optimum[Model]) -> Iterator[Trial[Model]]:
        """Add a short exponential structure to a long one that is as smooth as the best so far."""
        values, smooth = base.values, "smoothness" in base.values
        short = {
            "short_sill": values.get("nugget", -3.0) - 0.7 if smooth else values["sill"] - 1.5,
            "short_range": values["range"] - 1.5,
        }
        form = self._form((MATERN if smooth else EXPONENTIAL).name, EXPONENTIAL.name)
        yield Trial(form, {**_longer(values, 1.0 if smooth else 2.0), **short})
        if not smooth and self.search.best.form is form:  # the short part hid the long one's shape
            start = {**self.search.best.values, "smoothness": math.log(0.5)}
            yield Trial(self._form(MATERN.name, EXPONENTIAL.name), start)

    def _refine(self, optimum: Optimum[Model]) -> Optimum[Model]:
        """Polish the chosen model on more of a large survey."""
        metric = optimum.model.metric(self._dimension)
        if self._count <= _SEARCH_TERMS and not self._vecchia.differs(metric):
            return optimum
        final = self._vecchia.likelihood(_FINAL_TERMS, metric)
        return optimise(final, optimum.form, optimum.values, tolerance=1.0, most_steps=6)

    def _calibrate(self, noise: Optimum[Model]) -> Optimum[Model]:
        """The variance of pure noise needs no sample, which could miss rare values."""
        if self.exact or list(noise.values) != ["nugget"] or self._data.noise.any():
            return noise
        return replace(noise, values={"nugget": math.log(np.var(self._data.residuals) or 1.0)})


def _longer(values: Mapping[str, float], factor: float) -> dict[str, float]:
    return {name: value + math.log(factor) * (name == "range") for name, value in values.items()}
