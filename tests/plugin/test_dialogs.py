"""What QGIS's own dialogs, toolbox and Help button do with the algorithms."""

import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from qgis.core import QgsApplication, QgsProcessingParameterDefinition, QgsVectorLayer
from qgis.gui import QgsProcessingToolboxProxyModel
from qgis.PyQt.QtCore import QEventLoop, QModelIndex
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QLineEdit, QTextEdit

from support.batch import run_batch
from support.commands import ROOT
from support.every_algorithm import small_run
from support.qgis_door import Log, memory_layer, run
from support.small_survey import MODEL, make_survey
from ttkriging.core.jobs._catalog import NAMES

POINTS, VALUES = make_survey()
TRIANGLE = "POLYGON((500000 5500000, 501000 5500000, 500400 5500800, 500000 5500000))"


def algorithm(name):
    return QgsApplication.processingRegistry().createAlgorithmById(f"ttkriging:{name}")


@pytest.fixture
def survey(project):
    """Under a boundary whose name sorts first, with the coordinates as its first columns."""
    columns = {"station": [f"s{n}" for n in range(60)], "lon": POINTS[:, 0], "ph": VALUES}
    layer = project.addMapLayer(memory_layer(POINTS, **columns))
    project.addMapLayer(memory_layer([TRIANGLE], shape="Polygon", name="boundary", area=[1.0]))
    return layer


def open_dialog(name, **values):
    from processing.gui.AlgorithmDialog import AlgorithmDialog
    from processing.tools.dataobjects import createContext

    dialog = AlgorithmDialog(algorithm(name))
    for key, value in values.items():
        dialog.mainWidget().wrappers[key].setParameterValue(value, createContext())
    return dialog


def value(dialog, name):
    return dialog.mainWidget().wrappers[name].parameterValue()


def press_run(dialog):
    dialog.runAlgorithm()
    while not dialog.runButton().isEnabled():
        QEventLoop().processEvents(QEventLoop.ProcessEventsFlag.WaitForMoreEvents)
    return dialog.findChild(QTextEdit, "txtLog").toPlainText()


@pytest.mark.parametrize("name", NAMES)
def test_no_dialog_starts_on_a_wrong_layer_or_field(survey, name):
    dialog = open_dialog(name)
    for parameter in dialog.algorithm().parameterDefinitions():
        start = parameter.type() in ("source", "field") and value(dialog, parameter.name())
        if isinstance(start, str):
            start = start.strip()
        assert not start or (parameter.name(), start) == ("INPUT", survey.id()), parameter.name()
    assert name != "krige" or value(dialog, "INPUT") == survey.id()


@pytest.mark.parametrize("name", NAMES)
def test_no_dialog_opens_with_an_error(project, survey, name):
    for leaving in ([], [survey.id()], list(project.mapLayers())):
        project.removeMapLayers(leaving)
        dialog = open_dialog(name)
        assert [item.text() for item in dialog.messageBar().items()] == []


def test_blank_targets_are_asked_for_and_then_bring_their_fields(project, survey):
    dialog = open_dialog("predict", FIELD="ph", **MODEL)
    dialog.runAlgorithm()
    assert "Target points or polygons" in dialog.messageBar().currentItem().text()
    dialog = open_dialog("predict", TARGETS=survey.id(), TARGET_LEVEL_FIELD="station")
    assert value(dialog, "TARGET_LEVEL_FIELD") == "station"


def test_another_layer_brings_no_wrong_field_and_a_boundary_alone_is_not_chosen(project, survey):
    table = project.addMapLayer(QgsVectorLayer("None?field=lat:double", "sheet", "memory"))
    assert not (value(open_dialog("krige", INPUT=table.id()), "FIELD") or "").strip()
    project.removeMapLayers([survey.id(), table.id()])
    assert not (value(open_dialog("krige"), "INPUT") or "").strip()


def test_choices_start_on_the_defaults_of_the_dialog(survey):
    dialog = open_dialog("krige")
    assert [value(dialog, key) for key in ("MODEL", "CLIP", "TREND")] == [
        "auto",
        "survey",
        "constant",
    ]


