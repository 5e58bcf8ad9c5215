"""What every kind of simulated damage is drawn from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..engine.scene import Scene
from ..engine.windows import Window, cell_size
from ..numerics.sampling import sample_blocks

_RANDOM_CELL = 256  # random fields are drawn in squares of this side, so that any window can be made alone


@dataclass(frozen=True)
class Levels:
    """The statistics of each band, as (band, 1, 1); 0 for an empty band."""

    mean: np.ndarray
    spread: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray


@dataclass(frozen=True)
class Plan:
    """The settings of one simulation. `shape` and all windows are turned so that a detector draws rows."""

    scene: Scene
    shape: tuple[int, int, int]
    amount: float
    period: int
    detectors: list[int]
    partial: bool
    angle: float
    seed: int
    rng: np.random.Generator  # for what is drawn once, before any window is made

    @cached_property
    def levels(self) -> Levels:
        bands = self.shape[0]
        blocks = sample_blocks(self.scene, cell_size(bands, 256))
        values = np.ma.masked_invalid(np.hstack([block.floats(float).reshape(bands, -1) for block in blocks]))
        statistics = values.mean(axis=1), values.std(axis=1), values.min(axis=1), values.max(axis=1)
        return Levels(*(each.filled(0)[:, None, None] for each in statistics))

    def uniform(self, window: Window, stream: int) -> np.ndarray:
        """(row, column) from 0 to 1. Different streams are independent."""
        return self._field(window, stream, "random")

    def normal(self, window: Window, stream: int) -> np.ndarray:
        return self._field(window, stream, "standard_normal")

    def _field(self, window: Window, stream: int, distribution: str) -> np.ndarray:
        field = np.empty(window.shape)
        for cell in window.cells(_RANDOM_CELL):
            rng = np.random.default_rng([self.seed, stream, cell.top, cell.left])
            shared = cell & window
            field[shared.within(window)] = getattr(rng, distribution)(cell.shape)[shared.within(cell)]
        return field
