"""A netCDF variable with its dimensions, as GDAL's multidimensional API shows it.

GDAL's classic driver takes the last two dimensions for rows and columns, whatever they are, and loses an axis's words.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from posixpath import commonpath
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np
from osgeo import gdal, gdal_array

from ...core.engine.windows import Window
from .._gdal import try_open
from ..codes import says_unsigned, unsigned
from ..profile import Band, Grid, Origin, Profile, readable, spatial_reference
from ..source import file_in

_SIGNS = {  # what CF's attributes say of an axis; its name counts only where they are silent
    "Y": r"y|lat|latitude|degrees?[_ ]?n(orth)?|projection_y_coordinate|grid_latitude",
    "X": r"x|lon|longitude|degrees?[_ ]?e(ast)?|projection_x_coordinate|grid_longitude",
    "T": r"t|time|\w+\s+since\s.+",
}
_MOST_UNEVEN = 0.05  # of a pixel: Float32 coordinates are never quite even
_METRES = {"km": 1000.0, "m": 1.0}
_COMPARED_ROWS = 64
_SHARES_HANDLES = int(gdal.VersionInfo()) >= 3_060_000


@dataclass(frozen=True)
class Axis:
    name: str  # with its group
    size: int
    kind: str  # a key of _SIGNS, or empty
    values: Sequence[Any]  # numbers or words; none if it has no coordinate variable
    attributes: dict[str, Any]

    @classmethod
    def of(cls, dimension: Any) -> Axis:
        array, values, told = dimension.GetIndexingVariable(), [], {}
        if array is not None and array.GetDimensionCount() == 1 and dimension.GetSize():
            told = attributes_of(array)
            values = (
                array.Read()
                if holds_words(array)
                else (array.ReadAsArray() * told.get("scale_factor", 1) + told.get("add_offset", 0)).tolist()
            )
        signs = [str(told.get(key)) for key in ("axis", "standard_name", "units")] + [dimension.GetName()]
        kinds = (kind for sign in signs for kind, pattern in _SIGNS.items() if re.fullmatch(pattern, sign.lower()))
        return cls(dimension.GetFullName(), dimension.GetSize(), next(kinds, ""), values, told)

    @property
    def label(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def has_words(self) -> bool:
        return any(isinstance(each, str) for each in self.values)

    @property
    def descends(self) -> bool:
        return bool(self.values) and self.values[0] > self.values[-1]

    def text(self, index: int) -> str:
        return str(self.values[index] if self.values else index + 1)

    def step(self) -> float | None:
        """None unless the coordinates are even."""
        if len(self.values) < 2 or self.has_words:
            return None
        even, step = np.linspace(self.values[0], self.values[-1], self.size, retstep=True)
        return float(step) if np.abs(even - self.values).max() < _MOST_UNEVEN * abs(step) else None


class Opened(list):
    """The handles to a file with words, which are let go of together by the last raster or cube to hold this.

    The netCDF library crashes if such a file is opened after one of several handles to it was closed. From 3.6 on
    GDAL avoids that, by sharing one handle between all who spell the name alike.
    """

    by_file: ClassVar[WeakValueDictionary[str, Opened]] = WeakValueDictionary()

    def __reduce__(self) -> tuple:
        return Opened, ()


class Cube:
    """Use it under `guarded`, and from one thread at a time."""

    def __init__(self, file: str, root: Any, array: Any) -> None:
        self.file, self.root, self.array = file, root, array
        self.opened: Opened | None = None
        arrays = (group.OpenMDArray(name) for group in _groups(root) for name in _names_in(group))
        if not _SHARES_HANDLES and any(each and holds_words(each) for each in arrays):
            self.opened = Opened.by_file.setdefault(file, Opened())
        self.keep(root)
        self.axes = [Axis.of(each) for each in array.GetDimensions()]
        self.plane = _plane(self.axes)  # which of them are the rows and the columns
        self.others = [index for index in range(len(self.axes)) if index not in self.plane]
        self.y, self.x = (self.axes[index] for index in self.plane)
        # Then the classic driver reads it wrongly, and `read` stands in.
        self.is_transposed = [*self.others, *self.plane] != list(range(len(self.axes)))

    @classmethod
    def open(cls, file: str, variable: str) -> Cube | None:
        dataset = try_open(file, gdal.OF_MULTIDIM_RASTER)
        root = dataset.GetRootGroup() if dataset else None
        array = _find(root, variable, "/") if root else None
        return cls(file, root, array) if array and array.GetDimensionCount() > 1 else None

    @classmethod
    def behind(cls, dataset: Any) -> Cube | None:
        """The variable that a classic dataset shows, if it is netCDF."""
        variable = dataset.GetRasterBand(1).GetMetadataItem("NETCDF_VARNAME")
        if dataset.GetDriver().ShortName != "netCDF" or not variable:
            return None
        name = dataset.GetDescription()
        named = name.rpartition(":")[2].strip('/"') if file_in(name) != name else ""
        # The name stays as it is spelt, for the reason that Opened gives.
        cube = cls.open(file_in(name), f"/{named}" if named.endswith(variable) else variable)
        size = dataset.RasterCount * dataset.RasterYSize * dataset.RasterXSize
        return cube if cube and cube.array.GetTotalElementsCount() == size else None

    def keep(self, handle: Any) -> None:
        if self.opened is not None:
            self.opened.append(handle)

    def beside(self, name: str) -> Any:
        """The variable that an attribute of this one names, or None."""
        return _find(self.root, name, self.array.GetFullName())

    def described(self, classic: Profile) -> Profile:
        """The classic driver's profile, put right, and with the origin of each band."""
        profile = self._upright(classic) if self.is_transposed else classic
        first = profile.bands[0]
        if profile.dtype.kind == "i" and says_unsigned(first.metadata):  # GDAL heeds it for some types only
            nodata = None if first.nodata is None else unsigned([first.nodata], profile.dtype)[0]
            signless = tuple(replace(band, nodata=nodata) for band in profile.bands)
            profile = replace(profile, dtype=np.dtype(f"u{profile.dtype.itemsize}"), bands=signless)
        axes, bands = [self.axes[index] for index in self.others], []
        for band, index in zip(profile.bands, np.ndindex(*(axis.size for axis in axes))):
            texts = {f"NETCDF_DIM_{axis.label}": axis.text(at) for axis, at in zip(axes, index)}
            words = " ".join(axis.text(at) for axis, at in zip(axes, index) if axis.has_words and axis.kind != "T")
            metadata = {**band.metadata, **{key: text for key, text in texts.items() if not band.metadata.get(key)}}
            origin = Origin(self.file, self.array.GetFullName(), index, profile.grid, Window.whole(profile.shape))
            bands.append(replace(band, name=words or band.name, metadata=metadata, origin=origin))
        return replace(profile, bands=tuple(bands))

    def _upright(self, classic: Profile) -> Profile:
        axes, first = [self.axes[index] for index in self.others], classic.bands[0]
        own, tags = (
            {key: text for key, text in items.items() if not key.startswith("NETCDF_DIM_")}
            for items in (first.metadata, classic.tags)
        )
        if axes:
            tags["NETCDF_DIM_EXTRA"] = f"{{{','.join(axis.label for axis in axes)}}}"
        for axis in axes:
            tags[f"NETCDF_DIM_{axis.label}_VALUES"] = f"{{{','.join(map(axis.text, range(axis.size)))}}}"
            tags |= {f"{axis.label}#{key}": text for key, text in axis.attributes.items() if isinstance(text, str)}
        band = Band("", first.nodata, first.scale, first.offset, first.unit, metadata=own)
        count = int(np.prod([axis.size for axis in axes]))
        return Profile(self._grid(classic.grid.crs), classic.dtype, (band,) * count, {"": tags})

    def _grid(self, crs: str) -> Grid:
        crs = crs or (found.ExportToWkt() if (found := self.array.GetSpatialRef()) else "")
        shape, across, down = (self.y.size, self.x.size), self.x.step(), self.y.step()
        units = str(self.x.attributes.get("units"))
        if not (across and down) or "rad" in units:  # a geostationary satellite's angles are no map coordinates
            return Grid(shape)
        left, top = self.x.values[0] - across / 2, max(self.y.values) + abs(down) / 2
        factor = _METRES[units] / spatial_reference(crs).GetLinearUnits() if crs and units in _METRES else 1
        return Grid(shape, tuple(factor * each for each in (left, across, 0, top, 0, -abs(down))), crs)

    def _stored(self, window: Window, layer: Sequence[int] | None = None) -> np.ndarray:
        """(band, row, column), with the rows in the file's order: all bands, or the one at the index `layer`."""
        start, count = [0] * len(self.axes), [axis.size for axis in self.axes]
        for axis, at, size in zip(self.plane, (window.top, window.left), window.shape):
            start[axis], count[axis] = at, size
        for axis, at in zip(self.others, layer or ()):
            start[axis], count[axis] = int(at), 1
        values = self.array.ReadAsArray(start, count)  # GDAL would read a transposed or flipped view value by value
        return values.transpose(*self.others, *self.plane).reshape(-1, *window.shape)

    def read(self, window: Window, layer: Sequence[int] | None = None) -> np.ndarray:
        """North up. Without coordinates the last row comes first, as in the classic driver."""
        if self.y.descends:
            return self._stored(window, layer)
        return self._stored(upside_down(window, self.y.size), layer)[:, ::-1]

    def thumbnail(self, shape: tuple[int, int]) -> np.ndarray:
        rows, columns = (
            ((np.arange(count) + 0.5) * axis.size / count).astype(int) for count, axis in zip(shape, (self.y, self.x))
        )
        lines = (Window(row, 0, row + 1, self.x.size) for row in rows.tolist())
        return np.array([self.read(line, [0] * len(self.others))[0, 0, columns] for line in lines])

    def is_read_bottom_up(self) -> bool:
        """The classic driver's rule depends on its version and on who wrote the file, so the pixels are asked."""
        name = f'NETCDF:"{self.file}":{self.array.GetFullName().removeprefix("/")}'
        classic: Any = None if self.is_transposed else try_open(name, options=("HONOUR_VALID_RANGE=NO",))
        self.keep(classic)
        layers = np.ndindex(*(self.axes[index].size for index in self.others)) if classic else ()
        for number, layer in enumerate(layers, 1):
            for top in range(0, self.y.size, _COMPARED_ROWS):
                strip = Window(top, 0, min(top + _COMPARED_ROWS, self.y.size), self.x.size)
                shown = classic.GetRasterBand(number).ReadAsArray(0, top, *strip.shape[::-1])
                stored = self._stored(strip, layer), self._stored(upside_down(strip, self.y.size), layer)[:, ::-1]
                as_stored, flipped = (np.count_nonzero(each.astype(shown.dtype) == shown) for each in stored)
                if as_stored != flipped:
                    return flipped > as_stored
        return not self.y.descends


