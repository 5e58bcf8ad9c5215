"""What trials teach: how far to trust the fields, and the standard error of a filled pixel.

A trial lays the series' own clouds over clear ground, and the model is fitted without that ground. With c the clues at
a pixel and m the mixture's value,

    estimate = m + trust(distance) · change,        σ = scale · exp(slopes · c)
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..numerics.blas import product
from ..numerics.gaps import box_sum, local_means
from .groups import GroupModel, Solution

_FEW_DATES = 8  # a longer series hides ground on every other date only, to stay as easy as it really is
_ENOUGH_HIDDEN, _MOST_HIDDEN = 0.1, 0.5  # of a date's clear ground
_MOST_COPIES = 12  # of small clouds, on one date
_SCATTERED = 0.003  # of the pixels are hidden singly, so that even a clear lattice gives a trial
# The clues are the logarithms of: the mixture's variance; the distance to a good pixel; the surprise of the date
# nearby, and farther off; that of the other dates at the pixel; and the squared change. Their slopes before any trial:
_PRIOR_SLOPES = np.array([0.5, 0.15, 0.1, 0.1, 0.1, 0.0])
_DISTANCE_CLUE, _CHANGE_CLUE = 1, 5
_PRIOR_PIXELS = 100  # the weight of those slopes
_FEWEST_ERRORS = 20  # fewer teach nothing
_SURPRISE_FLOOR = 0.05  # of the usual squared surprise, so that a lucky pixel does not promise too much
_WILDEST_RATIO = 12  # an error counts as no more than this many times its expectation
_SCORING_ROUNDS = 8
_DISTANCE_CLASSES = 8  # each twice as far as the last
_TRUST_PRIOR = 0.1  # the share of a class's evidence that full trust is given beforehand
_NO_GAIN = 0.99  # fields that leave this share of the error are not worth their time, and get no trust
_FULL_TRUST = 0.7  # a trial is harder than the real case, and one draw of clouds; a fit this near 1 is taken as 1
COVERAGE, COVERING_SIGMAS = 0.95, 1.96
_TINY = 1e-12


def trial_clouds(good: np.ndarray, bad: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """(variable, row, column) pixels to withhold: real clouds, moved. `dates` gives each variable's date."""
    rng, withheld = np.random.default_rng(0), np.zeros_like(good)
    present = np.unique(dates)
    clouds = np.array([bad[dates == date].any(axis=0) for date in present])
    cloudy = np.flatnonzero(clouds.any(axis=(1, 2)))
    for index in _tried_dates(len(present)):
        clear = good[dates == present[index]].any(axis=0)
        hidden = rng.random(clear.shape) < _SCATTERED
        for _ in range(_MOST_COPIES if len(cloudy) else 0):
            hidden |= np.roll(clouds[rng.choice(cloudy)], rng.integers(0, clear.shape), (0, 1))
            if np.count_nonzero(hidden & clear) >= _ENOUGH_HIDDEN * clear.sum():
                break
        hidden &= clear
        hidden &= np.cumsum(hidden).reshape(hidden.shape) <= _MOST_HIDDEN * clear.sum()
        withheld[dates == present[index]] = hidden
    withheld &= good
    return withheld & (good & ~withheld).any(axis=0)


def _tried_dates(count: int) -> np.ndarray:
    """Of a long series, the even dates of one half and the odd ones of the other, since two satellites take turns."""
    if count <= _FEW_DATES:
        return np.arange(count)
    even = np.arange(0, count, 2)
    return np.minimum(even + (even >= count / 2), count - 1)


def clues(model: GroupModel, solution: Solution, places: np.ndarray) -> np.ndarray:
    """(clue, place) for flat indices into the solution's arrays."""
    half = np.s_[:, ::2, ::2]  # errors change slowly enough for half the resolution
    precision, seen = model.pooled.precisions[0], (~solution.hidden[half]).astype(np.float32)
    centred = solution.expected[half] - model.pooled.means[0, :, None, None].astype(np.float32)
    whitening = (precision / np.sqrt(np.diag(precision))[:, None]).astype(np.float32)
    surprise = np.square(product(whitening, centred.reshape(len(seen), -1))).reshape(seen.shape) * seen
    near, far = local_means(surprise, seen, 2)
    others = (box_sum(surprise.sum(axis=0)) + 1) / (box_sum(seen.sum(axis=0)) + 1)

    variable, row, column = np.unravel_index(places, solution.hidden.shape)
    pixel = (row >> 1) * seen.shape[2] + (column >> 1)
    halved = variable * others.size + pixel
    variance = solution.variance.take(places) + _TINY
    surprises = [each + _SURPRISE_FLOOR for each in (near.take(halved), far.take(halved), others.take(pixel))]
    moved = 1 + np.square(solution.change.take(places)) / variance
    return np.log([variance, solution.distance.take(places), *surprises, moved])


