"""One field under one transform and trend: its histogram, variogram, fits and trials."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array, Indices
from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._message import Message
from ...covariance import Model
from ...fitting import (
    AZIMUTHS,
    Fit,
    Validation,
    Variogram,
    Verdict,
    inverse_distance,
    save_model,
    variogram,
)
from ...model import Conditioned, FittedModel, ModelFit, Options, as_saved, judge
from .._job import Job
from .._model import choose_model, settings
from .._survey import Survey
from ._sample import Sample

# The choices that need no further value; the first of each is the default.
TRANSFORMS = ("none", "log", "normal_score")
TRENDS = ("constant", "linear", "quadratic")


class Histogram(NamedTuple):
    """The values on the model's scale."""

    counts: Indices
    edges: Array
    skewness: float


@dataclass(frozen=True, eq=False)
class Appraisal:
    """The scores and the coarse map of a model, or of inverse distance where it is None."""

    study: Study
    model: Model | None
    validation: Validation
    rmse: float
    preview: Array
    warnings: Sequence[str] = ()


class Study:
    """Methods that take a `feedback` are slow, and may run on several threads at once."""

    def __init__(self, job: Job, survey: Survey, sample: Sample, feedback: Feedback) -> None:
        self._job, self._survey, self._sample = job, survey, sample
        self.parameters = {name: job[name] for name in ("TRANSFORM", "TREND")}
        self.settings: tuple[str, ...] = tuple(self.parameters.values())
        self.departures = [s for s in self.settings if s not in (TRANSFORMS[0], TRENDS[0])]
        self._options = settings(Options, job)
        self._transform = self._options.transform_for(survey.readings, feedback)
        self._scores = self._transform.scores(survey.values).values
        self._automatic: ModelFit | None = None
        self._on_tracks = False
        self._verdict: Verdict | None = None
        self.histogram = _histogram(self._scores)
        self.label = ", ".join([survey.samples.field, *self.departures])
        self.unit, self.planar = survey.frame.unit, survey.sites.shape[1] == 2
        self.grid, self.places = sample.canvas.grid, sample.places
        self.stretch: list[float] = np.percentile(survey.values, [2, 98]).tolist()

    @property
    def summary(self) -> str:
        """What the scores and the preview rest on."""
        total, drawn = len(self._survey.sites), len(self._sample.drawn)
        if self._on_tracks:
            return Message(
                "{total:,} points. Scores leave whole passes out; the preview uses {drawn:,}.",
                total=total,
                drawn=drawn,
            )
        if drawn == total:
            return Message(
                "{total:,} points. Each is estimated from the others for the scores.", total=total
            )
        return Message(
            "{total:,} points. The scores use {count:,} in patches, and the preview {drawn:,} at "
            "random.",
            total=total,
            count=len(self._sample.scored),
            drawn=drawn,
        )

    def under(self, transform: str, trend: str, feedback: Feedback) -> Study:
        """The same points with other settings."""
        job = self._job.variant({"TRANSFORM": transform, "TREND": trend})
        return Study(job, self._survey, self._sample, feedback)

    def has_the_points_of(self, other: Study) -> bool:
        """Whether both have read the same measurements at the same places."""
        surveys = self._survey, other._survey
        mine, theirs = ((s.sites, s.values, np.asarray(s.samples.censoring)) for s in surveys)
        return self.unit == other.unit and all(map(np.array_equal, mine, theirs))

    def dots(self, lags: int, reach: float | None, feedback: Feedback) -> Variogram:
        """The variogram, by direction too."""
        return variogram(
            self._survey.sites,
            self._scores,
            lags=lags,
            max_distance=reach,
            azimuths=AZIMUTHS if self.planar else (),
            trend=self._job["TREND"],
            feedback=feedback,
        )

    def automatic(self, feedback: Feedback) -> Model:
        """The model that `krige` would fit."""
        self._automatic = choose_model(self._job, self._survey, feedback)
        return self._automatic.model.spatial

    def fit(self, held: Mapping[str, Any], feedback: Feedback) -> Model:
        """The likeliest model with the `held` keywords of `fit`."""
        values = {"MODEL" if name == "family" else name.upper(): v for name, v in held.items()}
        job = self._job.variant(values, feedback=feedback)
        return choose_model(job, self._survey, feedback).model.spatial

    def trial(self, model: Model, feedback: Feedback) -> Appraisal:
        """Score and draw a model as `krige` would use its file."""
        feedback = feedback.quiet()
        scored, drawn = self._sample.scored, self._sample.drawn
        whole = self._automatic or ModelFit(self._fitted(model), self._survey.readings, Fit(model))
        part, posterior = self._solved(model, drawn, feedback)
        self._on_tracks = whole.passes(feedback) is not None
        if self._on_tracks:
            verdict = judge(replace(whole, model=self._fitted(model)), None, feedback)
        elif scored is drawn:
            verdict = judge(part, posterior, feedback, every_point=True)
        else:
            verdict = judge(*self._solved(model, scored, feedback), feedback, every_point=True)
        if verdict is None:
            raise KrigingError("These points have dates or depths. Use fitmodel for them.")
        preview = np.full(self.grid.shape, np.nan)
        options = self._sample.canvas.tile_options
        tiles: Any = posterior.tiles(self.grid, feedback.quiet(), variance=False, **options)
        with closing(tiles):
            for tile in tiles:
                preview[tile.window] = tile.estimate
        self._verdict = verdict
        return Appraisal(self, model, verdict.validation, verdict.rmse, preview, feedback.warnings)

    def _fitted(self, model: Model) -> FittedModel:
        return FittedModel(model, self._options, self._transform)

    def _solved(
        self, model: Model, rows: Indices, feedback: Feedback
    ) -> tuple[ModelFit, Conditioned]:
        """Some rows by themselves. Being a sample, they do not lie along passes."""
        fitted = replace(self._fitted(model), options=replace(self._options, tracks="no"))
        readings = self._survey.readings.take(rows)
        return ModelFit(fitted, readings, Fit(model)), fitted.condition(readings, feedback)

    def rival(self, feedback: Feedback) -> Appraisal:
        """Inverse distance, left out as the last trial was."""
        verdict, canvas = self._verdict, self._sample.canvas
        if verdict is None or verdict.rival_estimates is None or verdict.setting is None:
            raise KrigingError("Inverse distance cannot be scored on these points.")
        observed = verdict.validation.observed
        estimate = np.where(np.isnan(verdict.validation.estimate), np.nan, verdict.rival_estimates)
        unknown = np.full(len(observed), np.nan)
        validation = Validation(observed, estimate, unknown, unknown, unknown, np.isfinite(unknown))
        kept = canvas.mask.covers(self.grid) if canvas.mask else np.ones(self.grid.shape, bool)
        targets = canvas.frame.to_working(self.grid.points()[kept.ravel()])
        preview, survey = np.full(self.grid.shape, np.nan), self._survey.take(self._sample.drawn)
        feedback.check()
        preview[kept] = inverse_distance(survey.sites, survey.values, targets, *verdict.setting)
        return Appraisal(self, None, validation, verdict.inverse_distance, preview)

    def save(self, path: Path, model: Model) -> None:
        """Write a model file, whole or not at all."""
        partial = path.with_name(f".{path.name}.partial")
        try:
            save_model(partial, as_saved(self._fitted(model), self._survey.readings))
            os.replace(partial, path)
        except OSError as error:
            with suppress(OSError):
                partial.unlink()
            raise KrigingError(
                "The model cannot be saved as {path!r}: {strerror}. Choose another folder or name.",
                path=str(path),
                strerror=error.strerror,
            ) from None


def _histogram(values: Array) -> Histogram:
    bars = int(np.clip(2 * len(values) ** (1 / 3), 8, 40))
    centred = values - values.mean()
    counts, edges = np.histogram(centred, bars)
    skewness = np.mean((centred / centred.std()) ** 3) if np.ptp(values) else 0.0
    return Histogram(counts, edges + values.mean(), float(skewness))
