"""Simulation and design honour censored values, bounds and clipping."""

import numpy as np

from support.small_survey import BOUNDS, CRS, MODEL, make_survey

POINTS, VALUES = make_survey()
HULL = {"CLIP": "hull", "CLIP_DISTANCE": 10}


def simulate(door, **parameters):
    given = {**MODEL, "EXTENT": BOUNDS, "CELL_SIZE": 50, "OUTPUT": door.path(".tif")}
    door.run("simulate", {k: v for k, v in {**given, **parameters}.items() if v is not None})
    return door.read_raster(given["OUTPUT"])[0]


def test_fields_of_censored_values_centre_on_their_kriged_map(door):
    layer = door.layer(POINTS, CRS, z=["<20" if value < 20 else str(value) for value in VALUES])
    fields = simulate(door, INPUT=layer, FIELD="z", COUNT=200)
    kriged = door.krige(layer, EXTENT=BOUNDS)
    assert kriged.estimate.min() < 19.3
    errors = (fields.mean(axis=0) - kriged.estimate) / np.sqrt(kriged.variance / 200)
    assert np.abs(errors).max() < 4.5


def test_free_fields_keep_to_bounds(door):
    fields = simulate(door, MEAN=1, LOWER_BOUND=0, UPPER_BOUND=3)
    assert (fields.min(), fields.max()) == (0, 3)


def test_fields_are_clipped_as_the_map_is(door):
    fields = simulate(door, INPUT=door.survey(), FIELD="z", COUNT=2, **HULL)
    blank = np.isnan(door.krige(door.survey(), EXTENT=BOUNDS, **HULL).estimate)
    assert blank.any()
    assert (np.isnan(fields) == blank).all()


def test_fields_carry_the_uncertainty_of_shrunk_covariates(door):
    rows, columns = np.indices((16, 20))
    place = BOUNDS[0], 50, 0, BOUNDS[3], 0, -50
    cells = np.sin(columns * 1.7) + np.cos(rows * 2.3), np.sin(rows * columns / 5.0)
    rasters = [str(door.write_raster(band, place)) for band in cells]
    column, row = (np.abs(POINTS[:25] - [BOUNDS[0], BOUNDS[3]]) // 50).astype(int).T
    layer = door.layer(POINTS[:25], CRS, z=VALUES[:25] + 2 * cells[0][row, column])
    blank = dict.fromkeys(MODEL)
    kriged = door.krige(layer, model={}, EXTENT=BOUNDS, DRIFT=rasters)
    fields = simulate(door, INPUT=layer, FIELD="z", COUNT=400, DRIFT=rasters, **blank)
    errors = (fields - kriged.estimate) / np.sqrt(kriged.variance)
    assert np.abs(errors.mean(axis=0)).max() < 4.5 / np.sqrt(400)
    assert abs(errors.var() - 1) < 0.04
