"""Finds long straight edges that the other bands do not explain.

Everything here runs within 45° of the rows. Steeper strips are those of the transposed image.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..tilt import find_tilt
from .evidence import SAMPLE_STEP, Evidence, gather, usual_size

THIN = 3.5  # rows: a strip up to this thick is a line, and a thicker one a block

_LEAST_JUMP, _LEAST_IF_SINGLE = 0.35, 0.7  # in units of contrast, after other bands have explained what they can
_ABOVE_USUAL = 2.5  # and this many times the band's median step
NEVER_EXPLAINED = 0.25  # of a step, since a loss in all bands at once can look like a shadow
_ABOVE_GROUND = 3  # times the steps of the ground that leads up to it
_GROUND = np.array([1, 2, 3, 4])[:, None]  # rows back; of these, two must be quiet
_LARGEST = 4  # a larger jump counts no more
_SEED_LENGTH = 32  # columns
_SEED_SHARE = 0.4  # of them have a jump; a line of noise has one in about two thirds


@dataclass(frozen=True)
class Strip:
    """The pixels from row = top + slope · column down to `bottom` likewise, from column `start` to before `stop`."""

    top: float
    bottom: float
    slope: float
    start: int
    stop: int

    @property
    def thickness(self) -> float:
        return self.bottom - self.top

    @property
    def columns(self) -> np.ndarray:
        return np.arange(self.start, self.stop)

    def rows(self, height: float | np.ndarray) -> np.ndarray:
        """For each column, the row at a `height` that is counted as `top` is."""
        return np.rint(height + self.slope * self.columns).astype(int)

    def holds(self, edge: Strip) -> bool:
        middle = (edge.start + edge.stop) // 2
        height = edge.top + (edge.slope - self.slope) * middle
        return self.top - 1 <= height <= self.bottom + 1 and self.start <= middle < self.stop

    def mask(self, shape: tuple[int, ...]) -> np.ndarray:
        first, last = self.rows(self.top + 0.5), self.rows(self.bottom - 0.5)
        rows = np.arange(max(first.min(), 0), min(last.max() + 1, shape[0]))
        mask = np.zeros(shape, bool)
        mask[rows, self.start : self.stop] = (rows[:, None] >= first) & (rows[:, None] <= last)
        return mask


@dataclass(frozen=True)
class Jumps:
    """Large steps down the columns of one band. Arrays are (jump,)."""

    rows: np.ndarray  # halfway between the two pixels
    columns: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, evidence: Evidence, band: int) -> Jumps:
        """A step counts only as far as both the band itself and its residual show it, and only beside quiet ground."""
        steps = np.abs(np.diff(evidence.images[band], axis=0))
        if not evidence.single:
            unexplained = np.abs(np.diff(evidence.residuals[band], axis=0))
            np.fmin(steps, np.maximum(unexplained, NEVER_EXPLAINED * steps, out=unexplained), out=steps)
        least = max(
            _LEAST_IF_SINGLE if evidence.single else _LEAST_JUMP, _ABOVE_USUAL * usual_size(steps[::SAMPLE_STEP])
        )
        rows, columns = _places(steps > least)
        sizes = steps[rows, columns]
        kept = np.zeros(len(sizes), bool)
        for way in (-1, 1):
            ground = gather(steps, rows + way * _GROUND, columns)
            outermost = ~(ground[0] > np.maximum(sizes / _ABOVE_GROUND, least))
            kept |= outermost & (np.count_nonzero(ground < sizes / _ABOVE_GROUND, axis=0) >= 2)
        return cls(rows[kept] + 0.5, columns[kept], np.minimum(sizes[kept], _LARGEST))

    def seeds(self, slope: float) -> list[tuple[float, Strip]]:
        """Short edges with many jumps, as strips of no thickness, each with the sum of its jumps."""
        if not len(self.rows):
            return []
        heights, half = self.rows - slope * self.columns, _SEED_LENGTH // 2
        lowest = np.floor(heights.min()) - 1
        places = np.rint(2 * (heights - lowest)).astype(int)
        shape = self.columns.max() // half + 2, places.max() + 2
        tables = []
        for weights in (None, self.sizes):
            table = np.bincount(self.columns // half * shape[1] + places, weights, shape[0] * shape[1]).reshape(shape)
            if slope:  # the jumps of a tilted edge lie up to half a row from it
                table = table + np.roll(table, 1, axis=1) + np.roll(table, -1, axis=1)
            tables.append(table[1:] + table[:-1])
        counts, sizes = tables
        best = (sizes >= np.roll(sizes, 1, axis=1)) & (sizes > np.roll(sizes, -1, axis=1))
        found = np.argwhere(best & (counts >= _SEED_SHARE * _SEED_LENGTH))
        edges = [
            (float(sizes[first, place]), float(lowest + place / 2), first * half) for first, place in found.tolist()
        ]
        return [(size, Strip(height, height, slope, start, start + _SEED_LENGTH)) for size, height, start in edges]


def _places(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """np.nonzero, but several times quicker, whichever way the mask lies in memory."""
    if mask.flags.c_contiguous:
        return np.divmod(np.flatnonzero(mask), mask.shape[1])
    columns, rows = np.divmod(np.flatnonzero(mask.T), len(mask))
    return rows, columns


def slopes_of(jumps: Sequence[Jumps], shape: tuple[int, ...], hints: Sequence[float]) -> list[float]:
    """Level, and the tilt along which the jumps of any band line up if there is one, the clearer first."""
    if max(len(each.rows) for each in jumps) < _SEED_SHARE * _SEED_LENGTH:
        return []
    # A band with few jumps is the better witness of a direction.
    counts = np.zeros((shape[0] + 1, shape[1]), np.float32)
    for each in jumps:
        counts[each.rows.astype(int) + 1, each.columns] += each.sizes / np.sqrt(len(each.rows) + shape[1])
    tilt = find_tilt([np.diff(counts, axis=0)], hints)
    if not tilt.slope:
        return [0.0]
    return [tilt.slope, 0.0] if tilt.score > tilt.level_score else [0.0, tilt.slope]
