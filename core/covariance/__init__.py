"""Covariance models. Knows nothing of data."""

from ._families import FAMILIES, correlation
from ._families import matern_scale as matern_scale
from ._lookup import CoarseLookup as CoarseLookup
from ._lookup import Lookup as Lookup
from ._model import Model, Structure

__all__ = ["FAMILIES", "Model", "Structure", "correlation"]
