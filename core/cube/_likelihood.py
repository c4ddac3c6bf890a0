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

from .._arrays import Array, Indices
from .._feedback import Feedback
from .._threads import thread_map
from ..fitting import STEP, Evaluation, Form, least_nugget
from ..geometry import Tree
from ..linalg import Cholesky, NearSingular, product
from ._model import CubeModel
from ._operator import stretched_layers
from ._table import Table, distinct
from ._terms import Term

BLOCK = 400  # readings: the inverse then costs about as much as the rest of an evaluation
_LEAST_TIMES = 6  # in a block
_MOST_SPANS = 2  # in a block of long series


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
    if table.series_length > 2 * _LEAST_TIMES:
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


class _Block:
    """The exact density of some readings, with the trend's coefficients integrated out."""

    def __init__(self, readings: Readings, rows: Indices) -> None:
        self._sites, self._unit = readings.table.sites[rows], readings.spread**2
        self._values, self._noise = readings.residuals[rows], readings.noise[rows]
        self._basis = readings.basis[rows]
        # The ridge covers a drift that happens to be constant over the block.
        self._precision = readings.precision + 1e-6 * np.eye(len(readings.precision))
        self._places, self._place_of = distinct(self._sites[:, :2])
        self._layers, self._layer_of = distinct(self._sites[:, 2:])

    def evaluate(self, model: CubeModel, moved: Sequence[CubeModel]) -> Evaluation:
        """The deviance, its gradient tr(P D) - a' D a, and the average information a' D P D a."""
        tables = _Tables(self)
        matrix = tables.matrix(model)
        matrix[np.diag_indices(len(matrix))] += self._nugget(model) + self._noise
        upper, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
        if failed:
            raise NearSingular
        deviance = 2 * np.log(np.diag(upper)).sum()
        inverse = lapack.dpotri(upper, overwrite_c=True)[0]
        inverse = inverse + np.triu(inverse, 1).T
        if self._basis.size:
            solved = product(inverse, self._basis)
            whitener = Cholesky(product(self._basis.T, solved) + self._precision).whitener()
            white = product(solved, whitener.T)
            inverse -= product(white, white.T)
            deviance -= 2 * np.log(np.diag(whitener)).sum()
        weights = inverse @ self._values
        traces, pushed = np.zeros(len(moved)), np.zeros((len(moved), len(weights)))
        for number, other in enumerate(moved):
            noise = self._nugget(other) - self._nugget(model)
            traces[number], pushed[number] = noise * np.trace(inverse), noise * weights
            for change in tables.changes(model, other):
                traces[number] += np.einsum("ij,ij->", inverse, change)
                pushed[number] += np.einsum("ij,j->i", change, weights)
        traces, pushed = traces / STEP, pushed / STEP
        information = product(pushed, product(inverse, pushed.T))
        return Evaluation(deviance + self._values @ weights, traces - pushed @ weights, information)

    def _nugget(self, model: CubeModel) -> float:
        least = least_nugget(model.space.structures, self._unit)
        return (max(model.nugget, least) + 1e-9 * model.partial_sill) / self._unit


class _Tables:
    """A block's correlations, each found once between its places or its layers, and then spread."""

    def __init__(self, block: _Block) -> None:
        self._block = block
        self._small: dict[object, Array] = {}
        self._spread: dict[object, Array] = {}

    def _keys(self, model: CubeModel, term: Term) -> tuple[object, object]:
        """What the two factors of a term depend on. Their tables are ready afterwards."""
        block, space = self._block, model.space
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
        if plane not in self._small:
            self._small[plane] = model.radial(
                term.kind, model.distances(block._places, block._places)
            )
        along = term.level, term.depth
        if along not in self._small:
            self._small[along] = term.between(block._layers[:, None], block._layers[None])
        return plane, along

    def _product(self, keys: tuple[object, object]) -> Array:
        for key, numbers in zip(keys, (self._block._place_of, self._block._layer_of)):
            if key not in self._spread:
                self._spread[key] = self._small[key].take(numbers, axis=1).take(numbers, axis=0)
        if keys not in self._spread:
            self._spread[keys] = self._spread[keys[0]] * self._spread[keys[1]]
        return self._spread[keys]

    def matrix(self, model: CubeModel) -> Array:
        """The covariances, without the nugget, in the units of the residuals."""
        sites, scale = self._block._sites, model.partial_sill / self._block._unit
        if model.coupling == "metric" or not scale:
            return model.matrix(sites, sites) / self._block._unit
        return np.asarray(
            sum(t.share * scale * self._product(self._keys(model, t)) for t in model.summands)
        )

    def changes(self, model: CubeModel, other: CubeModel) -> list[Array]:
        """Matrices that add up to the change from one model to the other."""
        if model.coupling == "metric":
            if model not in self._spread:
                self._spread[model] = self.matrix(model)
            same = other.with_nugget(model.nugget) == model
            return [] if same else [self.matrix(other) - self._spread[model]]
        found = []
        for old, new in zip(model.summands, other.summands) if model.partial_sill else ():
            keys, new_keys = self._keys(model, old), self._keys(other, new)
            before, after = (
                t.share * m.partial_sill / self._block._unit
                for t, m in ((old, model), (new, other))
            )
            if abs(after - before) > 1e-12 * before:
                found.append((after - before) * self._product(keys))
            for axis, numbers in enumerate((self._block._place_of, self._block._layer_of)):
                if keys[axis] != new_keys[axis]:
                    change = before * (self._small[new_keys[axis]] - self._small[keys[axis]])
                    found.append(change.take(numbers, axis=1).take(numbers, axis=0))
                    found[-1] *= self._spread[keys[1 - axis]]
        return found
