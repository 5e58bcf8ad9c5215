"""normalize-sun: the illumination correction of Kumar's lecture."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..core.engine.options import Kind, option
from ..core.errors import ScanMendError
from ..rasters.sensors.landsat import number_in, read_mtl
from ..rasters.sensors.metadata import mtl_beside
from .plumbing.declaration import PREPARE, Operation, Report
from .plumbing.reading.inputs import RasterScene
from .plumbing.reading.radiometry import RadiometryOptions, band_reports, check_uncorrected, no_light, open_light_bands
from .plumbing.workspace import Workspace
from .plumbing.writing.block_output import write_linear

_ELEVATION = "SUN_ELEVATION"


@dataclass(frozen=True)
class SunOptions(RadiometryOptions):
    elevation: float | None = option(
        Kind.NUMBER,
        "Elevation",
        "The sun's elevation in degrees. By default, from the metadata.",
        minimum=1,
        maximum=90,
    )
    target: float = option(
        Kind.NUMBER, "Target", "The elevation to normalise to, in degrees.", 90.0, minimum=1, maximum=90
    )
    metadata: str | None = option(
        Kind.FILE, "Metadata", "A Landsat MTL file, if none lies beside the input.", advanced=True
    )


def _sun_elevation(options: SunOptions, source: RasterScene) -> float:
    """A named MTL file comes first. Then the raster's tags, which hold what an MTL file beside it says."""
    domains = [items for items in source.profile.metadata.values() if isinstance(items, dict)]
    fields = {key.upper(): value for items in (*domains, source.profile.tags) for key, value in items.items()}
    elevation = number_in(read_mtl(options.metadata) if options.metadata else fields, _ELEVATION)
    if elevation is None:
        named = options.metadata or mtl_beside(options.input) or options.input
        raise ScanMendError(f"{named} gives no sun elevation; set the elevation option, or name an MTL file.")
    if not 1 <= elevation <= 90:
        raise ScanMendError(f"The sun's elevation is given as {elevation:g}°; only daytime scenes can be normalised.")
    return elevation


def _normalize_sun(options: SunOptions, workspace: Workspace) -> Report:
    source, bands = open_light_bands(options, workspace, options.metadata)
    check_uncorrected(source, "sun", "elevation", bool(options.elevation), workspace)
    elevation = options.elevation or _sun_elevation(options, source)
    factor = math.sin(math.radians(options.target)) / math.sin(math.radians(elevation))
    output = workspace.create(options.output, source.profile.tagged(**{_ELEVATION: f"{options.target:.10g}"}))
    lines = {band: (factor, (1 - factor) * no_light(source.profile.bands[band])) for band in bands}
    clipped = write_linear(source, output, lines, options, workspace.job)
    if any(clipped):
        workspace.warn(
            f"{sum(clipped):,} values do not fit {source.profile.dtype} and were clipped; "
            f"choose a target nearer {elevation:.0f}°."
        )
    reports, summary = band_reports(source, "factor", dict.fromkeys(bands, factor), clipped)
    report = {
        "input": options.input,
        "output": options.output,
        "elevation": elevation,
        "factor": factor,
        "bands": reports,
    }
    return report | {"summary": [f"Normalised from a sun at {elevation:g}° to one at {options.target:g}°.", *summary]}


NORMALIZE_SUN = Operation(
    "normalize_sun",
    "Normalise sun elevation",
    PREPARE,
    "Scales the light in each band by sin(target) / sin(elevation), so that scenes of different seasons compare.",
    ("illumination", "solar", "sun angle"),
    SunOptions,
    _normalize_sun,
    {"elevation": "Sun elevation", "factor": "Factor"},
)
