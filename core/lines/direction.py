"""The direction of a sensor's lines, and the line that each pixel lies on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..engine.scene import Block, Scene, TransposedScene
from ..engine.windows import Window


@dataclass(frozen=True)
class Direction:
    """Lines run along the rows of the scene, once it is `turned`, and descend `slope` rows for each column."""

    turned: bool = False
    slope: float = 0.0

    @classmethod
    def at(cls, angle: float) -> Direction:
        """From degrees anticlockwise from the rows, as the image is displayed."""
        angle = (angle + 45) % 180 - 45
        turned = angle > 45
        return cls(turned, round(-math.tan(math.radians(90 - angle if turned else angle)), 12) + 0.0)

    @property
    def angle(self) -> float:
        tilt = -math.degrees(math.atan(self.slope))
        return (90 - tilt if self.turned else tilt) + 0.0

    @property
    def axis(self) -> str:
        return "columns" if self.turned else "rows"

    @property
    def bins(self) -> int:
        """Lines for each row. A tilted stripe is placed to a quarter of a pixel, so nothing needs resampling."""
        return 4 if self.slope else 1

    def view(self, scene: Scene) -> Scene:
        return TransposedScene(scene) if self.turned else scene

    def turn(self, blocks: Sequence[Block]) -> list[Block]:
        return [block.transposed() if self.turned else block for block in blocks]

    def lines(self, window: Window, panel: Window) -> np.ndarray:
        """The line of each pixel, counted from 0 within the panel. Without tilt it is one column wide."""
        if not self.slope:
            return window.rows[:, None]
        drop = self.slope * (window.columns - panel.left) - max(self.slope * panel.shape[1], 0)
        return window.rows[:, None] * self.bins + np.floor(-drop * self.bins).astype(int)

    def place(self, line: int, panel: Window) -> Window:
        """The pixel of the raster that lies halfway along the part of a line that is in the panel."""
        drops = self.lines(Window(0, panel.left, 1, panel.right), panel)[0]
        rows = np.broadcast_to((line - drops) // self.bins, panel.shape[1])
        inside = np.flatnonzero((rows >= 0) & (rows < panel.bottom))
        column = int(inside[len(inside) // 2]) if len(inside) else 0
        row = int(np.clip(rows[column], 0, panel.bottom - 1))
        pixel = Window(0, 0, 1, 1).moved(row, panel.left + column)
        return pixel.transposed() if self.turned else pixel

    def line_count(self, panel: Window) -> int:
        return (panel.bottom + math.ceil(abs(self.slope) * panel.shape[1])) * self.bins + bool(self.slope)


def sum_by_line(lines: np.ndarray, table: np.ndarray, count: int) -> np.ndarray:
    """(line, quantity) sums of a (pixel, quantity) table, given each pixel's line."""
    ones = np.ones(len(lines), np.float32)
    return sparse.csc_matrix((ones, lines, np.arange(len(lines) + 1)), (count, len(lines))) @ table
