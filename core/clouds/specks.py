"""Drops of single pixels, as composites of an index have them. Arrays are (date, band, row, column)."""

from __future__ import annotations

import numpy as np

from ..numerics.gaps import box_sum
from .ground import from_both_sides

_ROUNDS = 3
_THRESHOLDS = (2.5, 3, 4, 6, 10)  # in mean sizes of the anomalies
_LOPSIDED = 4  # times as many anomalies must lie beyond a threshold on cloud's side as on the other
_FEWEST = 20  # and so many more, or it may be chance
_LEAST_SIZE = 1e-3  # of the index's range


def specks(values: np.ndarray, good: np.ndarray, drifts: np.ndarray) -> np.ndarray:
    """(date, 1, row, column): pixels that rise above the other dates by more than their neighbours do.

    Noise is symmetric, so the anomalies that point away from cloud show how many of those toward it are false.
    """
    found = np.zeros_like(good)
    for _ in range(_ROUNDS):
        kept = (good & ~found).astype(np.float32)
        before, after = from_both_sides(values, kept, drifts)
        ground = before.joined(after)
        residuals = (values - ground.mean).mean(axis=1, keepdims=True) / np.sqrt(ground.variance)
        neighbours = box_sum(kept) - kept
        anomalies = residuals - (box_sum(residuals * kept) - residuals * kept) / np.maximum(neighbours, 1)
        anomalies *= good & (neighbours > 0)
        anomalies /= _usual_sizes(np.abs(anomalies) * kept, kept)
        found = anomalies > _threshold(anomalies)
    return found


def _usual_sizes(sizes: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """A date's mean size, times how restless the pixel's surroundings are."""
    by_date = sizes.sum(axis=(2, 3), keepdims=True) / np.maximum(kept.sum(axis=(2, 3), keepdims=True), 1) + _LEAST_SIZE
    by_place = (box_sum((sizes / by_date).sum(axis=0)) + 1) / (box_sum(kept.sum(axis=0)) + 1)
    return by_date * by_place


def _threshold(anomalies: np.ndarray) -> float:
    for threshold in _THRESHOLDS:
        if np.count_nonzero(anomalies > threshold) > _LOPSIDED * np.count_nonzero(anomalies < -threshold) + _FEWEST:
            return threshold
    return np.inf
