"""Tells early that the variance will take far longer than the estimate.

Work is counted in covariances and not in seconds, so the same job says the same on any machine.
"""

from __future__ import annotations

import threading

from .._feedback import Feedback
from .._message import Message

# What the estimate costs for each site and each target, in the time of one covariance.
_PER_SITE, _PER_TARGET = 2500, 25
_FAR_LONGER = 4
_NOTICEABLE = 1e9  # About ten seconds of one core.
_LOOSE = 0.1  # The tolerance that is advised.


class Workload:
    """The `covariances` that an engine has taken so far, for the `targets` that it has begun."""

    def __init__(self) -> None:
        self.covariances = self.targets = 0

    def watched(self, sites: int, targets: int, tolerance: float, feedback: Feedback) -> Feedback:
        """The feedback for a job of this size. It warns once the job is sure to be slow."""
        self.covariances = self.targets = 0
        limit = max(_FAR_LONGER * (_PER_SITE * sites + _PER_TARGET * targets), _NOTICEABLE)
        caller = threading.get_ident()

        def look() -> None:
            # A small part of the targets may be the only hard one, so it does not speak for all.
            share = max(self.targets / targets, 1 / 8)
            if threading.get_ident() == caller and self.covariances > limit * min(share, 1):
                feedback.warn(_advice(tolerance))

        return feedback.also_checking(look)


def _advice(tolerance: float) -> str:
    if tolerance < _LOOSE:
        return Message(
            "With these sites and this model, the variance will take far longer than the estimate. "
            "To save time, set VARIANCE_TOLERANCE to {loose}, which leaves the standard deviation "
            "within {half:.0%}.",
            loose=_LOOSE,
            half=_LOOSE / 2,
        )
    return Message(
        "With these sites and this model, the variance will take far longer than the estimate, "
        "even at this VARIANCE_TOLERANCE. To save time, map less ground or skip the variance."
    )
