"""Covariates averaged over cells and polygons, against block means and dense sampling."""

from types import SimpleNamespace

import numpy as np
import pytest
import shapely

from ttkriging.api._projections import PyprojProjections
from ttkriging.core import Feedback, Grid
from ttkriging.core.inputs import Frame, NoData, RasterValues, Template
from ttkriging.core.jobs._covariates import Covariates
from ttkriging.core.jobs._covariates._sources import Covariate

UTM = "EPSG:32632"
GRID = Grid((500_010, 5_500_090), (20, -20), (6, 5))
PLACES = {
    "finer": ((499_993, 7, 0, 5_500_104, 0, -7), UTM),
    "coarser": ((499_950, 45, 0, 5_500_130, 0, -45), UTM),
    "south up, over a part": ((500_031, 6, 0, 5_500_013, 0, 6), UTM),
    "turned": ((499_960, 9, 3, 5_500_110, 3, -9), UTM),
    "degrees": ((8.9998, 1e-4, 0, 49.6536, 0, -7e-5), "EPSG:4326"),
}


def covariates(cells, place, crs=UTM, output=UTM, bilinear=True, classes=()):
    template = Template(place, *cells.shape[::-1], crs)
    raster = SimpleNamespace(name="c", template=template, read=lambda r, c, band: cells[r, c])
    frame, options = Frame(PyprojProjections(), output), {"bilinear": bilinear}
    values = RasterValues(
        raster, [0], frame, NoData.parse("none"), Feedback(), classes=bool(classes), **options
    )
    shares = {str(code): 1 / len(classes) for code in classes}
    return Covariates(None, [Covariate("c", bool(classes), values, classes=shares)], Feedback())


def rough(kind, place):
    random = np.random.default_rng(0)
    cells = random.choice([3.0, 7, 9], (20, 22)) if kind == "classes" else random.random((20, 22))
    cells[random.random(cells.shape) < 0.15] = np.nan
    classes = (3, 7, 9) * (kind == "classes")
    return covariates(cells, *PLACES[place], bilinear=kind == "bilinear", classes=classes)


def scattered(count=2**14):
    """A lattice rule on the unit square, which no raster's edges line up with."""
    steps = np.arange(count) + 0.5
    return np.column_stack([steps / count, steps * (5**0.5 - 1) / 2 % 1])


def assert_means(found, number, sampled):
    known = np.isfinite(sampled[:, 0])
    assert found.covered.ravel()[number] == pytest.approx(known.mean(), abs=3e-3)
    means = found.means.reshape(-1, sampled.shape[1])[number]
    if known.mean() > 0.3:
        np.testing.assert_allclose(means, sampled[known].mean(axis=0), atol=3e-3)
    assert known.any() or np.isnan(means).all()


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("kind", ["bilinear", "nearest", "classes"])
def test_means_are_those_of_the_sampled_values(kind, place):
    own = rough(kind, place)
    found = own.means_on(GRID, interpolated=True)
    assert found.covered.max() > 0.8
    for number, centre in list(enumerate(GRID.points()))[::3]:
        assert_means(found, number, own.at(centre + 20 * (scattered() - 0.5)))
    corner = np.array([500_000, 5_500_000])
    shell = np.array([[3, 5], [20, 90], [110, 70], [60, 50], [95, 2]]) + corner
    hole = np.array([[25, 30], [30, 60], [45, 40]]) + corner
    points = shell.min(axis=0) + scattered(2**16) * np.ptp(shell, axis=0)
    points = points[shapely.contains_xy(shapely.Polygon(shell, [hole]), *points.T)]
    found = own.means_in([[], [[shell, hole]]])
    assert_means(found, 1, own.at(points))
    assert np.isnan(found.means[0]).all()


def test_a_fine_raster_gives_its_block_means_across_strips_and_windows():
    cells = np.random.default_rng(1).random((1200, 1100))
    own = covariates(cells, (0, 1, 0, 1200, 0, -1))
    found = own.means_on(Grid((1, 1199), (2, -2), (550, 600))).means[..., 0]
    np.testing.assert_allclose(found, cells.reshape(600, 2, 550, 2).mean(axis=(1, 3)))
    found = own.means_on(Grid((0.5, 1199.5), (1, -1), (30, 20))).means[..., 0]
    np.testing.assert_allclose(found, cells[:20, :30])
    square = np.array([[0.0, 0], [1100, 0], [1100, 1200], [0, 1200]])
    assert own.means_in([[[square]]]).means[0, 0] == pytest.approx(cells.mean())


def test_a_global_raster_is_averaged_across_its_seam_and_by_ground_area():
    cells = np.random.default_rng(2).random((18, 36))
    own = covariates(cells, (0, 10, 0, 90, 0, -10), "EPSG:4326", "EPSG:4326", bilinear=False)
    found = own.means_on(Grid((-20, 5), (20, -10), (3, 1))).means.ravel()
    np.testing.assert_allclose(found, cells[8, np.arange(-3, 3)].reshape(3, 2).mean(axis=1))
    ring = np.array([[-10.0, 50], [10, 50], [10, 80], [-10, 80]])
    areas = -np.diff(np.sin(np.radians([80, 70, 60, 50])))
    expected = np.average(cells[1:4, [-1, 0]].mean(axis=1), weights=areas)
    assert own.means_in([[[ring]]]).means[0, 0] == pytest.approx(expected)
