"""An open raster: its pixels, and what its file or its sensor says about each of them."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import numpy as np
from osgeo import gdal, gdal_array

from ..core.engine.storage import Storage
from ..core.engine.windows import Window
from ..core.errors import ScanMendError
from ._gdal import guarded, in_memory
from .profile import Band, Grid, Profile, metadata_of
from .source import Source as Source
from .source import as_source

VALID, EMPTY, FAULTY, SATURATED, UNOBSERVED = range(5)  # an empty pixel may be collar; a faulty one never is


@dataclass(frozen=True)
class Pixels:
    values: np.ndarray
    flags: np.ndarray
    opacity: np.ndarray | None = None  # the alpha or mask band


class Raster:
    """Any thread may read it."""

    flags_faults = False  # whether its sensor marks any pixel as FAULTY

    def __init__(self, name: str, profile: Profile, files: Sequence[str], storage: Sequence[Storage]) -> None:
        self.name, self.profile, self.files, self.storage = name, profile, list(files), list(storage)
        self.shape = profile.shape
        self.notes: list[str] = []  # what the user should hear about how it was opened

    def reserving(self, values: Sequence[float]) -> Raster:
        """This raster, from now on with these stored values meaning "missing" too."""
        extra = storable(self.profile.dtype, values)
        self.storage = [replace(each, reserved=(*each.reserved, *extra)) for each in self.storage]
        return self

    def read(self, window: Window) -> Pixels:
        raise NotImplementedError

    def warp(self, grid: Grid, resampling: str, **placement: Any) -> np.ndarray:
        """Floats on another grid, NaN where there is no value."""
        raise NotImplementedError

    def thumbnail(self, shape: tuple[int, int]) -> np.ndarray:
        """The first band, reduced."""
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError


class FileRaster(Raster):
    def __init__(self, name: str, dataset: Any, fill: float | None = None) -> None:
        """`fill` stands in as nodata for bands that declare none."""
        self._dataset, self._lock = dataset, threading.Lock()
        layer = as_source(name)
        extra_nodata = layer.nodata
        bands = [Band.of(dataset.GetRasterBand(number)) for number in range(1, dataset.RasterCount + 1)]
        alpha = bands.pop() if len(bands) > 1 and bands[-1].colour == gdal.GCI_AlphaBand else None
        bands = [replace(band, nodata=fill) if band.nodata is None else band for band in bands]
        for index, used in enumerate(layer.use_nodata[: len(bands)]):
            if not used:
                bands[index] = replace(bands[index], nodata=None)
        self._numbers = list(range(1, len(bands) + 1))
        handles = [dataset.GetRasterBand(number) for number in self._numbers]
        dtype = np.result_type(*(_data_type(name, handle) for handle in handles))
        masked = handles[0].GetMaskFlags() == gdal.GMF_PER_DATASET
        self._own_masks = [index for index, handle in enumerate(handles) if handle.GetMaskFlags() == 0]
        self._ranges = [list(extra_nodata[index]) if index < len(extra_nodata) else [] for index in range(len(bands))]
        storage = [Storage(dtype, _reserved(dtype, band.nodata, extra)) for band, extra in zip(bands, self._ranges)]
        profile = Profile(Grid.of(dataset), dtype, tuple(bands), metadata_of(dataset), alpha, masked and not alpha)
        super().__init__(name, profile, dataset.GetFileList() or [], storage)

    def read(self, window: Window) -> Pixels:
        place = (window.left, window.top, window.shape[1], window.shape[0])
        values = np.empty((self.shape[0], *window.shape), self.profile.dtype)
        opacity = None
        with self._lock, guarded(f"{self.name} is damaged or cut short", "download or export it again"):
            for number, band in zip(self._numbers, values):
                band[...] = self._dataset.GetRasterBand(number).ReadAsArray(*place)
            masks = [
                self._dataset.GetRasterBand(each + 1).GetMaskBand().ReadAsArray(*place) for each in self._own_masks
            ]
            if self.profile.alpha:
                opacity = self._dataset.GetRasterBand(self.shape[0] + 1).ReadAsArray(*place)
            elif self.profile.masked:
                opacity = self._dataset.GetRasterBand(1).GetMaskBand().ReadAsArray(*place)
        empty = ~np.isfinite(values) if values.dtype.kind == "f" else np.zeros(values.shape, bool)
        for band, lost, storage, ranges in zip(values, empty, self.storage, self._ranges):
            for value in storage.reserved:
                lost |= band == value
            for low, high in ranges:
                lost |= (band >= low) & (band <= high)
        for index, mask in zip(self._own_masks, masks):
            empty[index] |= mask == 0
        if opacity is not None:
            empty |= opacity == 0
        return Pixels(values, empty.view(np.uint8), opacity)

    def warp(self, grid: Grid, resampling: str, **placement: Any) -> np.ndarray:
        """`placement` may give `gcps` and a `polynomialOrder` to use instead of the raster's own position."""
        blank = np.full((self.shape[0], *grid.shape), np.nan, np.promote_types(self.profile.dtype, np.float32))
        with self._lock, guarded(f"{self.name} cannot be warped", "check its CRS and georeferencing"):
            source = gdal.Translate("", self._dataset, format="VRT")
            self.profile.grid.apply(source)
            for number, storage in zip(self._numbers, self.storage):
                if storage.blank is not None:
                    source.GetRasterBand(number).SetNoDataValue(float(storage.blank))
                else:
                    source.GetRasterBand(number).DeleteNoDataValue()
            if gcps := placement.pop("gcps", None):
                source.SetGCPs([gdal.GCP(*point) for point in gcps], grid.crs)
                placement["transformerOptions"] = ["SRC_METHOD=GCP_POLYNOMIAL"]
            target = in_memory(blank)
            grid.apply(target)
            options = ["UNIFIED_SRC_NODATA=NO"]
            gdal.Warp(target, source, resampleAlg=resampling, errorThreshold=0, warpOptions=options, **placement)
            return target.ReadAsArray().reshape(blank.shape)

    def thumbnail(self, shape: tuple[int, int]) -> np.ndarray:
        with self._lock, guarded(f"{self.name} is damaged or cut short", "download or export it again"):
            return self._dataset.GetRasterBand(1).ReadAsArray(buf_ysize=shape[0], buf_xsize=shape[1])

    def close(self) -> None:
        with self._lock:
            self._dataset = None


