"""Turns kriged indicators into the probabilities of classes. Internal."""

from ._models import borrowed_model
from ._probabilities import (
    brier_score,
    class_probabilities,
    cutoff_indicators,
    frequencies_left_out,
    interval_probabilities,
)

__all__ = [
    "borrowed_model",
    "brier_score",
    "class_probabilities",
    "cutoff_indicators",
    "frequencies_left_out",
    "interval_probabilities",
]
