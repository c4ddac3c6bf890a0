"""Block kriging: the mean of the field over each polygon, and its variance."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Callable, NamedTuple

import numpy as np
from scipy.special import eval_hermitenorm, factorial

from .._arrays import Array, Indices, pieces
from .._feedback import Feedback
from .._threads import checkpoint, thread_map
from ..geometry import Cells, Polygon, Shape
from ._block_variance import SETTLED, BlockVariance, Subset
from ._distribution import Distribution

if TYPE_CHECKING:
    from ._predictor import Predictor

_LEAST_CELLS = 256
_CELLS_PER_SITE = 6
_MOST_CELLS = 2**20  # an estimate on more is not refined again
_BATCH_CELLS = 2**19
_ALL_PAIRS = 1500  # cells up to which a transform's higher terms are summed over every pair
_TERMS = 10


class AreaMeans(NamedTuple):
    """A row for each feature; NaN for one that is empty or has no drift values.

    `covered` is the share of the area that has drift values, over which the mean is taken.
    `exceedance` is the probability that the mean is above the predictor's threshold, if it has one.
    """

    estimate: Array
    variance: Array
    covered: Array
    exceedance: Array


class _Block(NamedTuple):
    """A feature's cells that have drift values."""

    shape: Shape
    step: float
    cells: Cells
    drift: Array | None
    covered: float


