"""Positions: spaces, trees, neighbour searches, polygons and their cells. Internal."""

from .._kd_tree import search_tree
from ._cell_mask import kept_cells, some_cells
from ._ground import sampled_ground
from ._ground_cells import ground_areas, on_the_ground
from ._nodes import NodeMeans, coarse_grid
from ._overlap import cell_overlaps
from ._polygons import Polygon, Shapes, densified, lattice_pieces, split_edges
from ._region import Region, Touched
from ._search import bin_numbers, inside, stable_order, strip_order, thin
from ._space import (
    EARTH_RADIUS,
    MapFrame,
    Plane,
    Projection,
    Space,
    Sphere,
    as_space,
    from_equal_area,
    to_equal_area,
)
from ._tree import Boxes, Tree

__all__ = [
    "EARTH_RADIUS",
    "Boxes",
    "MapFrame",
    "NodeMeans",
    "Plane",
    "Polygon",
    "Projection",
    "Region",
    "Shapes",
    "Space",
    "Sphere",
    "Touched",
    "Tree",
    "as_space",
    "bin_numbers",
    "cell_overlaps",
    "coarse_grid",
    "densified",
    "from_equal_area",
    "ground_areas",
    "inside",
    "kept_cells",
    "lattice_pieces",
    "on_the_ground",
    "sampled_ground",
    "search_tree",
    "some_cells",
    "split_edges",
    "stable_order",
    "strip_order",
    "thin",
    "to_equal_area",
]
