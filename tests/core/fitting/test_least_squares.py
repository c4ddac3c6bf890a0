"""Fitting to the dots, against gstat and against dots that lie on a known curve."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ttkriging.core import KrigingError, Model, variogram
from ttkriging.core.fitting import AZIMUTHS, Variogram, semivariance
from ttkriging.core.fitting._least_squares import fit_variogram

DISTANCE = np.linspace(20, 600, 15)
PAIRS = np.arange(50, 200, 10)


def dots_on(model):
    def along(azimuth, **rest):
        curve = semivariance(model, DISTANCE, azimuth)
        return Variogram(DISTANCE, curve, curve, PAIRS, **rest)

    return along(None, directions={azimuth: along(azimuth) for azimuth in AZIMUTHS})


def misfit(model, dots):
    gaps = dots.classical - semivariance(model, dots.distance)
    return np.sum(dots.pairs / dots.distance**2 * gaps**2)


@pytest.fixture(scope="module")
def meuse(shared_data):
    table = np.genfromtxt(shared_data / "meuse.csv", delimiter=",", names=True)
    return np.column_stack([table["x"], table["y"]]), table["zinc"]


# From gstat 2.1-0: fit.variogram(variogram(zinc ~ 1, meuse), vgm("Sph")), and its SSErr.
@pytest.mark.parametrize(
    ("scale", "family", "nugget", "sill", "reach", "error"),
    [
        (np.asarray, "spherical", 24802.6998, 134746.513, 831.012687, 2223257.31),
        (np.asarray, "exponential", 9486.3995, 163285.348, 3 * 381.707575, 1791465.87),
        (np.log, "spherical", 0.0506597095, 0.590605108, 897.001083, 9.01119433e-06),
        (np.log, "exponential", 0, 0.71865994, 3 * 449.766864, 1.62832753e-05),
    ],
)
def test_meuse_zinc_gives_gstats_fit(meuse, scale, family, nugget, sill, reach, error):
    dots = variogram(meuse[0], scale(meuse[1]))
    model = fit_variogram(dots, family=family)
    assert (model.nugget, model.partial_sill, model.range) == pytest.approx(
        (nugget, sill, reach), rel=2e-3
    )
    assert error * 0.9999 < misfit(model, dots) <= error * (1 + 1e-6)


def test_the_gaussian_fit_is_nearer_than_where_gstat_stops(meuse):
    dots = variogram(*meuse)
    assert misfit(fit_variogram(dots, family="gaussian"), dots) <= 3729203.5


@settings(max_examples=15)
@given(
    st.sampled_from(["exponential", "spherical", "gaussian"]),
    st.floats(-9, 9),
    st.floats(150, 900),
    st.floats(0.02, 2),
)
def test_dots_on_a_curve_give_back_its_model_in_any_unit(family, power, reach, share):
    truth = Model.single(family, 10**power, reach, share * 10**power)
    model = fit_variogram(dots_on(truth))
    assert (model.family, model.ratio) == (family, 1)
    assert (model.partial_sill, model.range, model.nugget) == pytest.approx(
        (truth.partial_sill, reach, truth.nugget), rel=1e-3, abs=0
    )


@pytest.mark.parametrize("asked", [{"anisotropic": True}, {"azimuth": 150}, {"ratio": 0.3}])
def test_anisotropy_comes_from_the_dots_by_direction(asked):
    truth = Model.single("spherical", 2, 500, 0.3, azimuth=150, ratio=0.3)
    model = fit_variogram(dots_on(truth), **asked)
    assert (model.range, model.azimuth, model.ratio) == pytest.approx((500, 150, 0.3), rel=1e-3)


def test_smoothness_is_fitted():
    dots = dots_on(Model.single("matern", 2, 400, 0.1, smoothness=1.7))
    (structure,) = fit_variogram(dots, family="matern").structures
    assert structure.smoothness == pytest.approx(1.7, rel=1e-3)


@pytest.mark.parametrize("held", [{"nugget": 0.7}, {"partial_sill": 1.1}, {"range": 123.0}])
def test_given_values_are_held_and_the_rest_are_at_their_best(held):
    dots = dots_on(Model.single("exponential", 2, 400, 0.3))
    model = fit_variogram(dots, family="exponential", **held)
    found = {name: getattr(model, name) for name in ("partial_sill", "range", "nugget")}
    assert found == {**found, **held}
    for name in found.keys() - held.keys():
        for factor in (0.99, 1.01):
            moved = Model.single("exponential", **{**found, name: factor * found[name]})
            assert misfit(moved, dots) >= misfit(model, dots)


def test_a_smooth_model_without_a_nugget_is_never_chosen_unasked():
    dots = dots_on(Model.single("gaussian", 1, 300))
    assert fit_variogram(dots).family != "gaussian"
    assert fit_variogram(dots, family="gaussian").range == pytest.approx(300, rel=1e-3)


def test_repeated_sites_and_flat_values_give_finite_models():
    sites = np.repeat(np.arange(40.0), 2)[:, None]
    noisy = variogram(sites, np.random.RandomState(0).normal(size=80), lags=30)
    assert noisy.distance[0] == 0
    assert semivariance(fit_variogram(noisy), noisy.distance) == pytest.approx(1, rel=0.3)
    assert fit_variogram(variogram(sites, np.ones(80))).sill == 0


def test_too_few_dots_and_missing_directions_are_refused():
    sites = np.random.RandomState(0).rand(30, 2)
    with pytest.raises(KrigingError, match="2 dots, too few"):
        fit_variogram(variogram(sites, sites[:, 0], lags=2))
    with pytest.raises(KrigingError, match="dots by direction"):
        fit_variogram(variogram(sites, sites[:, 0]), ratio=0.5)
