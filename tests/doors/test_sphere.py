"""Kriging with chords equals dense algebra everywhere on the globe."""

import csv
import json

import numpy as np
import pytest

from support import dense
from support.field_door import around, assert_same_map
from support.small_survey import make_survey
from ttkriging.core import Model

TRUTH = Model.single("exponential", 4.0, 5e6, 0.2)
GIVEN = {"MODEL": "exponential", "PARTIAL_SILL": 4.0, "RANGE": 5e6, "NUGGET": 0.2}


def in_space(degrees):
    lon, lat = np.radians(degrees).T
    return 6_371_008.8 * np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]


def stations(count=300):
    random = np.random.default_rng(0)
    degrees = np.c_[
        random.uniform(-180, 180, count), np.degrees(np.arcsin(random.uniform(-1, 1, count)))
    ]
    degrees[:2] = (180, 10), (0, -90)
    return degrees, 15 + dense.draw(TRUTH, in_space(degrees), random)


DEGREES, VALUES = stations()


def assert_dense(estimate, variance, targets, degrees=DEGREES, values=VALUES):
    truth = dense.krige(TRUTH, in_space(degrees), values, in_space(targets))
    np.testing.assert_allclose(np.ravel(estimate), truth[0], rtol=0, atol=1e-3 * values.std())
    np.testing.assert_allclose(np.ravel(variance), truth[1], rtol=0.02)


def columns(path, *names):
    with path.open(encoding="utf-8") as file:
        return np.array([[row[name] for name in names] for row in csv.DictReader(file)], float).T


@pytest.fixture
def globe(door):
    return door.layer(DEGREES, "EPSG:4326", z=VALUES)


@pytest.mark.parametrize("size", [10, 1.875])
def test_a_global_map_has_no_seam(door, globe, size):
    found = door.krige(globe, model=GIVEN, CELL_SIZE=size)
    assert found.estimate.shape[1] == 360 / size and found.centres()[:, 1].min() > -90
    assert_dense(found.estimate, found.variance, found.centres())
    assert "chords" in found.log and "off" not in found.warnings


def test_a_projected_map_of_the_pole(door, globe):
    box = (-3e6, -3e6, 3e6, 3e6)
    found = door.krige(globe, model=GIVEN, TARGET_CRS="EPSG:3413", EXTENT=box, CELL_SIZE=2e5)
    cells = door.projections.transform(found.centres(), "EPSG:3413", "EPSG:4326")
    assert_dense(found.estimate, found.variance, cells)


def test_points_and_validation(door, globe):
    targets = np.array([[180, 0], [-180, 0], [0, 90], [77, 90], [-179.9, -45]], dtype=float)
    given = {"INPUT": globe, "FIELD": "z", **GIVEN, "OUTPUT": (output := door.path(".csv"))}
    door.run("predict", {**given, "TARGETS": door.layer(targets, "EPSG:4326", n=list(range(5)))})
    assert_dense(*columns(output, "estimate", "variance"), targets)
    door.run("crossvalidate", {**given, "METHOD": "leave_one_out"})
    values, estimate, variance = columns(output, "z", "estimate", "variance")
    for row in (0, 1, 2):
        at, others = np.abs(values - VALUES[row]).argmin(), np.arange(len(VALUES)) != row
        assert_dense(estimate[at], variance[at], DEGREES[[row]], DEGREES[others], VALUES[others])


def test_the_fit_does_not_depend_on_where_the_seam_is(door, globe):
    turned = door.layer(DEGREES + np.array([97, 0]), "EPSG:4326", z=VALUES)
    given = {"FIELD": "z", "MODEL": "exponential", "OUTPUT": door.path(".json")}
    first, second = (
        door.run("fitmodel", {**given, "INPUT": layer})[0] for layer in (globe, turned)
    )
    assert second["RANGE"] == pytest.approx(first["RANGE"], rel=0.02)
    assert 3e6 < first["RANGE"] < 9e6


def test_a_saved_model_keeps_its_distances(door):
    degrees = (around(door, 9, 49) - (9, 49)) * 500 + (9, 45)
    layer, saved = door.layer(degrees, "EPSG:4326", z=make_survey()[1]), door.path(".json")
    door.run("fitmodel", {"INPUT": layer, "FIELD": "z", "DISTANCES": "sphere", "OUTPUT": saved})
    assert "sphere" in json.loads(saved.read_text())["sections"]
    given = {"model": {"MODEL_FILE": saved}, "CELL_SIZE": 50_000}
    assert door.krige(layer, **given).metadata["DISTANCES"] == "sphere"
    assert "fitted to chords" in door.krige(layer, DISTANCES="plane", **given).warnings


def test_on_a_farm_the_sphere_is_the_plane(door):
    found = door.krige(door.survey(), DISTANCES="sphere")
    assert_same_map(found, door.krige(door.survey()), 0.01)


def test_settings_that_need_a_plane(door, globe):
    with pytest.raises(door.Refusal, match="does not go with AZIMUTH or RATIO"):
        door.krige(globe, model={**GIVEN, "RATIO": 0.5}, DISTANCES="sphere")
    with pytest.raises(door.Refusal, match="has no CRS"):
        door.krige(door.layer(make_survey()[0], None, z=make_survey()[1]), DISTANCES="sphere")
    assert "% off" in door.krige(globe, model=GIVEN, DISTANCES="plane", CELL_SIZE=2e6).warnings


def test_a_cell_size_in_metres_keeps_a_global_map_in_metres(door):
    layer = door.layer(DEGREES, "EPSG:4326", z=VALUES)
    found = door.krige(layer, model=GIVEN, CELL_SIZE=2_000_000)
    assert found.metadata["DISTANCES"] == "sphere" and found.geotransform[1] == 2_000_000
    places = door.projections.transform(found.centres(), found.crs, "EPSG:4326")
    inner = np.hypot(*found.centres().T) < 1.5e7
    assert_dense(found.estimate.ravel()[inner], found.variance.ravel()[inner], places[inner])
