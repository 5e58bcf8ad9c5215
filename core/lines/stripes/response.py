"""Each band's usual range and roughness, and how far a step between two lines can be trusted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...engine.scene import Block
from ...numerics.gaps import box_sum
from ..residual import FEATURE_LAG, step_covariance

_PILED_SHARE, _PILED_LEAST = 5e-4, 20  # more pixels than this on a band's extreme value means that it is clipped
_STRETCH = 32  # pixels over which the roughness of one place is taken
_SMOOTH_GROUND, _ORDINARY_GROUND = 0.25, 0.6  # quantiles of that roughness
_LEAST_VARIANCE = 0.1  # of the ordinary one: no pixel is trusted without bound
_SQUARES_SUMMED = 2 * 9 * 9  # two lines, and two passes of a 3×3 box


@dataclass(frozen=True)
class Response:
    """Arrays are (band, 1, 1). The roughness is the mean step along a line, which stripes do not add to."""

    mean: np.ndarray
    spread: np.ndarray
    lowest: np.ndarray  # the value at which the band is clipped, or NaN
    highest: np.ndarray
    smooth: np.ndarray  # the roughness of the smoother ground, in spreads
    ordinary: np.ndarray  # that of ordinary ground
    features: np.ndarray  # (band, band): how the bands agree on things on the ground, as a covariance in spreads

    @classmethod
    def of(cls, blocks: Sequence[Block]) -> Response:
        """From sample blocks, turned so that the lines are their rows."""
        bands = [_band_response([block.select([band]) for block in blocks]) for band in range(len(blocks[0].values))]
        mean, spread, lowest, highest, smooth, ordinary = np.array(bands).T[:, :, None, None]
        fullest = max(blocks, key=lambda block: np.count_nonzero(block.good))
        return cls(mean, spread, lowest, highest, smooth, ordinary, _features(fullest, spread))

    def select(self, bands: Sequence[int]) -> Response:
        chosen = Response(*(each[list(bands)] for each in vars(self).values()))
        return replace(chosen, features=chosen.features[:, list(bands)])

    def standardise(self, block: Block) -> np.ndarray:
        """Values in spreads from the mean. Clipped ones are NaN: they show no stripe, and need no correction."""
        values = block.floats()
        kind = values.dtype
        values[(values == self.lowest.astype(kind)) | (values == self.highest.astype(kind))] = np.nan
        values -= self.mean.astype(kind)
        values /= self.spread.astype(kind)
        return values.astype(np.float32, copy=False)

    def scene_variance(self, values: np.ndarray) -> np.ndarray:
        """(row − 1, column): how large the scene's own step down is likely to be, judged by the steps along the rows.

        All bands share it, so that the scene's part in their weighted steps stays alike and can be cancelled.
        """
        along = self.mean_square(np.diff(values))
        along = np.pad(along[1:] + along[:-1], ((0, 0), (0, 1)), "edge" if along.size else "constant")
        return box_sum(box_sum(along)) / _SQUARES_SUMMED + _LEAST_VARIANCE

    def mean_square(self, steps: np.ndarray) -> np.ndarray:
        """Over the bands that have a value, against ordinary ground; 1 where none has."""
        squares = np.square(steps / self.ordinary.astype(np.float32))
        missing = np.isnan(squares)
        if not missing.any():
            return squares.mean(axis=0)
        squares[missing] = 0
        counts = len(steps) - missing.sum(axis=0, dtype=np.float32)
        return np.where(counts > 0, squares.sum(axis=0) / np.maximum(counts, 1), np.float32(1))


def _features(block: Block, spread: np.ndarray) -> np.ndarray:
    """A band that is largely empty agrees with none."""
    counts = np.count_nonzero(block.good, axis=(1, 2))
    full, features = np.flatnonzero(counts >= counts.max() / 2), np.eye(len(counts))
    images = block.select(full.tolist()).floats() / spread[full].astype(np.float32)
    features[np.ix_(full, full)] = step_covariance(images, FEATURE_LAG, along_only=True)
    return features


def _band_response(blocks: Sequence[Block]) -> list[float]:
    """The fields of Response for a single band."""
    values = np.concatenate([block.values[block.good] for block in blocks]).astype(float)
    if not len(values):
        return [0, 1, np.nan, np.nan, 1, 1]
    piled = max(_PILED_SHARE * len(values), _PILED_LEAST)
    ends = [end if np.count_nonzero(values == end) > piled else np.nan for end in (values.min(), values.max())]
    spread = values.std() or 1.0
    local = np.concatenate([_stretch_roughness(block.floats(float)[0]) for block in blocks]) / spread
    roughness = np.quantile(local, (_SMOOTH_GROUND, _ORDINARY_GROUND)) if len(local) else (1, 1)
    return [values.mean(), spread, *ends, *roughness]


def _stretch_roughness(image: np.ndarray) -> np.ndarray:
    """The mean step in every stretch of a row that is neither flat nor mostly unknown."""
    steps = np.abs(np.diff(image))
    starts, seen = np.arange(0, steps.shape[1], _STRETCH), ~np.isnan(steps)
    totals = np.add.reduceat(np.where(seen, steps, 0), starts, 1)
    counts = np.add.reduceat(seen, starts, 1, int)
    usable = (totals > 0) & (counts > _STRETCH / 3)
    return totals[usable] / counts[usable]
