"""Dates and depths on the sphere equal dense kriging with chords, through both doors."""

import csv
import json

import numpy as np
import pytest

from support import globe
from support.cubes import dates, write_readings
from support.dense import condition
from support.field_door import read_bands
from ttkriging.core.cube import with_cube_model
from ttkriging.core.fitting import SavedModel, save_model

ROWS, VALUES = globe.network("product_sum", (-180, -80, 180, 88), 30, 5)
GIVEN = {
    "MODEL": "exponential",
    "PARTIAL_SILL": globe.SILL,
    "RANGE": globe.RANGE,
    "NUGGET": globe.NUGGET,
    "LEVEL_RANGE": globe.LEVEL_RANGE,
    "COUPLING": "product_sum",
    "SPACE_SHARE": globe.SPACE_SHARE,
    "LEVEL_SHARE": globe.LEVEL_SHARE,
}
WORLD = {"EXTENT": (-180, -90, 180, 90), "CELL_SIZE": 30}
CELLS = np.array([[x, y] for y in range(75, -90, -30) for x in range(-165, 180, 30)], dtype=float)


def daily(points):
    return np.array([[*point, day] for day in range(5) for point in points])


def assert_dense(estimate, variance, targets, rows=ROWS, values=VALUES, coupling="product_sum"):
    exact = globe.krige(coupling, rows, values, targets)
    assert np.ravel(estimate) == pytest.approx(exact[0], abs=2e-3 * values.std())
    assert np.ravel(variance) == pytest.approx(exact[1], rel=5e-3)


def columns(path, *names):
    with open(path, encoding="utf-8-sig") as file:
        return np.array([[row[name] for name in names] for row in csv.DictReader(file)], float).T


def maps(door, algorithm, given):
    files = {name: door.path(".tif") for name in ("OUTPUT", "VARIANCE")}
    door.run(algorithm, {**given, **files})
    return np.array([read_bands(path)[0] for path in files.values()])


def readings(door, rows=ROWS, values=VALUES, **more):
    path = write_readings(door.path(".csv"), rows, values, dates(rows[:, 2]), **more)
    return {"INPUT": path, "FIELD": "z", "LEVEL_FIELD": "when", "INPUT_CRS": "EPSG:4326"}


def test_a_global_cube_and_its_tensor_file_have_no_seam(door):
    tensor = door.path(".ttk")
    found = maps(door, "krigecube", {**readings(door), **GIVEN, **WORLD, "TENSOR": tensor})
    assert_dense(*found, daily(CELLS))
    assert_dense(*maps(door, "extract", {"INPUT": tensor}), daily(CELLS))


@pytest.mark.parametrize("coupling", ["separable", "metric"])
def test_a_projected_cube_of_the_pole_has_dates_and_depths(door, coupling):
    depth = np.random.default_rng(0).choice([10, 30], len(ROWS))
    given = {**readings(door, depth=depth), **GIVEN, "COUPLING": coupling, "DEPTH_FIELD": "depth"}
    given.update(SPACE_SHARE=None, LEVEL_SHARE=None, DEPTH_RANGE=globe.DEPTH_RANGE, DEPTHS="20")
    given.update(TARGET_CRS="EPSG:3413", EXTENT=(-3e6, -3e6, 3e6, 3e6), CELL_SIZE=2e6)
    files = {name: door.path(".tif") for name in ("OUTPUT", "VARIANCE")}
    results = door.run("krigecube", {**given, **files})[0]
    cells = np.array([[x, y] for y in (2e6, 0, -2e6) for x in (-2e6, 0, 2e6)])
    targets = daily(door.projections.transform(cells, "EPSG:3413", "EPSG:4326"))
    targets, rows = np.column_stack([targets, [20] * 45]), np.column_stack([ROWS, depth])
    assert_dense(
        *(read_bands(results[name])[0] for name in files), targets, rows, coupling=coupling
    )


