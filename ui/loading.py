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
    QgsLayerTreeLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProject,
    QgsRasterLayer,
)
from qgis.PyQt.QtCore import QCoreApplication, QDate, QDateTime, Qt, QTime

from ..operations import Report
from .kinship import RESULT_MARK
from .looks import Stretch

_MOST_DATE_LAYERS = 200  # on one file; QGIS opens it anew for each, and draws them all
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


def add_layers(layers: Layers, dates: Sequence[Report], look: Stretch | None) -> str:
    """On top of the map, under its switched-off extras. Returns the name of the layer, or of a series' group."""
    root, results = QgsProject.instance().layerTreeRoot(), layers["OUTPUT"]
    extras = {key: each for key, each in layers.items() if key != "OUTPUT"}
    if look:
        for layer in results:
            look.apply_to(layer)
    if len(results) == 1 and not 1 < len(dates) <= _MOST_DATE_LAYERS:
        for layer in itertools.chain(results, *extras.values()):
            _add(layer, root, 0).setItemVisibilityChecked(layer is results[0])
        return results[0].name()
    group = root.insertGroup(0, _group_name(dates, [each.name() for each in root.findGroups()]))
    if len(results) == 1:
        _add_dates([_one_date_of(results[0], date, look) for date in dates], dates, group)
    else:
        _add_dates(_in_order(results, dates), dates, group)
    titles = {"UNCERTAINTY": translate("Run", "Standard errors"), "CHANGED": translate("Run", "Changed pixels")}
    for key, each in extras.items():
        inner = group.insertGroup(0, titles[key])
        if len(each) == 1:
            _add(each[0], inner, 0)
        else:
            _add_dates(_in_order(each, dates), dates, inner)
        inner.setItemVisibilityChecked(False)
        inner.setExpanded(False)
    return group.name()


def _group_name(dates: Sequence[Report], taken: Collection[str]) -> str:
    name = translate("Run", "Filled series")
    if dates[0]["date"]:
        name = translate("Run", "Filled series, {0} to {1}").format(dates[0]["date"], dates[-1]["date"])
    numbered = (f"{name} ({number})" for number in itertools.count(2))
    return next(each for each in itertools.chain([name], numbered) if each not in taken)


def _one_date_of(layer: QgsRasterLayer, date: Report, look: Stretch | None) -> QgsRasterLayer:
    """A layer of just one date's bands, from a raster whose bands are dates."""
    name = date["date"] or translate("Run", "Band {0}").format(date["band"])
    own = QgsRasterLayer(f"vrt://{layer.source()}?bands={','.join(map(str, date['bands']))}", name, "gdal")
    own.setCustomProperty(RESULT_MARK, layer.customProperty(RESULT_MARK))
    if look:
        look.apply_to(own)
    return own


def _in_order(layers: Sequence[QgsRasterLayer], dates: Sequence[Report]) -> list[QgsRasterLayer | None]:
    """One for each date. A file that holds several dates comes only at its first."""
    by_name = {Path(layer.source()).name: layer for layer in layers}
    return [by_name.pop(Path(date["output"]).name, None) for date in dates]


def _add(layer: QgsRasterLayer, group: QgsLayerTreeGroup, index: int) -> QgsLayerTreeLayer:
    QgsProject.instance().addMapLayer(layer, False)
    return group.insertLayer(index, layer)


def _add_dates(layers: Sequence[QgsRasterLayer | None], dates: Sequence[Report], group: QgsLayerTreeGroup) -> None:
    """Each layer lasts until the next, so that the Temporal Controller always has one to show."""
    days = [QDate.fromString(each["date"] or "", Qt.DateFormat.ISODate) for each in dates]
    dated = [(layer, day) for layer, day in zip(layers, days) if layer is not None]
    for layer, start in dated:
        if start.isValid():
            end = next((day for _, day in dated if day > start), days[-1].addDays(1))
            properties = layer.temporalProperties()
            properties.setMode(Qgis.RasterTemporalMode.FixedTemporalRange)
            properties.setFixedTemporalRange(QgsDateTimeRange(_midnight(start), _midnight(end).addSecs(-1)))
            properties.setIsActive(True)
        _add(layer, group, -1).setExpanded(False)


def _midnight(day: QDate) -> QDateTime:
    return QDateTime(day, QTime(0, 0), Qt.TimeSpec.UTC)


def add_report(path: str, name: str) -> None:
    try:
        from processing.core.ProcessingResults import resultsList
    except ImportError:  # the Processing plugin's insides are optional, and the dialog links the report too
        return

    icon = QgsApplication.processingRegistry().providerById("scanmend").icon()
    resultsList.addResult(icon, name, time.localtime(), path)
