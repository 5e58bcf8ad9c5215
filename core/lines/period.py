"""The period after which a sensor's detectors repeat, from any quantity that is measured line by line."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

_LONGEST = 80  # two MODIS scans at 250 m
FEWEST_SCANS = 3
_FEWEST_LINES = 12
_LINES_PER_DETECTOR = 2.5  # with fewer, any period would fit
_LEAST_SCORE = 15.0  # twice the log of the odds for a period; 10 is commonly called very strong
_FRACTION_COST = 10.0  # in the same units: there are far more fractional periods to try than whole ones
_PADDING = 32  # of the spectrum in which a fractional period is sought
_HARMONICS = 40  # its strongest peak may be any of these
_EXACT = 1e-6  # the share of the variance that counts as none
_TINY = 1e-20


def detectors_of(count: int, period: float, bins: int = 1) -> np.ndarray:
    """The detector of each line. In a map projection the period need not be whole."""
    return ((np.arange(count) + 0.5) / (bins * period) % 1 * round(bins * period)).astype(int)


def fold(values: np.ndarray, weights: np.ndarray, detectors: np.ndarray) -> np.ndarray:
    """Each line's value replaced by the mean of its detector's."""
    totals, counts = np.bincount(detectors, values * weights), np.bincount(detectors, weights)
    return (totals / np.maximum(counts, _TINY))[detectors]


def find_period(
    values: np.ndarray,
    weights: np.ndarray,
    bins: int = 1,
    given: float = 0,
    possible: Callable[[np.ndarray], bool] = lambda detectors: True,
) -> float:
    """The period of (line,) values that the Bayesian information criterion favours, or 0.

    There are `bins` lines for each row. Only a `given` period and its double are tried, if there is one.
    """
    seen = np.count_nonzero(weights)
    if seen < _FEWEST_LINES * bins:
        return 0
    values = values - np.average(values, weights=weights)
    weighted = weights * values
    total = weighted @ values
    best, best_score = 0.0, _LEAST_SCORE
    for period in _candidates(values, weights, bins, given) if total else ():
        detectors = detectors_of(len(values), period, bins)
        sums, counts = np.bincount(detectors, weighted), np.bincount(detectors, weights)
        free = np.count_nonzero(counts) - 1
        left = max(1 - sums @ (sums / np.maximum(counts, _TINY)) / total, 0) + _EXACT
        cost = free * (1 + math.log(seen / bins) / 2) + 2 * free**2 / max(seen - free, 1)  # more so with few lines
        score = -(seen * math.log(left) + cost) / bins - _FRACTION_COST * (period % 1 > 0)
        if score > best_score and seen >= _LINES_PER_DETECTOR * free and possible(detectors):
            best, best_score = float(period), score
    return best


def _candidates(values: np.ndarray, weights: np.ndarray, bins: int, given: float) -> np.ndarray:
    periods = given * np.array([1.0, 2]) if given else np.arange(2.0, _LONGEST + 1)  # a mirror has two sides
    if bins > 1:
        size = fft.next_fast_len(_PADDING * len(values))
        slowest, fastest = size // (bins * _LONGEST), size // (2 * bins)
        peak = slowest + np.argmax(np.abs(fft.rfft(values * weights, size))[slowest : fastest + 1])
        periods = np.append(periods, np.arange(1, _HARMONICS + 1) * size / (bins * peak))
    extent = float(np.ptp(np.flatnonzero(weights))) / bins
    return periods[periods <= min(max(_LONGEST, 2 * given), extent / FEWEST_SCANS + 1)]
