"""`simulate` honours secondary variables, levels, hard boundaries, outliers and the sphere."""

import numpy as np
import pytest

from support import cubes
from support.dense_truth import krige
from support.field_door import read_bands
from support.small_survey import BOUNDS, CORNER, CRS, MODEL, make_survey

POINTS, VALUES = make_survey()
AREA = {"EXTENT": BOUNDS, "CELL_SIZE": 100}
COUNT = 100
ROUTES = ["fitted", "given", "saved"]


def simulate(door, **parameters):
    """The fields, with the field as the first axis; the results; and the warnings."""
    given = {"COUNT": COUNT, "OUTPUT": door.path(".tif"), **parameters}
    results, _, warnings = door.run("simulate", given)
    if files := results.get("OUTPUT_FILES"):
        fields = np.array([read_bands(path)[0] for path in files.split(";")])
        return fields.reshape(given["COUNT"], -1, *fields.shape[1:]), results, warnings
    return door.read_raster(given["OUTPUT"])[0], results, warnings


def assert_moments(fields, estimate, variance):
    fields = fields.reshape(len(fields), -1)
    z = (fields - np.ravel(estimate)) / np.sqrt(np.ravel(variance))
    assert np.array_equal(np.isnan(fields[0]), np.isnan(np.ravel(estimate)))
    assert np.nanmax(np.abs(z.mean(axis=0))) < 4.5 / len(z) ** 0.5
    assert np.nanmean(z**2) == pytest.approx(1, abs=1.2 / len(z) ** 0.5)


def routed(door, route, data, options, typed):
    """The parameters for a model with these options. A saved one brings them along by itself."""
    if route != "saved":
        return {**data, **options, **(typed if route == "given" else {})}
    door.run("fitmodel", {**data, **options, "OUTPUT": (saved := door.path(".json"))})
    return {**data, "MODEL_FILE": saved}


def assert_like_the_map(door, parameters, area=AREA):
    kriged = door.krige(parameters["INPUT"], model={}, **parameters, **area)
    fields = simulate(door, **parameters, **area)[0]
    assert_moments(fields, kriged.estimate, kriged.variance)
    return fields, kriged


@pytest.mark.parametrize("route", ROUTES)
def test_secondary_variables_narrow_the_fields(door, route):
    west = POINTS[:, 0] < CORNER[0] + 500
    other = 3 * VALUES + np.random.default_rng(1).normal(0, 0.5, len(VALUES))
    rows = zip(*POINTS.T, np.where(west, VALUES.astype(str), ""), other)
    data = {"INPUT": door.table("x,y,z,other", rows), "FIELD": "z", "INPUT_CRS": CRS}
    parameters = routed(door, route, data, {"SECONDARY_FIELDS": "other"}, MODEL)
    fields = assert_like_the_map(door, parameters)[0]
    alone = simulate(door, **data, **MODEL, **AREA, COUNT=30)[0]
    assert fields.var(axis=0)[:, 6:].mean() < 0.7 * alone.var(axis=0)[:, 6:].mean()


@pytest.mark.parametrize("route", ROUTES)
def test_downweighted_outliers_leave_no_spike(door, route):
    data = {"INPUT": door.survey(VALUES + 30 * (np.arange(60) == 7)), "FIELD": "z"}
    parameters = routed(door, route, data, {"OUTLIERS": "downweight"}, MODEL)
    assert assert_like_the_map(door, parameters)[0].mean(axis=0).max() < VALUES.max() + 2


def halves(door):
    """Two equal polygons, and a third beyond the points."""
    rings = [
        CORNER + np.array([[a, 0], [b, 0], [b, 800], [a, 800], [a, 0]])
        for a, b in ((0, 500), (500, 1000), (1000, 1100))
    ]
    shapes = ["POLYGON((" + ", ".join(f"{x} {y}" for x, y in ring) + "))" for ring in rings]
    return door.layer(shapes, CRS, "Polygon", n=[0, 1, 2])


@pytest.mark.parametrize("route", ROUTES)
def test_fields_step_at_hard_boundaries(door, route):
    values = VALUES + 20 * (POINTS[:, 0] > CORNER[0] + 500)
    data = {"INPUT": door.survey(values), "FIELD": "z", "MASK": halves(door)}
    parameters = routed(door, route, data, {"BOUNDARIES": "hard"}, MODEL)
    fields = assert_like_the_map(door, parameters, {"CELL_SIZE": 100})[0]
    assert np.isnan(fields[..., 10]).all()
    assert (fields[..., 5] - fields[..., 4]).mean() == pytest.approx(20, abs=3)


