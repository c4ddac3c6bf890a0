"""Names, order, legends and saved styles of results, and running again onto a loaded layer."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from qgis.core import (
    QgsApplication,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingOutputLayerDefinition,
    QgsRasterLayer,
    QgsRenderContext,
    QgsTemporalNavigationObject,
    QgsUnitTypes,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QEventLoop

from support.disk import snapshot, windows_locks
from support.every_algorithm import small_run
from support.qgis_door import Log, memory_layer, read_raster, run, save_layer
from support.small_survey import EXTENT, MODEL, make_survey
from ttkriging.plugin import _dates

POINTS, VALUES = make_survey()
GRID = {"EXTENT": EXTENT, "CELL_SIZE": 20, **MODEL}
TRIANGLE = "POLYGON((500000 5500000, 501000 5500000, 500400 5500800, 500000 5500000))"


@pytest.fixture
def survey(project):
    return project.addMapLayer(memory_layer(POINTS, ph=VALUES, clay=VALUES + 100))


def load(name, project, outputs, log=None, **parameters):
    import processing

    wanted = {o: QgsProcessingOutputLayerDefinition(str(p), project) for o, p in outputs.items()}
    processing.runAndLoadResults(
        f"ttkriging:{name}", {**parameters, **wanted}, feedback=log or Log()
    )


def tree(project):
    return [(n.name(), n.itemVisibilityChecked()) for n in project.layerTreeRoot().findLayers()]


def named(project, name):
    (layer,) = project.mapLayersByName(name)
    return layer


def shader(layer):
    return layer.renderer().shader().rasterShaderFunction()


def shown_cells(layer):
    block = layer.dataProvider().block(1, layer.extent(), layer.width(), layer.height())
    cell = f"f{block.dataTypeSize()}"
    return np.frombuffer(block.data().data(), cell).reshape(layer.height(), layer.width())


@pytest.mark.parametrize("files", ["abcd", "dcba", "cadb"])
def test_maps_load_in_one_order_below_their_points(project, tmp_path, files):
    project.addMapLayer(memory_layer([TRIANGLE], shape="Polygon", name="boundary"))
    survey = project.addMapLayer(memory_layer(POINTS, ph=VALUES))
    project.addMapLayer(memory_layer([TRIANGLE], shape="Polygon", name="roads"))
    names = "OUTPUT", "VARIANCE", "SD", "PROBABILITY"
    outputs = {name: tmp_path / f"{stem}.tif" for name, stem in zip(names, files)}
    load("krige", project, outputs, INPUT=survey.id(), FIELD="ph", THRESHOLD=21, **GRID)
    load(
        "crossvalidate", project, {"OUTPUT": "TEMPORARY_OUTPUT"}, INPUT=survey, FIELD="ph", **MODEL
    )
    roads, residuals, *rest = tree(project)
    assert roads[0] == "roads" and residuals[0].startswith("ph ") and residuals[1]
    assert rest == [
        ("probes", True),
        ("ph estimate", True),
        ("ph variance", False),
        ("ph standard deviation", False),
        ("probability of ph above 21", False),
        ("boundary", True),
    ]
    assert len(project.mapLayers()) == 8


def test_a_name_from_a_model_is_kept(project, survey):
    import processing

    output = QgsProcessingOutputLayerDefinition("TEMPORARY_OUTPUT", project)
    output.destinationName = "Lime map"
    given = {"INPUT": survey, "FIELD": "ph", "OUTPUT": output, **GRID}
    processing.runAndLoadResults("ttkriging:krige", given)
    assert tree(project) == [("probes", True), ("Lime map", True)]


def test_a_legend_says_where_it_clips_and_returns_with_the_file(survey, tmp_path):
    outputs = {"OUTPUT": tmp_path / "ph.tif", "PROBABILITY": tmp_path / "high.tif"}
    run("krige", INPUT=survey, FIELD="ph", THRESHOLD=21, **outputs, **GRID)
    estimate, probability = (QgsRasterLayer(str(path)) for path in outputs.values())
    legend, cells = shader(estimate).legendSettings(), read_raster(outputs["OUTPUT"]).cells
    (below, low), (above, high) = legend.minimumLabel().split(), legend.maximumLabel().split()
    assert (below, above) == ("≤", "≥")
    assert cells.min() < float(low) < float(high) < cells.max()
    legend = shader(probability).legendSettings()
    assert (legend.minimumLabel(), legend.maximumLabel()) == ("0", "1")
    run("crossvalidate", INPUT=survey, FIELD="ph", OUTPUT=tmp_path / "errors.gpkg", **MODEL)
    assert len(QgsVectorLayer(str(tmp_path / "errors.gpkg")).renderer().ranges()) == 5


def test_a_style_that_the_user_saved_is_kept(project, survey, tmp_path):
    outputs, log = {"OUTPUT": tmp_path / "map.tif"}, Log()
    load("krige", project, outputs, INPUT=survey, FIELD="ph", **GRID)
    layer = named(project, "ph estimate")
    layer.renderer().setOpacity(0.3)
    layer.saveNamedStyle(str(tmp_path / "map.qml"))
    saved = (tmp_path / "map.qml").read_bytes()
    for _ in range(2):  # onto the loaded layer, then loading it anew
        load("krige", project, outputs, log, INPUT=survey, FIELD="clay", **GRID)
        layer = named(project, "clay estimate")
        assert layer.renderer().opacity() == pytest.approx(0.3)
        project.removeMapLayer(layer)
    assert (tmp_path / "map.qml").read_bytes() == saved
    assert "The style saved in map.qml is kept" in log.text


def test_a_table_and_a_map_of_one_name_keep_their_own_styles(project, tmp_path):
    table = tmp_path / "soil.csv"
    np.savetxt(table, np.c_[POINTS, VALUES], delimiter=",", header="x,y,ph", comments="")
    uri = f"{table.as_uri()}?xField=x&yField=y&crs=EPSG:32632"
    given = {"INPUT": str(table), "FIELD": "ph", "INPUT_CRS": "EPSG:32632", **GRID}
    run("krige", OUTPUT=tmp_path / "soil.tif", **given)
    points = QgsVectorLayer(uri, "soil", "delimitedtext")
    assert points.renderer().type() == "singleSymbol" and points.opacity() == 1
    points.saveNamedStyle(str(tmp_path / "soil.qml"))
    saved = (tmp_path / "soil.qml").read_bytes()
    load("krige", project, {"OUTPUT": tmp_path / "soil.tif"}, **given)
    assert named(project, "ph estimate").renderer().type() == "singlebandpseudocolor"
    assert (tmp_path / "soil.qml").read_bytes() == saved


def test_no_style_is_left_where_another_layer_would_take_it(survey, tmp_path):
    points = save_layer(survey, tmp_path / "soil.shp")
    run("krige", INPUT=points, FIELD="ph", OUTPUT=tmp_path / "soil.tif", **GRID)
    run("crossvalidate", INPUT=points, FIELD="ph", OUTPUT=tmp_path / "soil.gpkg", **MODEL)
    assert not list(tmp_path.glob("*.qml"))


@pytest.mark.parametrize("extension", ["tif", "gpkg", "nc", "asc"])
def test_a_second_run_shows_in_the_loaded_raster(project, survey, tmp_path, extension):
    outputs = {"OUTPUT": tmp_path / f"map.{extension}"}
    load("krige", project, outputs, INPUT=survey, FIELD="ph", **GRID)
    layer = named(project, "ph estimate")
    twin = project.addMapLayer(QgsRasterLayer(layer.source(), "twin"))
    assert shown_cells(layer).max() < 50 and shown_cells(twin).max() < 50
    with windows_locks():
        other = {**GRID, "CELL_SIZE": 50, "TARGET_CRS": "EPSG:25832"}
        load("krige", project, outputs, INPUT=survey, FIELD="clay", **other)
    assert [name for name, _ in tree(project)] == ["twin", "probes", "clay estimate"]
    for each in (layer, twin):
        np.testing.assert_equal(shown_cells(each), read_raster(outputs["OUTPUT"]).cells)
        assert shader(each).minimumValue() > 100
        assert "ETRS89" in each.crs().toWkt()


@pytest.mark.parametrize("file", ["errors.gpkg", "errors.shp", "errors.geojson", "table"])
def test_a_second_run_shows_in_the_loaded_layer(project, survey, tmp_path, file):
    place = tmp_path / file
    if file == "table":
        place = f"ogr:dbname='{save_layer(survey, tmp_path / 'all.gpkg')}' table=\"errors\" (geom)"
    load("crossvalidate", project, {"OUTPUT": place}, INPUT=survey, FIELD="ph", **MODEL)
    (layer,) = set(project.mapLayers().values()) - {survey}
    assert max(feature["estimate"] for feature in layer.getFeatures()) < 50
    fewer = memory_layer(POINTS[:40], clay=VALUES[:40] + 100)
    with windows_locks():
        load("crossvalidate", project, {"OUTPUT": place}, INPUT=fewer, FIELD="clay", **MODEL)
    assert len(project.mapLayers()) == 2 and layer.name().startswith("clay ")
    assert layer.featureCount() == 40 and "clay" in layer.fields().names()
    assert min(feature["estimate"] for feature in layer.getFeatures()) > 100


def test_a_run_in_the_background_replaces_a_loaded_layer(project, survey, tmp_path):
    path = str(tmp_path / "map.tif")
    load("krige", project, {"OUTPUT": path}, INPUT=survey, FIELD="ph", **GRID)
    layer, context, log, loop = (
        named(project, "ph estimate"),
        QgsProcessingContext(),
        Log(),
        QEventLoop(),
    )
    context.setProject(project)
    algorithm = QgsApplication.processingRegistry().algorithmById("ttkriging:krige")
    given = {"INPUT": survey, "FIELD": "clay", "OUTPUT": path, **GRID}
    task = QgsProcessingAlgRunnerTask(algorithm, given, context, log)
    task.executed.connect(lambda ok, _: loop.exit(0 if ok else 1))
    with windows_locks():
        QgsApplication.taskManager().addTask(task)
        assert loop.exec() == 0, log.text
    assert shown_cells(layer).min() > 100 and shader(layer).minimumValue() > 100


def test_a_refused_run_leaves_the_loaded_layer_as_it_was(project, survey, tmp_path):
    outputs = {"OUTPUT": tmp_path / "map.tif"}
    load("krige", project, outputs, INPUT=survey, FIELD="ph", **GRID)
    layer, before = named(project, "ph estimate"), snapshot(tmp_path)
    layer.renderer().setOpacity(0.3)
    low = shader(layer).minimumValue()
    refusal = pytest.raises(QgsProcessingException, match="open in another program")
    with windows_locks(), outputs["OUTPUT"].open("rb"), refusal:
        run("krige", INPUT=survey, FIELD="clay", **outputs, **GRID)
    assert snapshot(tmp_path) == before
    assert (layer.renderer().opacity(), shader(layer).minimumValue()) == pytest.approx((0.3, low))
    assert shown_cells(layer).max() < 50


def test_a_layer_in_edit_mode_is_not_replaced(project, survey, tmp_path):
    given = {"INPUT": survey, "FIELD": "ph", "OUTPUT": tmp_path / "errors.gpkg", **MODEL}
    layer, log = (
        project.addMapLayer(QgsVectorLayer(run("crossvalidate", **given)["OUTPUT"], "mine")),
        Log(),
    )
    layer.startEditing()
    with pytest.raises(QgsProcessingException, match="'mine', which is being edited"):
        run("crossvalidate", log, **given)
    assert not log.steps
    layer.rollBack()


def test_a_cube_keeps_its_dates_and_its_legend_follows_them(door, project):
    given, outputs = small_run(door, "krigecube")
    given.update(INPUT=str(given["INPUT"]), EXTENT=EXTENT)
    log = Log()
    load("krigecube", project, {"OUTPUT": outputs["OUTPUT"]}, log, **given)
    settings = project.timeSettings()
    span = settings.temporalRange()
    assert (span.begin().toString("MM-dd"), span.end().toString("MM-dd")) == ("03-10", "03-13")
    assert (settings.timeStep(), settings.timeStepUnit()) == (
        1,
        QgsUnitTypes.TemporalUnit.TemporalDays,
    )
    assert ("choose it under Band" in log.text) != _dates.has_band_times()
    project.clear()
    follower = _dates.DateFollower(None)
    layer = project.addMapLayer(QgsRasterLayer(str(outputs["OUTPUT"])))
    follower.remove()
    assert layer.temporalProperties().isActive() == _dates.has_band_times()
    controller = QgsTemporalNavigationObject()
    controller.updateTemporalRange.connect(_dates.show_date)
    controller.setTemporalExtents(span)
    controller.setFrameDuration(_dates._step([(datetime(2024, 1, 1), datetime(2024, 1, 2))]))
    controller.setNavigationMode(controller.NavigationMode.Animated)
    for frame in (2, 0, 1):
        controller.setCurrentFrameNumber(frame)
        nodes = layer.legend().createLayerTreeModelLegendNodes(
            project.layerTreeRoot().findLayer(layer)
        )
        assert f"2024-03-1{frame}" in nodes[0].data(0)


def test_the_step_is_a_month_for_months_and_hours_for_hours():
    months = [(datetime(2024, m, 1), datetime(2024, m + 1, 1)) for m in (1, 2, 3)]
    hours = [(datetime(2024, 1, 1), datetime(2024, 1, 1) + timedelta(hours=6))]
    for periods, (size, unit) in ((months, (1, "TemporalMonths")), (hours, (6, "TemporalHours"))):
        step = _dates._step(periods)
        assert (step.originalDuration(), step.originalUnit()) == (
            size,
            getattr(QgsUnitTypes.TemporalUnit, unit),
        )


def test_classes_load_with_their_names(project, tmp_path):
    soil = memory_layer(POINTS, soil=["clay" if z > np.median(VALUES) else "sand" for z in VALUES])
    load("classes", project, {"OUTPUT": tmp_path / "soil.tif"}, INPUT=soil, FIELD="soil", **GRID)
    for layer in (*project.mapLayers().values(), QgsRasterLayer(str(tmp_path / "soil.tif"))):
        assert [entry.label for entry in layer.renderer().classes()] == ["clay", "sand"]
    assert read_raster(tmp_path / "soil.tif").dtype == "int16"


def test_zones_and_rates_load_by_category(door, project):
    given, outputs = small_run(door, "zones")
    load("zones", project, outputs, **{**given, "INPUT": list(map(str, given["INPUT"]))})
    nodes = project.layerTreeRoot().findLayers()
    labels = [[kind.label() for kind in node.layer().renderer().categories()] for node in nodes]
    assert sorted(labels) == [["1", "2"], ["80", "120"]]
    assert [node.itemVisibilityChecked() for node in nodes] == [True, False]
    for node in nodes:  # every polygon finds its symbol
        renderer, context = node.layer().renderer(), QgsRenderContext()
        renderer.startRender(context, node.layer().fields())
        assert all(renderer.symbolForFeature(f, context) for f in node.layer().getFeatures())
        renderer.stopRender(context)


def test_each_depth_loads_as_a_layer_of_its_own(project, tmp_path):
    days = [f"2024-03-1{n % 3}" for n in range(60)]
    probes = memory_layer(POINTS, wet=VALUES, day=days, depth=[30, 60] * 30)
    levels = {"LEVEL_FIELD": "day", "DEPTH_FIELD": "depth", "CELL_SIZE": 100}
    log = Log()
    load(
        "krigecube",
        project,
        {"OUTPUT": tmp_path / "wet.tif"},
        log,
        INPUT=probes,
        FIELD="wet",
        **levels,
    )
    assert tree(project) == [("wet estimate 30", True), ("wet estimate 60", False)]
    assert "not correctly generated" not in log.text


def test_a_folder_loads_by_field_and_can_be_run_onto_again(project, survey, tmp_path):
    import processing

    given = {"INPUT": survey, "FIELDS": ["ph", "clay"], "OUTPUT": str(tmp_path / "maps")}
    given.update(MODEL="exponential", WITH_VARIANCE=True)
    for size in (100, 50):
        with windows_locks():
            processing.runAndLoadResults("ttkriging:krigefields", {**given, "CELL_SIZE": size})
        maps = [
            entry for entry in tree(project) if project.mapLayersByName(entry[0])[0].isSpatial()
        ]
        assert maps == [
            ("probes", True),
            ("ph estimate", True),
            ("ph variance", False),
            ("clay estimate", False),
            ("clay variance", False),
        ]
        assert named(project, "clay estimate").rasterUnitsPerPixelX() == size
    assert shader(named(project, "clay estimate")).minimumValue() > 100
