"""What a destriping method is, and a scene seen through one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..engine.scene import Block, Scene, float_type
from ..engine.storage import Storage
from ..engine.windows import Window
from .layout import Layout

STRIPE_KINDS = ("stripes", "offset-lines", "banding")


@dataclass(frozen=True)
class Finding:
    """The stripes of one band."""

    period: float = 0  # 0 if they have none
    strength: float | None = None  # their root mean square in stored units, if it is known before they are removed
    aperiodic: bool = False


class Destriper:
    cell = 0  # blocks are cheapest in multiples of this, if it is not 0

    def __init__(self, scene: Scene, layout: Layout) -> None:
        self.layout, self._scene = layout, layout.view(scene)
        self.findings: dict[int, Finding] = {}  # only these bands are changed
        self.faint: dict[int, Finding] = {}  # periodic stripes that were seen, but are too faint to act on

    def stripes(self, block: Block) -> np.ndarray:
        """What to subtract from the block's values; 0 where they are not good."""
        result = np.zeros(block.values.shape, float_type(block.values.dtype))
        if bands := list(self.findings):
            found = self._stripes(block.transposed()).swapaxes(1, 2) if self.layout.turned else self._stripes(block)
            result[bands] = np.where(block.good[bands] & ~np.isnan(found[bands]), found[bands], 0)
        return result

    def _stripes(self, block: Block) -> np.ndarray:
        """The same, for a block that is turned so that the stripes run along its rows."""
        raise NotImplementedError


class DestripedScene:
    def __init__(self, scene: Scene, destriper: Destriper, storage: Sequence[Storage]) -> None:
        self._scene, self._destriper, self._storage, self.shape = scene, destriper, storage, scene.shape

    def read(self, window: Window) -> Block:
        return self.clean(self._scene.read(window))

    def clean(self, block: Block) -> Block:
        values, stripes = block.values.copy(), self._destriper.stripes(block)
        for band in self._destriper.findings:
            striped = stripes[band] != 0
            if values.dtype.kind != "f":  # a saturated pixel's true value is unknown, and it should stay saturated
                striped &= values[band] != np.iinfo(values.dtype).max
            np.copyto(
                values[band],
                self._storage[band].store(np.where(striped, values[band] - stripes[band], 1)),
                where=striped,
            )
        return Block(values, block.bad, block.outside, block.window)
