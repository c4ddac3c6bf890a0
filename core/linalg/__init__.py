"""Linear algebra that the solvers share. Internal."""

from ._products import invert_lower, product

__all__ = ["invert_lower", "product"]
