"""The standard errors of a draft, and the errors to expect of it as a whole."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...engine.estimating import Forecast
from ...engine.windows import Window
from ...learning.calibration import Calibration, Clues, distance_to, interpolation_variance, rounding_variance
from ...numerics.gaps import dilate
from .draft import VOID_ROUTES, Draft, Route, Units

_CLUE_VALUES = 2_000_000  # clues are mapped for so many values at once, which bounds the memory for cubes
_FORECAST_PIXELS = 400_000  # of a raster, which give its expected errors to a few per cent
_MOST_STRIPS = 24  # of a cell; the margins of narrower ones would cost more than the strips
_STRIP_MARGIN = 16  # columns on either side, from which a strip's clues are read
_COLUMN_STEP = 4  # in a strip; neighbouring columns say much the same about plain interpolation
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread evenly over the unit interval


@dataclass(frozen=True)
class Filled:
    """The pixels of one band that one route filled."""

    route: Route
    band: int
    pixels: np.ndarray  # flat indices
    distance: np.ndarray  # to the nearest good pixel
    clues: np.ndarray  # (clue, pixel)


def filled_pixels(draft: Draft, chosen: np.ndarray) -> Iterator[Filled]:
    """The `chosen` pixels of a draft with their clues, route by route and band by band."""
    good = draft.block.good
    support = good.sum(axis=0, dtype=np.uint16) / np.float32(len(good))
    at_once = max(1, _CLUE_VALUES // draft.known.size)
    for route, filled in draft.routes.items():
        filled = filled & chosen
        bands = np.flatnonzero(filled.any(axis=(1, 2))).tolist()
        for index, band in enumerate(bands):
            if index % at_once == 0:
                some = bands[index : index + at_once]
                residuals = (
                    np.array([draft.residuals[route][each] for each in some]) if route in draft.residuals else None
                )
                maps = Clues(draft.values[some], good[some], residuals)
            as_before = index and route in VOID_ROUTES and np.array_equal(filled[band], filled[bands[index - 1]])
            if not as_before:
                pixels = np.flatnonzero(filled[band])
                rows, columns = np.divmod(pixels, filled.shape[2])
                sources = draft.known if route in VOID_ROUTES else good[band]
                distance = distance_to(sources, filled[band]).take(pixels)
            clues = maps.at(index % at_once, rows, columns, distance, support.take(pixels))
            yield Filled(route, band, pixels, distance, clues)


class StandardErrors:
    """σ² = σₜ² + w · doubt + the variance of rounding, in the raster's units, as (band, row, column).

    σₜ is the route's `Calibration`. It knows nothing of pixels that lie farther from a band's good ones than any
    trial's did. There w = 1 − (the trials' distance) / (the pixel's) brings in the *doubt*: the error of the scene's
    regression on other ground than it was fitted to, or for coupling the band's own variance.
    """

    def __init__(self, units: Units, calibration: Callable[[Route], Calibration], raster_pixels: int) -> None:
        self._units, self._calibration = units, calibration
        self._strips = min(1 + raster_pixels // _FORECAST_PIXELS, _MOST_STRIPS)

    def sigma(self, draft: Draft, area: Window) -> np.ndarray:
        sigma = np.full(draft.values.shape, np.nan, np.float32)
        rounding = math.sqrt(rounding_variance(draft.block.values.dtype))
        for filled in filled_pixels(draft, draft.mask_of(area)):
            own = self._standardised(draft, filled) * self._units.spread[filled.band].item()
            sigma[filled.band].reshape(-1)[filled.pixels] = np.hypot(own, rounding) if rounding else own
        return sigma[area.within(draft.block.window)]

    def _standardised(self, draft: Draft, filled: Filled) -> np.ndarray:
        calibration = self._calibration(filled.route)
        sigma = calibration.sigma(filled.band, filled.clues)
        if filled.route is Route.GUIDED:
            sigma *= math.sqrt(draft.optimism[filled.band])
        if filled.route is Route.COUPLED:
            doubt = np.ones_like(sigma)
        elif filled.route is Route.GUIDED and filled.band in draft.doubts:
            doubt = draft.doubts[filled.band].take(filled.pixels)
        else:
            return sigma
        untried = np.maximum(1 - calibration.farthest / filled.distance, 0)
        return np.hypot(sigma, np.sqrt(untried * doubt))

    def forecast(self, draft: Draft, area: Window) -> Forecast:
        """In a large raster, the means are taken over one strip of columns in each cell."""
        forecast, inner = Forecast.zeros(len(draft.values)), area.within(draft.block.window)
        done = np.zeros((len(draft.values), *area.shape), bool)
        for filled in draft.routes.values():
            done |= filled[inner]
        forecast.pixels[:] = [np.count_nonzero(band) for band in done]
        waiting = forecast.pixels > 0
        while waiting.any():
            strip = self._strip(done[np.argmax(waiting)], area)
            waiting &= ~self._forecast_from(draft, strip, waiting, forecast)
        return forecast

    def _strip(self, done: np.ndarray, area: Window) -> Window:
        """Each strip is drawn in proportion to its repaired pixels, so that the means are unbiased."""
        counts = np.cumsum(done.sum(axis=0, dtype=np.uint16))
        draw = (1 + area.top * _GOLDEN + area.left) * _GOLDEN % 1
        width = math.ceil(area.shape[1] / self._strips)
        left = area.left + int(np.searchsorted(counts, draw * counts[-1], "right")) // width * width
        return Window(area.top, left, area.bottom, left + width) & area

    def _forecast_from(self, draft: Draft, strip: Window, bands: np.ndarray, forecast: Forecast) -> np.ndarray:
        """Enters the errors of those `bands`, a mask, that have repaired pixels in the strip. Returns their mask."""
        whole = draft.block.window
        part = draft.crop(Window(whole.top, strip.left - _STRIP_MARGIN, whole.bottom, strip.right + _STRIP_MARGIN))
        if (part.block.bad.any(axis=0) & part.mask_of(strip) & ~dilate(part.known, _STRIP_MARGIN)).any():
            part = draft  # the rim of a wide gap may lie beyond the margins
        chosen = part.mask_of(strip) & bands[:, None, None]
        done, squares = np.zeros(chosen.shape, bool), np.zeros(len(bands))
        for filled in filled_pixels(part, chosen):
            done[filled.band].reshape(-1)[filled.pixels] = True
            rms_ratio = self._calibration(filled.route).rms_ratios[filled.band]
            squares[filled.band] += np.square(self._standardised(part, filled), dtype=float).sum() * rms_ratio**2
        rounding, found = rounding_variance(draft.block.values.dtype), done.any(axis=(1, 2))
        for band in np.flatnonzero(found).tolist():
            columns = np.flatnonzero(done[band].any(axis=0))[:: min(self._strips, _COLUMN_STEP)]
            values = np.where(part.block.good[band].take(columns, 1), part.values[band].take(columns, 1), np.nan)
            own = squares[band] / np.count_nonzero(done[band])
            plain = interpolation_variance(values, done[band][:, columns])
            variance = self._units.spread[band] ** 2
            forecast.squared_error[band] = forecast.pixels[band] * (own * variance + rounding)
            forecast.plain_squared_error[band] = forecast.pixels[band] * (plain * variance + rounding)
        return found
