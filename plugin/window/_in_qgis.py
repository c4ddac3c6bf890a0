"""The model window on a QGIS project."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsProject
from qgis.PyQt.QtCore import Qt, QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QWidget

from ...core import KrigingError
from .._help import help_url
from ._handover import Handover, show_advanced
from ._source import SourcePicker
from ._window import ModelWindow


class ProjectWindow(ModelWindow):
    """Reads the project's layers, and passes its model on to the dialog of `krige`."""

    def __init__(self, parent: QWidget | None = None) -> None:
        self.source = SourcePicker()
        super().__init__(self.source, parent)
        self.dialog: Any = None
        self.source.changed.connect(self.reload)
        self.source.edited.connect(self._layer_edited)
        self.outdated.connect(self._read_again)
        self.krige.clicked.connect(self._open_krige)
        self.help.clicked.connect(lambda: QDesktopServices.openUrl(QUrl(help_url("window"))))

    def reload(self) -> None:
        """Read the chosen field as it is now."""
        self.clear()
        self.folder = Path(QgsProject.instance().homePath() or Path.home())
        if self.isVisible() and self.source.parameters():
            try:
                self.read(self.source.reader())
            except KrigingError as error:
                self.complain(error)

    def _read_again(self) -> None:
        if not self.source.parameters():  # the field has been deleted
            self.clear()
            return
        try:
            self.read_again(self.source.reader())
        except KrigingError as error:
            self.give_up(error)

    def _layer_edited(self) -> None:
        if self.isVisible() and (self.study or self.busy or self.source.parameters()):
            self.doubt()

    def _open_krige(self) -> None:
        import processing

        if not (self.study and self.model):
            return
        dialog = processing.createAlgorithmDialog("ttkriging:krige", self.source.parameters())
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        try:
            Handover(dialog, self.study, self.model)
        except KrigingError as error:
            dialog.deleteLater()
            self.complain(error)
            return
        self.dialog = dialog
        dialog.show()
        show_advanced(dialog)
