"""dehaze and normalize-sun: the atmospheric and illumination corrections of Kumar's lecture."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.errors import ScanMendError
from ..core.jobs import Job
from ..core.options import Kind, band_indices, option
from ..core.windows import Window, cell_size
from ..rasters.landsat import read_mtl
from ..rasters.profile import Band
from .inputs import RasterOptions, RasterScene, open_with_fill
from .mending import band_title
from .operation import PREPARE, Operation, Report
from .transforming import write_linear
from .workspace import Workspace

_ELEVATION = "SUN_ELEVATION"


@dataclass(frozen=True)
class _Options(RasterOptions):
    bands: tuple[int, ...] = option(Kind.BANDS, "Bands", "The bands to correct. By default all but known thermal ones.")


@dataclass(frozen=True)
class DehazeOptions(_Options):
    offsets: tuple[float, ...] = option(
        Kind.NUMBERS, "Offsets", "The haze of each band in stored units, or one for all. By default it is found."
    )
    dark_percent: float = option(
        Kind.NUMBER,
        "Dark percent",
        "The per cent of pixels at or below the dark value.",
        0.01,
        minimum=0,
        maximum=5,
        advanced=True,
    )


@dataclass(frozen=True)
class SunOptions(_Options):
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


def _open(options: _Options, workspace: Workspace) -> tuple[RasterScene, list[int]]:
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


def _zero(band: Band) -> float:
    """The stored value of no light."""
    return -band.offset / band.scale


def _band_reports(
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


def _dark_values(source: RasterScene, bands: list[int], percent: float, job: Job) -> list[float]:
    """The exact percentile of each band, keeping only the darkest pixels seen so far."""
    most = int(percent / 100 * source.shape[1] * source.shape[2]) + 1
    darkest, counts = [np.empty(0, source.profile.dtype) for _ in bands], np.zeros(len(bands))

    def lowest(values: np.ndarray) -> np.ndarray:
        return np.partition(values, most)[:most].copy() if len(values) > most else values

    def work(window: Window) -> list[tuple[np.ndarray, int]]:
        block = source.read(window)
        return [(lowest(block.values[band][block.good[band]]), np.count_nonzero(block.good[band])) for band in bands]

    def take(found: list[tuple[np.ndarray, int]]) -> None:
        for index, (values, count) in enumerate(found):
            darkest[index] = lowest(np.concatenate([darkest[index], values]))
            counts[index] += count

    job.stream(work, Window.whole(source.shape).split(cell_size(source.shape[0])), take)
    return [
        float(np.sort(values)[int(percent / 100 * count)]) if count else np.nan
        for values, count in zip(darkest, counts)
    ]


def _dehaze(options: DehazeOptions, workspace: Workspace) -> Report:
    source, bands = _open(options, workspace)
    output = workspace.create(options.output, source.profile)
    if len(options.offsets) not in (0, 1, len(bands)) or not np.isfinite(options.offsets).all():
        raise ScanMendError(
            f"There are {len(bands)} bands to correct; give one finite offset for each, or one for all."
        )
    if options.offsets:
        offsets = dict(zip(bands, np.broadcast_to(options.offsets, len(bands)).tolist()))
    else:
        dark = _dark_values(source, bands, options.dark_percent, workspace.job.part(0, 0.4))
        offsets = {
            band: float(np.fmax(value - _zero(source.profile.bands[band]), 0)) for band, value in zip(bands, dark)
        }
    clipped = write_linear(
        source, output, {band: (1, -offset) for band, offset in offsets.items()}, options, workspace.job.part(0.4, 1)
    )
    reports, lines = _band_reports(source, "offset", offsets, clipped)
    return {"input": options.input, "output": options.output, "bands": reports, "summary": lines}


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
    source, bands = _open(options, workspace)
    elevation = options.elevation or _sun_elevation(options, source, workspace)
    factor = math.sin(math.radians(options.target)) / math.sin(math.radians(elevation))
    output = workspace.create(options.output, source.profile.tagged(**{_ELEVATION: f"{options.target:.10g}"}))
    lines = {band: (factor, (1 - factor) * _zero(source.profile.bands[band])) for band in bands}
    clipped = write_linear(source, output, lines, options, workspace.job)
    if any(clipped):
        workspace.warn(
            f"{sum(clipped):,} values do not fit {source.profile.dtype} and were clipped; "
            f"choose a target nearer {elevation:.0f}°."
        )
    reports, summary = _band_reports(source, "factor", dict.fromkeys(bands, factor), clipped)
    report = {
        "input": options.input,
        "output": options.output,
        "elevation": elevation,
        "factor": factor,
        "bands": reports,
    }
    return report | {"summary": [f"Normalised from a sun at {elevation:g}° to one at {options.target:g}°.", *summary]}


DEHAZE = Operation(
    "dehaze",
    "Subtract haze",
    PREPARE,
    "Subtracts each band's dark offset, so that its darkest pixels stand for no light. The offset is read from the "
    "foot of the band's histogram, or given. It assumes that the scene holds deep shadow or clear water.",
    ("haze", "dark object subtraction", "atmospheric correction", "dos"),
    DehazeOptions,
    _dehaze,
)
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
