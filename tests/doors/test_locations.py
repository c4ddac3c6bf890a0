"""Results joined to their locations give the map of one table with both."""

import numpy as np
import pytest

from support.field_door import around, assert_same_map, read_bands
from support.messy_tables import write_xlsx
from support.small_survey import CRS, MODEL, make_survey

POINTS, VALUES = make_survey()
IDS = [f"S {number}" for number in range(60)]
SHUFFLED = np.random.default_rng(0).permutation(60)
COUNT = np.arange(1, 61)
CUBE = {"CELL_SIZE": 250, "COUPLING": "separable", "LEVEL_RANGE": 3, **MODEL}


def sheet(door, ids=IDS, header="Sample,z"):
    return door.table(header, [(ids[row], VALUES[row]) for row in SHUFFLED])


def table(door, **columns):
    return door.table(",".join(columns), zip(*columns.values()))


def lab(door, counter="No", **ids):
    """Results in another order than their points, with a column that counts the rows."""
    columns = {name: np.array(cells)[SHUFFLED] for name, cells in {**ids, "z": VALUES}.items()}
    return table(door, **{counter: COUNT}, **columns)


def placed(door, **columns):
    return {"LOCATIONS": table(door, **columns, x=POINTS[:, 0], y=POINTS[:, 1]), "INPUT_CRS": CRS}


def named(form, numbers=COUNT):
    return [form.format(number) for number in numbers]


def test_a_lab_sheet_with_a_layer_or_a_table_of_its_points(door):
    whole = door.krige(door.survey())
    layer = door.layer(
        POINTS, CRS, no=np.arange(60), label=[i.lower().replace(" ", "") for i in IDS]
    )
    table = door.table("label,a,b", zip(IDS, *POINTS.T))
    for given in (
        {"LOCATIONS": layer},
        {"LOCATIONS": door.save(layer, ".gpkg"), "ID_FIELD": "label"},
        {
            "LOCATIONS": table,
            "ID_FIELD": "sample",
            "X_FIELD": "a",
            "Y_FIELD": "b",
            "INPUT_CRS": CRS,
        },
    ):
        joined = door.krige(sheet(door), **given)
        assert_same_map(joined, whole)
        assert (joined.counts, joined.crs, joined.warnings) == ((60, 0), whole.crs, whole.warnings)


def test_rows_with_no_match_are_counted_and_named(door):
    listing = [*zip(IDS[2:], *POINTS[2:].T), ("spare", *POINTS[0]), (IDS[5], *POINTS[5])]
    joined = door.krige(sheet(door), LOCATIONS=door.table("id,x,y", listing), INPUT_CRS=CRS)
    assert_same_map(joined, door.krige(door.layer(POINTS[2:], CRS, z=VALUES[2:])))
    assert joined.counts == (58, 2)
    assert all(text in joined.warnings for text in ("2 of 60 rows", "'S 0'", "'S 1'"))
    assert "no match in INPUT: 1 ('spare')" in joined.log


def test_numbers_as_ids_and_a_covariate_that_only_the_points_have(door):
    height = np.arange(60) % 7 + 0.5
    padded = [f"{number:03}" for number in range(60)]
    points = door.layer(POINTS, CRS, point=np.arange(60.0), height=height)
    given = {"FIELD": "z", "DRIFT_FIELDS": "height", **MODEL}
    joined = door.run("crossvalidate", {"INPUT": sheet(door, padded), "LOCATIONS": points, **given})
    whole = door.layer(POINTS, CRS, z=VALUES, height=height)
    expected = door.run("crossvalidate", {"INPUT": whole, **given})
    assert joined[0]["RMSE"] == pytest.approx(expected[0]["RMSE"])


