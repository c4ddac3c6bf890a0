"""A small plot on QPainter: a title, two axes with round ticks, and handles to drag."""

from __future__ import annotations

import math

import numpy as np
from qgis.PyQt.QtCore import QPointF, QRectF, Qt, pyqtSignal
from qgis.PyQt.QtGui import (
    QColor,
    QFont,
    QMouseEvent,
    QPainter,
    QPaintEvent,
    QPalette,
    QPen,
    QPolygonF,
)
from qgis.PyQt.QtWidgets import QApplication, QSizePolicy, QWidget

from ...core.jobs.study import Array

# Okabe and Ito's colours, which suit colour blindness and show on light and dark themes.
BLUE, ORANGE, GREEN, PINK, AMBER = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"
CENTRE, LEFT = Qt.AlignmentFlag.AlignCenter, Qt.AlignmentFlag.AlignLeft
RIGHT, MIDDLE = Qt.AlignmentFlag.AlignRight, Qt.AlignmentFlag.AlignVCenter
_GRAB = 12  # pixels from a handle within which a press takes it


def faded(colour: QColor | str, opacity: float) -> QColor:
    """The colour, partly transparent."""
    result = QColor(colour)
    result.setAlphaF(opacity)
    return result


def number(value: float, digits: int = 4) -> str:
    """A value to so many figures, without an exponent unless it is extreme."""
    if not math.isfinite(value):
        return "–"
    rounded = float(f"{value:.{digits}g}") + 0.0
    return f"{rounded:.{digits}g}" if abs(rounded) >= 1e9 else f"{rounded:.12g}"


def ticks(low: float, high: float, most: int) -> list[float]:
    """At most about `most` round values from `low` to `high`."""
    rough = (high - low) / max(most, 3)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    found = [step * n for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
    return found if len(found) > 1 or most > 9 else ticks(low, high, most + 1)


class Panel(QWidget):
    """A titled card. Subclasses draw in `draw`, and may offer `handles` to drag."""

    released = pyqtSignal()

    def __init__(self, title: str) -> None:
        super().__init__()
        self.title, self.remark, self.hint = title, "", ""
        self.held: str | None = None
        self.setAccessibleName(title)
        self.setMouseTracking(True)
        self.setMinimumSize(10 * self.line, 6 * self.line)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)

    @property
    def line(self) -> int:
        """The height of a line of text, which sets every margin."""
        return self.fontMetrics().height()

    def paper(self) -> QColor:
        """The theme's background. A style sheet may make the widget's own transparent."""
        return faded(QApplication.palette().color(QPalette.ColorRole.Base), 1.0)

    def ink(self, opacity: float = 1.0) -> QColor:
        """Black or white, whichever shows. QGIS's dark themes keep a dark text in the palette."""
        return faded("white" if self.paper().lightnessF() < 0.5 else "black", opacity)

    def draw(self, painter: QPainter) -> None:
        """Paint the contents."""

    def handles(self) -> dict[str, QPointF]:
        """The places that can be dragged, by name."""
        return {}

    def drag(self, handle: str, to: QPointF) -> None:
        """Follow a handle."""

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(self.ink(0.18))
            painter.setBrush(self.paper())
            painter.drawRoundedRect(QRectF(self.rect()).adjusted(0.5, 0.5, -0.5, -0.5), 4, 4)
            self._draw_title(painter)
            painter.drawText(QRectF(self.rect()), CENTRE, self.hint)
            painter.save()
            self.draw(painter)
            painter.restore()
            painter.setPen(QPen(QColor(ORANGE), 2))
            for name, place in self.handles().items():
                painter.setBrush(QColor(ORANGE) if name == self.held else self.paper())
                painter.drawEllipse(place, 5.5, 5.5)

    def _draw_title(self, painter: QPainter) -> None:
        box = QRectF(10, 4, self.width() - 20, 1.4 * self.line)
        bold = QFont(self.font())
        bold.setBold(True)
        painter.setFont(bold)
        painter.setPen(self.ink())
        painter.drawText(box, LEFT | MIDDLE, self.title)
        room = int(box.width()) - painter.fontMetrics().horizontalAdvance(self.title) - 12
        painter.setFont(self.font())
        painter.setPen(self.ink(0.65))
        remark = self.fontMetrics().elidedText(self.remark, Qt.TextElideMode.ElideRight, room)
        painter.drawText(box, RIGHT | MIDDLE, remark)

    def _handle_at(self, place: QPointF) -> str | None:
        gaps = {name: (at - place).manhattanLength() for name, at in self.handles().items()}
        return min(
            (name for name in gaps if gaps[name] <= _GRAB), key=gaps.__getitem__, default=None
        )

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self.held = self._handle_at(QPointF(event.pos()))
            self.update()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self.held:
            self.drag(self.held, QPointF(event.pos()))
        elif self._handle_at(QPointF(event.pos())):
            self.setCursor(Qt.CursorShape.SizeAllCursor)
        else:
            self.unsetCursor()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if self.held:
            self.held = None
            self.released.emit()
            self.update()


