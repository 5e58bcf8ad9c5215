"""Finds the cloud, haze and shadow that masks missed: patches of spikes in time, and the fainter rims round them."""

from __future__ import annotations

import zlib

import numpy as np

from ..engine.estimating import Estimate, Estimator
from ..engine.jobs import Job
from ..engine.scene import Block, Scene
from ..engine.windows import Window
from ..numerics.gaps import box_sum, dilate
from ..numerics.sampling import thin
from .spikes import Departures, SpikeMeter, medians
from .survey import ChosenBands, side_for, survey

_SURE, _FAINT = 4.5, 1.8  # standard deviations: a patch starts at the first, and spreads as far as the second
_MAKING_UP = 1.5  # the most by which the stronger side may raise the weaker
_RETURNING = 0.5  # of a departure must be gone on the other side, or it is a change that recovers slowly
_RIM = 6  # pixels that a patch or a mask may spread
_HALO = _RIM + 4  # and the reach of the filters round that
_FEWEST_BANDS = 3  # for a brightening of all bands to mean cloud, on a date with no other to compare on one side
_RESTLESS_DATES, _RESTLESS_LIMIT = 8, 3.0  # dates needed to know a pixel's habits, and the most that one counts
_USUAL_DEPARTURE = 0.8  # the mean size of a standard normal value
_SAMPLE_VALUES, _MOST_PIXELS = 1_000_000, 8000  # to fit the spike meter, within a second
_TILE_VALUES = 1_500_000  # a dozen arrays of this size are needed at once


def _agreed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The smaller of two departures in the same direction; otherwise 0."""
    return np.nan_to_num(np.minimum(first, second).clip(0) + np.maximum(first, second).clip(None, 0))


def _patches(mask: np.ndarray) -> np.ndarray:
    """Without whatever is too thin to hold 3×3 pixels."""
    return dilate(~dilate(~mask))


def missed(departures: Departures, masked: np.ndarray, depth: int) -> np.ndarray:
    """(date, row, column) pixels to replace, besides those already `masked`."""
    before, after = departures.before.reshape(masked.shape), departures.after.reshape(masked.shape)
    tested, one_sided = ~(np.isnan(before) & np.isnan(after)), np.isnan(before) != np.isnan(after)
    returning = departures.returning.reshape(masked.shape) >= _RETURNING
    spike = _agreed(before, after) * returning
    nearest = _agreed(departures.from_last, departures.from_next).reshape(masked.shape)
    # One side may be a poor guide, so a strong departure from the other makes up for a middling one.
    least = np.abs(_agreed(spike, nearest))
    sure = np.minimum(np.sqrt(least * np.fmax(np.abs(before), np.abs(after))), _MAKING_UP * least)
    if depth >= _FEWEST_BANDS:
        sure = np.where(one_sided, departures.brightening.reshape(masked.shape), sure)
    spike = np.where(one_sided, np.fmax(before, after), spike)

    # Fields and shores change more than forest does, on every date.
    restless = np.ones(masked.shape[1:], np.float32)
    if len(masked) >= _RESTLESS_DATES:
        usual = np.nan_to_num(np.fmin(np.abs(before), np.abs(after))).clip(0, _RESTLESS_LIMIT).sum(axis=0)
        restless = np.maximum(box_sum(usual) / np.maximum(box_sum(tested.sum(axis=0)), 1) / _USUAL_DEPARTURE, 1)
    faint = np.abs(box_sum(spike)) > _FAINT * restless * box_sum(tested.astype(np.float32))
    found = _patches(sure > _SURE * restless)
    for _ in range(_RIM):
        found |= dilate(found | masked) & faint & ~masked
    return dilate(found) & tested


class ScreenedScene:
    """A series in which the missed clouds are bad too. They are found once, tile by tile, and kept compressed."""

    def __init__(self, scene: Scene, depth: int, job: Job) -> None:
        self._scene, self._depth, self.shape = scene, depth, scene.shape
        overview = survey(scene, job.part(0, 0.2))
        self._dates = np.unique(overview.bands // depth)
        bands = (self._dates[:, None] * depth + np.arange(depth)).ravel()
        self._side = side_for(len(bands), values=_TILE_VALUES)
        self._found: dict[Window, bytes] = {}
        pixels = np.flatnonzero(~np.isnan(overview.values).all(axis=0))
        if not len(pixels):
            return
        pixels = thin(pixels, min(_SAMPLE_VALUES // len(bands), _MOST_PIXELS))
        sample = np.full((len(bands), len(pixels)), np.nan)
        standardised = overview.values.reshape(len(overview.bands), -1)[:, pixels]
        sample[np.isin(bands, overview.bands)] = standardised * overview.spread[:, 0] + overview.centre[:, 0]
        sample = sample.reshape(len(self._dates), depth, -1)
        by_band = sample.swapaxes(0, 1).reshape(depth, -1)
        centre = np.nan_to_num(medians(by_band))[:, None]
        unit = np.nan_to_num(medians(np.abs(by_band - centre)))[:, None]
        unit = np.where(unit > 0, unit, overview.spread.max())
        meter, live = SpikeMeter(((sample - centre) / unit).astype(np.float32), job.check), ChosenBands(scene, bands)

        def screen(tile: Window) -> bytes:
            block = live.read(tile.grown(_HALO))
            images = (block.floats().reshape(len(self._dates), depth, -1) - centre) / unit
            departures = meter.measure(images.astype(np.float32))
            job.check()
            masked = block.bad.reshape(len(self._dates), depth, *block.window.shape).any(axis=1)
            return zlib.compress(np.packbits(missed(departures, masked, depth)[tile.within(block.window)]).tobytes())

        tiles = Window.whole(scene.shape).split(self._side)
        self._found = dict(zip(tiles, job.part(0.2, 1).map(screen, tiles)))

    def _mask(self, window: Window) -> np.ndarray:
        """(band, row, column)"""
        mask = np.zeros((self.shape[0] // self._depth, *window.shape), bool)
        for cell in window.cells(self._side) if self._found else ():
            tile = cell & Window.whole(self.shape)
            shape, shared = (len(self._dates), *tile.shape), tile & window
            bits = np.unpackbits(np.frombuffer(zlib.decompress(self._found[tile]), np.uint8), count=int(np.prod(shape)))
            mask[shared.within(window)][self._dates] = bits.reshape(shape)[shared.within(tile)]
        return np.repeat(mask, self._depth, axis=0)

    def read(self, window: Window) -> Block:
        block = self._scene.read(window)
        return block if block.window.empty else block.hiding(self._mask(block.window))

    def note(self, estimate: Estimate, area: Window) -> None:
        """Adds to an estimate's notes how many of its pixels screening found."""
        found = self._mask(area) & np.isfinite(estimate.values)
        if found.any():
            found &= self._scene.read(area).good
        for band, count in enumerate(np.count_nonzero(found, axis=(1, 2)).tolist()):
            estimate.notes[band, "found by screening to be cloud, haze or shadow"] += count


class NotingScreened(Estimator):
    """Mixed into an estimator, so that its report tells of screening if there was any."""

    def estimate(self, block: Block, area: Window) -> Estimate:
        estimate = super().estimate(block, area)
        if isinstance(self.problem.scene, ScreenedScene):
            self.problem.scene.note(estimate, area)
        return estimate
