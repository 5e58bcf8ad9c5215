"""No invention across a long gap."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..engine.estimating import Estimate, Estimator, Forecast, Wrapper
from ..engine.scene import Block
from ..engine.windows import Window
from .seasons import Calendar


def gap_lengths(days: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """For (date, …) pixels, the days from the measurement before to the one after, or to the series' end."""
    times = (days - days[0]).astype(np.float32).reshape(-1, *[1] * (measured.ndim - 1))
    before = np.maximum.accumulate(np.where(measured, times, times[0]), axis=0)
    after = np.minimum.accumulate(np.where(measured, times, times[-1])[::-1], axis=0)[::-1]
    return after - before


class ShortGapsOnly(Wrapper):
    def __init__(self, inner: Estimator, calendar: Calendar, most_days: int) -> None:
        super().__init__(inner.problem, inner)
        self._calendar, self._most_days = calendar, most_days
        self.why_left = f"the gap in time is longer than the max-gap option, or {self.why_left}"

    def repair(self, surroundings: Block, window: Window) -> tuple[Block, Estimate]:
        block, estimate = self.inner.repair(surroundings, window)
        days = np.floor(self._calendar.days)
        too_long = gap_lengths(days, block.good.reshape(len(days), -1)).reshape(block.bad.shape) > self._most_days
        made = np.count_nonzero(~np.isnan(estimate.values), axis=(1, 2))
        estimate.values[too_long] = np.nan
        if estimate.sigma is not None:
            estimate.sigma[too_long] = np.nan
        kept = np.count_nonzero(~np.isnan(estimate.values), axis=(1, 2)) / np.maximum(made, 1)
        for (band, note), count in estimate.notes.items():
            estimate.notes[band, note] = round(count * kept[band])
        forecast = estimate.forecast and Forecast(*(kept * sums for sums in vars(estimate.forecast).values()))
        return block, replace(estimate, forecast=forecast)
