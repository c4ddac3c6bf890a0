"""Runs tasks on the workers of a `dask.distributed` client, which the caller brings."""

from __future__ import annotations

import copy
import time
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, Callable, Generic, TypeVar

from ._feedback import Feedback
from ._threads import thread_map

Result = TypeVar("Result")


class Remote(Generic[Result]):
    """A function of an item and a `Feedback`, whose warnings come back from the workers.

    The function may hold a whole solved kriging, so it is sent once. It and each item are part of
    a task, and not scattered data, so a lost worker's work is redone.
    """

    def __init__(
        self, client: Any, function: Callable[[Any, Feedback], Result], feedback: Feedback
    ) -> None:
        self._client, self._feedback = client, feedback
        self._function = client.submit(copy.copy, _Sealed((function, feedback)), pure=False)
        self.threads = max(sum(client.nthreads().values()), 1)

    def map(self, items: Iterable[Any]) -> Iterator[Result]:
        """Like `thread_map`."""
        running: deque[Any] = deque()
        try:
            for item in items:
                running.append(self._client.submit(_run, self._function, _Sealed(item), pure=False))
                if len(running) > 2 * self.threads:
                    yield self._result(running)
            while running:
                yield self._result(running)
        finally:
            self._client.cancel(list(running))

    def _result(self, running: deque[Any]) -> Result:
        while not running[0].done():
            self._feedback.check()
            time.sleep(0.01)
        result, warnings = running.popleft().result()
        for text in warnings:
            self._feedback.warn(text)
        return result


class _Sealed:
    """Keeps Dask from taking an item apart in search of its own objects."""

    def __init__(self, item: Any) -> None:
        self.item = item


def _run(shared: _Sealed, sealed: _Sealed) -> tuple[Any, list[str]]:
    # A solver changes as it works, so the threads of a worker must not share one.
    function, feedback = copy.deepcopy(shared.item)
    # As one of our own workers, which keeps BLAS and the FFT to a single thread.
    (result,) = thread_map(lambda item: function(item, feedback), [sealed.item])
    return result, feedback.warnings
