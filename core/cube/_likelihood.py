"""The restricted likelihood of a cube's readings, exact within blocks that count as independent.

A block holds whole profiles, or many stations at a few times both near and far apart. Unlike a
reading's nearest neighbours, it sees what all stations share and what lasts at each of them.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_matrix

from .._arrays import Array, Indices
from .._feedback import Feedback
from .._threads import thread_map
from ..fitting import STEP, Evaluation, Form, least_nugget
from ..geometry import Tree
from ..linalg import Cholesky, NearSingular, inv, product
from ._model import CubeModel
from ._operator import stretched_layers
from ._table import Table, distinct
from ._terms import Term

BLOCK = 400  # readings: the inverse then costs about as much as the rest of an evaluation
_LEAST_TIMES = 6  # in a block
_MOST_SPANS = 2  # in a block of long series

_Factors = tuple[float, Array, Array]  # a term's sill, and its correlations of places and of layers


class Readings(NamedTuple):
    """Rows, with their residuals and error variances in units of `spread`, and the trend."""

    table: Table
    residuals: Array
    noise: Array
    basis: Array
    precision: Array
    spread: float


def choose_blocks(table: Table, count: int) -> list[Indices]:
    """The rows of at most `count` blocks; a smaller count gives the first of a larger one."""
    rng = np.random.default_rng(0)
    if table.count <= 1.25 * BLOCK:
        return [np.arange(table.count)]
    if table.is_long:
        order, count = np.argsort(table.cells), min(count, math.ceil(2 * table.count / BLOCK))
        return [order[_series_block(table, table.cells[order], n, rng)] for n in range(count)]
    # Compact blocks tell of short ranges, and blocks from all over tell of long ones.
    if table.has_stations:
        units, points = table.place_of, table.places
    else:
        units, points = (
            np.arange(table.count),
            np.column_stack([table.sites[:, :2], stretched_layers(table)]),
        )
    parts, blocks = math.ceil(table.count / BLOCK), []
    for order in (Tree(points).order, rng.permutation(len(points))):
        rows = np.argsort(np.argsort(order)[units], kind="stable")
        split = np.array_split(rows, parts)
        blocks.append([split[n] for n in rng.permutation(parts)[:count]])
    return [block for pair in zip(*blocks) for block in pair][:count]


def _series_block(table: Table, cells: Indices, number: int, rng: np.random.Generator) -> Indices:
    """Positions in the sorted `cells`: some series, each at its next reading from some levels."""
    places, spans, levels = table.shape
    own = rng.permutation(spans)[:_MOST_SPANS]
    series = np.unique(cells[:: max(int(table.series_length) // 4, 1)] // levels)
    if np.isin(series % spans, own).sum() >= len(series) / spans:  # else each place has its own
        series = series[np.isin(series % spans, own)]
    # The nearest to some station, and a few from further off.
    gaps = np.hypot(*(table.places - table.places[rng.integers(places)]).T)
    gaps *= rng.uniform(size=places) > 0.25 * BLOCK / _LEAST_TIMES / len(series)
    series = series[np.argsort(gaps[series // spans], kind="stable")]
    series = series[
        : 3 * BLOCK // 2 // _LEAST_TIMES if len(series) < 100 else BLOCK // _LEAST_TIMES
    ]
    times = min(max(BLOCK // len(series), 2), levels)
    step = max(levels / table.series_length / 1.5, 1)  # where loggers keep their own clocks
    steps = np.geomspace(1, max(3 * levels / step / times, 1), times - 1 - times // 3)
    steps = rng.permutation(np.append(np.ones(times // 3), steps * rng.uniform(1, 2, len(steps))))
    start = number * (5**0.5 - 1) / 2 * levels  # evenly over the record, however many there are
    wanted = (start + step * np.cumsum(np.append(0, steps))).astype(int) % levels
    keys = (series[:, None] * levels + wanted).ravel()
    found = np.minimum(np.searchsorted(cells, keys), len(cells) - 1)
    near = np.abs(cells[found] - keys) < 2 * step - 1
    return np.unique(found[near] if near.sum() > len(keys) / 3 else found)


class BlockLikelihood:
    """The sum over `blocks`, weighted so that no reading counts more than once on average."""

    def __init__(self, readings: Readings, blocks: Sequence[Indices], feedback: Feedback) -> None:
        self._blocks, self._feedback = [_Block(readings, rows) for rows in blocks], feedback
        self.count = len(np.unique(np.concatenate(blocks)))
        self._weight = self.count / sum(map(len, blocks))

    def __call__(
        self, form: Form[CubeModel], values: Mapping[str, float], derivatives: bool = True
    ) -> Evaluation | None:
        moved = [
            form.model({**values, name: values[name] + STEP}) for name in values if derivatives
        ]
        model = form.model(values)
        try:
            parts = list(
                thread_map(lambda b: b.evaluate(model, moved), self._blocks, self._feedback)
            )
        except NearSingular:
            return None
        result = Evaluation._make(self._weight * sum(part) for part in zip(*parts))
        return result if all(np.isfinite(item).all() for item in result) else None

    def stations_left_out(self, model: CubeModel) -> tuple[float, float]:
        """The mean squared error of each station from the others in its block, and that of z."""
        found = thread_map(lambda block: block.left_out(model), self._blocks, self._feedback)
        squares, variances = np.hstack(list(found))
        return float(squares.mean()), float(np.mean(squares / variances))


class _Block:
    """The exact density of some readings, with the trend's coefficients integrated out."""

    def __init__(self, readings: Readings, rows: Indices) -> None:
        self._sites, self._unit = readings.table.sites[rows], readings.spread**2
        self._values, self._noise = readings.residuals[rows], readings.noise[rows]
        self._basis = readings.basis[rows]
        # The ridge covers a drift that happens to be constant over the block.
        self._precision = readings.precision + 1e-6 * np.eye(len(readings.precision))
        (self._places, place_of), (self._layers, layer_of) = map(
            distinct, np.hsplit(self._sites, [2])
        )
        self._numbers, ones = (place_of, layer_of), np.ones(len(rows))
        self._sums = [csr_matrix((ones, (own, np.arange(len(rows))))) for own in self._numbers]

    def evaluate(self, model: CubeModel, moved: Sequence[CubeModel]) -> Evaluation:
        """The deviance, its gradient tr(P D) - a' D a, and the average information a' D P D a."""
        tables: dict[object, Array] = {}
        matrix = self._matrix(model, tables)
        deviance, inverse = self._invert(matrix + np.diag(self._nugget(model) + self._noise))
        weights = inverse @ self._values
        noises = np.array([self._nugget(other) - self._nugget(model) for other in moved])
        traces, pushed = noises * np.trace(inverse), np.outer(noises, weights)
        if model.coupling == "metric":
            for number, other in enumerate(moved):
                change = other.matrix(self._sites, self._sites) / self._unit - matrix
                traces[number] += np.einsum("ij,ij->", inverse, change)
                pushed[number] += np.einsum("ij,j->i", change, weights)
        elif moved and model.partial_sill:
            for terms in zip(*(each.summands for each in (model, *moved))):
                found = [self._factors(m, t, tables) for m, t in zip((model, *moved), terms)]
                self._add_changes(found, inverse, weights, traces, pushed)
        traces, pushed = traces / STEP, pushed / STEP
        information = product(pushed, product(inverse, pushed.T))
        return Evaluation(deviance + self._values @ weights, traces - pushed @ weights, information)

    def left_out(self, model: CubeModel) -> Array:
        """The squared error and the variance of each reading, from the other places."""
        matrix = self._matrix(model, {}) + np.diag(self._nugget(model) + self._noise)
        inverse, found = self._invert(matrix)[1], np.empty((2, len(matrix)))
        weights = inverse @ self._values
        for rows in np.split(self._sums[0].indices, self._sums[0].indptr[1:-1]):
            errors = inv(inverse[rows[:, None], rows])
            found[:, rows] = np.square(errors @ weights[rows]), np.diag(errors)
        return found

    def _matrix(self, model: CubeModel, tables: dict[object, Array]) -> Array:
        if model.coupling == "metric" or not model.partial_sill:
            return model.matrix(self._sites, self._sites) / self._unit
        matrix = np.zeros((len(self._sites),) * 2)
        for term in model.summands:
            sill, *factors = self._factors(model, term, tables)
            own = self._spread(sill * factors[0], 0)
            own *= self._spread(factors[1], 1)
            matrix += own
        return matrix

    def _invert(self, matrix: Array) -> tuple[float, Array]:
        """The restricted log-determinant, and P: the inverse less what the trend takes up."""
        upper, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
        if failed:
            raise NearSingular
        determinant = 2 * np.log(np.diag(upper)).sum()
        half = lapack.dpotri(upper, overwrite_c=True)[0]
        half[np.diag_indices(len(half))] /= 2
        inverse = np.ascontiguousarray(half + half.T)
        if self._basis.size:
            solved = product(inverse, self._basis)
            whitener = Cholesky(product(self._basis.T, solved) + self._precision).whitener()
            white = product(solved, whitener.T)
            inverse -= product(white, white.T)
            determinant -= 2 * np.log(np.diag(whitener)).sum()
        return determinant, inverse

    def _nugget(self, model: CubeModel) -> float:
        least = least_nugget(model.space.structures, self._unit)
        return (max(model.nugget, least) + 1e-9 * model.partial_sill) / self._unit

    def _factors(self, model: CubeModel, term: Term, tables: dict[object, Array]) -> _Factors:
        """Each of the two is found once, and kept in `tables` under what it depends on."""
        space, along = model.space, (term.level, term.depth)
        plane: tuple = (term.kind,)
        if term.kind not in ("station", "course"):
            own = (
                space.structures
                if term.kind == "space"
                else [space.structures[term.kind == "local"]]
            )
            total = sum(s.partial_sill for s in own)
            shapes = [
                (s.family, s.range, s.smoothness, round(s.partial_sill / total, 12)) for s in own
            ]
            plane += (space.azimuth, space.ratio, *shapes)
        if plane not in tables:
            tables[plane] = model.radial(term.kind, model.distances(self._places, self._places))
        if along not in tables:
            tables[along] = term.between(self._layers[:, None], self._layers[None])
        return term.share * model.partial_sill / self._unit, tables[plane], tables[along]

    def _spread(self, table: Array, axis: int) -> Array:
        """From pairs of places (axis 0) or of layers (axis 1) to pairs of readings."""
        return table.take(self._numbers[axis], axis=1).take(self._numbers[axis], axis=0)

    def _add_changes(
        self, found: list[_Factors], inverse: Array, weights: Array, traces: Array, pushed: Array
    ) -> None:
        """Add tr(P D) and D a, for the change D of one term from the first model to each other."""
        sill, *factors = found[0]
        for axis, (own, other) in enumerate((factors, factors[::-1])):
            changes = {
                n: sill * (f[1 + axis] - own)
                for n, f in enumerate(found[1:])
                if f[1 + axis] is not own
            }
            for n, (moved, *_) in enumerate(found[1:]):
                if axis == 1 and abs(moved - sill) > 1e-12 * sill:
                    changes[n] = changes.get(n, 0) + (moved - sill) * own
            if changes:
                sums, spread = self._sums[axis], self._spread(other, 1 - axis)
                mixed = (sums @ (spread * weights[:, None])).T
                spread *= inverse
                summed = sums @ (sums @ spread).T
                for n, change in changes.items():
                    traces[n] += np.einsum("ij,ij->", summed, change)
                    pushed[n] += np.einsum("ij,ij->i", mixed, change[self._numbers[axis]])
