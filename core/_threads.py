"""Runs work on all cores. Threads, because QGIS cannot start worker processes."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache, partial
from typing import Callable, TypeVar

from ._blas import single_threaded_blas
from ._errors import Cancelled
from ._feedback import Feedback

Item = TypeVar("Item")
Result = TypeVar("Result")

_worker = threading.local()


def thread_count() -> int:
    """The cores this thread may use: one inside a worker, whose siblings have the others."""
    if hasattr(_worker, "stop"):
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max((cores or 1) - _is_lent(), 1)


@contextmanager
def lending_a_core(returned: threading.Event) -> Iterator[None]:
    """Use one core less, for as long as another thread is busy on it."""
    _worker.returned = returned
    try:
        yield
    finally:
        vars(_worker).pop("returned", None)


def _is_lent() -> bool:
    return hasattr(_worker, "returned") and not _worker.returned.is_set()


def checkpoint() -> None:
    """End a worker's task early once its results are no longer wanted."""
    if hasattr(_worker, "stop") and _worker.stop.is_set():
        raise Cancelled("The job was cancelled.")


def thread_map(
    function: Callable[[Item], Result], items: Iterable[Item], feedback: Feedback | None = None
) -> Iterator[Result]:
    """`map` on all cores: in order, lazy, and with only a few results held at a time."""
    feedback = feedback or Feedback()
    if hasattr(_worker, "stop") or (_is_lent() and thread_count() == 1):
        for item in items:
            checkpoint()
            feedback.check()
            yield function(item)
        return
    count, stop = thread_count(), threading.Event()
    running: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(count, initializer=lambda: setattr(_worker, "stop", stop))
    with single_threaded_blas():
        try:
            for item in items:
                running.append(pool.submit(function, item))
                if len(running) > 2 * count:
                    yield _result(running.popleft(), feedback)
            while running:
                yield _result(running.popleft(), feedback)
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


@contextmanager
def meanwhile(function: Callable[[], Result], feedback: Feedback) -> Iterator[Callable[[], Result]]:
    """Run a function beside the block, which gets a call that waits for its result."""
    if hasattr(_worker, "stop"):
        yield cache(function)
        return
    stop = threading.Event()
    with ThreadPoolExecutor(1, initializer=lambda: setattr(_worker, "stop", stop)) as pool:
        try:
            yield partial(_result, pool.submit(function), feedback)
        finally:
            stop.set()


def once(function: Callable[[], Result], feedback: Feedback) -> Callable[[], Result]:
    """The first thread to call it runs the function, and the others wait for that result."""
    lock, cached = threading.Lock(), cache(function)

    def call() -> Result:
        while not lock.acquire(timeout=0.1):
            feedback.check()
            checkpoint()
        try:
            return cached()
        finally:
            lock.release()

    return call


def _result(future: Future[Result], feedback: Feedback) -> Result:
    feedback.check()
    while not wait([future], timeout=0.1).done:
        feedback.check()
    return future.result()
