"""A raster tests a method on itself: its own damage pattern is laid over pixels whose values are known."""

from __future__ import annotations

import numpy as np

from ..numerics.gaps import dilate

_CLEARANCE = 5  # pixels from other damage, so that a hidden pixel's window is as whole as a real one's
_LEAST_CLEARANCE = 2  # the next best: the rings from which kriging draws most are whole
_SHIFTS = 24  # tried at random; enough for one of them to fall between periodic gaps
_SPARSE = 0.08  # damage is copied again until this share is hidden; more would crowd the copies
_HEAVY = 0.48  # hiding more than about half of a band's good pixels leaves too little to learn from
_PATCH, _FEWEST_PATCHES = 40, 4  # then only squares of this side are hidden, or smaller ones, to have four in a row
_ONE_PATCH_IN = 3  # in diagonal bands, so that each hidden square has intact ones on all four sides


def trial_mask(pattern: np.ndarray, good: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Good pixels to hide, shaped like `pattern` and as clear of real damage as can be. Both are (band, row, column).

    Rare damage is copied several times. Heavy damage is copied in patches, so that something is left to learn from.
    """
    damaged = pattern.any(axis=0)
    usable = good[pattern.any(axis=(1, 2))].any(axis=0)
    clear = usable & ~dilate(damaged, _CLEARANCE)
    worth = usable.astype(np.uint8) + (usable & ~dilate(damaged, _LEAST_CLEARANCE)) + clear
    shifts = [tuple(rng.integers(0, damaged.shape)) for _ in range(_SHIFTS)]
    best, *others = sorted(shifts, key=lambda shift: -int(worth[np.roll(damaged, shift, (0, 1))].sum()))
    hidden = np.roll(pattern, best, (1, 2)) & good
    if np.count_nonzero(hidden & clear) > np.count_nonzero(hidden) / 2:
        hidden &= clear
    for shift in others:
        covered = hidden.any(axis=0)
        if covered.mean() > _SPARSE:
            break
        hidden |= np.roll(pattern, shift, (1, 2)) & good & clear & ~dilate(covered, _CLEARANCE)
    shares = hidden.sum(axis=(1, 2)) / np.maximum(good.sum(axis=(1, 2)), 1)
    if shares.max() > _HEAVY:
        rows, columns = map(_patch_numbers, damaged.shape)
        hidden &= (rows[:, None] + columns + rng.integers(_ONE_PATCH_IN)) % _ONE_PATCH_IN == 0
    return hidden


def _patch_numbers(length: int) -> np.ndarray:
    return np.arange(length) // min(_PATCH, max(length // _FEWEST_PATCHES, 1))
