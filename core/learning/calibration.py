"""Turns clues about a pixel's surroundings into a standard error, using the errors made in trials."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..numerics.gaps import box_sum, dilate, distances_to_good, half_sums, local_means

# Before any trial: the error follows the roughness nearby and grows with the distance to a good pixel.
_PRIOR = np.array([0.25, 0.25, 0, 0.3, 0, 0], np.float32)
_FLOOR = 1e-10
Sample = tuple[int, np.ndarray, np.ndarray]  # from a trial: a band, and its pixels' clues and errors


class Clues:
    """For standardised (band, row, column) values: what is known to go with large errors."""

    def __init__(self, filled: np.ndarray, good: np.ndarray, residuals: np.ndarray | None = None) -> None:
        """Roughness is read from a regression's `residuals` if there are any, else from steps between good pixels."""
        # The two diagonals of each 2×2 square give the steps at half resolution, which is all that is needed.
        even = (0, 0), (0, filled.shape[1] % 2), (0, filled.shape[2] % 2)
        filled, good = (np.pad(each, even, "edge") if any(map(any, even)) else each for each in (filled, good))
        steps = np.square(filled[:, ::2, ::2] - filled[:, 1::2, 1::2]) + np.square(
            filled[:, 1::2, ::2] - filled[:, ::2, 1::2]
        )
        measured = ((good[:, ::2, ::2] | good[:, 1::2, 1::2]) & (steps >= 0)).astype(np.float32)
        steps[np.isnan(steps)] = 0
        totals, counts = (steps * measured, measured) if residuals is None else half_sums(residuals**2)
        near, far = local_means(totals, counts, 2)
        floor = 0.02 * far + _FLOOR
        self._maps = np.empty((len(steps), 3, *steps.shape[1:]), np.float32)
        for index, each in enumerate((near + floor, far + _FLOOR, box_sum(steps) / 9 + floor)):
            np.log(each, out=self._maps[:, index])

    def at(
        self, band: int, rows: np.ndarray, columns: np.ndarray, distance: np.ndarray, support: np.ndarray
    ) -> np.ndarray:
        """(clue, pixel). `support` is any measure of how much else is known at each pixel."""
        maps = self._maps[band]
        clues = np.empty((len(_PRIOR), len(rows)), np.float32)
        maps.reshape(3, -1).take((rows >> 1) * maps.shape[2] + (columns >> 1), axis=1, out=clues[:3], mode="clip")
        clues[3], clues[4], clues[5] = np.log(distance), 1 / distance, support
        return clues


def distance_to(good: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Pixels to the nearest good one: in king's moves up to 8, which is quick, and straight beyond."""
    distance, reached = np.zeros(good.shape, np.uint8), good
    for _ in range(8):
        distance += ~reached
        reached = dilate(reached)
        if not (wanted & ~reached).any():
            return distance.astype(np.float32)
    far = ndimage.distance_transform_edt(~good) if good.any() else 2.0 * max(good.shape)
    return np.where(reached, distance, far).astype(np.float32)


class Calibration:
    """log σ = a + b · clues, with one b for all bands and one a for each."""

    def __init__(self, samples: Sequence[Sample], count: int) -> None:
        """`count` is the number of bands."""
        self._slopes, self._scales, self.rms_ratios = _PRIOR, np.ones(count, np.float32), np.ones(count)
        if sum(len(errors) for _, _, errors in samples) < 20:
            return
        parts = [(np.full(len(errors), band), clues, np.abs(errors) + 1e-7) for band, clues, errors in samples]
        bands, clues, sizes = (np.concatenate(each, -1) for each in zip(*parts))
        members = np.bincount(bands, minlength=count)
        centred = (
            clues - np.array([np.bincount(bands, each, count) / np.maximum(members, 1) for each in clues])[:, bands]
        )
        information = centred @ centred.T + 30 * np.eye(len(clues))
        slopes = _PRIOR.astype(float)
        for _ in range(8):  # Fisher scoring for a gamma model of |error|, held near the prior
            ratios = sizes / np.exp(slopes @ centred)
            ratios /= (np.bincount(bands, ratios, count) / np.maximum(members, 1))[bands]
            slopes += np.linalg.solve(information, centred @ (np.minimum(ratios, 12) - 1) - 30 * (slopes - _PRIOR))
        self._slopes = slopes.astype(np.float32)
        shape = np.exp(slopes @ clues)
        for band in range(count):
            own = bands == band if members[band] >= 150 else slice(None)
            self._scales[band] = np.quantile(sizes[own] / shape[own], 0.95) / 1.96
            # Errors have heavier tails than a Gaussian, so σ that covers 95% does not quite give the RMSE.
            self.rms_ratios[band] = np.sqrt(np.mean(sizes[own] ** 2) / np.mean(shape[own] ** 2)) / self._scales[band]

    def sigma(self, band: int, clues: np.ndarray) -> np.ndarray:
        return self._scales[band] * np.exp(self._slopes @ clues)


def rounding_variance(dtype: np.dtype) -> float:
    return 0 if dtype.kind == "f" else 1 / 12


def interpolation_variance(values: np.ndarray, wanted: np.ndarray) -> float:
    """The mean squared error to expect of linear interpolation down the columns of one band, NaN where not good.

    It follows from the variogram γ: between pixels u above and d below, with weights d and u over u + d, it is
    2·(d·γ(u) + u·γ(d)) / (u + d) − 2·u·d·γ(u + d) / (u + d)².
    """
    good = ~np.isnan(values)
    up, down = (each[wanted].astype(float) for each in distances_to_good(good, ~good))
    if not len(up):
        return np.nan
    longest = min(int(np.max(up + down)), len(values) - 1)
    lags, variogram = [0], [0.0]
    for lag in np.unique([*range(1, min(longest, 16) + 1), *np.geomspace(1, max(longest, 1), 12).astype(int)]):
        steps = (values[lag:] - values[:-lag])[good[lag:] & good[:-lag]]
        if len(steps) > 10:
            lags.append(lag)
            variogram.append(float(np.mean(np.square(steps, dtype=float))) / 2)
    if len(lags) == 1:
        return np.nan
    above, below, across = (np.interp(each, lags, variogram) for each in (up, down, up + down))
    variances = 2 * (down * above + up * below) / (up + down) - 2 * up * down * across / (up + down) ** 2
    return max(float(variances.mean()), 0)
