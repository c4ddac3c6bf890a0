"""A model conditioned on readings, and all that can be asked of it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Indices
from .._feedback import Feedback
from .._grid import Grid
from ..geometry import Polygon, Projection, Region, as_space
from ..prediction import OUTLIER_Z, Distribution, MapTile, Predictor, Transform
from ._boundaries import Boundaries, polygon_feedback
from ._mosaic import mosaic_tiles
from ._readings import Readings

_WHOLE = 1 - 1e-9  # the share of an area above which it lies in one polygon


class Stratum(NamedTuple):
    """Some `rows` of the readings that share a stationary field, and their kriging."""

    rows: Indices
    readings: Readings
    predictor: Predictor

    def drift(self, covariates: Any) -> Any:
        """The covariates, unless these readings were too few to fix a response to them."""
        return None if self.readings.drift is None else covariates


class Suspects(NamedTuple):
    """Rows far from what their neighbours predict: that prediction, and the z-score."""

    rows: Indices
    expected: Array
    z: Array


@dataclass(frozen=True, eq=False)
class Conditioned:
    """The posterior field. Results are in the data's units.

    It has one part, or under hard `boundaries` an independent one for each polygon that holds
    readings. `common` is the covariance of the polygons that have none of their own.
    """

    parts: Mapping[int, Stratum]
    boundaries: Boundaries | None
    common: Any

    @property
    def predictor(self) -> Predictor:
        """That of the one part, where there are no boundaries."""
        (part,) = self.parts.values()
        return part.predictor

    @property
    def transform(self) -> Transform:
        """That of the largest part. They differ only where a logarithm's way back is capped."""
        return max(self.parts.values(), key=lambda part: len(part.rows)).predictor.transform

    @property
    def covariance(self) -> Any:
        """The mapped variable's, with any nugget that the solve added for stability."""
        return self.common if self.boundaries else self.predictor.model

    def tiles(
        self, grid: Grid, feedback: Feedback, means: bool = False, **options: Any
    ) -> Iterator[MapTile]:
        """The maps of the cells' centres or `means`, a window at a time.

        The keywords are those of `Predictor.tiles`, or for means of `Predictor.cell_tiles`.
        """

        def draw(part: Stratum, cells: Grid, stage: Feedback, **own: Any) -> Iterator[MapTile]:
            method = part.predictor.cell_tiles if means else part.predictor.tiles
            own = {**options, "drift": part.drift(options.get("drift")), **own}
            return method(cells, feedback=stage, **own)

        if not self.boundaries:
            return draw(self.parts[0], grid, feedback)
        each = {number: partial(draw, part) for number, part in self.parts.items()}
        return mosaic_tiles(grid, self.boundaries, each, options.get("keep"), feedback)

    def at(self, points: Array, drift: Array | None) -> Iterator[tuple[Indices, Distribution]]:
        """Rows of the points, with the distribution of a new measurement at each.

        Points in no part are left out.
        """
        owner = self.boundaries.of_places(points) if self.boundaries else np.zeros(len(points))
        for number, part in self.parts.items():
            if len(rows := np.flatnonzero(owner == number)):
                covariates = None if drift is None else part.drift(drift[rows])
                yield rows, part.predictor.distribution(points[rows], covariates)

    def means(
        self,
        features: Sequence[Sequence[Polygon]],
        drift: Any,
        project: Projection,
        feedback: Feedback,
    ) -> Array:
        """For each feature: its mean, the variance of that, and the share of it that is covered.

        The arguments are those of `Predictor.polygon_means`. The pieces of a feature in different
        polygons are independent, so their variances add up under squared shares.
        """
        if not (boundaries := self.boundaries):
            return np.array(self.predictor.polygon_means(features, drift, feedback, project)[:3])
        space, sums = as_space(project), np.zeros((3, len(features)))
        areas = (
            Region(feature).moved(lambda p: boundaries.on_map(space(p))) for feature in features
        )
        shares = list(map(boundaries.shares, feedback.watching(areas)))
        for done, (number, part) in enumerate(self.parts.items()):
            feedback.progress(done / len(self.parts))
            share, quiet = (
                np.array([own.get(number, 0) for own in shares]),
                polygon_feedback(feedback),
            )

            def within(points: Array, number: int = number) -> Array:
                return boundaries.of_places(space(points)) == number

            for chosen, cut in ((share > _WHOLE, None), ((share > 0) & (share <= _WHOLE), within)):
                if len(rows := np.flatnonzero(chosen)):
                    some = [features[row] for row in rows.tolist()]
                    found = part.predictor.polygon_means(
                        some, part.drift(drift), quiet, project, cut
                    )
                    weight = share[rows] * found.covered
                    terms = weight * found.estimate, weight**2 * found.variance, weight
                    sums[:, rows] += np.where(np.isfinite(found.estimate), terms, 0)
        with np.errstate(invalid="ignore"):
            return sums / [sums[2], sums[2] ** 2, np.ones(len(features))]

    def suspects(self, feedback: Feedback) -> Suspects:
        """The readings that are far from what their neighbours predict, the worst first."""
        found = []
        for rows, _, predictor in self.parts.values():
            state = predictor.screened(feedback.quiet())
            table = np.array([rows, predictor.transform.inverse(state.expected), state.z])
            found.append(table[:, np.abs(state.z) > OUTLIER_Z])
        rows, expected, z = np.hstack(found)
        order = np.argsort(-np.abs(z), kind="stable")
        return Suspects(rows[order].astype(np.intp), expected[order], z[order])
