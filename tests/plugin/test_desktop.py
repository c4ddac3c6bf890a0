"""Outputs as the desktop handles them: temporary, loaded, styled, in batches and in models."""

from pathlib import Path

import numpy as np
import pytest
from qgis.core import (
    QgsApplication,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProcessingModelOutput,
    QgsProcessingOutputLayerDefinition,
    QgsProperty,
    QgsRemappingSinkDefinition,
    QgsVectorLayer,
)

from support.batch import run_batch
from support.commands import ROOT, SAMPLE, SAMPLE_FIELD, qgis_process
from support.every_algorithm import NAMES, small_run
from support.qgis_door import Log, memory_layer, read_raster, run, save_layer
from support.small_survey import EXTENT, MODEL, exact, make_survey
from ttkriging.core.jobs import declaration
from ttkriging.core.jobs._formats import FORMATS
from ttkriging.plugin import _loading, _styles

POINTS, VALUES = make_survey()
TRIANGLE = "POLYGON((500000 5500000, 501000 5500000, 500400 5500800, 500000 5500000))"


@pytest.fixture
def parameters(probes):
    return {"INPUT": probes, "FIELD": "z", "EXTENT": EXTENT, "CELL_SIZE": 20, **MODEL}


def run_and_load(name, parameters, project, *outputs):
    import processing

    wanted = {o: QgsProcessingOutputLayerDefinition("TEMPORARY_OUTPUT", project) for o in outputs}
    processing.runAndLoadResults(f"ttkriging:{name}", {**parameters, **wanted}, feedback=Log())
    return {layer.name(): layer for layer in project.mapLayers().values()}


def test_temporary_rasters_load_with_ramps_that_span_them(parameters, project):
    outputs = "OUTPUT", "VARIANCE", "PROBABILITY"
    layers = run_and_load("krige", {**parameters, "THRESHOLD": 21}, project, *outputs)
    spans, colours = {}, set()
    for name, layer in layers.items():
        items = layer.renderer().shader().rasterShaderFunction().colorRampItemList()
        spans[name] = items[0].value, items[-1].value
        colours.add(items[0].color.name())
    for name in ("z estimate", "z variance"):
        cells = read_raster(layers[name].source()).cells
        assert spans[name] == pytest.approx(np.percentile(cells, [1, 99]), abs=0.01)
    assert spans["probability of z above 21"] == (0, 1)
    assert len(colours) == 3
    assert [layer.name() for layer in project.layerTreeRoot().checkedLayers()] == ["z estimate"]
    assert not _loading._waiting


def test_a_failing_style_does_not_fail_the_run(parameters, project, monkeypatch):
    monkeypatch.setattr(_styles, "_COLOURS", {})
    assert run_and_load("krige", parameters, project, "OUTPUT")["z estimate"].isValid()


def test_residuals_load_in_classes_around_zero(probes, project):
    (layer,) = run_and_load(
        "crossvalidate", {"INPUT": probes, "FIELD": "z", **MODEL}, project, "OUTPUT"
    ).values()
    classes = layer.renderer().ranges()
    residuals = [feature[layer.renderer().classAttribute()] for feature in layer.getFeatures()]
    assert classes[2].lowerValue() == -classes[2].upperValue() < 0
    assert float(classes[2].label().split(" – ")[1]) == round(classes[2].upperValue(), 2)
    assert classes[0].lowerValue() <= min(residuals) < max(residuals) <= classes[-1].upperValue()


def test_one_polygon_loads_in_one_class(probes, project):
    targets = memory_layer([TRIANGLE], shape="Polygon")
    values = {"INPUT": probes, "FIELD": "z", "TARGETS": targets, **MODEL}
    (layer,) = run_and_load("predict", values, project, "OUTPUT").values()
    (only,), (feature,) = layer.renderer().ranges(), layer.getFeatures()
    assert only.lowerValue() <= feature["estimate"] <= only.upperValue()


@pytest.mark.parametrize("extension", FORMATS)
def test_raster_format_follows_the_extension(parameters, tmp_path, extension):
    mask = memory_layer([TRIANGLE], shape="Polygon")
    outputs = [tmp_path / "plain.tif", tmp_path / f"map.{extension}"]
    plain, other = (
        read_raster(run("krige", MASK=mask, OUTPUT=path, **parameters)["OUTPUT"])
        for path in outputs
    )
    assert other.dataset.GetDriver().ShortName == FORMATS[extension].driver
    assert other.geotransform == pytest.approx(plain.geotransform, abs=1e-6)
    assert other.dataset.GetSpatialRef().GetUTMZone() == 32
    np.testing.assert_allclose(other.cells, plain.cells, rtol=1e-7)
    assert not list(tmp_path.glob(".*"))


