"""Stripes that break off: runs of one line and one band, each with an offset. All other pixels keep their values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .evidence import holds_along
from .profiles import MEDIAN_SQUARE, TINY, covariance
from .stretches import STRETCH, TileSteps

_SHORTEST_RUN = 32  # pixels; the scene has many shorter straight features of its own
_SEED_LENGTHS = (3, 8, 16)  # in stretches: the windows in which a run is first sought
_LEAST_SCORE = 40  # a run's squared standard score; the scene's tails are far heavier than a Gaussian's
_SHRINKAGE = 0.02  # of the bands' covariance, so that a run in one band is not mistaken for its opposite in another
_SWEEPS = 8
_PARTS = 8  # of a run, for the safeguard
_LEAST_GAIN = 0.15  # the share of its own band's squared steps that a run must explain
_ROUGHER = 1.5  # than the steps between the lines nearby: the most that may be left beside a run
_PLAIN = 0.3  # of its offset: the largest mean step that may be left beside a plain run
_SLACK = 0.03  # of its offset, which is never exact, and shows on calm ground


@dataclass(frozen=True)
class Run:
    band: int
    line: int
    start: int
    stop: int
    offset: float


def paint(runs: list[Run], shape: tuple[int, ...]) -> np.ndarray:
    stripes = np.zeros(shape, np.float32)
    for run in runs:
        stripes[run.band, run.line, run.start : run.stop] += run.offset
    return stripes


def fit_runs(tile: TileSteps, least: np.ndarray, check: Callable[[], None], shortest: int = _SHORTEST_RUN) -> list[Run]:
    """Runs whose offsets exceed their band's `least`, and that are at least `shortest` pixels long. They lower

        Σ weight · (step − Δs)ᵀ noise⁻¹ (step − Δs)

    by matching pursuit: the best are taken first, and in every sweep each is fitted again given all the others.
    """
    pursuit = _Pursuit(tile, tile.trust)
    runs: list[Run] = []
    for sweep in range(_SWEEPS):
        check()
        if sweep == _SWEEPS // 2:  # with most runs gone, the scene's own edges can be told from them
            left = tile.less(paint(runs, tile.shape))
            pursuit = _Pursuit(left, left.robust_weights(left.steps))
        tried = [pursuit.improve(run, least[run.band], shortest) for run in runs + pursuit.seeds(least, shortest)]
        if not (runs := [run for run in tried if run]):
            return []
    left = tile.less(paint(runs, tile.shape))
    return [run for run in runs if _holds(run, left) and _keeps_its_detail(run, left)]


def plain_runs(runs: list[Run], tile: TileSteps) -> list[Run]:
    """Those that leave no steps of their own size beside them, in any band, as a part of a shore or a road would."""
    if not runs:
        return []
    left, plain = tile.less(paint(runs, tile.shape)), []
    for run in runs:
        near = np.s_[max(run.line - 2, 0) : run.line + 2, run.start : run.stop]
        weights = left.trust[near]
        means = np.sum(left.steps[(slice(None), *near)] * weights, axis=2) / (weights.sum(axis=1) + TINY)
        if np.abs(means).max() < _PLAIN * abs(run.offset):
            plain.append(run)
    return plain


class _Pursuit:
    """An offset `a` on some pixels lowers the misfit by 2 · a · Σ pull − a² · Σ stiffness over them."""

    def __init__(self, left: TileSteps, weights: np.ndarray) -> None:
        # A difference along the line is free of the runs, but at their ends.
        paired = np.minimum(weights[:, 1:], weights[:, :-1])
        samples = (np.diff(left.steps[:, ::2]) * np.sqrt(paired[::2])).swapaxes(0, 1)
        noise = covariance(samples, max(np.count_nonzero(paired[::2]), 1))
        self._precision = np.linalg.inv(noise + _SHRINKAGE * np.diag(np.diag(noise))).astype(np.float32)
        self._weights = np.pad(weights, ((1, 1), (0, 0)))  # row r holds the step into line r
        weighted = np.pad(np.tensordot(self._precision, left.steps, 1) * weights, ((0, 0), (1, 1), (0, 0)))
        self._pulls = np.pad(-np.diff(weighted, axis=1), ((0, 0), (1, 1), (0, 0)))  # with a spare line at each end
        self._stiffness = self._weights[:-1] + self._weights[1:]
        self._edges = left.edges
        self._scatter = np.ones(len(noise))
        self._measure_scatter()

    def _windows(self, length: int) -> tuple[np.ndarray, np.ndarray]:
        """The offsets and squared scores of all (band, line, first stretch) windows of `length` stretches."""
        sums = []
        for values in (self._pulls[:, 1:-1], self._stiffness):
            running = np.cumsum(np.add.reduceat(values, self._edges[:-1], axis=-1), axis=-1)
            running = np.concatenate([0 * running[..., :1], running], axis=-1)
            sums.append(running[..., length:] - running[..., :-length])
        pulls, stiffness = sums
        offsets = pulls / np.maximum(stiffness * np.diag(self._precision)[:, None, None], 1e-6)
        return offsets, offsets * pulls / self._scatter[:, None, None]

    def _measure_scatter(self) -> None:
        """Neighbouring pixels are not independent, so the scores are scaled to those of ordinary windows."""
        scores = self._windows(_SEED_LENGTHS[0])[1]
        self._scatter = np.array([np.median(each[each > 0]) if each.any() else 1 for each in scores]) / MEDIAN_SQUARE

    def seeds(self, least: np.ndarray, shortest: int) -> list[Run]:
        """Windows that beat their neighbours in all bands, the best first. Their offsets are not yet taken off."""
        found = []
        for length in (each for each in _SEED_LENGTHS if shortest <= each * STRETCH <= self._edges[-1]):
            offsets, scores = self._windows(length)
            gains = scores * self._scatter[:, None, None]
            best_near = ndimage.maximum_filter(gains.max(axis=0), (3, 2 * length - 1))
            chosen = (gains == best_near) & (scores > _LEAST_SCORE / 2) & (np.abs(offsets) > least[:, None, None])
            for band, line, first in np.argwhere(chosen).tolist():
                seed = Run(band, line, int(self._edges[first]), int(self._edges[first + length]), 0)
                found.append((float(gains[band, line, first]), seed))
        return [seed for _, seed in sorted(found, key=lambda each: -each[0])]

    def improve(self, run: Run, least: float, shortest: int) -> Run | None:
        """Fits the run's offset and its ends in turn, and takes it off if it is still worth it."""
        self._take(run, -run.offset)
        pulls = self._pulls[run.band, run.line + 1]
        stiffness = self._stiffness[run.line] * self._precision[run.band, run.band]
        start, stop = run.start, run.stop
        offset = float(pulls[start:stop].sum() / (stiffness[start:stop].sum() + TINY))
        if abs(offset) < least:
            return None
        for _ in range(2):
            gains = np.r_[0, np.cumsum(offset * (2 * pulls - offset * stiffness))]
            middle = (start + stop) // 2
            start, stop = int(np.argmin(gains[: middle + 1])), middle + int(np.argmax(gains[middle:]))
            offset = float(pulls[start:stop].sum() / (stiffness[start:stop].sum() + TINY))
        score = offset * pulls[start:stop].sum() / self._scatter[run.band]
        if score < _LEAST_SCORE or abs(offset) < least or stop - start < shortest:
            return None
        run = Run(run.band, run.line, start, stop, offset)
        self._take(run, offset)
        return run

    def _take(self, run: Run, offset: float) -> None:
        if offset:
            above, below = self._weights[run.line : run.line + 2, run.start : run.stop]
            change = offset * self._precision[run.band][:, None, None] * np.array([-above, above + below, -below])
            self._pulls[:, run.line : run.line + 3, run.start : run.stop] -= change


