"""`krigecube` on synthetic points that lie on a grid in degrees."""

import numpy as np
import pytest

from support.cubes import dates, write_readings
from support.field_door import read_bands

ROWS, COLUMNS, DAYS = 44, 50, 7
DAY, NORTH, EAST = np.indices((DAYS, ROWS, COLUMNS)).reshape(3, -1)
TRUTH = np.sin(EAST / 6 + DAY / 3) + np.cos(NORTH / 5)
SEEN = np.hypot(EAST - 7 * DAY, NORTH - 20) > 8
MODEL = {"COUPLING": "separable", "MODEL": "exponential", "PARTIAL_SILL": 1, "NUGGET": 0.01}


@pytest.fixture
def given(door):
    sites = np.column_stack([9 + 0.01 * EAST, 50 + 0.01 * NORTH, DAY])[SEEN]
    path = write_readings(door.path(".csv"), sites, TRUTH[SEEN].round(4), dates(DAY[SEEN]))
    points = {"INPUT": path, "FIELD": "z", "LEVEL_FIELD": "when", "INPUT_CRS": "EPSG:4326"}
    return {**points, **MODEL, "RANGE": 40_000, "LEVEL_RANGE": 10, "CELL_SIZE": 2000}


def test_they_are_kriged_as_a_stack(door, given):
    output = door.path(".tif")
    log = door.run("krigecube", {**given, "OUTPUT": output})[1]
    assert "as a stack" in "\n".join(log)
    bands = read_bands(output)[0]
    assert len(bands) == DAYS
    means = TRUTH.reshape(DAYS, -1).mean(axis=1)
    np.testing.assert_allclose(np.nanmean(np.reshape(bands, (DAYS, -1)), axis=1), means, atol=0.06)


def test_cancel_stops_the_solve(door, given):
    output = door.path(".tif")
    with pytest.raises(door.Cancelled):
        door.run("krigecube", {**given, "OUTPUT": output}, stop=lambda done: done > 0.26)
    assert not output.exists()
