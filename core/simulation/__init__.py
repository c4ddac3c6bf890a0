"""Gaussian random fields under any model, conditioned on measurements by kriging."""

from ._free import check_field_size as check_field_size
from ._polygons import PolygonFields as PolygonFields
from ._polygons import conditional_fields as conditional_fields
from ._simulation import Simulation
from ._summary import FieldSums as FieldSums
from ._summary import cells_under as cells_under
from ._summary import sample_points as sample_points
from ._summary import whole_map as whole_map
from ._unconditional import free_transform as free_transform

__all__ = ["Simulation"]
