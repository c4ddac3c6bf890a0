"""The ways to find kriging variances. Internal."""

from ._clusters import Clusters, Measurements, smoothness, variogram
from ._nearby import inverse_diagonal
from ._sampling import _halve_stride, _levels, _points, sample_grid
from ._variance import (
    VARIANCE_TOLERANCE,
    ExactVariance,
    LocalVariance,
    NoField,
    VarianceSource,
    unit_model,
    unit_sites,
)

__all__ = [
    "VARIANCE_TOLERANCE",
    "Clusters",
    "ExactVariance",
    "LocalVariance",
    "Measurements",
    "NoField",
    "VarianceSource",
    "_halve_stride",
    "_levels",
    "_points",
    "inverse_diagonal",
    "sample_grid",
    "smoothness",
    "unit_model",
    "unit_sites",
    "variogram",
]
