"""Samples of a scene, for models that serve all of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ..engine.jobs import Job
from ..engine.scene import Block, Scene
from ..engine.windows import Window, cell_size, side_for, spread_windows

_SORTED_AT_ONCE = 200_000
# Multiples of these, modulo 1, spread evenly and never repeat: over a line, and over a square.
_GOLDEN = 0.6180339887  # the inverse of the golden ratio
_PLASTIC = 0.7548776662, 0.5698402910  # the inverse of the plastic number, and its square


def sample_blocks(scene: Scene, size: int = 256, count: int = 16) -> list[Block]:
    return [scene.read(window) for window in spread_windows(scene.shape, size, count)]


def search_blocks(scene: Scene, wanted: Callable[[Block], object], size: int, count: int, job: Job) -> list[Block]:
    """Up to `count` blocks from all over the scene that are `wanted`. Rare ones may cost a reading of all of it."""
    # A fixed shuffle in which a window and its mirror image tie, so a transposed scene finds the same.
    rows, columns = np.ogrid[: math.ceil(scene.shape[1] / size), : math.ceil(scene.shape[2] / size)]
    ranks = (np.minimum(rows, columns) * _PLASTIC[0] + np.maximum(rows, columns) * _PLASTIC[1]) % 1
    found: list[Block] = []
    for _, places in groupby(_ascending(ranks.ravel()), ranks.item):
        if len(found) >= count:
            break
        job.check()
        for row, column in (divmod(place, ranks.shape[1]) for place in places):
            window = Window(0, 0, size, size).moved(row * size, column * size) & Window.whole(scene.shape)
            # A sliver at the edge would teach little, so each window reaches back to full size.
            block = scene.read(Window(window.bottom - size, window.right - size, window.bottom, window.right))
            if wanted(block):
                found.append(block)
    return found


def _ascending(ranks: np.ndarray) -> Iterator[int]:
    """The places of numbers from 0 to 1, in order. Sorting the millions of a huge raster at once would block Cancel."""
    edges = np.linspace(0, 1, math.ceil(len(ranks) / _SORTED_AT_ONCE) + 1)
    for low, high in zip(edges, edges[1:]):
        places = np.flatnonzero((ranks >= low) & (ranks < high))
        yield from places[np.argsort(ranks[places], kind="stable")].tolist()


@dataclass(frozen=True)
class Census:
    """Arrays of (band,)."""

    seen: np.ndarray
    damaged: np.ndarray


def census(scene: Scene, job: Job) -> Census:
    """Reads until every band is known to show something, which for most series is soon."""
    seen, damaged = np.zeros(scene.shape[0], bool), np.zeros(scene.shape[0], bool)
    windows = Window.whole(scene.shape).split(side_for(scene.shape[0]))

    def look(window: Window) -> None:
        if not seen.all():
            block = scene.read(window)
            seen[block.good.any(axis=(1, 2))] = True
            damaged[block.bad.any(axis=(1, 2))] = True

    job.map(look, [windows[index] for index in np.random.default_rng(0).permutation(len(windows))])
    return Census(seen, damaged)


def lattice(
    scene: Scene, most: int, job: Job, steps: Sequence[tuple[int, int]] = ((0, 0),)
) -> tuple[np.ndarray, np.ndarray]:
    """Reads the whole scene, and keeps about `most` pixels on a square lattice, NaN where not good.

    Gives (step, band, pixel) values, once for each step down and right from the lattice, and each band's good pixels.
    """
    spacing = math.ceil(math.sqrt(scene.shape[1] * scene.shape[2] / most))

    def work(window: Window) -> tuple[np.ndarray, np.ndarray]:
        block = scene.read(Window(window.top, window.left, window.bottom + 1, window.right + 1))
        rows = np.flatnonzero(window.rows % spacing == 0)
        columns = np.flatnonzero(window.columns % spacing == 0)
        values = np.pad(block.floats(), ((0, 0), (0, 1), (0, 1)), constant_values=np.nan)
        taken = [values[:, rows[:, None] + down, columns + right].reshape(len(values), -1) for down, right in steps]
        return np.array(taken), block.crop(window).good.sum(axis=(1, 2))

    values, counts = zip(*job.map(work, Window.whole(scene.shape).split(cell_size(scene.shape[0]))))
    return np.concatenate(values, axis=2), np.sum(counts, axis=0)


def thin(indices: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of the indices, evenly spread and not locked to any period in them."""
    if len(indices) <= most:
        return indices
    steps = np.arange(most)
    jittered = steps + steps * _GOLDEN % 1
    return indices[(jittered * (len(indices) / most)).astype(int)]
