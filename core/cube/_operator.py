"""Exact products with the readings' covariance matrix, and approximate inverses of it."""

from __future__ import annotations

import math
from typing import Callable

import numpy as np
from scipy import fft

from .._arrays import Array, bounds, pieces
from .._feedback import Feedback
from .._limits import check_memory
from .._message import Message
from .._threads import thread_count, thread_map
from ..covariance import Correlation, between_levels, between_spans
from ..linalg import (
    Circulant,
    Operator,
    VecchiaFactor,
    eigh,
    fast_sizes,
    product,
    vecchia_factor,
    wrapped_lags,
)
from ._gap_filling import GapFilling
from ._model import CubeModel
from ._table import Table

_MOST_EIGENVECTORS = 1200  # along the level; a longer record takes cosines
_NEIGHBOURS = 30


def covariance_operator(model: CubeModel, table: Table, feedback: Feedback) -> Operator:
    """Multiplies by the covariance matrix: as a sum of Kronecker products, if the table suits."""
    if not table.is_compact:
        return _symmetric(model.matrix, table.sites, feedback)

    def plane(kind: str) -> Operator:
        if kind in ("course", "station"):
            return lambda rows: rows.sum(axis=0, keepdims=True) if kind == "course" else rows
        return _symmetric(
            lambda a, b: model.radial(kind, model.distances(a, b)), table.places, feedback
        )

    across, axes = (
        {k: plane(k) for k in model.kinds},
        [table.axes(t) for t in model.summands],
    )
    along = {level: _level_operator(level, table, feedback) for level, _ in axes}
    down = {depth: between_spans(depth, table.spans, table.spans) for _, depth in axes}

    def multiply(weights: Array) -> Array:
        if weights.ndim > 1:
            return np.column_stack([multiply(column) for column in weights.T])
        spread, sums = table.spread(weights), dict.fromkeys(across, np.zeros(1))
        mixed = {key: own(spread.reshape(-1, table.shape[2])) for key, own in along.items()}
        for term, (level, depth) in zip(model.summands, axes):
            own = mixed[level].reshape(*table.shape[:2], -1)
            own = _along_spans(down[depth], own) if len(table.spans) > 1 else down[depth] * own
            sums[term.kind] = sums[term.kind] + term.share * own
        result = np.zeros(table.shape)
        for kind, total in sums.items():
            found = across[kind](np.reshape(total, (len(table.places), -1)))
            result += found.reshape(len(found), table.shape[1], -1)
        return model.partial_sill * result.ravel()[table.cells]

    return multiply


def _along_spans(matrix: Array, cells: Array) -> Array:
    """A matrix times the middle axis."""
    moved = cells.transpose(1, 0, 2).reshape(cells.shape[1], -1)
    return product(matrix, moved).reshape(-1, *cells.shape[::2]).transpose(1, 0, 2)


