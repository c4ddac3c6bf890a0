"""The one Processing algorithm class; a declaration makes it a particular algorithm."""

from __future__ import annotations

import html
import re
from typing import Any

import qgis.utils
from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
)

from ..core import Cancelled, Feedback, KrigingError
from ..core.jobs import Algorithm
from ._parameters import build_output, build_parameter, build_result
from ._requirements import missing_scipy, scipy_advice
from ._translation import tr, tr_message

Values = dict[str, Any]


class ProcessingAlgorithm(QgsProcessingAlgorithm):
    """QGIS makes a new instance for every run, so runs share nothing."""

    def __init__(self, declaration: Algorithm) -> None:
        super().__init__()
        self.declaration = declaration
        self._door: Any = None
        self._outcome: Any = None
        self._refusal = ""

    def createInstance(self) -> ProcessingAlgorithm:
        return ProcessingAlgorithm(self.declaration)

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

    def initAlgorithm(self, config: Any = None) -> None:
        for parameter in self.declaration.parameters:
            self.addParameter(build_parameter(parameter))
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
            if needed and parameters.get(parameter.name) in (None, ""):
                return False, f"{parameter.name} ({tr(parameter.label)}): {tr('Give a value.')}"
        for output in self.declaration.outputs:
            if output.required and not parameters.get(output.name):
                return False, f"{output.name}: {tr('Give a file name, or TEMPORARY_OUTPUT.')}"
        return True, ""

    def prepareAlgorithm(
        self, parameters: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        """Runs on the main thread, the only one that may touch the project's layers."""
        try:
            if missing := missing_scipy():
                raise KrigingError(missing)
            from ._door import QgisDoor

            self._door = QgisDoor(self, parameters, context)
        except (KrigingError, ImportError) as error:
            self._refusal = self._worded(
                _explained(error)
            )  # raised here, it would not reach the caller
        return True

    def processAlgorithm(
        self, parameters: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Values:
        if self._refusal:
            raise QgsProcessingException(self._refusal)
        door, self._door = self._door, None
        to_load = set(context.layersToLoadOnCompletion())
        try:
            from ..core.jobs.runner import run_job

            door.context = context
            self._outcome = run_job(self.declaration, door, self._feedback(feedback))
        except (KrigingError, Cancelled, ImportError) as error:
            for layer in set(context.layersToLoadOnCompletion()) - to_load:
                _forget(context, layer)
            raise QgsProcessingException(self._worded(_explained(error))) from None
        if feedback is not None:
            feedback.setProgress(100)
        return self._outcome.results

    def postProcessAlgorithm(
        self, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Values:
        from ._styles import style_on_loading

        if self._outcome is not None:
            style_on_loading(self.declaration, self._outcome, context)
        return {}

    def _feedback(self, feedback: QgsProcessingFeedback | None) -> Feedback:
        if feedback is None:
            return Feedback()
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
    """Keep QGIS from loading an older file as if it were the result."""
    layers = context.layersToLoadOnCompletion()
    del layers[layer]
    context.setLayersToLoadOnCompletion(layers)


def _explained(error: Exception) -> str:
    if isinstance(error, ImportError) and (error.name or "").startswith("scipy"):
        return f"{tr('The Python package scipy does not load:')} {error}. {scipy_advice()}"
    return str(error)
