"""The figures behind the dialog's pictures and plots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.assessment.metrics import gradient
from ...core.series.indices import Index
from .records import Frame, Preview

_MOST_SAMPLES = 100_000  # enough for a percentile that is steady to the eye
_SHADED_SLOPE = 0.8  # as which a hillshade shows the raster's steeper slopes


def steepness(image: np.ndarray) -> np.ndarray:
    return np.abs(gradient(image))


def relief_shading(heights: np.ndarray, usual_slope: float) -> np.ndarray:
    """From 0 to 1, lit from the north-west. Relief is scaled by its usual slope, so that a plain shows as hills do."""
    slope = gradient(heights) * (_SHADED_SLOPE / usual_slope)
    shade = (1 + (slope.real + slope.imag) / np.sqrt(2)) / np.sqrt(2 + 2 * np.abs(slope) ** 2)
    return np.where(np.isnan(heights), np.nan, shade.clip(0, 1))


def value_range(values: np.ndarray, cut: float = 2) -> tuple[float, float]:
    """The ends of the finite values, without `cut` percent at each. They are never equal."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return 0.0, 1.0
    sample = finite[:: 1 + len(finite) // _MOST_SAMPLES] if cut else finite
    low, high = map(float, np.percentile(sample, [cut, 100 - cut]))
    if low == high:
        low, high = float(finite.min()), float(finite.max())
    return low, high if high > low else low + 1


def ground_range(frames: Sequence[Frame], band: int, cut: float) -> tuple[float, float]:
    """The range of one band's sound values over all frames, so that neither clouds nor damage set the contrast."""
    sound = [each.before[band][~(each.marked[band] | each.replaced[band] | each.outside[band])] for each in frames]
    return value_range(np.concatenate(sound), cut)


def difference(frame: Frame, band: int) -> np.ndarray:
    """After less before; NaN where either is empty."""
    return np.full_like(frame.before[band], np.nan) if frame.after is None else frame.after[band] - frame.before[band]


def harm(frames: Sequence[Frame]) -> np.ndarray:
    """For each band, how many pixels change or are marked to; in a trial, how many were damaged."""

    def harmed(frame: Frame) -> np.ndarray:
        if frame.truth is not None:
            return frame.damaged
        return frame.marked if frame.changed is None else frame.changed

    return np.sum([harmed(each).sum(axis=(1, 2)) for each in frames], axis=0)


@dataclass(frozen=True)
class Means:
    """Of each line or each detector, from number `first`."""

    first: int
    before: np.ndarray
    after: np.ndarray


def line_means(preview: Preview, band: int, direction: str) -> Means:
    frame, along_rows = preview.frames[0], direction == "rows"
    kept = ~(frame.marked[band] | frame.replaced[band] | frame.outside[band])
    before, after = (
        np.ma.masked_invalid(np.where(kept, image[band], np.nan)).mean(axis=int(along_rows)).filled(np.nan)
        for image in (frame.before, frame.before if frame.after is None else frame.after)
    )
    return Means(preview.window.top if along_rows else preview.window.left, before, after)


def detector_means(lines: Means, period: int) -> Means:
    detectors = (lines.first + np.arange(len(lines.before))) % period

    def means(values: np.ndarray) -> np.ndarray:
        seen = np.isfinite(values)
        counts = np.bincount(detectors[seen], minlength=period)
        return np.bincount(detectors[seen], values[seen], period) / np.where(counts, counts, np.nan)

    return Means(0, means(lines.before), means(lines.after))


def normalised_difference(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    values = np.array([first, second]).reshape(1, 2, -1)
    return Index.named("a,b", "ab").of(values)[0].reshape(first.shape)
