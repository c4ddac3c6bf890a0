import numpy as np
import pytest
from numpy.testing import assert_allclose

from support.trains import box_grid
from ttkriging.core import Feedback, Grid, KrigingError, Model, Structure
from ttkriging.core.lowrank import ProductNoiseFields
from ttkriging.core.lowrank._field_mixture import gaussian_line

NESTED = Model((Structure("exponential", 1.0, 4.0), Structure("gaussian", 2.0, 60.0)), nugget=5.0)
CASES = [
    ("mixture", NESTED),
    ("mixture", Model.single("matern", 3.0, 6.0, smoothness=0.4, azimuth=90, ratio=0.4)),
    ("root", Model.single("exponential", 3.0, 6.0, azimuth=40, ratio=0.3)),
    ("root", Model.single("spherical", 3.0, 5.0)),
]


class Impulse:
    """Noise that is one at a single place, to read off a generator's linear map."""

    def __init__(self, place):
        self.place = place

    def standard_normal(self, size):
        return (np.arange(size) == self.place).astype(float)


@pytest.mark.parametrize("rate", [0.0, 1e-5, 0.0024, 0.0026, 0.3, 50.0])
def test_lines_have_exactly_the_gaussian_covariance(rate):
    root = np.array([gaussian_line(rate, 20, Impulse(place)) for place in range(256)])
    lags = np.arange(20)[:, None] - np.arange(20)
    assert_allclose(root.T @ root, np.exp(-rate * lags**2), atol=1e-9)


@pytest.mark.parametrize(("method", "model"), CASES)
def test_fields_have_the_covariance_of_the_model(method, model):
    # A product of long lines averages over very many cells, so a few fields are enough.
    grid = Grid((0, 0), (1, -1), (20_000, 20_000))
    fields = ProductNoiseFields(model, grid, method=method)
    assert fields.converged
    lags = np.array([[0, 0], [1, 0], [0, 2], [2, 2], [-2, 2], [9, 0]])
    found = np.zeros(len(lags))
    for seed in range(3):
        field = fields.sample(seed)
        base = field[10:-10, 10:-10]
        found += [base.dot(field[10 + y : y - 10, 10 + x : x - 10]) / base.size for x, y in lags]
    assert_allclose(found / 3, model.covariance(lags * grid.step, [[0, 0]])[:, 0], atol=0.2)


def test_opposite_edges_are_not_correlated():
    model = Model.single("gaussian", 1.0, 5.0)
    fields = ProductNoiseFields(model, Grid((0,), (1,), (12,)), method="root")
    lines = np.array([fields.sample(seed).full() for seed in range(600)])
    assert_allclose(lines[:, 0] @ lines / 600, model.radial(np.arange(12)), atol=0.15)


def test_one_term_has_heavy_tails_and_a_sum_does_not():
    fields = ProductNoiseFields(
        Model.single("gaussian", 1.0, 1.5), Grid((0, 0), (1, 1), (600, 600))
    )
    one, many = (fields.window(np.s_[:], terms=terms) for terms in (1, 60))
    assert np.mean(one**4) / np.mean(one**2) ** 2 > 7  # A product of two normals has 9.
    assert np.mean(many**4) / np.mean(many**2) ** 2 == pytest.approx(3.1, abs=0.1)
    assert np.mean(many**2) == pytest.approx(1, abs=0.05)


def test_seeds_repeat_and_windows_agree_in_ten_dimensions():
    model = Model.single("matern", 10.0, 0.3, smoothness=0.4)
    fields, key = ProductNoiseFields(model, box_grid([100] * 10)), (7,) * 8 + np.s_[:5, 90:]
    assert fields.error <= 1e-4
    assert_allclose(fields.sample(3, terms=2)[key].full(), fields.window(key, 3, terms=2))
    assert not np.allclose(fields.window(key, 3), fields.window(key, 4))


def test_a_missed_tolerance_is_reported():
    feedback, grid = Feedback(), Grid((0, 0), (1, 1), (30, 30))
    fields = ProductNoiseFields(CASES[2][1], grid, max_rank=2, feedback=feedback)
    assert not fields.converged
    assert "missed" in feedback.warnings[0]


def test_bad_input_is_refused():
    grid = box_grid([9, 9, 9])
    with pytest.raises(KrigingError, match="no mixture"):
        ProductNoiseFields(CASES[3][1], grid, method="mixture")
    with pytest.raises(KrigingError, match="partial sill"):
        ProductNoiseFields(Model.single("gaussian", 0.0, 1.0, 1.0), grid)
    with pytest.raises(KrigingError, match="terms"):
        ProductNoiseFields(NESTED, grid).sample(terms=0)
    with pytest.raises(KrigingError, match="window"):
        ProductNoiseFields(NESTED, grid).sample(terms=5000)
