"""The variogram and the ellipse of ranges, on which the model is dragged."""

from __future__ import annotations

import math

import numpy as np
from qgis.PyQt.QtCore import QPointF, QRectF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QPainter, QPen, QPolygonF

from ...core.covariance import Model
from ...core.fitting import Variogram, semivariance
from .._translation import tr
from ._edits import LEAST_RATIO, edited
from ._plot import AMBER, BLUE, CENTRE, GREEN, LEFT, MIDDLE, ORANGE, PINK, Panel, Plot, faded

_DIRECTION_COLOURS = (BLUE, GREEN, PINK, AMBER)
_HIGHEST = 3  # times the highest dot: a higher sill would flatten the dots, so it leaves the plot


class VariogramPlot(Plot):
    """The dots and the model's curve in each of `azimuths`, where None is all directions."""

    dragged = pyqtSignal(object)

    def __init__(self) -> None:
        super().__init__(tr("Variogram"))
        self.y_label = tr("Semivariance")
        self.dots: Variogram | None = None
        self.model: Model | None = None
        self.reference: Model | None = None
        self.azimuths: list[float | None] = [None]
        self._grabbed: tuple[Model, float] | None = None
        self.released.connect(self.refresh)

    def refresh(self) -> None:
        """Draw again. The axes follow the model, but stand still under a drag."""
        if self.dots is not None and not self.held:
            self._grabbed = None
            shown = [dots for _, dots, _ in self._series() if len(dots.distance)]
            far = max((dots.distance.max() for dots in shown), default=1.0)
            top = max((dots.classical.max() for dots in shown), default=0.0)
            if self.model:
                top = max(top, min(self.model.sill, _HIGHEST * top))
            self.set_limits((0, 1.05 * far), (0, 1.15 * top))
        self.update()

    def _series(self) -> list[tuple[float | None, Variogram, str]]:
        if self.dots is None:
            return []
        colours = dict(zip(self.dots.directions, _DIRECTION_COLOURS))
        return [
            (None, self.dots, BLUE) if a is None else (a, self.dots.directions[a], colours[a])
            for a in self.azimuths
            if a is None or a in colours
        ]

    def draw(self, painter: QPainter) -> None:
        if self.dots is None:
            return
        self.draw_axes(painter)
        series = self._series()
        alone = len(series) == 1
        legend = []
        for azimuth, dots, colour in series:
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(faded(colour, 0.75))
            radii = 2 + 3.5 * np.sqrt(dots.pairs / dots.pairs.max(initial=1))
            for place, radius in zip(self.places(dots.distance, dots.classical), radii.tolist()):
                painter.drawEllipse(place, radius, radius)
            if alone and self.reference and self.reference != self.model:
                pen = QPen(self.ink(0.5), 1.3, Qt.PenStyle.DashLine)
                self._draw_curve(painter, self.reference, azimuth, pen)
                legend.append((tr("Automatic"), pen))
            pen = QPen(QColor(ORANGE if alone else colour), 2)
            if self.model:
                self._draw_curve(painter, self.model, azimuth, pen)
                legend.append((tr("Model") if alone else f"{azimuth:g}°", pen))
        self._draw_guides(painter)
        self._draw_legend(painter, legend)

    def _draw_curve(
        self, painter: QPainter, model: Model, azimuth: float | None, pen: QPen
    ) -> None:
        distance = self.across[1] * np.linspace(1e-4, 1, 90) ** 2
        painter.setPen(pen)
        curve = self.places(distance, semivariance(model, distance, azimuth))
        painter.drawPolyline(QPolygonF(curve))

    def _draw_guides(self, painter: QPainter) -> None:
        if not (handles := self.handles()):
            return
        corner, box = handles["sill"], self.area()
        painter.setPen(QPen(faded(ORANGE, 0.55), 1, Qt.PenStyle.DotLine))
        painter.drawLine(QPointF(box.left(), corner.y()), corner)
        painter.drawLine(corner, handles["range"])
        painter.setPen(self.ink(0.65))
        # It keeps clear of the nugget's label, and at the top it goes below the line.
        height = corner.y() - 4 if corner.y() > box.top() + self.line else corner.y() + self.line
        painter.drawText(
            QPointF(max(box.left() + 5 * self.line, corner.x() - 3 * self.line), height), tr("sill")
        )
        painter.drawText(handles["nugget"] + QPointF(6, -12), tr("nugget"))
        width = self.fontMetrics().horizontalAdvance(tr("range"))
        painter.drawText(handles["range"] + QPointF(-9 - width, -5), tr("range"))

    def _draw_legend(self, painter: QPainter, entries: list[tuple[str, QPen]]) -> None:
        box = self.area()
        width = max((self.fontMetrics().horizontalAdvance(text) for text, _ in entries), default=0)
        left = box.right() - width - 44
        for row, (text, pen) in enumerate(reversed(entries)):
            y = box.bottom() - (row + 2) * self.line
            painter.setPen(pen)
            painter.drawLine(QPointF(left, y), QPointF(left + 22, y))
            painter.setPen(self.ink(0.8))
            painter.drawText(QRectF(left + 28, y - 20, width + 8, 40), LEFT | MIDDLE, text)

    def _shortening(self, model: Model) -> float:
        """The range in the one direction that is shown, over the major range."""
        if len(self.azimuths) > 1 or (azimuth := self.azimuths[0]) is None:
            return 1.0
        turn = math.radians(azimuth - model.azimuth)
        return 1 / math.hypot(math.cos(turn), math.sin(turn) / model.ratio)

    def handles(self) -> dict[str, QPointF]:
        if self.dots is None or (model := self.model) is None:
            return {}
        reach = min(model.range * self._shortening(model), self.across[1])
        return {
            "sill": self.place(reach, min(model.sill, self.up[1])),
            "range": self.place(reach, 0),
            "nugget": self.place(0, min(model.nugget, self.up[1])),
        }

    def drag(self, handle: str, to: QPointF) -> None:
        if self.model is None:
            return
        if self._grabbed is None:
            # A range beyond the plot has its handle at the edge, and must not jump there.
            shortening = self._shortening(self.model)
            scale = max(1 / shortening, self.model.range / self.across[1])
            self._grabbed = self.model, scale
        (model, scale), (x, y) = self._grabbed, self.value(to)
        reach = scale * max(x, 0.005 * self.across[1])
        least = 1e-3 * self.up[1]
        if handle == "nugget":
            nugget = max(y, 0.0)
            changes = {"nugget": nugget, "partial_sill": max(model.sill - nugget, least)}
        elif handle == "sill":
            changes = {"range": reach, "partial_sill": max(y - model.nugget, least)}
        else:
            changes = {"range": reach}
        self.dragged.emit(edited(model, **{k: float(f"{v:.4g}") for k, v in changes.items()}))


