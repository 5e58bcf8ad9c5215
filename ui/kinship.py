"""Which layers and files belong together."""

from __future__ import annotations

import re
from collections.abc import Sequence

from qgis.core import QgsRasterLayer

from ..operations import ScanMendError
from ..operations.preview import is_cloud_mask, masks_by_name
from .sources import file_of, layer_by_id, name_of, raster_layers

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


def masks_named_after(sources: Sequence[str], files: Sequence[str] = ()) -> list[str | None]:
    """For each source its one mask, among `files` or else the project's quality layers, paired as a command would."""
    layers = [layer.id() for layer in raster_layers() if is_quality_layer(layer.id())]
    masks = list({file_of(each): each for each in files or layers}.values())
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


def masks_for(dates: Sequence[str], files: Sequence[str], in_order: bool) -> list[str]:
    """A mask for each date, matched by name. With `in_order`, as many files as dates need not be named after them."""
    if not dates:
        raise ScanMendError("No date is ticked; tick the dates of the series.")
    masks = masks_named_after(dates, files)
    if all(masks):
        return [mask for mask in masks if mask]
    if in_order and len(files) == len(dates) and not any(masks):
        return list(files)
    raise ScanMendError(f"No mask is named after {name_of(dates[masks.index(None)])}; select one mask for each date.")