def _level_operator(along: Correlation | None, table: Table, feedback: Feedback) -> Operator:
    """Multiplies each series by the levels' correlations, by FFT if they are many and even."""
    if along is None:
        return lambda rows: rows.sum(axis=1, keepdims=True)
    if table.lattice is None:
        dense = _symmetric(lambda a, b: between_levels(along, a, b), table.levels, feedback)
        return lambda rows: dense(rows.T).T
    positions, step = table.lattice
    (size,) = fast_sizes([2 * positions[-1] + 1])
    circulant = Circulant.of(along(wrapped_lags(size) * step))

    def convolve(rows: Array) -> Array:
        result = np.empty(rows.shape)
        for part in pieces(len(rows), 2**21 // size):
            padded = np.zeros((part.stop - part.start, positions[-1] + 1))
            padded[:, positions] = rows[part]
            result[part] = circulant(padded)[:, positions]
        return result

    return convolve


def _symmetric(
    covariance: Callable[[Array, Array], Array], points: Array, feedback: Feedback
) -> Operator:
    """Multiplies by a symmetric matrix, of which the lower half is stored in strips."""
    check_memory(4.2 * len(points) ** 2, Message("The covariance matrix"))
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


class KroneckerInverse:
    """The inverse for the table without its gaps, in one basis of eigenvectors for each axis.

    Each term keeps only its diagonal in those bases, which is all of it if the model is separable.
    """

    @staticmethod
    def suits(table: Table) -> bool:
        """Whether the table is full enough, and its places few enough."""
        return table.filled > 0.2 and max(table.shape[:2]) <= 2500 and table.is_compact

    def __init__(self, model: CubeModel, table: Table, noise: Array, feedback: Feedback) -> None:
        terms, self._filling = model.summands, GapFilling(table)
        shares, axes = [term.share for term in terms], [table.axes(term) for term in terms]
        across, common = (
            model.across(table.places, table.places),
            [t.kind == "course" for t in terms],
        )
        planes = [across[term.kind] * (not own) for term, own in zip(terms, common)]
        self._across, sizes = _common_basis(planes, shares)
        feedback.check()
        spans = [between_spans(depth, table.spans, table.spans) for _, depth in axes]
        self._down, depths = _common_basis(spans, shares)
        self._along, levels = _level_basis([level for level, _ in axes], table.levels, shares)
        factors = model.partial_sill * np.einsum("k,kd,kt->kdt", shares, depths, levels)
        least = (1e-9 if table.filled == 1 else 1e-4) * model.partial_sill
        typical = max(float(np.median(noise)), least)
        self._reciprocal = 1 / (np.einsum("kp,kdt->pdt", sizes, factors) + typical)
        # The mean course has rank one at each frequency (Sherman-Morrison).
        self._ones, course = self._across.sum(axis=0)[:, None, None], factors[common].sum(axis=0)
        self._gain = course / (1 + course * (self._ones**2 * self._reciprocal).sum(axis=0))
        # A reading far noisier than the rest is nearly independent of them.
        own = 1 / float(self._reciprocal.mean())
        self._scale = np.sqrt(own / (own + np.maximum(noise - typical, 0)))

    def __call__(self, residual: Array) -> Array:
        if residual.ndim > 1:
            return np.column_stack([self(column) for column in residual.T])
        waves = self._turn(self._filling.fill(residual * self._scale), False) * self._reciprocal
        waves -= self._reciprocal * self._ones * (self._gain * (self._ones * waves).sum(axis=0))
        return self._filling.gather(self._turn(waves, True)) * self._scale

    def _turn(self, cells: Array, back: bool) -> Array:
        """Into the bases, or out of them."""
        shape = cells.shape
        cells = product(self._across if back else self._across.T, cells.reshape(shape[0], -1))
        if shape[1] > 1:
            cells = _along_spans(self._down if back else self._down.T, cells.reshape(shape))
        cells = cells.reshape(-1, shape[2])
        if self._along is None:
            cells = (fft.idct if back else fft.dct)(cells, norm="ortho", workers=thread_count())
        else:
            cells = product(cells, self._along.T if back else self._along)
        return cells.reshape(shape)


def _common_basis(matrices: list[Array], shares: list[float]) -> tuple[Array, Array]:
    """The eigenvectors of a weighted sum, and the diagonal of each matrix in them."""
    vectors = eigh(np.asarray(sum(s * matrix for s, matrix in zip(shares, matrices))))[1]
    diagonals = [np.einsum("ij,ij->j", vectors, product(matrix, vectors)) for matrix in matrices]
    return vectors, np.maximum(diagonals, 0)


def _level_basis(
    correlations: list[Correlation | None], levels: Array, shares: list[float]
) -> tuple[Array | None, Array]:
    """As `_common_basis`, with None for cosines."""
    count = len(levels)
    if count <= _MOST_EIGENVECTORS:
        return _common_basis([between_levels(c, levels, levels) for c in correlations], shares)
    lags, step = np.arange(count + 1), np.median(np.diff(levels))
    spectra = [
        fft.dct(along(lags * step) * (1 - lags / count), type=1) if along else count * (lags == 0)
        for along in correlations
    ]
    return None, np.maximum(spectra, 0)[:, :count]


def sparse_inverse(
    model: CubeModel, table: Table, noise: Array, feedback: Feedback
) -> VecchiaFactor:
    """Each reading predicted from a few of its neighbours."""
    places = model.space.isotropic(table.places)[table.place_of]
    points = np.column_stack([places, table.split(table.sites)[1]])

    def between(a: Array, b: Array) -> Array:
        (here, there), layers = zip(table.split(np.moveaxis(a, 0, -1)), table.split(b.T))
        distance = np.sqrt(np.square(here - there).sum(axis=-1))
        return sum(model.radial(k, distance) * model.along_kind(k, *layers) for k in model.kinds)

    search = np.column_stack([places, stretched_layers(table, model)])
    noise = noise + 1e-9 * model.partial_sill
    return vecchia_factor(points, between, noise, _NEIGHBOURS, feedback, search)


def stretched_layers(table: Table, model: CubeModel | None = None) -> Array:
    """Each reading's level and middle depth as distances, for a search for neighbours.

    At stations, one step counts as the way to the next station, so that both are found.
    """
    low, high = bounds(table.places)
    size = float(np.linalg.norm(high - low)) or 1.0
    layers = np.column_stack(
        [table.levels[table.level_of], table.spans.mean(axis=1)[table.span_of]]
    )
    extents = np.where(np.ptp(layers, axis=0) > 0, np.ptp(layers, axis=0), 1.0)
    if table.has_stations:
        steps = np.array(
            [table.series_length, table.count / len(table.places) / table.series_length]
        )
        return layers * 0.7 * size / math.sqrt(len(table.places)) * steps / extents
    return layers * (model.space.range / model.level_range if model else size / extents)
