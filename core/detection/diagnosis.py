"""What was found in a scene, and the scene as seen through it."""

from __future__ import annotations

import zlib
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..engine.scene import Block, Scene
from ..engine.windows import Window
from .lines import Run
from .shapes import Survey


@dataclass(frozen=True)
class FaultyLines:
    kind: str
    direction: str
    whole: list[int]
    partial: list[Run]
    period: int = 0
    detectors: list[int] = field(default_factory=list)  # these account for the whole lines, or most of them

    def without_detectors(self) -> FaultyLines:
        def stray(line: int) -> bool:
            return not self.period or line % self.period not in self.detectors

        return FaultyLines(
            self.kind, self.direction, [*filter(stray, self.whole)], [run for run in self.partial if stray(run.line)]
        )

    def paint(self, mask: np.ndarray, window: Window, detectors_only: bool = False) -> None:
        """Marks these lines in one band's mask of `window`."""
        if self.direction == "columns":
            mask, window = mask.T, window.transposed()
        if detectors_only:
            mask[np.isin(window.rows % self.period, self.detectors)] = True
            return
        mask[[line - window.top for line in self.whole if window.top <= line < window.bottom]] = True
        for run in self.partial:
            if window.top <= run.line < window.bottom and run.stop > window.left:
                mask[run.line - window.top, max(run.start - window.left, 0) : run.stop - window.left] = True

    def moved(self, window: Window) -> FaultyLines:
        """As numbered in the raster that the diagnosed `window` was cut from."""
        first, along = (window.top, window.left) if self.direction == "rows" else (window.left, window.top)
        partial = [Run(run.kind, run.line + first, run.start + along, run.stop + along) for run in self.partial]
        detectors = sorted((each + first) % self.period for each in self.detectors)
        return replace(self, whole=[each + first for each in self.whole], partial=partial, detectors=detectors)


def pack(masks: np.ndarray) -> bytes:
    """Masks of lines and wedges shrink to almost nothing, so those of a whole raster can be kept."""
    return zlib.compress(np.packbits(masks, axis=-1).tobytes(), 1)


@dataclass
class Diagnosis:
    shape: tuple[int, int, int]
    survey: Survey
    lines: dict[int, list[FaultyLines]] = field(default_factory=lambda: defaultdict(list))
    counts: Counter[tuple[int, str]] = field(default_factory=Counter)  # pixels by band and kind
    # For each cell, two packed masks of its empty pixels: those that are damage, and those that are cloud.
    empty: dict[Window, bytes] = field(default_factory=dict)

    def damage(self, block: Block) -> np.ndarray:
        """(band, row, column): the pixels that the sensor spoiled."""
        window = block.window
        masks = np.zeros((3, *block.bad.shape), bool)
        for cell, packed in self.empty.items():
            if not (part := cell & window).empty:
                bits = np.frombuffer(zlib.decompress(packed), np.uint8).reshape(2, self.shape[0], cell.shape[0], -1)
                _, rows, columns = part.within(cell)
                masks[:2][part.within(window)] = np.unpackbits(bits[..., rows, :], axis=-1)[..., columns]
        damage, clouds, dead = masks
        for band, faults in self.lines.items():
            for each in faults:
                each.paint(damage[band], window)
                # Some stretches of a dead detector are too short to be found by themselves.
                if each.kind == "dropped" and each.period:
                    each.paint(dead[band], window, detectors_only=True)
        return (damage & ~clouds & ~block.outside) | (dead & block.bad & block.good.any(axis=0))


class DiagnosedScene:
    """A scene whose bad pixels are the sensor's damage. Other empty pixels are outside, unless they are `marked`."""

    def __init__(
        self, scene: Scene, diagnosis: Diagnosis, marked: Callable[[Window], np.ndarray | bool] = lambda window: True
    ) -> None:
        self._scene, self._diagnosis, self._marked, self.shape = scene, diagnosis, marked, scene.shape

    def read(self, window: Window) -> Block:
        block = self._scene.read(window)
        bad = self._diagnosis.damage(block) | (block.bad & self._marked(block.window))
        return Block(block.values, bad, ~bad & ~block.good, block.window)