class AreaKriging:
    """Kriges the means of features, a batch at a time."""

    def __init__(
        self,
        predictor: Predictor,
        drift: Callable[[Array], Array] | None,
        accuracy: float,
        feedback: Feedback,
    ) -> None:
        self._predictor, self._drift, self._feedback = predictor, drift, feedback
        self._kriging, self._accuracy = predictor.kriging, accuracy
        self._variances = BlockVariance(self._kriging)
        self._worst = 0.0

    def means(self, features: Sequence[Sequence[Polygon]]) -> AreaMeans:
        """The results for all features."""
        results = np.full((3, len(features)), np.nan)
        counts = []
        for rows, blocks in self._batches(features, results[2]):
            results[0, rows] = self._estimates(blocks)
            variances = thread_map(self._variance, self._spreads(blocks), self._feedback)
            for row, found in zip(rows, variances):
                results[1, row] = found
                self._feedback.progress((row + 1) / len(features))
            counts += [len(block.cells.areas) for block in blocks]
        if counts:
            self._report(counts)
        estimate, variance, covered = results
        return AreaMeans(estimate, variance, covered, self._exceedance(estimate, variance))

    def _exceedance(self, estimate: Array, variance: Array) -> Array:
        threshold, transform = self._predictor.threshold, self._predictor.transform
        if threshold is None:
            return np.full(len(estimate), np.nan)
        return Distribution.of_means(estimate, variance, transform).exceedance(threshold)

    def _batches(
        self, features: Sequence[Sequence[Polygon]], covered: Array
    ) -> Iterator[tuple[list[int], list[_Block]]]:
        rows, blocks, size = [], [], 0
        for row, polygons in enumerate(features):
            self._feedback.check()
            shape = Shape(polygons, self._kriging.model.metric(2))
            if not any(len(ring) for polygon in polygons for ring in polygon):
                continue
            block = self._cut(shape, self._step(shape))
            if 0 < block.covered < 0.25:  # so that the covered part has enough cells
                finest = shape.step_for(_MOST_CELLS // 16)
                step = max(block.step * block.covered**0.5, min(finest, block.step))
                block = self._cut(shape, step)
            covered[row] = block.covered
            if block.covered:
                rows.append(row)
                blocks.append(block)
                size += len(block.cells.areas)
            if size > _BATCH_CELLS / 4:
                yield rows, blocks
                rows, blocks, size = [], [], 0
        if rows:
            yield rows, blocks

    def _step(self, shape: Shape) -> float:
        """Cells several to a site, and small beside the range where that is cheap."""
        step = shape.step_for(_LEAST_CELLS)
        sites = self._variances.count_inside(self._variances.place(shape.cells(step).points), step)
        shortest = min(structure.range for structure in self._kriging.model.structures)
        resolved = max(shortest / 4, shape.step_for(16 * _LEAST_CELLS))
        return min(step, resolved, shape.step_for(max(_CELLS_PER_SITE * sites, 1)))

    def _cut(self, shape: Shape, step: float) -> _Block:
        cells = shape.cells(step)
        if self._drift is None:
            return _Block(shape, step, cells, None, 1.0)
        drift = np.reshape(self._drift(cells.points), (len(cells.points), -1))
        kept = np.isfinite(drift).all(axis=1)
        covered = 1.0 if kept.all() else float(cells.weights[kept].sum())
        return _Block(
            shape, step, Cells(cells.points[kept], cells.areas[kept]), drift[kept], covered
        )

    def _estimates(self, blocks: list[_Block]) -> Array:
        """The mean of the point estimates, on ever finer cells until it stands still."""
        means, rows = self._mean_estimates(blocks), np.arange(len(blocks))
        steps = np.array([block.step for block in blocks])
        # Cells without drift values cost as much to cut as the others.
        sizes = np.array([int(len(block.cells.areas) / block.covered) for block in blocks])
        # The largest are checked against coarser cells instead.
        for row in np.flatnonzero(sizes > _MOST_CELLS):
            coarse = self._mean_estimates([self._cut(blocks[row].shape, 2 * steps[row])])[0]
            self._worst = max(self._worst, abs(coarse - means[row]) / 3)
        rows = rows[sizes <= _MOST_CELLS]
        while len(rows):
            steps[rows] /= 2
            sizes[rows] *= 4
            finer = np.empty(len(rows))
            batch = np.cumsum(sizes[rows]) // _BATCH_CELLS
            for chosen in (np.flatnonzero(batch == number) for number in np.unique(batch)):
                cut = [self._cut(blocks[row].shape, steps[row]) for row in rows[chosen]]
                finer[chosen] = self._mean_estimates(cut)
            # Halving the cells leaves at most a quarter of the error, a third of the change.
            errors = np.nan_to_num(np.abs(finer - means[rows]) / 3)
            means[rows] = np.where(np.isnan(finer), means[rows], finer)
            again = (errors > self._accuracy / 2) & (sizes[rows] <= _MOST_CELLS / 4)
            self._worst = max(self._worst, errors[~again].max(initial=0.0))
            rows = rows[again]
        return means

    def _mean_estimates(self, blocks: list[_Block]) -> Array:
        self._feedback.check()
        points, drift, parts = _joined(blocks)
        estimates = self._predictor.estimate(points, drift)
        pairs = zip(blocks, parts)
        return np.array([b.cells.weights @ estimates[p] if b.covered else np.nan for b, p in pairs])

    def _spreads(
        self, blocks: list[_Block]
    ) -> Iterator[tuple[_Block, Array | None, _Curve | None]]:
        """Each block, with what the variance factor and the transform are at its cells."""
        points, drift, parts = _joined(blocks)
        factor = self._predictor._factor(points)
        kriged = None
        if self._predictor._curved:
            kriged = self._predictor.estimator.predict(points, drift)
        for block, part in zip(blocks, parts):
            own, curve = None if factor is None else factor[part], None
            if kriged:
                result = self._predictor._distribution(own, *(column[part] for column in kriged))
                curve = _Curve(result, np.sqrt(kriged[1][part]))
            yield block, own, curve

    def _variance(self, task: tuple[_Block, Array | None, _Curve | None]) -> float:
        block, factor, curve = task
        points, shares = self._variances.place(block.cells.points), block.cells.weights
        basis = self._variances.basis(block.cells.points, block.drift)
        excess = self._variances.excess(block.cells.areas)
        if curve:
            terms = curve.terms() * shares
            weights = terms[0] / curve.sd_or_one
        else:
            weights = shares if factor is None else shares * np.sqrt(factor)
        if not weights.any():
            return 0.0
        variance, subset = self._variances.variance(points, weights, basis)
        variance = max(variance - weights**2 @ excess, 0.0)
        if curve and self._kriging.model.partial_sill:
            variance += self._higher_terms(subset, points, basis, excess, terms, curve.sd_or_one)
            variance += float(shares @ curve.shift) ** 2
        return variance

    def _higher_terms(
        self, subset: Subset, points: Array, basis: Array, excess: Array, terms: Array, sd: Array
    ) -> float:
        """What the transform's curvature adds: powers from 2 up of the errors' correlations."""

        def total(subset: Subset, cells: Indices, rows: Indices, counts: Array | float) -> float:
            matrix = self._variances.covariances(subset, points[cells], basis[cells], rows)
            matrix[np.arange(len(rows)), rows] -= excess[cells[rows]]
            matrix = np.clip(matrix / np.outer(sd[cells[rows]], sd[cells]), -1, 1)
            power, found = matrix.copy(), 0.0
            for term in terms[1:, cells]:
                power *= matrix
                found += term[rows] @ power @ (term * counts)
            return found

        cells = np.arange(len(points))
        if subset.exact and len(points) <= _ALL_PAIRS:
            return max(total(subset, cells, cells, 1.0), 0.0)
        # From a sample of cells, each against its neighbours and a sample of the others.
        importance = np.cumsum(np.sum(terms[1:] ** 2, axis=0))
        if not importance[-1]:
            return 0.0
        chance = np.diff(importance, prepend=0) / importance[-1]
        random, found = np.random.default_rng(0), []
        for cell in np.searchsorted(importance, (np.arange(96) + 0.5) / 96 * importance[-1]):
            checkpoint()
            others, counts = _near_and_sampled(points, cell, random)
            local = self._variances.around(points[[cell]], 1)
            found.append(total(local, others, np.zeros(1, int), counts) / chance[cell])
        return max(float(np.mean(found)), 0.0)

    def _report(self, counts: list[int]) -> None:
        self._feedback.info(
            f"Polygon means: {min(counts):,} to {max(counts):,} cells a polygon for the variance, "
            f"from enough points to settle it within {SETTLED:.1%}. The cells' size is estimated "
            f"to move a mean by at most {self._worst:.2g}."
        )
        if self._worst > self._accuracy:
            self._feedback.warn(
                f"A polygon mean may be off by {self._worst:.2g}, more than TOLERANCE allows, "
                "even on the finest cells. Split the largest polygons if that matters."
            )


class _Curve(NamedTuple):
    """The way back from scores at some cells; `sd` is the kriged score's under the model."""

    result: Distribution
    sd: Array

    @property
    def sd_or_one(self) -> Array:
        return np.where(self.sd > 0, self.sd, 1.0)

    @property
    def shift(self) -> Array:
        """How far the unbiased estimate lies from the distribution's mean."""
        return self.result._moments[0] - self.result.estimate

    def terms(self) -> Array:
        """Hermite coefficients from the first up, (terms, cells).

        Two cells' values have covariance sum(a[k] * b[k] * correlation ** (k + 1)).
        """
        nodes, degrees = np.linspace(-6, 8, 71), np.arange(1, _TERMS + 1)[:, None]
        weights = np.exp(-(nodes**2) / 2)
        rule = (
            eval_hermitenorm(degrees, nodes) / np.sqrt(factorial(degrees)) * weights / weights.sum()
        )
        mean, sd = self.result._mean, np.sqrt(self.result._variance)
        terms = np.empty((_TERMS, len(mean)))
        for part in pieces(len(mean), 1024):
            checkpoint()
            heights = self.result._transform.inverse(mean[part, None] + sd[part, None] * nodes)
            terms[:, part] = rule @ (heights - heights[:, 30:31]).T
        return terms


def _joined(blocks: list[_Block]) -> tuple[Array, Array | None, list[slice]]:
    """All the blocks' points and drift values, and where each block's are."""
    ends = np.cumsum([0, *(len(block.cells.areas) for block in blocks)])
    drifts = [block.drift for block in blocks if block.drift is not None]
    points = np.concatenate([block.cells.points for block in blocks])
    return points, np.concatenate(drifts) if drifts else None, list(map(slice, ends, ends[1:]))


def _near_and_sampled(
    points: Array, cell: int, random: np.random.Generator
) -> tuple[Indices, Array]:
    """The cell, its neighbours and ever fewer far cells, with how many each stands for."""
    squared = (points[:, 0] - points[cell, 0]) ** 2 + (points[:, 1] - points[cell, 1]) ** 2
    nearest = np.argpartition(squared, min(len(points), 2**14) - 1)[: 2**14]
    nearest = nearest[np.argsort(squared[nearest])]
    edges = np.unique(np.geomspace(1, len(nearest) + 1, 400).astype(int)) - 1
    return nearest[random.integers(edges[:-1], edges[1:])], np.diff(edges)
