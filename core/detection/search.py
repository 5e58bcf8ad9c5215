"""One reading of a scene that finds its damage: each cell is examined alone, and the findings are then joined."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..engine.jobs import Job
from ..engine.scene import Block, Scene
from ..engine.windows import Window, cell_size
from ..numerics.sampling import search_blocks
from .cell import BandFindings, Cell, Search, not_in_lines
from .diagnosis import SWITCH_OF, Diagnosis, FaultyLines
from .levels import Level
from .lines import SEGMENT, Run
from .periods import Detectors
from .shapes import Survey
from .spikes import Grade, Tally

DIRECTIONS = ("rows", "columns")
_LARGEST_CELL = 1024
_BANDS_PER_COPY = 2  # only a group of bands at a time is held as floats, so cells can be larger than usual
_MOST_THREADS = 5  # each holds up to 160 MiB
_LEVEL_SAMPLES, _LEVEL_SIDE = 16, 256
_SURVEY_SAMPLES = 6
_LINE_KINDS = ("dropped", "constant", "duplicated", "weak", "noisy", "bad")  # the first to claim a line keeps it
_EXACT_KINDS = _LINE_KINDS[:3]  # the ends of the others are uncertain
_NEARLY_WHOLE = 0.8  # of a line


@dataclass
class _Band:
    """What the cells have shown of one band. Pairs are for rows and for columns."""

    inside: tuple[np.ndarray, np.ndarray]
    runs: tuple[list[Run], list[Run]] = field(default_factory=lambda: ([], []))
    spikes: Tally = field(default_factory=Tally)
    spike_masks: dict[Window, dict[Grade, bytes]] = field(default_factory=dict)

    def add(self, cell: Window, found: BandFindings) -> None:
        for axis, lines in enumerate((cell.rows, cell.columns)):
            self.inside[axis][lines] += found.inside[axis]
            self.runs[axis].extend(found.runs[axis])
        if found.spikes:
            self.spikes.add(found.spikes.grades, found.spikes.spills)
            self.spike_masks[cell] = found.spike_masks


def diagnose(
    scene: Scene,
    job: Job,
    skip: Collection[str] = (),
    classes: bool = False,
    marked: Callable[[Window], np.ndarray | bool] = lambda window: False,
    slc_off: bool = False,
) -> Diagnosis:
    """Kinds in `skip` are left out, and of `classes` only empty pixels are damage.

    `marked` pixels are known to be bad already, and an `slc_off` scene is known to have wedges.
    """
    count, rows, columns = scene.shape
    levels = [Level(classes=True)] * count if classes else _levels(scene, job)
    search = Search(scene, _survey(scene, marked, slc_off, job), levels, skip, marked, job)
    diagnosis = Diagnosis(scene.shape, search.survey)
    diagnosis.noise_bands = [band for band, level in enumerate(levels) if level.noise]
    diagnosis.class_bands = [band for band, level in enumerate(levels) if level.classes]
    bands = [_Band((np.zeros(rows, np.int32), np.zeros(columns, np.int32))) for _ in range(count)]

    def take(cell: Cell) -> None:
        for band, found in enumerate(cell.bands):
            bands[band].add(cell.window, found)
            diagnosis.counts.update({(band, kind): pixels for kind, pixels in found.counts.items()})
            diagnosis.angles[band] += found.angles
            for packed in found.damage:
                diagnosis.pixels.add(cell.window, band, packed)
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
            diagnosis.lines[index] += [each for each in faults if SWITCH_OF[each.kind] not in skip]
        grade = band.spikes.condemned()
        diagnosis.counts[index, "hot-pixels"] = band.spikes.counts[grade]
        for window, masks in band.spike_masks.items():
            if grade in masks:
                diagnosis.pixels.add(window, index, masks[grade])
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


def _survey(scene: Scene, marked: Callable[[Window], np.ndarray | bool], slc_off: bool, job: Job) -> Survey:
    def worst(block: Block) -> np.ndarray:
        """The unmarked empty pixels of the band with most of them, among those with any good ones."""
        empty = block.bad & ~np.asarray(marked(block.window))
        losses = [np.count_nonzero(each) * good.any() for each, good in zip(empty, block.good)]
        return empty[np.argmax(losses)] & (max(losses) > 0)

    samples = search_blocks(scene, lambda block: worst(block).any(), cell_size(scene.shape[0]), _SURVEY_SAMPLES, job)
    return Survey.of([not_in_lines(worst(block))[0] for block in samples], slc_off)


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
        if whole.any() or partial:
            lines = np.flatnonzero(whole).tolist()
            faults.append(FaultyLines(kind, direction, lines, partial, detectors.period, detectors.failed))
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
