"""normalize-sun: the illumination correction of Kumar's lecture."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from pathlib import Path

from ..core.engine.options import Kind, option
from ..core.errors import ScanMendError
from ..rasters.landsat import read_mtl
from .plumbing.block_output import write_linear
from .plumbing.declaration import PREPARE, Operation, Report
from .plumbing.inputs import RasterScene
from .plumbing.radiometry import RadiometryOptions, band_reports, no_light, open_light_bands
from .plumbing.workspace import Workspace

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


def _sun_elevation(options: SunOptions, source: RasterScene, workspace: Workspace) -> float:
    path = Path(options.input)
    stems = (path.stem, re.sub(r"(_S[RT])?_B\d+\w*$", "", path.stem))
    beside = [str(each) for each in (path.parent / f"{stem}_MTL.txt" for stem in stems) if each.is_file()]
    fields = {
        key.upper(): value
        for items in source.profile.metadata.values()
        if isinstance(items, dict)
        for key, value in items.items()
    }
    if mtl := options.metadata or (beside[0] if beside and _ELEVATION not in fields else None):
        workspace.protect(mtl)
        fields = read_mtl(mtl)
    try:
        elevation = float(fields[_ELEVATION].replace(",", "."))
    except (KeyError, ValueError):
        raise ScanMendError(
            f"{mtl or options.input} gives no sun elevation; set the elevation option, or name an MTL file."
        ) from None
    if not 1 <= elevation <= 90:
        raise ScanMendError(f"The sun's elevation is given as {elevation:g}°; only daytime scenes can be normalised.")
    return elevation


def _normalize_sun(options: SunOptions, workspace: Workspace) -> Report:
    source, bands = open_light_bands(options, workspace)
    elevation = options.elevation or _sun_elevation(options, source, workspace)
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
