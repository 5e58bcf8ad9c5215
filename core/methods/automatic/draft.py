"""The records that the steps of the automatic repair pass to one another."""

from __future__ import annotations

import enum
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...engine.scene import Block

_SAMPLING_STEP = 7  # every seventh pixel gives a mean and a spread; few detector periods are multiples of it
_WILDEST = 1e6  # spreads from the mean; squares of anything beyond would swamp single precision
_HELD_OUT_SIDE = 24  # of the squares that are held out: wider than the correction's window, so little leaks in
_HELD_OUT_ONE_IN = 5  # the usual fifth; the squares lie a knight's move apart


class Route(enum.Enum):
    GUIDED = "from other bands by regression"
    COUPLED = "from other bands and neighbours"
    SPATIAL = "from neighbours"
    REFERENCED = "from references and neighbours"


VOID_ROUTES = (Route.SPATIAL, Route.REFERENCED)  # a void is a pixel that is good in no band


@dataclass
class Draft:
    """Standardised values without holes. `routes` holds, for each route, the (band, row, column) pixels it filled."""

    block: Block
    values: np.ndarray
    known: np.ndarray  # where any band is good
    routes: dict[Route, np.ndarray] = field(default_factory=dict)
    residuals: dict[Route, np.ndarray] = field(default_factory=dict)  # of a route's regression, NaN where unknown
    explained: np.ndarray | None = None  # where a reference accounts for much of the texture
    pull: np.ndarray | None = None  # what kriging alone would have given, less what the references gave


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
    def held_out(self) -> np.ndarray:
        """A part of the scene, in squares, that only ever serves to test."""
        window = self.draft.block.window
        rows, columns = window.rows // _HELD_OUT_SIDE, window.columns // _HELD_OUT_SIDE
        return (rows[:, None] + 2 * columns) % _HELD_OUT_ONE_IN == 0

    def errors(self, bands: int | slice, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The truth less the draft."""
        return self.truth[bands, rows, columns] - self.draft.values[bands, rows, columns]


class Units:
    """Each band's mean and spread, so that single precision and one set of constants serve any data."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        tables = [block.floats(float).reshape(len(block.values), -1) for block in blocks]
        values = np.ma.masked_invalid(np.hstack([table[:, ::_SAMPLING_STEP] for table in tables]))
        self.seen = values.count(axis=1) > 0
        self.mean = values.mean(axis=1).filled(0)[:, None, None]
        spread = values.std(axis=1).filled(0)[:, None, None]
        self.spread = np.where(spread > 0, spread, 1)

    def standardise(self, block: Block) -> np.ndarray:
        values = block.floats()
        values -= self.mean.astype(values.dtype)
        values /= self.spread.astype(values.dtype)
        return np.clip(values, -_WILDEST, _WILDEST, out=values).astype(np.float32, copy=False)

    def restore(self, band: int, values: np.ndarray, dtype: np.dtype) -> np.ndarray:
        return values.astype(dtype) * self.spread[band].item() + self.mean[band].item()
