"""Plausible versions of the gaps, with real texture.

A draw is the mean, plus the error that the same fill makes in a hole of the same shape in intact ground nearby:

    draw = mean + σ · (truth′ − mean′) / σ′

The errors keep their correlation between pixels and between bands. So the scatter of several draws is the error of
anything that is computed from them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..engine.estimating import Estimate, Estimator, Problem, Wrapper
from ..engine.options import Kind, option
from ..engine.scene import Block
from ..engine.windows import Window
from ..numerics.gaps import dilate

NOT_THE_BEST = (
    "The gaps hold a random draw, which is plausible and is not the best estimate. "
    "The scatter of several draws is the error of anything computed from them."
)
_SHIFTS = 48  # tried for each hole
_FARTHEST = 128  # pixels, along each axis
_NEAREST = 0.25  # of that, for the first shift tried; most are short, because near ground is most like a hole's own
_CLEARANCE = 2  # pixels between a copy of a hole and real gaps
_AS_GOOD = 0.98  # of the best shift's pixels on intact ground; of such shifts the shortest is taken
_MOST_HIDDEN = 0.6  # of a band's good pixels; beyond that, only every other square is hidden
_SQUARE = 32
_WILDEST = 2.5  # standard errors; a larger one is a thing of its own, such as a small cloud, and is not pasted whole
_ROUNDS = 12  # in which what is left of the holes looks for errors to copy


@dataclass(frozen=True)
class DrawOptions:
    draw: int = option(
        Kind.INTEGER,
        "Draw",
        "Write this plausible version of the gaps, with real texture, in place of the best estimate, which is 0. "
        "The scatter of several draws is the error of anything computed from them (auto only).",
        0,
        minimum=0,
        advanced=True,
    )


def drawn(problem: Problem, number: int, make: Callable[[Problem], Estimator]) -> Estimator:
    return Drawn(problem, number, make) if number else make(problem)


def standardised_errors(truth: Block, trial: Estimate, hidden: np.ndarray) -> np.ndarray:
    """NaN but where pixels were `hidden`, and estimated."""
    errors, expected = np.full(hidden.shape, np.nan, np.float32), trial.standard_errors
    return np.divide(
        truth.floats() - trial.values, expected, out=errors, where=hidden & (expected > 0), casting="same_kind"
    )


class Drawn(Wrapper):
    def __init__(self, problem: Problem, number: int, make: Callable[[Problem], Estimator]) -> None:
        super().__init__(problem, make(replace(problem, wants_sigma=True)))
        self.number, self.remarks = number, [*self.remarks, NOT_THE_BEST]

    def estimate(self, block: Block, area: Window) -> Estimate:
        mean = self.inner.estimate(block, area)
        sigma, rng = mean.standard_errors, np.random.default_rng([self.number, area.top, area.left])
        holes = block.crop(area).bad & ~np.isnan(mean.values + sigma)
        values = mean.values + sigma * self.errors(block, area, holes, rng) if holes.any() else mean.values
        # A draw and the truth are each as far from the mean.
        forecast = mean.forecast and replace(mean.forecast, squared_error=2 * mean.forecast.squared_error)
        return replace(mean, values=values, sigma=sigma * np.float32(np.sqrt(2)), forecast=forecast)

    def errors(self, block: Block, area: Window, holes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Standardised ones for the area's `holes`."""
        own, inner = block.crop(area), area.within(block.window)
        moves = _Moves.onto(_intact(holes, own.good), holes.any(axis=0), rng)
        hidden = np.zeros(block.bad.shape, bool)
        hidden[inner] = _copied(holes, own.good, moves)
        trial = self.inner.estimate(block.hiding(hidden), area) if hidden.any() else Estimate.blank(own)
        return _gathered(standardised_errors(own, trial, hidden[inner]), holes, moves, rng)

    @staticmethod
    def gathered(pool: np.ndarray, holes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """From a `pool` of errors that lies anywhere, and is NaN elsewhere."""
        return _gathered(pool, holes, _Moves.onto(~np.isnan(pool).all(axis=0), holes.any(axis=0), rng), rng)


@dataclass(frozen=True)
class _Moves:
    """Where the pixels of holes are copied to. Both are flat indices."""

    holes: np.ndarray
    copies: np.ndarray

    @classmethod
    def onto(cls, ground: np.ndarray, holes: np.ndarray, rng: np.random.Generator) -> _Moves:
        """Each hole is moved whole, by the shift that lays most of it on the `ground`. Masks are (row, column)."""
        rows, columns = np.nonzero(holes)
        if not len(rows):
            return cls(rows, rows)
        labels = ndimage.label(holes, np.ones((3, 3)))[0][holes] - 1
        reach = np.minimum(np.array(holes.shape) - 1, _FARTHEST)
        spans = np.ceil(np.geomspace(_NEAREST, 1, _SHIFTS)[:, None] * reach).astype(int)
        shifts = rng.integers(-spans, spans + 1)
        shifts = shifts[np.argsort(np.abs(shifts).sum(axis=1))]
        padded = np.pad(ground, np.transpose([reach, reach]))
        landed = np.array([np.bincount(labels, padded[rows + down, columns + right]) for down, right in shifts + reach])
        down, right = shifts[np.argmax(landed >= _AS_GOOD * landed.max(axis=0), axis=0)][labels].T
        copies = np.column_stack([rows + down, columns + right])
        inside = ((copies >= 0) & (copies < holes.shape)).all(axis=1)
        return cls(np.flatnonzero(holes)[inside], copies[inside] @ (holes.shape[1], 1))


def _intact(holes: np.ndarray, good: np.ndarray) -> np.ndarray:
    """(row, column): where the damaged bands are good, and if that leaves room, clear of their gaps."""
    intact = good[holes.any(axis=(1, 2))].all(axis=0)
    clear = ~dilate(~intact, _CLEARANCE)
    return clear if 2 * np.count_nonzero(clear) > np.count_nonzero(intact) else intact


def _copied(holes: np.ndarray, good: np.ndarray, moves: _Moves) -> np.ndarray:
    """(band, row, column): the good pixels to hide."""
    hidden = np.zeros(holes.shape, bool)
    for copy, own in zip(hidden, holes):
        copy.flat[moves.copies[own.flat[moves.holes]]] = True
    hidden &= good
    if (hidden.sum(axis=(1, 2)) > _MOST_HIDDEN * good.sum(axis=(1, 2))).any():
        side = min(_SQUARE, max(holes.shape[1:]) // 2 + 1)
        rows, columns = np.indices(holes.shape[1:]) // side
        hidden &= (rows + columns) % 2 == 0
    return hidden


def _gathered(pool: np.ndarray, holes: np.ndarray, moves: _Moves, rng: np.random.Generator) -> np.ndarray:
    """Standardised errors for the (band, row, column) holes, from a `pool` of them that is NaN elsewhere."""
    bands = len(holes)
    errors = np.where(holes, np.nan, 0).astype(np.float32).reshape(bands, -1)
    flat = np.clip(pool, -_WILDEST, _WILDEST).reshape(bands, -1)
    pooled = ~np.isnan(pool).all(axis=0)
    for _ in range(_ROUNDS):
        known = errors[:, moves.holes]
        errors[:, moves.holes] = np.where(np.isnan(known), flat[:, moves.copies], known)
        left = np.isnan(errors).any(axis=0).reshape(pooled.shape)
        if not (left.any() and pooled.any()):
            break
        moves = _Moves.onto(pooled, left, rng)
    return np.where(np.isnan(errors), rng.standard_normal(errors.shape, np.float32), errors).reshape(holes.shape)