def test_advanced_parameters_start_with_the_model_and_the_transform():
    advanced = QgsProcessingParameterDefinition.Flag.FlagAdvanced
    krige = algorithm("krige")
    names = [p.name() for p in krige.parameterDefinitions() if p.flags() & advanced]
    landmarks = ["PARTIAL_SILL", "TRANSFORM", "THRESHOLD", "DRIFT", "X_FIELD", "TOLERANCE"]
    assert names[0] == landmarks[0]
    assert [name for name in names if name in landmarks] == landmarks


def test_a_threshold_gives_its_map_and_no_report_is_announced_falsely(project, survey):
    dialog = open_dialog("krige", FIELD="ph", CELL_SIZE=50, THRESHOLD=21, **MODEL)
    log = press_run(dialog)
    assert project.mapLayersByName("probability of ph above 21"), log
    assert "HTML output" not in log and "no effect" not in log


def test_a_probability_map_saved_under_a_typed_name_is_loaded(project, survey, tmp_path):
    dialog = open_dialog("krige", FIELD="ph", CELL_SIZE=50, THRESHOLD=21, **MODEL)
    widget = dialog.mainWidget().wrappers["PROBABILITY"].wrappedWidget()
    QTest.keyClicks(widget.findChild(QLineEdit), str(tmp_path / "p.tif"))
    press_run(dialog)
    (layer,) = project.mapLayersByName("probability of ph above 21")
    assert layer.source() == str(tmp_path / "p.tif")


def test_rates_give_their_prescription(door, project):
    given, _ = small_run(door, "zones")
    press_run(open_dialog("zones", **{**given, "INPUT": list(map(str, given["INPUT"]))}))
    columns = {
        layer.renderer().classAttribute()
        for layer in project.mapLayers().values()
        if layer.isSpatial()
    }
    assert columns == {"zone", "rate"}


def test_a_report_is_announced(survey):
    dialog = open_dialog("krige", FIELD="ph", CELL_SIZE=50, REPORT="TEMPORARY_OUTPUT", **MODEL)
    assert "HTML output" in press_run(dialog)


def test_outputs_skipped_in_a_batch_are_not_missed(project, survey, tmp_path):
    row = {"INPUT": survey.id(), "FIELD": "ph", "CELL_SIZE": 50, **MODEL}
    log = run_batch("krige", [{**row, "OUTPUT": f"{tmp_path}/a.tif"}], load=True)
    assert "not correctly generated" not in log
    assert project.mapLayersByName("ph estimate")


def test_solver_details_are_one_line_at_the_end(survey):
    log = Log()
    run(
        "krige",
        log,
        INPUT=survey,
        FIELD="ph",
        OUTPUT="TEMPORARY_OUTPUT",
        VARIANCE="TEMPORARY_OUTPUT",
    )
    *plain, last = [line for line in log.lines if not line.startswith("Results:")]
    assert last.startswith("Solver details: ") and "\n" not in last
    assert not re.findall(r"(?i)cholesky|precondition|vecchia|conjugate", " ".join(plain))


@pytest.mark.parametrize("name", NAMES)
def test_help_opens_the_algorithms_own_page_of_the_bundled_guide(name):
    page = Path(unquote(urlsplit(algorithm(name).helpUrl()).path))
    text = page.read_text("utf-8")
    assert page.parent.name == "guide" and "<h1 id=" in text
    manual = (ROOT / "docs/guide" / page.name).with_suffix(".md").read_text("utf-8")
    manual = re.sub(r"[^.]*\]\([\w-]+\.md[^)]*\)", "", manual)  # sentences that point elsewhere
    assert f"`{name}`" in manual and page.stem != "tutorial"
    for link in re.findall(r'(?:href|src)="([^"#]+)', text):
        if not link.startswith("http"):
            assert (page.parent / unquote(urlsplit(link).path)).exists(), link


@pytest.mark.parametrize(
    ("words", "name"),
    [("ordinary kriging", "krige"), ("soil", "krige"), ("yield", "krige"), ("zones", "zones")],
)
def test_the_toolbox_finds_the_right_tool_first(words, name):
    model = QgsProcessingToolboxProxyModel()
    model.setFilterString(words)

    def ids(parent):
        for row in range(model.rowCount(parent)):
            index = model.index(row, 0, parent)
            found = model.toolboxModel().algorithmForIndex(model.mapToSource(index))
            if found:
                yield found.id()
            elif index.data() != "Recently used":
                yield from ids(index)

    assert [id for id in ids(QModelIndex()) if id.startswith("ttk")][:1] == [f"ttkriging:{name}"]
