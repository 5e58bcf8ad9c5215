"""coregister: bring the bands of a raster into register."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.engine.options import Kind, band_indices, option
from ..core.engine.scene import Block
from ..core.engine.windows import Window, cell_size
from ..core.geometry.registration import Doubt, Registration, register
from ..core.geometry.warps import HALO, Resampling, Warp, bounds, corners
from ..core.numerics.sampling import search_blocks
from .plumbing.declaration import PREPARE, Operation, Report
from .plumbing.reading.inputs import RasterOptions, RasterScene, open_with_fill
from .plumbing.reporting.summaries import band_lines, bands_title
from .plumbing.workspace import Workspace
from .plumbing.writing.block_output import write_blocks
from .plumbing.writing.estimate_output import require_data

_BAND_LINES = 6  # with the opening and the warnings, a dozen
_REASONS = {
    Doubt.UNMATCHED: "too little matches",
    Doubt.SCATTERED: "the tiles disagree",
    Doubt.CLOUD: "only bright parts are shifted",
}
_WARNINGS = {
    Doubt.UNMATCHED: "{bands} {show} too little of band {reference} within max-shift, so {they} not moved.",
    Doubt.SCATTERED: "{bands} {lie} differently from place to place, and the tiles disagree on any one shift, rotation "
    "and scale, so {they} not moved; try a smaller extent.",
    Doubt.CLOUD: "{bands} {seem} shifted only in bright parts, as happens with cloud, so {they} not moved; "
    "if the ground shows fringes, try a clear extent.",
}


@dataclass(frozen=True)
class CoregisterOptions(RasterOptions):
    reference_band: int = option(Kind.INTEGER, "Reference band", "The band that stays where it is.", 1, minimum=1)
    bands: tuple[int, ...] = option(Kind.BANDS, "Bands", "The bands to measure and move; all by default.")
    max_shift: int = option(
        Kind.INTEGER, "Max shift", "How many pixels to search.", 20, minimum=1, maximum=100, advanced=True
    )
    min_shift: float = option(
        Kind.NUMBER,
        "Min shift",
        "A band nearer than this is not resampled.",
        0.1,
        minimum=0,
        maximum=100,
        advanced=True,
    )


def _coregister(options: CoregisterOptions, workspace: Workspace) -> Report:
    (source, _), job = open_with_fill(options, workspace), workspace.job
    output = workspace.create(options.output, source.profile)
    whole = Window.whole(source.shape)
    reference = band_indices([options.reference_band], source.shape[0])[0]
    bands = [band for band in band_indices(options.bands, source.shape[0]) if band != reference]
    shown = search_blocks(source, lambda block: block.good[reference].any(), cell_size(source.shape[0]), 1, job)
    require_data(f"Band {reference + 1} of {options.input}", len(shown))
    found = register(
        source, reference, bands, reach=options.max_shift, least_shift=options.min_shift, job=job.part(0, 0.5)
    )
    warps = {band: each.warp for band, each in found.items() if each.move and each.warp}

    def work(window: Window) -> tuple[np.ndarray, int]:
        places = [warp.forth(corners(window)) for warp in warps.values()]
        block = source.read(bounds(np.vstack([corners(window), *places])).grown(HALO))
        values, stale = block.crop(window).values.copy(), 0
        for band, warp in warps.items():
            job.check()
            stale += _move(source, block, band, warp, window, values[band])
        return values, stale

    stale = sum(count for (count,) in write_blocks(source, output, work, options, job.part(0.5, 1)))
    if stale:
        workspace.warn(
            f"{stale:,} pixels that bands moved away from keep their old values, because the raster has no nodata "
            "value; set nodata to have them emptied."
        )
    reports = [_band_report(band, source.profile.bands[band].name, each) for band, each in found.items()]
    _warn(reports, reference, workspace)
    return {
        "input": options.input,
        "output": options.output,
        "largest_shift": max((each.warp.largest_shift(whole) for each in found.values() if each.warp), default=0),
        "largest_misfit": max((each.misfit for each in found.values() if each.misfit is not None), default=0),
        "bands": reports,
        "summary": _summary(reports, reference),
    }


def _move(source: RasterScene, block: Block, band: int, warp: Warp, window: Window, values: np.ndarray) -> int:
    """Moves the band's `values` in the window, in place. Returns how many had to stay for want of a nodata value."""
    resampling, storage = Resampling(warp, window, block.window), source.storage[band]
    moved = resampling.cubic(block.select([band]).floats(float)[0])
    footprint = ~block.crop(window).outside.all(axis=0)
    measured, vacant = footprint & ~np.isnan(moved), footprint & np.isnan(moved)
    values[measured] = storage.store(moved[measured])
    if not (source.profile.alpha or source.profile.masked):  # then nodata and the sensor's codes speak for themselves
        coded = vacant & resampling.inside
        values[coded] = resampling.nearest(block.values[band])[coded]
        vacant &= ~coded
    if storage.blank is None:
        return int(np.count_nonzero(vacant & block.crop(window).good[band]))
    values[vacant] = storage.blank
    return 0


