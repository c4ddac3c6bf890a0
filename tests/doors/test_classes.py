"""Indicator kriging, against dense algebra and gstat."""

import csv
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import cKDTree

from support.small_survey import BOUNDS, CORNER, CRS, MODEL, exact, make_survey
from ttkriging.core import Grid
from ttkriging.core.indicators import class_probabilities, interval_probabilities

POINTS, VALUES = make_survey()
CUTOFFS = [18.5, 20, 21.5]
CODES = np.searchsorted(CUTOFFS, VALUES)
CELLS = Grid(CORNER + np.array([25, 775]), (50, -50), (20, 16)).points()


def run(door, source, model=MODEL, **parameters):
    """The results, the class map, its tags, the probabilities, and the warnings."""
    paths = {"OUTPUT": door.path(".tif"), "PROBABILITY": door.path(".tif")}
    given = {"INPUT": source, "FIELD": "z", "EXTENT": BOUNDS, "CELL_SIZE": 50, **model, **paths}
    results, _, warnings = door.run("classes", {**given, **parameters})
    likeliest, *_, tags = door.read_raster(paths["OUTPUT"])
    probabilities = door.read_raster(paths["PROBABILITY"])[0].reshape(results["CLASSES"], -1)
    return results, likeliest.ravel(), tags, probabilities, "\n".join(warnings)


def dense_probabilities(points, codes):
    kriged = np.array([exact(points, codes == code, CELLS)[0] for code in range(4)]).clip(0, 1)
    return kriged / kriged.sum(axis=0)


@pytest.mark.parametrize(
    ("labels", "numbers"),
    [
        (["clay", "loam", "sand <b>", "silt"], [1, 2, 3, 4]),
        ([0, 7, 40, 70_000], [0, 7, 40, 70_000]),
    ],
    ids=["text", "codes"],
)
def test_classes_are_kriged_indicators(door, labels, numbers):
    layer = door.layer(POINTS, CRS, z=[labels[code] for code in CODES])
    results, likeliest, tags, probabilities, _ = run(door, layer)
    truth = dense_probabilities(POINTS, CODES)
    np.testing.assert_allclose(probabilities, truth, atol=4e-4)
    clear = np.diff(np.sort(truth, axis=0)[-2:], axis=0)[0] > 1e-3
    assert (likeliest == np.take(numbers, truth.argmax(axis=0)))[clear].all()
    assert [tags[f"CLASS_{number}"] for number in numbers] == list(map(str, labels))
    assert (results["POINTS_USED"], results["RANGE"]) == (60, 400)


def test_horizons_of_one_profile_count_once(door):
    rows = np.append(np.arange(60).repeat(2), [3] * 9)
    depths = np.append(np.tile([10, 30], 60), np.arange(40, 130, 10))
    layer = door.layer(POINTS[rows], CRS, z=CODES[rows], depth=depths)
    *_, probabilities, warnings = run(door, layer)
    assert "pooled" not in warnings
    np.testing.assert_allclose(probabilities, dense_probabilities(POINTS, CODES), atol=4e-4)


def test_cutoffs_give_gstats_indicator_kriging(door):
    folder = Path(__file__).parents[1] / "core" / "gstat"
    sites, cells = (
        np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True)
        for name in ("sites", "targets")
    )
    layer = door.layer(np.column_stack([sites["x"], sites["y"]]) + CORNER, CRS, z=sites["z"])
    model = {"MODEL": "spherical", "PARTIAL_SILL": 0.2, "RANGE": 400, "NUGGET": 0.03}
    extent = tuple(np.tile(CORNER, 2) + np.array([-55, 25, 1055, 835]))
    found = run(door, layer, model, CUTOFFS="22;20", EXTENT=extent, CELL_SIZE=10)
    rows, columns = ((830 - cells["y"]) / 10).astype(int), ((cells["x"] + 50) / 10).astype(int)
    below = np.cumsum(found[3], axis=0).reshape(3, 81, 111)[:2, rows, columns]
    truth = np.clip([cells["below_20"], cells["below_22"]], 0, 1)
    truth = np.where(truth[0] > truth[1], truth.mean(axis=0), truth)
    np.testing.assert_allclose(below, truth, atol=4e-4)
    assert [found[2][f"CLASS_{n}"] for n in (1, 2, 3)] == ["up to 20", "20 to 22", "over 22"]


