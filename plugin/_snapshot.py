"""A layer's features, cut loose from the layer so that it may be edited or removed meanwhile."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator

from qgis.core import (
    QgsFeature,
    QgsFeatureRequest,
    QgsProcessingFeatureSource,
    QgsVectorLayer,
    QgsVectorLayerFeatureSource,
)

from ..core import Feedback

# Their feature sources own all they need. A virtual layer's, for one, points back at its layers.
_SELF_CONTAINED = ("ogr", "memory", "delimitedtext", "postgres", "spatialite")
# A layer closes its file as it ends only if a feature source outlives it. Otherwise QGIS leaves
# that to the event loop, which a script may never run. An idle source holds no file open.
_RECENT_SOURCES: deque[QgsVectorLayerFeatureSource] = deque(maxlen=8)


class Snapshot:
    """Made on the main thread. Processing's own source is only a pointer to the live layer."""

    def __init__(
        self, source: QgsProcessingFeatureSource, layer: QgsVectorLayer | None, selected: bool
    ) -> None:
        """Without a `layer` that shows the same features, those of `source` are copied at once."""
        self.count = max(source.featureCount(), 0)
        self._held: list[QgsFeature] | None = None
        if layer and layer.providerType() in _SELF_CONTAINED and not layer.vectorJoins():
            self._source = QgsVectorLayerFeatureSource(layer)
            if layer.providerType() == "ogr" and not layer.isEditable():
                _RECENT_SOURCES.append(self._source)
            self._selection = layer.selectedFeatureIds() if selected else None
        else:
            flag = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
            self._held = list(source.getFeatures(QgsFeatureRequest(), flag))
            self.count = len(self._held)

    def hold(self, feedback: Feedback) -> None:
        """Keep every feature in memory from now on, whatever happens to the file."""
        if self._held is None:
            self._held = list(self.features(QgsFeatureRequest(), feedback))

    def ids(self, feedback: Feedback) -> list[int]:
        """The ids of the features."""
        request = QgsFeatureRequest().setNoAttributes()
        request.setFlags(request.flags() | QgsFeatureRequest.Flag.NoGeometry)
        return [feature.id() for feature in self.features(request, feedback)]

    def features(self, request: QgsFeatureRequest, feedback: Feedback) -> Iterator[QgsFeature]:
        """The features, valid or not, with at least the parts that `request` asks for."""
        for done, feature in enumerate(self._fetch(request)):
            if not done % 1024:
                feedback.progress(done / max(self.count, 1))
            yield feature

    def _fetch(self, request: QgsFeatureRequest) -> Iterable[QgsFeature]:
        if self._held is not None:
            return self._held
        if self._selection is not None:
            request = QgsFeatureRequest(request).setFilterFids(self._selection)
        return self._source.getFeatures(request)
