"""The land products of MODIS and VIIRS, and a Level 1B granule as one stack of bands in MODIS order."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from osgeo import gdal, osr

from ...core.engine.storage import Storage
from ...core.engine.windows import Window
from ...core.errors import ScanMendError
from .._gdal import try_open
from ..file_raster import FileRaster, open_part
from ..profile import Band, metadata_of
from ..raster import EMPTY, FAULTY, NOISY, SATURATED, UNOBSERVED, VALID, Pixels, Raster, Stack
from ..source import absolute
from .provider import Provider, numbered

_LAYERS = {
    r"(?:sur_refl_)?state_(?:1km|500m|250m)(?:_1)?|StateQA": ("mod09",),
    "QC_(?:Day|Night)": ("mod11",),
    "pixel[_ ]reliability|SummaryQA": ("mod13",),
    "(?:SurfReflect_)?QF1(?:_1)?": ("viirs-qf1",),
    "(?:SurfReflect_)?QF2(?:_1)?": ("viirs-qf2",),
}
_LAND_BANDS = numbered("1 2 3 4 5 6 7", "red nir blue green swir12 swir16 swir22")
_EXTRAS = "(?:composite_)?day[_ ]of[_ ](?:the[_ ])?year|(?:view|sun)[_ ]zenith[_ ]angle|[sv]zen|QF[3-7]"
PROVIDERS = (Provider(r"M[OYC]D(09|43)|sur_refl_b", _LAND_BANDS, _LAYERS, _EXTRAS),)
LAND_PRODUCT = re.compile(r"M[OYC]D\d\d[A-Z]")
DIVISOR = 10_000  # which MOD09GA and MOD13 call their scale_factor
_BANDS = [*map(str, range(1, 13)), "13lo", "13hi", "14lo", "14hi", *map(str, range(15, 37))]
_DETECTORS = [40] * 2 + [20] * 5 + [10] * 31
_DATA_SETS = {  # by rows per scan
    40: ("EV_250_RefSB",),
    20: ("EV_250_Aggr500_RefSB", "EV_500_RefSB"),
    10: ("EV_250_Aggr1km_RefSB", "EV_500_Aggr1km_RefSB", "EV_1KM_RefSB", "EV_1KM_Emissive"),
}
# The centre of the first latitude sample as column and row, and the step to the next, in pixels.
_GEOLOCATION = {40: (0.5, 2.0, 4), 20: (0.5, 1.0, 2), 10: (2.5, 2.5, 5)}
_COLOURS = {"1": "red", "3": "blue", "4": "green"}
_LARGEST_VALID, _FAILED_AGGREGATION, _SATURATED, _FILL = 32767, 65528, 65533, 65535


def open_granule(path: str, dataset: Any) -> Raster | None:
    if dataset.GetDriver().ShortName != "HDF4":
        return None
    listing = try_open(path, options=("LIST_SDS=YES",)).GetSubDatasets()
    names = {text.split()[1]: name for name, text in listing if name.startswith("HDF4_SDS")}
    for rows_per_scan, wanted in _DATA_SETS.items():
        if found := [names[each] for each in wanted if each in names]:
            return _Granule(path, dataset, [open_part(name, _FILL) for name in found], names, rows_per_scan)
    return None


class _Granule(Stack):
    def __init__(self, path: str, dataset: Any, parts: list[Raster], names: dict[str, str], rows_per_scan: int) -> None:
        bands = [band for part in parts for band in _describe(path, part)]
        ranks = [_BANDS.index(band.metadata["MODIS_BAND"]) for band in bands]
        order = np.argsort(ranks).tolist()
        super().__init__(path, parts, order)
        self.files, self.flags_faults = [path], True
        self.storage = [Storage(self.profile.dtype, (_FILL,), (0, _LARGEST_VALID))] * len(bands)
        self.profile = replace(
            self.profile, bands=tuple(bands[index] for index in order), metadata=metadata_of(dataset)
        )
        self.profile = self.profile.tagged(ROWS_PER_SCAN=str(rows_per_scan))
        if day := self.profile.tags.get("RANGEBEGINNINGDATE"):
            self.profile = self.profile.tagged(DATE_ACQUIRED=day)
        self._ranks = sorted(ranks)
        self._row_flags = self._listed_rows(rows_per_scan)
        if {"Longitude", "Latitude"} <= names.keys():
            self._geolocate([absolute(names[each]) for each in ("Longitude", "Latitude")], rows_per_scan)
        else:
            self.notes.append("The granule has no Latitude and Longitude, so the output has no position.")

    def _listed_rows(self, rows_per_scan: int) -> np.ndarray:
        """For each band and each row of a scan, the flag of the best detector that contributes to it."""
        dead, noisy = (self._detector_list(f"{state} Detector List") for state in ("Dead", "Noisy"))
        flags = np.full((len(self._ranks), rows_per_scan), VALID, np.uint8)
        for rows, band, rank in zip(flags, self.profile.bands, self._ranks):
            listed = (dead[rank] | noisy[rank]).reshape(rows_per_scan, -1).all(axis=1)
            if not listed.all():
                rows[listed] = NOISY
            elif not dead[rank].all():  # a noisy detector still measures, and here nothing could stand in for it
                self.notes.append(f"{band.name} has no sound detector, so the rows of its noisy ones were kept.")
            rows[dead[rank].reshape(rows_per_scan, -1).all(axis=1)] = FAULTY
        return flags

    def _detector_list(self, attribute: str) -> list[np.ndarray]:
        """For each of the instrument's bands, whether each detector is on the list."""
        entries = _numbers(self.profile.tags.get(attribute, ""))
        if len(entries) != sum(_DETECTORS):
            self.notes.append(f"The granule has no usable {attribute}, so only its flags were used.")
            entries = np.zeros(sum(_DETECTORS))
        return np.split(entries != 0, np.cumsum(_DETECTORS))

    def _geolocate(self, names: list[str], rows_per_scan: int) -> None:
        """Control points let QGIS place the swath; the full arrays let 'gdalwarp -geoloc' warp it exactly."""
        column, row, step = _GEOLOCATION[rows_per_scan]
        longitude, latitude = (try_open(name).ReadAsArray() for name in names)
        rows, columns = (np.unique(np.linspace(0, length - 1, 12).astype(int)) for length in latitude.shape)
        placed = [(i, j) for i in rows for j in columns if abs(latitude[i, j]) <= 90]
        if placed and np.ptp([longitude[each] for each in placed]) > 180:  # across the antimeridian
            longitude = longitude % 360
        gcps = tuple(
            (float(longitude[i, j]), float(latitude[i, j]), 0.0, float(column + j * step), float(row + i * step))
            for i, j in placed
        )
        crs = osr.SRS_WKT_WGS84_LAT_LONG
        arrays = {"SRS": crs, "X_DATASET": names[0], "Y_DATASET": names[1], "X_BAND": "1", "Y_BAND": "1"}
        arrays |= {
            "PIXEL_OFFSET": str(column),
            "LINE_OFFSET": str(row),
            "PIXEL_STEP": str(step),
            "LINE_STEP": str(step),
        }
        grid = replace(self.profile.grid, transform=None, crs="", gcps=gcps, gcp_crs=crs)
        self.profile = replace(self.profile, grid=grid, metadata={**self.profile.metadata, "GEOLOCATION": arrays})

    def _read(self, window: Window) -> Pixels:
        pixels = super()._read(window)
        _flag_codes(pixels, self.profile.bands)
        listed = self._row_flags[:, window.rows % self._row_flags.shape[1], None]
        np.copyto(pixels.flags, listed, where=pixels.flags == VALID)
        pixels.flags[(listed != VALID) & (pixels.flags == SATURATED)] = FAULTY
        return pixels


