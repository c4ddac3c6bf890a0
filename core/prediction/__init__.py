"""Predictions in the data's units: transforms, adapted variance, probabilities, area means."""

from ._areas import isotropic_shapes as isotropic_shapes
from ._awkward import OUTLIER_Z as OUTLIER_Z
from ._awkward import PseudoObservations as PseudoObservations
from ._awkward import first_observations as first_observations
from ._covariate_areas import WHOLE as WHOLE
from ._covariate_areas import Pieces as Pieces
from ._distribution import Distribution, MapTile
from ._estimator import Estimator as Estimator
from ._predictor import Predictor
from ._transforms import TRANSFORMS, Transform, make_transform

__all__ = ["TRANSFORMS", "Distribution", "MapTile", "Predictor", "Transform", "make_transform"]