class Plot(Panel):
    """A panel with axes over `across` and `up`."""

    def __init__(self, title: str) -> None:
        super().__init__(title)
        self.across, self.up = (0.0, 1.0), (0.0, 1.0)
        self.x_label = self.y_label = ""
        self._left = 0.0

    def set_limits(self, across: tuple[float, float], up: tuple[float, float]) -> None:
        """Set the axes. One with no length is widened."""
        self.across, self.up = (
            (low, high) if high > low else (low, low + (abs(low) or 1.0))
            for low, high in (map(float, across), map(float, up))
        )
        widths = (self.fontMetrics().horizontalAdvance(number(t, 12)) for t in ticks(*self.up, 8))
        self._left = max(widths, default=0) + 1.4 * self.line + 10
        self.update()

    def area(self) -> QRectF:
        """The rectangle inside the axes."""
        return QRectF(self.rect()).adjusted(self._left, 2 * self.line, -16, -2.6 * self.line)

    def place(self, x: float, y: float) -> QPointF:
        """Where a point of the data is drawn."""
        return self.places(np.array([x]), np.array([y]))[0]

    def places(self, x: Array, y: Array) -> list[QPointF]:
        """Where points of the data are drawn."""
        box, (left, right), (bottom, top) = self.area(), self.across, self.up
        columns = box.left() + (x - left) / (right - left) * box.width()
        rows = box.bottom() - np.clip((y - bottom) / (top - bottom), -9, 9) * box.height()
        return pixels(columns, rows)

    def value(self, place: QPointF) -> tuple[float, float]:
        """The point of the data under a pixel."""
        box, (left, right), (bottom, top) = self.area(), self.across, self.up
        return (
            left + (place.x() - box.left()) / box.width() * (right - left),
            bottom + (box.bottom() - place.y()) / box.height() * (top - bottom),
        )

    def draw_axes(self, painter: QPainter) -> None:
        """Paint the grid and its labels, and clip what follows to the area."""
        box, line = self.area(), self.line
        longest = max(len(number(tick, 12)) for tick in ticks(*self.across, 6))
        for tick in ticks(*self.across, int(box.width() / (line * max(2.5, 0.9 * longest)))):
            x = self.place(tick, 0).x()
            painter.setPen(self.ink(0.08))
            painter.drawLine(QPointF(x, box.top()), QPointF(x, box.bottom()))
            painter.setPen(self.ink(0.65))
            painter.drawText(QRectF(x - 60, box.bottom() + 2, 120, line), CENTRE, number(tick, 12))
        for tick in ticks(*self.up, min(int(box.height() / (1.8 * line)), 8)):
            y = self.place(0, tick).y()
            painter.setPen(self.ink(0.08))
            painter.drawLine(QPointF(box.left(), y), QPointF(box.right(), y))
            painter.setPen(self.ink(0.65))
            label = QRectF(0, y - line, box.left() - 5, 2 * line)
            painter.drawText(label, RIGHT | MIDDLE, number(tick, 12))
        painter.setPen(self.ink(0.8))
        below = QRectF(box.left(), box.bottom() + 1.2 * line, box.width(), line)
        painter.drawText(below, CENTRE, self.x_label)
        painter.rotate(-90)
        painter.drawText(QRectF(-box.center().y() - 200, 5, 400, line), CENTRE, self.y_label)
        painter.rotate(90)
        painter.setPen(self.ink(0.4))
        painter.drawLine(box.bottomLeft(), box.bottomRight())
        painter.setClipRect(box.adjusted(-6, -6, 6, 6))


def pixels(columns: Array, rows: Array) -> list[QPointF]:
    """Positions as Qt takes them."""
    return [QPointF(x, y) for x, y in zip(columns.tolist(), rows.tolist())]


def draw_dots(painter: QPainter, places: list[QPointF], colour: QColor, size: float) -> None:
    """Round dots of one size, in one call."""
    painter.setPen(QPen(colour, size, Qt.PenStyle.SolidLine, Qt.PenCapStyle.RoundCap))
    painter.drawPoints(QPolygonF(places))
