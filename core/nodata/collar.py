"""Tells the collar round a scene's footprint from the gaps inside it.

A void is any part of the empty pixels that a square of `WIDEST_GAP` fits in, where the square may hang over the
raster's edge. Gaps are too narrow for it, even where they open into the collar. Whatever lies outside a convex
footprint is joined to a corner of the raster, so the collar is the voids that are; any other void is a hole.
A void at a corner is damage after all if it is like the damage round it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage, spatial

from ..engine.jobs import Job, Memo
from ..engine.windows import Window
from ..numerics.gaps import dilate

WIDEST_GAP = 49  # above a lost MODIS scan of 40 rows, and SLC-off gaps of 28 rows in the panchromatic band
_FEW_LINES = 4  # lost at an edge; more are a collar, unless such lines come again further in
_CELL = 512  # the usual block
_COARSE = 8  # pixels to one of the collar's map, which keeps a whole scene's near a megabyte
_STRAY_PIXELS = 2  # a void this small is a lost pixel or two
_NEIGHBOURHOOD = 4 * WIDEST_GAP  # round a corner: wide enough to hold several gaps
_RIDDLED = 0.05  # share of holes in it, from which one is likely to fall on a corner
_ONE_OF_MANY = 0.2  # share of the neighbourhood's empty pixels, in a void that is one hole among five or more
_ALIKE = 0.9  # share of a void that fits into another gap; neighbouring SLC-off gaps differ by a row in ten
_MOSTLY = 0.6  # share of an edge that has data beside it; gaps and clouds that open into a collar take the rest


class Collar:
    def __init__(self, empty: Callable[[Window], np.ndarray], shape: tuple[int, ...], job: Job) -> None:
        """`empty` gives the pixels of a window that no band has a value for."""
        self._empty, self._whole, self._job, self._memo = empty, Window.whole(shape), job, Memo()

    def mask(self, window: Window, empty: np.ndarray) -> np.ndarray:
        """The collar in `window`, whose `empty` pixels the caller has already read."""
        if empty.any() and self._memo.get("corners", self._collar_corners) and self._may_hold_void(window, empty):
            rows, columns = window.rows // _COARSE, window.columns // _COARSE
            joined = self._memo.get("joined", self._joined_to_corners)[rows][:, columns]
            if joined.any():
                return joined & self._voids(window)
        return np.zeros(window.shape, bool)

    def _corners(self) -> list[Window]:
        rows, columns = {0, self._whole.bottom - 1}, {0, self._whole.right - 1}
        return [Window(row, column, row + 1, column + 1) for row in rows for column in columns]

    def _collar_corners(self) -> list[Window]:
        collar, stray = [], []
        for corner in self._corners():
            if not self._empty(corner).all():
                continue
            around = corner.grown(_NEIGHBOURHOOD) & self._whole
            labels, _ = ndimage.label(self._voids(around), np.ones((3, 3)))
            void = _parts_at(labels, around, [corner])
            data = ~self._empty(around)
            holes = ~data & ~_parts_at(labels, around, self._corners())
            if np.count_nonzero(void) <= _STRAY_PIXELS:
                stray += [corner] if void.any() else []
            elif not (_recurs(void, holes, data) or _is_one_of_many_holes(void, holes, data)):
                collar.append(corner)
        return collar + stray if collar else []

    def _may_hold_void(self, window: Window, empty: np.ndarray) -> bool:
        """A quick test that spares windows well inside the footprint the search from the corners."""
        around = window.grown(WIDEST_GAP)
        if around & self._whole != around:
            return True
        side = WIDEST_GAP // 2
        empty = self._empty(around)
        rows, columns = (length // side for length in empty.shape)
        return bool(empty[: rows * side, : columns * side].reshape(rows, side, columns, side).all(axis=(1, 3)).any())

    def _voids(self, window: Window) -> np.ndarray:
        around = window.grown(WIDEST_GAP)
        inside = around & self._whole
        empty = np.ones(around.shape, bool)
        top, bottom, left, right = self._memo.get("edges", self._edges_with_lost_lines)
        empty[(top & (around.rows < 0)) | (bottom & (around.rows >= self._whole.bottom))] = False
        empty[:, (left & (around.columns < 0)) | (right & (around.columns >= self._whole.right))] = False
        empty[inside.within(around)] = self._empty(inside)
        if not empty.all():
            empty = ndimage.maximum_filter(ndimage.minimum_filter(empty, WIDEST_GAP), WIDEST_GAP)
        return empty[window.within(around)]

    def _edges_with_lost_lines(self) -> list[bool]:
        """Top, bottom, left and right. Empty lines on two sides that meet are a frame, which is a collar."""
        rows, columns = self._whole.shape
        depth = 2 * WIDEST_GAP
        strips = [
            self._empty(Window(0, 0, depth, columns) & self._whole),
            self._empty(Window(rows - depth, 0, rows, columns) & self._whole)[::-1],
            self._empty(Window(0, 0, rows, depth) & self._whole).T,
            self._empty(Window(0, columns - depth, rows, columns) & self._whole).T[::-1],
        ]
        lined = [bool(strip[0].all()) for strip in strips]
        if any(lined[:2]) and any(lined[2:]):
            return [False] * 4
        return [_begins_with_lost_lines(strip) for strip in strips]

    def _joined_to_corners(self) -> np.ndarray:
        """A coarse map of the collar, found by walking out from the corners so that the footprint is not read."""
        coarse = np.zeros([-(-length // _COARSE) for length in self._whole.shape], bool)
        corners = self._memo.get("corners", self._collar_corners)
        waiting, seen = [corner.cells(_CELL)[0] & self._whole for corner in corners], set()
        while waiting:
            cell = waiting.pop()
            if cell in seen:
                continue
            self._job.check()
            seen.add(cell)
            voids = self._voids(cell)
            for axis, length in enumerate(cell.shape):
                voids = np.logical_or.reduceat(voids, np.arange(0, length, _COARSE), axis)
            top, left = cell.top // _COARSE, cell.left // _COARSE
            coarse[top : top + len(voids), left : left + voids.shape[1]] = voids
            if voids.any():
                waiting += [each & self._whole for each in (cell.grown(1) & self._whole).cells(_CELL)]
        labels, _ = ndimage.label(coarse, np.ones((3, 3)))
        return coarse & np.isin(labels, [labels[each.top // _COARSE, each.left // _COARSE] for each in corners])


def _begins_with_lost_lines(strip: np.ndarray) -> bool:
    """Whole empty lines with data right behind them, which are either few or come again further in."""
    whole = strip.all(axis=1)
    count = int(np.argmin(whole))
    if not count:
        return False
    last_with_data = np.flatnonzero(~whole)[-1]  # behind it may lie the collar of the far side
    if whole[count:last_with_data].sum() >= count:
        return True
    behind, end = strip[count], _STRAY_PIXELS + 1
    slants = behind[:end].all() or behind[-end:].all()  # the edge of a footprint that is barely tilted
    return count <= _FEW_LINES and not slants


def _parts_at(labels: np.ndarray, window: Window, pixels: list[Window]) -> np.ndarray:
    """The labelled parts of `window` that hold any of the `pixels`."""
    wanted = [labels[pixel.within(window)].item() for pixel in pixels if not (pixel & window).empty]
    return (labels > 0) & np.isin(labels, wanted)


def _recurs(void: np.ndarray, holes: np.ndarray, data: np.ndarray) -> bool:
    """Whether some shift lays the void into a hole, and the data along its edge onto data: it is a gap cut off."""
    shore = data & dilate(void, 3) & ~dilate(void)  # a pixel off, because no two gaps have the same stairs
    if not (holes.any() and shore.any()):
        return False
    box = ndimage.find_objects((void | shore).view(np.uint8))[0]
    return bool(((_cover(holes, void[box]) >= _ALIKE) & (_cover(data, shore[box]) >= _ALIKE)).any())


def _cover(mask: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """For each place of `shape` within `mask`, the share of it that the mask covers."""
    size = [fft.next_fast_len(length, real=True) for length in mask.shape]
    overlaps = fft.irfft2(fft.rfft2(mask, size) * fft.rfft2(shape, size).conj(), size)
    rows, columns = np.subtract(mask.shape, shape.shape) + 1
    return np.rint(overlaps[:rows, :columns]) / np.count_nonzero(shape)


def _is_one_of_many_holes(void: np.ndarray, holes: np.ndarray, data: np.ndarray) -> bool:
    """Whether it is a bite out of the data, among many. A convex footprint's edge runs along the data's hull."""
    if holes.mean() < _RIDDLED or void.sum() > _ONE_OF_MANY * (void | holes).sum():
        return False
    outline = np.argwhere(data & ~ndimage.binary_erosion(data))
    if len(outline) <= 3:
        return False
    hull = spatial.ConvexHull(outline, qhull_options="QJ")
    normals, offsets = hull.equations[:, :-1], hull.equations[:, -1]
    beyond = np.zeros(void.shape, bool)
    beyond[void] = (np.argwhere(void) @ normals.T + offsets > 0).any(axis=1)
    edge = beyond & dilate(~beyond)
    return np.count_nonzero(edge & dilate(data)) <= _MOSTLY * np.count_nonzero(edge)
