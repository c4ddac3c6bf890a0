"""Covariance models. Knows nothing of data."""

from ..families import FAMILIES, MATERN
from ..linalg import CoarseLookup as CoarseLookup
from ..linalg import Lookup as Lookup
from ._model import Covariance as Covariance
from ._model import Model, Structure, correlation

matern_scale = MATERN.scale

__all__ = ["FAMILIES", "Model", "Structure", "correlation"]
