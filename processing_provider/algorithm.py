"""Any entry of the toolbox as a Processing algorithm."""

from __future__ import annotations

import html
import json
import re
from contextlib import suppress
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputMultipleLayers,
    QgsProcessingOutputNumber,
    QgsProcessingOutputString,
)
from qgis.PyQt.QtCore import QCoreApplication
from qgis.PyQt.QtGui import QIcon

from .._installation import RESOURCES
from ..operations import INPUT_KINDS, OUTPUT_KINDS, Cancelled, Job, Kind, Option, Report, ScanMendError
from .entries import ENTRIES, GROUP_IDS
from .manual import manual_url
from .parameters import definition, evaluated, usual_form, value_of
from .results import Destination, Origin, Results, load_table
from .sources import flattened, layer_of, with_stand_ins
from .wording import help_of


class Algorithm(QgsProcessingAlgorithm):
    def __init__(self, name: str) -> None:
        super().__init__()
        self._name, self._entry = name, ENTRIES[name]
        self._operation = self._entry.operation
        self._input = self._entry.input
        # What one run carries from the main thread to the worker, and back:
        self._values: dict[str, Any] = {}
        self._problem = ""
        self._origin = Origin("")
        self._destinations: list[Destination] = []
        self._report: Report | None = None

    def createInstance(self) -> Algorithm:
        return Algorithm(self._name)

    def name(self) -> str:
        return self._name

    def displayName(self) -> str:
        return QCoreApplication.translate("ScanMend", self._operation.title)

    def group(self) -> str:
        return QCoreApplication.translate("ScanMend", self._operation.group)

    def groupId(self) -> str:
        return GROUP_IDS[self._operation.group]

    def tags(self) -> list[str]:
        return list(self._operation.tags)

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return str(RESOURCES / "icon.svg")

    def shortDescription(self) -> str:
        return self._operation.help.partition(". ")[0].rstrip(".") + "."

    def shortHelpString(self) -> str:
        sections: dict[str, list[str]] = {"Inputs": [], "Outputs": [], "Advanced parameters": []}
        for option in self._parameters():
            title = "Outputs" if option.kind in OUTPUT_KINDS else "Advanced parameters" if option.advanced else "Inputs"
            sections[title].append(f"<b>{html.escape(option.label)}</b>: {html.escape(help_of(option))}")
        parts = [f"<h3>{title}</h3>" + "\n".join(lines) for title, lines in sections.items() if lines]
        return "\n".join([html.escape(self._operation.help), *parts])

    def helpUrl(self) -> str:
        return manual_url("toolbox").toString()

    def _parameters(self) -> list[Option]:
        return [option for option in self._entry.options.values() if len(option.choices) != 1]

    def initAlgorithm(self, configuration: Any = None) -> None:
        raster = "" if self._entry.takes_series else self._input.name.upper()
        for option in self._parameters():
            self.addParameter(definition(option, raster))
        for key, label in self._operation.results.items():
            self.addOutput(QgsProcessingOutputNumber(key.upper(), label))
        if self._entry.takes_series and not self._entry.writes_table:
            self.addOutput(QgsProcessingOutputMultipleLayers("OUTPUTS", "Filled rasters"))
        self.addOutput(QgsProcessingOutputString("SUMMARY", "Report in words"))
        self.addOutput(QgsProcessingOutputString("JSON", "Report as JSON"))

    def createCustomParametersWidget(self, parent: Any = None) -> Any:
        """None gives Processing's plain form, if the insides of its plugin that ours builds on are gone."""
        try:
            from .form import Form  # it needs the desktop

            return Form(self, self._entry, parent)
        except (ImportError, AttributeError):
            return None

    def asPythonCommand(self, parameters: dict[str, Any], context: QgsProcessingContext) -> str:
        lists = [parameters.get(each.name.upper()) for each in self._parameters() if each.kind is Kind.RASTERS]
        listing = with_stand_ins(flattened(lists), context)
        return super().asPythonCommand(self._in_usual_form(parameters, context), listing)

    def asMap(self, parameters: dict[str, Any], context: QgsProcessingContext) -> dict[str, Any]:
        """What the history keeps, from QGIS 3.24."""
        return super().asMap(self._in_usual_form(parameters, context), context)

    def _in_usual_form(self, parameters: dict[str, Any], context: QgsProcessingContext) -> dict[str, Any]:
        usual = dict(parameters)
        for option in self._parameters():
            if (key := option.name.upper()) in usual:
                with suppress(ScanMendError):  # a run will explain
                    usual[key] = usual_form(option, self.parameterDefinition(key), usual[key], context)
        return usual

    def validateInputCrs(self, parameters: dict[str, Any], context: QgsProcessingContext) -> bool:
        return True  # references and masks are reprojected, so QGIS need not warn of them

    def checkParameterValues(self, parameters: dict[str, Any], context: QgsProcessingContext) -> tuple[bool, str]:
        """Granules, MTL files and archives are no layers to QGIS, so whether an input opens is left to the run."""
        for option in self._parameters():
            parameter = self.parameterDefinition(option.name.upper())
            given = evaluated(parameters.get(parameter.name()), context)
            if given is None and option.positional:
                return False, f"{option.label} is required."
            if option.kind in (*INPUT_KINDS, *OUTPUT_KINDS, Kind.TEXT):
                continue
            try:
                option.parse(value_of(option, parameter, given, context))
            except ScanMendError:
                return (
                    False,
                    f"{self._operation.options[option.name].label} cannot be {given!r}; give {option.expected}.",
                )
        return True, ""

    def prepareAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        """Runs on the main thread, which is the only place where layers may be touched."""
        self._values, self._problem, self._destinations, self._report = {}, "", [], None
        try:
            for name, option in self._entry.options.items():
                value = value_of(option, self.parameterDefinition(name.upper()), parameters.get(name.upper()), context)
                self._values[name] = option.parse(value)
        except ScanMendError as error:
            self._problem = str(error)  # raised here, QGIS would only log it
            return True
        first = flattened(evaluated(parameters[self._input.name.upper()], context))[0]
        sources = flattened(self._values[self._input.name])
        self._origin = Origin.of(layer_of(first, context), sources[0])
        for name, option in self._entry.options.items():
            if option.kind is Kind.NEW_RASTER and self._values[name]:
                if self._gives_folders(sources) and name != "save_basis":
                    self._values[name] = self._values[name].removesuffix(".tif")
                given = parameters[name.upper()]
                if project := getattr(given, "destinationProject", None):
                    self._destinations.append(Destination(name, self._values[name], project, given.destinationName))
        return True

    def _gives_folders(self, sources: list[str]) -> bool:
        is_one_composite = self._values.get("composite") and not self._values["every"]
        return len(sources) > 1 and not is_one_composite

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        if self._problem:
            raise QgsProcessingException(self._entry.in_form_words(self._problem))
        job = Job(lambda fraction: feedback.setProgress(100 * fraction), feedback.isCanceled)
        try:
            kept = getattr(feedback, "kept_run", None)  # the dialog's preview, if it had these very options
            run = kept.deliver if kept and kept.serves(self._values) else self._entry.run
            self._report = report = run(self._values, job)
        except Cancelled:
            feedback.pushInfo("Cancelled; nothing was written.")
            return {}
        except ScanMendError as error:
            raise QgsProcessingException(self._entry.in_form_words(str(error))) from None
        for line in report["summary"]:
            feedback.pushInfo(self._entry.in_form_words(line))
        for warning in report["warnings"]:
            feedback.pushWarning(self._entry.in_form_words(warning))
        written = [name for name, option in self._entry.options.items() if option.kind in OUTPUT_KINDS]
        results = {name.upper(): self._values[name] for name in written if self._values[name]}
        results |= {key.upper(): report[key] for key in self._operation.results}
        if "outputs" in report:
            results["OUTPUTS"] = report["outputs"]
        text = _Unlogged(json.dumps(report)) if _has_log_window(feedback) else json.dumps(report)
        return results | {"SUMMARY": "\n".join(report["summary"]), "JSON": text}

    def postProcessAlgorithm(self, context: QgsProcessingContext, feedback: QgsProcessingFeedback) -> dict[str, Any]:
        if self._report:
            results = Results(self._entry, self._origin, self._report)
            for destination in self._destinations:
                results.load(destination, context)
            if self._entry.writes_table:
                load_table(self._values["output"], self._operation.name, context)
            elif not self._destinations:
                results.remember()
        return {}


class _Unlogged(str):
    """Text that Processing's log does not spell out. Python gets all of it, but a model or qgis_process would not."""

    def __repr__(self) -> str:
        return "…"


def _has_log_window(feedback: QgsProcessingFeedback) -> bool:
    """Whether the run is that of a form or of batch mode, whose logs end with every result."""
    return bool(re.search("AlgorithmDialog|AlgorithmWidget|Batch", feedback.metaObject().className()))
