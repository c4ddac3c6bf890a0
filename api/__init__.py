"""The algorithms of the QGIS plugin as Python functions, on geopandas and rasterio."""

from ..core import Cancelled, Feedback, KrigingError
from ._classes import classes
from ._crossvalidate import crossvalidate
from ._design import design
from ._downscale import downscale
from ._extract import extract
from ._fillcube import fillcube
from ._fillgaps import fillgaps
from ._fitmodel import fitmodel
from ._krige import krige
from ._krigecube import krigecube
from ._krigefields import krigefields
from ._modes import modes
from ._predict import predict
from ._run import KrigingWarning
from ._simulate import simulate
from ._zones import zones

__all__ = [
    "Cancelled",
    "Feedback",
    "KrigingError",
    "KrigingWarning",
    "classes",
    "crossvalidate",
    "design",
    "downscale",
    "extract",
    "fillcube",
    "fillgaps",
    "fitmodel",
    "krige",
    "krigecube",
    "krigefields",
    "modes",
    "predict",
    "simulate",
    "zones",
]
