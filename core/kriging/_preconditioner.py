"""The Vecchia preconditioner for a spatial model.

Where noise hides the differences between close sites, a few neighbours say little: such sites are
pooled first, and their departures from the pool's mean are treated as pure noise.
"""

from __future__ import annotations

from functools import partial, reduce

import numpy as np

from .._arrays import Array, Indices, Mask
from .._feedback import Feedback
from .._sparse import csc
from ..covariance import Model
from ..geometry import Boxes, Tree
from ..linalg import CoarseLookup, VecchiaFactor, vecchia_factor
from ..variance import variogram

_POOLING = 0.4  # the variogram across a pool, at most, as a share of the noise of its mean
# Single precision, with a table, pays from this many sites, if this share of noise hides its error.
_TABLE_SITES, _TABLE_NOISE = 20_000, 0.02


class Pooled:
    """A preconditioner for sites with this noise, from the factor for the pools they are in."""

    def __init__(self, factor: VecchiaFactor, pool: Indices, noise: Array) -> None:
        self._factor, self._pool, self._noise = factor, pool, noise
        shares = 1 / noise / np.bincount(pool, 1 / noise)[pool]
        self._means = csc((shares, pool, np.arange(len(pool) + 1)))
        self.variances = factor.variances

    def __call__(self, residual: Array) -> tuple[Array, Array]:
        means = self._means @ residual
        step, size = self._factor(means)
        departures = residual - means[self._pool]
        own = (departures.T / self._noise).T
        return own + self._means.T @ step, np.maximum(size, np.sqrt((own * departures).max(axis=0)))


def pools(model: Model, tree: Tree, noise: Array) -> tuple[Indices, Array] | None:
    """The pool of each point, and the pools' centres; None if pooling would gain little."""
    # Near-exact sites get a capped weight, or the running sums would drown the others.
    noise = noise[tree.order]
    weights = 1 / (noise / noise.max() + 1e-4)
    sums = np.pad(np.cumsum([weights, weights**2 * noise], axis=1), ((0, 0), (1, 0)))

    def is_small(boxes: Boxes) -> Mask:
        total, variance = sums[:, boxes[1]] - sums[:, boxes[0]]
        return variogram(model, tree.side(boxes)) <= _POOLING * variance / total**2

    starts = np.linspace(0, max(len(noise) - 4, 0), 512).astype(int)
    if is_small(np.array([starts, np.minimum(starts + 4, len(noise))])).mean() <= 0.15:
        return None
    first, stop = tree.cut(is_small)
    pool = np.empty_like(tree.order)
    pool[tree.order] = np.repeat(np.arange(len(first)), stop - first)
    centres = np.add.reduceat(weights[:, None] * tree.points, first)
    return pool, centres / np.add.reduceat(weights, first)[:, None]


def pooled_factor(
    model: Model, sites: Array, noise: Array, feedback: Feedback, neighbours: int
) -> VecchiaFactor | Pooled:
    """An approximate inverse of the sites' covariance matrix, noise included."""

    def between(members: Array, point: Array) -> Array:
        squared = reduce(np.add, (np.square(a - b) for a, b in zip(members, point)))
        if table is None:
            return model.radial(np.sqrt(squared))
        return table(squared * np.float32(model.range**-2)) * np.float32(model.sill)

    points, table = model.isotropic(sites), None
    single = 1e-12 < min(model.sill, model.range) <= max(model.sill, model.range) < 1e12
    if single and len(sites) > _TABLE_SITES and noise.min() > _TABLE_NOISE * model.sill:
        table = CoarseLookup(
            lambda squared: model.radial(model.range * np.sqrt(squared)) / model.sill
        )
    precision = float if table is None else np.float32
    build = partial(vecchia_factor, neighbours=neighbours, feedback=feedback, precision=precision)
    tree = Tree(points)
    noisy = noise.max() > 1e-4 * model.partial_sill
    if not noisy or (found := pools(model, tree, noise)) is None:
        curve = tree.order
        del tree
        return build(points, between, noise, curve=curve)
    pool, centres = found
    pooled_noise = 1 / np.bincount(pool, 1 / noise)
    factor = build(centres, between, pooled_noise, curve=np.arange(len(centres)))
    return Pooled(factor, pool, noise)
