"""QGIS's layers, CRSs and extents as the paths and text that operations take."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

from qgis.core import (
    NULL,
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFeatureRequest,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeatureSource,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingUtils,
    QgsRasterLayer,
    QgsRectangle,
    QgsReferencedRectangle,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ..operations import DATE_ATTRIBUTE, ScanMendError, Source
from .styling import quiet_options

_ID = "scanmend_id"


def flattened(given: Any) -> list[Any]:
    return [leaf for each in given for leaf in flattened(each)] if isinstance(given, (list, tuple)) else [given]


def layer_of(given: Any, context: QgsProcessingContext) -> QgsMapLayer | None:
    """The layer that the user means, if it is already open. A mere path is left for GDAL, which opens more."""
    if isinstance(given, QgsProcessingFeatureSourceDefinition):
        given = given.source.valueAsString(context.expressionContext())[0]
    if isinstance(given, QgsMapLayer):
        return given
    return QgsProcessingUtils.mapLayerFromString(given, context, False) if given and type(given) is str else None


def with_stand_ins(items: Iterable[Any], context: QgsProcessingContext) -> QgsProcessingContext:
    """A context in which each path is a layer. Processing drops all else, such as products, from a list of rasters."""
    result = QgsProcessingContext()
    result.copyThreadSafeSettings(context)
    result.setProject(context.project())
    paths = {each for each in items if each and isinstance(each, str) and layer_of(each, result) is None}
    result.temporaryLayerStore().addMapLayers([_Unopened(path) for path in paths])
    return result


class _Unopened(QgsRasterLayer):
    """A layer with a source and nothing else."""

    def __init__(self, path: str) -> None:
        super().__init__(path, path, "", quiet_options())
        self.setProviderType("gdal")  # or newer versions put "provider://" before the path
        self.setValid(True)


def source_of(given: Any, context: QgsProcessingContext) -> str:
    """A path for a layer, its id or name, some of its features, or a path."""
    layer = layer_of(given, context)
    if layer is not None and not layer.isValid():
        raise ScanMendError(f"The layer {layer.name()} cannot be read; repair its data source.")
    if isinstance(layer, QgsRasterLayer):
        return _raster_source(layer)
    if isinstance(given, QgsProcessingFeatureSourceDefinition):
        return _polygon_source(given, context)
    if isinstance(layer, QgsVectorLayer):
        return _polygon_source(layer, context)
    if layer is not None:
        raise ScanMendError(f"The layer {layer.name()} is neither a raster nor polygons; export it as a GeoTIFF first.")
    return given if isinstance(given, str) else str(given)


def _raster_source(layer: QgsRasterLayer) -> Source:
    """The layer's file, with the CRS and nodata set in its properties."""
    if layer.providerType() != "gdal":
        raise ScanMendError(
            f"{layer.name()} is a web or virtual layer, which has no pixel values; export it as a GeoTIFF first."
        )
    provider, source = layer.dataProvider(), Source(layer.source().partition("|option:")[0])
    bands = range(1, layer.bandCount() + 1)

    def end(value: float, otherwise: float) -> float:
        return otherwise if math.isnan(value) else value

    source.nodata = [
        [(end(each.min(), -math.inf), end(each.max(), math.inf)) for each in provider.userNoDataValues(band)]
        for band in bands
    ]
    source.use_nodata = [
        not provider.sourceHasNoDataValue(band) or provider.useSourceNoDataValue(band) for band in bands
    ]
    if layer.crs().isValid() and layer.crs() != provider.crs():
        source.crs = _wkt(layer.crs())
    return source


def _chosen_features(given: Any, context: QgsProcessingContext) -> tuple[Any, list[QgsFeature]]:
    """They take in edits, a filter, a selection, the layer's own CRS and layers that have no file."""
    source = QgsProcessingUtils.variantToSource(given, context)
    if source is None:
        raise ScanMendError("The layer of the chosen features cannot be found; choose it again.")
    chosen = list(
        source.getFeatures(QgsFeatureRequest(), QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks)
    )
    if not chosen and getattr(given, "selectedFeaturesOnly", False):
        raise ScanMendError(f"No feature of {source.sourceName()} is selected; select some, or use the whole layer.")
    return source, chosen


def _polygon_source(given: QgsVectorLayer | QgsProcessingFeatureSourceDefinition, context: QgsProcessingContext) -> str:
    source, chosen = _chosen_features(given, context)
    if DATE_ATTRIBUTE in source.fields().names():
        return features_of(given, context)
    shapes = [feature.geometry() for feature in chosen if feature.hasGeometry()]
    if any(shape.type() != QgsWkbTypes.GeometryType.PolygonGeometry for shape in shapes):
        raise ScanMendError(f"{source.sourceName()} holds no polygons; give a polygon layer or a raster.")
    return _written(shapes, source.sourceCrs(), source.sourceName(), context)


def features_of(given: Any, context: QgsProcessingContext) -> str:
    """A path for features with their ids, and their attributes as text."""
    layer = layer_of(given, context)
    if not isinstance(given, QgsProcessingFeatureSourceDefinition):
        if not isinstance(layer, QgsVectorLayer):
            return source_of(given, context)
        given = layer
    source, chosen = _chosen_features(given, context)
    names = source.fields().names()
    first_new = max((feature.id() for feature in chosen), default=0) + 1  # an unsaved feature's id is negative
    rows = [
        [feature.id() if feature.id() >= 0 else first_new + number, *map(_as_text, feature.attributes())]
        for number, feature in enumerate(chosen)
    ]
    return _written(
        [feature.geometry() for feature in chosen], source.sourceCrs(), source.sourceName(), context, names, rows
    )


