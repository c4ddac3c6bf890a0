"""Lets the plugin unload while dialogs, models and runs still hold copies of its algorithms."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakSet

from qgis.PyQt import sip
from qgis.PyQt.QtCore import QCoreApplication, QEventLoop

# In seconds. A run that is slower to stop ends by itself, and QGIS is not held up for it.
_PATIENCE = 30.0


class Lifetime:
    """Shared by one provider's algorithms and by all copies of them."""

    def __init__(self) -> None:
        self.ended = False
        self._lock = threading.Lock()
        self._algorithms: WeakSet[Any] = WeakSet()
        self._runs: list[tuple[int, Any]] = []  # each one's thread and feedback
        self._stand_in: Any = None

    def add(self, algorithm: Any) -> None:
        """Note an algorithm that points at the provider."""
        with self._lock:
            self._algorithms.add(algorithm)

    @contextmanager
    def running(self, feedback: Any) -> Iterator[None]:
        """Mark a run on this thread."""
        run = threading.get_ident(), feedback
        with self._lock:
            self._runs.append(run)
        try:
            yield
        finally:
            with self._lock:
                self._runs.remove(run)

    def end(self, stand_in: Any) -> None:
        """Cancel the runs and wait for them. Then point the copies at another provider.

        QGIS deletes a provider that is removed, and would crash on its next use by a copy.
        """
        with self._lock:
            self.ended, runs = True, list(self._runs)
        for _, feedback in runs:
            if feedback is not None:
                feedback.cancel()
        self._wait()
        with self._lock:
            self._stand_in, algorithms = stand_in, list(self._algorithms)
        for algorithm in algorithms:
            if not sip.isdeleted(algorithm):
                algorithm.setProvider(stand_in)

    def _wait(self) -> None:
        """A run on this very thread, as in a batch, can stop only after we return."""
        own, until = threading.get_ident(), time.monotonic() + _PATIENCE
        while any(thread != own for thread, _ in self._runs) and time.monotonic() < until:
            # A run may need the main thread in order to finish.
            QCoreApplication.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
            time.sleep(0.01)
