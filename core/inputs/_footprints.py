"""Exact integrals of a raster over the cells of a grid or over polygons.

Positions are columns and rows, counted from the raster's corner. Within a pixel, bilinear
interpolation mixes the pixel with its neighbours, by weights whose integrals have a closed form.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any, Callable, NamedTuple, Protocol

import numpy as np

from .._arrays import Array, Indices, pieces
from .._sparse import Sparse, csr
from ..geometry import split_edges

_PIXELS = 2**18  # that are read at once
_SHIFTS = (-1, 0, 1)


class PixelField:
    """A window of `pixels` with a margin of one, as a function of place. It is 0 in gaps (NaN)."""

    def __init__(self, pixels: Array, bilinear: bool) -> None:
        self.pixels, self.bilinear = pixels, bilinear
        self._gaps = np.isnan(pixels)
        self.whole = not self._gaps.any()

    def neighbours(self, down: int = 0, across: int = 0) -> Array:
        """For each pixel, its neighbour on that side. Beside a gap, its own value stands in."""
        found = _shifted(self.pixels, down, across)
        if self.whole:
            return found
        if down or across:
            found = np.where(_shifted(self._gaps, down, across), _shifted(self.pixels), found)
        return np.where(_shifted(self._gaps), 0.0, found)


class Strip(NamedTuple):
    """A window of the raster, and what `integrate`s a surface on it over some `targets`."""

    rows: slice
    columns: slice
    targets: Any  # an index into an array of the footprints' shape
    integrate: Callable[[PixelField], Array]


class Footprints(Protocol):
    """Areas on a raster."""

    @property
    def areas(self) -> Array:
        """The integral of 1 over each, on and off the raster."""

    def strips(self, width: int, height: int, shift: float) -> Iterator[Strip]:
        """The parts of a raster of that size under the areas, moved by `shift` columns."""


class Boxes(NamedTuple):
    """The cells of a grid whose edges run along the raster's columns and rows."""

    x: Array
    y: Array

    @property
    def areas(self) -> Array:
        return np.abs(np.outer(np.diff(self.y), np.diff(self.x)))

    def strips(self, width: int, height: int, shift: float) -> Iterator[Strip]:
        columns, rows = _under(self.x + shift, width), _under(self.y, height)
        if columns.start >= columns.stop or rows.start >= rows.stop:
            return
        across = _overlaps(self.x + shift, columns)[1]
        for part in pieces(rows.stop - rows.start, _strip_height(columns)):
            strip = slice(rows.start + part.start, rows.start + part.stop)
            cells, down = _overlaps(self.y, strip, trimmed=True)
            yield Strip(strip, columns, cells, partial(_over_boxes, down, across))


class Outlines(NamedTuple):
    """`size` polygons, as edges that run anticlockwise round shells and clockwise round holes.

    By Green's theorem, an integral over a polygon is that of the rows' running sums along its
    edges. `row_areas` gives the relative ground area of a pixel at some heights.
    """

    starts: Array
    ends: Array
    owners: Indices
    size: int
    row_areas: Callable[[Array], Array] = np.ones_like

    @property
    def pixels(self) -> Array:
        """The area of each polygon, in pixels."""
        x = (self.starts + self.ends)[:, 0] / 2
        rises = (self.ends - self.starts)[:, 1]
        return np.bincount(self.owners, (x - x[:1]) * rises, self.size)

    @property
    def areas(self) -> Array:
        if self.row_areas is np.ones_like:
            return self.pixels
        starts, ends, edges = split_edges(self.starts, self.ends)
        x, y = (starts + ends).T / 2
        rises = (ends - starts)[:, 1] * self.row_areas(np.floor(y) + 0.5)
        return np.bincount(self.owners[edges], (x - x[:1]) * rises, self.size)

    def take(self, numbers: Indices) -> Outlines:
        """Some of the polygons, by rising numbers."""
        index = np.full(self.size, -1)
        index[numbers] = np.arange(len(numbers))
        owners = index[self.owners]
        starts, ends, owners = (own[owners >= 0] for own in (self.starts, self.ends, owners))
        return Outlines(starts, ends, owners, len(numbers), self.row_areas)

    def strips(self, width: int, height: int, shift: float) -> Iterator[Strip]:
        x = self.starts[:, 0] + shift
        if not len(x) or x.max() <= 0 or x.min() >= width:
            return
        step = np.array([shift, 0])
        starts, ends, edges = split_edges(self.starts + step, self.ends + step)
        row = np.floor((starts[:, 1] + ends[:, 1]) / 2).astype(np.intp)
        kept = np.flatnonzero((row >= 0) & (row < height) & (starts[:, 1] != ends[:, 1]))
        number = row[kept] // _strip_height(_under(x, width))
        order = np.argsort(number, kind="stable")
        for some in np.split(kept[order], np.flatnonzero(np.diff(number[order])) + 1):
            if not len(some):
                continue
            columns = _under(np.append(starts[some, 0], ends[some, 0]), width)
            if columns.start >= columns.stop:
                continue
            rows = slice(int(row[some].min()), int(row[some].max()) + 1)
            corner = columns.start, rows.start
            targets, owners = np.unique(self.owners[edges[some]], return_inverse=True)
            rises = (ends[some, 1] - starts[some, 1]) * self.row_areas(row[some] + 0.5)
            path = starts[some] - corner, ends[some] - corner, rises, owners
            yield Strip(rows, columns, targets, partial(_along_edges, *path))


