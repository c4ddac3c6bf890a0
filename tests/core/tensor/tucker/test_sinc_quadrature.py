import numpy as np
import pytest
from scipy.special import gamma, kv

from ttkriging.core import KrigingError
from ttkriging.core.tensor.tucker import matern_spectrum_sum, matern_sum, slater_sum

DISTANCES = 10 ** np.random.default_rng(0).uniform(-6, 2, 500)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
@pytest.mark.parametrize("smoothness", [0.1, 0.5, 1.0, 2.5, 20.0])
def test_matern_matches_the_bessel_form(smoothness, tolerance):
    z = np.sqrt(2 * smoothness) * DISTANCES / 3.0
    truth = 2 ** (1 - smoothness) / gamma(smoothness) * z**smoothness * kv(smoothness, z)
    gaussians = matern_sum(smoothness, 3.0, tolerance=tolerance)
    assert np.abs(gaussians(DISTANCES) - truth).max() <= 1.02 * gaussians.error <= tolerance
    assert gaussians(0.0) == pytest.approx(1, abs=1e-14)
    assert (gaussians.weights > 0).all()


@pytest.mark.parametrize("power", [0.1, 0.2, 1.0, 1.5, 1.9, 1.999, 2.0])
def test_slater_matches_its_formula(power):
    truth = np.exp(-((DISTANCES / 0.4) ** power))
    assert np.abs(slater_sum(power, 0.4, tolerance=1e-7)(DISTANCES) - truth).max() <= 1e-7


@pytest.mark.parametrize("width", [0.1, 100.0])
def test_spectral_density_matches_its_formula(width):
    truth = (1 + (DISTANCES / width) ** 2) ** -1.9
    assert np.abs(matern_spectrum_sum(0.4, 3, width)(DISTANCES) - truth).max() <= 1e-6


def test_a_known_grid_step_saves_terms_and_keeps_the_origin():
    axes = [np.arange(-6, 7) * 0.25, np.arange(9) * 0.5, np.arange(4.0)]
    gaussians = slater_sum(0.5, tolerance=1e-7, nearest=0.25)
    assert len(gaussians.weights) < len(slater_sum(0.5, tolerance=1e-7).weights) / 2
    truth = np.exp(-(sum(x**2 for x in np.ix_(*axes)) ** 0.25))
    assert np.abs(gaussians.canonical(axes).full() - truth).max() <= 1e-7


def test_cell_means_match_the_integral():
    means = slater_sum(tolerance=1e-9).canonical([np.arange(4.0)], cell_size=1.0).full()
    truth = [2 * (1 - np.exp(-0.5)), *(2 * np.sinh(0.5) * np.exp(-np.arange(1.0, 4)))]
    assert means == pytest.approx(truth, abs=1e-9)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: matern_sum(0), "smoothness"),
        (lambda: matern_sum(500), "Gaussian"),
        (lambda: matern_sum(1, np.nan), "length"),
        (lambda: slater_sum(2.5), "power"),
        (lambda: slater_sum(tolerance=0), "tolerance"),
        (lambda: slater_sum(nearest=-1), "nearest"),
    ],
)
def test_bad_parameters_are_named(call, cause):
    with pytest.raises(KrigingError, match=cause):
        call()
