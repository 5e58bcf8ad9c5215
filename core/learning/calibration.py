"""Turns clues about a pixel's surroundings into a standard error, using the errors made in trials."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..numerics.gaps import box_sum, dilate, distances_to_good, half_sums, local_means
from ..numerics.sampling import thin

# Before any trial, σ is the square root of the variance nearby, and grows with the distance to a good pixel.
_PRIOR_SLOPES = {
    "log variance nearby": 0.25,
    "log variance farther round": 0.25,
    "log variance of the fill itself": 0,
    "log distance": 0.3,
    "1 / distance": 0,
    "support": 0,
}
_PRIOR = np.array(list(_PRIOR_SLOPES.values()), np.float32)
_PRIOR_PIXELS = 30  # the prior's weight: enough to steady a few dozen errors, and nothing beside thousands
_LOG_DISTANCE = list(_PRIOR_SLOPES).index("log distance")
_UNTRIED_DISTANCE = 2.0  # with no trial, the prior is believed this far from a good pixel
_MOST_FITTED = 100_000  # errors that the slopes are fitted to; they fix six numbers to well under a per cent
_VARIANCE_CLUES = 3  # the first clues, which are read from maps
_FAR_LEVEL = 2  # "farther round" is 2² times as wide as "nearby": 24 pixels against 6
_FAR_SHARE = 0.02  # of the variance farther round, added to that nearby so that a flat spot is not taken as certain
_LEAST_VARIANCE = 1e-10  # keeps logarithms finite; about the square of single precision's error in a sum
_LEAST_ERROR = 1e-7  # the same for an exact estimate: single precision's step at 1
_FEWEST_ERRORS = 20  # a 95% quantile needs one error in twenty
_FEWEST_OWN_ERRORS = 150  # for a band's own scale, which then rests on seven errors beyond the quantile
_SCORING_ROUNDS = 8  # Fisher scoring has settled by then
_STEEPEST = 3  # far beyond any real slope; trials with no error at all would drive the slopes without end
_WILDEST_RATIO = 12  # an error counts as at most this many times the expected one, so that outliers do not steer
_COVERAGE, _COVERING_SIGMAS = 0.95, 1.96  # as for a Gaussian, which is how users read a standard error
_KINGS_MOVES = 8  # up to here, dilating step by step is quicker than a distance transform
_ROUNDING_VARIANCE = 1 / 12  # of a uniform error one unit wide
_EVERY_LAG_UP_TO, _SPACED_LAGS = 16, 12  # a variogram bends at short lags, and is smooth beyond
_FEWEST_PAIRS = 10  # a lag with no more pairs than this is too noisy to use


class TrialErrors(NamedTuple):
    """What a trial found in one band."""

    band: int
    clues: np.ndarray  # (clue, pixel)
    errors: np.ndarray  # (pixel,)


Sample = tuple[int, np.ndarray, np.ndarray]  # the same fields, from a caller that has no need of their names


class Clues:
    """For standardised (band, row, column) values: what is known to go with large errors."""

    def __init__(self, filled: np.ndarray, good: np.ndarray, residuals: np.ndarray | None = None) -> None:
        """Roughness is read from a regression's `residuals` if there are any, else from steps between good pixels."""
        filled, good = _of_even_size(filled), _of_even_size(good)
        # The two diagonals of each 2×2 square give the steps at half resolution, which is all that is needed.
        steps = np.square(filled[:, ::2, ::2] - filled[:, 1::2, 1::2])
        steps += np.square(filled[:, 1::2, ::2] - filled[:, ::2, 1::2])
        measured = ((good[:, ::2, ::2] | good[:, 1::2, 1::2]) & (steps >= 0)).astype(np.float32)
        steps[np.isnan(steps)] = 0
        totals, counts = (steps * measured, measured) if residuals is None else half_sums(residuals**2)
        near, far = local_means(totals, counts, _FAR_LEVEL)
        floor = _FAR_SHARE * far + _LEAST_VARIANCE
        own = box_sum(steps) / 3**2
        self._maps = np.empty((len(steps), _VARIANCE_CLUES, *steps.shape[1:]), np.float32)
        for index, variance in enumerate((near + floor, far + _LEAST_VARIANCE, own + floor)):
            np.log(variance, out=self._maps[:, index])

    def at(
        self, band: int, rows: np.ndarray, columns: np.ndarray, distance: np.ndarray, support: np.ndarray
    ) -> np.ndarray:
        """(clue, pixel). `support` is any measure of how much else is known at each pixel."""
        maps = self._maps[band]
        squares = (rows >> 1) * maps.shape[2] + (columns >> 1)
        clues = np.empty((len(_PRIOR), len(rows)), np.float32)
        maps.reshape(_VARIANCE_CLUES, -1).take(squares, axis=1, out=clues[:_VARIANCE_CLUES], mode="clip")
        for clue, values in zip(clues[_VARIANCE_CLUES:], (np.log(distance), 1 / distance, support)):
            clue[:] = values
        return clues


def _of_even_size(image: np.ndarray) -> np.ndarray:
    odd_rows, odd_columns = image.shape[1] % 2, image.shape[2] % 2
    if not odd_rows and not odd_columns:
        return image
    return np.pad(image, ((0, 0), (0, odd_rows), (0, odd_columns)), "edge")


