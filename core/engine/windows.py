"""Rectangles of pixels."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

READ_VALUES = 6_000_000  # at once, for each thread
_MOST_CELL_VALUES = 8_000_000  # 32 MB in single precision, of which each thread holds several copies
_SMALLEST_CELL = 64  # any less, and halos would be most of the work


@dataclass(frozen=True)
class Window:
    """Rows top to bottom and columns left to right, ends excluded."""

    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def whole(cls, shape: tuple[int, ...]) -> Window:
        return cls(0, 0, shape[-2], shape[-1])

    @property
    def shape(self) -> tuple[int, int]:
        return max(self.bottom - self.top, 0), max(self.right - self.left, 0)

    @property
    def empty(self) -> bool:
        return 0 in self.shape

    @property
    def rows(self) -> np.ndarray:
        return np.arange(self.top, self.bottom)

    @property
    def columns(self) -> np.ndarray:
        return np.arange(self.left, self.right)

    @property
    def index(self) -> tuple[Any, slice, slice]:
        return ..., slice(self.top, self.bottom), slice(self.left, self.right)

    def within(self, outer: Window) -> tuple[Any, slice, slice]:
        """The index of this window in an array that covers `outer`."""
        return self.moved(-outer.top, -outer.left).index

    def grown(self, halo: int) -> Window:
        return Window(self.top - halo, self.left - halo, self.bottom + halo, self.right + halo)

    def moved(self, down: int, right: int) -> Window:
        return Window(self.top + down, self.left + right, self.bottom + down, self.right + right)

    def transposed(self) -> Window:
        return Window(self.left, self.top, self.right, self.bottom)

    def __and__(self, other: Window) -> Window:
        return Window(
            max(self.top, other.top),
            max(self.left, other.left),
            min(self.bottom, other.bottom),
            min(self.right, other.right),
        )

    def cells(self, size: int) -> list[Window]:
        """The squares of a grid anchored at row 0, column 0 that meet this window, uncut."""
        tops = range(self.top // size * size, self.bottom, size)
        lefts = range(self.left // size * size, self.right, size)
        return [Window(top, left, top + size, left + size) for top in tops for left in lefts]

    def split(self, size: int) -> list[Window]:
        """This window, cut along that grid."""
        return [cell & self for cell in self.cells(size)]

    def strips(self, bands: int, most_values: int) -> list[Window]:
        """This window, cut across into parts in which so many bands have no more than so many values, or one row."""
        rows = max(most_values // (bands * self.shape[1]), 1)
        return [Window(top, self.left, top + rows, self.right) & self for top in range(self.top, self.bottom, rows)]


def spread_windows(shape: tuple[int, ...], size: int, count: int) -> list[Window]:
    """About `count` windows spread evenly over a raster, without overlap; transposing the raster transposes them."""
    cells = [math.ceil(length / size) for length in shape[-2:]]
    if cells[0] * cells[1] <= count:
        return Window.whole(shape).split(size)
    thinning = math.sqrt(count / (cells[0] * cells[1]))
    starts = []
    for length, available in zip(shape[-2:], cells):
        taken = max(1, min(round(available * thinning), length // size, count))
        starts.append([max(0, int((index + 0.5) * length / taken) - size // 2) for index in range(taken)])
    whole = Window.whole(shape)
    return [Window(top, left, top + size, left + size) & whole for top in starts[0] for left in starts[1]]


def cell_size(bands: int, largest: int = 512) -> int:
    """The side of a square that keeps a few floating-point copies of all bands well under a gigabyte."""
    return side_for(bands, largest, _MOST_CELL_VALUES, _SMALLEST_CELL)


def side_for(bands: int, largest: int = 256, values: int = READ_VALUES, smallest: int = 8) -> int:
    """The side of a square, a power of two, in which so many bands have no more than so many values."""
    side = largest
    while side > smallest and bands * side**2 > values:
        side //= 2
    return side
