"""Lines that are offset while the others are true. The others keep their values exactly."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from ..residual import residual_maker
from .dense import Chain, outgrow_their_steps
from .evidence import holds_along
from .profiles import TINY, Profile
from .tridiagonal import solve_chain

_ROUNDS = 24
_DAMPING = 0.5  # the share of each update that is taken; all of it can oscillate
_FIRST_RATE = 0.2
_MOST_STRIPED = 0.65  # of the lines; beyond it the true ones cannot be told, and the stripes are dense
_CONTRAST = 25  # the least ratio of the variances of offset and true lines
FEW_LINES = 0.05  # up to this share, offset lines are faults of their own; more are stripes
_NOISE_UNSEEN = 2  # segments share some of the scene, so their scatter shows only a part of it
_MOST_LEFT = 0.1  # of the squared steps of many offset lines, on the others
_CONTEXT = 32  # lines on either side of a suspect that are fitted with it
_FEW_BANDS = 1 / 3  # a line that is offset in no more of the bands is lone
_STANDS_OUT = 5  # standard errors of a step that make it worth looking for such lines
_ALIKE = 0.5  # all of its segments but one must be within this share of it
_LEAST_GAIN = 0.5  # the share of a line's squared steps that its offset must explain
MANY_LINES = 8  # so many lines that hold from end to end are a sensor's work
_PROVEN_ENERGY = 0.7  # and vouch for the rest, if they have so much of the offsets' energy


@dataclass(frozen=True)
class Mixture:
    """offset ~ (1 − rate) · N(0, narrow) + rate · N(0, wide). The narrow part takes up a sensor's faint stripes."""

    rate: np.ndarray  # all are (band,)
    narrow: np.ndarray
    wide: np.ndarray


@dataclass(frozen=True)
class Belief:
    """About each (line, band) offset."""

    mean: np.ndarray
    variance: np.ndarray
    striped: np.ndarray  # the probability of the wide part
    if_striped: np.ndarray  # the mean in that case
    mixture: Mixture  # the one that would fit these beliefs best


def fit_sparse(profile: Profile, least: np.ndarray, check: Callable[[], None]) -> np.ndarray:
    """(band, line) offsets, 0 on true lines. They are sought only round steps that exceed their band's `least`."""
    offsets = np.zeros((len(least), profile.line_count))
    suspects = np.r_[_standing_out(profile, least), False]
    if not suspects.any():
        return offsets
    lines = np.flatnonzero(ndimage.maximum_filter1d(suspects, 2 * _CONTEXT + 1))
    starts = lines[:-1]
    chain = Chain(profile.line_weights[starts] * (np.diff(lines) == 1))
    belief = _propagate(chain, profile.pooled[:, starts], profile.noise, check)
    offsets[:, lines] = np.where(belief.striped > 0.5, belief.if_striped, 0).T

    mixture = belief.mixture
    sparse = (mixture.rate < _MOST_STRIPED) & (mixture.wide > _CONTRAST * mixture.narrow)
    modest = ~outgrow_their_steps(offsets)[:, 0]
    modest &= ~ndimage.minimum_filter1d(offsets != 0, _CONTEXT, mode="constant").any(axis=1)
    sparse &= (mixture.rate <= FEW_LINES) | _leave_little(profile, offsets)
    left = profile.less(offsets).means * (profile.weights > 0)
    residuals = residual_maker(profile.noise) @ left
    # A road is in all bands, and its fit in the others would vouch for it, so the residual serves only lone lines.
    lone = np.mean(offsets != 0, axis=0) <= _FEW_BANDS
    for band, own in enumerate(offsets):
        check()
        misfit = _contrasts(left[:, band])
        if sparse[band] and modest[band]:
            misfit[:, lone] = _contrasts(residuals[:, band])[:, lone]
            own *= _proven(own, misfit, np.abs(_contrasts(profile.weights[:, band])))
        else:
            own[:] = 0
    return offsets


def _leave_little(profile: Profile, offsets: np.ndarray) -> np.ndarray:
    """(band,): whether the other lines are true. If not, these offsets are just the largest of dense stripes."""
    weights = profile.line_weights / np.count_nonzero(profile.line_weights)
    left = profile.less(offsets).pooled ** 2 @ weights - _NOISE_UNSEEN * np.diag(profile.noise)
    return left < _MOST_LEFT * (profile.steps_of(offsets) ** 2 @ weights)


