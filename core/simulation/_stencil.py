"""The lattice nodes around a point, which tell nearly all that the lattice knows about it."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from .._arrays import Array, Indices, squared_distances
from .._grid import Grid
from ..covariance import Model
from ..linalg import cholesky, product

# Added to variances, as a share of the sill, to keep the factors of smooth models finite.
JITTER = 1e-10


class Stencil:
    """A block of `width` nodes an axis. Its covariance is the same everywhere on the lattice."""

    def __init__(self, model: Model, lattice: Grid, width: int) -> None:
        self._model, self._lattice, self._width = model, lattice, width
        dimension = len(lattice.counts)
        block = Grid((0,) * dimension, (1,) * dimension, (width,) * dimension).points()
        self._strides = np.cumprod((1, *lattice.counts[:-1]))
        self.offsets = (block @ self._strides).astype(np.intp)
        self._nodes = block * lattice.step
        matrix = model.covariance(self._nodes, self._nodes)
        matrix += JITTER * model.partial_sill * np.eye(len(block))
        self._whiten = solve_triangular(cholesky(matrix), np.eye(len(block)), lower=True)

    def locate(self, points: Array) -> tuple[Indices, Array]:
        """The number of the first node of each point's block, and that node's position."""
        lattice = self._lattice
        first = np.floor((points - lattice.start) / lattice.step) - (self._width // 2 - 1)
        first = np.clip(first, 0, np.subtract(lattice.counts, self._width))
        return (first @ self._strides).astype(np.intp), first * lattice.step + lattice.start

    def loadings(self, offsets: Array) -> Array:
        """Covariances with the whitened nodes, of points at these offsets from the first node."""
        flat = self._model.isotropic(offsets.reshape(-1, offsets.shape[-1]))
        squared = squared_distances(flat, self._model.isotropic(self._nodes))
        whitened = product(self._model.radial(np.sqrt(squared)), self._whiten.T)
        return whitened.reshape(*offsets.shape[:-1], -1)

    def weights(self, loadings: Array) -> Array:
        """The weights of the nodes that give these loadings."""
        return product(loadings, self._whiten)
