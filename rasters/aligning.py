"""Scenes seen on another grid, window by window."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..core.engine.scene import Block, Scene, float_type
from ..core.engine.windows import Window
from .profile import Grid
from .raster import VALID, Raster
from .warping import Warp, paste

Mask = Callable[[Window], np.ndarray]  # gives (band, row, column), with one band or all
_MUCH_FINER = 1.5  # from here on, the nearest pixel alone would pass over marked ones


class RegriddedScene:
    """A scene on `own`, seen on `grid` by nearest neighbour. Values and states are kept; beyond it all is outside."""

    def __init__(self, scene: Scene, own: Grid, grid: Grid, name: str = "The raster") -> None:
        self._scene, self._shift = scene, grid.place_on(own)
        self._warp = None if self._shift else Warp(name, own, grid, scene.shape[0])
        self._dtype: np.dtype | None = None
        self.shape = (scene.shape[0], *grid.shape)

    def read(self, window: Window) -> Block:
        window &= Window.whole(self.shape)
        parts = self._warped(self._warp, window) if self._warp else self._shifted(window)
        if len(parts) == 1 and parts[0].window == window:
            return parts[0]
        shape = (self.shape[0], *window.shape)
        dtype = parts[0].values.dtype if parts else self._own_type()
        block = Block(np.zeros(shape, dtype), np.zeros(shape, bool), np.ones(shape, bool), window)
        for part in parts:
            paste(block.values, window, part.values, part.window)
            paste(block.bad, window, part.bad, part.window)
            paste(block.outside, window, part.outside, part.window)
        return block

    def _own_type(self) -> np.dtype:
        if self._dtype is None:
            self._dtype = self._scene.read(Window(0, 0, 1, 1)).values.dtype
        return self._dtype

    def _shifted(self, window: Window) -> list[Block]:
        down, right = (self._shift.top, self._shift.left) if self._shift else (0, 0)
        needed = window.moved(down, right) & Window.whole(self._scene.shape)
        if needed.empty:
            return []
        block = self._scene.read(needed)
        return [Block(block.values, block.bad, block.outside, needed.moved(-down, -right))]

    def _warped(self, warp: Warp, window: Window) -> list[Block]:
        parts = []
        for each in warp.footprints(window):
            block = self._scene.read(each.source)
            states = each.nearest(block.bad, False), each.nearest(block.outside, True)
            parts.append(Block(each.nearest(block.values, 0), *states, each.cell))
        return parts


class AlignedScene(RegriddedScene):
    """A raster to learn from, interpolated onto `grid`. Where it has no valid value, or is `hidden`, it is outside."""

    def __init__(self, raster: Raster, grid: Grid, hidden: Mask | None = None) -> None:
        super().__init__(_ValidPixels(raster, hidden), raster.profile.grid, grid, raster.name)
        self._dtype = float_type(raster.profile.dtype) if self._warp else raster.profile.dtype

    def _warped(self, warp: Warp, window: Window) -> list[Block]:
        parts = []
        for each in warp.footprints(window):
            values = warp.resampled(self._scene.read(each.source).floats(), each, "bilinear")
            parts.append(Block(values, np.zeros(values.shape, bool), np.isnan(values), each.cell))
        return parts


class _ValidPixels:
    def __init__(self, raster: Raster, hidden: Mask | None) -> None:
        self._raster, self._hidden, self.shape = raster, hidden, raster.shape

    def read(self, window: Window) -> Block:
        pixels = self._raster.read(window)
        outside = pixels.flags != VALID
        if self._hidden:
            outside |= self._hidden(window)
        return Block(pixels.values, np.zeros(outside.shape, bool), outside, window)


class RegriddedMask:
    """A mask on `own`, seen on `grid`. A pixel is marked if any finer one in it is, and none is beyond the mask."""

    def __init__(self, mask: Mask, bands: int, own: Grid, grid: Grid, name: str) -> None:
        self._mask, self._bands, self._own, self._shift = mask, bands, own, grid.place_on(own)
        self._warp = None if self._shift else Warp(name, own, grid, bands)
        self.resampled = self._warp is not None
        self.scale = self._warp.scale if self._warp else 1.0

    def __call__(self, window: Window) -> np.ndarray:
        marks = np.zeros((self._bands, *window.shape), bool)
        if self._warp:
            for each in self._warp.footprints(window):
                own = self._mask(each.source)
                if self.scale > _MUCH_FINER and own.any():
                    paste(marks, window, self._warp.resampled(own.astype(np.float32), each, "max") > 0, each.cell)
                else:
                    paste(marks, window, each.nearest(own, False), each.cell)
        elif self._shift:
            placed = window.moved(self._shift.top, self._shift.left)
            needed = placed & Window.whole(self._own.shape)
            if not needed.empty:
                marks[needed.within(placed)] = self._mask(needed)
        return marks

    def share_covered(self, area: Window) -> float:
        """About how much of this part of the grid the mask reaches."""
        if self._warp:
            return self._warp.share_covered(area)
        placed = area.moved(self._shift.top, self._shift.left) if self._shift else area
        return float(np.prod((placed & Window.whole(self._own.shape)).shape) / np.prod(area.shape))
