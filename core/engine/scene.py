"""Pixels with their three states, and anything that can supply them window by window."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ..errors import ScanMendError
from .windows import READ_VALUES, Window


@dataclass(frozen=True)
class Block:
    """Arrays of (band, row, column). A pixel is good, `bad` (to repair) or `outside`, and never two of these."""

    values: np.ndarray
    bad: np.ndarray
    outside: np.ndarray
    window: Window

    @classmethod
    def joined(cls, blocks: Sequence[Block], axis: int, window: Window) -> Block:
        values = np.concatenate([block.values for block in blocks], axis)
        bad = np.concatenate([block.bad for block in blocks], axis)
        return cls(values, bad, np.concatenate([block.outside for block in blocks], axis), window)

    @cached_property
    def good(self) -> np.ndarray:
        return ~(self.bad | self.outside)

    def floats(self, dtype: type | np.dtype | None = None) -> np.ndarray:
        """A copy of the good values, NaN elsewhere, in the smallest float type that holds them."""
        with np.errstate(over="ignore"):  # a nodata value may not fit the type
            values = self.values.astype(dtype or float_type(self.values.dtype), order="C")
        np.copyto(values, np.nan, where=~self.good)
        return values

    def crop(self, window: Window) -> Block:
        window &= self.window
        index = window.within(self.window)
        return Block(self.values[index], self.bad[index], self.outside[index], window)

    def select(self, bands: list[int]) -> Block:
        return Block(self.values[bands], self.bad[bands], self.outside[bands], self.window)

    def transposed(self) -> Block:
        values, bad, outside = (array.swapaxes(1, 2) for array in (self.values, self.bad, self.outside))
        return Block(values, bad, outside, self.window.transposed())

    def showing(self, part: Block) -> Block:
        """The same block, with the states of a `part` of it in place of its own."""
        index = part.window.within(self.window)
        bad, outside = self.bad.copy(), self.outside.copy()
        bad[index], outside[index] = part.bad, part.outside
        return Block(self.values, bad, outside, self.window)

    def hiding(self, mask: np.ndarray) -> Block:
        """The same block with more of its pixels to repair."""
        return Block(self.values, self.bad | (mask & ~self.outside), self.outside, self.window)


class Scene(Protocol):
    @property
    def shape(self) -> tuple[int, int, int]: ...

    def read(self, window: Window) -> Block:
        """The part of `window` that lies in the scene. Safe to call from any thread."""


class ArrayScene:
    """A scene in memory. Values that are not finite, or are masked in a masked array, count as bad."""

    def __init__(self, values: np.ndarray, bad: np.ndarray | None = None, outside: np.ndarray | None = None) -> None:
        masked, values = np.ma.getmaskarray(values), np.asarray(values)
        if values.ndim != 3 or values.dtype.kind not in "iuf" or not values.size:
            raise ScanMendError(
                f"Received an array of {values.dtype} shaped {values.shape}; pass real numbers as (band, row, column)."
            )
        outside = _as_mask(outside, values.shape)
        bad = (_as_mask(bad, values.shape) | masked | ~np.isfinite(values)) & ~outside
        self.block = Block(values, bad, outside, Window.whole(values.shape))
        self.shape = (len(values), *self.block.window.shape)

    @classmethod
    def of(cls, block: Block) -> ArrayScene:
        return cls(block.values, block.bad, block.outside)

    def read(self, window: Window) -> Block:
        return self.block.crop(window)


class TransposedScene:
    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.shape = (scene.shape[0], scene.shape[2], scene.shape[1])

    def read(self, window: Window) -> Block:
        return self.scene.read(window.transposed()).transposed()


class CroppedScene:
    """A window of a scene, as a scene of its own."""

    def __init__(self, scene: Scene, area: Window) -> None:
        self._scene, self._area, self.shape = scene, area, (scene.shape[0], *area.shape)

    def read(self, window: Window) -> Block:
        block = self._scene.read(window.moved(self._area.top, self._area.left) & self._area)
        return Block(block.values, block.bad, block.outside, block.window.moved(-self._area.top, -self._area.left))


class ChosenBands:
    """Some bands of a scene, read in strips if the others are too many to hold."""

    def __init__(self, scene: Scene, bands: np.ndarray) -> None:
        self._scene, self._bands, self.shape = scene, bands, (len(bands), *scene.shape[1:])

    def of(self, block: Block) -> Block:
        return block if len(self._bands) == len(block.values) else block.select(self._bands.tolist())

    def read(self, window: Window) -> Block:
        window &= Window.whole(self.shape)
        if self.shape == self._scene.shape:
            return self._scene.read(window)
        strips = [self.of(self._scene.read(strip)) for strip in window.strips(self._scene.shape[0], READ_VALUES)]
        return Block.joined(strips, 1, window)


def float_type(dtype: np.dtype) -> np.dtype:
    return np.promote_types(dtype, np.float32)


def _as_mask(mask: np.ndarray | None, shape: tuple[int, ...]) -> np.ndarray:
    try:
        return np.broadcast_to(np.asarray(False if mask is None else mask, bool), shape)
    except ValueError:
        raise ScanMendError(
            f"Received a mask shaped {np.asarray(mask).shape}; pass one shaped {shape} or {shape[1:]}."
        ) from None
