"""How a band lies against the reference band, and the resampling that undoes it."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from ..engine.windows import Window
from ..numerics.gaps import box_sum

_KERNEL_REACH = 2  # pixels, of cubic convolution
HALO = 2 * _KERNEL_REACH + 1  # the kernel, the pixels that stand in for the gaps under it, and rounding


@dataclass(frozen=True)
class Warp:
    """The ground that the reference shows at q lies in the band at

        p = q + shift + stretch · (q − centre)

    Places are (..., 2): down and right, in pixels. `Warp()` moves nothing.
    """

    centre: np.ndarray = field(default_factory=lambda: np.zeros(2))
    shift: np.ndarray = field(default_factory=lambda: np.zeros(2))
    stretch: np.ndarray = field(default_factory=lambda: np.zeros((2, 2)))

    def shift_at(self, places: np.ndarray) -> np.ndarray:
        return self.shift + _times(self.stretch, places - self.centre)

    def forth(self, places: np.ndarray) -> np.ndarray:
        return places + self.shift_at(places)

    def back(self, places: np.ndarray) -> np.ndarray:
        return self.centre + _times(np.linalg.inv(np.eye(2) + self.stretch), places - self.centre - self.shift)

    @property
    def rotation(self) -> float:
        """Degrees anticlockwise, as the raster is seen with its first row on top."""
        (down_by_down, down_by_right), (right_by_down, right_by_right) = np.eye(2) + self.stretch
        return math.degrees(math.atan2(right_by_down - down_by_right, down_by_down + right_by_right))

    @property
    def scale(self) -> float:
        """How much larger the band shows the ground."""
        return math.sqrt(abs(np.linalg.det(np.eye(2) + self.stretch)))

    def largest_shift(self, window: Window) -> float:
        return float(np.linalg.norm(self.shift_at(corners(window)), axis=1).max())


def _times(matrix: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return vectors[..., :1] * matrix[:, 0] + vectors[..., 1:] * matrix[:, 1]


def corners(window: Window) -> np.ndarray:
    return np.array(list(itertools.product((window.top, window.bottom - 1), (window.left, window.right - 1))), float)


def pixels(window: Window) -> np.ndarray:
    """(row, column, 2): the place of each pixel."""
    return np.stack(np.meshgrid(window.rows, window.columns, indexing="ij"), axis=-1).astype(float)


def bounds(places: np.ndarray) -> Window:
    """The least window that holds (place, 2) places."""
    top, left = np.floor(places.min(axis=0)).astype(int).tolist()
    bottom, right = np.ceil(places.max(axis=0)).astype(int).tolist()
    return Window(top, left, bottom + 1, right + 1)


class _Axis:
    """Places along one axis of an image that starts at `first` and has `length` pixels."""

    def __init__(self, places: np.ndarray, first: int, length: int) -> None:
        whole = np.floor(places)
        self.fraction = places - whole
        before = whole.astype(int) - first
        nearest = before + (self.fraction >= 0.5)
        self.inside = (nearest >= 0) & (nearest < length)
        self.nearest, self.before = np.clip(nearest, 0, length - 1), np.clip(before, -1, length - 1)


class Resampling:
    """Takes the pixels of `window` from where a warp has put them, in images that cover `source`.

    `source` must reach `HALO` beyond those places, or to the raster's edge.
    """

    def __init__(self, warp: Warp, window: Window, source: Window) -> None:
        rows, columns = window.rows[:, None], window.columns[None]
        down, right = rows + warp.shift[0], columns + warp.shift[1]
        if warp.stretch.any():  # otherwise one row and one column of places serve all pixels
            below, beside = rows - warp.centre[0], columns - warp.centre[1]
            down = down + warp.stretch[0, 0] * below + warp.stretch[0, 1] * beside
            right = right + warp.stretch[1, 1] * beside + warp.stretch[1, 0] * below
        self._down = _Axis(down, source.top, source.shape[0])
        self._right = _Axis(right, source.left, source.shape[1])
        self.inside = self._down.inside & self._right.inside

    def nearest(self, image: np.ndarray) -> np.ndarray:
        return image[self._down.nearest, self._right.nearest]

    def cubic(self, image: np.ndarray) -> np.ndarray:
        """Keys' cubic convolution, held within the range of its 4×4 pixels. NaN gaps move along, and do not grow."""
        known = self.inside & ~np.isnan(self.nearest(image))
        for _ in range(_KERNEL_REACH):
            image = _grown_into_gaps(image)
        padded = np.pad(image, _KERNEL_REACH, mode="edge")
        width = padded.shape[1]
        first = (self._down.before + _KERNEL_REACH - 1) * width + (self._right.before + _KERNEL_REACH - 1)
        down_weights, along_weights = _keys_weights(self._down.fraction), _keys_weights(self._right.fraction)
        total, low, high = np.zeros(first.shape), np.full(first.shape, np.inf), np.full(first.shape, -np.inf)
        for down, down_weight in enumerate(down_weights):
            line = np.zeros(first.shape)
            for along, along_weight in enumerate(along_weights):
                values = padded.ravel()[down * width + along :].take(first)
                line += along_weight * values
                np.minimum(low, values, out=low)
                np.maximum(high, values, out=high)
            total += down_weight * line
        return np.where(known, np.clip(total, low, high), np.nan)


def _keys_weights(t: np.ndarray) -> list[np.ndarray]:
    """Of the pixels at −1, 0, 1 and 2, for a place t between 0 and 1."""
    u = 1 - t
    return [-t * u * u / 2, 1 + t * t * (1.5 * t - 2.5), 1 + u * u * (1.5 * u - 2.5), -u * t * t / 2]


def _grown_into_gaps(image: np.ndarray) -> np.ndarray:
    """The first pixel into each gap takes the mean of its known neighbours."""
    seen = ~np.isnan(image)
    if seen.all():
        return image
    counts = box_sum(seen * 1.0)
    return np.where(seen, image, box_sum(np.where(seen, image, 0)) / np.where(counts, counts, np.nan))
