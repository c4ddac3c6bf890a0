"""Sums of a cube's covariances against weights of the readings, by one product along each axis."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Indices, pieces
from .._feedback import Feedback
from .._sparse import csr
from .._threads import checkpoint, thread_map
from ..linalg import product
from ._bands import BandSupport
from ._model import CubeModel
from ._sweep import Across
from ._table import Table


def map_kinds(model: CubeModel) -> list[str]:
    """The kinds of term that a map shows. A station's own stays out, so no cell has a spike."""
    return [kind for kind in model.kinds if kind != "station"]


def map_correlations(model: CubeModel, places: Array, points: Array) -> Array:
    """A column for each cell: its correlations with the places for each kind, or 1 for a course."""
    distances = model.distances(places, points)
    rows = (model.radial(k, distances[: 1 if k == "course" else None]) for k in map_kinds(model))
    return np.vstack([np.empty((0, len(points))), *rows])


def unstack(model: CubeModel, places: int, columns: Array) -> Across:
    """The correlations with the places, by kind, that such columns stand for."""
    across, start = {"station": np.zeros((places, columns.shape[1]))}, 0
    for kind in map_kinds(model):
        stop = start + (1 if kind == "course" else places)
        across[kind], start = np.broadcast_to(columns[start:stop], across["station"].shape), stop
    return across


class TermSums:
    """c' w for each column w of `weights`, which have a row for each reading of the table."""

    def __init__(self, model: CubeModel, table: Table, weights: Array) -> None:
        self._model, self._table, self.count = model, table, weights.shape[1]
        rows = np.arange(self.count) * len(table.places) + table.place_of[:, None]
        cells = rows.ravel(), table.layer_of.repeat(self.count)
        shape = self.count * len(table.places), len(table.layers)
        self._weights = csr((weights.ravel(), cells), shape).tocsc()

    def of_kind(self, kind: str, bands: BandSupport) -> Array:
        """Each place's weight on each band: (columns, bands, places)."""
        table, total = self._table, np.zeros((self._weights.shape[0], len(bands)))
        for part in pieces(len(table.layers), 2**20 // len(bands)):
            checkpoint()
            along = bands.toward(self._model, kind, table.layers[part])
            own = self._weights[:, part]
            total += product(own.toarray(), along) if table.filled > 0.1 else own @ along
        return total.reshape(self.count, len(table.places), len(bands)).transpose(0, 2, 1)

    def on_map(self, bands: BandSupport) -> Array:
        """What multiplies `map_correlations`: (columns, bands, correlations)."""
        parts = [np.empty((self.count, len(bands), 0))]
        for kind in map_kinds(self._model):
            weights = self.of_kind(kind, bands)
            parts.append(weights.sum(axis=2, keepdims=True) if kind == "course" else weights)
        return np.concatenate(parts, axis=2)

    def at(self, points: Array, band_of: Indices, bands: BandSupport, feedback: Feedback) -> Array:
        """The sums at points of the plane, each on its own band: (columns, points)."""
        places, order = self._table.places, np.argsort(band_of, kind="stable")
        sums = np.zeros((self.count, len(points)))

        def fill(part: slice) -> None:
            own = order[part]
            numbers, number_of = np.unique(band_of[own], return_inverse=True)
            for kind, across in self._model.across(places, points[own]).items():
                weights = self.of_kind(kind, bands[numbers])[:, number_of]
                sums[:, own] += np.einsum("fnp,pn->fn", weights, across)

        size = max(2**20 // len(places) // max(self.count, 1), 64)
        list(thread_map(fill, pieces(len(points), size), feedback))
        return sums
