"""What dehaze and normalize-sun share: which bands hold reflected light, and what stands for none."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

from ....core.engine.options import Kind, band_indices, option
from ....core.errors import ScanMendError
from ....rasters.profile import Band
from ....rasters.sensors.metadata import mtl_beside, product_profile
from ..declaration import Report
from ..reporting.summaries import band_lines
from ..workspace import Workspace
from .inputs import RasterOptions, RasterScene, open_input, scene_of


@dataclass(frozen=True)
class RadiometryOptions(RasterOptions):
    bands: tuple[int, ...] = option(Kind.BANDS, "Bands", "The bands to correct. By default all but known thermal ones.")


def open_light_bands(
    options: RadiometryOptions, workspace: Workspace, mtl: str | None = None
) -> tuple[RasterScene, list[int]]:
    """The scene with its product's scale and offset, also where it is one band's file, and the bands to correct."""
    raster = open_input(options, workspace)
    raster.profile = product_profile(raster, mtl)
    workspace.protect(*filter(None, [mtl or mtl_beside(options.input)]))
    for note in raster.notes:
        workspace.warn(note)
    source = scene_of(raster, options, workspace, None)
    source.take_as_nodata(source.undeclared_fills())
    for fill in source.fills:
        workspace.warn(f"The value {fill:g} looks like undeclared fill, so it was ignored and left as it is.")
    bands = band_indices(options.bands, source.shape[0])
    if not options.bands:
        bands = [band for band in bands if not _thermal(source.profile.bands[band], source.profile.tags)]
    if not bands:
        raise ScanMendError(f"{options.input} holds only thermal bands; name them in the bands option to go ahead.")
    return source, bands


def check_uncorrected(source: RasterScene, effect: str, option_name: str, insisted: bool, workspace: Workspace) -> None:
    """Refuses a product that is already corrected for the `effect`, unless the user gave the amount."""
    tags = source.profile.tags
    if tags.get("PROCESSING_LEVEL", "").startswith("L2"):
        kind = "Level 2 surface reflectance"
    elif effect == "sun" and tags.get("PROCESSING_LEVEL") == "L1C":
        kind = "Sentinel-2 reflectance"
    else:
        return
    cause = f"{source.raster.name} is {kind}, which is already corrected for the {effect}"
    if not insisted:
        raise ScanMendError(f"{cause}; use it as it is, or set the {option_name} option to correct it again.")
    workspace.warn(f"{cause}, so it has now been corrected twice.")


def _thermal(band: Band, tags: Mapping[str, str]) -> bool:
    if "MODIS_BAND" in band.metadata:
        return band.unit != "reflectance"
    landsat = {"TM": "B6", "ETM": "B6", "ETM+": "B6", "OLI_TIRS": "B1[01]"}.get(tags.get("SENSOR_ID", ""))
    return bool(landsat and re.match(landsat, band.name))


def no_light(band: Band) -> float:
    """The stored value of no light."""
    return -band.offset / band.scale


def band_reports(
    source: RasterScene, key: str, values: dict[int, float], clipped: list[int]
) -> tuple[list[Report], list[str]]:
    bands = [
        {"band": band + 1, "name": source.profile.bands[band].name, key: value, "clipped": clipped[band]}
        for band, value in values.items()
    ]

    def text_of(band: Report) -> str:
        return f"{key} {band[key]:.6g}" + (f"; {band['clipped']:,} pixels clipped" if band["clipped"] else "")

    return bands, band_lines(bands, text_of)
