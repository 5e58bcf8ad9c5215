"""Stripes that swell and fade along their length: a Wiener filter over all bands, in cosines along the lines."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from ..residual import covariance, residual_maker
from .dense import Axes, Chain, learn_signal, narrowed
from .evidence import share_everywhere
from .profiles import SLOW_LINES, TINY, Profile
from .stretches import TileSteps

_LAG = 2  # stretches between a measurement and its witnesses; the scene's own features rarely reach so far
_LEAST_GAIN = 0.1  # the share of a stretch's residual that the witnesses must explain
_SLOPE_LINES = 3  # over which the slope of the ground is taken
_USUAL_LINES = 0.92  # a shore or a road may last as a stripe does, but on few of the lines
_SLOW_UNSEEN = 2.0  # the scene has about this much more power in the slow cosines than in the quick ones
_ITERATIONS = 20  # of conjugate gradients; more change the error by under 1%


def variation(tile: TileSteps) -> np.ndarray:
    """(band,): the root mean square step of stripes that last for some stretches; 0 where the safeguard finds none.

    Each stretch is predicted from those a little before and after it, in what the other bands do not explain.
    """
    profile = tile.profile()
    # The slope of smooth ground lasts too, but it is alike from line to line, where the steps of stripes cancel.
    profile = Profile(profile.means - ndimage.uniform_filter1d(profile.means, _SLOPE_LINES), profile.weights)
    weights = profile.shared
    witnesses = np.abs(np.arange(-_LAG, _LAG + 1)) == _LAG
    witness_weights = ndimage.convolve1d(weights, witnesses.astype(float), axis=0, mode="constant")
    totals = ndimage.convolve1d(profile.means * weights[:, None], witnesses.astype(float), axis=0, mode="constant")
    predicted = totals / np.maximum(witness_weights, TINY)[:, None]
    both = weights * witness_weights / np.maximum(weights + witness_weights, TINY)
    to_residual = residual_maker(_quick_noise(profile, 1))
    misfits, corrections = to_residual @ profile.means, to_residual @ predicted
    passed = [
        share_everywhere(misfits[:, band], corrections[:, band], both, _LEAST_GAIN) > 0
        for band in range(len(to_residual))
    ]
    # A band's own steps also hold the scene's long edges, and its residual also holds the other bands' stripes.
    lasting = np.minimum(_usual_product(profile.means, predicted, both), _usual_product(misfits, corrections, both))
    return np.sqrt(np.maximum(lasting, 0)) * passed


def _usual_product(first: np.ndarray, second: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(band,): the weighted mean product of (stretch, band, line) steps, in which no few lines have much say."""
    by_line = np.einsum("sbl,sbl,sl->bl", first, second, weights)
    most = np.quantile(by_line, _USUAL_LINES, axis=1, keepdims=True)
    return np.clip(by_line, -most, most).sum(axis=1) / (weights.sum() + TINY)


@dataclass(frozen=True)
class Swell:
    amounts: np.ndarray  # (cosine, band, row)
    stretches: int
    width: int

    def at(self, columns: slice) -> np.ndarray:
        """(band, row, column) stripes. They are summed term by term, which rounds alike in every window."""
        places = (np.arange(self.width)[columns] + 0.5) / self.width
        orders = np.arange(len(self.amounts))[:, None]
        cosines = np.sqrt(np.where(orders, 2, 1) / self.stretches) * np.cos(np.pi * orders * places)
        stripes = np.zeros((*self.amounts.shape[1:], len(places)), np.float32)
        for amount, cosine in zip(self.amounts, cosines.astype(np.float32)):
            stripes += amount[..., None] * cosine
        return stripes


