"""Probes, horizons and wide tables, through both doors."""

import csv
import json

import numpy as np
import pytest

from support.cubes import BOUNDS, ORIGIN, dates, stations
from support.field_door import read_bands
from support.networks import NUGGET, dense, draw, horizons, model, probes
from ttkriging.core.cube import TensorFile, with_cube_model
from ttkriging.core.fitting import SavedModel, save_model

CRS = {"INPUT_CRS": "EPSG:32632"}
GRID = {"EXTENT": BOUNDS, "CELL_SIZE": 20}
CELLS = np.array([[x, y] for y in (70, 50, 30, 10) for x in (10, 30, 50, 70, 90)])
GIVEN = {"MODEL": "exponential", "PARTIAL_SILL": 1, "RANGE": 50, "NUGGET": 0.1, "LEVEL_RANGE": 30}
GIVEN["COUPLING"] = "separable"


def table(door, header, rows):
    with open(path := door.path(".csv"), "w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def rows_in(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def placed(sites):
    return (sites[:, :2] + ORIGIN[:2]).tolist()


def model_file(door, dated):
    save_model(
        path := door.path(".json"), with_cube_model(SavedModel(model().space), model(), dated)
    )
    return path


@pytest.fixture
def network(door):
    """A logger's table with a column for each depth, its parameters, and its readings."""
    sites = probes(6, 5)
    values, lines = draw(sites).round(5), {}
    for point, day, depth, value in zip(placed(sites), dates(sites[:, 2]), sites[:, 3], values):
        lines.setdefault((*point, day), {})[depth] = value
    rows = [[*key, *(own.get(depth, "") for depth in (30, 60, 90))] for key, own in lines.items()]
    path = table(door, ["x", "y", "date", "vwc_30cm", "vwc_60cm", "vwc_90cm"], rows)
    given = {"INPUT": path, "LEVEL_FIELD": "date", "LEVEL_COLUMNS": "vwc_30cm;vwc_60cm;vwc_90cm"}
    return {**given, **CRS, "MODEL_FILE": model_file(door, True)}, sites, values


def test_each_depth_gets_dated_bands_and_one_tensor_holds_them_all(door, network):
    given, sites, values = network
    out = {name: door.folder / f"{name}.tif" for name in ("OUTPUT", "VARIANCE")}
    tensor, spans = door.path(".ttk"), {"30": (30, 30), "75": (75, 75), "0-100": (0, 100)}
    results = door.run(
        "krigecube", {**given, **GRID, **out, "DEPTHS": "30;75;0-100", "TENSOR": tensor}
    )[0]
    assert results["OUTPUT"] == results["OUTPUT_FILES"].split(";")[0]
    for name, span in spans.items():
        rows = np.array([[*cell, day, *span] for day in range(5) for cell in CELLS])
        exact, variance = dense(sites, values, rows)
        estimate, labels = read_bands(door.folder / f"OUTPUT_{name}.tif")
        assert labels == dates(range(5))
        assert estimate.ravel() == pytest.approx(exact, abs=1e-3 * values.std())
        found = read_bands(door.folder / f"VARIANCE_{name}.tif")[0].ravel()
        assert found == pytest.approx(variance + NUGGET * (name != "0-100"), rel=2e-3)
    with TensorFile(tensor) as file:
        assert file.layout.shape == (3, 5, 4, 5)
    part = {"INPUT": tensor, "OUTPUT": door.path(".tif"), "LEVEL_START": dates([3])[0]}
    door.run("extract", {**part, "DEPTHS": "0-100"})
    assert read_bands(part["OUTPUT"])[0] == pytest.approx(estimate[3:], abs=1e-3 * values.std())
    assert len(door.run("extract", part)[0]["OUTPUT_FILES"].split(";")) == 3
    with pytest.raises(door.Refusal, match="not 0-50"):
        door.run("extract", {**part, "DEPTHS": "0-50"})


def test_each_quantile_of_each_depth_gets_dated_bands(door, network):
    given, sites, values = network
    out = {name: door.folder / f"{name}.tif" for name in ("OUTPUT", "SD", "QUANTILE")}
    given = {**given, **GRID, **out, "DEPTHS": "30;75"}
    results = door.run("krigecube", {**given, "QUANTILES": "0.9;0.025"})[0]
    files = [f"QUANTILE_{depth}_{name}.tif" for name in ("q90", "q025") for depth in (30, 75)]
    assert results["QUANTILE_FILES"].split(";") == [str(door.folder / file) for file in files]
    for depth in (30, 75):
        rows = np.array([[*cell, day, depth, depth] for day in range(5) for cell in CELLS])
        exact, variance = dense(sites, values, rows)
        sd = np.sqrt(variance + NUGGET)
        assert read_bands(door.folder / f"SD_{depth}.tif")[0].ravel() == pytest.approx(sd, rel=1e-3)
        for name, z in (("q90", 1.281552), ("q025", -1.959964)):
            found, labels = read_bands(door.folder / f"QUANTILE_{depth}_{name}.tif")
            assert labels == dates(range(5))
            assert found.ravel() == pytest.approx(exact + z * sd, abs=3e-3 * values.std())
    door.run("krigecube", {**given, "DEPTHS": "75", "QUANTILES": "0.025"})
    assert read_bands(out["QUANTILE"])[0] == pytest.approx(found, abs=1e-3 * values.std())
    assert door.read_raster(out["QUANTILE"])[4]["QUANTILE"] == "0.025"
    with pytest.raises(door.Refusal, match="QUANTILE needs QUANTILES"):
        door.run("krigecube", given)


def test_predict_gives_a_row_for_each_date_at_a_targets_own_depth(door, network):
    given, sites, values = network
    targets = table(door, ["x", "y", "depth"], [[*placed(CELLS)[7], 45]])
    output = door.path(".csv")
    door.run("predict", {**given, "TARGETS": targets, "OUTPUT": output})
    rows, exact = (
        rows_in(output),
        dense(sites, values, np.array([[*CELLS[7], day, 45, 45] for day in range(5)])),
    )
    assert [row["level"] for row in rows] == dates(range(5))
    assert [float(row["estimate"]) for row in rows] == pytest.approx(exact[0], abs=1e-3)
    assert [float(row["variance"]) for row in rows] == pytest.approx(exact[1] + NUGGET, rel=2e-3)


def test_validation_leaves_whole_stations_out(door, network):
    given, sites, values = network
    errors = []
    for x in np.unique(sites[:, 0]):
        out = sites[:, 0] == x
        errors += [*dense(sites[~out], values[~out], sites[out])[0] - values[out]]
    outputs = {"OUTPUT": door.path(".csv"), "REPORT": door.path(".html")}
    results = door.run("crossvalidate", {**given, **outputs, "METHOD": "stations"})[0]
    assert results["RMSE"] == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=1e-4)
    assert len(rows_in(outputs["OUTPUT"])) == len(values)
    assert "independent between stations" in outputs["REPORT"].read_text(encoding="utf-8")


