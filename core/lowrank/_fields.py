"""Random fields on grids too large to store."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arrays import Array, Indices
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from ..covariance import Model
from ..tensor import FactoredTrain, TensorTrain, check_accuracy, check_entries
from ._field_mixture import MixtureField
from ._field_root import RootField
from ._lags import covariance_at, is_rotated

_METHODS = ("auto", "root", "mixture")


class ProductNoiseFields:
    """Zero-mean random fields in tensor-train form, with the model's covariance less its nugget.

    The fields are NOT Gaussian. Their noise is a product of one Gaussian vector for each axis,
    which gives heavy tails and streaks along the axes. A sum of many `terms` tends to a Gaussian
    field.

    `method` is "root", the paper's square root of the spectrum by TT-cross, or "mixture", which
    needs an unrotated model that is not spherical but suits any dimension. `error` is the largest
    error found in the fields' covariance, as a share of the partial sill; `converged` says whether
    it met the tolerance; `ranks` are those of one term.
    """

    def __init__(
        self,
        model: Model,
        grid: Grid,
        *,
        method: str = "auto",
        tolerance: float = 1e-4,
        max_rank: int = 150,
        feedback: Feedback | None = None,
    ) -> None:
        check_accuracy(tolerance, max_rank)
        if not tolerance or not model.partial_sill:
            raise KrigingError("Random fields need a tolerance and a partial sill above 0.")
        self.grid, self._feedback = grid, feedback or Feedback()
        self.method = _chosen(method, model, len(grid.counts))
        self._source: RootField | MixtureField
        if self.method == "root":
            self._source = RootField(model, grid, tolerance, max_rank, self._feedback)
        else:
            self._source = MixtureField(model, grid, tolerance)
        self.ranks = self._source.ranks
        lags = _test_lags(grid.shape, 40 if self.method == "root" else 4000)
        misfit = self._source.covariance(lags) - covariance_at(model, lags * grid.step[::-1])
        self.error = float(np.abs(misfit).max()) / model.partial_sill
        self.converged = self.error <= tolerance
        text = f"TT ranks {self.ranks}, covariance error {self.error:.1e} of the partial sill"
        self._feedback.info(f"Product-noise fields, which are not Gaussian: {text}.")
        if not self.converged:
            self._feedback.warn(
                f"The fields missed their tolerance: {text}. Raise it, or max_rank."
            )

    def sample(self, seed: int = 0, terms: int = 1) -> FactoredTrain:
        """One field on the whole grid. Its ranks and memory grow with the number of terms."""
        parts = self._terms(seed, terms)
        width = terms * max(self.ranks)
        check_entries(
            width ** min(len(self.grid.counts), 3) + width * sum(self.grid.counts),
            f"A field of {terms} terms",
            "use fewer terms, or window()",
        )
        return functools.reduce(operator.add, parts)

    def window(self, key: Any, seed: int = 0, terms: int = 1) -> Array:
        """`sample(seed, terms)[key]` as an array, holding only one term at a time."""
        parts = (term[key] for term in self._terms(seed, terms))
        return np.asarray(sum(p.full() if isinstance(p, TensorTrain) else p for p in parts))

    def _terms(self, seed: int, count: int) -> Iterator[FactoredTrain]:
        for name, value, least in (("seed", seed, 0), ("number of terms", count, 1)):
            if not isinstance(value, (int, np.integer)) or value < least:
                raise KrigingError(f"The {name} must be a whole number from {least}, not {value}.")
        rng = np.random.default_rng(seed)
        return (
            self._source.term(rng, self._feedback) * (1 / math.sqrt(count)) for _ in range(count)
        )


def _chosen(method: str, model: Model, dimension: int) -> str:
    if method not in _METHODS:
        raise KrigingError(f"There is no method {method!r}. Choose from {', '.join(_METHODS)}.")
    separable = not model.kinks and not is_rotated(model, dimension)
    if method == "mixture" and not separable:
        raise KrigingError("A rotated or spherical model is no mixture: use method='root'.")
    return method if method != "auto" else "mixture" if separable else "root"


def _test_lags(shape: tuple[int, ...], count: int) -> Indices:
    """Zero, the whole length of each axis, and lags at every scale between."""
    rng, longest = np.random.default_rng(0), np.array(shape) - 1
    drawn = np.rint(longest ** rng.random((count, 1)) * rng.uniform(-1, 1, (count, len(shape))))
    lags = np.vstack([0 * longest, np.diag(longest), np.clip(drawn, -longest, longest)])
    return lags.astype(np.intp)
