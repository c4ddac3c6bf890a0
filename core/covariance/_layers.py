"""Correlations along time and depth, between points and between means over spans.

A layer is the part of a row that follows its place: (level), (top, bottom), or (level, top,
bottom). A level is a time or a depth, and a span is the interval from a top to a bottom.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from .._arrays import Array, as_finite
from .._errors import KrigingError
from ._model import Structure, correlation

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

_THIN = 1e-5  # in ranges: a thinner interval counts as a point, or differences would cancel
_FAR = 1e6  # in ranges: the end of the tables


@dataclass(frozen=True)
class Correlation:
    """A correlation along one axis, with its practical range."""

    family: str
    range: float
    smoothness: float | None = None

    def __post_init__(self) -> None:
        checked = Structure(self.family, 1.0, self.range, self.smoothness)
        object.__setattr__(self, "range", checked.range)
        object.__setattr__(self, "smoothness", checked.smoothness)

    def __call__(self, gap: Array) -> Array:
        values = correlation(self.family, np.abs(gap) / self.range, self.smoothness)
        return np.where(values < 1e-30, 0.0, values)  # denormal numbers are slow

    def tabulated(self, gap: Array) -> Array:
        """The same within 1e-10 for gaps of 0 or more, at one cost for every family."""
        return _splines(self.family, self.smoothness)[0](np.minimum(gap / self.range, _FAR))

    def describe(self) -> str:
        """The family and its parameters in words."""
        shape = f" and smoothness {self.smoothness:.4g}" if self.smoothness else ""
        return f"{self.family} with range {self.range:.6g}{shape}"


def layer_axes(
    level: Correlation | None, depth: Correlation | None, columns: int
) -> tuple[Correlation | None, Correlation | None]:
    """The correlations between the levels, and between the spans, of layers this wide.

    Where a span stands alone, it is a span of the level.
    """
    return [(None, None), (level, None), (None, level), (level, depth)][columns]


def between_layers(
    level: Correlation | None, depth: Correlation | None, a: Array, b: Array
) -> Array:
    """The correlations at one place, between layers that broadcast together."""
    (levels_a, spans_a), (levels_b, spans_b) = split(a), split(b)
    (level, depth), gaps = layer_axes(level, depth, a.shape[-1]), levels_a - levels_b
    result = level(gaps) if level else np.ones(gaps.shape)
    return result * span_means(depth, spans_a, spans_b) if depth else result


def split(layers: Array) -> tuple[Array, Array]:
    """The levels, and the spans (top, bottom), of layers. Either is 0 where it is absent."""
    *shape, width = layers.shape
    levels = layers[..., 0] if width % 2 else np.zeros(shape)
    return levels, layers[..., -2:] if width > 1 else np.zeros((*shape, 2))


def layer_table(levels: Array, depths: Array | None, columns: int) -> Array:
    """The layers ([depths,] levels, columns) for these levels or spans, and spans of depth."""
    levels = as_finite(levels, "levels")
    axes = [_spans(levels) if columns == 2 else levels.reshape(-1, 1)]
    axes += [] if depths is None else [_spans(as_finite(depths, "depths"))]
    if (columns == 3) != (depths is not None):
        raise KrigingError("Give depths if the readings have a depth beside a level, not else.")
    if not all(map(len, axes)) or len(axes[0]) != len(levels):
        raise KrigingError("A cube needs a grid of two coordinates and a list of levels.")
    if depths is None:
        return axes[0]
    shape = len(axes[1]), len(levels)
    parts = np.broadcast_to(axes[0], (*shape, 1)), np.broadcast_to(axes[1][:, None], (*shape, 2))
    return np.concatenate(parts, axis=-1)


def _spans(depths: Array) -> Array:
    """Rows (top, bottom), from those or from single depths."""
    spans = np.column_stack([depths, depths]) if depths.ndim == 1 else depths
    if spans.shape[1:] != (2,) or (spans[:, 0] > spans[:, 1]).any():
        raise KrigingError("Give each depth as a number, or as a top and a bottom no less than it.")
    return spans


def middles(rows: Array, dimension: int = 2) -> Array:
    """The rows, whose places have `dimension` coordinates, with each span's middle in its place."""
    if rows.shape[1] < dimension + 2:
        return rows
    return np.column_stack([rows[:, :-2], rows[:, -2:].mean(axis=1)])


def between_levels(along: Correlation | None, a: Array, b: Array) -> Array:
    """The correlations between two lists of levels."""
    return np.ones((len(a), len(b))) if along is None else along(a[:, None] - b)


def between_spans(along: Correlation | None, a: Array, b: Array) -> Array:
    """The correlations between the means over two lists of spans (top, bottom)."""
    if along is None:
        return np.ones((len(a), len(b)))
    return span_means(along, a[:, None], b[None])


def span_means(along: Correlation, a: Array, b: Array) -> Array:
    """The mean correlation over each pair of spans, which are the last axis and broadcast."""
    a, b = a / along.range, b / along.range
    (top, bottom), (start, end) = np.moveaxis(a, -1, 0), np.moveaxis(b, -1, 0)
    thin_a, thin_b = bottom - top < _THIN, end - start < _THIN
    result = along((top + bottom - start - end) * (along.range / 2))
    if thin_a.all() and thin_b.all():
        return result
    _, once, twice = _splines(along.family, along.smoothness)
    size_a, size_b = np.where(thin_a, 1, bottom - top), np.where(thin_b, 1, end - start)

    def integral(gap: Array) -> Array:
        return np.sign(gap) * once(np.minimum(np.abs(gap), _FAR))

    if thin_a.any():
        middle = (top + bottom) / 2
        mixed = (integral(end - middle) - integral(start - middle)) / size_b
        result = np.where(thin_a & ~thin_b, mixed, result)
    if thin_b.any():
        middle = (start + end) / 2
        mixed = (integral(bottom - middle) - integral(top - middle)) / size_a
        result = np.where(thin_b & ~thin_a, mixed, result)
    if (thin_a | thin_b).all():
        return result
    (edges_a, of_a), (edges_b, of_b) = (np.unique(x, return_inverse=True) for x in (a, b))
    if len(edges_a) * len(edges_b) < result.size:  # horizons share few edges
        table = twice(np.minimum(np.abs(edges_a[:, None] - edges_b), _FAR))
        of_a, of_b = of_a.reshape(a.shape), of_b.reshape(b.shape)
        corners = [table[of_a[..., i], of_b[..., j]] for i, j in np.ndindex(2, 2)]
    else:
        gaps = (np.abs(a[..., i] - b[..., j]) for i, j in np.ndindex(2, 2))
        corners = [twice(np.minimum(gap, _FAR)) for gap in gaps]
    both = (corners[1] + corners[2] - corners[0] - corners[3]) / (size_a * size_b)
    return np.where(thin_a | thin_b, result, both)


@lru_cache(maxsize=16)
def _splines(family: str, smoothness: float | None) -> tuple[PPoly, PPoly, PPoly]:
    """The correlation of unit range as a cubic spline, and its first two integrals from 0."""
    from scipy.interpolate import CubicSpline

    knots = np.concatenate(
        [[0], np.geomspace(1e-9, 0.05, 900)[:-1], np.arange(50, 4000) / 1000],
    )
    knots = np.append(knots, np.geomspace(4, _FAR, 1200))
    spline = CubicSpline(knots, correlation(family, knots, smoothness))
    return spline, spline.antiderivative(1), spline.antiderivative(2)
