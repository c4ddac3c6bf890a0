"""What a fit found besides its model. It serves the log and the report, and never a map."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .._arrays import Array
from .._feedback import Feedback
from ..fitting import PassHoldout, find_passes
from ..prediction import PseudoObservations
from ._fitted import FittedModel
from ._polygons import departures
from ._readings import Readings


@dataclass(frozen=True, eq=False)
class ModelFit:
    """A `model` for some `readings`.

    Attributes:
        search: The `Fit` or `CubeFit`, with the candidates that were compared.
        observed: The pseudo-observations of the last fit, if it had any.
        secondary_verdict: How much the secondary variables helped, in words.
        evidence: For each secondary variable, the deviance that its link gained.
    """

    model: FittedModel
    readings: Readings
    search: Any
    observed: PseudoObservations | None = None
    secondary_verdict: str = ""
    evidence: Mapping[str, float] = field(default_factory=dict)

    @property
    def was_fitted(self) -> bool:
        """Whether any value was estimated, and not given or loaded."""
        return bool(self.search.method)

    def scores(self, feedback: Feedback) -> tuple[Array, Array]:
        """The values on the model's scale, and their error variances, as they are kriged.

        Under hard boundaries the steps between polygons are taken out, as the model has none.
        """
        observed = self.observed or self.model.pseudo_observations(self.readings, feedback)
        scores, noise = self.model.scores(self.readings, observed)
        if (polygon := self.readings.polygons) is not None:
            scores = scores.mean() + departures(scores, polygon + 1)
        return scores, noise

    def passes(self, feedback: Feedback) -> PassHoldout | None:
        """How to leave whole passes out, if the readings lie along any."""
        if self.readings.sites.shape[1] != 2:
            return None
        if self.search.candidates and not self.readings.boundaries:
            return self.search.tracks.holdout if self.search.tracks else None
        return find_passes(self.readings.sites, self.model.options.tracks, feedback)