def _shifted(padded: Array, down: int = 0, across: int = 0) -> Array:
    height, width = padded.shape
    return padded[1 + down : height - 1 + down, 1 + across : width - 1 + across]


def _under(positions: Array, size: int) -> slice:
    return slice(max(int(np.floor(positions.min())), 0), min(int(np.ceil(positions.max())), size))


def _strip_height(columns: slice) -> int:
    return max(_PIXELS // max(columns.stop - columns.start, 1), 16)


def _running_weights(u: Array) -> Array:
    """The integrals from 0 to u, across a pixel, of the weights of the last, own and next one."""
    last, following = (0.25 - np.maximum(0.5 - u, 0) ** 2) / 2, np.maximum(u - 0.5, 0) ** 2 / 2
    return np.array([last, u - last - following, following])


class _Overlaps(NamedTuple):
    """Along one axis, the weights of the pixels (columns) in the cells (rows)."""

    lengths: Sparse
    parts: list[Sparse]  # under interpolation, of each pixel's last, own and next value
    padded: Sparse  # the same where there are no gaps, with a column for each margin


def _overlaps(edges: Array, pixels: slice, trimmed: bool = False) -> tuple[slice, _Overlaps]:
    """The cells between `edges`, or if `trimmed` those that meet the `pixels`, and the weights."""
    count, edges = pixels.stop - pixels.start, edges - pixels.start
    cuts = np.union1d(np.clip(edges, 0, count), np.arange(count + 1))
    cuts = cuts[(cuts >= edges.min()) & (cuts <= edges.max())]
    pixel, sign = cuts[:-1].astype(np.intp), np.sign(edges[-1] - edges[0])
    cell = np.searchsorted(sign * edges, sign * cuts[:-1], "right" if sign > 0 else "left") - 1
    cells = slice(cell.min(), cell.max() + 1) if trimmed else slice(0, len(edges) - 1)
    cell, size = cell - cells.start, cells.stop - cells.start
    weights = _running_weights(cuts[1:] - pixel) - _running_weights(cuts[:-1] - pixel)
    lengths, *parts = (csr((w, (cell, pixel)), (size, count)) for w in (np.diff(cuts), *weights))
    places = np.tile(cell, 3), (pixel + np.arange(3)[:, None]).ravel()
    return cells, _Overlaps(lengths, parts, csr((weights.ravel(), places), (size, count + 2)))


def _over_boxes(down: _Overlaps, across: _Overlaps, surface: PixelField) -> Array:
    if not surface.bilinear:
        return (across.lengths @ (down.lengths @ surface.neighbours()).T).T
    if surface.whole:
        return (across.padded @ (down.padded @ surface.pixels).T).T
    total: Any = 0.0
    for i, weights in zip(_SHIFTS, across.parts):
        rows: Any = sum(own @ surface.neighbours(j, i) for j, own in zip(_SHIFTS, down.parts))
        total = total + weights @ rows.T
    return total.T


def _along_edges(
    starts: Array, ends: Array, rises: Array, owners: Indices, surface: PixelField
) -> Array:
    """The integrals of the rows' running sums along pieces of edge, each within one pixel."""
    width, middles = surface.pixels.shape[1] - 2, (starts + ends) / 2
    row = np.minimum(middles[:, 1].astype(np.intp), len(surface.pixels) - 3)
    column = np.clip(middles[:, 0], 0, width - 1).astype(np.intp)
    if not surface.bilinear:
        pixels, rest = surface.neighbours(), 1 - np.clip(middles[:, 0] - column, 0, 1)
        found = np.cumsum(pixels, axis=1)[row, column] - rest * pixels[row, column]
        return np.bincount(owners, rises * found)
    # The pieces are cut at the pixels' middles too. Between those the integrand is a cubic.
    corner = np.column_stack([column, row])
    starts, ends, piece = split_edges(2 * (starts - corner), 2 * (ends - corner))
    shares = (ends - starts)[:, 1] / np.bincount(piece, (ends - starts)[:, 1] + 1e-300)[piece]
    nodes = np.array(
        [(starts + g * (ends - starts)) / 2 for g in 0.5 + np.array([-1, 1]) / 12**0.5]
    )
    rests = np.array([1, 6, 1])[:, None, None] / 8 - _running_weights(np.clip(nodes[..., 0], 0, 1))
    v, found = nodes[..., 1] - 0.5, np.zeros(len(piece))
    at = row[piece], column[piece]
    for j, weights in zip(_SHIFTS, (np.maximum(-v, 0), 1 - np.abs(v), np.maximum(v, 0))):
        three = [surface.neighbours(j, i) for i in _SHIFTS]
        sums = np.cumsum(6 * three[1] + three[0] + three[2], axis=1)[at] / 8
        sums = sums - sum(rest * pixels[at] for rest, pixels in zip(rests, three))
        found += (weights * sums).mean(axis=0)
    return np.bincount(owners[piece], rises[piece] * shares * found)
