"""Any operation as a Processing algorithm."""

from __future__ import annotations

import html
import json
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputMultipleLayers,
    QgsProcessingOutputNumber,
    QgsProcessingOutputString,
    QgsRasterLayer,
)
from qgis.PyQt.QtCore import QCoreApplication
from qgis.PyQt.QtGui import QIcon

from .._installation import RESOURCES
from ..operations import ALGORITHMS, GROUPS, INPUT_KINDS, OUTPUT_KINDS, Cancelled, Job, ScanMendError
from .parameters import definition, layer_of, value_of
from .styling import Restyler, style_of

_GROUP_IDS = dict(zip(GROUPS, ("mend", "published", "prepare", "assess")))
_CHANGE_BRIGHTNESS = ("dehaze", "normalizesun")  # the source's stretch would not suit their results


class Algorithm(QgsProcessingAlgorithm):
    def __init__(self, name: str) -> None:
        super().__init__()
        self._name, self._operation = name, ALGORITHMS[name]
        self._values: dict[str, Any] = {}
        self._style: Any = None
        self._series: list[str] = []
        self._project: Any = None  # to load a series into
        self._problem = ""

    def createInstance(self) -> Algorithm:
        return Algorithm(self._name)

    def name(self) -> str:
        return self._name

    def displayName(self) -> str:
        return QCoreApplication.translate("ScanMend", self._operation.title)

    def group(self) -> str:
        return QCoreApplication.translate("ScanMend", self._operation.group)

    def groupId(self) -> str:
        return _GROUP_IDS[self._operation.group]

    def tags(self) -> list[str]:
        return list(self._operation.tags)

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return str(RESOURCES / "icon.svg")

    def shortDescription(self) -> str:
        return self._operation.help.partition(". ")[0].rstrip(".") + "."

    def shortHelpString(self) -> str:
        basic = (each for each in self._operation.options.values() if not each.advanced)
        return "\n".join(
            [html.escape(self._operation.help), *(f"<b>{each.label}</b>: {html.escape(each.help)}" for each in basic)]
        )

    def initAlgorithm(self, configuration: Any = None) -> None:
        for option in self._operation.options.values():
            if len(option.choices) != 1:
                self.addParameter(definition(option))
        for key, label in self._operation.results.items():
            self.addOutput(QgsProcessingOutputNumber(key.upper(), label))
        if self._name == "fillseries":
            self.addOutput(QgsProcessingOutputMultipleLayers("OUTPUTS", "Filled rasters"))
        self.addOutput(QgsProcessingOutputString("SUMMARY", "Report in words"))
        self.addOutput(QgsProcessingOutputString("JSON", "Report as JSON"))

    def checkParameterValues(self, parameters: dict[str, Any], context: QgsProcessingContext) -> tuple[bool, str]:
        """Granules, MTL files and archives are no layers to QGIS, so whether an input opens is left to the run."""
        for name, option in self._operation.options.items():
            parameter, given = self.parameterDefinition(name.upper()), parameters.get(name.upper())
            if option.positional and not given:
                return False, f"{option.label} is required."
            if (
                parameter
                and given is not None
                and option.kind not in INPUT_KINDS
                and not parameter.checkValueIsAcceptable(given, context)
            ):
                return False, f"{option.label} cannot be {given!r}; give {option.expected}."
        return True, ""

    def prepareAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        """Runs on the main thread, which is the only place where layers may be touched."""
        self._values, self._problem = {}, ""
        try:
            for name, option in self._operation.options.items():
                value = value_of(option, self.parameterDefinition(name.upper()), parameters.get(name.upper()), context)
                self._values[name] = option.default if value is None else value
        except ScanMendError as error:
            self._problem = str(error)  # raised here, QGIS would only log it
        source = layer_of(parameters.get("INPUT"), context)
        if isinstance(source, QgsRasterLayer) and self._name not in _CHANGE_BRIGHTNESS:
            self._style = style_of(source)
        if self._name == "fillseries" and len(self._values.get("input", ())) > 1:
            self._use_folders(context)
        return True

    def _use_folders(self, context: QgsProcessingContext) -> None:
        """Several dates give a folder for each output: the path given, less any .tif."""
        to_load = context.layersToLoadOnCompletion()
        if details := to_load.get(self._values.get("output")):
            self._project = details.project
        for name in ("output", "uncertainty", "changed"):
            if path := self._values.get(name):
                to_load.pop(path, None)
                self._values[name] = path.removesuffix(".tif")
        context.setLayersToLoadOnCompletion(to_load)

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        if self._problem:
            raise QgsProcessingException(self._problem)
        try:
            report = self._operation.run(
                self._values, Job(lambda fraction: feedback.setProgress(100 * fraction), feedback.isCanceled)
            )
        except Cancelled:
            return {}
        except ScanMendError as error:
            raise QgsProcessingException(str(error)) from None
        for line in report["summary"]:
            feedback.pushInfo(line)
        for warning in report["warnings"]:
            feedback.pushWarning(warning)
        written = (
            name
            for name, option in self._operation.options.items()
            if option.kind in OUTPUT_KINDS and self._values[name]
        )
        results = {name.upper(): self._values[name] for name in written} | {
            key.upper(): report[key] for key in self._operation.results
        }
        if "outputs" in report:
            results["OUTPUTS"] = self._series = report["outputs"]
        return results | {"SUMMARY": "\n".join(report["summary"]), "JSON": json.dumps(report)}

    def postProcessAlgorithm(self, context: QgsProcessingContext, feedback: QgsProcessingFeedback) -> dict[str, Any]:
        if len(self._series) > 1 and self._project:
            for path in self._series:
                context.addLayerToLoadOnCompletion(
                    path, QgsProcessingContext.LayerDetails(Path(path).stem, self._project, "OUTPUT")
                )
        for path in self._series or [self._values.get("output", "")]:
            if self._style and path and context.willLoadLayerOnCompletion(path):
                context.layerToLoadOnCompletionDetails(path).setPostProcessor(Restyler(self._style))
        return {}
