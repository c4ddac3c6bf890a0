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
_LIKELIER = 1.5  # in deviance: twice as likely
# Terms of the Vecchia likelihood: enough to rank candidates, and to know a variance within 1.3%.
_SEARCH_TERMS = 3000
_FINAL_TERMS = 12000
_SCAN_TERMS = 500
_SCAN_STEP = math.log(3.5)  # between ranges: a dip of the deviance is wider than this
_NUGGET_SHARES = (0.1, 0.45, 0.85)
_FAR_BEHIND = 100.0  # in deviance: more than refitting the variances of a scan can make up
# In deviance, beyond the penalty of its parameters: a small survey must show it at the 1% level.
_ANISOTROPY = 5.0
_NESTED_SITES = 50  # fewer cannot tell two structures apart


class Selection:
    """Tries spatial forms from simple to rich, within what the user left open."""

    def __init__(self, data: FitData, held: Held, family: str, feedback: Feedback) -> None:
        self._data, self._held, self._family, self._feedback = data, held, family, feedback
        self._count, self._dimension = data.sites.shape
        self._vecchia = Vecchia(data, feedback, _FINAL_TERMS)
        self.exact = self._vecchia.exact
        self.evidence = math.inf  # how much better than pure noise the simplest model is
        self._rivals: list[Optimum[Model]] = []  # its optima at other scales
        self._joined: SpatialForm | None = None  # the form that nests two of those
        # Akaike's penalty for a small survey; for a large one Schwarz's, as a sample is noisier.
        self._penalty = 2.0 if self.exact else math.log(min(self._count, _SEARCH_TERMS))
        self.likelihood = self._vecchia.likelihood(_SEARCH_TERMS)  # the fullest so far
        self.search: Search[Model] = Search(
            self.likelihood,
            self._penalty,
            0.02 if self.exact else 0.3,
            self._surcharge,
        )

    def _surcharge(self, form: Form[Model]) -> float:
        """Two parameters' worth for the Gaussian family, whose variance is too small if it is
        wrong, and one for a kink, whose likelihood has chance dips and which slows the solver."""
        spatial = cast(SpatialForm, form)
        family = family_named(spatial.families[0])
        turned = _ANISOTROPY * (spatial.anisotropic and self.exact)
        return self._penalty * (2 * (family is GAUSSIAN) + family.kink) + turned

    def run(self) -> Optimum[Model]:
        """The best model."""
        simplest = self._simplest()
        self.search.tried.append(simplest)
        self._feedback.progress(0.3)
        noise = self._weigh_noise(simplest)
        # Beside covariates a faint structure is common, and its prior keeps it harmless.
        flat = self.evidence < _NO_EVIDENCE and self._count >= FEW_SITES and not self._data.shrunk
        if noise and flat:
            self.search.tried.append(noise)
            return self._calibrate(noise)
        if self.evidence >= CLEAR_EVIDENCE and self._held.partial_sill != 0:
            self.search.run(self._richer(simplest))
        self._feedback.progress(0.8)
        return self._refine(self._keeping_both_scales(simplest))

    def _keeping_both_scales(self, simplest: Optimum[Model]) -> Optimum[Model]:
        """The best; but where only the priors ruled out another scale, the model of both."""
        search, best = self.search, self.search.best
        if not any(rival.deviance < best.deviance - _LIKELIER for rival in self._rivals):
            return best
        if self._joined is None:
            search.run(self._two_scales(simplest))
        both = [optimum for optimum in search.tried if optimum.form is self._joined]
        return next((o for o in both if o.deviance < best.deviance - _LIKELIER), best)

    @property
    def _may_nest(self) -> bool:
        held = self._held
        free = (held.partial_sill, held.range, held.smoothness) == (None,) * 3
        return free and self._family == "auto" and self._count >= _NESTED_SITES

    def _two_scales(self, simplest: Optimum[Model]) -> Iterator[Trial[Model]]:
        if self._rivals and self._may_nest:
            self._joined = self._form(EXPONENTIAL.name, EXPONENTIAL.name)
            yield Trial(self._joined, _joint_start(simplest, self._rivals[0]))

    def _form(self, *families: str, anisotropic: bool = False) -> SpatialForm:
        return SpatialForm(self._data, self._held, families, anisotropic)

    def _simplest(self) -> Optimum[Model]:
        """Fit one structure from each promising start, and keep the optima that differ."""
        search, form = self.search, self._form(self._held.plain_family(self._family))
        found: list[Optimum[Model]] = []
        for start in self._starts(form):
            turns = range(6 if "azimuth" in start else 1)
            starts = ({**start, "azimuth": turn * math.pi / 6} for turn in turns)
            found.append(search.fit(form, *starts))
        optimum, *others = sorted(found, key=lambda optimum: optimum.objective)
        self._rivals = [o for o in others if abs(o.values["range"] - optimum.values["range"]) > 1]
        for _ in range(2):  # the nearest sites may be others under the metric just fitted
            metric = optimum.model.metric(self._dimension)
            if not self._vecchia.differs(metric):
                break
            search.likelihood = self.likelihood = self._vecchia.likelihood(_SEARCH_TERMS, metric)
            optimum, self._rivals = search.fit(form, optimum.values), []
        return optimum

    def _starts(self, form: SpatialForm) -> list[dict[str, float]]:
        """The dips in a scan of the deviance over every scale of range, the deepest first.

        Clusters within a coarse grid give a dip at the scale of each, and a stray site can make
        the survey look vast.
        """
        centre = {name: prior.centre for name, prior in form.parameters.items()}
        if "range" not in centre:
            return [centre]
        likelihood = self.likelihood if self.exact else self._vecchia.likelihood(_SCAN_TERMS)
        splits = [{"nugget": math.log(s), "sill": math.log(1 - s)} for s in _NUGGET_SHARES]
        splits = splits if {"nugget", "sill"} & set(centre) else splits[:1]

        def tried(changes: Mapping[str, float]) -> tuple[float, dict[str, float]]:
            values = {name: changes.get(name, value) for name, value in centre.items()}
            result = likelihood(form, values, derivatives=False)
            return (result.deviance if result else math.inf), values

        scan: list[tuple[float, dict[str, float]]] = []
        depth = [math.inf]
        for length in np.arange(0.0, form.parameters["range"].low, -_SCAN_STEP):
            scan.append(min((tried({**s, "range": length}) for s in splits), key=lambda t: t[0]))
            depth.append(scan[-1][0])
            level = abs(depth[-1] - depth[-2]) < 0.01 and depth[-1] > min(depth) + 0.01
            if level or depth[-1] > min(depth) + _FAR_BEHIND:
                break
        depth.append(math.inf)
        dips = [t for i, t in enumerate(scan) if depth[i] - 0.01 > t[0] <= depth[i + 2] + 0.01]
        dips.sort(key=lambda t: t[0])
        return [values for d, values in dips[:3] if d < dips[0][0] + _FAR_BEHIND] or [centre]

    def _weigh_noise(self, simplest: Optimum[Model]) -> Optimum[Model] | None:
        """Set `evidence`, and return the model of pure noise if the held values allow it."""
        held = self._held
        if held.partial_sill is not None or (held.nugget == 0 and held.range is not None):
            return None
        # With no nugget, a vanishing range stands in for one.
        flat = replace(held, partial_sill=0.0, nugget=held.nugget or None)
        form = SpatialForm(self._data, flat, (held.plain_family(self._family),))
        noise = self.search.fit(form, {"nugget": 0.0})
        self.evidence = noise.deviance - min(o.deviance for o in (simplest, *self._rivals))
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
            if self._may_nest:
                yield from self._nested(matern if smoothness > 0.6 else simplest)
                yield from self._two_scales(simplest)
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
        self.likelihood = self._vecchia.likelihood(_FINAL_TERMS, metric)
        return optimise(self.likelihood, optimum.form, optimum.values, tolerance=1.0, most_steps=6)

    def _calibrate(self, noise: Optimum[Model]) -> Optimum[Model]:
        """The variance of pure noise needs no sample, which could miss rare values."""
        if self.exact or list(noise.values) != ["nugget"] or self._data.noise.any():
            return noise
        return replace(noise, values={"nugget": math.log(np.var(self._data.residuals) or 1.0)})


def _joint_start(*optima: Optimum[Model]) -> dict[str, float]:
    """A start for two structures, from optima of one at two scales."""
    short, long = sorted((optimum.values for optimum in optima), key=lambda v: v["range"])
    return {
        **short,
        "sill": long["sill"] - 0.3,
        "range": long["range"],
        "short_sill": short["sill"] - 0.7,
        "short_range": short["range"],
    }


def _longer(values: Mapping[str, float], factor: float) -> dict[str, float]:
    return {name: value + math.log(factor) * (name == "range") for name, value in values.items()}
