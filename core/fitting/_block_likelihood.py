"""The restricted likelihood of any sum of terms, exact within blocks that count as independent.

With K the covariance matrix of a block's readings z, F the trend's basis and R the prior precision
of its coefficients, let P = K^-1 - K^-1 F (F' K^-1 F + R)^-1 F' K^-1 and a = P z. For changes D and
E of K along two parameters,

    deviance      log |K| + log |F' K^-1 F + R| - log |R| + z' a
    gradient      tr(P D) - a' D a
    information   a' D P E a, the average information of Gilmour, Thompson and Cullis (1995).

Each term of K is a factor between places times a factor between outputs, where an output is a layer
of a variable. D is never formed: a parameter moves a factor, which is a much smaller table.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Callable, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from .._arrays import Array, Indices, distinct
from .._feedback import Feedback
from .._sparse import csr
from .._threads import thread_map
from ..covariance import Summand, TermSum, across_each
from ..kriging import leave_group_out
from ..linalg import Cholesky, NearSingular, inv, product
from ._form import Form
from ._kernel import STEP
from ._likelihood import Evaluation

_FEW_PLACES = 150  # Up to here all blocks share one table of correlations between places.
_FEW_REPEATS = 0.9  # With more distinct places or outputs for each reading, tables save nothing.
_FULL = 0.4  # Kronecker products pay if this share of a block's places by outputs has readings.
_SPARSE = 0.1  # Below this share, sums over the readings are quicker than matrix products.
_RIDGE = 1e-6  # This precision covers a term of the trend that a block's readings do not fix.
_JITTER = 1e-9  # This share of the sill is added to every nugget, against rounding.


class BlockData(NamedTuple):
    """Readings with values of about unit size. A model's variances are divided by `unit`."""

    rows: Array  # as a `TermSum` takes them
    residuals: Array
    noise: Array  # the variance of each reading's own error
    basis: Array
    precision: Array  # of each coefficient's prior; 0 for none
    unit: float = 1.0
    shrunk: Mapping[str, slice] = {}  # parameters that are the log prior variance of some columns


class BlockLikelihood:
    """A `Likelihood`: the sum over blocks, weighted so that a reading counts once on average.

    Parameters
    ----------
    data
        All the readings.
    blocks
        The numbers of the readings in each block. Blocks may overlap, and leave readings out.
    as_sum
        Gives the covariance of a form's model, if it is to differ from the model's own.
    """

    def __init__(
        self,
        data: BlockData,
        blocks: Sequence[Indices],
        feedback: Feedback,
        as_sum: Callable[[Any], TermSum] = lambda model: model.as_sum(),
    ) -> None:
        self._data, self._blocks, self._as_sum, self._feedback = data, blocks, as_sum, feedback
        self._used = np.unique(np.concatenate(blocks))
        self.count = len(self._used)
        self._weight = self.count / sum(map(len, blocks))
        self._layouts: dict[bool, tuple[Array, list[_Density]]] = {}
        # Once glibc has freed this much, it keeps the blocks' work arrays instead of mapping fresh
        # pages for each, which took a quarter of a fit.
        np.empty(2**21)

    def __call__(
        self, form: Form, values: Mapping[str, float], derivatives: bool = True
    ) -> Evaluation | None:
        """None where a block is singular."""
        moved = [{**values, name: values[name] + STEP} for name in values if derivatives]
        models, densities = self._prepare(form, [values, *moved])
        try:
            parts = list(thread_map(lambda d: d.evaluate(models), densities, self._feedback))
        except NearSingular:
            return None
        result = Evaluation._make(self._weight * sum(part) for part in zip(*parts))
        return result if all(np.isfinite(item).all() for item in result) else None

    def left_out(self, form: Form, values: Mapping[str, float], groups: Indices) -> Array:
        """The errors, and their variances, as each group is kriged from the rest of its block.

        `groups` has a number for each reading. Those with a negative one are never left out.
        """
        models, densities = self._prepare(form, [values])
        found = thread_map(lambda d: d.left_out(models, groups), densities, self._feedback)
        return np.hstack(list(found))

    def coefficients(self, form: Form, values: Mapping[str, float]) -> tuple[Array, Array]:
        """The trend's generalised least-squares coefficients, and their standard errors.

        They are those of the largest block, since blocks that share stations are not independent.
        """
        models, densities = self._prepare(form, [values])
        return densities[int(np.argmax([len(rows) for rows in self._blocks]))].coefficients(models)

    def _prepare(
        self, form: Form, values: Sequence[Mapping[str, float]]
    ) -> tuple[_Models, list[_Density]]:
        sums = [self._as_sum(form.model(own)) for own in values]
        # The metric coupling takes the layer as a part of the place, so it has tables of its own.
        if (key := sums[0].at_middles) not in self._layouts:
            self._layouts[key] = self._layout(sums[0])
        places, densities = self._layouts[key]
        return _Models(sums, values, self._data, places), densities

    def _layout(self, covariance: TermSum) -> tuple[Array, list[_Density]]:
        """The distinct places, and each block's density."""
        parts = covariance.split(self._data.rows[self._used])
        places, place_of = distinct(parts[0])
        outputs, output_of = distinct(np.column_stack(parts[1:]))
        densities = []
        for rows in self._blocks:
            own = np.searchsorted(self._used, rows)
            own = own[np.argsort(output_of[own], kind="stable")]  # Splines are quicker in order.
            numbers = place_of[own], output_of[own]
            densities.append(_Density(self._data, self._used[own], *numbers, outputs))
        return places, densities


