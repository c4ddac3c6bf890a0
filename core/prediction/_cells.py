"""Block kriging of the cells of a grid.

Most cells are small beside the gaps between sites, and a few Gauss points integrate them. The
others are kriged as polygons.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, Callable

import numpy as np
from scipy.special import roots_legendre

from .._arrays import Array, Indices, Mask
from .._feedback import Feedback
from .._grid import Grid
from .._remote import Remote
from ..geometry import Projection
from ..kriging import OfWindow, Sheet, Tiling, Window
from ._areas import CROWDED, CROWDED_RADIUS, AreaKriging, batches
from ._blocks import Blocks
from ._covariate_areas import AreaDrift, RasterDrift

if TYPE_CHECKING:
    from ._predictor import Predictor

_ORDERS = (2, 4, 8)  # Gauss points along a side
_GOAL = 0.005  # the error that an order may leave in a variance, by the bound in `_variances`
_NEARLY_WHOLE = 0.99  # a cell with covariates on less of its area gets the variance of a polygon
_MISSED = 1e-3  # standard deviations of a covariate, by which a cell's sample may miss its mean
_SIDE = 512  # of a window
_LEAST_SHARE = 2**14  # points, which repay a journey to a worker
_CORNERS = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])


def cell_tiles(
    areas: AreaKriging,
    grid: Grid,
    keep: OfWindow,
    variance: bool,
    client: Any,
    feedback: Feedback,
) -> Iterator[tuple[Window, Array]]:
    """Each window, with the estimates and variances of its cells' means."""
    drift, project = areas.drift, areas.space if areas.space.curved else None
    at_centres = (lambda cells: drift(cells.points())) if drift else None
    tiling = Tiling(grid, list(grid.windows(_SIDE)), keep, at_centres, project)
    if client is not None and (posterior := getattr(areas.predictor.estimator, "posterior", None)):
        posterior.finish()  # or each worker would solve for the weights
    make: Callable[[], AreaKriging] = partial(AreaKriging, areas.predictor, drift, project)
    if client is not None and (drift or project):
        # Refinement asks for ever more points, so it stays on the thread that can answer.
        remote = Remote(client, partial(_on_blocks, areas.predictor), feedback)
        make, client = partial(_RemoteAreas, remote, areas.predictor, drift, project), None
    results = tiling.run(
        partial(_render, make, variance),
        feedback,
        blank=lambda shape: (np.full((2, *shape), np.nan), 0.0),
        client=client,
        in_turn=True,
    )
    for window, (found, worst) in results:
        areas.worst = max(areas.worst, worst)
        yield window, found


def _render(
    make: Callable[[], AreaKriging], variance: bool, sheet: Sheet, feedback: Feedback
) -> tuple[Array, float]:
    """A window's means and variances, and the largest error. No window depends on another."""
    areas = make()
    return sheet.spread(np.array(CellKriging(areas, sheet).means(variance, feedback))), areas.worst


