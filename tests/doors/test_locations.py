"""Results joined to their locations give the map of one table with both."""

import numpy as np
import pytest

from support.field_door import around, assert_same_map
from support.small_survey import CRS, MODEL, make_survey

POINTS, VALUES = make_survey()
IDS = [f"S {number}" for number in range(60)]
SHUFFLED = np.random.default_rng(0).permutation(60)
CUBE = {"CELL_SIZE": 250, "COUPLING": "separable", "LEVEL_RANGE": 3, **MODEL}


def sheet(door, ids=IDS, header="Sample,z"):
    return door.table(header, [(ids[row], VALUES[row]) for row in SHUFFLED])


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
