"""Finds the tilt of a sensor's lines in a map projection.

Whatever a line does to the steps across it, it does all along its length. So a map of those steps resembles itself
when it is moved along the lines, and by much farther than the scene's own features reach.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

_SHORTEST_LAG = 12  # pixels; the scene resembles itself over less
_FEWEST_COLUMNS = 48
_BLURS = (1, 7)  # rows: for single lines, and for edges that were blended
_MOST_LOOKUPS = 200_000  # in one search; beyond that, every n-th lag will do
_FINER = 12  # slopes that are tried between two of the first search's
_LEAST_DRIFT = 1.5  # pixels across a map; less is no tilt
_SIGNIFICANT = 10  # robust standard deviations of the scores of all slopes
_SIGNIFICANT_IF_HINTED = 4
_NEAR_HINT = 0.01  # the slope by which lines may differ from the edge of their footprint
_MAD = 0.6745  # of a standard normal variable


@dataclass(frozen=True)
class Tilt:
    """Of lines within 45° of the rows. Scores are in standard deviations."""

    slope: float = 0.0  # rows for each column; 0 if no tilt is significant
    score: float = 0.0
    level_score: float = 0.0  # that of lines along the rows


def find_tilt(maps: Sequence[np.ndarray], hints: Sequence[float] = ()) -> Tilt:
    """From (row, column) maps that are 0 on average, and where unknown. Slopes near the `hints` need less evidence."""
    width = max((each.shape[1] for each in maps), default=0)
    if width < _FEWEST_COLUMNS or not any(map(len, maps)):
        return Tilt()
    slopes = np.arange(-width, width + 1) / width
    tilted = np.abs(slopes) * width > _LEAST_DRIFT
    needed = np.full(len(slopes), _SIGNIFICANT)
    for hint in hints:
        needed[np.abs(slopes - hint) < _NEAR_HINT] = _SIGNIFICANT_IF_HINTED

    correlation, best = _autocorrelation(maps, width), Tilt()
    for blur in _BLURS:
        blurred = ndimage.uniform_filter1d(correlation, blur, axis=0, mode="wrap") if blur > 1 else correlation
        sums = _along(blurred, slopes)
        sums -= np.median(sums)
        scores = sums * _MAD / (np.median(np.abs(sums)) or np.inf)
        level_score = max(best.level_score, float(scores[width]))
        peaks = tilted & (scores > needed) & (scores == ndimage.maximum_filter1d(scores, 2 * blur + 1))
        peak = int(np.argmax(scores * peaks))
        if peaks[peak] and scores[peak] > best.score:
            near = slopes[peak] + np.linspace(-1, 1, 2 * _FINER + 1) / width
            best = Tilt(float(near[np.argmax(_along(blurred, near))]), float(scores[peak]), level_score)
        else:
            best = Tilt(best.slope, best.score, level_score)
    return best


def _autocorrelation(maps: Sequence[np.ndarray], width: int) -> np.ndarray:
    """(lag down, lag to the right), summed over the maps. The rows wrap round, which adds noise but no bias."""
    shape = fft.next_fast_len(max(map(len, maps))), fft.next_fast_len(2 * width, real=True)
    power = np.zeros((shape[0], shape[1] // 2 + 1), np.float32)
    for each in maps:
        spectrum = fft.rfft2(each.astype(np.float32, copy=False), shape)
        power += spectrum.real**2 + spectrum.imag**2
    return fft.irfft2(power, shape)[:, :width]


def _along(correlation: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """(slope,): its sums along rays from the origin."""
    rows, width = correlation.shape
    lags = np.arange(_SHORTEST_LAG, width, 1 + width * len(slopes) // _MOST_LOOKUPS)
    drops = (slopes[:, None] * lags).astype(np.float32)
    above = np.floor(drops)
    upper, lower = (correlation[(above.astype(int) + step) % rows, lags] for step in (0, 1))
    return np.sum(upper + (drops - above) * (lower - upper), axis=1)
