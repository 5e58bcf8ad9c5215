"""Writes a raster as netCDF: with the dimensions, coordinates and attributes of its input, if that was netCDF.

GDAL's own conversion makes a variable of each band, drops a rotation, and cannot write a swath that has a time axis.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from osgeo import gdal, gdal_array

from ...core.engine.jobs import Job
from ...core.engine.windows import Window
from .._gdal import try_open, type_code
from ..codes import says_unsigned, unsigned
from ..profile import Band, Origin, Profile, same_crs, spatial_reference
from ..source import short_name
from .cube import Cube, attributes_of, holds_words, upside_down
from .layout import Dimension, Variable, layout_of, numbers_in

_CHUNK = 256
_IN_STORED_TYPE = {"valid_range", "valid_min", "valid_max", "missing_value", "flag_values", "flag_masks"}
_OF_DATES = re.compile(r"time|date", re.IGNORECASE)  # global attributes such as time_coverage_start
_OF_THE_LIBRARY = re.compile(r"_(?!FillValue$|Coord).*")
_PLACEMENT = ("coordinates", "grid_mapping")
_WRITTEN_APART = re.compile(r"_.*|NETCDF_.*|scale_factor|add_offset|coordinates|grid_mapping|bounds|actual_range")


def write_netcdf(path: str, source: Any, profile: Profile, bands: Sequence[Band], job: Job) -> list[int]:
    """Copies the dataset `source`, which `bands` describe. Call it under `guarded`.

    Returns the numbers of the bands as GDAL's classic driver will show them, or none if it will not.
    """
    variables = layout_of(profile, bands)
    cube, origin = variables[0].cube, bands[0].origin
    told = attributes_of(cube.root) if cube and origin and origin.same_quantity else {}
    if variables[0].has_new_dates:
        told = {key: value for key, value in told.items() if not _OF_DATES.search(key)}
    file = _File(path, profile, job, told, variables)
    for variable in variables:
        file.add(variable, source, [bands[number - 1] for number in variable.numbers])
    return [] if len(variables) > 1 or (cube and cube.is_transposed) else variables[0].numbers


class _File:
    def __init__(
        self, path: str, profile: Profile, job: Job, told: Mapping[str, Any], variables: Sequence[Variable]
    ) -> None:
        """`told` are the input's global attributes."""
        self._profile, self._job, options = profile, job, [f"CONVENTIONS={told.get('Conventions') or 'CF-1.6'}"]
        self._dataset = gdal.GetDriverByName("netCDF").CreateMultiDimensional(path, [], options)
        self._groups: dict[str, Any] = {"": self._dataset.GetRootGroup()}
        self._dimensions: dict[str, tuple[Dimension, Any]] = {}
        self._names = {f"/{each.name}" for each in variables}  # that are taken
        self._has_new_dates = variables[0].has_new_dates
        self._mapping: dict[str, str] = {}
        transform = profile.grid.transform
        self._has_axes = bool(transform and not transform[2] and not transform[4] and min(profile.grid.shape) > 1)
        tags = {key: text for key, text in profile.tags.items() if not key.startswith("NETCDF_")}
        own = {f"GDAL_{key}": text for key, text in tags.items() if "#" not in key}  # as GDAL's conversion names them
        passed_on = {key.partition("#")[2]: text for key, text in tags.items() if key.startswith("NC_GLOBAL#")}
        _describe(self._groups[""], {**_named(passed_on), **told, **_named(own)})

    def add(self, variable: Variable, source: Any, bands: Sequence[Band]) -> None:
        grid, cube, origin = self._profile.grid, variable.cube, bands[0].origin
        dimensions, plane = list(variable.layers), (len(variable.layers), len(variable.layers) + 1)
        in_place = bool(cube and origin and origin.is_on(grid))
        if cube and origin and in_place:
            bottom_up = cube.is_read_bottom_up()
            window = upside_down(origin.window, cube.y.size) if bottom_up else origin.window
            added = len(dimensions) - len(cube.others)  # a calendar may put a time axis first
            plane = cube.plane[0] + added, cube.plane[1] + added
            kept = range(window.top, window.bottom), range(window.left, window.right)
            for position, axis, entries in sorted(zip(plane, (cube.y, cube.x), kept)):
                dimensions.insert(position, Dimension(axis.name, entries, is_new=False))
        else:  # GDAL takes the last row to come first, unless it has to read the place from the GeoTransform attribute
            bottom_up = self._has_axes or not grid.transform
            dimensions += self._map_axes()
        made = [self._dimension(each) for each in dimensions]
        given_crs = origin.grid.crs if origin else ""
        keeps_crs = in_place and (not grid.crs or bool(given_crs and same_crs(grid.crs, given_crs)))
        placement = self._copy_coordinates(cube, keeps_crs) if cube else {}
        if not in_place:
            placement |= self._geolocation(made[-2:])
        array = self._array(f"/{variable.name}", made, self._profile.dtype, plane)
        if not keeps_crs:
            placement |= self._grid_mapping(array)
        _describe(array, {**_attributes(bands, cube, origin, self._profile.dtype), **placement})
        for number, place in zip(variable.numbers, np.ndindex(*(len(each.entries) for each in variable.layers))):
            self._copy(source.GetRasterBand(number), array, place, plane, bottom_up)

    def _group(self, name: str) -> Any:
        if name not in self._groups:
            parent, _, own = name.rpartition("/")
            self._groups[name] = self._group(parent).CreateGroup(own)
        return self._groups[name]

    def _dimension(self, wanted: Dimension) -> Any:
        if wanted.name in self._dimensions and self._dimensions[wanted.name][0] != wanted:
            wanted = replace(wanted, name=f"{wanted.name}{len(wanted.entries)}")
        if wanted.name not in self._dimensions:
            group, _, name = wanted.name.rpartition("/")
            made = self._group(group).CreateDimension(name, None, None, len(wanted.entries))
            self._dimensions[wanted.name] = wanted, made
            if wanted.is_new and not wanted.is_bare:
                array = self._array(wanted.name, [made], np.dtype(float))
                _describe(array, _from_text(wanted.attributes, np.dtype(float)))
                array.WriteArray(np.array(wanted.entries, float))
        return self._dimensions[wanted.name][1]

    def _array(self, name: str, dimensions: Sequence[Any], dtype: np.dtype | None, plane: Sequence[int] = ()) -> Any:
        """Of words, without a `dtype`. It is compressed in tiles of the dimensions at the places `plane`."""
        kind, options = _data_type(dtype)
        if plane:
            chunk = [min(_CHUNK, each.GetSize()) if index in plane else 1 for index, each in enumerate(dimensions)]
            options += ["COMPRESS=DEFLATE", "ZLEVEL=1", f"BLOCKSIZE={','.join(map(str, chunk))}"]
        group, _, own = name.rpartition("/")
        self._names.add(name)
        return self._group(group).CreateMDArray(own, list(dimensions), kind, options)

    def _copy_coordinates(self, cube: Cube, with_mapping: bool) -> dict[str, str]:
        """Returns the attributes that name those which still hold."""
        told, geolocation = attributes_of(cube.array), self._profile.metadata.get("GEOLOCATION", {})
        for dimension in cube.array.GetDimensions():
            self._copy_variable(cube, dimension.GetIndexingVariable())
        for name in {geolocation.get(f"{axis}_DATASET") for axis in "XY"} - {None}:  # GDAL may find them unnamed
            self._copy_variable(cube, cube.beside(short_name(name)))
        placement: dict[str, str] = {}
        for key in _PLACEMENT[: 1 + with_mapping]:
            names = str(told.get(key, "")).split()  # a grid mapping may be given as "crs: x y"
            kept = [each for each in names if self._copy_variable(cube, cube.beside(each.rstrip(":")))]
            placement |= {key: " ".join(kept)} if kept else {}
        return placement

    def _copy_variable(self, cube: Cube, given: Any) -> bool:
        """The part of it that lies along the dimensions kept. False if one of them was replaced."""
        if given is None or given.GetFullName() in self._names:
            return given is not None
        own = {axis.name for axis in cube.axes}
        for each in given.GetDimensions():
            if each.GetFullName() not in own | set(self._dimensions):  # such as the two ends of bounds
                self._dimension(Dimension(each.GetFullName(), range(each.GetSize()), is_new=False))
        along = [self._dimensions.get(each.GetFullName()) for each in given.GetDimensions()]
        kept = [each for each in along if each and not each[0].is_new]
        told, words = attributes_of(given), holds_words(given)
        # GDAL's bindings write words along one dimension only, and the value of a grid mapping means nothing.
        is_mapping = not along and bool({"grid_mapping_name", "crs_wkt", "spatial_ref"} & set(told))
        is_old_date = self._has_new_dates and not along and " since " in str(told.get("units"))
        if len(kept) < len(along) or is_old_date or (words and len(kept) != 1 and not is_mapping):
            return False
        entries = [list(map(int, dimension.entries)) for dimension, _ in kept]
        dtype = np.dtype(np.int32) if words and is_mapping else None if words else _numpy_type(given)
        plane = range(len(kept))[-2:] if len(kept) > 1 else ()
        array = self._array(given.GetFullName(), [made for _, made in kept], dtype, plane)
        fill = told.pop("_FillValue", None)
        told |= {} if dtype is None or words else _fill_value(fill, dtype)
        if self._profile.grid.shape != (cube.y.size, cube.x.size):
            told.pop("actual_range", None)
            if "GeoTransform" in told and self._profile.grid.transform:
                told["GeoTransform"] = " ".join(map(repr, self._profile.grid.transform))
        if "bounds" in told and not self._copy_variable(cube, cube.beside(str(told["bounds"]))):
            del told["bounds"]
        _describe(array, told)
        if dtype is None:
            array.Write([each or "" for each in np.array(given.Read(), object)[entries[0]]])
        elif not words:
            self._copy_entries(given, array, entries)
        return True

    def _copy_entries(self, given: Any, array: Any, entries: Sequence[Sequence[int]]) -> None:
        if not entries:
            array.WriteArray(given.ReadAsArray())
            return
        longest = int(np.argmax([len(each) for each in entries]))
        for start in range(0, len(entries[longest]), _CHUNK):
            self._job.check()
            part = [own[start : start + _CHUNK] if axis == longest else own for axis, own in enumerate(entries)]
            values = given.ReadAsArray([own[0] for own in part], [own[-1] - own[0] + 1 for own in part])
            values = values[np.ix_(*(np.subtract(own, own[0]) for own in part))]
            array.WriteArray(np.ascontiguousarray(values), [start * (axis == longest) for axis in range(len(part))])

    def _map_axes(self) -> list[Dimension]:
        grid = self._profile.grid
        if not self._has_axes:
            return [Dimension(f"/{name}", range(size), is_bare=True) for name, size in zip("yx", grid.shape)]
        x = grid.to_map(np.arange(grid.shape[1]) + 0.5, np.zeros(1))[0].tolist()
        y = grid.to_map(np.zeros(1), np.arange(grid.shape[0])[::-1] + 0.5)[1].tolist()
        crs = spatial_reference(grid.crs) if grid.crs else None
        if crs and crs.IsGeographic():
            return [
                Dimension("/lat", y, {"standard_name": "latitude", "units": "degrees_north"}),
                Dimension("/lon", x, {"standard_name": "longitude", "units": "degrees_east"}),
            ]
        units = {"units": "m" if crs.GetLinearUnits() == 1 else crs.GetLinearUnitsName()} if crs else {}
        return [
            Dimension(
                f"/{name}", values, {"standard_name": f"projection_{name}_coordinate", "axis": name.upper(), **units}
            )
            for name, values in (("y", y), ("x", x))
        ]

    def _grid_mapping(self, array: Any) -> dict[str, str]:
        grid = self._profile.grid
        if self._mapping or not grid.transform or (self._has_axes and not grid.crs):
            return self._mapping
        if grid.crs:
            array.SetSpatialRef(spatial_reference(grid.crs))  # GDAL knows CF's names for projections and their terms
        name = attributes_of(array).get("grid_mapping")
        group = self._group(array.GetFullName().rpartition("/")[0])
        mapping = group.OpenMDArray(name) if name else self._array("/crs", [], np.dtype(np.int32))
        texts = {"crs_wkt": grid.crs, "spatial_ref": grid.crs, "GeoTransform": " ".join(map(repr, grid.transform))}
        _describe(mapping, _named(texts))
        self._mapping = {"grid_mapping": mapping.GetName()}
        return self._mapping

    def _geolocation(self, plane: Sequence[Any]) -> dict[str, str]:
        """A swath's longitudes and latitudes, where there is one of each for every pixel."""
        about, (rows, columns) = self._profile.metadata.get("GEOLOCATION", {}), self._profile.grid.shape
        sources = [try_open(about.get(f"{axis}_DATASET", "")) for axis in "XY"]
        if self._has_axes or None in sources or {float(about[f"{each}_STEP"]) for each in ("PIXEL", "LINE")} != {1}:
            return {}
        left, top = (round(-float(about[f"{each}_OFFSET"])) for each in ("PIXEL", "LINE"))
        if min(left, top) < 0 or left + columns > sources[0].RasterXSize or top + rows > sources[0].RasterYSize:
            return {}
        for source, name, unit in zip(sources, ("longitude", "latitude"), ("degrees_east", "degrees_north")):
            if f"/{name[:3]}" not in self._names:
                band = source.GetRasterBand(1)
                dtype = band.ReadAsArray(0, 0, 1, 1).dtype
                array = self._array(f"/{name[:3]}", plane, dtype, (0, 1))
                _describe(array, {**_packing(Band.of(band), {}, dtype), "standard_name": name, "units": unit})
                self._copy(band, array, (), (0, 1), not self._profile.grid.transform, (top, left))
        return {"coordinates": "lon lat"}

    def _copy(
        self,
        band: Any,
        array: Any,
        place: Sequence[int],
        plane: Sequence[int],
        bottom_up: bool,
        corner: tuple[int, int] = (0, 0),
    ) -> None:
        """`place` is along the other dimensions than `plane`, and `corner` is where the raster begins in `band`."""
        rows, columns = self._profile.grid.shape
        order = np.argsort([*(axis for axis in range(len(place) + 2) if axis not in plane), *plane])
        for start in range(0, rows, _CHUNK):
            self._job.check()
            strip = Window(start, 0, min(start + _CHUNK, rows), columns)
            strip = (upside_down(strip, rows) if bottom_up else strip).moved(*corner)
            values = band.ReadAsArray(strip.left, strip.top, *strip.shape[::-1])[:: -1 if bottom_up else 1]
            if self._profile.dtype == np.int8 and values.dtype == np.uint8:
                values = values.view(np.int8).astype(np.int16)
            values = values.reshape((1,) * len(place) + values.shape).transpose(order)
            array.WriteArray(np.ascontiguousarray(values), np.array([*place, start, 0])[order].tolist())


