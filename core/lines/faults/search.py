"""One reading of a scene that finds its damage: each cell is examined alone, and the findings are then joined."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from ...engine.jobs import Job
from ...engine.scene import Block, Scene
from ...engine.windows import Window, cell_size
from ...numerics.sampling import search_blocks
from ..footprint import footprint_directions
from ..selection import Selection
from .cell import BandFindings, Cell, Search, not_in_lines
from .detectors import Detectors
from .diagnosis import SWITCH_OF, Diagnosis, FaultyLines, FaultyPixels
from .gaps import GapModel
from .levels import Level
from .spikes import Census, Kind
from .stuck import SEGMENT, Run

DIRECTIONS = ("rows", "columns")
_LARGEST_CELL = 1024
_BANDS_PER_COPY = 2  # only a group of bands at a time is held as floats, so cells can be larger than usual
_MOST_THREADS = 5  # each holds up to 160 MiB
_LEVEL_SAMPLES, _LEVEL_SIDE = 16, 256
_GAP_SAMPLES = 6
_MANY_LINES = 8  # of one kind, which only a sensor makes
_LINE_KINDS = ("dropped", "constant", "duplicated", "weak", "noisy", "bad")  # the first to claim a line keeps it
_EXACT_KINDS = _LINE_KINDS[:3]  # the ends of the others are uncertain
_NEARLY_WHOLE = 0.8  # of a line


@dataclass
class _Band:
    """What the cells have shown of one band. Pairs are for rows and for columns."""

    inside: tuple[np.ndarray, np.ndarray]
    runs: tuple[list[Run], list[Run]] = field(default_factory=lambda: ([], []))
    pixels: list[tuple[Window, FaultyPixels, bytes]] = field(default_factory=list)
    census: Census = field(default_factory=Census)
    spikes: dict[Window, dict[Kind, tuple[FaultyPixels, bytes]]] = field(default_factory=dict)

    def add(self, cell: Window, found: BandFindings) -> None:
        for axis, lines in enumerate((cell.rows, cell.columns)):
            self.inside[axis][lines] += found.inside[axis]
            self.runs[axis].extend(found.runs[axis])
        self.pixels += [(cell, *each) for each in found.pixels]
        self.census.add(found.census)
        self.spikes[cell] = found.spikes

    def all_pixels(self) -> list[tuple[Window, FaultyPixels, bytes]]:
        """With the spikes, which can only be judged once all cells are known."""
        pixels = list(self.pixels)
        for kind, witnessed in self.census.verdicts().items():
            spikes = [(cell, *own[kind]) for cell, own in self.spikes.items() if kind in own]
            pixels += [(cell, replace(found, suspected=not witnessed), mask) for cell, found, mask in spikes]
        return pixels


def diagnose(
    scene: Scene,
    job: Job,
    selection: Selection | None = None,
    classes: bool = False,
    marked: Callable[[Window], np.ndarray | bool] = lambda window: False,
    slc_off: bool = False,
    surroundings: Scene | None = None,
    declared: bool = True,
) -> Diagnosis:
    """Of `classes`, only empty pixels are damage.

    `marked` pixels are known to be bad already, and an `slc_off` scene is known to have wedges. The gaps of a
    scene that was cut from a raster are judged by its `surroundings`. Unless they are `declared`, they are a guess.
    """
    count, rows, columns = scene.shape
    levels = [Level(classes=True)] * count if classes else _levels(scene, job)
    gaps = _gap_model(surroundings or scene, (lambda window: False) if surroundings else marked, slc_off, job)
    gaps = replace(gaps, declared=declared)
    directions = footprint_directions(scene) + ([gaps.wedges] if gaps.wedges else [])
    diagnosis = Diagnosis(scene.shape, selection or Selection())
    search = Search(scene, gaps, directions, levels, diagnosis.selection, marked, job)
    diagnosis.noise_bands = [band for band, level in enumerate(levels) if level.noise]
    diagnosis.class_bands = [band for band, level in enumerate(levels) if level.classes]
    bands = [_Band((np.zeros(rows, np.int32), np.zeros(columns, np.int32))) for _ in range(count)]

    def take(cell: Cell) -> None:
        for band, found in enumerate(cell.bands):
            bands[band].add(cell.window, found)
            diagnosis.counts.update({(band, kind): pixels for kind, pixels in found.counts.items()})
            if found.clouds:
                diagnosis.clouds.add(cell.window, band, found.clouds)

    few_threads = replace(job, threads=min(job.threads, _MOST_THREADS))
    few_threads.stream(lambda window: Cell(search, window).examined(), _equal_cells(scene.shape), take)
    copies = [[{run.line for run in runs if run.kind == "duplicated"} for runs in band.runs] for band in bands]
    for index, band in enumerate(bands):
        job.check()
        for axis, direction in enumerate(DIRECTIONS):
            runs = band.runs[axis]
            if _resampled(copies, index, axis):
                runs = [run for run in runs if run.kind != "duplicated"]
            faults = _faulty_lines(runs, band.inside[axis], direction)
            diagnosis.lines[index] += [each for each in faults if SWITCH_OF[each.kind] not in diagnosis.selection.skip]
        pixels = band.all_pixels()
        diagnosis.found[index] = FaultyPixels.joined(found for _, found, _ in pixels)
        for cell, found, mask in pixels:
            if diagnosis.mends(found):
                diagnosis.pixels.add(cell, index, mask)
    return diagnosis


def _equal_cells(shape: tuple[int, int, int]) -> list[Window]:
    """Cells of nearly one size, since a sliver at the edge would show too little."""
    size = cell_size(shape[0] // _BANDS_PER_COPY, _LARGEST_CELL)
    rows, columns = (np.linspace(0, length, math.ceil(length / size) + 1).astype(int).tolist() for length in shape[1:])
    return [
        Window(top, left, bottom, right)
        for top, bottom in zip(rows, rows[1:])
        for left, right in zip(columns, columns[1:])
    ]


def _levels(scene: Scene, job: Job) -> list[Level]:
    side = cell_size(scene.shape[0] * _LEVEL_SAMPLES // _BANDS_PER_COPY, _LEVEL_SIDE)
    samples = search_blocks(scene, lambda block: block.good.any(), side, _LEVEL_SAMPLES, job)
    if not samples:
        return [Level()] * scene.shape[0]
    return job.quiet().map(lambda band: Level.of(samples, band), range(scene.shape[0]))


def _gap_model(scene: Scene, marked: Callable[[Window], np.ndarray | bool], slc_off: bool, job: Job) -> GapModel:
    def worst(block: Block) -> Block:
        """The band with most unmarked empty pixels, among those with any good ones. Other bad pixels are outside."""
        empty = block.bad & ~np.asarray(marked(block.window))
        losses = [np.count_nonzero(each) * good.any() for each, good in zip(empty, block.good)]
        band = int(np.argmax(losses))
        gaps = not_in_lines(empty[band])[0][None] if losses[band] else np.zeros_like(empty[:1])
        return Block(block.values[[band]], gaps, ~block.good[[band]] & ~gaps, block.window)

    samples = search_blocks(scene, lambda block: worst(block).bad.any(), cell_size(scene.shape[0]), _GAP_SAMPLES, job)
    return GapModel.of([worst(block) for block in samples], slc_off)


def _resampled(copies: list[list[set[int]]], band: int, axis: int) -> bool:
    """Nearest-neighbour enlargement repeats lines too: in both directions, or evenly spaced in every band."""
    own, across = copies[band][axis], copies[band][1 - axis]
    if len(own) > 1 and len(across) > 1:
        return True
    evenly_spaced = len(own) > 3 and np.ptp(np.diff(sorted(own))) <= 1
    return bool(evenly_spaced) and all(len(each[axis] ^ own) <= len(own) / 4 for each in copies)


def _faulty_lines(runs: Sequence[Run], inside: np.ndarray, direction: str) -> list[FaultyLines]:
    """Whole lines, parts of lines and detectors, by kind. `inside` is each line's number of pixels."""
    by_kind: dict[str, list[Run]] = defaultdict(list)
    for run in runs:
        by_kind[run.kind].append(run)
    faults, taken = [], np.zeros(len(inside), bool)
    for kind in (kind for kind in _LINE_KINDS if kind in by_kind):
        own = _joined(by_kind[kind])
        covered = np.bincount([run.line for run in own], [run.stop - run.start for run in own], len(inside))
        mostly = covered > _NEARLY_WHOLE * inside
        whole = (covered >= inside) if kind in _EXACT_KINDS else mostly
        detectors = Detectors.of(mostly, inside >= 2 * SEGMENT)
        if kind != "dropped":  # a faulty detector is faulty even where the ground hides it
            whole = whole | detectors.drew(np.arange(len(inside)))
        whole = whole & ~taken & (inside > 0)
        taken |= whole
        partial = [run for run in own if not taken[run.line]]
        witnessed = detectors.drew(np.arange(len(inside)))
        witnessed[[run.line for run in by_kind[kind] if run.witnessed]] = True
        if kind == "noisy" and ndimage.label(mostly)[1] >= _MANY_LINES:
            witnessed |= mostly
        for suspected, chosen in enumerate((witnessed, ~witnessed)):
            lines, parts = np.flatnonzero(whole & chosen).tolist(), [run for run in partial if chosen[run.line]]
            pattern = Detectors() if suspected else detectors
            if lines or parts:
                faults.append(
                    FaultyLines(kind, direction, lines, parts, pattern.period, pattern.failed, bool(suspected))
                )
    return faults


def _joined(runs: Sequence[Run]) -> list[Run]:
    """In order, with runs that touch made one."""
    joined: list[Run] = []
    for run in sorted(runs, key=lambda run: (run.line, run.start)):
        if joined and joined[-1].line == run.line and joined[-1].stop >= run.start:
            joined[-1] = replace(joined[-1], stop=max(run.stop, joined[-1].stop))
        else:
            joined.append(run)
    return joined
