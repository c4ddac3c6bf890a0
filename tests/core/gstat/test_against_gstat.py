"""Kriging of a synthetic survey equals gstat's. `make_results.R` makes the files beside this."""

from pathlib import Path

import numpy as np
import pytest

from ttkriging.core import Grid, Kriging, Model, variogram

SITES, TARGETS, DOTS = (
    np.genfromtxt(Path(__file__).with_name(f"{name}.csv"), delimiter=",", names=True)
    for name in ("sites", "targets", "dots")
)
POINTS, CELLS = (np.column_stack([table["x"], table["y"]]) for table in (SITES, TARGETS))
EXPONENTIAL = Model.single("exponential", 4, 450, 0.25)
# Cholesky is exact, so it must match to the digits that were kept.
BOTH = pytest.mark.parametrize(("method", "share"), [("cholesky", 1e-6), ("tt_fft", 1e-3)])


def assert_gstats(found, table, column, share):
    assert found[0] == pytest.approx(table[column], abs=share * SITES["z"].std())
    assert found[1] == pytest.approx(table[f"{column}_var"], rel=10 * share)


@BOTH
@pytest.mark.parametrize(
    ("column", "model", "options"),
    [
        ("ordinary", Model.single("spherical", 4, 400, 0.25), {}),
        ("simple", EXPONENTIAL, {"trend": "known", "mean": 19}),
        ("linear", EXPONENTIAL, {"trend": "linear"}),
        ("drift", EXPONENTIAL, {"drift": SITES["height"]}),
        ("anisotropic", Model.single("exponential", 4, 700, 0.25, azimuth=40, ratio=0.4), {}),
        ("gaussian", Model.single("gaussian", 4, 300, 0.25), {}),
        ("matern", Model.single("matern", 4, 450, 0.25, smoothness=1.3), {}),
        ("stable", Model.single("stable", 4, 450, 0.25, smoothness=1.5), {}),
    ],
)
def test_each_kind_of_kriging(method, share, column, model, options):
    kriging = Kriging(POINTS, SITES["z"], model, method=method, **options)
    found = kriging.predict(CELLS, TARGETS["height"] if "drift" in options else None)
    assert_gstats(found, TARGETS, column, share)


@BOTH
def test_block_kriging(method, share):
    kriging = Kriging(POINTS, SITES["z"], EXPONENTIAL, method=method)
    block = Grid((-40, -40), (20, 20), (5, 5)).points()
    found = np.transpose([kriging.average(cell + block) for cell in CELLS])
    assert_gstats(found, TARGETS, "block", share)


@BOTH
def test_leave_one_out(method, share):
    found = Kriging(POINTS, SITES["z"], EXPONENTIAL, method=method).leave_one_out()
    assert_gstats(found, SITES, "left_out", share)


def test_the_variogram():
    found = variogram(POINTS, SITES["z"], lags=10, max_distance=500)
    assert found.pairs.tolist() == DOTS["np"].tolist()
    assert found.distance == pytest.approx(DOTS["dist"], rel=1e-7)
    assert found.classical == pytest.approx(DOTS["gamma"], rel=1e-7)
