"""The window's widgets, worked by mouse and keyboard, on real computations and nothing but Qt."""

import os
import threading
import time
from functools import partial

import numpy as np
import pytest
from qgis.PyQt.QtCore import QEvent, QLocale, QPointF, Qt
from qgis.PyQt.QtGui import QColor, QMouseEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QFileDialog, QLineEdit, QWidget

from support import dense
from ttkriging.core import Feedback, Model, Structure, fit, load_model, variogram
from ttkriging.core.fitting import fit_variogram
from ttkriging.core.inputs import TableFile
from ttkriging.core.jobs.study import open_study
from ttkriging.plugin.window._plot import ORANGE, number, ticks
from ttkriging.plugin.window._window import ModelWindow

LEFT = Qt.MouseButton.LeftButton
slow = pytest.mark.skipif(not os.environ.get("TTKRIGING_FULL"), reason="only in the full run")
GIVEN = Model.single("exponential", 3, 200, 0.5)


def survey(count=90):
    random = np.random.RandomState(1)
    sites = np.round(random.rand(count, 2) * (1000, 700), 1)
    waves = 2 * np.sin(sites[:, 0] / 110) + 2 * np.cos(sites[:, 1] / 90)
    return sites, np.round(20 + waves + random.normal(0, 0.5, count), 3)


SITES, VALUES = survey()


class PlainTable:
    """The door of a CSV with no CRS, which needs no GIS library."""

    projections = None

    def __init__(self, path, sites, values):
        np.savetxt(path, np.column_stack([sites, values]), "%.3f", ",", header="x,y,z", comments="")
        self._path = path

    def value(self, parameter):
        return {"INPUT": self._path, "FIELD": "z"}.get(parameter.name)

    def files(self, parameter):
        return [self._path]

    def features(self, name, fields, feedback):
        return TableFile(self._path)


def settle(window):
    deadline = time.monotonic() + 120
    while window.busy:
        assert time.monotonic() < deadline
        QApplication.processEvents()
        time.sleep(0.005)
    window.grab()


@pytest.fixture
def empty():
    window = ModelWindow(QWidget())
    window.resize(1180, 690)
    window.show()
    yield window
    window.close()


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return open_study(PlainTable(tmp_path_factory.mktemp("s") / "z.csv", SITES, VALUES), Feedback())


@pytest.fixture
def window(empty, study):
    empty.read(lambda feedback: study)
    settle(empty)
    return empty


def mouse(panel, kind, place):
    event = QMouseEvent(kind, place, place, LEFT, LEFT, Qt.KeyboardModifier.NoModifier)
    QApplication.sendEvent(panel, event)


def drag(panel, handle, to):
    mouse(panel, QEvent.Type.MouseButtonPress, panel.handles()[handle])
    mouse(panel, QEvent.Type.MouseMove, to)
    mouse(panel, QEvent.Type.MouseButtonRelease, to)


def enter(window, name, text):
    box = window.editor.boxes[name]
    box.selectAll()
    QTest.keyClicks(box, text)
    QTest.keyClick(box, Qt.Key.Key_Return)


def choose(box, text):
    box.setCurrentText(text)
    box.activated.emit(box.currentIndex())


def press(window, button):
    QTest.mouseClick(button, LEFT)
    settle(window)


def click_trial(window, name):
    table = window.trials
    (item,) = table.findItems(name, Qt.MatchFlag.MatchExactly)
    QTest.mouseClick(table.viewport(), LEFT, pos=table.visualItemRect(item).center())
    settle(window)


def left_out(predict):
    others = ~np.eye(len(SITES), dtype=bool)
    return [predict(SITES[rest], VALUES[rest], SITES[~rest])[0] for rest in others]


def test_it_opens_on_the_automatic_model_beside_inverse_distance(window):
    assert window.model.range == pytest.approx(fit(SITES, VALUES).model.range, rel=1e-6)
    assert [name for name, _ in window.trials.rows()] == [
        "Current",
        "Automatic",
        "Inverse distance",
    ]
    assert window.histogram.histogram.counts.sum() == 90
    assert window.variogram.dots.classical == pytest.approx(variogram(SITES, VALUES).classical)
    assert window.trials.item(1, 1).font().bold() and not window.trials.item(2, 1).font().bold()


def test_inverse_distance_is_scored_and_drawn_without_changing_the_model(window):
    def weighted(sites, values, target):
        distance = np.linalg.norm(sites - target, axis=1)
        near = np.argsort(distance)[:16]
        return [np.average(values[near], weights=distance[near] ** -2)]

    model = window.model
    click_trial(window, "Inverse distance")
    trial = window.preview.trial
    assert window.model is model and trial.model is None
    assert np.sort(trial.validation.estimate) == pytest.approx(np.sort(left_out(weighted)))
    cell = window.study.grid.points().reshape(*trial.preview.shape, 2)[30, 40]
    assert trial.preview[30, 40] == pytest.approx(weighted(SITES, VALUES, cell)[0])


