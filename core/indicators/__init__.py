"""Turns kriged indicators into the probabilities of classes. Internal."""

from ._probabilities import brier_score, class_probabilities, interval_probabilities

__all__ = ["brier_score", "class_probabilities", "interval_probabilities"]
