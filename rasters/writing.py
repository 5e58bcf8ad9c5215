"""Writes a raster block by block as a GeoTIFF, and converts it if the extension asks for another format."""

from __future__ import annotations

import os
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from ..core.engine.jobs import Job
from ..core.engine.windows import Window
from ..core.errors import ScanMendError
from ._gdal import guarded, settings, try_open, type_code
from .drivers import missing_driver
from .netcdf.layout import variables_of
from .netcdf.writing import write_netcdf
from .profile import Profile
from .sidecars import add_to_bands, complete_envi_header, nodata_elements
from .wholeness import is_cut_short

FORMATS = {  # only those that store values exactly
    **dict.fromkeys((".tif", ".tiff", ".gtiff"), ("GTiff", ())),
    **dict.fromkeys((".dat", ".bsq", ".envi", ".bin"), ("ENVI", ())),
    **dict.fromkeys((".fits", ".fit"), ("FITS", ())),
    ".bil": ("ENVI", ("INTERLEAVE=BIL",)),
    ".bip": ("ENVI", ("INTERLEAVE=BIP",)),
    ".img": ("HFA", ("COMPRESSED=YES",)),
    ".nc": ("netCDF", ()),
    ".jp2": ("JP2OpenJPEG", ("REVERSIBLE=YES", "QUALITY=100", "YCBCR420=NO")),
    ".png": ("PNG", ()),
    ".pix": ("PCIDSK", ()),
    ".ers": ("ERS", ()),
}
_NAMED_AFTER_STEM = {"ENVI": (".hdr",), "ERS": ("",)}  # the endings of a format's second files
_PROBE_BYTES = 16_384
_COMPARED_VALUES = 8_000_000  # at once


