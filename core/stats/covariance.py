"""How alike two pixels are at a distance, and the kriging system that follows from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

_LAGS = np.array([1, 2, 3, 5, 8])  # at which residuals are fitted: the distances that their kriging mostly spans
_REACHES = np.geomspace(0.25, 32, 15)  # candidates, from hardly any correlation to that across a whole tile
_NUGGETS = np.geomspace(0.01, 30, 15)  # candidates, from hardly any noise to hardly anything else
_SECOND_DIFFERENCE = np.array([6, -8, 2]) / 6  # its variance from those at lags 0 to 2, over that of white noise
_THIN_PLATE = 2  # the power from which slopes are continued, and the drift must be a plane
_VAGUE = 1e-9  # the precision of the drift's slopes, which settles them where all sources lie on one line
_TINY = 1e-30  # guards a division by the variance of residuals that are all 0


@dataclass(frozen=True)
class Covariance:
    """At distance d, with a nugget on top at 0:

        power = −1: 1 / (1 + d / reach), for residuals, whose mean is 0
        power > 0:  ± (d² + reach²) ^ (power / 2), a generalised covariance, for ground of unknown level

    A small power averages the surroundings of a gap, as suits rough ground. At 1 it is the linear variogram, and
    near 2 it continues smooth ground as a thin plate would.
    """

    power: float = 1.0
    reach: float = 0.0
    nugget: float = 0.01
    strike: float = 0.0  # radians from the rows, along which ridges and valleys run
    elongation: float = 1.0  # so many times farther along the strike is as alike

    @classmethod
    def of_residuals(cls, residuals: Sequence[np.ndarray]) -> Covariance:
        """The best match to the correlation along rows of (band, row, column) arrays that are NaN where unknown."""

        def moment(lag: int) -> float:
            products = np.concatenate([(each[..., lag:] * each[..., : -lag or None]).ravel() for each in residuals])
            return np.nansum(products) / max(np.count_nonzero(~np.isnan(products)), 1)

        correlations = np.array([moment(lag) for lag in _LAGS]) / max(moment(0), _TINY)

        def misfit(candidate: Covariance) -> float:
            modelled = candidate.at(_LAGS) / (1 + candidate.nugget)
            return np.sum((modelled - correlations) ** 2 / _LAGS)

        return min((cls(-1, reach, nugget) for reach, nugget in product(_REACHES, _NUGGETS)), key=misfit)

    @property
    def is_stationary(self) -> bool:
        return self.power < 0

    def at(self, distances: np.ndarray) -> np.ndarray:
        if self.is_stationary:
            return float(self.reach) / (distances + float(self.reach))
        shape = np.hypot(distances, self.reach) ** self.power
        return shape / (_SECOND_DIFFERENCE @ np.hypot(np.arange(3), self.reach) ** self.power)

    def at_offsets(self, down: np.ndarray, right: np.ndarray) -> np.ndarray:
        turned = (right + 1j * down) * np.exp(-1j * self.strike)
        return self.at(np.sqrt(turned.real**2 / self.elongation + turned.imag**2 * self.elongation))

    def drift(self, places: np.ndarray) -> np.ndarray:
        """(place, term) from (place, 2): nothing, a level, or a plane."""
        terms = 0 if self.is_stationary else 3 if self.power > _THIN_PLATE else 1
        return np.column_stack([np.ones(len(places)), places])[:, :terms]


def kriging_weights(among: np.ndarray, nugget: float, drift: np.ndarray, data: np.ndarray) -> np.ndarray:
    """The (source + term, band) weights w of the estimate  x[t] = [C(t, s), drift(t)] · w.

    `among` is C(s, s), `drift` is (source, term) and `data` is (source, band).
    """
    count, terms = drift.shape
    system = np.block([[among + nugget * np.eye(count), drift], [drift.T, -_VAGUE * np.diag(np.arange(terms) > 0)]])
    return np.linalg.solve(system, np.vstack([data, np.zeros((terms, data.shape[1]))]))
