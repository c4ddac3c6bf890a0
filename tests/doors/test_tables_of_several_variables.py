"""Secondary variables, wide tables and station files give the results of their plain forms."""

import numpy as np
import pytest

from support.field_door import around, assert_same_map
from support.small_survey import CRS, MODEL, make_survey

POINTS, VALUES = make_survey()
SENSED = np.round(3 * VALUES + np.random.default_rng(1).normal(0, 1, 60), 3)
FITTED = {"model": {"MODEL": "exponential"}, "CELL_SIZE": 200}
CUBE = {"CELL_SIZE": 250, "MODEL": "exponential", "COUPLING": "separable"}


def test_secondary_variables_in_the_same_table_or_in_a_layer_of_their_own(door):
    lab = [z if row < 20 else "" for row, z in enumerate(VALUES)]
    rows = zip(*POINTS.T, lab, SENSED, [7] * 60, SENSED / 10 + 1)
    given = {"SECONDARY_FIELDS": "ec; flat;scaled", "INPUT_CRS": CRS, **FITTED}
    together = door.krige(door.table("x,y,z,ec,flat,scaled", rows), **given)
    assert "'flat' is left out: it has the same value" in together.warnings
    assert "'scaled' is left out: it repeats 'ec'" in together.warnings
    samples = door.layer(POINTS[:20], CRS, z=VALUES[:20])
    degrees = door.projections.transform(POINTS, CRS, "EPSG:4326")
    for sensor in (
        door.layer(degrees, "EPSG:4326", ec=SENSED),
        door.table("x,y,ec", zip(*POINTS.T, SENSED)),
    ):
        apart = door.krige(samples, SECONDARY=sensor, SECONDARY_FIELDS="ec", **FITTED)
        assert_same_map(apart, together, 1e-2)
    assert np.abs(together.estimate - door.krige(samples, **FITTED).estimate).max() > 0.5


@pytest.mark.parametrize(
    ("fields", "cause"),
    [(None, "names none of its fields"), ("ph", "SECONDARY_FIELDS is 'ph'"), ("z;" * 9, "limit")],
)
def test_bad_secondary_fields(door, fields, cause):
    with pytest.raises(door.Refusal, match=cause):
        door.krige(door.survey(), SECONDARY=door.survey(), SECONDARY_FIELDS=fields)


def test_a_wide_table_and_station_files_equal_the_long_table(door):
    places, days, depths = around(door, 9, 49)[:12].round(5), (1, 2, 3), (0.1, 0.3)
    values = (VALUES[:12, None, None] + np.add.outer(np.sin(days), depths)).round(3)
    long, wide = [], []
    (folder := door.folder / "download").mkdir()
    for station, (lon, lat) in enumerate(places):
        series = values[station]
        wide += [(lon, lat, f"2024-03-0{day}", *row) for day, row in zip(days, series)]
        for depth, column in zip(depths, series.T):
            long += [(lon, lat, f"2024-03-0{d}", depth, z) for d, z in zip(days, column)]
            lines = [f"N N s{station} {lat} {lon} 100 {depth} {depth} Probe"]
            lines += [f"2024/03/0{day} 00:00 {z} G M" for day, z in zip(days, column)]
            (folder / f"N_N_s{station}_sm_{depth}_{depth}_P_1_2.stm").write_text("\n".join(lines))
    dated, found = {"LEVEL_FIELD": "day"}, []
    for given in (
        {"INPUT": door.table("lon,lat,day,m,z", long), "FIELD": "z", "DEPTH_FIELD": "m", **dated},
        {"INPUT": door.table("lon,lat,day,z_0.1,z_0.3", wide), "LEVEL_COLUMNS": "z_*", **dated},
        {"INPUT": folder, "FIELD": "soil_moisture"},
    ):
        results = door.run("krigecube", {**given, **CUBE, "OUTPUT": door.path(".tif")})[0]
        assert (results["POINTS_USED"], results["POINTS_SKIPPED"]) == (72, 0)
        found.append(door.read_raster(results["OUTPUT"])[0])
    assert len(found[0]) == len(days)
    np.testing.assert_allclose(found[1:], [found[0]] * 2, rtol=1e-6)


def test_values_need_a_field_or_columns(door):
    with pytest.raises(door.Refusal, match="FIELD"):
        door.run("krigecube", {"INPUT": door.survey(), "OUTPUT": door.path(".tif"), **MODEL})