def _attributes(bands: Sequence[Band], cube: Cube | None, origin: Origin | None, dtype: np.dtype) -> dict[str, Any]:
    """Of a variable with these bands: the input's own, with their types, before those that the bands share."""
    shared = {key: text for key, text in bands[0].metadata.items() if all(b.metadata.get(key) == text for b in bands)}
    told = attributes_of(cube.array) if cube and origin and origin.same_quantity else {}
    kept = {key: value for key, value in told.items() if not _WRITTEN_APART.fullmatch(key) and key != "DATE_ACQUIRED"}
    for key in _IN_STORED_TYPE & set(kept):
        if (numbers := np.atleast_1d(kept[key])).dtype.kind in "iuf":  # the output's type is really unsigned
            kept[key] = _stored(unsigned(numbers.tolist(), numbers.dtype) if says_unsigned(told) else numbers, dtype)
    units = {"units": bands[0].unit} if bands[0].unit and len({band.unit for band in bands}) == 1 else {}
    return {**units, **_from_text(shared, dtype), **kept, **_packing(bands[0], told, dtype)}


def _packing(band: Band, told: Mapping[str, Any], dtype: np.dtype) -> dict[str, Any]:
    """The type of the input's scale_factor is kept, since it is that of the unpacked values."""
    packing = _fill_value(band.nodata, dtype)
    terms = {"scale_factor": (band.scale, 1), "add_offset": (band.offset, 0)}
    if all(told.get(key, default) == value for key, (value, default) in terms.items()):
        return packing | {key: told[key] for key in terms if key in told}
    return packing | {key: np.float64(value) for key, (value, _) in terms.items()}


