"""The linear model of coregionalisation, and its covariances between readings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Indices, as_column, as_finite, as_points
from .._errors import KrigingError
from ..covariance import Model, Summand, TermSum
from ..kriging import Trend
from ..linalg import eigvalsh

MOST_SECONDARY = 8
_ROUNDING = 1e-6  # how far below 0 an eigenvalue of correlations may be, if they were typed in


class Variable(NamedTuple):
    """Measurements of one variable. `errors` are standard deviations on top of its nugget."""

    sites: Array
    values: Array
    errors: Array | None = None

    def checked(self, dimension: int | None = None) -> Variable:
        """The same as arrays that fit each other."""
        sites = as_points(self.sites, "sites", dimension)
        if not len(sites):
            raise KrigingError("A variable has no sites. Pass at least one for each.")
        errors = np.zeros(len(sites)) if self.errors is None else self.errors
        errors = as_column(errors, len(sites), "errors")
        if (errors < 0).any():
            raise KrigingError("A measurement error is negative. Give standard deviations.")
        return Variable(sites, as_column(self.values, len(sites), "values"), errors)


class Coregionalisation:
    """C_ij(h) = sum over structures k of `sills[k][i][j]` times the correlation of structure k.

    Variable 0 is the one to map. `shape` gives the structures' families and ranges, and the
    anisotropy. Each variable has independent noise of variance `nuggets[i]`.
    """

    def __init__(self, shape: Model, sills: Array, nuggets: Array) -> None:
        self.sills, self.nuggets = as_finite(sills, "sills"), as_finite(nuggets, "nuggets")
        self._shape, count = shape, self.nuggets.size
        if self.nuggets.ndim != 1 or self.sills.shape != (len(shape.structures), count, count):
            raise KrigingError(
                "Give a nugget for each variable, and a square matrix of sills for each of the "
                "{count} structures.",
                count=len(shape.structures),
            )
        variances = np.einsum("kii->ki", self.sills)
        if min(variances.min(), self.nuggets.min()) < 0 or not variances.sum(axis=0).all():
            raise KrigingError("Each variable needs a partial sill above 0, and none may be below.")
        scales = np.sqrt(variances.sum(axis=0))
        for number, matrix in enumerate(self.sills / np.outer(scales, scales), 1):
            if np.abs(matrix - matrix.T).max() > _ROUNDING or eigvalsh(matrix)[0] < -_ROUNDING:
                raise KrigingError(
                    "The sills of structure {number} are not a covariance matrix. Make it "
                    "symmetric, with smaller entries off the diagonal.",
                    number=number,
                )
        self.primary = self.of(0)

    def of(self, variable: int) -> Model:
        """The model of one variable by itself."""
        sills = zip(self._shape.structures, self.sills[:, variable, variable])
        structures = tuple(replace(s, partial_sill=sill) for s, sill in sills)
        return replace(self._shape, structures=structures, nugget=self.nuggets[variable])

    def unit_models(self) -> list[Model]:
        """Each structure by itself, with a sill of 1."""
        singles = ((replace(s, partial_sill=1.0),) for s in self._shape.structures)
        return [replace(self._shape, structures=single, nugget=0.0) for single in singles]

    def as_sum(self) -> TermSum:
        """The same covariance, with a summand for each structure."""
        return self._sum

    @cached_property
    def _sum(self) -> TermSum:
        return TermSum(tuple(map(Summand, self.unit_models(), self.sills)), tuple(self.nuggets))

    def scaled(self, factors: Array) -> Coregionalisation:
        """The model of the variables times these factors."""
        sills = self.sills * np.outer(factors, factors)
        return Coregionalisation(self._shape, sills, self.nuggets * np.square(factors))

    def with_primary(self, model: Model) -> Coregionalisation:
        """The same correlations, with the ranges and the variances of `model` for variable 0."""
        if len(model.structures) != len(self.sills):
            raise KrigingError("The model has other structures than the cokriging model. Refit it.")
        own, sills = np.array([s.partial_sill for s in model.structures]), self.sills.copy()
        factors = np.sqrt(own / np.where(sills[:, 0, 0], sills[:, 0, 0], np.inf))
        sills[:, 0] *= factors[:, None]
        sills[:, :, 0] *= factors[:, None]
        sills[:, 0, 0] = own
        return Coregionalisation(model, sills, np.append(model.nugget, self.nuggets[1:]))

    def correlations(self) -> Array:
        """Of the primary's noise-free field with each secondary's, at one place."""
        total = self.sills.sum(axis=0)
        return total[0, 1:] / np.sqrt(total[0, 0] * np.diag(total)[1:])

    def radial(self, distance: Array, first: Indices | int, second: Indices | int) -> Array:
        """The covariances of these variables at distances along the major axis."""
        return self._sum.radial(distance, first, second)


def variable_of(rows: Array) -> Indices:
    """The variable of each row."""
    return rows[:, -1].astype(np.intp)


def as_rows(points: Array, variable: int) -> Array:
    """The points as rows of one variable."""
    return np.column_stack([points, np.full(len(points), float(variable))])


def checked_variables(primary: Variable, secondary: Sequence[Variable]) -> list[Variable]:
    """All the variables, the primary first."""
    if not 1 <= len(secondary) <= MOST_SECONDARY:
        raise KrigingError(
            "Cokriging takes 1 to {most_secondary} secondary variables, not {count}.",
            most_secondary=MOST_SECONDARY,
            count=len(secondary),
        )
    primary = primary.checked()
    return [primary, *(Variable(*other).checked(primary.sites.shape[1]) for other in secondary)]


class Trends:
    """The `Mean` of all variables, each with coefficients of its own; `basis` is the primary's.

    The secondary variables get its polynomial, but no covariates and no known mean.
    """

    is_flat = False

    def __init__(
        self, sites: Sequence[Array], kind: str, drift: Array | None = None, **prior: Any
    ) -> None:
        self._primary = primary = Trend(sites[0], kind, drift=drift, **prior)
        others = [Trend(own, "constant" if kind == "known" else kind) for own in sites[1:]]
        self.offset, self.has_constant = primary.offset, primary.has_constant
        self.checked_drift, self.size = (
            primary.checked_drift,
            sum(t.size for t in [primary, *others]),
        )
        self.precision = np.pad(primary.precision, (0, self.size - primary.size))
        blocks = [primary.basis(sites[0], drift), *map(Trend.basis, others, sites[1:])]
        ends = np.cumsum([block.shape[1] for block in blocks])
        # The terms at each variable's own sites.
        self.at_sites = [
            np.pad(block, ((0, 0), (end - block.shape[1], self.size - end)))
            for block, end in zip(blocks, ends)
        ]

    def basis(self, points: Array, drift: Array | None = None) -> Array:
        own = self._primary.basis(points, drift)
        return np.pad(own, ((0, 0), (0, self.size - own.shape[1])))

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "at_sites": []}  # a tile's task has no use for them
