"""A rough linear filling of a table's gaps, for the inverse that knows only complete tables.

With P the inverse for the complete table, y' K^-1 y is the least z' P z over all the ways z to
complete the readings y. Zeros in the gaps are spikes, which P makes much of. Any fair interpolation
S gives S' P S close to K^-1.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .._sparse import csr
from ._table import Table


class GapFilling:
    """A gap follows the mean of all places, offset by a line between the readings at its ends."""

    def __init__(self, table: Table) -> None:
        self._table, (places, spans, levels) = table, table.shape
        seen = np.zeros(places * spans * levels, dtype=bool)
        seen[table.cells] = True
        present = np.count_nonzero(seen.reshape(table.shape), axis=2) > 0
        self._gaps, self._shares = np.flatnonzero(~seen), present / np.sum(present, axis=0)
        known = np.flatnonzero(seen)
        place = np.searchsorted(known, self._gaps)
        ends = known[np.clip([place - 1, place], 0, len(known) - 1)]
        # Beyond a series' first or last reading, the one end has all the weight.
        apart = np.abs(table.levels[ends % levels] - table.levels[self._gaps % levels])
        weights = np.divide(
            1, apart, np.zeros(apart.shape), where=ends // levels == self._gaps // levels
        )
        weights /= np.maximum(weights.sum(axis=0), 1e-300)
        rows, plane = np.tile(np.arange(len(self._gaps)), 3), spans * levels
        shape = len(self._gaps), len(seen)
        self._lines = csr((weights.ravel(), (rows[: ends.size], ends.ravel())), shape)
        columns = np.append(ends, self._gaps) % plane
        signed = np.append(-weights, np.ones(len(self._gaps)))
        self._bends = csr((signed, (rows, columns)), (len(self._gaps), plane))

    def fill(self, values: Array) -> Array:
        """S: the complete table from a value for each reading."""
        cells = self._table.spread(values)
        flat = cells.ravel()
        flat[self._gaps] = self._lines @ flat
        flat[self._gaps] += self._bends @ np.einsum("pd,pdt->dt", self._shares, cells).ravel()
        return cells

    def gather(self, cells: Array) -> Array:
        """S': a value for each reading from a complete table."""
        means = (self._bends.T @ cells.ravel()[self._gaps]).reshape(cells.shape[1:])
        flat = (cells + self._shares[..., None] * means).ravel()
        return (flat + self._lines.T @ flat[self._gaps])[self._table.cells]