def distance_to(good: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Pixels to the nearest good one: in king's moves nearby, which is quick, and straight beyond."""
    distance, reached = np.zeros(good.shape, np.uint8), good
    for _ in range(_KINGS_MOVES):
        distance += ~reached
        reached = dilate(reached)
        if not (wanted & ~reached).any():
            return distance.astype(np.float32)
    far = ndimage.distance_transform_edt(~good) if good.any() else 2.0 * max(good.shape)
    return np.where(reached, distance, far).astype(np.float32)


class Calibration:
    """The standard error of a pixel, from its clues c, which are (clue, pixel):

        σ = scale[band] · exp(slopes · c)

    The slopes, (clue,), are those of a gamma regression of the trials' |errors|, and serve all bands. Each band's
    scale puts 95% of its errors within 1.96 σ. Errors have heavier tails than a Gaussian, so σ does not quite give
    the RMSE: `rms_ratios`, (band,), is the RMSE over the root mean square of σ. Beyond the range of the trials' clues,
    the prior's slopes take over. `farthest` is the distance from a good pixel within which 95% of the trials lay.
    """

    def __init__(self, samples: Sequence[Sample], count: int) -> None:
        """`count` is the number of bands."""
        self._slopes, self._log_scales, self.rms_ratios = _PRIOR, np.zeros(count, np.float32), np.ones(count)
        self.farthest = _UNTRIED_DISTANCE
        self._lowest, self._highest = np.full((2, len(_PRIOR), 1), [[[-np.inf]], [[np.inf]]], np.float32)
        found = [TrialErrors(*each) for each in samples]
        if sum(len(sample.errors) for sample in found) < _FEWEST_ERRORS:
            return
        bands = np.concatenate([np.full(len(sample.errors), sample.band) for sample in found])
        clues = np.hstack([sample.clues for sample in found])
        sizes = np.concatenate([np.abs(sample.errors) + _LEAST_ERROR for sample in found])
        self._lowest, self._highest = clues.min(axis=1, keepdims=True), clues.max(axis=1, keepdims=True)
        self.farthest = float(np.exp(np.quantile(clues[_LOG_DISTANCE], _COVERAGE)))
        some = thin(np.arange(len(sizes)), _MOST_FITTED)
        slopes = _gamma_slopes(clues[:, some], sizes[some], bands[some])
        self._slopes = slopes.astype(np.float32)
        unscaled = np.exp(slopes @ clues)
        members = np.bincount(bands, minlength=count)
        for band in range(count):
            own = bands == band if members[band] >= _FEWEST_OWN_ERRORS else slice(None)
            scale = np.quantile(sizes[own] / unscaled[own], _COVERAGE) / _COVERING_SIGMAS
            self._log_scales[band] = np.log(scale)
            self.rms_ratios[band] = np.sqrt(np.mean(sizes[own] ** 2) / np.mean(unscaled[own] ** 2)) / scale

    def sigma(self, band: int, clues: np.ndarray) -> np.ndarray:
        tried = np.minimum(np.maximum(clues, self._lowest), self._highest)
        return np.exp(self._log_scales[band] + (self._slopes - _PRIOR) @ tried + _PRIOR @ clues)


def _gamma_slopes(clues: np.ndarray, sizes: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """Fisher scoring for log E|error| = a[band] + slopes · clues, held near the prior."""
    members = np.maximum(np.bincount(bands), 1)

    def band_means(values: np.ndarray) -> np.ndarray:
        return np.bincount(bands, values) / members

    centred = clues - np.array([band_means(clue) for clue in clues])[:, bands]
    information = centred @ centred.T + _PRIOR_PIXELS * np.eye(len(clues))
    slopes = _PRIOR.astype(float)
    for _ in range(_SCORING_ROUNDS):
        ratios = sizes / np.exp(slopes @ centred)
        ratios /= band_means(ratios)[bands]
        score = centred @ (np.minimum(ratios, _WILDEST_RATIO) - 1) - _PRIOR_PIXELS * (slopes - _PRIOR)
        slopes = np.clip(slopes + np.linalg.solve(information, score), -_STEEPEST, _STEEPEST)
    return slopes


def rounding_variance(dtype: np.dtype) -> float:
    return 0 if dtype.kind == "f" else _ROUNDING_VARIANCE


def interpolation_variance(values: np.ndarray, wanted: np.ndarray) -> float:
    """The mean squared error to expect of linear interpolation down the columns of one band, NaN where not good.

    It follows from the variogram γ: between pixels u above and d below, with weights d and u over u + d, it is
    2·(d·γ(u) + u·γ(d)) / (u + d) − 2·u·d·γ(u + d) / (u + d)².
    """
    if not wanted.any():
        return np.nan
    good = ~np.isnan(values)
    up, down = distances_to_good(good, ~good)
    up, down = up[wanted].astype(float), down[wanted].astype(float)
    variogram = _variogram(values, good, longest=min(int(np.max(up + down)), len(values) - 1))
    if len(variogram) == 1:
        return np.nan
    lags, halves = list(variogram), list(variogram.values())
    above, below, across = (np.interp(each, lags, halves) for each in (up, down, up + down))
    variances = 2 * (down * above + up * below) / (up + down) - 2 * up * down * across / (up + down) ** 2
    return max(float(variances.mean()), 0)


def _variogram(values: np.ndarray, good: np.ndarray, longest: int) -> dict[int, float]:
    """Half the mean squared step down the columns, by lag."""
    short = range(1, min(longest, _EVERY_LAG_UP_TO) + 1)
    spaced = np.geomspace(1, max(longest, 1), _SPACED_LAGS).astype(int)
    variogram = {0: 0.0}
    for lag in sorted({*short, *spaced.tolist()}):
        steps = (values[lag:] - values[:-lag])[good[lag:] & good[:-lag]]
        if len(steps) > _FEWEST_PAIRS:
            variogram[lag] = float(np.mean(np.square(steps, dtype=float))) / 2
    return variogram