def test_points_and_a_polygon_across_the_date_line(door):
    given = {**readings(door), **GIVEN, "OUTPUT": (output := door.path(".csv"))}
    points = np.array([[180.0, 0], [-180, 0], [0, 90], [-179.9, -45]])
    door.run("predict", {**given, "TARGETS": door.layer(points, "EPSG:4326", n=[0, 1, 2, 3])})
    found = columns(output, "estimate", "variance").reshape(2, 4, 5).transpose(0, 2, 1)
    assert_dense(*found, daily(points))

    ring = [[160, 20], [200, 20], [200, 60], [160, 60], [160, 20]]
    shape = {"type": "Polygon", "coordinates": [ring]}
    area = door.path(".geojson")
    area.write_text(json.dumps({"type": "Feature", "properties": {"n": 1}, "geometry": shape}))
    door.run("predict", {**given, "TARGETS": area})
    steps = np.arange(0.5, 40)
    cells = np.array([[160 + x, 20 + y, 2] for x in steps for y in steps])
    shares = np.cos(np.radians(cells[:, 1])) / np.cos(np.radians(cells[:, 1])).sum()
    own = globe.covariance("product_sum", ROWS, ROWS) + globe.NUGGET * np.eye(len(ROWS))
    cross, prior = (globe.covariance("product_sum", a, cells) @ shares for a in (ROWS, cells))
    exact = condition(own, cross[:, None], shares @ prior, VALUES)
    estimate, variance = columns(output, "estimate", "variance")[:, 2]
    assert estimate == pytest.approx(exact[0][0], abs=2e-3 * VALUES.std())
    assert variance == pytest.approx(exact[1][0], rel=5e-3)


@pytest.mark.parametrize("method", ["stations", "blocks"])
def test_folds_keep_the_hemispheres_apart(door, method):
    north = ROWS[ROWS[:, 1] > 20]
    rows = np.vstack([north, north * [1, -1, 1]])
    values, output = globe.draw("product_sum", rows), door.path(".csv")
    given = {**readings(door, rows, values), **GIVEN, "METHOD": method, "FOLDS": 100}
    door.run("crossvalidate", {**given, "OUTPUT": output})
    fold, estimate, variance = columns(output, "fold", "estimate", "variance")
    assert not np.any(np.equal(*np.split(fold, 2)))
    out = fold == fold[0]
    assert_dense(estimate[out], variance[out], rows[out], rows[~out], values[~out])


def test_a_saved_model_keeps_the_sphere_and_gives_what_the_fit_gave(door):
    rows, values = globe.network("separable", (170, 40, 190, 55), 12, 5)  # A plane would do here.
    data, saved, report = readings(door, rows, values), door.path(".json"), door.path(".html")
    asked = {"DISTANCES": "sphere", "COUPLING": "separable", "MODEL": "exponential"}
    door.run("fitmodel", {**data, **asked, "OUTPUT": saved, "REPORT": report})
    assert "chords through the sphere" in report.read_text(encoding="utf-8")
    targets = {
        "TARGETS": door.layer(rows[::9, :2] + 0.5, "EPSG:4326", n=list(range(len(rows[::9]))))
    }

    def results(model):
        found = [maps(door, "krigecube", {**data, **model, "CELL_SIZE": 3e5})]
        for algorithm, own in (("predict", targets), ("crossvalidate", {"METHOD": "stations"})):
            door.run(algorithm, {**data, **model, **own, "OUTPUT": (output := door.path(".csv"))})
            found.append(columns(output, "estimate", "variance"))
        return np.concatenate([np.ravel(part) for part in found])

    assert results({"MODEL_FILE": saved}) == pytest.approx(results(asked), rel=1e-6)


def test_a_model_saved_by_a_release_that_had_only_the_plane_stays_there(door):
    model, saved = globe.model("product_sum"), door.path(".json")
    save_model(saved, with_cube_model(SavedModel(model.space), model, True))
    given = {**readings(door), **WORLD, "TARGET_CRS": "EPSG:4326", "MODEL_FILE": saved}
    in_plane = maps(door, "krigecube", {**given, "DISTANCES": "plane"})
    np.testing.assert_array_equal(maps(door, "krigecube", given), in_plane)
    assert_dense(*maps(door, "krigecube", {**given, "DISTANCES": "sphere"}), daily(CELLS))
