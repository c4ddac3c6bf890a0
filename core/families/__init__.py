"""The families of correlation functions. Importing this loads neither numpy nor scipy."""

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
