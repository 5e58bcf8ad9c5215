"""Keeps the hazy rim that a mask leaves round its clouds out of all that the repair learns from."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

from ...engine.estimating import Problem
from ...engine.scene import Block, Scene
from ...engine.windows import Window
from ...learning.guide_features import whitening
from ...numerics.gaps import dilate, halve
from .departures import Departures, mixed, wide_gaps
from .guides import find_samples

_RINGS = (3, 6, 10, 16)  # outer edges, in pixels from a cloud; wider haze is weather, and no rim
_WILDEST = 4  # whitened departures are cut off here, so that one missed cloud does not decide for all rims
_ELSEWHERE = 12  # a ring moved this many half-resolution pixels has left the haze
_FEWEST_PIXELS = 100  # in a ring, or fewer than this share of it where it is moved to:
_LEAST_OVERLAP = 0.3
_CHANCE = 0.995  # a ring is hazy if it stands out more than this share of the moved rings do
_CLEARLY = 1.2  # and the first by this factor, because the moved rings are far from independent
_FADING = 1.5  # haze goes on beyond the last ring in which it can be proved
_LEAST_KEPT = 0.3  # of the good pixels round the clouds must be left to learn from
_SMALL_RADIUS = 3  # masks grow their clouds by about this much, so smaller voids are something else
_LONG_RADIUS = 12  # a void that runs this far both ways along a row is a line or a wedge, or else a wide cloud
_GAP_CONTEXT = 2 * _LONG_RADIUS + _SMALL_RADIUS  # pixels that the search for clouds looks round


def rim_width(problem: Problem) -> int:
    """How far from its wide gaps the raster departs from its first useful reference by more than chance.

    Each ring round the gaps has a mean departure, and a mean size of departures. The same ring, moved to every other
    place in the sample blocks, shows how large these come out on ordinary ground.
    """
    if not problem.references:
        return 0
    blocks = find_samples(problem, lambda block: wide_gaps(block).any() and block.good.any())
    if not blocks:
        return 0
    gaps = [wide_gaps(block) for block in blocks]
    fits = (Departures.fitted(problem, each) for each in problem.references if _sees_into(each, blocks, gaps))
    if not (departures := next(filter(None, fits), None)):
        return 0
    signs = [_signs(departures, block) for block in blocks]
    width = 0
    for outer in _RINGS:
        problem.job.check()
        rings = [dilate(gap, outer) & ~dilate(gap, width) for gap in gaps]
        if _prominence(signs, rings) <= (1 if width else _CLEARLY):
            break
        width = outer
    width = round(width * _FADING)
    while width and _good_pixels(blocks, width) < _LEAST_KEPT * _good_pixels(blocks, 0):
        width //= 2
    return width


def _sees_into(reference: Scene, blocks: list[Block], gaps: list[np.ndarray]) -> bool:
    """Whether it covers most of the gaps. If not, the rim is all there is to fill them from."""
    seen = [reference.read(block.window).good.any(axis=0)[gap] for block, gap in zip(blocks, gaps)]
    return bool(np.concatenate(seen).mean() > 1 / 2)


def _good_pixels(blocks: list[Block], width: int) -> int:
    return sum(np.count_nonzero(without_rims(block, width).good) for block in blocks)


def _signs(departures: Departures, block: Block) -> np.ndarray:
    """(sign, row, column): the whitened departures and their size, NaN where unknown."""
    whitened = mixed(departures.whitening, departures.compare(block).departures)
    whitened = np.clip(whitened, -_WILDEST, _WILDEST)
    return np.concatenate([whitened, np.abs(whitened).mean(axis=0, keepdims=True)])


def _prominence(signs: list[np.ndarray], rings: list[np.ndarray]) -> float:
    """The Mahalanobis distance of the rings' mean signs from those of moved rings, over what chance gives."""
    sums = sum(_sums_when_moved(own, ring) for own, ring in zip(signs, rings))
    counts, totals = sums[0], sums[1:]  # type: ignore[index]
    down, right = (np.minimum(np.arange(length), length - np.arange(length)) for length in counts.shape)
    moved = (np.hypot(down[:, None], right) >= _ELSEWHERE) & (counts > _LEAST_OVERLAP * counts[0, 0])
    if counts[0, 0] < _FEWEST_PIXELS or moved.sum() < 1 / (1 - _CHANCE):
        return 0
    means = np.column_stack([totals[:, 0, 0] / counts[0, 0], totals[:, moved] / counts[moved]])
    means -= means[:, 1:].mean(axis=1, keepdims=True)
    distances = np.linalg.norm(whitening(means[:, 1:]) @ means, axis=0)
    return distances[0] / max(np.quantile(distances[1:], _CHANCE), np.finfo(float).tiny)


def _sums_when_moved(signs: np.ndarray, ring: np.ndarray) -> np.ndarray:
    """The count of known pixels under a ring and then the sums of the signs, for every move at half resolution."""
    known = ~np.isnan(signs[0])
    layers = halve(np.concatenate([known[None], np.where(known, signs, 0)]).astype(float))
    shares = halve((ring & known).astype(float)) / 4
    return fft.irfft2(fft.rfft2(layers) * fft.rfft2(shares).conj(), shares.shape)


def without_rims(block: Block, width: int) -> Block:
    """Once wide clouds have proved hazy, small ones are distrusted too."""
    return block.hiding(dilate(wide_gaps(block) | _small_clouds(block), width)[None]) if width else block


def _small_clouds(block: Block) -> np.ndarray:
    """Voids that hold a small square, and do not run along the rows as lost lines and wedges do."""
    voids = block.bad.any(axis=0) & ~block.good.any(axis=0)
    cores = voids & ~dilate(~voids, _SMALL_RADIUS)
    long = ndimage.minimum_filter1d(voids, 2 * _LONG_RADIUS + 1, axis=1, mode="constant")
    return voids & dilate(cores & ~dilate(long, _LONG_RADIUS), _SMALL_RADIUS)


class WithoutRims:
    """A scene in which the rims are bad too."""

    def __init__(self, scene: Scene, width: int) -> None:
        self._scene, self._width, self.shape = scene, width, scene.shape

    def read(self, window: Window) -> Block:
        return without_rims(self._scene.read(window.grown(self._width + _GAP_CONTEXT)), self._width).crop(window)
