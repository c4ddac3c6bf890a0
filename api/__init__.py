"""The algorithms of the QGIS plugin as Python functions, on geopandas and rasterio."""

from ..core._errors import Cancelled, KrigingError
from ..core._feedback import Feedback
from ._crossvalidate import crossvalidate
from ._fillgaps import fillgaps
from ._fitmodel import fitmodel
from ._krige import krige
from ._modes import modes
from ._predict import predict
from ._run import KrigingWarning

__all__ = [
    "Cancelled",
    "Feedback",
    "KrigingError",
    "KrigingWarning",
    "crossvalidate",
    "fillgaps",
    "fitmodel",
    "krige",
    "modes",
    "predict",
]
