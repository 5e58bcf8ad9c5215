"""coregister: bring the bands of a raster into register."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.engine.options import Kind, band_indices, option
from ..core.engine.windows import Window, cell_size
from ..core.geometry.registration import measure_shift, unshift
from ..core.numerics.sampling import search_blocks
from .plumbing.block_output import write_blocks
from .plumbing.declaration import PREPARE, Operation, Report
from .plumbing.estimate_output import require_data
from .plumbing.inputs import RasterOptions, open_with_fill
from .plumbing.summaries import band_title
from .plumbing.workspace import Workspace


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
    reference = band_indices([options.reference_band], source.shape[0])[0]
    bands = [band for band in band_indices(options.bands, source.shape[0]) if band != reference]
    blocks = search_blocks(source, lambda block: block.good[reference].any(), cell_size(source.shape[0]), 8, job)
    require_data(f"Band {reference + 1} of {options.input}", len(blocks))
    blocks = sorted(blocks, key=lambda block: -block.good.mean())[:3]

    def measure(band: int) -> np.ndarray | None:
        job.check()
        return measure_shift(
            [tuple(block.select([reference, band]).floats(float)) for block in blocks], options.max_shift, job.check
        )

    shifts = dict(zip(bands, job.part(0, 0.5).map(measure, bands)))
    moves = {
        band: shift for band, shift in shifts.items() if shift is not None and np.hypot(*shift) >= options.min_shift
    }

    def work(window: Window) -> tuple[np.ndarray]:
        block = source.read(window.grown(options.max_shift + 8))
        inner = window.within(block.window)
        values = block.values[inner].copy()
        for band, shift in moves.items():
            moved, storage = unshift(block.select([band]).floats(float)[0], shift.tolist())[inner], source.storage[band]
            values[band][~np.isnan(moved)] = storage.store(moved[~np.isnan(moved)])
            if storage.blank is not None:  # otherwise the strip that the band moved away from keeps its old values
                values[band][np.isnan(moved)] = storage.blank
        return (values,)

    write_blocks(source, output, work, options, job.part(0.5, 1))
    reports, summary = [], []
    for band, shift in shifts.items():
        rows, columns = (None, None) if shift is None else shift
        reports.append(
            {
                "band": band + 1,
                "name": source.profile.bands[band].name,
                "row_shift": rows,
                "column_shift": columns,
                "corrected": band in moves,
            }
        )
        if shift is None:
            workspace.warn(
                f"Band {band + 1} shows too little of band {reference + 1} within max-shift, so it was not moved."
            )
        else:
            outcome = "corrected" if band in moves else "left as it is"
            summary.append(
                f"{band_title(reports[-1])}: {rows:+.2f} rows and {columns:+.2f} columns "
                f"from band {reference + 1}; {outcome}."
            )
    largest = max((np.hypot(*shift) for shift in shifts.values() if shift is not None), default=0)
    report = {"input": options.input, "output": options.output, "largest_shift": largest, "bands": reports}
    return report | {"summary": summary or ["No other band could be measured, so nothing was moved."]}


COREGISTER = Operation(
    "coregister",
    "Co-register bands",
    PREPARE,
    "Measures each band's shift against a reference band to a tenth of a pixel, and moves it back by cubic "
    "convolution. It copes with gaps and with bands of opposite contrast. Shifts are positive down and to the right.",
    ("registration", "align", "shift", "band offset"),
    CoregisterOptions,
    _coregister,
    {"largest_shift": "Largest shift in pixels"},
)
