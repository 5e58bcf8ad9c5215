"""Dates that show little or nothing, and so cannot fit a mean and covariances of their own.

For one band, with X the other dates once they are filled, such a date is

    x = w · X + r,        r ~ N(0, K),        K = level + contrast + likeness + place + noise

The weights w come from time alone. The few clear pixels then tell of r: whether the whole date is brighter, whether it
has more contrast, which dates nearby it is most like, and what is special near them. Trials hide the other dates as
heavily as these are hidden, and set the standard errors.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import cycle

import numpy as np
from scipy import ndimage, spatial

from ..engine.windows import Window
from ..numerics.blas import product
from ..numerics.sampling import thin
from ..stats.covariance import kriging_weights
from .clouds import Filled
from .errors import COVERAGE, COVERING_SIGMAS
from .mixture import Check
from .seasons import Blend, Calendar, fit_seasons
from .survey import Survey

_SAMPLE_PIXELS = 2000  # to learn the seasons from, and to score a trial on
_CLEAR_PIXELS = 400  # of one date; their covariance matrix is solved exactly
_TRIAL_DATES = 32
_LIKE_DATES, _LIKENESS_GAPS = 16, 3.0  # the nearest dates that one may be like, and how fast that fades along them
# The terms of K but the level, as shares of the variance that time alone leaves; found on real series.
_CONTRAST, _LIKENESS, _NOISE = 0.1, 0.25, 0.25
_PLACE = ((0.25, 2.5), (0.25, 15.0))  # shares, and their ranges in steps of the lattice
_RIM_WIDTH, _RIM_DOUBT = 5, 0.15  # what is left at clear pixels fades out over so many, and so soon as they thin out
_OWN_UNREST = 0.7  # the share of a pixel's variance that follows its own errors in the trials, not everyone's
_FEW_TRIALS = 3.0  # σ² grows by this over the number of trials, like the tails of Student's t
_TINY = 1e-12


@dataclass(frozen=True)
class _Fit:
    """x = weights · X + offset + local"""

    weights: np.ndarray  # (date,)
    offset: float
    local: np.ndarray | None  # at the pixels asked for
    variance: float  # of the error on average ground, before calibration


@dataclass(frozen=True)
class _Calibration:
    scale: float  # of σ
    rms_ratio: float  # the RMSE over the root mean square of σ


class ScarceDates:
    """The scarce dates of one band. Inside, values are in a unit common to its dates, and images are (date, pixel)."""

    def __init__(
        self,
        survey: Survey,
        calendar: Calendar,
        lattice: Filled,
        sources: np.ndarray,
        targets: np.ndarray,
        check: Check,
    ) -> None:
        """Estimates the scene's bands `targets` from two or more of the survey's variables, the `sources`."""
        self.targets, self._survey, self._sources, self._check = targets, survey, sources, check
        self._centre = float(np.median(survey.centre[sources]))
        self._unit = float(max(survey.spread[sources].max(), np.std(survey.centre[sources])))
        self._images = self._common(lattice.values[sources], sources).reshape(len(sources), -1)
        self._seen = ~np.isnan(survey.values[sources]).reshape(self._images.shape)
        self._places = np.indices(survey.values.shape[1:]).reshape(2, -1).T
        self._sample = thin(np.flatnonzero(self._seen.any(axis=0)), _SAMPLE_PIXELS)
        self._sampled = self._images[:, self._sample]
        days = calendar.days_of(survey.bands[sources])
        self._seasons = fit_seasons(days, self._sampled, calendar.known, check)
        self._learn_from_time()

        self._variables = {int(band): variable for variable, band in enumerate(survey.bands) if band in targets}
        self._fits: dict[int, _Fit] = {}
        masks = []
        for band, day in zip(targets.tolist(), calendar.days_of(targets)):
            check()
            values = np.full(len(self._places), np.nan, np.float32)
            if band in self._variables:
                own = [self._variables[band]]
                values = self._common(survey.values[own], own).ravel()
            self._fits[band] = self._fit(day, values, np.arange(len(values)))
            if not np.isnan(values).all():
                masks.append(~np.isnan(values))
        self._with_nothing = self._calibrate([np.zeros(len(self._places), bool)])
        self._with_little = self._calibrate(masks) if masks else self._with_nothing

    def _common(self, standardised: np.ndarray, variables: np.ndarray | list[int]) -> np.ndarray:
        gain = (self._survey.spread[variables] / self._unit).astype(np.float32)
        return standardised * gain + ((self._survey.centre[variables] - self._centre) / self._unit).astype(np.float32)

    def _learn_from_time(self) -> None:
        """How far time alone misses a date's level, and the rest, for each unit of a blend's variance."""
        self._tried = thin(np.arange(len(self._sources)), _TRIAL_DATES)
        blends = [self._seasons.blend(self._seasons.days[date], without=date) for date in self._tried]
        leaving_out = np.array([blend.weights for blend in blends]) - np.eye(len(self._sources))[self._tried]
        self._leaving_out = (leaving_out / np.sqrt([[blend.variance] for blend in blends])).astype(np.float32)
        errors = product(self._leaving_out, self._sampled)
        self._level_variance = float(np.mean(errors.mean(axis=1) ** 2)) + _TINY
        self._rest_variance = float(np.mean(errors.var(axis=1))) + _TINY

    def _unrest(self, images: np.ndarray) -> np.ndarray:
        """(pixel,): how hard each is to predict from time, about 1 on average."""
        own = np.mean(np.square(product(self._leaving_out, images)), axis=0)
        return 1 - _OWN_UNREST + _OWN_UNREST * own / (self._level_variance + self._rest_variance)

    def _patterns(self, day: float, blend: Blend, without: int | None) -> np.ndarray:
        """(pattern, date) weights of the images whose sum of squares is K's contrast and likeness."""
        order = np.argsort(np.abs(self._seasons.days - day), kind="stable")
        near = order[order != without][:_LIKE_DATES]
        patterns = np.vstack([blend.weights, -np.tile(blend.weights, (len(near), 1))])
        patterns[1 + np.arange(len(near)), near] += 1
        fading = np.exp(-np.arange(len(near)) / _LIKENESS_GAPS)
        shares = np.append(_CONTRAST, _LIKENESS * fading / fading.sum())
        variances = product(patterns, self._sampled).var(axis=1) + _NOISE * self._rest_variance
        return (patterns * np.sqrt(shares / variances)[:, None]).astype(np.float32)

    def _by_place(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        apart = spatial.distance.cdist(self._places[first], self._places[second]).astype(np.float32)
        return np.asarray(sum(share * np.exp(-apart / reach) for share, reach in _PLACE))

    def _fit(self, day: float, values: np.ndarray, pixels: np.ndarray, without: int | None = None) -> _Fit:
        """For a date with these `values` on the lattice, mostly NaN. The local term is found at `pixels`."""
        clear = thin(np.flatnonzero(~np.isnan(values) & self._seen.any(axis=0)), _CLEAR_PIXELS)
        blend = self._seasons.blend(day, without, hedged=not len(clear))
        if not len(clear):
            return _Fit(blend.weights, 0, None, blend.variance * (self._level_variance + self._rest_variance))
        patterns, level = self._patterns(day, blend, without), self._level_variance / self._rest_variance
        means = patterns @ self._sampled.mean(axis=1)

        def features(at: np.ndarray) -> np.ndarray:
            return np.vstack([product(patterns, self._images[:, at]) - means[:, None], np.full(len(at), level**0.5)])

        known, residual = features(clear), values[clear] - blend.weights @ self._images[:, clear]
        probes = thin(self._sample, _CLEAR_PIXELS // 4)
        probed = features(probes)
        among = product(known.T, known) + self._by_place(clear, clear)
        across = product(known.T, probed) + self._by_place(clear, probes)
        solved = kriging_weights(among, _NOISE, np.zeros((len(clear), 0)), np.column_stack([residual, across]))
        pull = solved[:, 0]
        *slopes, offset = known @ pull
        parts = np.array_split(pixels, len(pixels) // _SAMPLE_PIXELS + 1)
        local = np.concatenate([self._by_place(part, clear) @ pull.astype(np.float32) for part in parts])

        before = np.sum(probed**2, axis=0) + sum(share for share, _ in _PLACE) + _NOISE
        left = np.mean(before - np.sum(across * solved[:, 1:], axis=0))
        # The size of the error is half as time expects, and half as the clear pixels show.
        size = (blend.variance * self._rest_variance + residual @ pull / len(clear)) / 2
        weights = (blend.weights + np.array(slopes) @ patterns).astype(np.float32)
        return _Fit(weights, float(offset * level**0.5 - np.array(slopes) @ means), local, float(size * left))

    def _calibrate(self, masks: list[np.ndarray]) -> _Calibration:
        """From trials in which a date shows only what one of the `masks` shows."""
        unrest, errors, sigmas = self._unrest(self._sampled), [], []
        for date, mask in zip(self._tried, cycle(masks)):
            self._check()
            shown = np.where(mask & self._seen[date], self._images[date], np.nan)
            fit = self._fit(self._seasons.days[date], shown, self._sample, without=date)
            estimate = fit.weights @ self._sampled + fit.offset + (0 if fit.local is None else fit.local)
            scored = (self._seen[date] & ~mask)[self._sample]
            errors.append(np.abs(estimate - self._sampled[date])[scored])
            sigmas.append(np.sqrt(fit.variance * unrest[scored]))
        sizes, sigma = np.concatenate(errors) + _TINY, np.concatenate(sigmas)
        if not len(sizes):
            return _Calibration(1, 1)
        scale = float(np.quantile(sizes / sigma, COVERAGE)) / COVERING_SIGMAS
        ratio = float(np.linalg.norm(sizes) / np.linalg.norm(scale * sigma))
        return _Calibration(scale * np.sqrt(1 + _FEW_TRIALS / len(errors)), ratio)

    def rms_ratio(self, band: int) -> float:
        return self._calibration_of(band).rms_ratio

    def _calibration_of(self, band: int) -> _Calibration:
        return self._with_nothing if self._fits[band].local is None else self._with_little

    def estimate(self, filled: Filled, tile: Window, area: Window) -> tuple[np.ndarray, np.ndarray]:
        """The targets' (band, row, column) values and standard errors in part of a tile, in the scene's units."""
        window = area.grown(_RIM_WIDTH // 2) & tile
        filled, fits = filled.crop(window.within(tile)), list(self._fits.values())
        images = self._common(filled.values[self._sources], self._sources).reshape(len(self._sources), -1)
        weights = np.array([fit.weights for fit in fits])
        values = product(weights, images).reshape(len(fits), *window.shape)
        for (band, fit), image in zip(self._fits.items(), values):
            if fit.local is not None:
                local = fit.local.reshape(1, *self._survey.values.shape[1:])
                image += fit.offset + self._survey.interpolated(local, window)[0]
            if band in self._variables:
                own = [self._variables[band]]
                image += _faded(self._common(filled.values[own], own)[0] - image)

        gains = (self._survey.spread[self._sources] / self._unit).astype(np.float32)
        inherited = product(weights**2, np.square(filled.sigma[self._sources] * gains).reshape(images.shape))
        sizes = [fit.variance * self._calibration_of(band).scale ** 2 for band, fit in self._fits.items()]
        sigma = np.sqrt(np.outer(np.array(sizes, np.float32), self._unrest(images)) + inherited).reshape(values.shape)
        inner = area.within(window)
        return values[inner].astype(float) * self._unit + self._centre, sigma[inner] * self._unit


def _faded(residual: np.ndarray) -> np.ndarray:
    """A residual that is NaN under cloud, carried a little way in from the rim so that there is no seam."""
    seen = ~np.isnan(residual)
    totals = ndimage.uniform_filter(np.where(seen, residual, 0), _RIM_WIDTH)
    return totals / (ndimage.uniform_filter(seen.astype(np.float32), _RIM_WIDTH) + _RIM_DOUBT)