class RasterWriter:
    def __init__(self, name: str, staged: Path, profile: Profile, job: Job, tile: int) -> None:
        """`name` is the destination, for messages; `staged` is where the finished file goes."""
        self._name, self._staged, self._profile, self._job = name, staged, profile, job
        self._driver, self._options = FORMATS.get(Path(name).suffix.lower(), ("", ()))
        if self._driver and gdal.GetDriverByName(self._driver) is None:
            raise missing_driver(name, self._driver)
        if not self._driver:
            usable = ", ".join(each for each, (driver, _) in FORMATS.items() if gdal.GetDriverByName(driver))
            raise ScanMendError(f"{name} has no extension of a lossless format that can be written; use {usable}.")
        self.sidecars = [staged.stem + each for each in _NAMED_AFTER_STEM.get(self._driver, ())]
        self._working = staged.with_name(f"{'raster' if staged.name.startswith('pixels.') else 'pixels'}.partial")
        self._bands = [*profile.bands, profile.alpha] if profile.alpha else list(profile.bands)
        self.notes: list[str] = []  # what the user should hear about how it is written
        if self._driver == "netCDF" and (count := len(variables_of(self._bands))) > 1:
            self.notes.append(
                f"{name} holds {count} variables, because its bands differ in origin, scale or nodata; QGIS opens "
                "them one by one, and a .tif as one layer."
            )
        if self._driver == "FITS" and profile.grid.crs:
            self.notes.append(f"{name} may not keep its CRS, because FITS knows few projections; use a .tif for maps.")
        self._tile = tile
        self._dataset: Any = None  # made on first need: thousands of empty ones would take seconds to close on Cancel

    def _guard(self) -> AbstractContextManager[None]:
        return guarded(f"{self._name} cannot be written", "check the free space and permissions, or try a .tif")

    def _create(self, tile: int) -> Any:
        profile, bands = self._profile, self._bands
        coloured = [band.colour for band in bands[:3]] == [gdal.GCI_RedBand, gdal.GCI_GreenBand, gdal.GCI_BlueBand]
        options = ["TILED=YES", "INTERLEAVE=BAND", "BIGTIFF=IF_SAFER", "COMPRESS=DEFLATE", "ZLEVEL=1"]
        photometric = "RGB" if coloured else "PALETTE" if self._holds_palette() else "MINISBLACK"
        options += [f"PHOTOMETRIC={photometric}", f"NUM_THREADS={self._job.threads}"]
        options += [f"BLOCKXSIZE={tile}", f"BLOCKYSIZE={tile}"]
        if profile.dtype.kind == "f" or profile.dtype.itemsize < 8:
            options.append(f"PREDICTOR={3 if profile.dtype.kind == 'f' else 2}")
        if profile.dtype == np.int8 and not hasattr(gdal, "GDT_Int8"):
            options.append("PIXELTYPE=SIGNEDBYTE")
        rows, columns = profile.grid.shape
        driver = gdal.GetDriverByName("GTiff")
        dataset = driver.Create(str(self._working), columns, rows, len(bands), type_code(profile.dtype), options)
        for domain, items in profile.metadata.items():
            dataset.SetMetadata(items, domain)
        profile.grid.apply(dataset)
        for number, band in enumerate(bands, 1):
            band.apply(dataset.GetRasterBand(number))
            if self._one_nodata() and band.nodata is not None:
                dataset.GetRasterBand(number).SetNoDataValue(band.nodata)
        if self._holds_palette():
            dataset.GetRasterBand(1).SetColorTable(bands[0].colour_table())
        if profile.masked:
            with settings({"GDAL_TIFF_INTERNAL_MASK": "YES"}):
                dataset.CreateMaskBand(gdal.GMF_PER_DATASET)
        return dataset

    def _holds_palette(self) -> bool:
        """A GeoTIFF has room for one only with a single band of these types."""
        profile = self._profile
        return profile.is_palette and len(profile.bands) == 1 and profile.dtype in (np.uint8, np.uint16)

    def _one_nodata(self) -> bool:
        return len({str(band.nodata) for band in self._profile.bands}) == 1

    def write(self, window: Window, values: np.ndarray, opacity: np.ndarray | None = None) -> None:
        values = values.astype(self._profile.dtype, copy=False)
        if values.dtype == np.int8 and not hasattr(gdal, "GDT_Int8"):
            values = values.view(np.uint8)
        with self._guard():
            self._dataset = self._dataset or self._create(self._tile)
            for number, band in enumerate(values, 1):
                self._dataset.GetRasterBand(number).WriteArray(band, window.left, window.top)
            if opacity is not None and self._profile.alpha:
                self._dataset.GetRasterBand(len(values) + 1).WriteArray(opacity, window.left, window.top)
            elif opacity is not None and self._profile.masked:
                self._dataset.GetRasterBand(1).GetMaskBand().WriteArray(opacity, window.left, window.top)
            # Left in GDAL's shared cache, a block could be written by a reading thread, and its error lost.
            self._dataset.FlushCache()

    def finish(self) -> None:
        with self._guard():
            self._dataset = self._dataset or self._create(self._tile)
            self._dataset.FlushCache()
            self._dataset = None
        if not self._one_nodata():  # a GeoTIFF has room for only one
            add_to_bands(self._working, nodata_elements(self._profile.bands))
        self._verify(self._working)
        if self._driver == "GTiff":
            for file in self._working_files():
                suffix = file.name.removeprefix(self._working.name)
                # An .aux.xml file is named after the whole file, and a vendor's .IMD after its stem.
                file.replace(
                    self._staged.with_suffix(file.suffix) if suffix == file.name else f"{self._staged}{suffix}"
                )
            return
        with self._guard():
            self._convert()
        self._require_room()
        self._verify(self._staged)
        self._complete()
        if self._driver != "netCDF":  # whose library reports every failed write
            self._verify_copy()
        for file in self._working_files():
            file.unlink()

    def _working_files(self) -> list[Path]:
        return list(self._working.parent.glob(f"{self._working.stem}.*"))

    def _convert(self) -> None:
        source = try_open(str(self._working))
        if self._driver == "netCDF":
            numbers = write_netcdf(str(self._staged), source, self._profile, self._bands, self._job)
            names = (self._bands[number - 1].name for number in numbers)
            add_to_bands(self._staged, [{"Description": name} if name else {} for name in names])
        else:
            driver = gdal.GetDriverByName(self._driver)
            driver.CreateCopy(str(self._staged), source, 1, list(self._options), lambda *_: not self._job.cancelled())

    def _complete(self) -> None:
        if self._driver == "ENVI":
            complete_envi_header(self._staged, self._profile)
        elif self._driver == "FITS" and self._profile.dtype.kind == "f":  # FITS has a blank value for integers only
            add_to_bands(self._staged, nodata_elements(self._bands))

    def _verify(self, path: Path) -> None:
        """Not every failed write is reported, and some formats change the data type without a word."""
        sidecar = path.with_name(f"{path.name}.aux.xml")
        if sidecar.exists() and not sidecar.read_bytes().rstrip().endswith((b"</PAMDataset>", b"<PAMDataset />")):
            raise ScanMendError(f"{self._name} was not written whole; check the free space.")
        dataset = try_open(str(path))
        if dataset is not None and not dataset.RasterCount:
            dataset = try_open(f'NETCDF:"{path}":{variables_of(self._bands)[0].name}')
        if dataset is None or dataset.GetRasterBand(1).DataType != type_code(self._profile.dtype):
            raise ScanMendError(
                f"{self._name} could not be stored as {self._profile.dtype}; check the free space, or try a .tif."
            )

    def _verify_copy(self) -> None:
        """Some drivers say nothing when the disk fills up under their last bytes."""
        incomplete = f"{self._name} was not written whole"
        with guarded(incomplete, "check the free space"):
            original, copy = try_open(str(self._working)), try_open(str(self._staged))
            is_whole = copy is not None and not is_cut_short(copy)
            for strip in Window.whole(self._profile.shape).strips(original.RasterCount, _COMPARED_VALUES):
                self._job.check()
                place = (strip.left, strip.top, *strip.shape[::-1])
                is_whole = is_whole and np.array_equal(original.ReadAsArray(*place), copy.ReadAsArray(*place), True)
            del original, copy  # Windows removes no open file
        if not is_whole:
            raise ScanMendError(f"{incomplete}; check the free space, or try a .tif.")

    def _require_room(self) -> None:
        """If the disk is full now, a sidecar may be missing or a header cut, and with it the georeferencing."""
        try:
            self._working.with_suffix(".probe").write_bytes(os.urandom(_PROBE_BYTES))
        except OSError as error:
            raise ScanMendError(
                f"{self._name} was not written whole ({error.strerror}); check the free space."
            ) from None

    def close(self) -> None:
        if self._dataset is None:
            return
        with suppress(ScanMendError), self._guard():
            self._dataset = None
