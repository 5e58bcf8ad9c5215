"""Examines one cell of a raster: its empty pixels, then its stuck lines, and last what the model does not explain."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from ..engine.jobs import Job
from ..engine.scene import Block, Scene
from ..engine.windows import Window
from . import lines
from .diagnosis import SWITCH_OF, pack
from .edges import THIN
from .levels import Level
from .lines import Run
from .noise import noisy_lines
from .periods import Detectors
from .residuals import Evidence, band_groups
from .shapes import Survey
from .spikes import Grade, Spikes, find_spikes
from .strips import Fault, find_strips

_HALO = 48  # as thick as the thickest lost lines, and as long as the shortest
_FEWEST_SLICES = 3  # pixels of cloud across a lost line, for the line to count as part of the cloud there
_TAKEN = 0.7  # of a noisy run; if so much is gone, it was part of a strip
_NEAR_END = 8  # pixels; a line of noise may show no jump in its last few


@dataclass(frozen=True)
class Search:
    """What holds for the whole raster."""

    scene: Scene
    survey: Survey
    levels: Sequence[Level]
    skip: Collection[str]
    marked: Callable[[Window], np.ndarray | bool]
    job: Job


@dataclass
class BandFindings:
    """What one band shows in one cell. Pairs are for rows and for columns."""

    runs: tuple[list[Run], list[Run]] = field(default_factory=lambda: ([], []))
    inside: tuple[np.ndarray, ...] = ()  # each line's pixels that are not outside
    counts: Counter[str] = field(default_factory=Counter)
    angles: list[float] = field(default_factory=list)
    damage: list[bytes] = field(default_factory=list)
    clouds: bytes = b""
    spikes: Spikes | None = None
    spike_masks: dict[Grade, bytes] = field(default_factory=dict)  # of each grade and those above it


def not_in_lines(bad: np.ndarray) -> tuple[np.ndarray, list[list[Run]]]:
    """The empty pixels that no dropped row or column explains, and those rows and columns."""
    rest = bad.copy()
    dropped = [lines.dropped(bad), lines.dropped(bad.T)]
    lines.erase(rest, dropped[0], False)
    lines.erase(rest.T, dropped[1], False)
    # A cloud that lines cut into slices is given back the pieces between them, so that it keeps its shape.
    for axis in (0, 1):
        if dropped[axis] and rest.any():
            across = ndimage.label(bad, np.indices((3, 3))[1 - axis] == 1)[0]
            rest |= bad & (np.bincount(across[rest], minlength=across.max() + 1) >= _FEWEST_SLICES)[across]
    return rest, dropped


def _periodic(runs: Sequence[Run], count: int) -> bool:
    faulty = np.isin(np.arange(count), [run.line for run in runs])
    return bool(Detectors.of(faulty, np.ones(count, bool)).period)


class Cell:
    def __init__(self, search: Search, window: Window) -> None:
        self.window, self._search = window, search
        self.bands = [BandFindings() for _ in search.levels]

    def examined(self) -> Cell:
        block = self._search.scene.read(self.window.grown(_HALO))
        self._around, self._inner = block.window, self.window.within(block.window)
        self._sort_empty_pixels(block)
        cover = {}
        for band, level in enumerate(self._search.levels):
            if level.judged:
                cover[band] = self.bands[band].counts["good"]
            elif not level.classes:
                self._without_stuck_lines(block, band)
        for group in band_groups(cover):
            self._examine_values(block, group)
        return self

    def _sort_empty_pixels(self, block: Block) -> None:
        inner = block.crop(self.window)
        void = ~inner.good.any(axis=0)
        marked = np.broadcast_to(self._search.marked(block.window), block.bad.shape)
        for band, found in enumerate(self.bands):
            self._search.job.check()
            if band and all(np.array_equal(each[band], each[band - 1]) for each in (block.bad, block.outside, marked)):
                self._copy_empty_pixels(self.bands[band - 1], found)
                continue
            outside = inner.outside[band]
            found.counts.update(good=np.count_nonzero(inner.good[band]), outside=np.count_nonzero(outside))
            found.inside = np.count_nonzero(~outside, axis=1), np.count_nonzero(~outside, axis=0)
            if inner.bad[band].any():
                self._sort_band(band, block, marked[band], void)

    def _sort_band(self, band: int, block: Block, marked: np.ndarray, void: np.ndarray) -> None:
        """`void` is where the cell has no good pixel in any band."""
        found = self.bands[band]
        rest, dropped = not_in_lines(block.bad[band])
        for axis in (0, 1):
            self._add_runs(band, axis, dropped[axis])
        # What is marked needs no shape to be filled, and may hide part of another's.
        found.counts["marked"] = np.count_nonzero((rest & marked)[self._inner])
        rest &= ~marked
        kinds = self._search.survey.sensor_damage(rest, block.outside[band] | marked) if rest.any() else {}
        for kind, mask in kinds.items():
            self._add_pixels(band, kind, mask)
            rest = rest & ~mask
        clouds = rest[self._inner] & void
        if clouds.any():
            found.clouds = pack(clouds)
        found.counts["masked"] = np.count_nonzero(clouds if any(dropped) else rest[self._inner])

    @staticmethod
    def _copy_empty_pixels(source: BandFindings, target: BandFindings) -> None:
        target.runs = list(source.runs[0]), list(source.runs[1])
        target.counts, target.damage = source.counts.copy(), list(source.damage)
        target.inside, target.clouds = source.inside, source.clouds

    def _without_stuck_lines(self, block: Block, band: int) -> np.ndarray:
        """The band's image, NaN where it is not good and on its constant and copied lines, which are noted."""
        self._search.job.check()
        bands = slice(band, band + 1)
        image = Block(block.values[bands], block.bad[bands], block.outside[bands], block.window).floats()[0]
        for axis, view in enumerate((image, image.T)):
            if view.shape[1] >= 2 * lines.SEGMENT:
                with np.errstate(over="ignore", invalid="ignore"):  # values near the type's limit
                    stuck = lines.constant(view) + lines.duplicated(view)
                self._add_runs(band, axis, stuck)
                lines.erase(view, stuck)
        return image

    def _examine_values(self, block: Block, group: list[int]) -> None:
        images = [self._without_stuck_lines(block, band) for band in group]
        evidence = Evidence.of(images, [self._search.levels[band] for band in group])
        del images
        views = evidence, evidence.transposed()
        ways = [(axis, index) for axis in (0, 1) for index in range(len(group))]
        # Noisy detectors go first, or their crowded lines would be taken for strips. Other noise may lie in a block.
        noisy = {}
        for axis, index in ways:
            self._search.job.check()
            noisy[axis, index] = noisy_lines(views[axis], index)
            if _periodic(noisy[axis, index], len(views[axis].images[index])):
                self._take_noisy(group[index], axis, views[axis].images[index], noisy.pop((axis, index)))
        for axis, index in ways:
            self._search.job.check()
            for fault in find_strips(views[axis], index):
                self._add_strip(group[fault.band], axis, fault, block)
        for (axis, index), runs in noisy.items():
            image = views[axis].images[index]
            left = [run for run in runs if np.isnan(image[run.line, run.start : run.stop]).mean() < _TAKEN]
            self._take_noisy(group[index], axis, image, left)
        if "hot-pixels" not in self._search.skip:
            for index, band in enumerate(group):
                self._search.job.check()
                self._add_spikes(band, find_spikes(evidence, index))

    def _take_noisy(self, band: int, axis: int, image: np.ndarray, runs: Sequence[Run]) -> None:
        self._add_runs(band, axis, runs)
        lines.erase(image, runs)

    def _add_runs(self, band: int, axis: int, runs: Sequence[Run]) -> None:
        """`runs` are counted from the corner of the halo."""
        around, own = (self._around.transposed(), self.window.transposed()) if axis else (self._around, self.window)
        for run in runs:
            place = Window(run.line, run.start, run.line + 1, run.stop).moved(around.top, around.left) & own
            if not place.empty:
                self.bands[band].runs[axis].append(Run(run.kind, place.top, place.left, place.right))

    def _add_pixels(self, band: int, kind: str, mask: np.ndarray) -> int:
        count = 0 if SWITCH_OF[kind] in self._search.skip else np.count_nonzero(mask[self._inner])
        if count:
            self.bands[band].counts[kind] += count
            self.bands[band].damage.append(pack(mask[self._inner]))
        return count

    def _add_strip(self, band: int, axis: int, fault: Fault, block: Block) -> None:
        strip, edge = fault.strip, fault.strip.top
        shape = self._around.shape[::-1] if axis else self._around.shape
        if strip.thickness <= THIN and not edge.slope:
            start = edge.start if edge.start > _NEAR_END else 0
            stop = edge.stop if edge.stop < shape[1] - _NEAR_END else shape[1]
            first, end = strip.bounds()
            self._add_runs(band, axis, [Run(fault.kind, line, start, stop) for line in range(first[0], end[0])])
            return
        mask = (strip.mask(shape).T if axis else strip.mask(shape)) & block.good[band]
        if strip.thickness > THIN:
            self._add_pixels(band, "bad-blocks", mask)
        elif self._add_pixels(band, "tilted-lines", mask):
            tilt = float(np.degrees(np.arctan(edge.slope)))
            self.bands[band].angles.append(tilt % 180 - 90 if axis else -tilt)

    def _add_spikes(self, band: int, spikes: Spikes) -> None:
        spikes = spikes.within(self.window.moved(-self._around.top, -self._around.left))
        found = self.bands[band]
        found.spikes = spikes
        for grade in Grade:
            if (chosen := spikes.grades >= grade).any():
                mask = np.zeros(self.window.shape, bool)
                mask[spikes.rows[chosen], spikes.columns[chosen]] = True
                found.spike_masks[grade] = pack(mask)
