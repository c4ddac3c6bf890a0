"""A binary tree of the sites, in which each box can stand for its sites as one measurement."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from .._arrays import Array, Indices
from ..covariance import Model
from ..geometry import Tree
from . import _tuning as tuning
from ._clusters import variogram


@dataclass(frozen=True)
class Pools:
    """A row for each box, the root first. A box is the precision-weighted mean of its sites."""

    centres: Array
    noise: Array
    basis: Array
    radii: Array
    clearances: Array  # the distance from which the box is pooled, to begin with
    children: Indices  # the first of two, or 0 for none

    @classmethod
    def build(cls, model: Model, points: Array, noise: Array, basis: Array) -> Pools:
        """From sites in the terms of a `unit_model`."""
        tree, total = Tree(points), 2 * len(points) - 1
        centres, means = np.empty((total, points.shape[1])), np.empty((total, basis.shape[1]), "f4")
        precision, radii, clearances = np.empty(total), np.zeros(total), np.zeros(total)
        children, levels, boxes, first = np.zeros(total, np.int32), [], tree.root, 0
        while boxes.size:
            counts = boxes[1] - boxes[0]
            single, pooled = np.flatnonzero(counts == 1), np.flatnonzero(counts > 1)
            rows, sites = first + single, tree.order[boxes[0, single]]
            centres[rows], means[rows] = points.take(sites, 0), basis.take(sites, 0)
            precision[rows] = 1 / np.maximum(noise[sites], 1e-30)
            rows, first = first + pooled, first + len(counts)
            children[rows] = first + 2 * np.arange(len(rows))
            levels.append((rows, first, counts[pooled]))
            boxes = tree.split(boxes[:, pooled])
        for rows, first, counts in reversed(levels):
            a, b = (slice(first + side, first + 2 * len(rows), 2) for side in (0, 1))
            precision[rows] = both = precision[a] + precision[b]
            share, apart = precision[b] / both, centres[b] - centres[a]
            centres[rows] = centres[a] + share[:, None] * apart
            means[rows] = means[a] + share[:, None] * (means[b] - means[a])
            length = lengths(apart)
            radius = np.maximum(radii[a] + share * length, radii[b] + (1 - share) * length)
            radii[rows], clearances[rows] = radius, _clearance(model, radius, counts, 1 / both)
        return cls(centres, 1 / precision, means, radii, clearances, children)

    def split(self, boxes: Indices) -> Indices:
        """The two halves of each box, side by side."""
        halves = self.children[boxes].repeat(2)
        halves[1::2] += 1
        return halves

    def quarters(self, boxes: Indices) -> tuple[Indices, Indices]:
        """The parts of boxes after two splits, and which of the boxes each came from."""
        halves = self.split(boxes)
        counts = 1 + (self.children[halves] > 0)
        parts = np.where(counts > 1, self.children[halves], halves).repeat(counts)
        parts[np.cumsum(counts)[counts > 1] - 1] += 1
        return parts, (np.arange(len(halves)) // 2).repeat(counts)

    def around(self, low: Array, high: Array, reach: float) -> Pools:
        """Without the parts of boxes that are out of reach of a box, or very small from there."""
        levels, opened, boxes = [], [], np.zeros(1, np.int32)
        while len(boxes):
            centres, radii = self.centres[boxes], self.radii[boxes]
            gaps = lengths(centres - np.clip(centres, low, high)) - radii
            small = radii < tuning.SENT_OPENING * gaps * np.maximum(gaps / np.max(high - low), 1)
            levels.append(boxes)
            opened.append((self.children[boxes] > 0) & (gaps < reach) & ~small)
            boxes = self.split(boxes[opened[-1]])
        rows, is_open = np.concatenate(levels), np.concatenate(opened)
        kept = Pools(*(getattr(self, field.name)[rows] for field in fields(self)))
        kept.children[:] = np.where(is_open, 2 * np.cumsum(is_open) - 1, 0)
        kept.clearances[~is_open] = 0
        return kept


def _clearance(model: Model, radii: Array, counts: Indices, noise: Array) -> Array:
    """0 where noise hides how the field changes across a box; else by its apparent size."""
    hidden = np.minimum(tuning.UNRESOLVED_NUGGET * model.nugget, tuning.UNRESOLVED_NOISE * noise)
    angles = tuning.OPENING * counts / (counts + tuning.OPENING_SITES)
    return np.where((counts > 2) & (variogram(model, radii) <= hidden), 0.0, radii / angles)


def lengths(vectors: Array) -> Array:
    """The length of each row."""
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
