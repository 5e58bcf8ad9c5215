"""Turns estimates into a raster's own data type."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_CLEAR_STEPS = 16  # GDAL takes a float within about four steps of nodata for nodata


@dataclass(frozen=True)
class Storage:
    """How one band stores its values."""

    dtype: np.dtype
    reserved: Sequence[float] = ()  # values that mean "missing"; the first is the one to write
    valid: tuple[float, float] = (-np.inf, np.inf)

    @property
    def blank(self) -> float | None:
        """The value that marks a pixel as empty, if the band has one."""
        return self.reserved[0] if self.reserved else np.nan if self.dtype.kind == "f" else None

    def store(self, estimates: np.ndarray) -> np.ndarray:
        """Rounded, clipped, and moved off every reserved value."""
        integer = self.dtype.kind != "f"
        limits = np.iinfo(self.dtype) if integer else np.finfo(self.dtype)
        low, high = max(float(limits.min), self.valid[0]), min(float(limits.max), self.valid[1])
        if high > limits.max:  # 64-bit limits round up as floats
            high = np.nextafter(high, 0)
        estimates = estimates.astype(np.promote_types(estimates.dtype, self.dtype), copy=False)
        stored = np.clip(np.rint(estimates) if integer else estimates, low, high).astype(self.dtype)
        for value in self.reserved:
            if (hit := stored == value).any():
                below, above = (self._free_beside(value, direction) for direction in (-1, 1))
                stored[hit & (estimates < value)] = below if below >= low else above
                stored[hit & (estimates >= value)] = above if above <= high else below
        return stored

    def _free_beside(self, value: float, direction: int) -> float:
        while value in self.reserved:
            if self.dtype.kind == "f":
                limits = np.finfo(self.dtype)
                value += direction * max(_CLEAR_STEPS * float(limits.eps) * abs(value), float(limits.tiny))
            else:
                value = int(value) + direction
        return value
