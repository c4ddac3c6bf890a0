"""Block kriging: the mean of the field over each polygon, and its variance."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Callable, NamedTuple

import numpy as np

from .._arrays import Array, Indices
from .._feedback import Feedback
from .._grid import Grid
from .._message import Message
from .._threads import thread_map
from ..covariance import Model, Support
from ..geometry import Polygon, Projection, Shapes, as_space, search_tree
from ..kriging import SumKriging
from ..variance import variogram
from ._covariate_areas import AreaDrift, RasterDrift
from ._curvature import by_mean_correlation, by_pairs, hermite_terms
from ._distribution import Distribution

if TYPE_CHECKING:
    from ._predictor import Predictor

_CELLS = 256  # to a polygon
_LEAST_CELLS = 64  # where polygons are many: these miss under 1% of the variance within one
_MANY_POLYGONS = 100
_RESOLVING_CELLS = 4096  # the most that are spent on a range much shorter than the polygon
_CELLS_PER_SITE = 6  # the first few get four times as many, as the edge then matters more
_MOST_CELLS = 2**20  # an estimate on more is not refined again
_BATCH_CELLS = 2**19
_DOUBT = 0.02  # of a small block's variance, by an estimate that errors have stayed below


class AreaMeans(NamedTuple):
    """A row for each feature; NaN for one that is empty or has no drift values.

    `covered` is the share of the area that has drift values, over which the mean is taken.
    `exceedance` is the probability that the mean is above the predictor's threshold, if it has one.
    """

    estimate: Array
    variance: Array
    covered: Array
    exceedance: Array


class Blocks(NamedTuple):
    """The cells of `size` blocks, in order of their `owner`, in the sites' coordinates."""

    points: Array
    areas: Array
    owner: Indices
    drift: Array | None
    size: int

    def total(self, values: Array) -> Array:
        return np.bincount(self.owner, values, self.size)

    def part(self, run: slice) -> Blocks:
        """Some of the blocks."""
        rows = slice(*np.searchsorted(self.owner, [run.start, run.stop]))
        drift, owner = None if self.drift is None else self.drift[rows], self.owner[rows]
        size = run.stop - run.start
        return Blocks(self.points[rows], self.areas[rows], owner - run.start, drift, size)

    def with_means(self, exact: AreaDrift | None, rows: Indices) -> Blocks:
        """With the covariates moved to their means over those `rows` of `exact`, if it is given."""
        if exact is None or self.drift is None:
            return self
        return self._replace(drift=exact.moved(rows, self.drift, self.areas, self.owner))

    @property
    def shares(self) -> Array:
        return self.areas / self.total(self.areas)[self.owner]