def _band_report(band: int, name: str, found: Registration) -> Report:
    rows, columns = found.warp.shift.tolist() if found.warp else (None, None)
    return {
        "band": band + 1,
        "name": name,
        "row_shift": rows,
        "column_shift": columns,
        "rotation": found.warp.rotation if found.warp else None,
        "scale": found.warp.scale if found.warp else None,
        "moved": found.move,
        "corrected": found.move and found.in_register,
        "in_register": found.in_register,
        "misfit_before": found.misfit_before,
        "misfit": found.misfit,
        "tiles": found.tiles,
        "cloudy_tiles": found.cloudy_tiles,
        "doubt": found.doubt.value if found.doubt else None,
    }


def _warn(reports: list[Report], reference: int, workspace: Workspace) -> None:
    for doubt, text in _WARNINGS.items():
        if bands := [band for band in reports if band["doubt"] == doubt.value]:
            ending, they = ("s", "it was") if len(bands) == 1 else ("", "they were")
            verbs = {verb: verb + ending for verb in ("show", "lie", "seem")}
            workspace.warn(text.format(bands=bands_title(bands), reference=reference + 1, they=they, **verbs))
    if bands := [band for band in reports if not band["doubt"] and not band["in_register"]]:
        workspace.warn(
            f"{bands_title(bands)} may still be out of register in places, because the tiles disagree, as they do "
            "under cloud, over relief or through a distorting lens; look at the result, or try a smaller extent."
        )


def _summary(reports: list[Report], reference: int) -> list[str]:
    if not reports:
        return ["There is no other band to measure, so nothing was moved."]
    moved, corrected = (sum(band[key] for band in reports) for key in ("moved", "corrected"))
    opening = f"Moved {moved} of {len(reports)} band{'s' * (len(reports) > 1)} onto band {reference + 1}"
    if corrected < moved:
        opening += f", but {moved - corrected} not fully into register"
    worst_first = sorted(reports, key=lambda band: (band["in_register"], not band["moved"]))
    return [opening + ".", *band_lines(worst_first, _in_words, _BAND_LINES)]


def _in_words(band: Report) -> str:
    if band["doubt"]:
        return f"left alone, because {_REASONS[Doubt(band['doubt'])]}"
    text = f"{band['row_shift']:+.2f} rows and {band['column_shift']:+.2f} columns"
    if band["rotation"] or band["scale"] != 1:
        text += f" at the centre, turned {band['rotation']:+.2f}° and scaled by {band['scale']:.4f}"
    outcome = "corrected" if band["corrected"] else "moved, but not fully" if band["moved"] else "left as it is"
    text += f"; {outcome}, with a misfit of {band['misfit']:.2f} pixels in {band['tiles'] - band['cloudy_tiles']} tiles"
    return text + (f" ({band['cloudy_tiles']} more look like cloud)" if band["cloudy_tiles"] else "")


COREGISTER = Operation(
    "coregister",
    "Co-register bands",
    PREPARE,
    "Measures each band's shift, rotation and scale against a reference band in many tiles, moves it back by cubic "
    "convolution, and reports the misfit that is left. It copes with gaps and with bands of opposite contrast, and "
    "does not follow clouds. Shifts are positive down and to the right, and rotations anticlockwise.",
    ("registration", "align", "shift", "band offset", "rotation", "multi-lens"),
    CoregisterOptions,
    _coregister,
    {"largest_shift": "Largest shift in pixels", "largest_misfit": "Largest misfit left, in pixels"},
)
