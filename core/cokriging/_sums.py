"""Fast sums under a coregionalisation: those of one variable, once for each structure."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array
from .._feedback import Feedback
from .._grid import Grid
from ..covariance import TermSum
from ..geometry import strip_order
from ..kriging import Posterior, identical_rows
from ..linalg import product
from ..operators import Field, SiteOperator, Targets, covariance_sum, plan_field
from ._model import Coregionalisation, variable_of

_STORED = 2**23  # covariances of scarce variables that are kept: quicker than a lattice of theirs


class JointOperator:
    """Multiplies by the covariance matrix of the readings."""

    def __init__(
        self, model: Coregionalisation, rows: Array, feedback: Feedback, budget: float
    ) -> None:
        variable = variable_of(rows)
        counts = np.bincount(variable)
        order = np.argsort(counts, kind="stable")
        scarce = np.isin(variable, order[:-1][np.cumsum(counts[order[:-1]]) * len(rows) <= _STORED])
        self._scarce, self._rest = np.flatnonzero(scarce), np.flatnonzero(~scarce)
        self._stored = model.as_sum().matrix(rows[scarce], rows)
        kept, self._column = np.unique(variable[self._rest], return_inverse=True)
        points = rows[self._rest, :-1]
        leaders, place = np.unique(identical_rows(points), return_inverse=True)
        order = strip_order(model.primary.isotropic(points[leaders]))
        self._place, places = np.argsort(order)[place], points[leaders[order]]
        self._shape = len(places), len(kept)
        terms = list(zip(model.unit_models(), model.sills[:, kept][:, :, kept]))
        if len(kept) == 1:  # its structures share one lattice
            terms = [(model.of(kept[0]), np.ones((1, 1)))]
        self._terms = [
            (SiteOperator(own, places, budget / len(terms) / sills.max(), feedback), sills)
            for own, sills in terms
            if sills.any()
        ]
        self.description = "; ".join(operator.description for operator, _ in self._terms)

    def __call__(self, weights: Array) -> Array:
        columns = weights.reshape(len(weights), -1)
        table = np.zeros((self._shape[0], columns.shape[1], self._shape[1]))
        table[self._place, :, self._column] = columns[self._rest]
        sums = np.zeros(table.shape)
        for operator, sills in self._terms:
            mixed = (table.reshape(-1, len(sills)) @ sills).reshape(len(table), -1)
            sums += operator(mixed if mixed.shape[1] > 1 else mixed[:, 0]).reshape(table.shape)
        total = product(self._stored.T, columns[self._scarce])
        total[self._rest] += sums[self._place, :, self._column]
        total[self._scarce] = product(self._stored, columns)
        return total.reshape(weights.shape)


@dataclass
class FieldSum:
    """Several fields as one."""

    fields: list[Field]

    @property
    def description(self) -> str:
        return "; ".join(dict.fromkeys(field.description for field in self.fields))

    @property
    def error(self) -> float:
        return sum(field.error for field in self.fields)

    def part(self, low: Array, high: Array) -> FieldSum:
        return replace(self, fields=[field.part(low, high) for field in self.fields])

    def at(self, points: Array, feedback: Feedback | None = None) -> Array:
        return np.asarray(sum(field.at(points, feedback) for field in self.fields))

    def on_grid(self, grid: Grid) -> Array:
        return np.asarray(sum(field.on_grid(grid) for field in self.fields))


class JointSums:
    """`Sums` between the readings and the primary variable."""

    def __init__(self, model: Coregionalisation, posterior: Posterior[TermSum]) -> None:
        self._posterior = posterior
        self._points, variable = posterior.sites[:, :-1], variable_of(posterior.sites)
        self._terms = list(zip(model.unit_models(), model.sills[:, 0][:, variable]))

    def field(self, targets: Targets, feedback: Feedback) -> FieldSum:
        leaders, place = np.unique(identical_rows(self._points), return_inverse=True)
        places, accuracy = self._points[leaders], self._posterior.accuracy / len(self._terms)
        fields = []
        for own, sills in self._terms:
            weights = np.bincount(place, sills * self._posterior.weights)
            fields.append(plan_field(own, places, weights, targets, accuracy, feedback))
        return FieldSum(fields)

    def to_sites(self, points: Array, shares: Array, accuracy: float, feedback: Feedback) -> Array:
        accuracy /= self._posterior.covariance.partial_sill
        sums = (
            sills * covariance_sum(own, points, shares, self._points, accuracy, feedback)
            for own, sills in self._terms
        )
        return np.asarray(sum(sums))