def test_polygons_are_independent_even_if_they_have_one_shape(door):
    given = {"MASK": halves(door), "BOUNDARIES": "hard", "RANGE": 1e5, "CELL_SIZE": 100}
    cells = simulate(door, **given)[0][:, 3]
    correlations = np.corrcoef(cells.T)
    assert correlations[0, 4] > 0.95 and np.abs(correlations[:5, 5:]).max() < 0.35
    assert np.array_equal(simulate(door, **given, COUNT=2)[0][:, 3], cells[:2])


GLOBE = {"EXTENT": (-180, -90, 180, 90), "TARGET_CRS": "EPSG:4326", "CELL_SIZE": 20}


def stations(door):
    random = np.random.default_rng(0)
    degrees = random.uniform((-180, -80), (180, 80), (60, 2))
    lon, lat = np.radians(degrees).T
    values = 3 * np.cos(lat) * np.sin(2 * lon) + np.sin(3 * lat) + random.normal(0, 0.3, 60)
    return {"INPUT": door.layer(degrees, "EPSG:4326", z=values), "FIELD": "z"}


@pytest.mark.parametrize("route", ROUTES)
def test_fields_on_the_sphere(door, route):
    typed = {**MODEL, "RANGE": 9e6}
    parameters = routed(door, route, stations(door), {"DISTANCES": "sphere"}, typed)
    assert_like_the_map(door, parameters, GLOBE)


def test_a_model_of_the_sphere_closes_over_the_date_line_without_points(door):
    options = {**stations(door), **MODEL, "RANGE": 9e6, "DISTANCES": "sphere"}
    door.run("fitmodel", {**options, "OUTPUT": (saved := door.path(".json"))})
    equator = simulate(door, MODEL_FILE=saved, **GLOBE, COUNT=300)[0][:, 4]
    chord = 2 * 6_371_008.8 * np.sin(np.radians(10))
    expected = 4 * np.exp(-3 * chord / 9e6)
    assert np.mean(equator[:, 0] * equator[:, -1]) == pytest.approx(expected, abs=0.8)


TRUTH = cubes.PRODUCT_SUM
CUBE = {name.upper(): value for name, value in TRUTH.keywords.items()}
PLOT = {"EXTENT": cubes.BOUNDS, "CELL_SIZE": 20}
CELLS = np.array([[x, y] for y in (70, 50, 30, 10) for x in (10, 30, 50, 70, 90)])
SPAN = dict(zip(("LEVEL_START", "LEVEL_END"), cubes.dates([2, 6])), LEVEL_STEP=2)


def series(door):
    sites, values = cubes.network()
    table = cubes.write_readings(door.path(".csv"), sites, values, cubes.dates(sites[:, 2]))
    return {"INPUT": table, "FIELD": "z", "LEVEL_FIELD": "when", "INPUT_CRS": CRS}


@pytest.mark.parametrize(
    "hours, level, warns",
    [(6, "2024-06-02", True), (6, "2024-06-02 12:00", False), (24, "2024-06-02", False)],
)
def test_a_date_within_a_record_of_hours_is_said_to_be_midnight(door, hours, level, warns):
    sites, values = cubes.network()
    when = np.datetime64("2024-06-01T00:00") + (sites[:, 2] * hours).astype("timedelta64[h]")
    table = cubes.write_readings(door.path(".csv"), sites, values, list(when.astype(str)))
    given = {**series(door), "INPUT": table, "LEVELS": level}
    warnings = simulate(door, **given, **CUBE, **PLOT, COUNT=2)[2]
    assert ("at midnight" in " ".join(warnings)) == warns


def test_each_field_through_time_is_a_file_of_dated_bands(door):
    more = {"THRESHOLD": 20, "PROBABILITY": door.path(".tif"), "OUTPUT": door.folder / "wet.tif"}
    fields, results, _ = simulate(door, **series(door), **CUBE, **PLOT, **SPAN, **more, COUNT=50)
    sites, values = cubes.network()
    targets = cubes.cube_points(CELLS, [2, 4, 6]) + cubes.ORIGIN
    assert_moments(fields, *krige(TRUTH, sites, values, targets))
    assert results["OUTPUT"] == str(door.folder / "wet_001.tif")
    assert list(read_bands(door.folder / "wet_050.tif")[1]) == cubes.dates([2, 4, 6])
    assert read_bands(more["PROBABILITY"])[0] == pytest.approx((fields[:, 0] > 20).mean(axis=0))