class AreaKriging:
    """Kriges the means of features, a batch at a time. `worst` is the largest error left in one."""

    def __init__(
        self,
        predictor: Predictor,
        drift: Callable[[Array], Array] | None,
        project: Projection,
        within: Callable[[Array], Array] | None = None,
    ) -> None:
        self._within = within
        self.predictor, self.drift, self.space = predictor, drift, as_space(project)
        self.model, self.worst = predictor.model, 0.0
        self.shortest = min(structure.range for structure in self.model.structures)

    @cached_property
    def tree(self) -> Any:
        """Of the sites, where the model is isotropic."""
        return search_tree(self.model.isotropic(self.predictor._sites))

    @cached_property
    def engine(self) -> SumKriging:
        """What finds many variances at once."""
        return self.predictor.estimator.of_sums()  # type: ignore[attr-defined]

    def means(self, features: Sequence[Sequence[Polygon]], feedback: Feedback) -> AreaMeans:
        """The results for all features."""
        shapes = isotropic_shapes(features, self.model, self.space)
        estimate, variance, kept, covered = np.full((4, len(features)), np.nan)
        rows, steps = np.flatnonzero(shapes.present), np.ones(len(features))
        if len(rows):
            steps[rows] = self._steps(shapes, rows)
        sizes = np.maximum(shapes.areas / np.maximum(steps, 1e-150) ** 2, 1)
        for batch in batches(rows, 2 * sizes):
            stage = feedback.part(batch[0] / len(features), (batch[-1] + 1) / len(features))
            blocks, (kept[batch], covered[batch]) = self._cut(shapes, batch, steps[batch])
            # The part `within` is known to exist, though it may be smaller than a cell.
            exists = (kept[batch] > 0) | bool(self._within)
            if (scant := batch[exists & (kept[batch] < 0.8)]).size:
                finest = np.minimum(shapes.steps_for(_MOST_CELLS // 16), steps)[scant]
                finer = np.maximum(steps[scant] * kept[scant] ** 0.5 / 2, finest)
                sizes[scant], steps[scant] = sizes[scant] * (steps[scant] / finer) ** 2, finer
                blocks, (kept[batch], covered[batch]) = self._cut(shapes, batch, steps[batch])

            own = [features[row] for row in batch.tolist()]
            cut = partial(self._cut_finer, shapes, batch, steps[batch], feedback)
            # A covariate may be rough at any scale, so that coarser cells agree by chance.
            # With few polygons, a second look costs nothing.
            look_again = bool(self.drift or self._within) or len(rows) <= _MANY_POLYGONS
            estimate[batch], variance[batch], covered[batch] = self._of_batch(
                own, blocks, covered[batch], cut, sizes[batch], look_again, stage
            )
        threshold, chance = self.predictor.threshold, np.full(len(features), np.nan)
        if threshold is not None:
            found = Distribution.of_means(estimate, variance, self.predictor.transform)
            chance = found.exceedance(threshold)
        return AreaMeans(estimate, variance, covered, chance)

    def _of_batch(
        self,
        features: Sequence[Sequence[Polygon]],
        blocks: Blocks,
        covered: Array,
        cut: Callable[[Indices, int], Blocks],
        sizes: Array,
        look_again: bool,
        feedback: Feedback,
    ) -> tuple[Array, Array, Array]:
        """Estimates, variances and shares covered. `cut` gives some `blocks` at another level."""
        everyone, exact = np.arange(len(features)), None
        estimates = np.full(len(features), np.nan)
        if isinstance(self.drift, RasterDrift):
            exact = AreaDrift(self, self.drift, *self.drift.means_in(features), self._within)
            if len(rows := np.flatnonzero(exact.irregular & (covered > 0))):
                own = [features[row] for row in rows.tolist()]
                estimates[rows] = exact.by_pieces(rows, own, sizes[rows], feedback)
            covered = np.where(np.isnan(estimates), covered, exact.covered)

        def mean(some: Indices, level: int) -> Array:
            return self.estimates(cut(some, level).with_means(exact, some))

        blocks, rest = blocks.with_means(exact, everyone), np.isnan(estimates)
        sampled = self.estimates(blocks)
        unsettled = np.full(len(features), look_again)
        refined = self.settled(np.where(rest, sampled, np.nan), mean, sizes, unsettled)
        estimates[rest], variances = refined[rest], self.variances(blocks, feedback.part(0.3, 1))[1]
        variances = exact.rescaled(variances, sampled, estimates) if exact else variances
        return estimates, variances, covered

    def _cut_finer(
        self,
        shapes: Shapes,
        rows: Indices,
        steps: Array,
        feedback: Feedback,
        some: Indices,
        level: int,
    ) -> Blocks:
        feedback.check()
        return self._cut(shapes, rows[some], steps[some] / 2.0**level)[0]

    def estimates_over(self, support: Support, drift: Array) -> Array:
        """As `estimates`, for a support in the features' coordinates."""
        points = self.space(support.points)
        return self.estimates(Blocks(points, support.weights, support.owners, drift, len(support)))

    def estimates(self, blocks: Blocks) -> Array:
        """The mean of the point estimates over each block; NaN for one without cells."""
        found = self.predictor.estimate(blocks.points, blocks.drift)
        with np.errstate(invalid="ignore"):
            return blocks.total(blocks.areas * found) / blocks.total(blocks.areas)

    def settled(
        self, means: Array, mean: Callable[[Indices, int], Array], sizes: Array, unsettled: Array
    ) -> Array:
        """Means on `sizes` cells, refined until they stand still. Each level halves the cells."""
        rows, accuracy = np.flatnonzero(np.isfinite(means)), self.predictor._accuracy
        errors = np.where(unsettled & np.isfinite(means) & (sizes <= _MOST_CELLS), np.inf, 0.0)
        # Coarser cells come first, as they cost little and mostly suffice.
        chosen = rows[errors[rows] == 0]
        for level in (-1, *range(1, 11)):
            for some in batches(chosen, sizes * 4.0**level):
                found = mean(some, level)
                # Halving the cells leaves at most a quarter of the error, a third of the change.
                errors[some] = np.nan_to_num(np.abs(found - means[some]) / 3)
                means[some] = np.where(np.isnan(found) | (level < 0), means[some], found)
            room = sizes[rows] * 4.0 ** max(level, 0) <= _MOST_CELLS
            chosen = rows = rows[(errors[rows] > accuracy / 2) & room]
        self.worst = max(self.worst, float(errors.max(initial=0.0)))
        return means

    def variances(self, blocks: Blocks, feedback: Feedback, prior: Array | None = None) -> Array:
        """For each block, the variance of a sum of its scores, and that of its mean.

        Small blocks come with their mean score's `prior` variance, and get even weights. Their
        second variance is NaN where a transform or the adapted variance varies too much for that.
        """
        result, (kept, owner) = (
            np.full((2, blocks.size), np.nan),
            np.unique(blocks.owner, False, True),
        )
        if not len(kept):
            return result
        blocks, predictor = blocks._replace(owner=owner, size=len(kept)), self.predictor
        shares, factor, terms = blocks.shares, predictor._factor(blocks.points), None
        weights = shares if factor is None else shares * np.sqrt(factor)
        if predictor._curved:
            kriged = predictor.estimator.predict(blocks.points, blocks.drift)
            cells = predictor.distribution_of(kriged, blocks.points)
            sd, terms = np.sqrt(kriged.variance), hermite_terms(cells) * shares
            sd[sd == 0] = 1.0
            weights = terms[0] / sd
        slopes = blocks.total(weights)
        uneven = blocks.total(np.abs(weights - shares * slopes[owner]))
        weights = weights if prior is None else shares
        excess = self._excess(blocks.areas) if prior is None else np.zeros(len(owner))
        ends = np.searchsorted(owner, np.arange(len(kept) + 1))
        engine, sums = self.engine, Support(blocks.points - self.engine.origin, weights, ends)
        basis = engine.trend.basis(sums.points, blocks.drift)
        known, overstated = None if prior is None else prior[kept], sums.sum(weights * excess)
        found = engine.variances(sums, sums.sum(basis), feedback, known, overstated)
        paired = terms is not None and prior is None and bool(self.model.partial_sill)
        if paired:

            def higher(block: int) -> float:
                rows = sums.rows(block)
                own = sums.points[rows], basis[rows], excess[rows], np.asarray(terms)[:, rows]
                return by_pairs(engine, *own, sd[rows])

            found += list(thread_map(higher, range(len(sums)), feedback))
        result[0, kept], found = found, found if prior is None else found * slopes**2
        curvature: Any = 0.0
        if terms is not None and self.model.partial_sill:
            curvature = 0.0 if paired else by_mean_correlation(terms, sd, found, owner)
            found += curvature + blocks.total(shares * (cells._moments[0] - cells.estimate)) ** 2
        if prior is not None:
            # Both shortcuts fail as the variance within a block grows beside that of its mean.
            within = (self.model.partial_sill - prior[kept]) / np.maximum(result[0, kept], 1e-300)
            doubt = within * (uneven * slopes * result[0, kept] + within * curvature)
            found = np.where(doubt > _DOUBT * found, np.nan, found)
        result[1, kept] = found
        return result

    def report(self, feedback: Feedback) -> None:
        """Log the error that is left."""
        feedback.detail(f"Area means: the cells' size moves one by at most {self.worst:.2g}.")
        if self.worst > self.predictor._accuracy:
            feedback.warn(
                Message(
                    "The mean over an area may be off by {worst:.2g}, more than TOLERANCE allows, "
                    "even on the finest cells. Split the largest areas if that matters.",
                    worst=self.worst,
                )
            )

    def _steps(self, shapes: Shapes, rows: Indices) -> Array:
        """Cells several to a site, and small beside the range where that is cheap."""
        points, areas, owner = shapes.cut(rows, shapes.steps_for(9)[rows])
        points, radii = self.model.isotropic(self.space(points)), np.sqrt(areas / np.pi)
        near, sites = (
            self.tree.query_ball_point(points, radii, return_length=True),
            0 * shapes.areas,
        )
        sites[rows] = np.bincount(owner, near)
        # Under a nugget, it takes several sites to show as much detail as an exact one.
        change = variogram(self.model, np.sqrt(shapes.areas / np.maximum(sites, 1)))
        sites *= np.sqrt(change / np.maximum(change + self.model.nugget, 1e-300))
        least = _LEAST_CELLS if len(rows) > _MANY_POLYGONS else _CELLS
        few = np.minimum(least + 4 * _CELLS_PER_SITE * sites, _CELLS)
        steps = shapes.steps_for(np.maximum(_CELLS_PER_SITE * sites, few))
        resolved = np.maximum(self.shortest / 4, shapes.steps_for(_RESOLVING_CELLS))
        return np.minimum(steps, resolved)[rows]

    def _cut(self, shapes: Shapes, rows: Indices, steps: Array) -> tuple[Blocks, Array]:
        """The cells to krige; and their share of each feature, and of its part `within`."""
        points, areas, owner = shapes.cut(rows, steps)
        if self.drift is None and self._within is None:
            return Blocks(self.space(points), areas, owner, None, len(rows)), np.ones(
                (2, len(rows))
            )
        kept = inside = (
            np.ones(len(points), dtype=bool) if self._within is None else self._within(points)
        )
        drift = None
        if self.drift is not None:
            drift = np.reshape(self.drift(points), (len(points), -1))
            kept = inside & np.isfinite(drift).all(axis=1)
            drift = drift[kept]
        blocks = Blocks(self.space(points[kept]), areas[kept], owner[kept], drift, len(rows))
        wholes = np.array([np.bincount(owner, areas), np.bincount(owner, areas * inside)])
        return blocks, blocks.total(blocks.areas) / np.maximum(wholes, 1e-300)

    def _excess(self, areas: Array) -> Array:
        """By how much a cell's own variance overstates its part in an integral of covariances."""
        return np.interp(np.log(areas) / 2, *self._excess_table, left=0.0)

    @cached_property
    def _excess_table(self) -> tuple[Array, Array]:
        """A lattice sum less its integral, under a window wide enough to leave only the cusp."""
        steps = self.model.range * np.logspace(-7, 4, 265)[:, None]
        nodes = np.hypot(*Grid((-9, -9), (1, 1), (19, 19)).points().T)
        logs = np.linspace(-16, 2.6, 1500)
        radii = np.exp(logs)
        masses = 2 * np.pi * radii**2 * (logs[1] - logs[0])
        sums = [
            self.model.radial(steps * r) @ (m * np.exp(-((r / 4) ** 4)))
            for r, m in ((nodes, 1.0), (radii, masses))
        ]
        return np.log(steps[:, 0]), np.maximum(sums[0] - sums[1], 0)


def batches(rows: Indices, sizes: Array) -> list[Indices]:
    """The rows in runs whose `sizes` add up to what memory holds with ease."""
    numbers = np.cumsum(sizes[rows]) // _BATCH_CELLS
    return np.split(rows, np.flatnonzero(np.diff(numbers)) + 1) if len(rows) else []


def isotropic_shapes(
    features: Sequence[Sequence[Polygon]], model: Model, project: Projection
) -> Shapes:
    """The features, to be cut into cells that are square where the model is isotropic."""
    space = as_space(project)

    def metrics(points: Array) -> Array:
        """What makes the model isotropic near points of a curved map."""
        step = 1e-7 * (float(np.abs(points).max()) or 1.0)
        here, east, north = (space(points + d) for d in ([0, 0], [step, 0], [0, step]))
        east, north = (model.isotropic((side - here) / step) for side in (east, north))
        width = np.linalg.norm(east, axis=1)
        shear = np.sum(east * north, axis=1) / width
        height = np.linalg.norm(north - east * (shear / width)[:, None], axis=1)
        return np.column_stack([width, shear, 0 * width, height]).reshape(-1, 2, 2)

    return Shapes(features, metrics if space.curved else model.metric(2))
