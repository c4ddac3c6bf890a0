"""Reads one field for the window, as `krige` would read it."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace

from ..._errors import KrigingError
from ..._feedback import Feedback
from ...inputs import check_resources
from .._door import Door
from .._job import Job
from .._krige import ALGORITHM
from .._survey import read_survey
from ._sample import Sample
from ._study import Study

# A door is given only the parameters that say where the data are; the others keep their defaults.
READING = replace(ALGORITHM, outputs=(), results=())


def open_study(door: Door, feedback: Feedback) -> Study:
    """Read INPUT and FIELD, from a door made for `READING`."""
    try:
        with ExitStack() as cleanup:
            job = Job(READING, door, feedback, cleanup, None)
            survey = read_survey(job, feedback)
    except OSError as error:
        raise KrigingError(
            "The layer could not be read: {error}. Check its file.", error=error
        ) from None
    check_resources(sites=len(survey.sites))
    if len(survey.sites) < 3:
        raise KrigingError(
            "A model needs 3 points or more, and there are {count}. Check the field.",
            count=len(survey.sites),
        )
    if (censoring := survey.samples.censoring) is not None and censoring.any():
        feedback.warn(
            "Some values are only limits, such as <0.5. The dots and the histogram take them at "
            "the limit, which understates the variance, so fit by likelihood."
        )
    return Study(job, survey, Sample.of(job, survey, feedback), feedback)
