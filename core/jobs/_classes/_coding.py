"""Reads the points as classes, and codes each class or cutoff as an indicator."""

from __future__ import annotations

from dataclasses import replace
from typing import Callable, NamedTuple

import numpy as np

from ..._arrays import Array, Indices, Mask
from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._message import Message
from ...indicators import class_probabilities, cutoff_indicators, interval_probabilities
from .._job import Job
from .._number_lists import read_numbers
from .._survey import Survey, read_survey

MOST_CLASSES = 100  # each costs a fit and a map, and a legend of more cannot be read


class Coding(NamedTuple):
    """The `names` of the classes by their numbers, and `indicators` for the survey's `rows`.

    An indicator is NaN where a censored value leaves it open; that row's class is then -1.
    """

    survey: Survey
    rows: Indices
    names: dict[int, str]
    classes: Indices
    indicators: Array
    probabilities: Callable[[Array], Array]

    def known(self, number: int) -> Mask:
        """Which of the rows have this indicator."""
        return ~np.isnan(self.indicators[number])

    def survey_of(self, number: int) -> Survey:
        """The survey with an indicator for its values."""
        known = self.known(number)
        survey, values = self.survey.take(self.rows[known]), self.indicators[number, known]
        samples = replace(survey.samples, values=values, censoring=None, classes=())
        return replace(survey, samples=samples)


def read_coding(job: Job, feedback: Feedback) -> Coding:
    """The classes of FIELD, or its values cut at CUTOFFS."""
    if cutoffs := _read_cutoffs(job):
        return _cut(read_survey(job, feedback), cutoffs, feedback)
    return _named(read_survey(job, feedback, classes=True), feedback)


def _read_cutoffs(job: Job) -> list[float]:
    found = sorted(set(read_numbers(job, "CUTOFFS", "5.5;6.5")))
    if len(found) >= MOST_CLASSES:
        raise KrigingError(
            "CUTOFFS can make at most {most_classes} classes. Give fewer.",
            most_classes=MOST_CLASSES,
        )
    return found


def _named(survey: Survey, feedback: Feedback) -> Coding:
    used, classes = np.unique(survey.values.astype(np.intp), return_inverse=True)
    labels, field = [survey.samples.classes[number] for number in used], survey.samples.field
    if len(labels) > MOST_CLASSES:
        raise KrigingError(
            "The field {field!r} has {count:,} classes, and the limit is {most_classes}. If it "
            "holds measured values, set CUTOFFS or use krige. Otherwise merge some classes.",
            field=field,
            count=len(labels),
            most_classes=MOST_CLASSES,
        )
    if len(labels) == 1:
        feedback.warn(Message("Every point is in the class {labels!r}.", labels=labels[0]))
    elif len(labels) > max(len(classes) / 2, 10):
        feedback.warn(
            Message(
                "The field {field!r} has {count} classes at {total} points. If it holds measured "
                "values, set CUTOFFS.",
                field=field,
                count=len(labels),
                total=len(classes),
            )
        )
    # Horizons or visits that repeat a site's class say nothing more.
    rows = np.sort(np.unique(np.column_stack([survey.sites, classes]), True, axis=0)[1])
    if len(rows) < len(classes):
        feedback.info(
            Message(
                "{count:,} points repeat a site's class and count once.",
                count=len(classes) - len(rows),
            )
        )
    whole = all(isinstance(label, int) and abs(label) < 2**31 for label in labels)
    names = {int(label) if whole else n: str(label) for n, label in enumerate(labels, 1)}
    indicators = (np.arange(len(labels))[:, None] == classes[rows]).astype(float)
    return Coding(survey, rows, names, classes[rows], indicators, class_probabilities)


def _cut(survey: Survey, cutoffs: list[float], feedback: Feedback) -> Coding:
    values = survey.values
    indicators = cutoff_indicators(values, survey.samples.censoring, np.array(cutoffs))
    below, open_ = indicators == 1, np.isnan(indicators)
    for cutoff, column, unknown in zip(cutoffs, below, open_):
        if unknown.all():
            raise KrigingError(
                "Every value is censored, and could be on either side of {cutoff:.12g}. Remove it "
                "from CUTOFFS.",
                cutoff=cutoff,
            )
        if column[~unknown].all() or not column[~unknown].any():
            feedback.warn(
                Message(
                    "All the values, {low:.6g} to {high:.6g}, are on one side of the cutoff "
                    "{cutoff:.12g}, so a class is empty. Check CUTOFFS.",
                    low=values.min(),
                    high=values.max(),
                    cutoff=cutoff,
                )
            )
    texts = [f"{cutoff:.12g}" for cutoff in cutoffs]
    between = [f"{low} to {high}" for low, high in zip(texts, texts[1:])]
    names = dict(enumerate([f"up to {texts[0]}", *between, f"over {texts[-1]}"], 1))
    classes = np.where(open_.any(axis=0), -1, np.count_nonzero(~below, axis=0))
    return Coding(
        survey, np.arange(len(values)), names, classes, indicators, interval_probabilities
    )
