"""Fits a linear model of coregionalisation by restricted likelihood.

Each matrix of sills is built from variances and a triangular factor of their correlations, so
every model that is tried is valid.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np

from .._arrays import Array, Indices, bounds
from .._feedback import Feedback
from ..covariance import Model, Structure, Summand, TermSum
from ..families import EXPONENTIAL, MATERN, SPHERICAL, family_named
from ..fitting import BlockData, BlockLikelihood, Held, Optimum, Prior, Search, Trial, least_nugget
from ..linalg import lstsq, single_threaded_blas
from ..operators import typical_spacing
from ._blocks import choose_blocks
from ._gain import map_gain
from ._model import Coregionalisation, Trends, Variable, as_rows, checked_variables

# The deviance that a link with the primary must gain. Chance gives as much 1 time in 100.
EVIDENCE = 6.6
_PER_PARAMETER = 1.0  # half of Akaike's, since the priors already charge for each
_TOLERANCE = 0.1
_LEAST_SITES = 5  # of a variable, below which a link cannot be told from chance
_LINK = Prior(0.0, 1.2, -3.5, 3.5, degrees=6)  # its tanh is a correlation, so at most 0.998
_STRETCH = Prior(0.0, 0.7, -2.5, 2.5)


def _logarithm(centre: float, sd: float, low: float, high: float) -> Prior:
    return Prior(math.log(centre), sd, math.log(low), math.log(high), degrees=6)


@dataclass(frozen=True)
class CokrigingFit:
    """The `model` of the primary and the secondary variables numbered `used`; None if none is.

    `evidence` is the deviance that each secondary's link with the primary gained. `gain` is the
    share by which they lower the map's expected RMSE, over the ground that any variable covers.
    `gain_at_sites` is that by which they lower the leave-one-out RMSE at the primary's sites.
    """

    model: Coregionalisation | None
    used: tuple[int, ...]
    evidence: tuple[float, ...]
    gain: float = 0.0
    gain_at_sites: float = 0.0


class _Data:
    """Residuals from least-squares trends, in units of their `spreads`, in blocks."""

    def __init__(self, variables: Sequence[Variable], trend: str, mean: Mapping[str, Any]) -> None:
        low, high = bounds(np.vstack([v.sites for v in variables]))
        self.size = float(np.linalg.norm(high - low)) or 1.0
        points = [v.sites - (low + high) / 2 for v in variables]
        trends, spreads, scaled = Trends(points, trend, **mean), [], []
        free = np.diag(trends.precision) == 0
        for number, (v, basis) in enumerate(zip(variables, trends.at_sites)):
            values = v.values - (v.values.mean() if number else trends.offset)
            values = values - basis[:, free] @ lstsq(basis[:, free], values)
            flat = values.std() <= 1e-12 * np.abs(v.values).max()
            spreads.append(0.0 if flat else float(values.std()))
            unit = spreads[-1] or 1.0
            scaled.append(Variable(points[number], values / unit, np.asarray(v.errors) / unit))
        self.spreads = np.array(spreads)
        self.variables = [own._replace(sites=v.sites) for own, v in zip(scaled, variables)]
        starts = np.cumsum([0, *map(len, points)])
        self.blocks = [
            np.concatenate(list(map(np.add, own, starts))) for own in choose_blocks(scaled)
        ]
        self._readings = BlockData(
            np.vstack([as_rows(own, number) for number, own in enumerate(points)]),
            np.concatenate([v.values for v in scaled]),
            np.concatenate([np.asarray(v.errors) ** 2 for v in scaled]),
            np.vstack(trends.at_sites),
            np.diag(trends.precision) * spreads[0] ** 2,
        )
        densest = max(points, key=len)
        plain = Model.single(EXPONENTIAL.name, 1.0, self.size)
        self.spacing = min(typical_spacing(plain, densest), self.size / 10)

    def likelihood(self, blocks: Sequence[Indices], feedback: Feedback) -> BlockLikelihood:
        return BlockLikelihood(self._readings, blocks, feedback)


class _Form:
    """Structures of these families, the first the longest. Models are in the data's spreads."""

    def __init__(
        self,
        data: _Data,
        held: Held,
        families: tuple[str, ...],
        *,
        linked: bool = True,
        anisotropic: bool = False,
    ) -> None:
        self._data, self._held, self.families = data, held, families
        self.name, count = " + ".join(families), len(data.spreads)
        short = 2 * data.spacing / data.size
        free = {f"nugget{i}": _logarithm(0.1, 1.5, 1e-6, 1e2) for i in range(count)}
        for k in range(len(families)):
            free[f"range{k}"] = _logarithm(short if k else 0.3, 1.0, 1e-6, 5.0)
            for i in range(count):
                free[f"sill{k},{i}"] = _logarithm(0.2 if k else 0.8, 1.5, 1e-5, 1e3)
                # The primary comes last in the factor, so its row holds all its links.
                partners = range(1, i) if i else range(1, count if linked else 1)
                free.update({f"link{k},{i},{j}": _LINK for j in partners})
        if (shape := family_named(families[0]).shape) and held.smoothness is None:
            limits = shape.fit_low, shape.fit_high
            free["smoothness"] = _logarithm(shape.typical, shape.spread, *limits)
        if anisotropic:
            free.update(north=_STRETCH, diagonal=_STRETCH)
        fixed = {"nugget0": held.nugget, "sill0,0": held.partial_sill, "range0": held.range}
        self.parameters = {name: prior for name, prior in free.items() if fixed.get(name) is None}

    def model(self, values: Mapping[str, float]) -> TermSum:
        """The covariance. It is valid as built, so the search spares itself the model's checks."""
        shape, sills, nuggets = self.parts(values)
        units = (Model((own,), 0.0, shape.azimuth, shape.ratio) for own in shape.structures)
        return TermSum(tuple(map(Summand, units, sills)), tuple(nuggets))

    def parts(self, values: Mapping[str, float]) -> tuple[Model, Array, Array]:
        """The arguments of a `Coregionalisation`."""
        held, count, variance = self._held, len(self._data.spreads), self._data.spreads[0] ** 2
        azimuth, ratio = held.azimuth or 0.0, held.ratio or 1.0
        if "north" in values:
            azimuth = math.degrees(math.atan2(values["diagonal"], values["north"])) / 2 % 180
            ratio = math.exp(-math.hypot(values["north"], values["diagonal"]))

        def value(name: str, given: float | None = None, unit: float = 1.0) -> float:
            return math.exp(values[name]) if name in values else (given or 0.0) / unit

        structures, sills, major = [], [], self._data.size / math.sqrt(ratio)
        for k, family in enumerate(self.families):
            shape = family_named(family).shape
            smoothness = min(value("smoothness", held.smoothness), shape.high) if shape else None
            reach = major * value(f"range{k}", held.range, major)
            structures.append(Structure(family, 1.0, reach, smoothness))
            factor = np.eye(count)
            for i, j in itertools.product(range(count), repeat=2):
                factor[i, j] += math.sinh(values.get(f"link{k},{i},{j}", 0.0))
            own = [value(f"sill{k},{i}", held.partial_sill, variance) for i in range(count)]
            factor *= (np.sqrt(own) / np.linalg.norm(factor, axis=1))[:, None]
            sills.append(factor @ factor.T)
        nuggets = np.array([value(f"nugget{i}", held.nugget, variance) for i in range(count)])
        nuggets[int(held.nugget is not None) :] += least_nugget(structures, 1.0)
        return Model(tuple(structures), 0.0, azimuth, ratio), np.array(sills), nuggets


