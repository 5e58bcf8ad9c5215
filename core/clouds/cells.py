"""A tile of a series, reduced to the square cells that the model judges. Arrays are (date, band, row, column)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from ..numerics.gaps import box_sum, enlarge, halve
from .appearance import Appearance

NEAR, WIDE = 8, 64  # pixels in a zone, of which a neighbourhood has 3×3: a cloud's own, and the weather's
_LEAST_SEEN = 0.4  # of a cell's pixels
_LEAST_CONTRAST = 0.005  # added before the logarithm; still water has little more
_NO_WEIGHT = 1e-6


@dataclass(frozen=True)
class Cells:
    """All but `values` have one band."""

    values: np.ndarray  # on the appearance's scale
    contrast: np.ndarray  # the logarithm of the finest detail, which haze dims and snow does not; 0 in an index
    seen: np.ndarray
    masked: np.ndarray  # the share of the pixels
    inside: np.ndarray  # likewise, good or masked
    side: int  # in pixels

    @classmethod
    def of(cls, values: np.ndarray, good: np.ndarray, masked: np.ndarray, appearance: Appearance, side: int) -> Cells:
        """`values` are normalised."""
        counts = _sums(good.view(np.uint8), side).astype(np.float32)
        pixels = _sums(np.ones(good.shape[2:], np.float32), side)
        means = appearance.compared(_sums(values, side) / np.maximum(counts, 1))
        seen, contrast = counts >= _LEAST_SEEN * pixels, np.zeros_like(counts)
        if appearance.is_reflectance:
            curvature, measured = _curvature(values.mean(axis=1, keepdims=True), good)
            measured = _sums(measured.view(np.uint8), side)
            detail = _sums(curvature, side) / np.maximum(measured, 1)
            contrast = np.log(detail / np.exp(means).mean(axis=1, keepdims=True) + _LEAST_CONTRAST)
            seen &= measured > 0
        masked = _sums(masked.view(np.uint8), side) / pixels
        return cls(means, contrast, seen, masked, masked + counts / pixels, side)

    @classmethod
    def joined(cls, strips: Sequence[Cells]) -> Cells:
        """From top to bottom."""
        names = [each.name for each in fields(cls) if each.name != "side"]
        arrays = {name: np.concatenate([getattr(strip, name) for strip in strips], axis=2) for name in names}
        return replace(strips[0], **arrays)

    def around(self, values: np.ndarray, weights: np.ndarray, reach: int) -> np.ndarray:
        """Weighted means over 3×3 zones of `reach` pixels, a power of two, interpolated between the zones."""
        return self.share(values * weights, weights, reach)

    def share(self, parts: np.ndarray, wholes: np.ndarray, reach: int) -> np.ndarray:
        """Likewise, the sum of the parts over that of the wholes."""
        sums = np.concatenate([parts, wholes], axis=1)
        shapes: list[tuple[int, ...]] = []
        while self.side << len(shapes) < reach:
            shapes.append(sums.shape)
            sums = halve(sums)
        sums = box_sum(sums)
        means = sums[:, :-1] / np.maximum(sums[:, -1:], _NO_WEIGHT)
        for shape in reversed(shapes):
            means = enlarge(means, shape)
        return means


def _sums(values: np.ndarray, side: int) -> np.ndarray:
    return values if side == 1 else _sums(halve(values), side // 2)


def _curvature(image: np.ndarray, good: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The size of second differences both ways, and where it is known. The soft edge of a cloud has almost none."""
    whole = good[..., :-2, :] & good[..., 1:-1, :] & good[..., 2:, :]
    measured, curvature = np.zeros_like(good), np.zeros_like(image)
    measured[..., 1:-1, 1:-1] = whole[..., :-2] & whole[..., 1:-1] & whole[..., 2:]
    curvature[..., 1:-1, 1:-1] = np.abs(np.diff(np.diff(image, 2, axis=2), 2, axis=3))
    return curvature * measured, measured
