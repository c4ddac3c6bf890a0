"""Covariates from fields, bands and classes give external drift kriging with those columns."""

import csv

import numpy as np
import pytest

from support.field_door import assert_exact
from support.small_survey import BOUNDS, CORNER, CRS, MODEL, exact, make_survey

POINTS, VALUES = make_survey()
TARGETS = make_survey(12, seed=1)[0]
PLACE = (BOUNDS[0], 50, 0, BOUNDS[3], 0, -50)
UNITS = np.random.default_rng(0).choice([3.0, 7.0, 20.0], (16, 20))
SLOPES = np.random.default_rng(1).normal(size=(16, 20))


def cell_values(cells, points):
    column, row = ((points - CORNER) // 50).astype(int).T
    return cells[15 - row, column]


def indicators(points):
    return cell_values(UNITS, points)[:, None] == [7, 20]


def soils(points):
    return [{3: "Clay", 7: "Loam", 20: "Sand"}[code] for code in cell_values(UNITS, points)]


def predicted(door, source, targets, **parameters):
    given = {"INPUT": source, "FIELD": "z", "TARGETS": targets, **MODEL, **parameters}
    warnings = door.run("predict", {**given, "OUTPUT": (output := door.path(".csv"))})[2]
    with output.open(encoding="utf-8") as file:
        rows = [
            (row["estimate"] or "nan", row["variance"] or "nan") for row in csv.DictReader(file)
        ]
    return np.array(rows, dtype=float).T, "\n".join(warnings)


def with_fields(door, points, **columns):
    fields = {"slope": cell_values(SLOPES, points), "soil": soils(points), **columns}
    return door.layer(points, CRS, **fields)


def test_fields_of_numbers_and_of_classes(door):
    source = with_fields(door, POINTS, z=VALUES)
    targets = with_fields(door, TARGETS, soil=[soil.upper() for soil in soils(TARGETS)])
    found, _ = predicted(door, source, targets, DRIFT_FIELDS="slope;soil")
    drift = [np.c_[cell_values(SLOPES, p), indicators(p)] for p in (POINTS, TARGETS)]
    np.testing.assert_allclose(found, exact(POINTS, VALUES, TARGETS, *drift), rtol=1e-5)
    with pytest.raises(door.Refusal, match="DRIFT_FIELDS is 'slope'"):
        predicted(door, source, door.layer(TARGETS, CRS, n=list(range(12))), DRIFT_FIELDS="slope")


def test_a_class_without_measurements_gets_the_average(door):
    targets = with_fields(door, TARGETS, soil=["Peat"] * 11 + [None])
    found, warnings = predicted(
        door, with_fields(door, POINTS, z=VALUES), targets, DRIFT_FIELDS="soil"
    )
    shares = np.tile(indicators(POINTS).mean(axis=0), (11, 1))
    truth = exact(POINTS, VALUES, TARGETS[:11], indicators(POINTS), shares)
    np.testing.assert_allclose(found[:, :11], truth, rtol=1e-5)
    assert np.isnan(found[0, 11]) and "no measurement" in warnings


def test_a_raster_of_classes(door):
    found = door.krige(
        door.survey(), DRIFT_CLASSES=[door.write_raster(UNITS, PLACE)], EXTENT=BOUNDS
    )
    cells = found.centres()
    assert_exact(found, exact(POINTS, VALUES, cells, indicators(POINTS), indicators(cells)))


def test_useless_classes(door):
    one = door.krige(door.survey(), DRIFT_CLASSES=[door.write_raster(UNITS * 0, PLACE)])
    assert "is left out" in one.warnings
    assert_exact(one, exact(POINTS, VALUES, one.centres()))
    with pytest.raises(door.Refusal, match=r"classes at 60 points.*belongs in DRIFT"):
        door.krige(door.survey(), DRIFT_CLASSES=[door.write_raster(SLOPES, PLACE)])


def test_all_bands(door):
    bands = [
        f'<VRTRasterBand dataType="Float64" band="{band}"><SimpleSource><SourceFilename>'
        f"{door.write_raster(cells, PLACE)}</SourceFilename></SimpleSource></VRTRasterBand>"
        for band, cells in enumerate((SLOPES, UNITS), 1)
    ]
    (stack := door.path(".vrt")).write_text(
        f'<VRTDataset rasterXSize="20" rasterYSize="16"><SRS>{CRS}</SRS><GeoTransform>'
        f"{str(PLACE)[1:-1]}</GeoTransform>{''.join(bands)}</VRTDataset>"
    )
    for choice, used in (("first", [SLOPES]), ("all", [SLOPES, UNITS])):
        given = {"DRIFT": [stack], "DRIFT_BANDS": choice, "DRIFT_SAMPLING": "nearest"}
        found = door.krige(door.survey(), EXTENT=BOUNDS, **given)
        drift = [np.transpose([cell_values(c, p) for c in used]) for p in (POINTS, found.centres())]
        assert_exact(found, exact(POINTS, VALUES, found.centres(), *drift))


def test_a_map_takes_a_field_only_with_a_raster_of_its_name(door):
    measured = cell_values(SLOPES, POINTS) + np.sin(np.arange(60)) / 5
    source = with_fields(door, POINTS, z=VALUES, slope=measured)
    with pytest.raises(door.Refusal, match="a map needs each covariate in every cell"):
        door.krige(source, DRIFT_FIELDS="slope")
    raster = door.write_raster(SLOPES, PLACE).rename(door.folder / "slope.tif")
    found = door.krige(source, DRIFT_FIELDS="slope", DRIFT=[raster], EXTENT=BOUNDS)
    assert_exact(found, exact(POINTS, VALUES, found.centres(), measured, SLOPES.ravel()))
