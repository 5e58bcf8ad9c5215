"""One GDAL dataset as a Raster."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from osgeo import gdal, gdal_array

from ..core.engine.storage import Storage
from ..core.engine.windows import Window
from ..core.errors import ScanMendError
from ._gdal import guarded
from .codes import (
    UNBOUNDED,
    Range,
    cuts_off_measurements,
    declared_ranges,
    missing_values,
    storable,
    typed_range,
    valid_range,
)
from .drivers import require_reader
from .handle import Handle, open_dataset
from .netcdf.cube import Cube
from .profile import Band, Grid, Profile, metadata_of
from .raster import Pixels, Raster
from .source import as_source
from .spill import Spill
from .virtual import files_behind
from .wholeness import is_cut_short


class FileRaster(Raster):
    def __init__(self, name: str, dataset: Any, fill: float | None = None) -> None:
        """`name` may be a Source. `fill` stands in as nodata for bands that declare none."""
        if is_cut_short(dataset):
            raise ScanMendError(f"{name} is cut short: it holds less than its header says; download it again.")
        files = files_behind(dataset)
        layer = as_source(name)
        bands = [Band.of(dataset.GetRasterBand(number)) for number in range(1, dataset.RasterCount + 1)]
        alpha = bands.pop() if len(bands) > 1 and bands[-1].colour == gdal.GCI_AlphaBand else None
        opened = [dataset.GetRasterBand(index + 1) for index in range(len(bands))]
        types = [_data_type(name, each) for each in opened]
        dtype = np.result_type(*types)
        masked = opened[0].GetMaskFlags() == gdal.GMF_PER_DATASET and not alpha
        profile = Profile(Grid.of(dataset), dtype, tuple(bands), metadata_of(dataset), alpha, masked)
        with guarded(f"{name} cannot be read", "check that the file is whole"):
            if cube := Cube.behind(dataset):
                cube.keep(dataset)
                profile = cube.described(profile)
                bands, types = list(profile.bands), [profile.dtype] * len(profile.bands)
        self._opened = cube.opened if cube else None
        self._at_once = set(types) == {dtype} and not alpha and dtype != np.int8
        if cube and cube.is_transposed:
            opener = partial(Cube.open, variable=cube.array.GetFullName())
            self._handle, opened = Handle(name, cube.file, cube, files, opener), []
        else:
            self._handle = Handle(name, dataset.GetDescription(), dataset, files)
        self._own_masks = [index for index, each in enumerate(opened) if _needs_gdal_mask(each, dtype)]
        others = [missing_values(profile.dtype, band) for band in bands]
        for index, band in enumerate(bands):
            if index < len(layer.use_nodata) and not layer.use_nodata[index]:
                self.disowned += (band.nodata,)
                bands[index], others[index] = replace(band, nodata=None), []
            elif band.nodata is None:
                bands[index] = replace(band, nodata=fill)
        super().__init__(name, replace(profile, bands=tuple(bands)), files, [Storage(profile.dtype)] * len(bands))
        self._spill = Spill(dataset, self.shape, profile.dtype)
        self.lossy = dtype == np.uint8 and _is_lossy(dataset)
        for index, own_type in enumerate(types):
            self._reserve_nodata(index, own_type, others[index])
        self._take_valid_ranges()

    def _reserve_nodata(self, index: int, own_type: np.dtype, others: list[float]) -> None:
        dtype, nodata, missing = self.profile.dtype, self.profile.bands[index].nodata, self.codes[index].missing
        reserved = list(storable(own_type, others if nodata is None else [nodata, *others]))
        missing += [ends for each in reserved for ends in declared_ranges(own_type, each)]
        for ranges in as_source(self.name).nodata[index : index + 1]:
            for low, high in ranges:
                ends = storable(dtype, (low, high))
                missing += [typed_range(dtype, each) for each in ends] if low == high else [(low, high)]
                reserved += ends
        # These mean nodata only all together, but an estimate that avoids each can never be taken for it.
        together = self.profile.tags.get("NODATA_VALUES", "").split()
        if len(together) >= self.shape[0] and together[index].lstrip("-").replace(".", "", 1).isdecimal():
            reserved += storable(dtype, [float(together[index])])
        self.storage[index] = Storage(dtype, tuple(dict.fromkeys(reserved)))

    def _take_valid_ranges(self) -> None:
        ranges = [valid_range(self.profile.dtype, band, self.profile.tags) for band in self.profile.bands]
        if all(each == UNBOUNDED for each in ranges):
            return
        # A variable has one range, which a single date with little but codes or outliers must not discredit.
        variables: dict[tuple[object, Range], list[int]] = {}
        for index, (band, ends) in enumerate(zip(self.profile.bands, ranges)):
            variables.setdefault((band.metadata.get("NETCDF_VARNAME", index), ends), []).append(index)
        sample = self.sample()
        for (_, ends), members in variables.items():
            if cuts_off_measurements(np.concatenate([sample[index] for index in members]), ends):
                self.notes.append(
                    f"The valid range that {self.name} declares, {ends[0]:g} to {ends[1]:g}, leaves out most of its "
                    "values, so it was ignored."
                )
            else:
                for index in members:
                    self.limit(index, ends)

    def _read(self, window: Window) -> Pixels:
        place, opacity = _place(window), None
        with self._handle.use() as dataset:
            values = self._spill.read(window, partial(self._decode, dataset))
            masks = [dataset.GetRasterBand(each + 1).GetMaskBand().ReadAsArray(*place) for each in self._own_masks]
            if self.profile.alpha:
                opacity = dataset.GetRasterBand(self.shape[0] + 1).ReadAsArray(*place)
            elif self.profile.masked:
                opacity = dataset.GetRasterBand(1).GetMaskBand().ReadAsArray(*place)
        empty = ~np.isfinite(values) if values.dtype.kind == "f" else np.zeros(values.shape, bool)
        for index, mask in zip(self._own_masks, masks):
            empty[index] |= mask == 0
        if opacity is not None:
            empty |= opacity == 0
        return Pixels(values, empty.view(np.uint8), opacity)

    def _decode(self, dataset: Any, window: Window) -> np.ndarray:
        place, values = _place(window), np.empty((self.shape[0], *window.shape), self.profile.dtype)
        if isinstance(dataset, Cube):
            values[...] = dataset.read(window)
        elif self._at_once:  # one request lets GDAL decode interleaved bands once
            if dataset.ReadAsArray(*place, buf_obj=values if len(values) > 1 else values[0]) is None:
                raise RuntimeError("GDAL cannot read its pixels")
        else:
            for number, band in enumerate(values, 1):
                band[...] = dataset.GetRasterBand(number).ReadAsArray(*place)
        return values

    def thumbnail(self, shape: tuple[int, int]) -> np.ndarray:
        with self._handle.use() as dataset:
            if isinstance(dataset, Cube):
                return dataset.thumbnail(shape)
            return dataset.GetRasterBand(1).ReadAsArray(buf_ysize=shape[0], buf_xsize=shape[1])

    def close(self) -> None:
        self._handle.close()
        self._spill.close()
        self._opened = None


def open_part(path: str, fill: float | None = None) -> FileRaster:
    """One file of a product."""
    dataset = open_dataset(path)
    if dataset is None or not dataset.RasterCount:
        require_reader(path, path)
        raise ScanMendError(f"{path} is damaged or cut short; download the product again.")
    return FileRaster(path, dataset, fill)


def _place(window: Window) -> tuple[int, int, int, int]:
    return window.left, window.top, window.shape[1], window.shape[0]


def _data_type(name: str, band: Any) -> np.dtype:
    if gdal.DataTypeIsComplex(band.DataType):
        raise ScanMendError(f"{name} holds complex numbers; convert it to amplitude or intensity first.")
    if band.DataType == gdal.GDT_Byte and band.GetMetadataItem("PIXELTYPE", "IMAGE_STRUCTURE") == "SIGNEDBYTE":
        return np.dtype(np.int8)
    return np.dtype(gdal_array.GDALTypeCodeToNumericTypeCode(band.DataType))


def _needs_gdal_mask(band: Any, dtype: np.dtype) -> bool:
    """For a band's own mask, for NODATA_VALUES, and for a fraction as the nodata of integers."""
    flags = band.GetMaskFlags()
    fraction = flags == gdal.GMF_NODATA and dtype.kind != "f" and band.GetNoDataValue() % 1 != 0
    return fraction or flags in (0, gdal.GMF_PER_DATASET | gdal.GMF_NODATA)


def _is_lossy(dataset: Any) -> bool:
    structure = dataset.GetMetadata("IMAGE_STRUCTURE") or {}
    if reversibility := structure.get("COMPRESSION_REVERSIBILITY"):
        return reversibility == "LOSSY"
    return dataset.GetDriver().ShortName == "JPEG" or structure.get("COMPRESSION", "").endswith(("JPEG", "WEBP"))
