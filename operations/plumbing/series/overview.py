"""What became of each date of a series, gathered block by block: counts, errors and small pictures."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ....core.engine.estimating import Estimate, Suspicion
from ....core.engine.scene import Block
from ..declaration import Report
from .members import Series

_SIDE, _PICTURE_VALUES = 128, 6_000_000  # of a picture at most, and of all dates
_COLOURS = (("red", "green", "blue"), ("nir", "red", "green"), ("nir08", "red", "green"), ("swir16", "nir", "red"))
_SHARES = ("masked", "found", "filled", "left")


@dataclass(frozen=True)
class Glimpse:
    """Of one block."""

    counts: np.ndarray  # (inside and each share, date)
    errors: np.ndarray  # (estimated pixels and their squared errors, band)
    never_seen: int
    place: tuple[slice, slice]  # in the pictures
    pictures: np.ndarray  # (before and after, date, colour, row, column)


@dataclass(frozen=True)
class Layout:
    depth: int
    colours: list[int]  # the variables to show: three, one, or none
    stride: int

    def glimpse(self, block: Block, estimate: Estimate) -> Glimpse:
        def by_date(array: np.ndarray) -> np.ndarray:
            return array.reshape(len(array) // self.depth, self.depth, *array.shape[1:])  # it may hold no pixel

        filled = block.bad & ~np.isnan(estimate.values)
        found = np.zeros((1, 1, 1), bool) if estimate.suspicion is None else estimate.suspicion == Suspicion.CLOUD
        states = ~block.outside, block.bad & ~found, found & ~block.outside, filled, block.bad & ~filled
        counts = np.array([[np.count_nonzero(date) for date in by_date(each)] for each in states])
        errors = np.zeros((2, len(block.values)))
        if estimate.forecast:
            errors[:] = estimate.forecast.pixels, estimate.forecast.squared_error
        never_seen = np.count_nonzero(block.bad.any(axis=0) & ~block.good.any(axis=0))

        window, step = block.window, self.stride
        picked = np.s_[:, -window.top % step :: step, -window.left % step :: step]
        few = Block(block.values[picked], block.bad[picked], block.outside[picked], window)
        refitted = None if estimate.refitted is None else estimate.refitted[picked]
        after = Estimate(estimate.values[picked], refitted=refitted).merged(few)
        before = np.where(few.outside, np.nan, few.values)
        pictures = np.array([by_date(each)[:, self.colours] for each in (before, after)])
        top, left = math.ceil(window.top / step), math.ceil(window.left / step)
        place = np.s_[top : top + after.shape[1], left : left + after.shape[2]]
        return Glimpse(counts, errors, never_seen, place, pictures)


class Overview:
    def __init__(self, series: Series, shape: tuple[int, int], *, with_pictures: bool) -> None:
        names, dates = [each.lower() for each in series.quantities], len(series.timeline)
        known = next(([*map(names.index, trio)] for trio in _COLOURS if set(trio) <= set(names)), None)
        colours = (known or ([2, 1, 0] if len(names) > 2 else [0])) if with_pictures else []
        side = min(_SIDE, math.isqrt(_PICTURE_VALUES // (dates * 3))) if with_pictures else 1
        self._series, self.layout = series, Layout(series.depth, colours, math.ceil(max(shape) / side))
        small = [math.ceil(length / self.layout.stride) for length in shape]
        self.pictures = np.full((2, dates, len(colours), *small), np.nan)  # in stored units
        self._counts, self._errors = np.zeros((1 + len(_SHARES), dates), int), np.zeros((2, series.band_count))
        self.never_seen = 0

    def take(self, glimpse: Glimpse) -> None:
        self._counts += glimpse.counts
        self._errors += glimpse.errors
        self.never_seen += glimpse.never_seen
        self.pictures[..., glimpse.place[0], glimpse.place[1]] = glimpse.pictures

    def rows(self) -> list[Report]:
        """One for each date, measured or not. Shares are of its values, and errors are in stored units."""
        series, (pixels, squares) = self._series, self._errors.reshape(2, -1, self._series.depth)
        shares, rows = self._counts[1:] / np.maximum(self._counts[0], 1), []
        for step in range(len(series.timeline)):
            errors = zip(series.quantities, pixels[step], squares[step])
            row: Report = {"date": series.date_of(step), "observed": step in series.timeline.steps}
            row |= dict(zip(_SHARES, shares[:, step].tolist()))
            rows.append(row | {"expected_rmse": {name: math.sqrt(own / n) for name, n, own in errors if n}})
        return rows