class _Models:
    """A covariance and others a step away, with what all blocks need of them."""

    def __init__(
        self,
        sums: Sequence[TermSum],
        values: Sequence[Mapping[str, float]],
        data: BlockData,
        places: Array,
    ) -> None:
        self.terms, self.unit = sums[0].summands, data.unit
        nuggets = np.array([own.nuggets for own in sums])
        self.nuggets = (nuggets + _JITTER * sums[0].partial_sill) / data.unit
        self.variances = np.zeros((len(sums), len(data.precision)))  # of shrunk coefficients
        for name, columns in data.shrunk.items():
            self.variances[:, columns] = np.exp([[own[name]] for own in values])
        self.precision, shrunk = data.precision + _RIDGE, self.variances[0] > 0
        self.precision[shrunk] = 1 / self.variances[0, shrunk]
        # For each axis and term, the parameters that move its factor, with the moved term.
        self.moved = [
            [
                [(n, s.summands[k]) for n, s in enumerate(sums[1:]) if differ(term, s.summands[k])]
                for k, term in enumerate(self.terms)
            ]
            for differ in (_differ_across, _differ_along)
        ]
        moved = (term for own in self.moved[0] for _, term in own)
        self._spaces = {term.space: term for term in (*self.terms, *moved)}
        self._places = places
        self._shared = self._across(places) if len(places) <= _FEW_PLACES else None

    def across(self, numbers: Indices) -> dict[object, Array]:
        """For the `space` of every term, the correlations between the places of these numbers."""
        if self._shared is None:
            return self._across(self._places[numbers])
        return {space: table[numbers][:, numbers] for space, table in self._shared.items()}

    def _across(self, places: Array) -> dict[object, Array]:
        return dict(zip(self._spaces, across_each(list(self._spaces.values()), places, places)))


def _differ_across(a: Summand, b: Summand) -> bool:
    return a.space != b.space


def _differ_along(a: Summand, b: Summand) -> bool:
    # A sill that is a share of a total changes by rounding whenever another sill moves.
    moved = (np.abs(a.sills - b.sills) > 1e-12 * np.abs(a.sills)).any()
    return bool(moved) or (a.level, a.depth) != (b.level, b.depth)


class _Factors:
    """A block's table for any term: between its places (axis 0), or its outputs (axis 1)."""

    def __init__(self, models: _Models, places: Indices, outputs: Array) -> None:
        self._across, self._unit = models.across(places), models.unit
        self._layers, self._variables = outputs[:, :-1], outputs[:, -1].astype(np.intp)
        self._along: dict[object, Array] = {}
        self.base = [[self.of(term, axis) for term in models.terms] for axis in (0, 1)]

    def of(self, term: Summand, axis: int) -> Array:
        if not axis:
            return self._across[term.space]
        if (key := (term.level, term.depth)) not in self._along:
            self._along[key] = term.along(self._layers[:, None], self._layers[None])
        sills, own = term.sills / self._unit, self._variables
        return self._along[key] * (sills if sills.size == 1 else sills[own][:, own])