def _as_text(value: Any) -> str:
    if hasattr(value, "toPyDate"):
        return str(value.toPyDate())
    return (
        ""
        if value is None or isinstance(value, type(NULL))
        else str(value).removesuffix(".0" * isinstance(value, float))
    )


def _written(
    shapes: Sequence[QgsGeometry],
    crs: QgsCoordinateReferenceSystem,
    name: str,
    context: QgsProcessingContext,
    columns: Sequence[str] = (),
    rows: Sequence[list[Any]] = (),
) -> str:
    """A row is an id, and a text for each column. A field such as a decimal 'fid' is more than a GeoPackage takes."""
    path = QgsProcessingUtils.generateTempFilename((re.sub(r"\W+", "_", name)[:40] or "polygons") + ".gpkg")
    options, fields = QgsVectorFileWriter.SaveVectorOptions(), QgsFields()
    options.layerName, options.layerOptions = "polygons", [f"FID={_ID}", f"GEOMETRY_NAME={_ID}_shape"]
    if rows:
        template = QgsVectorLayer(f"None?field={_ID}:long&field=text:string", "", "memory").fields()
        fields.append(template[0])
        for column in columns:
            (text := QgsField(template[1])).setName(column)
            text.setLength(0)
            fields.append(text)
    writer = QgsVectorFileWriter.create(
        path, fields, QgsWkbTypes.Type.Unknown, crs, context.transformContext(), options
    )
    for shape, row in zip(shapes, rows or [[]] * len(shapes)):
        feature = QgsFeature(fields)
        feature.setGeometry(shape)
        feature.setAttributes(row)
        writer.addFeature(feature)
    if writer.hasError() != QgsVectorFileWriter.WriterError.NoError:
        raise ScanMendError(f"{name} cannot be copied ({writer.errorMessage()}); check the temporary folder's space.")
    del writer  # closes the file
    return path


def crs_of(given: Any, context: QgsProcessingContext) -> str | None:
    """Text that GDAL reads, for a CRS, a layer that has one, or any name that QGIS knows."""
    crs = given
    if not isinstance(given, QgsCoordinateReferenceSystem):
        layer = layer_of(given, context)
        if layer is not None:
            crs = layer.crs()
        elif str(given).lower() == "projectcrs" and context.project():
            crs = context.project().crs()
        elif str(given).upper().startswith(("USER:", "WKT:", "PROJ:", "PROJ4:")):
            crs = QgsCoordinateReferenceSystem(given)
        else:
            return str(given)
        if not crs.isValid():
            raise ScanMendError(f"{given} gives no valid CRS; choose one, or give a code such as EPSG:32633.")
    if not crs.isValid():
        return None
    return crs.authid() if crs.authid().startswith("EPSG:") else _wkt(crs)


def _wkt(crs: QgsCoordinateReferenceSystem) -> str:
    return crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL)


def extent_of(given: Any, context: QgsProcessingContext) -> Any:
    """A rectangle as text, or the path of polygons. A rectangle with no CRS is in the raster's."""
    layer = layer_of(given, context)
    if isinstance(layer, QgsRasterLayer):
        given = QgsReferencedRectangle(layer.extent(), layer.crs())
    elif layer is not None or isinstance(given, QgsProcessingFeatureSourceDefinition):
        return source_of(given, context)
    elif isinstance(given, QgsGeometry):
        given = QgsReferencedRectangle(given.boundingBox(), _crs_carried_by(given))
    elif isinstance(given, str) and (match := re.fullmatch(r"([-+\d.,eE ]+)\[(USER:\d+|)\]", given)):
        given = _in_local_crs(match[1], match[2], context)
    if not isinstance(given, QgsRectangle):
        return given
    if given.isNull():
        return None
    crs = _crs_carried_by(given)
    text = f"{given.xMinimum()!r},{given.xMaximum()!r},{given.yMinimum()!r},{given.yMaximum()!r}"
    if crs.authid().startswith("EPSG:"):
        return f"{text} [{crs.authid()}]"
    if crs.isValid():
        return _written([QgsGeometry.fromRect(given).densifyByCount(20)], crs, "extent", context)
    return text


def _crs_carried_by(shape: Any) -> QgsCoordinateReferenceSystem:
    return shape.crs() if hasattr(shape, "crs") else QgsCoordinateReferenceSystem()


def _in_local_crs(numbers: str, code: str, context: QgsProcessingContext) -> QgsReferencedRectangle:
    """The extent picker names a custom CRS by a code that only this QGIS knows, or not at all."""
    try:
        left, right, bottom, top = map(float, numbers.split(","))
    except ValueError:
        raise ScanMendError(f"The extent cannot be {numbers.strip()}; give xmin,xmax,ymin,ymax.") from None
    crs = context.project().crs() if context.project() and not code else QgsCoordinateReferenceSystem(code)
    return QgsReferencedRectangle(QgsRectangle(left, bottom, right, top), crs)
