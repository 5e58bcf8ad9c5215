"""Writes a raster as netCDF, with its bands along a dimension of one variable, so that QGIS loads it as one layer.

GDAL's own conversion makes a variable of each band, drops a rotation, and cannot write a swath that has a time axis.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from osgeo import gdal

from ..core.engine.jobs import Job
from ._gdal import try_open, type_code
from .profile import Band, Profile, spatial_reference

_CHUNK = 256
_IN_STORED_TYPE = {"valid_range", "valid_min", "valid_max", "missing_value", "flag_values", "flag_masks"}
_WRITTEN_APART = re.compile(r"_.*|NETCDF_.*|scale_factor|add_offset|coordinates|grid_mapping|bounds")


@dataclass(frozen=True)
class Variable:
    name: str
    numbers: list[int]  # of its bands, from 1


def variables_of(bands: Sequence[Band]) -> list[Variable]:
    """One, unless the bands come from several variables, or differ in what a variable has only one of."""
    named: dict[str, list[int]] = {}
    for number, band in enumerate(bands, 1):
        name = band.metadata.get("NETCDF_VARNAME", "")
        named.setdefault("" if re.fullmatch(r"Band\d+", name) else name, []).append(number)
    for numbers in named.values():
        members = (bands[number - 1] for number in numbers)
        if len({(str(band.nodata), band.scale, band.offset) for band in members}) > 1:
            return [Variable(f"Band{number}", [number]) for number in range(1, len(bands) + 1)]
    return [Variable(name or ("Band1" if len(bands) == 1 else "bands"), numbers) for name, numbers in named.items()]


class NetcdfFile:
    """Call it under `guarded`."""

    def __init__(self, path: str, profile: Profile, job: Job) -> None:
        self._profile, self._job = profile, job
        self._dimensions: dict[str, Any] = {}
        self._dataset = gdal.GetDriverByName("netCDF").CreateMultiDimensional(path, [], ["CONVENTIONS=CF-1.6"])
        self._root = self._dataset.GetRootGroup()
        transform = profile.grid.transform
        self._has_axes = bool(transform and not transform[2] and not transform[4] and min(profile.grid.shape) > 1)
        self._plane = self._map_axes() if self._has_axes else self._bare_axes()
        self._placement = self._grid_mapping() | self._geolocation()
        for key, text in profile.tags.items():
            owner, _, name = key.rpartition("#")
            if not key.startswith("NETCDF_") and owner in ("", "NC_GLOBAL") and name != "Conventions":
                _set_attribute(self._root, name if owner else f"GDAL_{name}", text)  # as GDAL's conversion names it

    def _bare_axes(self) -> list[Any]:
        return [
            self._root.CreateDimension(name, None, None, size) for name, size in zip("yx", self._profile.grid.shape)
        ]

    def _map_axes(self) -> list[Any]:
        grid = self._profile.grid
        x = grid.to_map(np.arange(grid.shape[1]) + 0.5, np.zeros(1))[0]
        y = grid.to_map(np.zeros(1), np.arange(grid.shape[0])[::-1] + 0.5)[1]
        crs = spatial_reference(grid.crs) if grid.crs else None
        if crs and crs.IsGeographic():
            return [
                self._axis("lat", y, {"standard_name": "latitude", "units": "degrees_north"}),
                self._axis("lon", x, {"standard_name": "longitude", "units": "degrees_east"}),
            ]
        units = {"units": "m" if crs.GetLinearUnits() == 1 else crs.GetLinearUnitsName()} if crs else {}
        return [
            self._axis(name, values, {"standard_name": f"projection_{name}_coordinate", "axis": name.upper(), **units})
            for name, values in (("y", y), ("x", x))
        ]

    def _axis(self, name: str, values: np.ndarray, attributes: Mapping[str, str]) -> Any:
        if name not in self._dimensions:
            self._dimensions[name] = self._root.CreateDimension(name, None, None, len(values))
            array = self._root.CreateMDArray(name, [self._dimensions[name]], _data_type(np.float64))
            _describe(array, attributes)
            array.Write(np.ascontiguousarray(values, float))
        return self._dimensions[name]

    def _grid_mapping(self) -> dict[str, str]:
        grid = self._profile.grid
        if not grid.transform or (self._has_axes and not grid.crs):
            return {}
        mapping = self._root.CreateMDArray("crs", [], _data_type(np.int32))
        _set_attribute(mapping, "crs_wkt", grid.crs)
        _set_attribute(mapping, "spatial_ref", grid.crs)
        _set_attribute(mapping, "GeoTransform", " ".join(map(repr, grid.transform)))
        return {"grid_mapping": "crs"}

    def _geolocation(self) -> dict[str, str]:
        """A swath's longitudes and latitudes, where there is one of each for every pixel."""
        about, (rows, columns) = self._profile.metadata.get("GEOLOCATION", {}), self._profile.grid.shape
        sources = [try_open(about.get(f"{axis}_DATASET", "")) for axis in "XY"]
        if self._has_axes or None in sources or {float(about[f"{each}_STEP"]) for each in ("PIXEL", "LINE")} != {1}:
            return {}
        left, top = (round(-float(about[f"{each}_OFFSET"])) for each in ("PIXEL", "LINE"))
        if min(left, top) < 0 or left + columns > sources[0].RasterXSize or top + rows > sources[0].RasterYSize:
            return {}
        for source, name, unit in zip(sources, ("longitude", "latitude"), ("degrees_east", "degrees_north")):
            band = source.GetRasterBand(1)
            array = self._array(name[:3], [], band.DataType, Band.of(band))
            _describe(array, {"standard_name": name, "units": unit})
            self._copy(band, array, (), left, top)
        return {"coordinates": "lon lat"}

    def _layers(self, count: int) -> list[Any]:
        """The dimensions that the input's bands came from, such as time, or else one that counts them."""
        tags = self._profile.tags
        names = re.findall(r"[^{},]+", tags.get("NETCDF_DIM_EXTRA", ""))
        axes = {name: _numbers(tags.get(f"NETCDF_DIM_{name}_VALUES", "")) for name in names}
        if not axes or math.prod(map(len, axes.values())) != count:
            axes = (
                {f"band{count}" if "band" in self._dimensions else "band": np.arange(count) + 1.0} if count > 1 else {}
            )
        return [
            self._axis(
                name, values, {key[len(name) + 1 :]: text for key, text in tags.items() if key.startswith(f"{name}#")}
            )
            for name, values in axes.items()
        ]

    def _array(self, name: str, layers: list[Any], data_type: int, band: Band, *options: str) -> Any:
        chunk = [1] * len(layers) + [min(_CHUNK, length) for length in self._profile.grid.shape]
        settings = ["COMPRESS=DEFLATE", "ZLEVEL=1", f"BLOCKSIZE={','.join(map(str, chunk))}", *options]
        array = self._root.CreateMDArray(
            name, [*layers, *self._plane], gdal.ExtendedDataType.Create(data_type), settings
        )
        if band.nodata is not None:
            array.SetNoDataValueDouble(band.nodata)
        if (band.scale, band.offset) != (1, 0):
            array.SetScale(band.scale)
            array.SetOffset(band.offset)
        return array

    def add(self, variable: Variable, source: Any, bands: Sequence[Band]) -> None:
        """Copies the variable's bands from the dataset `source`, which `bands` describe."""
        dtype, members = self._profile.dtype, [bands[number - 1] for number in variable.numbers]
        layers = self._layers(len(members))
        if dtype == np.int8 and not hasattr(gdal, "GDT_Int8"):
            array = self._array(variable.name, layers, gdal.GDT_Int16, members[0], "NC_TYPE=NC_BYTE")
        else:
            array = self._array(variable.name, layers, type_code(dtype), members[0])
        shared = {
            key: text
            for key, text in members[0].metadata.items()
            if all(each.metadata.get(key) == text for each in members)
        }
        _describe(array, shared)
        units = {band.unit for band in members}
        for key, text in {**self._placement, "units": units.pop() if len(units) == 1 else ""}.items():
            _set_attribute(array, key, text)
        for number, place in zip(variable.numbers, np.ndindex(*(each.GetSize() for each in layers))):
            self._copy(source.GetRasterBand(number), array, place)

    def _copy(self, band: Any, array: Any, place: tuple[int, ...], left: int = 0, top: int = 0) -> None:
        """GDAL takes the last row to come first, unless it has to read the place from the GeoTransform attribute."""
        rows, columns = self._profile.grid.shape
        bottom_up = self._has_axes or not self._profile.grid.transform
        for start in range(0, rows, _CHUNK):
            self._job.check()
            count = min(_CHUNK, rows - start)
            values = band.ReadAsArray(left, top + (rows - start - count if bottom_up else start), columns, count)
            values = values[::-1] if bottom_up else values
            if self._profile.dtype == np.int8 and values.dtype == np.uint8:
                values = values.view(np.int8).astype(np.int16)
            array.Write(np.ascontiguousarray(values).reshape((1,) * len(place) + values.shape), [*place, start, 0])


def _data_type(dtype: type) -> Any:
    return gdal.ExtendedDataType.Create(type_code(dtype))


def _numbers(text: str) -> np.ndarray:
    """Empty unless the text is nothing but numbers."""
    with suppress(ValueError):
        return np.array([float(each) for each in text.strip("{}").split(",")])
    return np.empty(0)


def _describe(array: Any, attributes: Mapping[str, str]) -> None:
    for key, text in attributes.items():
        if not _WRITTEN_APART.fullmatch(key):
            _set_attribute(array, key, text, array.GetDataType() if key in _IN_STORED_TYPE else None)


def _set_attribute(owner: Any, key: str, text: str, stored_type: Any = None) -> None:
    name = re.sub(r"[^\w.@+-]", "_", key)
    if (
        not text
        or name.startswith("_")
        or any(each.GetName() == name for each in owner.GetAttributes(["SHOW_ALL=YES"]))
    ):
        return
    if stored_type and len(numbers := _numbers(text)):
        owner.CreateAttribute(name, [len(numbers)], stored_type).WriteDoubleArray(numbers.tolist())
    else:
        owner.CreateAttribute(name, [], gdal.ExtendedDataType.CreateString()).WriteString(text)
