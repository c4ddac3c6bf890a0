"""The canonical and Tucker formats, after Litvinenko et al. (2018)."""

from ._axes import along_axes as along_axes
from ._axes import as_axes as as_axes
from ._axes import as_matrices as as_matrices
from ._axes import check_expandable as check_expandable
from ._axes import columnwise_kronecker as columnwise_kronecker
from ._axes import symmetric_eigenpairs as symmetric_eigenpairs
from ._axes import unfolding as unfolding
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
