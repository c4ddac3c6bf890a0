"""Covariance models and fast sums of them. Knows nothing of data."""

from ._families import FAMILIES, correlation
from ._model import Model, Structure

__all__ = ["FAMILIES", "Model", "Structure", "correlation"]
