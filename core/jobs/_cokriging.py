"""Secondary variables, in the fit, the solve, the model file and the report."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Callable

import numpy as np

from .._arrays import Array
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from ..cokriging import CokrigingFit, Coregionalisation, Variable, cokrige, fit_coregionalisation
from ..covariance import Model
from ..fitting import Fit, entries
from ..inputs import listed, quoted
from ..prediction import Predictor
from ._job import Job
from ._step import Step

if TYPE_CHECKING:
    from ._modelling import Modelling

_SECTION = "cokriging"
_NOTABLE = 0.03  # a share of the RMSE


class Cokriging(Step):
    """Does nothing without secondary variables."""

    def __init__(self, job: Job, modelling: Modelling) -> None:
        super().__init__(job, modelling)
        self._offered = {other.samples.field: other for other in modelling.survey.secondary}
        self._model: Coregionalisation | None = None
        # The variables in use, and whether each is taken as its logarithm.
        self._used: dict[str, bool] = {}
        self._evidence: dict[str, float] = {}
        self._verdict = ""
        if self._offered and (modelling.has_levels or modelling.survey.samples.has_levels):
            raise KrigingError(
                "Cokriging takes no dates or depths. Clear SECONDARY_FIELDS, or use the points of "
                "one level."
            )

    def fit(self, inner: Callable[..., Fit], feedback: Feedback) -> Fit:
        if saved := self.modelling.saved:
            result = inner(feedback)
            self._load(saved.sections.get(_SECTION), result.model, feedback)
            return result
        if not self._offered:
            return inner(feedback)
        # Warnings about the primary's own model hold only if that is kept.
        muted = Feedback(
            feedback.info, None, feedback.part(0, 0.3).progress, detail=feedback.detail
        )
        alone = inner(muted)
        curved = self.modelling.transform.name != "none"
        logged = {name: curved and _skewed(s.values) for name, s in self._offered.items()}
        found = self._fit_jointly(alone, logged, feedback.part(0.3, 1))
        self._model, self._evidence = found.model, dict(zip(logged, found.evidence))
        self._used = dict(list(logged.items())[number] for number in found.used)
        self._announce(found, feedback)
        if found.model is None:
            for warning in muted.warnings:
                feedback.warn(warning)
            return alone
        if alone.tracks:
            feedback.warn(
                "The measurements lie along passes, and cokriging does not test its model across "
                "them. Compare it with plain kriging in crossvalidate, with METHOD=passes."
            )
        method = "restricted maximum likelihood, together with the secondary variables"
        return Fit(found.model.primary, method=method, drift_prior=alone.drift_prior)

    def _fit_jointly(self, alone: Fit, logged: dict[str, bool], feedback: Feedback) -> CokrigingFit:
        modelling = self.modelling
        (values, noise), options = modelling.kriged_scores, modelling.scores[1]
        return fit_coregionalisation(
            modelling.survey.sites,
            values,
            self._variables(logged),
            errors=np.sqrt(noise),
            drift_prior=alone.drift_prior,
            feedback=feedback,
            **modelling.held,
            **{name: options[name] for name in ("trend", "mean", "mean_sd", "drift")},
        )

    def _announce(self, found: CokrigingFit, feedback: Feedback) -> None:
        field, used = quoted(self.modelling.survey.samples.field), listed(list(self._used))
        for name in self._offered:
            if name not in self._used:
                feedback.warn(
                    Message(
                        "The secondary variable {name} is not used: these points show no clear "
                        "link between it and {field}.",
                        name=quoted(name),
                        field=field,
                    )
                )
            elif self._used[name]:
                feedback.info(
                    Message(
                        "The secondary variable {name} is taken as its logarithm.",
                        name=quoted(name),
                    )
                )
        if found.model is None:
            self._verdict = Message("The secondary data did not help, so this is plain kriging.")
        elif found.gain >= _NOTABLE:
            self._verdict = Message(
                "The secondary data helped: with {used}, the error of the map is about {gain:.0%} "
                "lower than from {field} alone.",
                used=used,
                gain=found.gain,
                field=field,
            )
        else:
            self._verdict = Message(
                "The secondary data hardly helped the map: {used} goes with {field}, but says "
                "little about places where neither was measured.",
                used=used,
                field=field,
            )
        feedback.info(self._verdict)
        if found.gain_at_sites > found.gain + _NOTABLE:
            more = Message(
                "At a point where the secondary data were measured, the error is about "
                "{gain_at_sites:.0%} lower. Cross-validation keeps those data, so its scores hold "
                "for such points, and flatter the rest of the map.",
                gain_at_sites=found.gain_at_sites,
            )
            feedback.info(more)
            self._verdict += f" {more}"

    def _load(self, section: Any, primary: Model, feedback: Feedback) -> None:
        if section is None:
            if self._offered:
                raise KrigingError(
                    "MODEL_FILE was fitted without secondary variables. Fit it again with "
                    "SECONDARY_FIELDS, or clear one of the two."
                )
            return
        used, model = _read(section, primary)
        if used and not self._offered:
            feedback.warn(
                Message(
                    "The saved model is for cokriging with {listed}, but SECONDARY_FIELDS gives "
                    "none, so this is plain kriging.",
                    listed=listed(list(used)),
                )
            )
            return
        if missing := [name for name in used if name not in self._offered]:
            raise KrigingError(
                "The saved model needs the secondary variables {listed}. Add them to "
                "SECONDARY_FIELDS, or fit a new model.",
                listed=listed(missing),
            )
        if spare := [name for name in self._offered if name not in used]:
            feedback.warn(
                Message(
                    "The saved model does not use the secondary variables {listed}.",
                    listed=listed(spare),
                )
            )
        if model and primary.partial_sill:
            self._used, self._model = used, model.with_primary(primary)
            self._verdict = Message(
                "Cokriging with {listed}, under the saved model.", listed=listed(list(used))
            )
            feedback.info(self._verdict)

    def _variables(self, logged: dict[str, bool]) -> list[Variable]:
        variables = []
        for name, logarithm in logged.items():
            other = self._offered[name]
            if logarithm and other.values.min() <= 0:
                raise KrigingError(
                    "The saved model is for the logarithm of {name}, which here has values of 0 "
                    "or less. Fit a new model.",
                    name=quoted(name),
                )
            variables.append(
                Variable(other.sites, np.log(other.values) if logarithm else other.values)
            )
        return variables

    def predictor(
        self, inner: Callable[..., Predictor], model: Model, feedback: Feedback, **keywords: Any
    ) -> Predictor:
        if (joint := self._model) is None:
            return inner(model, feedback, **keywords)
        secondary = self._variables(self._used)

        def engine(sites: Array, values: Array, primary: Model, **options: Any) -> Any:
            return cokrige(sites, values, joint.with_primary(primary), secondary, **options)

        return inner(model, feedback, **{**keywords, "engine": engine})

    def sections(self) -> dict[str, dict[str, Any]]:
        if not self._offered:
            return {}
        section: dict[str, Any] = {"fields": list(self._used)}
        if model := self._model:
            section["logarithms"] = list(self._used.values())
            section.update(sills=model.sills.tolist(), nuggets=model.nuggets.tolist())
        return {_SECTION: section}

    def metadata(self) -> dict[str, Any]:
        return {"SECONDARY_FIELDS": ";".join(self._used)} if self._used else {}

    def facts(self) -> dict[str, object]:
        return {f"Points of {name}": len(other.sites) for name, other in self._offered.items()}

    def report(self) -> list[str]:
        if not self._verdict:
            return []
        from ..report import cokriging_section

        survey, (values, options) = self.modelling.survey, self.modelling.scores
        names = [f"log {name}" if logged else name for name, logged in self._used.items()]
        primary = survey.samples.field, Variable(survey.sites, values)
        return cokriging_section(
            self._model,
            [primary, *zip(names, self._variables(self._used))],
            self._verdict,
            self._evidence,
            trend=options["trend"],
            unit=survey.frame.unit,
            lags=self.job.get("LAGS", 15),
            max_distance=self.job.get("MAX_DISTANCE"),
        )


def _skewed(values: Array) -> bool:
    """Whether the logarithms exist and are more symmetric."""

    def skewness(sample: Array) -> float:
        return abs(float(np.mean((sample - sample.mean()) ** 3) / (sample.std() ** 3 or 1.0)))

    return bool(values.min() > 0) and skewness(np.log(values)) < skewness(values)


def _read(section: Any, primary: Model) -> tuple[dict[str, bool], Coregionalisation | None]:
    try:
        found = entries(
            section, dict.fromkeys(("fields", "logarithms", "sills", "nuggets"), (list,)), 1
        )
        fields = found["fields"]
        logarithms = found.get("logarithms", [False] * len(fields))
        if not fields:
            return {}, None
        model = Coregionalisation(primary, found.get("sills", []), found.get("nuggets", []))
        kinds = {*map(type, fields)}, {*map(type, logarithms)}
        counts = {len(fields), len(logarithms), len(model.nuggets) - 1}
        if kinds != ({str}, {bool}) or counts != {len(set(fields))}:
            raise KrigingError("It needs one name, and true or false, for each secondary variable.")
    except KrigingError as error:
        raise KrigingError(
            "The cokriging section of MODEL_FILE cannot be used. {error}", error=error
        ) from None
    return dict(zip(fields, logarithms)), model