def test_a_censored_value_counts_only_where_its_side_is_known(door):
    texts = [f"<{19.5}" if value < 19.5 else str(value) for value in VALUES]
    texts[:5] = ["<30"] * 5
    probabilities = run(door, door.layer(POINTS, CRS, z=texts), CUTOFFS="20")[3]
    truth = exact(POINTS[5:], VALUES[5:] <= 20, CELLS)[0]
    np.testing.assert_allclose(probabilities[0], truth.clip(0, 1), atol=4e-4)


def test_fitted_probabilities_add_up_and_a_lone_site_shows(door):
    codes = np.where(np.arange(60) == 7, 9, CODES)
    results, _, _, probabilities, _ = run(door, door.layer(POINTS, CRS, z=codes), {})
    assert 0 <= probabilities.min() <= probabilities.max() <= 1
    np.testing.assert_allclose(probabilities.sum(axis=0), 1, atol=1e-6)
    assert np.linalg.norm(CELLS[probabilities[4].argmax()] - POINTS[7]) < 75
    assert results["BRIER"] < 0.8 * (1 - np.sum((np.bincount(codes) / 60) ** 2))


def test_one_class_is_certain(door):
    _, likeliest, _, probabilities, warnings = run(
        door, door.layer(POINTS, CRS, z=["peat"] * 60), {}
    )
    assert (likeliest == 1).all() and (probabilities == 1).all()
    assert "Every point is in the class 'peat'" in warnings


def test_a_thousand_classes_are_refused_with_the_remedy(door):
    points, _ = make_survey(1000)
    with pytest.raises(door.Refusal, match=r"1,000 classes.*set CUTOFFS"):
        run(door, door.layer(points, CRS, z=np.arange(1000)))


@pytest.mark.parametrize("text", ["200,400", "200, 400", "1,000;2,000", "low;high", "nan"])
def test_unclear_cutoffs_are_refused(door, text):
    with pytest.raises(door.Refusal, match="CUTOFFS must be numbers"):
        run(door, door.survey(), CUTOFFS=text)


@given(st.lists(st.floats(-2, 3), min_size=1, max_size=8))
def test_any_kriged_indicators_give_probabilities(kriged):
    for correct in (class_probabilities, interval_probabilities):
        found = correct(np.array(kriged)[:, None])
        assert (found >= 0).all()
        assert found.sum() == pytest.approx(1)


def test_soil_classes_beat_their_frequencies_and_the_nearest_site(door, shared_data):
    with (shared_data / "cook_farm" / "profiles.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["soil"]]
    points = np.array([[float(row["easting"]), float(row["northing"])] for row in rows])
    names, codes = np.unique([row["soil"] for row in rows], return_inverse=True)
    _, first, profile = np.unique([row["profile"] for row in rows], True, True)
    extent, errors = (493_100, 5_180_500, 494_300, 5_181_200), []
    for fold in range(3):
        kept, out = profile % 3 != fold, first[fold::3]
        layer = door.layer(points[kept], "EPSG:26911", z=names[codes[kept]].tolist())
        found = run(door, layer, {}, EXTENT=extent, CELL_SIZE=10)[3]
        column, row = (np.abs(points[out] - [extent[0], extent[3]]) // 10).astype(int).T
        kriged = np.zeros((len(out), len(names)))
        kriged[:, np.unique(codes[kept])] = found[:, row * 120 + column].T
        truth = np.eye(len(names))[codes]
        nearest = truth[kept][cKDTree(points[kept]).query(points[out])[1]]
        rivals = kriged, truth[np.setdiff1d(first, out)].mean(axis=0), nearest
        errors.append([np.square(guess - truth[out]).sum() / len(first) for guess in rivals])
    kriging, frequencies, nearest_site = np.sum(errors, axis=0)
    assert kriging < min(frequencies, nearest_site)


def test_global_classes_have_no_seam_at_180_degrees(door):
    random = np.random.default_rng(0)
    degrees = random.uniform([-180, -80], [180, 80], (300, 2))
    layer = door.layer(degrees, "EPSG:4326", z=(degrees[:, 0] > 0).astype(int))
    model = {**MODEL, "RANGE": 6e6}
    world = {"EXTENT": (-180, -10, 180, 10), "CELL_SIZE": 1, "TARGET_CRS": "EPSG:4326"}
    east = run(door, layer, model, **world)[3][1].reshape(20, 360)
    assert np.abs(east[:, 0] - east[:, -1]).max() < 0.15
    assert east[:, 90].max() < 0.1 < 0.9 < east[:, 270].min()
