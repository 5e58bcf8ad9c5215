"""Stripes with a period: an offset, a gain and a curvature for each detector.

A detector is seen in every scan, so its own band can settle it.
"""

from __future__ import annotations

import numpy as np

from ..period import detectors_of, find_period, fold
from .evidence import allowed, halves, share_everywhere
from .profiles import TINY, Profile
from .steps import TERMS, Steps

_MANY_DEAD = 0.25  # of the lines; such a share comes from dead detectors
_DEAD_MISFIT = 0.1  # and these are dead in every scan or in none
_FIRST_VARIANCES = (1, 0.1, 0.01)  # of offset, gain and curvature, for values in spreads
_LARGEST_VARIANCES = (100, 0.25, 0.01)
_ROUNDS = 6


def fit_detectors(steps: Steps, given: float) -> tuple[float, np.ndarray]:
    """One band's period and its (term, line) stripes; 0 for both if it has none. The period may be `given`."""
    profile = _live_offsets(steps)
    if period := _period(profile, steps.bridged[0, steps.bins :], given) or given:
        detectors = detectors_of(profile.line_count, period, steps.bins)
        dead = steps.bridged[0]
        steps = steps.avoiding((dead & (fold(dead, np.ones(len(dead)), detectors) < 0.5))[None])  # of live detectors
        if share := _held_out_share(steps, detectors):
            return period, allowed(np.array(share)) * _responses(steps, detectors)
    return 0, np.zeros((TERMS, profile.line_count))


def _period(profile: Profile, dead: np.ndarray, given: float) -> float:
    def keeps_the_dead_together(detectors: np.ndarray) -> bool:
        misfit = np.abs(dead - fold(dead, np.ones(len(dead)), detectors)).mean()
        return bool(dead.mean() <= _MANY_DEAD or misfit <= _DEAD_MISFIT)

    return find_period(profile.pooled[0], profile.line_weights, profile.bins, given, keeps_the_dead_together)


def _held_out_share(steps: Steps, detectors: np.ndarray) -> float:
    """Each quarter of the raster is predicted from the opposite one, which shares neither lines nor ground with it."""
    profile = _live_offsets(steps)
    means, weights = profile.means[:, 0], profile.weights[:, 0]
    if not (folds := halves(weights, 2)):
        return 0.0
    early = np.arange(weights.shape[1]) <= np.median(np.flatnonzero(weights.any(axis=0)))
    predicted = np.zeros(means.shape)
    for training, held_out in (folds, folds[::-1]):
        for lines in (early, ~early):
            quarter = steps.within(np.isin(np.arange(len(means)), training)[:, None, None] & lines)
            left = steps.less(_responses(quarter, detectors)[:, None]).offsets().means[:, 0]
            opposite = np.ix_(held_out, ~lines)
            predicted[opposite] = (means - left)[opposite]
    # A segment's early and late lines are two witnesses, which matters where clouds leave few segments.
    witnesses = np.vstack([weights * early, weights * ~early])
    return share_everywhere(np.vstack([means, means]), np.vstack([predicted, predicted]), witnesses, 0)


def _live_offsets(steps: Steps) -> Profile:
    """Without the steps into dead lines, which are 0 by construction."""
    return steps.within(~steps.bridged[0, steps.bins :]).offsets()


def _responses(steps: Steps, detectors: np.ndarray) -> np.ndarray:
    """The most probable (term, line) values under

        step = Σ term(value) · (θ[term, next detector] − θ[term, detector]) + noise,   θ[term] ~ N(0, variance[term]).

    The noise shows in how one detector's steps scatter from scan to scan. MacKay's rule sets the variances, so a
    term that is absent is held at 0.
    """
    count, starts, ends = detectors.max() + 1, detectors[: -steps.bins], detectors[steps.bins :]
    gram, products = steps.gram.sum(axis=(2, 3), dtype=float), steps.products.sum(axis=(1, 2), dtype=float)
    system = np.block([[_laplacian(starts, ends, each, count) for each in row] for row in gram])
    pulls = np.concatenate([np.bincount(ends, each, count) - np.bincount(starts, each, count) for each in products])

    profile = _live_offsets(steps)
    means, weights = profile.pooled[0], profile.weights.sum(axis=(0, 1), dtype=float)
    freedom = np.count_nonzero(weights) - len(np.unique(starts[weights > 0]))
    noise = np.sum(weights * (means - fold(means, weights, starts)) ** 2) / max(freedom, 1)
    noise += 1e-7 * system.max() + TINY

    variances = np.array(_FIRST_VARIANCES)
    for _ in range(_ROUNDS):
        covariance = np.linalg.inv(system / noise + np.diag(np.repeat(1 / variances, count)))
        values = (covariance @ pulls / noise).reshape(TERMS, count)
        determined = count - np.diag(covariance).reshape(TERMS, count).sum(axis=1) / variances
        variances = np.clip((values**2).sum(axis=1) / np.maximum(determined, 1e-6), 1e-10, _LARGEST_VARIANCES)
    return values[:, detectors]


def _laplacian(starts: np.ndarray, ends: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """(detector, detector): Dᵀ W D, where D takes the detectors' values to the steps from `starts` to `ends`."""
    links = np.bincount(starts * count + ends, weights, count**2).reshape(count, count)
    links = links + links.T
    return np.diag(links.sum(axis=1)) - links