class _RemoteAreas(AreaKriging):
    """Places blocks and samples their covariates here, and has a cluster krige them."""

    def __init__(
        self,
        remote: Remote[Array],
        predictor: Predictor,
        drift: Callable[[Array], Array] | None,
        project: Projection,
    ) -> None:
        super().__init__(predictor, drift, project)
        self._remote = remote

    def estimates(self, blocks: Blocks) -> Array:
        work = ((blocks.take(run), False, None) for run in self._shares(blocks))
        return np.concatenate(list(self._remote.map(work)))

    def variances(self, blocks: Blocks, feedback: Feedback, prior: Array | None = None) -> Array:
        runs = self._shares(blocks)
        work = ((blocks.take(run), True, None if prior is None else prior[run]) for run in runs)
        return np.hstack(list(self._remote.map(work)))

    def _shares(self, blocks: Blocks) -> list[Indices]:
        count = min(self._remote.threads, len(blocks.areas) // _LEAST_SHARE + 1)
        return np.array_split(np.arange(len(blocks.means)), min(count, len(blocks.means)))


def _on_blocks(
    predictor: Predictor, work: tuple[Blocks, bool, Array | None], feedback: Feedback
) -> Array:
    (blocks, variance, prior), areas = work, AreaKriging(predictor, None, None)
    return areas.variances(blocks, feedback, prior) if variance else areas.estimates(blocks)


class CellKriging:
    """The means over the kept cells of a sheet."""

    def __init__(self, areas: AreaKriging, sheet: Sheet) -> None:
        grid = sheet.grid
        self._areas, self._step, self._drift = areas, np.array(grid.step), sheet.covariates()
        self.cells, self._centres = np.arange(grid.size)[sheet.kept], grid.points()[sheet.kept]
        # Cells of one row have one shape.
        _, first, self._row = np.unique(self.cells // grid.counts[0], True, True)
        # On the sphere a cell tapers, so its sides are measured through its centre.
        middles, halves = self._centres[first], np.diag(self._step) / 2
        spans = (areas.space(middles + half) - areas.space(middles - half) for half in halves)
        self._sides = [areas.model.isotropic(span) for span in spans]
        self._size = np.maximum(*(np.linalg.norm(s, axis=1) for s in self._sides))[self._row]
        found = areas.tree.query(areas.model.isotropic(sheet.points()), [1, CROWDED])[0]
        self._nearest, self._crowded = found[:, 0], found[:, 1] < CROWDED_RADIUS * self._size
        self._crowded |= (self._size > areas.shortest) & (self._nearest < 2 * self._size)
        self._exact, self._rough = None, np.zeros(len(self.cells), dtype=bool)
        if isinstance(areas.drift, RasterDrift):
            means, covered = (own[sheet.kept] for own in areas.drift.means_on(grid))
            exact = AreaDrift(areas, areas.drift, means, covered, None)
            self._rough = self._misjudged(exact, areas.drift.spreads)
            self._exact, self._crowded = exact, self._crowded | (covered < _NEARLY_WHOLE)

    def _misjudged(self, exact: AreaDrift, spreads: Array) -> Mask:
        """The irregular cells whose covariates vary in ways that a few points do not show."""
        rough = exact.irregular.copy()
        for rows in batches(np.flatnonzero(rough & ~exact.partial), np.full(len(rough), 4)):
            samples = (
                np.asarray(self._blocks(rows, n).drift).reshape(len(rows), n**2, -1) for n in (1, 2)
            )
            missed = [np.abs(own.mean(axis=1) - exact.means[rows]) / spreads for own in samples]
            rough[rows] = np.max(missed, axis=(0, 2)) > _MISSED
        return rough

    def means(self, variance: bool, feedback: Feedback) -> tuple[Array, Array]:
        """The estimates and, if wanted, the variances."""
        estimates, variances = np.full((2, len(self.cells)), np.nan)
        small = ~(self._crowded & variance)
        if self._exact and len(rows := np.flatnonzero(small & self._rough)):
            counts = np.full(len(rows), 4), self._size[rows] / 2
            estimates[rows] = self._exact.by_pieces(rows, self._squares(rows), *counts, feedback)
        if variance:
            rows = np.flatnonzero(small)
            variances[rows] = self._variances(rows, estimates, feedback.part(0, 0.5))
        large = np.isnan(variances) & variance
        # Few points may all miss the cusp at a site, or the bends within a third of the range.
        # The map of a model with a kink has sharper bends, at that distance from each site.
        smooth = self._areas.shortest / (20 if self._areas.model.kinks else 3)
        cusps = (self._nearest < 0.75 * self._size) | (self._size > smooth)
        wanted = ~large & np.isnan(estimates)
        for cusped in (False, True):
            for rows in batches(np.flatnonzero(wanted & (cusps == cusped)), 4 + 12 * cusps):
                estimates[rows] = self._estimates(rows, cusped, feedback)
        if large.any():
            found = self._areas.means(self._squares(np.flatnonzero(large)), feedback.part(0.7, 1))
            estimates[large], variances[large] = found[:2]
        return estimates, variances

    def _squares(self, rows: Indices) -> list[list[list[Array]]]:
        return [[[ring]] for ring in self._centres[rows, None] + self._step * _CORNERS]

    def _estimates(self, rows: Indices, cusped: bool, feedback: Feedback) -> Array:
        order = 4 if cusped else 2

        def cut(some: Indices, level: int) -> Blocks:
            feedback.check()
            return self._blocks(rows[some], int(order * 2.0**level))

        sizes, unsettled = np.full(len(rows), order**2), np.full(len(rows), cusped)
        first, widths = (
            self._areas.estimates(cut(np.arange(len(rows)), 0)),
            self._size[rows] / order,
        )
        return self._areas.settled(first, cut, sizes, unsettled, widths * cusped)

    def _variances(self, rows: Indices, estimates: Array, feedback: Feedback) -> Array:
        """By ever more points; NaN where the most are too few. Rough cells have `estimates`."""
        prior = self._priors()[self._row]
        # A cusp in or beside the cell spoils the rule by a share of the variance within the cell.
        nearness = np.minimum(self._size / np.maximum(2 * self._nearest, 1e-300), 1) ** 4
        bound = (self._areas.model.partial_sill - prior) * nearness
        result, orders = np.full(len(prior), np.nan), np.full(len(prior), _ORDERS[0])
        orders[self._rough & self._areas.predictor._curved] = _ORDERS[-1]
        for order in _ORDERS:
            stage = feedback if order == _ORDERS[0] else feedback.quiet()
            for some in batches(rows[orders[rows] == order], np.full(len(prior), order**2 / 4)):
                blocks = self._blocks(some, order)
                plain, result[some] = self._areas.variances(blocks, stage, prior[some])
                if self._exact and self._areas.predictor._curved and self._rough[some].any():
                    sampled = self._areas.estimates(blocks)
                    result[some] = self._exact.rescaled(result[some], sampled, estimates[some])
                needed = np.cbrt(
                    bound[some] / np.maximum(_GOAL * self._areas.slack * plain, 1e-300)
                )
                short = some[needed > order]
                result[short] = np.nan
                orders[short] = np.where(needed[needed > order] > 4, 8, 4) + (order == 8)
        return result[rows]

    def _priors(self) -> Array:
        """For each row, the mean covariance of two points of a cell."""
        nodes, weights = roots_legendre(32)
        # Lags crowd towards the cusp at 0, and are as frequent as the overlap that they leave.
        lags = ((nodes + 1) / 2) ** 3
        weights = 1.5 * weights * ((nodes + 1) / 2) ** 2 * (1 - lags)
        across, down = (side[:, None, None] for side in self._sides)
        both = lags[:, None, None] * across + np.append(lags, -lags)[:, None] * down
        found = self._areas.model.radial(np.linalg.norm(both, axis=-1))
        return 2 * found @ np.tile(weights, 2) @ weights

    def _blocks(self, rows: Indices, order: int) -> Blocks:
        nodes, weights = roots_legendre(order)
        offsets = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2) * self._step / 2
        points = (self._centres[rows, None] + offsets).reshape(-1, 2)
        owner, drift = np.arange(len(rows)).repeat(order**2), None
        if self._areas.drift and self._drift is not None:
            drift = np.reshape(self._areas.drift(points), (len(points), -1))
            drift = np.where(np.isfinite(drift), drift, self._drift[rows][owner])
        areas = np.tile(np.outer(weights, weights).ravel(), len(rows))
        blocks = Blocks.of(self._areas.space(points), areas, owner, drift, len(rows))
        return blocks.with_means(self._exact, rows)
