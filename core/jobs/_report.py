"""The REPORT output."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._feedback import Feedback
from ..cokriging import Coregionalisation, Variable
from ..fitting import Validation, Verdict
from ..model import Conditioned, GapVerdict, ModelFit, TypedValues, marginal_sample_variograms
from ._job import Job
from ._model import settings
from ._survey import Survey

_LISTED = 20  # polygons


def write_report(
    job: Job,
    survey: Survey,
    fit: ModelFit,
    posterior: Conditioned | None,
    validation: Validation | None,
    verdict: Verdict | None,
    feedback: Feedback,
) -> None:
    """Write the page on the model, as it was solved if there is a `posterior`."""
    if posterior:
        fit = replace(fit, search=replace(fit.search, model=posterior.covariance))
    if posterior and not posterior.boundaries:
        fit = replace(fit, observed=posterior.predictor.observed)
    if survey.layers:
        page = _cube_page(job, survey, fit, validation, verdict)
    else:
        page = _map_page(job, survey, fit, validation, verdict, feedback)
    job.file("REPORT").write_text(page, encoding="utf-8", errors="replace")


def _map_page(
    job: Job,
    survey: Survey,
    fit: ModelFit,
    validation: Validation | None,
    verdict: Verdict | None,
    feedback: Feedback,
) -> str:
    from ..report import model_report

    rows, typed = np.flatnonzero(fit.readings.used), settings(TypedValues, job)
    readings = fit.readings.take(rows)
    return model_report(
        readings.sites,
        fit.scores(feedback)[0][rows],
        fit.search,
        validation=validation and validation.take(rows),
        title=f"Kriging model of {readings.field}",
        unit=survey.frame.unit,
        facts=_facts(survey, fit),
        warnings=job.feedback.warnings,
        sections=_secondary_sections(fit, typed, survey.frame.unit),
        verdict=verdict,
        places=survey.frame.from_working(readings.sites) if readings.on_sphere else None,
        lags=typed.lags,
        max_distance=typed.max_distance,
        feedback=feedback,
        **fit.model.trend_keywords(readings),
    )


def _cube_page(
    job: Job, survey: Survey, fit: ModelFit, validation: Validation | None, verdict: Verdict | None
) -> str:
    from ..report import cube_report

    layers, readings = survey.axes, fit.readings
    axes = {"Levels": layers.levels, "Depths": layers.depths}
    return cube_report(
        survey.frame.from_working(readings.places) if readings.on_sphere else readings.places,
        fit.search,
        marginal_sample_variograms(fit.model, readings, settings(TypedValues, job)),
        validation=validation,
        baselines=verdict if isinstance(verdict, GapVerdict) else None,
        title=f"Kriging model of {readings.field} by {layers.name}",
        units=(survey.frame.unit, "days" if readings.dated else layers.name),
        facts={**_facts(survey, fit), **{n: axis.describe() for n, axis in axes.items() if axis}},
        warnings=job.feedback.warnings,
    )


def _facts(survey: Survey, fit: ModelFit) -> dict[str, object]:
    """The table about the data. Rows that do not apply are left out."""
    model, readings = fit.model, fit.readings
    values, prior = readings.values[readings.used], model.drift_prior
    response = "straight lines and a smooth curve" if prior and prior.terms else "straight lines"
    scale = f"{model.transform.describe()}; the model and the variograms are on this scale"
    own = model.by_polygon(readings, Feedback())
    optional = {
        "Covariates": readings.columns and ", ".join(readings.columns.names),
        "Transform": model.transform.name != "none" and scale,
        **{f"Points of {name}": len(other.sites) for name, other in readings.secondary.items()},
        "Outliers": model.options.downweight and "downweight",
        "Censored values": readings.censored,
        "Distances": readings.on_sphere and "chords through the sphere",
        "Response to covariates": prior and f"{response}, shrunk by a fitted prior",
        "Distance between passes": model.pass_gap,
        "Polygons with a model of their own": len(own),
        **{f"Model of polygon {n + 1}": own[n].spatial.describe() for n in sorted(own)[:_LISTED]},
    }
    return {
        "Field": readings.field,
        "Points used": survey.counts["POINTS_USED"],
        "Points skipped": survey.counts["POINTS_SKIPPED"],
        "Values": f"{values.min():.7g} to {values.max():.7g}, mean {values.mean():.7g}",
        "Standard deviation": values.std(),
        "CRS": survey.frame.info.name if survey.frame.info else "none",
        "Trend": model.options.trend,
        **{label: value for label, value in optional.items() if value},
    }


def _secondary_sections(fit: ModelFit, typed: TypedValues, unit: str) -> list[str]:
    if not fit.secondary_verdict:
        return []
    from ..report import cokriging_section

    model, readings = fit.model, fit.readings
    names = [f"log {name}" if logged else name for name, logged in (model.secondary or {}).items()]
    primary = Variable(readings.sites, model.transform.scores(readings.values).values)
    return cokriging_section(
        model.covariance if isinstance(model.covariance, Coregionalisation) else None,
        [(readings.field, primary), *zip(names, model.secondary_variables(readings))],
        fit.secondary_verdict,
        dict(fit.evidence),
        trend=model.options.trend,
        unit=unit,
        lags=typed.lags,
        max_distance=typed.max_distance,
    )
