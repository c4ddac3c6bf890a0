import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from ttkriging.core import Feedback, Grid, KrigingError, Model, Simulation, Structure
from ttkriging.core.simulation import _embedding, _simulation
from ttkriging.core.simulation._noise import normals
from ttkriging.core.simulation._pyramid import _upsample, plan_pyramid


def implied_covariance(pyramid, monkeypatch):
    """A field is linear in its noise, so unit vectors give the exact covariance."""
    state = {"one": -1, "used": 0}

    def unit(rng, shape):
        numbers = state["used"] + np.arange(np.prod(shape))
        state["used"] += numbers.size
        return (numbers == state["one"]).astype(np.float32).reshape(shape)

    monkeypatch.setattr(_embedding, "normals", unit)
    pyramid.draw(None)
    rows = []
    for one in range(state["used"]):
        state.update(one=one, used=0)
        rows.append(pyramid.draw(None).ravel())
    root = np.array(rows, dtype=float)
    return root.T @ root


@pytest.mark.parametrize(
    "model",
    [
        Model.single("exponential", 2, 100),
        Model.single("exponential", 2, 1e6),
        Model.single("gaussian", 2, 2000),
        Model.single("matern", 2, 700, smoothness=2.2),
        Model.single("stable", 2, 900, smoothness=1.7),
        Model.single("spherical", 2, 1e6),
        Model((Structure("spherical", 1, 40), Structure("gaussian", 1, 300))),
    ],
)
def test_every_covariance_along_a_line_is_the_models(model, monkeypatch):
    grid = Grid((0,), (1,), (450,))
    pyramid = plan_pyramid(model, grid, Feedback())
    exact = model.covariance(grid.points(), grid.points())
    assert np.abs(implied_covariance(pyramid, monkeypatch) - exact).max() < 3e-6
    assert pyramid.error < 3e-6


@pytest.mark.parametrize("counts", [(22, 19), (9, 8, 7)])
def test_a_rotated_model_has_no_wrap_around(counts, monkeypatch):
    model = Model.single("spherical", 1, 5, azimuth=30, ratio=0.5, axis_ratios=[0.7])
    grid = Grid((0,) * len(counts), (1, -0.8, 1)[: len(counts)], counts)
    found = implied_covariance(plan_pyramid(model, grid, Feedback()), monkeypatch)
    assert np.abs(found - model.covariance(grid.points(), grid.points())).max() < 1e-6


def test_an_embedding_grows_and_bounds_what_is_left(monkeypatch):
    model, points = Model.single("gaussian", 1, 60), np.arange(30.0)
    errors = []
    for most in (60, 1000):
        embedding = _embedding.Embedding(model.radial, 180, np.eye(1), (30,), most, Feedback())
        found = implied_covariance(embedding, monkeypatch)
        errors.append(np.abs(found - model.covariance(points, points)).max())
        assert errors[-1] <= embedding.error + 1e-6
    assert errors[0] > 1e-3 and errors[1] < 1e-6


@pytest.mark.parametrize(("family", "reach"), [("exponential", 400), ("spherical", 30_000)])
def test_long_rotated_ranges_reproduce_the_variogram(family, reach):
    model = Model.single(family, 3, reach, nugget=reach**-1, azimuth=60, ratio=0.5)
    fields = np.array(list(Simulation(model, Grid((0, 0), (1, -1), (64, 48))).fields(150)))
    for down, right in [(0, 1), (3, 0), (9, 9), (0, 63)]:
        gaps = fields[:, down:, right:] - fields[:, : 48 - down, : 64 - right]
        wanted = model.sill - model.covariance([[0, 0]], [[right, -down]]).item()
        found = np.mean(gaps**2, axis=(1, 2)) / 2
        assert abs(found.mean() - wanted) < 3.5 * found.std() / len(found) ** 0.5


