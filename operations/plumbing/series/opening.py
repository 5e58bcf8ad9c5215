"""The options that name a series and its clouds, and the Series that they make."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ....core.engine.calendar import CalendarOptions
from ....core.engine.options import Kind, declared, option
from ....core.errors import ScanMendError, listing
from ....rasters.catalog import QUALITY, Catalog, Image, Row
from ....rasters.extent import MissedExtent, placed_in
from ....rasters.sensors.layers import masks_of
from ....rasters.sensors.metadata import product_tags
from ....rasters.source import file_name
from ..reading.catalog_table import open_catalog
from ..reading.inputs import CloudOptions, DamageOptions, RasterScene, ReadOptions, scene_of
from ..reading.masks import with_mask_types
from ..workspace import Workspace
from .checks import check_guesses, leave_fill_alone
from .members import Series

SERIES_HELP = (
    "Rasters or products of one place, or their folder, or one raster whose bands are dates, or STAC items saved as "
    "JSON, or a catalog table."
)


@dataclass(frozen=True)
class SeriesInputOptions(CalendarOptions, CloudOptions, ReadOptions):
    input: tuple[str, ...] = option(Kind.RASTERS, "Series", SERIES_HELP, positional=True)
    mask: tuple[str, ...] = option(
        Kind.RASTERS, "Cloud masks", "One mask for each date, matched by its date or its name, or else by its order."
    )


def open_series(options: SeriesInputOptions, workspace: Workspace) -> Series:
    return series_of(open_catalog(options.input, workspace, options.subdataset, options.dates), options, workspace)


def series_of(catalog: Catalog, options: SeriesInputOptions, workspace: Workspace) -> Series:
    if catalog.date_doubt and options.every:
        raise ScanMendError(f"{catalog.date_doubt}; give the dates option.")
    if catalog.date_doubt:
        workspace.warn(f"{catalog.date_doubt}, so the inputs were taken in the order given; give the dates option.")
    if options.clouds and (unpaired := [file_name(row.file) for row in catalog.unused if row.role == QUALITY]):
        workspace.warn(f"No data have the date or the name of these masks, so they were not used: {listing(unpaired)}.")
    is_open = options.clouds and (options.mask or options.mask_type == "auto")
    images = with_mask_types(catalog.images, workspace) if is_open else catalog.images
    sources = _open_dates(images, options, workspace)
    if not options.limits:  # with limits the user has said which values are data
        leave_fill_alone(sources)
    series = Series(sources, catalog.dates_from, options)
    check_guesses(series, workspace)
    return series


def _open_dates(images: Sequence[Image], options: SeriesInputOptions, workspace: Workspace) -> list[RasterScene]:
    """Those that meet the extent."""
    masks = _given_masks(images, options, workspace)
    sources: dict[int, RasterScene] = {}
    missed: dict[int, MissedExtent] = {}
    damage = DamageOptions(**{name: getattr(options, name) for name in declared(CloudOptions)}, fill_collar=True)
    for raster in (image.raster for image in images):
        if day := product_tags(raster).get("DATE_ACQUIRED"):
            raster.profile = raster.profile.tagged(DATE_ACQUIRED=day)

    def try_to_open(index: int, extent: str | None) -> None:
        workspace.job.check()
        try:
            own, image = replace(options, extent=extent), images[index]
            sources[index] = scene_of(image.raster, own, workspace, damage, image, masks[index])
        except MissedExtent as error:
            missed[index] = error

    for index in range(len(images)):
        try_to_open(index, options.extent)
    if not sources:
        raise missed[0]
    # A rectangle is in the CRS of the dates that it meets, and others may lie in the next UTM zone.
    placed = options.extent and placed_in(options.extent, sources[min(sources)].profile.grid.crs)
    if placed != options.extent:
        for index in list(missed):
            try_to_open(index, placed)
    if names := [file_name(images[index].source) for index in missed if index not in sources]:
        workspace.warn(f"Left out, as outside the extent: {listing(names)}.")
    return [sources[index] for index in sorted(sources)]


def _given_masks(images: Sequence[Image], options: SeriesInputOptions, workspace: Workspace) -> list[Sequence[Row]]:
    if not options.mask:  # a mask band is then looked for in each input itself
        return [[Row(image.source)] * bool(options.mask_band) for image in images]
    paired = masks_of(images, [Row(mask, role=QUALITY) for mask in options.mask])
    if not any(paired):
        raise ScanMendError(
            f"There are {len(images)} inputs and {len(options.mask)} masks; give one mask for each, in order."
        )
    if lacking := [file_name(image.source) for image, own in zip(images, paired) if not own]:
        raise ScanMendError(f"No mask has the date of {listing(lacking)}; give one mask for each date.")
    return list(paired)
