"""Areas that are cut into cells, and the variances of their means in the data's units."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._arrays import Array, Indices
from .._feedback import Feedback
from .._grid import Grid
from .._threads import thread_map
from ..covariance import Support
from ..kriging import SumKriging
from ._curvature import by_mean_correlation, by_pairs, hermite_terms

if TYPE_CHECKING:
    from ._covariate_areas import AreaDrift
    from ._predictor import Predictor


class Blocks(NamedTuple):
    """The `means` over some areas, in the sites' coordinates, with a row for each cell."""

    means: Support
    areas: Array
    drift: Array | None

    @classmethod
    def of(
        cls, points: Array, areas: Array, owners: Indices, drift: Array | None, count: int
    ) -> Blocks:
        """From cells in the order of their `owners`, of which there are `count`."""
        return cls(Support.of_means(points, areas, owners, count), areas, drift)

    def total(self, values: Array) -> Array:
        """The plain sum over each block's cells."""
        return np.bincount(self.means.owners, values, len(self.means))

    def take(self, numbers: Indices) -> Blocks:
        """Some of the blocks."""
        rows = self.means.rows_of(numbers)
        drift = None if self.drift is None else self.drift[rows]
        return Blocks(self.means.take(numbers), self.areas[rows], drift)

    def joined(self, other: Blocks) -> Blocks:
        """These blocks, and then the others."""
        a, b = self.means, other.means
        points, weights = np.vstack([a.points, b.points]), np.append(a.weights, b.weights)
        means = Support(points, weights, np.append(a.ends, a.ends[-1] + b.ends[1:]))
        drift = (
            None
            if self.drift is None or other.drift is None
            else np.vstack([self.drift, other.drift])
        )
        return Blocks(means, np.append(self.areas, other.areas), drift)

    def with_means(self, exact: AreaDrift | None, rows: Indices) -> Blocks:
        """With the covariates moved to their means over those `rows` of `exact`, if it is given."""
        if exact is None or self.drift is None:
            return self
        return self._replace(drift=exact.moved(rows, self.drift, self.means))


class MeanVariances:
    """The variances of means under a predictor's transform and adapted variance."""

    def __init__(self, predictor: Predictor) -> None:
        self._predictor, self._model = predictor, predictor.model
        self.engine: SumKriging = predictor.estimator.of_sums()  # type: ignore[attr-defined]

    def of(self, blocks: Blocks, feedback: Feedback, prior: Array | None = None) -> Array:
        """For each block, the variance of a sum of its scores, and that of its mean.

        Small blocks come with their mean score's `prior` variance, and get even weights. Their
        second variance is NaN where a transform or the adapted variance varies too much for that.
        """
        result, kept = np.full((2, len(blocks.means)), np.nan), np.flatnonzero(blocks.means.counts)
        if len(kept):
            known = None if prior is None else prior[kept]
            result[:, kept] = self._of_some(blocks.take(kept), feedback, known)
        return result

    def _of_some(self, blocks: Blocks, feedback: Feedback, prior: Array | None) -> list[Array]:
        predictor, engine, means = self._predictor, self.engine, blocks.means
        shares, factor, terms = means.weights, predictor._factor(means.points), None
        weights = shares if factor is None else shares * np.sqrt(factor)
        if predictor._curved:
            kriged = predictor.estimator.predict(means.points, blocks.drift)
            cells = predictor.distribution_of(kriged, means.points)
            sd, terms = np.sqrt(kriged.variance), hermite_terms(cells) * shares
            sd[sd == 0] = 1.0
            weights = terms[0] / sd
        points = means.points - engine.origin
        basis = engine.trend.basis(points, blocks.drift)
        if prior is None:
            sums, excess = Support(points, weights, means.ends), self._excess(blocks.areas)
            overstated = sums.sum(weights * excess)
            plain = linear = engine.variances(sums, sums.sum(basis), feedback, None, overstated)
        else:
            plain = engine.variances(means.moved(points), means.sum(basis), feedback, prior)
            linear = plain * blocks.total(weights) ** 2
        curvature: Any = 0.0
        found = linear
        if terms is not None and self._model.partial_sill:

            def higher(rows: slice) -> float:
                own = points[rows], basis[rows], excess[rows], np.asarray(terms)[:, rows], sd[rows]
                return by_pairs(engine, *own)

            if prior is None:
                runs = map(means.rows, range(len(means)))
                curvature = np.array(list(thread_map(higher, runs, feedback)))
            else:
                curvature = by_mean_correlation(terms, sd, linear, means.owners)
            found = linear + curvature + means.sum(cells._moments[0] - cells.estimate) ** 2
        if prior is None:
            return [plain, found]
        # Even weights and a shared error both fail as the variance within a block grows beside
        # that of its mean. Errors have stayed below this estimate of them.
        slopes = blocks.total(weights)
        uneven = blocks.total(np.abs(weights - shares * slopes[means.owners]))
        within = (self._model.partial_sill - prior) / np.maximum(plain, 1e-300)
        error = within * (uneven * slopes * plain + within * curvature)
        return [plain, np.where(error > engine.tolerance * found, np.nan, found)]

    def _excess(self, areas: Array) -> Array:
        """By how much a cell's own variance overstates its part in an integral of covariances."""
        return np.interp(np.log(areas) / 2, *self._excess_table, left=0.0)

    @cached_property
    def _excess_table(self) -> tuple[Array, Array]:
        """A lattice sum less its integral, under a window wide enough to leave only the cusp."""
        steps = self._model.range * np.logspace(-7, 4, 265)[:, None]
        nodes = np.hypot(*Grid((-9, -9), (1, 1), (19, 19)).points().T)
        logs = np.linspace(-16, 2.6, 1500)
        radii = np.exp(logs)
        masses = 2 * np.pi * radii**2 * (logs[1] - logs[0])
        sums = [
            self._model.radial(steps * r) @ (m * np.exp(-((r / 4) ** 4)))
            for r, m in ((nodes, 1.0), (radii, masses))
        ]
        return np.log(steps[:, 0]), np.maximum(sums[0] - sums[1], 0)
