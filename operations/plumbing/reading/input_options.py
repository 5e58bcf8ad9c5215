"""The options that name an input and its damage. Every operation that takes one spells it alike."""

from __future__ import annotations

from dataclasses import dataclass

from ....core.clouds.quality_layers import MASK_TYPES
from ....core.engine.options import Kind, Values, option
from ....core.engine.windows import Window, cell_size
from ....core.lines.stripes import DetectorOptions
from ..declaration import RunOptions


@dataclass(frozen=True)
class SubdatasetOptions(RunOptions):
    subdataset: str | None = option(
        Kind.TEXT,
        "Subdataset",
        "The variable of a netCDF or HDF file; several, with commas, become bands. For Sentinel-2, the pixel size "
        "(10m, the default, 20m or 60m), or bands such as B04,B08. For STAC items, their assets.",
        advanced=True,
    )


@dataclass(frozen=True)
class ReadOptions(SubdatasetOptions):
    nodata: tuple[float, ...] = option(
        Kind.NUMBERS, "Nodata", "Stored values that mean 'missing' although the file does not say so.", advanced=True
    )
    limits: tuple[float, ...] = option(
        Kind.NUMBERS,
        "Limits",
        "MIN,MAX: the stored values that the quantity can take. Estimates stay within them, and values beyond them "
        "are codes, which are left alone.",
        advanced=True,
    )
    extent: str | None = option(
        Kind.EXTENT,
        "Extent",
        "Work on this part only: a polygon layer, 'xmin,xmax,ymin,ymax [EPSG:code]' (by default in the raster's CRS), "
        "or 'pixels:left,top,right,bottom'.",
        advanced=True,
    )


@dataclass(frozen=True)
class InputOptions(ReadOptions):
    input: str = option(
        Kind.RASTER,
        "Input raster",
        "Any raster that GDAL reads, a MODIS Level 1B granule, or a Landsat or Sentinel-2 product as downloaded.",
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
    mask_values: Values = option(
        Kind.VALUES, "Mask values", "Only these values of the mask are bad, such as 2,4 or 40-100.", advanced=True
    )
    mask_band: int = option(
        Kind.INTEGER, "Mask band", "The band of the mask to use; 0 matches band to band.", 0, minimum=0, advanced=True
    )
    invert_mask: bool = option(Kind.FLAG, "Invert mask", "The mask marks the good pixels instead.", advanced=True)
    mask_type: str = option(
        Kind.CHOICE,
        "Mask type",
        "How to read the mask. auto knows quality layers by name; plain takes all but 0; probability takes 40% and "
        "more. The others are named after their layers; fmask has cloud as 4, and python-fmask as 2.",
        "auto",
        choices=("auto", *MASK_TYPES),
        advanced=True,
    )
    mask_bits: tuple[int, ...] = option(
        Kind.INDICES,
        "Mask bits",
        "Pixels with any of these bits set are bad, such as 1-4; 0 is the lowest.",
        advanced=True,
    )
    grow: int | None = option(
        Kind.INTEGER,
        "Grow masks",
        "Widen masks by so many pixels. By default 0, but two of their own pixels for SCL and BQA, which are tight.",
        minimum=0,
        maximum=200,
        advanced=True,
    )


@dataclass(frozen=True)
class CloudOptions(MaskValueOptions):
    clouds: bool = option(
        Kind.FLAG, "Clouds", "Mark the cloud, cirrus and shadow that the product's own quality layer flags."
    )
    exclude: str | None = option(
        Kind.LAYER, "Exclude", "Polygons or a mask raster of pixels to neither change nor learn from.", advanced=True
    )
    mark: str | None = option(
        Kind.LAYER,
        "Mark",
        "Polygons to add to the masks, as they are drawn. In a series, an attribute mask_date limits each to a date.",
        advanced=True,
    )
    unmark: str | None = option(
        Kind.LAYER, "Unmark", "Polygons within which the masks mark nothing; mask_date limits these too.", advanced=True
    )


@dataclass(frozen=True)
class DamageOptions(DetectorOptions, CloudOptions):
    bands: tuple[int, ...] = option(
        Kind.BANDS, "Bands", "The bands to work on, such as 1,3-5; all by default. Masks and lines apply only to them."
    )
    mask: str | None = option(
        Kind.LAYER,
        "Mask",
        "More bad pixels: polygons, a quality layer, or any raster that is not 0 where they are bad.",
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
