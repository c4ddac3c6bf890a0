"""Sums of covariances over all sites by the black-box multipole method (Fong and Darve, 2009).

It has neither code nor method in common with the product, whose results it serves to check.
"""

from __future__ import annotations

from itertools import product

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.sparse import csr_array

from .models import Array, Model

ORDER = 9
TOP_LEVEL = 4
SITES_PER_LEAF = 24
NODES = chebpts1(ORDER)


def _lagrange(x: Array) -> Array:
    """Interpolation weights from the Chebyshev nodes to points in -1..1."""
    return chebvander(x, ORDER - 1) @ np.linalg.inv(chebvander(NODES, ORDER - 1))


class _Level:
    """The boxes of one depth of the quadtree that hold sites."""

    def __init__(self, unit: Array, depth: int) -> None:
        self.depth, self.width = depth, 2**depth
        cells = (unit * self.width).astype(np.int64)
        self.keys, self.of_site, self.counts = np.unique(
            cells @ [self.width, 1], return_inverse=True, return_counts=True
        )
        self.boxes = np.column_stack(np.divmod(self.keys, self.width))

    def find(self, boxes: Array) -> Array:
        """The index of each box, or -1 where it is empty or outside."""
        keys = boxes @ [self.width, 1]
        index = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        inside = (boxes[:, 1] >= 0) & (boxes[:, 1] < self.width)
        return np.where(inside & (self.keys[index] == keys), index, -1)

    def far_pairs(self, model: Model, side: float) -> list[tuple[Array, Array, Array]]:
        """Targets, sources and their covariance, for boxes that are apart at this level first."""
        size = side / self.width
        nodes = size / 2 * np.array(list(product(NODES, NODES)))
        span = self.width - 1 if self.depth == TOP_LEVEL else 3
        pairs = []
        for offset in product(range(-span, span + 1), repeat=2):
            if max(map(abs, offset)) < 2:
                continue
            others = self.boxes + offset
            sources = self.find(others)
            if self.depth > TOP_LEVEL:
                sources[np.abs(others // 2 - self.boxes // 2).max(axis=1) > 1] = -1
            targets = np.flatnonzero(sources >= 0)
            covariance = model.between(nodes + size * np.array(offset), nodes)
            pairs.append((targets, sources[targets], covariance))
        return pairs


class CovarianceSums:
    """Called with weights, gives the sum of weight times covariance at every site."""

    def __init__(self, sites: Array, model: Model) -> None:
        side = 1.000001 * np.ptp(sites, axis=0).max()
        unit = (sites - sites.min(axis=0)) / side
        levels = [_Level(unit, TOP_LEVEL)]
        while (levels[-1].counts ** 2).sum() > SITES_PER_LEAF * len(sites):
            levels.append(_Level(unit, levels[-1].depth + 1))
        self._far = [level.far_pairs(model, side) for level in levels]
        self._children = [_children(*pair) for pair in zip(levels, levels[1:])]
        self._counts = [len(level.keys) for level in levels]
        self._to_sites = _interpolation(unit, levels[-1])
        self._own, *self._beside = (
            _near(sites, model, levels[-1], offset)
            for offset in [(0, 0), (0, 1), (1, -1), (1, 0), (1, 1)]
        )

    def __call__(self, weights: Array) -> Array:
        moments = [np.zeros((count, ORDER**2)) for count in self._counts]
        fields = [np.zeros_like(moment) for moment in moments]
        moments[-1] += (self._to_sites.T @ weights).reshape(-1, ORDER**2)
        for level in reversed(range(len(self._children))):
            for children, parents, shift in self._children[level]:
                moments[level][parents] += moments[level + 1][children] @ shift
        for field, moment, pairs in zip(fields, moments, self._far):
            for targets, sources, covariance in pairs:
                field[targets] += moment[sources] @ covariance
        for level, quarters in enumerate(self._children):
            for children, parents, shift in quarters:
                fields[level + 1][children] += fields[level][parents] @ shift.T
        near = self._own @ weights + sum(m @ weights + m.T @ weights for m in self._beside)
        return near + self._to_sites @ fields[-1].ravel()


def _children(coarse: _Level, fine: _Level) -> list[tuple[Array, Array, Array]]:
    """For each quarter of a box: children, their parents, and the interpolation between them."""
    halves = [_lagrange((NODES - 1) / 2), _lagrange((NODES + 1) / 2)]
    quarters = []
    for x, y in product(range(2), repeat=2):
        children = np.flatnonzero((fine.boxes % 2 == (x, y)).all(axis=1))
        parents = coarse.find(fine.boxes[children] // 2)
        quarters.append((children, parents, np.kron(halves[x], halves[y])))
    return quarters


def _interpolation(unit: Array, leaves: _Level) -> csr_array:
    local = 2 * (unit * leaves.width - leaves.boxes[leaves.of_site]) - 1
    entries = _lagrange(local[:, 0])[:, :, None] * _lagrange(local[:, 1])[:, None, :]
    columns = leaves.of_site[:, None] * ORDER**2 + np.arange(ORDER**2)
    starts = ORDER**2 * np.arange(len(unit) + 1)
    shape = len(unit), len(leaves.keys) * ORDER**2
    return csr_array((entries.ravel(), columns.ravel(), starts), shape=shape)


def _near(sites: Array, model: Model, leaves: _Level, offset: tuple[int, int]) -> csr_array:
    """Exact covariances from each site to the sites of the leaf at an offset from its own."""
    other = leaves.find(leaves.boxes + offset)[leaves.of_site]
    counts = np.where(other >= 0, leaves.counts[other], 0)
    starts = np.concatenate([[0], np.cumsum(counts)])
    first = (np.cumsum(leaves.counts) - leaves.counts)[other]
    by_leaf = np.argsort(leaves.of_site, kind="stable")
    columns = by_leaf[np.arange(starts[-1]) + np.repeat(first - starts[:-1], counts)]
    distances = np.hypot(*(np.repeat(sites, counts, axis=0) - sites[columns]).T)
    return csr_array((model.at(distances), columns, starts), shape=(len(sites),) * 2)