def test_tables_that_do_not_fit_in_one_way_are_refused(door):
    def refused(cause, source, **given):
        with pytest.raises(door.Refusal, match=cause):
            door.krige(source, **given)

    points = door.layer(POINTS, CRS, label=IDS, no=np.arange(60))
    refused("set LOCATIONS", sheet(door))
    refused("FIELD .* is required", sheet(door), field=None, LOCATIONS=points)
    refused("LOCATIONS has no geometry", points, LOCATIONS=sheet(door))
    refused("neither table", sheet(door), LOCATIONS=points, ID_FIELD="plot")
    other = door.table("lab,z,K", [(f"L{row}", VALUES[row], row // 2) for row in range(60)])
    refused("do not match.*'L0'.*'S 0'", other, LOCATIONS=points)
    twice = door.layer(POINTS, CRS, label=[*IDS[:59], "s0"])
    refused("more than one position.*'s0'.*row 1 and row 60", sheet(door), LOCATIONS=twice)
    renamed = door.layer(POINTS, CRS, old=IDS[::-1], new=IDS)
    refused("two ways.*'old'.*'new'.*ID_FIELD", sheet(door), LOCATIONS=renamed)
    chosen = door.krige(sheet(door), LOCATIONS=renamed, ID_FIELD="new")
    assert_same_map(chosen, door.krige(door.survey()))


@pytest.mark.parametrize("prefix", ["Well ", ""])
def test_a_column_for_each_station(door, prefix):
    places, days = around(door, 9, 49)[:12].round(5), ("2024-05-01", "2024-05-02", "2024-05-04")
    names = [f"{prefix}{101 + number}" for number in range(12)]
    cells = (VALUES[:12] + np.sin([1, 2, 4])[:, None]).round(3).astype(object)
    cells[1, 3], cells[2, 5] = "", ""
    long = [(*places[s], day, cells[d, s]) for d, day in enumerate(days) for s in range(12)]
    wide = [(day, *row, 7.5) for day, row in zip(days, cells)]
    maps = []
    for given in (
        {"INPUT": door.table("lon,lat,date,z", long), "FIELD": "z", "LEVEL_FIELD": "date"},
        {
            "INPUT": door.table(",".join(["date", *names, f"{prefix}999"]).upper(), wide),
            "LOCATIONS": door.table("station,lon,lat", zip(names, *places.T)),
        },
    ):
        results, _, warnings = door.run("krigecube", {**given, **CUBE, "OUTPUT": door.path(".tif")})
        assert results["POINTS_USED"] == 34
        maps.append(door.read_raster(results["OUTPUT"])[0])
    np.testing.assert_allclose(*maps, rtol=1e-6)
    assert any("no match" in text and "999" in text for text in warnings)


def test_one_row_of_stations_needs_no_field(door):
    given = {"LOCATIONS": door.layer(POINTS, CRS, label=IDS)}
    row = door.table(",".join(IDS), [VALUES])
    assert_same_map(door.krige(row, None, **given), door.krige(door.survey()))
    drawn = {"OUTPUT": door.path(".tif"), "CELL_SIZE": 250, **given, **MODEL}
    assert door.run("simulate", {"INPUT": row, **drawn})[0]["POINTS_USED"] == 60
    residuals = door.path(".csv")
    door.run("crossvalidate", {"INPUT": row, "OUTPUT": residuals, **given, **MODEL})
    found = np.genfromtxt(residuals, delimiter=",", names=True, dtype=None, encoding="utf-8")
    assert [name.strip('"') for name in found["station"]] == IDS
    np.testing.assert_allclose(found["observed"], VALUES)


def test_every_column_of_a_sheet_but_its_ids_is_mapped(door):
    tags = np.arange(60) * 7 + 3
    lab = door.table("tag,pH,K", zip(tags, VALUES, VALUES**2))
    points = door.layer(POINTS, CRS, tag=tags, height=VALUES[::-1])
    folder = door.path("")
    given = {"LOCATIONS": points, "OUTPUT": folder, "CELL_SIZE": 250, **MODEL}
    door.run("krigefields", {"INPUT": lab, **given})
    assert sorted(path.stem for path in folder.glob("*.tif")) == ["K", "pH"]


@pytest.mark.parametrize(
    ("counter", "own", "theirs"),
    [
        ("No", {"Sample": COUNT + 200}, {"No": COUNT, "Point": COUNT + 200}),
        ("Unnamed: 0", {"Sample": COUNT}, {"Unnamed: 0": COUNT, "Sample": COUNT}),
        ("id", {"Sample": IDS}, {"id": COUNT, "Point": IDS}),
        ("No", {"Sample": named("B_{:03}")}, {"FID": COUNT, "Name": named("b{}")}),
        ("No", {"Sample": named("MW-{:02}-A")}, {"No": COUNT, "Name": named("MW{}a")}),
    ],
)
def test_real_ids_go_before_columns_that_count_the_rows(door, counter, own, theirs):
    joined = door.krige(lab(door, counter, **own), **placed(door, **theirs))
    assert_same_map(joined, door.krige(door.survey()))


@pytest.mark.parametrize(
    ("own", "theirs", "cause"),
    [
        ({"Sample": COUNT}, {"No": COUNT, "Point": COUNT}, "two ways"),
        ({"tag": COUNT * 7}, {"No": COUNT, "peg": COUNT * 7}, "two ways"),
        ({"Sample": named("A{}")}, {"FID": COUNT, "Name": named("P{}")}, "'Sample'.*'Name'"),
    ],
)
def test_a_row_counter_does_not_win_beside_other_ids(door, own, theirs, cause):
    with pytest.raises(door.Refusal, match=f"{cause}.*ID_FIELD"):
        door.krige(lab(door, **own), **placed(door, **theirs))


def test_sample_numbers_from_one_are_ids(door):
    whole, plots = door.krige(door.survey()), named("P{}", COUNT % 20)
    for own, theirs in (
        ({"ID": COUNT, "Plot": COUNT % 4 + 1, "Clay": SHUFFLED + 3}, {"ID": COUNT}),
        ({"No": COUNT, "Plot": plots}, {"Point": COUNT, "Plot": plots}),
    ):
        joined = door.krige(table(door, **own, z=VALUES), **placed(door, **theirs))
        assert_same_map(joined, whole)
        assert joined.warnings == whole.warnings
    given = placed(door, No=COUNT, Name=named("P{}"))
    joined = door.krige(table(door, Sample=COUNT, Code=named("L{}"), z=VALUES), **given)
    assert_same_map(joined, whole)
    assert "'Code'" in joined.warnings
    results = table(door, No=COUNT, Code=named("L{}"), z=VALUES)
    assert_same_map(door.krige(results, ID_FIELD="No", **given), whole)


def test_ids_that_could_be_either_of_two_are_left_out(door):
    own, theirs = named("S-{:02}"), named("S{}")
    own[:3], theirs[:3] = ["T-1", "T-01", "U-1"], ["T1", "U1", "U01"]
    own[3], theirs[3] = "V1-11", "V11-1"
    assert door.krige(sheet(door, own), **placed(door, Name=theirs)).counts == (56, 4)


def test_ids_that_repeat_in_each_field_are_said_to(door):
    ids = {"Field": np.repeat(["A", "B", "C"], 20), "Sample": COUNT % 20}
    with pytest.raises(door.Refusal, match=r"more than one position.*'Sample'.*one column"):
        door.krige(table(door, **ids, z=VALUES), **placed(door, **ids))


def test_a_row_for_each_analyte(door):
    given, other = placed(door, Station=IDS), np.sin(POINTS[:, 0] / 300)
    rows = [("Cu", "ppm", *other), ("z", "%", *VALUES)]
    results = door.table(",".join(["Analyte", "Unit", *IDS]), rows)
    joined, whole = door.krige(results, "Z", **given), door.krige(door.survey())
    assert_same_map(joined, whole)
    assert joined.counts == (60, 0)
    for field in (None, "Ni", "Analyte", IDS[0]):
        with pytest.raises(door.Refusal, match=r"'Analyte'.*'Cu', 'z'.*FIELD"):
            door.krige(results, field, **given)
    folder = door.path("")
    door.run("krigefields", {"INPUT": results, "OUTPUT": folder, "CELL_SIZE": 50, **given, **MODEL})
    assert sorted(path.stem for path in folder.glob("*.tif")) == ["Cu", "z"]
    np.testing.assert_allclose(door.read_raster(folder / "z.tif")[0], whole.estimate, rtol=1e-5)


def test_stations_under_an_analyte_and_a_date_in_three_columns(door):
    days, cells = [(2023, 12, 31), (2024, 1, 1), (2024, 1, 3)], VALUES[:12] + np.c_[[0, 2, 1]]
    plain = [("{}-{:02}-{:02}".format(*day), *row) for day, row in zip(days, cells)]
    split = [(*d, n, *row * k) for d, row in zip(days, cells) for n, k in (("K", 9), ("z", 1))]
    maps = []
    for names, rows in (("date", plain), ("Year,Month,Day,Parameter", split)):
        given = {"INPUT": door.table(",".join([names, *IDS[:12]]), rows), "FIELD": "z", **CUBE}
        given.update(placed(door, Station=IDS), OUTPUT=door.path(".tif"))
        assert door.run("krigecube", given)[0]["POINTS_USED"] == 36
        maps.append(read_bands(given["OUTPUT"]))
    np.testing.assert_allclose(maps[0][0], maps[1][0], rtol=1e-6)
    assert maps[0][1] == maps[1][1]


def test_no_part_of_a_date_is_advised_as_the_level(door):
    rows = [
        (*point, 2024, month, day, z + day)
        for month, day in ((5, 1), (5, 15), (6, 1))
        for point, z in zip(POINTS, VALUES)
    ]
    warnings = door.krige(door.table("x,y,Year,Month,Day,z", rows)).warnings
    assert "'Year', 'Month', 'Day'" in warnings
    assert "one column" in warnings


def test_a_secondary_table_is_joined_to_the_locations_too(door):
    other = VALUES + np.sin(POINTS[:, 0] / 90)
    given = {"SECONDARY_FIELDS": "Cu", "model": {"MODEL": "exponential"}}
    few = table(door, Sample=IDS[:30], z=VALUES[:30])
    second = table(door, Probe=IDS[::-1], Cu=other[::-1])
    joined = door.krige(few, SECONDARY=second, ID_FIELD="Sample", **placed(door, id=IDS), **given)
    layers = door.layer(POINTS[:30], CRS, z=VALUES[:30]), door.layer(POINTS, CRS, Cu=other)
    assert_same_map(joined, door.krige(layers[0], SECONDARY=layers[1], **given))
    with pytest.raises(door.Refusal, match="ids of SECONDARY do not match"):
        strange = table(door, Probe=named("Q{}"), Cu=other)
        door.krige(few, SECONDARY=strange, **placed(door, id=IDS), **given)


@pytest.mark.parametrize("axes", [("x", "y"), ("across", "along")])
def test_one_workbook_holds_both_tables(door, axes):
    sheets = {
        "Notes": [["Read", "me"], ["before", "use"]],
        "Sites": [["id", *axes], *map(list, zip(IDS, *POINTS.T.tolist()))],
        "Results": [["id", "z"], *([IDS[row], float(VALUES[row])] for row in SHUFFLED)],
    }
    book = write_xlsx(door.path(".xlsx"), sheets)
    given = {} if "x" in axes else dict(zip(("X_FIELD", "Y_FIELD"), axes))
    joined = door.krige(book, LOCATIONS=book, INPUT_CRS=CRS, **given)
    assert_same_map(joined, door.krige(door.survey()))
