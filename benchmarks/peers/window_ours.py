"""Opens a layer in the model window, drags the sill, and prints times. For QGIS's Python."""

from __future__ import annotations

import json
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable

from qgis.core import QgsApplication, QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QEvent, QEventLoop, QPointF, Qt, QTimer
from qgis.PyQt.QtGui import QMouseEvent
from qgis.PyQt.QtWidgets import QComboBox

from ttkriging.plugin.window._in_qgis import ProjectWindow

PRESS, MOVE = QEvent.Type.MouseButtonPress, QEvent.Type.MouseMove
pauses: list[float] = []


def wait(action: Callable[[], object], done: Callable[[], object]) -> float:
    """The seconds from `action` until `done`. A timer notes how long the interface stands still."""
    loop, timer = QEventLoop(), QTimer()
    beats = [time.perf_counter()]

    def beat() -> None:
        beats.append(time.perf_counter())
        pauses.append(beats[-1] - beats[-2])
        if done():
            loop.quit()

    timer.timeout.connect(beat)
    timer.start(5)
    action()
    loop.exec()
    return beats[-1] - beats[0]


def choose(box: QComboBox, text: str) -> None:
    box.setCurrentIndex(box.findText(text))
    box.activated.emit(box.currentIndex())


def drags(window: ProjectWindow) -> tuple[float, float]:
    """The median seconds from a move of the mouse to the new curve, and to the new scores."""
    plot, button = window.variogram, Qt.MouseButton.LeftButton

    def send(kind: QEvent.Type, place: QPointF) -> None:
        event = QMouseEvent(kind, place, button, button, Qt.KeyboardModifier.NoModifier)
        QgsApplication.sendEvent(plot, event)

    def move() -> None:
        start = time.perf_counter()
        send(MOVE, plot.handles()["sill"] + QPointF(-8, 4))
        plot.repaint()
        curves.append(time.perf_counter() - start)

    curves: list[float] = []
    send(PRESS, plot.handles()["sill"])
    scores = [wait(move, lambda: not window.busy) for _ in range(5)]
    send(QEvent.Type.MouseButtonRelease, QPointF())
    if window.preview.trial.model is not window.model:
        raise RuntimeError(window.notes.toPlainText())
    return statistics.median(curves), statistics.median(scores)


def main(path: str) -> None:
    QgsProject.instance().addMapLayer(QgsVectorLayer(path, "survey"))
    window = ProjectWindow()
    window.show()
    QgsApplication.processEvents()
    read = wait(
        lambda: choose(window.source.field, "z"), lambda: window.variogram.dots or not window.busy
    )
    ready = read + wait(lambda: None, lambda: not window.busy)
    curve, scores = drags(window)
    wait(lambda: choose(window.transform, "log"), lambda: not window.busy)
    found = {"read": read, "ready": ready, "curve": curve, "scores": scores}
    print(json.dumps({**found, "log_scores": drags(window)[1], "pause": max(pauses)}), flush=True)


if __name__ == "__main__":
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    with tempfile.TemporaryDirectory() as profile:
        application = QgsApplication([], True, profile)
        application.initQgis()
        main(sys.argv[1])
    os._exit(0)  # QGIS can crash while Python takes it apart
