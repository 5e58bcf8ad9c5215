"""Finds rows whose noise is too faint to make an edge, but is greater than the error of replacing them.

Roughness is the size of the second difference along a row, which no offset changes. A row's loudness is the
logarithm of its roughness over that of the quieter rows nearby.
"""

from __future__ import annotations

import numpy as np

from ...learning.safeguard import clearly_helps
from .detectors import Detectors
from .evidence import Evidence, mean, median
from .stuck import SEGMENT, Run, Stretches, segment_sums

_NEARBY = 10  # rows to each side
_QUIET_RANK = 2  # of those, counted from 0, so that most of a scan's detectors may be noisy
_FLOOR = 0.25  # of the median roughness, added to all, so that calm water does not make everything else loud
_SCREEN_SEGMENTS = 4  # are added up for the cheap screen

# Ratios of roughness. At about 1.9 the noise equals the error of interpolating from the next rows.
_NOISY_LINE = np.log(1.9)
_NOISY_STRETCH = np.log(3.0)
_NOISY_DETECTOR = np.log(1.45)  # in nearly every scan
_SUSPECT = np.log(1.3)
_WHITE = np.log(1.1)  # noise raises the roughness by this much more than it raises long steps; a gain raises both
_LONG_STEP = 8  # pixels
_STRETCH_SEGMENTS = 8
_SMOOTHING = 5  # segments
_LEAST_NOISE = 0.2  # its standard deviation in units of contrast; every sensor has lines with less
_ROUGHNESS_OF_NOISE = 1.95  # √6 · √(2/π), for a standard deviation of 1
_ROAD = 3  # a line that stands out by this many times its noise is a thing on the ground, or has edges to be found by
_LEAST_GAIN = 0.2  # of the roughness


def noisy_lines(evidence: Evidence, band: int) -> list[Run]:
    image = evidence.images[band]
    if image.shape[1] < _SCREEN_SEGMENTS * SEGMENT:
        return []
    roughness = _roughness(image)
    rows = _suspects(roughness)
    if not len(rows):
        return []
    own = _Comparison(roughness, rows)
    loud_lines = np.flatnonzero(median(own.loudness) > _NOISY_LINE)
    loud_stretches = Stretches.of(_smoothed(own.loudness) > _NOISY_STRETCH, _STRETCH_SEGMENTS)
    drawn = _of_noisy_detectors(image, roughness, rows, mean(own.loudness, 1))
    if not (len(loud_lines) or len(loud_stretches.lines) or len(drawn)):
        return []

    # What the other bands explain is the ground's. Where one is missing, the neighbours must decide.
    unexplained = own if evidence.single else _Comparison(_roughness(evidence.residuals[band]), rows).or_else(own)
    noise = np.sqrt(np.maximum(own.roughness**2 - own.quiet**2, 0)) / _ROUGHNESS_OF_NOISE

    means = segment_sums(image) / SEGMENT
    nearby = np.clip(rows[:, None] + np.arange(-_NEARBY, _NEARBY + 1), 0, len(image) - 1)
    offsets = means[rows] - median(means[nearby], axis=1)

    def confirmed(index: np.ndarray | int, least: float, part: slice = slice(None)) -> bool:
        """The safeguard: a replacement, which is as rough as the quiet rows, leaves clearly less unexplained."""
        before, after = unexplained.roughness[index, part].ravel(), unexplained.quiet[index, part].ravel()
        size, offset = median(noise[index, part].ravel()), abs(median(offsets[index, part].ravel()))
        if not (median(np.log(before / after)) > least and size > max(_LEAST_NOISE, offset / _ROAD)):
            return False
        larger = np.maximum(before, after)  # as shares of this, rough and smooth ground count alike
        return clearly_helps(before / larger, after / larger, least_gain=_LEAST_GAIN)

    def run(index: int, start: int, stop: int) -> Run:
        bends = np.diff(evidence.images[:, rows[index], start:stop], 2)
        return Run("noisy", int(rows[index]), start, stop, evidence.mostly_disagree(bends))

    whole = {index for index in loud_lines.tolist() if confirmed(index, _NOISY_LINE)}
    if len(drawn) and confirmed(drawn, _NOISY_DETECTOR):
        whole.update(drawn.tolist())
    runs = [run(index, 0, image.shape[1]) for index in sorted(whole)]
    for index, first, end in loud_stretches:
        if index not in whole and confirmed(index, _NOISY_STRETCH, slice(first, end)):
            start, stop = max(first - 1, 0) * SEGMENT, min((end + 1) * SEGMENT, image.shape[1])
            runs.append(run(index, start, stop))
    return runs


