"""Finds the nodata that lossy compression has blurred."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

_BLOCK = 8  # the side of a JPEG block, within which an edge rings
_STEPS = _BLOCK // 2  # a blurred pixel is hardly ever further than this from one that kept its value
_MOST_RINGING = 48  # grey levels, which JPEG at quality 50 hardly ever exceeds
_RINGING_SHARE = 0.4  # of the edge's height; on Landsat and Sentinel-2, more took dark ground and less left specks
FRINGE_REACH = _BLOCK + _STEPS


def lossy_fringe(values: np.ndarray, empty: np.ndarray, blanks: Sequence[float]) -> np.ndarray:
    """The (row, column) pixels that were nodata before compression moved their (band, row, column) `values`.

    They are much nearer to nodata than the ground round them is, and are joined through such pixels to one that is
    still `empty`. So dark water beside a gap stays water.
    """
    if not empty.any():
        return empty[0]
    distance = np.abs(values.astype(np.int16) - np.reshape(blanks, (-1, 1, 1)).astype(np.int16)).max(axis=0)
    ground = ndimage.maximum_filter(ndimage.minimum_filter(distance, 3), 2 * _BLOCK - 1)
    near = distance <= np.minimum(_RINGING_SHARE * ground, _MOST_RINGING)
    return ndimage.binary_dilation(near & empty.any(axis=0), np.ones((3, 3)), _STEPS, near)
