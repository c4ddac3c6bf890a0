"""Plurals in headers, notes above rows with no header, and horizons with no bottom."""

import pytest

from ttkriging.core import KrigingError
from ttkriging.core.inputs import Source


@pytest.mark.parametrize(
    "names",
    [
        "lats,lons",
        "LATS,LONS",
        "Lats,Longs",
        "lats,lngs",
        "lats,lon",
        "latitudes,longitudes",
        "Latitude(s),Longitude(s)",
        "lat_s,lon_s",
        "Latitude (degrees),Longitude (degrees)",
        "LAT_DEGREES,LON_DEGREES",
        "lat_degs,lon_degs",
        "lat (decimal degrees),lon (decimal degrees)",
        "lat,lon,z\ndegrees,degrees",
    ],
)
def test_a_plural_is_not_the_south(read, names):
    header = f"{names}," if "\n" in names else f"{names},z"
    assert read(f"{header}\n48.5,11.5,3\n").points.tolist() == [[11.5, 48.5]]


def test_a_plural_beside_a_hemisphere(read):
    samples = read("Lat (degrees),Lon (degrees W),z\n48.5,11.5,3\n")
    assert samples.points.tolist() == [[-11.5, 48.5]]


@pytest.mark.parametrize("separator", ["\t", ",", ";", " "])
@pytest.mark.parametrize(
    "notes",
    [
        "Soil water in the lower meadow, after the rain.\n",
        "Soil water in the lower meadow after the rain\n\n",
        "Site:|Meadow|||\nGrid step: 10 by 20 m\nProbe:|30 cm|||\n\n",
        "// probe notes\n// Day|Lat|Lon\n",
        "# a probe that was set up in the meadow\n# firmware 2\n",
    ],
)
def test_notes_are_no_header(read, notes, separator):
    rows = "".join(f"04-MAY-23|09:0{n}:00|{n}|{n + 10}|{n}.5\n" for n in range(1, 7))
    text = (notes + rows).replace("|", separator)
    samples = read(text, "field_5", x_field="field_3", y_field="field_4")
    assert samples.points.tolist() == [[n, n + 10] for n in range(1, 7)]
    assert (samples.values.tolist(), samples.skipped) == ([n + 0.5 for n in range(1, 7)], 0)


@pytest.mark.parametrize("head", ["//notes\n//Row,z,\n//Lat,Lon\n", "//Row,z,Lat,Lon\n"])
def test_names_in_a_loggers_comments(read, head):
    samples = read(head + "0, 298, 45.5, 7.5\n1, 290, 45.6, 7.6\n")
    assert samples.points.tolist() == [[7.5, 45.5], [7.6, 45.6]]
    assert samples.values.tolist() == [298, 290]


def profile(read, **columns):
    line = [float(row) for row in range(len(columns["top"]))]
    source = Source({"x": line, "y": line, "z": line, **columns})
    return read(source, depth_field="top", bottom_field="base" if "base" in columns else None)


@pytest.mark.parametrize("unit", ["", " cm"])
@pytest.mark.parametrize(
    ("last", "bottom"),
    [
        *((text, 80) for text in ("40-80+", "40 – 80 +", "40->80")),
        *((text, 65) for text in (">40", "> 40", "≥40", "40+", "40-", "below 40")),
    ],
)
def test_an_open_horizon(read, feedback, last, bottom, unit):
    samples = profile(read, top=[text + unit for text in ("0-15", "15-40", last)])
    assert samples.depths.tolist() == [[0, 15], [15, 40], [40, bottom]]
    assert "assumed" in feedback.warnings[0]


@pytest.mark.parametrize(
    ("tops", "bases", "bottom"),
    [
        ([0, 40, 40], [40, 70, None], 70),
        ([0, 15, 40], ["15", "40", ""], 65),
        ([0, 15, 40], ["15", "40", "90+"], 90),
        ([100, 90, 70], [90, 70, None], 50),
    ],
)
def test_an_open_bottom_field(read, feedback, tops, bases, bottom):
    assert profile(read, top=tops, base=bases).depths[-1].tolist() == sorted([tops[-1], bottom])
    assert "'base'" in feedback.warnings[0]
    assert "assumed" in feedback.warnings[0]


def test_no_bottom_at_all_is_blamed_on_its_field(read):
    with pytest.raises(KrigingError, match="'base', row 1: there is no bottom"):
        profile(read, top=[0, 15], base=[None, None])


@pytest.mark.parametrize("unit", ["", " cm"])
@pytest.mark.parametrize("first", ["<15", "< 15", "≤15", "<=15", "up to 15"])
def test_a_first_horizon_starts_at_the_surface(read, first, unit):
    samples = profile(read, top=[first + unit, "15-40" + unit])
    assert samples.depths.tolist() == [[0, 15], [15, 40]]
    assert profile(read, top=[first + unit, ">15" + unit]).depths.tolist() == [[0, 15], [15, 30]]
