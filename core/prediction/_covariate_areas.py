"""Means over areas whose covariates come from rasters, which may be rough at any scale.

Kriging is linear in the covariates, so a block's sample of them is moved to their exact means.
That is not enough under a transform or bounds, or where only a part of the area counts. There the
estimate is summed over pieces that follow the rasters' cells.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Callable, NamedTuple, Optional, Protocol, runtime_checkable

import numpy as np

from .._arrays import Array, Indices, Mask
from .._feedback import Feedback
from .._grid import Grid
from ..covariance import Support
from ..geometry import Polygon
from ._blocks import Blocks
from ._transform import Transform

if TYPE_CHECKING:
    from ._areas import AreaKriging

Features = Sequence[Sequence[Polygon]]
Within = Optional[Callable[[Array], Mask]]

WHOLE = 1 - 1e-6  # the share of an area above which all of it has covariates


class Pieces(NamedTuple):
    """The parts of some features that have covariates, and their share of each feature."""

    support: Support
    drift: Array
    covered: Array


class Cutter(Protocol):
    """Cuts features along the cells of the covariates."""

    @property
    def sizes(self) -> Array:
        """About how many pieces each feature has at level 0."""

    def pieces(self, rows: Indices, level: int, within: Within) -> Pieces:
        """Of some features, or their parts `within`. Each level halves the pieces' sides."""


@runtime_checkable
class RasterDrift(Protocol):
    """Covariates that can be integrated. Their means come with the shares that have data."""

    spreads: Array  # their standard deviations at the sites

    def __call__(self, points: Array, /) -> Array:
        """At points, with NaN for no data."""

    def means_on(self, grid: Grid, /) -> tuple[Array, Array]:
        """Over the cells of a grid, a row for each."""

    def means_in(self, features: Features, /) -> tuple[Array, Array]:
        """Over features."""

    def cutter(self, features: Features, counts: Array, /) -> Cutter:
        """For at least `counts` pieces of each feature."""


class AreaDrift:
    """The covariates of some areas: their `means`, NaN until known, and the share `covered`.

    An area is `irregular` if the estimate of its mean does not follow from the covariates' means.
    """

    def __init__(
        self, areas: AreaKriging, drift: RasterDrift, means: Array, covered: Array, within: Within
    ) -> None:
        self._areas, self._drift, self._within = areas, drift, within
        self._transform = transform = areas.predictor.transform
        self.partial = (covered < WHOLE) | bool(within)
        self.means, self.covered = np.where(self.partial[:, None], np.nan, means), covered
        linear = transform.name == "none" and transform.lower is None and transform.upper is None
        self.irregular = (self.partial | (not linear)) & (covered > 0)

    def moved(self, rows: Indices, drift: Array, means: Support) -> Array:
        """The covariates of some areas' parts, moved so that their `means` are exact."""
        return drift + np.nan_to_num(self.means[rows] - means.sum(drift))[means.owners]

    def by_pieces(
        self, rows: Indices, features: Features, counts: Array, widths: Array, feedback: Feedback
    ) -> Array:
        """The estimates of those `rows`, which are these features. It completes their `means`.

        The pieces are at least `counts` and at most `widths` wide.
        """
        from ._areas import batches

        areas, cutter = self._areas, self._drift.cutter(features, counts)

        def cut(some: Indices, level: int) -> Blocks:
            feedback.check()
            support, drift, covered = cutter.pieces(some, level, self._within)
            own, partial = rows[some], self.partial[rows[some]] & (covered > 0)
            self.means[own[partial]] = support.sum(drift)[partial]
            self.covered[own[partial]] = covered[partial]
            drift = self.moved(own, drift, support)
            return Blocks(support.moved(areas.space(support.points)), support.weights, drift)

        estimates = np.empty(len(rows))
        for some in batches(np.arange(len(rows)), cutter.sizes):
            estimates[some] = areas.estimates(cut(some, 0))
        return areas.settled(estimates, cut, cutter.sizes, np.ones(len(rows), dtype=bool), widths)

    def rescaled(self, variances: Array, sampled: Array, estimates: Array) -> Array:
        """Variances from points whose mean was `sampled`, for means that are really `estimates`.

        To first order, a variance follows the squared slope of the way back from the scores.
        """
        known = np.isfinite(sampled + estimates)
        if self._transform.name == "none" or not known.any():
            return variances
        wanted, used = (_slopes(self._transform, own[known]) for own in (estimates, sampled))
        ratios = np.ones(len(variances))
        ratios[known] = np.divide(wanted, used, out=np.ones(len(used)), where=wanted * used > 0)
        return variances * ratios**2


def _slopes(transform: Transform, values: Array) -> Array:
    """Over a wide step, since the normal score's way back has kinks."""
    scores = transform.forward(values)
    return transform.inverse(scores + 0.5) - transform.inverse(scores - 0.5)
