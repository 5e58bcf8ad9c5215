"""Signs in its pixels that a series is not what it is said to be. Samples are (date, band, pixel), in order of time."""

from __future__ import annotations

import numpy as np

_FEWEST_PIXELS = 50  # on a date, to judge it by
_FEWEST_DATES = 2  # on each side of a jump, or at each of two levels
_DARK_PERCENTILE = 2
_OFFSET = 1000  # Sentinel-2's, in counts
_JUMP_RANGE = 0.7, 1.4  # of the offset, for the median band; seasons add to it
_LEAST_JUMP = 0.4  # of the offset, in every band
_APART = 3  # times the range within a level, which two levels must lie apart
_SWITCHES = 1 / 3  # of the dates; a season switches twice a year
_MOSTLY = 0.5
_LASTING = 0.8  # the chance to be there on the next date too, which no cloud or swath's edge has
_SAME_GROUND = 0.7  # the share of steps between neighbours that go the same way on two dates; chance gives a half


def _percentiles(clear: np.ndarray, percentile: float) -> tuple[np.ndarray, np.ndarray]:
    """Along the last axis, for the dates that show enough; and which those are."""
    counts = np.count_nonzero(~np.isnan(clear), axis=-1)
    dates = np.flatnonzero((counts >= _FEWEST_PIXELS).reshape(len(clear), -1).all(axis=1))
    ranks = (counts[dates] * percentile // 100).astype(np.intp)[..., None]
    return np.take_along_axis(np.sort(clear[dates]), ranks, -1)[..., 0], dates


def offset_jump(clear: np.ndarray, unit: float) -> int | None:
    """The date from which the darkest ground of every band is higher by Sentinel-2's offset, in this `unit`."""
    darkest, dates = _percentiles(clear, _DARK_PERCENTILE)
    if clear.shape[1] < 2 or len(dates) < 2 * _FEWEST_DATES:
        return None
    darkest = darkest / (_OFFSET * unit)
    first = int(np.argmax(np.diff(darkest.min(axis=1)))) + 1
    before, after = darkest[:first][-2 * _FEWEST_DATES :], darkest[first:][: 2 * _FEWEST_DATES]
    jumps = np.median(after, axis=0) - np.median(before, axis=0)
    stays_up = len(after) >= _FEWEST_DATES and darkest[first:].min() > _JUMP_RANGE[0] > np.median(before, axis=0).min()
    is_offset = _JUMP_RANGE[0] < np.median(jumps) < _JUMP_RANGE[1] and np.median(np.sort(jumps)[:2]) > _LEAST_JUMP
    return int(dates[first]) if stays_up and is_offset else None


def alternates(clear: np.ndarray) -> bool:
    """Whether the (date, pixel) values of one band keep switching between two distinct levels."""
    levels, _ = _percentiles(clear, 50)
    if len(levels) < 3 * _FEWEST_DATES:
        return False
    ordered = np.sort(levels)
    split = int(np.argmax(np.diff(ordered))) + 1
    low, high = ordered[:split], ordered[split:]
    spread = max(np.subtract(*np.percentile(each, [75, 25])) for each in (low, high))
    is_distinct = min(len(low), len(high)) >= len(levels) / 5 and high[0] - low[-1] > _APART * spread > 0
    return bool(is_distinct and np.count_nonzero(np.diff(levels >= high[0])) > max(_SWITCHES * len(levels), 3))


def mask_shows_ground(values: np.ndarray, masked: np.ndarray, clear: np.ndarray) -> bool:
    """Whether most pixels are masked, though their texture is the same from date to date, which a cloud's never is."""
    if np.count_nonzero(masked) <= _MOSTLY * np.count_nonzero(masked | clear):
        return False
    with np.errstate(invalid="ignore", over="ignore"):  # nodata may be anything
        steps = np.nan_to_num(np.sign(np.diff(values.astype(np.float32)))) * (masked[..., 1:] & masked[..., :-1])
    agreement = steps[1:] * steps[:-1]
    compared = np.count_nonzero(agreement)
    is_textured = compared > max(_FEWEST_PIXELS, _MOSTLY * np.count_nonzero(masked[1:] & masked[:-1]))
    return bool(is_textured and np.count_nonzero(agreement > 0) > _SAME_GROUND * compared)


def persists(clear: np.ndarray, value: float) -> bool:
    """Whether the (date, pixel) places that hold a value mostly hold it on the next date too."""
    compared = (clear[:-1] == value) & ~np.isnan(clear[1:])
    return bool(compared.any() and np.mean(clear[1:][compared] == value) > _LASTING)
