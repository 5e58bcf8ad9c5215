"""How well each state explains a residual. Arrays are (date, band, row, column), or have one band."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .appearance import Appearance
from .ground import LEAST_PRECISION, Prediction
from .noise import Noise

# The other ways to be clear, as weights beside that of matching the prediction from both sides.
_ONE_SIDE = 0.05  # a lasting change matches the dates on one side
_UNCONFIRMED, _CHANGE_SPREAD = 0.05, 0.4  # any change at all, where one side has no date to say whether it lasts
_REFERENCE_SPOILT = 0.1  # a reference's own cloud looks like a shadow on the raster, and its shadow like haze
_CHUNK_CELLS = 20_000  # stay in the processor's cache
_TINY = np.finfo(np.float32).tiny


@dataclass(frozen=True)
class Residuals:
    ground: np.ndarray  # as both sides predict it
    values: tuple[np.ndarray, ...]  # from that, from what the earlier dates predict, and from the later ones
    precisions: tuple[np.ndarray, ...]  # of those predictions

    @classmethod
    def of(cls, observed: np.ndarray, before: Prediction, after: Prediction) -> Residuals:
        three = before.joined(after), before, after
        return cls(
            three[0].mean, tuple(observed - each.mean for each in three), tuple(each.precision for each in three)
        )

    def at(self, index: Any) -> Residuals:
        values, precisions = (tuple(each[index] for each in arrays) for arrays in (self.values, self.precisions))
        return Residuals(self.ground[index], values, precisions)

    def less(self, offsets: Residuals, where: np.ndarray) -> Residuals:
        values = tuple(own - offset * where for own, offset in zip(self.values, offsets.values))
        return replace(self, ground=self.ground + offsets.values[0] * where, values=values)

    def variance(self, side: int = 0) -> np.ndarray:
        return 1 + 1 / self.precisions[side]


@dataclass(frozen=True)
class Likelihood:
    appearance: Appearance
    noise: Noise
    by_sides: bool  # whether matching one side counts; overcast dates vouch for each other until they are found
    against_references: bool

    def evidence(self, residuals: Residuals) -> tuple[np.ndarray, np.ndarray]:
        """(date, 2, row, column) log ratios of cloud and of shadow to clear, and where clear means a change."""
        step = max(_CHUNK_CELLS // residuals.ground[0, 0].size, 1)
        evidence, changed = [], []
        for start in range(0, len(residuals.ground), step):
            part = residuals.at(slice(start, start + step))
            usual, change = self._as_before(part), self._unconfirmed_change(part)
            spoilt = self._spoilt(part.values[0], part.ground, part.variance())
            evidence.append(np.log(spoilt + _TINY) - np.log(usual + change + _TINY))
            changed.append(change > usual)
        return np.concatenate(evidence), np.concatenate(changed)

    def _as_before(self, residuals: Residuals) -> np.ndarray:
        own, variance = residuals.values[0], residuals.variance()
        density = self.noise.density(own, variance)
        for side in (1, 2) if self.by_sides else ():
            density += _ONE_SIDE * self.noise.density(residuals.values[side], residuals.variance(side))
        if self.against_references:
            reverse = self._spoilt(-own, residuals.ground + own, variance)
            density += _REFERENCE_SPOILT * reverse.sum(axis=1, keepdims=True)
        return density

    def _unconfirmed_change(self, residuals: Residuals) -> np.ndarray:
        one_sided = np.minimum(*residuals.precisions[1:]) < LEAST_PRECISION
        if not one_sided.any():
            return np.zeros(one_sided.shape, np.float32)
        anything = Noise.alike(residuals.ground.shape[1], _CHANGE_SPREAD)
        return _UNCONFIRMED * anything.density(residuals.values[0], np.ones(1, np.float32)) * one_sided

    def _spoilt(self, residuals: np.ndarray, ground: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """(date, 2, row, column) densities under cloud and under shadow, each the mean over its strengths."""
        states = self.appearance.brightenings(ground), self.appearance.darkenings(ground)
        return np.concatenate([self.noise.mixture_density(residuals, shifts, variance) for shifts in states], axis=1)