def _holds(run: Run, left: TileSteps) -> bool:
    """The safeguard, in the run's own band: it must stand out from the lines on both sides, from end to end."""
    rows = [row for row in (run.line - 1, run.line) if 0 <= row < len(left.trust)]
    signs = np.where(np.array(rows) < run.line, 1, -1)[:, None]
    steps = left.steps[:, rows, run.start : run.stop]
    trust = left.trust[rows, run.start : run.stop]
    weights = trust / (1 + trust * left.response.mean_square(steps))
    starts = np.arange(_PARTS) * (run.stop - run.start) // _PARTS
    totals = np.add.reduceat(weights * (signs * steps[run.band] + run.offset), starts, axis=1)
    weights = np.add.reduceat(weights, starts, axis=1)
    return holds_along((totals / np.maximum(weights, TINY)).T, weights.T, _LEAST_GAIN)


def _keeps_its_detail(run: Run, left: TileSteps) -> bool:
    """Without its offset a striped line follows the ground like any other, and a road does not."""
    rows = np.arange(max(run.line - 3, 0), min(run.line + 3, len(left.trust)))
    steps, known = np.abs(left.steps[run.band, rows, run.start : run.stop]), left.trust[rows, run.start : run.stop] > 0
    own = np.isin(rows, (run.line - 1, run.line))
    beside, nearby = (steps[each].sum() / max(known[each].sum(), 1) for each in (own, ~own))
    return bool(beside <= _ROUGHER * nearby + _SLACK * abs(run.offset))
