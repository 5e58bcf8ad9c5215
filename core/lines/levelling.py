"""A window with its tilted lines laid level. Only evidence and corrections are resampled, never the user's values."""

from __future__ import annotations

import math

import numpy as np

from ..engine.scene import Block
from ..engine.windows import Window

_LOBES = 4  # of the Lanczos kernel; stripes change from line to line, and a shorter one would blur them away


class Levelling:
    """Each column of the window slides up or down. Without a slope, nothing is done."""

    def __init__(self, window: Window, slope: float) -> None:
        rows, columns = window.shape
        self._window, self._slope = window, slope
        self._drops = slope * np.arange(columns) - max(slope * columns, 0)
        self._rows = rows + math.ceil(abs(slope) * columns)

    def levelled(self, block: Block) -> Block:
        """What lies beside an empty pixel or beyond the window is outside."""
        if not self._slope:
            return block
        values = _slid(block.floats(), self._drops, self._rows, np.nan)
        return Block(values, np.zeros(values.shape, bool), np.isnan(values), Window.whole(values.shape))

    def pixel(self, row: int, column: int) -> Window:
        """The one that a place in the levelled block came from."""
        row = min(max(round(row + self._drops[column]), 0), self._window.shape[0] - 1)
        return Window(row, column, row + 1, column + 1).moved(self._window.top, self._window.left)

    def columns_of(self, part: Window) -> slice:
        return part.within(self._window)[2]

    def tilted(self, correction: np.ndarray, part: Window) -> np.ndarray:
        """A `part` of the window, from a (band, level row, column) correction of that part's columns."""
        _, rows, columns = part.within(self._window)
        if not self._slope:
            return correction[:, rows]
        return _slid(correction, -self._drops[columns], part.shape[0], 0, rows.start)


def _slid(values: np.ndarray, drops: np.ndarray, count: int, beyond: float, first: int = 0) -> np.ndarray:
    """result[band, row, column] = values[band, first + row + drops[column], column], for `count` rows."""
    whole = np.floor(drops).astype(int)
    taps = np.arange(1 - _LOBES, _LOBES + 1)
    distances = taps[:, None] - (drops - whole)
    weights = np.sinc(distances) * np.sinc(distances / _LOBES)
    weights = (weights / weights.sum(axis=0)).astype(values.dtype)

    rows = np.arange(first + taps[0], first + count + taps[-1])[:, None] + whole
    inside = (rows >= 0) & (rows < values.shape[1])
    slid = np.where(inside, values[:, rows * inside, np.arange(len(drops))], values.dtype.type(beyond))
    result = np.zeros((len(values), count, len(drops)), values.dtype)
    for index, weight in enumerate(weights):
        result += weight * slid[:, index : index + count]
    return result
