"""The restricted likelihood of a cube's readings, exact within blocks that count as independent."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg import blas, lapack

from .._arrays import Array, Indices
from .._feedback import Feedback
from .._sparse import csr
from .._threads import thread_map
from ..fitting import STEP, Evaluation, FitData, Form, least_nugget
from ..linalg import Cholesky, NearSingular, inv, product
from ._model import CubeModel
from ._table import Table, distinct
from ._terms import Term

_FEW_PLACES = 150  # up to here all blocks share one table of correlations in the plane
_FULL = 0.4  # the least share of a block's places by layers with readings, for Kronecker products


class _Models:
    """A model and others a step away, with the distinct factors of their terms numbered."""

    def __init__(
        self,
        form: Form[CubeModel],
        values: Sequence[Mapping[str, float]],
        data: FitData,
        places: Array,
    ) -> None:
        self.models = models = [form.model(own) for own in values]
        first, unit = models[0], data.spread**2
        self.variances = np.zeros((len(models), len(data.precision)))  # of shrunk coefficients
        for name, columns in data.shrunk.items():
            self.variances[:, columns] = np.exp([[own[name]] for own in values])
        # The ridge covers a drift that happens to be constant over a block.
        self.precision, shrunk = np.diag(data.precision) + 1e-6, self.variances[0] > 0
        self.precision[shrunk] = 1 / self.variances[0, shrunk]
        least = (max(m.nugget, least_nugget(m.space.structures, unit)) for m in models)
        self.nuggets = (np.fromiter(least, float) + 1e-9 * first.partial_sill) / unit
        self.is_sum = first.coupling != "metric" and first.partial_sill > 0
        self.sills = np.array(
            [[t.share * m.partial_sill / unit for t in m.summands] for m in models]
        )
        planes: dict[object, tuple[int, CubeModel, str]] = {}
        layers: dict[object, tuple[int, Term]] = {}
        self.numbers = [
            [
                (
                    planes.setdefault(_plane_key(m, t.kind), (len(planes), m, t.kind))[0],
                    layers.setdefault((t.level, t.depth), (len(layers), t))[0],
                )
                for t in m.summands
            ]
            for m in (models if self.is_sum else ())
        ]
        self._planes, self._layers = planes.values(), layers.values()
        self._places, self._shared = places, None
        if len(places) <= _FEW_PLACES:
            self._shared = self._across(places)

    def _across(self, places: Array) -> list[Array]:
        turned = {(m.space.azimuth, m.space.ratio): m for _, m, _ in self._planes}
        apart = {key: model.distances(places, places) for key, model in turned.items()}
        return [m.radial(k, apart[m.space.azimuth, m.space.ratio]) for _, m, k in self._planes]

    def factors(self, own: Indices, layers: Array) -> tuple[list[Array], list[Array]]:
        """The numbered correlations between some of the places, and between layers."""
        along = [term.between(layers[:, None], layers[None]) for _, term in self._layers]
        if self._shared is None:
            return self._across(self._places[own]), along
        return [table[own][:, own] for table in self._shared], along


def _plane_key(model: CubeModel, kind: str) -> object:
    """What the correlation of a kind of term depends on."""
    if kind in ("station", "course"):
        return kind
    space = model.space
    own = space.structures if kind == "space" else [space.structures[kind == "local"]]
    total = sum(structure.partial_sill for structure in own)
    shapes = ((s.family, s.range, s.smoothness, round(s.partial_sill / total, 12)) for s in own)
    return (space.azimuth, space.ratio, *shapes)


class BlockLikelihood:
    """The sum over `blocks`, weighted so that no reading counts more than once on average."""

    def __init__(
        self, data: FitData, table: Table, blocks: Sequence[Indices], feedback: Feedback
    ) -> None:
        self._blocks, self._feedback = [_Density(data, table, rows) for rows in blocks], feedback
        self._places = table.places
        # Once glibc has freed this much, it keeps the blocks' work arrays instead of mapping fresh
        # pages for each, which took a quarter of a fit.
        np.empty(2**21)
        self.count, self._data = len(np.unique(np.concatenate(blocks))), data
        self._weight = self.count / sum(map(len, blocks))

    def __call__(
        self, form: Form, values: Mapping[str, float], derivatives: bool = True
    ) -> Evaluation | None:
        moved = [{**values, name: values[name] + STEP} for name in values if derivatives]
        models = _Models(form, [values, *moved], self._data, self._places)
        try:
            parts = list(thread_map(lambda b: b.evaluate(models), self._blocks, self._feedback))
        except NearSingular:
            return None
        result = Evaluation._make(self._weight * sum(part) for part in zip(*parts))
        return result if all(np.isfinite(item).all() for item in result) else None

    def places_left_out(
        self, form: Form[CubeModel], values: Mapping[str, float]
    ) -> tuple[float, float]:
        """The mean squared error of each place from the others in its block, and the factor
        for the variances under which 95% intervals would cover 95% of them.
        """
        models = _Models(form, [values], self._data, self._places)
        found = thread_map(lambda block: block.left_out(models), self._blocks, self._feedback)
        squares, variances = np.hstack(list(found))
        return float(squares.mean()), float(np.quantile(squares / variances, 0.95)) / 1.96**2


class _Density:
    """The exact density of a block's readings, with the trend's coefficients integrated out."""

    def __init__(self, data: FitData, table: Table, rows: Indices) -> None:
        self._sites, self._unit, self._values = (
            table.sites[rows],
            data.spread**2,
            data.residuals[rows],
        )
        self._noise, self._basis = data.noise[rows], data.basis[rows]
        self._places, place = np.unique(table.place_of[rows], return_inverse=True)
        self._layers, layer = distinct(self._sites[:, 2:])
        self._numbers, self._shape = (place, layer), (len(self._places), len(self._layers))
        self._sums = [csr((np.ones(len(n)), (n, np.arange(len(n))))) for n in self._numbers]
        self._pairs: Indices | None = None  # in a table of pairs of places by pairs of layers
        if len(rows) >= _FULL * np.prod(self._shape):
            places, layers = (n[:, None] * size + n for n, size in zip(self._numbers, self._shape))
            self._pairs = (places * self._shape[1] ** 2 + layers).ravel()

    def evaluate(self, models: _Models) -> Evaluation:
        """The deviance, its gradient tr(P D) - a' D a, and the average information a' D P D a."""
        factors = models.factors(self._places, self._layers)
        matrix = self._matrix(models, factors)
        deviance, inverse = self._invert(matrix.copy() if not models.is_sum else matrix, models)
        weights, noises = inverse @ self._values, models.nuggets[1:] - models.nuggets[0]
        traces, pushed = noises * np.trace(inverse), np.outer(noises, weights)
        if (changes := models.variances[1:] - models.variances[0]).any():
            traces += changes @ np.einsum("ij,ij->j", self._basis, product(inverse, self._basis))
            pushed += product(changes * (weights @ self._basis), self._basis.T)
        if models.is_sum and len(noises):
            self._add_changes(models, factors, inverse, weights, traces, pushed)
        elif models.models[0].partial_sill:
            for number, other in enumerate(models.models[1:]):
                change = other.matrix(self._sites, self._sites) / self._unit - matrix
                traces[number] += np.einsum("ij,ij->", inverse, change)
                pushed[number] += np.einsum("ij,j->i", change, weights)
        traces, pushed = traces / STEP, pushed / STEP
        information = product(pushed, product(inverse, pushed.T))
        return Evaluation(deviance + self._values @ weights, traces - pushed @ weights, information)

    def left_out(self, models: _Models) -> Array:
        """The squared error and the variance of each reading, from the other places."""
        matrix = self._matrix(models, models.factors(self._places, self._layers))
        inverse, found = self._invert(matrix, models)[1], np.empty((2, len(matrix)))
        weights = inverse @ self._values
        for rows in np.split(self._sums[0].indices, self._sums[0].indptr[1:-1]):
            errors = inv(inverse[rows[:, None], rows])
            found[:, rows] = np.square(errors @ weights[rows]), np.diag(errors)
        return found

    def _matrix(self, models: _Models, factors: tuple[list[Array], list[Array]]) -> Array:
        """The covariances of the first model, without the nugget."""
        if not models.is_sum:
            return models.models[0].matrix(self._sites, self._sites) / self._unit
        planes, layers = _stacks(models, factors)
        planes *= models.sills[0][:, None, None]
        if self._pairs is not None:
            table = product(_flat(planes).T, _flat(layers))
            return table.take(self._pairs).reshape(len(self._sites), -1)
        return np.asarray(
            sum(self._spread(s, 0) * self._spread(t, 1) for s, t in zip(planes, layers))
        )

    def _spread(self, table: Array, axis: int) -> Array:
        """From pairs of places (axis 0) or of layers (axis 1) to pairs of readings."""
        return table.take(self._numbers[axis], axis=1).take(self._numbers[axis], axis=0)

    def _invert(self, matrix: Array, models: _Models) -> tuple[float, Array]:
        """The restricted log-determinant, and P: the inverse less what the trend takes up."""
        matrix[np.diag_indices(len(matrix))] += models.nuggets[0] + self._noise
        factor = Cholesky(matrix).whitener()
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

    def _summed(self, inverse: Array, planes: Array, layers: Array) -> list[Array]:
        """For each axis and term, P times the other axis's factor, summed to the axis's pairs."""
        if self._pairs is None:
            return [
                np.array([sums @ (sums @ (self._spread(t, 1 - axis) * inverse)).T for t in others])
                for axis, (sums, others) in enumerate(zip(self._sums, (layers, planes)))
            ]
        table = np.bincount(self._pairs, inverse.ravel(), planes[0].size * layers[0].size)
        table = table.reshape(planes[0].size, -1)
        return [product(_flat(layers), table.T), product(_flat(planes), table)]

    def _add_changes(
        self,
        models: _Models,
        factors: tuple[list[Array], list[Array]],
        inverse: Array,
        weights: Array,
        traces: Array,
        pushed: Array,
    ) -> None:
        """Add tr(P D) and D a, for the change D from the first model to each other."""
        stacks, table = _stacks(models, factors), csr((weights, self._numbers), self._shape)
        table = table if self._pairs is None else table.toarray()
        for axis, summed in enumerate(self._summed(inverse, *stacks)):
            own, sills = self._numbers[axis], models.sills
            for term, (base, other) in enumerate(zip(stacks[axis], stacks[1 - axis])):
                mixed = ((table.T if axis else table) @ other).T[self._numbers[1 - axis]]
                for n, numbers in enumerate(models.numbers[1:]):
                    scaled = axis and abs(sills[n + 1, term] / sills[0, term] - 1) > 1e-12
                    if scaled or numbers[term][axis] != models.numbers[0][term][axis]:
                        moved = (
                            sills[n + 1 if axis else 0, term] * factors[axis][numbers[term][axis]]
                        )
                        change = moved - sills[0, term] * base
                        traces[n] += np.einsum("i,i->", summed[term].ravel(), change.ravel())
                        pushed[n] += np.einsum("ij,ij->i", mixed, change[own])


def _stacks(models: _Models, factors: tuple[list[Array], list[Array]]) -> tuple[Array, Array]:
    """Both factors of each term of the first model."""
    planes, layers = (
        np.array([own[n[axis]] for n in models.numbers[0]]) for axis, own in enumerate(factors)
    )
    return planes, layers


def _flat(stack: Array) -> Array:
    return stack.reshape(len(stack), -1)
