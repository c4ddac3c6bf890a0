"""The cells of a map on the ground, where the map's coordinates are not those of distances."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable

import numpy as np

from .._arrays import Array

Mapping = Callable[[Array], Array]


def ground_areas(centres: Array, step: Sequence[float], project: Mapping) -> Array:
    """The area of each cell once it is placed by `project`; 0 if it cannot be."""
    # Short differences, since a cell's own edge may lie beyond a pole or the map's rim.
    offsets = 0.005 * np.diag(step)
    with np.errstate(invalid="ignore"):
        x, y = (100 * (project(centres + h) - project(centres - h)) for h in offsets)
        gram = (x * x).sum(axis=1) * (y * y).sum(axis=1) - (x * y).sum(axis=1) ** 2
    return np.sqrt(np.maximum(np.where(np.isfinite(gram), gram, 0.0), 0))
