"""Measures how far one tile of a band lies from the same ground in the reference band.

Images are (row, column), NaN where unknown. Places and shifts are (down, right) in pixels.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from ..assessment.metrics import gradient
from ..engine.windows import Window
from ..numerics.gaps import dilate, smooth_fill
from .warps import Warp, pixels

PATCH = 16  # pixels; within it two bands are taken to differ by one gain, of either sign
MARGIN = 6  # of the reference round the search: the reach of the refinement and of its spline
LEAST_SEEN = 0.2  # share of a tile that both bands must show; Aqua's band 6 has 0.3
_CLEAR_PEAK = 5.5  # standard deviations of the correlation; the best of some thousand chance peaks is about 4
_FINE, _COARSE = 0.7, 3  # Gaussian widths: detail lies between the aliased finest scale and the slow tones of haze
_NOISE_FLOOR = 0.01  # of the tile's variance, so that no flat patch outweighs the others
_MOST_STEPS = 8  # of the refinement, which usually settles in three
_LONGEST_STEP = 0.5  # pixels; the linear model holds no farther
_SETTLED = 0.02  # pixels; a fifth of the accuracy that is promised
_FARTHEST_REFINED = 2  # pixels from the peak, beyond which the two measures contradict each other
_ONE_WAY = 0.05  # ratio of the weaker to the stronger direction of edges, below which a shift along them is unseen
_PLAINLY = 0.5  # of the variance that the shift leaves in a patch; none in truly shifted scenes fits that much better
_TINY = 1e-30  # avoids 0/0 in flat images


@dataclass(frozen=True)
class Match:
    place: np.ndarray  # in the reference
    shift: np.ndarray  # from there to the same ground in the band
    brightness: float  # the reference's mean there
    unshifted: float  # the brightness of the darkest patch that is plainly in register as it lies; infinite if none


class Reference:
    """A window of the reference band, prepared once for all the bands that are matched to it."""

    def __init__(self, image: np.ndarray, window: Window) -> None:
        self._unknown, self._origin = np.isnan(image), np.array([window.top, window.left])
        self._low, self._range = _limits(image)
        self._filled = smooth_fill(_standardised(image)[None])[0]
        self._spline = ndimage.spline_filter(self._filled, mode="mirror")
        self._unsafe = dilate(self._unknown)

    def match(self, band: np.ndarray, tile: Window, guess: Warp, reach: int) -> Match | None:
        """The shift of `band`, which covers `tile`, within `reach` of the `guess`; None if there is no clear one."""
        if np.mean(~np.isnan(band)) < LEAST_SEEN:
            return None
        band = _standardised(band)
        start = _peak(self._linear(guess.back(pixels(tile.grown(reach)))), band, reach)
        if start is None:
            return None
        shift = self._refine(band, pixels(tile), guess, start)
        if shift is None:
            return None
        centre = pixels(tile).mean(axis=(0, 1))
        place = guess.back(centre - shift)
        moved, unmoved = self._cubic(guess.back(pixels(tile) - shift)), self._linear(pixels(tile))
        brightness = self._low + self._range * np.array([moved.mean(), _darkest_unshifted(band, moved, unmoved)])
        return Match(place, centre - place, *brightness)

    def _own(self, places: np.ndarray) -> np.ndarray:
        """(2, ...) indices into this window, from (..., 2) places in the raster."""
        return np.moveaxis(places - self._origin, -1, 0)

    def _linear(self, places: np.ndarray) -> np.ndarray:
        at = self._own(places)
        unknown = ndimage.map_coordinates(self._unknown, np.rint(at), order=0, cval=True)
        return np.where(unknown, np.nan, ndimage.map_coordinates(self._filled, at, order=1, mode="nearest"))

    def _cubic(self, places: np.ndarray) -> np.ndarray:
        """With smooth values in the gaps."""
        return ndimage.map_coordinates(self._spline, self._own(places), mode="mirror", prefilter=False)

    def _refine(self, band: np.ndarray, at: np.ndarray, guess: Warp, start: np.ndarray) -> np.ndarray | None:
        """Lucas and Kanade's iteration on  detail(band)(p) = gain · detail(reference)(p − shift).

        The reference is what moves, so the band's gaps are never resampled.
        """
        nearest = np.rint(self._own(guess.back(at - start)))
        seen = ~np.isnan(band) & ~ndimage.map_coordinates(self._unsafe, nearest, order=0, cval=True)
        if seen.mean() < LEAST_SEEN:
            return None
        detail, shift, slopes = _Detail(seen), start.copy(), None
        target = detail(band)
        for _ in range(_MOST_STEPS):
            moved = self._cubic(guess.back(at - shift))
            model = detail(moved)
            if slopes is None:
                slopes = np.array([detail(each) for each in np.gradient(moved)])
            gain = (model * target).sum(axis=1, keepdims=True) / ((model**2).sum(axis=1, keepdims=True) + _TINY)
            missed = target - gain * model
            noise = np.sqrt((missed**2).mean(axis=1, keepdims=True) + _NOISE_FLOOR * np.mean(target**2) + _TINY)
            design = (-gain * slopes / noise).reshape(2, -1)
            normal = design @ design.T
            weaker, stronger = np.linalg.eigvalsh(normal)
            if weaker <= _ONE_WAY * stronger:
                return None
            step = np.linalg.solve(normal, design @ (missed / noise).ravel())
            shift += np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
            if np.abs(step).max() < _SETTLED:
                break
        return shift if np.abs(shift - start).max() < _FARTHEST_REFINED else None


class _Detail:
    """A band-pass filter that gives (patch, pixel). Both images pass through the same gaps, so gaps cannot pull."""

    def __init__(self, seen: np.ndarray) -> None:
        self._seen = seen
        self._weights = {width: ndimage.gaussian_filter(seen * 1.0, width) + _TINY for width in (_FINE, _COARSE)}

    def __call__(self, image: np.ndarray) -> np.ndarray:
        image = np.where(self._seen, image, 0)
        fine, coarse = (ndimage.gaussian_filter(image, width) / weight for width, weight in self._weights.items())
        return _patches((fine - coarse) * self._seen)


def _darkest_unshifted(band: np.ndarray, moved: np.ndarray, unmoved: np.ndarray) -> float:
    """The least brightness of the patches that the `unmoved` reference explains, and far better than the `moved` one.

    Such a patch is a glimpse of ground between clouds, too small to sway its tile.
    """
    seen = ~np.isnan(band + moved + unmoved)
    detail = _Detail(seen)
    target = detail(band)

    def unexplained(image: np.ndarray) -> np.ndarray:
        model = detail(image)
        return 1 - (target * model).sum(axis=1) ** 2 / ((target**2).sum(axis=1) * (model**2).sum(axis=1) + _TINY)

    counts = _patches(seen).sum(axis=1)
    plain = (unexplained(unmoved) < _PLAINLY * unexplained(moved)) & (counts >= LEAST_SEEN * PATCH**2)
    return float(np.min(_patches(np.where(seen, unmoved, 0)).sum(axis=1)[plain] / counts[plain], initial=np.inf))


def _patches(image: np.ndarray) -> np.ndarray:
    """(patch, pixel)"""
    rows, columns = (length // PATCH for length in image.shape)
    return image.reshape(rows, PATCH, columns, PATCH).swapaxes(1, 2).reshape(rows * columns, -1)


def _peak(reference: np.ndarray, band: np.ndarray, reach: int) -> np.ndarray | None:
    """The whole shift at which the edges correlate best. The reference is `reach` pixels wider on every side."""
    if np.isnan(reference).all():
        return None
    size = [fft.next_fast_len(length) for length in reference.shape]
    spectrum = fft.fft2(_edge_directions(reference), size) * fft.fft2(_edge_directions(band), size).conj()
    correlation = fft.ifft2(spectrum).real
    near = correlation[: 2 * reach + 1, : 2 * reach + 1]
    if near.max() <= _CLEAR_PEAK * correlation.std():
        return None
    return reach - np.array(np.unravel_index(np.argmax(near), near.shape), float)


def _edge_directions(image: np.ndarray) -> np.ndarray:
    """Complex, of about unit size. Doubling the angle makes dark-to-bright equal to bright-to-dark."""
    edges, seen = gradient(smooth_fill(image[None])[0]), ~np.isnan(image)
    power = edges.real**2 + edges.imag**2
    doubled = edges**2 / (power + np.median(power[seen]) + _TINY)
    return ((doubled - doubled[seen].mean()) * seen).astype(np.complex64)


def _limits(image: np.ndarray) -> tuple[float, float]:
    """The least value, and the range above it."""
    low, high = float(np.fmin.reduce(image, axis=None)), float(np.fmax.reduce(image, axis=None))
    return low, high - low or 1


def _standardised(image: np.ndarray) -> np.ndarray:
    """From 0 to 1, so that the result does not depend on the units."""
    low, span = _limits(image)
    return (image - low) / span
