"""Writes a raster whose bands are functions of the input's, for the preparation steps."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from ....core.engine.jobs import Job
from ....core.engine.windows import Window
from ....rasters.writing import RasterWriter
from ..reading.inputs import RasterOptions, RasterScene
from .estimate_output import require_data


def write_linear(
    source: RasterScene,
    output: RasterWriter,
    lines: Mapping[int, tuple[float, float]],
    options: RasterOptions,
    job: Job,
    floors: Mapping[int, float] | None = None,
) -> list[int]:
    """Writes gain × value + offset for the good pixels of the bands in `lines`. Returns how many each band clipped.

    No value is taken below its band's floor, nor lowered if it is there already.
    """

    def work(window: Window) -> tuple[np.ndarray, list[int], int]:
        block = source.read(window)
        values, clipped = block.values.copy(), [0] * source.shape[0]
        for band, (gain, offset) in lines.items():
            before = block.values[band][block.good[band]].astype(float)
            exact = before * gain + offset
            bounded = np.maximum(exact, np.minimum(before, floors[band])) if floors else exact
            values[band][block.good[band]] = stored = source.storage[band].store(bounded)
            clipped[band] = np.count_nonzero(np.abs(stored - exact) > 1) if values.dtype.kind != "f" else 0
        return values, clipped, np.count_nonzero(block.good)

    totals = write_blocks(source, output, work, options, job)
    require_data(options.input, sum(good for _, good in totals))
    return np.sum([clipped for clipped, _ in totals], axis=0).tolist()


def write_blocks(
    source: RasterScene, output: RasterWriter, work: Callable[[Window], tuple], options: RasterOptions, job: Job
) -> list[tuple]:
    """`work` gives a window's values and any tallies, which are returned."""
    tallies: list[tuple] = []

    def take(done: tuple[Window, tuple]) -> None:
        window, (values, *rest) = done
        output.write(window, values, source.opacity(window))
        tallies.append(tuple(rest))

    job.stream(lambda window: (window, work(window)), options.blocks(source.shape), take)
    return tallies
