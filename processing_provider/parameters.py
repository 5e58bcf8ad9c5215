"""An option as a Processing parameter, and a parameter's value as an option's."""

from __future__ import annotations

import math
from typing import Any

from qgis.core import (
    NULL,
    QgsMapLayer,
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMapLayer,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameters,
    QgsProcessingParameterString,
    QgsProcessingUtils,
    QgsProperty,
    QgsRasterLayer,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from ..operations import OUTPUT_KINDS, Kind, Option, ScanMendError, Source


def definition(option: Option) -> QgsProcessingParameterDefinition:
    name, label, kind, optional = option.name.upper(), option.label, option.kind, not option.positional
    rasters, polygons = QgsProcessing.SourceType.TypeRaster, QgsProcessing.SourceType.TypeVectorPolygon
    if kind is Kind.FLAG:
        parameter = QgsProcessingParameterBoolean(name, label, False)
    elif kind in (Kind.INTEGER, Kind.NUMBER):
        number = (
            QgsProcessingParameterNumber.Type.Integer
            if kind is Kind.INTEGER
            else QgsProcessingParameterNumber.Type.Double
        )
        limits = {
            key: value
            for key, value in (("minValue", option.minimum), ("maxValue", option.maximum))
            if value is not None
        }
        parameter = QgsProcessingParameterNumber(name, label, number, option.default, option.default is None, **limits)
    elif kind is Kind.CHOICE:
        parameter = QgsProcessingParameterEnum(
            name, label, list(option.choices), False, option.choices.index(option.default)
        )
    elif kind is Kind.RASTER:
        parameter = QgsProcessingParameterRasterLayer(name, label, optional=optional)
    elif kind is Kind.RASTERS:
        parameter = QgsProcessingParameterMultipleLayers(name, label, rasters, optional=optional)
    elif kind is Kind.LAYER:
        parameter = QgsProcessingParameterMapLayer(name, label, optional=True, types=[rasters, polygons])
    elif kind is Kind.FILE:
        parameter = QgsProcessingParameterFile(name, label, optional=True)
    elif kind is Kind.NEW_RASTER:
        parameter = QgsProcessingParameterRasterDestination(name, label, None, optional, not optional)
    elif kind is Kind.NEW_FILE:
        files = f"{option.extension.upper()} files (*.{option.extension})"
        parameter = QgsProcessingParameterFileDestination(name, label, files, None, True, option.extension == "html")
    else:
        parameter = QgsProcessingParameterString(name, label, optional=True)
    parameter.setHelp(option.help)
    if option.advanced and kind not in OUTPUT_KINDS:
        parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
    return parameter


def value_of(
    option: Option, parameter: QgsProcessingParameterDefinition, given: Any, context: QgsProcessingContext
) -> Any:
    """Plain values only, so that the work needs no layer. None stands for the default."""
    if isinstance(given, QgsProperty):
        given = given.value(context.expressionContext())[0]
    if given is None or given == NULL or given == "":
        return None
    if option.kind is Kind.FLAG:
        return QgsProcessingParameters.parameterAsBool(parameter, given, context)
    if option.kind is Kind.CHOICE:
        index = int(given) if str(given).isdigit() else len(option.choices)
        return option.choices[index] if index < len(option.choices) else given
    if option.kind is Kind.NEW_RASTER:
        return QgsProcessingParameters.parameterAsOutputLayer(parameter, given, context)
    if option.kind is Kind.NEW_FILE:
        return QgsProcessingParameters.parameterAsFileOutput(parameter, given, context)
    if option.kind in (Kind.RASTER, Kind.LAYER):
        return source_of(given, context)
    if option.kind is Kind.RASTERS:
        return [source_of(each, context) for each in _flattened(given)]
    return given


def _flattened(given: Any) -> list[Any]:
    return [leaf for each in given for leaf in _flattened(each)] if isinstance(given, (list, tuple)) else [given]


def layer_of(given: Any, context: QgsProcessingContext) -> QgsMapLayer | None:
    """The layer that the user means, if it is already open. A mere path is left for GDAL, which opens more."""
    given = _flattened(given)[0] if given else None
    if given is None or isinstance(given, QgsMapLayer):
        return given
    return QgsProcessingUtils.mapLayerFromString(given, context, False) if isinstance(given, str) else None


def source_of(given: Any, context: QgsProcessingContext) -> str:
    layer = layer_of(given, context)
    if isinstance(layer, QgsRasterLayer):
        return raster_source(layer)
    if not isinstance(layer, QgsVectorLayer):
        return given if isinstance(given, str) else str(given)
    path = QgsProcessingUtils.generateTempFilename("polygons.gpkg")  # takes in edits, filters and memory layers
    if QgsVectorFileWriter.writeAsVectorFormatV3(
        layer, path, context.transformContext(), QgsVectorFileWriter.SaveVectorOptions()
    )[0]:
        raise ScanMendError(f"The layer {layer.name()} cannot be read as polygons; export it to a file first.")
    return path


def raster_source(layer: QgsRasterLayer) -> Source:
    """The layer's file, with the nodata values set in its properties."""
    if not layer.isValid():
        raise ScanMendError(f"The layer {layer.name()} cannot be read; repair its data source.")
    if layer.providerType() != "gdal":
        raise ScanMendError(
            f"{layer.name()} is a web or virtual layer, which has no pixel values; export it as a GeoTIFF first."
        )
    provider, source = layer.dataProvider(), Source(layer.source().partition("|option:")[0])

    def end(value: float, otherwise: float) -> float:
        return otherwise if math.isnan(value) else value

    source.nodata = [
        [(end(each.min(), -math.inf), end(each.max(), math.inf)) for each in provider.userNoDataValues(band + 1)]
        for band in range(layer.bandCount())
    ]
    return source
