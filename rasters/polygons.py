"""Polygons from a vector layer, laid over a raster's grid."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from osgeo import gdal, ogr, osr

from ..core.engine.windows import Window
from ..core.errors import ScanMendError
from ._gdal import guarded, in_memory, try_open
from .profile import Grid, same_crs, spatial_reference
from .source import as_source, gdal_path

_PIECES_A_SIDE = 64  # a long edge is cut into these, so that it can bend in another CRS
_SEARCH_CELL = 1024
DATE_ATTRIBUTE = "mask_date"  # limits a polygon to one date of a series


class Polygons:
    """A mask that is True where a polygon covers the pixel's centre."""

    def __init__(self, name: str, shapes: Sequence[Any], crs: str, grid: Grid, files: Sequence[str] = ()) -> None:
        """`shapes` are in `crs`. If it or the grid has none, both are taken to be in the same."""
        require_placeable(name, crs, grid)
        grid = grid.as_shown()
        self.name, self.files, self.crs, self.count = name, list(files), crs, len(shapes)
        self._grid = grid
        if crs and grid.crs and not same_crs(crs, grid.crs):
            with guarded(f"{name} cannot be placed on the raster", "check the CRS of both"):
                shapes = list(_reprojected(shapes, crs, grid))
        self._shapes = list(shapes)
        self._boxes = np.array([pixel_box(shape, grid) for shape in shapes]).reshape(-1, 4)

    @classmethod
    def open(cls, source: str, grid: Grid, dates: Collection[str] | None = None) -> Polygons | None:
        """None if `source` is no vector layer. With `dates`, only the polygons that name one of them, or no date."""
        if (opened := open_layer(source)) is None:
            return None
        dataset, layer = opened
        kind = ogr.GT_Flatten(ogr.GT_GetLinear(layer.GetGeomType()))
        if kind not in (ogr.wkbPolygon, ogr.wkbMultiPolygon, ogr.wkbUnknown):
            raise ScanMendError(f"{source} holds no polygons; give a polygon layer.")
        with guarded(f"{source} cannot be read", "check that the file is whole"):
            chosen = (feature for feature in layer if dates is None or _date_of(feature) in ("", *dates))
            drawn = (feature.GetGeometryRef().GetLinearGeometry() for feature in chosen if feature.GetGeometryRef())
            shapes = [shape for shape in drawn if not shape.IsEmpty()]
            crs = as_source(source).crs or declared_crs(layer)
        return cls(source, shapes, crs, grid, dataset.GetFileList() or [])

    @classmethod
    def rectangle(cls, name: str, x: Sequence[float], y: Sequence[float], crs: str, grid: Grid) -> Polygons:
        """`x` and `y` each give the least and the greatest coordinate."""
        return cls(name, [_rectangle(*x, *y)], crs, grid)

    def _near(self, window: Window) -> np.ndarray:
        top, left, bottom, right = self._boxes.T
        return np.flatnonzero(
            (bottom >= window.top) & (top <= window.bottom) & (right >= window.left) & (left <= window.right)
        )

    def bounds(self) -> Window:
        """The pixels whose centres lie within the bounding box of the polygons that meet the grid."""
        whole = Window.whole(self._grid.shape)
        boxes = self._boxes[self._near(whole)]
        if not len(boxes):
            return Window(0, 0, 0, 0)
        edges = np.concatenate([boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)])
        return Window(*(int(np.floor(edge + 0.5)) for edge in edges)) & whole

    def covers_any(self) -> bool:
        return any(self.read(cell).any() for cell in self.bounds().split(_SEARCH_CELL) if not cell.empty)

    def read(self, window: Window) -> np.ndarray:
        """Shaped (1, row, column). The window may reach beyond the grid."""
        near = self._near(window)
        if not len(near):
            return np.zeros((1, *window.shape), bool)
        with guarded(f"{self.name} cannot be laid over the raster", "check its geometry"):
            return burnt([self._shapes[index] for index in near], self._grid.part(window))[None]


def _date_of(feature: Any) -> str:
    has_date = feature.GetFieldIndex(DATE_ATTRIBUTE) >= 0
    return feature.GetFieldAsString(DATE_ATTRIBUTE).replace("/", "-") if has_date else ""


