"""Where a stripe has pushed a value to the end of its type, nothing is left to correct, and it has to be estimated."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...engine.scene import Scene
from ...engine.windows import Window
from ...numerics.gaps import dilate
from .destriper import Destriper

_NEAR = 3  # pixels; farther from any value, the ground itself is black or saturated
_LEAST_PUSH = 5  # counts; an estimate would hardly be nearer the truth than that


def clipped_by_stripes(scene: Scene, destriper: Destriper, window: Window) -> np.ndarray:
    """(band, row, column), for a scene of whole numbers."""
    block = scene.read(window.grown(_NEAR))
    ends = np.iinfo(block.values.dtype)
    striped = np.isin(np.arange(len(block.values)), list(destriper.findings))[:, None, None] & block.good
    low, high = (striped & (block.values == end) for end in (ends.min, ends.max))
    clipped = (low | high) & dilate(block.good & ~low & ~high, _NEAR)
    if clipped.any():
        stripes = destriper.stripes(replace(block, values=np.clip(block.values, ends.min + 1, ends.max - 1)))
        clipped &= np.where(low, -stripes, stripes) >= _LEAST_PUSH
    return clipped[window.within(block.window)]
