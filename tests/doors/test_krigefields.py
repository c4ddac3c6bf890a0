"""Every column of a lab sheet in one run: each map is that of `krige`, and all share a grid."""

import csv

import numpy as np
import pytest

from support import dense
from support.small_survey import CRS, make_survey
from ttkriging.core import Model

POINTS, VALUES = make_survey()
WEST = POINTS[:, 0] < np.median(POINTS[:, 0])
MODEL = {"MODEL": "exponential", "PARTIAL_SILL": 4, "RANGE": 400, "NUGGET": 0.5}
SKEWED = np.exp((VALUES - VALUES.mean()) / 3)


def sheet(door, **columns):
    path = door.path(".csv")
    columns = {"x": POINTS[:, 0], "y": POINTS[:, 1], **columns}
    with path.open("w", newline="", encoding="utf-8") as file:
        cells = (["" if cell != cell else cell for cell in row] for row in zip(*columns.values()))
        csv.writer(file).writerows([list(columns), *cells])
    path.with_suffix(".prj").write_text(CRS)
    return path


def krigefields(door, source, **parameters):
    """The folder, the summary's rows by field, the log and the warnings."""
    folder, table = parameters.pop("OUTPUT", door.path("")), door.path(".csv")
    given = {"INPUT": source, "OUTPUT": folder, "SUMMARY": table, "CELL_SIZE": 50, **parameters}
    results, lines, warnings = door.run("krigefields", given)
    rows = {r["field"]: r for r in csv.DictReader(table.read_text("utf-8-sig").splitlines())}
    assert results["FIELDS_MAPPED"] + results["FIELDS_FAILED"] == len(rows)
    return folder, rows, lines, warnings


def test_fields_with_different_gaps_share_a_grid_and_equal_dense_kriging(door):
    columns = {"pH": np.where(WEST, VALUES, np.nan), "K": 40 - VALUES}
    source = sheet(door, **columns)
    folder, rows, *_ = krigefields(door, source, FIELDS="pH;K", WITH_VARIANCE=True, **MODEL)
    whole, model = door.krige(source, "K", MODEL), Model.single("exponential", 4, 400, 0.5)
    for field, values in columns.items():
        sites, values = POINTS[np.isfinite(values)], values[np.isfinite(values)]
        truths = dense.krige(model, sites, values, whole.centres())
        for name, truth in zip((field, f"{field}_variance"), truths):
            cells, geotransform, *_ = door.read_raster(folder / f"{name}.tif")
            assert geotransform == whole.geotransform
            assert cells.ravel() == pytest.approx(truth, rel=2e-4)
        others = ~np.eye(len(sites), dtype=bool)
        left_out = [dense.krige(model, sites[k], values[k], sites[~k])[0][0] for k in others]
        row = rows[field]
        assert (row["file"], int(row["points"])) == (f"{field}.tif", len(sites))
        assert (row["model"], float(row["range"])) == ("exponential", 400)
        assert float(row["rmse"]) == pytest.approx(np.sqrt(np.mean((values - left_out) ** 2)))
        assert float(row["rmse_mean"]) == pytest.approx(values.std(), rel=0.04)
        assert 0 < float(row["rmse_idw"]) < float(row["rmse_mean"])


def test_each_field_gets_the_model_and_map_that_krige_gives_it(door):
    source = sheet(door, a=VALUES, b=SKEWED)
    folder, rows, lines, _ = krigefields(door, source, LOG_FIELDS="B")
    for field, transform in (("a", "none"), ("b", "log")):
        single = door.krige(source, field, {}, TRANSFORM=transform)
        assert rows[field]["transform"] == transform
        assert float(rows[field]["range"]) == pytest.approx(single.results["RANGE"])
        cells = door.read_raster(folder / f"{field}.tif")[0]
        assert np.abs(cells - single.estimate).max() < 2e-3 * np.std(single.estimate)
    assert sum("Output CRS" in line for line in lines) == 1
    assert sorted(path.name for path in folder.glob("*.tif")) == ["a.tif", "b.tif"]


def test_a_blank_list_means_every_measured_column(door):
    count = len(VALUES)
    columns = {
        "Lab No.": 7 * np.arange(count),
        "bag": np.arange(count)[::-1] + 101,
        "grower": ["Ana"] * count,
        "date": [f"2024-03-{10 + n % 9}" for n in range(count)],
        "depth": [15] * count,
        "N": VALUES,
        "NO3": [f"{v:.2f}" if v > VALUES.min() else f"<{v:.2f}" for v in VALUES],
    }
    _, rows, lines, _ = krigefields(door, sheet(door, **columns), **MODEL)
    assert list(rows) == ["N", "NO3"]
    assert "'Lab No.', 'bag', 'grower', 'date', 'depth'" in " ".join(lines)