def open_layer(source: str) -> tuple[Any, Any] | None:
    """The dataset and its layer, or None if `source` is no vector layer. It may end in QGIS's '|layername=…'."""
    path, _, name = source.partition("|layername=")
    dataset = try_open(gdal_path(path), gdal.OF_VECTOR)
    if dataset is None or not dataset.GetLayerCount() or (not name and try_open(gdal_path(path)) is not None):
        return None
    if not name and dataset.GetLayerCount() > 1:
        raise ScanMendError(f"{path} holds several layers; choose one as '{path}|layername=NAME'.")
    layer = dataset.GetLayerByName(name) if name else dataset.GetLayer(0)
    if layer is None:
        raise ScanMendError(f"{path} has no layer {name!r}; check its name with ogrinfo.")
    return dataset, layer


def require_placeable(name: str, crs: str, grid: Grid) -> None:
    if not grid.transform and (crs or grid.gcps):
        raise ScanMendError(f"{name} cannot be placed on a raster with no geotransform; georeference it first.")


def pixel_box(shape: Any, grid: Grid) -> tuple[float, float, float, float]:
    """Top, left, bottom and right."""
    west, east, south, north = shape.GetEnvelope()
    columns, rows = grid.to_pixels(np.array([west, west, east, east]), np.array([south, north] * 2))
    return rows.min(), columns.min(), rows.max(), columns.max()


def burnt(shapes: Sequence[Any], grid: Grid) -> np.ndarray:
    """The (row, column) pixels that the shapes cover. Call it under `guarded`."""
    store = (gdal.GetDriverByName("Memory") or gdal.GetDriverByName("MEM")).Create("", 0, 0, 0, 0)
    layer = store.CreateLayer("shapes")
    for shape in shapes:
        feature = ogr.Feature(layer.GetLayerDefn())
        feature.SetGeometry(shape)
        layer.CreateFeature(feature)
    target = in_memory(np.zeros((1, *grid.shape), np.uint8))
    target.SetGeoTransform(grid.transform)
    gdal.RasterizeLayer(target, [1], layer, burn_values=[1])
    return target.ReadAsArray() != 0


def declared_crs(layer: Any) -> str:
    crs = layer.GetSpatialRef()
    # A GeoPackage must name some CRS, and has these for none.
    return "" if crs is None or (crs.GetName() or "").lower().startswith("undefined") else crs.ExportToWkt()


def _rectangle(west: float, east: float, south: float, north: float) -> Any:
    ring, shape = ogr.Geometry(ogr.wkbLinearRing), ogr.Geometry(ogr.wkbPolygon)
    for x, y in ((west, south), (east, south), (east, north), (west, north), (west, south)):
        ring.AddPoint_2D(float(x), float(y))
    shape.AddGeometry(ring)
    shape.Segmentize(max(east - west, north - south) / _PIECES_A_SIDE)
    return shape


def _reprojected(shapes: Sequence[Any], crs: str, grid: Grid) -> Iterator[Any]:
    """The shapes near the grid, in its CRS. Far from its own area a projection is meaningless, so they are cut."""
    x, y = grid.outline(crs)
    west, east, south, north = x.min() - np.ptp(x), x.max() + np.ptp(x), y.min() - np.ptp(y), y.max() + np.ptp(y)
    surroundings = _rectangle(west, east, south, north)
    to_grid = osr.CoordinateTransformation(spatial_reference(crs), spatial_reference(grid.crs))
    for shape in shapes:
        left, right, bottom, top = shape.GetEnvelope()
        if right < west or left > east or top < south or bottom > north:
            continue
        if left < west or right > east or bottom < south or top > north:
            with suppress(ScanMendError), guarded("", ""):  # one that crosses itself cannot be cut
                shape = shape.Intersection(surroundings) or shape
            shape.Segmentize(max(np.ptp(x), np.ptp(y)) / _PIECES_A_SIDE)
        if not shape.IsEmpty():
            if shape.Transform(to_grid):
                raise RuntimeError("its coordinates do not fit its CRS")
            yield shape
