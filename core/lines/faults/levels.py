"""What is ordinary in each band, from samples of the whole raster."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...engine.scene import Block
from ...numerics.sampling import thin

_MOST_PAIRS = 20_000  # enough for quantiles to within a per cent
_FEWEST_PAIRS = 200
_QUANTILES = 0.05, 0.5, 0.95
_QUANTILE_SPAN = 3.29  # standard deviations between the outer two, for a normal distribution
_MOST_CLASSES = 48  # CORINE, the largest common legend, has 44
_PATCHY = 0.6  # the share of neighbours that are equal in a map of classes
_FEWEST_VALUES = 12  # with fewer, rounding is most of a band's detail
_MOST_REPEATS = 0.85  # of neighbours; where more are equal, as in night lights or rainfall, lone values are real
_NOISE = 0.87  # neighbours differ nearly as much as any two pixels: a correlation below a quarter
_FEWEST_FOR_NOISE = 1000  # pairs
_WILDEST = 1e4  # contrasts
_FEWEST_COUNTS = 3  # in a contrast; less is the rounding of whole numbers
_SMOOTH_STEPS = 10  # in imagery the spread is 3 to 8 mean steps; in an elevation model it is hundreds


@dataclass(frozen=True)
class Level:
    """One band's statistics, in stored units."""

    centre: float = 0.0
    contrast: float = 0.0  # the size of an error that matters; 0 if the band's detail cannot be judged
    classes: bool = False  # whether the values are categories or flags
    noise: bool = False  # whether the band is nearly all noise

    @property
    def judged(self) -> bool:
        return self.contrast > 0 and not self.noise

    @classmethod
    def of(cls, samples: Sequence[Block], band: int) -> Level:
        """The contrast is the band's robust spread, or ten mean steps between neighbours if that is less."""
        images = [block.select([band]).floats()[0] for block in samples]
        both_ways = _neighbours(images), _neighbours([image.T for image in images])
        values, beside = np.hstack(both_ways)
        if len(values) < _FEWEST_PAIRS:
            return cls()
        different = len(np.unique(values))
        repeats = min(np.mean(pairs[0] == pairs[1]) for pairs in both_ways if pairs.size)
        if different <= _MOST_CLASSES and repeats > _PATCHY:
            return cls(classes=True)
        if (
            different < _FEWEST_VALUES
            or repeats > _MOST_REPEATS
            or all(_enlarged(*pairs) for pairs in both_ways if pairs.size)
        ):
            return cls()
        dark, centre, bright = np.quantile(values, _QUANTILES).tolist()
        mean_step = float(np.minimum(np.abs(values - beside), bright - dark).mean())
        contrast = min((bright - dark) / _QUANTILE_SPAN, _SMOOTH_STEPS * mean_step)
        if (values % 1 == 0).all():
            contrast = max(contrast, _FEWEST_COUNTS)
        return cls(centre, contrast, noise=all(_unrelated(*pairs) for pairs in both_ways))

    def standardise(self, image: np.ndarray) -> np.ndarray:
        """In single precision, as contrasts from the centre. Wild values are cut, so that their squares stay finite."""
        with np.errstate(over="ignore"):
            standard = ((image - self.centre) / self.contrast).astype(np.float32, copy=False)
        if np.fmax.reduce(standard, axis=None) > _WILDEST or np.fmin.reduce(standard, axis=None) < -_WILDEST:
            np.clip(standard, -_WILDEST, _WILDEST, out=standard)  # slow, and seldom needed
        return standard


def _neighbours(images: Sequence[np.ndarray]) -> np.ndarray:
    """(2, pair): good values, and the good values below them."""
    pairs = []
    for image in images:
        above, below = image[:-1].ravel(), image[1:].ravel()
        chosen = thin(np.flatnonzero(np.isfinite(above) & np.isfinite(below)), _MOST_PAIRS // len(images))
        pairs.append(np.array([above[chosen], below[chosen]], float))
    return np.hstack(pairs)


def _enlarged(values: np.ndarray, beside: np.ndarray) -> bool:
    """Whether most pixels of any value are repeated, as on a finer grid. Then everything has sharp, straight edges."""
    distinct, counts = np.unique(values, return_counts=True)
    others = values != distinct[np.argmax(counts)]
    return bool(len(distinct) > _MOST_CLASSES and np.mean(values[others] == beside[others]) > _PATCHY)


def _unrelated(values: np.ndarray, beside: np.ndarray) -> bool:
    if len(values) < _FEWEST_FOR_NOISE:
        return False
    anywhere = np.random.default_rng(0).permutation(beside)
    near, far = np.abs(values - beside), np.abs(values - anywhere)
    limit = np.quantile(far, 0.75)  # or a few wild values would decide
    return bool(np.minimum(near, limit).mean() > _NOISE * np.minimum(far, limit).mean())