def _standing_out(profile: Profile, least: np.ndarray) -> np.ndarray:
    """(line,): steps that are significant in some band or its residual, large enough, and alike in their segments."""
    means = profile.means * (profile.weights > 0)
    found = np.zeros(means.shape[2], bool)
    for view in (np.eye(len(least)), residual_maker(profile.noise)):
        pooled, variances = view @ profile.pooled, np.diag(view @ profile.noise @ view.T)
        scores = np.abs(pooled) * np.sqrt(profile.line_weights / variances[:, None])
        unlike = (np.abs(view @ means - pooled) > _ALIKE * np.abs(pooled)) & (profile.weights > 0)
        found |= np.any((scores > _STANDS_OUT) & (np.abs(pooled) > least[:, None]) & (unlike.sum(axis=0) <= 1), axis=0)
    return found


def _contrasts(steps: np.ndarray) -> np.ndarray:
    """(segment, line, side) from (segment, line − 1) steps: each line against the one above and the one below."""
    return np.stack([np.pad(steps, ((0, 0), (1, 0))), -np.pad(steps, ((0, 0), (0, 1)))], axis=2)


def _proven(offsets: np.ndarray, misfit: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Which of one band's offsets hold from end to end, given the (segment, line, side) misfit that they leave."""
    proven = np.zeros(len(offsets), bool)
    # The edge of a module would fit on one side only.
    left = np.abs(np.sum(misfit * weights, axis=0) / (weights.sum(axis=0) + TINY)).max(axis=1)
    for line in np.flatnonzero(left < _ALIKE * np.abs(offsets)):
        proven[line] = holds_along(misfit[:, line] + offsets[line], weights[:, line], _LEAST_GAIN)
    if proven.sum() >= MANY_LINES and np.sum(offsets[proven] ** 2) > _PROVEN_ENERGY * np.sum(offsets**2):
        return offsets != 0
    return proven


def _propagate(chain: Chain, steps: np.ndarray, covariance: np.ndarray, check: Callable[[], None]) -> Belief:
    """Expectation propagation for the model of `profiles`, with a Mixture as the prior of every offset.

    Each prior is stood in for by a Gaussian, of precision `stiffness` and mean `pull / stiffness`. The chain of all
    bands is solved with these, and each is then renewed so that its offset gets the moments that the Mixture gives.
    """
    weights, precision = chain.weights, np.linalg.inv(covariance)
    diagonal = (np.r_[0, weights] + np.r_[weights, 0])[:, None, None] * precision
    upper = -weights[:, None, None] * precision
    pulls = (precision @ chain.pulls(steps)).T
    seen = np.r_[0, weights] + np.r_[weights, 0] > 0

    noise = np.diag(covariance)
    energy = steps**2 @ weights / weights.sum() / 2 + noise
    mixture = Mixture(np.full(len(noise), _FIRST_RATE), energy / _CONTRAST, energy / _FIRST_RATE)
    stiffness, pull = np.ones(pulls.shape) / energy, np.zeros(pulls.shape)
    for _ in range(_ROUNDS):
        check()
        posterior = solve_chain(diagonal + stiffness[..., None] * np.eye(len(noise)), upper, (pulls + pull)[..., None])
        variance = np.diagonal(posterior.covariances, axis1=1, axis2=2)
        # What the steps and all other priors say of each offset.
        told_stiffness = np.maximum(1 / variance - stiffness, 1e-6 / mixture.wide)
        told_pull = posterior.means[..., 0] / variance - pull
        belief = _believe(mixture, told_stiffness, told_pull, seen)
        renewed = np.maximum(1 / belief.variance - told_stiffness, 0.1 / mixture.wide)
        stiffness += _DAMPING * (renewed - stiffness)
        pull += _DAMPING * (belief.mean * (renewed + told_stiffness) - told_pull - pull)
        mixture = belief.mixture
    return belief


def _believe(mixture: Mixture, stiffness: np.ndarray, pull: np.ndarray, seen: np.ndarray) -> Belief:
    """The Mixture times a Gaussian likelihood, for each (line, band)."""
    priors = np.array([mixture.narrow, mixture.wide])[:, None]
    variances = 1 / (1 / priors + stiffness)
    means = variances * pull
    evidence = (np.log(variances / priors) + means * pull) / 2
    striped = special.expit(special.logit(mixture.rate) + evidence[1] - evidence[0])
    chances = np.array([1 - striped, striped])
    mean = np.sum(chances * means, axis=0)
    variance = np.sum(chances * (variances + (means - mean) ** 2), axis=0)

    counts = chances[:, seen].sum(axis=1)
    narrow, wide = (chances * (means**2 + variances))[:, seen].sum(axis=1) / (counts + TINY) + TINY
    rate = (counts[1] + 0.1) / (counts.sum(axis=0) + 0.2)
    return Belief(mean, variance, striped, means[1], Mixture(rate, narrow, np.maximum(wide, 4 * narrow)))
