"""The covariates as block kriging takes them: at points, over areas, and cut along their cells."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable

import numpy as np

from ..._arrays import Array, Indices, Mask
from ..._grid import Grid
from ...covariance import Support
from ...geometry import Polygon, lattice_pieces
from ...inputs import Outlines, RasterValues
from ...prediction import WHOLE, Pieces
from ._matrix import Covariates

Features = Sequence[Sequence[Polygon]]
Mapping = Callable[[Array], Array]

_MOST_PIXELS = 2**18  # of one feature at level 0, beyond which they are sampled
_BIN = 1 / 8  # in standard deviations: pieces nearby are joined if their covariates are as close


class CovariateDrift:
    """A `RasterDrift` in coordinates that `to_output` and `from_output` link to the output CRS."""

    def __init__(
        self,
        covariates: Covariates,
        to_output: Mapping | None = None,
        from_output: Mapping = np.asarray,
    ) -> None:
        self._covariates, self._to_output, self._from_output = covariates, to_output, from_output
        self.spreads = covariates.spreads

    def __call__(self, points: Array) -> Array:
        return self._covariates.at(self._to_output(points) if self._to_output else points)

    def means_on(self, grid: Grid) -> tuple[Array, Array]:
        means, covered = self._covariates.means_on(grid, interpolated=True)
        return means.reshape(grid.size, -1), covered.ravel()

    def means_in(self, features: Features) -> tuple[Array, Array]:
        return self._covariates.means_in(self._in_output(features))

    def at_layers(self, points: Array, layers: Array) -> Array:
        """At points, on each layer: (layers, points, names)."""
        points = self._to_output(points) if self._to_output else points
        return self._covariates.at_layers(points, layers)

    def means_at_nodes(
        self, feature: Sequence[Polygon], nodes: Support, count: int
    ) -> tuple[Array, Array]:
        """A feature's means at the nodes of some bands, and the share of it that each band covers.

        A band covers the part that has every covariate at all its nodes. If that is not the whole,
        the means are summed over at least `count` pieces that follow the rasters' cells.
        """
        levels, covered = nodes.points[:, 0], np.ones(len(nodes.counts))
        means, shares = self._covariates.means_in(self._in_output([feature]), levels)
        means = means[:, 0]
        np.minimum.at(covered, nodes.owners, shares[:, 0])
        if len(partial := np.flatnonzero((covered > 0) & (covered < WHOLE))):
            _, places, areas, _ = self.cutter([feature], np.array([count])).cut(np.array([0]), 0)
            for band in partial:
                own = nodes.owners == band
                drift = self._covariates.at_layers(places, levels[own])
                if (kept := np.isfinite(drift).all(axis=(0, 2)) & (areas > 0)).any():
                    means[own] = np.average(drift[:, kept], axis=1, weights=areas[kept])
                    covered[band] = areas[kept].sum() / areas.sum()
        return means, covered

    def cutter(self, features: Features, counts: Array) -> _Cutter:
        features = self._in_output(features)
        outlines = {raster: raster.polygons(features) for raster in self._covariates.rasters}
        finest = max(outlines, key=lambda raster: outlines[raster].pixels.sum())
        return _Cutter(self._covariates, finest, outlines[finest], counts, self._from_output)

    def _in_output(self, features: Features) -> Features:
        rings = [ring for feature in features for polygon in feature for ring in polygon]
        if not (self._to_output and rings):
            return features
        ends = np.cumsum([len(ring) for ring in rings])
        moved = iter(np.split(self._to_output(np.concatenate(rings)), ends))
        return [[[next(moved) for _ in polygon] for polygon in feature] for feature in features]


class _Cutter:
    """Cuts `outlines` along the cells of the finest `raster`, and joins pieces that are alike."""

    def __init__(
        self,
        covariates: Covariates,
        raster: RasterValues,
        outlines: Outlines,
        counts: Array,
        from_output: Mapping,
    ) -> None:
        self._covariates, self._raster, self._from_output = covariates, raster, from_output
        self._outlines, pixels = outlines, np.maximum(outlines.pixels, 1e-12)
        self._sides = np.sqrt(pixels / counts)  # of the squares within which pieces are joined
        # An odd stride samples the centres of pixels, and not the smoother values between them.
        strides = 2 * np.ceil(np.sqrt(pixels / _MOST_PIXELS) / 2 - 0.5) + 1
        self._scales = np.where(self._sides < 1, 2 ** np.ceil(-np.log2(self._sides)), 1 / strides)
        self.sizes = pixels * self._scales**2

    def cut(self, rows: Indices, level: int) -> tuple[Array, Array, Array, Indices]:
        """The pieces' centres in pixels and in the output CRS, their areas and their owners."""
        outlines = self._outlines.take(rows)
        pixels, areas, owners = lattice_pieces(*outlines[:3], self._scales[rows] * 2.0**level)
        return pixels, self._raster.places(pixels), areas * outlines.row_areas(pixels[:, 1]), owners

    def pieces(self, rows: Indices, level: int, within: Callable[[Array], Mask] | None) -> Pieces:
        pixels, places, areas, owners = self.cut(rows, level)
        points, drift = self._from_output(places), self._covariates.at(places)
        areas = areas * (within(points) if within else 1)
        kept = np.isfinite(drift.sum(axis=1) + points.sum(axis=1)) & (areas > 0)
        wholes = np.maximum(np.bincount(owners, areas, len(rows)), 1e-300)
        pixels, points, drift, areas, owners = (
            own[kept] for own in (pixels, points, drift, areas, owners)
        )
        squares = pixels / self._sides[rows][owners, None]
        bins = np.hstack([squares, drift / (_BIN * self._covariates.spreads)]) * 2.0**level
        first, group = _groups(owners, bins)
        sizes = np.bincount(group, areas, len(first))
        means = [np.bincount(group, areas * column) / sizes for column in (*points.T, *drift.T)]
        support = Support.of_means(np.column_stack(means[:2]), sizes, owners[first], len(rows))
        covered = np.bincount(owners, areas, len(rows)) / wholes
        return Pieces(support, np.column_stack(means[2:]), covered)


def _groups(owners: Indices, bins: Array) -> tuple[Indices, Indices]:
    """A row of each group that shares an owner and its bins' whole parts; and each row's group."""
    # The groups come in order of their owners, whose numbers lead a 40-bit hash of the bins.
    factors = np.random.default_rng(0).integers(2**62, size=bins.shape[1]) * 2 + 1
    hashes = (np.floor(bins).astype(np.int64) @ factors) >> 24 & (2**40 - 1)
    _, first, group = np.unique(owners.astype(np.int64) << 40 | hashes, True, True)
    return first, group
