"""The least and the greatest value that an estimate may have."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_MARGIN = 1.0  # a gap may hide values this many times the seen range beyond it
_PILE_SHARE, _PILE_PIXELS = 0.01, 20  # so many values at one end show that the data are cut off there
_PILE_CONTRAST = 3  # and they outnumber the next value by this factor
# Where fractions, indices and percentages end, in physical units or stored as whole numbers.
_CUSTOMARY_ENDS = np.array([1.0, 100.0, 10_000.0])
_NEAR_THE_END = 0.8  # data that stop well short of such an end are no evidence for it


@dataclass(frozen=True)
class Bounds:
    low: float = -np.inf
    high: float = np.inf

    def unless_given(self, limits: tuple[float, float]) -> Bounds:
        """Stated limits overrule what the data suggest."""
        low, high = limits
        return Bounds(low if np.isfinite(low) else self.low, high if np.isfinite(high) else self.high)


def evident_bounds(values: np.ndarray, scale: float = 1.0, offset: float = 0.0) -> Bounds:
    """The bounds that good `values` show, in their stored units. `scale` and `offset` lead to physical units."""
    if len(values) < 2:
        return Bounds()
    least, greatest = float(values.min()), float(values.max())
    margin = _MARGIN * (greatest - least)
    lows, highs = [least - margin], [greatest + margin]
    for unit, zero in {(1.0, 0.0), (1 / abs(scale), -offset / scale)}:
        if least >= zero:
            lows.append((least + zero) / 2)  # what is positive stays positive
        if greatest <= zero:
            highs.append((greatest + zero) / 2)
        size = max(abs(least - zero), abs(greatest - zero))
        for end in _CUSTOMARY_ENDS * unit:
            if _NEAR_THE_END * end <= size <= end:
                lows.append(zero - end)
                highs.append(zero + end)
    if _is_pile(values, least):
        lows.append(least)
    if _is_pile(-values, -greatest):
        highs.append(greatest)
    return Bounds(max(lows), min(highs))


def _is_pile(values: np.ndarray, least: float) -> bool:
    count, others = np.count_nonzero(values == least), values[values != least]
    if count < max(_PILE_SHARE * len(values), _PILE_PIXELS) or not len(others):
        return False
    return bool(count > _PILE_CONTRAST * np.count_nonzero(others == others.min()))