def test_formats_that_cannot_hold_the_map_are_refused(parameters, tmp_path):
    with pytest.raises(QgsProcessingException, match=r"End the name with one of: \.tif"):
        run("krige", OUTPUT=tmp_path / "map.png", **parameters)
    fine = {**parameters, "INPUT": memory_layer(POINTS, z=1e6 + VALUES)}
    with pytest.raises(QgsProcessingException, match="need 64-bit cells"):
        run("krige", OUTPUT=tmp_path / "map.gpkg", **fine)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("extension", ["gpkg", "shp", "geojson", "csv", "xlsx"])
def test_layer_format_follows_the_extension(tmp_path, extension):
    names = [f"é{number}" for number in range(60)]
    source = save_layer(memory_layer(POINTS, z=VALUES, probe=names), tmp_path / "probes.gpkg")
    path = tmp_path / f"checked.{extension}"
    assert run("crossvalidate", INPUT=source, FIELD="z", OUTPUT=path, **MODEL)["OUTPUT"] == str(
        path
    )
    rows = {feature["probe"]: feature for feature in QgsVectorLayer(str(path)).getFeatures()}
    assert sorted(rows) == sorted(names)
    left_out = exact(POINTS[1:], VALUES[1:], POINTS[:1])[0]
    assert float(rows["é0"]["estimate"]) == pytest.approx(left_out[0], abs=1e-3)
    assert not list(tmp_path.glob(".*"))


def test_layer_added_to_a_geopackage_keeps_the_others(probes, tmp_path):
    package = save_layer(probes, tmp_path / "survey.gpkg")
    target = f"ogr:dbname='{package}' table=\"checked\" (geom)"
    run("crossvalidate", INPUT=probes, FIELD="z", OUTPUT=target, **MODEL)
    for name in ("survey", "checked"):
        assert QgsVectorLayer(f"{package}|layername={name}").featureCount() == 60


def test_layer_may_not_replace_its_input_in_a_geopackage(probes, tmp_path):
    package = save_layer(probes, tmp_path / "survey.gpkg")
    target = f"ogr:dbname='{package}' table=\"Survey\" (geom)"
    with pytest.raises(QgsProcessingException, match="belongs to INPUT"):
        run("crossvalidate", INPUT=package, FIELD="z", OUTPUT=target, **MODEL)
    assert QgsVectorLayer(str(package)).fields().names() == ["fid", "z"]


def test_appending_to_a_layer_keeps_its_features(probes, tmp_path):
    path = str(save_layer(probes, tmp_path / "all.shp"))
    existing, mapping = QgsVectorLayer(path), QgsRemappingSinkDefinition()
    mapping.setDestinationFields(existing.fields())
    mapping.setDestinationCrs(existing.crs())
    mapping.addMappedField("z", QgsProperty.fromField("estimate"))
    output = QgsProcessingOutputLayerDefinition(path)
    output.setRemappingDefinition(mapping)
    run("crossvalidate", INPUT=probes, FIELD="z", OUTPUT=output, **MODEL)
    stored = [feature["z"] for feature in QgsVectorLayer(path).getFeatures()]
    assert len(stored) == 120
    assert stored[:60] == pytest.approx(VALUES)


def test_a_field_named_fid_keeps_its_values_in_a_geopackage(tmp_path):
    layer, path = memory_layer(POINTS, z=VALUES, fid=[7] * 60), tmp_path / "checked.gpkg"
    run("crossvalidate", INPUT=layer, FIELD="z", OUTPUT=path, **MODEL)
    assert [feature["fid_2"] for feature in QgsVectorLayer(str(path)).getFeatures()] == [7] * 60


def as_typed(parameters):
    def plain(value):
        if isinstance(value, list):
            return list(map(plain, value))
        return str(value) if isinstance(value, Path) else value

    typed = {key: plain(value) for key, value in parameters.items()}
    return {**typed, "EXTENT": EXTENT} if "EXTENT" in typed else typed


@pytest.mark.parametrize("name", NAMES[1:])
def test_a_batch_gives_what_a_single_run_gives(door, project, name):
    given, outputs = small_run(door, name)
    single = door.path(outputs["OUTPUT"].suffix)
    door.run(name, {**given, **outputs, "OUTPUT": single})
    run_batch(name, [as_typed({**given, **outputs})])
    first, second = (contents(path) for path in (single, outputs["OUTPUT"]))
    assert len(first)
    np.testing.assert_equal(first, second)


def contents(path):
    if path.suffix == ".gpkg":
        return [feature.attributes() for feature in QgsVectorLayer(str(path)).getFeatures()]
    return read_raster(path).cells if path.suffix == ".tif" else path.read_text("utf-8")