def _fill_value(value: Any, dtype: np.dtype) -> dict[str, Any]:
    """The library takes none but of the variable's own type. Old files have others, such as NaN for integers."""
    stored = None if value is None or isinstance(value, str) else _stored(value, dtype)
    return {"_FillValue": stored} if stored is not None and stored.dtype == dtype else {}


def _stored(numbers: Any, dtype: np.dtype) -> np.ndarray:
    """In the variable's type, unless that would change what they mean."""
    numbers = np.atleast_1d(numbers)
    with np.errstate(all="ignore"):
        cast = numbers.astype(dtype)
    return cast if dtype.kind == "f" or np.array_equal(cast, numbers) else numbers


def _named(texts: Mapping[str, str]) -> dict[str, Any]:
    """Those that are not empty, under names that netCDF allows."""
    named = {re.sub(r"[^\w.@+-]", "_", key): text for key, text in texts.items() if text}
    return {key: text for key, text in named.items() if not key.startswith("_")}


def _from_text(texts: Mapping[str, str], dtype: np.dtype) -> dict[str, Any]:
    found = _named({key: text for key, text in texts.items() if not _WRITTEN_APART.fullmatch(key)})
    for key in _IN_STORED_TYPE & set(found):
        if numbers := numbers_in(found[key]):
            found[key] = _stored(unsigned(numbers, dtype) if says_unsigned(texts) else numbers, dtype)
    return found


