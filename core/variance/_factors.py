"""The Cholesky factors of blocks that have passed, ready to be applied to their targets."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices, pieces
from .._threads import checkpoint
from . import _tuning as tuning
from ._arithmetic import NOWHERE, Arithmetic
from ._errors import ErrorEstimate
from ._stacks import squares, whiten
from ._targets import TargetSums


class FactorStack(NamedTuple):
    """Solved blocks. A factor ends with a row for each trend term, which then gives F' K^-1 c."""

    blocks: Indices
    numbers: Arithmetic
    coordinates: Array  # The nodes' rows about each block's centre: (columns, blocks, nodes).
    factors: Array
    places: Indices  # Those of the blocks among the factors.
    nodes: int

    @classmethod
    def of(cls, estimate: ErrorEstimate, rows: Indices, blocks: Indices, count: int) -> FactorStack:
        """From the first nodes of some rows of an error estimate."""
        numbers, size = estimate.numbers, count + estimate.basis.shape[1]
        coordinates: Array = np.zeros((estimate.rows.shape[2], len(rows), size))
        coordinates[: numbers.dimension] = NOWHERE
        coordinates[..., :count] = estimate.rows[rows, :count].transpose(2, 0, 1)
        factors, places = estimate.factors, rows
        # The estimate's own factors serve, unless they would hold on to much that is not needed.
        snug = size <= factors.shape[1] and factors.size < 2 * len(rows) * size**2
        if not snug:
            factors, places = (
                np.zeros((len(rows), size, size), numbers.precision),
                np.arange(len(rows)),
            )
            factors[:, :count, :count] = estimate.factors[rows, :count, :count]
        factors[places, :count, count:size] = -estimate.basis[rows, :, :count].transpose(0, 2, 1)
        factors[places, count:size, count:size] = np.eye(size - count)
        return cls(blocks, numbers, coordinates.astype(factors.dtype), factors, places, count)

    def at(self, offsets: Array, rows: Indices) -> tuple[Array, Array]:
        """c' K^-1 c and F' K^-1 c at offsets from the centres of these rising rows."""
        size, axes = self.coordinates.shape[2], offsets.T.astype(self.factors.dtype, order="C")
        known, basis = np.empty(len(rows)), np.empty((len(rows), size - self.nodes))
        places = self.places[rows]
        for run in pieces(len(rows), max(tuning.CHUNK // size, 256)):
            checkpoint()
            squared = None
            for nodes, points in zip(self.coordinates, axes):
                gaps = nodes.take(rows[run], 0)
                gaps -= points[run, None]
                gaps *= gaps
                squared = gaps if squared is None else np.add(squared, gaps, out=squared)
            variables: Array | int = 0
            if len(self.coordinates) > len(axes):
                variables = self.coordinates[-1].astype(np.intp).take(rows[run], 0)
            scores = whiten(
                self.factors, self.numbers.at(np.asarray(squared), 0, variables), places[run]
            )
            known[run], basis[run] = squares(scores[:, : self.nodes]), scores[:, self.nodes :]
        return known, basis

    def of_sums(
        self, sums: TargetSums, chosen: Indices, centres: Array, rows: Indices
    ) -> tuple[Array, Array]:
        """The same for some sums, given the centres of the stack's blocks."""
        size = self.coordinates.shape[2]
        known, basis = np.empty(len(rows)), np.empty((len(rows), size - self.nodes))
        for run in pieces(len(rows), tuning.STACK_VALUES // size):
            own, starts = np.unique(rows[run], return_index=True)
            covariances = [
                sums.covariances(self.numbers, some, centres[row], self.coordinates[:, row].T)
                for row, some in zip(own, np.split(chosen[run], starts[1:]))
            ]
            scores = whiten(self.factors, np.concatenate(covariances), self.places[rows[run]])
            known[run], basis[run] = squares(scores[:, : self.nodes]), scores[:, self.nodes :]
        return known, basis
