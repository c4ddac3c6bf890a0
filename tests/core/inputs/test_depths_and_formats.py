"""Intervals, wide tables, classes, and the formats of agencies and geostatistical programs."""

import zipfile

import numpy as np
import pytest

from ttkriging.core import KrigingError
from ttkriging.core.inputs import Source, read_intervals, read_table

MAY = 19478  # 1 May 2023


@pytest.mark.parametrize(
    "cells",
    [
        ("0-15", "15-30"),
        ("0–15 cm", "15 – 30 cm"),
        ("0 to 15", "30 to 15"),
        ("0cm-15cm", "15-30cm"),
        ('0-15"', '15-30"'),
        ("0,0-15,0", "15_30"),
    ],
)
@pytest.mark.parametrize("parameter", ["level_field", "depth_field"])
def test_intervals(read, cells, parameter):
    source = Source({"x": [0] * 3, "y": [0] * 3, "z": [2, 1, 3], "d": [*cells, "NA"]})
    samples = read(source, **{parameter: "d"})
    assert samples.depths.tolist() == [[0, 15], [15, 30]] and samples.levels is None
    assert (samples.values.tolist(), samples.depth_name, samples.skipped) == ([2, 1], "d", 1)


def test_mixed_units_are_refused(read):
    with pytest.raises(KrigingError, match=r"row 2.*one unit"):
        read("x,y,z,d\n0,0,1,0-15 cm\n0,0,1,0.15-0.3 m\n", depth_field="d")


def test_tops_and_bottoms_beside_a_date(read):
    table = "x,y,z,day,top,base\n0,0,1,2023-05-01,10,30\n0,0,2,2023-05-01,0,10\n"
    samples = read(table, level_field="day", depth_field="top", bottom_field="base")
    assert samples.levels.tolist() == [MAY, MAY] and samples.dated
    alone = read(table, level_field="top", bottom_field="base")
    assert samples.depths.tolist() == alone.depths.tolist() == [[0, 10], [10, 30]]
    with pytest.raises(KrigingError, match="BOTTOM_FIELD needs"):
        read(table, level_field="day", bottom_field="base")
    with pytest.raises(KrigingError, match=r"row 4.*the other way"):
        read(table + "0,0,2,2023-05-01,50,40\n", depth_field="top", bottom_field="base")


def test_a_list_of_depths():
    assert read_intervals("30; 0,5 ;0-100 cm").tolist() == [[30, 30], [0.5, 0.5], [0, 100]]
    with pytest.raises(KrigingError, match="DEPTHS holds 'deep'"):
        read_intervals("30;deep")


def wide(read, names, **options):
    columns = {"x": [0, 1], "y": [0, 1], "day": ["2023-05-01"] * 2, "cm": [5, 20]}
    source = Source({**columns, names[0]: [1, 3], names[1]: ["<2", ""]})
    return read(source, None, level_columns=names, **options)


@pytest.mark.parametrize(
    "names",
    [
        ("2023-05-01", "2023-05-14"),
        ("X2023.05.01", "X2023.05.14"),
        ("sm_20230501", "sm_20230514"),
        ("NO3_2023_05_01", "NO3_2023_05_14"),
        ("01/05/2023", "14/05/2023"),
        ("45047", "45060"),
        ("May 1 2023", "May 14 2023"),
        ("vwc 10cm 1-May-23", "vwc 10cm 14-May-23"),
        ("2023-05-01 (mm)", "2023-05-14 (mm)"),
    ],
)
def test_names_that_give_dates(read, names):
    samples = wide(read, names)
    assert (samples.levels - MAY).tolist() == [0, 13, 0] and samples.dated
    assert (samples.values.tolist(), samples.censoring.tolist()) == ([1, 2, 3], [0, -1, 0])
    assert (samples.rows.tolist(), samples.skipped) == ([0, 0, 1], 0)
    assert wide(read, names, level_field="cm").depths[:, 0].tolist() == [5, 5, 20]


@pytest.mark.parametrize(
    ("names", "depths"),
    [
        (("vwc_30cm", "vwc_120cm"), [[30, 30], [120, 120]]),
        (("30", "120"), [[30, 30], [120, 120]]),
        (("SM30", "SM120"), [[30, 30], [120, 120]]),
        (("sm-30", "sm-120"), [[30, 30], [120, 120]]),
        (("NO3_30cm", "NO3_1.2m"), [[30, 30], [120, 120]]),
        (("VWC 30 cm (m3/m3)", "VWC 120 cm (m3/m3)"), [[30, 30], [120, 120]]),
        (("ph_0-15", "ph_15-30"), [[0, 15], [15, 30]]),
        (("P2O5_0_15", "P2O5_0_30"), [[0, 15], [0, 30]]),
        (("clay_0-5cm_mean", "clay_5-15cm_mean"), [[0, 5], [5, 15]]),
        (("T_0p1m", "T_0p5m"), [[0.1, 0.1], [0.5, 0.5]]),
    ],
)
def test_names_that_give_depths(read, names, depths):
    samples = wide(read, names, level_field="day")
    assert samples.depths.tolist() == [*depths, depths[0]]
    assert samples.levels.tolist() == [MAY] * 3