def test_scores_and_preview_are_those_of_dense_kriging(window):
    window.edit(GIVEN)
    settle(window)
    trial = window.trials.current
    estimates = left_out(lambda sites, values, at: dense.krige(GIVEN, sites, values, at)[0])
    rmse = np.sqrt(np.mean((VALUES - estimates) ** 2))
    assert window.trials.item(0, 1).text() == number(rmse)
    shown = np.isfinite(trial.preview.ravel())
    truth = dense.krige(GIVEN, SITES, VALUES, window.study.grid.points()[shown])[0]
    assert 0.6 < shown.mean() < 1
    assert np.abs(trial.preview.ravel()[shown] - truth).max() < 1e-3 * VALUES.std()


def test_the_preview_holds_the_whole_margin(tmp_path):
    sites = 100.0 * np.indices((4, 4)).reshape(2, -1).T
    square = open_study(PlainTable(tmp_path / "z.csv", sites, VALUES[:16]), Feedback())
    shown = square.grid.points()[np.isfinite(square.trial(GIVEN, Feedback()).preview).ravel()]
    margin = 0.4 * np.hypot(100, 100)
    assert [*-shown.min(axis=0), *shown.max(axis=0) - 300] == pytest.approx([margin] * 4, abs=3.5)


def test_a_drag_moves_the_curve_at_once_and_the_scores_afterwards(window):
    window.edit(GIVEN)
    settle(window)
    plot = window.variogram
    mouse(plot, QEvent.Type.MouseButtonPress, plot.handles()["sill"])
    mouse(plot, QEvent.Type.MouseMove, plot.place(300, 4.5))
    model = window.model
    assert (model.range, model.sill, model.nugget) == pytest.approx((300, 4.5, 0.5), rel=0.01)
    assert window.editor.boxes["range"].text() == number(model.range, 5)
    on_curve = plot.place(150, model.sill - model.partial_sill * np.exp(-450 / model.range))
    assert plot.grab().toImage().pixelColor(int(on_curve.x()), int(on_curve.y())) == QColor(ORANGE)
    assert window.trials.current is None
    settle(window)
    assert window.preview.trial.model is model


def test_each_handle_changes_its_own_parameter(window):
    window.edit(GIVEN)
    plot, dial = window.variogram, window.dial
    drag(plot, "nugget", plot.place(0, 1.5))
    assert (window.model.nugget, window.model.sill) == pytest.approx((1.5, 3.5), rel=0.02)
    drag(plot, "nugget", plot.place(0, -1))
    drag(plot, "range", plot.place(120, 3))
    model = window.model
    assert (model.nugget, model.sill, model.range) == pytest.approx((0, 3.5, 120), rel=0.02)
    north, east = dial.handles().values()
    centre = QPointF(north.x(), east.y())
    drag(dial, "ratio", (centre + east) / 2)
    drag(dial, "azimuth", centre + QPointF(-300, -300))
    assert (window.model.ratio, window.model.azimuth) == pytest.approx((0.5, 135), abs=0.02)
    choose(window.direction, "45°")
    drag(plot, "range", plot.place(100, 0))
    assert window.model.range == pytest.approx(100 / window.model.ratio, rel=0.02)


def test_a_range_beyond_the_plot_does_not_jump_when_taken(window):
    window.edit(Model.single("exponential", 3, 9000))
    drag(window.variogram, "range", window.variogram.handles()["range"] - QPointF(3, 0))
    assert 8800 < window.model.range < 9000


def test_typed_values_keep_the_proportions_of_a_nested_model(window):
    window.edit(Model((Structure("gaussian", 3, 400), Structure("spherical", 1, 100))))
    assert window.editor.family.currentText() == "gaussian + spherical"
    for name, text in {"range": "800", "partial_sill": "2", "nugget": "1e-3"}.items():
        enter(window, name, text)
    assert [(s.partial_sill, s.range) for s in window.model.structures] == [(1.5, 800), (0.5, 200)]
    assert window.model.nugget == 0.001
    choose(window.editor.family, "matern")
    enter(window, "smoothness", "1.5")
    assert window.model == Model.single("matern", 2, 800, 0.001, 1.5)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        *(("range", "1,200", "not a number"), ("range", "0", "above 0"), ("ratio", "2", "to 1")),
        *(("azimuth", "inf", "not a number"), ("nugget", "nan", "not a number")),
        *(("nugget", "-1", "Nugget: "), ("partial_sill", "-1", "Partial sill: ")),
    ],
)
def test_a_wrong_value_is_explained_and_changes_nothing(window, name, text, message):
    model, before = window.model, window.editor.boxes[name].text()
    enter(window, name, text)
    assert window.model is model and window.editor.boxes[name].text() == before
    assert message in window.notes.toPlainText()


