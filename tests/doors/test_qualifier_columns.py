"""Non-detects marked in a column of their own give the map of cells such as <0.5."""

import numpy as np

from support.field_door import assert_same_map
from support.small_survey import CRS, MODEL, make_survey

POINTS, VALUES = make_survey()
LEAD, ZINC = VALUES.round(2), (2 * VALUES + np.random.default_rng(2).normal(0, 2, 60)).round(2)
LOW, LOW_ZINC = (np.sort(values)[15] for values in (LEAD, ZINC))
GIVEN = {"INPUT_CRS": CRS, "CELL_SIZE": 250}


def table(door, header, *columns):
    return door.table(f"x,y,{header}", zip(*POINTS.T, *columns))


def written(values, limit, mark):
    return [mark if value < limit else value for value in values]


def marks(values, limit, yes, no=""):
    return np.where(values < limit, yes, no)


def test_usual_and_named_columns(door):
    expected = door.krige(table(door, "z", written(LEAD, LOW, f"<{LOW}")), **GIVEN)
    columns = marks(LEAD, LOW, "Not Detected"), written(LEAD, LOW, ""), [LOW] * 60
    usual = door.krige(table(door, "DetectionCondition,z,ReportingLimit", *columns), **GIVEN)
    assert "'DetectionCondition' marks 15 values" in usual.log
    assert "are from 'ReportingLimit'" in usual.log
    layer = door.layer(
        POINTS, CRS, z=np.where(LEAD < LOW, 0, LEAD), a=marks(LEAD, LOW, 1, 0), b=np.full(60, LOW)
    )
    named = door.krige(layer, QUALIFIER_FIELD="a", LIMIT_FIELD="b", **GIVEN)
    for found in (usual, named):
        assert_same_map(found, expected)


def test_each_analyte_has_its_own_marks_which_are_not_mapped(door):
    texts = table(
        door, "Pb,Zn", written(LEAD, LOW, f"<{LOW}"), written(ZINC, LOW_ZINC, f"<{LOW_ZINC}")
    )
    apart = table(
        door,
        "Pb,odd,Zn,Zn_censored,Zn_LOD",
        *(np.maximum(LEAD, LOW), marks(LEAD, LOW, "U")),
        *(
            written(ZINC, LOW_ZINC, ""),
            marks(ZINC, LOW_ZINC, 1, 0),
            marks(ZINC, LOW_ZINC, LOW_ZINC, 1),
        ),
    )
    maps, cokriged = [], []
    for source, named in ((texts, {}), (apart, {"QUALIFIER_FIELD": "odd"})):
        folder, given = door.path(""), {**GIVEN, **named}
        door.run("krigefields", {"INPUT": source, "OUTPUT": folder, **given, **MODEL})
        assert sorted(path.stem for path in folder.glob("*.tif")) == ["Pb", "Zn"]
        maps.append([door.read_raster(folder / f"{name}.tif")[0] for name in ("Pb", "Zn")])
        given.update(SECONDARY_FIELDS="Zn", CENSORED="substitute")
        cokriged.append(door.krige(source, "Pb", {"MODEL": "exponential"}, **given))
    np.testing.assert_allclose(*maps, rtol=1e-6)
    assert_same_map(*cokriged)


def test_marks_between_two_analytes(door):
    texts = table(door, "Pb,Zn", written(LEAD, LOW, f"<{LOW}"), ZINC)
    apart = table(door, "Pb,Prefix,Zn", np.maximum(LEAD, LOW), marks(LEAD, LOW, "<"), ZINC)
    maps = []
    for source, named in ((texts, {}), (apart, {}), (apart, {"QUALIFIER_FIELD": "Prefix"})):
        folder = door.path("")
        door.run("krigefields", {"INPUT": source, "OUTPUT": folder, **GIVEN, **named, **MODEL})
        maps.append([door.read_raster(folder / f"{name}.tif")[0] for name in ("Pb", "Zn")])
    np.testing.assert_allclose(maps[1:], [maps[0]] * 2, rtol=1e-6)


def test_recognised_marks_can_be_switched_off(door):
    values = np.maximum(LEAD, LOW)
    layer = door.layer(POINTS, CRS, z=values, censored=marks(LEAD, LOW, 1, 0))
    found = door.krige(layer, QUALIFIER_FIELD="none", LIMIT_FIELD="none", **GIVEN)
    assert_same_map(found, door.krige(table(door, "z", values), **GIVEN))