@pytest.mark.parametrize("name", [name for name in NAMES if name != "fitmodel"])
def test_every_temporary_output_loads_with_a_style(door, project, name):
    given, outputs = small_run(door, name)
    loaded = [output for output in outputs if output != "TENSOR"]
    layers = run_and_load(name, as_typed(given), project, *loaded).values()
    assert len(layers) == len(loaded) and all(layer.isValid() for layer in layers)
    styles = {layer.renderer().type() for layer in layers if layer.isSpatial()}
    assert styles in (
        {"singlebandpseudocolor"},
        {"graduatedSymbol"},
        {"categorizedSymbol"},
        {"paletted", "singlebandpseudocolor"},
    )


def test_batch_mode(parameters, project, tmp_path):
    given = {**parameters, "INPUT": project.addMapLayer(parameters["INPUT"]).id()}
    rows = [{**given, "CELL_SIZE": size, "OUTPUT": f"{tmp_path}/{size}.tif"} for size in (20, 40)]
    run_batch("krige", rows)
    for size in (20, 40):
        raster = read_raster(tmp_path / f"{size}.tif")
        truth = exact(POINTS, VALUES, raster.centres())[0]
        assert raster.geotransform[1] == size
        assert np.abs(raster.cells.ravel() - truth).max() < 1e-3 * VALUES.std()


def test_example_model_is_valid_in_the_designer():
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(ROOT / "resources" / "zone_means.model3"))
    assert model.validate() == (True, [])


@pytest.mark.parametrize("name", NAMES)
def test_a_saved_model_needs_no_parameter_that_has_a_default(name):
    model, step = (
        QgsProcessingModelAlgorithm(),
        QgsProcessingModelChildAlgorithm(f"ttkriging:{name}"),
    )
    needed = [p.name for p in declaration(name).parameters if p.required and p.default is None]
    for key in needed:
        step.addParameterSources(key, [QgsProcessingModelChildParameterSource.fromExpression("1")])
    assert model.validateChildAlgorithm(model.addChildAlgorithm(step)) == (True, [])


def test_a_saved_model_is_not_clipped_as_the_dialog_is(probes, tmp_path):
    model, step = QgsProcessingModelAlgorithm(), QgsProcessingModelChildAlgorithm("ttkriging:krige")
    given = {"INPUT": str(save_layer(probes, tmp_path / "probes.gpkg")), "FIELD": "z", **MODEL}
    given.update(CELL_SIZE=100, EXTENT="499000,502000,5499000,5502000")
    for key, value in given.items():
        step.addParameterSources(
            key, [QgsProcessingModelChildParameterSource.fromStaticValue(value)]
        )
    output = QgsProcessingModelOutput("map")
    step.setChildId("krige")
    output.setChildId("krige")
    output.setChildOutputName("OUTPUT")
    step.setModelOutputs({"map": output})
    model.addChildAlgorithm(step)
    model.updateDestinationParameters()
    (name,) = [p.name() for p in model.destinationParameterDefinitions()]
    assert model.run({name: str(tmp_path / "map.tif")}, QgsProcessingContext(), Log())[1]
    assert np.isfinite(read_raster(tmp_path / "map.tif").cells).all()


def test_a_missing_output_is_named(parameters):
    algorithm, log = QgsApplication.processingRegistry().algorithmById("ttkriging:krige"), Log()
    assert not algorithm.run(parameters, QgsProcessingContext(), log)[1]
    assert log.text == "OUTPUT: Give a file name, or TEMPORARY_OUTPUT."


def test_example_model_fits_kriges_and_averages_by_zone(tmp_path):
    results = qgis_process(
        ROOT / "resources" / "zone_means.model3",
        points=SAMPLE,
        field="moisture",
        zones=SAMPLE_FIELD,
        cell_size=10,
        **{"krige:map": tmp_path / "map.tif", "zonal:means": tmp_path / "means.gpkg"},
    )
    raster = read_raster(results["krige:map"])
    means = [
        feature["kriged_mean"] for feature in QgsVectorLayer(results["zonal:means"]).getFeatures()
    ]
    assert raster.geotransform[1] == 10
    assert means == pytest.approx([np.nanmean(raster.cells)], abs=0.01)


def test_only_the_first_field_through_time_is_loaded(project):
    span = {"LEVEL_START": "2024-06-01", "LEVEL_END": "2024-06-04", "LEVEL_RANGE": 3}
    given = {"EXTENT": EXTENT, "CELL_SIZE": 100, "COUNT": 3, "THRESHOLD": 0, **MODEL, **span}
    layers = run_and_load("simulate", given, project, "OUTPUT", "PROBABILITY").values()
    assert [layer.bandCount() for layer in layers] == [4, 4]
    assert sum(layer.source().endswith("_001.tif") for layer in layers) == 1
