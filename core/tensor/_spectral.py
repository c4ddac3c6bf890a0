"""Circulant matrices applied and inverted through the core-wise FFT."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._arrays import Array, Indices
from .._errors import KrigingError
from .._feedback import Feedback
from ._cores import right_orthogonal, times_left
from ._cross import Approximation, cross_map
from ._train import TensorTrain


def convolve(
    column: TensorTrain,
    train: TensorTrain,
    *,
    tolerance: float = 1e-6,
    max_rank: int = 200,
    feedback: Feedback | None = None,
) -> Approximation:
    """The circulant matrix with this real first column, times a real train.

    The product of the two spectra is found by TT-cross, so the ranks never multiply.
    """
    return _through_spectra(np.multiply, column, train, tolerance, max_rank, feedback)


def deconvolve(
    column: TensorTrain,
    train: TensorTrain,
    *,
    tolerance: float = 1e-6,
    max_rank: int = 200,
    feedback: Feedback | None = None,
) -> Approximation:
    """Undo `convolve`: solve the circulant system by dividing the spectra with TT-cross."""
    return _through_spectra(_quotient, column, train, tolerance, max_rank, feedback)


def _quotient(eigenvalues: Array, spectrum: Array) -> Array:
    if np.abs(eigenvalues).min() <= 1e-15 * np.abs(eigenvalues).max():
        raise KrigingError("The circulant matrix is singular: add a nugget to its first entry.")
    return spectrum / eigenvalues


def _through_spectra(
    function: Callable[[Array, Array], Array],
    column: TensorTrain,
    train: TensorTrain,
    tolerance: float,
    max_rank: int,
    feedback: Feedback | None,
) -> Approximation:
    if any(np.iscomplexobj(core) for core in column.cores + train.cores):
        raise KrigingError("Convolution needs real cores: take .real() first.")
    spectra = [column.fft(), train.fft()]
    # A spectrum can be a few isolated spikes, which random samples would miss.
    peaks = np.vstack([np.zeros((1, len(train.shape)), dtype=int), *map(_peaks, spectra)])
    found = cross_map(
        function,
        spectra,
        tolerance=0.9 * tolerance,
        max_rank=max_rank,
        start=peaks,
        feedback=feedback,
    )
    error = found.error + 0.1 * tolerance
    result = found.train.ifft().real().round(0.1 * tolerance)
    return Approximation(result, error, found.converged)


def _peaks(train: TensorTrain) -> Indices:
    """Indices of large entries, by a beam search over the norms of slices."""
    indices, rows = np.zeros((1, 0), dtype=int), np.ones((1, 1))
    width = 2 * max(train.ranks) + 8
    for core in right_orthogonal(train.cores):
        rows = times_left(rows, core).reshape(-1, core.shape[2])
        best = np.argsort(-np.linalg.norm(rows, axis=1))[:width]
        indices = np.column_stack([indices[best // core.shape[1]], best % core.shape[1]])
        rows = rows[best]
    return indices
