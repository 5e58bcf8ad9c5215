"""What dehaze and normalize-sun share: which bands hold reflected light, and what stands for none."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

from ...core.engine.options import Kind, band_indices, option
from ...rasters.profile import Band
from .declaration import Report
from .inputs import RasterOptions, RasterScene, open_with_fill
from .summaries import band_title
from .workspace import Workspace


@dataclass(frozen=True)
class RadiometryOptions(RasterOptions):
    bands: tuple[int, ...] = option(Kind.BANDS, "Bands", "The bands to correct. By default all but known thermal ones.")


def open_light_bands(options: RadiometryOptions, workspace: Workspace) -> tuple[RasterScene, list[int]]:
    source, fill = open_with_fill(options, workspace)
    if fill is not None:
        workspace.warn(f"The value {fill:g} looks like undeclared fill, so it was ignored and left as it is.")
    bands = band_indices(options.bands, source.shape[0])
    return source, [
        band for band in bands if options.bands or not _thermal(source.profile.bands[band], source.profile.tags)
    ]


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
    lines = [
        f"{band_title(band)}: {key} {band[key]:.6g}"
        + f"; {band['clipped']:,} pixels clipped" * bool(band["clipped"])
        + "."
        for band in bands
    ]
    return bands, lines
