"""Gaussian random fields by circulant embedding, conditioned on measurements by kriging."""

from ._simulation import Simulation
from ._unconditional import free_transform as free_transform

__all__ = ["Simulation"]
