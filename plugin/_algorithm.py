"""The one Processing algorithm class; a declaration makes it a particular algorithm."""

from __future__ import annotations

import html
import re
import weakref
from typing import Any

import qgis.utils
from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
)

from ..core import Cancelled, Feedback, KrigingError
from ..core.jobs import Algorithm, Product
from ._dialogs import NOTHING, in_dialog_order, preselection, with_implied_outputs
from ._help import help_url
from ._lifetime import Lifetime
from ._parameters import build_output, build_parameter, build_result, is_skipped
from ._requirements import missing_scipy, outdated_library, scipy_advice
from ._translation import tr, tr_message

Values = dict[str, Any]


class ProcessingAlgorithm(QgsProcessingAlgorithm):
    """QGIS makes a new instance for every run, so runs share nothing."""

    def __init__(
        self,
        declaration: Algorithm,
        lifetime: Lifetime | None = None,
        origin: ProcessingAlgorithm | None = None,
    ) -> None:
        super().__init__()
        self.declaration = declaration
        self._lifetime = lifetime or Lifetime()
        self._lifetime.add(self)
        self._door: Any = None
        self._outcome: Any = None
        self._presentation: Any = None
        self._refusal = ""
        self._origin = weakref.ref(origin or self)
        self._reported: bool | None = None  # whether the last run of a copy wrote a report

    def createInstance(self) -> ProcessingAlgorithm:
        return ProcessingAlgorithm(self.declaration, self._lifetime, self)

    def name(self) -> str:
        return self.declaration.name

    def displayName(self) -> str:
        return tr(self.declaration.label)

    def group(self) -> str:
        return tr(self.declaration.group)

    def groupId(self) -> str:
        return self.declaration.group.split()[0].lower()

    def tags(self) -> list[str]:
        return [tr(tag) for tag in self.declaration.tags]

    def icon(self) -> Any:
        return self.provider().icon() if self.provider() else super().icon()

    def svgIconPath(self) -> str:
        return self.provider().svgIconPath() if self.provider() else super().svgIconPath()

    def shortDescription(self) -> str:
        return html.escape(tr(self.declaration.help).split("\n\n")[0], quote=False)

    def shortHelpString(self) -> str:
        text = "\n\n".join(filter(None, [missing_scipy(), tr(self.declaration.help)]))
        return html.escape(text, quote=False)

    def helpUrl(self) -> str:
        return help_url(self.declaration.name)

    def hasHtmlOutputs(self) -> bool:
        """The dialog of QGIS 3.22 asks this after a run, and then announces a report."""
        return super().hasHtmlOutputs() if self._reported is None else self._reported

    def preprocessParameters(self, parameters: Values) -> Values:
        return with_implied_outputs(self.declaration, parameters)

    def initAlgorithm(self, config: Any = None) -> None:
        for parameter in in_dialog_order(self.declaration.parameters):
            built = build_parameter(parameter)
            if start := preselection(parameter):
                built.setGuiDefaultValueOverride(start)
            self.addParameter(built)
        for output in self.declaration.outputs:
            self.addParameter(build_output(output))
        for result in self.declaration.results:
            self.addOutput(build_result(result))

    def checkParameterValues(
        self, parameters: Values, context: QgsProcessingContext
    ) -> tuple[bool, str]:
        """Checks only that nothing is missing; the run explains bad values better than QGIS."""
        for parameter in self.declaration.parameters:
            needed = parameter.required and parameter.default is None
            if needed and parameters.get(parameter.name) in (None, "", NOTHING):
                return False, f"{parameter.name} ({tr(parameter.label)}): {tr('Give a value.')}"
        for output in self.declaration.outputs:
            if output.required and not output.unless and is_skipped(parameters.get(output.name)):
                return False, f"{output.name}: {tr('Give a file name, or TEMPORARY_OUTPUT.')}"
        return True, ""

    def prepareAlgorithm(
        self, parameters: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        """Runs on the main thread, the only one that may touch the project's layers."""
        self._note_report({})
        try:
            self._check_loaded()
            if missing := missing_scipy() or outdated_library():
                raise KrigingError(missing)
            complete, lacking = self.checkParameterValues(parameters, context)
            if not complete:  # `run`, unlike the dialog, does not ask
                raise KrigingError(lacking)
            from ._door import QgisDoor

            self._door = QgisDoor(self, parameters, context)
            self._presentation = self._door.presentation()
        except (KrigingError, ImportError) as error:
            # Raised here, it would not reach the caller.
            self._refusal = self._worded(_explained(error))
        return True

    def processAlgorithm(
        self, parameters: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Values:
        if (failure := self._refusal or self._run(context, feedback)) is not None:
            # QGIS never frees an exception, so it must hold neither the job's arrays nor its files.
            del parameters, context
            raise QgsProcessingException(failure)
        self._note_report(self._outcome.results)
        if feedback is not None:
            feedback.setProgress(100)
        return self._outcome.results

    def _run(self, context: QgsProcessingContext, feedback: QgsProcessingFeedback) -> str | None:
        """Run the job, and return the reason if it fails."""
        door, self._door = self._door, None
        to_load = set(context.layersToLoadOnCompletion())
        try:
            with self._lifetime.running(feedback):
                self._check_loaded()  # the task may have waited in a queue
                from ..core.jobs.runner import run_job

                door.context = context
                self._outcome = run_job(self.declaration, door, self._feedback(feedback))
        except (KrigingError, Cancelled, ImportError) as error:
            return self._worded(_explained(error))
        finally:
            door.close()
            for layer in set(context.layersToLoadOnCompletion()) - to_load:
                _forget(context, layer)
        return None

    def postProcessAlgorithm(
        self, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Values:
        outcome, self._outcome = self._outcome, None
        if outcome is not None:
            self._presentation.present(outcome.portrayals, context, feedback)
        return {}

    def _check_loaded(self) -> None:
        if self._lifetime.ended:
            raise KrigingError(
                "TT Kriging has been turned off or reinstalled since this dialog was opened. Open "
                "the algorithm again from the toolbox."
            )

    def _note_report(self, results: Values) -> None:
        if origin := self._origin():
            reports = [o.name for o in self.declaration.outputs if o.product is Product.HTML]
            origin._reported = any(name in results for name in reports)

    def _feedback(self, feedback: QgsProcessingFeedback | None) -> Feedback:
        if feedback is None:
            return Feedback(cancelled=lambda: self._lifetime.ended)
        return Feedback(
            info=lambda text: feedback.pushInfo(tr_message(text)),
            warn=lambda text: feedback.pushWarning(self._worded(text)),
            progress=lambda share: feedback.setProgress(round(100 * share, 1)),
            cancelled=feedback.isCanceled,
        )

    def _worded(self, message: str) -> str:
        """Messages name parameters as scripts do, so on the desktop their labels are added."""
        words = set(re.findall(r"\b[A-Z][A-Z_]+\b", message)) if qgis.utils.iface else set()
        declared: list[Any] = [*self.declaration.parameters, *self.declaration.outputs]
        labels = [f"{item.name} = {tr(item.label)}" for item in declared if item.name in words]
        hint = f" ({tr('In the dialog:')} {'; '.join(labels)}.)" if labels else ""
        return tr_message(message) + hint


def _forget(context: QgsProcessingContext, layer: str) -> None:
    """QGIS would load a destination even if the run left it alone; we queue what was written."""
    layers = context.layersToLoadOnCompletion()
    del layers[layer]
    context.setLayersToLoadOnCompletion(layers)


def _explained(error: Exception) -> str:
    if isinstance(error, ImportError) and (error.name or "").startswith("scipy"):
        return f"{tr('The Python package scipy does not load:')} {error}. {scipy_advice()}"
    return error.args[0] if isinstance(error, KrigingError) else str(error)
