"""Synthetic ISMN downloads of several variables, years and depths."""

import zipfile

import numpy as np
import pytest

from support.field_door import assert_same_map

MODEL = {"MODEL": "exponential", "PARTIAL_SILL": 1, "RANGE": 5000, "NUGGET": 0.1}
PLACES = np.random.default_rng(1).random((6, 2)) / 10 + (45, 9)


def sensors(variable, depth=0.05, year=2023, days=("05/01",), mean=0.2, damaged=False):
    return {
        f"NET/S_{n}/NET_NET_S_{n}_{variable}_{depth:f}_{depth:f}_P_1_{year}0101_{year}1231.stm": (
            f"NET NET S_{n} {lat:.5f} {lon:.5f} 100.0 {depth} {depth} P\n"
            + "".join(
                f"{year}/{day} 00:00 {mean + n / 50 + int(day[3:]) / 99} G M\n" for day in days
            )
            + "cut sho" * damaged
        )
        for n, (lat, lon) in enumerate(PLACES)
    }


def download(door, *groups):
    with zipfile.ZipFile(path := door.path(".zip"), "w") as archive:
        for name, text in (file for group in groups for file in group.items()):
            archive.writestr(name, text)
    return path


def krige(door, path, field="soil_moisture", **options):
    return door.krige(path, field, MODEL, CELL_SIZE=1000, **options)


@pytest.mark.parametrize(
    ("moisture", "temperature"),
    [("sm", "ts"), ("Soil-Moisture", "Soil-Temperature"), ("soil_moisture", "SoilTemperature")],
)
def test_only_the_variable_asked_for_is_read(door, moisture, temperature):
    path = download(door, sensors(moisture), sensors(temperature, mean=20, damaged=True))
    found = krige(door, path, moisture)
    assert found.counts == (6, 0)
    assert_same_map(found, krige(door, download(door, sensors("sm"))))


def test_unknown_variables_are_refused(door):
    with pytest.raises(door.Refusal, match=r"Leaf-Wetness.*no variable that is known"):
        krige(door, download(door, sensors("sm"), sensors("Leaf-Wetness")))
    with pytest.raises(door.Refusal, match="Choose one of: 'soil_temperature'"):
        krige(door, download(door, sensors("Soil-Temperature", damaged=True)))


def test_two_variables_share_their_rows(door):
    path = download(door, sensors("sm"), sensors("ts", mean=20), sensors("p", damaged=True))
    door.run(
        "krigefields",
        {
            "INPUT": path,
            "FIELDS": ["soil_moisture", "soil_temperature"],
            "CELL_SIZE": 1000,
            "OUTPUT": (folder := door.path("")),
            **MODEL,
        },
    )
    cold, warm = sorted((door.read_raster(f)[0] for f in folder.glob("*.tif")), key=np.nanmean)
    np.testing.assert_allclose(warm, cold + 19.8, rtol=1e-5)


@pytest.mark.parametrize(("depths", "read"), [("0.2", [0.2]), ("0.1", [0.05, 0.2])])
def test_other_dates_and_depths_are_not_read(door, depths, read):
    days = ("01/05", "04/20", "05/01", "05/02", "11/05")
    groups = [sensors("sm", d, days=days, damaged=d not in read) for d in (0.05, 0.2, 0.5)]
    path = download(door, *groups, sensors("sm", 0.2, 2019, damaged=True))
    given = {"INPUT": path, "FIELD": "sm", "OUTPUT": door.path(".tif"), "CELL_SIZE": 2000, **MODEL}
    levels = {"LEVEL_START": "2023-05-01", "LEVEL_END": "2023-05-02", "DEPTHS": depths}
    results, _, _ = door.run("krigecube", {**given, **levels, "LEVEL_RANGE": 5, "DEPTH_RANGE": 1})
    assert (results["POINTS_USED"], results["POINTS_SKIPPED"]) == (6 * 3 * len(read), 0)
