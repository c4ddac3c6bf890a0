"""Covariance matrices of lattices, applied by circulant embedding and FFT (Fritz et al. 2007)."""

from __future__ import annotations

import numpy as np
from scipy import fft

from .._arrays import Array, pieces
from .._feedback import Feedback
from .._threads import thread_count, thread_map
from ..covariance import Model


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
        self._targets = targets or shape
        axes = model.isotropic(axes)
        if shift is None:
            padding = np.minimum(np.subtract(shape, 1), _reach(model, axes))
            self._sizes = [fft.next_fast_len(int(n), real=True) for n in shape + padding]
            lags = [np.fft.fftfreq(size, 1 / size) for size in self._sizes]
        else:
            self._sizes = [
                fft.next_fast_len(a + b - 1, real=True) for a, b in zip(shape, self._targets)
            ]
            steps = zip(map(np.arange, self._sizes), self._targets, shift)
            lags = [np.where(k < count, k, k - len(k)) + start for k, count, start in steps]
        spectrum = fft.rfftn(_covariances(model, axes, lags, feedback), workers=thread_count())
        self.spectrum = np.ascontiguousarray(spectrum.real) if shift is None else spectrum

    def __call__(self, weights: Array, feedback: Feedback | None = None) -> Array:
        return self.filter(weights, self.spectrum, feedback)

    def filter(self, weights: Array, spectrum: Array, feedback: Feedback | None = None) -> Array:
        """Embed, multiply by a spectrum and extract, skipping the rows that are only padding."""
        check, workers = (feedback or Feedback()).check, thread_count()
        inner = range(weights.ndim - 1)
        waves = fft.rfft(weights, self._sizes[-1], workers=workers)
        for axis in inner:
            waves = fft.fft(waves, self._sizes[axis], axis, overwrite_x=True, workers=workers)
        check()
        waves *= spectrum
        for axis in inner:
            waves = fft.ifft(waves, axis=axis, overwrite_x=True, workers=workers)
            waves = waves[(slice(None),) * axis + (slice(self._targets[axis]),)]
        check()
        return fft.irfft(waves, self._sizes[-1], workers=workers)[..., : self._targets[-1]]

    def inverse_spectrum(self, nugget: float, condition: float = 1e5) -> Array:
        """The paper's preconditioner: the circulant's inverse, its condition capped (eq. 37)."""
        spectrum = np.abs(self.spectrum) + nugget  # a short embedding need not be definite
        lift = (spectrum.max() - spectrum.min() * condition) / (condition - 1)
        return 1 / (spectrum + max(lift, 0))


def _reach(model: Model, axes: Array) -> Array:
    """The steps along each axis beyond which the covariance is lost in rounding."""
    distances = model.range * np.geomspace(1, 1e3, 200)
    felt = np.count_nonzero(model.radial(distances) > 1e-15 * model.partial_sill)
    if felt == len(distances):
        return np.full(len(axes), np.inf)
    return np.ceil(distances[felt] * np.linalg.norm(np.linalg.pinv(axes), axis=0)) + 1


def _covariances(model: Model, axes: Array, lags: list[Array], feedback: Feedback | None) -> Array:
    result = np.empty(tuple(map(len, lags)))

    def fill(rows: slice) -> None:
        mesh = np.ix_(lags[0][rows], *lags[1:])
        squared = sum(sum(lag * step for lag, step in zip(mesh, steps)) ** 2 for steps in axes.T)
        result[rows] = model.radial(np.sqrt(squared))

    parts = pieces(len(result), 2**16 // result[0].size)
    for _ in thread_map(fill, parts, feedback) if len(parts) > 1 else map(fill, parts):
        pass
    return result
