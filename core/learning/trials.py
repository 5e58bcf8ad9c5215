"""A raster tests a method on itself: its own damage pattern is laid over pixels whose values are known."""

from __future__ import annotations

import numpy as np

from ..numerics.gaps import dilate

_CLEARANCE = 5
_SPARSE = 0.08


def trial_mask(pattern: np.ndarray, good: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Good pixels to hide, shaped like `pattern` and as clear of real damage as can be. Both are (band, row, column).

    Rare damage is copied several times. Heavy damage is copied in patches, so that something is left to learn from.
    """
    damaged, usable = pattern.any(axis=0), good[pattern.any(axis=(1, 2))].any(axis=0)
    clear = usable & ~dilate(damaged, _CLEARANCE)
    worth = usable.astype(np.uint8) + (usable & ~dilate(damaged, 2)) + clear
    shifts = [tuple(rng.integers(0, damaged.shape)) for _ in range(24)]
    shifts.sort(key=lambda shift: -int(worth[np.roll(damaged, shift, (0, 1))].sum()))
    hidden = np.roll(pattern, shifts[0], (1, 2)) & good
    if np.count_nonzero(hidden & clear) > 0.5 * np.count_nonzero(hidden):
        hidden &= clear
    for shift in shifts[1:]:
        covered = hidden.any(axis=0)
        if covered.mean() > _SPARSE:
            break
        hidden |= np.roll(pattern, shift, (1, 2)) & good & clear & ~dilate(covered, _CLEARANCE)
    share = np.max(hidden.sum(axis=(1, 2)) / np.maximum(good.sum(axis=(1, 2)), 1))
    if share > 0.48:
        rows, columns = (np.arange(length) // min(40, max(length // 4, 1)) for length in damaged.shape)
        hidden &= (rows[:, None] + columns + rng.integers(3)) % 3 == 0
    return hidden
