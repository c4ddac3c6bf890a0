"""Weights, estimate, variance and trend."""

from ._kriging import Kriging
from ._render import Tile
from ._trend import Trend

__all__ = ["Kriging", "Tile", "Trend"]
