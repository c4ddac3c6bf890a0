"""Runs work off the interface thread, where only the latest request counts."""

from __future__ import annotations

from concurrent.futures import Future, ThreadPoolExecutor
from threading import Event
from typing import Any, Callable, TypeVar

from qgis.PyQt.QtCore import QObject, QTimer, pyqtSignal

from ...core import Feedback

Result = TypeVar("Result")
_POLL = 15  # milliseconds; polling keeps the worker from touching any Qt object


class Lane(QObject):
    """One worker thread. A new request cancels the last, whose result is never delivered."""

    changed = pyqtSignal()
    warned = pyqtSignal(list)
    failed = pyqtSignal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.activity = ""
        self._pool = ThreadPoolExecutor(1, "ttkriging-window")
        self._stop = Event()
        self._pending: tuple[Future[Any], Callable[[Any], object], Feedback] | None = None
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._collect)

    @property
    def busy(self) -> bool:
        """Whether a result is awaited."""
        return self._pending is not None

    def start(
        self, activity: str, work: Callable[[Feedback], Result], done: Callable[[Result], object]
    ) -> None:
        """Run `work` on the worker, then `done` on the interface thread."""
        self.cancel()
        self._stop = Event()
        feedback = Feedback(cancelled=self._stop.is_set)
        self._pending = self._pool.submit(work, feedback), done, feedback
        self.activity = activity
        self._timer.start(_POLL)
        self.changed.emit()

    def cancel(self) -> None:
        """Ask the work to stop, without waiting for it."""
        if self._pending:  # a delivered result may still hold its feedback
            self._stop.set()
            self._pending[0].cancel()
            self._finish()

    def _finish(self) -> None:
        self._pending, self.activity = None, ""
        self._timer.stop()
        self.changed.emit()

    def _collect(self) -> None:
        if self._pending is None or not self._pending[0].done():
            return
        future, done, feedback = self._pending
        self._finish()
        self.warned.emit(feedback.warnings)
        if error := future.exception():
            self.failed.emit(error)
        else:
            done(future.result())
