"""Masks of any kind, resolution, extent or CRS, laid over a raster."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import numpy as np

from ....core.clouds.quality_layers import (
    FILL_REACH,
    PLAIN,
    Reading,
    Scheme,
    continued_into_fill,
    grown,
    name_before_ending,
    scheme_named,
    scheme_of_type,
    schemes_named,
)
from ....core.engine.options import band_indices
from ....core.engine.windows import Window
from ....core.errors import ScanMendError
from ....rasters.aligning import Mask, RegriddedMask
from ....rasters.polygons import Polygons
from ....rasters.profile import Grid
from ....rasters.raster import EMPTY, Raster, Stack
from ....rasters.sensors.metadata import quality_beside
from ....rasters.sensors.sentinel2 import CloudBands, CloudOutlines
from ....rasters.source import gdal_path, short_name
from ..declaration import Report
from ..workspace import Workspace
from .input_options import MaskValueOptions

AS_DRAWN = MaskValueOptions(mask_type=PLAIN.name)
_MOSTLY = 0.99  # a mask that covers this much of the raster lacks only a rim
_SEARCH_CELL = 1024
_PLAIN_VALUES = {0, 1, 255}
_OUTLINES = "MSK_CLOUDS_B00.gml"


@dataclass(frozen=True)
class Layer:
    """The bands of a raster that serve as a mask."""

    raster: Raster
    bands: list[int]

    @classmethod
    def open(cls, source: str, band: int, grid: Grid | None, workspace: Workspace) -> Layer:
        """`band` counts from 1, and 0 is all. Outlines are drawn on `grid`."""
        if grid and source.endswith(_OUTLINES):
            workspace.protect(source)
            return cls(CloudOutlines(gdal_path(source), grid), [0])
        raster = workspace.open(source, classes=True)
        if short_name(source).endswith("MSK_CLASSI_B00") and raster.shape[0] == 3 and not band:
            return cls(CloudBands(raster), [0])
        return cls(raster, band_indices([band] if band else [], raster.shape[0]))

    @property
    def names(self) -> list[str]:
        return [self.raster.profile.bands[self.bands[0]].name, short_name(self.raster.name)]

    def sample(self) -> np.ndarray:
        sample = self.raster.sample(25)
        return np.concatenate([sample[band] for band in self.bands])

    def scheme(self, mask_type: str, workspace: Workspace, *, trusted: bool = False, scene: str = "") -> Scheme:
        """A `trusted` layer is a product's own, so its values matter only where its name leaves a choice.

        `scene` names the raster that is masked.
        """
        if mask_type == PLAIN.name:
            return PLAIN
        if mask_type != "auto":
            return scheme_of_type(mask_type, self.sample(), self.raster.name)
        named: list[Scheme] = next(filter(None, map(schemes_named, self.names)), [])
        trusted = trusted or isinstance(self.raster, (CloudBands, CloudOutlines))
        if not named or (trusted and len(named) == 1):
            return named[0] if named else PLAIN
        values = self.sample()
        scheme = next((each for each in named if each.fits(values)), None)
        if scheme and (trusted or self._is_genuine(scheme, values, scene, workspace)):
            return scheme
        if trusted:
            raise ScanMendError(f"{self.raster.name} does not hold the values of {named[0].title}; set the mask type.")
        workspace.warn(
            f"{self.raster.name} is named like {named[0].title}, but its values are those of a plain mask, so all "
            "but 0 count as bad; set the mask type if that is wrong."
        )
        return PLAIN

    def _is_genuine(self, scheme: Scheme, sample: np.ndarray, scene: str, workspace: Workspace) -> bool:
        """A plain mask made from a quality layer often keeps its name. A clear date's Fmask looks alike."""
        found = set(np.unique(sample).tolist())
        for window in Window.whole(self.raster.shape).split(_SEARCH_CELL):
            if not found <= _PLAIN_VALUES:
                return True
            workspace.job.check()
            pixels = self.raster.read(window)
            found.update(np.unique(pixels.values[self.bands][pixels.flags[self.bands] != EMPTY]).tolist())
        if not found <= _PLAIN_VALUES or found <= {0}:
            return True
        own, named_for = short_name(self.raster.name), short_name(scene)
        belongs = bool(scene) and named_for.startswith((name_before_ending(own) or own).rstrip("_.-"))
        if scheme.name != "fmask" or 1 not in found or not belongs:
            return False
        workspace.warn(
            "An Fmask layer holds only 0 and 1, read as land and water; if 1 is cloud, set mask-type to plain."
        )
        return True

    def marks(self, reading: Reading, window: Window) -> np.ndarray:
        pixels = self.raster.read(window)
        return reading.marks(pixels.values[self.bands], pixels.flags[self.bands] != EMPTY)

    def clouds(self, reading: Reading, window: Window) -> np.ndarray:
        """The marks, continued where the layer has no opinion."""
        around = window.grown(FILL_REACH) & Window.whole(self.raster.shape)
        pixels = self.raster.read(around)
        values = pixels.values[self.bands]
        marked = reading.marks(values, pixels.flags[self.bands] != EMPTY)
        continued = np.array([*map(continued_into_fill, marked, values == reading.scheme.fill)])
        return continued[window.within(around)]


