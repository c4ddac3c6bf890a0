"""How a running job talks to whoever started it."""

from __future__ import annotations

from typing import Callable

from ._errors import Cancelled


class Feedback:
    """Receives messages and progress through callbacks, and can cancel. Silent by default."""

    def __init__(
        self,
        info: Callable[[str], object] | None = None,
        warn: Callable[[str], object] | None = None,
        progress: Callable[[float], object] | None = None,
        cancelled: Callable[[], bool] | None = None,
    ) -> None:
        self._info, self._warn, self._progress, self._cancelled = info, warn, progress, cancelled
        self.warnings: list[str] = []

    def info(self, text: str) -> None:
        """Log a fact."""
        if self._info:
            self._info(text)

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
        )
        stage.warnings = self.warnings
        return stage

    def quiet(self) -> Feedback:
        """Feedback for inner work: it can be cancelled but reports nothing."""
        return Feedback(cancelled=self._cancelled)
