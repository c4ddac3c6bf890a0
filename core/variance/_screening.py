"""The screening test: whether the sites beyond a ring around a block can be ignored.

Knowing a field with a linear variogram along a closed line leaves little to learn from beyond it
(the screening effect; Stein, 2002). So among evenly spread sites a block is first tried with only
the sites inside a ring, and with noise-free pseudo-observations on it. If those lower no variance
by much, the far sites are never looked at. The pseudo-observations take no part in the result.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Mask
from ..covariance import Model
from . import _tuning as tuning
from ._system import variogram
from ._tree import SiteTree

_ALONG = np.array([-0.75, -0.25, 0.25, 0.75])
_SIDES = np.array([[(end, t), (t, end)] for end in (-1, 1) for t in _ALONG]).reshape(-1, 2)
_CORNERS = np.array([(-1.0, -1.0), (-1.0, 1.0), (1.0, -1.0), (1.0, 1.0)])
# Each pseudo-observation is so many half sides plus so many of the ring's distances off centre.
_BY_HALF = np.vstack([_SIDES, _CORNERS])
_BY_DISTANCE = np.vstack([np.where(np.abs(_SIDES) == 1, _SIDES, 0.3 * _SIDES), _CORNERS / 2**0.5])
RING_POINTS = len(_BY_HALF)


def plane_noise(tree: SiteTree) -> float | None:
    """The noise of a typical smallest node, if the sites cover a plane rather than lines."""
    some = slice(None, None, 1 + len(tree.sizes) // 2**15)
    sizes, radii = tree.sizes[some], tree.radii[some]
    small, large = ((sizes > size) & (sizes <= 2 * size) for size in (12, 48))
    if tree.centres.shape[1] != 2 or not (small.any() and large.any()):
        return None
    # Four times the sites take twice the radius in a plane, and four times along a line.
    even = np.median(radii[large]) < 2.6 * np.median(radii[small])
    return float(np.median((tree.noise[some] * sizes)[small])) if even else None


def ring_distances(model: Model, noise: float, half: Array, nodes: Array) -> Array:
    """From frames with so many nodes in or just around them; infinite where no ring would do."""
    side = 2 * half.max(axis=1)
    spacing = np.sqrt((2 * half + side[:, None] / 4).prod(axis=1) / np.maximum(nodes, 1))
    change = variogram(model, spacing * np.array([[0.25], [1], [2], [6]])) + 1e-300
    # The distance over which the field changes by as much as the noise of the mean within it.
    averaged = spacing * (noise / change[1]) ** (1 / 3)
    distances = np.maximum(tuning.RING_SPACINGS * spacing, tuning.RING_AVERAGES * averaged)
    # Under a variogram that bends sooner, many far sites tell more than a few exact ones.
    linear = (change[1:] > np.array([[3.3], [1.7], [2.0]]) * change[:-1]).all(axis=0)
    return np.where(linear & (distances < side), distances, np.inf)


def inconclusive(model: Model, noise: float, distances: Array, gaps: Array) -> Mask:
    """The rings that prove nothing, given how far each block's check targets get from its sites.

    Among precise sites a pseudo-observation tells little more than a site does. So a target in a
    gap that reaches the ring may gain more from the sites beyond than from the ring's few points.
    """
    precise = noise < tuning.RING_PRECISE * variogram(model, distances / tuning.RING_SPACINGS)
    return precise & (gaps > tuning.RING_GAP * distances)


def ring_points(half: Array, distances: Array) -> Array:
    """The pseudo-observations around each frame, about its centre."""
    return half[:, None] * _BY_HALF + distances[:, None, None] * _BY_DISTANCE
