"""Stripes that are fitted place by place, in overlapping tiles that fade into each other."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable

import numpy as np

from ...engine.jobs import Memo
from ...engine.scene import Block, Scene
from ...engine.windows import Window, cell_size
from ..direction import Direction
from .destriper import OneWayDestriper
from .response import Response

_OVERLAP_SHARE = 16  # a tile reaches this fraction of its side into each neighbour
_KEPT_BYTES = 160 << 20  # of fitted tiles; a few rows of them, as they are much smaller than their pixels

Painter = Callable[[Window], np.ndarray]  # gives the (band, row, column) stripes in a window of its tile


def fade(places: np.ndarray, start: int, stop: int, length: int, overlap: int) -> np.ndarray:
    """The weights of a stretch that reaches `overlap` into its neighbours on a line of `length`. All add up to 1."""
    rising = np.clip((places - start + 0.5) / (2 * overlap), 0, 1) if start > 0 else np.ones(len(places))
    falling = np.clip((stop - places - 0.5) / (2 * overlap), 0, 1) if stop < length else np.ones(len(places))
    return (rising * falling).astype(np.float32)


class TiledDestriper(OneWayDestriper):
    """Tiles are fitted when they are first needed. Their grid is fixed, so blocks and threads change nothing."""

    def __init__(self, scene: Scene, direction: Direction, response: Response, fit: Callable[[Block], Painter]) -> None:
        super().__init__(scene, direction)
        self._response, self._fit, self.cell = response, fit, cell_size(scene.shape[0])
        self._overlap = max(self.cell // _OVERLAP_SHARE, 16)
        self._whole = Window.whole(self._scene.shape)
        self._spans = [self._split(length) for length in self._whole.shape]
        self._room = max(_KEPT_BYTES // (scene.shape[0] * self.cell**2 // 2), 9)
        self._kept: OrderedDict[Window, Memo] = OrderedDict()
        self._lock = threading.Lock()

    def _split(self, length: int) -> list[range]:
        """Even stretches, so that no tile is a sliver."""
        edges = np.linspace(0, length, max(round(length / self.cell), 1) + 1).astype(int).tolist()
        return [
            range(max(start - self._overlap, 0), min(stop + self._overlap, length))
            for start, stop in zip(edges, edges[1:])
        ]

    def _painter(self, tile: Window) -> Painter:
        with self._lock:
            memo = self._kept.setdefault(tile, Memo())
            self._kept.move_to_end(tile)
            if len(self._kept) > self._room:
                self._kept.popitem(last=False)
        return memo.get(tile, lambda: self._fit(self._scene.read(tile)))

    def _stripes(self, block: Block) -> np.ndarray:
        stripes = np.zeros(block.values.shape, np.float32)
        for rows in self._spans[0]:
            for columns in self._spans[1]:
                tile = Window(rows.start, columns.start, rows.stop, columns.stop)
                if not (part := tile & block.window).empty:
                    down = fade(part.rows, tile.top, tile.bottom, self._whole.bottom, self._overlap)
                    along = fade(part.columns, tile.left, tile.right, self._whole.right, self._overlap)
                    stripes[part.within(block.window)] += down[:, None] * along * self._painter(tile)(part)
        return np.where(np.isnan(self._response.standardise(block)), 0, stripes)
