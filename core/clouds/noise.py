"""How clear ground scatters about its prediction: Student's t, with the bands' covariance and each cell's own scale.

Residuals are (date, band, row, column), and their variances (date, 1, row, column), in units of that covariance.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.gaps import box_sum

_FREEDOM = 8
_ASSUMED_SPREAD = 0.04  # of each band, and as much again in all bands together
_LEAST_SPREAD = 0.03  # or a quiet series would take the slightest ripple for haze
_SCALE_PEDESTAL, _SCALE_GAIN = 0.2, 1.2  # turn a geometric mean of squares, which outliers barely move, into a variance


@dataclass(frozen=True)
class Noise:
    covariance: np.ndarray  # (band, band)
    scale: np.ndarray  # (1, 1, row, column), at least 1: fields and rivers change more than forest does

    @classmethod
    def assumed(cls, bands: int) -> Noise:
        return cls(_ASSUMED_SPREAD**2 * (np.eye(bands) + 1), np.ones(1, np.float32))

    @classmethod
    def alike(cls, bands: int, spread: float) -> Noise:
        return cls(spread**2 * np.eye(bands), np.ones(1, np.float32))

    @cached_property
    def _whitening(self) -> np.ndarray:
        return np.linalg.inv(np.linalg.cholesky(self.covariance)).astype(np.float32)

    def _squares(self, residuals: np.ndarray) -> np.ndarray:
        """Mahalanobis distances, squared."""
        whitened = self._whitening @ residuals.reshape(*residuals.shape[:2], -1)
        return np.einsum("tbn,tbn->tn", whitened, whitened).reshape(len(residuals), 1, *residuals.shape[2:])

    def density(self, residuals: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Up to a factor that depends on the number of bands alone."""
        return self.mixture_density(residuals, [np.zeros(1, np.float32)], variance)

    def mixture_density(self, residuals: np.ndarray, centres: list[np.ndarray], variance: np.ndarray) -> np.ndarray:
        """The mean of the densities about each centre; 0 if there are none."""
        bands, variance = len(self.covariance), variance * self.scale
        total, spread = np.zeros_like(residuals[:, :1]), _FREEDOM * variance
        for centre in centres:
            total += np.exp(-(_FREEDOM + bands) / 2 * np.log(1 + self._squares(residuals - centre) / spread))
        peak = float(np.diag(self._whitening).prod()) / max(len(centres), 1)
        return total * peak * np.exp(-bands / 2 * np.log(variance))

    def refitted(
        self, residuals: np.ndarray, variance: np.ndarray, weights: np.ndarray, habits: np.ndarray, widest: float
    ) -> Noise:
        """One step of expectation and maximisation.

        `weights` serve the covariance, whose spread in any direction stays within `widest`. `habits` serve the scales.
        """
        dates, bands = residuals.shape[:2]
        scaled = variance * self.scale
        shares = weights * (_FREEDOM + bands) / (_FREEDOM * scaled + self._squares(residuals))
        flat = residuals.reshape(dates, bands, -1)
        scatter = ((flat * shares.reshape(dates, 1, -1)) @ flat.swapaxes(1, 2)).sum(axis=0, dtype=float)
        covariance = (scatter + self.covariance) / (weights.sum(dtype=float) + 1) + _LEAST_SPREAD**2 * np.eye(bands)
        variances, axes = np.linalg.eigh(covariance)
        covariance = (axes * np.minimum(variances, widest**2)) @ axes.T

        squares = Noise(covariance, self.scale)._squares(residuals) / (variance * bands)
        logs = (habits * np.log(squares + _SCALE_PEDESTAL)).sum(axis=0, keepdims=True)
        typical = np.exp(box_sum(logs) / (box_sum(habits.sum(axis=0, keepdims=True)) + 1))
        return Noise(covariance, np.maximum(_SCALE_GAIN * typical, 1))
