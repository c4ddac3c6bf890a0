import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import dense
from ttkriging.core import KrigingError, Model, Structure
from ttkriging.core.covariance import correlation

SHAPES = [("exponential", None), ("spherical", None), ("gaussian", None)]
SHAPES += [("stable", power) for power in (0.3, 1.4, 2.0)]
SHAPES += [("matern", smoothness) for smoothness in (0.1, 0.5, 0.83, 1.0, 1.5, 2.5, 4.0, 20.0)]


@pytest.mark.parametrize(("family", "smoothness"), SHAPES)
@pytest.mark.parametrize("count", [50, 6000])  # long arrays are read from a table
def test_correlation_is_its_formula(family, smoothness, count):
    h = np.geomspace(1e-7, 8, count)
    truth = dense.correlation(family, h, smoothness)
    assert np.abs(correlation(family, h, smoothness) - truth).max() < 1e-9


@pytest.mark.parametrize(("family", "smoothness"), SHAPES)
def test_the_range_is_the_practical_range(family, smoothness):
    model = Model.single(family, 4, 250, smoothness=smoothness)
    at_range = 0 if family == "spherical" else 4 * np.exp(-3)
    assert model.radial(np.array([0, 250])) == pytest.approx([4, at_range])


def test_azimuth_is_clockwise_from_north():
    model = Model.single("exponential", 1, 100, azimuth=30, ratio=0.25, axis_ratios=[0.1])
    ends = [[50, 50 * 3**0.5, 0], [12.5 * 3**0.5, -12.5, 0], [0, 0, 10]]
    assert model.covariance([[0, 0, 0]], ends)[0] == pytest.approx(np.exp(-3))


@given(st.sampled_from(SHAPES), st.floats(-360, 360), st.floats(0.05, 5), st.integers(1, 3))
def test_nested_anisotropic_models_are_valid_covariances(shape, azimuth, ratio, dimension):
    structures = Structure(shape[0], 2, 0.7, shape[1]), Structure("spherical", 0.5, 0.2)
    model = Model(structures, 0.3, azimuth, ratio)
    points = np.random.default_rng(dimension).random((25, dimension))
    matrix = model.covariance(points, points)
    assert matrix == pytest.approx(dense.covariance(model, points, points), abs=1e-9)
    assert np.linalg.eigvalsh(matrix).min() > 0


def test_description_has_gstats_parameters():
    model = Model.single("exponential", 160000, 1800, 10000, azimuth=40, ratio=0.4)
    assert 'vgm(160000, "Exp", 600, anis=c(40, 0.4), nugget=10000)' in model.describe()
    turned = Model.single("spherical", 1, 100, azimuth=100, ratio=2)
    assert '"Sph", 200, anis=c(10, 0.5)' in turned.describe()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"family": "cubic"}, "Choose from exponential"),
        ({"family": "stable", "smoothness": 2.5}, "at most 2"),
        ({"family": "matern"}, "needs a smoothness"),
        ({"range": 0}, "range must be above 0"),
        ({"partial_sill": -1}, "partial sill must be 0 or more"),
        ({"nugget": float("nan")}, "nugget must be 0 or more"),
        ({"ratio": 0}, "ratio of ranges"),
        ({"azimuth": float("inf")}, "azimuth"),
    ],
)
def test_impossible_models_are_refused(changes, message):
    with pytest.raises(KrigingError, match=message):
        Model.single(**{"family": "exponential", "partial_sill": 1, "range": 1, **changes})
