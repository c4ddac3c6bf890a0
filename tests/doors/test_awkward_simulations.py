"""Simulation and design honour censored values, bounds and clipping."""

import numpy as np

from support.small_survey import BOUNDS, CRS, MODEL, make_survey

POINTS, VALUES = make_survey()
HULL = {"CLIP": "hull", "CLIP_DISTANCE": 10}


def simulate(door, **parameters):
    given = {**MODEL, "EXTENT": BOUNDS, "CELL_SIZE": 50, "OUTPUT": door.path(".tif")}
    door.run("simulate", {**given, **parameters})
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
