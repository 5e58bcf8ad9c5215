"""Masks of any kind, resolution, extent or CRS, laid over a raster."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....core.clouds.quality_layers import PLAIN, Reading, Scheme, grown, scheme_of_values
from ....core.engine.calendar import iso_date
from ....core.engine.windows import Window
from ....core.errors import ScanMendError
from ....rasters.aligning import Mask, RegriddedMask
from ....rasters.catalog import DATA, QUALITY, Image, Row
from ....rasters.polygons import Polygons
from ....rasters.raster import Raster
from ....rasters.sensors.dates import find_dates
from ....rasters.sensors.reading import image_of
from ....rasters.sensors.sentinel2 import OUTLINES
from ....rasters.source import file_name, short_name
from ..declaration import Report
from ..workspace import Workspace
from .input_options import MaskValueOptions
from .layers import Layer

AS_DRAWN = MaskValueOptions(mask_type=PLAIN.name)
_MOSTLY = 0.99  # a mask that covers this much of the raster lacks only a rim
_POOLED_LAYERS = 8  # spread over a series, they show all its classes


class PlacedMask:
    """Gives the marks in any window of a raster, as (band, row, column) with one band or all."""

    own_band: int | None = None  # the raster's band that the mask is, if any
    serves: np.ndarray | None = None  # (mask band, band), unless there is one for all or one for each

    def __init__(self, marks: Mask, raster: Raster, grow: int, report: Report) -> None:
        """`marks` takes windows of the whole raster."""
        self._marks, self._area, self._whole, self._grow = marks, raster.area, raster.whole.area, grow
        name = file_name(report["source"])
        reading = f"{report['title']}: {report['marks']}" + ", resampled" * report["resampled"]
        reading += f", grown by {grow} pixel{'s' * (grow > 1)}" if grow else ""
        self.report = {**report, "grow": grow, "reading": reading, "text": f"{name} was read as {reading}."}

    def __call__(self, window: Window) -> np.ndarray:
        window = window.moved(self._area.top, self._area.left)
        around = window.grown(self._grow) & self._whole
        marks = grown(self._marks(around), self._grow)[window.within(around)]
        if self.serves is None:
            return marks
        spread = np.zeros((self.serves.shape[1], *window.shape), bool)
        for own, bands in zip(marks, self.serves):
            spread[bands] |= own
        return spread


def open_mask(
    given: str | Row,
    options: MaskValueOptions,
    raster: Raster,
    workspace: Workspace,
    image: Image | None = None,
) -> PlacedMask:
    """One that the user names. `image` describes the raster."""
    row, grid = given if isinstance(given, Row) else Row(given), raster.whole.profile.grid
    source = row.file
    polygons = None if source.endswith(OUTLINES) else Polygons.open(source, grid)
    if polygons is None:
        mask_type = row.mask_type if row.mask_type and options.mask_type == "auto" else options.mask_type
        layer = Layer.open(source, options.mask_band, grid, workspace, mask_type)
        is_input = Path(source).resolve() == Path(raster.name).resolve()
        if is_input and not (options.mask_band or options.mask_values or options.mask_bits or options.invert_mask):
            raise ScanMendError(
                "The mask is the input itself; if one of its bands marks the bad pixels, choose it with the "
                "mask-band option."
            )
        of_good_pixels = options.invert_mask and options.mask_type == "auto"  # no quality layer, whatever its name
        scheme = PLAIN if of_good_pixels else layer.scheme(mask_type, workspace, scene=raster.name)
        placed = _place(
            layer, _rows_of(layer, row), scheme, options, raster, image or image_of(raster.whole), workspace
        )
        placed.own_band = options.mask_band - 1 if is_input and options.mask_band else None
        return placed
    workspace.protect(*polygons.files)
    _check_cover(polygons, raster, workspace)
    marks = "outside them" if options.invert_mask else "inside them"
    report = {"source": source, "type": "polygons", "title": "polygons", "marks": marks, "resampled": False}
    return PlacedMask(lambda window: polygons.read(window) ^ options.invert_mask, raster, options.grow or 0, report)


def quality_layers(image: Image, workspace: Workspace) -> list[tuple[Layer, list[Row]]]:
    """Its own bands and its masks in other files, each with a row for each band."""
    own: dict[str, list[int]] = defaultdict(list)
    for band in image.bands(QUALITY):
        own[image.rows[band].mask_type].append(band)
    layers = [(Layer(image.raster, bands), [image.rows[band] for band in bands]) for bands in own.values()]
    for row in image.masks:
        layer = Layer.open(row.file, row.band, image.raster.profile.grid, workspace, row.mask_type)
        layers.append((layer, _rows_of(layer, row)))
    return layers


def _rows_of(layer: Layer, row: Row) -> list[Row]:
    """A layer of several bands may tell their dates."""
    if len(layer.bands) == 1:
        return [row]
    dating = find_dates([layer.raster.name], [layer.raster.profile])
    days = dating.days[0] if dating.origin else None
    return [replace(row, day=days[band] if days else None) for band in layer.bands]


def with_mask_types(images: Sequence[Image], workspace: Workspace) -> list[Image]:
    """Where names leave the type open, the values of several dates settle it: one date may show a single class."""
    unsettled = [image for image in images if any(not row.mask_type for row in _quality_rows(image))]
    samples: dict[tuple[str, ...], list[np.ndarray]] = defaultdict(list)
    for image in unsettled[:: math.ceil(len(unsettled) / _POOLED_LAYERS) or 1]:
        for layer, rows in quality_layers(image, workspace):
            if not rows[0].mask_type:
                samples[layer.mask_types].append(layer.sample())
    if len(samples) != 1:  # layers of several kinds are each judged by themselves
        return list(images)
    ((mask_types, values),) = samples.items()
    scheme = scheme_of_values(mask_types, np.concatenate(values)) or (None if mask_types else PLAIN)

    def typed(rows: Sequence[Row]) -> list[Row]:
        return [
            replace(row, mask_type=scheme.name) if scheme and row.role == QUALITY and not row.mask_type else row
            for row in rows
        ]

    return [replace(image, rows=typed(image.rows), masks=typed(image.masks)) for image in images]


def _quality_rows(image: Image) -> list[Row]:
    return [row for row in (*image.rows, *image.masks) if row.role == QUALITY]


def open_clouds(image: Image, options: MaskValueOptions, raster: Raster, workspace: Workspace) -> list[PlacedMask]:
    placed = []
    for layer, rows in quality_layers(image, workspace):
        mask_type = rows[0].mask_type if rows[0].mask_type and options.mask_type == "auto" else options.mask_type
        scheme = layer.scheme(mask_type, workspace, trusted=True)
        placed.append(_place(layer, rows, scheme, options, raster, image, workspace))
    return placed


def _serves(layer: Layer, rows: Sequence[Row], image: Image) -> np.ndarray | None:
    count, bands, data = len(layer.bands), len(image.rows), image.bands(DATA)
    served = image.masked_by(rows)
    is_one_each = (served[:, data].sum(axis=0) <= 1).all()
    if count == 1 and served[0, data].all():
        return None
    if count == bands and not (is_one_each and served[:, data].any(axis=0).all()):
        return None
    if not is_one_each and layer.raster is not image.raster:
        raise ScanMendError(
            f"The mask {layer.raster.name} has {count} bands and the raster has {bands}; "
            "choose one with the mask-band option."
        )
    return served


def _place(
    layer: Layer,
    rows: Sequence[Row],
    scheme: Scheme,
    options: MaskValueOptions,
    raster: Raster,
    image: Image,
    workspace: Workspace,
) -> PlacedMask:
    name, bands, serves = layer.raster.name, len(layer.bands), _serves(layer, rows, image)
    if scheme is PLAIN and not (options.mask_values or options.mask_bits or options.mask_type == PLAIN.name):
        layer.warn_if_not_plain(workspace)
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
    placed = PlacedMask(marks, raster, grow, report)
    placed.serves = serves
    return placed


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


def open_drawing(source: str, raster: Raster, image: Image, workspace: Workspace) -> list[PlacedMask]:
    """Polygons that correct the masks. One may name its date, or else its file or band as a report does."""
    grid, data, views = raster.whole.profile.grid, image.bands(DATA), image.views()
    if (everything := Polygons.open(source, grid)) is None:
        return [open_mask(source, AS_DRAWN, raster, workspace, image)]
    workspace.protect(*everything.files)
    if everything.count:
        _check_cover(everything, raster, workspace)
    report = {"source": source, "title": "polygons", "marks": "inside them", "resampled": False}
    undated = Polygons.open(source, grid, ())
    if undated and undated.count == everything.count:
        return [PlacedMask(everything.read, raster, 0, report)]
    placed = []
    for view in dict.fromkeys(views[band] for band in data):
        bands = [band for band in data if views[band] == view]
        names = [short_name(image.source), f"Band {bands[0] + 1}", *([] if view[0] is None else [iso_date(view[0])])]
        if (own := Polygons.open(source, grid, names)) and own.count:
            placed.append(mask := PlacedMask(own.read, raster, 0, report))
            mask.serves = np.isin(np.arange(len(views)), bands)[None]
    return placed
