"""Period means, changes and means over areas under the metric coupling."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .._arrays import Array, Indices, pieces
from .._feedback import Feedback
from ..covariance import Model, Support, middles
from ..kriging import KrigingEstimator
from ..operators import covariance_sum
from ._bands import BandSupport, placed

_ORDER = 3
_PIECES_A_RANGE = 8
_MOST_BREAKS = 100  # in a period: closer levels than these leave kinks too small to matter
_LAGS = 400
_DISTANCES = 2000


class MetricBands:
    """Some bands as sums of instants, whose points have the layer's middle for coordinates."""

    def __init__(self, kriging: KrigingEstimator, dimension: int, bands: BandSupport) -> None:
        self._kriging, self._dimension, self.bands = kriging, dimension, bands
        model, posterior = kriging.model, kriging.posterior
        self._stretch = float(model.metric(len(kriging.origin))[dimension, dimension])
        levels = np.unique(posterior.sites[:, dimension]) + kriging.origin[dimension]
        inner = np.diff(np.searchsorted(levels, bands.periods)).max()
        step = _shortest(model) / self._stretch / _PIECES_A_RANGE
        nodes = bands.nodes(levels[:: inner // _MOST_BREAKS + 1], _ORDER, step)
        self.nodes = nodes.moved(middles(nodes.points, 0))

    def rows(self, points: Array, band_of: Indices) -> Support:
        """Each point on its own band, about the posterior's origin."""
        rows = placed(points, band_of, self.nodes)
        return rows.moved(rows.points - self._kriging.origin)

    def trend_basis(self, rows: Array, drift: Array | None) -> Array:
        """The trend's terms at rows."""
        points = middles(rows, self._dimension) - self._kriging.origin
        return self._kriging.posterior.trend.basis(points, drift)

    def sums(self, points: Array, band_of: Indices, feedback: Feedback) -> Array:
        """The estimate without its trend, as one row."""
        posterior, found = self._kriging.posterior, np.empty((1, len(points)))
        for part in self._parts(len(points), feedback):
            # The errors at the two ends of a change add up.
            rows, accuracy = self.rows(points[part], band_of[part]), posterior.accuracy / 2
            found[0, part] = self._summed(rows, posterior.weights, accuracy, feedback)
        return found

    def _parts(self, count: int, feedback: Feedback) -> Iterator[slice]:
        for part in pieces(count, max(2**20 // int(self.nodes.counts.max()), 1)):
            feedback.progress(part.start / count)
            yield part

    def _summed(self, rows: Support, weights: Array, accuracy: float, feedback: Feedback) -> Array:
        model, sites = self._kriging.model, self._kriging.posterior.sites
        found = covariance_sum(model, sites, weights, rows.points, accuracy, feedback.quiet())
        return rows.sum(found)

    def variances(self, points: Array, band_of: Indices, feedback: Feedback) -> Array:
        """The variance for a known mean as a share of the sill, then the trend's kriged terms."""
        posterior, model = self._kriging.posterior, self._kriging.model
        sums, silent = self._kriging.of_sums(), feedback.without_progress()
        # A sum over pairs of nodes would overstate this, as each node is paired with itself.
        prior = self.within(np.zeros(1), np.ones(1))
        found = np.empty((1 + posterior.trend.size, len(points)))
        for part in self._parts(len(points), feedback):
            rows = self.rows(points[part], band_of[part])
            for term, weights in enumerate(posterior.solved_basis.T, 1):
                found[term, part] = self._summed(rows, weights, 1e-4, feedback)
            # A target whose terms equal the kriged ones gains no variance from the trend.
            simple = sums.variances(rows, found[1:, part].T, silent, prior[band_of[part]])
            found[0, part] = simple / (model.sill or 1)
        return found

    def within(self, distances: Array, weights: Array) -> Array:
        """The variance of each band's mean over an area with these shares of pairs so far apart."""
        from scipy.interpolate import CubicSpline

        bands, model = self.bands, self._kriging.model
        first, second = bands.pairs
        starts = middles(bands.layers.points, 0)[:, 0] * self._stretch
        sizes = bands.durations * self._stretch
        gap, a, b = starts[first] - starts[second], sizes[first], sizes[second]

        def at_lags(lags: Array) -> Array:
            lags, numbers = np.unique(np.abs(lags), return_inverse=True)
            return (model.radial(np.hypot(lags[:, None], distances)) @ weights)[numbers]

        if not sizes.any():
            return bands.over_pairs(at_lags(gap))
        # A period's means follow from the covariance's first two integrals along the level.
        near = min(_shortest(model), sizes[sizes > 0].min())
        far = np.abs(gap).max() + sizes.max()
        lags = np.append(0, np.geomspace(1e-5 * near, far, _LAGS))
        spline = CubicSpline(lags, at_lags(lags))
        once, twice = spline.antiderivative(1), spline.antiderivative(2)
        corners = twice(np.abs([gap + a, gap - b, gap, gap + a - b]))
        ends = np.array([gap + a, gap - b])
        with np.errstate(divide="ignore", invalid="ignore"):
            both = np.dot([1, 1, -1, -1], corners) / (a * b)
            one = np.dot([1, -1], np.sign(ends) * once(np.abs(ends))) / (a + b)
        return bands.over_pairs(np.select([a * b > 0, a + b > 0], [both, one], at_lags(gap)))


def pair_shares(distances: Array, shares: Array) -> tuple[Array, Array]:
    """A few distances, and weights that stand for all the pairs of an area's points."""
    unit = math.sqrt(distances.max()) / (_DISTANCES - 2) or 1.0
    marks = np.square(unit * np.arange(_DISTANCES))
    below = (np.sqrt(distances.ravel()) / unit).astype(np.intp)
    upper = (distances.ravel() - marks[below]) / np.diff(marks)[below]
    both = shares.ravel()
    weights = np.bincount(below, both * (1 - upper), _DISTANCES)
    return marks, weights + np.bincount(below + 1, both * upper, _DISTANCES)


def _shortest(model: Model) -> float:
    return min((s.range for s in model.structures if s.partial_sill), default=model.range)
