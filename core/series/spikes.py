"""How far each date departs from both the dates before it and the dates after it.

Cloud, haze and shadow are gone by the next clear date, and move all bands the same way. Harvest, fire, flood and
clearing last, so they agree with the dates after them. For each side in time, date and band,

    x ≈ offset + gain · (the nearest clear date on that side, or the median of the nearest three)

is fitted robustly over the scene. A side's departure is the mean over the bands of what that leaves, in its own robust
standard deviations. Images are (date, band, …), NaN where not good.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .mixture import Check

_FEWEST_PIXELS = 30  # to fit a line to; a date with fewer takes the level of its neighbours
_ROUNDS, _NARROW_ROUNDS = 10, 4  # of reweighting; the first few only climb to the peak
_BIWEIGHT = 2.5  # standard deviations, beyond which a pixel has no weight in a fit
_WIDEST = 2.0  # times the median date's scatter: a date with more is taken to be partly cloudy, not just noisy
_WEIGHTED_SIGMA = 0.727  # the root mean square of standard normal values under those weights
_NARROW_START = 0.4  # of the median absolute deviation
_START_QUANTILES = np.linspace(0.1, 0.9, 9)  # of a date's differences: the places that a fit may start from
_COMMON = 0.6  # a start needs this share of the pixels that lie near the best one
_GAIN_DOUBT = 0.1  # holds the gain near 1 where the ground is flat; a share of the usual variance
_LEAST_SCATTER = 0.03  # of the band's spread, so that a noiseless series is not screened for nothing


@dataclass(frozen=True)
class _Side:
    """The clear values on one side in time of each value."""

    nearest: np.ndarray
    median: np.ndarray


def _before(images: np.ndarray) -> _Side:
    nearest, median = np.empty_like(images), np.empty_like(images)
    first = second = third = np.full(images.shape[1:], np.nan, images.dtype)
    for date, image in enumerate(images):
        nearest[date] = first
        middle = np.clip(third, np.minimum(first, second), np.maximum(first, second))
        median[date] = np.where(np.isnan(third), first, middle)
        clear = ~np.isnan(image)
        first, second, third = (
            np.where(clear, image, first),
            np.where(clear, first, second),
            np.where(clear, second, third),
        )
    return _Side(nearest, median)


def _references(images: np.ndarray) -> list[np.ndarray]:
    """What each date is compared with, in the order of `Departures`."""
    before, after = _before(images), _before(images[::-1])
    return [before.median, after.median[::-1], before.nearest, after.nearest[::-1]]


def medians(values: np.ndarray) -> np.ndarray:
    """Along the last axis, of what is not NaN; NaN, without a warning, where nothing is."""
    ordered, counts = np.sort(values, axis=-1), np.count_nonzero(~np.isnan(values), axis=-1)[..., None]
    lower, upper = (np.take_along_axis(ordered, index, -1) for index in (np.maximum(counts - 1, 0) // 2, counts // 2))
    return (lower + upper)[..., 0] / 2


def _band_mean(values: np.ndarray) -> np.ndarray:
    counts = np.count_nonzero(~np.isnan(values), axis=1).astype(np.float32)
    return np.nansum(values, axis=1) / np.where(counts > 0, counts, np.float32(np.nan))


def _weights(residuals: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    """Tukey's biweight; 0 for NaN."""
    return np.square(np.fmax(1 - np.square(residuals / (_BIWEIGHT * scatter)), 0))


def _core_scatter(residuals: np.ndarray, scatter: np.ndarray, least: float) -> np.ndarray:
    """One step towards the standard deviation of the peak at 0, which pays no heed to a second peak beside it."""
    weights = _weights(residuals, scatter)
    total = weights.sum(axis=-1, keepdims=True)
    squares = np.sum(weights * np.nan_to_num(residuals) ** 2, axis=-1, keepdims=True)
    return np.maximum(np.sqrt(squares / np.maximum(total, 1)) / _WEIGHTED_SIGMA, least)


