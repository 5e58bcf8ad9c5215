"""A sample of a scene's values, and what it shows of the quantity."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..engine.jobs import Job
from ..engine.scene import Block, Scene
from ..engine.windows import cell_size
from ..numerics.sampling import search_blocks, thin

_BLOCKS, _BLOCK_SIDE = 12, 128
_MOST_VALUES = 1_000_000  # kept for all bands together
_FEWEST_VALUES = 100  # fewer say nothing of a distribution
# Concentrations, rain and radar power spread by factors. Reflectance, even under cloud, spreads by less than these.
_FACTOR_ABOVE_MEDIAN, _FACTOR_BELOW_MEDIAN = 8, 4  # at the 99th and the 1st percentile
_MOST_CLASSES = 48  # CORINE, the largest common legend, has 44
_PATCHY = 0.6  # the share of neighbours that are equal in a class map, and in no measured image


@dataclass(frozen=True)
class Sample:
    """Good values of one variable: a band, or the same band on all dates."""

    values: np.ndarray
    equal_neighbours: float  # as a share of the pairs along rows and columns

    @property
    def is_skewed(self) -> bool:
        """Whether it is never negative, and spreads by factors on both sides of its median."""
        positive = self.values[self.values > 0]
        if len(positive) < _FEWEST_VALUES or self.values.min() < 0:
            return False
        low, median, high = np.quantile(positive, [0.01, 0.5, 0.99])
        return bool(high > _FACTOR_ABOVE_MEDIAN * median and median > _FACTOR_BELOW_MEDIAN * low)

    @property
    def looks_like_classes(self) -> bool:
        levels = np.unique(self.values)
        few = len(self.values) >= _FEWEST_VALUES and 2 <= len(levels) <= _MOST_CLASSES
        return bool(few and self.equal_neighbours > _PATCHY and (levels % 1 == 0).all())


def survey(scene: Scene, depth: int, job: Job) -> list[Sample]:
    """One sample for each of `depth` variables. Band b holds variable b modulo `depth`."""
    side = cell_size(scene.shape[0] * _BLOCKS, _BLOCK_SIDE)
    blocks = search_blocks(scene, lambda block: block.good.any(), side, _BLOCKS, job)
    most = _MOST_VALUES // depth
    return job.quiet().map(lambda variable: _sample(blocks, slice(variable, None, depth), most), range(depth))


def _sample(blocks: list[Block], bands: slice, most: int) -> Sample:
    parts, equal, pairs = [np.empty(0)], 0, 0
    for block in blocks:
        values, good = block.values[bands], block.good[bands]
        parts.append(values[good])
        for image, known in ((values, good), (values.swapaxes(1, 2), good.swapaxes(1, 2))):
            both = known[:, 1:] & known[:, :-1]
            pairs += np.count_nonzero(both)
            equal += np.count_nonzero(both & (image[:, 1:] == image[:, :-1]))
    ordered = np.sort(np.concatenate(parts))
    return Sample(np.concatenate([ordered[:1], thin(ordered[1:-1], most), ordered[1:][-1:]]), equal / max(pairs, 1))
