"""The model window on a QGIS project."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingUtils, QgsProject
from qgis.PyQt.QtCore import Qt, QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QWidget

from ...core import KrigingError
from .._help import help_url
from ._source import SourcePicker
from ._window import ModelWindow


class ProjectWindow(ModelWindow):
    """Reads the project's layers, and passes its model on to the dialog of `krige`."""

    def __init__(self, parent: QWidget | None = None) -> None:
        self.source = SourcePicker()
        super().__init__(self.source, parent)
        self.dialog: Any = None
        self.source.changed.connect(self.reload)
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

    def _open_krige(self) -> None:
        import processing

        path = Path(QgsProcessingUtils.generateTempFilename("model.json"))
        if self.study and self.model and self.save_to(path):
            values = {**self.source.parameters(), **self.study.parameters}
            values.update(MODEL=self.model.family, MODEL_FILE=str(path))
            self.dialog = processing.createAlgorithmDialog("ttkriging:krige", values)
            self.dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
            self.dialog.show()
            self.status.setText("")
