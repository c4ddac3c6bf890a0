"""Colours outputs, from what the job noted while writing them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsColorRampLegendNodeSettings,
    QgsColorRampShader,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsGraduatedSymbolRenderer,
    QgsMarkerSymbol,
    QgsPalettedRasterRenderer,
    QgsRasterLayer,
    QgsRasterShader,
    QgsRendererCategory,
    QgsRendererRange,
    QgsSingleBandPseudoColorRenderer,
    QgsSymbol,
)
from qgis.PyQt.QtGui import QColor

from ..core.inputs import Array
from ..core.jobs import Style
from ..core.jobs.runner import Portrayal
from ..core.outputs import Stretch
from ._dates import set_band_times

_VIRIDIS = "#440154 #472d7b #3b528b #2c728e #21918c #28ae80 #5ec962 #addc30 #fde725"
# Built in, since the user's style database may lack any named ramp. All suit colour blindness.
_COLOURS = {
    Style.VALUES: _VIRIDIS,
    Style.UNCERTAINTY: "#fcfdbf #fec287 #fb8861 #e55064 #b73779 #822681 #51127c",
    Style.PROBABILITY: "#ffffcc #fed976 #fd8d3c #e31a1c #800026",
    Style.SIGNED: "#2166ac #67a9cf #d1e5f0 #f7f7f7 #fddbc7 #ef8a62 #b2182b",
    Style.CLASSES: _VIRIDIS,
}
# Okabe and Ito's colours, for classes that have no order.
_UNORDERED = "#e69f00 #56b4e9 #009e73 #f0e442 #0072b2 #d55e00 #cc79a7 #999999"
_RANGES = 5


def apply_style(layer: Any, shown: Portrayal) -> None:
    """Give a layer its colours, legend and dates."""
    if shown.classes:
        _colour_classes(layer, shown.classes)
    elif shown.stretch:
        _colour_raster(layer, shown.style, shown.stretch)
    elif shown.values is not None and layer.isSpatial():
        _colour_features(layer, shown.style, shown.column, shown.values)
    if shown.bands:
        set_band_times(layer, shown.periods)


def _ramp(style: Style) -> QgsGradientColorRamp:
    colours = [QColor(colour) for colour in _COLOURS[style].split()]
    stops = [QgsGradientStop(i / (len(colours) - 1), c) for i, c in enumerate(colours)]
    return QgsGradientColorRamp(colours[0], colours[-1], False, stops[1:-1])


def _spread(style: Style, count: int) -> list[QColor]:
    ramp = _ramp(style)
    return [ramp.color(index / max(count - 1, 1)) for index in range(count)]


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


def _colour_raster(layer: QgsRasterLayer, style: Style, stretch: Stretch) -> None:
    low, high = _limits(style, stretch.low, stretch.high)
    colours = _spread(style, len(_COLOURS[style].split()))
    values = np.linspace(low, high, len(colours)).tolist()
    labels = [f"{value:.6g}" for value in values]
    digits = _digits(high - low)
    labels[0] = f"{'≤ ' * (round(stretch.least, digits) < low)}{low:.12g}"
    labels[-1] = f"{'≥ ' * (round(stretch.most, digits) > high)}{high:.12g}"
    function = QgsColorRampShader(low, high, _ramp(style))
    function.setColorRampItemList(
        list(map(QgsColorRampShader.ColorRampItem, values, colours, labels))
    )
    legend = QgsColorRampLegendNodeSettings()
    legend.setMinimumLabel(labels[0])
    legend.setMaximumLabel(labels[-1])
    function.setLegendSettings(legend)
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(function)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    layer.setRenderer(renderer)


def _colour_classes(layer: QgsRasterLayer, classes: Mapping[int, str]) -> None:
    """Classes named by numbers, such as those between cutoffs, have an order."""
    colours = [QColor(colour) for colour in _UNORDERED.split()]
    if len(classes) > len(colours) or all(any(map(str.isdigit, n)) for n in classes.values()):
        colours = _spread(Style.CLASSES, len(classes))
    entries = map(QgsPalettedRasterRenderer.Class, classes, colours, classes.values())
    layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), 1, list(entries)))


def _colour_features(layer: Any, style: Style, column: str, values: Array) -> None:
    if layer.fields().lookupField(column) < 0:  # a Shapefile shortens names
        column = column[:10]
    symbol = QgsSymbol.defaultSymbol(layer.geometryType())
    if isinstance(symbol, QgsMarkerSymbol) and style is not Style.SIGNED:
        # These points often lie on a raster in the same colours.
        symbol = QgsMarkerSymbol.createSimple(
            {"size": "3.2", "outline_color": "white", "outline_width": "0.5"}
        )
    if style is Style.CLASSES or values.dtype.kind not in "fiu":
        kinds = sorted({v for v in values.tolist() if v is not None and v == v})
        labels = [f"{kind:.12g}" if isinstance(kind, float) else str(kind) for kind in kinds]
        categories = map(QgsRendererCategory, kinds, _symbols(symbol, style, len(kinds)), labels)
        renderer = QgsCategorizedSymbolRenderer(column, list(categories))
    elif (known := values[np.isfinite(values)].astype(float)).size:
        spans = _spans(known, style)
        symbols = _symbols(symbol, style, len(spans))
        ranges = zip(spans, symbols, _span_labels(spans))
        renderer = QgsGraduatedSymbolRenderer(
            column, [QgsRendererRange(*span, *rest) for span, *rest in ranges]
        )
    else:
        return
    renderer.setSourceSymbol(symbol)
    renderer.setSourceColorRamp(_ramp(style))
    layer.setRenderer(renderer)


def _symbols(symbol: QgsSymbol, style: Style, count: int) -> list[QgsSymbol]:
    symbols = [symbol.clone() for _ in range(count)]
    for each, colour in zip(symbols, _spread(style, count)):
        each.setColor(colour)
    return symbols


def _spans(values: Array, style: Style) -> list[tuple[float, float]]:
    """Classes of equal counts; for signed values, five of which the middle one is around zero."""
    breaks = np.quantile(values, np.linspace(0, 1, _RANGES + 1))
    # A text format may have rounded the extremes outward.
    breaks[[0, -1]] += np.array([-1e-12, 1e-12]) * np.abs(breaks).max()
    if style is Style.SIGNED:
        outer, limit = np.abs(breaks[[1, -2]]).max(), np.abs(breaks).max()
        breaks = np.array([-limit, -outer, -outer / 3, outer / 3, outer, limit])
    elif values.min() == values.max():
        breaks = breaks[[0, -1]]
    elif len(distinct := np.unique(values)) <= _RANGES:
        breaks = np.r_[breaks[0], (distinct[1:] + distinct[:-1]) / 2, breaks[-1]]
    else:
        breaks = np.unique(breaks)
    return list(zip(breaks[:-1].tolist(), breaks[1:].tolist()))


def _span_labels(spans: Sequence[tuple[float, float]]) -> list[str]:
    """QGIS's four decimals would show small values as zero."""
    (low, _), (_, high) = spans[0], spans[-1]
    digits = _digits(high - low if len(spans) > 1 and high > low else abs(high) or 1.0)
    if len(spans) > 1:  # neighbouring breaks must read differently
        digits = max([digits, *(_digits(end - start) - 1 for start, end in spans if end > start)])
    return [" – ".join(f"{round(end, digits) + 0:.12g}" for end in span) for span in spans]
