"""Which other bands can tell about a damaged one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..engine.options import Kind, band_indices, option
from ..engine.scene import Block
from ..errors import ScanMendError
from ..numerics.sampling import thin

MOST_PREDICTORS = 8  # enough for every other band of a multispectral sensor; the cost grows with the square
NO_OTHER_BAND = "no predictor band has data there"
_SELECTION_PIXELS = 4000  # give correlations to about ±0.02
_COVERAGE_PIXELS = 4001  # give shares to about ±0.01
_LEAST_OVERLAP = 0.2  # of a band's good pixels, at which a predictor must be good too, to learn from
_EXHAUSTED = 1e-9  # a candidate with only this share of its variance left is rounding error
_TINY = 1e-300  # guards a division by the variance of a constant band


@dataclass(frozen=True)
class PredictorOptions:
    predictors: tuple[int, ...] = option(
        Kind.BANDS, "Predictors", f"The bands to predict from. By default, the {MOST_PREDICTORS} most useful."
    )


def given_predictors(options: PredictorOptions, band: int, count: int) -> list[int]:
    given = [each for each in band_indices(options.predictors, count) if each != band] if options.predictors else []
    if options.predictors and not given:
        raise ScanMendError(f"Band {band + 1} cannot be its own only predictor; list other bands as predictors.")
    return given


def choose_predictors(block: Block, band: int, most: int = MOST_PREDICTORS) -> list[int]:
    """The available bands that add most to a linear fit, in order of number."""
    candidates = available_predictors(block, band)
    training = thin(np.flatnonzero(block.good[band]), _SELECTION_PIXELS)
    if len(candidates) <= most or not len(training):
        nearest_first = sorted(candidates, key=lambda each: abs(each - band))
        return sorted(nearest_first[:most])
    rows, columns = np.unravel_index(training, block.window.shape)
    values = np.where(block.good[:, rows, columns], block.values[:, rows, columns], np.nan)
    return [candidates[each] for each in forward_selection(values[candidates], values[[band]], most)]


def available_predictors(block: Block, band: int) -> list[int]:
    """The bands that have data at most of this band's bad pixels, and at enough of its good ones to learn from."""
    good = block.good.reshape(len(block.good), -1)
    lost = thin(np.flatnonzero(block.bad[band].ravel() & good.any(axis=0)), _COVERAGE_PIXELS)
    if not len(lost):
        return []
    coverage = good[:, lost].mean(axis=1)
    available = coverage > coverage.max() / 2
    if len(training := thin(np.flatnonzero(good[band]), _COVERAGE_PIXELS)):
        available &= good[:, training].mean(axis=1) > _LEAST_OVERLAP
    return np.flatnonzero(available).tolist()


def forward_selection(candidates: np.ndarray, targets: np.ndarray, most: int) -> list[int]:
    """Picks, one by one, the rows of `candidates` that best explain what is left of `targets`.

    Both are (variable, pixel), and may hold NaN. With S the covariance that the picks so far leave, the next is the
    candidate c with the largest Σₜ S[t, c]² / S[c, c] over the targets t.
    """
    values = np.ma.masked_invalid(np.concatenate([candidates, targets]).astype(float))
    centred = (values - values.mean(axis=1, keepdims=True)).filled(0)
    remaining, count = centred @ centred.T, len(candidates)
    floor = _EXHAUSTED * np.diag(remaining) + _TINY
    chosen: list[int] = []
    for _ in range(min(most, count)):
        gains = ((remaining[count:] ** 2).sum(axis=0) / np.maximum(np.diag(remaining), floor))[:count]
        gains[chosen] = -1
        chosen.append(best := int(np.argmax(gains)))
        remaining -= np.outer(remaining[best], remaining[best]) / max(remaining[best, best], floor[best])
    return sorted(chosen)


def by_pattern(present: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each distinct row of a boolean (item, variable) array, with the indices of the items that have it."""
    if not len(present):
        return
    if (present == present[0]).all():
        yield present[0], np.arange(len(present))
        return
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    inverse = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1].ravel()
    for members in np.split(np.argsort(inverse, kind="stable"), np.cumsum(np.bincount(inverse))[:-1]):
        yield present[members[0]], members
