"""Covariance matrices of lattices, applied by circulant embedding and FFT (Fritz et al. 2007)."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .._feedback import Feedback
from ..covariance import Model
from ..linalg import Circulant, fast_sizes, pinv, tabulate, wrapped_lags
from ._split import support


class Toeplitz:
    """Sums of weights times covariances, from the nodes of a lattice to those of a shifted copy.

    `axes` holds, a row for each array axis, the offset from one node to the next. The copy has
    the shape `targets`, and its first node lies `shift` steps from the lattice's.
    """

    def __init__(
        self,
        model: Model,
        axes: Array,
        shape: tuple[int, ...],
        shift: Array | None = None,
        targets: tuple[int, ...] | None = None,
        feedback: Feedback | None = None,
    ) -> None:
        self._targets, self._feedback = targets or shape, feedback
        axes = model.isotropic(axes)
        if shift is None:
            # Beyond this many steps the covariance is lost in rounding.
            felt = support(model, 1e-15 * model.partial_sill) * np.linalg.norm(pinv(axes), axis=0)
            sizes = fast_sizes(shape + np.fmin(np.subtract(shape, 1), np.ceil(felt) + 1))
            lags = [wrapped_lags(size) for size in sizes]
        else:
            steps = map(np.arange, fast_sizes(np.add(shape, self._targets) - 1))
            sides = zip(steps, self._targets, shift)
            lags = [np.where(k < count, k, k - len(k)) + start for k, count, start in sides]
        column = tabulate(lambda squared: model.radial(np.sqrt(squared)), axes.T, lags, feedback)
        self._matrix = Circulant.of(column, even=shift is None)

    def __call__(self, weights: Array) -> Array:
        """The sums for weights on the lattice, or a stack of them."""
        return self._matrix(weights, self._targets, self._feedback)

    def inverse(self, nugget: float, condition: float = 1e5) -> Circulant:
        """The paper's preconditioner: the circulant's inverse, its condition capped (eq. 37)."""
        spectrum = np.abs(self._matrix.spectrum) + nugget  # a short embedding need not be definite
        lift = (spectrum.max() - spectrum.min() * condition) / (condition - 1)
        return Circulant(1 / (spectrum + max(lift, 0)), self._matrix.sizes)
