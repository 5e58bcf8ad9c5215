"""Judges a whole series once, tile by tile, and keeps the verdict on each pixel compressed."""

from __future__ import annotations

import math
import zlib
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from enum import IntEnum

import numpy as np
from scipy import ndimage

from ..engine.jobs import Job
from ..engine.scene import ChosenBands, Scene
from ..engine.windows import Window, side_for
from ..numerics.gaps import dilate, enlarge
from ..numerics.sampling import census, search_blocks, thin
from .appearance import Appearance, appearance_of
from .cells import Cells
from .ground import drifts_between
from .model import CloudModel, Verdict
from .specks import specks

_TILE_VALUES = 1_500_000  # of cells; a dozen arrays of this size are needed at once
_SMALLEST_TILE, _LARGEST_TILE = 32, 384
_STRIP_VALUES, _ROW_STEP = 4_000_000, 8
_HALO = 16
_SAMPLE_SIDE, _SAMPLE_VALUES, _SAMPLE_BLOCKS, _SAMPLE_PIXELS = 64, 1_000_000, 12, 256
_SMALL_PIXELS, _COARSE_CELL = 160**2, 4
_SURE = 0.9  # probability
_GRAIN = 2  # pixels: the side of the squares that get one verdict
_MARGIN, _SAFE_MARGIN = 2, 6  # pixels round a cloud: to replace, and to leave out where that costs no measurement


class State(IntEnum):
    CLEAR = 0
    UNDECIDED = 1  # changed on the last date, by cloud or on the ground
    CUT = 2  # cloud that is to stay, and that a gap cuts through: the gap is filled to match it
    SUNLIT = 3  # between clouds, whose haze and stray light shift it
    LIKELY = 4  # cloud or shadow
    SURE = 5


@dataclass(frozen=True)
class Series:
    """A scene whose bands run date by date."""

    scene: Scene
    days: np.ndarray  # (date,), in order
    replaces: bool  # whether what is found is to be replaced
    references: Sequence[int] = ()  # the dates that are taken for clear
    has_real_masks: bool = False  # if not known, their rims tell

    @property
    def depth(self) -> int:
        return self.scene.shape[0] // len(self.days)

    @property
    def cell(self) -> int:
        """The side of the cells that are judged. A small raster can afford finer ones."""
        return _GRAIN if self.scene.shape[1] * self.scene.shape[2] <= _SMALL_PIXELS else _COARSE_CELL

    def part(self, dates: np.ndarray, layers: Sequence[int]) -> Series:
        bands = np.add.outer(dates * self.depth, layers).ravel()
        references = np.flatnonzero(np.isin(dates, self.references)).tolist()
        return replace(self, scene=ChosenBands(self.scene, bands), days=self.days[dates], references=references)

    def by_date(self, array: np.ndarray) -> np.ndarray:
        return array.reshape(len(self.days), self.depth, *array.shape[1:])


class Screen:
    """Dates that show nothing take no part, so adding one changes no other."""

    def __init__(self, series: Series, job: Job) -> None:
        self._dates = np.flatnonzero(series.by_date(census(series.scene, job.part(0, 0.1)).seen).any(axis=1))
        self._packed: dict[Window, bytes] = {}
        self._corners = np.zeros((0, 4), int)
        self.counts = np.zeros((len(series.days), len(State)), int)  # of good pixels, in each state
        if len(self._dates) < 2 or not (appearance := _appearance(series.part(self._dates, range(series.depth)), job)):
            return
        if not (series.replaces or appearance.is_reflectance):
            # Snow and frost lower a whole date of an index as cloud does, so that is only risked when asked for.
            appearance = replace(appearance, veil_evidence=np.inf)
        live = series.part(self._dates, appearance.bands)

        def judge(tile: Window) -> tuple[bytes, np.ndarray]:
            context = tile.grown(_HALO) & Window.whole(live.scene.shape)
            states, good = (each[tile.within(context)] for each in _states(context, live, appearance, job))
            counts = [np.bincount(own[seen], minlength=len(State)) for own, seen in zip(states, good)]
            return zlib.compress(states.tobytes(), 1) if states.any() else b"", np.array(counts)

        tiles = _even_tiles(live.scene.shape, live.cell)
        for tile, (packed, counts) in zip(tiles, job.part(0.1, 1).map(judge, tiles)):
            self.counts[self._dates] += counts
            if packed:
                self._packed[tile] = packed
        self._corners = np.array([astuple(tile) for tile in self._packed], int).reshape(-1, 4)

    def states(self, window: Window) -> np.ndarray:
        """(date, row, column), for a window within the scene. Only those of good pixels mean anything."""
        states = np.zeros((len(self.counts), *window.shape), np.uint8)
        top, left, bottom, right = self._corners.T
        meeting = (top < window.bottom) & (bottom > window.top) & (left < window.right) & (right > window.left)
        for tile in (Window(*corners) for corners in self._corners[meeting].tolist()):
            own, shared = np.frombuffer(zlib.decompress(self._packed[tile]), np.uint8), tile & window
            states[shared.within(window)][self._dates] = own.reshape(-1, *tile.shape)[shared.within(tile)]
        return states


