"""Modelling with chords: one range in every direction, and a model file that says so."""

from __future__ import annotations

from typing import Any, Callable

from .._feedback import Feedback
from ..fitting import Fit
from ..geometry import EARTH_RADIUS
from ._distances import SECTION
from ._step import Step


class Chords(Step):
    """Does nothing where distances are measured in a plane."""

    @property
    def _spherical(self) -> bool:
        return self.modelling.survey.frame.sphere

    def fit(self, inner: Callable[..., Fit], feedback: Feedback) -> Fit:
        saved = self.modelling.saved
        if saved and SECTION in saved.sections and not self._spherical:
            feedback.warn(
                "The saved model was fitted to chords on the sphere, but distances are now "
                "measured in a plane."
            )
        return inner(feedback, spherical=True) if self._spherical else inner(feedback)

    def sections(self) -> dict[str, dict[str, Any]]:
        return {SECTION: {"radius": EARTH_RADIUS}} if self._spherical else {}

    def metadata(self) -> dict[str, Any]:
        return {"DISTANCES": "sphere"} if self._spherical else {}

    def facts(self) -> dict[str, object]:
        return {"Distances": "chords through the sphere"} if self._spherical else {}
