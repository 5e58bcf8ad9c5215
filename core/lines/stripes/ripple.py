"""The ripple of an elevation model: a few plane waves, each with an amplitude and a phase that drift slowly.

    ripple(x) = 2 Re(A(x) · exp(i k·x)),   A = the local mean of detail(x) · exp(−i k·x) / passed(k)

The detail is the band less its blurred copy, and `passed` is how much of the wave that leaves in.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from ...engine.jobs import Job
from ...engine.scene import Block, Scene
from ...engine.windows import Window
from ...learning.safeguard import CHANCE, supported_share
from ..direction import Direction
from .demands import VISIBLE
from .destriper import RIPPLE, Destriper, Finding
from .profiles import TINY
from .response import Response
from .tiles import Painter, TiledDestriper

_SHORTEST_WAVE, _LONGEST_WAVE = 2.5, 32  # pixels; a longer one is not told from hills
_SMALLEST_SIDE = 96
_MOST_WAVES = 3
_BLUR = 3.0  # pixels
_LEAST_VARIANCE = 0.1  # of the usual one: no pixel is trusted without bound
_CELL = 16  # pixels that share one measurement of A
_DRIFT = 2.5  # cells over which A is averaged
_RINGS = 48  # of wavelength, in which the terrain's own power is measured
_QUARTER_CHANCE = 0.1  # each quarter has few cells, but all four must pass
_LEAST_PEAK = 18  # over that power; the highest of a million chance peaks reaches about 14


@dataclass(frozen=True)
class Wave:
    down: float  # cycles for each pixel
    along: float

    @property
    def frequency(self) -> float:
        return math.hypot(self.down, self.along)

    @property
    def passed(self) -> float:
        return 1 - math.exp(-2 * (math.pi * _BLUR * self.frequency) ** 2)

    def carrier(self, window: Window) -> np.ndarray:
        return np.exp(2j * np.pi * self.down * window.rows)[:, None] * np.exp(2j * np.pi * self.along * window.columns)


@dataclass(frozen=True)
class _Detail:
    values: np.ndarray  # (row, column)
    trust: np.ndarray  # the inverse of the local variance, since plains show a ripple best; 0 where unknown
    window: Window

    @classmethod
    def of(cls, block: Block) -> _Detail:
        known = _rough(block)
        image = np.where(known, block.floats(float)[0], 0)
        blurred = ndimage.gaussian_filter(image, _BLUR) / (ndimage.gaussian_filter(known * 1.0, _BLUR) + TINY)
        detail = (image - blurred) * known
        usual = np.median(detail[known] ** 2) + TINY if known.any() else 1
        variance = ndimage.uniform_filter(detail**2, _CELL) / (ndimage.uniform_filter(known * 1.0, _CELL) + 1e-6)
        return cls(detail, known / (np.abs(variance) / usual + _LEAST_VARIANCE), block.window)

    def less(self, wave: Wave, amplitudes: np.ndarray) -> _Detail:
        ripple = _ripple(wave, amplitudes, self.window, self.window)
        return _Detail(self.values - wave.passed * ripple, self.trust, self.window)

    def cells(self, wave: Wave) -> tuple[np.ndarray, np.ndarray]:
        """A in each cell by itself, and its weight."""
        sums = _cell_sums(self.values * self.trust * wave.carrier(self.window).conj())
        trust = _cell_sums(self.trust)
        return sums / (trust + TINY) / wave.passed, trust

    def amplitudes(self, wave: Wave) -> np.ndarray:
        """A in each cell, cut down by the share of its power that the terrain would give by chance."""
        own, trust = self.cells(wave)
        smooth = _local_mean(own, trust)
        scatter = np.sum(trust * np.abs(own - smooth) ** 2) / (trust.sum() + TINY)
        power = np.sum(trust * np.abs(smooth) ** 2) / (trust.sum() + TINY)
        return smooth * max(1 - scatter / (4 * np.pi * _DRIFT**2) / (power + TINY), 0)


def ripple_destriper(scene: Scene, blocks: Sequence[Block], striped: Collection[Direction], job: Job) -> Destriper:
    """For a scene of one band. `blocks` are samples of it. Waves along the `striped` directions are left."""
    details = [_Detail.of(block) for block in blocks if min(block.window.shape) >= _SMALLEST_SIDE]
    waves: list[Wave] = []
    findings, response = [], Response.of(blocks)
    while (
        details and len(waves) < _MOST_WAVES and (wave := _strongest_wave(details, striped)) and _holds(wave, details)
    ):
        job.check()
        amplitudes = [detail.amplitudes(wave) for detail in details]
        details = [detail.less(wave, each) for detail, each in zip(details, amplitudes)]
        strength = math.sqrt(2 * np.mean([np.mean(np.abs(each) ** 2) for each in amplitudes]))
        if strength < VISIBLE * (response.ordinary * response.spread).item():
            break
        crests = Direction.at(math.degrees(math.atan2(wave.along, wave.down)))
        waves.append(wave)
        findings.append(Finding(crests, RIPPLE, round(1 / wave.frequency, 2), strength))
    if not waves:
        return Destriper()

    def fit(block: Block) -> Painter:
        job.check()
        detail, fitted, tile = _Detail.of(block), [], block.window
        rough = detail.trust > 0
        for wave in waves:
            fitted.append(detail.amplitudes(wave))
            detail = detail.less(wave, fitted[-1])

        def painter(window: Window) -> np.ndarray:
            ripples = [_ripple(wave, each, tile, window) for wave, each in zip(waves, fitted)]
            return (np.sum(ripples, axis=0) * rough[window.within(tile)])[None]

        return painter

    destriper = TiledDestriper(scene, Direction(), response, fit)
    destriper.findings[0] = findings
    return destriper


def _rough(block: Block) -> np.ndarray:
    """The good pixels, less those of lakes and seas that were made flat, and so have no ripple."""
    values = np.nan_to_num(block.floats(float)[0])
    flat = ndimage.maximum_filter(values, 3) == ndimage.minimum_filter(values, 3)
    return block.good[0] & ~ndimage.maximum_filter(flat, 5)  # with the shore


def _strongest_wave(details: Sequence[_Detail], striped: Collection[Direction]) -> Wave | None:
    """The highest peak of the spectrum, against the median at its wavelength."""
    rows, columns = (2 * max(each.values.shape[axis] for each in details) for axis in (0, 1))
    power = np.mean(
        [np.abs(fft.rfft2((each.values * each.trust).astype(np.float32), (rows, columns))) ** 2 for each in details],
        axis=0,
    )
    down, along = fft.fftfreq(rows), fft.rfftfreq(columns)
    frequency = np.hypot(down[:, None], along)
    rings = np.digitize(frequency, np.geomspace(1 / _LONGEST_WAVE, 1 / _SHORTEST_WAVE, _RINGS + 1))
    usual = np.array([np.median(power[rings == ring]) / np.log(2) for ring in range(1, _RINGS + 1)])
    peaks = power / np.r_[np.inf, usual + TINY, np.inf][rings]
    for direction in striped:
        angle = math.radians(direction.angle)
        peaks[np.abs(along * math.cos(angle) - down[:, None] * math.sin(angle)) < 1 / _LONGEST_WAVE] = 0
    row, column = np.unravel_index(np.argmax(peaks), peaks.shape)
    return Wave(float(down[row]), float(along[column])) if peaks[row, column] > _LEAST_PEAK else None


def _holds(wave: Wave, details: Sequence[_Detail]) -> bool:
    """The safeguard: the cells of each colour of a chessboard must predict those of the other.

    They must do so in every quarter too, because the rows of a town or an orchard fill only a part of the raster.
    """
    misfits, corrections, weights, quarters = [], [], [], []
    for detail in details:
        own, trust = detail.cells(wave)
        rows, columns = np.indices(own.shape)
        white = (rows + columns) % 2 == 0
        predicted = np.where(white, _local_mean(own, trust * ~white), _local_mean(own, trust * white))
        misfits.append(own.ravel())
        corrections.append(predicted.ravel())
        weights.append((trust / (np.abs(own) ** 2 + np.abs(predicted) ** 2 + TINY)).ravel())  # an equal say
        quarters.append((2 * (2 * rows >= len(own)) + (2 * columns >= own.shape[1])).ravel())
    misfit, correction = (np.concatenate(each).view(float).reshape(-1, 2) for each in (misfits, corrections))
    weight, quarter = np.concatenate(weights)[:, None], np.concatenate(quarters)[:, None]
    parts = [weight * (quarter == each) for each in np.unique(quarter[weight > 0])]
    everywhere = all(supported_share(misfit, correction, part, chance=_QUARTER_CHANCE) for part in parts)
    return everywhere and supported_share(misfit, correction, weight, chance=CHANCE / _MOST_WAVES) > 0


def _cell_sums(values: np.ndarray) -> np.ndarray:
    for axis in (0, 1):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], _CELL), axis)
    return values


def _local_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    real, imaginary, total = (
        ndimage.gaussian_filter(each * weights, _DRIFT, mode="constant") for each in (values.real, values.imag, 1)
    )
    return (real + 1j * imaginary) / (total + TINY)


def _ripple(wave: Wave, amplitudes: np.ndarray, tile: Window, window: Window) -> np.ndarray:
    """The wave in a window of the tile whose cells have these amplitudes."""
    rows, columns = ((each + 0.5) / _CELL - 0.5 for each in (window.rows - tile.top, window.columns - tile.left))
    places = np.meshgrid(rows, columns, indexing="ij")
    real, imaginary = (
        ndimage.map_coordinates(each, places, order=1, mode="nearest") for each in (amplitudes.real, amplitudes.imag)
    )
    carrier = wave.carrier(window)
    return 2 * (real * carrier.real - imaginary * carrier.imag)
