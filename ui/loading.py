"""Puts a run's named and styled layers into the project."""

from __future__ import annotations

import itertools
import time
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from qgis.core import (
    Qgis,
    QgsApplication,
    QgsDateTimeRange,
    QgsLayerTreeGroup,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProject,
    QgsRasterLayer,
)
from qgis.PyQt.QtCore import QCoreApplication, QDate, QDateTime, Qt, QTime

from ..operations import Report
from .kinship import RESULT_MARK

translate = QCoreApplication.translate
Layers = Mapping[str, Sequence[QgsRasterLayer]]  # by output: OUTPUT, UNCERTAINTY and CHANGED


def take_layers(context: QgsProcessingContext, feedback: QgsProcessingFeedback) -> Layers:
    """With the names and styles that the algorithm gives them, not yet in the project."""
    layers: dict[str, list[QgsRasterLayer]] = {}
    for path, details in context.layersToLoadOnCompletion().items():
        layer = QgsRasterLayer(path, details.name)
        details.postProcessor().postProcessLayer(layer, context, feedback)
        layer.setCustomProperty(RESULT_MARK, details.outputName)
        layers.setdefault(details.outputName, []).append(layer)
    return layers


def add_layers(layers: Layers, dates: Sequence[Report]) -> str:
    """On top of the map, with only the result switched on. Returns the name of the layer, or of a series' group."""
    root = QgsProject.instance().layerTreeRoot()
    extras = {key: each for key, each in layers.items() if key != "OUTPUT" and each}
    if len(layers["OUTPUT"]) == 1:
        for layer in (*itertools.chain(*extras.values()), *layers["OUTPUT"]):
            _add(layer, root, 0).setItemVisibilityChecked(layer is layers["OUTPUT"][0])
        return layers["OUTPUT"][0].name()
    name = translate("Run", "Filled series")
    if dates[0]["date"]:
        name = translate("Run", "Filled series, {0} to {1}").format(dates[0]["date"], dates[-1]["date"])
    group = root.insertGroup(0, _unused(name, [each.name() for each in root.findGroups()]))
    _add_dates(layers["OUTPUT"], dates, group)
    titles = {"UNCERTAINTY": translate("Run", "Standard errors"), "CHANGED": translate("Run", "Changed pixels")}
    for key, each in extras.items():
        inner = group.insertGroup(0, titles[key])
        _add_dates(each, dates, inner)
        inner.setItemVisibilityChecked(False)
        inner.setExpanded(False)
    return group.name()


def _unused(name: str, taken: Collection[str]) -> str:
    numbered = (f"{name} ({number})" for number in itertools.count(2))
    return next(each for each in itertools.chain([name], numbered) if each not in taken)


def _add(layer: QgsRasterLayer, group: QgsLayerTreeGroup, index: int) -> QgsLayerTreeGroup:
    QgsProject.instance().addMapLayer(layer, False)
    return group.insertLayer(index, layer)


def _add_dates(layers: Sequence[QgsRasterLayer], dates: Sequence[Report], group: QgsLayerTreeGroup) -> None:
    """Each date lasts until the next, so that the Temporal Controller always has one to show."""
    by_name = {Path(layer.source()).name: layer for layer in layers}
    days = [QDate.fromString(each["date"] or "", Qt.DateFormat.ISODate) for each in dates]
    for date, start in zip(dates, days):
        if (layer := by_name.pop(Path(date["output"]).name, None)) is None:
            continue  # a file that holds several dates comes once
        if start.isValid():
            end = next((day for day in days if day > start), start.addDays(1))
            properties = layer.temporalProperties()
            properties.setMode(Qgis.RasterTemporalMode.FixedTemporalRange)
            properties.setFixedTemporalRange(QgsDateTimeRange(_midnight(start), _midnight(end).addSecs(-1)))
            properties.setIsActive(True)
        _add(layer, group, -1).setExpanded(False)


def _midnight(day: QDate) -> QDateTime:
    return QDateTime(day, QTime(0, 0), Qt.TimeSpec.UTC)


def add_report(path: str, name: str) -> None:
    from processing.core.ProcessingResults import resultsList

    icon = QgsApplication.processingRegistry().providerById("scanmend").icon()
    resultsList.addResult(icon, name, time.localtime(), path)
