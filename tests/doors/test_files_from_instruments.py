"""Files as instruments and agencies write them give the map of a clean file, in every algorithm."""

import csv
import re

import numpy as np
import pytest

from support.every_algorithm import small_run
from support.field_door import around, assert_exact, assert_same_map
from support.small_survey import BOUNDS, CRS, MODEL, exact, make_survey

POINTS, VALUES = make_survey()
PLACE = (BOUNDS[0], 50, 0, BOUNDS[3], 0, -50)


def text_file(door, lines, suffix=".csv", encoding="utf-8"):
    (path := door.path(suffix)).write_text("\n".join(lines), encoding)
    return path


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def nmea(degrees, width):
    whole, minutes = divmod(abs(degrees) * 60, 60)
    return f"{whole:0{width}.0f}{minutes:010.7f}"


SPELLINGS = {
    "header": ("Latitude (°S),Longitude (°W),z", lambda x, y: f"{-y},{-x}"),
    "columns": ("lat,NS,lon,EW,z", lambda x, y: f"{-y},S,{-x},W"),
    "nmea": ("Latitude,Longitude,z", lambda x, y: f"{nmea(y, 2)}S,{nmea(x, 3)}W"),
    "oeste": ("Latitud,Longitud,z", lambda x, y: f"{-y}°S,{-x}°O"),
    "gslib": ("Title\n3\nLongitude - east\nLatitude - north\nz value", lambda x, y: f"{x},{y}"),
    "agency": ("VL_LATITUDE,VL_LONGITUDE,z", lambda x, y: f"{y},{x}"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_field_in_brazil(door, spelling):
    degrees = around(door, -47.3, -22.4)
    header, place = SPELLINGS[spelling]
    path = text_file(door, [header, *(f"{place(*p)},{z}" for p, z in zip(degrees, VALUES))])
    found = door.krige(path)
    assert "UTM zone 23S" in found.crs
    assert_same_map(found, door.krige(door.layer(degrees, "EPSG:4326", z=VALUES)), 1e-4)


@pytest.mark.parametrize(
    "name", ["fitmodel", "crossvalidate", "predict", "krigecube", "simulate", "design", "modes"]
)
def test_every_algorithm_reads_a_receivers_file(door, name):
    given, outputs = small_run(door, name)
    degrees = door.projections.transform(POINTS, CRS, "EPSG:4326")
    rows = [
        f"{nmea(y, 2)}N\t{nmea(x, 3)}E\t{z}\t2024-03-1{n % 3}"
        for n, ((x, y), z) in enumerate(zip(degrees, VALUES))
    ]
    path = text_file(door, ["Latitude\tLongitude\tz\tday", *rows], ".dat")
    given |= {**outputs, "RANGE": None, "RATIO": 1}
    given = {key: value for key, value in given.items() if value is not None}
    clean, found = (door.run(name, {**given, "INPUT": i})[0] for i in (given["INPUT"], path))
    assert found["RANGE"] == pytest.approx(clean["RANGE"], rel=1e-3)


def test_points_in_two_utm_zones(door):
    degrees = around(door, 12, 49)
    zones = np.where(degrees[:, 0] < np.quantile(degrees[:, 0], 0.7), 32, 33)
    moved = {
        zone: door.projections.transform(degrees, "EPSG:4326", f"EPSG:326{zone}")
        for zone in (32, 33)
    }
    lines = [
        "{}U,{},{},{}".format(zone, *moved[zone][i], VALUES[i]) for i, zone in enumerate(zones)
    ]
    found = door.krige(text_file(door, ["zone,easting,northing,z", *lines]))
    assert "UTM zone 32N" in found.crs
    assert_exact(found, exact(moved[32], VALUES, found.centres()))


@pytest.mark.parametrize("name", ["krige", "predict", "simulate", "fillgaps"])
@pytest.mark.parametrize("code", [32767, -9999])
def test_a_void_in_a_covariate_is_named_and_can_be_declared(door, name, code):
    cells = 400 + np.add.outer(np.sin(np.arange(16)), np.arange(20) / 3)
    cells[6:9, 8:12] = code
    given, outputs = small_run(door, name)
    given |= {**outputs, "DRIFT": [door.write_raster(cells, PLACE)]}
    with pytest.raises(door.Refusal, match=f"holds {code}.*set NODATA to {code}"):
        door.run(name, given)
    door.run(name, {**given, "NODATA": code})
    if name != "predict":
        estimate = door.read_raster(outputs["OUTPUT"])[0]
        assert 10 < np.nanmin(estimate) < np.nanmax(estimate) < 30


def test_a_void_in_the_raster_to_fill_is_named(door):
    cells = np.where(np.arange(60) % 7, VALUES, 32767).reshape(6, 10)
    with pytest.raises(door.Refusal, match="set NODATA to 32767"):
        door.run(
            "fillgaps", {"INPUT": door.write_raster(cells, PLACE), "OUTPUT": door.path(".tif")}
        )


def kml(door, folders):
    marks = [
        f"<Placemark><Point><coordinates>{x},{y},{z}</coordinates></Point></Placemark>"
        for (x, y), z in zip(around(door, 9, 49), VALUES)
    ]
    ring = "<coordinates>8,48 10,48 10,50 8,50 8,48</coordinates>"
    fence = f"<Polygon><outerBoundaryIs><LinearRing>{ring}</LinearRing></outerBoundaryIs></Polygon>"
    parts = {"fence": [f"<Placemark>{fence}</Placemark>"]}
    parts |= {f"day{n + 1}": marks[n::folders] for n in range(folders)}
    body = [f"<Folder><name>{name}</name>{''.join(part)}</Folder>" for name, part in parts.items()]
    head = '<kml xmlns="http://www.opengis.net/kml/2.2"><Document>'
    return text_file(door, [head, *body, "</Document></kml>"], ".kml")


def test_the_only_layer_of_the_right_kind_is_taken(door):
    expected = door.krige(door.layer(around(door, 9, 49), "EPSG:4326", z=VALUES))
    points = [
        f'<trkpt lat="{y}" lon="{x}"><ele>{z}</ele></trkpt>'
        for (x, y), z in zip(around(door, 9, 49), VALUES)
    ]
    walk = ['<gpx version="1.1" creator="t"><trk><trkseg>', *points, "</trkseg></trk></gpx>"]
    assert_same_map(door.krige(text_file(door, walk, ".gpx"), "ele"), expected)
    path = kml(door, 1)
    assert door.krige(path, "$z", MASK=path, CELL_SIZE=20_000).counts == (60, 0)
    door.run(
        "crossvalidate", {"INPUT": path, "FIELD": "$z", "OUTPUT": (table := door.path(".csv"))}
    )
    assert len(rows_of(table)) == 60


def test_several_layers_of_points_are_all_named(door):
    path = kml(door, 3)
    with pytest.raises(door.Refusal, match=r"layers 'day1', 'day2', 'day3'. Name one"):
        door.krige(path, "$z")
    assert door.krige(f"{path}|layername=day2", "$z").counts == (20, 0)


def test_z_as_the_value(door):
    places = [f"{x} {y} {z}" for (x, y), z in zip(POINTS, VALUES)]
    single = door.layer([f"POINT Z({place})" for place in places], CRS, "PointZ", n=list(range(60)))
    pairs = [f"MULTIPOINT Z(({a}), ({b}))" for a, b in zip(places[::2], places[1::2])]
    for layer in (single, door.layer(pairs, CRS, "MultiPointZ", n=list(range(30)))):
        found = door.krige(layer, "$z")
        assert_exact(found, exact(POINTS, VALUES, found.centres()))
    with pytest.raises(door.Refusal, match="have no Z"):
        door.krige(door.survey(), "$z")


def test_the_encoding_reaches_the_targets_and_the_output_is_utf8(door):
    rows = [f"{x},{y},{z},Łódź" for (x, y), z in zip(POINTS, VALUES)]
    tables = [text_file(door, ["x,y,z,town", *rows], encoding=e) for e in ("cp1250", "utf-8")]
    for targets in tables:
        given = {
            "INPUT": tables[0],
            "FIELD": "z",
            "TARGETS": targets,
            "ENCODING": "cp1250",
            **MODEL,
        }
        door.run("predict", {**given, "OUTPUT": (output := door.path(".csv"))})
        assert {row["town"] for row in rows_of(output)} == {"Łódź"}


@pytest.mark.parametrize(
    ("name", "levels"),
    [("layer_", ("0-15", "15-30")), ("depth_cm", (5, 20)), ("when", ("2024-03-01", "2024-04-01"))],
)
def test_krige_names_the_column_in_which_repeated_sites_differ(door, name, levels):
    rows = [
        f"{x},{y},{z + n},{n},{at}"
        for (x, y), z in zip(POINTS, VALUES)
        for n, at in enumerate(levels)
    ]
    warnings = door.krige(text_file(door, [f"x,y,z,other,{name}", *rows])).warnings
    assert re.search(f"sites repeat: 120 points lie at 60 places.*krigecube.*'{name}'", warnings)


def test_a_receiver_that_stands_still_has_no_levels(door):
    places = np.repeat(np.c_[POINTS, VALUES], 2, axis=0)
    rows = [
        f"{x},{y},{z},2024-03-01 10:{n // 60:02}:{n % 60:02}" for n, (x, y, z) in enumerate(places)
    ]
    assert "sites repeat" not in door.krige(text_file(door, ["x,y,z,time", *rows])).warnings
