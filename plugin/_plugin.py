"""The plugin and its Processing provider."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import qgis.utils
from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from ..core.jobs import FORMATS, declarations
from ._algorithm import ProcessingAlgorithm
from ._dates import DateFollower
from ._lifetime import Lifetime
from ._requirements import missing_scipy
from ._translation import install_translator, remove_translator

ICON = str(Path(__file__).parents[1] / "resources" / "icon.svg")


class Provider(QgsProcessingProvider):
    """Lists the algorithms in the toolbox."""

    def __init__(self) -> None:
        super().__init__()
        self.lifetime = Lifetime()

    def id(self) -> str:
        return "ttkriging"

    def name(self) -> str:
        return "TT Kriging"

    def icon(self) -> QIcon:
        return QIcon(ICON)

    def svgIconPath(self) -> str:
        return ICON

    def warningMessage(self) -> str:
        return missing_scipy() or ""

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return list(FORMATS)

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[tuple[str, str]]:
        return [(found.driver, extension) for extension, found in FORMATS.items()]

    def loadAlgorithms(self) -> None:
        for declaration in declarations():
            self.addAlgorithm(ProcessingAlgorithm(declaration, self.lifetime))


class Plugin:
    """Registers the provider, on the desktop and in `qgis_process`."""

    def __init__(self) -> None:
        self._provider: Provider | None = None
        self._on_desktop: list[Any] = []
        install_translator()

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = Provider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()
        if (iface := qgis.utils.iface) is not None:
            from .window import add_to

            self._on_desktop = [DateFollower(iface), add_to(iface)]

    def unload(self) -> None:
        while self._on_desktop:
            self._on_desktop.pop().remove()
        if self._provider is not None:
            self._provider.lifetime.end(stand_in=Provider())
            QgsApplication.processingRegistry().removeProvider("ttkriging")
            self._provider = None
        remove_translator()
