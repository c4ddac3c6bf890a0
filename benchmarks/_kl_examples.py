"""The three examples of Bu, Zhao and Wang: domains, cumulant functions and closed forms."""

from __future__ import annotations

import itertools

import numpy as np

from ttkriging.core.modes import Nurbs

LINEAR, QUADRATIC = [0, 0, 1, 1], [0, 0, 0, 1, 1, 1]
FREQUENCIES = np.pi * (np.arange(80) + 0.5)
EIGENVALUES = FREQUENCIES**-2


def sines(points: np.ndarray) -> np.ndarray:
    """Example 1's modes. Cross approximation repeats few points, so each is computed once."""
    distinct, where = np.unique(points[:, 0], return_inverse=True)
    return (np.sqrt(2) * np.sin(np.outer(distinct, FREQUENCIES)))[where]


def sine_series(*points: np.ndarray) -> np.ndarray:
    """Equations 48 and 49."""
    terms = sines(points[0])
    for other in points[1:]:
        terms *= sines(other)
    return terms @ EIGENVALUES


def gaussian(*points: np.ndarray) -> np.ndarray:
    """Equations 50 and 51."""
    gaps = (a - b for a, b in itertools.combinations(points, 2))
    return np.exp(-sum(np.einsum("pi,pi->p", gap, gap) for gap in gaps))


def line() -> Nurbs:
    return Nurbs([LINEAR], [[0.0], [1.0]])


def saddle() -> Nurbs:
    corners = [[[-0.5, -0.5, 0], [0.5, -0.5, 1]], [[-0.5, 0.5, 1], [0.5, 0.5, 0]]]
    return Nurbs([LINEAR, LINEAR], corners)


def shell() -> Nurbs:
    """Table 4, which describes an eighth of a spherical shell."""
    arc, weights = [(1, 0), (1, 1), (0, 1)], np.array([1, np.sqrt(0.5), 1])
    net = np.array([[(x * out, y * out, up) for out, up in arc] for x, y in arc])
    return Nurbs([LINEAR, QUADRATIC, QUADRATIC], [net, 1.2 * net], [np.outer(weights, weights)] * 2)
