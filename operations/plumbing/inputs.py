"""The options that name an input and its damage, and the scene that they make."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...core.detection import likely_fill
from ...core.detection.collar import Collar
from ...core.engine.options import Kind, band_indices, option
from ...core.engine.scene import Block, Scene
from ...core.engine.windows import Window, cell_size
from ...core.errors import ScanMendError
from ...core.stripes import DetectorOptions
from ...rasters.aligning import AlignedScene
from ...rasters.opening import check_limits
from ...rasters.polygons import Polygons
from ...rasters.raster import EMPTY, FAULTY, SATURATED, UNOBSERVED, Pixels, Raster, Stack
from .declaration import RunOptions
from .workspace import Workspace

Mask = Callable[[Window], np.ndarray]  # gives (band, row, column), with one band or all


@dataclass(frozen=True)
class ReadOptions(RunOptions):
    subdataset: str | None = option(
        Kind.TEXT,
        "Subdataset",
        "The variable of a netCDF or HDF file. Several, with commas, become bands.",
        advanced=True,
    )
    nodata: tuple[float, ...] = option(
        Kind.NUMBERS, "Nodata", "Stored values that mean 'missing' although the file does not say so.", advanced=True
    )


@dataclass(frozen=True)
class InputOptions(ReadOptions):
    input: str = option(
        Kind.RASTER,
        "Input raster",
        "Any raster that GDAL reads, a MODIS Level 1B granule, or a Landsat MTL file, folder or archive.",
        positional=True,
    )
    stack: tuple[str, ...] = option(
        Kind.RASTERS, "Stack", "More files on the same grid, to follow the input as further bands.", advanced=True
    )


@dataclass(frozen=True)
class BlockOptions:
    block_size: int = option(
        Kind.INTEGER,
        "Block size",
        "The side of the squares that are read at once; 0 chooses. It changes memory and speed, never the result.",
        0,
        minimum=0,
        maximum=16384,
        advanced=True,
    )

    def blocks(self, shape: tuple[int, ...], cell: int = 0) -> list[Window]:
        """The windows to write. Their sides are whole multiples of `cell`, if one is given."""
        size = self.block_size or cell or cell_size(shape[0])
        return Window.whole(shape).split(-(-size // cell) * cell if cell else size)


@dataclass(frozen=True)
class RasterOptions(BlockOptions, InputOptions):
    """For operations that turn one raster into another."""

    output: str = option(Kind.NEW_RASTER, "Output raster", "The extension picks the format.", positional=True)


@dataclass(frozen=True)
class MaskValueOptions:
    mask_values: tuple[float, ...] = option(
        Kind.NUMBERS, "Mask values", "Only these values of the mask are bad, such as 2,4 for Fmask.", advanced=True
    )
    mask_band: int = option(
        Kind.INTEGER, "Mask band", "The band of the mask to use; 0 matches band to band.", 0, minimum=0, advanced=True
    )
    invert_mask: bool = option(Kind.FLAG, "Invert mask", "The mask marks the good pixels instead.", advanced=True)


@dataclass(frozen=True)
class DamageOptions(DetectorOptions, MaskValueOptions):
    bands: tuple[int, ...] = option(
        Kind.BANDS, "Bands", "The bands to work on, such as 1,3-5; all by default. Masks and lines apply only to them."
    )
    mask: str | None = option(
        Kind.LAYER, "Mask", "More bad pixels: polygons, or a raster of the same grid that is not 0 where they are bad."
    )
    exclude: str | None = option(
        Kind.LAYER, "Exclude", "Polygons or a mask raster of pixels to neither change nor learn from.", advanced=True
    )
    rows: tuple[int, ...] = option(Kind.INDICES, "Rows", "Bad rows, counted from 0, such as 78-79,131.", advanced=True)
    columns: tuple[int, ...] = option(Kind.INDICES, "Columns", "Bad columns, counted from 0.", advanced=True)
    detectors: tuple[int, ...] = option(
        Kind.INDICES, "Detectors", "Bad detectors: line numbers modulo the period, counted from 0.", advanced=True
    )
    line_bands: tuple[int, ...] = option(
        Kind.BANDS,
        "Line bands",
        "The bands that the rows, columns and detectors are bad in, if not all.",
        advanced=True,
    )
    saturated: bool = option(
        Kind.FLAG, "Saturated", "Count as bad the pixels flagged as saturated or at the type's maximum.", advanced=True
    )
    fill_collar: bool = option(
        Kind.FLAG, "Fill collar", "Treat the empty margin round the scene as damage too.", advanced=True
    )


def open_input(options: InputOptions, workspace: Workspace) -> Raster:
    raster = workspace.open(options.input, options.subdataset)
    if options.stack:
        raster = Stack(raster.name, [raster, *map(workspace.open, options.stack)])
        check_limits(raster)
    return raster.reserving(options.nodata)


class RasterScene:
    """A raster in three states, from its own flags and from what the user says of it."""

    def __init__(self, raster: Raster, workspace: Workspace, damage: DamageOptions | None = None) -> None:
        self.raster, self.shape, self.profile = raster, raster.shape, raster.profile
        self.storage = raster.storage
        self._damage = damage = damage or DamageOptions()
        self.bands = band_indices(damage.bands, self.shape[0])
        self.line_bands = band_indices(damage.line_bands or damage.bands, self.shape[0])
        self._lines = _listed_lines(damage, self.shape)
        self._mask = open_mask(damage.mask, damage, raster, workspace) if damage.mask else None
        self._exclude = open_mask(damage.exclude, MaskValueOptions(), raster, workspace) if damage.exclude else None
        # A band of the input that serves as its mask holds classes, not measurements.
        own_mask = damage.mask and damage.mask_band and Path(damage.mask).resolve() == Path(raster.name).resolve()
        self._classes = [damage.mask_band - 1] if own_mask else []
        self._has_marks = bool(self._mask) or any(map(np.any, self._lines))
        self._collar = Collar(lambda window: self._footprint_gaps(raster.read(window)), self.shape, workspace.job)

    def _footprint_gaps(self, pixels: Pixels) -> np.ndarray:
        return (np.delete(pixels.flags, self._classes, 0) == EMPTY).all(axis=0)

    def read(self, window: Window) -> Block:
        window &= Window.whole(self.shape)
        pixels = self.raster.read(window)
        bad = (pixels.flags == EMPTY) | (pixels.flags == FAULTY)
        outside = pixels.flags == UNOBSERVED
        if self._damage.saturated:
            bad |= pixels.flags == SATURATED
            if pixels.values.dtype.kind != "f":
                bad |= pixels.values == np.iinfo(pixels.values.dtype).max
        else:
            outside |= pixels.flags == SATURATED
        if not self._damage.fill_collar:
            outside |= self._collar.mask(window, self._footprint_gaps(pixels))
        if self._has_marks:
            bad |= self._user_marks(window)
        if self._exclude:
            outside |= self._exclude(window)
        outside[self._classes] = True
        return Block(pixels.values, bad & ~outside, outside, window)

    def _user_marks(self, window: Window) -> np.ndarray:
        rows, columns = self._lines
        marks = np.zeros((self.shape[0], *window.shape), bool)
        marks[self.line_bands] = rows[window.rows, None] | columns[window.columns]
        if self._mask:
            marks[self.bands] |= np.broadcast_to(self._mask(window), marks.shape)[self.bands]
        return marks

    def marked(self, window: Window) -> np.ndarray | bool:
        """The pixels that the user or the sensor calls bad, as against those that are merely empty."""
        if self.raster.flags_faults or self._damage.saturated:
            return (self.raster.read(window).flags != EMPTY) | self._user_marks(window)
        return self._has_marks and self._user_marks(window)

    def aligned(self, other: Raster) -> Scene:
        return AlignedScene(other, self.profile.grid)

    def opacity(self, window: Window, filled: np.ndarray | None = None) -> np.ndarray | None:
        """The alpha or mask band for an output, made opaque where pixels were `filled`."""
        if not (self.profile.alpha or self.profile.masked):
            return None
        opacity = self.raster.read(window).opacity
        if opacity is not None and filled is not None:
            opacity[filled & (opacity == 0)] = 65535 if opacity.dtype == np.uint16 else 255
        return opacity


def open_scene(options: InputOptions, workspace: Workspace) -> RasterScene:
    damage = options if isinstance(options, DamageOptions) else None
    return RasterScene(open_input(options, workspace), workspace, damage)


def open_with_fill(options: InputOptions, workspace: Workspace) -> tuple[RasterScene, float | None]:
    """The scene with its undeclared fill value, if it has one, taken for nodata."""
    source = open_scene(options, workspace)
    fill = likely_fill(source)
    if fill is None:
        return source, None
    damage = options if isinstance(options, DamageOptions) else None
    return RasterScene(source.raster.reserving([fill]), workspace, damage), fill


def open_mask(source: str, options: MaskValueOptions, raster: Raster, workspace: Workspace) -> Mask:
    if polygons := Polygons.open(source, raster.profile.grid):
        _check_cover(polygons, raster, workspace)
        workspace.protect(*polygons.files)
        return lambda window: polygons.read(window) ^ options.invert_mask
    mask = workspace.open(source, classes=True)
    if not mask.profile.grid.matches(raster.profile.grid):
        raise ScanMendError(
            f"The mask {source} ({mask.profile.grid}) is not on the grid of {raster.name} ({raster.profile.grid}); "
            "give it the same size, extent and CRS."
        )
    bands = band_indices([options.mask_band] if options.mask_band else [], mask.shape[0])
    if len(bands) not in (1, raster.shape[0]):
        raise ScanMendError(
            f"The mask {source} has {len(bands)} bands and the raster has {raster.shape[0]}; "
            "choose one with the mask-band option."
        )

    def read(window: Window) -> np.ndarray:
        pixels = mask.read(window)
        values = pixels.values[bands]
        if options.mask_values:
            return np.isin(values, options.mask_values) ^ options.invert_mask
        return ((values != 0) & (pixels.flags[bands] != EMPTY)) ^ options.invert_mask

    return read


def _check_cover(polygons: Polygons, raster: Raster, workspace: Workspace) -> None:
    if polygons.covers_any():
        return
    if polygons.count and bool(polygons.crs) != bool(raster.profile.grid.crs):
        unplaced = raster.name if polygons.crs else polygons.name
        raise ScanMendError(
            f"The polygons of {polygons.name} cover no pixel of {raster.name}, and {unplaced} has no CRS; set its CRS."
        )
    cause = "check its place and its CRS" if polygons.count else "it holds no polygon"
    workspace.warn(f"The layer {polygons.name} covers no pixel of {raster.name}, so it had no effect; {cause}.")


def _listed_lines(options: DamageOptions, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    masks = []
    for noun, lines, length in (("row", options.rows, shape[1]), ("column", options.columns, shape[2])):
        if lines and max(lines) >= length:
            raise ScanMendError(f"There is no {noun} {max(lines)}; {noun}s count from 0 to {length - 1}.")
        masks.append(np.isin(np.arange(length), lines))
    if options.detectors:
        if max(options.detectors) >= options.period:
            raise ScanMendError(f"Detector {max(options.detectors)} needs a period above it; set the period option.")
        along = masks[options.direction == "columns"]
        along |= np.isin(np.arange(len(along)) % options.period, options.detectors)
    return masks[0], masks[1]
