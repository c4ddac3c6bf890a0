"""A binary tree of the sites, in which each node can stand for its sites as one aggregated datum.

The datum is the precision-weighted mean of the sites, placed at their centroid. As in the tree code
of Barnes and Hut (1986), a node serves whole wherever it looks small enough.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Callable, NamedTuple

import numpy as np

from .._arrays import Array, Indices, Mask
from .._threads import checkpoint
from ..covariance import Model
from ..geometry import search_tree
from . import _tuning as tuning
from ._system import System, variogram


@dataclass(frozen=True)
class SiteTree:
    """A row for each node. Each variable has roots of its own, and the mapped one's is node 0."""

    centres: Array
    variables: Indices
    noise: Array
    basis: Array
    radii: Array
    clearances: Array  # The distance from which the node is first tried whole.
    sizes: Indices  # How many nodes it is split into at no distance.
    children: Indices  # The first of two, or 0 for none.
    roots: Indices

    @classmethod
    def of(cls, system: System, of_nugget: float, of_noise: float) -> SiteTree:
        """For a standardised system.

        A node starts whole at any distance if the variogram across it is under these shares of
        both the nugget and the noise of its mean.
        """
        trees = [cls._grown(system, *root, (of_nugget, of_noise)) for root in _roots(system)]
        if len(trees) == 1:
            return trees[0]
        starts = np.cumsum([0, *(len(tree.radii) for tree in trees[:-1])])
        for tree, start in zip(trees, starts):
            tree.children[tree.children > 0] += start
        columns = (np.concatenate([getattr(t, f.name) for t in trees]) for f in fields(cls))
        return replace(cls(*columns), roots=starts)

    @classmethod
    def _grown(
        cls, system: System, variable: int, own: Indices | slice, hidden: tuple[float, ...]
    ) -> SiteTree:
        model, points, basis = system.model_of(variable), system.places[own], system.basis[own]
        total = 2 * len(points) - 1
        centres, means = np.empty((total, points.shape[1])), np.empty((total, basis.shape[1]), "f4")
        precision, radii, clearances = np.empty(total), np.zeros(total), np.zeros(total)
        sizes, children = np.ones(total, np.int32), np.zeros(total, np.int32)
        levels, leaves = _halve(points)
        centres[leaves], means[leaves] = points, basis
        precision[leaves] = 1 / np.maximum(system.noise[own], 1e-30)
        for rows, first, counts, middles, spread in reversed(levels):
            a, b = (slice(first + side, first + 2 * len(rows), 2) for side in (0, 1))
            precision[rows] = both = precision[a] + precision[b]
            share = (precision[b] / both)[:, None]
            centres[rows] = centre = centres[a] + share * (centres[b] - centres[a])
            means[rows] = means[a] + share * (means[b] - means[a])
            radii[rows] = radius = spread + lengths(centre - middles)
            clearances[rows] = clearance = _clearance(model, radius, counts, 1 / both, hidden)
            sizes[rows] = np.where(clearance > 0, sizes[a] + sizes[b], 1)
            children[rows] = np.arange(a.start, a.stop, 2)
        variables, roots = np.full(total, variable, np.int8), np.zeros(1, np.intp)
        noise = 1 / precision
        return cls(centres, variables, noise, means, radii, clearances, sizes, children, roots)

    def rows(self, nodes: Indices, origins: Array | float = 0.0) -> Array:
        """The nodes' centres about the origins, and their variables if there are several."""
        offsets = self.centres.take(nodes, 0) - origins
        if len(self.roots) == 1:
            return offsets
        return np.concatenate([offsets, self.variables[nodes][..., None]], axis=-1)

    def split(self, nodes: Indices) -> Indices:
        """The two halves of each node, side by side."""
        halves = self.children[nodes].repeat(2)
        halves[1::2] += 1
        return halves

    def quarters(self, nodes: Indices) -> Indices:
        """The parts of nodes after two splits, on a new last axis. A node fills up its own row."""
        halves = self.children[nodes][..., None] + np.array([0, 0, 1, 1])
        first, second = self.children[halves], np.array([0, 1, 0, 1])
        return np.where(first > 0, first + second, np.where(second, nodes[..., None], halves))

    def descend(self, nodes: Indices, distances: Callable[[Array], Array], afar: bool) -> Indices:
        """A site of each node, found by always taking the nearer half: by its centre, or from
        `afar` by how near it may reach."""
        while (first := self.children[nodes]).any():
            one, other = (
                distances(self.centres.take(half, 0)) - afar * self.radii[half]
                for half in (first, first + 1)
            )
            nodes = np.where(first > 0, first + (other < one), nodes)
        return nodes

    def walk(self, opens: Callable[[Indices], Mask]) -> tuple[Indices, Mask]:
        """The nodes that are met from the roots down, a generation at a time, and which opened."""
        met, opened, nodes = [], [], self.roots
        while len(nodes):
            checkpoint()
            met.append(nodes)
            opened.append((self.children[nodes] > 0) & opens(nodes))
            nodes = self.split(nodes[opened[-1]])
        return np.concatenate(met), np.concatenate(opened)

    def seen_from(self, points: Array, angle: float) -> Indices:
        """Nodes that hold every site once, each with a radius under `angle` times its distance."""
        search = search_tree(points)

        def opens(nodes: Indices) -> Mask:
            distances = search.query(self.centres[nodes], eps=0.1)[0]
            return (self.radii[nodes] > angle * distances) & (self.clearances[nodes] > 0)

        nodes, opened = self.walk(opens)
        return nodes[~opened]

    def pruned(self, low: Array, high: Array, reach: float) -> SiteTree:
        """Without the parts of nodes that are out of reach of a box, or very small from there."""
        if len(self.radii) <= tuning.SENT_WHOLE:
            return self
        # Far beyond the widest gap around a place in the box, wider nodes do as well.
        places = np.random.default_rng(0).uniform(low, high, (128, len(low)))
        roots = np.zeros(len(places), np.int32)
        nearest = self.descend(roots, lambda centres: lengths(centres - places), afar=False)
        screened = 4 * lengths(self.centres[nearest] - places).max() + np.max(high - low) / 8

        def opens(nodes: Indices) -> Mask:
            centres, radii = self.centres[nodes], self.radii[nodes]
            gaps = lengths(centres - np.clip(centres, low, high)) - radii
            small = radii < tuning.SENT_OPENING * gaps * np.clip(gaps / (screened or 1.0), 1, 16)
            return (gaps < reach) & ~small

        (nodes, opened), count = self.walk(opens), len(self.roots)
        columns = (getattr(self, field.name)[nodes] for field in fields(self)[:-1])
        kept = SiteTree(*columns, np.arange(count))  # type: ignore[call-arg, misc]
        kept.children[:] = np.where(opened, 2 * np.cumsum(opened) + count - 2, 0)
        kept.clearances[~opened] = 0
        return kept