class _TableAxis:
    """The `items`, places or outputs, that a block's tables cover, and each reading's number."""

    def __init__(self, items: Indices) -> None:
        self.items, self.numbers = np.unique(items, return_inverse=True)
        self.is_plain = len(self.items) > _FEW_REPEATS * len(items)
        if self.is_plain:
            self.items, self.numbers = items, np.arange(len(items))

    @cached_property
    def _sums(self) -> Any:
        return csr((np.ones(len(self.numbers)), (self.numbers, np.arange(len(self.numbers)))))

    def spread(self, table: Array) -> Array:
        """From pairs of items to pairs of readings."""
        if self.is_plain:
            return table
        return table.take(self.numbers, axis=1).take(self.numbers, axis=0)

    def summed(self, matrix: Array) -> Array:
        """A symmetric matrix summed from pairs of readings to pairs of items."""
        return matrix if self.is_plain else self._sums @ (self._sums @ matrix).T


class _Density:
    """The exact density of a block's readings, with the trend's coefficients integrated out."""

    def __init__(
        self, data: BlockData, rows: Indices, place: Indices, output: Indices, outputs: Array
    ) -> None:
        self._rows, self._values = rows, data.residuals[rows]
        self._noise, self._basis = data.noise[rows], data.basis[rows]
        self._axes = _TableAxis(place), _TableAxis(output)
        self._outputs = outputs[self._axes[1].items]
        self._variables = outputs[output, -1].astype(np.intp)
        self._shape = len(self._axes[0].items), len(self._outputs)
        self._filled = len(rows) / math.prod(self._shape)
        # The position of each pair of readings in a table of pairs of places by pairs of outputs.
        self._pairs: Indices | None = None
        if self._filled >= _FULL and not any(axis.is_plain for axis in self._axes):
            first, second = (a.numbers[:, None] * len(a.items) + a.numbers for a in self._axes)
            self._pairs = (first * self._shape[1] ** 2 + second).ravel()

    def evaluate(self, models: _Models) -> Evaluation:
        """The deviance, with its gradient and information towards the moved models."""
        factors = _Factors(models, self._axes[0].items, self._outputs)
        determinants, inverse = self._invert(self._matrix(factors), models)
        weights = inverse @ self._values
        noises = (models.nuggets[1:] - models.nuggets[0])[:, self._variables]
        traces, pushed = noises @ np.diag(inverse), noises * weights  # tr(P D), and D a
        if (changes := models.variances[1:] - models.variances[0]).any():
            traces += changes @ np.einsum("ij,ij->j", self._basis, product(inverse, self._basis))
            pushed += product(changes * (weights @ self._basis), self._basis.T)
        for parameter, trace, push in self._changes(models, factors, inverse, weights):
            traces[parameter] += trace
            pushed[parameter] += push
        traces, pushed = traces / STEP, pushed / STEP
        information = product(pushed, product(inverse, pushed.T))
        deviance = determinants + self._values @ weights
        return Evaluation(deviance, traces - pushed @ weights, information)

    def left_out(self, models: _Models, groups: Indices) -> Array:
        """The errors and their variances. A group without which the trend is unknown has none."""
        factors = _Factors(models, self._axes[0].items, self._outputs)
        inverse, groups = self._invert(self._matrix(factors), models)[1], groups[self._rows]
        weights, found = inverse @ self._values, np.full((2, len(groups)), np.nan)
        for group in np.unique(groups[groups >= 0]):
            rows = np.flatnonzero(groups == group)
            try:
                found[:, rows] = leave_group_out(inverse[rows[:, None], rows], weights[rows])[:2]
            except NearSingular:
                continue
        return found[:, np.isfinite(found[0])]

    def coefficients(self, models: _Models) -> tuple[Array, Array]:
        """G F' K^-1 z, and the roots of the diagonal of G = (F' K^-1 F + R)^-1."""
        matrix = self._matrix(_Factors(models, self._axes[0].items, self._outputs))
        solved = self._factor(matrix, models).solve(self._basis)
        gain = inv(product(self._basis.T, solved) + np.diag(models.precision))
        return gain @ (self._values @ solved), np.sqrt(np.diag(gain))

    def _factor(self, matrix: Array, models: _Models) -> Cholesky:
        """Of K, from the matrix without the noise, which is used up."""
        matrix[np.diag_indices(len(matrix))] += models.nuggets[0, self._variables] + self._noise
        return Cholesky(matrix)

    def _matrix(self, factors: _Factors) -> Array:
        """K without the noise."""
        if self._pairs is not None:
            table = product(_flat(factors.base[0]).T, _flat(factors.base[1]))
            return table.take(self._pairs).reshape(len(self._rows), -1)
        places, outputs = self._axes
        first, *others = (places.spread(s) * outputs.spread(t) for s, t in zip(*factors.base))
        return sum(others, first)

    def _invert(self, matrix: Array, models: _Models) -> tuple[float, Array]:
        """The three log-determinants of the deviance, and P."""
        factor = self._factor(matrix, models).whitener()
        determinant = -2 * np.log(np.diag(factor)).sum()
        solved = product(factor.T, product(factor, self._basis))
        half = lapack.dlauum(factor.T, overwrite_c=True)[0]
        if self._basis.size:
            normal = product(self._basis.T, solved) + np.diag(models.precision)
            whitener = Cholesky(normal).whitener()
            half = blas.dsyrk(-1.0, product(solved, whitener.T), 1.0, half, overwrite_c=True)
            determinant -= 2 * np.log(np.diag(whitener)).sum() + np.log(models.precision).sum()
        half[np.diag_indices(len(half))] /= 2
        return determinant, np.add(half, half.T, order="C")

    def _changes(
        self, models: _Models, factors: _Factors, inverse: Array, weights: Array
    ) -> Iterator[tuple[int, float, Array]]:
        """For each factor that a parameter moves: that parameter's number, tr(P D) and D a."""
        if not any(map(any, models.moved)):
            return
        table = self._tabled(weights)
        for axis, k, summed in self._summed(models, factors, inverse):
            own, other = self._axes[axis].numbers, self._axes[1 - axis].numbers
            mixed = (table.T if axis else table) @ factors.base[1 - axis][k]
            mixed = mixed if self._filled >= _SPARSE else mixed.T[other]
            for parameter, term in models.moved[axis][k]:
                change = factors.of(term, axis) - factors.base[axis][k]
                if self._filled >= _SPARSE:
                    push = product(change, mixed)[own, other]
                else:
                    push = np.einsum("ij,ij->i", mixed, change[own])
                yield parameter, np.einsum("i,i->", summed.ravel(), change.ravel()), push

    def _tabled(self, weights: Array) -> Any:
        """The weights summed into a table of places by outputs, which is sparse if most are 0."""
        place, output = (axis.numbers for axis in self._axes)
        if self._filled < _SPARSE:
            return csr((weights, (place, output)), self._shape)
        cells = place * self._shape[1] + output
        return np.bincount(cells, weights, math.prod(self._shape)).reshape(self._shape)

    def _summed(
        self, models: _Models, factors: _Factors, inverse: Array
    ) -> Iterator[tuple[int, int, Array]]:
        """Each axis and term that moves, with P times its other factor summed along the axis."""
        if self._pairs is not None:
            table = np.bincount(self._pairs, inverse.ravel(), math.prod(self._shape) ** 2)
            table = table.reshape(self._shape[0] ** 2, -1)
        for axis, moved in enumerate(models.moved):
            if not (terms := [k for k, own in enumerate(moved) if own]):
                continue
            others = [factors.base[1 - axis][k] for k in terms]
            if self._pairs is not None:
                sums = iter(product(_flat(others), table if axis else table.T))
            else:
                spread = map(self._axes[1 - axis].spread, others)
                sums = (self._axes[axis].summed(own * inverse) for own in spread)
            yield from ((axis, k, own) for k, own in zip(terms, sums))


def _flat(tables: Sequence[Array]) -> Array:
    return np.reshape(tables, (len(tables), -1))
