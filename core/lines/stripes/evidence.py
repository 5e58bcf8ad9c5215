"""The safeguard, for stripes: one half of the lines' length is fitted, and the other half must bear it out."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...learning.safeguard import FEWEST_PARTS, supported_share
from ..residual import residual_maker, whitener
from .profiles import TINY, Profile

MOST_CONTRAST_STEP = 0.7  # 2 (b − a) / (b + a) for the contrasts a and b of two lines: a ratio of about 2
_FULL_SHARE = 0.8  # a fit to half of the data is the poorer one, so this much support will do for the whole fit
_STRETCHES = 8  # of lines, across the raster; stripes help in most, and a road in one
_FEWEST_LINES = 32  # among fewer, one road is in most of the stretches
_CHANCE = 0.01  # of each test; a correction has to pass two or three


def allowed(share: np.ndarray) -> np.ndarray:
    """The factor for a correction of which the held-out data supported this share."""
    return np.minimum(share / _FULL_SHARE, 1)


def halves(weights: np.ndarray, fewest: int = FEWEST_PARTS) -> list[np.ndarray]:
    """The first and the second half of the segments that have any (segment, ...) weight; none if they are too few."""
    seen = np.flatnonzero(weights.reshape(len(weights), -1).any(axis=1))
    return np.array_split(seen, 2) if len(seen) >= fewest else []


def vetted_shares(fit: Callable[[Profile], np.ndarray], profile: Profile, least_gain: float) -> np.ndarray:
    """(band, 1): the factor for the (band, line) stripes that `fit` finds; 0 where they fail the safeguard.

    In each band they must lessen the residual from the other bands. One band's mistake could cover for another's, so
    they must also help all bands together. Both must hold all along the lines and all across them.
    """
    nothing = np.zeros((profile.means.shape[1], 1))
    if not (folds := halves(profile.shared)) or np.count_nonzero(profile.line_weights) < _FEWEST_LINES * profile.bins:
        return nothing
    predicted = np.zeros(profile.means.shape)
    for training, held_out in (folds, folds[::-1]):
        predicted[held_out] = profile.steps_of(fit(profile.segments(training)))
    seen = profile.weights > 0
    means, predicted = profile.means * seen, predicted * seen
    to_residual = residual_maker(profile.noise)
    misfits = to_residual @ (means - predicted) + predicted
    shares = np.array(
        [
            share_everywhere(misfits[:, band], predicted[:, band], profile.shared * seen[:, band], least_gain)
            for band in range(len(nothing))
        ]
    )
    if not shares.any():
        return nothing
    white = whitener(profile.noise)
    passed = predicted * (shares > 0)[:, None]
    if not share_everywhere(white @ means, white @ passed, profile.shared[:, None], 0):
        return nothing
    return allowed(shares)[:, None]


def share_everywhere(misfit: np.ndarray, correction: np.ndarray, weights: np.ndarray, least_gain: float) -> float:
    """The supported share of a (segment, ..., line) correction, if it helps both along and across the lines."""
    lines = np.flatnonzero(weights.reshape(-1, weights.shape[-1]).any(axis=0))
    if not (along := _even_share(misfit, correction, weights, least_gain)) or len(lines) < _STRETCHES:
        return 0.0
    stretches = lines[: len(lines) // _STRETCHES * _STRETCHES].reshape(_STRETCHES, -1)
    misfit, correction, weights = (each.T[stretches] for each in (misfit, correction, weights))
    return along if _even_share(misfit, correction, weights, 0) else 0.0


def _even_share(misfit: np.ndarray, correction: np.ndarray, weights: np.ndarray, least_gain: float) -> float:
    """Every part has the same say, be it calm water or a town."""
    energy = np.sum(weights * (misfit**2 + correction**2), axis=tuple(range(1, misfit.ndim)), keepdims=True)
    return supported_share(misfit, correction, weights / (energy + TINY), least_gain=least_gain, chance=_CHANCE)


def holds_along(steps: np.ndarray, weights: np.ndarray, least_gain: float) -> bool:
    """Whether the (segment, ...) steps of a single line or edge are the same from end to end, as a road's are not."""
    if not (folds := halves(weights)):
        return False
    usual = np.median(weights[weights > 0])
    weights = weights / (weights + usual)  # no one calm segment decides
    predicted = np.zeros(steps.shape)
    for training, held_out in (folds, folds[::-1]):
        total = np.maximum(weights[training].sum(axis=0), TINY)
        predicted[held_out] = (weights * steps)[training].sum(axis=0) / total
    return _even_share(steps, predicted, weights, least_gain) > 0
