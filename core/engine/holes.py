"""Leaves large holes wholly empty, so that a lake keeps its shore."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from ..numerics.packing import PackedMasks, pack, unpack
from .estimating import Estimate, Estimator, Problem, Wrapper
from .jobs import Job
from .options import Kind, option
from .scene import Block, Scene
from .windows import Window, cell_size


@dataclass(frozen=True)
class HoleOptions:
    max_hole: int = option(
        Kind.INTEGER,
        "Max hole",
        "A hole of more pixels than this stays wholly empty, so that a lake keeps its shore. 0 sets no limit.",
        0,
        minimum=0,
        advanced=True,
    )


def with_small_holes_only(problem: Problem, most: int, make: Callable[[Problem], Estimator]) -> Estimator:
    return _SmallHoles(problem, most, make) if most else make(problem)


class _WithoutHoles:
    """A scene in which some bad pixels are outside."""

    def __init__(self, scene: Scene, holes: PackedMasks) -> None:
        self._scene, self._holes, self.shape = scene, holes, scene.shape

    def read(self, window: Window) -> Block:
        return self.applied(self._scene.read(window))

    def applied(self, block: Block) -> Block:
        large = self._holes.read(self.shape[0], block.window)
        return replace(block, bad=block.bad & ~large, outside=block.outside | large)


class _SmallHoles(Wrapper):
    def __init__(self, problem: Problem, most: int, make: Callable[[Problem], Estimator]) -> None:
        self._scene = _WithoutHoles(problem.scene, _large_holes(problem.scene, most, problem.job.quiet()))
        super().__init__(problem, make(replace(problem, scene=self._scene)))
        self.why_left = f"the hole is larger than the max-hole option, or {self.why_left}"

    def repair(self, surroundings: Block, window: Window) -> tuple[Block, Estimate]:
        block, estimate = self.inner.repair(self._scene.applied(surroundings), window)
        large = surroundings.crop(window).bad & block.outside
        return replace(block, bad=block.bad | large, outside=block.outside & ~large), estimate


def _large_holes(scene: Scene, most: int, job: Job) -> PackedMasks:
    cells, found = Window.whole(scene.shape).split(cell_size(scene.shape[0])), PackedMasks()
    by_band: list[list[bytes]] = [[] for _ in range(scene.shape[0])]

    def keep(block: Block) -> None:
        for masks, mask in zip(by_band, block.bad):
            masks.append(pack(mask))

    job.stream(scene.read, cells, keep)
    done: dict[tuple[bytes, ...], list[bytes]] = {}  # bands often have the same holes
    for band, masks in enumerate(map(tuple, by_band)):
        if masks not in done:
            done[masks] = _larger_than(most, dict(zip(cells, masks)), job)
        for cell, large in zip(cells, done[masks]):
            found.add(cell, band, large)
    return found


def _larger_than(most: int, masks: dict[Window, bytes], job: Job) -> list[bytes]:
    """Each cell is labelled by itself, and pieces that touch across the cells' edges are then joined."""

    def labelled(cell: Window) -> np.ndarray:
        job.check()
        return ndimage.label(unpack(masks[cell], cell), np.ones((3, 3)))[0]

    whole = list(masks)[-1]
    rows: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(whole.right, int))  # the pieces along the edges
    columns: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(whole.bottom, int))
    sizes, firsts = [np.zeros(1, int)], {}
    for cell in masks:
        labels, firsts[cell] = labelled(cell), sum(map(len, sizes)) - 1
        sizes.append(np.bincount(labels.ravel())[1:])
        pieces = (labels + firsts[cell]) * (labels > 0)
        rows[cell.top][cell.columns], rows[cell.bottom - 1][cell.columns] = pieces[0], pieces[-1]
        columns[cell.left][cell.rows], columns[cell.right - 1][cell.rows] = pieces[:, 0], pieces[:, -1]

    pairs = [np.zeros((2, 0), int)]
    for lines in (rows, columns):
        for before, after in ((lines[line], lines[line + 1]) for line in list(lines) if line + 1 in lines):
            pairs += [np.array(each) for each in ((before, after), (before[1:], after[:-1]), (before[:-1], after[1:]))]
    touching, size = np.hstack(pairs), np.concatenate(sizes)
    touching = touching[:, touching.all(axis=0)]
    links = sparse.coo_matrix((np.ones(touching.shape[1]), tuple(touching)), (len(size), len(size)))
    hole = csgraph.connected_components(links, directed=False)[1]
    large = np.bincount(hole, size)[hole] > most
    return [pack(large[labels + firsts[cell]] & (labels > 0)) for cell, labels in zip(masks, map(labelled, masks))]
