"""Layers in any folder of a ZIP file, as machines export them."""

import re
import zipfile

import numpy as np
import pytest

from support.field_door import assert_same_map
from support.small_survey import BOUNDS, CRS, MODEL, make_survey

POINTS, VALUES = make_survey()
HALF = "POLYGON (({0} {1}, {2} {1}, {2} {3}, {0} {1}))".format(*BOUNDS)


def zipped(door, layers):
    with zipfile.ZipFile(path := door.path(" export.ZIP"), "w", zipfile.ZIP_DEFLATED) as archive:
        for member, layer in layers.items():
            stem, _, suffix = member.rpartition(".")
            saved = door.save(layer, f".{suffix}")
            for part in saved.parent.glob(f"{saved.stem}.*"):
                archive.write(part, stem + part.suffix)
                archive.writestr(f"__MACOSX/._{stem.replace('/', '')}{part.suffix}", "resources")
        archive.writestr("doc/about.json", '{"machine": "combine"}')
        archive.writestr("doc/notes.tab", "crop\tsoybeans")
    return path


@pytest.mark.parametrize("member", ["a.shp", "doc/North Farm-01.shp", "a/b/c.shp", "doc/a.gpkg"])
def test_a_layer_in_any_folder(door, member):
    path = zipped(door, {member: door.survey()})
    assert_same_map(door.krige(path), door.krige(door.survey()))


def test_points_and_boundary_come_from_one_file(door):
    boundary = door.layer([HALF], CRS, "Polygon", id=[1])
    path = zipped(door, {"yield/a.shp": door.survey(), "boundary/b.shp": boundary})
    found = door.krige(path, MASK=path)
    assert np.isnan(found.estimate).any()
    assert_same_map(found, door.krige(door.survey(), MASK=boundary))


def test_several_layers_are_refused_with_a_name_that_works(door):
    path = zipped(door, {"east/a.shp": door.survey(-VALUES), "west/a.shp": door.survey()})
    with pytest.raises(door.Refusal, match=re.escape("export.ZIP|layername=east/a.shp")):
        door.krige(path)
    assert_same_map(door.krige(f"{path}|layername=west/a.shp"), door.krige(door.survey()))


def test_zipped_targets_are_copied_and_never_overwritten(door):
    path = zipped(door, {"doc/a.shp": door.survey()})
    given = {"INPUT": path, "FIELD": "z", "TARGETS": path, **MODEL}
    door.run("predict", {**given, "OUTPUT": (output := door.path(".csv"))})
    assert len(output.read_text().splitlines()) == len(POINTS) + 1
    before = path.read_bytes()
    with pytest.raises(door.Refusal, match=r"INPUT|TARGETS"):
        door.run("predict", {**given, "OUTPUT": path})
    assert path.read_bytes() == before


def zipped_text(door, members):
    with zipfile.ZipFile(path := door.path(".zip"), "w") as archive:
        for member, text in members.items():
            archive.writestr(member, text)
    return path


def survey_text(door):
    return door.table("x,y,z", zip(*POINTS.T, VALUES)).read_text()


@pytest.mark.parametrize("member", ["t.csv", "lab/May/t.CSV", "lab/t.txt"])
def test_a_table_in_any_folder_with_its_crs(door, member):
    members = {member: "Results of May\n" + survey_text(door), "__MACOSX/._t.csv": "resources"}
    members[member[:-3] + "prj"] = door.save(door.survey(), ".shp").with_suffix(".prj").read_text()
    members["README.txt" if member.lower().endswith("csv") else "README"] = "Sampled in May."
    found = door.krige(zipped_text(door, members))
    assert_same_map(found, door.krige(door.survey()))
    assert door.projections.same(found.crs, CRS)


def test_several_or_damaged_tables_must_be_unzipped(door):
    text = survey_text(door)
    with pytest.raises(door.Refusal, match=r"'a\.csv', 'b/c\.csv'\. Unzip"):
        door.krige(zipped_text(door, {"a.csv": text, "b/c.csv": text}))
    path = zipped_text(door, {"a.csv": text})
    path.write_bytes(path.read_bytes().replace(b"x,y,z", b"x,y,w"))
    with pytest.raises(door.Refusal, match="damaged"):
        door.krige(path)
