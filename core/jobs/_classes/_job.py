"""Kriges an indicator for each class or cutoff, and maps the classes' probabilities."""

from __future__ import annotations

import math
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._message import Message
from ...covariance import Model
from ...families import EXPONENTIAL
from ...indicators import borrowed_model, brier_score, frequencies_left_out
from ...prediction import Predictor
from .._canvas import Canvas, choose_canvas
from .._job import Job
from .._maps import review_estimate
from .._model import choose_model, solve_keywords
from .._model_values import model_results
from ._coding import Coding, read_coding

_LEAST_SITES = 10  # on the rarer side of an indicator; with fewer, its own fit is mostly chance
_MOST_SCORED = 200_000  # sites times indicators; more would take longer to score than to map


def run(job: Job) -> dict[str, Any]:
    """Read, fit and solve each indicator, then write their maps side by side."""
    feedback = job.feedback
    coding = read_coding(job, feedback.part(0, 0.1))
    job.plan_raster("OUTPUT", 1, _map_dtype(coding))
    job.plan_raster("PROBABILITY", len(coding.names), "float32")
    canvas = choose_canvas(job, coding.survey, feedback, bands=len(coding.names))
    # A field of 0 and 1 is never smooth, so its variogram rises from the origin in a line.
    if job["MODEL"] == "auto" and not (job["MODEL_FILE"] or job["SMOOTHNESS"]):
        settings = job.variant({"MODEL": EXPONENTIAL.name})
    else:
        settings = job
    predictors, common = _solve(settings, coding, feedback.part(0.1, 0.6))
    metadata = {"FIELD": coding.survey.samples.field, **coding.survey.counts}
    _write(job, canvas, coding, predictors, metadata, feedback.part(0.6, 0.95))
    return {
        **model_results(common, coding.survey),
        "CLASSES": len(coding.names),
        **_score(coding, predictors, feedback),
    }


def _map_dtype(coding: Coding) -> str:
    """The cells that hold every class number exactly, whatever the measured values need."""
    return "float32" if max(map(abs, coding.names)) <= 2**24 else "float64"


def _solve(job: Job, coding: Coding, feedback: Feedback) -> tuple[list[Predictor], Model]:
    """A predictor for each indicator, and the model of the best sampled, which rare ones borrow."""
    ones, zeros = ((coding.indicators == side).sum(axis=1) for side in (1, 0))
    rarer, names = np.minimum(ones, zeros), list(coding.names.values())
    order, predictors, common = np.argsort(-rarer, kind="stable").tolist(), {}, None
    for done, number in enumerate(order):
        survey, quiet = coding.survey_of(number), feedback.quiet()
        # The advice of a fit is about measured values, but a saved model may be the wrong one.
        fitted = choose_model(job, survey, quiet if job.saved_model else feedback.quiet()).model
        model = fitted.spatial
        if common and rarer[number] < _LEAST_SITES:
            model = borrowed_model(common, model)
            feedback.info(
                Message(
                    "The class {names!r} has too few points for a model of its own.",
                    names=names[number],
                )
            )
        fitted, common = replace(fitted, covariance=model), common or model
        predictors[number] = fitted.condition(
            survey.readings, quiet, **solve_keywords(job)
        ).predictor
        for warning in quiet.warnings:
            feedback.warn(warning)
        feedback.detail(f"Indicator of {names[number]!r}: {model.describe()}.")
        feedback.progress((done + 1) / len(order))
    return [predictors[number] for number in sorted(order)], predictors[order[0]].model


def _write(
    job: Job,
    canvas: Canvas,
    coding: Coding,
    predictors: list[Predictor],
    metadata: dict[str, Any],
    feedback: Feedback,
) -> None:
    field, numbers = metadata["FIELD"], np.array(list(coding.names), dtype=float)
    layout = canvas.layout(
        [f"{field} class"], metadata, classes=coding.names, dtype=_map_dtype(coding)
    )
    likeliest, bands = job.raster("OUTPUT", layout), None
    if job.wants("PROBABILITY"):
        labels = [f"probability of {field} {name}" for name in coding.names.values()]
        bands = job.raster("PROBABILITY", canvas.layout(labels, metadata, dtype="float32"))
    with ExitStack() as running:
        options = {"variance": False, "client": job.client, **canvas.tile_options}
        maps: list[Any] = [
            predictor.tiles(canvas.grid, feedback=feedback.quiet(), **options)
            for predictor in predictors
        ]
        done = 0
        for tiles in zip(*(running.enter_context(closing(tiles)) for tiles in maps)):
            window, kriged = tiles[0].window, np.array([tile.estimate for tile in tiles])
            blank = np.isnan(kriged[0])
            found = coding.probabilities(np.nan_to_num(kriged))
            likeliest.write(window, np.where(blank, np.nan, numbers[found.argmax(axis=0)]))
            if bands:
                for band, cells in enumerate(found):
                    bands.write(window, np.where(blank, np.nan, cells), band)
            feedback.progress((done := done + blank.size) / canvas.grid.size)
    review_estimate(likeliest, numbers, feedback)


def _score(coding: Coding, predictors: list[Predictor], feedback: Feedback) -> dict[str, float]:
    """The Brier score with each point left out, beside that of the classes' frequencies."""
    scored, kriged = coding.classes >= 0, np.zeros(coding.indicators.shape)
    if kriged.size > _MOST_SCORED or scored.sum() < 2:
        return {}
    try:
        for number, predictor in enumerate(predictors):
            kriged[number, coding.known(number)] = predictor.leave_one_out()[0]
    except KrigingError:  # too few points for a score must not cost the user the map
        return {}
    classes = coding.classes[scored]
    score = brier_score(coding.probabilities(kriged[:, scored]), classes)
    rival = brier_score(frequencies_left_out(classes, len(coding.names)), classes)
    feedback.info(
        Message(
            "With each point left out, the Brier score is {score:.3g}; the classes' frequencies "
            "alone score {rival:.3g}. Lower is better.",
            score=score,
            rival=rival,
        )
    )
    if score > rival and not math.isclose(score, rival):
        feedback.warn("The map tells the classes no better than their frequencies. Add points.")
    return {"BRIER": score}
