"""Gaussian random fields under any model, conditioned on measurements by kriging."""

from ._free import check_field_size as check_field_size
from ._polygons import PolygonFields as PolygonFields
from ._polygons import conditional_fields as conditional_fields
from ._simulation import Simulation
from ._unconditional import free_transform as free_transform

__all__ = ["Simulation"]