def _numpy_type(array: Any) -> np.dtype:
    return np.dtype(gdal_array.GDALTypeCodeToNumericTypeCode(array.GetDataType().GetNumericDataType()))


def _data_type(dtype: np.dtype | None) -> tuple[Any, list[str]]:
    """GDAL's, and the options that go with it."""
    if dtype is None:
        return gdal.ExtendedDataType.CreateString(), []
    if dtype == np.int8 and not hasattr(gdal, "GDT_Int8"):
        return gdal.ExtendedDataType.Create(gdal.GDT_Int16), ["NC_TYPE=NC_BYTE"]
    return gdal.ExtendedDataType.Create(type_code(dtype)), []


def _describe(owner: Any, attributes: Mapping[str, Any]) -> None:
    """Adds those that it lacks."""
    present = attributes_of(owner)
    for name, value in attributes.items():
        if name in present or _OF_THE_LIBRARY.fullmatch(name):
            continue
        if isinstance(value, (str, list)):
            owner.CreateAttribute(name, [] if isinstance(value, str) else [len(value)], _data_type(None)[0]).Write(
                value
            )
        else:
            numbers = np.atleast_1d(value)
            attribute = owner.CreateAttribute(name, [len(numbers)], *_data_type(numbers.dtype))
            attribute.WriteRaw(numbers.astype(_numpy_type(attribute)).tobytes())
