"""The steps between lines in one tile, pixel by pixel and in short stretches, for stripes that change along them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...engine.scene import Block
from ...engine.windows import Window
from .profiles import TINY, Profile
from .response import Response

STRETCH = 16  # pixels: long enough to average the scene, and short against any change in a stripe
_FEWEST_STRETCHES, _FEWEST_LINES = 6, 24  # for a tile to tell stripes from the scene
_ALIKE = 0.9  # bands are taken together if they have data on this share of the ground that any of them has
_MARGIN_CONTRAST_STEP = 1.0  # 2 (b − a) / (b + a) for the detail a and b of two lines: a ratio of 3
_JOINT_BANDS = 32  # more would have too few stretches for their covariance


@dataclass(frozen=True)
class TileSteps:
    bands: np.ndarray  # of the block
    steps: np.ndarray  # (band, row − 1, column), in spreads; 0 where unknown
    trust: np.ndarray  # (row − 1, column): the inverse of the scene's likely variance; 0 where unknown
    response: Response
    window: Window  # that the tile was read from

    @property
    def shape(self) -> tuple[int, int, int]:
        """That of the pixels."""
        return len(self.bands), len(self.trust) + 1, self.trust.shape[1]

    @cached_property
    def edges(self) -> np.ndarray:
        columns = self.steps.shape[2]
        return np.linspace(0, columns, columns // STRETCH + 1).astype(int)

    def less(self, stripes: np.ndarray) -> TileSteps:
        return replace(self, steps=(self.steps - np.diff(stripes, axis=1)) * (self.trust > 0))

    def robust_weights(self, surprise: np.ndarray) -> np.ndarray:
        """(row − 1, column). A step that is far from what was expected is an edge in the scene, and counts less."""
        return self.trust / (1 + self.trust * self.response.mean_square(surprise))

    def profile(self, expected: np.ndarray | None = None) -> Profile:
        """The stretches as segments. Without `expected` steps, each stretch is measured by itself alone."""
        if expected is None:
            expected = np.repeat(self._means(self.trust), np.diff(self.edges), axis=2)
        weights = self.robust_weights(self.steps - expected)
        means = self._means(weights).transpose(2, 0, 1)
        return Profile(means, np.broadcast_to(self._sums(weights).T[:, None], means.shape))

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.edges[:-1], axis=-1)

    def _means(self, weights: np.ndarray) -> np.ndarray:
        return self._sums(self.steps * weights) / np.maximum(self._sums(weights), TINY)


def tile_steps(block: Block, window: Window, response: Response) -> Iterator[TileSteps]:
    """One for each group of bands that cover the same ground, if there is enough of it."""
    rows, columns = block.window.shape
    if rows < _FEWEST_LINES or columns < _FEWEST_STRETCHES * STRETCH:
        return
    values = response.standardise(block)
    inner = values[:, 1:-1]  # a line that is lost in one band must not break the steps of the others
    np.copyto(inner, (values[:, :-2] + values[:, 2:]) / 2, where=np.isnan(inner))
    steps = np.diff(values, axis=1)
    seen = ~np.isnan(steps) & _keeps_contrast(values)[:, None]
    for bands in _groups(seen):
        known, own = seen[bands].all(axis=0), response.select(bands.tolist())
        if np.count_nonzero(known.sum(axis=1) >= _FEWEST_STRETCHES * STRETCH) >= _FEWEST_LINES - 1:
            trust = known / own.scene_variance(values[bands])
            yield TileSteps(bands, np.where(known, steps[bands], 0), trust, own, window)


def _keeps_contrast(values: np.ndarray) -> np.ndarray:
    """(row − 1,). A stripe leaves a line its detail, so a step near the edge of a black margin tells nothing."""
    steps = np.abs(np.diff(values))
    counts = np.count_nonzero(~np.isnan(steps), axis=(0, 2))
    detail = np.nansum(steps, axis=(0, 2)) / np.where(counts >= STRETCH, counts, np.nan)
    abrupt = 2 * np.abs(np.diff(detail)) > _MARGIN_CONTRAST_STEP * (detail[1:] + detail[:-1])
    return ~ndimage.maximum_filter1d(abrupt, 3)


def _groups(seen: np.ndarray) -> list[np.ndarray]:
    counts = seen.sum(axis=(1, 2))
    full = counts >= _ALIKE * np.count_nonzero(seen.any(axis=0))
    together = np.array_split(np.flatnonzero(full), max(-(-full.sum() // _JOINT_BANDS), 1))
    return [each for each in [*together, *np.flatnonzero(~full & (counts > 0))[:, None]] if len(each)]