def test_a_refusal_outlasts_other_work_until_an_entry_is_accepted(window):
    enter(window, "range", "300")
    enter(window, "nugget", "much")
    settle(window)
    press(window, window.to_dots)
    assert window.notes.isVisible() and "'much' is not a number" in window.notes.toPlainText()
    enter(window, "nugget", "0.2")
    assert "much" not in window.notes.toPlainText()
    window.lags.selectAll()
    QTest.keyClicks(window.lags, "2")
    QTest.keyClick(window.lags, Qt.Key.Key_Return)
    assert window.lags.value() == 15 and "from 5 to 100" in window.notes.toPlainText()
    window.lags.selectAll()
    QTest.keyClicks(window.lags, "20")
    QTest.keyClick(window.lags, Qt.Key.Key_Return)
    assert window.lags.value() == 20 and "from 5" not in window.notes.toPlainText()


def test_what_is_held_outlasts_a_change_of_trend(window):
    choose(window.editor.family, "spherical")
    enter(window, "nugget", "0.3")
    window.editor.holds["nugget"].setChecked(True)
    for trend in ("linear", "constant"):
        choose(window.trend, trend)
        settle(window)
        expected = fit(SITES, VALUES, family="spherical", nugget=0.3, trend=trend).model
        assert (window.model.family, window.model.nugget) == ("spherical", 0.3)
        assert window.model.range == pytest.approx(expected.range, rel=1e-4)
        assert window.trials.current.study.settings == ("none", trend)
    assert window.trials.kept["Automatic, linear"].model.nugget != 0.3


def test_another_transform_keeps_a_held_range_and_lets_a_held_nugget_go(window):
    for name, text in {"nugget": "0.3", "range": "500"}.items():
        enter(window, name, text)
        window.editor.holds[name].setChecked(True)
    choose(window.transform, "log")
    settle(window)
    assert window.model.range == pytest.approx(500) and window.model.nugget < 0.01
    assert list(window.editor.held()) == ["range"] and "fitted anew" in window.notes.toPlainText()


def test_the_decimal_comma_of_a_locale_is_used(window):
    before = QLocale()
    QLocale.setDefault(QLocale("de"))
    try:
        enter(window, "nugget", "0,25")
        assert (window.model.nugget, window.editor.boxes["nugget"].text()) == (0.25, "0,25")
    finally:
        QLocale.setDefault(before)


def test_both_fits_keep_what_is_held_and_become_trials(window):
    choose(window.editor.family, "spherical")
    enter(window, "nugget", "0.3")
    window.editor.holds["nugget"].setChecked(True)
    held = {"family": "spherical", "nugget": 0.3}
    expected = {
        window.by_likelihood: fit(SITES, VALUES, **held).model,
        window.to_dots: fit_variogram(variogram(SITES, VALUES), **held),
    }
    for button, model in expected.items():
        press(window, button)
        assert (window.model.family, window.model.nugget) == ("spherical", 0.3)
        assert window.model.range == pytest.approx(model.range, rel=1e-4)
    choose(window.direction, "Four directions")
    press(window, window.to_dots)
    assert window.model.ratio < 1
    assert list(window.trials.kept)[2:] == ["Likelihood", "Least squares", "Least squares 2"]


def test_a_trial_brings_back_its_transform_and_is_saved_with_it(window, tmp_path):
    plain = window.model
    choose(window.transform, "log")
    settle(window)
    logged = window.model
    assert window.histogram.histogram.edges[-1] == pytest.approx(np.log(VALUES.max()))
    click_trial(window, "Automatic")
    assert (window.model, window.transform.currentText()) == (plain, "none")
    click_trial(window, "Automatic, log")
    assert window.save_to(tmp_path / "model.json")
    saved = load_model(tmp_path / "model.json")
    assert (saved.model, saved.transform, saved.field_name) == (logged, "log", "z")
    assert not window.save_to(tmp_path / "missing" / "model.json")
    assert "cannot be saved" in window.notes.toPlainText()
    assert [path.name for path in tmp_path.iterdir()] == ["model.json"]


