"""One reading of a scene that finds its faulty lines and sorts its empty pixels."""

from __future__ import annotations

import zlib
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from ..gaps import dilate
from ..jobs import Job
from ..sampling import search_blocks
from ..scene import Block, Scene
from ..windows import Window, cell_size
from . import lines
from .lines import Run
from .shapes import Survey

DIRECTIONS = ("rows", "columns")
_HALO = 64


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

    def moved(self, window: Window) -> FaultyLines:
        """As numbered in the raster that the diagnosed `window` was cut from."""
        first, along = (window.top, window.left) if self.direction == "rows" else (window.left, window.top)
        partial = [Run(run.kind, run.line + first, run.start + along, run.stop + along) for run in self.partial]
        detectors = sorted((each + first) % self.period for each in self.detectors)
        return replace(self, whole=[each + first for each in self.whole], partial=partial, detectors=detectors)


@dataclass
class Diagnosis:
    shape: tuple[int, int, int]
    survey: Survey
    lines: dict[int, list[FaultyLines]] = field(default_factory=lambda: defaultdict(list))
    counts: Counter[tuple[int, str]] = field(default_factory=Counter)  # pixels by band and kind
    _packed: dict[Window, bytes] = field(
        default_factory=dict
    )  # two masks: the empty pixels that are damage, and clouds

    def damage(self, window: Window) -> np.ndarray:
        """(band, row, column): the pixels that the sensor spoiled."""
        masks = np.zeros((2, self.shape[0], *window.shape), bool)
        for cell, packed in self._packed.items():
            if not (part := cell & window).empty:
                bits = np.frombuffer(zlib.decompress(packed), np.uint8).reshape(2, self.shape[0], cell.shape[0], -1)
                _, rows, columns = part.within(cell)
                masks[part.within(window)] = np.unpackbits(bits[..., rows, :], axis=-1)[..., columns]
        damage, clouds = masks
        for band, faults in self.lines.items():
            for each in faults:
                view, seen = (
                    (damage[band], window) if each.direction == "rows" else (damage[band].T, window.transposed())
                )
                view[np.isin(seen.rows, each.whole)] = True
                _paint(view, each.partial, seen)
        return damage & ~clouds

    def dead_detectors(self, block: Block) -> np.ndarray:
        """Their lines wherever another band has data, also stretches that are too short to be found by themselves."""
        mask = np.zeros(block.bad.shape, bool)
        for band, faults in self.lines.items():
            for each in (each for each in faults if each.kind == "dropped" and each.period):
                view, seen = (
                    (mask[band], block.window)
                    if each.direction == "rows"
                    else (mask[band].T, block.window.transposed())
                )
                view[np.isin(seen.rows % each.period, each.detectors)] = True
        return mask & block.good.any(axis=0)


class DiagnosedScene:
    """A scene whose bad pixels are the sensor's damage. Other empty pixels are outside, unless they are `marked`."""

    def __init__(
        self,
        scene: Scene,
        diagnosis: Diagnosis,
        every_gap: bool = False,
        marked: Callable[[Window], np.ndarray | bool] = lambda window: False,
    ) -> None:
        self._scene, self._diagnosis, self._every_gap, self._marked, self.shape = (
            scene,
            diagnosis,
            every_gap,
            marked,
            scene.shape,
        )

    def read(self, window: Window) -> Block:
        block = self._scene.read(window)
        bad = self._diagnosis.damage(block.window) & ~block.outside
        bad |= block.bad & (self._every_gap or self._diagnosis.dead_detectors(block) | self._marked(block.window))
        return Block(block.values, bad, ~bad & ~block.good, block.window)


@dataclass
class _Part:
    """What one cell shows. Lists and keys run over bands and directions."""

    window: Window
    runs: dict[tuple[int, int], list[Run]] = field(default_factory=dict)
    sums: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)
    counts: Counter[tuple[int, str]] = field(default_factory=Counter)
    packed: bytes = b""


def diagnose(scene: Scene, job: Job) -> Diagnosis:
    samples = search_blocks(
        scene,
        lambda block: (block.bad & block.good.any(axis=(1, 2))[:, None, None]).any(),
        cell_size(scene.shape[0]),
        6,
        job,
    )
    masks = [
        _not_in_lines(block.bad[np.argmax(block.bad.sum(axis=(1, 2)) * block.good.any(axis=(1, 2)))])[0]
        for block in samples
    ]
    diagnosis = Diagnosis(scene.shape, Survey.of(masks))
    runs: dict[tuple[int, int], list[Run]] = defaultdict(list)
    sums = {(band, axis): np.zeros((9, scene.shape[1 + axis])) for band in range(scene.shape[0]) for axis in (0, 1)}

    def take(part: _Part) -> None:
        diagnosis.counts += part.counts
        if part.packed:
            diagnosis._packed[part.window] = part.packed
        for key, found in part.sums.items():
            runs[key] += part.runs[key]
            sums[key][:, (part.window.columns if key[1] else part.window.rows)] += found

    cells = Window.whole(scene.shape).split(cell_size(scene.shape[0], 1024))
    job.stream(lambda cell: _examine(scene, cell, diagnosis.survey, job), cells, take)
    copies = [
        [{run.line for run in runs[band, axis] if run.kind == "duplicated"} for axis in (0, 1)]
        for band in range(scene.shape[0])
    ]
    for (band, axis), totals in sums.items():
        found = runs[band, axis]
        if _resampled(copies, band, axis):
            found = [run for run in found if run.kind != "duplicated"]
        diagnosis.lines[band] += _faulty_lines(found, totals, DIRECTIONS[axis])
    return diagnosis


