"""Which part of a raster to preview."""

from __future__ import annotations

import math

import numpy as np

from ...core.engine.jobs import Job
from ...core.engine.windows import Window, cell_size, spread_windows
from ...rasters.raster import EMPTY, Raster
from .records import Request

MARGIN = 64  # pixels computed beyond those in sight, so that a small pan needs no new preview
USUAL_SIDE = 512  # less would give the methods too little to learn from
_LARGEST_SIDE = 1024
_MOST_VALUES = 4_000_000  # a raster this small is previewed whole, whatever its shape: a few seconds of work
_PROBE_SIDE, _PROBES = 96, 9  # three Landsat 7 scans high; few, because each may decode a large tile


def largest_side(shape: tuple[int, ...]) -> int:
    """For a (band, row, column) shape."""
    return max(shape[1:]) if math.prod(shape) <= _MOST_VALUES else cell_size(shape[0], _LARGEST_SIDE)


def choose_area(raster: Raster, request: Request, largest: int, job: Job) -> Window:
    """All that the run will cover if that is small enough, and else the visible pixels with a margin."""
    if request.limit and max(request.limit.shape) <= largest:
        return request.limit
    _, rows, columns = raster.shape
    if max(rows, columns) <= largest:
        return Window.whole(raster.shape)
    visible = request.visible or _most_telling(raster, job)
    top, bottom = _span(visible.top, visible.bottom, rows, largest)
    left, right = _span(visible.left, visible.right, columns, largest)
    return Window(top, left, bottom, right)


def _span(start: int, stop: int, length: int, largest: int) -> tuple[int, int]:
    size = min(max(stop - start + MARGIN, USUAL_SIDE), largest, length)
    first = min(max((start + stop - size) // 2, 0), length - size)
    return first, first + size


def _most_telling(raster: Raster, job: Job) -> Window:
    """Where gaps alternate most with data, or else the data nearest the middle.

    The middle alone would mislead: it is the one place where a Landsat 7 scene has no gaps.
    """
    _, rows, columns = raster.shape

    def interest(probe: Window) -> tuple[int, bool, float]:
        job.check()
        empty = raster.read(probe).flags == EMPTY
        edges = np.count_nonzero(empty[:, 1:] != empty[:, :-1]) + np.count_nonzero(empty[..., 1:] != empty[..., :-1])
        crossings = edges // (2 * _PROBE_SIDE * len(empty))  # the footprint's edge crosses once, and counts as 0
        off_centre = math.hypot(probe.top + probe.bottom - rows, probe.left + probe.right - columns)
        return crossings, not empty.all(), -off_centre

    return max(spread_windows(raster.shape, _PROBE_SIDE, _PROBES), key=interest)
