"""The fields of a polygon or point layer, each as the pixels of a grid that it covers."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from osgeo import ogr, osr

from ..core.engine.windows import Window
from ..core.errors import ScanMendError, listing
from ._gdal import guarded
from .polygons import burnt, declared_crs, open_layer, pixel_box, require_placeable
from .profile import Grid, same_crs, spatial_reference
from .source import as_source


@dataclass(frozen=True)
class Field:
    label: str
    window: Window = Window(0, 0, 0, 0)  # empty if it lies outside the grid
    bits: bytes = b""  # which pixels of the window are its own, packed row by row
    is_cut: bool = False  # by the grid's edge

    def pixels(self, part: Window) -> np.ndarray:
        """(row, column), for a part of its window."""
        rows = np.frombuffer(self.bits, np.uint8).reshape(self.window.shape[0], -1)
        _, down, across = part.within(self.window)
        return np.unpackbits(rows[down], axis=1)[:, across].view(bool)


def read_fields(source: str, label: str | None, grid: Grid) -> tuple[list[Field], list[str]]:
    """With the layer's files. A field has the pixels whose centres it covers, or else the one that it lies in."""
    if (opened := open_layer(source)) is None:
        raise ScanMendError(f"{source} is no vector layer; give polygons or points, as in a GeoPackage.")
    dataset, layer = opened
    names = [each.GetName() for each in layer.schema]
    if label and layer.GetLayerDefn().GetFieldIndex(label) < 0 and label != layer.GetFIDColumn():
        raise ScanMendError(f"{source} has no attribute {label!r}; choose among {listing(names) or 'none'}.")
    crs = as_source(source).crs or declared_crs(layer)
    require_placeable(source, crs, grid)
    grid, change = grid.as_shown(), None
    with guarded(f"{source} cannot be laid over the series", "check that the file is whole, and its CRS"):
        if crs and grid.crs and not same_crs(crs, grid.crs):
            change = osr.CoordinateTransformation(spatial_reference(crs), spatial_reference(grid.crs))
        fields = [
            _field(_label_of(feature, label), _placed(feature.GetGeometryRef(), change), grid) for feature in layer
        ]
    if not fields:
        raise ScanMendError(f"{source} holds no features; draw the fields first.")
    return fields, dataset.GetFileList() or []


def field_in_pixels(outline: str, area: Window) -> Field:
    """From WKT in a raster's columns and rows. The field's window counts from the corner of `area`."""
    with guarded("The outline cannot be read", "draw it again"):
        return _field(
            "", _placed(ogr.CreateGeometryFromWkt(outline), None), Grid(area.shape, (area.left, 1, 0, area.top, 0, 1))
        )


def _label_of(feature: Any, label: str | None) -> str:
    return feature.GetFieldAsString(label) if label and feature.GetFieldIndex(label) >= 0 else str(feature.GetFID())


def _placed(shape: Any, change: Any) -> Any:
    """None if it is empty, or lies where the grid's projection has no meaning."""
    if shape is None or shape.IsEmpty():
        return None
    shape = shape.GetLinearGeometry()
    with suppress(ScanMendError), guarded("", ""):
        if change is None or not shape.Transform(change):
            return shape if np.isfinite(shape.GetEnvelope()).all() else None
    return None


def _field(label: str, shape: Any, grid: Grid) -> Field:
    if shape is None:
        return Field(label)
    top, left, bottom, right = pixel_box(shape, grid)
    box = Window(math.floor(top), math.floor(left), math.floor(bottom) + 1, math.floor(right) + 1)
    if (window := box & Window.whole(grid.shape)).empty:
        return Field(label)
    is_cut = min(top, left) < -1 or bottom > grid.shape[0] + 1 or right > grid.shape[1] + 1
    for each in _stand_ins(shape):
        if (pixels := burnt([each], grid.part(window))).any():
            return Field(label, window, np.packbits(pixels, axis=1).tobytes(), is_cut)
    return Field(label)


def _stand_ins(shape: Any) -> Iterator[Any]:
    yield shape
    yield shape.Centroid()
