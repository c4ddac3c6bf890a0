"""The middle steps of most jobs: choose the transform and the model, and solve."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np

from .._arrays import Array, Indices
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from ..covariance import Model
from ..fitting import (
    AZIMUTHS,
    SAMPLED_SITES,
    Fit,
    PassHoldout,
    SavedModel,
    Variogram,
    Verdict,
    detrended,
    find_passes,
    fit,
    load_model,
    misfit,
    variogram,
)
from ..inputs import quoted
from ..kriging import DriftPrior
from ..prediction import Predictor, make_transform
from ._awkward import AwkwardValues
from ._choosing import AlongTracks, Method, Shrinkage
from ._cokriging import Cokriging
from ._job import Job
from ._model_values import held_values as held_values
from ._model_values import log_model, with_given_values
from ._model_values import model_metadata as model_metadata
from ._model_values import model_results as model_results
from ._sphere import Chords
from ._step import Step
from ._survey import Survey
from ._verdict import judge

# Factors in variance by which a saved model may be off, as two surveys of one quantity may be.
_MISFIT, _MISFIT_OF_OTHER_FIELD = 8.0, 2.5
# From the outermost in.
STEPS: tuple[type[Step], ...] = (Cokriging, AwkwardValues, Chords, Shrinkage, AlongTracks, Method)


class Modelling:
    """Applies the model and mean parameters to a survey. `saved` stands for MODEL_FILE."""

    has_levels = False
    fitted: Fit | None = None  # the last result of `fit`
    drift_prior: DriftPrior | None = None
    concluded: Verdict | None = None  # what `results` logs
    _solved: tuple[Model, Predictor] | None = None
    _changes: Mapping[str, Any] = MappingProxyType({})  # what the steps gave to the last fit

    def __init__(self, job: Job, survey: Survey, saved: SavedModel | None = None) -> None:
        self._job, self.survey = job, survey
        self.saved = saved
        if not saved and job.get("MODEL_FILE"):
            self.saved = load_model(job["MODEL_FILE"])
        name, lower, upper = self._transform_settings()
        self.transform = make_transform(
            name,
            survey.values,
            lower=lower,
            upper=upper,
            censoring=survey.samples.censoring,
            feedback=job.feedback,
        )
        self._steps = [step(job, self) for step in STEPS]

    def _transform_settings(self) -> tuple[str, float | None, float | None]:
        """A saved model holds only on its own scale, so it fills in what was left blank."""
        job, saved = self._job, self.saved
        name = job.get("TRANSFORM", "none")
        if saved and name == "none" != saved.transform:
            name = saved.transform
            job.feedback.info(
                Message("Using TRANSFORM={name}, with which the saved model was fitted.", name=name)
            )
        if saved and name == saved.transform and name in ("log", "logit"):
            upper = saved.upper if name == "logit" else None
            return name, job.get("LOWER_BOUND", saved.lower), job.get("UPPER_BOUND", upper)
        if saved and name == saved.transform == "none":
            return name, job.get("LOWER_BOUND", saved.lower), job.get("UPPER_BOUND", saved.upper)
        return name, job.get("LOWER_BOUND"), job.get("UPPER_BOUND")

    @property
    def options(self) -> dict[str, Any]:
        """`errors`, `trend`, `mean`, `mean_sd` and `drift`, in the data's units."""
        return {
            "errors": self.survey.samples.errors,
            "trend": self._job.get("TREND", "constant"),
            "mean": self._job.get("MEAN"),
            "mean_sd": self._job.get("MEAN_SD"),
            "drift": self.survey.drift,
            **({"drift_prior": self.drift_prior} if self._shrunk else {}),
            **self._gathered("options"),
        }

    @property
    def _shrunk(self) -> bool:
        return self.drift_prior is not None and self.survey.drift is not None

    @property
    def trend_options(self) -> dict[str, Any]:
        """The keywords of `detrended` and `variogram`."""
        names = ("trend", "drift", "drift_prior")
        return {name: value for name, value in self.options.items() if name in names}

    @property
    def held(self) -> dict[str, Any]:
        """The model parameters as keywords of `fit`."""
        return held_values(self._job)

    @property
    def scores(self) -> tuple[Array, dict[str, Any]]:
        """The values and `options` on the transformed scale, which is the model's."""
        options = self.options
        moved = ("errors", "mean", "mean_sd")
        scores = self.transform.scores(self.survey.values, *(options[name] for name in moved))
        return scores.values, {**options, **{name: getattr(scores, name) for name in moved}}

    @property
    def kriged_scores(self) -> tuple[Array, Array]:
        """The scores and their error variances, as censoring and outliers have left them."""
        values, options = self.scores
        errors = self._changes.get("errors", options["errors"])
        noise = np.zeros(len(values)) if errors is None else np.square(errors)
        return self._changes.get("values", values), noise

    def variogram(self, feedback: Feedback) -> Variogram:
        """The empirical variogram of the scores."""
        sites = self.survey.sites
        return variogram(
            sites,
            self.kriged_scores[0],
            lags=self._job.get("LAGS", 15),
            max_distance=self._job.get("MAX_DISTANCE"),
            azimuths=AZIMUTHS if sites.shape[1] == 2 else (),
            feedback=feedback.quiet(),
            **self.trend_options,
        )

    def subset(self, rows: Indices) -> Modelling:
        """The same settings, transform and fitted priors, for some of the rows."""
        part = copy.copy(self)
        part.survey = self.survey.take(rows)
        part.fitted = part.concluded = part._solved = None
        part._changes = {}
        part._steps = [step.subset(rows) for step in self._steps]
        for step in part._steps:
            step.modelling = part
        return part

    def fit(self, feedback: Feedback) -> Fit:
        """The model of MODEL_FILE, else the given one with its blanks fitted. It is logged."""
        result = self.fitted = self._fit_from(0, feedback)
        self.concluded = None
        if not (result.warnings or np.ptp(self.survey.values)):
            feedback.warn(
                Message(
                    "Every point has the same value, {values:.12g}.", values=self.survey.values[0]
                )
            )
        log_model(result.model, self.survey.frame, feedback)
        return result

    def _fit_from(self, step: int, feedback: Feedback, /, **changes: Any) -> Fit:
        if step < len(self._steps):
            return self._steps[step].fit(partial(self._fit_from, step + 1, **changes), feedback)
        self._changes = changes
        if self.saved:
            model = self._model_of_file(self.saved, feedback)
            self._check_suits(self.saved, model, feedback)
            return Fit(model)
        values, options = self.scores
        given = {"sites": self.survey.sites, "values": values, **held_values(self._job), **options}
        return fit(**{**given, **changes}, feedback=feedback)

    def _check_suits(self, saved: SavedModel, model: Model, feedback: Feedback) -> None:
        """Warn if the data vary far more or far less than the saved model has it."""
        sites, field, (scores, noise) = (
            self.survey.sites,
            self.survey.samples.field,
            self.kriged_scores,
        )
        ratio = misfit(model, sites, detrended(sites, scores), noise)
        if self.survey.drift is not None or self.options["trend"] in ("linear", "quadratic"):
            ratio = max(ratio, 1.0)  # the trend may explain any share of the data
        other = bool(saved.field_name and field and saved.field_name != field)
        limit = _MISFIT_OF_OTHER_FIELD if other else _MISFIT
        if 1 / limit < ratio < limit:
            return
        feedback.warn(
            Message(
                "The saved model was fitted to {field_name} and does not suit the values of "
                "{field}: its variances are about {ratio:.2g} times theirs, and so will be those "
                "of the map. Clear MODEL_FILE to fit a model to these.",
                field_name=quoted(saved.field_name or Message("other data")),
                field=quoted(field),
                ratio=ratio,
            )
        )

    def _model_of_file(self, saved: SavedModel, feedback: Feedback) -> Model:
        model = saved.model_for(
            unit=self.survey.frame.unit,
            transform=self.transform.name,
            lower=self.transform.lower,
            upper=self.transform.upper,
            trend=self.options["trend"],
            drift=0 if self.survey.drift is None else self.survey.drift.shape[1],
            levels=self.has_levels,
            feedback=feedback,
        )
        return with_given_values(model, self._job, feedback)

    def predictor(self, model: Model, feedback: Feedback, **extra: Any) -> Predictor:
        """Solve for the weights; `extra` are further keywords of `Predictor`."""
        keywords = {
            "sites": self.survey.sites,
            "values": self.survey.values,
            "transform": self.transform,
            "adapt_variance": self._job.get("ADAPT_VARIANCE", False),
            "threshold": self._job.get("THRESHOLD"),
            "tolerance": self._job.get("TOLERANCE", 1e-3),
        }
        found = self._solve_from(0, model, feedback, **{**keywords, **self.options, **extra})
        # Only a small one is worth keeping for the verdict.
        small = len(self.survey.sites) <= SAMPLED_SITES or self.survey.secondary
        self._solved = (model, found) if small else None
        return found

    def solved(self, model: Model, feedback: Feedback) -> Predictor:
        """The last predictor, if it is of this model; else a new one."""
        if self._solved and self._solved[0] is model:
            return self._solved[1]
        return self.predictor(model, feedback)

    def _solve_from(
        self, step: int, model: Model, feedback: Feedback, /, **keywords: Any
    ) -> Predictor:
        if step == len(self._steps):
            return Predictor(model=model, feedback=feedback, **keywords)
        inner = partial(self._solve_from, step + 1)
        return self._steps[step].predictor(inner, model, feedback, **keywords)

    def passes(self, feedback: Feedback) -> PassHoldout | None:
        """How to leave whole passes out, if the points lie along any."""
        if self.survey.sites.shape[1] != 2:
            return None
        if self.fitted and self.fitted.candidates:
            return self.fitted.tracks.holdout if self.fitted.tracks else None
        return find_passes(self.survey.sites, self._job.get("TRACKS", "no"), feedback)

    def verdict(
        self, model: Model, predictor: Predictor | None, feedback: Feedback
    ) -> Verdict | None:
        """The model's errors beside those of simple rivals; None if that cannot be told cheaply."""
        if self.has_levels and predictor is None:
            return None
        return judge(self, model, predictor, feedback.quiet())

    def results(self, model: Model) -> dict[str, Any]:
        """The results that every algorithm with points returns. It ends the log with a verdict."""
        found = {**self.survey.counts, **model_results(model), **self._gathered("results")}
        feedback = self._job.feedback
        if not self.concluded and self.fitted and self.fitted.method:
            with suppress(KrigingError):  # too few sites for scores must not cost the map
                self.concluded = self.verdict(self.fitted.model, None, feedback)
            feedback.check()
        if self.concluded and np.isfinite(self.concluded.rmse):
            # Scoring only the measured values favours whatever is biased towards them.
            if self.survey.samples.censoring is None and (concern := self.concluded.concern()):
                feedback.warn(concern)
            feedback.info(self.concluded.sentence())
        return found

    def metadata(self, model: Model) -> dict[str, Any]:
        """What a raster records of how it was made."""
        return {
            "FIELD": self.survey.samples.field,
            **self.survey.counts,
            **model_metadata(model, self.survey.frame),
            "TREND": self.options["trend"],
            "TRANSFORM": self.transform.name,
            **({"DRIFT": ", ".join(drift.names)} if (drift := self.survey.covariates) else {}),
            **self._gathered("metadata"),
        }

    def facts(self) -> dict[str, object]:
        """The report's table about the data."""
        survey, values = self.survey, self.survey.values
        facts = {
            "Field": survey.samples.field,
            "Points used": len(values),
            "Points skipped": survey.samples.skipped,
            "Values": f"{values.min():.7g} to {values.max():.7g}, mean {values.mean():.7g}",
            "Standard deviation": values.std(),
            "CRS": survey.frame.info.name if survey.frame.info else "none",
            "Trend": self.options["trend"],
        }
        if survey.covariates:
            facts["Covariates"] = ", ".join(survey.covariates.names)
        if self.transform.name != "none":
            scale = self.transform.describe()
            facts["Transform"] = f"{scale}; the model and the variograms are on this scale"
        return {**facts, **self._gathered("facts")}

    def report_parts(self) -> list[str]:
        """The steps' sections of the report."""
        return [part for step in self._steps for part in step.report()]

    def saved_model(self, model: Model) -> SavedModel:
        """The model with the conditions under which it was fitted."""
        survey, options, transform = self.survey, self.options, self.transform
        return SavedModel(
            model,
            unit=survey.frame.unit,
            trend=options["trend"],
            mean=options["mean"],
            mean_sd=options["mean_sd"],
            drift=0 if survey.drift is None else survey.drift.shape[1],
            transform=transform.name,
            lower=transform.lower,
            upper=transform.upper,
            field_name=survey.samples.field,
            sites=len(survey.sites),
            sections=self._gathered("sections"),
        )

    def _gathered(self, hook: str) -> dict[str, Any]:
        return {name: v for step in self._steps for name, v in getattr(step, hook)().items()}
