"""Begins a map's variances, which need no weights, while its estimates are still being prepared."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import count, repeat
from typing import Callable

from .._blas import single_threaded_blas
from .._feedback import Feedback
from .._threads import lending_a_core, meanwhile, once
from ._render import Cells, Surface, Task, Values

Render = Callable[[Task], Values]


@contextmanager
def head_start(
    plan: Callable[[], Surface],
    uncertainty: Callable[[], Surface] | None,
    windows: list[Cells],
    feedback: Feedback,
) -> Iterator[tuple[Surface, Iterator[Render]]]:
    """The planned surface, and how to render each window of a map, of which these are the first.

    `uncertainty` gives a surface for variances alone, which come out the same on any thread.
    """
    if uncertainty is None:
        yield plan(), repeat(_render)
        return

    def variances(cells: Cells) -> Values:
        return _render(Task(uncertainty(), cells))

    # Queues, so that nothing is held on to once it is used.
    begun = deque(once(partial(variances, own), feedback) for own in windows)
    work: deque[Callable[[], object]] = deque([uncertainty, *begun])
    done = threading.Event()
    if not windows:  # a surface alone is soon built, and planning keeps all cores
        done.set()

    @single_threaded_blas()
    def run() -> None:
        while work:
            work.popleft()()  # a failure comes up again for the next caller
        done.set()

    with meanwhile(run, feedback):
        with lending_a_core(done):
            surface = plan()
        early = (begun.popleft() if begun else None for _ in count())
        yield surface, (partial(_render, variances=own) for own in early)


def _render(task: Task, variances: Callable[[], Values] | None = None) -> Values:
    if variances is None:
        return task.trimmed().render()
    estimate = _render(Task(replace(task.surface, variances=None), task.cells)).estimate
    return variances()._replace(estimate=estimate)
