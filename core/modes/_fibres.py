"""Functions of one parameter, sampled at Chebyshev points and held as Legendre coefficients.

The coefficients are orthonormal, so every integral of the paper is an exact dot product.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from .._arrays import Array, pieces
from ..linalg import inv, product


@dataclass(frozen=True, eq=False)
class Fibre:
    """Polynomials with `terms` coefficients between each pair of neighbouring `breaks`.

    Coefficients are ordered by degree first, so padding with zeros raises the degree.
    """

    breaks: Array
    terms: int

    @property
    def size(self) -> int:
        return self.terms * (len(self.breaks) - 1)

    def nodes(self) -> Array:
        """Chebyshev points of the first kind: none lies on a break, where a map may have a kink."""
        local = (1 - np.cos(np.pi * (np.arange(self.terms) + 0.5) / self.terms)) / 2
        return (self.breaks[:-1] + np.outer(local, np.diff(self.breaks))).ravel()

    def basis(self, parameters: Array) -> Array:
        """Every basis function at each parameter."""
        span = np.searchsorted(self.breaks[1:-1], parameters, side="right")
        width = np.diff(self.breaks)[span]
        local = legvander(2 * (parameters - self.breaks[span]) / width - 1, self.terms - 1)
        values = np.zeros((len(parameters), self.terms, len(self.breaks) - 1))
        scales = np.sqrt((2 * np.arange(self.terms) + 1) / width[:, None])
        values[np.arange(len(parameters)), :, span] = local * scales
        return values.reshape(len(parameters), self.size)

    def coefficients(self, values: Array) -> Array:
        """The interpolants of values at the nodes, which run along the last axis but one."""
        return product(inv(self.basis(self.nodes())), values)


def evaluate(cores: Sequence[Array], fibres: Sequence[Fibre], parameters: Array) -> Array:
    """The product of the cores' matrices of functions: one row for each row of parameters."""
    result = np.empty((len(parameters), cores[-1].shape[2]))
    widest = max(core[0].size for core in cores)
    for part in pieces(len(parameters), (1 << 21) // widest):
        rows = np.ones((len(parameters[part]), 1))
        for core, fibre, column in zip(cores, fibres, parameters[part].T):
            lines = product(rows, core.reshape(len(core), -1)).reshape(-1, *core.shape[1:])
            rows = np.einsum("pn,pnr->pr", fibre.basis(column), lines)
        result[part] = rows
    return result
