"""The sites and cells on which a trial is scored and drawn: few enough to follow a mouse."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, Indices
from ..._feedback import Feedback
from .._canvas import Canvas, choose_canvas
from .._job import Job
from .._survey import Survey

_MOST_SITES = 2_500  # about a second of dense algebra
_PATCHES = 8
_CELLS = 88  # of the preview, along the longer side of the points' box


@dataclass(frozen=True)
class Sample:
    """The rows that are `scored` and `drawn`, and where the drawn ones lie on the `canvas`.

    Of a large survey, the scored rows are whole patches, since thinning would change the distances
    over which each site is predicted. The drawn rows are then a random share.
    """

    scored: Indices
    drawn: Indices
    places: Array
    canvas: Canvas

    @classmethod
    def of(cls, job: Job, survey: Survey, feedback: Feedback) -> Sample:
        scored = drawn = np.arange(len(survey.sites))
        if len(drawn) > _MOST_SITES:
            rng = np.random.default_rng(0)
            drawn = np.sort(rng.choice(len(drawn), _MOST_SITES, replace=False))
            seeds = survey.sites[drawn[len(drawn) // (2 * _PATCHES) :: len(drawn) // _PATCHES]]
            scored = np.unique([_nearest(survey.sites, seed, feedback) for seed in seeds])
        shown = survey.take(drawn)
        places = survey.frame.to_output(shown.samples.points, shown.samples.crs)
        step = float(np.ptp(places[shown.samples.core], axis=0).max()) / _CELLS or 1.0
        clipped = job.variant({"CLIP": "survey", "CELL_SIZE": step}, feedback=feedback.quiet())
        return cls(scored, drawn, places, choose_canvas(clipped, shown, clipped.feedback))


def _nearest(sites: Array, seed: Array, feedback: Feedback) -> Indices:
    feedback.check()
    offsets, count = sites - seed, _MOST_SITES // _PATCHES
    return np.argpartition(np.einsum("na,na->n", offsets, offsets), count)[:count]