def test_a_fitted_sum_is_saved_whole(door, network):
    given = {k: v for k, v in network[0].items() if k != "MODEL_FILE"}
    saved, maps = door.path(".json"), [door.path(".tif"), door.path(".tif")]
    settings = {"COUPLING": "sum", "MODEL": "exponential"}
    outputs = {"OUTPUT": saved, "VARIOGRAM": door.path(".csv")}
    lines = door.run("fitmodel", {**given, **settings, **outputs})[1]
    assert "each station left out" in "\n".join(lines)
    terms = json.loads(saved.read_text())["sections"]["cube"]["terms"]
    assert [term["kind"] for term in terms] == ["regional", "station", "course"]
    for path, own in zip(maps, (settings, {"MODEL_FILE": saved})):
        door.run("krigecube", {**given, **GRID, **own, "DEPTHS": "60", "OUTPUT": path})
    assert read_bands(maps[0])[0] == pytest.approx(read_bands(maps[1])[0], abs=1e-5)


@pytest.mark.parametrize("spelling", ["text", "two columns"])
def test_intervals_are_means_over_their_depths(door, spelling):
    sites = horizons(12)
    values, output = draw(sites).round(5), door.path(".tif")
    rows = [
        [*p, f"{a:g}-{b:g}", a, b, v] for p, (a, b), v in zip(placed(sites), sites[:, 2:], values)
    ]
    given = {"INPUT": table(door, ["x", "y", "depth", "top", "bottom", "ph"], rows), "FIELD": "ph"}
    given.update(
        {"LEVEL_FIELD": "depth"}
        if spelling == "text"
        else {"DEPTH_FIELD": "top", "BOTTOM_FIELD": "bottom"}
    )
    given.update(**CRS, **GRID, MODEL_FILE=model_file(door, False), OUTPUT=output)
    door.run("krigecube", {**given, "TENSOR": (tensor := door.path(".ttk"))})
    estimate, labels = read_bands(output)
    assert labels[1].endswith(" 10-20")
    exact = dense(sites, values, np.array([[*cell, 10, 20] for cell in CELLS]))[0]
    assert estimate[1].ravel() == pytest.approx(exact, abs=1e-3 * values.std())
    door.run("extract", {"INPUT": tensor, "DEPTHS": "10-20", "OUTPUT": (part := door.path(".tif"))})
    assert read_bands(part)[0] == pytest.approx(estimate[1:2], abs=1e-3 * values.std())


