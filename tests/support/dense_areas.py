"""Exact covariances of means over polygons, with no code of the product.

By the divergence theorem an integral of C over an area is one along its border. With
M(r) the integral of t C(t) from 0 to r, and P(r) that of M(t) / t, the integrands are smooth.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.distance import cdist

from support import dense

_gauss = cache(np.polynomial.legendre.leggauss)


class Areas:
    """Under one model. A polygon is a ring of vertices, in either direction."""

    def __init__(self, model, longest):
        self.model, self.shortest = model, min(s.range for s in model.structures)
        roots = np.linspace(0, (1.01 * longest / min(model.ratio, 1)) ** 0.25, 6000)
        r, round_ = roots**4, replace(model, ratio=1.0)
        values = dense.covariance(round_, np.zeros((1, 1)), r[:, None])[0]
        mass = CubicSpline(r, r * values).antiderivative()(r)
        flux = np.append(values[0] / 2, mass[1:] / r[1:] ** 2)
        self._flux = CubicSpline(r, flux)
        self._potential = CubicSpline(r, r * flux).antiderivative()

    def _border(self, ring, parts=1):
        """Gauss points along the edges, and outward normals times their length over the area."""
        starts = dense.stretched(self.model, ring)
        edges = np.roll(starts, -1, axis=0) - starts
        offsets = starts - starts[0]
        area = (offsets[:, 0] * edges[:, 1] - offsets[:, 1] * edges[:, 0]).sum() / 2
        points, normals = [], []
        for start, edge in zip(starts, edges):
            count = int(np.clip(np.hypot(*edge) * max(12 / self.shortest, 300), 16, 300))
            nodes, weights = _gauss(count)
            shares = (np.arange(parts)[:, None] + (nodes + 1) / 2).reshape(-1, 1) / parts
            points.append(start + shares * edge)
            normals.append(
                np.tile(weights, parts)[:, None] * [edge[1], -edge[0]] / (2 * parts * area)
            )
        return np.vstack(points), np.vstack(normals)

    def to_points(self, ring, points):
        """The covariance of the polygon's mean with the field at each point."""
        points, found = dense.stretched(self.model, points), np.empty(len(points))
        rows = np.arange(len(points))
        for parts in (1, 24):  # The integrand bends sharply beside a point near the border.
            border, normals = self._border(ring, parts)
            outward = (border * normals).sum(axis=1) - points[rows] @ normals.T
            distances = cdist(points[rows], border)
            found[rows] = (self._flux(distances) * outward).sum(axis=1)
            rows = rows[distances.min(axis=1) < 2 * np.hypot(*np.diff(border, axis=0).T).max()]
        return found

    def variance(self, ring):
        """Of the polygon's mean."""
        border, normals = self._border(ring)
        return -(self._potential(cdist(border, border)) * (normals @ normals.T)).sum()


def mean_of(function, ring):
    """Over a polygon, exactly for a quadratic: by the midpoints of a fan of triangles."""
    first, second, third = ring[:1], ring[1:-1], ring[2:]
    (a, b), (c, d) = (second - first).T, (third - first).T
    middles = ((first + second) / 2, (second + third) / 2, (third + first) / 2)
    return (a * d - b * c) @ sum(map(function, middles)) / 3 / (a * d - b * c).sum()
