"""The project's layers on files that a run replaces.

They hold those files open. Windows then refuses to replace them, and other systems go on showing
the old values, so each such layer lets go of its file for the moment of the change.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Callable

import qgis.utils
from qgis.core import (
    QgsDataProvider,
    QgsMapLayerStyle,
    QgsProject,
    QgsProviderRegistry,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QEvent
from qgis.PyQt.QtWidgets import QApplication, QDockWidget

from ..core import KrigingError
from ..core.outputs import same_file
from ._main_thread import on_main_thread


def file_and_table(layer: Any) -> tuple[Path, str] | None:
    """The file behind a layer, and the name of its table there if it gives one."""
    if layer.providerType() not in ("gdal", "ogr", "delimitedtext"):
        return None
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    return (Path(parts["path"]), parts.get("layerName") or "") if parts.get("path") else None


def layers_on(project: QgsProject, paths: Iterable[Path], table: str | None = None) -> list[Any]:
    """The layers that show any of these files, or only that table of them."""
    paths = list(filter(os.path.exists, paths))
    return [
        layer
        for layer in project.mapLayers().values()
        if (found := file_and_table(layer))
        and any(same_file(found[0], path) for path in paths)
        and table in (None, found[1].casefold())
    ]


class OpenLayers:
    """Made on the main thread, and used from the job's."""

    def __init__(self, project: QgsProject | None) -> None:
        self._project = project or QgsProject.instance()
        layers = self._project.mapLayers().values()
        self._files = [found[0] for found in map(file_and_table, layers) if found]
        self._edited = [
            (found[0], layer.name())
            for layer in layers
            if _is_edited(layer) and (found := file_and_table(layer))
        ]

    def check_not_edited(self, path: Path) -> None:
        """Refuse, before the work starts, to replace a file under somebody's edits."""
        for file, name in self._edited:
            if same_file(file, path):
                raise _being_edited(name)

    def may_show(self, paths: Sequence[Path]) -> bool:
        """Whether the main thread need be troubled. The desktop's never waits for a job."""
        shown = any(same_file(file, path) for file in self._files for path in paths)
        return shown or qgis.utils.iface is not None

    def with_files_closed(self, paths: Sequence[Path], action: Callable[[], None]) -> None:
        """Act while the layers on these files are closed."""

        def closing() -> None:
            with ExitStack() as stack:
                for layer in layers_on(self._project, paths):
                    stack.enter_context(closed(layer))
                action()

        existing = list(filter(os.path.exists, paths))
        if not (existing and self.may_show(existing) and on_main_thread(closing)):
            action()


def _is_edited(layer: Any) -> bool:
    return isinstance(layer, QgsVectorLayer) and layer.isEditable()


def _being_edited(name: str) -> KrigingError:
    return KrigingError(
        "An output would replace the layer {name!r}, which is being edited. Turn its editing off, "
        "or choose another file name.",
        name=name,
    )


@contextmanager
def closed(layer: Any) -> Iterator[None]:
    """Close a layer's file meanwhile. It keeps its id, name, style and place in the project."""
    if _is_edited(layer):
        raise _being_edited(layer.name())
    if qgis.utils.iface is not None:
        for canvas in qgis.utils.iface.mapCanvases():  # each drawing has the file open too
            canvas.cancelJobs() if hasattr(canvas, "cancelJobs") else canvas.waitWhileRendering()
    had_table = _close_attribute_tables(layer)
    source, provider, crs = layer.source(), layer.providerType(), layer.crs()
    own_crs = layer.isValid() and crs != layer.dataProvider().crs()
    style, options = QgsMapLayerStyle(), QgsDataProvider.ProviderOptions()
    style.readFromLayer(layer)
    options.transformContext = layer.transformContext()
    if isinstance(layer, QgsVectorLayer) and layer.isValid():
        layer.dataProvider().reloadData()  # closes the connections that QGIS keeps in a pool
    layer.setDataSource("", layer.name(), provider, options)
    try:
        yield
    finally:
        layer.setDataSource(source, layer.name(), provider, options)
        if layer.isValid():
            style.writeToLayer(layer)
            layer.setCrs(crs if own_crs else layer.dataProvider().crs())
            if had_table:
                qgis.utils.iface.showAttributeTable(layer)
        layer.triggerRepaint()


def _close_attribute_tables(layer: Any) -> bool:
    """An open table holds the file too, and would go on listing the old rows."""
    if qgis.utils.iface is None or not isinstance(layer, QgsVectorLayer):
        return False
    name = f"QgsAttributeTableDialog/{layer.id()}"
    tables = [widget for widget in QApplication.allWidgets() if widget.objectName() == name]
    for frame in tables:
        while not (frame.isWindow() or isinstance(frame, QDockWidget)):
            frame = frame.parentWidget()
        if frame is not qgis.utils.iface.mainWindow():
            frame.close()
    if tables:  # they are deleted only when the event loop gets to it
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    return bool(tables)
