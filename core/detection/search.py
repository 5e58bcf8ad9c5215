"""One reading of a scene that finds its faulty lines and sorts its empty pixels."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from ..engine.jobs import Job
from ..engine.scene import Block, Scene
from ..engine.windows import Window, cell_size
from ..numerics.gaps import dilate
from ..numerics.sampling import search_blocks
from . import lines
from .diagnosis import Diagnosis, FaultyLines, pack
from .lines import Run
from .shapes import Survey

DIRECTIONS = ("rows", "columns")
_HALO = 64


@dataclass
class _Part:
    """What one cell shows. Lists and keys run over bands and directions."""

    window: Window
    runs: dict[tuple[int, int], list[Run]] = field(default_factory=dict)
    sums: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)
    counts: Counter[tuple[int, str]] = field(default_factory=Counter)
    packed: bytes = b""


def diagnose(scene: Scene, job: Job) -> Diagnosis:
    diagnosis = Diagnosis(scene.shape, _survey(scene, job))
    runs: dict[tuple[int, int], list[Run]] = defaultdict(list)
    sums = {(band, axis): np.zeros((9, scene.shape[1 + axis])) for band in range(scene.shape[0]) for axis in (0, 1)}

    def take(part: _Part) -> None:
        diagnosis.counts += part.counts
        if part.packed:
            diagnosis.empty[part.window] = part.packed
        for key, found in part.sums.items():
            runs[key] += part.runs[key]
            sums[key][:, (part.window.columns if key[1] else part.window.rows)] += found

    cells = Window.whole(scene.shape).split(cell_size(scene.shape[0] // 4, 1024))  # one band is worked at a time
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


def _survey(scene: Scene, job: Job) -> Survey:
    def losses(block: Block) -> np.ndarray:
        return block.bad.sum(axis=(1, 2)) * block.good.any(axis=(1, 2))

    samples = search_blocks(scene, lambda block: losses(block).any(), cell_size(scene.shape[0]), 6, job)
    return Survey.of([_not_in_lines(block.bad[np.argmax(losses(block))])[0] for block in samples])


def _examine(scene: Scene, cell: Window, survey: Survey, job: Job) -> _Part:
    block, part = scene.read(cell.grown(_HALO)), _Part(cell)
    inner = cell.within(block.window)
    shapes, clouds = masks = np.zeros((2, scene.shape[0], *cell.shape), bool)
    void = ~block.good[inner].any(axis=0)
    for band, (bad, outside) in enumerate(zip(block.bad, block.outside)):
        job.check()
        image = block.select([band]).floats()[0]
        if band == 0 or not np.array_equal(bad, block.bad[band - 1]):
            rest, dropped = _not_in_lines(bad)
            border = dilate(np.pad(outside, 1, constant_values=True))[1:-1, 1:-1]
            kinds = survey.sensor_damage(rest, border) if rest.any() else {}
        for mask in kinds.values():
            shapes[band] |= mask[inner]
        masked = rest[inner] & ~shapes[band]
        clouds[band] = masked & void  # a lost line is not followed under them
        counted = {kind: mask[inner] for kind, mask in (kinds | {"outside": outside, "good": block.good[band]}).items()}
        counted["masked"] = clouds[band] if any(dropped) else masked
        part.counts.update({(band, kind): np.count_nonzero(mask) for kind, mask in counted.items()})
        views = (image, outside, block.window, cell), (image.T, outside.T, block.window.transposed(), cell.transposed())
        for axis, (view, excluded, around, own) in enumerate(views):
            part.runs[band, axis], sums = _along_rows(view.copy(), dropped[axis], around, own)
            inside = np.count_nonzero(~excluded[own.within(around)], axis=1)
            part.sums[band, axis] = np.vstack([sums, inside])
    part.packed = pack(masks) if masks.any() else b""
    return part


def _along_rows(image: np.ndarray, dropped: list[Run], around: Window, own: Window) -> tuple[list[Run], np.ndarray]:
    """The faulty runs and the lines' sums within `own`, from an image of the window `around` it, which is spoiled."""
    found, ratios = list(dropped), np.empty((len(image), 0))
    if image.shape[1] >= 2 * lines.SEGMENT:
        found += (stuck := lines.constant(image) + lines.duplicated(image))
        for run in stuck:  # or their neighbours would seem noisy
            image[run.line, run.start : run.stop] = np.nan
        ratios = lines.noise_ratios(image)
        found += lines.noisy(image, ratios)
    placed = (Window(run.line, run.start, run.line + 1, run.stop).moved(around.top, around.left) & own for run in found)
    runs = [Run(run.kind, place.top, place.left, place.right) for run, place in zip(found, placed) if not place.empty]
    _, rows, columns = own.within(around)
    return runs, lines.line_sums(image[:, columns], ratios)[:, rows]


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
