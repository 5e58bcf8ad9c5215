"""How cloud shows in a series, and the scale on which dates are compared. Arrays are (date, band, row, column)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Union

import numpy as np

_DARK_PERCENTILE = 30  # of a band: clear ground, even in a series that is mostly cloud
_PEDESTAL = 0.25  # of the bands' mean dark value; added before the logarithm, which would magnify the noise of water
_WHITE = 2.5  # times the dark value of the brightest band
_BEYOND_RANGE = 0.5  # of an index's range: how far past the ground's last values thick cloud lies
_WILDEST = 1000  # a normalised value beyond this would only overflow
_FEWEST_COLOURS, _MOST_BANDS = 3, 6
_OFTEN_SEEN = 0.9  # of the best-seen band's pixels; a band with dead detectors would blind the screen

_CLOUD_COVERS = (0.02, 0.05, 0.1, 0.2, 0.45, 1.0)  # shares of the way to white
_CLOUD_GAINS = (0.5, 0.9)  # of all bands alike, in logarithms: white need not be equal values in every sensor
_SHADOW_DEPTHS = (0.2, 0.45, 0.75, 0.97)  # shares of the light that is lost


@dataclass(frozen=True)
class Reflectance:
    """Cloud moves all bands toward white, and shadow takes a share of each. They are compared in logarithms."""

    bands: list[int]
    dark: float
    white: float  # in units of `dark`
    is_reflectance = True
    veil_evidence: float = 2.0  # in log odds: with more, a shift of all the ground is cloud and not the season

    def normalised(self, values: np.ndarray, good: np.ndarray) -> np.ndarray:
        """0 where not good."""
        return np.clip(np.where(good, values, 0) / np.float32(self.dark), 0, _WILDEST).astype(np.float32, copy=False)

    def compared(self, normalised: np.ndarray) -> np.ndarray:
        return np.log(normalised + np.float32(_PEDESTAL))

    def brightenings(self, ground: np.ndarray) -> list[np.ndarray]:
        headroom = np.maximum((self.white + _PEDESTAL) * np.exp(-ground) - 1, 0)
        gains = [np.full(1, gain, np.float32) for gain in _CLOUD_GAINS]
        return [np.log(1 + cover * headroom) for cover in _CLOUD_COVERS] + gains

    def darkenings(self, ground: np.ndarray) -> list[np.ndarray]:
        light = np.maximum(1 - _PEDESTAL * np.exp(-ground), 0)
        return [np.log(1 - depth * light) for depth in _SHADOW_DEPTHS]


@dataclass(frozen=True)
class Index:
    """Cloud moves values one way only, as it lowers NDVI. They are scaled so that it raises them."""

    bands: list[int]
    origin: np.ndarray  # (band, 1, 1): the end of the range that lies away from cloud
    span: np.ndarray  # (band, 1, 1): from there to the other end
    is_reflectance = False
    veil_evidence: float = 1.0  # one band gives less

    def normalised(self, values: np.ndarray, good: np.ndarray) -> np.ndarray:
        """0 where not good."""
        normalised = (np.where(good, values, self.origin) - self.origin) / self.span
        return np.clip(normalised, -_WILDEST, _WILDEST).astype(np.float32)

    def compared(self, normalised: np.ndarray) -> np.ndarray:
        return normalised

    def brightenings(self, ground: np.ndarray) -> list[np.ndarray]:
        headroom = np.maximum(1 - ground, 0) + _BEYOND_RANGE
        return [cover * headroom for cover in _CLOUD_COVERS[1:]]

    def darkenings(self, ground: np.ndarray) -> list[np.ndarray]:
        return []


Appearance = Union[Reflectance, Index]


def appearance_of(sample: np.ndarray) -> Appearance | None:
    """`sample` is (date, band, pixel), NaN where not good. None if nothing in it varies."""
    seen = np.count_nonzero(~np.isnan(sample), axis=(0, 2))
    bands = [band for band in np.flatnonzero(seen > _OFTEN_SEEN * seen.max()).tolist() if _varies(sample[:, band])]
    if not bands:
        return None
    if len(bands) > _MOST_BANDS:
        bands = [bands[round(place)] for place in np.linspace(0, len(bands) - 1, _MOST_BANDS)]
    low, dark, high = np.nanpercentile(sample[:, bands], (1, _DARK_PERCENTILE, 99), axis=(0, 2))
    if len(bands) >= _FEWEST_COLOURS and (dark > 0).all():
        return Reflectance(bands, float(dark.mean()), float(_WHITE * dark.max() / dark.mean()))
    rises = _spikes_point_up(sample[:, bands] / (high - low)[:, None])
    origin, span = np.where(rises, (low, high - low), (high, low - high))[..., None, None]
    return Index(bands, origin, span)


def _varies(values: np.ndarray) -> bool:
    low, high = np.nanpercentile(values, (1, 99))
    return not np.isclose(high, low, rtol=1e-9, atol=0)


def _spikes_point_up(sample: np.ndarray) -> np.ndarray:
    """(band,): whether values more often leap above both neighbouring dates than below them."""
    sample = sample[~np.isnan(sample).all(axis=(1, 2))]
    from_last, from_next = sample[1:-1] - sample[:-2], sample[1:-1] - sample[2:]
    up, down = np.minimum(from_last, from_next).clip(0), np.maximum(from_last, from_next).clip(None, 0)
    return np.nansum(up**2 - down**2, axis=(0, 2)) > 0
