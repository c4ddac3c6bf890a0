"""The menu entry and the toolbar button. The window itself loads when one is first pressed."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QAction

from .._requirements import missing_scipy
from .._translation import tr

_ICON = Path(__file__).parents[2] / "resources" / "icon.svg"
_MENU = "&TT Kriging"


class Launcher:
    """Adds the action to QGIS, and keeps the one window."""

    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self.window: Any = None
        self.action = QAction(QIcon(str(_ICON)), tr("Model window…"), iface.mainWindow())
        self.action.setObjectName("ttkrigingModelWindow")
        self.action.setToolTip(tr("TT Kriging: see, fit and compare variogram models"))
        self.action.triggered.connect(self.open)
        iface.addPluginToMenu(_MENU, self.action)
        iface.addToolBarIcon(self.action)

    def open(self) -> None:
        """Show the window, on the active layer if it has none yet."""
        if missing := missing_scipy():
            self._iface.messageBar().pushCritical("TT Kriging", missing)
            return
        from ._in_qgis import ProjectWindow

        self.window = window = self.window or ProjectWindow(self._iface.mainWindow())
        if not window.isVisible():
            if not window.source.parameters():
                window.source.offer(self._iface.activeLayer())
            window.show()
            window.reload()
        window.raise_()
        window.activateWindow()

    def remove(self) -> None:
        """Take the action and the window out of QGIS."""
        self._iface.removePluginMenu(_MENU, self.action)
        self._iface.removeToolBarIcon(self.action)
        self.action.deleteLater()
        if self.window:
            self.window.close()
            self.window.deleteLater()
            self.window = None
