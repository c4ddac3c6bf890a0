"""How a running job talks to whoever started it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, Callable, TypeVar

from ._errors import Cancelled

Item = TypeVar("Item")


class Feedback:
    """Receives messages and progress through callbacks, and can cancel. Silent by default.

    Details of the solvers go to `detail`, or to `info` if there is no such callback.
    """

    def __init__(
        self,
        info: Callable[[str], object] | None = None,
        warn: Callable[[str], object] | None = None,
        progress: Callable[[float], object] | None = None,
        cancelled: Callable[[], bool] | None = None,
        detail: Callable[[str], object] | None = None,
    ) -> None:
        self._info, self._warn, self._progress, self._cancelled = info, warn, progress, cancelled
        self._detail = detail or info
        self.warnings: list[str] = []

    def __reduce__(self) -> tuple[Any, ...]:
        """Callbacks cannot travel to another process, so a copy only collects warnings."""
        return Feedback, (), {"warnings": self.warnings}

    def info(self, text: str) -> None:
        """Log a fact."""
        if self._info:
            self._info(text)

    def detail(self, text: str) -> None:
        """Log how something was computed, which only a specialist needs."""
        if self._detail:
            self._detail(text)

    def warn(self, text: str) -> None:
        """Log a warning, once, and keep it in `warnings`."""
        if text in self.warnings:
            return
        self.warnings.append(text)
        if self._warn:
            self._warn(text)

    def check(self) -> None:
        """Raise `Cancelled` if the user asked to stop."""
        if self._cancelled and self._cancelled():
            raise Cancelled("The job was cancelled.")

    def watching(self, items: Iterable[Item]) -> Iterator[Item]:
        """Many quick items, with a look for Cancel at the first and every so often."""
        for done, item in enumerate(items):
            if not done % 256:
                self.check()
            yield item

    def progress(self, fraction: float) -> None:
        """Report the share done, from 0 to 1, and stop if cancelled."""
        self.check()
        if self._progress:
            self._progress(min(max(float(fraction), 0.0), 1.0))

    def part(self, start: float, end: float) -> Feedback:
        """Feedback for a stage that takes up the progress from `start` to `end`."""
        stage = Feedback(
            self._info,
            self._warn,
            lambda fraction: self.progress(start + fraction * (end - start)),
            self._cancelled,
            self._detail,
        )
        stage.warnings = self.warnings
        return stage

    def with_details(self, detail: Callable[[str], object]) -> Feedback:
        """The same feedback, with its details sent elsewhere."""
        other = self.part(0, 1)
        other._detail = detail
        return other

    def also_checking(self, look: Callable[[], None]) -> Feedback:
        """The same feedback, which also calls `look` whenever it checks for Cancel."""

        def cancelled() -> bool:
            look()
            return bool(self._cancelled and self._cancelled())

        other = self.part(0, 1)
        other._cancelled = cancelled
        return other

    def without_progress(self) -> Feedback:
        """The same feedback, for work that has no share of the progress."""
        other = self.part(0, 1)
        other._progress = None
        return other

    def quiet(self) -> Feedback:
        """Feedback for inner work: it can be cancelled but reports nothing."""
        return Feedback(cancelled=self._cancelled)
