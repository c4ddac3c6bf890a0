"""The plots that only show: the histogram, cross-validation and the preview map."""

from __future__ import annotations

import numpy as np
from qgis.PyQt.QtCore import QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QImage, QLinearGradient, QPainter, QPen

from ...core.jobs.study import Appraisal, Array, Histogram
from .._translation import tr
from ._plot import BLUE, LEFT, MIDDLE, RIGHT, Panel, Plot, draw_dots, faded, number, pixels

# The ramp of a loaded estimate.
_COLOURS = "#440154 #472d7b #3b528b #2c728e #21918c #28ae80 #5ec962 #addc30 #fde725"
_RAMP = _COLOURS.split()
_MANY_DOTS, _MOST_DOTS = 600, 3000  # more are drawn fainter; more still would slow the painting


class HistogramPlot(Plot):
    """The values on the model's scale."""

    def __init__(self) -> None:
        super().__init__(tr("Histogram"))
        self.y_label = tr("Points")
        self.histogram: Histogram | None = None

    def show_histogram(self, histogram: Histogram | None, label: str = "") -> None:
        self.histogram, self.x_label, self.remark = histogram, label, ""
        if histogram:
            self.remark = tr("skewness {}").format(number(round(histogram.skewness, 1)))
            edges = histogram.edges
            self.set_limits((edges[0], edges[-1]), (0, 1.05 * histogram.counts.max()))
        self.update()

    def draw(self, painter: QPainter) -> None:
        if self.histogram is None:
            return
        self.draw_axes(painter)
        edges, counts = self.histogram.edges, self.histogram.counts
        painter.setPen(QPen(self.paper(), 0.7))
        painter.setBrush(faded(BLUE, 0.75))
        for top, foot in zip(self.places(edges[:-1], counts), self.places(edges[1:], 0 * counts)):
            painter.drawRect(QRectF(top, foot))


class ValidationPlot(Plot):
    """Each left-out measurement against its estimate."""

    def __init__(self) -> None:
        super().__init__(tr("Cross-validation"))
        self.x_label, self.y_label = tr("Estimated"), tr("Measured")
        self.trial: Appraisal | None = None

    def show_trial(self, trial: Appraisal | None) -> None:
        self.trial, self.remark = trial, ""
        if trial:
            self.remark = f"RMSE {number(trial.rmse, 3)}"
            low, high = trial.validation.observed.min(), trial.validation.observed.max()
            limits = low - 0.04 * (high - low), high + 0.04 * (high - low)
            self.set_limits(limits, limits)
        self.update()

    def draw(self, painter: QPainter) -> None:
        if self.trial is None:
            return
        self.draw_axes(painter)
        estimate, observed = self.trial.validation.estimate, self.trial.validation.observed
        known = np.flatnonzero(np.isfinite(estimate))
        known = known[:: len(known) // _MOST_DOTS + 1]
        many = len(known) > _MANY_DOTS
        places = self.places(np.clip(estimate[known], *self.across), observed[known])
        draw_dots(painter, places, faded(BLUE, 0.3 if many else 0.5), 3 if many else 4.5)
        painter.setPen(QPen(self.ink(0.6), 1, Qt.PenStyle.DashLine))
        painter.drawLine(self.area().bottomLeft(), self.area().topRight())


class PreviewMap(Panel):
    """A coarse map with the sites. Every trial has the same colours, so they can be compared."""

    def __init__(self) -> None:
        super().__init__(tr("Preview"))
        self.trial: Appraisal | None = None
        self._image = QImage()

    def show_trial(self, trial: Appraisal | None, name: str = "") -> None:
        self.trial, self.remark = trial, name
        if trial:
            self._image = _coloured(trial.preview, *trial.study.stretch)
        self.update()

    def draw(self, painter: QPainter) -> None:
        if self.trial is None:
            return
        study = self.trial.study
        room = QRectF(self.rect()).adjusted(10, 1.9 * self.line, -10, -2 * self.line)
        columns, rows = study.grid.counts
        size = min(room.width() / columns, room.height() / rows)
        box = QRectF(0, 0, size * columns, size * rows)
        box.moveCenter(room.center())
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        painter.drawImage(box, self._image)
        cells = (study.places - study.grid.start) / study.grid.step + 0.5
        cells = cells[((cells >= 0) & (cells <= study.grid.counts)).all(axis=1)]
        places = pixels(*(cells * size + (box.left(), box.top())).T)
        many = len(cells) > _MANY_DOTS
        draw_dots(painter, places, faded("black", 0.25 if many else 0.55), 1.3 if many else 2.4)
        self._draw_legend(painter, *study.stretch)

    def _draw_legend(self, painter: QPainter, low: float, high: float) -> None:
        below, above = f"≤ {number(low)}", f"≥ {number(high)}"
        spare = self.width() - 2 * max(map(self.fontMetrics().horizontalAdvance, (below, above)))
        bar = QRectF(0, 0, max(min(0.45 * self.width(), spare - 24), self.line), 0.55 * self.line)
        bar.moveCenter(QPointF(self.width() / 2, self.height() - self.line))
        gradient = QLinearGradient(bar.topLeft(), bar.topRight())
        for index, colour in enumerate(_RAMP):
            gradient.setColorAt(index / (len(_RAMP) - 1), QColor(colour))
        painter.fillRect(bar, gradient)
        painter.setPen(self.ink(0.8))
        label = QRectF(0, bar.center().y() - self.line, bar.left() - 6, 2 * self.line)
        painter.drawText(label, RIGHT | MIDDLE, below)
        painter.drawText(label.translated(bar.right() + 6, 0), LEFT | MIDDLE, above)


def _coloured(cells: Array, low: float, high: float) -> QImage:
    shares = (np.nan_to_num(cells, nan=low) - low) / ((high - low) or 1.0)
    stops = np.linspace(0, 1, len(_RAMP))
    channels = zip(*(QColor(colour).getRgb()[:3] for colour in _RAMP))
    planes = [np.interp(shares, stops, channel) for channel in channels]
    pixels = np.dstack([*planes, 255 * np.isfinite(cells)]).astype(np.uint8).tobytes()
    rows, columns = cells.shape
    return QImage(pixels, columns, rows, 4 * columns, QImage.Format.Format_RGBA8888).copy()
