"""Brings references and masks onto another raster's grid, window by window."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np
from osgeo import gdal, ogr

from ..core.engine.scene import Block
from ..core.engine.windows import Window
from ..core.errors import ScanMendError
from ._gdal import guarded, in_memory, try_open
from .profile import Grid
from .raster import VALID, Raster

_WARP_CELL = 256


class AlignedScene:
    """A raster seen on `grid`. Wherever it has no value, it is outside."""

    def __init__(self, raster: Raster, grid: Grid, resampling: str = "bilinear") -> None:
        own = raster.profile.grid
        self._raster, self._grid, self._resampling = raster, grid, resampling
        self._warped = not own.matches(grid)
        if self._warped and not (grid.transform and (own.transform or own.gcps)):
            raise ScanMendError(
                f"{raster.name} ({own}) does not match the input ({grid}), and cannot be aligned with it unless both "
                "are georeferenced; give it the input's size."
            )
        self.shape = (raster.shape[0], *grid.shape)

    def read(self, window: Window) -> Block:
        window &= Window.whole(self.shape)
        if not self._warped:
            pixels = self._raster.read(window)
            return Block(pixels.values, np.zeros(pixels.values.shape, bool), pixels.flags != VALID, window)
        values = np.empty((self.shape[0], *window.shape), np.promote_types(self._raster.profile.dtype, np.float32))
        for cell in window.cells(_WARP_CELL):  # GDAL's kernel depends on the request, so keep the requests fixed
            warped = self._raster.warp(self._grid.part(cell), self._resampling)
            values[(cell & window).within(window)] = warped[(cell & window).within(cell)]
        return Block(values, np.zeros(values.shape, bool), np.isnan(values), window)


class Polygons:
    """A vector layer as a mask: True where a polygon covers the pixel's centre."""

    def __init__(self, path: str, dataset: Any, layer: Any, grid: Grid) -> None:
        self.files = dataset.GetFileList() or []
        self._path, self._dataset, self._layer, self._grid, self._lock = path, dataset, layer, grid, threading.Lock()

    @classmethod
    def open(cls, source: str, grid: Grid) -> Polygons | None:
        """None if `source` is no vector layer. It may end in QGIS's '|layername=…'."""
        path, _, name = source.partition("|layername=")
        dataset = try_open(path, gdal.OF_VECTOR)
        if dataset is None or not dataset.GetLayerCount() or (not name and try_open(path) is not None):
            return None
        if not name and dataset.GetLayerCount() > 1:
            raise ScanMendError(f"{path} holds several layers; choose one as '{path}|layername=NAME'.")
        layer = dataset.GetLayerByName(name) if name else dataset.GetLayer(0)
        if layer is None:
            raise ScanMendError(f"{path} has no layer {name!r}; check its name with ogrinfo.")
        kind = ogr.GT_Flatten(ogr.GT_GetLinear(layer.GetGeomType()))
        if kind not in (ogr.wkbPolygon, ogr.wkbMultiPolygon, ogr.wkbUnknown):
            raise ScanMendError(f"{source} holds no polygons; give a polygon layer or a raster.")
        if not grid.transform:
            raise ScanMendError(f"{source} cannot be placed on a raster with no geotransform; give a mask raster.")
        return cls(source, dataset, layer, grid)

    def read(self, window: Window) -> np.ndarray:
        with self._lock, guarded(f"{self._path} cannot be laid over the raster", "check its CRS"):
            target = in_memory(np.zeros((1, *window.shape), np.uint8))
            self._grid.part(window).apply(target)
            gdal.RasterizeLayer(target, [1], self._layer, burn_values=[1])
            return target.ReadAsArray()[None] != 0

    def close(self) -> None:
        self._layer = self._dataset = None