@pytest.mark.parametrize("route", ["fitted", "saved"])
def test_fields_through_time_have_the_moments_of_the_cube(door, route):
    parameters = {**routed(door, route, series(door), {}, {}), **PLOT, **SPAN}
    outputs = {"OUTPUT": door.path(".tif"), "VARIANCE": door.path(".tif")}
    door.run("krigecube", {**parameters, **outputs})
    maps = (read_bands(path)[0] for path in outputs.values())
    assert_moments(simulate(door, **parameters, COUNT=40)[0], *maps)


def test_each_depth_has_its_own_files(door):
    sites, values = cubes.network()
    depths = np.where(np.arange(len(sites)) % 2, 10, 40)
    when, values = cubes.dates(sites[:, 2]), values + depths / 3
    table = cubes.write_readings(door.path(".csv"), sites, values, when, cm=depths.tolist())
    given = {**series(door), "INPUT": table, "DEPTH_FIELD": "cm", "DEPTHS": "10;0-50;40"}
    more = {"OUTPUT": door.folder / "a.tif", "PROBABILITY": door.folder / "p.tif", "THRESHOLD": 28}
    fields = simulate(door, **given, **CUBE, **PLOT, **SPAN, **more, DEPTH_RANGE=60, COUNT=2)[0]
    names = {f"{a}_{depth}.tif" for a in ("a_001", "a_002", "p") for depth in ("10", "0-50", "40")}
    assert {path.name for path in door.folder.glob("*.tif")} == names
    assert fields.shape == (2, 3, 3, 4, 5) and (np.diff(fields.mean(axis=(0, 2, 3, 4))) > 1).all()
    assert read_bands(door.folder / "p_40.tif")[0] == pytest.approx((fields[:, 2] > 28).mean(0))


@pytest.mark.parametrize("route", ["given", "saved"])
def test_free_fields_persist_through_time(door, route):
    model = CUBE
    if route == "saved":
        door.run("fitmodel", {**series(door), **CUBE, "OUTPUT": (saved := door.path(".json"))})
        model = {"MODEL_FILE": saved}
    wide = {"EXTENT": (*cubes.BOUNDS[:2], 503_000, 5_503_000), "CELL_SIZE": 100}
    fields = simulate(door, **model, **wide, **SPAN, COUNT=3)[0][:, 0].reshape(3, 3, -1)
    found = np.mean([np.cov(field) for field in fields], axis=0)
    rows = cubes.cube_points(CELLS[:1], [2, 4, 6])
    # What all places share on one day is no variation across the map.
    exact = TRUTH.covariance(rows, rows) - TRUTH.covariance(rows, np.add(rows, [1e6, 0, 0]))
    assert found == pytest.approx(exact + TRUTH.nugget * np.eye(3), abs=0.15)


def test_a_model_with_levels_gives_plain_fields_if_none_are_asked_for(door):
    door.run("fitmodel", {**series(door), **CUBE, "OUTPUT": (saved := door.path(".json"))})
    fields, _, warnings = simulate(door, MODEL_FILE=saved, **PLOT, COUNT=2)
    assert fields.shape == (2, 4, 5) and "within one level" in "".join(warnings)


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"SECONDARY_FIELDS": "other"}, "SECONDARY_FIELDS needs measurements"),
        ({"LEVEL_RANGE": 3}, "LEVEL_RANGE needs LEVEL_START"),
        (SPAN, "LEVEL_RANGE"),
        ({**SPAN, "LEVEL_RANGE": 3, "DEPTHS": "10;20"}, "DEPTH_RANGE"),
        ({"LEVEL_RANGE": 3, "DEPTHS": "0-20", "COUPLING": "metric"}, "mean over an interval"),
        ({**SPAN, "LEVEL_RANGE": 3, "BOUNDARIES": "hard"}, "does not go with"),
        ({**SPAN, "LEVEL_RANGE": 3, "LEVEL_STEP": 1e-3, "CELL_SIZE": 0.05}, "all its levels needs"),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_name(door, parameters, words):
    with pytest.raises(door.Refusal, match=words):
        simulate(door, **{**PLOT, "RANGE": 50, "COUNT": 1, **parameters})
    assert not list(door.folder.iterdir())