class Stack(Raster):
    """Several rasters of one grid as one, with their bands in the order given or in `order`."""

    def __init__(self, name: str, parts: Sequence[Raster], order: Sequence[int] | None = None) -> None:
        first = parts[0]
        for part in parts:
            if not part.profile.grid.matches(first.profile.grid):
                raise ScanMendError(
                    f"{part.name} ({part.profile.grid}) is not on the grid of {first.name} ({first.profile.grid}); "
                    "leave it out, or resample it first."
                )
        self.parts, self.flags_faults = parts, any(part.flags_faults for part in parts)
        bands = [
            replace(band, name=band.name or _short_name(part.name), colour=gdal.GCI_Undefined)
            for part in parts
            for band in part.profile.bands
        ]
        self._order = list(range(len(bands)) if order is None else order)
        dtype = np.result_type(*(part.profile.dtype for part in parts))
        storage = [replace(each, dtype=dtype) for part in parts for each in part.storage]
        profile = Profile(
            first.profile.grid, dtype, tuple(bands[index] for index in self._order), first.profile.metadata
        )
        files = [file for part in parts for file in part.files]
        super().__init__(name, profile, files, [storage[index] for index in self._order])
        self.notes = [note for part in parts for note in part.notes]

    def reserving(self, values: Sequence[float]) -> Raster:
        for part in self.parts:
            part.reserving(values)
        return super().reserving(values)

    def read(self, window: Window) -> Pixels:
        parts = [part.read(window) for part in self.parts]
        values, flags = np.concatenate([part.values for part in parts]), np.concatenate([part.flags for part in parts])
        return Pixels(values[self._order], flags[self._order])

    def warp(self, grid: Grid, resampling: str, **placement: Any) -> np.ndarray:
        return np.concatenate([part.warp(grid, resampling, **placement) for part in self.parts])[self._order]

    def thumbnail(self, shape: tuple[int, int]) -> np.ndarray:
        return self.parts[0].thumbnail(shape)

    def close(self) -> None:
        for part in self.parts:
            part.close()


def _short_name(name: str) -> str:
    return name.rpartition(":")[2].lstrip("/") if '":' in name else PurePath(name).stem


def _data_type(name: str, band: Any) -> np.dtype:
    if gdal.DataTypeIsComplex(band.DataType):
        raise ScanMendError(f"{name} holds complex numbers; convert it to amplitude or intensity first.")
    if band.DataType == gdal.GDT_Byte and band.GetMetadataItem("PIXELTYPE", "IMAGE_STRUCTURE") == "SIGNEDBYTE":
        return np.dtype(np.int8)
    return np.dtype(gdal_array.GDALTypeCodeToNumericTypeCode(band.DataType))


def _reserved(dtype: np.dtype, nodata: float | None, ranges: Sequence[tuple[float, float]]) -> tuple[float, ...]:
    values = [nodata] if nodata is not None else []
    return storable(dtype, [*values, *(end for each in ranges for end in each)])


def storable(dtype: np.dtype, values: Sequence[float]) -> tuple[float, ...]:
    """Those of `values` that the type can hold, as it holds them."""
    if dtype.kind == "f":
        limit = float(np.finfo(dtype).max)  # files often give it with too few digits
        values = [np.clip(value, -limit, limit) for value in values if abs(value) <= limit * 1.000001]
        return tuple(dict.fromkeys(float(dtype.type(value)) for value in values))
    limits = np.iinfo(dtype)
    return tuple(dict.fromkeys(int(value) for value in values if limits.min <= value <= limits.max and value % 1 == 0))
