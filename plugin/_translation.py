"""Translates the interface with Qt, from `resources/i18n/ttkriging_<language>.qm`."""

from __future__ import annotations

from pathlib import Path

from qgis.PyQt.QtCore import QCoreApplication, QLocale, QTranslator

from ..core import translated

CONTEXT = "ttkriging"
FOLDER = Path(__file__).parents[1] / "resources" / "i18n"

_installed: list[QTranslator] = []


def tr(text: str) -> str:
    """`text` in the user's language, if there is a translation."""
    return QCoreApplication.translate(CONTEXT, text)


def tr_message(message: str) -> str:
    """A message of the core in the user's language, with its values in their places."""
    return translated(message, tr)


def install_translator() -> None:
    """Load the translation for QGIS's language, if there is one."""
    from qgis.core import QgsApplication  # the widgets that use `tr` need only Qt

    translator = QTranslator()
    if translator.load(QLocale(QgsApplication.locale()), CONTEXT, "_", str(FOLDER)):
        QCoreApplication.installTranslator(translator)
        _installed.append(translator)


def remove_translator() -> None:
    """Undo `install_translator`."""
    while _installed:
        QCoreApplication.removeTranslator(_installed.pop())
