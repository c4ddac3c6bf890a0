"""The strip of messages. Each kind stays until what it is about has changed."""

from __future__ import annotations

import traceback
from collections.abc import Sequence

from qgis.PyQt.QtWidgets import QPlainTextEdit

from ...core import KrigingError
from .._translation import tr, tr_message


class Notes(QPlainTextEdit):
    """From the top: a refused entry, a failure, remarks on the model, and warnings on the data."""

    def __init__(self) -> None:
        super().__init__()
        self.setReadOnly(True)
        self.setAccessibleName(tr("Messages"))
        self.setFixedHeight(int(2.8 * self.fontMetrics().height()))
        self.setStyleSheet("QPlainTextEdit { background: #fff4d6; color: #3d2e00; }")
        self.forget()

    def forget(self) -> None:
        """Remove every message."""
        self._refusal = ""
        self._warnings: dict[str, None] = {}
        self.start_over()

    def start_over(self) -> None:
        """Remove what was said of the last model."""
        self._failure = ""
        self.remark(())

    def refuse(self, text: str) -> None:
        """Say why an entry was taken back, until one is accepted."""
        self._refusal = text
        self._show()

    def accept(self) -> None:
        """An entry was good."""
        self.refuse("")

    def complain(self, error: BaseException) -> None:
        """Say why something failed."""
        if isinstance(error, KrigingError):
            self._failure = error.args[0]
        else:
            lines = traceback.format_exception(None, error, error.__traceback__)
            self._failure = "".join(lines[::-1])
        self._show()

    def remark(self, remarks: Sequence[str]) -> None:
        """Show the warnings about the current model."""
        self._remarks = remarks
        self._show()

    def warn(self, warnings: Sequence[str]) -> None:
        """Add warnings about the data."""
        self._warnings.update(dict.fromkeys(warnings))
        self._show()

    def _show(self) -> None:
        lines = [self._refusal, self._failure, *self._remarks, *reversed(self._warnings)]
        self.setPlainText("\n".join(tr_message(line) for line in lines if line))
        self.setVisible(any(lines))
