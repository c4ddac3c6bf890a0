"""Where to sample next, by the A or the C criterion of optimal design."""

from ._design import CRITERIA, Design, choose_sites
from ._design import choose_beside as choose_beside
from ._design import choose_first as choose_first

__all__ = ["CRITERIA", "Design", "choose_sites"]
