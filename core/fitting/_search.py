"""One search over listed candidates, for any kind of model and any likelihood."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Callable, Generic, cast

from ..covariance import Model
from ._form import AnyModel, Form
from ._likelihood import Likelihood
from ._scoring import Optimum, optimise


@dataclass(frozen=True)
class Candidate:
    """A model that was tried. `deviance` is minus twice its restricted log-likelihood, and `score`
    adds the penalty for its `parameters`. Both count from the best candidate's; lower is better.
    """

    name: str
    model: Model
    parameters: int
    deviance: float
    score: float
    chosen: bool


class Trial(Generic[AnyModel]):
    """A form to try, and values to start from. What they leave out starts at its prior's centre."""

    def __init__(self, form: Form[AnyModel], *starts: Mapping[str, float]) -> None:
        self.form, self.starts = form, starts


class Search(Generic[AnyModel]):
    """Fits forms and ranks them. Each free parameter must gain `per_parameter` in deviance, and a
    form its `surcharge`. A fit stops when a step promises less than `tolerance`.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        per_parameter: float,
        tolerance: float,
        surcharge: Callable[[Form[AnyModel]], float] = lambda form: 0.0,
    ) -> None:
        self.likelihood, self.tolerance = likelihood, tolerance
        self._per_parameter, self._surcharge = per_parameter, surcharge
        self.tried: list[Optimum[AnyModel]] = []

    def run(self, trials: Iterable[Trial[AnyModel]]) -> Optimum[AnyModel]:
        """Try each in turn, so that a generator can build on `best`. Hopeless ones stop early."""
        for trial in trials:
            to_beat = self.score(self.best) - self._penalty(trial.form) if self.tried else math.inf
            self.tried.append(self.fit(trial.form, *trial.starts, to_beat=to_beat))
        return self.best

    def fit(
        self, form: Form[AnyModel], *starts: Mapping[str, float], to_beat: float = math.inf
    ) -> Optimum[AnyModel]:
        """The optimum from the likeliest of the starts. It is not ranked."""
        centre = {name: prior.centre for name, prior in form.parameters.items()}
        whole = [{name: start.get(name, centre[name]) for name in centre} for start in starts]
        if len(whole) > 1:
            whole.sort(key=lambda values: self.deviance(form, values))
        start = whole[0] if whole else centre
        return optimise(self.likelihood, form, start, to_beat=to_beat, tolerance=self.tolerance)

    def deviance(self, form: Form[AnyModel], values: Mapping[str, float]) -> float:
        """The deviance at the given values; infinite where the model is singular."""
        result = self.likelihood(form, values, derivatives=False)
        return result.deviance if result else math.inf

    def score(self, optimum: Optimum[AnyModel]) -> float:
        """The penalised deviance by which candidates are ranked."""
        return optimum.objective + self._penalty(optimum.form)

    @property
    def best(self) -> Optimum[AnyModel]:
        """The optimum of the lowest score so far."""
        return min(self.tried, key=self.score)

    def candidates(
        self, refined: Optimum[AnyModel], shown: Callable[[AnyModel], Model] | None = None
    ) -> tuple[Candidate, ...]:
        """All that were tried, that of the form of `refined` first. `shown` makes models plain."""
        chosen = next(optimum for optimum in self.tried if optimum.form is refined.form)
        ranked = sorted(self.tried, key=lambda o: (o is not chosen, self.score(o)))
        models = [refined.model, *(optimum.model for optimum in ranked[1:])]
        return tuple(
            Candidate(
                optimum.form.name,
                shown(model) if shown else cast(Model, model),
                len(optimum.form.parameters),
                optimum.deviance - chosen.deviance,
                self.score(optimum) - self.score(chosen),
                optimum is chosen,
            )
            for optimum, model in zip(ranked, models)
        )

    def _penalty(self, form: Form[AnyModel]) -> float:
        return self._per_parameter * len(form.parameters) + self._surcharge(form)