def test_single_depths_give_a_root_zone_mean_but_not_under_metric(door):
    sites = stations(10, 4, gaps=0)[:, [0, 1, 2, 2]] * [1, 1, 25, 25]
    values, out = draw(sites), {"OUTPUT": door.path(".tif"), "VARIANCE": door.path(".tif")}
    path = table(
        door,
        ["x", "y", "cm", "z"],
        [[*p, d, v] for p, d, v in zip(placed(sites), sites[:, 2], values)],
    )
    given = {
        "INPUT": path,
        "FIELD": "z",
        "LEVEL_FIELD": "cm",
        "DEPTHS": "0-60",
        **CRS,
        **GRID,
        **out,
    }
    door.run("krigecube", {**given, "MODEL_FILE": model_file(door, False)})
    exact = dense(sites, values, np.array([[*cell, 0, 60] for cell in CELLS]))
    assert read_bands(out["VARIANCE"])[0].ravel() == pytest.approx(exact[1], rel=2e-3)
    with pytest.raises(door.Refusal, match="metric cannot give the mean"):
        door.run("krigecube", {**given, "COUPLING": "metric"})


def default_bands(door, header, rows, **parameters):
    given = {
        "INPUT": table(door, header, rows),
        "OUTPUT": door.path(".tif"),
        **CRS,
        **GRID,
        **GIVEN,
    }
    door.run("krigecube", {**given, **parameters})
    return read_bands(given["OUTPUT"])[1]


def test_a_wide_table_gets_a_band_for_each_column(door):
    days, values = dates([0, 1, 2]), np.random.default_rng(0).normal(size=(20, 3))
    rows = [[*point, *own] for point, own in zip(placed(CELLS), values)]
    assert default_bands(door, ["x", "y", *days], rows, LEVEL_COLUMNS=";".join(days)) == days


def test_shared_intervals_get_a_band_each(door):
    spans = ["0-15", "15-30", "30-60"]
    rows = [
        [*p, span, n % 7 - k] for n, p in enumerate(placed(CELLS)) for k, span in enumerate(spans)
    ]
    labels = default_bands(door, ["x", "y", "depth", "c"], rows, FIELD="c", LEVEL_FIELD="depth")
    assert labels == [f"depth {span}" for span in spans]


def test_surveys_get_a_band_each_and_boreholes_about_fifty_at_most(door):
    points, options = placed(CELLS), {"FIELD": "v", "LEVEL_FIELD": "level"}
    rows = [
        [*p, f"2023-06-{d} 08:{n:02}", n % 5] for d in (10, 17, 24) for n, p in enumerate(points)
    ]
    labels = default_bands(door, ["x", "y", "level", "v"], rows, **options)
    assert labels == [f"2023-06-{day} 08:10" for day in (10, 17, 24)]
    tops = np.random.default_rng(0).integers(50, size=20) / 100
    rows = [[*p, f"{top + k / 2:.2f}", k % 3] for p, top in zip(points, tops) for k in range(12)]
    assert 20 < len(default_bands(door, ["x", "y", "level", "v"], rows, **options)) <= 50


def test_what_is_missing_is_named(door, network):
    given = {"INPUT": network[0]["INPUT"], "OUTPUT": door.path(".tif"), **CRS}
    for parameters, words in (
        ({"FIELD": "vwc_30cm"}, "LEVEL_FIELD .* is required"),
        ({"LEVEL_FIELD": "date"}, "FIELD .* is required"),
        ({"FIELD": "vwc_30cm", "LEVEL_FIELD": "date", "DEPTHS": "30"}, "DEPTHS needs"),
        ({"FIELD": "vwc_30cm", "LEVEL_FIELD": "date", "DEPTH_RANGE": 30}, "DEPTH_RANGE is for"),
    ):
        with pytest.raises(door.Refusal, match=words):
            door.run("krigecube", {**given, **parameters})
