"""Area-to-point kriging against dense algebra. TTKRIGING_FIRST_SEED shifts the seeds."""

import os

import numpy as np
import pytest

from support.area_means import (
    Waves,
    cell_weights,
    dense_downscale,
    known_cells,
    polygon_weights,
    random_model,
)
from ttkriging.core import Feedback, Grid
from ttkriging.core._sparse import csr
from ttkriging.core.downscaling import Downscaling, NestedCells, Parcels
from ttkriging.core.geometry import Region
from ttkriging.core.model import FittedModel, Options, Readings

FIRST = int(os.environ.get("TTKRIGING_FIRST_SEED", "0"))
FULL = bool(os.environ.get("TTKRIGING_FULL"))
SEEDS = range(FIRST, FIRST + (8 if FULL else 1))
KINDS = ["full", "speckled", "cloud", "coast", "swaths", "fine", "polygons"]
WIDTH = 100.0  # of an area


def raster(rng, kind):
    """Many cells that are split into few; or for the kind fine, the reverse."""
    shape, factors = rng.integers(36, 42, 2), rng.permutation([2, 3])
    if kind == "fine":
        shape, factors, kind = rng.integers(4, 7, 2), rng.integers(10, 22, 2), "speckled"
    known, sides = known_cells(rng, kind, shape), WIDTH * np.array([1, -rng.choice([1, 1.4])])
    coarse = Grid(sides / 2, sides, shape[::-1])
    step = sides / factors[::-1]
    fine = Grid(step / 2, step, (shape * factors)[::-1])
    cells = NestedCells(fine, np.ones(2), tuple(factors.tolist()), np.argwhere(known))
    return cells, cell_weights(coarse, known, fine)


def polygons(rng):
    """Convex ones, which overlap, from a part of one fine cell to many."""
    fine, rings = Grid((10, -10), (20, -20), (60, 50)), []
    for radius in np.geomspace(4, 1.5 * WIDTH, 25):
        angles = (np.arange(5) + rng.uniform(0, 0.8, 5)) * 2 * np.pi / 5
        centre = rng.uniform((150, -850), (1050, -150))
        rings.append(centre + radius * np.column_stack([np.cos(angles), np.sin(angles)]))
    parcels = Parcels.of_regions([Region([[ring]]) for ring in rings], fine, np.ones(2))
    return parcels, np.array([polygon_weights(ring, fine) for ring in rings])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_map_is_that_of_dense_algebra_or_warns(kind, seed, record_property):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    areas, weights = polygons(rng) if kind == "polygons" else raster(rng, kind)
    fine, weights, model = areas.fine, csr(weights), random_model(rng, WIDTH)
    covariate, points = Waves.of(rng, WIDTH / 3), fine.points()
    values = weights @ (20 + Waves.of(rng, WIDTH).on(fine) + covariate.on(fine))
    trend = rng.choice(["constant", "known", "linear", "quadratic", "covariate"])
    x, y = (points - points.mean(axis=0)).T / 1000
    terms = {
        "constant": [x**0],
        "known": np.empty((0, fine.size)),
        "linear": [x**0, x, y],
        "quadratic": [x**0, x, y, x * x, x * y, y * y],
        "covariate": [x**0, covariate.on(fine)],
    }[trend]
    drift = covariate.on if trend == "covariate" else None
    options = Options("constant" if drift else str(trend), 20.0 if trend == "known" else None)
    tolerance, variance_tolerance = rng.choice([1e-3, 1e-4]), rng.choice([0.005, 0.02, 0.1])

    feedback = Feedback()
    readings = Readings(areas.centres, values, drift=drift and areas.means(drift, feedback)[0])
    accuracy = {"tolerance": tolerance, "variance_tolerance": variance_tolerance}
    kriging = Downscaling(areas, readings, FittedModel(model, options), drift, feedback, **accuracy)
    estimate, variance = np.empty((2, *fine.shape))
    for tile in kriging.tiles(fine, feedback):
        estimate[tile.window], variance[tile.window] = tile.estimate, tile.variance

    if kriging.model != model:
        assert "The nugget was raised" in feedback.warnings[0]
    cells = np.arange(0, fine.size, 1 if FULL else 11)
    exact = dense_downscale(kriging.model, fine, weights, values, np.transpose(terms), cells, 20.0)
    assert np.abs(estimate.flat[cells] - exact[0]).max() <= tolerance * values.std()
    if not kriging.model.nugget:
        assert np.abs(weights @ estimate.ravel() - values).max() <= tolerance * values.std()
    # An area within one fine cell leaves that cell no variance but rounding.
    error = np.max(np.abs(variance.flat[cells] - exact[1]) / np.maximum(exact[1], 1e-8))
    record_property("tolerances", error / variance_tolerance)
    record_property("warnings", feedback.warnings)
    assert error <= variance_tolerance or "VARIANCE_TOLERANCE" in " ".join(feedback.warnings)