def fit_coregionalisation(
    sites: Array,
    values: Array,
    secondary: Sequence[Variable],
    *,
    family: str = "auto",
    partial_sill: float | None = None,
    range: float | None = None,
    nugget: float | None = None,
    smoothness: float | None = None,
    azimuth: float | None = None,
    ratio: float | None = None,
    errors: Array | None = None,
    trend: str = "constant",
    feedback: Feedback | None = None,
    **mean: Any,
) -> CokrigingFit:
    """Keep the secondary variables that are clearly linked to the primary, and fit them with it.

    The keywords are those of `fit`. Given values hold for the primary, in a single structure.
    """
    feedback = feedback or Feedback()
    primary, *others = checked_variables(Variable(sites, values, errors), secondary)
    held = Held(partial_sill, range, nugget, smoothness, azimuth, ratio)
    plain, evidence = held.plain_family(family), []
    held.model(plain, 1.0)  # refuses impossible values before any work

    def searched(data: _Data) -> Search[TermSum]:
        return Search(data.likelihood(data.blocks, feedback), _PER_PARAMETER, _TOLERANCE)

    with single_threaded_blas():
        starts = []
        for number, other in enumerate(others):
            feedback.progress(0.4 * number / len(others))
            enough = min(len(primary.sites), len(other.sites)) >= _LEAST_SITES
            data = _Data([primary, other], trend, mean) if enough and partial_sill != 0 else None
            if data is None or not data.spreads.all():
                evidence.append(0.0)
                continue
            search = searched(data)
            apart = search.fit(_Form(data, held, (plain,), linked=False), *_starts(data))
            together = search.fit(_Form(data, held, (plain,)), apart.values)
            evidence.append(max(float(apart.deviance - together.deviance), 0.0))
            starts += [together.values] * (evidence[-1] > EVIDENCE)
        used = tuple(number for number, gained in enumerate(evidence) if gained > EVIDENCE)
        if not used:
            return CokrigingFit(None, used, tuple(evidence))
        data = _Data([primary, *(others[number] for number in used)], trend, mean)
        search, turnable = searched(data), primary.sites.shape[1] == 2
        best = search.run(_trials(search, data, held, family, _joined(starts), turnable))
        gains = (
            map_gain(best.model, data.variables, feedback),
            _gain_at_sites(data, best, feedback),
        )
    feedback.progress(1.0)
    model = Coregionalisation(*cast(_Form, best.form).parts(best.values))
    return CokrigingFit(model.scaled(data.spreads), used, tuple(evidence), *gains)


