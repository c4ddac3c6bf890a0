"""Ties a raster's dated bands to the temporal controller."""

from __future__ import annotations

import json
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from qgis.core import (
    Qgis,
    QgsDateTimeRange,
    QgsInterval,
    QgsProject,
    QgsSingleBandPseudoColorRenderer,
    QgsTemporalNavigationObject,
    QgsUnitTypes,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime
from qgis.PyQt.QtWidgets import QDockWidget

from ._versions import has_band_times, show_band

Periods = Sequence[tuple[datetime, datetime]]

# Saved with the style, and so with the project, even by a QGIS that has no dates for bands.
_PROPERTY = "ttkriging/periods"
_SEEN = "ttkriging/in_project"
_DAY = 86_400


def set_band_times(layer: Any, periods: Periods) -> None:
    """Give each band its time, or take away the times of an earlier run."""
    if not (periods or layer.customProperty(_PROPERTY)):
        return
    texts = [[time.isoformat() for time in period] for period in periods]
    layer.setCustomProperty(_PROPERTY, json.dumps(texts) if periods else "")
    if has_band_times():
        properties = layer.temporalProperties()
        properties.setMode(Qgis.RasterTemporalMode.FixedRangePerBand)
        properties.setFixedRangePerBand({n: _range(*p) for n, p in enumerate(periods, 1)})
        properties.setIsActive(bool(periods))


def _saved_periods(layer: Any) -> Periods:
    texts = json.loads(layer.customProperty(_PROPERTY) or "[]")
    return [(datetime.fromisoformat(start), datetime.fromisoformat(end)) for start, end in texts]


def _restore_dates(layer: Any) -> None:
    """QGIS reads the dates of a newly opened file from its style, and then switches them off."""
    if layer.customProperty(_PROPERTY) and not layer.customProperty(_SEEN):
        layer.setCustomProperty(_SEEN, "yes")  # from here on, the switch is the user's
        set_band_times(layer, _saved_periods(layer))


def _range(start: datetime, end: datetime) -> QgsDateTimeRange:
    return QgsDateTimeRange(_moment(start), _moment(end), True, False)


def _moment(time: datetime) -> QDateTime:
    day, clock = QDate(time.year, time.month, time.day), QTime(time.hour, time.minute, time.second)
    return QDateTime(day, clock, Qt.TimeSpec.UTC)


def _step(periods: Periods) -> QgsInterval:
    """The shortest period, in the largest unit that it is a whole number of."""
    units = QgsUnitTypes.TemporalUnit
    lengths = [(end - start).total_seconds() for start, end in periods]
    if min(lengths) != max(lengths) and min(lengths) >= 28 * _DAY:
        months = {12 * (end.year - start.year) + end.month - start.month for start, end in periods}
        if len(months) == 1 and all(start.day == end.day for start, end in periods):
            return QgsInterval(months.pop(), units.TemporalMonths)
    sizes = ((_DAY, units.TemporalDays), (3600, units.TemporalHours), (60, units.TemporalMinutes))
    size, unit = next((s for s in sizes if min(lengths) % s[0] == 0), (1, units.TemporalSeconds))
    return QgsInterval(min(lengths) / size, unit)


def set_controller(periods: Periods, project: QgsProject, iface: Any) -> None:
    """Let the temporal controller run over the periods, a frame for each."""
    whole, step = QgsDateTimeRange(_moment(periods[0][0]), _moment(periods[-1][1])), _step(periods)
    settings = project.timeSettings()
    settings.setTemporalRange(whole)
    settings.setTimeStep(step.originalDuration())
    settings.setTimeStepUnit(step.originalUnit())
    if controller := _controller(iface):
        controller.setNavigationMode(QgsTemporalNavigationObject.NavigationMode.Animated)
        controller.setTemporalExtents(whole)
        controller.setFrameDuration(step)
        controller.rewindToStart()
        if dock := iface.mainWindow().findChild(QDockWidget, "Temporal Controller"):
            dock.show()


def _controller(iface: Any) -> Any:
    controller = iface and iface.mapCanvas().temporalController()
    return controller if isinstance(controller, QgsTemporalNavigationObject) else None


def show_date(frame: QgsDateTimeRange) -> None:
    """Move each dated raster, and with it the date in its legend, to the band of this frame."""
    for layer in QgsProject.instance().mapLayers().values():
        saved = _saved_periods(layer)
        if not saved or not isinstance(layer.renderer(), QgsSingleBandPseudoColorRenderer):
            continue
        if frame.isInfinite() or (has_band_times() and not layer.temporalProperties().isActive()):
            continue
        ranges = [_range(*period) for period in saved]
        bands = [band for band, period in enumerate(ranges, 1) if _meets(period, frame)]
        if bands and bands[-1] <= layer.bandCount() and layer.renderer().usesBands() != bands[-1:]:
            show_band(layer.renderer(), bands[-1])  # the last, as QGIS itself draws
            layer.legend().itemsChanged.emit()
            layer.triggerRepaint()


def _meets(period: QgsDateTimeRange, frame: QgsDateTimeRange) -> bool:
    """QGIS 3.22's own test also counts periods that only touch."""
    begun = period.begin() < frame.end() or period.begin() == frame.begin()
    return begun and frame.begin() < period.end()


class DateFollower:
    """Keeps legends on the controller's date for as long as the plugin is loaded."""

    def __init__(self, iface: Any) -> None:
        QgsProject.instance().layerWasAdded.connect(_restore_dates)
        self._controller = _controller(iface)
        if self._controller:
            self._controller.updateTemporalRange.connect(show_date)

    def remove(self) -> None:
        """Stop following."""
        QgsProject.instance().layerWasAdded.disconnect(_restore_dates)
        if self._controller:
            self._controller.updateTemporalRange.disconnect(show_date)
