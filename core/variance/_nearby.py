"""Kriging variance from the nearest sites, shared by small groups of points.

Leaving sites out can only raise a variance. To see by how much, a ring of imaginary sites is put
just outside the neighbourhood: what they take off the variance is the doubt in it.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from .._arrays import Array, Indices
from .._threads import checkpoint
from ..covariance import Model
from ..geometry import Tree
from ..linalg import invert_lower
from ._clusters import Measurements
from ._local import Variances, arithmetic, explained

_MOST_POINTS = 1024
_MARGIN = 0.46  # a group's radius, at most, as a share of its neighbourhood's
_LOPSIDED = 0.45  # how far off centre the neighbours' mean may be, as a share of that radius
_GAP = 0.2  # a point is in a gap if its nearest site is farther than this share of the radius


class Groups(NamedTuple):
    """Runs of a tree's points, with the nearest sites to the centre of each."""

    starts: Indices
    counts: Indices
    centres: Array
    neighbours: Indices
    radii: Array

    def take(self, chosen: Indices) -> Groups:
        """Some of the groups."""
        return Groups(*(column[chosen] for column in self))


def group_points(tree: Tree, sites: cKDTree, neighbours: int) -> Groups:
    """Split the points until each group lies well inside one neighbourhood."""
    boxes, found = tree.cut(lambda b: b[1] - b[0] <= _MOST_POINTS), []
    expected = np.full(boxes.shape[1], np.inf)
    while boxes.size:
        checkpoint()
        low, high = tree.bounds(boxes)
        centres, sizes = (low + high) / 2, np.linalg.norm(high - low, axis=1) / 2
        # The last search on the way down tells which boxes are still plainly too large.
        asked = np.flatnonzero(sizes <= 1.1 * _MARGIN * expected)
        distances, nearest = sites.query(centres[asked], np.arange(neighbours) + 1)
        expected[asked] = distances[:, -1]
        fits = sizes[asked] <= _MARGIN * expected[asked]
        done = asked[fits]
        counts = boxes[1, done] - boxes[0, done]
        found.append(Groups(boxes[0, done], counts, centres[done], nearest[fits], expected[done]))
        boxes = tree.split(np.delete(boxes, done, axis=1))
        expected = np.repeat(np.delete(expected, done), 2)
    return Groups(*map(np.concatenate, zip(*found)))


def batches(groups: Groups, size: int) -> Iterator[tuple[Groups, Indices]]:
    """Groups of like counts, with the rows of their points; short ones repeat their last."""
    order = np.argsort(groups.counts)
    step = max(1, 2**18 // size**2)
    for start in range(0, len(order), step):
        checkpoint()
        batch = groups.take(order[start : start + step])
        steps = np.minimum(np.arange(batch.counts[-1]), batch.counts[:, None] - 1)
        yield batch, batch.starts[:, None] + steps


def nearby_variances(
    model: Model, sites: Measurements, search: cKDTree, points: Array, count: int
) -> Variances:
    """Variances from `count` neighbours. Where they all lie to one side, the doubt is infinite."""
    tree, ring = Tree(points, bits=32), _ring(points.shape[1], count)
    found = Variances.blank(len(points), sites.basis.shape[1])
    groups, radii = group_points(tree, search, count), np.ones(len(points))
    means = [axis[groups.neighbours].mean(axis=1) for axis in sites.points.T]
    lean = np.linalg.norm(np.transpose(means) - groups.centres, axis=1)
    groups = groups.take(np.flatnonzero(lean < _LOPSIDED * groups.radii))
    for batch, rows in batches(groups, count + len(ring)):
        noise = sites.noise[batch.neighbours]
        least = noise.min(axis=1, keepdims=True)
        numbers = arithmetic(model, float(least.min()), float(batch.radii.max()))
        offsets = sites.points.take(batch.neighbours, axis=0) - batch.centres[:, None]
        offsets = np.hstack([offsets, ring * batch.radii[:, None, None]])
        # The ring stands for about as many sites as lie inside it.
        noise = np.hstack([noise, np.repeat(least * min(10 / count, 0.25), len(ring), axis=1)])
        whiten = invert_lower(numbers.factor(offsets, noise))
        targets = tree.points.take(rows, axis=0) - batch.centres[:, None]
        basis = sites.basis.take(batch.neighbours, axis=0)
        known, more, basis = explained(numbers, whiten, offsets, basis, targets)
        simple = model.partial_sill - known
        doubt = more / np.maximum(simple + model.nugget, 1e-7 * model.sill)
        # The real sites outside take off at least about as much as the ring.
        found.put(tree.order[rows], (simple - more, basis, doubt))
        radii[tree.order[rows]] = batch.radii[:, None]
    # Around a gap the sites crowd at the rim, and those just outside say more than the ring does.
    some = np.flatnonzero((found.doubt > 1.5e-3) & (found.doubt < 0.01))
    found.doubt[some] *= np.maximum(search.query(points[some])[0] / radii[some] / _GAP, 1) ** 2
    return found


def inverse_diagonal(model: Model, sites: Measurements, search: cKDTree, rows: slice) -> Array:
    """The diagonal of the inverse covariance matrix for some sites, from their neighbourhoods."""
    tree, count = Tree(sites.points[rows]), min(128, len(sites.noise))
    diagonal = np.empty(len(tree.order))
    for batch, members in batches(group_points(tree, search, count), count):
        noise = sites.noise[batch.neighbours]
        numbers = arithmetic(model, float(noise.min()), float(batch.radii.max()))
        offsets = sites.points[batch.neighbours] - batch.centres[:, None]
        whiten = invert_lower(numbers.factor(offsets, noise))
        members = tree.order[members]
        places = (batch.neighbours[:, None] == members[..., None] + rows.start).argmax(axis=2)
        diagonal[members] = np.take_along_axis(np.einsum("gij,gij->gj", whiten, whiten), places, 1)
    return diagonal


def _ring(dimension: int, count: int) -> Array:
    """Directions spread over the sphere, a little longer than 1.

    The smooth models that need many neighbours also learn from slopes, so they get two layers.
    """
    directions = np.vstack([np.eye(dimension), -np.eye(dimension)])
    if dimension in (2, 3):
        corners = np.array(list(np.ndindex(*[2] * dimension))) * 2 - 1
        directions = np.vstack([directions, corners / np.sqrt(dimension)])
    if count < 100:
        return 1.1 * directions
    if dimension == 2:
        angles = np.arange(16) * np.pi / 8
        directions = np.column_stack([np.cos(angles), np.sin(angles)])
    return np.vstack([1.1 * directions, 1.35 * directions])
