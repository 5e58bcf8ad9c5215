"""A logarithmic scale, on which a quantity that spreads by factors is nearly Gaussian."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..engine.estimating import Estimate, Forecast
from ..engine.scene import Block, Scene
from ..engine.windows import Window
from ..learning.calibration import rounding_variance
from .survey import Sample

_SHIFT_QUANTILE = 0.01  # of the positive values; added to all, so that a 0 lies just below the rest
_TWO_SIDED, _ONE_SIDED = 1.96, 1.645  # the standard errors that hold 95% of a Gaussian
_LARGEST_LOG_SIGMA = 10  # keeps the exponential finite; no real error comes near it


class LogScale:
    """y = log(x + c), with one c for each band."""

    def __init__(self, samples: Sequence[Sample], bands: int) -> None:
        shifts = [_shift(sample.values) for sample in samples]
        self._shift = np.resize(shifts, bands)[:, None, None]

    @classmethod
    def if_fitting(cls, samples: Sequence[Sample], bands: int) -> LogScale | None:
        """All variables or none: bands that are linked linearly must stay so."""
        seen = [sample for sample in samples if len(sample.values)]
        return cls(samples, bands) if seen and all(sample.is_skewed for sample in seen) else None

    def forward(self, block: Block) -> Block:
        values = np.where(block.good, block.values, 0).astype(float)
        return replace(block, values=np.log(np.maximum(values, 0) + self._shift).astype(np.float32))

    def back(self, estimate: Estimate, dtype: np.dtype) -> Estimate:
        """Medians, with standard errors of which 1.96 still hold 95% of the errors. `dtype` is the stored type."""
        with np.errstate(over="ignore"):  # the bounds take care of an infinite value
            shifted = np.exp(estimate.values.astype(float))
        result = Estimate(shifted - self._shift, notes=estimate.notes)
        if estimate.sigma is None:
            return result
        # A wide interval reaches below 0, and then all its misses lie above it.
        log_sigma = np.minimum(estimate.sigma, _LARGEST_LOG_SIGMA)
        relative = np.maximum(log_sigma, np.expm1(_ONE_SIDED * log_sigma) / _TWO_SIDED)
        variance = np.square(shifted * relative) + rounding_variance(dtype)
        result.sigma = np.sqrt(variance).astype(np.float32)
        pixels = np.count_nonzero(~np.isnan(variance), axis=(1, 2)).astype(float)
        result.forecast = Forecast(pixels, np.nansum(variance, axis=(1, 2)), np.full(len(pixels), np.nan))
        return result


class LogScene:
    def __init__(self, scene: Scene, scale: LogScale) -> None:
        self._scene, self._scale, self.shape = scene, scale, scene.shape

    def read(self, window: Window) -> Block:
        return self._scale.forward(self._scene.read(window))


def _shift(values: np.ndarray) -> float:
    positive = values[values > 0]
    return float(np.quantile(positive, _SHIFT_QUANTILE)) if len(positive) else 1.0
