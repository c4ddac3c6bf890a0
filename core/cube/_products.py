"""Exact products with the covariance matrix of the readings."""

from __future__ import annotations

from typing import Callable

import numpy as np
from scipy import fft

from .._arrays import Array, pieces
from .._feedback import Feedback
from .._threads import thread_count, thread_map
from ..inputs import check_memory
from ..linalg import product
from ._model import CubeModel
from ._table import Table

Product = Callable[[Array], Array]


def covariance_product(model: CubeModel, sites: Array, table: Table, feedback: Feedback) -> Product:
    """The function that multiplies one weight for each site by the covariance matrix."""
    if not table.is_compact:
        return _symmetric(model.covariance, sites, feedback)
    across = _symmetric(model.space.covariance, table.places, feedback)
    along = _level_product(model, table, feedback)
    joint = 1 - model.space_share - model.level_share

    def multiply(weights: Array) -> Array:
        spread = table.spread(weights)
        mixed = along(spread)
        result = across(joint * mixed + model.space_share * spread.sum(axis=1, keepdims=True))
        result += model.level_share * model.partial_sill * mixed.sum(axis=0)
        return result.ravel()[table.cells]

    return multiply


def _level_product(model: CubeModel, table: Table, feedback: Feedback) -> Product:
    """Multiplies each row of a table by the levels' correlations, by FFT if they are even."""
    if table.lattice is None:
        dense = _symmetric(
            lambda a, b: model.level_correlation(a[:, None] - b), table.levels, feedback
        )
        return lambda rows: dense(rows.T).T
    positions, step = table.lattice
    size = fft.next_fast_len(2 * int(positions[-1]) + 1, real=True)
    lags = np.minimum(np.arange(size), size - np.arange(size))
    spectrum = fft.rfft(model.level_correlation(lags * step)).real

    def convolve(rows: Array) -> Array:
        result = np.empty(rows.shape)
        for part in pieces(len(rows), 2**21 // size):
            padded = np.zeros((part.stop - part.start, size))
            padded[:, positions] = rows[part]
            waves = fft.rfft(padded, workers=thread_count()) * spectrum
            result[part] = fft.irfft(waves, size, workers=thread_count())[:, positions]
        return result

    return convolve


def _symmetric(
    covariance: Callable[[Array, Array], Array], points: Array, feedback: Feedback
) -> Product:
    """Multiplies by a symmetric matrix, of which the lower half is stored in strips."""
    check_memory(4.2 * len(points) ** 2, "The covariance matrix")
    strips = pieces(len(points), max(2**20 // len(points), 128))
    blocks = list(
        thread_map(lambda rows: covariance(points[rows], points[: rows.stop]), strips, feedback)
    )

    def multiply(weights: Array) -> Array:
        result = np.empty(weights.shape)
        for rows, block in zip(strips, blocks):
            feedback.check()
            result[rows] = product(block, weights[: rows.stop])
            if rows.start:
                result[: rows.start] += product(block[:, : rows.start].T, weights[rows])
        return result

    return multiply
