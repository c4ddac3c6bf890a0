"""Censored values and outliers, in the fit and in the solve, and the layer of suspects."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Callable

import numpy as np

from .._arrays import Array, Indices
from .._feedback import Feedback
from .._message import Message
from ..covariance import Model
from ..fitting import Fit
from ..outputs import Layer
from ..prediction import OUTLIER_Z, Predictor, PseudoObservations, first_observations
from ._job import Job
from ._step import Step

if TYPE_CHECKING:
    from ._modelling import Modelling

_MOST_FITS = 6
# With more, each smaller nugget would only condemn further values.
_FITS_FOR_OUTLIERS = 3
_ROUGH_TOLERANCE = 0.01  # for solves that only prepare the next fit
_SETTLED = 0.03  # of the sill: far inside the sampling error of any fit


class AwkwardValues(Step):
    """Fits and finds pseudo-observations in turn.

    Where both stand still, the model is a stationary point of the likelihood of the censored data,
    as expectation propagation approximates it (Rasmussen and Williams, 2006, section 5.5.2).
    """

    def __init__(self, job: Job, modelling: Modelling) -> None:
        super().__init__(job, modelling)
        self._downweight = job.get("OUTLIERS") == "downweight"
        self._state: PseudoObservations | None = None
        self._model: Model | None = None
        self._solved: Predictor | None = None

    @property
    def _censoring(self) -> Array | None:
        flags = self.modelling.survey.samples.censoring
        return flags if flags is not None and flags.any() else None

    def subset(self, rows: Indices) -> Step:
        return AwkwardValues(self.job, self.modelling)

    def fit(self, inner: Callable[..., Fit], feedback: Feedback) -> Fit:
        alternate = self._downweight or self._censoring is not None
        result = self._alternate(inner, feedback) if alternate else inner(feedback)
        self._model = result.model
        return result

    def _alternate(self, inner: Callable[..., Fit], feedback: Feedback) -> Fit:
        modelling, last = self.modelling, None
        own = modelling.scores[1]["errors"]
        state = first_observations(modelling.transform, modelling.survey.values, self._censoring)
        most = _FITS_FOR_OUTLIERS if self._censoring is None else _MOST_FITS
        for round_ in range(most):
            stage = feedback.part(1 - 0.5**round_, 1 - 0.5 ** (round_ + 1))
            said: list[tuple[Callable[[str], None], str]] = []
            result = inner(_held_back(stage, said), values=state.values, errors=state.errors(own))
            if round_ == most - 1 or (last is not None and _same(result.model, last)):
                break
            last = result.model
            rough = {"adapt_variance": False, "tolerance": _ROUGH_TOLERANCE}
            state = modelling.predictor(last, feedback.quiet(), **rough).observed
            self._state, self._solved = state, None
            if not state.added.any():
                break
        for say, text in said:
            say(text)
        return result

    def predictor(
        self, inner: Callable[..., Predictor], model: Model, feedback: Feedback, **keywords: Any
    ) -> Predictor:
        own = {"censoring": self._censoring, "downweight": self._downweight, "resume": self._state}
        self._solved = inner(model, feedback, **{**own, **keywords})
        if self._censoring is not None and (self._censoring > 0).any():
            feedback.info(
                "Where values are above a limit, the map may rise well above it. How far rests on "
                "the model alone: set UPPER_BOUND if you know the most that is possible."
            )
        if self._downweight:
            count = np.count_nonzero(self._solved.observed.outlying)
            feedback.info(
                Message(
                    "Downweighted {count:,} of {total:,} values, which are over {outlier_z} "
                    "standard deviations from what their neighbours predict.",
                    count=count,
                    total=len(keywords["values"]),
                    outlier_z=OUTLIER_Z,
                )
            )
        return self._solved

    def results(self) -> dict[str, Any]:
        if self.job.wants("SUSPECTS") and self._model and self.job.get("BOUNDARIES") != "hard":
            quiet = self.job.feedback.quiet()
            solved = self._solved or self.modelling.predictor(self._model, quiet)
            write_suspects(self.job, [(self.modelling, solved)])
        return {}

    def metadata(self) -> dict[str, Any]:
        items: dict[str, Any] = {"OUTLIERS": "downweight"} if self._downweight else {}
        if self._censoring is not None:
            items["POINTS_CENSORED"] = int(np.count_nonzero(self._censoring))
        return items

    def facts(self) -> dict[str, object]:
        labels = {"OUTLIERS": "Outliers", "POINTS_CENSORED": "Censored values"}
        return {labels[name]: value for name, value in self.metadata().items()}


def _held_back(feedback: Feedback, said: list[tuple[Callable[[str], None], str]]) -> Feedback:
    """Feedback that keeps its messages, as only those of the last fit are true."""
    return Feedback(
        lambda text: said.append((feedback.info, text)),
        lambda text: said.append((feedback.warn, text)),
        feedback.progress,
        detail=lambda text: said.append((feedback.detail, text)),
    )


def _same(model: Model, last: Model) -> bool:
    change = max(abs(model.sill - last.sill), abs(model.nugget - last.nugget))
    return change <= _SETTLED * model.sill


def write_suspects(job: Job, parts: Sequence[tuple[Modelling, Predictor]]) -> None:
    """The output SUSPECTS, from the predictors of one or more parts of the survey."""
    found = []
    for modelling, predictor in parts:
        samples, state = modelling.survey.samples, predictor.screened(job.feedback.quiet())
        expected = predictor.transform.inverse(state.expected)
        table = np.column_stack([samples.rows, samples.points, samples.values, expected, state.z])
        found.append(table[np.abs(state.z) > OUTLIER_Z])
    table = np.concatenate(found)
    table = table[np.argsort(-np.abs(table[:, -1]), kind="stable")]
    columns = dict(zip(("observed", "expected", "zscore"), table[:, 3:].T))
    rows = table[:, 0].astype(np.intp)
    job.layer("SUSPECTS", Layer(columns, table[:, 1:3], samples.crs, like="INPUT", rows=rows))
    job.feedback.info(
        Message(
            "Suspect points: {count:,}, each over {outlier_z} standard deviations from what its "
            "neighbours predict.",
            count=len(table),
            outlier_z=OUTLIER_Z,
        )
    )
