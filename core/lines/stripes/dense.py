"""Stripes without a period, where every line has a value of its own: a Wiener filter over all bands at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage
from scipy.linalg import solveh_banded

from ..residual import covariance, whitener
from .profiles import MEDIAN_SQUARE, TINY, Profile

_ROUNDS = 5  # of MacKay's rule; the variances hardly move after that
_SHARED = 0.6  # the correlation between the bands' steps above which their stripes are not independent
_DOMINANT = 4  # provided that the steps have this many times the variance that the scene gives them
_LINES_PER_BAND = 8  # needed to learn a whole covariance
_LEAST_OWN = 1e-4  # the share of a band's stripes that is its own even so
_SPECTRUM_SPAN = 7  # wavelengths over which the power across the lines is averaged
_MOST_EXCESS = 3  # such an average seldom exceeds its expectation by more
_SLOW_SHARE = 1 / 8  # of the spectrum: wavelengths of 16 lines and more
_STAIRCASE = 3  # the variance of stripes over their mean squared step; independent ones give a half
_LEAST_SIGNAL = 1e-6  # of a band's noise: stripes that are as good as absent


@dataclass(frozen=True)
class Axes:
    """Mixtures of the bands in which both the stripes and the noise are independent. The stripes' variance is 1."""

    to_bands: np.ndarray  # (band, axis)
    from_bands: np.ndarray  # (axis, band)
    noise: np.ndarray  # (axis,)
    shares: np.ndarray  # (band, axis): how much of each band's stripes lies on each axis

    @classmethod
    def of(cls, noise: np.ndarray, signal: np.ndarray) -> Axes:
        """The `signal` is the stripes' (band, band) covariance, or their (band,) variances if they are independent."""
        if signal.ndim == 1:
            root, inverse = np.diag(np.sqrt(signal)), np.diag(1 / np.sqrt(signal))
        else:
            inverse = whitener(signal)
            root = signal @ inverse.T
        variances, turn = np.linalg.eigh(inverse @ noise @ inverse.T)
        return cls(root @ turn, turn.T @ inverse, np.maximum(variances, 1e-9), turn**2)

    def estimate(self, chain: Chain, steps: np.ndarray) -> np.ndarray:
        return self.to_bands @ chain.solve(self.from_bands @ chain.pulls(steps), self.noise)


@dataclass(frozen=True)
class Chain:
    """Weighted steps from each line to the one `bins` further."""

    weights: np.ndarray  # (line − bins,)
    bins: int = 1

    def pulls(self, steps: np.ndarray) -> np.ndarray:
        """(..., line): Dᵀ W steps, where D takes values to their steps."""
        weighted = self.weights * steps
        pulls = np.zeros((*steps.shape[:-1], steps.shape[-1] + self.bins))
        pulls[..., self.bins :] += weighted
        pulls[..., : -self.bins] -= weighted
        return pulls

    def solve(self, pulls: np.ndarray, stiffness: np.ndarray) -> np.ndarray:
        """(axis, line): (Dᵀ W D + stiffness[axis])⁻¹ pulls. The axes are laid end to end in one banded system."""
        padding = np.zeros(self.bins)
        before, after = np.r_[padding, self.weights], np.r_[self.weights, padding]
        banded = np.zeros((self.bins + 1, pulls.size))
        banded[0] = (before + after + stiffness[:, None]).ravel()
        banded[-1] = -np.tile(after, len(pulls))
        return solveh_banded(banded, pulls.ravel(), lower=True, check_finite=False).reshape(pulls.shape)

    def determined(self, noise: np.ndarray) -> np.ndarray:
        """(axis,): how many values the steps settle, the rest being left to the prior.

        It is the mean of the filter's response over all wavelengths, in closed form for even weights.
        """
        seen = self.weights[self.weights > 0]
        return len(seen) * (1 - np.sqrt(noise / (noise + 4 * seen.mean())))


def fit_dense(profile: Profile) -> np.ndarray:
    """(band, line) stripes."""
    chain = Chain(profile.line_weights, profile.bins)
    if (signal := _shared_signal(profile)) is not None:
        stripes = Axes.of(profile.slow_noise, signal).estimate(chain, profile.pooled)
    else:
        stripes = wiener(chain, profile.pooled, profile.slow_noise)
    return np.where(outgrow_their_steps(stripes, profile.bins), narrowed(stripes), stripes)


def _shared_signal(profile: Profile) -> np.ndarray | None:
    """The (band, band) covariance of stripes that are much the same in all bands, as dust on a slit makes them."""
    seen = profile.line_weights > 0
    steps, bands = (profile.pooled * np.sqrt(profile.line_weights))[:, seen], len(profile.pooled)
    if not 1 < bands < seen.sum() / _LINES_PER_BAND:
        return None
    usual = np.median(steps**2, axis=1) / MEDIAN_SQUARE  # which a road does not raise
    total = covariance(steps, seen.sum())
    spreads = np.sqrt(np.diag(total))
    likeness = np.median((total / np.outer(spreads, spreads))[np.triu_indices(bands, 1)])
    if likeness < _SHARED or np.median(usual / np.diag(profile.noise)) < _DOMINANT:
        return None
    excess, axes = np.linalg.eigh(total - profile.noise)
    return (axes * np.maximum(excess, 0)) @ axes.T / 2 + np.diag(_LEAST_OWN * np.diag(total))


def wiener(chain: Chain, steps: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The most probable (band, line) values s, given their (band, line − bins) steps:

    steps[:, line] = s[:, line + bins] − s[:, line] + N(0, noise / weight[line]),   s[band] ~ N(0, signal[band]).
    """
    if not chain.weights.any():
        return chain.pulls(steps)
    return Axes.of(noise, learn_signal(chain, steps, noise)).estimate(chain, steps)


def learn_signal(chain: Chain, steps: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """(band,) variances of s, by MacKay's rule: the energy of the estimate over the number of values it determines."""
    least = _LEAST_SIGNAL * np.diag(noise)
    signal = steps**2 @ chain.weights / chain.weights.sum() / 2 + least
    for _ in range(_ROUNDS):
        axes = Axes.of(noise, signal)
        determined = axes.shares @ chain.determined(axes.noise)
        signal = np.sum(axes.estimate(chain, steps) ** 2, axis=1) / (determined + TINY) + least
    return signal


def narrowed(stripes: np.ndarray) -> np.ndarray:
    """(..., line) stripes have no more power at long wavelengths than at short ones. Any excess is the scene's."""
    spectrum = fft.dct(stripes)
    slow = np.arange(spectrum.shape[-1]) < _SLOW_SHARE * spectrum.shape[-1]
    most = _MOST_EXCESS * np.mean(spectrum[..., ~slow] ** 2, axis=-1, keepdims=True)
    power = ndimage.uniform_filter1d(spectrum**2, _SPECTRUM_SPAN)
    return fft.idct(np.where(slow, most / np.maximum(power, most + TINY), 1) * spectrum)


def outgrow_their_steps(stripes: np.ndarray, bins: int = 1) -> np.ndarray:
    """(band, 1) from (band, line). Steps are the only evidence, so a slope that climbs far beyond them has none."""
    steps = stripes[:, bins:] - stripes[:, :-bins]
    mean_square = np.sum(steps**2, axis=1, keepdims=True) / max(steps.shape[1], 1)
    return stripes.var(axis=1, keepdims=True) > _STAIRCASE * mean_square
