"""A position means the same place however its hemisphere, its minutes or its zone are written."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ttkriging.core import KrigingError
from ttkriging.core.inputs import CrsInfo, Source, read_samples

SOUTH_WEST = [-47.3, -22.4]


@pytest.mark.parametrize(
    ("lon", "lat"),
    [
        ("Longitude (°W)", "Latitude (°S)"),
        ("Lon°W", "Lat°S"),
        ("Long ºW", "Lat ºS"),
        ("lon_W", "lat_S"),
        ("LonW", "LatS"),
        ("LONGW", "LATS"),
        ("West longitude", "South latitude"),
        ("W. Long.", "S. Lat."),
        ("longitude [degrees_west]", "latitude [degrees_south]"),
        ("lon (degW)", "lat (degS)"),
        ("Longitud Oeste", "Latitud Sur"),
        ("Longitud (O)", "Latitud (S)"),
        ("Longitude ouest", "Latitude sud"),
        ("westliche Länge", "südliche Breite"),
        ("Долгота (з.д.)", "Широта (ю.ш.)"),
        ("西经", "南纬"),
        ("°W", "°S"),
        ("X (°W)", "Y (°S)"),
        ("lon (positive west)", "lat (positive south)"),
        ("lon (+W/-E)", "lat (S+ N-)"),
        ("lon (west positive east negative)", "lat (negative north positive south)"),
    ],
)
def test_a_hemisphere_in_the_header(read, lon, lat):
    samples = read(f"{lat};{lon};z\n22.4;47.3;1\n")
    assert (samples.points.tolist(), samples.crs) == ([SOUTH_WEST], "EPSG:4326")


@pytest.mark.parametrize(
    ("lon", "lat"),
    [
        ("Longitude (°E)", "Latitude (°N)"),
        ("lon (E/W)", "lat (N/S)"),
        ("lon (W negative)", "lat (S negative)"),
        ("lon (+E/-W)", "lat (+N/-S)"),
        ("lon (-W)", "lat (-S)"),
        ("Longitude (WGS 84)", "Latitude (WGS 84)"),
        ("Longitude (d m s)", "Latitude (d m s)"),
        ("Longitude (D°M'S\")", "Latitude (D°M'S\")"),
        ("Site's longitude", "Site's latitude"),
        ("Östliche Länge", "Nördliche Breite"),
    ],
)
def test_headers_that_leave_the_signs_alone(read, lon, lat):
    source = Source({lon: [47.3, -47.3], lat: [22.4, -22.4], "z": [1, 2]})
    assert read(source).points.tolist() == [SOUTH_WEST, [47.3, 22.4]]


def test_a_row_of_units_is_part_of_the_header(read):
    assert read("lat,lon,z\n°S,°W,mg\n22.4,47.3,1\n").points.tolist() == [SOUTH_WEST]
    table = "lat,lon,z\ndegrees_north,degrees_east,mg\n-22.4,-47.3,1\n"
    assert read(table).points.tolist() == [SOUTH_WEST]


def test_west_is_not_negated_twice(read, feedback):
    assert read("lat (S),lon (W),z\n-22.4,-47.3,1\n").points.tolist() == [SOUTH_WEST]
    assert "negative already" in feedback.warnings[0]
    with pytest.raises(KrigingError, match="both signs"):
        read("lat,lon (W),z\n51,0.1,1\n51,-0.1,1\n")


@pytest.mark.parametrize(
    "table",
    [
        "lat,NS,lon,EW,z\n22.4,S,47.3,W,1",
        "lat,lon,z,N/S,E/W\n22.4,47.3,1,s,w",
        "lat,lon,lat_dir,lon_dir,z\n22.4,47.3,South,West,1",
        "GPSLatitude,GPSLatitudeRef,GPSLongitude,GPSLongitudeRef,z\n22.4,S,47.3,W,1",
        "lat,,lon,,z\n22.4,S,47.3,W,1",
        "a,lat,b,lon,z\nS,22.4,W,47.3,1",
        "lat,lon,hemisphere,z\n22.4,47.3,SW,1",
        "lat,lon,Hemisferio lat,Hemisferio lon,z,fecha\n22.4,47.3,Sur,O,1,",
        "lat,NS,lon,EW,z\n2224.0000,S,04718.0000,W,1",
        "lat,lon,z\n2224.0000S,04718.0000W,1",
        "lat;lon;z\nS2224,0;W4718,0;1",
        "lat,lon,z\n222400S,0471800W,1",
        "lat (S),lon (W),z\n2224.0,4718.0,1",
        "lat,lon,z\n-2224.0,-4718.0,1",
        "y,x,z\n2224.0000S,04718.0000W,1",
        "lat,lon,z\n22.4 south,47.3 west,1",
        "lat,lon,z\n22d24m00s s,47d18m00sW,1",
        "lat,lon,z\n22-24-00S,47-18-00W,1",
        "lat_deg,lat_min,lat_sec,NS,lon_deg,lon_min,lon_sec,EW,z\n22,24,0,S,47,18,0,W,1",
        "LatDeg,LatMin,LonDeg,LonMin,z\n-22,24,-47,18,1",
    ],
)
def test_hemispheres_and_minutes_in_any_place(read, table):
    samples = read(table)
    assert samples.points[0] == pytest.approx(SOUTH_WEST)
    assert samples.crs == "EPSG:4326"


def test_an_aspect_is_no_hemisphere(read):
    assert read("lon,lat,aspect,z\n5,52,S,1\n").points.tolist() == [[5, 52]]


def test_a_missing_hemisphere_is_named(read):
    with pytest.raises(KrigingError, match="'EW', row 3: '' is not a hemisphere"):
        read("lat,NS,lon,EW,z\n22.4,S,47.3,W,1\n22.5,S,47.4,,1\n")


@given(st.floats(-179.9, 179.9), st.floats(-89.9, 89.9))
def test_nmea_gives_back_any_place(lon, lat):
    def nmea(degrees, width, letters):
        whole, minutes = divmod(round(abs(degrees) * 60, 5), 60)
        return f"{whole:0{width}.0f}{minutes:08.5f}{letters[degrees < 0]}"

    source = Source({"Latitude": [nmea(lat, 2, "NS")], "Longitude": [nmea(lon, 3, "EW")], "z": [1]})
    degrees = SimpleNamespace(describe=lambda crs: CrsInfo(crs, crs, True, "degree", np.pi / 180))
    assert read_samples(source, "z", degrees).points[0] == pytest.approx([lon, lat], abs=1e-6)


def test_a_projected_crs_does_not_turn_nmea_into_metres(read, feedback):
    samples = read("lat,lon,z\n2224.0000S,04718.0000W,1", input_crs="EPSG:32723")
    assert samples.crs == "EPSG:4326" and samples.points[0] == pytest.approx(SOUTH_WEST)
    assert "TARGET_CRS" in feedback.warnings[0]


def test_run_together_minutes_without_a_hemisphere_ask_for_one(read):
    with pytest.raises(KrigingError, match=r"'Longitude \(W\)'"):
        read("lat,lon,z\n382529,0971820,1\n")


def test_letters_after_metres_are_no_degrees(read):
    table = "easting,northing,z\n647375E,4253538N,1\n"
    for crs in (None, "EPSG:32614"):
        assert read(table, input_crs=crs).points.tolist() == [[647375, 4253538]]


@pytest.mark.parametrize(
    ("header", "sign"),
    [
        ("Latitud;Longitud;z", -1),
        ("Latitudine;Longitudine;z", -1),
        ("Latitude;Longitude;z;Amostra", -1),
        ("Latitude;Longitude;z;Échantillon", -1),
        ("Latitude;Longitude (W);z", -1),
        ("Breite;Länge;z", 1),
        ("Breedtegraad;Lengtegraad;z", 1),
    ],
)
def test_o_follows_the_language(read, header, sign):
    samples = read(f"{header}\n38°30'N;7°15'O;1;\n")
    assert samples.points.tolist() == [[7.25 * sign, 38.5]]


def test_o_is_the_opposite_of_the_other_letter_or_else_asked_about(read):
    assert read("lat;lon;z\n45N;0.2O;1\n45N;0.1E;1\n").points[:, 0].tolist() == [-0.2, 0.1]
    assert read("lat;lon;z\n45N;0.2O;1\n45N;0.1W;1\n").points[:, 0].tolist() == [-0.1, 0.2]
    with pytest.raises(KrigingError, match=r"O could be west .* or east"):
        read("Latitude;Longitude;z\n45N;0.2O;1\n")


@pytest.mark.parametrize(
    ("x", "y", "crs"),
    [
        ("dec_long_va", "dec_lat_va", "EPSG:4326"),
        ("VL_LONGITUDE", "VL_LATITUDE", "EPSG:4326"),
        ("ActivityLocation/LongitudeMeasure", "ActivityLocation/LatitudeMeasure", "EPSG:4326"),
        ("gpslon", "gpslat", "EPSG:4326"),
        ("XLONG", "XLAT", "EPSG:4326"),
        ("Long_X", "Lat_Y", "EPSG:4326"),
        ("LONGGDA94", "LATGDA94", "EPSG:4283"),
        ("LONGDA94", "LATGDA94", "EPSG:4283"),
        ("lon_nad27", "lat_nad27", "EPSG:4267"),
        ("Xlocation", "Ylocation", None),
        ("BH_EASTING", "BH_NORTHING", None),
    ],
)
def test_names_of_agencies(read, x, y, crs):
    columns = {"lat_err": [1], "lon_err": [2], "lat_va": [52e4], "long_va": [5e4], "z": [1]}
    columns = columns if "_va" in x else {"lat_err": [1], "lon_err": [2], "z": [1]}
    samples = read(Source({**columns, y: [52], x: [5]}))
    assert (samples.points.tolist(), samples.crs) == ([[5, 52]], crs)


@pytest.mark.parametrize(
    ("header", "cells", "northing", "code"),
    [
        ("x,y,zone", "14N", 4_253_538, 32614),
        ("x,y,UTM Zone", "14 north", 4_253_538, 32614),
        ("x,y,zone", "14S", 4_253_538, 32614),
        ("x,y,zone", "14", 4_253_538, 32614),
        ("x,y,fuso", "23S", 7_520_000, 32723),
        ("x,y,utm_zone", "23K", 7_520_000, 32723),
        ("x,y,utm_zone", "-23", 7_520_000, 32723),
        ("x,y,zone", "32U", 5_500_000, 32632),
        ("x,y,zone,hemisphere", "36,S", 7_520_000, 32736),
        ("x,y,zone,band", "36,W", 7_520_000, 32636),
        ("x,y,MGA zone", "55", 6_000_000, 28355),
        ("x_nad83,y_nad83,zone", "14", 4_253_538, 26914),
        ("Easting (UTM 14N),Northing (UTM 14N),note", "", 4_253_538, 32614),
    ],
)
def test_a_utm_zone(read, header, cells, northing, code):
    samples = read(f"z,{header}\n1,647375,{northing},{cells}\n")
    assert (samples.points.tolist(), samples.crs) == ([[647375, northing]], f"EPSG:{code}")


def test_a_zone_without_a_sure_hemisphere_names_both(read, feedback):
    assert read("x,y,zone,z\n647375,7520000,35,1\n").crs is None
    assert "EPSG:32635 for the north or EPSG:32735" in feedback.warnings[0]


@pytest.mark.parametrize("zones", [(1, 2, 3), (1, 1, 1), (11, 12, 13), ("1N", "1S", "2N"), "ABC"])
def test_management_zones_are_no_utm_zones(read, zones):
    x = 647_000 + np.arange(3) * 100
    assert read(Source({"x": x, "y": x * 7, "zone": list(zones), "z": x})).crs is None
