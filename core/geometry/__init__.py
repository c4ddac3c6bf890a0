"""Positions: spaces, trees, neighbour searches, polygons and their cells. Internal."""

from .._kd_tree import search_tree
from ._cell_mask import kept_cells, some_cells
from ._ground_cells import ground_areas
from ._nodes import NodeMeans, coarse_grid
from ._polygons import Polygon, Shapes
from ._search import bin_numbers, inside, stable_order, strip_order, thin
from ._space import EARTH_RADIUS, Plane, Projection, Space, Sphere, as_space
from ._tree import Boxes, Tree

__all__ = [
    "EARTH_RADIUS",
    "Boxes",
    "NodeMeans",
    "Plane",
    "Polygon",
    "Projection",
    "Shapes",
    "Space",
    "Sphere",
    "Tree",
    "as_space",
    "bin_numbers",
    "coarse_grid",
    "ground_areas",
    "inside",
    "kept_cells",
    "search_tree",
    "some_cells",
    "stable_order",
    "strip_order",
    "thin",
]
