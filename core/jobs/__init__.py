"""Each user job once, for both doors. Internal: run the jobs through QGIS or `ttkriging.api`.

An algorithm is a folder here. Its `__init__` declares the parameters and needs neither numpy nor
scipy; its `_job` holds `run(job)`, which is written against the `Door` protocol.
"""

from ._catalog import declaration, declarations
from ._declaration import (
    RASTER_KINDS,
    VECTOR_KINDS,
    Algorithm,
    Kind,
    Output,
    Parameter,
    Product,
    Result,
    Style,
)
from ._formats import FORMATS

__all__ = [
    "FORMATS",
    "RASTER_KINDS",
    "VECTOR_KINDS",
    "Algorithm",
    "Kind",
    "Output",
    "Parameter",
    "Product",
    "Result",
    "Style",
    "declaration",
    "declarations",
]
