"""The records that the steps of the automatic repair pass to one another."""

from __future__ import annotations

import enum
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...engine.scene import Block, float_type
from ...engine.windows import Window
from ...numerics.sampling import thin

_MOMENT_PIXELS = 50_000  # give a mean and a spread to well under a per cent
_WILDEST = 1e6  # spreads from the mean; squares of anything beyond would swamp single precision
_HELD_OUT_SIDE = 24  # of the squares that are held out: wider than the correction's window, so little leaks in
_HELD_OUT_ONE_IN = 5  # the usual fifth; the squares lie a knight's move apart


class Route(enum.Enum):
    GUIDED = "from other bands by regression"
    COUPLED = "from other bands and neighbours"
    SPATIAL = "from neighbours"
    REFERENCED = "from references and neighbours"
    MODELLED = "from a second model, joined to the rim"


VOID_ROUTES = (Route.SPATIAL, Route.REFERENCED, Route.MODELLED)  # a void is a pixel that is good in no band
BandImages = dict[int, np.ndarray]  # (row, column) for only some bands, since a cube has room for few copies of all


@dataclass
class Draft:
    """Standardised values without holes. `routes` holds, for each route, the (band, row, column) pixels it filled."""

    block: Block
    values: np.ndarray
    known: np.ndarray  # where any band is good
    routes: dict[Route, np.ndarray] = field(default_factory=dict)
    residuals: dict[Route, BandImages] = field(default_factory=dict)  # of a route's regression, NaN where unknown
    explained: np.ndarray | None = None  # where a reference accounts for much of the texture
    pull: np.ndarray | None = None  # what kriging alone would have given, less what the references gave
    settled: np.ndarray | None = None  # wide gaps, which the correction leaves alone
    doubts: BandImages = field(default_factory=dict)  # a band's error variance far from its good pixels
    optimism: dict[int, float] = field(default_factory=dict)  # of the trials of a band's regression, which saw them
    unguided: list[int] = field(default_factory=list)  # bands for which no regression proved itself

    def crop(self, window: Window) -> Draft:
        """With all that standard errors depend on."""
        block = self.block.crop(window)
        index = block.window.within(self.block.window)
        return Draft(
            block,
            self.values[index],
            self.known[index],
            routes={route: filled[index] for route, filled in self.routes.items()},
            residuals={route: _cropped(images, index) for route, images in self.residuals.items()},
            doubts=_cropped(self.doubts, index),
            optimism=self.optimism,
        )

    def correctable(self, voids: np.ndarray) -> np.ndarray:
        """A raster has too few wide gaps to test a correction of them: it would learn the trials' own by heart."""
        return voids if self.settled is None else voids & ~self.settled

    def mask_of(self, area: Window) -> np.ndarray:
        mask = np.zeros(self.known.shape, bool)
        mask[area.within(self.block.window)] = True
        return mask


def _cropped(images: BandImages, index: tuple) -> BandImages:
    return {band: image[index] for band, image in images.items()}


@dataclass(frozen=True)
class Trial:
    """The draft of a block in which good pixels were hidden, beside their true standardised values."""

    draft: Draft
    truth: np.ndarray
    hidden: np.ndarray  # (band, row, column)

    @cached_property
    def voids(self) -> np.ndarray:
        return self.hidden.any(axis=0) & ~self.draft.known & ~np.isnan(self.draft.values[0])

    @cached_property
    def correctable(self) -> np.ndarray:
        return self.draft.correctable(self.voids)

    @cached_property
    def held_out(self) -> np.ndarray:
        """A part of the scene, in squares, that only ever serves to test."""
        window = self.draft.block.window
        rows, columns = window.rows // _HELD_OUT_SIDE, window.columns // _HELD_OUT_SIDE
        return (rows[:, None] + 2 * columns) % _HELD_OUT_ONE_IN == 0

    def errors(self, bands: int | slice, pixels: np.ndarray) -> np.ndarray:
        """The truth less the draft, at flat indices."""
        truth, draft = self.truth.reshape(len(self.truth), -1), self.draft.values.reshape(len(self.truth), -1)
        return truth[bands].take(pixels, axis=-1) - draft[bands].take(pixels, axis=-1)


class Units:
    """Each band's mean and spread, so that single precision and one set of constants serve any data.

    `mean`, `spread` and `seen`, which says whether the blocks had any value of a band, are (band,).
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        moments = [_moments(blocks, band) for band in range(len(blocks[0].values))]
        self.seen = np.array([each is not None for each in moments])
        self.mean = np.array([each.mean if each else 0.0 for each in moments])
        self.spread = np.array([each.spread if each and each.spread else 1.0 for each in moments])

    def standardise(self, block: Block) -> np.ndarray:
        """Contiguous, in single precision, and NaN where not good."""
        result = np.empty(block.values.shape, np.float32)
        number = float_type(block.values.dtype).type
        for band, values in enumerate(result):  # band by band, so that the steps stay in the processor's cache
            with np.errstate(over="ignore", invalid="ignore"):  # a nodata value may not fit the type
                centred = np.subtract(block.values[band], number(self.mean[band]), dtype=number)
                np.divide(centred, number(self.spread[band]), out=values, casting="same_kind")
            if block.values.dtype.itemsize > 2:
                np.clip(values, -_WILDEST, _WILDEST, out=values)
            np.copyto(values, np.nan, where=~block.good[band])
        return result

    def restore(self, values: np.ndarray, dtype: np.dtype) -> np.ndarray:
        restored = np.multiply(values, self.spread.astype(dtype)[:, None, None], dtype=dtype)
        return np.add(restored, self.mean.astype(dtype)[:, None, None], out=restored)


class _Moments(NamedTuple):
    mean: float
    spread: float


def _moments(blocks: Sequence[Block], band: int) -> _Moments | None:
    values = np.concatenate([block.values[band][block.good[band]] for block in blocks])
    if not len(values):
        return None
    values = values[thin(np.arange(len(values)), _MOMENT_PIXELS)].astype(float)
    if values.min() == values.max():  # whose spread would be rounding error
        return _Moments(values[0], 0)
    return _Moments(values.mean(), values.std())
