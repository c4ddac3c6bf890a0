"""The canonical and Tucker formats, after Litvinenko et al. (2018)."""

from ._canonical import Canonical
from ._decompose import canonical_to_tucker, hosvd, tucker_als
from ._multigrid import multigrid_tucker
from ._sinc import GaussianSum, matern_spectrum_sum, matern_sum, slater_sum
from ._tucker import Tucker

__all__ = [
    "Canonical",
    "GaussianSum",
    "Tucker",
    "canonical_to_tucker",
    "hosvd",
    "matern_spectrum_sum",
    "matern_sum",
    "multigrid_tucker",
    "slater_sum",
    "tucker_als",
]