def _roots(system: System) -> Iterator[tuple[int, Indices | slice]]:
    """The variable and the sites of each root.

    A sample of the mapped variable tells how that departs from a dense secondary one at its place.
    So the readings beside the samples have a root of their own, and do not merge with far ones.
    """
    if not system.joint:
        yield 0, slice(None)
        return
    samples = system.places[system.variables == 0]
    for variable in range(system.joint.variables):
        rows = np.flatnonzero(system.variables == variable)
        count = min(tuning.BESIDE_A_SAMPLE, len(rows) // (3 * len(samples)))
        if count:
            near = search_tree(system.places[rows]).query(samples, count)[1]
            yield variable, rows[np.unique(near)]
            rows = np.delete(rows, near)
        yield variable, rows


class _Generation(NamedTuple):
    """Nodes of several sites. Their halves are numbered side by side from `first`."""

    rows: Indices
    first: int
    counts: Indices
    middles: Array
    radii: Array


def _halve(points: Array) -> tuple[list[_Generation], Indices]:
    """The levels of the tree, and each point's own leaf.

    A node is cut at its mean, across its widest axis. Cuts at fixed places would often only peel a
    few sites off a cluster, and its parts would then not show what splitting it can gain.
    """
    axes, sites = [axis.copy() for axis in points.T], np.arange(len(points))
    rows, counts, first = np.zeros(1, np.intp), np.array([len(points)]), 1
    levels, leaves = [], np.zeros(len(points), np.intp)
    while len(sites) > 1:
        checkpoint()
        starts = np.cumsum(counts) - counts
        middles = np.array([np.add.reduceat(axis, starts) for axis in axes]) / counts
        node_of = np.arange(len(counts)).repeat(counts)
        offsets = [axis - middle.take(node_of) for axis, middle in zip(axes, middles)]
        squared = [offset * offset for offset in offsets]
        widest = np.argmax([np.add.reduceat(one, starts) for one in squared], axis=0)
        radii = np.sqrt(np.maximum.reduceat(sum(squared[1:], squared[0]), starts))
        levels.append(_Generation(rows, first, counts, middles.T, radii))
        upper, across = np.zeros(len(sites), dtype=bool), widest.astype(np.uint16).take(node_of)
        for number, offset in enumerate(offsets):
            upper |= (offset > 0) & (across == number)
        above = np.add.reduceat(upper, starts, dtype=np.intp)
        for node in np.flatnonzero(above % counts == 0):  # Its sites differ only by rounding.
            above[node] = counts[node] // 2
            upper[starts[node] : starts[node] + counts[node]] = (
                np.arange(counts[node]) < above[node]
            )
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


def _clearance(
    model: Model, radii: Array, counts: Indices, noise: Array, hidden: tuple[float, ...]
) -> Array:
    """0 where noise hides how the field changes across a node; else by its apparent size."""
    unseen = np.minimum(hidden[0] * model.nugget, hidden[1] * noise)
    # The change from one site to the next, over the noise of a site.
    ratios = _change(model, radii / np.sqrt(counts)) / (noise * counts)
    widest = np.interp(ratios, tuning.SIGNAL_TO_NOISE, tuning.OPENING_ANGLES)
    angles = np.minimum(1.5 * counts / (counts + tuning.OPENING_SITES), widest)
    return np.where((counts > 4) & (_change(model, radii) < unseen), 0.0, radii / angles)


def _change(model: Model, distances: Array) -> Array:
    """The variogram, in which a slope counts for little, since the nodes around show it too."""
    whole = variogram(model, distances)
    rough = 2 * whole - variogram(model, 2 * distances) / 2
    return np.maximum(rough, tuning.HIDDEN_SLOPE * whole)


def lengths(vectors: Array) -> Array:
    """The length of each row."""
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
