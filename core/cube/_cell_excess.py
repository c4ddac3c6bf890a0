"""Corrects the variance of an area's mean for taking each of its cells at the centre."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from ._model import CubeModel

_WITHIN_CELL = 0.52  # the mean distance between two points of a unit square


def cell_excess(model: CubeModel, areas: Array, layers: Array) -> Array:
    """What taking each cell at its centre adds to the variance of the mean, on each layer."""
    squares, distances = np.square(areas / areas.sum()), _WITHIN_CELL * np.sqrt(areas)
    if model.coupling == "metric":
        return squares @ (model.partial_sill - model.space.radial(distances))
    return sum(
        (
            squares @ (1 - model.radial(kind, distances)) * model.along_kind(kind, layers, layers)
            for kind in model.kinds
            if kind != "station"
        ),
        np.zeros(len(layers)),
    )
