"""One image for each period: the median of its dates, once they are filled."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..engine.estimating import Estimate
from ..engine.scene import Block
from ..stats.robust import median

_DRAWS = 16  # of the dates' errors; a standard error from so many is good to a fifth


def composites(
    block: Block, estimate: Estimate, depth: int, periods: Sequence[np.ndarray], with_sigma: bool
) -> tuple[Block, Estimate]:
    """As a series whose dates are the periods. A pixel is bad if it is bad on any date of its period."""

    def by_period(array: np.ndarray) -> list[np.ndarray]:
        return [array.reshape(-1, depth, *array.shape[1:])[steps] for steps in periods]

    dates = by_period(estimate.merged(block))
    values = np.concatenate([median(each, 0) for each in dates])
    bad = np.concatenate([each.any(axis=0) for each in by_period(block.bad)])
    outside = np.concatenate([each.all(axis=0) for each in by_period(block.outside)])
    codes = np.concatenate([each[0] for each in by_period(block.values)])
    result = Estimate(values)
    if estimate.refitted is not None:
        result.refitted = ~(bad | outside)
    if with_sigma and estimate.sigma is not None:
        errors = by_period(np.where(estimate.replaces(block), estimate.sigma, 0))
        result.sigma = np.concatenate([_error_of_median(*each) for each in zip(dates, errors)]).astype(np.float32)
    return Block(np.where(outside, codes, values), bad, outside, block.window), result


def _error_of_median(values: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """All pixels get the same draws, so the result does not depend on the blocks."""
    draws = np.random.default_rng(0).standard_normal((_DRAWS, len(values), 1, 1, 1), np.float32)
    draws /= np.sqrt(np.mean(draws**2, axis=0))
    middle = median(values, 0)
    return np.sqrt(sum(np.square(median(values + sigma * each, 0) - middle) for each in draws) / _DRAWS)
