"""The steps that settle how a model is chosen: covariates, tracks, and the method of fitting."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Callable

import numpy as np

from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from ..fitting import (
    Fit,
    contributions,
    entries,
    fit_variogram,
    prior_entries,
    saved_prior,
)
from ..inputs import listed
from ._step import Step

_LOGGED_COVARIATES = 8

_SPIKY = 0.25  # of the squared error; under normal errors spikes make a thousandth


class Shrinkage(Step):
    """DRIFT_FIT: fits the prior of the covariates, or takes it from the saved model."""

    def fit(self, inner: Callable[..., Fit], feedback: Feedback) -> Fit:
        modelling = self.modelling
        survey, choice = modelling.survey, self.job.get("DRIFT_FIT", "free")
        if survey.drift is None or survey.covariates is None:
            return inner(feedback)
        modelling.drift_prior = None
        result = inner(feedback, drift_fit=choice)
        modelling.drift_prior = getattr(result, "drift_prior", None)
        if modelling.saved and choice == "auto" and "covariates" in modelling.saved.sections:
            self._take_saved(dict(modelling.saved.sections["covariates"]), survey.covariates.names)
        if mean := getattr(result, "mean", None):
            groups, labels = survey.covariates.groups, survey.covariates.labels
            found = contributions(mean, survey.sites, survey.drift, groups, labels)
            result = replace(result, contributions=tuple(found))
            shown = ", ".join(f"{c.name} {c.effect:.3g}" for c in found[:_LOGGED_COVARIATES])
            feedback.info(
                Message(
                    "How much the leading covariates move the map, as standard deviations on the "
                    "model's scale: {shown}.",
                    shown=shown,
                )
            )
        return result

    def _take_saved(self, section: dict[str, Any], names: list[str]) -> None:
        try:
            saved = entries({"names": section.pop("names", None)}, {"names": (list,)}, 1)["names"]
            self.modelling.drift_prior = saved_prior(section)
        except KrigingError as error:
            raise KrigingError(
                "MODEL_FILE cannot be used. {error} Correct it, or save a new one with the "
                "fitmodel algorithm.",
                error=error,
            ) from None
        saved = [str(name) for name in saved]
        reordered = saved != names and sorted(saved) == sorted(names)
        if len(saved) != len(names) or reordered:
            raise KrigingError(
                "The saved model was fitted with the covariates {listed}, but this run has "
                "{listed2}. Give the same ones in the same order, or fit a new model.",
                listed=listed(saved),
                listed2=listed(names),
            )
        if saved != names:
            self.job.feedback.warn(
                Message(
                    "The saved model was fitted with the covariates {listed}, but this run has "
                    "{listed2}. They are taken to be the same; if not, fit a new model.",
                    listed=listed(saved),
                    listed2=listed(names),
                )
            )

    def sections(self) -> dict[str, dict[str, Any]]:
        prior, covariates = self.modelling.drift_prior, self.modelling.survey.covariates
        if not (prior and covariates):
            return {}
        return {"covariates": {"names": covariates.names, **prior_entries(prior)}}

    def metadata(self) -> dict[str, Any]:
        if not self.modelling.survey.covariates:
            return {}
        return {"DRIFT_FIT": "shrunk" if self.modelling.drift_prior else "free"}

    def facts(self) -> dict[str, object]:
        if not (prior := self.modelling.drift_prior):
            return {}
        shape = "straight lines and a smooth curve" if prior.terms else "straight lines"
        return {"Response to covariates": f"{shape}, shrunk by a fitted prior"}


class AlongTracks(Step):
    """TRACKS: lets passes that are left out judge the candidates."""

    def fit(self, inner: Callable[..., Fit], feedback: Feedback) -> Fit:
        choice = self.job.get("TRACKS", "no")
        if self.modelling.survey.sites.shape[1] == 2:
            result = inner(feedback, tracks=choice)
            scores = result.tracks.scores if result.tracks else ()
            if scores and scores[0].spikes > _SPIKY and self.job.get("OUTLIERS") == "keep":
                feedback.warn(
                    Message(
                        "A few readings far from those of the passes beside them make {share:.0%} "
                        "of the squared error, and pull the map their way. Any sensor can spike, "
                        "and a harvester reads low where it starts. To map the field without them, "
                        "set OUTLIERS=downweight.",
                        share=scores[0].spikes,
                    )
                )
            return result
        if choice == "yes":
            feedback.warn("TRACKS=yes has no effect with levels or on the sphere.")
        return inner(feedback)

    def _gap(self) -> float | None:
        tracks = getattr(self.modelling.fitted, "tracks", None)
        return tracks.gap if tracks else None

    def sections(self) -> dict[str, dict[str, Any]]:
        return {"tracks": {"gap": gap}} if (gap := self._gap()) else {}

    def metadata(self) -> dict[str, Any]:
        return {"PASS_GAP": gap} if (gap := self._gap()) else {}

    def facts(self) -> dict[str, object]:
        return {"Distance between passes": gap} if (gap := self._gap()) else {}


class Method(Step):
    """FIT_METHOD=least_squares. Also withholds advice on transforms where it cannot be tested."""

    def fit(self, inner: Callable[..., Fit], feedback: Feedback) -> Fit:
        modelling = self.modelling
        censored = modelling.survey.samples.censoring is not None
        plain = modelling.transform.name == "none" and not censored
        if self.job.get("FIT_METHOD") != "least_squares":
            return inner(feedback, try_transforms=plain)
        if modelling.has_levels or modelling.survey.secondary:
            raise KrigingError(
                "FIT_METHOD=least_squares fits one variable in the plane. With levels or secondary "
                "variables, use FIT_METHOD=likelihood."
            )
        likeliest = inner(feedback.quiet(), tracks="no", drift_fit="free", try_transforms=False)
        if not likeliest.method:
            return likeliest
        model = fit_variogram(modelling.variogram(feedback), **modelling.held, feedback=feedback)
        errors = modelling.scores[1]["errors"]
        if errors is not None and self.job.get("NUGGET") is None:  # the dots include them
            model = replace(model, nugget=max(model.nugget - float(np.mean(errors**2)), 0.0))
        return Fit(model, method="weighted least squares", likeliest=likeliest.model)
