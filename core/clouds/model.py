"""One model of all contamination: each observation is clear, brightened by cloud, or darkened by shadow.

The ground is a random walk, and each date is compared with what the others predict. The likelihood of each state
comes from that residual, and its prior from the masks and the states round about. Verdicts and predictions are then
refined in turn. Relatives are Zhu and Woodcock's Tmask and Hagolle's MAJA. Arrays are (date, 1, row, column) of cells.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..numerics.gaps import box_sum, dilate
from .appearance import Appearance
from .cells import NEAR, WIDE, Cells
from .contrast import Contrast
from .ground import DRIFT_DAYS, LEAST_PRECISION, drifts_between, from_both_sides
from .likelihood import Likelihood, Residuals
from .noise import Noise

_ROUNDS, _MEAN_FIELD_STEPS = 5, 2
_FAIR_SHARE = 0.005  # of all observations; with less cloud, the first round and the last are enough
_ONE_SIDE_FROM = 2  # the round from which matching one side counts

_BASE_LOG_ODDS, _NEAR_LOG_ODDS, _WIDE_LOG_ODDS = -4.0, 4.0, 3.0  # the last two times the cloudy share round about
_MOST_EVIDENCE = 8.0  # in log odds
_CASTING_SHARE, _LONE_SHADOW = 0.02, 0.05  # with less cloud in sight than the first, shadow's odds fall to the second

_LEAKY_RIM = 0.3  # how much more of the masks' rims than of other ground is contaminated, if they are real ones
_MASKED_CELL = 0.05  # the share of a cell from which it counts as masked
_RIM_EVIDENCE = 1.0  # in log odds
_RIM_PRIOR = 0.3  # the weight of all dates' rims against one date's, as a share of its area
_TROUBLED_SHARE, _TROUBLED_WEIGHT = 0.04, 0.1  # with more cloud round about, even sunlit ground is off
_LAST_RESORT = 1e-3  # the weight of cloud in a mean that is meant for clear ground
_SNOW_WEIGHT = 0.01  # snow is real, but tells little of the next date
_WIDEST_LOCAL_NOISE = 0.06  # until the last round, or much missed cloud would be learnt as noise before it is found
_FAIR_PRECISION = 0.15  # from fair dates, to replace sunlit ground: as from one that is six weeks away
_STRIDE = 4  # cells between the samples of what is smooth


@dataclass(frozen=True)
class Verdict:
    probability: np.ndarray  # of cloud or shadow
    on_real_mask: np.ndarray  # such a mask stops short of its cloud
    troubled: np.ndarray  # in cloudy weather, and with fair dates to take its place
    undecided: np.ndarray  # changed, with no later date to tell whether the ground did
    has_real_masks: bool


class CloudModel:
    def __init__(self, cells: Cells, days: np.ndarray, appearance: Appearance, references: np.ndarray) -> None:
        """`references` is (date,), and marks the dates that are taken for clear."""
        self._cells, self._appearance, self._references = cells, appearance, references[:, None, None, None]
        self._seen, self._days, self._drifts = cells.seen.astype(np.float32), days, drifts_between(days)
        self._local_noise = self._whole_noise = Noise.assumed(cells.values.shape[1])
        self._weights, self._troubled = self._seen, np.zeros_like(cells.seen)
        self._cloud, self._contaminated = np.zeros_like(self._seen), np.zeros_like(self._seen)
        self._casting = np.ones_like(self._seen)  # the odds of shadow against those of cloud
        self._contrast = Contrast.unknown(cells)
        self._real_masked = np.zeros_like(cells.masked)  # the masks, as far as they behave like real ones

    def fit(self, has_real_masks: bool, check: Callable[[], None]) -> Verdict:
        cells, self._has_real_masks = self._cells, has_real_masks
        if has_real_masks:
            self._real_masked = cells.masked
        for number in range(_ROUNDS):
            if 0 < number < _ROUNDS - 1 and self._is_fair():
                continue  # there is no cloud to take out of the predictions
            check()
            residuals = Residuals.of(cells.values, *from_both_sides(cells.values, self._weights, self._drifts))
            if self._appearance.is_reflectance:
                self._contrast = Contrast.of(cells, residuals.values[0], self._weights, self._drifts)
            residuals = self._less_season(residuals, number)
            if number:
                widest = _WIDEST_LOCAL_NOISE if number < _ROUNDS - 1 else np.inf
                self._local_noise = self._refitted(self._local_noise, residuals, np.s_[:], widest)
            evidence, changed = self._likelihood(self._local_noise, number).evidence(residuals)
            self._update_states(evidence)
            if not has_real_masks:
                self._judge_masks(evidence)
            self._update_weights()
        on_real_mask = (self._real_masked > _MASKED_CELL) & (self._cloudy_share(self._cloud, WIDE) > _CASTING_SHARE)
        on_real_mask &= ~self._contrast.snow
        undecided = changed & cells.seen & (residuals.precisions[2] < LEAST_PRECISION) & ~self._contrast.snow
        return Verdict(
            self._contaminated, on_real_mask, self._troubled & self._has_fair_dates(), undecided, self._has_real_masks
        )

    def _is_fair(self) -> bool:
        return _mean((self._contaminated > 0.5) | self._troubled | self._contrast.snow, self._seen) < _FAIR_SHARE

    def _likelihood(self, noise: Noise, round_number: int) -> Likelihood:
        return Likelihood(self._appearance, noise, round_number >= _ONE_SIDE_FROM, bool(self._references.any()))

    def _less_season(self, residuals: Residuals, round_number: int) -> Residuals:
        """Season and sun shift all the ground at once. That shift is taken out, unless it is a veil of cloud."""
        clear = self._seen * (np.square(1 - self._contaminated) + _LAST_RESORT)
        offsets = replace(residuals, values=tuple(self._cells.around(each, clear, WIDE) for each in residuals.values))
        sample = np.s_[..., ::_STRIDE, ::_STRIDE]
        if round_number:
            self._whole_noise = self._refitted(self._whole_noise, residuals, sample, np.inf)
        evidence, _ = self._likelihood(self._whole_noise, round_number).evidence(offsets.at(sample))
        rows, columns = (np.arange(length) // _STRIDE for length in clear.shape[2:])
        veiled = (evidence[:, :1] > self._appearance.veil_evidence)[:, :, rows][..., columns]
        return residuals.less(offsets, self._contrast.sharp | ~veiled)

    def _refitted(self, noise: Noise, residuals: Residuals, sample: Any, widest: float) -> Noise:
        predicted = residuals.precisions[0] > LEAST_PRECISION
        weights = habits = self._weights * predicted
        if self._appearance.is_reflectance:
            # Ground that often darkens, as north slopes do, is restless whatever it was taken for.
            darker = self._cells.seen & ~self._troubled & (residuals.values[0].mean(axis=1, keepdims=True) < 0)
            habits = np.maximum(weights, darker & predicted)
        own, variance = residuals.values[0][sample], residuals.variance()[sample]
        return noise.refitted(own, variance, weights[sample], habits[sample], widest)

    def _has_fair_dates(self) -> np.ndarray:
        weights, drifts = self._weights * ~self._troubled, np.diff(self._days) / DRIFT_DAYS
        before, after = from_both_sides(self._seen[:, :0], weights, drifts)
        return self._cells.around(before.precision + after.precision, self._cells.inside, WIDE) > _FAIR_PRECISION

    def _cloudy_share(self, probability: np.ndarray, reach: int) -> np.ndarray:
        cells = self._cells
        cloudy = probability * (cells.inside - cells.masked) + self._real_masked
        return cells.share(cloudy, cells.inside, reach)

    def _update_states(self, evidence: np.ndarray) -> None:
        own = np.clip(evidence, -_MOST_EVIDENCE, _MOST_EVIDENCE) * self._seen
        blurred = (own + box_sum(own) / np.maximum(box_sum(self._seen), 1)) / 2
        ratios = np.exp(blurred) * ~(self._contrast.snow | self._references)
        for _ in range(_MEAN_FIELD_STEPS):
            near, wide = (self._cloudy_share(self._contaminated, reach) for reach in (NEAR, WIDE))
            prior = np.exp(_BASE_LOG_ODDS + _NEAR_LOG_ODDS * near + _WIDE_LOG_ODDS * wide)
            self._casting = np.minimum(self._cloudy_share(self._cloud, WIDE) / _CASTING_SHARE + _LONE_SHADOW, 1)
            cloud, shadow = prior * ratios[:, :1], prior * self._casting * ratios[:, 1:]
            total = 1 + cloud + shadow
            self._cloud, self._contaminated = cloud / total, (cloud + shadow) / total

    def _judge_masks(self, evidence: np.ndarray) -> None:
        """Real masks leave cloud on their rims. Beside exact ones, such as nodata, there is no more than anywhere."""
        cells = self._cells
        rim = dilate(cells.masked > 0, NEAR // 2 // cells.side) * self._seen
        spoilt = (evidence.max(axis=1, keepdims=True) > _RIM_EVIDENCE).astype(np.float32)  # owes nothing to the masks
        excess = spoilt - _mean(spoilt, self._seen - rim)
        overall = _mean(excess, rim * cells.share(cells.masked, cells.inside, WIDE))
        local = cells.share(excess * rim + _RIM_PRIOR * overall, rim + _RIM_PRIOR, WIDE)
        self._has_real_masks = overall > _LEAKY_RIM
        self._real_masked = cells.masked * np.square(np.square(np.clip(local / _LEAKY_RIM, 0, 1)))

    def _update_weights(self) -> None:
        if self._appearance.is_reflectance:  # an index is a ratio, which the light between clouds barely shifts
            found = np.maximum(self._cloud > 0.5, (self._contaminated > 0.5) * self._casting)
            cloudy = self._cloudy_share(found, WIDE) > _TROUBLED_SHARE
            self._troubled = (cloudy | self._contrast.faded) & ~(self._contrast.snow | self._references)
        self._weights = self._seen * np.square(np.square(1 - self._contaminated))
        self._weights[self._troubled] *= _TROUBLED_WEIGHT
        self._weights[self._contrast.snow] *= _SNOW_WEIGHT


def _mean(values: np.ndarray, weights: np.ndarray) -> float:
    return float((values * weights).sum() / max(weights.sum(), 1))
