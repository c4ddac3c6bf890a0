"""Brings a run's outputs into the project: named, styled, and in order below the points."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import qgis.utils
from qgis.core import (
    QgsLayerTreeLayer,
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsProject,
    QgsSettings,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ..core.jobs.runner import Portrayal
from ._dates import set_band_times, set_controller
from ._dialogs import GIVEN_NAME
from ._main_thread import on_main_thread
from ._open_layers import OpenLayers, closed, layers_on
from ._style_file import save_style, users_style
from ._styles import apply_style
from ._translation import tr
from ._versions import has_band_times

# QGIS owns a post-processor but lets its Python half die, so each is held here until it is used.
_waiting: set[Arrival] = set()


class Request(NamedTuple):
    """The wish to load an output, under a name that a model or a script may have chosen."""

    project: QgsProject
    name: str = ""


class Presentation:
    """What is done with one run's outputs once they are in place."""

    def __init__(
        self, requests: Mapping[str, Request], points: str, open_layers: OpenLayers
    ) -> None:
        self._requests, self._open_layers = requests, open_layers
        self._points = points  # the id of the measurements' layer
        self._ranks: dict[str, int] = {}

    def present(
        self, portrayals: Sequence[Portrayal], context: QgsProcessingContext, feedback: Any
    ) -> None:
        """Save the styles, refresh the layers that show an output, and queue the others."""
        for rank, shown in enumerate(portrayals):
            with _only_warning(feedback):
                save_style(shown)
            request = self._requests.get(shown.output.name)
            showing: list[str] = []
            file, _ = _file_and_table(shown.place)
            if context.project() and file.is_file() and self._open_layers.may_show([file]):
                refresh = partial(self._refresh, shown, context.project(), showing, feedback)
                on_main_thread(refresh)
            if request and not showing:
                self._queue(shown, rank, request, context)

    def _refresh(
        self, shown: Portrayal, project: QgsProject, showing: list[str], feedback: Any
    ) -> None:
        file, table = _file_and_table(shown.place)
        for layer in layers_on(project, [file], table):
            showing.append(layer.id())
            with _only_warning(feedback):
                if table:  # a table is rewritten in place, under its open layers
                    with closed(layer):
                        pass
                if layer.customProperty(GIVEN_NAME) == layer.name():
                    layer.setName(self._name(shown))
                if layer.customProperty(GIVEN_NAME) or shown.output.name in self._requests:
                    self.dress(layer, shown, project, feedback)

    def _name(self, shown: Portrayal) -> str:
        request = self._requests.get(shown.output.name)
        if request and request.name:
            return f"{request.name} {shown.part}".strip()
        if shown.title:
            return shown.title
        label = tr(shown.output.title or shown.output.label)
        label = label[:1].lower() + label[1:] if shown.subject else label
        return f"{shown.subject} {label} {shown.part}".strip()

    def _queue(
        self, shown: Portrayal, rank: int, request: Request, context: QgsProcessingContext
    ) -> None:
        hints = QgsProcessingUtils.LayerHint
        hint = hints.Raster if shown.bands else hints.Vector
        details = QgsProcessingContext.LayerDetails(
            self._name(shown), request.project, shown.output.name, hint
        )
        details.forceName = True
        context.addLayerToLoadOnCompletion(shown.place, details)
        arrival = Arrival(self, shown, rank, request.project)
        _waiting.add(arrival)
        context.layerToLoadOnCompletionDetails(shown.place).setPostProcessor(arrival)

    def dress(self, layer: Any, shown: Portrayal, project: QgsProject, feedback: Any) -> None:
        """Style a layer, unless the user has saved a style for its file."""
        if saved := users_style(shown):
            note = tr("The style saved in %1 is kept. Delete that file for a new legend.")
            _tell(feedback, note.replace("%1", saved.name))
            if shown.bands:
                set_band_times(layer, shown.periods)
        else:
            apply_style(layer, shown)
        if layer.name() == self._name(shown) or not layer.customProperty(GIVEN_NAME):
            layer.setCustomProperty(GIVEN_NAME, self._name(shown))
        if len(shown.periods) > 1:
            set_controller(shown.periods, project, qgis.utils.iface)
        if shown.bands > 1 and not (shown.periods and has_band_times()):
            _tell(
                feedback,
                tr(
                    "To see another band, select the layer, open Layer Styling (F7) and choose "
                    "it under Band."
                ),
            )
        layer.triggerRepaint()

    def arrange(self, layer: Any, rank: int, project: QgsProject) -> None:
        """Move a new layer to its place. QGIS adds a run's layers in no useful order."""
        root = project.layerTreeRoot()
        node = root.findLayer(layer.id())
        if node is None or not layer.isSpatial():
            return
        peers = [
            (other, found)
            for key, other in sorted(self._ranks.items(), key=lambda item: item[1])
            if (found := root.findLayer(key)) and _is_points(found) == _is_points(node)
        ]
        self._ranks[layer.id()] = rank
        above, below = [n for r, n in peers if r < rank], [n for r, n in peers if r > rank]
        if not _is_points(node):  # only the top map is ticked, as it would cover the others
            for covered in [node] if above else below:
                covered.setItemVisibilityChecked(False)
                covered.setExpanded(False)
        if peers:
            _move(node, *((above[-1], 1) if above else (below[0], 0)))
        elif (points := root.findLayer(self._points)) and _may_join(node, points):
            _move(node, points, 0 if _is_points(node) else 1)
        elif not _is_points(node):
            _sink_below_points(node)
        if qgis.utils.iface is not None and not above:
            qgis.utils.iface.setActiveLayer(layer)


