"""Lets the Python functions take layers and QGIS's other objects, as in its console."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
)

from .sources import crs_of, extent_of, features_of, source_of


def plain_argument(given: Any, name: str = "") -> Any:
    """Text is never taken for a layer's name, so a call with paths means the same in QGIS as outside it."""
    if type(given) in (list, tuple):
        return type(given)(plain_argument(each, name) for each in given)
    if not any(each.__module__.startswith("qgis.") for each in type(given).__mro__):
        return given
    context = QgsProcessingContext()
    context.setProject(QgsProject.instance())
    if name == "extent":
        return extent_of(given, context)
    if name == "fields":
        return features_of(given, context)
    if name == "crs" or isinstance(given, QgsCoordinateReferenceSystem):
        return crs_of(given, context)
    if isinstance(given, (QgsMapLayer, QgsProcessingFeatureSourceDefinition)):
        return source_of(given, context)
    return given
