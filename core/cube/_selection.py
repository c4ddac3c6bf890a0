"""The candidates for a cube's model, from simple to rich."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from .._arrays import Array, Indices
from .._feedback import Feedback
from .._message import Message
from ..covariance import TermSum
from ..families import EXPONENTIAL, GAUSSIAN, MATERN, SPHERICAL
from ..fitting import (
    CLEAR_EVIDENCE,
    BlockData,
    BlockLikelihood,
    Candidate,
    FittedMean,
    Form,
    Held,
    Optimum,
    Prior,
    Search,
    Trial,
    advise,
    clear_slopes,
    extrapolating,
    least_nugget,
    optimise,
    prepare,
)
from ..geometry import search_tree
from ..kriging import DriftPrior
from ._blocks import choose_blocks
from ._form import Choice, CubeForm, Given
from ._model import CubeModel, middles
from ._neighbourhoods import MOST_WHOLE
from ._table import Table

_SEARCH_BLOCKS = {True: 8, False: 4}  # for long series, whose blocks are smaller, and others
_FINAL_BLOCKS = 20  # many, because series often have heavy tails
_EXACT_READINGS = 1000  # up to here the last steps are on the exact likelihood
_EXACT_PROFILES = 2000  # readings in profiles: up to here all but the first steps are
_PLENTY = 5  # times the readings in the search's blocks
_STREAKS = 6.0  # in deviance, for anisotropy at stations, whose few pairs recur in every block
_MANY_PLACES = 20  # fewer say nothing of a second structure or of anisotropy
# In deviance a reading, or 2.5% of the errors' size: what a model must gain before it is chosen
# over one that kriges many readings about ten times faster.
_SLOWNESS = 0.05
_MANY_READINGS = 3000
_CALIBRATION = (1.0, 1.5)  # bounds of the sill's factor, which also widens the intervals in gaps
_QUICK = 3e10  # operations of a sweep, which take about a second
_SMOOTH_STATES = 5  # for each series, under a smooth correlation along the level
_NEARLY_INDEPENDENT = 0.1  # the correlation under which a neighbour explains less than 1%
_COVARIATE_GAIN = 0.03  # of the squared error: less is luck among a few dozen stations


@dataclass(frozen=True)
class CubeFit:
    """As `Fit`, for a `CubeModel`. Each of the `candidates` holds its model of the plane."""

    model: CubeModel
    candidates: tuple[Candidate, ...] = ()
    warnings: tuple[str, ...] = ()
    method: str = ""
    drift_prior: DriftPrior | None = None
    mean: None = None


class CubeSelection:
    """Lists the candidates from simple to rich."""

    def __init__(
        self,
        readings: Table,
        values: Array,
        held: Held,
        given: Given,
        data: Mapping[str, Any],
        feedback: Feedback,
    ) -> None:
        self._values, self._held, self._given, self._feedback = values, held, given, feedback
        self._data = prepare(
            middles(readings.sites, readings.dimension),
            values,
            data.get("errors"),
            data.get("trend", "constant"),
            data.get("mean"),
            data.get("mean_sd"),
            data.get("drift"),
            feedback,
            average_repeats=held.nugget == 0,
            shrink=data.get("drift_fit") == "auto",
        )
        self._table = table = readings.take(self._data.rows)
        extents = [float(np.ptp(table.levels)) or 1.0, float(np.ptp(table.spans)) or 1.0]
        extents = {1: extents[:1], 2: extents[1:], 3: extents}[table.columns]
        self._extents = dict(zip(("level", "depth"), extents))
        self._blocks, self._evidence = self._choose_blocks(), math.inf
        likelihood = self._likelihood(self._blocks[: _SEARCH_BLOCKS[table.is_long]])
        self._count, exact = likelihood.count, len(self._blocks) == 1
        penalty, tolerance = (2.0, 0.1) if exact else (4.0, 1.0)  # overlapping blocks are noisier
        if table.count > _PLENTY * self._count:  # all the readings would bear out a small gain
            penalty, tolerance = 1.0, 0.5
        self._search = Search(likelihood, penalty, tolerance, self._surcharge)

    def run(self, coupling: str, family: str) -> CubeFit | None:
        """The fit, or None if it falls to the metric coupling or there is no structure to fit."""
        held, search = self._held, self._search
        first = Choice(coupling, (held.plain_family(family),))
        if coupling in ("auto", "sum"):
            first = first._replace(coupling="separable")
        # A model that is given whole keeps its covariates free.
        if (
            set(self._form(first).parameters) <= set(self._data.shrunk)
            and first.coupling == coupling
        ):
            return CubeFit(self._form(first).model({}))
        if not self._data.spread:
            return None
        search.run([Trial(self._form(first), *self._starts())])
        if held.partial_sill is None and not self._beats_noise():
            return None
        self._feedback.progress(0.15)
        table, free = self._table, (held.partial_sill, held.range) == (None, None)
        search.run(self._couplings(coupling, free))
        profiles = table.has_stations and not table.is_long and len(self._blocks) > 1
        if exact := profiles and table.count <= _EXACT_PROFILES:
            if search.run(self._metric(coupling)).model.coupling == "metric":
                return None
            self._go_exact()
        self._feedback.progress(0.35)
        if self._evidence >= CLEAR_EVIDENCE:
            unknown = held.smoothness is None and None in (
                held.partial_sill,
                held.range,
                held.nugget,
            )
            self._search.run(self._richer(free, family == "auto" and unknown))
        best = self._search.run(() if exact else self._metric(coupling))
        self._feedback.progress(0.7)
        return None if best.model.coupling == "metric" else self._result(best)

    def _beats_noise(self) -> bool:
        """Whether the best so far is likelier than pure noise. It notes by how much."""
        flat = replace(self._held, partial_sill=0.0, nugget=self._held.nugget or None)
        form = self._form(Choice("separable", (EXPONENTIAL.name,)), flat)
        noise = self._search.fit(form, {"nugget": 0.0})
        self._evidence = noise.deviance - self._search.best.deviance
        return self._evidence >= 1

    def _choose_blocks(self) -> list[Indices]:
        return choose_blocks(self._table, _FINAL_BLOCKS)

    def _likelihood(self, blocks: Sequence[Indices]) -> BlockLikelihood:
        data, unit = self._data, self._data.spread**2

        def as_sum(model: CubeModel) -> TermSum:
            least = least_nugget(model.space.structures, unit)
            return model.as_sum().with_nugget(max(model.nugget, least))

        columns = data.residuals, data.noise, data.basis, np.diag(data.precision)
        readings = BlockData(self._table.sites, *columns, unit, data.shrunk)
        return BlockLikelihood(readings, blocks, self._feedback, as_sum)

    def _form(self, choice: Choice, held: Held | None = None) -> CubeForm:
        held, dimension = held or self._held, self._table.dimension
        return CubeForm(self._data, held, self._given, self._extents, choice, dimension)

    def _starts(self) -> list[dict[str, float]]:
        """A few pairs of ranges."""
        pairs = ((across, along) for across in (-1.2, -3.2, -6.2) for along in (-0.5, -4.0))
        return [{"range": across, "level": along} for across, along in pairs]

    @property
    def _choice(self) -> Choice:
        return _choice(self._search.best)

    def _changed(
        self, start: Mapping[str, float] | None = None, base: Optimum | None = None, **changes: Any
    ) -> Trial[CubeModel]:
        """The best so far, or another, with some changes."""
        base = base or self._search.best
        return Trial(
            self._form(_choice(base)._replace(**changes)), {**base.values, **(start or {})}
        )

    def _sums(self, asked: bool) -> Iterator[Trial[CubeModel]]:
        """Sums of terms. Those whose start may be far off are not given up early."""
        search, table, values = self._search, self._table, self._search.best.values
        parts = ("regional", "station", "course") if table.has_stations else ("regional", "course")
        sill = values.get("sill", 0.0) - 1
        start = {**values, "sill": sill, "station_sill": sill, "course_sill": sill, "range": -0.7}
        start.update({f"{p}_{a}": values[a] for p in parts for a in self._extents if a in values})
        form = self._form(self._choice._replace(coupling="sum", parts=parts, tied=table.is_long))
        plain = search.fit(form, start, {**start, "station_sill": sill - 2, "station_level": 0.0})
        search.tried.append(plain)
        # Where nothing has improved on one product, more terms will not either.
        if table.is_long and (asked or search.best is not search.tried[0]):
            start = {"station_level": plain.values.get("level", 0.0)}
            yield self._changed(start, plain, tied=False)
            start = {"lasting_sill": plain.values["station_sill"], "pattern_sill": sill}
            lasting = self._changed(start, plain, parts=(*parts, "lasting", "pattern"))
            search.tried.append(search.fit(lasting.form, *lasting.starts))

    def _couplings(self, coupling: str, free: bool) -> Iterator[Trial[CubeModel]]:
        table = self._table
        if coupling == "sum":
            separable = self._search.best
            yield from self._sums(asked=True)
            self._search.tried.remove(separable)
        # Without stations, the variance of a mean course needs one block with all the readings.
        elif coupling == "auto" and (table.has_stations or table.count <= MOST_WHOLE):
            yield self._changed(coupling="product_sum")
            if free and self._given == Given():
                yield from self._sums(asked=False)

    def _metric(self, coupling: str) -> Iterator[Trial[CubeModel]]:
        # The metric coupling is akin to the separable one, so it makes up little against others.
        gained = self._search.tried[0].objective - self._search.best.objective
        slow = self._tenfolds(Choice("metric", ()))
        if (
            coupling == "auto"
            and self._table.columns == 1
            and slow * gained < _SLOWNESS * self._count
        ):
            yield self._changed(coupling="metric", level_family=None, parts=(), tied=False)

    def _go_exact(self) -> None:
        """Refit the best so far, and any sum. A block has too few profiles to show a pattern."""
        rough, self._blocks = self._search, [np.arange(self._table.count)]
        exact = self._likelihood(self._blocks)
        self._search = Search(exact, 2.0, 0.5)
        kept = (own for own in rough.tried if own is rough.best or _choice(own).parts)
        self._search.tried += [self._search.fit(own.form, own.values) for own in kept]

    def _richer(self, free: bool, open_family: bool) -> Iterator[Trial[CubeModel]]:
        held, table, half = self._held, self._table, math.log(0.5)
        many = len(table.places) >= _MANY_PLACES
        turnable = many and (held.range, held.azimuth, held.ratio) == (None,) * 3
        if turnable:
            yield self._changed(anisotropic=True)
        if open_family:
            families = (MATERN.name, *self._choice.families[1:])
            yield self._changed(
                {"smoothness": half}, families=families, level_family=EXPONENTIAL.name
            )
            smooth = self._search.tried[-1].values
            profiles = "station" in self._choice.parts and not table.is_long and held.nugget != 0
            if profiles:  # two families that fall to nothing sooner
                start = {"range": smooth["range"] - 0.5} if "range" in smooth else {}
                for family in (SPHERICAL, GAUSSIAN)[: 1 + (smooth["smoothness"] > 0)]:
                    families = (family.name, *self._choice.families[1:])
                    yield self._changed(
                        {**smooth, **start}, families=families, level_family=EXPONENTIAL.name
                    )
        if free and many and (open_family or self._choice.parts):
            base, parts = self._search.best.values, self._choice.parts
            short = {"short_sill": base["sill"] - 1.5, "short_range": base["range"] - 2.0}
            short.update({f"local_{axis}": base[axis] for axis in self._extents if axis in base})
            families = (self._choice.families[0], EXPONENTIAL.name)
            yield self._changed(short, families=families, parts=(*parts, "local") if parts else ())
        self._feedback.progress(0.5)
        turnable = turnable and not table.is_long
        if (
            turnable
            and not self._choice.anisotropic
            and self._choice.families[0] != EXPONENTIAL.name
        ):
            yield self._changed(anisotropic=True)  # a smoother model shows it more clearly
        if self._choice.tied and "lasting" in self._choice.parts:
            yield self._changed(
                {"station_level": self._search.best.values.get("level", 0.0)}, tied=False
            )
        quick = self._tenfolds(self._choice._replace(level_family=MATERN.name)) < 0.5
        if open_family and max(table.shape[1:]) > 2 and (quick or not table.is_long):
            yield self._changed({"level_smoothness": half}, level_family=MATERN.name)

    def _surcharge(self, form: Form[CubeModel]) -> float:
        choice = cast(CubeForm, form).choice
        streaks = _STREAKS * (choice.anisotropic and self._table.is_long)
        return _SLOWNESS * self._count * self._tenfolds(choice) + streaks

    def _tenfolds(self, choice: Choice) -> float:
        """By how many powers of ten this kind of model is slower to krige than it need be."""
        table = self._table
        if table.count <= _MANY_READINGS:
            return 0.0
        if choice.coupling == "metric" or not table.is_long:
            return float((choice.coupling == "metric") == table.has_stations)
        passing = 1 + ("local" in choice.parts) + ("station" in choice.parts and not choice.tied)
        lasting = choice.coupling == "product_sum" or "lasting" in choice.parts
        each = passing * (_SMOOTH_STATES if choice.level_family == MATERN.name else 1) + lasting
        plainest = 8 * table.count * (table.count / table.series_length) ** 2
        return math.log10(max(plainest * each**2 / max(_QUICK, plainest), 1))

    def beaten_by_metric(self) -> tuple[Candidate, ...]:
        """The other couplings, if the metric one won; it then gets a search of its own."""
        if not self._search.tried or self._choice.coupling != "metric":
            return ()
        return self._search.candidates(self._search.best, lambda model: model.space)[1:]

    def _can_be_calibrated(self) -> bool:
        """The likelihood follows the steps of long series, but a map errs by how they differ."""
        free = (self._held.partial_sill, self._held.nugget) == (None, None)
        many = self._table.is_long and len(self._table.places) >= _MANY_PLACES
        return free and many and not self._data.noise.any()

    def _judge_covariates(
        self, likelihood: BlockLikelihood, best: Optimum[CubeModel]
    ) -> tuple[Optimum[CubeModel], DriftPrior | None]:
        """Drop the covariates' curve, and then their lines, unless they help at places left out.

        A covariate differs between stations only, so many readings are little evidence for it.
        A line that the data establish goes on beyond the values at the stations.
        """
        prior, form, names = (
            self._data.trend.drift_prior,
            cast(CubeForm, best.form),
            [*self._data.shrunk],
        )
        if not prior:
            return best, None
        lowest = {name: form.parameters[name].low for name in names}
        trials = [dict(list(lowest.items())[kept:]) for kept in range(len(names) + 1)]
        found = (
            likelihood.left_out(form, {**best.values, **t}, self._table.place_of) for t in trials
        )
        errors = [np.square(own).mean() if own.size else math.inf for own, _ in found]
        dropped = next(
            t for t, e in zip(trials, errors) if e <= min(errors) * (1 + _COVARIATE_GAIN)
        )
        if dropped:
            form.parameters.update({name: Prior(v, 1.0, v, v) for name, v in dropped.items()})
            best = optimise(likelihood, form, best.values, tolerance=1.0, most_steps=5)
        data, (coefficients, sds) = self._data, likelihood.coefficients(form, best.values)
        mean = FittedMean(data.trend, data.removed + data.spread * coefficients, data.spread * sds)
        prior = extrapolating(prior, clear_slopes(prior, mean))
        if "curved" in dropped:
            prior = replace(prior, terms=0, landmarks=prior.landmarks[:1])
        variances: dict[str, Any] = {
            n: self._data.spread**2 * math.exp(best.values[n]) for n in names
        }
        return best, replace(prior, **variances)

    def _result(self, best: Optimum[CubeModel]) -> CubeFit:
        """Polish the chosen model on more of the readings."""
        blocks = (
            [np.arange(self._table.count)] if self._table.count <= _EXACT_READINGS else self._blocks
        )
        final = self._likelihood(blocks)
        if len(self._blocks) > 1:
            best = optimise(final, best.form, best.values, tolerance=1.0, most_steps=5)
        best, prior = self._judge_covariates(final, best)
        model = best.model
        if len(blocks) > 1 and self._can_be_calibrated():
            # Under this factor, 95% intervals would cover 95% of the places left out.
            errors, variances = final.left_out(best.form, best.values, self._table.place_of)
            factor = np.quantile(errors**2 / variances, 0.95) / 1.96**2
            model = model.scaled(float(np.clip(factor, *_CALIBRATION)))
        warnings = self._advise(best, model)
        method = f"restricted maximum likelihood ({'exact' if len(blocks) == 1 else 'in blocks'})"
        self._feedback.detail(f"Fitted the model by {method}; chose: {best.form.name}.")
        for warning in warnings:
            self._feedback.warn(warning)
        self._feedback.progress(1.0)
        candidates = self._search.candidates(best, lambda model: model.space)
        return CubeFit(model, candidates, tuple(warnings), method, prior)

    def _advise(self, best: Optimum[CubeModel], model: CubeModel) -> list[str]:
        plain = Optimum(self._form(self._choice).plane, best.values, best.deviance, best.objective)
        warnings = advise(self._data, self._values, plain, self._evidence)
        if self._evidence >= CLEAR_EVIDENCE:
            warnings += _stations_apart(model, self._table)
        return warnings


def _stations_apart(model: CubeModel, table: Table) -> list[str]:
    """A warning if even the nearest stations tell little of each other."""
    if not table.has_stations or len(table.places) < 3 or model.share_of("course") > 0.999:
        return []
    places = model.space.isotropic(table.places - table.places[0])
    nearest = np.median(search_tree(places).query(places, 2)[0][:, 1], keepdims=True)
    terms = [term for term in model.summands if term.kind != "course"]
    shared = sum(term.share * model.radial(term.kind, nearest)[0] for term in terms)
    if shared >= _NEARLY_INDEPENDENT * sum(term.share for term in terms):
        return []
    return [
        Message(
            "The stations are nearly independent: even neighbours are hardly more alike than "
            "distant ones, so between them each map stays near the mean of its date or depth. "
            "Stations closer together, or a DRIFT, might reveal a pattern."
        )
    ]


def _choice(optimum: Optimum[CubeModel]) -> Choice:
    return cast(CubeForm, optimum.form).choice
