"""Where to look closely: over a whole scene, all repairs look alike."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..engine.windows import Window
from .metrics import gradient

SIDE = 96  # pixels, at which single ones can still be told apart in print


def close_up(truth: np.ndarray, damaged: np.ndarray) -> Window:
    """The square in which the damage covers most detail. Arrays are (row, column).

    It depends on no method's result, so it favours none.
    """
    detail = np.nan_to_num(np.abs(gradient(truth.astype(float))))
    covered = damaged * (detail + (detail.mean() or 1))  # damage on flat ground counts for something too
    rows, columns = (min(SIDE, length) for length in truth.shape)
    means = ndimage.uniform_filter(covered, (rows, columns), mode="constant", origin=(-(rows // 2), -(columns // 2)))
    by_corner = means[: truth.shape[0] - rows + 1, : truth.shape[1] - columns + 1]
    top, left = map(int, np.unravel_index(np.argmax(by_corner), by_corner.shape))
    return Window(top, left, top + rows, left + columns)
