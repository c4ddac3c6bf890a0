"""The ground that a survey has sampled, to clip maps to it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull, Delaunay, cKDTree

from .._arrays import Array, Mask, bounds
from .._errors import KrigingError
from .._grid import Grid
from ..geometry import Projection, search_tree
from ..inputs import Frame
from ._region import Region

_ENOUGH_SITES = 2000  # to trace an outline with; more are thinned
# Both in usual gaps between sites. Random sampling leaves hardly any gap over twice the usual one,
# and on a square grid the margin is a little over half a step.
_WIDEST_GAP = 2.2
_MARGIN = 0.4
_CIRCLE = np.column_stack([f(np.arange(24) * np.pi / 12) for f in (np.cos, np.sin)])


@dataclass(frozen=True)
class Vicinity:
    """The places within `distance` of a site."""

    sites: cKDTree
    distance: float
    project: Projection

    def covers(self, grid: Grid) -> Mask:
        """Which cell centres are that near."""
        points = self.project(grid.points()) if self.project else grid.points()
        near = np.asarray(np.isfinite(points).all(axis=1))
        found = self.sites.query(points[near], distance_upper_bound=self.distance * (1 + 1e-9))[0]
        near[near] = np.isfinite(found)
        return near.reshape(grid.shape)


def sampled_ground(
    sites: Array, frame: Frame, kind: str = "survey", distance: float | None = None
) -> tuple[Region | Vicinity, float] | None:
    """The `hull` or the `survey`, and its margin. None if the sites span no area."""
    flat = sites.shape[1] == 2
    if kind == "hull" and not flat:
        raise KrigingError("Sites all over the globe have no hull. Use CLIP=survey.")
    if kind == "survey" and (distance or not flat):
        tree = search_tree(sites)
        distance = distance or 1.5 * _neighbour_gap(_thinned(sites)[0], 3)
        return (Vicinity(tree, distance, frame.project), distance) if distance else None
    origin = sites[0]
    points, spacing = _thinned(sites - origin)
    try:
        corners = points[Delaunay(points).simplices]
    except (RuntimeError, ValueError):  # Qhull's errors: too few sites, or all on one line
        return sampled_ground(sites, frame, "survey", distance) if distance else None
    sides = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    gap = _usual_gap(points, corners, sides)
    margin = max(_MARGIN * gap, spacing) if distance is None else distance
    if kind == "hull":
        starts = sites[ConvexHull(sites - origin).vertices] - origin
        region = _widened(starts, np.roll(starts, -1, axis=0), starts, margin)
    else:
        kept = corners[sides <= _WIDEST_GAP * gap]
        starts, ends = _outline(kept)
        alone = points[~np.isin(points @ [1, 1j], kept @ [1, 1j])]
        region = _widened(starts, ends, np.vstack([starts, alone]), margin)
    region = Region.of_edges(region.starts + origin, region.ends + origin)
    return region.moved(frame.from_working) if frame.project else region, margin


def _thinned(sites: Array) -> tuple[Array, float]:
    """Distinct sites, at most one in a square; and how far from those the others can be."""
    if len(sites) <= 2 * _ENOUGH_SITES:
        return np.unique(sites, axis=0), 0.0
    low, high = bounds(sites)
    side = float(np.max(high - low)) / np.sqrt(_ENOUGH_SITES) or 1.0

    def first_rows(points: Array) -> Array:
        keys = ((points - low) // side).astype(np.int64) @ 2 ** (20 * np.arange(len(low)))
        return np.unique(keys, return_index=True)[1]

    sample = sites[:: len(sites) // (10 * _ENOUGH_SITES) + 1]
    for _ in range(20):
        if len(first_rows(sample)) >= _ENOUGH_SITES / 2:
            break
        side /= np.sqrt(2)
    return sites[first_rows(sites)], side * np.sqrt(len(low))


def _usual_gap(points: Array, corners: Array, sides: Array) -> float:
    """The longest side of the triangles at a typical site, which on tracks spans two passes."""
    site = np.unique((corners @ [1, 1j]).ravel(), return_inverse=True)[1]
    longest = np.zeros(site.max() + 1)
    np.maximum.at(longest, site, sides.repeat(3))
    # Where most sites lie in clusters, the sparse rest must not fall apart.
    return max(float(np.median(longest)), _neighbour_gap(points, 2))


def _neighbour_gap(points: Array, rank: int) -> float:
    """The distance within which nine sites in ten have this many others."""
    distances = search_tree(points).query(points, [min(rank + 1, len(points))])[0]
    return float(np.quantile(distances, 0.9))


def _outline(corners: Array) -> tuple[Array, Array]:
    """The sides that anticlockwise triangles do not share."""
    starts, ends = corners.reshape(-1, 2), np.roll(corners, -1, axis=1).reshape(-1, 2)
    _, side, counts = np.unique((starts + ends) @ [1, 1j], return_inverse=True, return_counts=True)
    return starts[counts[side] == 1], ends[counts[side] == 1]


def _widened(starts: Array, ends: Array, centres: Array, margin: float) -> Region:
    """The area left of the edges, with a strip along each and a disc about each centre."""
    along = ends - starts
    out = margin * along[:, ::-1] * [1, -1] / np.hypot(*along.T)[:, None]
    strips = np.stack([starts, starts + out, ends + out, ends], axis=1)
    rings = strips, centres[:, None] + margin * _CIRCLE
    return Region.of_edges(
        np.vstack([starts, *(ring.reshape(-1, 2) for ring in rings)]),
        np.vstack([ends, *(np.roll(ring, -1, axis=1).reshape(-1, 2) for ring in rings)]),
    )