class Arrival(QgsProcessingLayerPostProcessorInterface):
    """Styles and places one layer as it loads. A failure leaves what QGIS did."""

    def __init__(self, run: Presentation, shown: Portrayal, rank: int, project: QgsProject) -> None:
        super().__init__()
        self._run, self._shown, self._rank, self._project = run, shown, rank, project

    def postProcessLayer(self, layer: Any, context: QgsProcessingContext, feedback: Any) -> None:
        with _only_warning(feedback):
            if saved := users_style(self._shown):  # Processing opens its results without one
                layer.loadNamedStyle(str(saved))
            self._run.dress(layer, self._shown, self._project, feedback)
        with _only_warning(feedback):
            self._run.arrange(layer, self._rank, self._project)
        _waiting.discard(self)


@contextmanager
def _only_warning(feedback: Any) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if feedback is not None:
            feedback.pushWarning(f"{tr('The layer could not be styled:')} {error}")


def _tell(feedback: Any, text: str) -> None:
    if feedback is not None and text not in feedback.textLog():
        feedback.pushInfo(text)


def _file_and_table(place: str) -> tuple[Path, str | None]:
    file, _, table = place.partition("|layername=")
    return Path(file), table.casefold() or None


def _is_points(node: Any) -> bool:
    layer = node.layer() if isinstance(node, QgsLayerTreeLayer) else None
    point = QgsWkbTypes.GeometryType.PointGeometry
    return isinstance(layer, QgsVectorLayer) and layer.geometryType() == point


def _may_join(node: Any, points: Any) -> bool:
    """Not if that hides the map, or takes it from the group that the user keeps for results."""
    results = QgsSettings().value("Processing/Configuration/RESULTS_GROUP_NAME")
    kept = bool(results) and node.parent().name() == results
    return _is_points(points) and points.parent().isVisible() and not kept


def _sink_below_points(node: Any) -> None:
    siblings, last = node.parent().children(), None
    for other in siblings[siblings.index(node) + 1 :]:
        if not _is_points(other):
            break
        last = other
    if last is not None:
        _move(node, last, 1)


def _move(node: Any, beside: Any, offset: int) -> None:
    group = beside.parent()
    group.insertChildNode(group.children().index(beside) + offset, node.clone())
    node.parent().removeChildNode(node)
