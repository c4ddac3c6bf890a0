"""TT-FFT maps against a dense solve: within 0.001 standard deviations, and 2% in the variance."""

import os
import re

import numpy as np
import pytest

from support import dense, layouts
from ttkriging.core import Feedback, Grid, Kriging, Model, Structure

FULL = bool(os.environ.get("TTKRIGING_FULL"))
ONLY_IN_FULL = pytest.mark.skipif(not FULL, reason="slow: run scripts/test --full")
STEP, SIDE = (0.0026, 500) if FULL else (0.004, 325)
GRID = Grid((-0.15, 1.15), (STEP, -STEP), (SIDE, SIDE))


def assert_map_is_exact(sites, values, model, grid, tolerance=1e-3, **options):
    """At random cells, the corners, and the cells nearest to some sites."""
    log = []
    feedback = Feedback(info=log.append)
    kriging = Kriging(sites, values, model, tolerance=tolerance, feedback=feedback, **options)
    estimate, variance = kriging.on_grid(grid)
    near = np.round((sites[:: len(sites) // 100] - grid.start) / grid.step).astype(int)
    near = np.ravel_multi_index(near.T[::-1], grid.shape, mode="clip")
    cells = np.concatenate([np.random.default_rng(0).integers(grid.size, size=600), near, [0, -1]])
    truth = dense.krige(model, sites, values, grid.points()[cells])
    assert kriging.method == "tt_fft"
    assert not feedback.warnings
    assert np.abs(estimate.ravel()[cells] - truth[0]).max() < tolerance * values.std()
    assert np.abs(variance.ravel()[cells] / truth[1] - 1).max() < 0.02
    return "\n".join(log)


@pytest.mark.parametrize("ratio", [1.0, 0.6])
def test_a_very_smooth_noisy_field_is_solved_in_a_few_steps(ratio):
    rng = np.random.default_rng(0)
    sites = rng.random((2600, 2))
    values = np.sin(4 * sites[:, 0]) + rng.normal(0, 0.2, len(sites))
    model = Model.single("gaussian", 1, 0.8, 0.04, azimuth=20, ratio=ratio)
    log = assert_map_is_exact(sites, values, model, GRID)
    assert int(re.search(r"(\d+) iterations", log)[1]) < 10


@pytest.fixture(scope="module", params=[3_000, pytest.param(10_000, marks=ONLY_IN_FULL)])
def moisture(shared_data, request):
    """Real sites in kilometres, less a hole 300 km wide."""
    lon, lat, values = np.loadtxt(shared_data / "moisture_64k.csv", delimiter=",", skiprows=1).T
    sites = 111.2 * np.column_stack([lon * np.cos(np.radians(lat.mean())), lat])
    kept = np.flatnonzero(np.linalg.norm(sites - np.median(sites, axis=0), axis=1) > 150)
    return sites[kept[: request.param]], values[kept[: request.param]]


@pytest.mark.parametrize(
    "model",
    [
        Model.single("exponential", 0.87, 500, 0.13),
        Model.single("spherical", 0.8, 350, 0.15),
        Model.single("gaussian", 0.75, 200, 0.25),
        Model.single("matern", 0.8, 250, 0.2, smoothness=1.5),
        Model.single("stable", 0.9, 600, 0.08, smoothness=0.7, azimuth=60, ratio=0.5),
    ],
    ids=lambda model: model.family,
)
def test_real_sites_with_a_hole_and_a_margin(moisture, model):
    low, high = moisture[0].min(axis=0) - 200, moisture[0].max(axis=0) + 200
    side = 5 * int(len(moisture[0]) ** 0.5)
    assert_map_is_exact(*moisture, model, Grid(low, (high - low) / (side - 1), (side, side)))


ROTATED = Model.single("gaussian", 1, 0.12, 0.04, azimuth=120, ratio=0.4)
NESTED = Model((Structure("spherical", 0.3, 0.05), Structure("exponential", 1, 2)), 0.02)


@pytest.mark.parametrize(
    ("layout", "model"),
    [
        (layouts.holed, Model.single("exponential", 1, 0.3)),
        (layouts.holed, Model.single("spherical", 1, 0.25, 0.04)),
        (layouts.scattered, Model.single("gaussian", 1, 0.2, 0.1, azimuth=120, ratio=0.4)),
        pytest.param(layouts.holed, ROTATED, marks=ONLY_IN_FULL),
        (layouts.holed, Model.single("gaussian", 1, 0.07, 0.01)),
        (layouts.holed, NESTED),
        (layouts.clustered, Model.single("stable", 1, 0.4, 0.04, smoothness=1.3)),
        (layouts.tracks, Model.single("matern", 1, 0.3, 0.04, smoothness=1.5)),
        (layouts.gridded, Model.single("matern", 1, 0.2, 0.01, smoothness=1.5)),
    ],
    ids=lambda value: getattr(value, "__name__", None) or value.family,
)
def test_synthetic_layouts(layout, model):
    rng = np.random.default_rng(1)
    sites = layout(rng, 2700)
    assert_map_is_exact(sites, layouts.measure(rng, sites), model, GRID)


def test_a_finer_tolerance_is_met_and_the_log_says_how():
    rng = np.random.default_rng(2)
    sites, model = layouts.scattered(rng, 2700), Model.single("exponential", 1, 0.4, 0.05)
    log = assert_map_is_exact(sites, layouts.measure(rng, sites), model, GRID, tolerance=1e-6)
    for stage in ("Weights for 2,700 sites", "Estimate"):
        found = re.search(rf"{stage}: TT-FFT.*TT ranks 1, \d+, 1.*direct sums: (\S+) standard", log)
        assert 0 < float(found[1]) < 1e-6


@pytest.mark.parametrize(
    ("counts", "n"),
    [((30_000,), 1200), ((8, 7, 6), 800), pytest.param((24, 22, 20), 1200, marks=ONLY_IN_FULL)],
)
def test_other_dimensions(counts, n):
    rng, grid = np.random.default_rng(3), Grid([0] * len(counts), 1 / np.array(counts), counts)
    sites, model = layouts.scattered(rng, n, len(counts)), Model.single("exponential", 1, 1, 0.1)
    assert_map_is_exact(sites, layouts.measure(rng, sites), model, grid, method="tt_fft")
