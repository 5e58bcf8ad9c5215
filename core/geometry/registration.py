"""Measures and corrects the shift between two bands. Images are (row, column), NaN where unknown."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft, ndimage

from ..assessment.metrics import gradient
from ..numerics.gaps import dilate, smooth_fill

_TILE = 16
_CLEAR_PEAK = 7  # standard deviations of the correlation


def measure_shift(
    pairs: Sequence[tuple[np.ndarray, np.ndarray]], farthest: int, check: Callable[[], None]
) -> np.ndarray | None:
    """How far down and right each pair's second image lies from its first; None if they show nothing in common."""
    pairs = [pair for pair in pairs if min(pair[0].shape) >= _TILE and not any(np.isnan(each).all() for each in pair)]
    shift = _whole_shift(pairs, farthest) if pairs else None
    if shift is None:
        return None
    start = shift.copy()
    for _ in range(12):
        check()
        system = np.sum([_refinement(*pair, shift) for pair in pairs], axis=0)
        step = np.linalg.lstsq(system[:, :2], system[:, 2], rcond=1e-6)[0]
        shift += np.clip(step, -0.5, 0.5)
        if np.abs(step).max() < 0.002:
            break
    return shift if np.abs(shift - start).max() < 2.5 else None


def _whole_shift(pairs: Sequence[tuple[np.ndarray, np.ndarray]], farthest: int) -> np.ndarray | None:
    """Correlates the directions of edges. Doubling their angle makes dark-to-bright equal to bright-to-dark."""
    shape, total = np.max([first.shape for first, _ in pairs], axis=0) + farthest, 0
    for pair in pairs:
        spectra = []
        for image in pair:
            edges, seen = gradient(smooth_fill(image[None])[0]), ~np.isnan(image)
            doubled = edges**2 / (np.abs(edges) ** 2 + np.median(np.abs(edges[seen])) ** 2 + 1e-30)
            spectra.append(fft.fft2((doubled - doubled[seen].mean()) * seen, shape))
        total = total + fft.ifft2(spectra[1] * spectra[0].conj()).real
    near = np.roll(total, farthest, (0, 1))[: 2 * farthest + 1, : 2 * farthest + 1]
    if near.max() <= _CLEAR_PEAK * np.std(total):
        return None
    return np.array(np.unravel_index(np.argmax(near), near.shape), float) - farthest


def _refinement(reference: np.ndarray, band: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Lucas and Kanade's normal equations, with a gain of either sign for each small tile."""
    moved = ndimage.shift(smooth_fill(reference[None])[0], shift, mode="nearest")
    seen = ~np.isnan(band) & ~dilate(ndimage.shift(np.isnan(reference), np.rint(shift), order=0, cval=True))
    weights = [ndimage.gaussian_filter(seen * 1.0, width) + 1e-9 for width in (0.7, 3)]

    def detail(image: np.ndarray) -> np.ndarray:
        """Both images pass through the same gaps and the same filter, so the gaps cannot pull the result."""
        fine, coarse = (
            ndimage.gaussian_filter(np.where(seen, image, 0), width) / weight
            for width, weight in zip((0.7, 3), weights)
        )
        rows, columns = (length // _TILE for length in seen.shape)
        tiles = ((fine - coarse) * seen)[: rows * _TILE, : columns * _TILE].reshape(rows, _TILE, columns, _TILE)
        return tiles.swapaxes(1, 2).reshape(rows * columns, -1)

    model, target, down, right = map(detail, (moved, band, *np.gradient(moved)))
    gain = ((model * target).sum(axis=1) / ((model**2).sum(axis=1) + 1e-30))[:, None]
    missed = target - gain * model
    noise = np.sqrt((missed**2).mean(axis=1, keepdims=True) + 0.01 * np.mean(target**2) + 1e-30)
    terms = np.array([-gain * down / noise, -gain * right / noise, missed / noise]).reshape(3, -1)
    return terms[:2] @ terms.T


def unshift(image: np.ndarray, shift: Sequence[float]) -> np.ndarray:
    """The image moved back by `shift` with Keys' cubic convolution. Gaps move with it, and do not grow."""
    known = ndimage.shift(~np.isnan(image), -np.floor(np.add(shift, 0.5)), order=0, cval=False)
    for _ in range(2):  # the kernel reaches two pixels into a gap, where the nearby mean stands in
        seen = ~np.isnan(image)
        sums, counts = (
            ndimage.correlate(each, np.ones((3, 3)), mode="constant") for each in (np.where(seen, image, 0), seen * 1.0)
        )
        image = np.where(seen, image, sums / np.where(counts, counts, np.nan))
    for axis, distance in enumerate(shift):
        whole, t = int(np.floor(distance)), distance % 1
        weights = [
            -t * (1 - t) ** 2 / 2,
            1 - 2.5 * t**2 + 1.5 * t**3,
            t / 2 + 2 * t**2 - 1.5 * t**3,
            -(t**2) * (1 - t) / 2,
        ]
        places = np.arange(image.shape[axis]) + whole
        image = np.sum(
            [weight * image.take(places + step, axis, mode="clip") for step, weight in enumerate(weights, -1)], 0
        )
    return np.where(known, image, np.nan)