def covariance_with(pyramid, node):
    """Of every node with one, from the levels' spectra and interpolation weights."""
    spread, total = [np.eye(count) for count in pyramid.shape], 0
    for level in pyramid._levels:
        source, unit = level.source, np.outer(spread[0][node[0]], spread[1][node[1]])
        if isinstance(source, _embedding.DenseRoot):
            band = (source._root @ source._root @ unit.ravel()).reshape(unit.shape)
        elif source:
            power = 2 / np.prod(source.torus) * source._root.spectrum.astype(float) ** 2
            power[:, [0] if source.torus[1] % 2 else [0, -1]] /= 2
            band = np.fft.irfft2(power * np.fft.rfft2(unit, source.torus), source.torus)
        if source:
            total = total + spread[0] @ band[: len(unit), : unit.shape[1]] @ spread[1].T
        for axis, (weights, count) in enumerate(zip(level.weights, level.shape)):
            if weights is not None:
                coarse = np.eye(-(-count // len(weights)) + weights.shape[1] - 1)
                spread[axis] = spread[axis] @ _upsample(coarse, weights, count)
    return total


@pytest.mark.parametrize(
    ("family", "reach", "most"),
    [("exponential", 400, 1e-6), ("spherical", 30_000, 1e-6), ("spherical", 1900, 1e-3)],
)
def test_the_stated_error_bounds_the_true_one_on_a_plane(family, reach, most):
    model = Model.single(family, 1, reach, azimuth=60, ratio=0.7)
    grid = Grid((0, 0), (1, -0.6), (150, 121))
    pyramid = plan_pyramid(model, grid, Feedback())
    exact = model.covariance([[1, -1.2]], grid.points()).reshape(grid.shape)
    assert np.abs(covariance_with(pyramid, (2, 1)) - exact).max() < pyramid.error + 1e-7 < most


@settings(max_examples=20)
@given(
    st.sampled_from(["exponential", "gaussian", "matern", "stable"]),
    st.floats(-1, 7),
    st.floats(0.3, 1.9),
    st.sampled_from([(1, 1), (1, 600), (700, 3), (130, 90)]),
)
def test_the_embeddings_stay_small_and_exact_at_any_range(family, digits, smoothness, counts):
    model = Model.single(family, 1, 10**digits, smoothness=smoothness)
    simulation = Simulation(model, Grid((0, 0), (1, -1), counts))
    pyramid = simulation._free.correlated[0]._pyramid
    levels = [level.source for level in pyramid._levels if level.source]
    assert sum(np.prod(level.torus) for level in levels) < 3 * np.add(counts, 110).prod()
    assert simulation.error < 1e-5
    assert np.abs(simulation.field()).max() < 7


def test_a_remaining_error_is_reported():
    feedback = Feedback()
    model, grid = Model.single("exponential", 1, 100), Grid((0, 0), (1, -1), (50, 50))
    simulation = Simulation(model, grid, tolerance=1e-9, feedback=feedback)
    assert f"off by {100 * simulation.error:.2g}%" in feedback.warnings[0]


def test_the_noise_is_normal_and_uncorrelated():
    noise = normals(np.random.default_rng(0), (1_000_001,)).astype(float)
    assert np.abs(ndtr(np.sort(noise)) - np.linspace(0, 1, len(noise))).max() < 1.6e-3
    assert np.mean(np.abs(noise) > 3.5) == pytest.approx(2 * ndtr(-3.5), rel=0.15)
    for lag in (1, 500_001):
        assert abs(np.mean(noise[lag:] * noise[:-lag])) < 5e-3


def test_a_seed_fixes_each_field_however_they_are_made(monkeypatch):
    rng = np.random.default_rng(0)
    arguments = (
        Model.single("exponential", 1, 90, nugget=0.1),
        Grid((0, 0), (1, -1), (80, 70)),
        rng.uniform((0, -70), (80, 0), (30, 2)),
        rng.normal(size=30),
    )
    threaded = list(Simulation(*arguments, seed=5).fields(4))
    monkeypatch.setattr(_simulation, "_CELLS_UNDER_WAY", 0)
    assert np.allclose(list(Simulation(*arguments, seed=5).fields(2)), threaded[:2], atol=1e-9)
    assert np.allclose(Simulation(*arguments, seed=5).field(3), threaded[3], atol=1e-9)
    assert np.std(Simulation(*arguments, seed=6).field(0) - threaded[0]) > 0.3


def test_memory_does_not_grow_with_the_count(monkeypatch):
    monkeypatch.setattr("ttkriging.core._threads.thread_count", lambda: 2)
    simulation = Simulation(Model.single("spherical", 1, 10), Grid((0, 0), (1, 1), (200, 200)))
    tracemalloc.start()
    made = sum(1 for _ in simulation.fields(100))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert made == 100 and peak < 25 * 8 * 200 * 200


def test_a_mean_is_in_the_datas_units():
    model, grid = Model.single("spherical", 0.5, 2, nugget=0.1), Grid((0, 0), (1, 1), (300, 300))
    field = Simulation(model, grid, transform="log", mean=20).field()
    assert field.mean() == pytest.approx(20, rel=0.02)
    assert np.log(field).var() == pytest.approx(0.6, rel=0.02)
    fields = Simulation(model, Grid((0,), (50,), (100,)), mean=3, mean_sd=10).fields(400)
    assert np.std([field.mean() for field in fields]) == pytest.approx(10, rel=0.12)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"seed": -1}, "SEED"),
        ({"sites": np.zeros((1, 2))}, "both sites and values"),
        ({"transform": "normal_score"}, "from measurements"),
        ({"trend": "linear"}, "from measurements"),
        ({"trend": "known"}, "Set MEAN"),
        ({"mask": np.zeros((4, 5), bool)}, "No cell is left"),
        ({"mask": np.ones((5, 4), bool)}, "shape"),
    ],
)
def test_bad_arguments_are_refused(options, cause):
    with pytest.raises(KrigingError, match=cause):
        Simulation(Model.single("exponential", 1, 5), Grid((0, 0), (1, 1), (5, 4)), **options)
