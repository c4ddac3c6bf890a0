"""Field cases in the file or the layer, and changes of the input that must not change the map."""

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from support.field_door import assert_exact, assert_same_map
from support.messy_tables import FIELD, Saving, savings, survey, write_xlsx
from support.small_survey import CORNER, CRS, MODEL, exact, make_survey

POINTS, VALUES = make_survey()
A_FEW = settings(max_examples=3, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
SEEDS = st.integers(0, 999)
MODELS = pytest.mark.parametrize("model", [MODEL, {}], ids=["given", "fitted"])


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson"])
def test_vector_formats(door, suffix):
    found = door.krige(door.save(door.survey(crs="EPSG:4326"), suffix))
    assert_exact(found, exact(POINTS, VALUES, found.centres()))


@pytest.mark.parametrize("saving", list(savings())[::41], ids=lambda s: f"{s.encoding} {s.layout}")
def test_tables_as_people_save_them(door, saving):
    for table in door.ways_to_pass(saving.write(door.path(".csv"))):
        found = door.krige(table, FIELD, INPUT_CRS=CRS)
        truth = exact(*survey(), found.centres())
        np.testing.assert_allclose(found.estimate.ravel(), truth[0], atol=1e-3)


def test_a_workbook_with_a_title(door):
    path = write_xlsx(door.path(".xlsx"), {"Data": Saving(layout="title").rows(float)})
    for table in door.ways_to_pass(path):
        found = door.krige(table, FIELD, INPUT_CRS=CRS)
        assert found.counts == (24, 1)
        truth = exact(*survey(), found.centres())
        np.testing.assert_allclose(found.estimate.ravel(), truth[0], atol=1e-3)


def test_lon_and_lat_columns_need_no_crs(door):
    path, degrees = door.path(".TXT"), door.projections.transform(POINTS, CRS, "EPSG:4326")
    np.savetxt(path, np.c_[VALUES, degrees[:, ::-1]], "%.17g", "\t", header="Z\tLat\tLong")
    found = door.krige(path)
    assert door.projections.same(found.crs, CRS) and not found.warnings
    assert_exact(found, exact(POINTS, VALUES, found.centres()))


@pytest.mark.parametrize("extra", ["Z", "M", "ZM"])
def test_z_and_m_are_ignored(door, extra):
    shapes = [f"POINT {extra}({x} {y}{' 350' * len(extra)})" for x, y in POINTS]
    found = door.krige(door.layer(shapes, CRS, f"Point{extra}", z=VALUES))
    assert_exact(found, exact(POINTS, VALUES, found.centres()))


def test_every_part_of_a_multipoint_counts(door):
    shapes = ["MULTIPOINT(({} {}),({} {}),({} {}))".format(*p) for p in POINTS.reshape(20, 6)]
    found = door.krige(door.layer(shapes, CRS, "MultiPoint", z=VALUES[:20]))
    assert found.counts == (60, 0)
    assert_exact(found, exact(POINTS, np.repeat(VALUES[:20], 3), found.centres()))


"""Each holds the extent fixed relative to the points, so that cells can be compared."""


def krige(door, points, values, model, corner=(0, 0), unit=1.0):
    extent = (*corner, corner[0] + 1000 * unit, corner[1] + 800 * unit)
    layer = door.layer((points - CORNER) * unit + corner, None, z=values)
    return door.krige(layer, model=model, EXTENT=extent, CELL_SIZE=100 * unit)


@MODELS
@A_FEW
@given(SEEDS)
def test_row_order_changes_nothing(door, model, seed):
    points, values = make_survey(40, seed)
    points[:4] = points[4:8]
    degrees = door.projections.transform(points, CRS, "EPSG:4326")
    first, second = (
        door.krige(door.layer(degrees[order], "EPSG:4326", z=values[order]), model=model)
        for order in (np.arange(40), np.random.default_rng(seed).permutation(40))
    )
    assert (first.geotransform, first.crs) == (second.geotransform, second.crs)
    assert np.array_equal(first.estimate, second.estimate)
    assert np.array_equal(first.variance, second.variance)


@MODELS
@A_FEW
@given(SEEDS)
def test_shifting_the_coordinates_changes_nothing(door, model, seed):
    points, values = make_survey(40, seed)
    corner = np.random.default_rng(seed).uniform(-1e7, 1e7, 2).tolist()
    shifted = krige(door, points, values, model, corner)
    assert_same_map(shifted, krige(door, points, values, model), 1e-3)


@MODELS
@A_FEW
@given(SEEDS)
def test_changing_units_changes_nothing(door, model, seed):
    points, values = make_survey(40, seed)
    length, gain, zero = (10 ** np.random.default_rng(seed).uniform(-3, 3, 3)).tolist()
    factors = {"PARTIAL_SILL": gain**2, "NUGGET": gain**2, "RANGE": length}
    scaled = {**model, **{name: model[name] * factors[name] for name in factors if model}}
    found = krige(door, points, (values + zero) * gain, scaled, unit=length)
    found.estimate, found.variance = found.estimate / gain - zero, found.variance / gain**2
    assert_same_map(found, krige(door, points, values, model), 1e-3)
