"""One summand's share of a field: independent spatial fields, mixed over variables and layers.

A summand is S(h) times a Kronecker product of matrices over the variables, the spans and the
levels. With A the product of their Cholesky factors and Y_j independent fields of covariance S,
sum_j A[u, j] Y_j has the summand's covariance (Myers, 1989). The wanted layers come first in each
factor, so the cells need one Y_j for each of those. The others are drawn at the sites alone.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Callable, NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cholesky

from .._arrays import Array, Indices, distinct
from .._errors import KrigingError
from .._feedback import Feedback
from .._limits import check_memory
from .._message import Message
from .._sparse import csr
from .._threads import checkpoint
from ..covariance import Summand, between_levels, between_spans, split
from ..linalg import product
from ._spatial import ConstantField, CorrelatedField, Draw, SpatialField

# Shares of the variance that are added in turn until a singular matrix has a Cholesky factor.
_JITTERS = (1e-10, 1e-8, 1e-6, 1e-4)
_DENSE_PLACES = 8000
_PLACES_PER_DRAW = 500  # A dense factor of this many places costs about as much as one field.
_MATRIX_GAIN = 100  # An operation is this much cheaper between matrices than with a vector.


class ReadingIndex(NamedTuple):
    """For each reading: the number of its place, its layer and its variable."""

    place: Indices
    layers: Array
    variable: Indices


class _AxisRoot(NamedTuple):
    """The distinct values along one axis, of which the first `shown` are wanted in the cells."""

    root: Array  # the Cholesky factor of their covariance matrix
    cross: Array  # the covariances of each wanted value with them
    wanted: Indices  # the number of each wanted value
    read: Indices  # the number of each reading's value
    shown: int


class MixedField:
    """A summand's field on the wanted `layers`, (spans, levels, columns), and at the readings.

    Arrays on the layers have length 1 along an axis on which the summand does not vary.
    """

    def __init__(
        self,
        summand: Summand,
        field: SpatialField,
        layers: Array,
        readings: ReadingIndex,
        feedback: Feedback,
    ) -> None:
        self.field, self._feedback = field, feedback
        (levels, spans), (read_levels, read_spans) = split(layers), split(readings.layers)
        level, depth = summand.axes(layers.shape[-1])
        sills, unvaried = summand.sills, np.zeros(len(readings.place), dtype=np.intp)
        first = np.zeros(1, dtype=np.intp)
        flat = _AxisRoot(np.ones((1, 1)), np.ones((1, 1)), first, unvaried, 1)
        self._axes = (
            _AxisRoot(lower_root(sills.astype(float)), sills[:1], first, readings.variable, 1),
            _axis(partial(between_spans, depth), spans[:, 0], read_spans) if depth else flat,
            _axis(partial(between_levels, level), levels[0], read_levels) if level else flat,
        )
        self._place = unvaried if isinstance(field, ConstantField) else readings.place
        self._places = field.places[:1] if isinstance(field, ConstantField) else field.places
        self._shown = tuple(axis.shown for axis in self._axes)
        self._sizes = tuple(len(axis.root) for axis in self._axes)
        self.count = math.prod(self._shown)
        self._hidden = math.prod(self._sizes) - self.count
        self._by_reading: tuple[Array, Array] | None = None
        self._place_root: Array | None = None
        if self._hidden:
            self._plan_hidden(summand, readings)

    def _plan_hidden(self, summand: Summand, readings: ReadingIndex) -> None:
        """Choose how to draw what the cells do not show: through a table of places by layers, or
        for readings that would leave such a table nearly empty, by one dense factor."""
        count, places = len(self._place), self._places
        dense = len(places) <= min(_PLACES_PER_DRAW * self._hidden, _DENSE_PLACES)
        table = len(places) * math.prod(self._sizes)
        if table * (sum(self._sizes) + dense * len(places)) > _MATRIX_GAIN * count**2:
            _check_matrix(count)
            rows = (axis.root[axis.read, : axis.shown] for axis in self._axes)
            loadings = np.einsum("ia,ib,ic->iabc", *rows).reshape(count, -1)
            layers, layer = distinct(readings.layers)
            matrix = summand.along(layers[:, None], layers[None])[:, layer][layer]
            matrix *= summand.sills[:, readings.variable][readings.variable]
            variances = np.diag(matrix).copy()
            matrix -= product(loadings, loadings.T)
            matrix *= summand.across(places, places)[:, self._place][self._place]
            self._by_reading = loadings, lower_root(matrix, variances)
            return
        check_memory(40 * table, Message("Simulating at the measurements"))
        if dense and isinstance(self.field, CorrelatedField):
            _check_matrix(len(places))
            self._place_root = lower_root(summand.across(places, places))

    def start(self, rng: np.random.Generator) -> list[Draw]:
        """The spatial fields that the cells show."""
        draws = []
        for _ in range(self.count):
            checkpoint()
            self._feedback.check()
            draws.append(self.field.start(rng))
        return draws

    def at_readings(self, draws: list[Draw], rng: np.random.Generator) -> Array:
        """Complete the draws, and return the field at each reading. Not for several threads."""
        shown = np.array([self._completed(draw, rng) for draw in draws])
        if self.count == 1 and not self._hidden:
            return shown[0, self._place] * math.prod(axis.root.item() for axis in self._axes)
        if self._by_reading:
            loadings, root = self._by_reading
            own = root @ rng.standard_normal(len(root))
            return np.einsum("ij,ji->i", loadings, shown[:, self._place]) + own
        table, known = np.empty((*self._sizes, len(self._places))), np.zeros(self._sizes, bool)
        known[tuple(map(slice, self._shown))] = True
        table[known] = shown
        if self._hidden:
            table[~known] = self._at_places_alone(rng)
        table = _multiplied([axis.root for axis in self._axes], table)
        return table[(*(axis.read for axis in self._axes), self._place)]

    def _completed(self, draw: Draw, rng: np.random.Generator) -> Array:
        self._feedback.check()
        return self.field.complete(draw, rng)[: len(self._places)]

    def _at_places_alone(self, rng: np.random.Generator) -> Array:
        field, root = self.field, self._place_root
        if root is None and isinstance(field, CorrelatedField):
            return np.array([self._completed(field.start(rng), rng) for _ in range(self._hidden)])
        noise = rng.standard_normal((self._hidden, len(self._places)))
        return noise if root is None else product(noise, root.T)

    def in_cells(self, draws: list[Draw], factor: float) -> Array:
        """The field times a factor, from completed draws, whose memory it may take over."""
        cells = draws[0].cells if len(draws) == 1 else np.array([draw.cells for draw in draws])
        cells = cells.reshape(*self._shown[1:], *draws[0].cells.shape)
        cells *= factor * float(self._axes[0].root[0, 0])
        roots = [axis.root[axis.wanted, : axis.shown] for axis in self._axes[1:]]
        return _multiplied([root.astype(cells.dtype) for root in roots], cells)

    def place_weights(self, weights: Array) -> Array:
        """The readings' weights gathered by place, for each wanted layer: (spans, levels, places).

        The sum of those times S is the sum of the readings' weights times the summand.
        """
        variables, spans, levels = self._axes
        weights = weights * variables.cross[0, variables.read]
        shape, found = (len(self._places), len(levels.root)), []
        for cross in spans.cross:
            own = weights * cross[spans.read]
            if shape[1] == 1:
                gathered = np.bincount(self._place, own, shape[0])[:, None]
            else:
                gathered = csr((own, (self._place, levels.read)), shape)
            found.append((gathered @ levels.cross.T).T)
        return np.array(found)

    def first_field(self, weights: Array) -> tuple[float, Array]:
        """The variance of the first wanted layer, which is a multiple of the first spatial field,
        and in units of that multiple the places' weights in a weighted sum of the readings."""
        sd = math.prod(float(axis.root[0, 0]) for axis in self._axes)
        for axis in self._axes:
            weights = weights * axis.root[axis.read, 0]
        return sd**2, np.bincount(self._place, weights, len(self._places)) / (sd or 1.0)


