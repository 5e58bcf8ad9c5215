"""What the ground's finest detail tells: haze dims it, while season, sun and snow leave it sharp.

Arrays are (date, 1, row, column) of cells.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.gaps import dilate
from .cells import WIDE, Cells
from .ground import LEAST_PRECISION, from_both_sides

_SHARP, _FADED = 0.3, 0.4  # losses of contrast, in logarithms: less is no haze, and more is haze for certain
_SNOW_BRIGHTENING, _FULL_BRIGHTENING = 0.9, 1.3  # means of the band that rises most, in which no cell counts for more
_SNOW_LOSS = 0.15
_SNOW_ZONE, _SNOW_MARGIN = 32, 8  # pixels; the edge of a cloud is bright and sharp too, but narrow
_MASKED_WEIGHT = 0.3  # of a masked cell against snow, so that a few leftovers of a cloud do not pass for it


@dataclass(frozen=True)
class Contrast:
    sharp: np.ndarray
    faded: np.ndarray
    snow: np.ndarray

    @classmethod
    def unknown(cls, cells: Cells) -> Contrast:
        never = np.zeros_like(cells.seen)
        return cls(never, never, never)

    @classmethod
    def of(cls, cells: Cells, residuals: np.ndarray, weights: np.ndarray, drifts: np.ndarray) -> Contrast:
        seen = cells.seen.astype(np.float32)
        before, after = from_both_sides(cells.contrast, weights, drifts)
        both = before.joined(after)
        # A side with no date of its own would vouch for anything.
        sides = [np.where(each.precision > LEAST_PRECISION, each.mean, both.mean) for each in (before, after)]
        losses = np.concatenate([both.mean, *sides], axis=1) - cells.contrast
        wide = cells.around(losses, seen * (both.precision > LEAST_PRECISION), WIDE)

        brightening = np.minimum(residuals.max(axis=1, keepdims=True), _FULL_BRIGHTENING)
        signs = np.concatenate([brightening, losses[:, :1]], axis=1) * seen
        near = cells.around(signs, seen + _MASKED_WEIGHT * cells.masked, _SNOW_ZONE)
        snow = dilate((near[:, :1] > _SNOW_BRIGHTENING) & (near[:, 1:] < _SNOW_LOSS), _SNOW_MARGIN // cells.side)
        return cls(wide[:, :1] < _SHARP, wide[:, 1:].min(axis=1, keepdims=True) > _FADED, snow)
