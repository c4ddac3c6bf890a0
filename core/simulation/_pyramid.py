"""A field on a lattice as a sum over ever coarser lattices, each holding a band of scales.

One embedding would need a torus many ranges wide. These need about a hundred nodes of padding.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._arrays import Array
from .._feedback import Feedback
from .._grid import Grid
from ..covariance import Model
from ..linalg import product
from ._embedding import DenseRoot, Embedding, Shape, lags_within
from ._scales import LENGTHS, Part, Radial, coarse_part, difference, whole_parts

_STRIDE = 4
_NODES_PER_LENGTH = 5  # a Gaussian sampled this finely is interpolated almost exactly
_DENSE_NODES = 400
_KINK_LENGTHS = 100  # a spherical range of this many lengths is split with an error under 6e-4


class _Band(NamedTuple):
    shape: Shape
    source: Embedding | DenseRoot | None
    # For each axis, the weights that interpolate the next level; None where it has the same nodes.
    weights: Sequence[Array | None] = ()


def plan_pyramid(model: Model, grid: Grid, feedback: Feedback) -> Pyramid:
    """The cheapest pyramid, unless the kink of a spherical model spoils it."""
    cheap = Pyramid(model, grid, feedback)
    if not model.kinks or cheap.error <= 2e-4 * model.partial_sill:
        return cheap
    return min(cheap, Pyramid(model, grid, feedback, padded=True), key=lambda p: p.error)


class Pyramid:
    """Draws the noise-free field on a grid. No covariance is off by more than `error`.

    With `padded`, a spherical structure gets a wide torus rather than an inexact split.
    """

    def __init__(self, model: Model, grid: Grid, feedback: Feedback, padded: bool = False) -> None:
        self.shape, self.error, self._padded = grid.shape, 0.0, padded
        self._levels: list[_Band] = []
        self._order = 10 if len(grid.shape) < 3 else 8
        self._most_nodes = max(2**23, 1.5 * 2 ** len(grid.shape) * grid.size)
        metric = (model.metric(len(grid.shape)) * grid.step)[:, ::-1]
        parts, shape = whole_parts(model), grid.shape
        while parts:
            parts, metric, shape = self._add_level(parts, metric, shape, feedback)
        self.error += sum(level.source.error for level in self._levels if level.source)

    @property
    def description(self) -> str:
        """The size of each embedding, finest first."""
        tori = [level.source.torus[::-1] for level in self._levels if level.source]
        return ", ".join(" x ".join(map(str, torus)) for torus in tori) or "none"

    def draw(self, rng: np.random.Generator) -> Array:
        """One field, in single precision."""
        field = None
        for level in reversed(self._levels):
            if field is not None:
                field = _refine(field, level)
            if level.source:
                band = level.source.draw(rng)
                field = band if field is None else np.add(field, band, out=field)
        return np.zeros(self.shape, np.float32) if field is None else np.ascontiguousarray(field)

    def _add_level(
        self, parts: list[Part], metric: Array, shape: Shape, feedback: Feedback
    ) -> tuple[list[Part], Array, Shape]:
        """Embed the fine scales, and return the rest with the lattice that is to carry it."""
        steps, long = np.linalg.norm(metric, axis=0), np.greater(shape, self._order + 2)
        if math.prod(shape) <= _DENSE_NODES or not long.any():
            self._levels.append(_Band(shape, DenseRoot(difference(parts), metric, shape)))
            return [], metric, shape
        spacing = _STRIDE * float(steps[long].max())
        strides = np.where(long, np.minimum(spacing / steps + 1e-9, shape), 1).astype(int)
        rest, reach = self._split(parts, _NODES_PER_LENGTH * spacing, metric, shape)
        band, source = difference(parts, rest), None
        if band(np.zeros(1))[0] > 0:
            source = Embedding(band, reach, metric, shape, self._most_nodes, feedback)
        weights = [None if s == 1 else _lagrange(s, self._order) for s in strides]
        self._levels.append(_Band(shape, source, weights))
        if rest:
            self.error += sum(
                _interpolation_error(difference(rest), step, count, table)
                for step, count, table in zip(steps, shape, weights)
                if table is not None
            )
        coarse = np.where(strides > 1, -(-np.array(shape) // strides) + self._order - 1, shape)
        return rest, metric * strides, tuple(coarse.tolist())

    def _split(
        self, parts: list[Part], length: float, metric: Array, shape: Shape
    ) -> tuple[list[Part], float]:
        """What to leave to coarser lattices, and the reach of what stays on this one."""
        rest, reach = [], 0.0
        for part in parts:
            whole = part.reach <= LENGTHS * length
            if part.structure.kind.kink:
                nodes = np.add(shape, lags_within(metric, part.reach)).prod()
                padded = self._padded and part.reach < _KINK_LENGTHS * length
                whole |= nodes <= max(2**18, 5 * math.prod(shape), padded * self._most_nodes)
            coarse = None if whole else coarse_part(part, length)
            reach = max(reach, LENGTHS * length if coarse else part.reach)
            rest += [coarse] if coarse and coarse.reach else []
        return rest, reach


def _lagrange(stride: int, order: int) -> Array:
    """A row of weights for each fine node between the middle two of `order` coarse ones."""
    nodes = np.arange(order) - (order // 2 - 1)
    gaps = np.arange(stride)[:, None] / stride - nodes
    columns = [
        np.delete(gaps, j, axis=1).prod(axis=1) / np.delete(node - nodes, j).prod()
        for j, node in enumerate(nodes)
    ]
    return np.column_stack(columns)


def _upsample(values: Array, weights: Array, count: int) -> Array:
    """Interpolate along the first axis."""
    rows = np.ascontiguousarray(values).reshape(len(values), -1)
    windows = sliding_window_view(rows, weights.shape[1], axis=0).swapaxes(1, 2)
    fine = product(weights.astype(values.dtype), windows)
    return fine.reshape(-1, *values.shape[1:])[:count]


def _refine(field: Array, level: _Band) -> Array:
    # The last axis goes first, while the array is small, since it needs transposing.
    for axis, weights in reversed(list(enumerate(level.weights))):
        if weights is not None:
            fine = _upsample(np.moveaxis(field, axis, 0), weights, level.shape[axis])
            field = np.moveaxis(fine, 0, axis)
    return field


def _interpolation_error(radial: Radial, step: float, count: int, weights: Array) -> float:
    """The error of a covariance with both its ends interpolated along one axis."""
    stride, order = weights.shape
    coarse = np.arange(-(-count // stride) + order - 1) - (order // 2 - 1)
    found = _upsample(radial(np.abs(coarse) * stride * step), weights, count)
    return 2 * float(np.abs(found - radial(np.arange(count) * step)).max())
