"""Chooses the model of a track survey by how it predicts across the gaps between passes.

Neighbours along a pass share the machine's errors, and the likelihood takes those for the field.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..covariance import Model, Structure
from ..families import MATERN, family_named
from ._form import Held
from ._holdout import PassHoldout
from ._pass_losses import CLEAR, COVERAGE, WORTH, PassLosses

# The search starts from a model that averages a few passes. It is smooth, and so lets through less
# of their stripes than a rough one of the same width.
_SMOOTHNESS, _START = 1.5, 1.5
_STRIDE, _STRIDES = 3.0, 9  # the factor between the nuggets that are tried, and how many each way
_SURE = 2.0  # standard errors off each gain over the start: the best of many is partly lucky
# Ranges in gaps: a longer one predicts the next pass no differently; a short one just reaches it.
_LONG, _SHORT = 40.0, 4.0
_FOLLOWING = -3.5  # strides of the nugget, for a map that follows the readings
_DETAIL = 1.0  # the range, in gaps, of what only dense readings show
_DENSE = 3.0  # readings to a node, or about eight over the width of a gap
# The anisotropy that is tried. A stronger one mostly learns the low readings where passes start.
_RATIO = 0.5
# A smaller ratio in line with the passes is the machine's doing, unless it cuts the loss as much.
_STRIPED, _STRIPES_PAY = 0.6, 0.85
_MISLED = 2.0  # a nugget this many times the scatter of successive readings was fitted to spikes
LIKELIEST = "by likelihood"


class PassScore(NamedTuple):
    """A model that was judged, its RMSE with each pass left out, and the share of the squared
    error that is due to `spikes`."""

    name: str
    model: Model
    rmse: float
    chosen: bool
    spikes: float


@dataclass(frozen=True)
class Tracks:
    """What is known of a survey along passes: how to leave them out, and the models judged so."""

    holdout: PassHoldout
    scores: tuple[PassScore, ...] = ()

    @property
    def gap(self) -> float:
        """The usual distance between passes."""
        return self.holdout.gap


class _Point(NamedTuple):
    """A candidate. Its range is in gaps. Its nugget is so many strides from the rise of the
    variogram over two gaps, which decides how much it smooths whatever the range."""

    family: str
    smoothness: float | None
    range: float
    nugget: float
    azimuth: float = 0.0
    ratio: float = 1.0

    @property
    def name(self) -> str:
        return self.family + ", anisotropic" * (self.ratio != 1)


class Judge:
    """Chooses a model for the `residuals` of the trend, which have the error variances `noise`."""

    def __init__(self, holdout: PassHoldout, residuals: Array, noise: Array, size: float) -> None:
        self._holdout, self._losses = holdout, PassLosses(holdout, residuals, noise)
        self._length = float(np.clip(size / holdout.gap, 10.0, _LONG))
        self._scatter = holdout.scatter(residuals)

    def choose(self, likeliest: Model, family: str, held: Held) -> tuple[PassScore, ...]:
        """The candidates, the chosen first. Nothing that is held is scaled or replaced."""
        models, best = {LIKELIEST: likeliest}, LIKELIEST
        if (
            self._losses.rival_variance
            and (held.partial_sill, held.range, held.nugget) == (None,) * 3
        ):
            models, best = self._compare(likeliest, family, held)
        fixed = held.partial_sill is not None or held.nugget is not None
        scores = [
            PassScore(
                name,
                model if fixed else self._losses.calibrated(model, exactly=name != LIKELIEST),
                math.sqrt(np.mean(self._losses.errors(model)[0] ** 2)),
                name == best,
                self._losses.spike_share(model),
            )
            for name, model in models.items()
        ]
        return tuple(sorted(scores, key=lambda score: (not score.chosen, score.rmse)))

    def _compare(self, likeliest: Model, family: str, held: Held) -> tuple[dict[str, Model], str]:
        """The best model of each kind, and the name of the one to use."""
        smoothness = likeliest.structures[0].smoothness
        plain = _Point(held.plain_family(family), smoothness, self._length, _START)
        turned = held.azimuth is not None or held.ratio is not None
        if turned:
            plain = plain._replace(azimuth=likeliest.azimuth, ratio=likeliest.ratio)
        starts = [plain]
        if family == "auto" and held.smoothness is None:
            starts.insert(0, plain._replace(family=MATERN.name, smoothness=_SMOOTHNESS))
        points = self._search(starts, turned)
        models = {LIKELIEST: likeliest, **{point.name: self._model(point) for point in points}}
        best = points[-1].name
        if not self._replaces(models[best], likeliest):
            return models, LIKELIEST
        if self._has_detail(plain, models[best]):
            detailed = self._with_detail(models[best], likeliest.nugget, plain)
            best += ", following the readings"
            models[best] = detailed
        return models, best

    def _replaces(self, model: Model, likeliest: Model) -> bool:
        """The likelihood's model wins a tie if its nugget is sound and its variance holds across
        the passes, and must else be clearly better. It may not be striped, or lose to the rival."""
        own, other = (self._losses.loss(each).mean() for each in (likeliest, model))
        if self._losses.behind(likeliest) > self._losses.behind(model):
            return True
        # Survey lines are often laid across a real grain, and the passes of a harvest seldom.
        along = math.cos(2 * math.radians(likeliest.azimuth - self._holdout.azimuth))
        dense = self._holdout.density >= _DENSE
        if likeliest.ratio < _STRIPED and (along if dense else abs(along)) > 0.7:
            return bool(own > _STRIPES_PAY * other)
        misled = likeliest.nugget > _MISLED * self._scatter
        if not misled and self._losses.coverage(likeliest) >= COVERAGE[0]:
            return bool(other < (1 - WORTH) * own)
        return not self._losses.clearly_better(likeliest, model)

    def _has_detail(self, plain: _Point, model: Model) -> bool:
        """Whether readings are dense, and following them does no clear harm across the gaps."""
        if self._holdout.density < _DENSE:
            return False
        close = (plain._replace(range=r, nugget=_FOLLOWING) for r in (self._length, _SHORT))
        following = self._model(min(close, key=self._mean_loss))
        loses = self._losses.behind(following) > self._losses.behind(model)
        return not (loses or self._losses.clearly_better(model, following))

    def _with_detail(self, model: Model, nugget: float, plain: _Point) -> Model:
        """With a short structure in place of the nugget that successive readings do not show. It
        weighs on a node as that did, so the map between the passes changes little."""
        noise = min(nugget, self._scatter)
        sill = (model.nugget - noise) / self._holdout.density
        if sill <= 0:
            return model
        length = _DETAIL * self._holdout.gap / math.sqrt(model.ratio)
        detail = Structure(plain.family, sill, length, plain.smoothness)
        return replace(model, structures=(*model.structures, detail), nugget=noise)

    def _search(self, starts: list[_Point], turned: bool) -> list[_Point]:
        """The points that were tried, the best last: by their sure gain over the first start,
        but after any that clearly lose to inverse distance."""
        first = self._model(starts[0])

        def merit(point: _Point) -> tuple[float, float]:
            model = self._model(point)
            return -self._losses.behind(model, CLEAR), self._losses.sure_gain(model, first, _SURE)

        tried = [point for start in starts for point in self._descend(start)]
        if not turned:
            best = max(tried, key=merit)
            # In line with the passes, anisotropy would only bring back their stripes.
            azimuths = ((self._holdout.azimuth + turn) % 180 for turn in (45, 90, 135))
            options = [best._replace(azimuth=azimuth, ratio=_RATIO) for azimuth in azimuths]
            tried += options + self._descend(min(options, key=self._mean_loss))
        return sorted(tried, key=merit)

    def _descend(self, point: _Point) -> list[_Point]:
        """The points passed in moving the nugget for as long as that pays."""
        path = [point]
        for step in (1, -1):
            while abs((moved := point._replace(nugget=point.nugget + step)).nugget) <= _STRIDES:
                if not self._mean_loss(moved) < (1 - WORTH / 2) * self._mean_loss(point):
                    break
                path.append(point := moved)
        return path

    def _mean_loss(self, point: _Point) -> float:
        return float(self._losses.loss(self._model(point)).mean())

    def _model(self, point: _Point) -> Model:
        """Scaled so that a pass left out is about as uncertain as the rival finds it."""
        length, nugget = point.range, _STRIDE**point.nugget
        fall = family_named(point.family).correlation(np.array(2 / length), point.smoothness or 0.0)
        unit = self._losses.rival_variance / (1 + nugget)
        return Model.single(
            point.family,
            unit / (1 - float(fall)),
            length * self._holdout.gap / math.sqrt(point.ratio),
            unit * nugget,
            point.smoothness,
            point.azimuth,
            point.ratio,
        )
