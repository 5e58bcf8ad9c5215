"""Examines one cell of a raster: its empty pixels, then its stuck lines, and last what the model does not explain."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from ...engine.jobs import Job
from ...engine.scene import Block, Scene, float_type
from ...engine.windows import Window
from ...numerics.packing import pack
from ..direction import Direction
from ..selection import Selection
from . import stuck
from .detectors import Detectors
from .diagnosis import SWITCH_OF, FaultyPixels
from .edges import THIN
from .evidence import Evidence, band_groups
from .gaps import GapModel
from .levels import Level
from .noise import noisy_lines
from .spikes import Census, Kind, find_spikes
from .strips import Fault, find_strips
from .stuck import Run

_HALO = 48  # as thick as the thickest lost lines, and as long as the shortest
_FEWEST_SLICES = 3  # pixels of cloud across a lost line, for the line to count as part of the cloud there
_TAKEN = 0.7  # of a noisy run; if so much is gone, it was part of a strip
_LIVELY = 0.5  # the share of the steps in a band that are not 0


@dataclass(frozen=True)
class Search:
    """What holds for the whole raster."""

    scene: Scene
    gaps: GapModel
    directions: Sequence[Direction]  # that the footprint and the gaps suggest
    levels: Sequence[Level]
    selection: Selection
    marked: Callable[[Window], np.ndarray | bool]
    job: Job


@dataclass
class BandFindings:
    """What one band shows in one cell. Pairs are for rows and for columns."""

    runs: tuple[list[Run], list[Run]] = field(default_factory=lambda: ([], []))
    inside: tuple[np.ndarray, ...] = ()  # each line's pixels that are not outside
    counts: Counter[str] = field(default_factory=Counter)
    pixels: list[tuple[FaultyPixels, bytes]] = field(default_factory=list)  # each with its mask
    clouds: bytes = b""
    census: Census = field(default_factory=Census)
    spikes: dict[Kind, tuple[FaultyPixels, bytes]] = field(default_factory=dict)


def not_in_lines(bad: np.ndarray) -> tuple[np.ndarray, list[list[Run]]]:
    """The empty pixels that no dropped row or column explains, and those rows and columns."""
    rest = bad.copy()
    dropped = [stuck.dropped(bad), stuck.dropped(bad.T)]
    stuck.erase(rest, dropped[0], False)
    stuck.erase(rest.T, dropped[1], False)
    # A cloud that lines cut into slices is given back the pieces between them, so that it keeps its shape.
    for axis in (0, 1):
        if dropped[axis] and rest.any():
            across = ndimage.label(bad, np.indices((3, 3))[1 - axis] == 1)[0]
            rest |= bad & (np.bincount(across[rest], minlength=across.max() + 1) >= _FEWEST_SLICES)[across]
    return rest, dropped


def _with_other_bands(run: Run, band: int, block: Block) -> Run:
    """A constant or copied line has a witness if most of the other bands go on changing there."""
    lines = Window(run.line - 1, run.start, run.line + 1, run.stop).moved(block.window.top, block.window.left)
    others = np.delete(block.crop(lines).floats(float), band, 0)
    changes = np.diff(others, axis=1) if run.kind == "duplicated" else np.diff(others[:, -1:])
    lively = np.count_nonzero(np.abs(changes) > 0, axis=(1, 2)) > _LIVELY * changes.shape[2]
    return replace(run, witnessed=run.witnessed or 2 * np.count_nonzero(lively) > len(lively))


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
            self._add_runs(band, axis, [self._with_the_gaps(run, axis, block, band) for run in dropped[axis]])
        # What is marked needs no shape to be filled, and may hide part of another's.
        found.counts["marked"] = np.count_nonzero((rest & marked)[self._inner])
        rest &= ~marked
        kinds = self._search.gaps.sensor_damage(rest, block.outside[band] | marked) if rest.any() else {}
        for kind, mask in kinds.items():
            wedges = self._search.gaps.wedges
            self._add_pixels(band, kind, mask, True, wedges.angle if wedges else None)
            rest = rest & ~mask
        clouds = rest[self._inner] & void
        if clouds.any():
            found.clouds = pack(clouds)
        found.counts["masked"] = np.count_nonzero(clouds if any(dropped) else rest[self._inner])

    def _with_the_gaps(self, run: Run, axis: int, block: Block, band: int) -> Run:
        """Among the crumbs of a mask, a straight stretch may be a road. Only a whole, declared line is beyond doubt."""
        gaps, view = self._search.gaps, block.transposed() if axis else block
        whole = not view.good[band, run.line].any()
        others = view.good[:, run.line, run.start : run.stop].any()
        return replace(run, witnessed=bool(gaps.scattered or gaps.wedges or others or (whole and gaps.declared)))

    @staticmethod
    def _copy_empty_pixels(source: BandFindings, target: BandFindings) -> None:
        target.runs = list(source.runs[0]), list(source.runs[1])
        target.counts, target.pixels = source.counts.copy(), list(source.pixels)
        target.inside, target.clouds = source.inside, source.clouds

    def _without_stuck_lines(self, block: Block, band: int) -> np.ndarray:
        """The band's image, NaN where it is not good and on its constant and copied lines, which are noted."""
        self._search.job.check()
        bands = slice(band, band + 1)
        image = Block(block.values[bands], block.bad[bands], block.outside[bands], block.window).floats()[0]
        views = [(axis, view) for axis, view in enumerate((image, image.T)) if view.shape[1] >= 2 * stuck.SEGMENT]
        with np.errstate(over="ignore", invalid="ignore"):  # values near the type's limit
            found = [stuck.constant(view) + stuck.duplicated(view) for _, view in views]
        for (axis, view), runs in zip(views, found):
            turned = block.transposed() if axis else block
            self._add_runs(band, axis, [_with_other_bands(run, band, turned) for run in runs])
            stuck.erase(view, runs)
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
        for axis in (0, 1):
            hints = [each.slope for each in self._search.directions if each.turned == bool(axis)]
            for fault in find_strips(views[axis], hints, self._search.job.check):
                self._add_strip(group[fault.band], axis, fault, block)
        for (axis, index), runs in noisy.items():
            image = views[axis].images[index]
            left = [run for run in runs if np.isnan(image[run.line, run.start : run.stop]).mean() < _TAKEN]
            self._take_noisy(group[index], axis, image, left)
        if "hot-pixels" not in self._search.selection.skip:
            for index, band in enumerate(group):
                self._search.job.check()
                self._add_spikes(band, evidence, index, block.values.dtype)

    def _take_noisy(self, band: int, axis: int, image: np.ndarray, runs: Sequence[Run]) -> None:
        self._add_runs(band, axis, runs)
        stuck.erase(image, runs)

    def _add_runs(self, band: int, axis: int, runs: Sequence[Run]) -> None:
        """`runs` are counted from the corner of the halo."""
        around, own = (self._around.transposed(), self.window.transposed()) if axis else (self._around, self.window)
        for run in runs:
            place = Window(run.line, run.start, run.line + 1, run.stop).moved(around.top, around.left) & own
            if not place.empty:
                self.bands[band].runs[axis].append(replace(run, line=place.top, start=place.left, stop=place.right))

    def _packed(self, kind: str, mask: np.ndarray, witnessed: bool, angle: float | None) -> tuple[FaultyPixels, bytes]:
        own = mask[self._inner]
        return FaultyPixels.of(kind, own, self.window, not witnessed, angle), pack(own)

    def _add_pixels(self, band: int, kind: str, mask: np.ndarray, witnessed: bool, angle: float | None = None) -> None:
        if SWITCH_OF[kind] not in self._search.selection.skip and mask[self._inner].any():
            self.bands[band].pixels.append(self._packed(kind, mask, witnessed, angle))

    def _add_strip(self, band: int, axis: int, fault: Fault, block: Block) -> None:
        strip = fault.strip
        shape = self._around.shape[::-1] if axis else self._around.shape
        if strip.thickness <= THIN and not strip.slope:
            rows = range(round(strip.top + 0.5), round(strip.bottom + 0.5))
            self._add_runs(band, axis, [Run(fault.kind, row, strip.start, strip.stop, fault.witnessed) for row in rows])
            return
        mask = (strip.mask(shape).T if axis else strip.mask(shape)) & block.good[band]
        if strip.thickness > THIN:
            self._add_pixels(band, "bad-blocks", mask, fault.witnessed)
        else:
            self._add_pixels(band, "tilted-lines", mask, fault.witnessed, Direction(bool(axis), strip.slope).angle)

    def _add_spikes(self, band: int, evidence: Evidence, index: int, dtype: np.dtype) -> None:
        found, level = self.bands[band], self._search.levels[band]
        ends = np.array([0, np.iinfo(dtype).min, np.iinfo(dtype).max] if dtype.kind != "f" else [0], float_type(dtype))
        inner = self.window.moved(-self._around.top, -self._around.left)
        found.census, masks = find_spikes(evidence, index, inner, level.standardise(ends).tolist())
        for kind, mask in masks.items():
            if mask[self._inner].any():
                found.spikes[kind] = self._packed("hot-pixels", mask, True, None)