def _even_tiles(shape: tuple[int, int, int], cell: int) -> list[Window]:
    """All of nearly one size, since a sliver would have too little to learn from."""
    side = np.clip(cell * math.sqrt(_TILE_VALUES / shape[0]), _SMALLEST_TILE, _LARGEST_TILE)
    rows, columns = (np.linspace(0, length, math.ceil(length / side) + 1).astype(int).tolist() for length in shape[1:])
    return [
        Window(top, left, bottom, right)
        for top, bottom in zip(rows, rows[1:])
        for left, right in zip(columns, columns[1:])
    ]


def _appearance(series: Series, job: Job) -> Appearance | None:
    side = side_for(series.scene.shape[0], _SAMPLE_SIDE, _SAMPLE_VALUES)
    pixels = []
    for block in search_blocks(series.scene, lambda block: block.good.any(), side, _SAMPLE_BLOCKS, job):
        chosen = thin(np.flatnonzero(block.good.any(axis=0)), _SAMPLE_PIXELS)
        pixels.append(block.floats(float).reshape(len(block.values), -1)[:, chosen])
    sample = series.by_date(np.hstack(pixels))
    # Beside one reference, the raster's departures from it are its spikes.
    return appearance_of(sample[[0, 1, 0]] if len(sample) == 2 else sample)


def _states(window: Window, series: Series, appearance: Appearance, job: Job) -> tuple[np.ndarray, np.ndarray]:
    """(date, row, column) states, and the pixels that are good in all bands."""
    cells, (good, masked, dropped) = _read(window, series, appearance, job)
    is_reference = np.isin(np.arange(len(series.days)), series.references)
    verdict = CloudModel(cells, series.days, appearance, is_reference).fit(series.has_real_masks, job.check)
    states = _at_pixels(verdict, cells.side, window.shape, _MARGIN if series.replaces else _SAFE_MARGIN)
    states[dropped] = State.SURE
    if not series.replaces and not verdict.has_real_masks:
        states[_touching(states >= State.SUNLIT, masked)] = State.CUT
    states[is_reference] = State.CLEAR
    if not series.references:
        # A pixel that would be left with no date at all may be odd ground, and there is nothing to fill it from.
        states *= (good & (states < State.SUNLIT)).any(axis=0)
    return states[:, 0], good[:, 0]


def _touching(patches: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Those patches that meet a gap of their own date."""
    touching = np.zeros_like(patches)
    for date in np.flatnonzero(patches.any(axis=(1, 2, 3)) & gaps.any(axis=(1, 2, 3))):
        labels, _ = ndimage.label(patches[date, 0])
        touching[date] = np.isin(labels, labels[dilate(gaps[date, 0]) & patches[date, 0]])
    return touching


def _read(window: Window, series: Series, appearance: Appearance, job: Job) -> tuple[Cells, np.ndarray]:
    """The cells, and three (date, 1, row, column) masks: good pixels, bad ones and specks. Strips save memory."""
    rows = max(_STRIP_VALUES // (series.scene.shape[0] * window.shape[1] * _ROW_STEP), 1) * _ROW_STEP
    cells, masks = [], []
    for top in range(window.top, window.bottom, rows):
        job.check()
        block = series.scene.read(Window(top, window.left, top + rows, window.right) & window)
        good = series.by_date(block.good).all(axis=1, keepdims=True)
        bad = series.by_date(block.bad).any(axis=1, keepdims=True)
        values, dropped = appearance.normalised(series.by_date(block.values), good), np.zeros_like(good)
        if not appearance.is_reflectance and not series.references:
            dropped = specks(values, good, drifts_between(series.days))
            values *= ~dropped
        cells.append(Cells.of(values, good & ~dropped, bad, appearance, series.cell))
        masks.append([good, bad, dropped])
    return Cells.joined(cells), np.concatenate(masks, axis=3)


def _at_pixels(verdict: Verdict, side: int, shape: tuple[int, int], margin: int) -> np.ndarray:
    grains = [-(-length // _GRAIN) for length in shape]
    probability = verdict.probability if side == _GRAIN else enlarge(verdict.probability, tuple(grains))
    states = np.where(verdict.undecided, State.UNDECIDED, verdict.troubled * State.SUNLIT).astype(np.uint8)
    states = _repeated(states, side // _GRAIN, grains)
    states[dilate((probability > 0.5) | _repeated(verdict.on_real_mask, side // _GRAIN, grains), margin // _GRAIN)] = (
        State.LIKELY
    )
    states[probability > _SURE] = State.SURE
    return _repeated(states, _GRAIN, shape)


def _repeated(cells: np.ndarray, times: int, shape: Sequence[int]) -> np.ndarray:
    return cells.repeat(times, axis=3).repeat(times, axis=2)[..., : shape[0], : shape[1]]
