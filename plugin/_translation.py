"""Translates the interface with Qt, from `resources/i18n/ttkriging_<language>.qm`."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QCoreApplication, QLocale, QTranslator

CONTEXT = "ttkriging"
FOLDER = Path(__file__).parents[1] / "resources" / "i18n"


def tr(text: str) -> str:
    """`text` in the user's language, if there is a translation."""
    return QCoreApplication.translate(CONTEXT, text.encode())


def install_translator() -> QTranslator | None:
    """Load the translation for QGIS's language, if there is one."""
    translator = QTranslator()
    if not translator.load(QLocale(QgsApplication.locale()), CONTEXT, "_", str(FOLDER)):
        return None
    QCoreApplication.installTranslator(translator)
    return translator


def remove_translator(translator: QTranslator | None) -> None:
    """Undo `install_translator`."""
    if translator is not None:
        QCoreApplication.removeTranslator(translator)
