"""All that describes a raster apart from its pixels, as plain values that an output can inherit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from osgeo import gdal, osr

from ..core.engine.windows import Window
from ..core.errors import ScanMendError
from ._gdal import guarded
from .source import absolute

_STRUCTURAL_DOMAINS = {"IMAGE_STRUCTURE", "SUBDATASETS", "DERIVED_SUBDATASETS", "COLOR_PROFILE"}
_COLOURS = {"red": gdal.GCI_RedBand, "green": gdal.GCI_GreenBand, "blue": gdal.GCI_BlueBand}
_NO_TRANSFORM = (0, 1, 0, 0, 0, 1)
_OUTLINE_POINTS = 21  # a side, as GDAL takes to find a warped extent


@dataclass(frozen=True)
class Grid:
    shape: tuple[int, int]
    transform: tuple[float, ...] | None = None
    crs: str = ""
    gcps: tuple[tuple[Any, ...], ...] = ()  # x, y, z, column, row, info, id
    gcp_crs: str = ""

    @classmethod
    def of(cls, dataset: Any) -> Grid:
        gcps = tuple((p.GCPX, p.GCPY, p.GCPZ, p.GCPPixel, p.GCPLine, p.Info, p.Id) for p in dataset.GetGCPs())
        transform = dataset.GetGeoTransform(can_return_null=True)
        return cls(
            (dataset.RasterYSize, dataset.RasterXSize),
            None if transform in (None, _NO_TRANSFORM) else tuple(transform),
            dataset.GetProjection() or "",
            gcps,
            dataset.GetGCPProjection() or "",
        )

    def apply(self, dataset: Any) -> None:
        if self.transform:
            dataset.SetGeoTransform(self.transform)
        if self.crs:
            dataset.SetProjection(self.crs)
        if self.gcps and not self.transform:  # a GeoTIFF holds one or the other
            dataset.SetGCPs([gdal.GCP(*point) for point in self.gcps], self.gcp_crs)

    def part(self, window: Window) -> Grid:
        """The grid of a window, which may reach beyond this one."""
        gcps = tuple((*point[:3], point[3] - window.left, point[4] - window.top, *point[5:]) for point in self.gcps)
        part = replace(self, shape=window.shape, gcps=gcps)
        if not self.transform:
            return part
        x, y = gdal.ApplyGeoTransform(self.transform, window.left, window.top)
        return replace(part, transform=(x, *self.transform[1:3], y, *self.transform[4:]))

    @property
    def columns_round_the_globe(self) -> int:
        """Those that span 360° of longitude, if the grid has as many; else 0. netCDF files often name no CRS."""
        if not self.transform or self.transform[2] or self.transform[4] or not self.transform[1]:
            return 0
        columns, height = 360 / abs(self.transform[1]), abs(self.transform[5]) * (self.shape[0] - 1)
        in_degrees = spatial_reference(self.crs).IsGeographic() if self.crs else height <= 180
        whole = abs(columns - round(columns)) < 0.1 and 0 <= self.shape[1] - round(columns) <= 2
        return round(columns) if in_degrees and whole else 0

    def as_shown(self) -> Grid:
        """With the place that QGIS gives a raster that has none: x is the column, and y is minus the row."""
        return self if self.transform else Grid(self.shape, (0, 1, 0, 0, 0, -1))

    def place_on(self, other: Grid) -> Window | None:
        """The window of `other` whose pixels are this grid's, if both lie on one lattice."""
        window = Window.whole(self.shape)
        if self.matches(other):
            return window
        if not (self.transform and other.transform):
            return None
        columns, rows = other.to_pixels(np.array(self.transform[0]), np.array(self.transform[3]))
        window = window.moved(round(float(rows)), round(float(columns)))
        return window if self.matches(other.part(window)) else None

    def to_map(self, columns: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _affine(self.transform or _NO_TRANSFORM, columns, rows)

    def to_pixels(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Columns and rows, counted from the upper left corner."""
        inverse = gdal.InvGeoTransform(self.transform or _NO_TRANSFORM)
        if inverse is None:
            raise ScanMendError(f"The raster of {self} has pixels of no size; correct its georeferencing.")
        return _affine(inverse, x, y)

    def outline(self, crs: str = "") -> tuple[np.ndarray, np.ndarray]:
        """The x and y of points all over the grid, in another CRS if both are known."""
        rows, columns = np.meshgrid(*(np.linspace(0, length, _OUTLINE_POINTS) for length in self.shape))
        x, y = self.to_map(columns.ravel(), rows.ravel())
        if not (crs and self.crs) or same_crs(crs, self.crs):
            return x, y
        points = np.full((1, 2), np.nan)
        with suppress(ScanMendError), guarded("", ""):  # some may lie off the globe
            change = osr.CoordinateTransformation(spatial_reference(self.crs), spatial_reference(crs))
            points = np.array(change.TransformPoints(np.column_stack([x, y]).tolist()))[:, :2]
        points = points[np.isfinite(points).all(axis=1)]
        if not len(points):
            names = (spatial_reference(each).GetName() for each in (self.crs, crs))
            raise ScanMendError(f"The raster cannot be placed: {' does not convert to '.join(names)}; check both CRS.")
        return points[:, 0], points[:, 1]

    def in_crs(self, crs: str) -> Grid:
        """The same coordinates, said to be in another CRS."""
        return replace(self, gcp_crs=crs) if self.gcps and not self.transform else replace(self, crs=crs)

    def matches(self, other: Grid) -> bool:
        """Whether pixels correspond one to one. A raster with no position matches any other of its size."""
        if self.shape != other.shape or not (self.transform and other.transform):
            return self.shape == other.shape
        if self.crs and other.crs and not same_crs(self.crs, other.crs):
            return False
        rows, columns = self.shape
        drift = np.abs(np.subtract(self.transform, other.transform)).reshape(2, 3) @ (1, columns, rows)
        return bool(drift.max() < 0.01 * np.hypot(self.transform[1], self.transform[4]))

    def __str__(self) -> str:
        size = f"{self.shape[1]}×{self.shape[0]} pixels"
        if not self.transform:
            return size
        system = f" in {spatial_reference(self.crs).GetName()}" if self.crs else ""
        return f"{size} from ({self.transform[0]:.10g}, {self.transform[3]:.10g}){system}"


@dataclass(frozen=True)
class Band:
    name: str = ""
    nodata: float | None = None
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    colour: int = gdal.GCI_Undefined
    metadata: Mapping[str, str] = field(default_factory=dict)
    palette: tuple[tuple[int, ...], ...] = ()  # red, green, blue and alpha for each value
    categories: tuple[str, ...] = ()  # a name for each value

    @classmethod
    def of(cls, band: Any) -> Band:
        metadata = {key: text for key, text in _text(band.GetMetadata()).items() if not key.startswith("STATISTICS_")}
        table = band.GetColorTable() if band.GetColorInterpretation() == gdal.GCI_PaletteIndex else None
        return cls(
            _text(band.GetDescription()),
            band.GetNoDataValue(),
            band.GetScale() or 1.0,
            band.GetOffset() or 0.0,
            _text(band.GetUnitType() or ""),
            band.GetColorInterpretation(),
            metadata,
            tuple(table.GetColorEntry(value) for value in range(table.GetCount())) if table else (),
            tuple(_text(band.GetCategoryNames() or [])),
        )

    def apply(self, band: Any) -> None:
        band.SetDescription(self.name)
        band.SetMetadata(dict(self.metadata))
        band.SetUnitType(self.unit)
        band.SetColorInterpretation(self.colour)
        if (self.scale, self.offset) != (1, 0):
            band.SetScale(self.scale)
            band.SetOffset(self.offset)
        if self.categories:
            band.SetCategoryNames(list(self.categories))

    def known_as(self, common_name: str | None) -> Band:
        """With the name that STAC gives its part of the spectrum, by which the bands of two sensors are paired."""
        if not common_name:
            return self
        colour = _COLOURS.get(common_name, self.colour)
        return replace(self, colour=colour, metadata={**self.metadata, "COMMON_NAME": common_name})

    def colour_table(self) -> Any:
        table = gdal.ColorTable()
        for value, colour in enumerate(self.palette):
            table.SetColorEntry(value, colour)
        return table


@dataclass(frozen=True)
class Profile:
    grid: Grid
    dtype: np.dtype
    bands: tuple[Band, ...]
    metadata: Mapping[str, Any] = field(default_factory=dict)  # by domain
    alpha: Band | None = None  # follows the data bands
    masked: bool = False  # has one mask band for the whole dataset

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.bands), *self.grid.shape

    @property
    def tags(self) -> Mapping[str, str]:
        return self.metadata.get("", {})

    @property
    def is_palette(self) -> bool:
        """Whether the values are classes that a colour table shows."""
        return any(band.palette for band in self.bands)

    def part(self, window: Window) -> Profile:
        metadata = dict(self.metadata)
        for domain, across, down in (("RPC", "SAMP_OFF", "LINE_OFF"), ("GEOLOCATION", "PIXEL_OFFSET", "LINE_OFFSET")):
            if across in metadata.get(domain, ()) and down in metadata[domain]:
                column, row = (float(metadata[domain][key].split()[0]) for key in (across, down))
                metadata[domain] = {**metadata[domain], across: str(column - window.left), down: str(row - window.top)}
        return replace(self, grid=self.grid.part(window), metadata=metadata)

    def tagged(self, **tags: str) -> Profile:
        return replace(self, metadata={**self.metadata, "": {**self.tags, **tags}})

    def companion(self, dtype: type, nodata: float | None = None, names: Sequence[str] | None = None) -> Profile:
        """A raster in the same place that holds something else, such as a mask; by default with the same bands."""
        names = [band.name for band in self.bands] if names is None else names
        placement = {domain: self.metadata[domain] for domain in ("RPC", "GEOLOCATION") if domain in self.metadata}
        return Profile(self.grid, np.dtype(dtype), tuple(Band(name, nodata) for name in names), placement)


def _affine(terms: Sequence[float], across: np.ndarray, down: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return terms[0] + terms[1] * across + terms[2] * down, terms[3] + terms[4] * across + terms[5] * down


def spatial_reference(wkt: str) -> Any:
    """With x before y, as in a geotransform, whatever order the CRS gives its axes."""
    crs = osr.SpatialReference(wkt)
    crs.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return crs


def same_crs(first: str, second: str) -> bool:
    return first == second or bool(spatial_reference(first).IsSame(spatial_reference(second)))


def crs_wkt(text: str, remedy: str = "set the crs option to a code such as EPSG:32633") -> str:
    if not text:
        return ""
    crs = osr.SpatialReference()
    with guarded(f"The CRS {text[:40]!r} is not known", remedy):
        if crs.SetFromUserInput(text):
            raise RuntimeError("GDAL cannot read it")
    return crs.ExportToWkt()


def metadata_of(dataset: Any) -> dict[str, Any]:
    domains = set(dataset.GetMetadataDomainList() or ()) | {"", "RPC", "GEOLOCATION"}
    metadata = {domain: _text(dataset.GetMetadata(domain)) for domain in sorted(domains - _STRUCTURAL_DOMAINS)}
    for key in {"X_DATASET", "Y_DATASET"} & set(metadata["GEOLOCATION"] or ()):
        metadata["GEOLOCATION"][key] = absolute(metadata["GEOLOCATION"][key])  # the output may lie elsewhere
    if any("METADATA_FILE" in key for key in metadata.get("IMD") or ()):  # GDAL's copy of a Landsat MTL file
        del metadata["IMD"]
    return {domain: items for domain, items in metadata.items() if items and domain != "xml:VRT"}


def _text(found: Any) -> Any:
    """GDAL hands on text that is not UTF-8 as bytes or as escapes. Such headers come from Windows."""
    if isinstance(found, dict):
        return {_text(key): _text(value) for key, value in found.items()}
    if isinstance(found, list):
        return [_text(each) for each in found]
    if not isinstance(found, (str, bytes)):
        return found
    raw = found if isinstance(found, bytes) else found.encode("utf-8", "surrogateescape")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")
