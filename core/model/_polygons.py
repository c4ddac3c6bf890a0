"""The variation within polygons, which a model under hard boundaries describes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Array, Indices
from ..prediction import Transform
from ._options import Options
from ._readings import Readings

_SHOW_VARIATION = 3  # readings that a polygon needs to take part in the common model


def within_polygons(readings: Readings, options: Options, transform: Transform) -> Readings:
    """The readings less the steps between the means of their polygons, without boundaries."""
    if readings.polygons is None:
        return readings
    polygon = readings.polygons[readings.used]
    readings = replace(readings.take(readings.used), polygons=None, boundaries=None)
    counts = np.bincount(polygon)[polygon]
    rows = np.flatnonzero(counts >= _SHOW_VARIATION)
    if len(rows) < len(polygon) / 2 or options.mean is not None:
        return readings
    scores = transform.forward(readings.values)
    values = scores[rows].mean() + departures(scores, polygon)[rows]
    values = values if transform.name == "none" else transform.inverse(values)
    return replace(readings.take(rows), values=values)


def departures(scores: Array, polygon: Indices) -> Array:
    """Each score less its polygon's mean, with Bessel's correction for that mean's own error."""
    counts = np.bincount(polygon)[polygon]
    centred = scores - np.bincount(polygon, scores)[polygon] / counts
    return centred * np.sqrt(counts / np.maximum(counts - 1, 1))