def _capped(scatter: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """No date may scatter much more than the calm ones. One with too few pixels to tell gets that much."""
    own = np.where(np.count_nonzero(~np.isnan(residuals), axis=-1)[..., None] < _FEWEST_PIXELS, np.nan, scatter)
    return np.fmin(own, _WIDEST * medians(np.moveaxis(own, 0, -1))).astype(np.float32)


@dataclass(frozen=True)
class _Lines:
    """Arrays of (date, band, 1), but for the last."""

    offset: np.ndarray
    gain: np.ndarray
    scatter: np.ndarray
    joint_scatter: np.ndarray  # (date, 1), of the mean over the bands

    def unit(self) -> np.ndarray:
        """(date, 1): how large a departure of 1 is."""
        return _band_mean(self.scatter) * self.joint_scatter


def _first_offset(differences: np.ndarray, unchanged: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    """Of the common differences, the one nearest to no change at all; for shadow may cover most of a date."""
    counts = np.count_nonzero(~np.isnan(differences), axis=-1)[..., None]
    ranks = (np.maximum(counts - 1, 0) * _START_QUANTILES).astype(int)
    starts = np.nan_to_num(np.take_along_axis(np.sort(differences, axis=-1), ranks, -1))
    support = np.stack(
        [_weights(differences - start, scatter).sum(axis=-1) for start in np.split(starts, starts.shape[-1], -1)], -1
    )
    common = support >= _COMMON * support.max(axis=-1, keepdims=True)
    return np.take_along_axis(
        starts, np.where(common, np.abs(starts - unchanged), np.inf).argmin(axis=-1)[..., None], -1
    )


def _fit_lines(images: np.ndarray, reference: np.ndarray, unchanged: np.ndarray, check: Check) -> _Lines:
    """By reweighting, from a start so narrow that it holds either the clear ground or the cloud, and not both."""
    x, y, differences = np.nan_to_num(reference), np.nan_to_num(images), images - reference
    spread = medians(np.abs(differences - medians(differences)[..., None]))[..., None]
    scatter = np.fmax(_NARROW_START * spread, _LEAST_SCATTER)
    offset, gain = _first_offset(differences, unchanged, scatter), np.ones_like(scatter)
    for turn in range(_ROUNDS):
        check()
        residuals = images - offset - gain * reference
        if turn >= _NARROW_ROUNDS:
            scatter = _core_scatter(residuals, scatter, _LEAST_SCATTER)
        weights = _weights(residuals, scatter)
        total = weights.sum(axis=-1, keepdims=True)
        weights /= np.maximum(total, 1)
        mean_x, mean_y = (np.sum(weights * each, axis=-1, keepdims=True) for each in (x, y))
        covariance, variance = (np.sum(weights * (x - mean_x) * each, axis=-1, keepdims=True) for each in (y, x))
        doubt = _GAIN_DOUBT * scatter**2
        gain = np.where(total > _FEWEST_PIXELS, (covariance + doubt) / (variance + doubt), gain)
        offset = np.where(total > _FEWEST_PIXELS, mean_y - gain * mean_x, offset)
    scatter = _capped(scatter, differences)
    means = _band_mean((images - offset - gain * reference) / scatter)
    joint = np.ones((len(means), 1), np.float32)
    for _ in range(_ROUNDS):
        joint = _core_scatter(means, joint, images.shape[1] ** -0.5)
    return _Lines(offset, gain, scatter, np.minimum(joint, 1))


@dataclass(frozen=True)
class Departures:
    """(date, pixel) arrays in standard deviations, NaN where no date on that side is clear."""

    before: np.ndarray
    after: np.ndarray
    from_last: np.ndarray  # from the one nearest clear date before
    from_next: np.ndarray
    returning: np.ndarray  # the smaller of `before` and `after` over the larger, in the values' own units
    brightening: np.ndarray  # the least over the bands and the sides that there are


class SpikeMeter:
    def __init__(self, sample: np.ndarray, check: Check) -> None:
        """Learns from (date, band, pixel) images in which each band has a spread of about 1."""
        ground = medians(np.moveaxis(sample - medians(sample)[..., None], 0, -1))
        self._levels = np.nan_to_num(medians(sample - ground))[..., None]
        levelled, self._lines = sample - self._levels, []
        for reference, raw in zip(_references(levelled), _references(sample)):
            check()
            unchanged = np.nan_to_num(medians(raw - reference))[..., None] - self._levels
            self._lines.append(_fit_lines(levelled, reference, unchanged, check))

    def measure(self, images: np.ndarray) -> Departures:
        images, departures = images - self._levels, []
        brightening = np.full(images[:, 0].shape, np.nan, np.float32)
        for lines, reference in zip(self._lines, _references(images)):
            residuals = (images - lines.offset - lines.gain * reference) / lines.scatter
            departures.append(_band_mean(residuals) / lines.joint_scatter)
            brightening = np.fmin(brightening, np.fmin.reduce(residuals, axis=1))
        before, after, from_last, from_next = departures
        rise, fall = (np.abs(each) * lines.unit() for each, lines in zip((before, after), self._lines))
        returning = np.minimum(rise, fall) / np.maximum(rise, fall).clip(_LEAST_SCATTER)
        return Departures(before, after, from_last, from_next, returning, brightening)
