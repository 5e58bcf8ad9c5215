"""Time itself as the prior. A pixel's values in one band are a Gaussian process over the days, with covariance

    k(Δ) = c + Σ a_τ exp(−Δ / τ) + y exp(−2 sin²(π Δ / year) / ℓ²) exp(−Δ / ten years) + noise

The amplitudes are those that best predict each date from the others.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product as combinations

import numpy as np

from ..numerics.blas import product
from .mixture import Check

_YEAR = 365.25
_CONSTANT = 30.0  # c: so large that each pixel has a mean of its own
_SEASON_WIDTH = 1.75  # ℓ: little more than one harmonic; sharper seasons predicted real series worse
_SEASON_MEMORY = 10 * _YEAR
# The candidates: τ in typical gaps between dates, and y and the noise against an exponential term of 1.
_MEMORIES, _YEARLY, _NOISES = (1.5, 5, 15, 50), (0, 0.3, 1.5, 6), (0.03, 0.15, 0.6, 2.5)
_SMOOTH_NOISES = (0.002, 0.008, 0.03, 0.12, 0.5, 2)  # a smooth curve's amplitude is larger against its noise
_DATES_COMPARED = 120  # consecutive ones, to choose among the candidates
_DATES_BLENDED = 48  # the most alike, for one estimate
_ODD_DATE = 4.0  # times the typical variance of error; an odder date, often a patchily hazy one, counts as noisier
_STRAIGHT_SHARE = 0.2  # of linear interpolation in a blind estimate, a hedge against a badly chosen covariance
_TINY = 1e-12


@dataclass(frozen=True)
class Calendar:
    """When each band of a scene was taken."""

    days: np.ndarray  # (date,), in order
    depth: int  # bands for each date
    known: bool  # if not, the days only count the dates

    @classmethod
    def of(cls, dates: int, depth: int, days: np.ndarray | None) -> Calendar:
        return cls(np.arange(dates, dtype=float) if days is None else np.asarray(days, float), depth, days is not None)

    def days_of(self, bands: np.ndarray) -> np.ndarray:
        return self.days[bands // self.depth]


def typical_gap(days: np.ndarray) -> float:
    gaps = np.diff(np.unique(days))
    return float(np.median(gaps)) if len(gaps) else 1.0


@dataclass(frozen=True)
class Blend:
    """An estimate as a weighted sum of the dates."""

    weights: np.ndarray  # (date,)
    variance: float  # of its error, in the covariance's own units


@dataclass(frozen=True)
class Seasons:
    days: np.ndarray  # (date,), in order
    memories: np.ndarray  # τ, in days
    amplitudes: np.ndarray  # a_τ
    yearly: float
    noise: float
    oddness: np.ndarray  # (date,): each one's noise over the usual
    smooth: bool = False  # then each exponential is times (1 + Δ / τ), which is Matérn's kernel of order 3/2

    def covariance(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Between two lists of days, without the noise."""
        apart = np.abs(np.subtract.outer(first, second))
        seasonal = np.exp(-2 * (np.sin(np.pi * apart / _YEAR) / _SEASON_WIDTH) ** 2 - apart / _SEASON_MEMORY)
        lags = apart[..., None] / self.memories
        return _CONSTANT + (np.exp(-lags) * (1 + lags * self.smooth)) @ self.amplitudes + self.yearly * seasonal

    def among(self, dates: np.ndarray) -> np.ndarray:
        return self.covariance(self.days[dates], self.days[dates]) + np.diag(self.noise * self.oddness[dates])

    def blend(self, day: float, without: int | None = None, hedged: bool = True) -> Blend:
        """The estimate for any day, which may leave one date out."""
        others = np.flatnonzero(np.arange(len(self.days)) != without)
        likeness = self.covariance(np.array([day]), self.days[others])[0]
        best = np.argsort(-likeness, kind="stable")[:_DATES_BLENDED]
        solved = np.linalg.solve(self.among(others[best]), likeness[best])
        variance = _CONSTANT + self.amplitudes.sum() + self.yearly + self.noise - solved @ likeness[best]
        weights, straight = np.zeros(len(self.days), np.float32), _STRAIGHT_SHARE if hedged else 0
        weights[others[best]] = (1 - straight) * solved / solved.sum()
        place = np.interp(day, self.days[others], np.arange(len(others)))
        weights[others] += straight * np.maximum(1 - np.abs(np.arange(len(others)) - place), 0)
        return Blend(weights, float(variance))


def _averaged(model: Seasons, images: np.ndarray, yearly: tuple[float, ...], check: Check) -> Seasons:
    """The mean of the candidates, each weighted by the likelihood of its errors when it leaves each date out."""
    start = max(len(images) - _DATES_COMPARED, 0) // 2
    dates = np.arange(len(images))[start : start + _DATES_COMPARED]
    products = product(images[dates], images[dates].T).astype(float)
    candidates, errors = [], []
    for amplitudes, season, noise in combinations(
        np.eye(len(_MEMORIES)), yearly, _SMOOTH_NOISES if model.smooth else _NOISES
    ):
        check()
        inverse = np.linalg.inv(replace(model, amplitudes=amplitudes, yearly=season, noise=noise).among(dates))
        leaving_out = inverse / np.diag(inverse)[:, None]
        squares = np.sum(leaving_out @ products * leaving_out, axis=1)
        errors.append(np.mean(np.sqrt(squares.clip(_TINY))))
        candidates.append(np.array([*amplitudes, season, noise]) / (1 + season + noise))
    *amplitudes, season, noise = np.average(candidates, 0, (min(errors) / np.array(errors)) ** len(dates))
    return replace(model, amplitudes=np.array(amplitudes), yearly=season, noise=noise)


def fit_seasons(days: np.ndarray, images: np.ndarray, dated: bool, check: Check, *, smooth: bool = False) -> Seasons:
    """From two or more (date, pixel) images without holes. Without real dates there is no yearly term."""
    yearly = _YEARLY if dated else (0,)
    memories = typical_gap(days) * np.array(_MEMORIES)
    blank = Seasons(days, memories, np.zeros(len(memories)), 0, 1, np.ones(len(days)), smooth)
    model, squares = _averaged(blank, images, yearly, check), np.empty(len(days))
    for date, day in enumerate(days):
        check()
        blend = model.blend(day, without=date)
        used = np.flatnonzero(blend.weights)
        squares[date] = np.var(blend.weights[used] @ images[used] - images[date]) / blend.variance + _TINY
    oddness = np.maximum(squares / np.median(squares) / _ODD_DATE, 1)
    return _averaged(replace(blank, oddness=oddness), images, yearly, check)


def interpolated(days: np.ndarray, images: np.ndarray) -> np.ndarray:
    """(date, pixel) values on the line between each one's clear neighbours in time; NaN where it has none."""
    count, seen = len(images), ~np.isnan(images)
    dates = np.arange(count)[:, None]
    before, after = np.full(images.shape, -1), np.full(images.shape, count)
    before[1:] = np.maximum.accumulate(np.where(seen, dates, -1), axis=0)[:-1]
    after[:-1] = np.minimum.accumulate(np.where(seen, dates, count)[::-1], axis=0)[::-1][1:]
    before, after = np.where(before < 0, after, before), np.where(after == count, before, after) % (count + 1)
    padded, times = np.vstack([images, np.full(images.shape[1], np.nan)]), np.append(days, 0)
    first, second = np.take_along_axis(padded, before, 0), np.take_along_axis(padded, after, 0)
    share = ((days[:, None] - times[before]) / np.maximum(times[after] - times[before], _TINY)).clip(0, 1)
    return first + (second - first) * share
