"""The table in which trials stand side by side."""

from __future__ import annotations

import math

from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtGui import QFont
from qgis.PyQt.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from ...core.jobs.study import Appraisal
from .._translation import tr
from ._edits import family_text
from ._plot import LEFT, MIDDLE, RIGHT, number

_RMSE, _MODEL = 1, 7


class TrialTable(QTableWidget):
    """The current model, then every kept trial. The lowest RMSE is bold."""

    chosen = pyqtSignal(str, object)

    def __init__(self) -> None:
        columns = {
            tr("Trial"): tr("Click a trial to go back to it."),
            "RMSE": tr("The typical error at a point that was left out. Lower is better."),
            tr("Bias"): tr("The mean of estimate minus measurement. Near 0 is best."),
            tr("Coverage"): tr("The share of measurements inside their 95% interval."),
            tr("Partial sill"): "",
            tr("Range"): "",
            tr("Nugget"): "",
            " " + tr("Model"): tr("The family, and any transform, trend and anisotropy."),
        }
        super().__init__(0, len(columns))
        self.current: Appraisal | None = None
        self.kept: dict[str, Appraisal] = {}
        for index, (title, tip) in enumerate(columns.items()):
            item = QTableWidgetItem(title)
            item.setToolTip(tip)
            item.setTextAlignment(_alignment(index))
            self.setHorizontalHeaderItem(index, item)
        self.setAccessibleName(tr("Trials"))
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setAlternatingRowColors(True)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(int(1.5 * self.fontMetrics().height()))
        self.horizontalHeader().setHighlightSections(False)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.horizontalHeader().setSectionResizeMode(_MODEL, QHeaderView.ResizeMode.Stretch)
        self.cellClicked.connect(self._choose)
        self.cellActivated.connect(self._choose)

    def rows(self) -> list[tuple[str, Appraisal | None]]:
        """Each row's name and trial. The first has none while it is being scored."""
        return [(tr("Current"), self.current), *self.kept.items()]

    def forget(self) -> None:
        """Remove every trial."""
        self.kept.clear()
        self.show_current(None)

    def show_current(self, trial: Appraisal | None) -> None:
        self.current = trial
        self.clearSelection()
        self._fill()

    def keep(self, name: str, trial: Appraisal) -> None:
        """Add a row, numbered if the name is taken."""
        names = (name, *(f"{name} {n}" for n in range(2, len(self.kept) + 3)))
        self.kept[next(name for name in names if name not in self.kept)] = trial
        self._fill()

    def _fill(self) -> None:
        rows = self.rows()
        best = min((trial.rmse for _, trial in rows if trial), default=None)
        bold = QFont(self.font())
        bold.setBold(True)
        self.clearContents()
        self.setRowCount(len(rows))
        for row, (name, trial) in enumerate(rows):
            for column, text in enumerate(
                [name, *(_cells(trial) if trial else ["…"] * bool(self.kept))]
            ):
                item = QTableWidgetItem(text)
                item.setTextAlignment(_alignment(column))
                item.setToolTip(text.strip() if column == _MODEL else "")
                if trial and column == _RMSE and trial.rmse == best:
                    item.setFont(bold)
                self.setItem(row, column, item)

    def _choose(self, row: int, column: int) -> None:
        name, trial = self.rows()[row]
        if trial:
            self.chosen.emit(name, trial)
            self.selectRow(row)


def _alignment(column: int) -> int:
    flags = (LEFT if column in (0, _MODEL) else RIGHT) | MIDDLE
    return int(getattr(flags, "value", flags))


def _cells(trial: Appraisal) -> list[str]:
    found, model = trial.validation, trial.model
    decimals = max(3 - math.floor(math.log10(trial.rmse)), 0) if 1e-9 < trial.rmse < math.inf else 0
    scores = [f"{score:.{decimals}f}" for score in (trial.rmse, found.bias)]
    if model is None:
        return scores
    words = [family_text(model), *trial.study.departures]
    if model.ratio != 1:
        words.append(tr("ratio {:.2f} at {:.0f}°").format(model.ratio, model.azimuth % 180))
    amounts = (number(value, 3) for value in (model.partial_sill, model.range, model.nugget))
    return [*scores, f"{found.coverage:.0%}", *amounts, f" {', '.join(words)}"]
