"""Block kriging: the mean of the field over each polygon, and its variance."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Callable, NamedTuple

import numpy as np

from .._arrays import Array, Indices
from .._feedback import Feedback
from .._message import Message
from ..covariance import Model
from ..geometry import Polygon, Projection, Shapes, as_space, search_tree
from ..variance import VARIANCE_TOLERANCE, variogram
from ._blocks import Blocks, MeanVariances
from ._covariate_areas import AreaDrift, RasterDrift
from ._distribution import Distribution

if TYPE_CHECKING:
    from ._predictor import Predictor

# Numbers of cells for a variance within the default tolerance. Its error falls in step with them.
_CELLS = 256  # In a polygon.
_LEAST_CELLS, _MANY_POLYGONS = 100, 100  # In a small one, among many.
_CELLS_PER_SITE = 6  # The first few sites get four times as many, as the edge then matters more.
_CELLS_PER_RANGE, _RESOLVING_CELLS = 25, 4096  # In a square of that side, up to so many in all.
CROWDED, CROWDED_RADIUS = 4, 0.6  # Sites, within so many of a cell's widths from its centre.
_SHARE = 0.15  # Of TOLERANCE, for the size of the cells.
# Nothing estimates how aggregating far sites moves the trend's share. Under a covariance with a
# long tail that was up to 0.6% of an area's variance.
_LEAST_TOLERANCE = 0.01
_MOST_CELLS = 2**20  # an estimate on more is not refined again
_BATCH_CELLS = 2**19


class AreaMeans(NamedTuple):
    """A row for each feature; NaN for one that is empty or has no drift values.

    `covered` is the share of the area that has drift values, over which the mean is taken.
    `exceedance` is the probability that the mean is above the predictor's threshold, if it has one.
    """

    estimate: Array
    variance: Array
    covered: Array
    exceedance: Array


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
        self.slack = self._variances.engine.tolerance / VARIANCE_TOLERANCE
        self.shortest = min(structure.range for structure in self.model.structures)

    @cached_property
    def tree(self) -> Any:
        """Of the sites of all variables, where the model is isotropic."""
        return search_tree(self.model.isotropic(self._variances.engine.places))

    @cached_property
    def _variances(self) -> MeanVariances:
        return MeanVariances(self.predictor)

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
                own, blocks, covered[batch], cut, sizes[batch], steps[batch], look_again, stage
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
        widths: Array,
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
                estimates[rows] = exact.by_pieces(rows, own, sizes[rows], widths[rows], feedback)
            covered = np.where(np.isnan(estimates), covered, exact.covered)

        def moved(some: Indices, level: int) -> Blocks:
            return cut(some, level).with_means(exact, some)

        blocks, rest = blocks.with_means(exact, everyone), np.isnan(estimates)
        sampled = self.estimates(blocks)
        unsettled = look_again | (4 * widths > self.shortest)
        refined = self.settled(np.where(rest, sampled, np.nan), moved, sizes, unsettled, widths, -2)
        estimates[rest] = refined[rest]
        variances = self._settled_variances(blocks, moved, sampled, feedback.part(0.3, 1))
        variances = exact.rescaled(variances, sampled, estimates) if exact else variances
        return estimates, variances, covered

    def _settled_variances(
        self,
        blocks: Blocks,
        cut: Callable[[Indices, int], Blocks],
        means: Array,
        feedback: Feedback,
    ) -> Array:
        """The variances, on finer cells where coarser ones show an error, and then the `means`."""
        rows, tolerance = np.arange(len(means)), self._variances.engine.tolerance
        # In one call, both sizes of cell share their neighbourhoods and so the error of those.
        both = self.variances(blocks.joined(cut(rows, -1)), feedback)
        (found, variances), coarser = both[:, rows], both[0, len(rows) :]
        for level in range(1, 4):
            # Under a very rough model, halving the cells leaves a third of the error.
            errors = np.abs(found - coarser) / 2 / np.maximum(found, 1e-300)
            room = blocks.means.counts * 4**level <= _MOST_CELLS // 16
            wanted = np.flatnonzero((errors > tolerance / 2) & room)
            for some in batches(wanted, blocks.means.counts * 4**level):
                finer, coarser[some] = cut(some, level), found[some]
                found[some], variances[some] = self.variances(finer, feedback.without_progress())
                means[some] = self.estimates(finer)
        errors = np.abs(found - coarser) / 2 / np.maximum(found, 1e-300)
        if (errors > tolerance).any():
            feedback.warn(
                "The variance of the mean over some areas is outside VARIANCE_TOLERANCE, even on "
                "the finest cells. Split the largest areas if that matters."
            )
        return variances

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

    def estimates(self, blocks: Blocks) -> Array:
        """The mean of the point estimates over each block; NaN for one without cells."""
        found = blocks.means.sum(self.predictor.estimate(blocks.means.points, blocks.drift))
        return np.where(blocks.means.counts, found, np.nan)

    def _crowded_share(self, blocks: Blocks, widths: Array) -> Array:
        """The share of each block in cells, of these widths, that hold several sites."""
        means, points = blocks.means, self.model.isotropic(blocks.means.points)
        reach = CROWDED_RADIUS * widths[means.owners]
        found = self.tree.query(points, [CROWDED], distance_upper_bound=reach.max(initial=0))[0]
        return means.sum(found[:, 0] < reach)

    def settled(
        self,
        means: Array,
        cut: Callable[[Indices, int], Blocks],
        sizes: Array,
        unsettled: Array,
        widths: Array,
        coarsest: int = -1,
    ) -> Array:
        """Means on `sizes` cells of these `widths`, refined until they stand still.

        `cut` gives some of the blocks at a level, and each level halves the cells. Those from the
        `coarsest` come first, as they cost little and mostly show that the `means` will do. The
        `unsettled` are refined at least once.
        """
        rows, goal = np.flatnonzero(np.isfinite(means)), _SHARE * self.predictor._accuracy
        given, errors, changes = means.copy(), np.zeros(len(means)), np.zeros(len(means))
        for level in range(coarsest, 11):
            for some in batches(rows, sizes * 4.0**level):
                found = self.estimates(cut(some, level)) if level else given[some]
                change = np.nan_to_num(np.abs(found - means[some])) * (level > coarsest)
                # Halving the cells leaves at most a quarter of the error, a third of the change.
                # Two levels may agree by chance, so the change before counts too.
                errors[some], changes[some] = np.maximum(change, changes[some] / 4) / 3, change
                means[some] = np.where(np.isnan(found), means[some], found)
            if level >= 0:
                wanted = (errors[rows] > goal) | (unsettled[rows] & (level == 0))
                # A cluster of precise sites makes a peak that all coarser cells may step over.
                precise = variogram(self.model, widths / 2**level) > self.model.nugget / CROWDED
                for some in batches(rows[~wanted & precise[rows]], sizes * 4.0**level):
                    share = self._crowded_share(cut(some, level), widths[some] / 2**level)
                    wanted |= np.isin(rows, some[share * self.predictor._spread > goal])
                rows = rows[wanted & (sizes[rows] * 4.0**level <= _MOST_CELLS)]
        self.worst = max(self.worst, float(errors.max(initial=0.0)))
        return means

    def variances(self, blocks: Blocks, feedback: Feedback, prior: Array | None = None) -> Array:
        """As `MeanVariances.of`."""
        return self._variances.of(blocks, feedback, prior)

    def report(self, feedback: Feedback) -> None:
        """Log the error that is left."""
        feedback.detail(f"Area means: the cells' size moves one by at most {self.worst:.2g}.")
        if self._variances.engine.tolerance < _LEAST_TOLERANCE:
            feedback.warn(
                "The variance of a mean over an area may be up to 1% off, whatever "
                "VARIANCE_TOLERANCE asks."
            )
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
        more = max(1 / self.slack, 1)
        steps = shapes.steps_for(more * np.maximum(_CELLS_PER_SITE * sites, few))
        resolved = self.shortest / (more * _CELLS_PER_RANGE) ** 0.5
        resolved = np.maximum(resolved, shapes.steps_for(more * _RESOLVING_CELLS))
        return np.minimum(steps, resolved)[rows]

    def _cut(self, shapes: Shapes, rows: Indices, steps: Array) -> tuple[Blocks, Array]:
        """The cells to krige; and their share of each feature, and of its part `within`."""
        points, areas, owner = shapes.cut(rows, steps)
        if self.drift is None and self._within is None:
            return Blocks.of(self.space(points), areas, owner, None, len(rows)), np.ones(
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
        blocks = Blocks.of(self.space(points[kept]), areas[kept], owner[kept], drift, len(rows))
        wholes = np.array([np.bincount(owner, areas), np.bincount(owner, areas * inside)])
        return blocks, blocks.total(blocks.areas) / np.maximum(wholes, 1e-300)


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