def lower_root(matrix: Array, variances: Array | None = None) -> Array:
    """The Cholesky factor of a covariance matrix that may be singular, and is overwritten."""
    diagonal = np.diag(matrix).copy()
    variances = diagonal if variances is None else variances
    for jitter in _JITTERS:
        matrix[np.diag_indices(len(matrix))] = np.where(variances, diagonal + jitter * variances, 1)
        try:
            lower = cholesky(matrix, lower=True, check_finite=False)
        except LinAlgError:
            continue
        lower[variances == 0] = 0
        return lower
    raise KrigingError(
        "The model's correlations between the levels or depths are not those of any field. Fit "
        "the model again, or choose another family."
    )


def _axis(between: Callable[[Array, Array], Array], wanted: Array, read: Array) -> _AxisRoot:
    values = np.concatenate([wanted, read])
    _, first, number = np.unique(
        distinct(values.reshape(len(values), -1))[1], return_index=True, return_inverse=True
    )
    order = np.argsort(first)
    values, number = values[first[order]], np.argsort(order)[number]
    _check_matrix(len(values))
    matrix, own = between(values, values), number[: len(wanted)]
    cross = matrix[own]
    return _AxisRoot(lower_root(matrix), cross, own, number[len(wanted) :], int(own.max()) + 1)


def _check_matrix(side: int) -> None:
    subject = Message("Simulating with {count:,} distinct levels or measurements", count=side)
    check_memory(40 * side**2, subject)


def _multiplied(matrices: list[Array], array: Array) -> Array:
    """The array times a matrix along each of its first axes."""
    for axis, matrix in enumerate(matrices):
        before, after = array.shape[:axis], array.shape[axis + 1 :]
        if matrix.size > 1:
            stack = array.reshape(math.prod(before), array.shape[axis], math.prod(after))
            array = product(matrix, stack).reshape(*before, len(matrix), *after)
        elif matrix.item() != 1:
            array = array * matrix.item()
    return array
