"""Chooses the model of a track survey by how it predicts across the gaps between passes.

Neighbours along a pass share the machine's errors, and the likelihood takes those for the field.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from ..covariance import Model
from ..families import family_named
from ..linalg import NearSingular
from ._form import Held
from ._holdout import PassHoldout
from ._scaling import scaled

_HUBER = 4.0  # in robust standard deviations: a larger error counts by its size, not its square
_STRIDE, _STRIDES = 3.0, 9  # the factor between the nuggets that are tried, and how many each way
_WORTH = 0.003  # the share of the loss that a stride must gain
_CLEAR = 1.5  # standard errors by which a model must beat a simpler one
# Ranges in gaps: a longer one predicts the next pass no differently; a short one just reaches it.
_LONG, _SHORT = 40.0, 4.0
_DETAIL = -3  # strides of the nugget, for a map that follows the readings
_DENSE = 3.0  # readings to a node, or about eight over the width of a gap
# The anisotropy that is tried. A stronger one mostly learns the low readings where passes start.
_RATIO = 0.5
# A smaller ratio in line with the passes is the machine's doing, unless it cuts the loss as much.
_STRIPED, _STRIPES_PAY = 0.6, 0.85
# The share of passes left out that the 95% intervals should hold, and the span that is let stand.
# The aim is high because the model was chosen on the same passes.
_AIM, _COVERAGE = 0.96, (0.935, 0.975)
_LEAST_SCALE = 0.3  # of the squared errors: rare values count, though the intervals may miss them
_OWN_ERRORS = 0.2  # if given errors are more of the variance, scaling the rest would move the map
_NORMAL_95 = 1.959964
_RIVAL_SITES = 3000
LIKELIEST = "by likelihood"


class PassScore(NamedTuple):
    """A model that was judged, and its RMSE with each pass left out."""

    name: str
    model: Model
    rmse: float
    chosen: bool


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
    variogram over one gap, which decides how much it smooths whatever the range."""

    family: str
    smoothness: float | None
    range: float
    nugget: float
    azimuth: float = 0.0
    ratio: float = 1.0


