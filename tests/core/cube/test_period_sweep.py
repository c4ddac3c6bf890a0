"""Period means and changes against dense algebra, on seeded random networks and models.

One case of each kind runs by default, and all with TTKRIGING_FULL. TTKRIGING_FIRST_SEED shifts the
seeds.
"""

import itertools
import os
from dataclasses import dataclass

import numpy as np
import pytest

from support.cubes import SHAPES, Truth
from support.dense_truth import draw
from support.periods import krige_sums
from ttkriging.core import CubeKriging, CubeModel, Feedback, Grid
from ttkriging.core.cube import BandSupport, Correlation, Term, _neighbourhoods

FIRST = int(os.environ.get("TTKRIGING_FIRST_SEED", "0"))
FULL = bool(os.environ.get("TTKRIGING_FULL"))
BANDS = ("period", "change", "change of periods")
# Few readings take a dense factor, and long series the sweep; both may be cut into blocks.
LAYOUTS = ("few", "series", "blocks", "metric", "surveys")
COUPLINGS = ("separable", "product_sum", "sum")
FAMILIES = ("exponential", "gaussian", "spherical", "matern")
KINDS = list(itertools.product(BANDS, LAYOUTS))
SEEDS = range(FIRST, FIRST + len(KINDS) * (8 if FULL else 1))


@dataclass(frozen=True)
class SumTruth(Truth):
    """COUPLING=sum: a field, a slower common course, and each station's own quicker departures."""

    def _terms(self):
        yield "space", 1 - self.space_share - self.level_share, self.family, self.level_range
        yield "course", self.level_share, "exponential", 3 * self.level_range
        yield "station", self.space_share, "exponential", self.level_range / 2

    def covariance(self, a, b):
        h = np.hypot(a[:, None, 0] - b[:, 0], a[:, None, 1] - b[:, 1]) / self.range
        across = {"space": SHAPES[self.family](h), "course": 1, "station": h == 0}
        gaps = np.abs(a[:, None, 2] - b[:, 2])
        return self.partial_sill * sum(
            share * across[kind] * SHAPES[family](gaps / length)
            for kind, share, family, length in self._terms()
        )

    @property
    def model(self):
        terms = tuple(
            Term(kind, share, Correlation(family, length, 1.5 if family == "matern" else None))
            for kind, share, family, length in self._terms()
        )
        plain = Truth("separable", self.family, self.partial_sill, self.range, self.nugget)
        return CubeModel.of_terms(plain.model.space, terms)


def network(layout, rng):
    """Stations read six times a day, with scattered gaps and one long one; or else surveys."""
    if layout == "surveys":
        return np.column_stack([rng.uniform(0, 100, (300, 2)), rng.integers(20, size=300) / 6])
    count, levels = {"series": (7, 150), "blocks": (70, 14)}.get(layout, (9, 26))
    present = rng.uniform(size=(count, levels)) > rng.choice([0, 0.1, 0.4])
    present[0, levels // 4 : levels // 2] = False
    station, level = np.nonzero(present)
    return np.column_stack([rng.uniform(0, 100, (count, 2))[station], level / 6])


def random_truth(layout, seed, rng):
    """The couplings and families take turns, so that any run of the kinds has them all."""
    turn = seed + seed // len(KINDS)
    coupling = "metric" if layout == "metric" else COUPLINGS[turn % len(COUPLINGS)]
    family = FAMILIES[seed % len(FAMILIES)]
    nugget = rng.choice([0.02, 0.2, 1.0] if family == "gaussian" else [0, 0.02, 0.2, 1.0])
    shares = rng.uniform(0, 0.4, 2) * (coupling in ("product_sum", "sum"))
    ranges = rng.uniform(30, 200), np.exp(rng.uniform(np.log(0.4), np.log(20)))
    kind = SumTruth if coupling == "sum" else Truth
    return kind(coupling, family, 2.0, ranges[0], nugget, ranges[1], *shares)


def terms(trend):
    def basis(rows):
        rows = rows / [100, 100, 10]
        squares = [a * b for a, b in itertools.combinations_with_replacement(rows.T, 2)]
        linear = {"constant": [], "linear": [*rows.T], "quadratic": [*rows.T, *squares]}[trend]
        return np.column_stack([np.ones(len(rows)), *linear])

    return basis


@pytest.mark.parametrize("seed", SEEDS)
def test_no_band_misses_a_tolerance_or_warns_of_it(seed, monkeypatch):
    (kind, layout), rng = KINDS[seed % len(KINDS)], np.random.default_rng(seed)
    if layout == "blocks" or (layout == "series" and rng.uniform() < 0.5):
        monkeypatch.setattr(_neighbourhoods, "_WHOLE_OPERATIONS", 0)
        monkeypatch.setattr(_neighbourhoods, "_WHOLE_READINGS", {True: 10, False: 10})
        monkeypatch.setattr(_neighbourhoods, "MOST_WHOLE", 0)
        monkeypatch.setattr(_neighbourhoods, "_FEW_STATES", 20)
    truth, sites = random_truth(layout, seed, rng), network(layout, rng)
    values = 20 + draw(truth, sites, rng)
    trend = str(rng.choice(["constant", "constant", "linear", "quadratic"]))
    tolerance, log = rng.choice([0.005, 0.02, 0.02, 0.1, 0.25]), Feedback()
    kriging = CubeKriging(
        sites, values, truth.model, trend=trend, variance_tolerance=tolerance, feedback=log
    )
    length = 0 if kind == "change" else rng.choice([0.5, 1, 3 if layout == "series" else 1])
    base, *levels = rng.choice(np.arange(-1, 6 * sites[:, 2].max()), 3, replace=False) / 6
    levels = np.sort(levels)
    keywords = {
        "ends": levels + length if length else None,
        "since": None if kind == "period" else [base, base + length],
    }
    # Only on a fine grid are the bands of the metric coupling interpolated.
    step = 2.5 if FULL else 10.0
    grid = Grid((-5.0, 105.0), (step, -step), (int(110 / step) + 1,) * 2)
    (tile,) = kriging.tiles(grid, levels=levels, **keywords)

    # The cells beside stations have the least variance, and the sharpest estimates.
    stations = np.unique(sites[:, :2], axis=0)[:3]
    nearest = np.linalg.norm(grid.points() - stations[:, None], axis=2).argmin(axis=1)
    cells = np.append(nearest, rng.integers(grid.size, size=4))
    points = np.vstack([grid.points()[cells], stations[:2]])
    bands = kriging.estimator.with_trend(BandSupport.of_axes(1, levels, **keywords))
    for number, level in enumerate(levels):
        band = [(1, level, level + length), *[(-1, base, base + length)] * (kind != "period")]
        exact = krige_sums(
            truth.covariance, truth.nugget, sites, values, points[:, None], band, terms(trend)
        )
        mapped = np.array([tile.estimate[number].flat[cells], tile.variance[number].flat[cells]])
        at = np.array(kriging.estimator.each_on(points, np.full(9, number), bands, None)[:2])
        found, exact = np.hstack([mapped, at]), np.hstack([exact[:, : len(cells)], exact])
        assert np.abs(found[0] - exact[0]).max() <= 1e-3 * values.std()
        assert found[1] == pytest.approx(exact[1], rel=tolerance, abs=1e-7)
    # The one warning that must come is of time, and not of accuracy.
    slow = layout == "metric" and kind != "change"
    assert ["a large map is slow" in warning for warning in log.warnings] == [True] * slow
