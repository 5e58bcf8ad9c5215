"""Parts of a scene packed side by side, so that one model serves them all and the rest is never read."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import astuple

import numpy as np
from scipy import ndimage

from .scene import Block, Scene
from .windows import Window

_GUTTER = 8  # outside pixels between two parts, which keep them from being neighbours
_CELL = 16  # parts are made of such squares
_MARGIN = 24  # pixels round a window, in which the rim of a small cloud lies
_LEAST_PIXELS = 160**2  # to learn from; the margin grows until there are so many
_DENSE = 0.6  # of their bounding box; parts that cover more are taken as one


def parts_round(windows: Sequence[Window], shape: tuple[int, ...]) -> tuple[list[Window], list[int]]:
    """Rectangles that hold the windows with a margin, and which of them holds each."""
    whole, margin = Window.whole(shape), _MARGIN
    while True:
        covered = np.zeros([math.ceil(length / _CELL) for length in whole.shape], bool)
        for window in windows:
            top, left, bottom, right = astuple(window.grown(margin) & whole)
            covered[top // _CELL : math.ceil(bottom / _CELL), left // _CELL : math.ceil(right / _CELL)] = True
        if covered.all() or covered.sum() * _CELL**2 >= _LEAST_PIXELS:
            break
        margin += _CELL
    labels = ndimage.label(covered)[0]
    parts, (box,) = _boxes(labels, whole), _boxes(covered.astype(int), whole)
    if sum(math.prod(part.shape) for part in parts) > _DENSE * math.prod(box.shape):
        return [box], [0] * len(windows)
    return parts, [int(labels[window.top // _CELL, window.left // _CELL]) - 1 for window in windows]


def _boxes(labels: np.ndarray, whole: Window) -> list[Window]:
    found = ndimage.find_objects(labels)
    return [
        Window(*(_CELL * each for each in (rows.start, columns.start, rows.stop, columns.stop))) & whole
        for rows, columns in found
    ]


class Atlas:
    """A scene made of `parts` of another, in rows with the tallest first."""

    def __init__(self, scene: Scene, parts: Sequence[Window]) -> None:
        self._scene, self._parts = scene, parts
        area = sum(math.prod(part.grown(_GUTTER // 2).shape) for part in parts)
        width = max(math.isqrt(area), *(part.shape[1] for part in parts))
        self.places = list(parts)
        top = left = bottom = 0
        for index in sorted(range(len(parts)), key=lambda each: -parts[each].shape[0]):
            if left + parts[index].shape[1] > width:
                top, left = bottom + _GUTTER, 0
            self.places[index] = place = Window.whole(parts[index].shape).moved(top, left)
            left, bottom = place.right + _GUTTER, max(bottom, place.bottom)
        self.shape = (scene.shape[0], bottom, max(place.right for place in self.places))
        self._corners = np.array([astuple(place) for place in self.places]).T
        self._dtype = scene.read(Window(0, 0, 1, 1).moved(parts[0].top, parts[0].left)).values.dtype

    def placed(self, window: Window, part: int) -> Window:
        """Where a window of the scene lies here."""
        return window.moved(
            self.places[part].top - self._parts[part].top, self.places[part].left - self._parts[part].left
        )

    def read(self, window: Window) -> Block:
        window &= Window.whole(self.shape)
        shape, (top, left, bottom, right) = (self.shape[0], *window.shape), self._corners
        block = Block(np.zeros(shape, self._dtype), np.zeros(shape, bool), np.ones(shape, bool), window)
        meeting = (top < window.bottom) & (bottom > window.top) & (left < window.right) & (right > window.left)
        for part, place in ((self._parts[index], self.places[index]) for index in np.flatnonzero(meeting)):
            shared = place & window
            own, at = (
                self._scene.read(shared.moved(part.top - place.top, part.left - place.left)),
                shared.within(window),
            )
            block.values[at], block.bad[at], block.outside[at] = own.values, own.bad, own.outside
        return block