@dataclass(frozen=True)
class Trial:
    """Withheld pixels."""

    clues: np.ndarray  # (clue, pixel)
    miss: np.ndarray  # the truth less the mixture's value
    change: np.ndarray
    unit: np.ndarray  # of those two, as a share of the spread of the band's dates


def _distance_class(found: np.ndarray) -> np.ndarray:
    return np.minimum(found[_DISTANCE_CLUE] / np.log(2) + 0.5, _DISTANCE_CLASSES - 1).astype(np.intp)


@dataclass(frozen=True)
class ErrorModel:
    trust: np.ndarray  # (distance class,)
    slopes: np.ndarray  # (clue,)
    scale: float
    rms_ratio: float  # the RMSE over the root mean square of σ, as errors have heavy tails

    def trust_at(self, found: np.ndarray) -> np.ndarray:
        return self.trust[_distance_class(found)]

    def sigma(self, found: np.ndarray) -> np.ndarray:
        return self.scale * np.exp(np.einsum("c,cp->p", self.slopes, found))

    @classmethod
    def fit(cls, trials: Sequence[Trial]) -> ErrorModel:
        if sum(len(trial.miss) for trial in trials) < _FEWEST_ERRORS:
            return cls(np.ones(_DISTANCE_CLASSES, np.float32), _PRIOR_SLOPES.astype(np.float32), 1.0, 1.0)
        found = np.hstack([trial.clues for trial in trials])
        unit = np.concatenate([trial.unit for trial in trials])
        miss = np.concatenate([trial.miss for trial in trials])
        change = np.concatenate([trial.change for trial in trials])
        classes = _distance_class(found)
        trust = _trust(classes, miss * unit, change * unit)
        if np.linalg.norm((miss - trust[classes] * change) * unit) > _NO_GAIN * np.linalg.norm(miss * unit):
            trust, found[_CHANGE_CLUE] = np.zeros_like(trust), 0
        sizes = np.abs(miss - trust[classes] * change) + _TINY
        slopes = _gamma_slopes(found.astype(float), sizes)
        unscaled = np.exp(slopes @ found)
        scale = float(np.quantile(sizes / unscaled, COVERAGE)) / COVERING_SIGMAS
        ratio = np.linalg.norm(sizes * unit) / np.linalg.norm(scale * unscaled * unit)
        return cls(trust.astype(np.float32), slopes.astype(np.float32), scale, float(ratio))


def _trust(classes: np.ndarray, miss: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Least squares for each class of distance, with the help of the classes beside it."""
    agreement, evidence = (
        np.convolve(np.bincount(classes, each, _DISTANCE_CLASSES), [1, 2, 1], "same")
        for each in (miss * change, change**2)
    )
    doubt = _TRUST_PRIOR * evidence.mean() + _TINY
    return np.clip((agreement + doubt) / (evidence + doubt) / _FULL_TRUST, 0, 1)


def _gamma_slopes(found: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Fisher scoring for log E|error| = a + slopes · clues."""
    centred = found - found.mean(axis=1, keepdims=True)
    covariance = np.linalg.inv(product(centred, centred.T) + _PRIOR_PIXELS * np.eye(len(found)))
    slopes = _PRIOR_SLOPES
    for _ in range(_SCORING_ROUNDS):
        ratios = sizes * np.exp(-slopes @ centred)
        ratios = np.minimum(ratios / ratios.mean(), _WILDEST_RATIO)
        slopes = slopes + covariance @ (centred @ (ratios - 1) - _PRIOR_PIXELS * (slopes - _PRIOR_SLOPES))
    return slopes
