"""Lets a worker thread borrow the main one, the only one that may touch the project."""

from __future__ import annotations

from concurrent.futures import Future, wait
from typing import Callable

from qgis.PyQt.QtCore import QCoreApplication, QObject, Qt, QThread, pyqtSignal, pyqtSlot

# A script that blocks the main thread while it waits for the job would otherwise never end.
_PATIENCE = 20.0


def is_main_thread() -> bool:
    """Whether the caller may touch the project and its widgets."""
    return QThread.currentThread() == QCoreApplication.instance().thread()


class _Errand(QObject):
    asked = pyqtSignal()

    def __init__(self, action: Callable[[], None]) -> None:
        super().__init__()
        self._action = action
        self.done: Future[None] = Future()
        self.moveToThread(QCoreApplication.instance().thread())
        self.asked.connect(self._run, Qt.ConnectionType.QueuedConnection)

    @pyqtSlot()
    def _run(self) -> None:
        if self.done.set_running_or_notify_cancel():
            try:
                self._action()
            except BaseException as error:
                self.done.set_exception(error)
            else:
                self.done.set_result(None)


def on_main_thread(action: Callable[[], None]) -> bool:
    """Run the action there and raise its errors here. False if that thread never got to it."""
    if is_main_thread():
        action()
        return True
    errand = _Errand(action)
    errand.asked.emit()
    if not wait([errand.done], _PATIENCE).done and errand.done.cancel():
        return False
    errand.done.result()
    return True