@dataclass(frozen=True)
class CloudLayer:
    """Where a raster's own quality layer is."""

    source: str
    band: int = 0  # from 1, if it is a band of the raster itself

    @classmethod
    def of(cls, raster: Raster) -> CloudLayer | None:
        if raster.quality:
            return cls(raster.quality)
        for number, band in enumerate(raster.profile.bands, 1):
            if raster.shape[0] > 1 and scheme_named(band.name):
                return cls(raster.name, number)
        found = quality_beside(raster.name)
        return cls(found) if found else None

    def open(self, raster: Raster, workspace: Workspace) -> Layer:
        if self.band:
            return Layer(raster.whole, [self.band - 1])
        return Layer.open(self.source, 0, raster.whole.profile.grid, workspace)


class PlacedMask:
    """Gives the marks in any window of a raster, as (band, row, column) with one band or all."""

    def __init__(self, marks: Mask, raster: Raster, grow: int, report: Report, own_band: int | None = None) -> None:
        """`marks` takes windows of the whole raster. `own_band` is the raster's band that the mask is, if any."""
        self._marks, self._area, self._whole, self._grow = marks, raster.area, raster.whole.area, grow
        self.own_band = own_band
        name = PureWindowsPath(report["source"]).name  # which knows both kinds of slash
        reading = f"{report['title']}: {report['marks']}" + ", resampled" * report["resampled"]
        reading += f", grown by {grow} pixel{'s' * (grow > 1)}" if grow else ""
        self.report = {**report, "grow": grow, "reading": reading, "text": f"{name} was read as {reading}."}

    def __call__(self, window: Window) -> np.ndarray:
        window = window.moved(self._area.top, self._area.left)
        around = window.grown(self._grow) & self._whole
        return grown(self._marks(around), self._grow)[window.within(around)]


def open_mask(
    source: str, options: MaskValueOptions, raster: Raster, workspace: Workspace, *, may_be_empty: bool = False
) -> PlacedMask:
    grid = raster.whole.profile.grid
    polygons = None if source.endswith(_OUTLINES) else Polygons.open(source, grid)
    if polygons is None:
        layer = Layer.open(source, options.mask_band, grid, workspace)
        is_input = Path(source).resolve() == Path(raster.name).resolve()
        if is_input and not (options.mask_band or options.mask_values or options.mask_bits or options.invert_mask):
            raise ScanMendError(
                "The mask is the input itself; if one of its bands marks the bad pixels, choose it with the "
                "mask-band option."
            )
        own = is_input and options.mask_band
        of_good_pixels = options.invert_mask and options.mask_type == "auto"  # no quality layer, whatever its name
        scheme = PLAIN if of_good_pixels else layer.scheme(options.mask_type, workspace, scene=raster.name)
        return _place(layer, scheme, options, raster, workspace, options.mask_band - 1 if own else None)
    workspace.protect(*polygons.files)
    if polygons.count or not may_be_empty:
        _check_cover(polygons, raster, workspace)
    marks = "outside them" if options.invert_mask else "inside them"
    report = {"source": source, "type": "polygons", "title": "polygons", "marks": marks, "resampled": False}
    return PlacedMask(lambda window: polygons.read(window) ^ options.invert_mask, raster, options.grow or 0, report)


def open_clouds(found: CloudLayer, options: MaskValueOptions, raster: Raster, workspace: Workspace) -> PlacedMask:
    layer = found.open(raster, workspace)
    scheme = layer.scheme(options.mask_type, workspace, trusted=True)
    return _place(layer, scheme, options, raster, workspace, found.band - 1 if found.band else None)


def _place(
    layer: Layer, scheme: Scheme, options: MaskValueOptions, raster: Raster, workspace: Workspace, own_band: int | None
) -> PlacedMask:
    name, bands = layer.raster.name, len(layer.bands)
    variables = raster.whole.parts if type(raster.whole) is Stack else []
    if bands > 1 and variables and all(each.shape[0] == bands for each in variables):  # it serves each of them
        layer, bands = Layer(layer.raster, layer.bands * len(variables)), raster.shape[0]
    if bands not in (1, raster.shape[0]):
        raise ScanMendError(
            f"The mask {name} has {bands} bands and the raster has {raster.shape[0]}; "
            "choose one with the mask-band option."
        )
    reading, dtype = Reading.of(scheme, options.mask_values, options.mask_bits), layer.raster.profile.dtype
    if options.mask_bits and max(options.mask_bits) >= 8 * dtype.itemsize:
        raise ScanMendError(f"The mask {name} is {dtype}; choose bits from 0 to {8 * dtype.itemsize - 1}.")
    is_literal = scheme.fill is None or reading.marks(np.array([scheme.fill]), np.array([True])).any()
    read = layer.marks if is_literal or options.invert_mask else layer.clouds
    marks = RegriddedMask(
        lambda window: read(reading, window) ^ options.invert_mask,
        bands,
        layer.raster.profile.grid,
        raster.whole.profile.grid,
        f"The mask {name}",
    )
    share = marks.share_covered(raster.area)
    if not marks.share_covered(raster.whole.area) and not share:
        raise ScanMendError(f"The mask {name} covers no part of {raster.name}; check its place and its CRS.")
    if share < _MOSTLY:
        workspace.warn(f"The mask {name} covers only {share:.0%} of {raster.name}, and marks nothing beyond that.")
    grow = options.grow
    if grow is None:
        chosen = options.mask_values or options.mask_bits
        grow = 0 if chosen else math.ceil(round(scheme.grow / marks.scale, 2))
    text = f"all except {reading}" if options.invert_mask else str(reading)
    report = {"source": name, "type": scheme.name, "title": scheme.title, "marks": text, "resampled": marks.resampled}
    return PlacedMask(marks, raster, grow, report, own_band)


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
