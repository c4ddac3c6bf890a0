import numpy as np
import pytest
from scipy.stats import norm

from support.small_survey import exact, make_survey
from ttkriging.core import KrigingError, Model, cross_validate

MODEL = Model.single("exponential", 4, 400, 0.25)
SITES, VALUES = make_survey()
DRIFT = np.random.default_rng(0).normal(size=(60, 1))


@pytest.mark.parametrize("method", ["leave_one_out", "k_fold", "blocks"])
def test_each_fold_is_kriged_from_the_others(method):
    found = cross_validate(SITES, VALUES, MODEL, method=method, folds=5, drift=DRIFT)
    fold = np.arange(60) if found.fold is None else found.fold
    assert len(set(fold)) == (60 if found.fold is None else 5)
    for number in set(fold):
        out = fold == number
        truth = exact(SITES[~out], VALUES[~out], SITES[out], DRIFT[~out], DRIFT[out])
        np.testing.assert_allclose([found.estimate[out], found.variance[out]], truth, rtol=1e-6)


def test_scores_by_their_definitions():
    found = cross_validate(SITES, VALUES, Model.single("exponential", 0.4, 400, 0.025))
    error, sd = found.estimate - VALUES, np.sqrt(found.variance)
    x = np.linspace(10, 30, 20_001)[:, None]
    crps = np.square(norm.cdf(x, found.estimate, sd) - (x >= VALUES)).sum(axis=0).mean() / 1000
    assert found.rmse == pytest.approx(np.sqrt(np.mean(error**2)))
    assert (found.mae, found.bias) == pytest.approx((np.abs(error).mean(), error.mean()))
    assert found.crps == pytest.approx(crps, rel=1e-3)
    assert 0.5 < found.coverage == np.mean(np.abs(error) < 1.959964 * sd) < 1


def test_as_many_folds_as_sites_is_leave_one_out_with_errors_and_a_transform():
    model = Model.single("exponential", 0.01, 400, 0.001)
    options = {"transform": "log", "errors": np.linspace(0, 1, 20)}
    folds = cross_validate(SITES[:20], VALUES[:20], model, method="k_fold", folds=99, **options)
    closed = cross_validate(SITES[:20], VALUES[:20], model, **options)
    np.testing.assert_allclose(folds.estimate, closed.estimate, rtol=1e-6)
    np.testing.assert_allclose(folds.z, closed.z, rtol=1e-5)


@pytest.mark.parametrize("method", ["k_fold", "blocks"])
def test_folds_follow_the_seed_and_not_the_row_order(method):
    fold = cross_validate(SITES, VALUES, MODEL, method=method).fold
    moved = cross_validate(SITES[::-1] - 1e5, VALUES[::-1], MODEL, method=method).fold
    assert np.array_equal(moved[::-1], fold)
    assert not np.array_equal(
        cross_validate(SITES, VALUES, MODEL, method=method, seed=1).fold, fold
    )


def test_a_block_is_never_split():
    fold = cross_validate(SITES, VALUES, MODEL, method="blocks", folds=3, block_size=300).fold
    cells = (SITES - SITES.min(axis=0)) // 300 @ [1, 100]
    assert all(len(set(fold[cells == cell])) == 1 for cell in cells)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "bootstrap"}, "no method"),
        ({"method": "k_fold", "folds": 1}, "2 or more"),
        ({"method": "blocks", "block_size": 1e4}, "smaller BLOCK_SIZE"),
        ({"method": "k_fold", "drift": np.eye(60)[:, :1]}, "With one fold left out"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(KrigingError, match=message):
        cross_validate(SITES, VALUES, MODEL, **options)