def _examine(scene: Scene, cell: Window, survey: Survey, job: Job) -> _Part:
    block, part = scene.read(cell.grown(_HALO)), _Part(cell)
    inner, values = cell.within(block.window), block.floats()
    shapes, clouds = masks = np.zeros((2, len(values), *cell.shape), bool)
    void = ~block.good[inner].any(axis=0)
    for band, (image, bad, outside) in enumerate(zip(values, block.bad, block.outside)):
        job.check()
        if band == 0 or not np.array_equal(bad, block.bad[band - 1]):
            rest, dropped = _not_in_lines(bad)
            border = dilate(np.pad(outside, 1, constant_values=True))[1:-1, 1:-1]
            kinds = survey.sensor_damage(rest, border) if rest.any() else {}
        for kind, mask in kinds.items():
            shapes[band] |= mask[inner]
            part.counts[band, kind] = np.count_nonzero(mask[inner])
        clouds[band] = rest[inner] & ~shapes[band] & void  # a lost line is not followed under them
        part.counts[band, "masked"] = np.count_nonzero(clouds[band] if any(dropped) else rest[inner] & ~shapes[band])
        part.counts[band, "outside"] = np.count_nonzero(outside[inner])
        part.counts[band, "good"] = np.count_nonzero(block.good[band][inner])
        for axis, (around, own) in enumerate(((block.window, cell), (block.window.transposed(), cell.transposed()))):
            view = np.ascontiguousarray(image.T) if axis else image.copy()
            found, ratios = list(dropped[axis]), np.empty((len(view), 0))
            if view.shape[1] >= 2 * lines.SEGMENT:
                found += (stuck := lines.constant(view) + lines.duplicated(view))
                for run in stuck:  # or their neighbours would seem noisy
                    view[run.line, run.start : run.stop] = np.nan
                ratios = lines.noise_ratios(view)
                found += lines.noisy(view, ratios)
            placed = (
                Run(
                    run.kind,
                    run.line + around.top,
                    max(run.start + around.left, own.left),
                    min(run.stop + around.left, own.right),
                )
                for run in found
            )
            part.runs[band, axis] = [run for run in placed if own.top <= run.line < own.bottom and run.start < run.stop]
            _, rows, columns = own.within(around)
            inside = own.shape[1] - np.count_nonzero((outside.T if axis else outside)[rows, columns], axis=1)
            part.sums[band, axis] = np.vstack([lines.line_sums(view[:, columns], ratios)[:, rows], inside])
    if masks.any():
        part.packed = zlib.compress(np.packbits(masks, axis=-1).tobytes(), 1)
    return part


def _not_in_lines(bad: np.ndarray) -> tuple[np.ndarray, list[list[Run]]]:
    """The empty pixels that no dropped row or column explains, and those rows and columns."""
    rest, dropped = bad.copy(), [lines.dropped(each) if bad.any() else [] for each in (bad, bad.T)]
    for view, runs in zip((rest, rest.T), dropped):
        for run in runs:
            view[run.line, run.start : run.stop] = False
    # A cloud that lines cut into slices is given back the pieces between them, so that it keeps its shape.
    for axis in (0, 1):
        if dropped[axis] and rest.any():
            across = ndimage.label(bad, np.indices((3, 3))[1 - axis] == 1)[0]
            rest |= bad & (np.bincount(across[rest], minlength=across.max() + 1) >= 3)[across]
    return rest, dropped


def _paint(mask: np.ndarray, runs: list[Run], window: Window) -> None:
    for run in runs:
        if window.top <= run.line < window.bottom and run.stop > window.left:
            mask[run.line - window.top, max(run.start - window.left, 0) : run.stop - window.left] = True


def _resampled(copies: list[list[set[int]]], band: int, axis: int) -> bool:
    """Nearest-neighbour enlargement repeats lines too: in both directions, or evenly spaced in every band."""
    own = copies[band][axis]
    even = len(own) > 3 and np.ptp(np.diff(sorted(own))) <= 1
    return (len(own) > 1 and len(copies[band][1 - axis]) > 1) or (
        even and all(len(each[axis] ^ own) <= len(own) / 4 for each in copies)
    )


def _faulty_lines(runs: list[Run], sums: np.ndarray, direction: str) -> list[FaultyLines]:
    noisy, weak, loudness = lines.whole_lines(sums[:-1])
    inside, taken, faults = sums[-1], np.zeros(sums.shape[1], bool), []
    for kind in ("dropped", "constant", "duplicated", "weak", "noisy"):
        own = sorted((run for run in runs if run.kind == kind), key=lambda run: (run.line, run.start))
        covered = np.bincount([run.line for run in own], [run.stop - run.start for run in own], len(inside))
        whole = (covered > 0) & (covered >= inside)
        whole |= {"weak": weak, "noisy": noisy | lines.noisy_detectors(loudness)}.get(kind, False)
        period, detectors = lines.periodic(whole | (covered > 0.8 * inside), inside >= 2 * lines.SEGMENT)
        if kind != "dropped":  # a faulty detector is faulty even where the ground hides it
            whole |= np.isin(np.arange(len(whole)) % max(period, 1), detectors)
        whole &= ~taken & (inside > 0)
        taken |= whole
        partial: list[Run] = []
        for run in (each for each in own if not taken[each.line]):
            if partial and partial[-1].line == run.line and partial[-1].stop >= run.start:
                run = replace(partial[-1], stop=max(run.stop, partial.pop().stop))
            partial.append(run)
        if whole.any() or partial:
            faults.append(FaultyLines(kind, direction, np.flatnonzero(whole).tolist(), partial, period, detectors))
    return faults
