"""The solvers for a sum of terms: Cholesky, or conjugate gradients on Kronecker products."""

from __future__ import annotations

from .._arrays import Array
from .._errors import KrigingError
from .._feedback import Feedback
from ..kriging import MakeSolver, choose_solvers
from ..linalg import Preconditioner, by_energy
from ..operators import IterativeSolver, Solver
from ._model import CubeModel
from ._neighbourhoods import Neighbourhoods
from ._operator import KroneckerInverse, covariance_operator, sparse_inverse
from ._stack import is_stack
from ._table import MOST_DENSE, Table

METHODS = ("auto", "cholesky", "iterative")
_CHOLESKY_FASTER = {True: 1200, False: 5000}  # for a compact table, and for scattered readings
_VECCHIA_MARGIN = 10.0  # its residual is the largest of many, and the map feels them all


def is_solvable(table: Table, gridded: bool = False) -> bool:
    """Whether a sum of terms can take these readings. `gridded` is as for `is_stack`."""
    return table.count <= MOST_DENSE or table.is_compact or is_stack(table, gridded)


def check_solvable(table: Table, coupling: str, gridded: bool = False) -> None:
    """Refuse readings that are too many and too scattered for a coupling."""
    if coupling != "metric" and not is_solvable(table, gridded):
        raise KrigingError(
            "COUPLING={coupling} cannot take {description}: above {most_dense:,} readings they "
            "must come from stations that share their levels. Set COUPLING=metric, which has no "
            "such limit, or round the coordinates and levels.",
            coupling=coupling,
            description=table.describe(),
            most_dense=MOST_DENSE,
        )


class Solvers:
    """Makes the solvers to try, and keeps the factors that the variance will need too."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._around: Neighbourhoods | None = None

    def listed(
        self, method: str, iterate: MakeSolver[CubeModel] | None = None
    ) -> list[MakeSolver[CubeModel]]:
        """The quickest first, or the one asked for. `iterate` replaces the iterative one."""
        method, table = "tt_fft" if method == "iterative" else method, self._table
        return choose_solvers(
            table.count, method, iterate or self._iterate, _CHOLESKY_FASTER[table.is_compact]
        )

    def around(self, model: CubeModel, noise: Array, feedback: Feedback) -> Neighbourhoods:
        """The neighbourhoods under this model."""
        if self._around is None or self._around.model != model:
            self._around = Neighbourhoods(model, self._table, noise, feedback)
        return self._around

    def _iterate(self, model: CubeModel, sites: Array, noise: Array, feedback: Feedback) -> Solver:
        table, around, margin = self._table, self.around(model, noise, feedback), 1.0
        inverse: Preconditioner
        if around.cost.states and around.is_whole:
            name, inverse = "sweep", by_energy(around.whole.solve)
        elif KroneckerInverse.suits(table):
            name, inverse = "Kronecker", by_energy(KroneckerInverse(model, table, noise, feedback))
        else:
            name, inverse = "Vecchia", sparse_inverse(model, table, noise, feedback)
            margin = _VECCHIA_MARGIN
        operator, name = (
            covariance_operator(model, table, feedback),
            f"conjugate gradients, {name} preconditioner",
        )
        return IterativeSolver(
            model,
            sites,
            noise,
            lambda _: operator,
            inverse,
            method="iterative",
            name=name,
            margin=margin,
            exact=True,
        )
