"""What a destriping method is, and a scene seen through one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...engine.scene import Block, Scene, float_type
from ...engine.storage import Storage
from ...engine.windows import Window
from ..direction import Direction

STRIPES, OFFSET_LINES, BANDING, RIPPLE = "stripes", "offset-lines", "banding", "ripple"
STRIPE_KINDS = (STRIPES, OFFSET_LINES, BANDING)  # those that restore removes
# Stripes take about ten copies of a block to work out. A cube's block with its halo is therefore done in strips.
_MOST_VALUES, _STRIP_VALUES = 8_000_000, 2_000_000


@dataclass(frozen=True)
class Finding:
    """One kind of stripes, in one band and one direction."""

    direction: Direction
    kind: str = STRIPES
    period: float = 0  # 0 if they have none
    strength: float | None = None  # their root mean square in stored units, if it is known before they are removed
    aperiodic: bool = False
    varying: bool = False  # along their length
    lines: tuple[int, ...] = ()  # of offset lines; for banding, the first line after each edge
    suspected: bool = False  # nothing but its looks speaks against it
    place: Window | None = None  # where one can see it; None if everywhere


class Destriper:
    """This one finds nothing."""

    cell = 0  # blocks are cheapest in multiples of this, if it is not 0

    def __init__(self) -> None:
        self.findings: dict[int, list[Finding]] = {}  # only these bands are changed
        self.left: dict[int, list[Finding]] = {}  # what is suspected, and periodic stripes too faint to act on

    def note(self, band: int, finding: Finding, removed: bool) -> None:
        (self.findings if removed else self.left).setdefault(band, []).append(finding)

    def stripes(self, block: Block) -> np.ndarray:
        """What to subtract from the block's values; 0 where they are not good."""
        return np.zeros(block.values.shape, float_type(block.values.dtype))


class OneWayDestriper(Destriper):
    """For stripes in one direction."""

    def __init__(self, scene: Scene, direction: Direction) -> None:
        super().__init__()
        self.direction, self._scene = direction, direction.view(scene)

    def stripes(self, block: Block) -> np.ndarray:
        result = super().stripes(block)
        if (bands := list(self.findings)) and not block.window.empty:
            found = self._stripes(block.transposed()).swapaxes(1, 2) if self.direction.turned else self._stripes(block)
            result[bands] = np.where(block.good[bands] & ~np.isnan(found[bands]), found[bands], 0)
        return result

    def _stripes(self, block: Block) -> np.ndarray:
        """The same, for a block that is turned so that the stripes run along its rows."""
        raise NotImplementedError


class DestripedScene:
    """Without `storage` its values are floats, and are not rounded."""

    def __init__(self, scene: Scene, destriper: Destriper, storage: Sequence[Storage] | None = None) -> None:
        self._scene, self._destriper, self._storage, self.shape = scene, destriper, storage, scene.shape

    def read(self, window: Window) -> Block:
        return self.clean(self._scene.read(window))

    def clean(self, block: Block) -> Block:
        if not self._destriper.findings:
            return block
        if block.values.size <= _MOST_VALUES:
            return replace(block, values=self._destriped(block))
        strips = block.window.strips(len(block.values), _STRIP_VALUES)
        return replace(block, values=np.concatenate([self._destriped(block.crop(each)) for each in strips], axis=1))

    def _destriped(self, block: Block) -> np.ndarray:
        stripes = self._destriper.stripes(block)
        if self._storage is None:
            return block.values - stripes
        values = block.values.copy()
        for band in self._destriper.findings:
            striped = stripes[band] != 0
            if values.dtype.kind != "f":  # a saturated pixel's true value is unknown, and it should stay saturated
                striped &= values[band] != np.iinfo(values.dtype).max
            stored = self._storage[band].store(np.where(striped, values[band] - stripes[band], 1))
            np.copyto(values[band], stored, where=striped)
        return values