class AnisotropyDial(Panel):
    """The ellipse of ranges, north up. Its long axis turns it, and its short one narrows it."""

    dragged = pyqtSignal(object)

    def __init__(self) -> None:
        super().__init__(tr("Anisotropy"))
        self.model: Model | None = None

    def _circle(self) -> tuple[QPointF, float]:
        box = QRectF(self.rect()).adjusted(12, 2.6 * self.line, -12, -12)
        return box.center(), min(box.width(), box.height()) / 2

    def draw(self, painter: QPainter) -> None:
        centre, radius = self._circle()
        painter.setPen(self.ink(0.65))
        north = QRectF(centre.x() - 20, centre.y() - radius - self.line - 5, 40, self.line)
        painter.drawText(north, CENTRE, tr("N"))
        painter.translate(centre)
        painter.setPen(self.ink(0.15))
        painter.drawEllipse(QPointF(), radius, radius)
        for colour in _DIRECTION_COLOURS:
            painter.setPen(faded(colour, 0.45))
            painter.drawLine(QPointF(0, -radius), QPointF(0, radius))
            painter.rotate(45)
        if self.model:
            painter.rotate(self.model.azimuth)
            painter.setPen(QPen(QColor(ORANGE), 2))
            painter.setBrush(faded(ORANGE, 0.1))
            painter.drawEllipse(QPointF(), radius * self.model.ratio, radius)

    def handles(self) -> dict[str, QPointF]:
        if self.model is None:
            return {}
        centre, radius = self._circle()
        sine, cosine = (f(math.radians(self.model.azimuth)) for f in (math.sin, math.cos))
        return {
            "azimuth": centre + QPointF(sine, -cosine) * radius,
            "ratio": centre + QPointF(cosine, sine) * (radius * self.model.ratio),
        }

    def drag(self, handle: str, to: QPointF) -> None:
        if self.model is None:
            return
        centre, radius = self._circle()
        east, north = to.x() - centre.x(), centre.y() - to.y()
        if handle == "azimuth":
            azimuth = round(math.degrees(math.atan2(east, north))) % 180
            self.dragged.emit(edited(self.model, azimuth=azimuth))
        else:
            turn = math.radians(self.model.azimuth)
            ratio = abs(east * math.cos(turn) - north * math.sin(turn)) / radius
            self.dragged.emit(edited(self.model, ratio=min(max(round(ratio, 2), LEAST_RATIO), 1)))
