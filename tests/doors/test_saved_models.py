"""A model file is the whole model: it makes the map of its fit, or is refused by name."""

import csv
import json

import numpy as np
import pytest

from support.field_door import assert_same_map
from support.small_survey import BOUNDS, CORNER, CRS, MODEL, make_survey

POINTS, VALUES = make_survey(120)
SPIKED = VALUES + 12.0 * (np.arange(120) % 29 == 3)
PLACE = (500_000, 50, 0, 5_500_800, 0, -50)
COLUMNS, ROWS = np.meshgrid(np.arange(20), np.arange(16))
WETNESS = np.sin(COLUMNS / 2) * np.cos(ROWS / 1.5)
AT_POINTS = WETNESS[tuple((((POINTS - CORNER) * [1, -1] + [0, 800]) // 50).astype(int).T[::-1])]


def fitted(door, layer, **options):
    path = door.path(".json")
    door.run("fitmodel", {"INPUT": layer, "FIELD": "z", **options, "OUTPUT": path})
    return path


def changed(path, change):
    document = json.loads(path.read_text())
    change(document)
    path.write_text(json.dumps(document))
    return path


def as_version_2(document):
    document["version"] = 2
    del document["sections"]["options"]


@pytest.mark.parametrize(
    "options",
    [
        {"OUTLIERS": "downweight"},
        {"TREND": "quadratic", "TRANSFORM": "normal_score", "UPPER_BOUND": 36},
        {"TREND": "known", "MEAN": 23, "MEAN_SD": 0.2},
        {"CENSORED": "substitute"},
        {"SECONDARY_FIELDS": "ec"},
    ],
    ids=lambda options: next(iter(options)),
)
def test_a_file_alone_makes_the_map_of_its_fit(door, options):
    texts = ["<17.5" if value < 17.5 else f"{value:.3f}" for value in SPIKED]
    layer = door.layer(POINTS, CRS, z=texts, ec=SPIKED + np.sin(np.arange(120)) / 5)
    options = {"MODEL": "exponential", **options}
    direct = door.krige(layer, model={}, **options)
    assert_same_map(door.krige(layer, model={}, MODEL_FILE=fitted(door, layer, **options)), direct)


def test_a_choice_that_a_script_makes_overrules_the_file(door):
    layer = door.layer(POINTS, CRS, z=SPIKED)
    path = fitted(door, layer, OUTLIERS="downweight", TREND="linear", **MODEL)
    found = door.krige(layer, model={}, MODEL_FILE=path, OUTLIERS="keep", TREND="constant")
    assert "OUTLIERS=downweight, but this run has OUTLIERS=keep" in found.warnings
    assert_same_map(found, door.krige(layer))


def test_the_known_mean_of_one_field_is_not_taken_for_another(door):
    layer = door.layer(POINTS, CRS, z=VALUES, other=VALUES + 500)
    path = fitted(door, layer, TREND="known", MEAN=20, **MODEL)
    found = door.krige(layer, "other", model={}, MODEL_FILE=path)
    assert_same_map(found, door.krige(layer, "other"))


def test_a_file_from_the_sphere_gives_way_to_an_option_that_needs_a_plane(door):
    layer, coarse = door.layer(POINTS, CRS, z=VALUES), {"METHOD": "coarse_grid"}
    path = fitted(door, layer, DISTANCES="sphere", **MODEL)
    found = door.krige(layer, model={}, MODEL_FILE=path, **coarse)
    assert "now measured in a plane" in found.warnings
    assert_same_map(found, door.krige(layer, **coarse))


def test_an_older_file_only_warns_of_its_trend(door):
    layer = door.layer(POINTS, CRS, z=VALUES)
    path = changed(fitted(door, layer, TREND="linear", **MODEL), as_version_2)
    found = door.krige(layer, model={}, MODEL_FILE=path)
    assert "fitted with TREND=linear" in found.warnings
    assert_same_map(found, door.krige(layer))


def test_a_model_fitted_with_errors_asks_for_them(door):
    layer = door.layer(POINTS, CRS, z=VALUES, sd=np.full(120, 0.3))
    path = fitted(door, layer, ERROR_FIELD="sd", **MODEL)
    assert "fitted with an ERROR_FIELD" in door.krige(layer, model={}, MODEL_FILE=path).warnings
    assert "ERROR_FIELD" not in door.krige(layer, model={}, MODEL_FILE=path, ERROR_FIELD="sd").log


@pytest.mark.parametrize(
    ("name", "options", "setting"),
    [
        ("classes", {"TRANSFORM": "log"}, "TRANSFORM=log"),
        ("classes", {"SECONDARY_FIELDS": "ec"}, "SECONDARY_FIELDS=ec"),
        ("modes", {"DISTANCES": "sphere"}, "DISTANCES=sphere"),
    ],
)
def test_what_an_algorithm_cannot_honour_is_refused_by_name(door, name, options, setting):
    layer = door.layer(POINTS, CRS, z=VALUES, ec=2 * VALUES + np.sin(np.arange(120)) / 5)
    path = fitted(door, layer, MODEL="exponential", **options)
    data = {"INPUT": layer, "FIELD": "z", "CUTOFFS": "20"} if name == "classes" else {}
    area = {} if data else {"TEMPLATE": door.write_raster(WETNESS, PLACE)}
    with pytest.raises(door.Refusal, match=f"{setting}, which {name} does not take"):
        door.run(name, {**data, **area, "MODEL_FILE": path, "OUTPUT": door.path(".tif")})


def test_a_damaged_prior_or_option_is_refused(door):
    layer = door.layer(POINTS, CRS, z=VALUES + 5 * AT_POINTS)
    drift = {"DRIFT": [door.write_raster(WETNESS, PLACE)]}
    sound = fitted(door, layer, MODEL="exponential", **drift).read_text()
    damage = [
        ("covariates", "centre", [1e300]),
        ("covariates", "spread", [1e-300]),
        ("covariates", "weights", [1e200]),
        ("covariates", "linear", 1e300),
        ("covariates", "linear", 1e-320),
        ("options", "outliers", "drop"),
        ("options", "boundary", "hard"),
    ]
    for section, name, value in damage:
        document = json.loads(sound)
        document["sections"][section][name] = value
        (path := door.path(".json")).write_text(json.dumps(document))
        with pytest.raises(door.Refusal, match=r"MODEL_FILE cannot be used.*fitmodel"):
            door.krige(layer, model={}, MODEL_FILE=path, **drift)


@pytest.mark.parametrize(
    ("cells", "alone"),
    [(["20", "<50"], "20"), (["<50", "20"], "20"), (["20", ">5"], "20"), (["<12", "<16"], "<14")],
)
def test_a_coarse_node_weighs_its_censored_readings_in_any_order(door, cells, alone):
    lattice = [(x, y) for x in range(0, 501, 100) for y in range(0, 501, 100)]

    def coarse(at_the_node):
        rows = [(*(CORNER + p), 20 + np.sin(sum(p))) for p in lattice if p != (200, 300)]
        rows += [(500_200 + n, 5_500_300, cell) for n, cell in enumerate(at_the_node)]
        settings = {"INPUT_CRS": CRS, "METHOD": "coarse_grid", "COARSE_NODES": 6, "EXTENT": BOUNDS}
        return door.krige(door.table("x,y,z", rows), **settings)

    assert_same_map(coarse(cells), coarse([alone]), 1e-3)


def test_each_field_of_a_sheet_is_cokriged_with_the_secondary_ones(door):
    scarce = np.where(np.arange(120) % 4, "", VALUES.astype(str))
    table = door.table("x,y,z,ec", zip(*POINTS.T, scarce, 2 * VALUES + np.sin(np.arange(120)) / 5))
    given = {"INPUT_CRS": CRS, "SECONDARY_FIELDS": "ec", "EXTENT": BOUNDS, "MODEL": "exponential"}
    files = {"OUTPUT": door.path(""), "SUMMARY": door.path(".csv")}
    door.run("krigefields", {"INPUT": table, "CELL_SIZE": 50, **given, **files})
    with files["SUMMARY"].open(encoding="utf-8-sig") as file:
        assert [row["field"] for row in csv.DictReader(file)] == ["z"]
    expected = door.krige(table, model={}, **given)
    assert expected.metadata["SECONDARY_FIELDS"] == "ec"
    found = door.read_raster(files["OUTPUT"] / "z.tif")[0]
    np.testing.assert_allclose(found, expected.estimate, rtol=1e-6)
