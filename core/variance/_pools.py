"""A binary tree of the sites, in which each box can stand for its sites as one measurement."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Callable, NamedTuple

import numpy as np

from .._arrays import Array, Indices
from .._threads import checkpoint
from ..covariance import Model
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
    sizes: Indices  # how many boxes it is split into at no distance
    children: Indices  # the first of two, or 0 for none

    @classmethod
    def build(cls, model: Model, points: Array, noise: Array, basis: Array) -> Pools:
        """From sites in the terms of a `unit_model`."""
        total = 2 * len(points) - 1
        centres, means = np.empty((total, points.shape[1])), np.empty((total, basis.shape[1]), "f4")
        precision, radii, clearances = np.empty(total), np.zeros(total), np.zeros(total)
        sizes, children = np.ones(total, np.int32), np.zeros(total, np.int32)
        levels, leaves = _halve(points)
        centres[leaves], means[leaves] = points, basis
        precision[leaves] = 1 / np.maximum(noise, 1e-30)
        for rows, first, counts, middles, spread in reversed(levels):
            a, b = (slice(first + side, first + 2 * len(rows), 2) for side in (0, 1))
            precision[rows] = both = precision[a] + precision[b]
            share = (precision[b] / both)[:, None]
            centres[rows] = centre = centres[a] + share * (centres[b] - centres[a])
            means[rows] = means[a] + share * (means[b] - means[a])
            radii[rows] = radius = spread + lengths(centre - middles)
            clearances[rows] = clearance = _clearance(model, radius, counts, 1 / both)
            sizes[rows] = np.where(clearance > 0, sizes[a] + sizes[b], 1)
            children[rows] = np.arange(a.start, a.stop, 2)
        return cls(centres, 1 / precision, means, radii, clearances, sizes, children)

    def split(self, boxes: Indices) -> Indices:
        """The two halves of each box, side by side."""
        halves = self.children[boxes].repeat(2)
        halves[1::2] += 1
        return halves

    def quarters(self, boxes: Indices) -> Indices:
        """The parts of boxes after two splits, on a new last axis. A box fills up its own row."""
        halves = self.children[boxes][..., None] + np.array([0, 0, 1, 1])
        first, second = self.children[halves], np.array([0, 1, 0, 1])
        return np.where(first > 0, first + second, np.where(second, boxes[..., None], halves))

    def descend(self, boxes: Indices, distances: Callable[[Array], Array], afar: bool) -> Indices:
        """A site of each box, found by always taking the nearer half: by its centre, or from
        `afar` by how near it may reach."""
        while (first := self.children[boxes]).any():
            one, other = (
                distances(self.centres.take(half, 0)) - afar * self.radii[half]
                for half in (first, first + 1)
            )
            boxes = np.where(first > 0, first + (other < one), boxes)
        return boxes

    def around(self, low: Array, high: Array, reach: float) -> Pools:
        """Without the parts of boxes that are out of reach of a box, or very small from there."""
        if len(self.radii) <= tuning.SENT_WHOLE:
            return self
        # Far beyond the widest gap around a place in the box, wider boxes do as well.
        places = np.random.default_rng(0).uniform(low, high, (128, len(low)))
        roots = np.zeros(len(places), np.int32)
        nearest = self.descend(roots, lambda centres: lengths(centres - places), afar=False)
        screened = 4 * lengths(self.centres[nearest] - places).max() + np.max(high - low) / 8
        levels, opened, boxes = [], [], np.zeros(1, np.int32)
        while len(boxes):
            centres, radii = self.centres[boxes], self.radii[boxes]
            gaps = lengths(centres - np.clip(centres, low, high)) - radii
            small = radii < tuning.SENT_OPENING * gaps * np.clip(gaps / (screened or 1.0), 1, 16)
            levels.append(boxes)
            opened.append((self.children[boxes] > 0) & (gaps < reach) & ~small)
            boxes = self.split(boxes[opened[-1]])
        rows, is_open = np.concatenate(levels), np.concatenate(opened)
        kept = Pools(*(getattr(self, field.name)[rows] for field in fields(self)))
        kept.children[:] = np.where(is_open, 2 * np.cumsum(is_open) - 1, 0)
        kept.clearances[~is_open] = 0
        return kept


class Setting(NamedTuple):
    """What all patches share, in the terms of a `unit_model`."""

    model: Model
    rough: bool
    strictness: float  # what the goals are divided by
    pooling_goal: float
    pools: Pools
    trend_covariance: Array
    reach: float
    steep_distance: float
    steep_radius: float
    box_noise: float | None  # None if no patch is to be fenced


class _Generation(NamedTuple):
    """Boxes of several sites. Their halves are numbered side by side from `first`."""

    rows: Indices
    first: int
    counts: Indices
    middles: Array
    radii: Array


def _halve(points: Array) -> tuple[list[_Generation], Indices]:
    """The levels of the tree, and each point's own box.

    A box is cut at its mean, across its widest axis. Cuts at fixed places would often only peel a
    few sites off a cluster, and its parts would then not show what splitting it can gain.
    """
    axes, sites = [axis.copy() for axis in points.T], np.arange(len(points))
    rows, counts, first = np.zeros(1, np.intp), np.array([len(points)]), 1
    levels, leaves = [], np.zeros(len(points), np.intp)
    while len(sites) > 1:
        checkpoint()
        starts = np.cumsum(counts) - counts
        middles = np.array([np.add.reduceat(axis, starts) for axis in axes]) / counts
        box_of = np.arange(len(counts)).repeat(counts)
        offsets = [axis - middle.take(box_of) for axis, middle in zip(axes, middles)]
        squared = [offset * offset for offset in offsets]
        widest = np.argmax([np.add.reduceat(one, starts) for one in squared], axis=0)
        radii = np.sqrt(np.maximum.reduceat(sum(squared[1:], squared[0]), starts))
        levels.append(_Generation(rows, first, counts, middles.T, radii))
        upper, across = np.zeros(len(sites), dtype=bool), widest.astype(np.uint16).take(box_of)
        for number, offset in enumerate(offsets):
            upper |= (offset > 0) & (across == number)
        above = np.add.reduceat(upper, starts, dtype=np.intp)
        for box in np.flatnonzero(above % counts == 0):  # its sites differ only by rounding
            above[box] = counts[box] // 2
            upper[starts[box] : starts[box] + counts[box]] = np.arange(counts[box]) < above[box]
        # All the lower halves, then all the upper ones: each stays one run.
        order = np.concatenate([np.flatnonzero(~upper), np.flatnonzero(upper)])
        rows, first = first + 2 * np.arange(len(rows)), first + 2 * len(rows)
        rows, counts = np.concatenate([rows, rows + 1]), np.concatenate([counts - above, above])
        if (single := counts == 1).any():
            alone = single.repeat(counts)
            leaves[sites[order[alone]]] = rows[single]
            order, rows, counts = order[~alone], rows[~single], counts[~single]
        axes, sites = [axis.take(order) for axis in axes], sites.take(order)
    return levels, leaves


def _clearance(model: Model, radii: Array, counts: Indices, noise: Array) -> Array:
    """0 where noise hides how the field changes across a box; else by its apparent size."""
    hidden = np.minimum(tuning.UNRESOLVED_NUGGET * model.nugget, tuning.UNRESOLVED_NOISE * noise)
    # The change from one site to the next, over the noise of a site.
    telling = _change(model, radii / np.sqrt(counts)) / (noise * counts)
    widest = np.interp(telling, tuning.TELLING, tuning.OPENINGS)
    angles = np.minimum(1.5 * counts / (counts + tuning.OPENING_SITES), widest)
    return np.where((counts > 4) & (_change(model, radii) <= hidden), 0.0, radii / angles)


def _change(model: Model, distances: Array) -> Array:
    """The variogram, in which a slope counts for little, since the boxes around show it too."""
    whole = variogram(model, distances)
    rough = 2 * whole - variogram(model, 2 * distances) / 2
    return np.maximum(rough, tuning.UNRESOLVED_SLOPE * whole)


def lengths(vectors: Array) -> Array:
    """The length of each row."""
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