def test_the_save_dialog_adds_the_extension(window, tmp_path):
    window.folder = tmp_path
    press(window, window.save)
    dialog = window.findChild(QFileDialog)
    dialog.findChild(QLineEdit, "fileNameEdit").setText("mine")
    dialog.accept()
    assert load_model(tmp_path / "mine.json").model == window.model


def test_a_transform_that_the_values_forbid_is_taken_back(empty, tmp_path):
    empty.read(partial(open_study, PlainTable(tmp_path / "z.csv", SITES, VALUES - 20)))
    settle(empty)
    assert "no CRS" in empty.notes.toPlainText()
    choose(empty.transform, "log")
    settle(empty)
    assert empty.transform.currentText() == "none" and empty.krige.isEnabled()
    assert "TRANSFORM=log" in empty.notes.toPlainText()


@pytest.mark.parametrize(
    ("sites", "values"),
    [
        (SITES, 0 * VALUES + 7),
        (SITES[:3], VALUES[:3]),
        (SITES * (1, 0), VALUES),
        (0 * SITES, VALUES),
    ],
    ids=["flat", "three", "transect", "one place"],
)
def test_awkward_surveys_are_shown_or_explained(empty, tmp_path, sites, values):
    empty.read(partial(open_study, PlainTable(tmp_path / "z.csv", sites, values)))
    settle(empty)
    assert empty.model or len(empty.notes.toPlainText().splitlines()) > 1
    for button in (empty.to_dots, empty.by_likelihood):
        press(empty, button)
        assert "Error" not in empty.notes.toPlainText()


@slow
def test_a_large_survey_is_scored_at_its_own_density(tmp_path):
    sites, values = survey(20_000)
    values = values + 3 * np.sin(sites[:, 0] / 4) * np.cos(sites[:, 1] / 4)
    large = open_study(PlainTable(tmp_path / "z.csv", sites, values), Feedback())
    trial = large.trial(Model.single("gaussian", 5, 15, 0.25), Feedback())
    assert "20,000 points. The scores use 2," in large.summary
    assert trial.validation.rmse < 1  # 2,500 sites at random could not follow the short waves


def test_work_runs_off_the_interface_thread_and_the_latest_wish_wins(empty, study):
    started, threads = threading.Event(), []

    def endless(feedback):
        threads.append(threading.current_thread())
        started.set()
        while True:
            time.sleep(0.005)
            feedback.check()

    empty.read(endless)
    assert started.wait(30) and threads != [threading.main_thread()]
    assert empty.progress.isVisible() and not empty.krige.isEnabled()
    empty.read(lambda feedback: study)
    settle(empty)
    assert empty.krige.isEnabled() and "ancel" not in empty.notes.toPlainText()
    empty.read(endless)
    empty.close()
    assert not empty.busy


@pytest.mark.parametrize(("low", "high"), [(0, 1), (0, 1.8e5), (-3e-9, 2e-9), (1e6, 1e6 + 0.01)])
def test_ticks_are_few_and_their_labels_exact(low, high):
    marks = ticks(low, high, 6)
    assert 2 <= len(marks) <= 7
    assert [float(number(mark, 12)) for mark in marks] == pytest.approx(marks, rel=1e-12, abs=0)


def harvest(path):
    random = np.random.RandomState(0)
    passes = np.repeat(np.arange(8), 60)
    sites = np.column_stack([np.tile(np.arange(60.0), 8), 8.0 * passes])
    sites += random.normal(0, 0.05, sites.shape)
    values = np.sin(sites[:, 0] / 20) + random.normal(0, 1, 8)[passes] + random.normal(0, 0.1, 480)
    return PlainTable(path, sites, values)


def test_tracks_are_previewed_and_scored_across_passes(empty, tmp_path):
    empty.read(partial(open_study, harvest(tmp_path / "z.csv")))
    settle(empty)
    assert list(empty.trials.kept) == ["Automatic", "Inverse distance"]
    assert "whole passes" in empty.status.text()
    empty.edit(Model.single("exponential", 1, 30, 0.01))
    drag(empty.variogram, "range", empty.variogram.place(25, 1))
    settle(empty)
    assert empty.preview.trial.model is empty.model and "ancel" not in empty.notes.toPlainText()
    # Each point is well predicted by the next in its pass, which says nothing of the map.
    assert all(trial.rmse > 0.5 for _, trial in empty.trials.rows())


def test_scores_on_tracks_depend_on_no_earlier_fit(tmp_path):
    tracks, stop = open_study(harvest(tmp_path / "z.csv"), Feedback()), threading.Event()
    before = tracks.trial(GIVEN, Feedback()).rmse
    tracks.automatic(Feedback(cancelled=stop.is_set))
    stop.set()
    assert tracks.trial(GIVEN, Feedback()).rmse == pytest.approx(before)
