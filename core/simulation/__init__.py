"""Gaussian random fields by circulant embedding, conditioned on measurements by kriging."""

from ._simulation import Simulation

__all__ = ["Simulation"]
