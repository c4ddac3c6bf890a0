"""A run uses its layers as they were when it started, whatever the user does to them."""

import csv

import numpy as np
import pytest
from qgis.core import QgsProcessingFeatureSourceDefinition, QgsVectorLayer

from support.qgis_door import Log, memory_layer, run, save_layer
from support.small_survey import CRS, MODEL, exact, make_survey

POINTS, VALUES = make_survey()
TARGETS = make_survey(12, seed=1)[0]


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def once(action, after=0):
    """A log that acts at the first progress past `after` per cent."""
    log, pending = Log(), [action]
    log.progressChanged.connect(lambda done: done > after and pending and pending.pop()())
    return log, pending


@pytest.mark.parametrize("store", ["memory", "gpkg", "shp", "selection", "virtual"])
def test_layers_may_be_removed_during_a_run(probes, project, tmp_path, store):
    layers = [probes, memory_layer(TARGETS, name="wells", n=list(range(12)))]
    if store in ("gpkg", "shp"):
        paths = [save_layer(layer, tmp_path / f"{layer.name()}.{store}") for layer in layers]
        layers = [QgsVectorLayer(str(path), path.stem) for path in paths]
    project.addMapLayers(layers)
    if store == "virtual":
        layers[1] = project.addMapLayer(
            QgsVectorLayer("?query=select * from wells", "v", "virtual")
        )
    for layer in layers:
        layer.setCrs(type(layer.crs())(CRS))
        layer.selectAll()
    given = [QgsProcessingFeatureSourceDefinition(x.id(), store == "selection") for x in layers]
    log, pending = once(project.removeAllMapLayers)
    output = tmp_path / "out.csv"
    run("predict", log, INPUT=given[0], FIELD="z", TARGETS=given[1], OUTPUT=output, **MODEL)
    assert not pending and not project.mapLayers()
    found = [float(row["estimate"]) for row in sorted(rows_of(output), key=lambda r: int(r["n"]))]
    np.testing.assert_allclose(found, exact(POINTS, VALUES, TARGETS)[0], rtol=1e-6)


def test_edits_saved_during_a_run_do_not_reach_it(probes, project, tmp_path):
    path = save_layer(memory_layer(TARGETS, n=list(range(12))), tmp_path / "wells.gpkg")
    wells = project.addMapLayer(QgsVectorLayer(str(path), "wells"))
    log, pending = once(lambda: wells.dataProvider().deleteFeatures([1, 2]), after=40)
    run("predict", log, INPUT=probes, FIELD="z", TARGETS=wells, OUTPUT=tmp_path / "o.csv", **MODEL)
    assert not pending and len(rows_of(tmp_path / "o.csv")) == 12


def test_the_encoding_of_a_text_layer(tmp_path):
    path, output = tmp_path / "probes.csv", tmp_path / "out.csv"
    rows = [f"{x},{y},{z},Łódź" for (x, y), z in zip(POINTS, VALUES)]
    path.write_text("\n".join(["x,y,z,miejscowość", *rows]), "cp1250")
    uri = f"{path.as_uri()}?type=csv&geomType=none&encoding=windows-1250"
    layer = QgsVectorLayer(uri, "probes", "delimitedtext")
    run("predict", INPUT=layer, FIELD="z", INPUT_CRS=CRS, TARGETS=layer, OUTPUT=output, **MODEL)
    assert {row["miejscowość"] for row in rows_of(output)} == {"Łódź"}
