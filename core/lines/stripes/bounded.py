"""Keeps destriped values within what the quantity can take."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...engine.scene import Block
from ...quantity.bounds import evident_bounds
from .destriper import Destriper


class BoundedDestriper(Destriper):
    """The bounds are those that the sample `blocks` show: above all, what is positive stays positive."""

    def __init__(self, inner: Destriper, blocks: Sequence[Block]) -> None:
        super().__init__()
        self._inner, self.cell, self.findings, self.left = inner, inner.cell, inner.findings, inner.left
        self._bounds = {
            band: evident_bounds(
                np.concatenate([block.values[band][block.good[band]] for block in blocks]).astype(float)
            )
            for band in inner.findings
        }

    def stripes(self, block: Block) -> np.ndarray:
        stripes = self._inner.stripes(block)
        for band, bounds in self._bounds.items():
            values = np.where(block.good[band], block.values[band], 0).astype(stripes.dtype)
            # A value beyond the bounds shows that the samples missed some ground. It only has to keep its sign.
            beyond, half = (values < bounds.low) | (values > bounds.high), np.abs(values) / 2
            least = np.where(beyond, -half, values - bounds.high)
            most = np.where(beyond, half, values - bounds.low)
            stripes[band] = np.clip(stripes[band], least, most)
        return stripes
