"""The mean step from each line to the next, and what the other bands leave unexplained in it.

    step[segment, band, line] = stripe[band, line + 1] − stripe[band, line] + scene,   scene ~ N(0, noise / weight)

A stripe is the same in all segments of a line and belongs to one band. The scene differs from segment to segment and
is shared between the bands. So the scatter of the segments gives `noise`, a (band, band) covariance, and its inverse
predicts each band from the others.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..residual import covariance

TINY = 1e-20  # keeps a division by no weight finite
MEDIAN_SQUARE = 0.455  # of a standard normal variable
SLOW_LINES = 9  # over which the noise at long wavelengths is measured
_SLOW_UNSEEN = 1.5  # segments share some of that noise, so their scatter shows only about two thirds


@dataclass(frozen=True)
class Profile:
    means: np.ndarray  # (segment, band, line)
    weights: np.ndarray  # the same shape; 0 where nothing was seen
    bins: int = 1  # a step leads to the line this much further on

    @property
    def line_count(self) -> int:
        return self.means.shape[2] + self.bins

    def steps_of(self, stripes: np.ndarray) -> np.ndarray:
        return stripes[..., self.bins :] - stripes[..., : -self.bins]

    def less(self, stripes: np.ndarray) -> Profile:
        return replace(self, means=self.means - self.steps_of(stripes))

    def select(self, bands: np.ndarray | list[int]) -> Profile:
        return Profile(self.means[:, bands], self.weights[:, bands], self.bins)

    def bin(self, index: int) -> Profile:
        """The lines that lie at one fraction of a pixel from the rows. They are a row apart, as level lines are."""
        return Profile(self.means[..., index :: self.bins], self.weights[..., index :: self.bins])

    def whole_rows(self) -> Profile:
        """With the bins of each row taken together."""
        starts = np.arange(0, self.means.shape[2], self.bins)
        totals, weights = (np.add.reduceat(each, starts, axis=2) for each in (self.means * self.weights, self.weights))
        return Profile(totals / np.maximum(weights, TINY), weights)

    def segments(self, chosen: np.ndarray) -> Profile:
        return Profile(self.means[chosen], self.weights[chosen], self.bins)

    @cached_property
    def pooled(self) -> np.ndarray:
        """(band, line): the mean step of whole lines."""
        total = self.weights.sum(axis=0, dtype=float)
        return (self.means * self.weights).sum(axis=0, dtype=float) / np.maximum(total, TINY)

    @cached_property
    def shared(self) -> np.ndarray:
        """(segment, line): one weight for all bands. A whole line's is 1 on average."""
        totals = np.maximum(self.weights.sum(axis=(0, 2), keepdims=True, dtype=float), TINY)
        shared = (self.weights / totals).mean(axis=1)
        return shared * np.count_nonzero(shared.any(axis=0))

    @cached_property
    def line_weights(self) -> np.ndarray:
        return self.shared.sum(axis=0)

    @cached_property
    def noise(self) -> np.ndarray:
        """(band, band): the covariance of the scene's part in one pooled step of weight 1."""
        return self._covariance(self._deviations())

    @cached_property
    def slow_noise(self) -> np.ndarray:
        """The same at long wavelengths across the lines, which is where an estimate has to let go."""
        span = SLOW_LINES * self.bins
        return _SLOW_UNSEEN * span * self._covariance(ndimage.uniform_filter1d(self._deviations(), span))

    def _deviations(self) -> np.ndarray:
        return (self.means - self.pooled) * np.sqrt(self.shared)[:, None] * (self.weights > 0)

    def _covariance(self, deviations: np.ndarray) -> np.ndarray:
        freedom = np.count_nonzero(self.shared) - np.count_nonzero(self.line_weights)
        return covariance(deviations, max(freedom, 1))