def _starts(data: _Data) -> list[dict[str, float]]:
    """A stray site can make the survey look vast, so shorter ranges are tried too."""
    return [{"range0": math.log(share)} for share in (0.3, 0.03, 10 * data.spacing / data.size)]


def _joined(pairs: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """A start for all variables from the fits of each secondary with the primary."""
    start = dict(pairs[0])
    for i, pair in enumerate(pairs[1:], 2):
        start.update({f"nugget{i}": pair["nugget1"], f"sill0,{i}": pair["sill0,1"]})
        start[f"link0,{i},1"] = 0.5 * math.tanh(pair["link0,0,1"] * start["link0,0,1"])
    return start


def _trials(
    search: Search[TermSum],
    data: _Data,
    held: Held,
    family: str,
    start: Mapping[str, float],
    turnable: bool,
) -> Iterator[Trial[TermSum]]:
    form, plain = partial(_Form, data, held), held.plain_family(family)
    yield Trial(form((plain,)), start)
    first = search.best.values
    if family == "auto" and held.smoothness is None and held.range is None:
        yield Trial(form((MATERN.name,)), {**first, "smoothness": math.log(0.5)})
        # Its kink slows the fast sums, so it is only for surveys that do without them.
        if len(data.blocks) == 1:
            yield Trial(form((SPHERICAL.name,)), {**first, "range0": first["range0"] - 0.4})
    if (held.partial_sill, held.range) == (None, None):
        # Variables that are measured together share fine detail, which takes a structure too.
        best = search.best
        short = {name.replace("link0", "link1"): v for name, v in best.values.items()}
        for i in np.arange(len(data.spreads)):
            nugget = math.exp(best.values.get(f"nugget{i}", -9))
            short.update({f"sill1,{i}": math.log(nugget / 2 + 0.03)})
            short.update({f"nugget{i}": math.log(nugget / 2)})
        yield Trial(form((best.form.name, EXPONENTIAL.name)), {**best.values, **short})
    if turnable and (held.range, held.azimuth, held.ratio) == (None, None, None):
        families = tuple(search.best.form.name.split(" + "))
        yield Trial(form(families, anisotropic=True), search.best.values)


def _gain_at_sites(data: _Data, best: Optimum[TermSum], feedback: Feedback) -> float:
    """The share by which the secondary variables lower the primary's leave-one-out RMSE."""
    groups = np.arange(sum(len(v.sites) for v in data.variables))
    groups[len(data.variables[0].sites) :] = -1
    blocks = data.blocks[:-1] or data.blocks  # The last of several has no near neighbours.
    helped, alone = (
        np.square(data.likelihood(own, feedback).left_out(best.form, best.values, groups)[0]).mean()
        for own in (blocks, [rows[groups[rows] >= 0] for rows in blocks])
    )
    return 1 - math.sqrt(helped / alone)
