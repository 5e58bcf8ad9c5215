"""A small picture of a whole series, to learn from. A variable is one band of one date that shows anything.

Nothing here depends on the bands that show nothing, so that empty dates never change the others.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..engine.jobs import Job
from ..engine.scene import Block, ChosenBands, Scene
from ..engine.windows import Window, side_for
from ..numerics.blas import product
from ..numerics.sampling import census

_LATTICE_VALUES = 1_500_000  # in one model, which makes a second or two of work
_FEWEST_PIXELS, _MOST_PIXELS = 20_000, 65_000  # on the lattice, if memory allows
_MOST_VALUES = 8_000_000  # on the lattice in all; about ten arrays of this size stay in memory
_LEAST_SPREAD = 1e-6  # of a constant variable, as a share of its size


@dataclass(frozen=True)
class Survey:
    """Standardised (variable, row, column) values on a square lattice, NaN where not good."""

    bands: np.ndarray  # the scene's band for each variable
    damaged: np.ndarray  # (band,): whether each band of the scene has a bad pixel
    centre: np.ndarray  # (variable, 1, 1)
    spread: np.ndarray  # (variable, 1, 1)
    spacing: int
    values: np.ndarray
    beside: np.ndarray  # each pixel's neighbour, below and to the right by turns
    bad: np.ndarray

    def standardised(self, block: Block, variables: np.ndarray | slice = slice(None)) -> np.ndarray:
        """`block` holds the variables' bands."""
        return _standardised(block.floats(), self.centre[variables], self.spread[variables])

    def interpolated(self, images: np.ndarray, window: Window) -> np.ndarray:
        """(any, row, column) images on the lattice, at every pixel of a window."""
        if self.spacing == 1:
            return images[window.index]
        for positions in (window.columns, window.rows):  # each pass stretches the last axis, and swaps the two
            places = np.minimum(positions / self.spacing, images.shape[2] - 1)
            near = np.arange(int(places[0]), math.ceil(places[-1]) + 1)
            hats = np.maximum(1 - np.abs(near[:, None] - places), 0).astype(np.float32)
            stretched = product(images[:, :, near].reshape(-1, len(near)), hats)
            images = stretched.reshape(len(images), -1, len(positions)).swapaxes(1, 2)
        return np.ascontiguousarray(images)


def _standardised(values: np.ndarray, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Spoils `values`."""
    values -= centre.astype(values.dtype)
    values /= spread.astype(values.dtype)
    return values.astype(np.float32, copy=False)


def _spacing(shape: tuple[int, ...], variables: int) -> int:
    pixels = np.clip(_LATTICE_VALUES // max(variables, 1), _FEWEST_PIXELS, _MOST_PIXELS)
    pixels = min(pixels, _MOST_VALUES // max(variables, 1))
    spacing = 1
    while math.ceil(shape[1] / spacing) * math.ceil(shape[2] / spacing) > pixels:
        spacing += 1
    return spacing


def survey(scene: Scene, job: Job) -> Survey:
    tally = census(scene, job.part(0, 0.3))
    bands = np.flatnonzero(tally.seen)
    live, spacing = ChosenBands(scene, bands), _spacing(scene.shape, len(bands))
    shape = (len(bands), math.ceil(scene.shape[1] / spacing), math.ceil(scene.shape[2] / spacing))
    dtype = scene.read(Window(0, 0, 1, 1)).floats().dtype
    values, beside, bad = np.empty(shape, dtype), np.empty(shape, dtype), np.empty(shape, bool)

    def sample(window: Window) -> None:
        block = live.read(Window(window.top, window.left, window.bottom + 1, window.right + 1))
        tally.damaged[bands[block.bad.any(axis=(1, 2))]] = True
        rows, columns = np.ix_(*(each[each % spacing == 0] // spacing for each in (window.rows, window.columns)))
        down, across = rows * spacing - window.top, columns * spacing - window.left
        floats = np.pad(block.floats(dtype), ((0, 0), (0, 1), (0, 1)), constant_values=np.nan)
        turn = (rows + columns) % 2
        values[:, rows, columns] = floats[:, down, across]
        beside[:, rows, columns] = floats[:, down + turn, across + 1 - turn]
        bad[:, rows, columns] = block.bad[:, down, across]

    job.part(0.3, 1).map(sample, Window.whole(scene.shape).split(side_for(len(bands))))
    centre, spread = np.zeros((len(bands), 1, 1)), np.ones((len(bands), 1, 1))
    for variable, image in enumerate(values):
        seen = image[~np.isnan(image)].astype(float)
        if len(seen):
            centre[variable] = dtype.type(seen.mean())
            size = np.abs(seen).max() or _LEAST_SPREAD
            spread[variable] = dtype.type(max(np.std(seen / size) * size, np.finfo(dtype).eps * size))
    values, beside = _standardised(values, centre, spread), _standardised(beside, centre, spread)
    return Survey(bands, tally.damaged, centre, spread, spacing, values, beside, bad)
