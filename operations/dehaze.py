"""dehaze: subtract the dark offset, as in Kumar's lecture."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.engine.jobs import Job
from ..core.engine.options import Kind, option
from ..core.engine.windows import Window, cell_size
from ..core.errors import ScanMendError
from .plumbing.declaration import PREPARE, Operation, Report
from .plumbing.reading.inputs import RasterScene
from .plumbing.reading.radiometry import RadiometryOptions, band_reports, check_uncorrected, no_light, open_light_bands
from .plumbing.workspace import Workspace
from .plumbing.writing.block_output import write_linear


@dataclass(frozen=True)
class DehazeOptions(RadiometryOptions):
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
    source, bands = open_light_bands(options, workspace)
    check_uncorrected(source, "atmosphere", "offsets", bool(options.offsets), workspace)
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
            band: float(np.fmax(value - no_light(source.profile.bands[band]), 0)) for band, value in zip(bands, dark)
        }
    # The few pixels that are darker than the dark value would otherwise stand for less than no light.
    floors = None if options.offsets else {band: no_light(source.profile.bands[band]) for band in bands}
    shifts = {band: (1.0, -offset) for band, offset in offsets.items()}
    clipped = write_linear(source, output, shifts, options, workspace.job.part(0.4, 1), floors)
    reports, lines = band_reports(source, "offset", offsets, clipped)
    return {"input": options.input, "output": options.output, "bands": reports, "summary": lines}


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