def _smoothed(loudness: np.ndarray) -> np.ndarray:
    padded = np.pad(np.nan_to_num(loudness), ((0, 0), (_SMOOTHING // 2, _SMOOTHING // 2)), "edge")
    return np.sort(np.lib.stride_tricks.sliding_window_view(padded, _SMOOTHING, axis=1))[..., _SMOOTHING // 2]


def _roughness(image: np.ndarray) -> np.ndarray:
    """(row, segment); NaN where a pixel is missing."""
    bends = np.empty_like(image)
    inner = bends[:, 1:-1]
    np.add(image[:, 2:], image[:, :-2], out=inner)
    inner -= image[:, 1:-1]
    inner -= image[:, 1:-1]
    np.abs(inner, out=inner)
    bends[:, 0], bends[:, -1] = bends[:, 1], bends[:, -2]
    return segment_sums(bends) / SEGMENT


class _Comparison:
    """Some rows against the quieter rows on their rougher side. Arrays are (row, segment), NaN where unknown."""

    def __init__(self, roughness: np.ndarray, rows: np.ndarray) -> None:
        sample = roughness[:: 1 + len(roughness) // 64]
        floor = _FLOOR * np.median(sample[sample > 0]) if (sample > 0).any() else np.nan
        padded = np.pad(roughness + floor, ((_NEARBY, _NEARBY), (0, 0)), constant_values=np.nan)
        windows = np.lib.stride_tricks.sliding_window_view(padded, _NEARBY, axis=0)
        starts, places = np.unique([rows, rows + _NEARBY + 1], return_inverse=True)
        nearby = np.sort(windows[starts])
        above, below = np.fmax(nearby[..., 0], nearby[..., _QUIET_RANK])[places.reshape(2, -1)]
        self.roughness, self.quiet = padded[rows + _NEARBY], np.fmax(above, below)

    @property
    def loudness(self) -> np.ndarray:
        return np.log(self.roughness / self.quiet)

    def or_else(self, other: _Comparison) -> _Comparison:
        unknown = np.isnan(self.loudness)
        self.roughness[unknown], self.quiet[unknown] = other.roughness[unknown], other.quiet[unknown]
        return self


def _suspects(roughness: np.ndarray) -> np.ndarray:
    """The cheap screen, on several segments at once: rows that are somewhat loud all along, or very loud in part."""
    known = ~np.isnan(roughness)
    counts = segment_sums(known, _SCREEN_SEGMENTS)
    coarse = segment_sums(np.where(known, roughness, 0), _SCREEN_SEGMENTS) / np.where(counts, counts, np.nan)
    loudness = _Comparison(coarse.astype(np.float32), np.arange(len(coarse))).loudness
    in_part = np.minimum(loudness[:, 1:], loudness[:, :-1]) > _NOISY_LINE
    return np.flatnonzero((mean(loudness, 1) > _SUSPECT) | in_part.any(axis=1))


def _of_noisy_detectors(image: np.ndarray, roughness: np.ndarray, rows: np.ndarray, loudness: np.ndarray) -> np.ndarray:
    """Which of `rows` are drawn by detectors that are only a little rough each time, but are so in every scan."""
    loud = np.zeros(len(image), bool)
    loud[rows] = loudness > _NOISY_DETECTOR
    visible = np.count_nonzero(~np.isnan(roughness), axis=1) >= _SCREEN_SEGMENTS
    drawn = np.flatnonzero(Detectors.of(loud, visible).drew(rows))
    if len(drawn):
        long_steps = segment_sums(np.abs(image[:, _LONG_STEP:] - image[:, :-_LONG_STEP]))
        if not mean(loudness[drawn]) > mean(_Comparison(long_steps, rows[drawn]).loudness) + _WHITE:
            return drawn[:0]
    return drawn
