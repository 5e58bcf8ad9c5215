"""Brings references and masks onto another raster's grid, window by window."""

from __future__ import annotations

import numpy as np

from ..core.engine.scene import Block
from ..core.engine.windows import Window
from ..core.errors import ScanMendError
from .profile import Grid
from .raster import VALID, Raster

_WARP_CELL = 256


class AlignedScene:
    """A raster seen on `grid`. Wherever it has no value, it is outside."""

    def __init__(self, raster: Raster, grid: Grid, resampling: str = "bilinear") -> None:
        own = raster.profile.grid
        self._raster, self._grid, self._resampling = raster, grid, resampling
        self._warped = not own.matches(grid)
        if self._warped and not (grid.transform and (own.transform or own.gcps)):
            raise ScanMendError(
                f"{raster.name} ({own}) does not match the input ({grid}), and cannot be aligned with it unless both "
                "are georeferenced; give it the input's size."
            )
        self.shape = (raster.shape[0], *grid.shape)

    def read(self, window: Window) -> Block:
        window &= Window.whole(self.shape)
        if not self._warped:
            pixels = self._raster.read(window)
            return Block(pixels.values, np.zeros(pixels.values.shape, bool), pixels.flags != VALID, window)
        values = np.empty((self.shape[0], *window.shape), np.promote_types(self._raster.profile.dtype, np.float32))
        for cell in window.cells(_WARP_CELL):  # GDAL's kernel depends on the request, so keep the requests fixed
            warped = self._raster.warp(self._grid.part(cell), self._resampling)
            values[(cell & window).within(window)] = warped[(cell & window).within(cell)]
        return Block(values, np.zeros(values.shape, bool), np.isnan(values), window)
