"""From the options that name an input to the scene that they describe."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from ....core.errors import ScanMendError
from ....rasters.codes import cuts_off_measurements
from ....rasters.extent import CroppedRaster, Extent
from ....rasters.opening import check_limits
from ....rasters.raster import Raster, Stack
from ....rasters.sensors.metadata import product_tags
from ..workspace import Workspace
from .input_options import (
    BlockOptions,
    CloudOptions,
    DamageOptions,
    InputOptions,
    MaskValueOptions,
    RasterOptions,
    ReadOptions,
)
from .masks import open_mask
from .raster_scene import RasterScene

__all__ = [
    "BlockOptions",
    "CloudOptions",
    "DamageOptions",
    "InputOptions",
    "MaskValueOptions",
    "RasterOptions",
    "RasterScene",
    "ReadOptions",
    "open_date",
    "open_input",
    "open_mask",
    "open_scene",
    "open_with_fill",
    "scene_of",
]


def open_input(options: InputOptions, workspace: Workspace, *, classes: bool = False) -> Raster:
    """The whole input with its stack. A palette raster is refused unless the caller can treat `classes`."""
    raster = workspace.open(options.input, options.subdataset, classes=classes)
    if options.stack:
        raster = Stack(raster.name, [raster, *(workspace.open(path, classes=classes) for path in options.stack)])
        check_limits(raster)
    return raster


def _warn_of_split_number(raster: Raster, nodata: Sequence[float], workspace: Workspace) -> None:
    """A comma separates values, so 65,535 is two of them."""
    pairs = [(first, second) for first, second in zip(nodata, nodata[1:]) if first % 1 == 0 and second in range(1000)]
    samples = raster.sample() if pairs else []
    for first, second in pairs:
        joined = int(f"{first:.0f}{second:03.0f}")
        if joined not in nodata and any((band == joined).any() for band in samples):
            workspace.warn(
                f"The nodata option was read as the values {first:.0f} and {second:.0f}, but {raster.name} holds "
                f"{joined}; if you meant that, write it without the comma."
            )


def _narrowed(raster: Raster, options: ReadOptions, workspace: Workspace) -> Raster:
    """The raster with the user's nodata values, cut to their extent."""
    _warn_of_split_number(raster, options.nodata, workspace)
    raster.reserving(options.nodata)
    if options.extent:
        extent = Extent.of(options.extent, raster.profile.grid, raster.name)
        workspace.protect(*(extent.polygons.files if extent.polygons else ()))
        raster = CroppedRaster(raster, extent)
    if raster.lossy and all(codes.missing for codes in raster.codes):
        workspace.warn(
            f"{raster.name} has lossy (JPEG) compression, which blurs its nodata, so pixels beside nodata that are "
            "nearly that value count as nodata too; use the uncompressed original if you have it."
        )
    return raster


def scene_of(raster: Raster, options: ReadOptions, workspace: Workspace, damage: DamageOptions | None) -> RasterScene:
    """With no search for undeclared fill."""
    scene = RasterScene(_narrowed(raster, options, workspace), workspace, damage)
    if options.limits:
        _limit(scene, options.limits)
    scene.warn_of_marked_codes()
    return scene


def _limit(scene: RasterScene, limits: tuple[float, ...]) -> None:
    if len(limits) != 2 or not limits[0] < limits[1]:
        raise ScanMendError("The limits option needs a minimum and a greater maximum, such as 0,100 or 0,inf.")
    ends, raster = (limits[0], limits[1]), scene.raster
    measured = [band for band in scene.bands if band not in scene.class_bands]
    sample = raster.sample()
    if all(cuts_off_measurements(sample[band], ends) for band in measured) and measured:
        values = sample[measured[0]]
        raise ScanMendError(
            f"Most values of {raster.name} lie beyond the limits {ends[0]:g},{ends[1]:g}; give them in stored units, "
            f"which run from about {values.min():g} to {values.max():g}."
        )
    for band in measured:
        raster.limit(band, ends)


def open_scene(options: InputOptions, workspace: Workspace, *, classes: bool = False) -> RasterScene:
    """The scene with its undeclared fill, if it has any, outside."""
    damage = options if isinstance(options, DamageOptions) else None
    scene = scene_of(open_input(options, workspace, classes=classes), options, workspace, damage)
    _leave_fill_alone(scene, options)
    return scene


def open_with_fill(
    options: InputOptions, workspace: Workspace, *, classes: bool = False
) -> tuple[RasterScene, float | None]:
    """The scene with its undeclared fill taken for nodata, and the commonest such value."""
    damage = options if isinstance(options, DamageOptions) else None
    scene = scene_of(open_input(options, workspace, classes=classes), options, workspace, damage)
    scene.take_as_nodata(scene.undeclared_fills())
    return scene, next(iter(scene.fills), None)


def open_date(
    path: str,
    options: ReadOptions,
    workspace: Workspace,
    mask: str | None = None,
    *,
    fill_collar: bool = True,
    classes: bool = False,
) -> RasterScene:
    """One of several rasters that share their options. Those on masks and clouds count too, if `options` has them."""
    raster = workspace.open(path, options.subdataset, classes=classes)
    if day := product_tags(raster).get("DATE_ACQUIRED"):
        raster.profile = raster.profile.tagged(DATE_ACQUIRED=day)
    shared: dict[str, Any] = {each.name: getattr(options, each.name, each.default) for each in fields(CloudOptions)}
    scene = scene_of(raster, options, workspace, DamageOptions(**shared, mask=mask, fill_collar=fill_collar))
    _leave_fill_alone(scene, options)
    return scene


def _leave_fill_alone(scene: RasterScene, options: ReadOptions) -> None:
    """With limits the user has said which values are data, and those beyond them are outside already."""
    if not options.limits:
        scene.leave_alone(scene.undeclared_fills())
