"""Products with a stack's covariances: Toeplitz or TT-FFT in space, and Kronecker along the level.

With the weights as a table W of places by levels, each kind of term contributes S W L. Where the
places are exactly a lattice, S is a Toeplitz matrix (Fritz, Neuweiler and Nowak, 2009). Cells in
degrees are no lattice on the ground, so they keep their true positions in the TT-FFT operator.
"""

from __future__ import annotations

import math
from typing import cast

import numpy as np

from .._arrays import Array, Indices, pieces
from .._feedback import Feedback
from .._threads import thread_map
from ..covariance import Model
from ..geometry import search_tree, strip_order, thin
from ..linalg import product
from ..operators import SiteOperator, Toeplitz, direct_sum, first_budget, heaviest
from ._model import CubeModel
from ._table import Table

SAME_PLACE = 1e-6  # as for the station term
_FEW_PLACES = 1200  # Up to here a plain matrix is quicker than the FFT.
_MOST_NODES = 12  # of a lattice for each place; an emptier one is slower than TT-FFT
_MOST_REFINEMENTS = 4


class PlaneProduct:
    """Multiplies columns by the correlations between places, each within `budget` of exact."""

    def __init__(self, space: Model, places: Array, budget: float, feedback: Feedback) -> None:
        self._feedback, self.is_exact = feedback.quiet(), True
        if len(places) <= _FEW_PLACES:
            self._matrix = space.matrix(places, places)
            self._multiply, self.description = self._directly, "direct sums"
        elif lattice := _lattice(places):
            self._nodes, self._shape, axes = lattice
            self._toeplitz = Toeplitz(space, axes, self._shape, feedback=self._feedback)
            self._multiply = self._on_lattice
            self.description = "Toeplitz, lattice {} x {}".format(*self._shape)
        else:
            self._order, self.is_exact = strip_order(space.isotropic(places)), False
            self._operator = SiteOperator(space, places[self._order], budget, self._feedback)
            self._multiply = self._by_tt_fft
            self.description = f"TT-FFT, {self._operator.description}"

    def __call__(self, weights: Array) -> Array:
        """The product with a table of places by columns."""
        result, count = np.empty(weights.shape), weights.shape[1]

        def fill(part: slice) -> None:
            result[:, part] = self._multiply(weights[:, part])

        size = min(max(2**17 // len(weights), 1), math.ceil(count / 2))
        if weights.size < 2**16:
            fill(slice(None))
        else:
            list(thread_map(fill, pieces(count, size), self._feedback))
        return result

    def _directly(self, weights: Array) -> Array:
        return product(self._matrix, weights)

    def _on_lattice(self, weights: Array) -> Array:
        nodes = np.zeros((weights.shape[1], *self._shape))
        nodes[:, self._nodes[0], self._nodes[1]] = weights.T
        return self._toeplitz(nodes)[:, self._nodes[0], self._nodes[1]].T

    def _by_tt_fft(self, weights: Array) -> Array:
        result = np.empty(weights.shape)
        result[self._order] = self._operator(weights[self._order])
        return result


def _lattice(places: Array) -> tuple[list[Indices], tuple[int, ...], Array] | None:
    """Each place's node, the shape and the steps, if the places are even along x and y."""
    if places.shape[1] != 2:
        return None
    nodes, steps = [], []
    for column in (places - places.min(axis=0)).T:
        gaps = np.diff(np.unique(column))
        gaps = gaps[gaps > SAME_PLACE]
        count = round(column.max() / gaps.min()) if len(gaps) else 0
        step = column.max() / count if count else 1.0
        nodes.append(np.round(column / step).astype(np.intp))
        steps.append(step)
        if np.abs(column - step * nodes[-1]).max() > 1e-7 * step:
            return None
    shape = tuple(int(own.max()) + 1 for own in nodes)
    return (nodes, shape, np.diag(steps)) if math.prod(shape) <= _MOST_NODES * len(places) else None


def level_tables(model: CubeModel, levels: Array) -> dict[str, Array]:
    """For each kind of term, the covariances at one place between these levels."""
    layers = levels[:, None]
    return {kind: model.along_kind(kind, layers[:, None], layers[None]) for kind in model.kinds}


class StackOperator:
    """Multiplies by the covariance matrix of a stack's readings, as `IterativeSolver` plans it."""

    def __init__(
        self,
        model: CubeModel,
        table: Table,
        along: dict[str, Array],
        feedback: Feedback,
        budget: float,
    ) -> None:
        self._table, self._along, self._across = table, along, {}
        for kind in model.kinds:
            if isinstance(space := model.space_of(kind), Model):
                own = budget / along[kind][0, 0] / 2
                self._across[kind] = PlaneProduct(space, table.places, own, feedback)
        planes = dict.fromkeys(own.description for own in self._across.values())
        self.description = "; ".join(["Kronecker products along the level", *planes])

    def __call__(self, weights: Array) -> Array:
        if weights.ndim > 1:
            return np.column_stack([self(column) for column in weights.T])
        spread = self._table.spread(weights)[:, 0]
        total = np.zeros(spread.shape)
        for kind, along in self._along.items():
            mixed = product(spread.sum(axis=0) if kind == "course" else spread, along)
            total += self._across[kind](mixed) if kind in self._across else mixed
        return total.take(self._table.cells)


def own_places(places: Array, points: Array) -> Indices:
    """The number of the place at each point, or -1."""
    distances, numbers = search_tree(places).query(points, distance_upper_bound=SAME_PLACE)
    return np.where(np.isfinite(distances), numbers, -1)


def plane_sums(
    model: CubeModel,
    kind: str,
    places: Array,
    weights: Array,
    points: Array,
    accuracy: float,
    feedback: Feedback,
) -> Array:
    """The correlations of a kind of term, summed over the places: (points, columns of weights)."""
    if kind == "course":
        return np.broadcast_to(weights.sum(axis=0), (len(points), weights.shape[1]))
    numbers = own_places(places, points)
    if kind == "station":
        return weights[numbers] * (numbers >= 0)[:, None]
    space = cast(Model, model.space_of(kind))
    if min(len(places), len(points)) <= _FEW_PLACES:
        return _direct(space, places, weights, points, feedback)
    # The other points join the places, with no weight.
    others = np.flatnonzero(numbers < 0)
    numbers[others] = len(places) + np.arange(len(others))
    every, padded = np.vstack([places, points[others]]), np.pad(weights, [(0, len(others)), (0, 0)])
    checked = np.append(heaviest(np.abs(weights).max(axis=1), 16), thin(numbers, 32))
    budget = first_budget(weights, accuracy)
    for _ in range(_MOST_REFINEMENTS if weights.any() else 0):
        multiply = PlaneProduct(space, every, budget, feedback)
        sums = multiply(padded)
        if multiply.is_exact:
            return sums[numbers]
        exact = direct_sum(space, places, weights, every[checked], feedback.quiet())
        # Half, because the worst cell is seldom among those checked.
        if (error := np.abs(sums[checked] - exact).max()) <= accuracy / 2:
            return sums[numbers]
        budget *= min(0.3, accuracy / 4 / error)
    return _direct(space, places, weights, points, feedback)


def _direct(
    space: Model, places: Array, weights: Array, points: Array, feedback: Feedback
) -> Array:
    def add(part: slice) -> Array:
        return product(space.matrix(points[part], places), weights)

    parts = pieces(len(points), max(2**17 // len(places), 16))
    return np.vstack(list(thread_map(add, parts, feedback)))