def fit_swell(tile: TileSteps, check: Callable[[], None]) -> Swell:
    """The most probable stripes s under the model of `profiles`, but with

        s[stretch, band, line] = Σ cos[k, stretch] · amount[k, band, line],   amount[k, band] ~ N(0, signal[k, band]).

    The slower half of the cosines is fitted. The quicker half holds only the scene, and so gives its covariance.
    """
    profile = tile.profile()
    noise = _SLOW_UNSEEN * _quick_noise(profile, SLOW_LINES)
    signals = _signals(profile, noise)
    stretches, width = len(profile.means), tile.steps.shape[2]
    first = Swell(_solve(profile, noise, signals, check).astype(np.float32), stretches, width)
    # With most of the stripes known, the scene's own edges can be told from them.
    profile = tile.profile(np.diff(first.at(slice(None)), axis=1))
    return Swell(narrowed(_solve(profile, noise, signals, check)).astype(np.float32), stretches, width)


def _even_weights(profile: Profile) -> np.ndarray:
    """(stretch, line), 1 on average."""
    return profile.shared / profile.shared[profile.shared > 0].mean()


def _quick_noise(profile: Profile, span: int) -> np.ndarray:
    """(band, band): the scene's covariance in a stretch of weight 1, at wavelengths of `span` lines or more."""
    weights = _even_weights(profile)
    variances = 1 / np.maximum(weights, TINY)
    # A third difference along the line leaves nothing of a slow stripe.
    quick = np.diff(profile.means, 3, axis=0)
    spread = variances[:-3] + 9 * variances[1:-2] + 9 * variances[2:-1] + variances[3:]
    scaled = ndimage.uniform_filter1d(quick / np.sqrt(spread)[:, None], span)
    return span * covariance(scaled, max(np.count_nonzero(spread < 1 / np.sqrt(TINY)), 1))


def _signals(profile: Profile, noise: np.ndarray) -> np.ndarray:
    """(cosine, band), each learnt by itself as if all stretches had the same weight."""
    weights = _even_weights(profile)
    capped = np.minimum(weights / np.median(weights[weights > 0]), 1)  # the roughest ground would drown the rest
    scale = np.sqrt(capped / np.mean(capped[weights > 0]))
    amounts = fft.dct(profile.means * scale[:, None], axis=0, norm="ortho")[: len(weights) // 2]
    chain = Chain(weights.any(axis=0) / np.mean(scale[weights > 0] ** 2 / weights[weights > 0]))
    return np.array([learn_signal(chain, steps, noise) for steps in amounts])


def _solve(profile: Profile, noise: np.ndarray, signals: np.ndarray, check: Callable[[], None]) -> np.ndarray:
    """(cosine, band, line), by conjugate gradients. Were the weights even along the lines, one step would do."""
    weights, precision = _even_weights(profile), np.linalg.inv(noise)
    cosines = fft.dct(np.eye(len(weights)), axis=0, norm="ortho")[: len(signals)]
    uneven, even = Chain(weights[:, None]), Chain(weights.mean(axis=0))
    axes = [Axes.of(noise, signal) for signal in signals]
    to_bands, stiffness = np.array([each.to_bands for each in axes]), np.array([each.noise for each in axes])

    def pulls(steps: np.ndarray) -> np.ndarray:
        return precision @ np.tensordot(cosines, uneven.pulls(steps), 1)

    def system(amounts: np.ndarray) -> np.ndarray:
        return pulls(np.diff(np.tensordot(cosines.T, amounts, 1))) + amounts / signals[..., None]

    def if_even(residual: np.ndarray) -> np.ndarray:
        turned = stiffness[..., None] * (to_bands.swapaxes(1, 2) @ residual)
        return to_bands @ even.solve(turned.reshape(stiffness.size, -1), stiffness.ravel()).reshape(turned.shape)

    residual = pulls(profile.means)
    amounts, direction, earlier = np.zeros_like(residual), np.zeros_like(residual), 1.0
    for _ in range(_ITERATIONS):
        check()
        suggested = if_even(residual)
        size = float(np.vdot(residual, suggested)) + TINY
        direction, earlier = suggested + size / earlier * direction, size
        change = system(direction)
        length = size / (float(np.vdot(direction, change)) + TINY)
        amounts += length * direction
        residual -= length * change
    return amounts
