"""Positions: trees, neighbour searches, polygons and their cells. Internal."""

from ._cell_mask import kept_cells, some_cells
from ._polygons import Cells, Polygon, Shape
from ._search import bin_numbers, inside, search_tree
from ._tree import Boxes, Tree

__all__ = [
    "Boxes",
    "Cells",
    "Polygon",
    "Shape",
    "Tree",
    "bin_numbers",
    "inside",
    "kept_cells",
    "search_tree",
    "some_cells",
]