def test_a_layer_is_read_like_a_table_and_any_name_gives_a_safe_file(door):
    layer = door.layer(POINTS, CRS, **{"Ca/Mg": VALUES, "ca:mg": VALUES + 1, "Łan": VALUES + 2})
    folder, rows, *_ = krigefields(door, layer, FIELDS=["Ca/Mg", "ca:mg", "Łan"], **MODEL)
    assert [row["file"] for row in rows.values()] == ["Ca_Mg.tif", "ca_mg_2.tif", "Łan.tif"]
    first, *others = (door.read_raster(folder / row["file"])[0] for row in rows.values())
    assert [np.mean(other - first) for other in others] == pytest.approx([1, 2], abs=1e-4)


def test_a_field_that_fails_is_reported_and_the_folder_keeps_its_files(door):
    source = sheet(door, bad=["oops", *VALUES[1:]], good=VALUES)
    folder = door.path("")
    folder.mkdir()
    for name in ("bad.tif", "notes.txt"):
        (folder / name).write_text("mine")
    _, rows, _, warnings = krigefields(door, source, OUTPUT=folder, **MODEL)
    assert "'oops'" in rows["bad"]["notes"] and not rows["bad"]["file"]
    assert any("'bad' is not mapped" in text for text in warnings)
    assert [(folder / name).read_text() for name in ("bad.tif", "notes.txt")] == ["mine"] * 2
    assert np.isfinite(door.read_raster(folder / "good.tif")[0]).all()
    with pytest.raises(door.Refusal, match=r"No field could be mapped.*'oops'"):
        krigefields(door, source, FIELDS="bad")


def test_a_saved_model_serves_only_its_own_field(door):
    source, path = sheet(door, a=VALUES, b=SKEWED), door.path(".json")
    own = {**MODEL, "PARTIAL_SILL": 0.3, "NUGGET": 0.1, "TRANSFORM": "log", "TREND": "linear"}
    door.run("fitmodel", {"INPUT": source, "FIELD": "b", "OUTPUT": path, **own})
    folder, rows, *_ = krigefields(door, source, MODEL_FILE=path)
    assert [row["transform"] for row in rows.values()] == ["none", "log"]
    assert float(rows["a"]["range"]) != 400 == float(rows["b"]["range"])
    expected = door.krige(source, "b", own).estimate
    assert door.read_raster(folder / "b.tif")[0] == pytest.approx(expected, rel=1e-4)
    with pytest.raises(door.Refusal, match="fitted to the field 'b', which is not mapped"):
        krigefields(door, source, FIELDS="a", MODEL_FILE=path)


def test_hard_boundaries_are_mapped_and_summarised(door):
    left, bottom = POINTS.min(axis=0) - 1
    (right, top), middle = POINTS.max(axis=0) + 1, np.median(POINTS[:, 0])
    boxes = [
        f"POLYGON(({a} {bottom}, {b} {bottom}, {b} {top}, {a} {top}, {a} {bottom}))"
        for a, b in ((left, middle), (middle, right))
    ]
    source = sheet(door, z=VALUES + 50 * WEST)
    given = {"MASK": door.layer(boxes, CRS, "Polygon"), "BOUNDARIES": "hard"}
    folder, rows, *_ = krigefields(door, source, **given, **MODEL)
    expected = door.krige(source, "z", MODEL, **given).estimate
    np.testing.assert_allclose(door.read_raster(folder / "z.tif")[0], expected, rtol=1e-5)
    assert float(rows["z"]["rmse"]) < VALUES.std()  # across the step it would be several times that


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"FIELDS": "a;zinc"}, "FIELDS is 'zinc'"),
        ({"FIELDS": "a", "LOG_FIELDS": "b"}, "'b' is in LOG_FIELDS but is not mapped"),
    ],
)
def test_a_wrong_name_is_refused_before_any_work(door, given, message):
    with pytest.raises(door.Refusal, match=message):
        krigefields(door, sheet(door, a=VALUES, b=SKEWED), **given)
    assert not list(door.folder.rglob("*.tif"))
