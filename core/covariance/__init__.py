"""Covariance models. Knows nothing of data."""

from ..families import FAMILIES
from ._model import Covariance as Covariance
from ._model import Model, Structure, correlation

__all__ = ["FAMILIES", "Model", "Structure", "correlation"]