class Judge:
    """Scores models on the `residuals` of the trend, which have the error variances `noise`."""

    def __init__(self, holdout: PassHoldout, residuals: Array, noise: Array, size: float) -> None:
        self._holdout, self._residuals, self._noise = holdout, residuals, noise
        self._observed = residuals[holdout.rows]
        self._length = float(np.clip(size / holdout.gap, 10.0, _LONG))
        some, rivals = holdout.inverse_distance(residuals, _RIVAL_SITES)
        errors = min(rivals - self._observed[some], key=lambda error: error @ error)
        self._variance = float(np.mean(errors**2))
        self._limit = _HUBER * 1.4826 * float(np.median(np.abs(errors))) or math.inf
        self._some, self._rival = some, self._huber(errors).mean()
        self._found: dict[Model, tuple[Array, Array]] = {}

    def choose(self, likeliest: Model, family: str, held: Held) -> tuple[PassScore, ...]:
        """The candidates, the chosen first. Nothing that is held is scaled or replaced."""
        models, best = {LIKELIEST: likeliest}, LIKELIEST
        if self._variance and (held.partial_sill, held.range, held.nugget) == (None,) * 3:
            plain = held.plain_family(family)
            start = _Point(plain, likeliest.structures[0].smoothness, self._length, 0)
            turned = held.azimuth is not None or held.ratio is not None
            if turned:
                start = start._replace(azimuth=likeliest.azimuth, ratio=likeliest.ratio)
            if self._holdout.density >= _DENSE:
                lengths = (self._length, _SHORT)
                detailed = min(
                    (start._replace(range=r, nugget=_DETAIL) for r in lengths), key=self._mean_loss
                )
                models[f"{plain}, following the readings"] = self._model(detailed)
            favoured, smooth = list(models), self._candidates(start, turned)
            models.update(smooth)
            best = list(smooth)[-1]
            best = next((n for n in favoured if not self._replaces(models[best], models[n])), best)
        fixed = held.partial_sill is not None or held.nugget is not None
        scores = [
            PassScore(
                name,
                model if fixed else self._calibrated(model, exactly=name != LIKELIEST),
                math.sqrt(np.mean(self._errors(model)[0] ** 2)),
                name == best,
            )
            for name, model in models.items()
        ]
        return tuple(sorted(scores, key=lambda score: (not score.chosen, score.rmse)))

    def _replaces(self, model: Model, detailed: Model) -> bool:
        """A detailed model has the benefit of the doubt if its variance holds across the passes,
        or if the readings are dense; but not if it is striped or loses to inverse distance."""
        if self._loses(detailed, model):
            return True
        dense = self._holdout.density >= _DENSE
        # Survey lines are often laid across a real grain, and the passes of a harvest seldom.
        along = math.cos(2 * math.radians(detailed.azimuth - self._holdout.azimuth))
        if detailed.ratio < _STRIPED and (along if dense else abs(along)) > 0.7:
            return bool(self._loss(detailed).mean() > _STRIPES_PAY * self._loss(model).mean())
        if dense or self._coverage(detailed) >= _COVERAGE[0]:
            return self._clearly_better(model, detailed)
        return not self._clearly_better(detailed, model)

    def _loses(self, model: Model, other: Model) -> bool:
        """Whether a model is worse than both the other and inverse distance."""
        own, others = (self._loss(each)[self._some].mean() for each in (model, other))
        return bool(own > max(self._rival, others))

    def _candidates(self, start: _Point, turned: bool) -> dict[str, Model]:
        """From simple to rich, each clearly better than the one before, if that is adequate."""
        name, point = start.family, self._descend(start)
        found = {name: self._model(point)}
        azimuths = [(self._holdout.azimuth + turn) % 180 for turn in (45, 90, 135)]
        options: dict[str, list[dict[str, Any]]] = {"short": [{"range": _SHORT}]}
        if not turned:
            options["anisotropic"] = [{"azimuth": a, "ratio": _RATIO} for a in azimuths]
        for word, changes in options.items():
            other = min((point._replace(**change) for change in changes), key=self._mean_loss)
            behind = self._loses(self._model(point), self._model(other))
            if behind or self._clearly_better(self._model(other), self._model(point)):
                name, point = f"{name}, {word}", self._descend(other)
                found[name] = self._model(point)
        return found

    def _descend(self, point: _Point) -> _Point:
        """Move the nugget for as long as that pays."""
        for step in (1, -1):
            while abs((moved := point._replace(nugget=point.nugget + step)).nugget) <= _STRIDES:
                if not self._mean_loss(moved) < (1 - _WORTH) * self._mean_loss(point):
                    break
                point = moved
        # A tie goes to the smoother map, which does better in holes and wider gaps.
        smoother = point._replace(nugget=point.nugget + 0.5)
        tie = self._mean_loss(smoother) < (1 + 2 * _WORTH) * self._mean_loss(point)
        return smoother if tie else point

    def _mean_loss(self, point: _Point) -> float:
        return float(self._loss(self._model(point)).mean())

    def _model(self, point: _Point) -> Model:
        """Scaled so that a value one gap away is about as uncertain as the rival finds it."""
        length, nugget = point.range, _STRIDE**point.nugget
        fall = family_named(point.family).correlation(np.array(1 / length), point.smoothness or 0.0)
        unit = self._variance / (1 + nugget)
        return Model.single(
            point.family,
            unit / (1 - float(fall)),
            length * self._holdout.gap / math.sqrt(point.ratio),
            unit * nugget,
            point.smoothness,
            point.azimuth,
            point.ratio,
        )

    def _errors(self, model: Model) -> tuple[Array, Array]:
        if model not in self._found:
            try:
                estimate, variance = self._holdout.predict(model, self._residuals, self._noise)
            except NearSingular:
                estimate = variance = np.full(len(self._observed), np.inf)
            self._found[model] = estimate - self._observed, variance
        return self._found[model]

    def _huber(self, errors: Array) -> Array:
        size = np.abs(errors)
        inside = np.minimum(size, self._limit)
        return inside * (2 * size - inside)

    def _loss(self, model: Model) -> Array:
        return self._huber(self._errors(model)[0])

    def _clearly_better(self, model: Model, other: Model) -> bool:
        """By a paired test in which each pass counts as one observation."""
        own, others = self._loss(model), self._loss(other)
        if not own.mean() < (1 - 2 * _WORTH) * others.mean():
            return False
        if math.isinf(others.mean()):
            return True
        gain = others - own
        spread = np.bincount(self._holdout.passes, gain - gain.mean())
        return bool(gain.sum() > _CLEAR * math.sqrt(spread @ spread))

    def _coverage(self, model: Model) -> float:
        errors, variance = self._errors(model)
        return float(np.mean(errors**2 < _NORMAL_95**2 * variance))

    def _calibrated(self, model: Model, exactly: bool) -> Model:
        """The model scaled so that its 95% intervals hold as many of the passes left out."""
        errors, variance = self._errors(model)
        own = np.median(self._noise[self._holdout.rows] / variance)
        if not np.isfinite(errors).all() or own > _OWN_ERRORS:
            return model
        if not exactly and _COVERAGE[0] <= self._coverage(model) <= _COVERAGE[1]:
            return model
        z = np.abs(errors) / np.sqrt(variance)
        factor = max((np.quantile(z, _AIM) / _NORMAL_95) ** 2, _LEAST_SCALE * np.mean(z**2))
        return scaled(model, float(factor) or 1.0)
