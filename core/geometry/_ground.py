"""The ground that a survey has sampled, to clip maps to it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, Delaunay, cKDTree

from .._arrays import Array, Indices, Mask, bounds
from .._errors import KrigingError
from .._grid import Grid
from .._kd_tree import search_tree
from .._sparse import csr
from ._region import Region
from ._space import MapFrame, Projection

_ENOUGH_SITES = 2000  # to trace an outline with; more are thinned
# Both in usual gaps between sites. Random sampling leaves hardly any gap over twice the usual one,
# and on a square grid the margin is a little over half a step.
_WIDEST_GAP = 2.2
_MARGIN = 0.4
_LARGE_HOLE = 2  # in widest gaps: a smaller hole is a missed pass or two, and is mapped
# Fewer clusters, or ones that fill more of their hull, are separate fields.
_LEAST_STATIONS, _STATION_SHARE = 10, 0.1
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
    sites: Array,
    frame: MapFrame,
    kind: str = "survey",
    distance: float | None = None,
    enough: int = _ENOUGH_SITES,
    share: float = 1.0,
) -> tuple[Region | Vicinity, float] | None:
    """The `hull` or the `survey`, and its margin: the `distance`, or a `share` of the usual one.

    None if the sites span no area.
    """
    flat = sites.shape[1] == 2
    if kind == "hull" and not flat:
        raise KrigingError("Sites all over the globe have no hull. Use CLIP=survey.")
    if kind == "survey" and (distance or not flat):
        tree = search_tree(sites)
        distance = distance or share * 1.5 * _neighbour_gap(_thinned(sites, enough)[0], 3)
        return (Vicinity(tree, distance, frame.project), distance) if distance else None
    origin = sites[0]
    points, spacing = _thinned(sites - origin, enough)
    mesh = _Mesh.of(points)
    if mesh is None:
        return sampled_ground(sites, frame, "survey", distance) if distance else None
    gap = mesh.gap_between_stations() or mesh.gap
    margin = max(share * _MARGIN * gap, spacing) if distance is None else distance
    if kind == "hull":
        starts = sites[ConvexHull(sites - origin).vertices] - origin
        region = _widened(starts, np.roll(starts, -1, axis=0), starts, margin)
    else:
        region = _widened(*mesh.outline(_WIDEST_GAP * gap), margin)
    region = Region.of_edges(region.starts + origin, region.ends + origin)
    return region.moved(frame.from_working) if frame.project else region, margin


def _thinned(sites: Array, enough: int) -> tuple[Array, float]:
    """Distinct sites, at most one in a square; and how far from those the others can be."""
    if len(sites) <= 2 * enough:
        return np.unique(sites, axis=0), 0.0
    low, high = bounds(sites)
    side = float(np.max(high - low)) / np.sqrt(enough) or 1.0

    def first_rows(points: Array) -> Array:
        keys = ((points - low) // side).astype(np.int64) @ 2 ** (20 * np.arange(len(low)))
        return np.unique(keys, return_index=True)[1]

    sample = sites[:: len(sites) // (10 * enough) + 1]
    for _ in range(20):
        if len(first_rows(sample)) >= enough / 2:
            break
        side /= np.sqrt(2)
    return sites[first_rows(sites)], side * np.sqrt(len(low))


class _Mesh:
    """The Delaunay triangles of distinct sites, and the usual `gap` between those."""

    def __init__(self, points: Array) -> None:
        self._points, mesh = points, Delaunay(points)
        self._corners, self._across = mesh.simplices, mesh.neighbors
        edges = points[self._corners] - points[np.roll(self._corners, 1, axis=1)]
        self._sides = np.linalg.norm(edges, axis=2).max(axis=1)
        self._areas = np.abs(edges[:, 0, 0] * edges[:, 1, 1] - edges[:, 0, 1] * edges[:, 1, 0]) / 2
        # The longest side at a typical site spans two passes, if the sites lie on tracks.
        longest = np.zeros(len(points))
        np.maximum.at(longest, self._corners.ravel(), self._sides.repeat(3))
        # Where most sites lie in clusters, the sparse rest must not fall apart.
        self.gap = max(float(np.median(longest)), _neighbour_gap(points, 2))

    @classmethod
    def of(cls, points: Array) -> _Mesh | None:
        try:
            return cls(points)
        except (RuntimeError, ValueError):  # Qhull's errors: too few sites, or all on one line
            return None

    def gap_between_stations(self) -> float | None:
        """If the sites are many small clusters, which sample the ground between them too."""
        short = self._sides <= _WIDEST_GAP * self.gap
        if self._areas[short].sum() > _STATION_SHARE * self._areas.sum():
            return None
        corners = self._corners[short]
        station = _components(corners.ravel(), np.roll(corners, 1, 1).ravel(), len(self._points))
        _, first, counts = np.unique(station, return_index=True, return_counts=True)
        first = first[counts > 1]
        mesh = _Mesh.of(self._points[first]) if len(first) >= _LEAST_STATIONS else None
        return mesh.gap if mesh else None

    def outline(self, widest: float) -> tuple[Array, Array, Array]:
        """The edges around the triangles that are no wider; and their ends with the lone sites."""
        empty = np.append(self._sides > widest, True)  # the last is the outside, at index -1
        rows, columns = np.nonzero(empty[:-1, None] & empty[self._across])
        hole = _components(rows, self._across[rows, columns] % len(empty), len(empty))
        small = np.bincount(hole, np.append(self._areas, np.inf)) < (_LARGE_HOLE * widest) ** 2
        kept = ~empty | small[hole]
        rows, opposite = np.nonzero(kept[:-1, None] & ~kept[self._across])
        starts, ends = (self._points[self._corners[rows, (opposite + k) % 3]] for k in (1, 2))
        alone = np.delete(self._points, self._corners[kept[:-1]].ravel(), axis=0)
        return starts, ends, np.vstack([starts, alone])


def _components(a: Indices, b: Indices, count: int) -> Indices:
    """A number for each group of items that the pairs join."""
    links = csr((np.ones(len(a)), (a, b)), shape=(count, count))
    return connected_components(links, directed=False)[1]


def _neighbour_gap(points: Array, rank: int) -> float:
    """The distance within which nine sites in ten have this many others."""
    distances = search_tree(points).query(points, [min(rank + 1, len(points))])[0]
    return float(np.quantile(distances, 0.9))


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
