"""Text tables under any file name, and with open horizons."""

import numpy as np
import pytest

from support.field_door import assert_same_map
from support.small_survey import CRS, MODEL, make_survey

POINTS, VALUES = make_survey()


@pytest.mark.parametrize(
    ("suffix", "encoding"), [(".log", "utf-8"), (".R07", "utf-16"), ("", "ascii")]
)
def test_a_table_with_any_ending(door, suffix, encoding):
    rows = [f"{n}, {x}, {y}, {z}" for n, ((x, y), z) in enumerate(zip(POINTS, VALUES))]
    (path := door.path(suffix)).write_text("\n".join(["// probe, unit two", *rows]), encoding)
    found = door.krige(path, "field_4", X_FIELD="field_2", Y_FIELD="field_3", INPUT_CRS=CRS)
    assert_same_map(found, door.krige(door.survey()))


def test_an_open_horizon_gives_the_cube_of_the_stated_one(door):
    cubes = []
    for last in (">30", "30-50"):
        depths = (["0-10", "10-30", last] * len(VALUES))[: len(VALUES)]
        given = {"INPUT": door.layer(POINTS, CRS, z=VALUES, depth=depths), "FIELD": "z", **MODEL}
        given.update(LEVEL_FIELD="depth", LEVEL_RANGE=30, CELL_SIZE=200, OUTPUT=door.path(".tif"))
        _, _, warnings = door.run("krigecube", given)
        assert ("from 30 to 50" in "".join(warnings)) == (last == ">30")
        cubes.append(door.read_raster(given["OUTPUT"])[0])
    np.testing.assert_array_equal(*cubes)
