"""Kriging variance where the nearest sites are not enough: in gaps, at edges, for smooth models.

A patch of points sees all the sites, the far ones pooled into boxes. The kriging error's
covariance with the parts of a box says how much splitting it would take off the variance, and
boxes are split until little is left to gain.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import get_lapack_funcs

from .._arrays import Array, Indices, bounds, pieces, squared_distances
from .._linalg import product
from .._threads import checkpoint
from ..covariance import Model
from ._clusters import Clusters, Measurements, variogram
from ._local import Arithmetic, Variances, arithmetic, explained
from ._tree import Boxes, Tree

_ANGLE = 0.7  # to start with, a box is at most this large for its distance
_PATCH_BOXES = 300
_MOST_BOXES = 2000
_PROBES = 20


def far_variances(
    model: Model, clusters: Clusters, points: Array, reach: float, goal: float
) -> Variances:
    """Variances at the points, to within the share `goal`, from the sites within `reach`."""
    tree = Tree(points)
    found = Variances.blank(len(points), clusters.sorted.basis.shape[1])
    patches = [(tree.root, clusters.tree.root)]
    while patches:
        patch, boxes = patches.pop()
        rows = slice(patch[0, 0], patch[1, 0])
        boxes, load = _coarse_view(clusters, boxes, *bounds(tree.points[rows]), reach)
        if not boxes.size:
            found.put(tree.order[rows], (model.partial_sill, 0.0, 0.0))
        elif load > _PATCH_BOXES and rows.stop - rows.start > 1:
            patches += [(half[:, None], boxes) for half in tree.split(patch).T]
        else:
            found.put(tree.order[rows], _patch(model, clusters, boxes, tree.points[rows], goal))
    return found


def _coarse_view(
    clusters: Clusters, boxes: Boxes, low: Array, high: Array, reach: float
) -> tuple[Boxes, int]:
    """Boxes fine enough to tell how many a patch will need, and about that number."""
    tree, least = clusters.tree, float(np.max(high - low)) / 4
    boxes = tree.cut(
        lambda b: tree.side(b) <= np.maximum(1.5 * clusters.gaps(b, low, high), least), boxes
    )
    gaps, sides = clusters.gaps(boxes, low, high), tree.side(boxes)
    felt = gaps - sides * len(low) ** 0.5 < reach
    load = np.where(gaps <= sides / 2, boxes[1] - boxes[0], 1)
    return boxes[:, felt], int(load[felt].sum())


def _patch(model: Model, clusters: Clusters, boxes: Boxes, points: Array, goal: float) -> Variances:
    tree, (low, high) = clusters.tree, bounds(points)
    centre = (low + high) / 2
    boxes = tree.cut(lambda b: tree.side(b) <= _ANGLE * clusters.gaps(b, low, high), boxes)
    probes = _probes(clusters, boxes, points, low, high) - centre
    numbers = arithmetic(model, clusters.least_noise)
    while True:
        checkpoint()
        sites = clusters.pool(boxes, centre)
        lower = numbers.factor(sites.points, sites.noise)
        parts, parents = _subdivide(tree, boxes)
        children = clusters.pool(parts, centre)
        gains = _gains(model, numbers, lower, sites, probes, children, parents, tree.side(boxes))
        order = np.argsort(gains.max(axis=1))
        missed = np.cumsum(gains[order], axis=0).max(axis=1)
        if missed[-1] <= goal or len(order) > _MOST_BOXES:
            break
        chosen = np.zeros(len(order), dtype=bool)
        chosen[order[missed > 0.4 * goal][-_MOST_BOXES // 8 :]] = True
        # What holds next to one probe holds all around the patch, also where there is none.
        gaps, sides = clusters.gaps(boxes, low, high), tree.side(boxes)
        close = chosen & (gaps < np.max(high - low) / 2)
        chosen |= ((sides[:, None] >= sides[close]) & (gaps[:, None] <= gaps[close])).any(axis=1)
        boxes = np.concatenate([boxes[:, ~chosen], parts[:, chosen[parents]]], axis=1)
    whiten = get_lapack_funcs("trtri", (lower,))(lower.T, lower=False)[0].T
    known, _, basis = explained(
        numbers, whiten[None], sites.points[None], sites.basis[None], (points - centre)[None]
    )
    return Variances(model.partial_sill - known[0], basis[0], missed[-1:])


def _probes(clusters: Clusters, boxes: Boxes, points: Array, low: Array, high: Array) -> Array:
    """A spread of the points, and those next to the closest pooled boxes, which suffer most."""
    if len(points) <= 2 * _PROBES:
        return points
    pooled = boxes[:, boxes[1] - boxes[0] > 1]
    closest = pooled[:, np.argsort(clusters.gaps(pooled, low, high))[: 2 * _PROBES]]
    step = 1 + len(points) // 4096
    nearest = squared_distances(clusters.pool(closest).points, points[::step]).argmin(axis=1)
    return points[np.union1d(np.linspace(0, len(points) - 1, _PROBES).astype(int), nearest * step)]


def _gains(
    model: Model,
    numbers: Arithmetic,
    lower: Array,
    sites: Measurements,
    probes: Array,
    children: Measurements,
    parents: Indices,
    sides: Array,
) -> Array:
    """The share of each probe's variance that splitting each box would remove."""
    gains = np.zeros((len(sides), len(probes)))
    if not len(parents):
        return gains
    covariances = numbers.between(sites.points, probes)
    weights = get_lapack_funcs("potrs", (lower,))(lower.T, covariances, lower=False)[0]
    variance = model.sill - np.einsum("kp,kp->p", weights, covariances)
    # What the kriging error still has in common with each part of a box.
    left = numbers.between(children.points, probes) - sites.noise[parents, None] * weights[parents]
    weights = weights.astype(numbers.precision)
    for rows in pieces(len(left), 2**16 // len(weights)):
        left[rows] -= product(numbers.between(children.points[rows], sites.points), weights)
    # A part's news is what a second difference leaves of the field, plus its noise.
    news = np.abs(variogram(model, sides / 2) - variogram(model, sides) / 4)
    first = np.flatnonzero(np.diff(parents, prepend=-1))
    squares = left**2 / (children.noise + news[parents] + numbers.jitter)[:, None]
    gains[parents[first]] = np.add.reduceat(squares, first)
    return gains / np.maximum(variance, 1e-7 * model.sill)


def _subdivide(tree: Tree, boxes: Boxes) -> tuple[Boxes, Indices]:
    """The parts, with half the side, of the pooled boxes, and the box that each came from."""
    parents = np.flatnonzero(boxes[1] - boxes[0] > 1)
    boxes = boxes[:, parents]
    for _ in range(min(tree.points.shape[1], 3)):
        single = boxes[1] - boxes[0] == 1
        boxes = np.concatenate([boxes[:, single], tree.split(boxes[:, ~single])], axis=1)
        parents = np.concatenate([parents[single], np.repeat(parents[~single], 2)])
    order = np.argsort(parents)
    return boxes[:, order], parents[order]
