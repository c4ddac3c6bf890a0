"""Predictions in the data's units: transforms, adapted variance, probabilities, area means."""

from ._distribution import Distribution
from ._estimator import Estimator as Estimator
from ._predictor import MapTile, Predictor
from ._transforms import TRANSFORMS, Transform, make_transform

__all__ = ["TRANSFORMS", "Distribution", "MapTile", "Predictor", "Transform", "make_transform"]