class ExportedGranule(FileRaster):
    """A raster that was written from a granule, and still holds its codes."""

    flags_faults = True

    def __init__(self, name: str, dataset: Any) -> None:
        super().__init__(name, dataset)
        self.storage = [replace(each, valid=(0, _LARGEST_VALID)) for each in self.storage]

    @staticmethod
    def recognises(dataset: Any) -> bool:
        bands = (dataset.GetRasterBand(index + 1) for index in range(dataset.RasterCount))
        return all(band.DataType == gdal.GDT_UInt16 and band.GetMetadataItem("MODIS_BAND") for band in bands)

    def _read(self, window: Window) -> Pixels:
        pixels = super()._read(window)
        _flag_codes(pixels, self.profile.bands)
        pixels.flags[pixels.values == _FILL] = EMPTY  # here it also marks what could not be repaired
        return pixels


def _flag_codes(pixels: Pixels, bands: Sequence[Band]) -> None:
    for values, flags, band in zip(pixels.values, pixels.flags, bands):
        flags[values > _LARGEST_VALID] = FAULTY
        flags[values == _SATURATED] = SATURATED
        if band.metadata["MODIS_BAND"] == "2":  # it saturates before it is aggregated
            flags[values == _FAILED_AGGREGATION] = SATURATED
        flags[values == _FILL] = UNOBSERVED


def _describe(path: str, part: Raster) -> list[Band]:
    tags = part.profile.tags
    quantity, unit = ("reflectance", "reflectance") if "reflectance_scales" in tags else ("radiance", "W/m2/sr/um")
    labels = [label.strip() for label in tags.get("band_names", "").split(",")]
    scales, offsets = (_numbers(tags.get(f"{quantity}_{each}", "")) for each in ("scales", "offsets"))
    if not (len(labels) == len(scales) == len(offsets) == part.shape[0] and set(labels) <= set(_BANDS)):
        raise ScanMendError(f"{path} lacks the band names or scales of Level 1B; choose a subdataset instead.")
    plain = Band(nodata=_FILL, unit=unit)
    return [
        replace(
            plain,
            name=f"Band {label}",
            scale=float(scale),
            offset=float(-scale * offset),
            metadata={"MODIS_BAND": label},
        ).known_as(_COLOURS.get(label))
        for label, scale, offset in zip(labels, scales, offsets)
    ]


def _numbers(attribute: str) -> np.ndarray:
    return np.array(attribute.replace(",", " ").split(), float)
