"""The window's widgets and their places. What they do is in `_window`."""

from __future__ import annotations

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QDoubleSpinBox,
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QMainWindow,
    QProgressBar,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from ...core.fitting import AZIMUTHS
from ...core.jobs.study import TRANSFORMS, TRENDS
from .._translation import tr
from ._editor import CountBox, ModelEditor
from ._notes import Notes
from ._trials import TrialTable
from ._variogram import AnisotropyDial, VariogramPlot
from ._views import HistogramPlot, PreviewMap, ValidationPlot


def row(*items: QWidget | str | None) -> QHBoxLayout:
    """Widgets side by side. Text labels the next one, and None takes up the spare room."""
    layout, label = QHBoxLayout(), ""
    for item in items:
        if isinstance(item, str):
            layout.addWidget(QLabel(label := item))
        elif item is None:
            layout.addStretch(1)
        else:
            item.setAccessibleName(label or item.accessibleName())
            layout.addWidget(item)
            label = ""
    return layout


def _button(text: str, tip: str) -> QPushButton:
    button = QPushButton(text)
    button.setToolTip(tip)
    return button


class WindowLayout(QMainWindow):
    """The layout, around a `source` widget that chooses the data.

    It is a main window because QGIS's themes leave a plain widget without a background.
    """

    def __init__(self, source: QWidget, parent: QWidget | None) -> None:
        super().__init__(parent, Qt.WindowType.Window)
        self.setWindowTitle(tr("TT Kriging: model window"))
        self._make_settings()
        self._make_buttons()
        self.editor, self.dial, self.variogram = ModelEditor(), AnisotropyDial(), VariogramPlot()
        self.histogram, self.validation = HistogramPlot(), ValidationPlot()
        self.preview, self.trials = PreviewMap(), TrialTable()
        self._make_messages()
        self._arrange(source)
        line = self.fontMetrics().height()
        self.resize(min(80 * line, int(0.95 * self.screen().availableSize().width())), 42 * line)

    def _make_settings(self) -> None:
        self.transform, self.trend, self.direction = QComboBox(), QComboBox(), QComboBox()
        self.transform.addItems(TRANSFORMS)
        self.trend.addItems(TRENDS)
        self.direction.addItem(tr("All together"), [None])
        self.direction.addItem(tr("Four directions"), list(AZIMUTHS))
        for azimuth in AZIMUTHS:
            self.direction.addItem(f"{azimuth:g}°", [azimuth])
        self.direction.setToolTip(tr("With directions shown, a fit to the dots finds anisotropy."))
        self.lags, self.reach = CountBox(), QDoubleSpinBox()
        self.lags.setRange(5, 100)
        self.lags.setValue(15)
        self.reach.setRange(0, 1e8)
        self.reach.setSpecialValueText(tr("auto"))
        self.reach.setStepType(QDoubleSpinBox.StepType.AdaptiveDecimalStepType)
        for box in (self.lags, self.reach):
            box.setKeyboardTracking(False)

    def _make_buttons(self) -> None:
        self.by_likelihood = _button(
            tr("Fit by likelihood"), tr("Fit what is not held to the measurements themselves.")
        )
        self.to_dots = _button(
            tr("Fit to the dots"), tr("Fit what is not held to the dots, by least squares.")
        )
        self.keep = _button(tr("Keep as a trial"), tr("Add the current model to the table."))
        self.help = _button(tr("Help"), tr("Open the guide."))
        self.save = _button(tr("Save model…"), tr("Save it for any algorithm's Saved model."))
        self.krige = _button(tr("Krige…"), tr("Make the map with the current model."))
        self.krige.setDefault(True)

    def _make_messages(self) -> None:
        self.notes = Notes()
        self.status = QLabel()
        self.status.setTextFormat(Qt.TextFormat.PlainText)
        self.status.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.progress = QProgressBar()
        self.progress.setRange(0, 0)
        self.progress.setFixedSize(60, 10)
        self.progress.hide()

    def _arrange(self, source: QWidget) -> None:
        top = row(source, tr("Transform"), self.transform, tr("Trend"), self.trend)
        top.setStretch(0, 1)
        model = QVBoxLayout()
        model.addWidget(self.editor)
        model.addLayout(row(self.by_likelihood, self.to_dots))
        model.addWidget(self.keep)
        model.addWidget(self.dial, 1)
        middle = QVBoxLayout()
        middle.addWidget(self.variogram, 1)
        lags = tr("Lags"), self.lags, tr("Up to"), self.reach
        middle.addLayout(row(tr("Direction"), self.direction, None, *lags))
        grid = QGridLayout()
        grid.addLayout(model, 0, 0)
        grid.addLayout(middle, 0, 1)
        grid.addWidget(self.preview, 0, 2)
        grid.addWidget(self.histogram, 1, 0)
        grid.addWidget(self.trials, 1, 1)
        grid.addWidget(self.validation, 1, 2)
        for column, share in enumerate((5, 14, 7)):
            grid.setColumnStretch(column, share)
        grid.setRowStretch(0, 9)
        grid.setRowStretch(1, 5)
        bottom = row(self.help, self.status, self.progress, self.save, self.krige)
        bottom.setStretch(1, 1)
        self.setCentralWidget(QWidget())
        layout = QVBoxLayout(self.centralWidget())
        layout.addLayout(top)
        layout.addLayout(grid, 1)
        layout.addWidget(self.notes)
        layout.addLayout(bottom)
