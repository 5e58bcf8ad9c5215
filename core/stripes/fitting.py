"""From measured steps to stripes: first the detectors, then whole scans, then single lines.

Each is a Bayesian estimate. A detector is seen in every scan, so its band alone can settle it. Scans and lines are
fitted in all bands at once: the scene's share of a step is alike in all bands and the stripes' is not.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, sparse
from scipy.sparse.linalg import spsolve

from ..learning.predictors import by_pattern
from .steps import TERMS, Steps

LONGEST_PERIOD = 80  # two MODIS scans at 250 m
_SPAN = 9  # lines over which slow noise is measured


@dataclass(frozen=True)
class Fit:
    parameters: np.ndarray  # (term, band, line)
    periods: np.ndarray  # for each band; 0 where there is none
    aperiodic: np.ndarray  # for each band, whether single lines or scans differ too


def fit_stripes(steps: Steps, bins: int, period: float, earlier: Fit | None, check: Callable[[], None]) -> Fit:
    """`period` is found for each band unless it is given. An `earlier` fit's findings are kept."""
    bands, count = steps.bridged.shape
    parameters, periods, aperiodic = np.zeros((TERMS, bands, count), np.float32), np.zeros(bands), np.zeros(bands, bool)
    means, weights = steps.offsets()
    seen = weights.any(axis=0)
    for band in np.flatnonzero(seen.any(axis=1)):
        check()
        periods[band] = (
            _find_period(means[:, band], weights[:, band], steps.bridged[band, bins:], bins, period) or period
        )
        if periods[band]:
            parameters[:, band] = _fit_detectors(steps.select(band), _detectors(count, periods[band], bins), bins)
    for present, group in by_pattern(np.hstack([seen, steps.bridged])):
        check()
        # With many lines dead, a line has no neighbours to be told from.
        if present[: seen.shape[1]].any() and steps.bridged[group].mean() < 0.25:
            left = steps.select(group).less(parameters[:, group], bins)
            further, aperiodic[group] = _fit_aperiodic(left, bins, earlier.aperiodic[group] if earlier else False)
            parameters[:, group] += further
    live = np.pad(seen, ((0, 0), (0, bins)), "edge") & ~steps.bridged  # the average line stays as it is
    parameters -= (parameters * live).sum(axis=2, keepdims=True) / np.maximum(live.sum(axis=1, keepdims=True), 1)
    return Fit(parameters, periods, aperiodic)


def _fit_aperiodic(steps: Steps, bins: int, suspected: np.ndarray | bool) -> tuple[np.ndarray, np.ndarray]:
    """The stripes of whole scans and single lines, and the bands that have any."""
    scans, lines = np.zeros((2, TERMS, *steps.bridged.shape), np.float32)
    if bins == 1:
        scans[0] = _fit_scans(*steps.offsets())
        steps = steps.less(scans, bins)
    lines[1] = _fit_lines(*steps.gains(), bins)[0]
    means, weights = steps.less(lines, bins).offsets()
    lines[0], excess = _fit_lines(means, weights, bins)
    everywhere = np.nanquantile(_agreement(means, weights, _stepped(lines[0], bins)), 0.15, axis=0) > 0.5
    # Few lines, or few segments of them, can agree by chance.
    segments = (weights > 0).sum(axis=0)
    needed = (3.3 + 150 * bins / np.count_nonzero(segments[0])) * np.sqrt(
        7 / max(segments[segments > 0].mean() - 1, 0.1)
    )
    striped = (everywhere & (excess > needed)) | (suspected & (excess > 2.5))
    return scans + lines * striped[:, None], striped | scans.any(axis=(0, 2))


def _stepped(parameters: np.ndarray, bins: int) -> np.ndarray:
    return parameters[..., bins:] - parameters[..., :-bins]


