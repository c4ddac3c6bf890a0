import numpy as np
import pytest
from numpy.testing import assert_allclose

from support.trains import box_grid, dense_kriging
from ttkriging.core import Cancelled, Feedback, Grid, Kriging, KrigingError, Model
from ttkriging.core.lowrank import krige_coarse, krige_scattered, krige_structured, resample
from ttkriging.core.tensor import TensorTrain

MODELS = {
    "exponential": Model.single("exponential", 2.0, 0.6),
    "matern": Model.single("matern", 2.0, 0.6, 0.01, smoothness=2.5),
    "gaussian": Model.single("gaussian", 2.0, 0.5, 0.01),
    "spherical": Model.single("spherical", 2.0, 0.5, 0.2),
    "rotated": Model.single("stable", 2.0, 0.7, 0.1, smoothness=1.5, azimuth=30, ratio=0.5),
}


def surface(points):
    return 100 + np.sin(5 * np.linalg.norm(points + 0.3, axis=1)) + points[:, 0]


def survey(count, dimension):
    sites = np.random.default_rng(count).random((count, dimension))
    return sites, surface(sites)


def rms(array):
    return np.sqrt(np.mean(np.square(array)))


@pytest.mark.parametrize("name", MODELS)
def test_scattered_samples_match_dense_kriging(name):
    model, (sites, values) = MODELS[name], survey(12, 2)
    grid = Grid((-0.1, 1.1), (0.013, -0.017), (90, 70))
    result = krige_scattered(sites, values, model, grid)
    estimate, variance = dense_kriging(sites, values, model, grid.points())
    assert result.converged
    assert_allclose(result.estimate.full().ravel(), estimate, rtol=0, atol=1e-3 * values.std())
    assert_allclose(result.variance.full().ravel(), variance, rtol=0, atol=1e-3 * model.sill)
    assert result.trace() == pytest.approx((variance - model.nugget).sum(), rel=1e-3)


@pytest.mark.parametrize(
    ("counts", "model"),
    [
        ([100_000] * 3, Model.single("matern", 1.0, 1.0, 0.01, smoothness=2.5)),
        ([100] * 10, Model.single("gaussian", 1.0, 2.0, 0.01)),
        ([100] * 6, Model.single("gaussian", 1.0, 0.05, 0.01)),
    ],
)
def test_huge_grids_match_at_random_cells_and_at_the_sites(counts, model):
    grid, (sites, values) = box_grid(counts), survey(8, len(counts))
    result = krige_scattered(sites, values, model, grid, trend="known", mean=100.0)
    drawn = np.random.default_rng(5).integers(counts, size=(1000, len(counts)))
    cells = np.vstack([drawn, np.rint(sites / grid.step).astype(int)])
    estimate, variance = dense_kriging(sites, values, model, cells * grid.step, mean=100.0)
    assert result.converged
    assert_allclose(result.estimate.at(cells[:, ::-1]), estimate, rtol=0, atol=1e-3 * values.std())
    assert_allclose(result.variance.at(cells[:, ::-1]), variance, rtol=0, atol=1e-3 * model.sill)


@pytest.mark.parametrize(
    "options",
    [{"trend": "linear"}, {"mean": 99.0, "mean_sd": 0.5}, {"errors": np.linspace(0, 1, 12)}],
)
def test_scattered_options_are_those_of_kriging(options):
    job, grid = (*survey(12, 2), MODELS["gaussian"]), box_grid([30, 20])
    result = krige_scattered(*job, grid, tolerance=1e-7, **options)
    estimate, variance = Kriging(*job, tolerance=1e-7, **options).predict(grid.points())
    assert_allclose(result.estimate.full().ravel(), estimate, atol=1e-6, rtol=0)
    assert_allclose(result.variance.full().ravel(), variance, atol=1e-5)


def test_repeated_sites_without_a_nugget_are_averaged_with_a_warning():
    feedback, model = Feedback(), MODELS["exponential"]
    result = krige_scattered([0, 0, 1], [1, 3, 7], model, box_grid([50]), feedback=feedback)
    assert_allclose([result.estimate[0], result.estimate[-1]], [2, 7])
    assert "Add a nugget" in feedback.warnings[0]


def test_a_missed_tolerance_is_reported():
    feedback, model = Feedback(), MODELS["exponential"]
    result = krige_scattered(
        *survey(12, 2), model, box_grid([50, 50]), variance=False, max_rank=3, feedback=feedback
    )
    assert not result.converged
    assert result.error > 0.01
    assert "missed its tolerance" in feedback.warnings[0]
    with pytest.raises(KrigingError, match="variance=True"):
        result.trace()


