"""A separable covariance with a nugget, over a table that may have gaps."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import reduce

import numpy as np
from scipy import linalg

from ..._arrays import Array, Mask, as_finite
from ..._errors import KrigingError
from ...linalg import eigh, product
from ...tensor.tucker import along_axes, as_matrices, columnwise_kronecker
from ._kronecker import check_table, spectrum

_MOST_GAP_ENTRIES = 1 << 27


class SeparableCovariance:
    """`kron(*factors) + nugget * I` for the cells of a table, such as stations by dates.

    Everything is exact and comes from the factors' eigendecompositions. Cells where `observed` is
    false are left out, at the cost of one Cholesky factor of the size of their number.
    """

    def __init__(
        self, factors: Iterable[Array], nugget: float = 0.0, observed: Mask | None = None
    ) -> None:
        if not 0 <= nugget < math.inf:
            raise KrigingError(f"The nugget must be 0 or more, not {nugget}.")
        values, self._vectors = zip(*map(spectrum, as_matrices(factors, "factors")))
        self._values: Array = reduce(np.multiply.outer, values) + nugget
        if not self._values.min() > 1e-14 * self._values.max():
            raise KrigingError("The separable covariance is singular. Add a nugget, or raise it.")
        shape = self._values.shape
        self._observed = np.ones(shape, bool) if observed is None else np.asarray(observed, bool)
        if self._observed.shape != shape or not self._observed.any():
            raise KrigingError(f"`observed` must have shape {shape} and at least one true cell.")
        self._gaps = np.nonzero(~self._observed)
        self._gap_factor = self._factor_gaps()

    def log_determinant(self) -> float:
        """The logarithm of the determinant, over the observed cells."""
        return float(np.log(self._values).sum() + 2 * np.log(self._gap_factor.diagonal()).sum())

    def solve(self, values: Array) -> Array:
        """The inverse times a table, or times tables stacked on further axes.

        Gaps may hold anything, NaN included, and are 0 in the result.
        """
        weights = self._inverse_times(self._filled(values))
        if self._gap_factor.size:
            # Fill the gaps with the values that give them no weight.
            at_gaps = weights[self._gaps]
            filling = linalg.cho_solve(
                (self._gap_factor, True), at_gaps.reshape(len(at_gaps), -1), check_finite=False
            )
            correction = np.zeros_like(weights)
            correction[self._gaps] = filling.reshape(at_gaps.shape)
            weights -= self._inverse_times(correction)
            weights[self._gaps] = 0.0
        return weights

    def log_likelihood(self, values: Array, basis: Array | None = None) -> float:
        """The Gaussian log-likelihood of a table of mean zero.

        With `basis`, trend terms stacked on one further axis, it is the restricted log-likelihood.
        """
        table = self._filled(values)
        terms = np.zeros((*table.shape, 0)) if basis is None else self._filled(basis)
        if table.shape != self._values.shape or terms.ndim != table.ndim + 1:
            raise KrigingError("Pass one table, and a basis with one axis more than the table.")
        columns = np.concatenate([terms, table[..., None]], axis=-1)
        flat = (table.size, -1)
        gram = product(columns.reshape(flat).T, self.solve(columns).reshape(flat))
        quadratic, logarithm = gram[-1, -1], self.log_determinant()
        if len(gram) > 1:
            scales = np.sqrt(np.maximum(gram.diagonal()[:-1], 1e-300))
            sizes, directions = eigh(gram[:-1, :-1] / np.outer(scales, scales))
            if not sizes[0] > 1e-13 * sizes[-1]:
                raise KrigingError("The trend terms depend on each other. Remove one of them.")
            quadratic -= np.sum(((gram[-1, :-1] / scales) @ directions) ** 2 / sizes)
            logarithm += np.log(sizes * scales**2).sum()
        count = np.count_nonzero(self._observed) - terms.shape[-1]
        return float(-(count * math.log(2 * math.pi) + logarithm + quadratic) / 2)

    def _filled(self, values: Array) -> Array:
        table = np.array(values)
        check_table(table.shape, self._values.shape)
        table[self._gaps] = 0
        return as_finite(table, "observed values")

    def _inverse_times(self, table: Array) -> Array:
        rotated = along_axes(table, [vectors.T for vectors in self._vectors])
        return along_axes((rotated.T / self._values.T).T, self._vectors)

    def _factor_gaps(self) -> Array:
        """The Cholesky factor of the complete table's inverse, between the gaps."""
        lines, *others = self._gaps
        count, reciprocal = len(lines), 1 / self._values.reshape(len(self._values), -1)
        if not count:
            return np.zeros((0, 0))
        if count * max(count, reciprocal.shape[1]) > _MOST_GAP_ENTRIES:
            raise KrigingError(
                f"{count:,} gaps are too many for a separable solve. Use part of the table."
            )
        first = self._vectors[0]
        rest = columnwise_kronecker([v[i].T for v, i in zip(self._vectors[1:], others)], count).T
        used, starts, line_of = np.unique(lines, return_index=True, return_inverse=True)
        block = np.zeros((count, count))
        for rank, (start, stop) in enumerate(zip(starts, [*starts[1:], count])):
            coupling = product(first[used[rank:]] * first[used[rank]], reciprocal)
            later = rest[start:] * coupling[line_of[start:] - rank]
            block[start:stop, start:] = product(rest[start:stop], later.T)
        try:
            lower: Array = linalg.cholesky(block.T, True, overwrite_a=True, check_finite=False)
        except linalg.LinAlgError:
            raise KrigingError("The covariance is nearly singular. Raise the nugget.") from None
        return lower
