"""SUMMARY of `simulate`, against the written fields, block kriging and closed forms."""

import csv

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from support.field_door import read_bands
from support.small_survey import BOUNDS, CORNER, CRS, MODEL, make_survey

POINTS = ("q05", "q50", "q95")


def polygons(door, features, crs=CRS, **columns):
    """Each feature is boxes from the survey's corner: a shell, and then any holes."""

    def text(left, bottom, right, top):
        ring = [[left, bottom], [right, bottom], [right, top], [left, top], [left, bottom]]
        ring = door.projections.transform(CORNER + np.array(ring), CRS, crs)
        return "(" + ", ".join(f"{x} {y}" for x, y in ring) + ")"

    shapes = ["POLYGON(" + ", ".join(text(*box) for box in boxes) + ")" for boxes in features]
    return door.layer(shapes, crs, "Polygon", **(columns or {"n": list(range(len(shapes)))}))


def table(door, name, output, **given):
    results, _, warnings = door.run(name, {**MODEL, **given, output: (path := door.path(".csv"))})
    with path.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return {key: [row[key] for row in rows] for key in rows[0]}, "\n".join(warnings), results


def summary(door, **given):
    return table(door, "simulate", "SUMMARY", **{"EXTENT": BOUNDS, "CELL_SIZE": 50, **given})


def numbers(columns, name):
    return np.array([text or "nan" for text in columns[name]], dtype=float)


def test_the_summary_is_that_of_the_written_fields(door):
    given = {"INPUT": door.survey(), "FIELD": "z", "COUNT": 19, "THRESHOLD": 20}
    features = [
        [(110, 75, 420, 300), (200, 100, 250, 150)],
        [(900, 700, 3000, 900)],
        [(5000, 0, 5100, 100)],
        [(510, 510, 520, 530)],
    ]
    areas = polygons(door, features, "EPSG:4326", plot=["holed", "edge", "away", "tiny"])
    found, warnings, _ = summary(door, AREAS=areas, OUTPUT=(path := door.path(".tif")), **given)
    fields, shares = read_bands(path)[0][:, ::-1].astype(float), np.zeros((4, 16, 20))
    shares[0, 1:6, 2:9] = np.outer([0.5, 1, 1, 1, 1], [0.8, 1, 1, 1, 1, 1, 0.4])
    shares[0, 2, 4], shares[1, 14:, 18:], shares[3, 10, 10] = 0, 1, 0.08
    areas = 2500 * shares.sum(axis=(1, 2))
    totals, above = (2500 * np.einsum("fyx,ayx->fa", v, shares) for v in (fields, fields > 20))
    assert found["plot"] == ["holed", "edge", "away", "tiny"] and found["area_unit"][0] == "m2"
    np.testing.assert_allclose(numbers(found, "area"), areas, rtol=2e-3)
    for name, sums in {
        "mean": totals / np.maximum(areas, 1),
        "total": totals,
        "above": above,
    }.items():
        sums[:, 2] = np.nan
        np.testing.assert_allclose(numbers(found, name), sums.mean(axis=0), rtol=2e-3)
        points = [numbers(found, f"{name}_{point}") for point in POINTS]
        np.testing.assert_allclose(points, np.sort(sums, axis=0)[[0, 9, 18]], rtol=2e-3)
    for text in ("only 19 fields", "1 of 4 polygons", "1 polygons of AREAS lie partly", "5 cells"):
        assert text in warnings
    assert "THRESHOLD has no effect" not in warnings
    alone = {**MODEL, **given, "EXTENT": BOUNDS, "CELL_SIZE": 50, "OUTPUT": door.path(".tif")}
    door.run("simulate", alone)
    np.testing.assert_array_equal(read_bands(alone["OUTPUT"])[0], read_bands(path)[0])


def test_means_agree_with_block_kriging(door):
    features, count = [[(105, 95, 385, 310)], [(500, 300, 990, 790)]], 600
    given = {"INPUT": door.survey(), "FIELD": "z"}
    blocks = table(door, "predict", "OUTPUT", TARGETS=polygons(door, features), **given)[0]
    given.update(AREAS=polygons(door, features), COUNT=count, ADD_NUGGET=False, CELL_SIZE=20)
    found, warnings, results = summary(door, **given)
    assert not warnings and not {key.lower(): v for key, v in results.items()}.get("output")
    mean, sd = numbers(blocks, "estimate"), np.sqrt(numbers(blocks, "variance"))
    assert np.abs((numbers(found, "mean") - mean) / sd).max() < 3 / np.sqrt(count)
    points = np.array([(numbers(found, f"mean_{point}") - mean) / sd for point in POINTS])
    # Three standard errors of a 5% point.
    assert np.abs(points.T - ndtri([0.05, 0.5, 0.95])).max() < 3 * 2.11 / np.sqrt(count)


