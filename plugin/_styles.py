"""Colours outputs as they load, from what the job noted while writing them."""

from __future__ import annotations

import math
from typing import Any

from qgis.core import (
    Qgis,
    QgsClassificationQuantile,
    QgsColorRampShader,
    QgsDateTimeRange,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsGraduatedSymbolRenderer,
    QgsMarkerSymbol,
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsRasterLayer,
    QgsRasterShader,
    QgsRendererRange,
    QgsSingleBandPseudoColorRenderer,
    QgsSymbol,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime
from qgis.PyQt.QtGui import QColor

from ..core.jobs import Algorithm, Style
from ._translation import tr
from ._versions import is_null

# Built in, since the user's style database may lack any named ramp. All suit colour blindness.
_COLOURS = {
    Style.VALUES: "#440154 #472d7b #3b528b #2c728e #21918c #28ae80 #5ec962 #addc30 #fde725",
    Style.UNCERTAINTY: "#fcfdbf #fec287 #fb8861 #e55064 #b73779 #822681 #51127c",
    Style.PROBABILITY: "#ffffcc #fed976 #fd8d3c #e31a1c #800026",
    Style.SIGNED: "#2166ac #67a9cf #d1e5f0 #f7f7f7 #fddbc7 #ef8a62 #b2182b",
}

# QGIS owns a post-processor but lets its Python half die, so each is held here until it is used.
_waiting: set[Styler] = set()


def style_on_loading(algorithm: Algorithm, outcome: Any, context: QgsProcessingContext) -> None:
    """Attach a style to each output that QGIS is going to load."""
    covering = False
    for shown in outcome.portrayals:
        for known in context.layersToLoadOnCompletion():
            if known.replace("\\", "/") == shown.place.replace("\\", "/"):
                stretch = shown.stretch
                styler = Styler(shown.style, stretch, shown.column, covering and bool(stretch))
                _waiting.add(styler)
                context.layerToLoadOnCompletionDetails(known).setPostProcessor(styler)
                covering = covering or bool(stretch)


class Styler(QgsProcessingLayerPostProcessorInterface):
    """Styles one layer. A failure leaves QGIS's default style.

    Rasters after a run's first are `hidden`, since QGIS might stack them on top of it.
    """

    def __init__(self, style: Style, stretch: Any, column: str | None, hidden: bool) -> None:
        super().__init__()
        self._style, self._stretch, self._column, self._hidden = style, stretch, column, hidden

    def postProcessLayer(self, layer: Any, context: QgsProcessingContext, feedback: Any) -> None:
        try:
            if isinstance(layer, QgsRasterLayer) and self._stretch:
                _colour_raster(layer, self._style, self._stretch.low, self._stretch.high)
            elif self._column:
                _colour_features(layer, self._style, self._column)
            if self._hidden and (node := context.project().layerTreeRoot().findLayer(layer.id())):
                node.setItemVisibilityChecked(False)
            layer.triggerRepaint()
        except Exception as error:
            if feedback is not None:
                feedback.pushWarning(f"{tr('The layer could not be styled:')} {error}")
        finally:
            _waiting.discard(self)


def _ramp(style: Style) -> QgsGradientColorRamp:
    colours = [QColor(colour) for colour in _COLOURS[style].split()]
    stops = [QgsGradientStop(i / (len(colours) - 1), c) for i, c in enumerate(colours)]
    return QgsGradientColorRamp(colours[0], colours[-1], False, stops[1:-1])


def _limits(style: Style, low: float, high: float) -> tuple[float, float]:
    if style is Style.PROBABILITY:
        return 0.0, 1.0
    if style is Style.SIGNED:
        high = max(-low, high)
        low = -high
    if high <= low:
        return low, low + (abs(low) or 1.0)
    return round(low, _digits(high - low)), round(high, _digits(high - low))


def _digits(span: float) -> int:
    """The decimals that show three figures of a span, for a legend of round numbers."""
    return 2 - math.floor(math.log10(span))


def _colour_raster(layer: QgsRasterLayer, style: Style, low: float, high: float) -> None:
    low, high = _limits(style, low, high)
    ramp, count = _ramp(style), len(_COLOURS[style].split())
    shares = [index / (count - 1) for index in range(count)]
    values = [low + share * (high - low) for share in shares]
    items = [
        QgsColorRampShader.ColorRampItem(value, ramp.color(share), f"{value:.6g}")
        for value, share in zip(values, shares)
    ]
    function = QgsColorRampShader(low, high, ramp)
    function.setColorRampItemList(items)
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(function)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    layer.setRenderer(renderer)


def _set_band_times(layer: QgsRasterLayer, periods: Any) -> None:
    ranges = {
        band: QgsDateTimeRange(_moment(start), _moment(end), True, False)
        for band, (start, end) in enumerate(periods, 1)
    }
    properties = layer.temporalProperties()
    properties.setMode(Qgis.RasterTemporalMode.FixedRangePerBand)
    properties.setFixedRangePerBand(ranges)
    properties.setIsActive(True)


def _moment(time: Any) -> QDateTime:
    day, clock = QDate(time.year, time.month, time.day), QTime(time.hour, time.minute, time.second)
    return QDateTime(day, clock, Qt.TimeSpec.UTC)


def _colour_features(layer: Any, style: Style, column: str) -> None:
    if layer.fields().lookupField(column) < 0:  # a Shapefile shortens names
        column = column[:10]
    renderer = QgsGraduatedSymbolRenderer(column)
    symbol = QgsSymbol.defaultSymbol(layer.geometryType())
    if isinstance(symbol, QgsMarkerSymbol) and style is Style.VALUES:
        # These points often lie on a raster in the same colours.
        symbol = QgsMarkerSymbol.createSimple(
            {"size": "3.2", "outline_color": "white", "outline_width": "0.5"}
        )
    renderer.setSourceSymbol(symbol)
    renderer.setSourceColorRamp(_ramp(style))
    renderer.setClassificationMethod(QgsClassificationQuantile())
    distinct = layer.uniqueValues(layer.fields().lookupField(column), 6)
    renderer.updateClasses(layer, min(5, sum(not is_null(value) for value in distinct)))
    ranges = renderer.ranges()
    if style is Style.SIGNED and ranges:
        _centre_on_zero(renderer, ranges)
    if ranges:
        _label_classes(renderer)
        layer.setRenderer(renderer)


def _label_classes(renderer: QgsGraduatedSymbolRenderer) -> None:
    """QGIS's four decimals would show small values as zero."""
    spans = [(span.lowerValue(), span.upperValue()) for span in renderer.ranges()]
    digits = _digits(spans[-1][1] - spans[0][0] or abs(spans[0][0]) or 1.0)
    for index, span in enumerate(spans):
        renderer.updateRangeLabel(index, " – ".join(f"{round(end, digits):.12g}" for end in span))


def _centre_on_zero(renderer: QgsGraduatedSymbolRenderer, ranges: list[QgsRendererRange]) -> None:
    """Five classes, of which the middle one is around zero."""
    outer = max(abs(ranges[0].upperValue()), abs(ranges[-1].lowerValue()))
    limit = max(abs(ranges[0].lowerValue()), abs(ranges[-1].upperValue()))
    breaks = [-limit, -outer, -outer / 3, outer / 3, outer, limit]
    renderer.deleteAllClasses()
    for low, high in zip(breaks, breaks[1:]):
        symbol = renderer.sourceSymbol().clone()
        renderer.addClassRange(QgsRendererRange(low, high, symbol, ""))
    renderer.updateColorRamp(_ramp(Style.SIGNED))
