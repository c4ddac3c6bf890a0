"""Where to sample next, by the A or the C criterion of optimal design."""

from ._design import CRITERIA, Design, choose_sites

__all__ = ["CRITERIA", "Design", "choose_sites"]
