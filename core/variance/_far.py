"""Kriging variance where the nearest sites are not enough: in gaps, at edges, for smooth models.

A patch of points sees all the sites, the far ones pooled into boxes. The kriging error's
covariance with the parts of a box says how much splitting it would take off the variance, and
boxes are split until little is left to gain.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import get_lapack_funcs

from .._arrays import Array, Indices, bounds, pieces, squared_distances
from .._threads import checkpoint
from ..covariance import Model
from ..geometry import Boxes, Tree
from ..linalg import product
from ._clusters import Clusters, Measurements, smoothness, variogram
from ._local import Arithmetic, Variances, arithmetic, cross_arithmetic, explained

_ANGLE = 0.7  # to start with, a box is at most this large for its distance
_MOST_BOXES = 2000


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
        elif load > _patch_boxes(rows.stop - rows.start):
            patches += [(half[:, None], boxes) for half in tree.split(patch).T]
        else:
            found.put(tree.order[rows], _patch(model, clusters, boxes, tree.points[rows], goal))
    return found


def _patch_boxes(points: int) -> float:
    """The most boxes for one patch: larger ones share more set-up, but cost more per point."""
    return np.inf if points == 1 else 420 if points < 2000 else 300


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
    numbers = arithmetic(model, clusters.least_noise)
    # Under a smooth model, precise sites far along an edge still matter, in ways harder to foresee.
    crisp = smoothness(model, 0.1) > 0.5 and clusters.least_noise < 0.05
    probes = _probes(points, low, high, 160 if crisp else 64) - centre
    goal /= 4 if crisp and clusters.least_noise < 1e-3 else 1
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
    points = points - centre
    numbers = cross_arithmetic(model, numbers, float(np.einsum("ij,ij", whiten, whiten)), points)
    known, _, basis = explained(
        numbers, whiten[None], sites.points[None], sites.basis[None], points[None]
    )
    return Variances(model.partial_sill - known[0], basis[0], missed[-1:])


def _probes(points: Array, low: Array, high: Array, count: int) -> Array:
    """A spread of the points, most of them on the patch's rim, where pooling costs most."""
    if len(points) <= count:
        return points
    draws = np.random.default_rng(0).uniform(-0.25, 1.25, (count, len(low)))
    points = points[:: 1 + len(points) // 1024]
    return points[np.unique(squared_distances(low + draws * (high - low), points).argmin(axis=1))]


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
    # A part's news is what a second difference leaves of the field, plus its noise.
    news = np.abs(variogram(model, sides / 2) - variogram(model, sides) / 4)
    news = children.noise + news[parents] + numbers.jitter
    numbers = cross_arithmetic(model, numbers, float(np.sum(1 / news)), probes)
    # What the kriging error still has in common with each part of a box.
    left = numbers.between(children.points, probes) - sites.noise[parents, None] * weights[parents]
    weights = weights.astype(numbers.precision)
    for rows in pieces(len(left), 2**16 // len(weights)):
        left[rows] -= product(numbers.between(children.points[rows], sites.points), weights)
    first = np.flatnonzero(np.diff(parents, prepend=-1))
    gains[parents[first]] = np.add.reduceat(left**2 / news[:, None], first)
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
