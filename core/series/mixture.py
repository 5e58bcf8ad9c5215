"""What the clear dates of one pixel say about its clouded ones.

The pixel's values x, one for each date and band, come from one of a few kinds of ground:

    x ~ Σₖ πₖ N(μₖ, Qₖ⁻¹)

With h the hidden values and o the others, kind k expects  μₕ − Qₕₕ⁻¹ Qₕₒ (xₒ − μₒ),  with covariance Qₕₕ⁻¹.
Pixels under the same clouds share that inverse, so wide clouds cost little. Arrays are (variable, pixel).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.blas import product

Check = Callable[[], None]

_PADDING = 4  # hidden values are padded to a multiple of this, so that few sizes of matrix are needed
_LONGEST_RUN = 32  # pixels; longer runs gain no speed
_BATCH_VALUES = 1_000_000  # keeps a batch in the cache, and Cancel prompt
_VARIABLES_PER_TEMPER = 16  # neighbouring dates repeat each other, so a long series overstates which kind it is
_NUGGET = 0.02  # of each variance, added to it; larger and smaller values both cost accuracy on real series
_NUGGET_UNEXPLAINED = 0.5  # but no more than this share of what the other variables leave, or close dates would blur
_LEAST_NUGGET = 5e-4  # keeps the inverses accurate in single precision
_LEAST_VARIANCE = 1e-5  # of standardised values; keeps a constant date invertible
_PRIOR_PIXELS = 1.0  # for each variable: the weight of the prior correlations against the sample
_FEW_PIXELS = 20  # two dates seen together at fewer pixels start nearer the prior than their own correlation
_VAGUE_SHARE, _VAGUENESS = 0.02, 0.3  # of the pixels, such as unmasked shadows; and their noise, over the variance
_POOLED_PIXELS = 3.0  # for each variable: the weight of the pooled covariance against one kind's own


@dataclass(frozen=True)
class Mixture:
    shares: np.ndarray  # π: (kind,)
    means: np.ndarray  # μ: (kind, variable)
    covariances: np.ndarray  # (kind, variable, variable)

    @cached_property
    def precisions(self) -> np.ndarray:
        return np.linalg.inv(self.covariances)

    def only(self, kind: int) -> Mixture:
        return Mixture(np.ones(1), self.means[[kind]], self.covariances[[kind]])

    def pooled(self) -> Mixture:
        """The one Gaussian with the same mean and covariance."""
        mean = self.shares @ self.means
        apart = self.means - mean
        covariance = np.tensordot(self.shares, self.covariances, 1) + (self.shares * apart.T) @ apart
        return Mixture(np.ones(1), mean[None], covariance[None])


def together(mixtures: list[Mixture]) -> Mixture:
    """The mean of some mixtures. If there are several, a vague kind is added for pixels that fit none of them."""
    shares = np.concatenate([each.shares / len(mixtures) for each in mixtures])
    means = np.concatenate([each.means for each in mixtures])
    whole = Mixture(shares, means, np.concatenate([each.covariances for each in mixtures]))
    if len(mixtures) == 1:
        return whole
    pooled = whole.pooled()
    vague = pooled.covariances * (1 + _VAGUENESS * np.eye(means.shape[1]))
    return Mixture(
        np.append((1 - _VAGUE_SHARE) * shares, _VAGUE_SHARE),
        np.concatenate([means, pooled.means]),
        np.concatenate([whole.covariances, vague]),
    )


@dataclass(frozen=True)
class _Runs:
    """Pixels in runs of equal length, each under one pattern of cloud."""

    pixels: np.ndarray  # (run, place); a short run repeats its last pixel
    real: np.ndarray  # (run, place); False for those repeats
    pattern: np.ndarray  # (run,), rows of `hidden`
    hidden: np.ndarray  # (pattern, h) variables, padded with spare ones beyond the last


@dataclass(frozen=True)
class _Posterior:
    weights: np.ndarray  # (kind, run, place)
    means: np.ndarray  # (kind, run, h, place)
    covariances: np.ndarray  # (kind, pattern, h, h)


def _runs(hidden: np.ndarray, pixels: np.ndarray, kinds: int) -> Iterator[_Runs]:
    """Sorts some `pixels` by what is `hidden` at them, into batches with equally many hidden values."""
    if not len(pixels):
        return
    packed = np.ascontiguousarray(np.packbits(hidden[:, pixels], axis=0).T)
    keys = packed.view(f"V{packed.shape[1]}")[:, 0]
    _, first, pattern_of, counts = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    patterns = hidden[:, pixels[first]].T
    missing = patterns.sum(axis=1)
    sizes = np.maximum(-(-missing // _PADDING), 1) * _PADDING
    patterns = np.hstack([patterns, np.arange(_PADDING) < (sizes - missing)[:, None]])
    pixels = pixels[np.argsort(pattern_of, kind="stable")]
    ends = np.cumsum(counts)
    for size in np.unique(sizes):
        own = np.flatnonzero(sizes == size)
        length = int(np.clip(counts[own].mean() // 2, 1, _LONGEST_RUN))
        runs_each = -(-counts[own] // length)
        pattern = np.repeat(own, runs_each)
        rank = np.arange(len(pattern)) - np.repeat(np.cumsum(runs_each) - runs_each, runs_each)
        places = (ends[pattern] - counts[pattern] + rank * length)[:, None] + np.arange(length)
        batch = max(_BATCH_VALUES // (kinds * (len(hidden) * length + size**2)), 1)
        for start in range(0, len(pattern), batch):
            part = slice(start, start + batch)
            last = ends[pattern[part], None] - 1
            used, renumbered = np.unique(pattern[part], return_inverse=True)
            variables = np.nonzero(patterns[used])[1].reshape(-1, size)
            yield _Runs(pixels[np.minimum(places[part], last)], places[part] <= last, renumbered, variables)


def _inverted(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverses and log determinants of many small positive definite matrices, by Schur complements.

    It takes a quarter of the time of LAPACK, which is made for one large matrix.
    """
    if matrices.shape[-1] <= _PADDING:
        swept = np.moveaxis(matrices, (-2, -1), (0, 1)).copy()
        volumes = np.zeros(swept.shape[2:], swept.dtype)
        for index in range(len(swept)):
            pivot = swept[index, index].copy()
            row = swept[index] / pivot
            swept -= swept[index][:, None] * row
            swept[index] = swept[:, index] = row
            swept[index, index] = -1 / pivot
            volumes += np.log(pivot)
        return np.ascontiguousarray(np.moveaxis(-swept, (0, 1), (-2, -1))), volumes
    half = max(matrices.shape[-1] // (2 * _PADDING), 1) * _PADDING
    first, first_volumes = _inverted(matrices[..., :half, :half])
    slopes = matrices[..., half:, :half] @ first
    second, second_volumes = _inverted(matrices[..., half:, half:] - slopes @ matrices[..., :half, half:])
    corner = -(second @ slopes)
    above = corner.swapaxes(-1, -2)
    return np.block([[first - above @ slopes, above], [corner, second]]), first_volumes + second_volumes


class _Conditioner:
    """A mixture with spare independent variables added, applied to one array of values."""

    def __init__(self, mixture: Mixture, values: np.ndarray) -> None:
        kinds, count = mixture.means.shape
        self.hidden = np.isnan(values)
        self.known = np.zeros((count + _PADDING, values.shape[1]), np.float32)
        np.copyto(self.known[:count], values, where=~self.hidden)
        self._precisions = np.tile(np.eye(count + _PADDING, dtype=np.float32), (kinds, 1, 1))
        self._precisions[:, :count, :count] = mixture.precisions
        means = np.pad(mixture.means, ((0, 0), (0, _PADDING)))
        self._pulls = np.einsum("kvw,kw->kv", self._precisions, means).astype(np.float32)  # Q μ
        self._constants = np.linalg.slogdet(mixture.covariances)[1] + np.sum(self._pulls * means, axis=1)
        self._shares = mixture.shares
        self._temper = max(count / _VARIABLES_PER_TEMPER, 1)

    def posterior(self, runs: _Runs) -> _Posterior:
        kinds, count = self._pulls.shape
        known = self.known.take(runs.pixels.ravel(), axis=1)
        forces = product(self._precisions.reshape(-1, count), known).reshape(kinds, count, *runs.pixels.shape)
        blocks = self._precisions.reshape(kinds, -1).take(
            runs.hidden[:, :, None] * count + runs.hidden[:, None], axis=1
        )
        covariances, volumes = (each.astype(np.float32) for each in _inverted(blocks.astype(float)))
        variables = runs.hidden[runs.pattern]
        pulls = self._pulls[:, variables, None] - forces[:, variables, np.arange(len(variables))[:, None]]
        means = covariances[:, runs.pattern] @ pulls
        if kinds == 1:
            return _Posterior(np.ones((1, *runs.pixels.shape), np.float32), means, covariances)
        # −2 log p(xₒ | k): the energy with the hidden values at 0, less what moving them saves, plus the volumes.
        energy = np.einsum("kvn,vn->kn", forces.reshape(kinds, count, -1), known) - 2 * product(self._pulls, known)
        energy = energy.reshape(kinds, *runs.pixels.shape) - np.einsum("krhp,krhp->krp", means, pulls)
        energy += (self._constants[:, None] + volumes)[:, runs.pattern, None]
        weights = np.exp((energy.min(axis=0) - energy) / (2 * self._temper)) * self._shares[:, None, None]
        return _Posterior((weights / weights.sum(axis=0)).astype(np.float32), means, covariances)


@dataclass(frozen=True)
class Expectation:
    values: np.ndarray  # the hidden ones replaced by their means
    variance: np.ndarray  # 0 where not hidden


def expect(mixture: Mixture, values: np.ndarray, check: Check) -> Expectation:
    """The mean and variance of each NaN in `values`, given the rest of its pixel."""
    conditioner = _Conditioner(mixture, values)
    filled, variance = conditioner.known.copy(), np.zeros_like(conditioner.known)
    clouded = np.flatnonzero(conditioner.hidden.any(axis=0))
    for runs in _runs(conditioner.hidden, clouded, len(mixture.shares)):
        check()
        posterior = conditioner.posterior(runs)
        mean = np.einsum("krp,krhp->rhp", posterior.weights, posterior.means)
        within = np.einsum("kphh->kph", posterior.covariances)[:, runs.pattern, :, None]
        spreads = np.square(posterior.means - mean) + within
        index = runs.hidden[runs.pattern][:, :, None] * values.shape[1] + runs.pixels[:, None]
        filled.put(index, mean)
        variance.put(index, np.einsum("krp,krhp->rhp", posterior.weights, spreads))
    return Expectation(filled[:-_PADDING], variance[:-_PADDING])


def regularised(covariances: np.ndarray, pixels: float, prior: np.ndarray) -> np.ndarray:
    """Covariances from so many `pixels`, drawn towards `prior` correlations as by an inverse Wishart prior."""
    variances = np.einsum("...vv->...v", covariances).clip(0) + _LEAST_VARIANCE
    scales = np.sqrt(variances[..., :, None] * variances[..., None, :])
    doubt = _PRIOR_PIXELS * len(prior) / (_PRIOR_PIXELS * len(prior) + pixels)
    identity = np.eye(len(prior))
    drawn = (1 - doubt) * covariances + doubt * scales * prior + identity * (_LEAST_NUGGET * scales + _LEAST_VARIANCE)
    unexplained = 1 / np.einsum("...vv->...v", np.linalg.inv(drawn))
    return drawn + identity * np.minimum(_NUGGET * variances, _NUGGET_UNEXPLAINED * unexplained)[..., None]


def first_covariance(centred: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """A start for EM from values with NaN among them: each two variables, over the pixels that show both."""
    seen, known = (~np.isnan(centred)).astype(np.float32), np.nan_to_num(centred)
    together = product(seen, seen.T)
    scales = np.sqrt(product(known**2, seen.T)).astype(float)
    correlations = product(known, known.T) / (scales * scales.T + _LEAST_VARIANCE)
    correlations = (together * correlations + _FEW_PIXELS * prior) / (together + _FEW_PIXELS)
    # Correlations taken over different pixels may contradict each other.
    sizes, axes = np.linalg.eigh(correlations)
    correlations = (axes * np.maximum(sizes, -sizes.min())) @ axes.T
    count = np.diag(together)
    variances = (np.diag(scales) ** 2 + np.trace(scales**2) / max(count.sum(), 1)) / (count + 1)
    spreads = np.sqrt(variances / np.diag(correlations))
    return regularised(correlations * np.outer(spreads, spreads), centred.shape[1], prior)


@dataclass(frozen=True)
class Moments:
    """Expected sums over each kind's pixels."""

    pixels: np.ndarray  # (kind,)
    totals: np.ndarray  # (kind, variable)
    products: np.ndarray  # (kind, variable, variable)


def moments(mixture: Mixture, values: np.ndarray, check: Check) -> Moments:
    """The E step of EM."""
    conditioner = _Conditioner(mixture, values)
    kinds, count = len(mixture.shares), len(conditioner.known)
    pixels, totals, products = np.zeros(kinds), np.zeros((kinds, count)), np.zeros((kinds, count, count))
    for runs in _runs(conditioner.hidden, np.arange(values.shape[1]), kinds):
        check()
        posterior = conditioner.posterior(runs)
        complete = conditioner.known.take(runs.pixels, axis=1)
        entries = (runs.hidden[:, :, None] * count + runs.hidden[:, None, :]).ravel()
        for kind, weights in enumerate(posterior.weights * runs.real):
            complete[runs.hidden[runs.pattern], np.arange(len(weights))[:, None]] = posterior.means[kind]
            weighted = (complete * weights).reshape(count, -1)
            pixels[kind] += weights.sum()
            totals[kind] += weighted.sum(axis=1)
            products[kind] += product(weighted, complete.reshape(count, -1).T)
            unexplained = posterior.covariances[kind] * np.bincount(runs.pattern, weights.sum(axis=1))[:, None, None]
            products[kind] += np.bincount(entries, unexplained.ravel(), count**2).reshape(count, count)
    return Moments(pixels, totals[:, :-_PADDING], products[:, :-_PADDING, :-_PADDING])


def fitted(sums: Moments, prior: np.ndarray, pooling: float = _POOLED_PIXELS) -> Mixture:
    """The M step of EM. A rare kind borrows the covariance of the others."""
    pixels = sums.pixels + _LEAST_VARIANCE
    means = sums.totals / pixels[:, None]
    scatter = sums.products - sums.totals[:, :, None] * means[:, None, :]
    borrowed = pooling * len(prior)
    covariances = (scatter + borrowed * scatter.sum(axis=0) / pixels.sum()) / (pixels + borrowed)[:, None, None]
    return Mixture(pixels / pixels.sum(), means, regularised(covariances, pixels.sum(), prior))


def sorted_moments(complete: np.ndarray, labels: np.ndarray, kinds: int) -> Moments:
    """The sums of values without holes, whose kinds are known."""
    members = [complete[:, labels == kind].astype(float) for kind in range(kinds)]
    return Moments(
        np.array([each.shape[1] for each in members], float),
        np.array([each.sum(axis=1) for each in members]),
        np.array([product(each, each.T) for each in members]),
    )


def improved(mixture: Mixture, values: np.ndarray, prior: np.ndarray, rounds: int, check: Check) -> Mixture:
    """After some rounds of EM on `values`, which have NaN among them."""
    for _ in range(rounds):
        mixture = fitted(moments(mixture, values, check), prior)
    return mixture
