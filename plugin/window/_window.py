"""What the model window does. Every computation is a call of `Study` on a worker thread."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any, Callable

from qgis.PyQt.QtCore import QTimer, pyqtSignal
from qgis.PyQt.QtGui import QCloseEvent
from qgis.PyQt.QtWidgets import QFileDialog, QWidget

from ...core import Feedback, KrigingError, Model
from ...core.fitting import Variogram, fit_variogram
from ...core.jobs.study import Appraisal, Study
from .._translation import tr, tr_message
from ._lane import Lane
from ._layout import WindowLayout

_PAUSE = 200  # milliseconds that a held handle must rest before its model is scored
_EDITING = 300  # milliseconds without an edit of the layer, after which it is read again
_VARIANCES = ("partial_sill", "nugget")


class ModelWindow(WindowLayout):
    """Edits `model` for `study`. Whoever opens it gives it data, and connects `krige` and `help`.

    Reading and fitting share one lane, so that a newer wish replaces an older. Scores, dots, the
    rows of the table and reading again each have their own.
    """

    outdated = pyqtSignal()  # the points have changed, and should be given to `read_again`

    def __init__(self, source: QWidget, parent: QWidget | None = None) -> None:
        super().__init__(source, parent)
        self.study: Study | None = None
        self.model: Model | None = None
        self.folder = Path.home()  # where saving starts
        self._automatic: dict[Study, Model] = {}
        self._unscored: list[tuple[str, Study, Model | None]] = []
        self._held: dict[str, Any] = {}  # of the last model, while the next is fitted
        self._lanes = [Lane(self) for _ in range(5)]
        self._rereading, self._fitting, self._binning, self._scoring, self._listing = self._lanes
        self._pause, self._editing = QTimer(self), QTimer(self)
        for timer in (self._pause, self._editing):
            timer.setSingleShot(True)
        self._connect()
        self.clear()

    def _connect(self) -> None:
        for lane in self._lanes:
            lane.changed.connect(self._show_state)
            lane.warned.connect(self.notes.warn)
            lane.failed.connect(self.give_up if lane is self._rereading else self.complain)
        self._listing.failed.connect(self._list_next)
        self._fitting.failed.connect(self._show_settings)
        self._pause.timeout.connect(self._score)
        self._editing.timeout.connect(self.outdated)
        for signal in (self.editor.edited, self.variogram.dragged, self.dial.dragged):
            signal.connect(self.edit)
            signal.connect(self.notes.accept)
        self.editor.refused.connect(self.notes.refuse)
        self.lags.refused.connect(self.notes.refuse)
        self.lags.valueChanged.connect(self.notes.accept)
        self.trials.chosen.connect(self._go_back)
        self.transform.activated.connect(self._change_settings)
        self.trend.activated.connect(self._change_settings)
        self.direction.currentIndexChanged.connect(self._draw_model)
        self.lags.valueChanged.connect(self._bin)
        self.reach.valueChanged.connect(self._bin)
        self.by_likelihood.clicked.connect(self._fit_by_likelihood)
        self.to_dots.clicked.connect(self._fit_to_dots)
        self.keep.clicked.connect(self._keep)
        self.save.clicked.connect(self._ask_to_save)

    @property
    def busy(self) -> bool:
        """Whether anything shown is still to change."""
        return self._pause.isActive() or self._in_doubt or any(lane.busy for lane in self._lanes)

    @property
    def _in_doubt(self) -> bool:
        return self._editing.isActive() or self._rereading.busy

    # The data

    def clear(self) -> None:
        """Stop all work, and show nothing."""
        self._pause.stop()
        self._editing.stop()
        for lane in self._lanes:
            lane.cancel()
        self.study = self.model = self.variogram.dots = None
        for collection in (self._automatic, self._unscored, self._held):
            collection.clear()
        self.notes.forget()
        self.trials.forget()
        self.variogram.remark = ""
        self.histogram.show_histogram(None)
        self._show_trial("", None)
        self._show_settings()
        self._draw_model()
        self._show_state()

    def read(self, reader: Callable[[Feedback], Study]) -> None:
        """Start afresh with the study that `reader` returns."""
        self.clear()
        self.editor.release(*self.editor.holds)
        self._fitting.start(tr("Reading the points…"), reader, self._begin)

    def doubt(self) -> None:
        """The points may have changed. Edits come in bursts, so `outdated` waits for the last."""
        self._editing.start(_EDITING)
        self._rereading.cancel()
        self._show_state()

    def read_again(self, reader: Callable[[Feedback], Study]) -> None:
        """Start afresh if the points have changed, with the same settings and holds."""
        work = partial(_read_under, reader, self.study.settings if self.study else None)
        self._rereading.start(tr("Reading the points…"), work, self._compare)

    def _compare(self, found: tuple[Study, list[str]]) -> None:
        study, warnings = found
        if self.study and self.study.has_the_points_of(study):
            return
        held, changed = self._holding(study), self.study is not None
        self.clear()
        self._held = held
        notice = tr("The layer has changed, so it was read again and the trials start afresh.")
        self.notes.warn(warnings + [notice] * changed)
        self._begin(study)

    def give_up(self, error: BaseException) -> None:
        """Show why there are no points any more."""
        self.clear()
        self.complain(error)

    def _holding(self, study: Study | None = None) -> dict[str, Any]:
        """What a fit must keep, perhaps for another `study`, whose variances may not compare."""
        held = self.editor.held() if self.model else dict(self._held)
        other_scale = study and self.study and study.settings[0] != self.study.settings[0]
        if other_scale and any(name in held for name in _VARIANCES):
            self.editor.release(*_VARIANCES)
            self.notes.warn([tr("Under another transform, a held sill or nugget is fitted anew.")])
            return {name: value for name, value in held.items() if name not in _VARIANCES}
        return held

    def _begin(self, study: Study) -> None:
        self._held, self.model = self._holding(study), None
        self._show_study(study)
        self._pause.stop()
        self._scoring.cancel()
        self.trials.show_current(None)
        self._show_trial("", None)
        self._draw_model()
        if study not in self._automatic:
            activity = tr("Fitting the automatic model…")
            self._fitting.start(activity, study.automatic, partial(self._start_from, study))
        elif self._held:
            self._fit_by_likelihood()
        else:
            self.edit(self._automatic[study])

    def _start_from(self, study: Study, model: Model) -> None:
        first, name = not self._automatic, ", ".join([tr("Automatic"), *study.departures])
        self._automatic[study] = model
        if self._held:
            self._unscored.append((name, study, model))
            self._list_next()
            self._fit_by_likelihood()
        else:
            self._adopt(name, model)
        if first:
            self._unscored.append((tr("Inverse distance"), study, None))

    def _change_settings(self) -> None:
        if self.study is None:
            return
        settings = self.transform.currentText(), self.trend.currentText()
        if known := next((s for s in self._automatic if s.settings == settings), None):
            self._begin(known)
        else:
            work = partial(self.study.under, *settings)
            self._fitting.start(tr("Transforming…"), work, self._begin)

    def _show_study(self, study: Study) -> None:
        if study is not self.study:
            self.study, self.variogram.dots = study, None
            self.histogram.show_histogram(study.histogram, study.label)
            self.variogram.x_label = tr("Distance ({})").format(study.unit)
            self.variogram.remark = study.label
            self._bin()
        self._show_settings()

    def _show_settings(self) -> None:
        for index, box in enumerate((self.transform, self.trend)):
            box.setCurrentText(self.study.settings[index] if self.study else box.itemText(0))
        self.direction.setEnabled(not self.study or self.study.planar)
        if not self.direction.isEnabled():
            self.direction.setCurrentIndex(0)

    def _bin(self) -> None:
        if self.study:
            work = partial(self.study.dots, self.lags.value(), self.reach.value() or None)
            self._binning.start(tr("Making the variogram…"), work, self._show_dots)

    def _show_dots(self, dots: Variogram) -> None:
        self.variogram.dots = dots
        self.variogram.refresh()
        self._show_state()

    # The model

    def edit(self, model: Model) -> None:
        """Draw a model at once, and score it when it has stopped changing."""
        self.model = model
        self._fitting.cancel()
        self._scoring.cancel()
        self._show_settings()
        self._draw_model()
        self.notes.start_over()
        if self.trials.current:
            self.trials.show_current(None)
        self._pause.start(_PAUSE if self.variogram.held or self.dial.held else 0)
        self._show_state()

    def _draw_model(self) -> None:
        planar = not self.study or self.study.planar
        self.editor.show_model(self.model, planar)
        self.dial.model = self.model if planar else None
        self.dial.update()
        self.variogram.model, self.variogram.azimuths = self.model, self.direction.currentData()
        self.variogram.reference = self._automatic.get(self.study) if self.study else None
        self.variogram.refresh()

    def _fit_by_likelihood(self) -> None:
        if self.study:
            work = partial(self.study.fit, self._holding())
            self._fitting.start(tr("Fitting…"), work, partial(self._adopt, tr("Likelihood")))

    def _fit_to_dots(self) -> None:
        dots, held = self.variogram.dots, self._holding()
        directed = self.variogram.azimuths != [None]
        if dots is not None:
            self._fitting.start(
                tr("Fitting…"),
                lambda feedback: fit_variogram(
                    dots, **held, anisotropic=directed, feedback=feedback
                ),
                partial(self._adopt, tr("Least squares")),
            )

    def _adopt(self, name: str, model: Model) -> None:
        """Make a fitted model the current one, and list it."""
        self.edit(model)
        self._pause.stop()
        self._keep(name=name)

    # Scores

    def _score(self) -> None:
        if self.study and self.model:
            work = partial(self.study.trial, self.model)
            self._scoring.start(tr("Scoring…"), work, self._show_current)

    def _show_current(self, trial: Appraisal) -> None:
        self.trials.show_current(trial)
        self._show_trial(tr("Current"), trial)
        self.notes.remark(trial.warnings)
        self._show_state()

    def _show_trial(self, name: str, trial: Appraisal | None) -> None:
        self.preview.show_trial(trial, name)
        self.validation.show_trial(trial)

    def _keep(self, *, name: str = "") -> None:
        if self.trials.current:
            self.trials.keep(tr("By hand"), self.trials.current)
        elif self.study and self.model:
            self._unscored.append((name or tr("By hand"), self.study, self.model))
            self._list_next()

    def _list_next(self) -> None:
        if self._unscored and not self._listing.busy:
            name, study, model = self._unscored.pop(0)
            work = partial(study.trial, model) if model else study.rival
            self._listing.start(tr("Scoring…"), work, partial(self._list, name))

    def _list(self, name: str, trial: Appraisal) -> None:
        self.trials.keep(name, trial)
        if trial.model is self.model and trial.study is self.study:
            self._show_current(trial)
        self._list_next()

    def _go_back(self, name: str, trial: Appraisal) -> None:
        if trial.model is not None:
            self._show_study(trial.study)
            self.edit(trial.model)
            self._pause.stop()
            self._show_current(trial)
        self._show_trial(name, trial)

    # Leaving

    def _ask_to_save(self) -> None:
        dialog = QFileDialog(self, tr("Save model"), str(self.folder), "JSON (*.json)")
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix("json")
        dialog.fileSelected.connect(self._save_as_chosen)
        dialog.finished.connect(dialog.deleteLater)
        dialog.open()

    def _save_as_chosen(self, name: str) -> None:
        """Qt 5 leaves the default suffix off where a folder's name holds a dot."""
        self.save_to(Path(name if Path(name).suffix else f"{name}.json"))

    def save_to(self, path: Path) -> bool:
        """Save the current model, and tell whether that worked."""
        if not (self.study and self.model):
            return False
        try:
            self.study.save(path, self.model)
        except KrigingError as error:
            self.complain(error)
            return False
        self.status.setText(tr("Saved the model as {}.").format(path))
        return True

    def closeEvent(self, event: QCloseEvent) -> None:
        self.clear()
        super().closeEvent(event)

    # Messages

    def complain(self, error: BaseException) -> None:
        """Show why something failed, until the model changes."""
        self.notes.complain(error)

    def _show_state(self) -> None:
        activity = next((lane.activity for lane in self._lanes if lane.busy), "")
        self.status.setText(activity or (tr_message(self.study.summary) if self.study else ""))
        hint = activity or ("" if self.study else tr("Choose the measurements and a value field."))
        self.variogram.hint = "" if self.variogram.dots else hint
        self.variogram.update()
        self.progress.setVisible(self.busy)
        for button in (self.by_likelihood, self.keep, self.save, self.krige):
            button.setEnabled(self.model is not None and not self._in_doubt)
        self.to_dots.setEnabled(self.variogram.dots is not None)
        for box in (self.transform, self.trend):
            box.setEnabled(self.study is not None)


def _read_under(
    reader: Callable[[Feedback], Study], settings: tuple[str, ...] | None, feedback: Feedback
) -> tuple[Study, list[str]]:
    """The study under these settings if its values allow them, and the warnings about it."""
    quiet = feedback.quiet()
    study = reader(quiet)
    if settings and settings != study.settings:
        try:
            study = study.under(settings[0], settings[1], quiet)
        except KrigingError as error:
            quiet.warn(error.args[0])
    return study, quiet.warnings
