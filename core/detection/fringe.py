"""Finds the nodata that lossy compression has blurred."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

FRINGE_REACH = 4  # half a JPEG block
_FRINGE_NOISE = 32  # how far JPEG at its usual quality of 75 moves a flat area beside an edge


def lossy_fringe(values: np.ndarray, empty: np.ndarray, blanks: Sequence[float]) -> np.ndarray:
    """The (row, column) pixels that were nodata before lossy compression moved their values.

    They are near the nodata value in every band, and are joined through such pixels to one that still has it.
    """
    near = (np.abs(values.astype(np.float32) - np.reshape(blanks, (-1, 1, 1))) <= _FRINGE_NOISE).all(axis=0)
    return ndimage.binary_dilation(near & empty.any(axis=0), np.ones((3, 3)), FRINGE_REACH, near)
