"""What the other dates say of the ground on each date: a random walk seen through noise, in Kalman's two sweeps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

DRIFT_DAYS = 8.0  # in which the ground drifts by as much as one date's noise
LEAST_PRECISION = 0.02  # of a prediction that counts as one: from a clear date up to a year away
_NO_PRECISION = 1e-6  # of a prediction from no date at all


@dataclass(frozen=True)
class Prediction:
    mean: np.ndarray  # (date, band, row, column)
    precision: np.ndarray  # (date, 1, row, column), in units of one date's noise

    @property
    def variance(self) -> np.ndarray:
        """Of an observation about the mean."""
        return 1 + 1 / self.precision

    def joined(self, other: Prediction) -> Prediction:
        precision = self.precision + other.precision
        return Prediction(self.mean + (other.precision / precision) * (other.mean - self.mean), precision)


def drifts_between(days: np.ndarray) -> np.ndarray:
    """In a sparse series the usual gap counts as one step, or no date would say anything of the next."""
    gaps = np.diff(days)
    return gaps / max(DRIFT_DAYS, np.median(gaps))


def from_both_sides(values: np.ndarray, weights: np.ndarray, drifts: np.ndarray) -> tuple[Prediction, Prediction]:
    """Each date as the earlier dates predict it, and as the later ones do. A weight of 0 leaves a value out.

    `drifts` are the variances of the ground's steps from each date to the next, in units of one date's noise.
    """
    backward = _sweep(values[::-1], weights[::-1], drifts[::-1])
    return _sweep(values, weights, drifts), Prediction(backward.mean[::-1], backward.precision[::-1])


def _sweep(values: np.ndarray, weights: np.ndarray, drifts: np.ndarray) -> Prediction:
    mean, precision = np.empty(values.shape, np.float32), np.empty(weights.shape, np.float32)
    mean[0], precision[0] = values[0], _NO_PRECISION
    for date, drift in enumerate(drifts.tolist()):
        updated = precision[date] + weights[date]
        mean[date + 1] = mean[date] + (weights[date] / updated) * (values[date] - mean[date])
        precision[date + 1] = updated / (1 + drift * updated)
    return Prediction(mean, precision)