def _groups(group: Any) -> list[Any]:
    return [group, *(each for name in group.GetGroupNames() or () for each in _groups(group.OpenGroup(name)))]


def _names_in(group: Any) -> list[str]:
    return group.GetMDArrayNames(["SHOW_ALL=YES"]) or []


def _find(root: Any, name: str, near: str) -> Any:
    """The variable of this name whose group is nearest to the path `near`."""
    own, wanted = name.rpartition("/")[2], name if name.startswith("/") else near
    found = [group for group in _groups(root) if own in _names_in(group)]
    nearest = max(found, key=lambda each: len(commonpath([each.GetFullName(), wanted])), default=None)
    return nearest and nearest.OpenMDArray(own)


def _plane(axes: Sequence[Axis]) -> tuple[int, int]:
    kinds = [axis.kind for axis in axes]
    if kinds.count("Y") == kinds.count("X") == 1:
        y, x = kinds.index("Y"), kinds.index("X")
        return (y, x) if axes[y].values or y < x else (x, y)  # bare names are no reason to turn a swath
    spatial = [index for index, axis in enumerate(axes) if axis.kind != "T" and not axis.has_words]
    y, x = spatial[-2:] if len(spatial) > 1 else range(len(axes))[-2:]
    return y, x


def upside_down(window: Window, rows: int) -> Window:
    return Window(rows - window.bottom, window.left, rows - window.top, window.right)


def holds_words(array: Any) -> bool:
    return array.GetDataType().GetClass() == gdal.GEDTC_STRING


def attributes_of(owner: Any) -> dict[str, Any]:
    """Text, or numpy arrays and scalars of the stored type."""
    found = {}
    for attribute in owner.GetAttributes(["SHOW_ALL=YES"]):
        kind = attribute.GetDataType()
        if kind.GetClass() == gdal.GEDTC_STRING:
            words = [readable(each) for each in attribute.ReadAsStringArray() or [""]]
            found[attribute.GetName()] = words[0] if len(words) == 1 else words
        elif kind.GetClass() == gdal.GEDTC_NUMERIC and attribute.GetTotalElementsCount():
            numbers = np.frombuffer(
                attribute.ReadAsRaw(), gdal_array.GDALTypeCodeToNumericTypeCode(kind.GetNumericDataType())
            )
            found[attribute.GetName()] = numbers[0] if len(numbers) == 1 else numbers
    return found
