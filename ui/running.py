"""Runs the whole raster through the Processing algorithm, as the toolbox would, and loads the results."""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsMapLayer,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsProject,
)
from qgis.gui import QgsGui
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..operations import OPERATIONS, Kind, Report, plain, without_secrets
from ..operations.preview import KeptRun, details, outcome
from ..processing_provider.sources import source_of
from .loading import add_layers, add_report, take_layers
from .looks import Stretch
from .replacing import Replacement
from .sources import layer_by_id

_PATIENCE = 10_000  # milliseconds to wait for a cancelled run, which answers within one second


def project_context() -> QgsProcessingContext:
    context = QgsProcessingContext()
    context.setProject(QgsProject.instance())
    return context


def plain_values(values: Mapping[str, Any]) -> dict[str, Any]:
    """Layers become files, so that work on another thread needs no layer."""
    context = project_context()

    def plain(value: Any) -> Any:
        if isinstance(value, list):
            return [plain(each) for each in value]
        layer = value if isinstance(value, QgsMapLayer) else layer_by_id(value)
        return value if layer is None else source_of(layer, context)

    return {name: plain(value) for name, value in values.items()}


def _algorithm(operation: str) -> Any:
    return QgsApplication.processingRegistry().algorithmById(f"scanmend:{operation.replace('_', '')}")


def _parameters(operation: str, values: Mapping[str, Any]) -> dict[str, Any]:
    def parameter(name: str, value: Any) -> Any:
        option = OPERATIONS[operation].options[name]
        if option.kind is Kind.CHOICE:
            return option.choices.index(value)
        if option.kind is Kind.CHOICES:
            return [option.choices.index(each) for each in option.parse(value)]
        return source_of(value, project_context()) if isinstance(value, QgsMapLayer) else value

    return {name.upper(): parameter(name, value) for name, value in values.items()}


def python_call(operation: str, values: Mapping[str, Any]) -> str:
    return _algorithm(operation).asPythonCommand(_parameters(operation, values), project_context())


class _Feedback(QgsProcessingFeedback):
    def __init__(self, kept: KeptRun | None) -> None:
        super().__init__()
        self.kept_run = kept  # the algorithm looks for it here
        self.errors: list[str] = []

    def reportError(self, error: str, fatalError: bool = False) -> None:
        self.errors.append(error.strip().splitlines()[-1].removeprefix("_core.QgsProcessingException: "))


class Run(QObject):
    progressed = pyqtSignal(float)
    ended = pyqtSignal(list)  # the lines to tell the user, with the outcome first

    def __init__(
        self,
        operation: str,
        values: Mapping[str, Any],
        replacement: Replacement,
        look: Stretch | None,
        kept: KeptRun | None,
    ) -> None:
        """A `look` overrules the result's usual style. `kept` is a preview with these very options."""
        super().__init__()
        self._replacement, self._look = replacement, look
        self._context, self._feedback = project_context(), _Feedback(kept)
        algorithm, parameters = _algorithm(operation), _parameters(operation, values)
        self._record(algorithm, parameters)
        for key, option in OPERATIONS[operation].options.items():
            if option.kind is Kind.NEW_RASTER and key in values:
                parameters[key.upper()] = QgsProcessingOutputLayerDefinition(values[key], QgsProject.instance())
        replacement.release()
        self._task = QgsProcessingAlgRunnerTask(algorithm, parameters, self._context, self._feedback)
        self._task.progressChanged.connect(self.progressed)
        self._task.executed.connect(self._executed)
        QgsApplication.taskManager().addTask(self._task)

    def _record(self, algorithm: Any, parameters: dict[str, Any]) -> None:
        context = project_context()  # QGIS opens the inputs into it, and the run would take them for the user's layers
        call = without_secrets(algorithm.asPythonCommand(parameters, context))
        if hasattr(QgsGui, "historyProviderRegistry"):  # from QGIS 3.24
            entry = {
                "python_command": call,
                "algorithm_id": algorithm.id(),
                "parameters": plain(algorithm.asMap(parameters, context)),
            }
            QgsGui.historyProviderRegistry().addEntry("processing", entry)
        else:
            with suppress(ImportError, AttributeError):  # the Processing plugin's insides are optional
                from processing.core.ProcessingLog import ProcessingLog

                ProcessingLog.addToLog(call)

    def cancel(self, wait: bool = False) -> None:
        task = self._task
        task.cancel()
        if wait:
            task.waitForFinished(_PATIENCE)
            self._replacement.settle([])

    def _executed(self, successful: bool, results: dict[str, Any]) -> None:
        if not successful or not results.get("OUTPUT"):
            self._replacement.settle([])
            cancelled = self._feedback.isCanceled() or not self._feedback.errors
            self.ended.emit([self.tr("Cancelled; nothing was written.") if cancelled else self._feedback.errors[0]])
            return
        report: Report = json.loads(results["JSON"])
        self._replacement.settle(self._context.layersToLoadOnCompletion())
        name = add_layers(take_layers(self._context, self._feedback), report.get("dates", []), self._look)
        is_temporary = Path(QgsProcessingUtils.tempFolder()) in Path(results["OUTPUT"]).parents
        place = self.tr("It is temporary, and goes when QGIS closes.")
        place = place if is_temporary else self.tr("It is saved as {0}.").format(results["OUTPUT"])
        added = self.tr("Added to the map as “{0}”.").format(name)
        lines = [self.tr("Done: {0}").format(outcome(report)), f"{added} {place}"]
        if results.get("HTML"):
            add_report(results["HTML"], name)
            lines.append(self.tr("The report is in Processing's Results Viewer."))
        self.ended.emit(lines + details(report))