def test_names_that_give_years_or_months(read):
    assert wide(read, ("yield_2019", "yield_2021")).levels.tolist() == [2019, 2021, 2019]
    assert wide(read, ("Jan", "Oct")).levels.tolist() == [1, 10, 1]


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (("ph", "clay"), "'ph', whose name gives no date or depth"),
        (("vwc_30", "temp_30"), "the same date or depth"),
        (("01/05/2023", "02/05/2023"), "DATE_ORDER"),
    ],
)
def test_names_that_give_no_levels(read, names, cause):
    with pytest.raises(KrigingError, match=cause):
        wide(read, names)


def test_a_star_stands_for_any_text(read):
    samples = read("x,y,t_5,vwc_5,vwc_20\n0,0,9,1,2\n", None, level_columns=["VWC_*"])
    assert (samples.values.tolist(), samples.field) == ([1, 2], "vwc")


def test_classes(column):
    samples = column(["Sand", "clay ", "Clay", "NA", "none"], classes=True)
    assert (samples.classes, samples.values.tolist()) == (("Clay", "none", "Sand"), [2, 0, 0, 1])
    samples = column([10, "2", 2.0, "10.0", -9999], classes=True, nodata=-9999)
    assert (samples.classes, samples.values.tolist()) == ((2, 10), [1, 0, 0, 1])


@pytest.mark.parametrize("field", ["Moisture", "moisture"])
@pytest.mark.parametrize(
    "head",
    [
        "Survey\n3\nEasting\nNorthing\nMoisture\n",
        'Plot 7, 12" cores, 2021\n3 1 1 1\nXlocation\nYlocation\nMoisture - per cent by volume\n',
        "\n  3\nEasting   feet\nNorthing  feet\nMoisture  %\n",
        "x y z\n3\nEasting in metres\nNorthing in metres\nMoisture at 10 cm\n",
    ],
)
def test_gslib(read, head, field):
    for rows in ("  10.5  20\t3\n 11 21 4\n", "10.5,20,3\n11,21,4\n"):
        samples = read(head + rows, field)
        assert np.c_[samples.points, samples.values].tolist() == [[10.5, 20, 3], [11, 21, 4]]
    with pytest.raises(KrigingError, match="row 7: 'wet'"):
        read(head + "10 20 3\n11 21 wet\n", field)


def test_rdb_with_a_long_preamble_and_a_block_for_each_site(read):
    block = "site_no\tdec_lat_va\tdec_long_va\tz\n15s\t16s\t16s\t7n\n0{0}\t38.{0}\t-97.{0}\t{0}\n"
    samples = read('# a "site, 1 2\n' * 300 + block.format(1) + "#\n" + block.format(2))
    assert (samples.points.tolist(), samples.skipped) == ([[-97.2, 38.2], [-97.1, 38.1]], 0)


def test_rdb_saved_by_a_spreadsheet(read):
    samples = read("dec_lat_va;dec_long_va;z\n16s;16s;7n\n38,1;-97,1;1\n")
    assert samples.points.tolist() == [[-97.1, 38.1]]


@pytest.fixture
def download(tmp_path):
    """Synthetic station files in both of the ISMN's layouts."""
    name = "net/{0}/NET_NET_{0}_{1}_0.050000_0.100000_Probe_20230101_20231231.stm"
    files = {
        name.format("A", "sm"): "NET NET A 45.1 9.2 120.0 0.05 0.10 'Probe 5 TM'\r"
        "2023/05/01 00:00 0.21 G M\r2023/05/01 01:00 0.9 C03,D06 M\r2023/05/01 12:00 0.22 U\r",
        name.format("A", "ts"): "NET NET A 45.1 9.2 120.0 0.05 0.10 P\n2023/05/01 00:00 11.5 G M\n",
        name.format("B", "sm"): "2023/05/02 00:00 2023/05/02 00:05 NET  NET  B-2  45.20000  "
        "9.30000  99.00  0.05  0.10  0.3100 G M\n",
    }
    with zipfile.ZipFile(tmp_path / "ismn.zip", "w") as archive:
        for path, text in files.items():
            archive.writestr(path, text)
        archive.extractall(tmp_path / "ismn")
    return tmp_path


@pytest.mark.parametrize("name", ["ismn", "ismn.zip"])
def test_ismn(read, feedback, download, name):
    axes = dict(
        zip(("level_field", "depth_field", "bottom_field"), read_table(download / name).axes)
    )
    samples = read(download / name, "sm", **axes)
    assert samples.points.tolist() == [[9.2, 45.1], [9.2, 45.1], [9.3, 45.2]]
    assert (samples.values.tolist(), samples.crs) == ([0.21, 0.22, 0.31], "EPSG:4326")
    assert (samples.levels - MAY).tolist() == [0, 0.5, 1]
    assert samples.depths.tolist() == [[0.05, 0.1]] * 3
    assert "Left out 1 of 5 readings" in feedback.warnings[0]
    assert read(download / name, "soil_temperature").values.tolist() == [11.5]


def test_a_damaged_station_file_is_named(read, download):
    path = next(download.rglob("*_A_ts_*.stm"))
    path.write_text(path.read_text() + "2023/05/0")
    with pytest.raises(KrigingError, match=r"NET_NET_A_ts.*not a reading"):
        read(path, "ts")
