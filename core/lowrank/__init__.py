"""Kriging and random fields wholly in tensor-train form, for grids too large to store."""

from ._coarse import CoarseSamples, krige_coarse, resample
from ._coarse import coarse_grid as coarse_grid
from ._fields import ProductNoiseFields
from ._map import TensorMap
from ._scattered import krige_scattered
from ._structured import krige_structured

__all__ = [
    "CoarseSamples",
    "ProductNoiseFields",
    "TensorMap",
    "krige_coarse",
    "krige_scattered",
    "krige_structured",
    "resample",
]
