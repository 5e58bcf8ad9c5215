"""Runs the whole raster through the Processing algorithm, as the toolbox would."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsMapLayer,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProject,
    QgsRasterLayer,
)
from qgis.gui import QgsGui
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..operations import ALGORITHMS, Kind
from ..processing_provider.styling import style_of


def project_context() -> QgsProcessingContext:
    context = QgsProcessingContext()
    context.setProject(QgsProject.instance())
    return context


def parameters_for(tool: str, values: Mapping[str, Any]) -> dict[str, Any]:
    def plain(name: str, value: Any) -> Any:
        option = ALGORITHMS[tool].options[name]
        if option.kind is Kind.RASTERS:
            return [layer.id() for layer in value]
        if option.kind is Kind.CHOICE:
            return option.choices.index(value)
        return value.id() if isinstance(value, QgsMapLayer) else value

    return {name.upper(): plain(name, value) for name, value in values.items()}


def python_call(tool: str, values: Mapping[str, Any]) -> str:
    algorithm = QgsApplication.processingRegistry().algorithmById(f"scanmend:{tool}")
    return algorithm.asPythonCommand(parameters_for(tool, values), project_context())


class _Feedback(QgsProcessingFeedback):
    def __init__(self) -> None:
        super().__init__()
        self.errors: list[str] = []

    def reportError(self, error: str, fatalError: bool = False) -> None:
        self.errors.append(error.strip().splitlines()[-1].removeprefix("_core.QgsProcessingException: "))


class Run(QObject):
    progressed = pyqtSignal(float)
    ended = pyqtSignal(str)  # what to tell the user

    def __init__(self, tool: str, values: Mapping[str, Any]) -> None:
        super().__init__()
        algorithm, parameters = (
            QgsApplication.processingRegistry().algorithmById(f"scanmend:{tool}"),
            parameters_for(tool, values),
        )
        self._context, self._feedback = project_context(), _Feedback()
        self._name, self._style = values["input"].name(), style_of(values["input"])  # the layer may be gone by the end
        self._named = values["output"] != "TEMPORARY_OUTPUT"
        self._record(algorithm, parameters, python_call(tool, values))
        self._task = QgsProcessingAlgRunnerTask(algorithm, parameters, self._context, self._feedback)
        self._task.progressChanged.connect(self.progressed)
        self._task.executed.connect(self._executed)
        QgsApplication.taskManager().addTask(self._task)

    def _record(self, algorithm: Any, parameters: dict[str, Any], call: str) -> None:
        if hasattr(QgsGui, "historyProviderRegistry"):  # from QGIS 3.24
            entry = {
                "python_command": call,
                "algorithm_id": algorithm.id(),
                "parameters": algorithm.asMap(parameters, self._context),
            }
            QgsGui.historyProviderRegistry().addEntry("processing", entry)
        else:
            from processing.core.ProcessingLog import ProcessingLog

            ProcessingLog.addToLog(call)

    def cancel(self, wait: bool = False) -> None:
        task = self._task
        task.cancel()
        if wait:
            task.waitForFinished(10_000)

    def _executed(self, successful: bool, results: dict[str, Any]) -> None:
        if not successful or not results.get("OUTPUT"):
            cancelled = self._feedback.isCanceled() or not self._feedback.errors
            self.ended.emit(self.tr("Cancelled; nothing was written.") if cancelled else self._feedback.errors[0])
            return
        if results.get("UNCERTAINTY"):
            QgsProject.instance().addMapLayer(
                QgsRasterLayer(results["UNCERTAINTY"], self.tr("{0} standard error").format(self._name))
            )
        name = Path(results["OUTPUT"]).stem if self._named else self.tr("{0} restored").format(self._name)
        layer = QgsRasterLayer(results["OUTPUT"], name)
        self._style.writeToLayer(layer)
        QgsProject.instance().addMapLayer(layer)
        self.ended.emit(self.tr("Added the layer “{0}”.").format(name) + "\n" + results["SUMMARY"])
