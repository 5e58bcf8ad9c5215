"""The edges of a scene's footprint. A map projection leaves them parallel to the sensor's lines."""

from __future__ import annotations

import itertools

import numpy as np

from ..engine.scene import Scene
from ..engine.windows import Window, cell_size
from .direction import Direction
from .tilt import find_tilt

_SIDE = 256  # of the windows in which an edge is measured


def footprint_directions(scene: Scene) -> list[Direction]:
    """Those of the edges that lie between the raster's corners and its middle. None if there is no collar."""
    side, middle = cell_size(scene.shape[0], _SIDE), np.array(scene.shape[1:]) // 2
    rims = []
    for corner in itertools.product(*((0, length - 1) for length in scene.shape[1:])):
        outer, inner = np.array(corner), middle
        if not _outside(scene, outer, 1).all():
            continue
        while np.abs(outer - inner).max() > side // 4:
            between = (outer + inner) // 2
            outer, inner = (between, inner) if _outside(scene, between, 1).all() else (outer, between)
        rims.append(_outside(scene, inner, side).astype(np.float32))

    found = []
    for turned, rim in itertools.product((False, True), rims):
        if slope := find_tilt([np.diff(rim.T if turned else rim, axis=0)]).slope:
            found.append(Direction(turned, slope))
    return found


def _outside(scene: Scene, centre: np.ndarray, side: int) -> np.ndarray:
    top, left = (centre - side // 2).tolist()
    return scene.read(Window(top, left, top + side, left + side)).outside.all(axis=0)