def _pooled(means: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    total = weights.sum(axis=0, dtype=float)
    return (means * weights).sum(axis=0, dtype=float) / np.maximum(total, 1e-20), total


def _detectors(count: int, period: float, bins: int) -> np.ndarray:
    """The detector of each line. In a map projection the period need not be whole."""
    return ((np.arange(count) + 0.5) / (bins * period) % 1 * round(bins * period)).astype(int)


def _fold(means: np.ndarray, weights: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Each line's step replaced by the mean of its detector's."""
    return (np.bincount(nodes, means * weights) / np.maximum(np.bincount(nodes, weights), 1e-20))[nodes]


def _find_period(
    segment_means: np.ndarray, segment_weights: np.ndarray, dead: np.ndarray, bins: int, given: float
) -> float:
    """The period that the Bayesian information criterion favours, if it holds all over the scene; else 0."""
    segment_weights = segment_weights * ~dead
    means, weights = _pooled(segment_means, segment_weights)
    seen = np.count_nonzero(weights)
    if seen < 12 * bins:
        return 0
    means = means - np.average(means, weights=weights)
    total = np.sum(weights * means**2) + 1e-30
    candidates = given * np.array([1.0, 2]) if given else np.arange(2.0, LONGEST_PERIOD + 1)  # a mirror has two sides
    if bins > 1:
        size = fft.next_fast_len(32 * len(means))
        power = np.abs(fft.rfft(means * weights, size))[: size // (2 * bins) + 1]
        peak = size // (bins * LONGEST_PERIOD) + np.argmax(power[size // (bins * LONGEST_PERIOD) :])
        candidates = np.append(candidates, np.arange(1, 41) * size / (bins * peak))
    best, best_score, best_fold = 0.0, 15.0, means
    longest = min(float(max(LONGEST_PERIOD, 2 * given)), float(np.ptp(np.flatnonzero(weights))) / bins / 3 + 1)
    for period in candidates[candidates <= longest]:
        nodes = _detectors(len(means), period, bins)
        if dead.mean() > 0.25 and np.abs(dead - _fold(dead, np.ones(len(dead)), nodes)).mean() > 0.1:
            continue  # a detector is dead in every scan or in none
        folded, free = _fold(means, weights, nodes), np.count_nonzero(np.bincount(nodes, weights)) - 1
        unexplained = np.sum(weights * (means - folded) ** 2) / total + 1e-6
        score = -(seen * np.log(unexplained) + free * (1 + np.log(seen / bins) / 2)) / bins - 10 * (period % 1 > 0)
        if score > best_score and seen >= 2.5 * free:  # with fewer steps, any period would fit
            best, best_score, best_fold = float(period), score, folded
    parts = np.array_split(np.flatnonzero(weights), 3)
    everywhere = [_agreement(segment_means[:, at], segment_weights[:, at], best_fold[at]) for at in parts]
    return best if best and np.nanquantile(everywhere, 0.2) > 0.3 else 0


def _agreement(means: np.ndarray, weights: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """For each segment, the slope of its steps against the fitted ones: 1 for a stripe. NaN with little data."""
    size = (weights * fitted**2).sum(axis=-1)
    enough = (size > 0.03 * size.max(axis=0)) | (size.max(axis=0) == 0)
    return np.where(enough, (weights * fitted * means).sum(axis=-1) / (size + 1e-30), np.nan)


def _fit_detectors(steps: Steps, nodes: np.ndarray, bins: int) -> np.ndarray:
    """(term, line) for one band. The noise shows in how the steps of one detector scatter from scan to scan."""
    count = nodes.max() + 1
    incidence = _incidence(nodes[:-bins], nodes[bins:])
    gram, products = steps.gram.sum(axis=2, dtype=float), steps.products.sum(axis=1, dtype=float)
    system = np.block([[(incidence.T @ sparse.diags(each) @ incidence).toarray() for each in row] for row in gram])
    pulls = (products @ incidence).ravel()
    means, weights = _pooled(*steps.offsets())
    weights = weights * ~steps.bridged[bins:]
    scatter = weights * (means - _fold(means, weights, nodes[:-bins])) ** 2
    noise = (
        scatter.sum() / max(np.count_nonzero(weights) - len(np.unique(nodes[:-bins][weights > 0])), 1)
        + 1e-7 * system.max()
    )
    variances = np.array([1, 0.1, 0.01])
    for _ in range(6):  # the evidence sets how much each term may vary, so one that is absent is held at 0
        covariance = np.linalg.inv(system / noise + np.diag(np.repeat(1 / variances, count)))
        values = (covariance @ pulls / noise).reshape(TERMS, count)
        determined = count - np.diag(covariance).reshape(TERMS, count).sum(axis=1) / variances
        variances = np.clip((values**2).sum(axis=1) / np.maximum(determined, 1e-6), 1e-10, [100, 0.25, 0.01])
    return values[:, nodes]


def _scatter(means: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """From (segment, band, line): the lines' steps, their weights, the segments' deviations and their freedom."""
    shared = np.array([each / max(each.sum(), 1e-30) for each in weights.swapaxes(0, 1)]).mean(axis=0)
    pooled = _pooled(means, weights)[0]
    deviations = (means - pooled) * np.sqrt(shared)[:, None] * (weights > 0)
    freedom = np.count_nonzero(shared) - np.count_nonzero(shared.any(axis=0))
    return pooled, shared.sum(axis=0), deviations, max(freedom, 1)


def _fit_lines(means: np.ndarray, weights: np.ndarray, bins: int) -> tuple[np.ndarray, np.ndarray]:
    """(band, line) stripes with no period, and for each band how many times its steps exceed the noise."""
    pooled, shared, deviations, freedom = _scatter(means, weights)
    plain = (deviations**2).sum(axis=(0, 2)) / freedom * np.count_nonzero(shared) + 1e-30
    quick = pooled - ndimage.gaussian_filter1d(pooled, 6 * bins)
    signal = (quick**2 @ shared - plain) / max(shared.sum(), 1e-30) / 2
    # What matters is the noise at long wavelengths, where the estimate has to let go. Segments share some of it,
    # so their scatter shows only about two thirds.
    slow = ndimage.uniform_filter1d(deviations, _SPAN * bins).swapaxes(0, 1).reshape(len(pooled), -1)
    noise = 1.5 * _SPAN * bins * slow @ slow.T / freedom
    return _solve(bins, pooled, shared, noise, signal), quick**2 @ shared / plain


def _fit_scans(means: np.ndarray, weights: np.ndarray) -> np.ndarray | float:
    """(band, line) offsets of whole scans, if the large steps fall on every n-th line; else 0."""
    pooled, shared, deviations, _ = _scatter(means, weights)
    steps, lines = pooled * np.sqrt(shared), np.arange(pooled.shape[1])
    flat = deviations.swapaxes(0, 1).reshape(len(pooled), -1)
    scatter = flat @ flat.T
    sizes = np.sqrt(np.sum(steps * np.linalg.solve(scatter + np.diag(0.02 * np.diag(scatter) + 1e-30), steps), axis=0))
    best, best_score = lines[:0], 0.0
    for length in range(4, min(LONGEST_PERIOD, len(lines) // 8) + 1):
        scans = sizes[: len(lines) // length * length].reshape(-1, length)
        phase = np.argmax(typical := np.median(scans, axis=0))
        others = max(np.quantile(np.delete(scans, phase, 1), 0.75), np.sort(typical)[-2])
        contrast = typical[phase] / (others + 1e-3 * sizes.mean() + 1e-30)
        if contrast > 2.2 and (score := np.log(contrast) / length) > best_score:
            best, best_score = lines[phase::length], score
    if not len(best):
        return 0
    within = np.delete(steps, best, 1)
    noise, energy = within @ within.T / within.shape[1], np.mean(steps[:, best] ** 2, axis=1)
    offsets = _solve(
        1, pooled[:, best], shared[best], noise, (energy - np.diag(noise)) / max(shared[best].mean(), 1e-30) / 2
    )
    return (offsets * (energy > 2.5 * np.diag(noise))[:, None])[:, np.searchsorted(best, np.arange(len(lines) + 1))]


def _incidence(starts: np.ndarray, ends: np.ndarray) -> sparse.csr_matrix:
    """The matrix that takes values at nodes to the steps between them."""
    edges = np.arange(len(starts))
    return sparse.csr_matrix((np.repeat([-1.0, 1.0], len(edges)), (np.tile(edges, 2), np.r_[starts, ends])))


def _solve(bins: int, steps: np.ndarray, weights: np.ndarray, noise: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """The most probable (band, line) values, given `steps` to the line `bins` further with covariance noise / weight.

    The values have variance `signal` in each band. Scaled by it and turned to the noise's axes, bands decouple.
    """
    starts = np.arange(len(weights))
    incidence = _incidence(starts, starts + bins)
    laplacian = incidence.T @ sparse.diags(weights) @ incidence
    spread = np.sqrt(np.maximum(signal, 1e-3 * np.diag(noise) / max(weights.sum(), 1e-30)) + 1e-20)
    noise = noise + 0.02 * np.diag(np.diag(noise))
    variances, axes = np.linalg.eigh(noise / np.outer(spread, spread))
    variances = np.maximum(variances, 1e-9 * weights.max() + 1e-30)
    pulls = incidence.T @ (weights[:, None] * (steps.T / spread) @ axes)
    values = [
        spsolve((laplacian + variance * sparse.identity(incidence.shape[1])).tocsc(), pull)
        for variance, pull in zip(variances, pulls.T)
    ]
    return spread[:, None] * (axes @ np.array(values))
