"""Which layers and files belong together."""

from __future__ import annotations

import re
from collections.abc import Sequence

from qgis.core import QgsCoordinateTransform, QgsCsException, QgsMapLayer, QgsProject, QgsRasterLayer

from ..operations.preview import Layout, is_cloud_mask, masks_by_name
from .placement import Placement
from .sources import file_of, layer_by_id, raster_layers

RESULT_MARK = "scanmend/result"  # a custom property of the layers that Run adds: which output each is


def natural_order(path: str) -> list[str]:
    """A sort key under which B2 comes before B10."""
    return [part.zfill(12) if part.isdigit() else part.lower() for part in re.split(r"(\d+)", path)]


def is_quality_layer(source: str) -> bool:
    """By its name. A scene that has its mask as one more band may well be named after it too."""
    layer = layer_by_id(source)
    if isinstance(layer, QgsRasterLayer) and layer.bandCount() > 1:
        return False
    return is_cloud_mask(file_of(source))


def is_scene(layer: QgsRasterLayer) -> bool:
    """As against a web layer, a quality layer, or the standard errors or changed pixels of a result."""
    is_picture = layer.customProperty(RESULT_MARK, "OUTPUT") == "OUTPUT"
    return layer.providerType() == "gdal" and is_picture and not is_quality_layer(layer.id())


def masks_named_after(sources: Sequence[str]) -> list[str | None]:
    """For each source its one mask among the project's quality layers, paired as a command would."""
    masks = list({file_of(layer): layer.id() for layer in raster_layers() if is_quality_layer(layer.id())}.values())
    found = masks_by_name([file_of(each) for each in sources], [file_of(each) for each in masks])
    return [
        None if number is None or masks[number] == source else masks[number] for source, number in zip(sources, found)
    ]


def quality_layer_of(source: str) -> str | None:
    return masks_named_after([source])[0]


def other_dates_of(source: str) -> list[str]:
    """The layers that look like it on other dates: the same bands, type and extent, and no result or mask."""
    layer = layer_by_id(source)
    if not (isinstance(layer, QgsRasterLayer) and layer.isValid()):
        return []

    def alike(other: QgsRasterLayer) -> bool:
        if not other.isValid() or other.customProperty(RESULT_MARK) or is_quality_layer(other.id()):
            return False
        same_type = other.dataProvider().sourceDataType(1) == layer.dataProvider().sourceDataType(1)
        same_place = other.extent() == layer.extent() and other.source() != layer.source()
        return same_type and same_place and other.bandCount() == layer.bandCount()

    return [other.id() for other in raster_layers() if alike(other)]


def is_at(layer: QgsMapLayer, layout: Layout | None) -> bool:
    """Whether it meets the raster. Polygons that are still to be drawn may."""
    if layout is None or layer.extent().isNull() or (not isinstance(layer, QgsRasterLayer) and layer.isEditable()):
        return True
    placement = Placement(layout)
    to_raster = QgsCoordinateTransform(layer.crs(), placement.crs, QgsProject.instance())
    try:
        return bool(to_raster.transformBoundingBox(layer.extent()).intersects(placement.bounds))
    except QgsCsException:
        return True  # a layer of the whole world has no box in a local CRS


def layers_at(layout: Layout | None) -> list[QgsRasterLayer]:
    return [layer for layer in raster_layers() if is_at(layer, layout)]
