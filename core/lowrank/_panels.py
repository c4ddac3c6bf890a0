"""Piecewise polynomial interpolation along one axis, from a few nodes to all its coordinates."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from .._arrays import Array
from .._sparse import Sparse, csr
from ..linalg import inv

ORDER = 12
_CHEBYSHEV = (1 - np.cos(np.pi * np.arange(ORDER) / (ORDER - 1))) / 2
_TO_COEFFICIENTS = inv(np.polynomial.chebyshev.chebvander(2 * _CHEBYSHEV - 1, ORDER - 1))


def panel_nodes(coordinates: Array) -> Array:
    """Chebyshev points over sorted coordinates, or the coordinates themselves if they are few."""
    if len(coordinates) <= ORDER:
        return coordinates
    nodes: Array = coordinates[0] + (coordinates[-1] - coordinates[0]) * _CHEBYSHEV
    return nodes


def panel_weights(coordinates: Array, wanted: Array) -> Array:
    """The matrix from values at `panel_nodes(coordinates)`, for a long panel, to wanted places."""
    unit = 2 * (wanted - coordinates[0]) / (coordinates[-1] - coordinates[0]) - 1
    weights: Array = np.polynomial.chebyshev.chebvander(unit, ORDER - 1) @ _TO_COEFFICIENTS
    return weights


def interpolation(panels: Sequence[Array]) -> tuple[Array, Sparse]:
    """The nodes of consecutive panels, and the sparse matrix from them to the coordinates."""
    panels = [panel for panel in panels if len(panel)]
    blocks = [csr(panel_weights(p, p) if len(p) > ORDER else np.eye(len(p))) for p in panels]
    return np.concatenate([panel_nodes(p) for p in panels]), csr(sparse.block_diag(blocks))


def refined(coordinates: Array, resolved: Callable[[Array], bool]) -> list[Array]:
    """Halve the sorted coordinates into panels until each is short or `resolved`."""
    if len(coordinates) <= ORDER or resolved(coordinates):
        return [coordinates]
    middle = len(coordinates) // 2
    return refined(coordinates[:middle], resolved) + refined(coordinates[middle:], resolved)