def test_independent_cells_give_a_normal_total_and_a_binomial_area(door):
    given = {"RANGE": 1, "NUGGET": 0, "MEAN": 10, "TREND": "known", "THRESHOLD": 12, "COUNT": 500}
    found = summary(door, **given)[0]
    chance, normal = ndtr(-1), ndtri([0.05, 0.5, 0.95])
    cases = {"total": (10, 2), "above": (chance, np.sqrt(chance * (1 - chance)))}
    for name, (mean, sd) in cases.items():
        points = np.array([numbers(found, f"{name}_{point}")[0] for point in POINTS]) / 800_000
        np.testing.assert_allclose((points - mean) / sd * np.sqrt(320), normal, atol=0.3)


def zone_area(south, north, degrees):
    """Between two parallels on WGS 84, over so many degrees of longitude."""
    e, sines = 0.0818191908426, np.sin(np.radians([south, north]))
    rise = np.diff(sines / (1 - (e * sines) ** 2) + np.arctanh(e * sines) / e)[0]
    return 6_356_752.314**2 * rise / 2 * np.radians(degrees)


@pytest.mark.parametrize(
    ("crs", "size", "south"),
    [("EPSG:4326", 0.05, 59), ("EPSG:3857", 8000, 59), ("EPSG:3857", 8000, 9)],
)
def test_areas_are_those_on_the_ground(door, crs, size, south):
    corners = np.array([[9.8, south - 0.2], [11.2, south + 1.2]])
    extent = (*door.projections.transform(corners, "EPSG:4326", crs).ravel().tolist(), crs)
    ring = f"10 {south}, 11 {south}, 11 {south + 1}, 10 {south + 1}, 10 {south}"
    areas = door.layer([f"POLYGON(({ring}))"], "EPSG:4326", "Polygon", n=[1])
    given = {"EXTENT": extent, "TARGET_CRS": crs, "CELL_SIZE": size, "RANGE": 50_000, "COUNT": 1}
    found, warnings, _ = summary(door, AREAS=areas, **given)
    assert numbers(found, "area")[0] == pytest.approx(zone_area(south, south + 1, 1), rel=1e-4)
    assert "AREAS" not in warnings


def test_each_level_and_depth_has_a_row(door):
    given = {"LEVEL_START": "2024-06-01", "LEVEL_END": "2024-06-03", "DEPTHS": "10;30", "COUNT": 1}
    given.update(LEVEL_RANGE=2, DEPTH_RANGE=30, COUPLING="separable")
    areas = polygons(door, [[(0, 0, 500, 800)], [(500, 0, 1000, 800)]])
    found = summary(door, AREAS=areas, OUTPUT=door.folder / "f.tif", **given)[0]
    cubes = np.array([read_bands(door.folder / f"f_{depth}.tif")[0] for depth in (10, 30)])
    halves = np.array([half.mean(axis=(2, 3)) for half in np.split(cubes, 2, axis=3)])
    np.testing.assert_allclose(numbers(found, "mean"), halves.ravel(), atol=1e-5)
    assert found["level"] == ["2024-06-01", "2024-06-02", "2024-06-03"] * 4
    assert numbers(found, "depth").tolist() == [10, 10, 10, 30, 30, 30] * 2
    assert numbers(found, "n").tolist() == [0] * 6 + [1] * 6
    whole = summary(door, **given)[0]
    np.testing.assert_allclose(numbers(whole, "mean"), halves.mean(axis=0).ravel(), atol=1e-5)


def test_a_masked_map_under_a_transform_and_hard_boundaries(door):
    mask = polygons(door, [[(0, 0, 400, 800)], [(600, 0, 1000, 400)]])
    given = {"INPUT": door.survey(np.exp(make_survey()[1] / 5)), "FIELD": "z", "TRANSFORM": "log"}
    given.update(MASK=mask, BOUNDARIES="hard", PARTIAL_SILL=0.2, NUGGET=0.01, COUNT=3)
    found = summary(door, OUTPUT=(path := door.path(".tif")), **given)[0]
    assert numbers(found, "area")[0] == 480_000 and "above" not in found
    fields = read_bands(path)[0]
    assert numbers(found, "mean")[0] == pytest.approx(fields[fields > 0].mean(), rel=1e-5)


def test_areas_that_cannot_be_summed(door):
    areas = polygons(door, [[(5000, 0, 5100, 100)]])
    with pytest.raises(door.Refusal, match="No polygon of AREAS lies on the map"):
        summary(door, AREAS=areas)
    given = {**MODEL, "EXTENT": BOUNDS, "CELL_SIZE": 200, "OUTPUT": door.path(".tif")}
    assert "without the output SUMMARY" in "".join(
        door.run("simulate", {**given, "AREAS": areas})[2]
    )


def test_negative_cells_are_told_though_only_the_summary_is_written(door):
    points = door.layer(np.add(CORNER, [[100.0, 100], [300, 500], [700, 200]]), CRS, z=[0.1, 2, 1])
    given = {"INPUT": points, "FIELD": "z", **MODEL, "EXTENT": BOUNDS, "CELL_SIZE": 100}
    warnings = door.run("simulate", {**given, "COUNT": 50, "SUMMARY": door.path(".csv")})[2]
    assert "LOWER_BOUND" in " ".join(warnings)
