"""What was found in a scene, and the scene as seen through it."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...engine.scene import Block, Scene
from ...engine.windows import Window
from ...numerics.packing import PackedMasks, pack
from ..selection import Selection
from .stuck import Run

# Each kind of damage that the user can switch off, with the kinds of runs and of pixels that it covers.
SWITCHED = {
    "dropped-lines": ("dropped",),
    "slc-off": ("slc-off",),
    "dropouts": ("specks", "scratches", "dropouts"),
    "bad-lines": ("constant", "duplicated", "weak", "noisy", "bad", "tilted-lines"),
    "bad-blocks": ("bad-blocks",),
    "hot-pixels": ("hot-pixels",),
    "stripes": ("clipped",),
}
SWITCH_OF = {kind: switch for switch, kinds in SWITCHED.items() for kind in kinds}


@dataclass(frozen=True)
class FaultyPixels:
    """Damage of one kind in one band that is not along rows or columns."""

    kind: str
    pixels: int
    place: Window  # one of them
    suspected: bool = False
    angle: float | None = None  # degrees anticlockwise from the rows

    @classmethod
    def of(cls, kind: str, mask: np.ndarray, window: Window, suspected: bool, angle: float | None) -> FaultyPixels:
        """From a mask of the window."""
        places = np.flatnonzero(mask)
        row, column = divmod(int(places[len(places) // 2]), mask.shape[1])
        place = Window(row, column, row + 1, column + 1).moved(window.top, window.left)
        return cls(kind, len(places), place, suspected, angle)

    @classmethod
    def joined(cls, parts: Iterable[FaultyPixels]) -> list[FaultyPixels]:
        """One for each kind, and another if it is suspected too. The largest part gives the place."""
        found: dict[tuple[bool, str], FaultyPixels] = {}
        for part in sorted(parts, key=lambda part: -part.pixels):
            largest = found.get(key := (part.suspected, part.kind), replace(part, pixels=0))
            found[key] = replace(largest, pixels=largest.pixels + part.pixels)
        return [found[key] for key in sorted(found)]


@dataclass(frozen=True)
class FaultyLines:
    kind: str
    direction: str
    whole: list[int]
    partial: list[Run]
    period: int = 0
    detectors: list[int] = field(default_factory=list)  # these account for the whole lines, or most of them
    suspected: bool = False

    def without_detectors(self) -> FaultyLines:
        def stray(line: int) -> bool:
            return not self.period or line % self.period not in self.detectors

        partial = [run for run in self.partial if stray(run.line)]
        return FaultyLines(self.kind, self.direction, [*filter(stray, self.whole)], partial, suspected=self.suspected)

    @cached_property
    def _lines(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.whole, int), np.array([run.line for run in self.partial], int)

    def paint(self, mask: np.ndarray, window: Window, detectors_only: bool = False) -> None:
        """Marks these lines in one band's mask of `window`."""
        if self.direction == "columns":
            mask, window = mask.T, window.transposed()
        if detectors_only:
            mask[np.isin(window.rows % self.period, self.detectors)] = True
            return
        whole, partial = self._lines
        mask[whole[(whole >= window.top) & (whole < window.bottom)] - window.top] = True
        for index in np.flatnonzero((partial >= window.top) & (partial < window.bottom)):
            run = self.partial[index]
            mask[run.line - window.top, max(run.start - window.left, 0) : max(run.stop - window.left, 0)] = True

    def moved(self, window: Window) -> FaultyLines:
        """As numbered in the raster that the diagnosed `window` was cut from."""
        first, along = (window.top, window.left) if self.direction == "rows" else (window.left, window.top)
        partial = [
            replace(run, line=run.line + first, start=run.start + along, stop=run.stop + along) for run in self.partial
        ]
        detectors = sorted((each + first) % self.period for each in self.detectors)
        return replace(self, whole=[each + first for each in self.whole], partial=partial, detectors=detectors)


@dataclass
class Diagnosis:
    shape: tuple[int, int, int]
    selection: Selection
    noise_bands: list[int] = field(default_factory=list)
    class_bands: list[int] = field(default_factory=list)  # those that hold categories or flags
    lines: dict[int, list[FaultyLines]] = field(default_factory=lambda: defaultdict(list))
    counts: Counter[tuple[int, str]] = field(default_factory=Counter)  # by band: good, outside, marked and masked
    found: dict[int, list[FaultyPixels]] = field(default_factory=lambda: defaultdict(list))
    pixels: PackedMasks = field(default_factory=PackedMasks)  # those of `found` that are to be mended
    clouds: PackedMasks = field(default_factory=PackedMasks)  # a lost line is not followed under them

    def adding(self, kind: str, masks: Iterable[tuple[Window, np.ndarray]]) -> Diagnosis:
        """A copy with more damage, which has a witness. The masks are (band, row, column)."""
        parts, pixels = (
            defaultdict(list, {band: list(each) for band, each in self.found.items()}),
            deepcopy(self.pixels),
        )
        for window, mask in masks:
            for band in np.flatnonzero(mask.any(axis=(1, 2))).tolist():
                parts[band].append(FaultyPixels.of(kind, mask[band], window, False, None))
                pixels.add(window, band, pack(mask[band]))
        found = defaultdict(list, {band: FaultyPixels.joined(each) for band, each in parts.items()})
        return replace(self, found=found, pixels=pixels)

    def mends(self, faults: FaultyLines | FaultyPixels) -> bool:
        return self.selection.mends(SWITCH_OF[faults.kind], not faults.suspected)

    def damage(self, block: Block) -> np.ndarray:
        """(band, row, column): the pixels that are to be mended."""
        window, bands = block.window, self.shape[0]
        damage = self.pixels.read(bands, window)
        if not any(self.lines.values()):
            return damage
        lines, dead = np.zeros((2, *damage.shape), bool)
        for band, faults in self.lines.items():
            for each in filter(self.mends, faults):
                each.paint(lines[band], window)
                # Some stretches of a dead detector are too short to be found by themselves.
                if each.kind == "dropped" and each.period:
                    each.paint(dead[band], window, detectors_only=True)
        lines &= ~self.clouds.read(bands, window) & ~block.outside
        return damage | lines | (dead & block.bad & block.good.any(axis=0))


class DiagnosedScene:
    """A scene whose bad pixels are the sensor's damage. Other empty pixels are outside, unless they are `marked`."""

    def __init__(
        self, scene: Scene, diagnosis: Diagnosis, marked: Callable[[Window], np.ndarray | bool] = lambda window: True
    ) -> None:
        self._scene, self._diagnosis, self._marked, self.shape = scene, diagnosis, marked, scene.shape

    def read(self, window: Window) -> Block:
        block = self._scene.read(window)
        bad = self._diagnosis.damage(block)
        if (marked := self._marked(block.window)) is not False:
            bad |= block.bad & marked
        return Block(block.values, bad, (block.bad | block.outside) & ~bad, block.window)
