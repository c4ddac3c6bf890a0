"""Runs tasks on the workers of a `dask.distributed` client, which the caller brings."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, Callable, TypeVar

from ._feedback import Feedback
from ._threads import thread_map

Item = TypeVar("Item")
Result = TypeVar("Result")


def remote_map(
    client: Any, function: Callable[[Item], Result], items: Iterable[Item], feedback: Feedback
) -> Iterator[Result]:
    """Like `thread_map`. Each item travels with its task, so a lost worker's work is redone."""
    ahead = 2 * max(sum(client.nthreads().values()), 1)
    running: deque[Any] = deque()
    try:
        for item in items:
            running.append(client.submit(_run, function, _Sealed(item), pure=False))
            if len(running) > ahead:
                yield _result(running, feedback)
        while running:
            yield _result(running, feedback)
    finally:
        client.cancel(list(running))


class _Sealed:
    """Keeps Dask from taking an item apart in search of its own objects."""

    def __init__(self, item: Any) -> None:
        self.item = item


def _run(function: Callable[[Any], Result], sealed: _Sealed) -> Result:
    # As one of our own workers, which keeps BLAS and the FFT to a single thread.
    (result,) = thread_map(function, [sealed.item])
    return result


def _result(running: deque[Any], feedback: Feedback) -> Any:
    while not running[0].done():
        feedback.check()
        time.sleep(0.01)
    return running.popleft().result()