@pytest.mark.parametrize(
    ("name", "counts", "cells", "mean"),
    [
        ("exponential", [40], [700], None),
        ("exponential", [18, 15], [41, 37], None),
        ("matern", [20, 1], [30, 5], 99.0),
        ("gaussian", [15, 18], [41, 37], 100.0),
        ("spherical", [7, 6], [15, 13], None),
        ("rotated", [9, 10], [21, 23], None),
        ("matern", [6, 5, 4], [11, 12, 13], None),
    ],
)
def test_structured_samples_match_dense_kriging(name, counts, cells, mean):
    model, sites, grid = MODELS[name], box_grid(counts), box_grid(cells, 1.05, -0.1)
    noise = np.random.default_rng(0).normal(size=sites.size)
    values = surface(sites.points()) + 0.05 * noise
    result = krige_structured(sites, values.reshape(sites.shape), model, grid, mean=mean)
    estimate, variance = dense_kriging(sites.points(), values, model, grid.points(), mean)
    assert result.converged
    assert rms(result.estimate.full().ravel() - estimate) <= 1e-4 * values.std()
    gap = sites.start + (np.array(counts) // 2 - 0.5) * sites.step
    floor = dense_kriging(sites.points(), values, model, gap[None], 0.0)[1]
    misfit = np.abs(result.variance.full().ravel() - variance)
    assert (misfit <= 0.01 * np.maximum(variance, floor)).all()
    assert result.trace() == pytest.approx((variance - model.nugget).sum(), rel=0.01)


def test_the_spectral_solver_kriges_the_reflected_samples():
    model = Model.single("gaussian", 1.0, 0.15, 0.05)
    sites, grid = Grid((0, 0), (0.1, 0.1), (10, 8)), box_grid([23, 21], 0.0, 0.7)
    values = surface(sites.points()).reshape(sites.shape)
    result = krige_structured(sites, values, model, grid, solver="spectral", variance=False)
    around = Grid((-1.2, -1.2), sites.step, (34, 32)).points()
    reflected = np.pad(values, 12, "symmetric").ravel()
    estimate, _ = dense_kriging(around, reflected, model, grid.points(), values.mean())
    assert rms(result.estimate.full().ravel() - estimate) <= 1e-4 * values.std()


def test_samples_too_many_to_store_match_a_separable_solution():
    model, line = Model.single("gaussian", 1.0, 0.08), np.linspace(0, 1, 20)
    values = TensorTrain.outer([1 + line] * 8)
    sites, grid = box_grid([20] * 8), box_grid([50] * 8)
    result = krige_structured(sites, values, model, grid, mean=0.0, variance=False)
    along, _ = dense_kriging(line, 1 + line, model, np.linspace(0, 1, 50), mean=0.0)
    truth = TensorTrain.outer([along] * 8)
    assert (result.estimate[:] - truth).norm() <= 1e-4 * truth.norm()


def test_far_origins_and_constant_values():
    sites, grid = Grid((5e5, 6e6), (10, -10), (6, 5)), Grid((5e5, 6e6), (2, -2), (26, 21))
    model, values = Model.single("exponential", 1.0, 40), np.arange(30.0).reshape(5, 6) % 7
    result = krige_structured(sites, values, model, grid, variance=False)
    assert_allclose(result.estimate[::5, ::5].full(), values, atol=1e-3)
    flat = krige_structured(sites, np.full((5, 6), 3.0), model, grid, variance=False)
    assert_allclose(flat.estimate.full(), 3.0)


def test_resampling_averages_and_fills():
    sites = np.array([[0, 0], [0.2, 0.1], [2, 0], [0, 4], [2, 4]])
    coarse = resample(sites, [1, 3, 4, 6, 8], nodes=3)
    assert coarse.grid == Grid((0, 0), (1, 2), (3, 3))
    assert coarse.counts.tolist() == [[2, 0, 1], [0, 0, 0], [1, 0, 1]]
    assert_allclose(coarse.values[::2, ::2], [[2, 4], [6, 8]])
    assert coarse.values[1, 1] == pytest.approx(5)


@pytest.mark.parametrize(
    ("spans", "counts"), [((4, 1), (40, 10)), ((1, 0), (400, 1)), ((1, 1e-9), (400, 1))]
)
def test_the_default_coarse_step_is_the_mean_spacing(spans, counts):
    sites, values = survey(400, 2)
    assert resample(sites * spans, values).grid.counts == counts


def test_the_coarse_scheme_recovers_a_smooth_surface():
    (sites, values), grid = survey(20_000, 2), box_grid([60, 50], 0.1, 0.9)
    result = krige_coarse(sites, values, MODELS["matern"], grid, nodes=25, variance=False)
    assert rms(result.estimate.full().ravel() - surface(grid.points())) < 0.02 * values.std()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"values": np.ones((4, 3))}, "shape"),
        ({"values": np.full((3, 4), np.nan)}, "NaN"),
        ({"grid": box_grid([5])}, "2 axes"),
        ({"solver": "lu"}, "no solver"),
        ({"mean": np.inf}, "mean"),
        ({"tolerance": -1}, "tolerance"),
    ],
)
def test_bad_structured_input_is_refused(changes, message):
    job = {"sites": box_grid([4, 3]), "values": np.ones((3, 4)), "grid": box_grid([5, 5])}
    with pytest.raises(KrigingError, match=message):
        krige_structured(model=MODELS["matern"], **{**job, **changes})


def test_other_refusals_and_cancel():
    model, grid = MODELS["matern"], box_grid([30, 30])
    with pytest.raises(KrigingError, match="krige_coarse"):
        krige_scattered(*survey(2001, 2), model, grid)
    for nodes in (1, 2.5, 10**6):
        with pytest.raises(KrigingError, match="nodes"):
            resample(*survey(9, 2), nodes)
    with pytest.raises(Cancelled):
        krige_coarse(*survey(90, 2), model, grid, feedback=Feedback(cancelled=lambda: True))
