"""The families of correlation functions, which load neither numpy nor scipy. Internal."""

from ._families import EXPONENTIAL, FAMILIES, GAUSSIAN, MATERN, SPHERICAL, family_named
from ._family import Family, Smoothness

__all__ = [
    "EXPONENTIAL",
    "FAMILIES",
    "GAUSSIAN",
    "MATERN",
    "SPHERICAL",
    "Family",
    "Smoothness",
    "family_named",
]
