"""Kriging on plain arrays, in any dimension, with numpy and scipy only.

Names load on first use, so that the plugin starts fast and starts without scipy.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

from ._errors import Cancelled as Cancelled
from ._errors import KrigingError as KrigingError
from ._feedback import Feedback as Feedback
from ._message import Message as Message
from ._message import translated as translated

_HOMES = {
    "Grid": "._grid",
    "Model": ".covariance",
    "Structure": ".covariance",
    "Kriging": ".kriging",
    "ProductNoiseFields": ".lowrank",
    "krige_coarse": ".lowrank",
    "krige_scattered": ".lowrank",
    "krige_structured": ".lowrank",
    "TensorTrain": ".tensor",
    "CubeKriging": ".cube",
    "CubeModel": ".cube",
    "TensorFile": ".cube",
    "fit_cube": ".cube",
    "fit": ".fitting",
    "variogram": ".fitting",
    "cross_validate": ".fitting",
    "save_model": ".fitting",
    "load_model": ".fitting",
    "Distribution": ".prediction",
    "Predictor": ".prediction",
    "make_transform": ".prediction",
    "Simulation": ".simulation",
    "choose_sites": ".design",
    "fill_gaps": ".gridded",
    "cokrige": ".cokriging",
    "Coregionalisation": ".cokriging",
    "fit_coregionalisation": ".cokriging",
}

__all__ = sorted(["Cancelled", "Feedback", "KrigingError", *_HOMES])


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
