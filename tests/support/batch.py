"""Drives the batch dialog of QGIS."""

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QEventLoop
from qgis.PyQt.QtWidgets import QTextEdit


def run_batch(name, rows, load=False):
    """Fills in the batch dialog, presses Run, and returns the log."""
    from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
    from processing.tools.dataobjects import createContext

    algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"ttkriging:{name}")
    dialog = BatchAlgorithmDialog(algorithm)
    panel = dialog.mainWidget()
    for _ in rows[1:]:
        panel.addRow()
    for row, values in enumerate(rows):
        for wrapper in filter(None, panel.wrappers[row]):
            if (key := wrapper.parameterDefinition().name()) in values:
                wrapper.setParameterValue(values[key], createContext())
        for output in algorithm.destinationParameterDefinitions():
            cell = panel.tblParameters.cellWidget(row + 1, panel.parameter_to_column[output.name()])
            cell.setValue(values.get(output.name(), ""))
    panel.checkLoadLayersOnCompletion.setChecked(load)
    loop = QEventLoop()
    dialog.runAlgorithm()
    while not dialog.runButton().isEnabled():  # newer versions run the rows in the background
        loop.processEvents(QEventLoop.ProcessEventsFlag.WaitForMoreEvents)
    return dialog.findChild(QTextEdit, "txtLog").toPlainText()
