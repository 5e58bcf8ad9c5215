"""Stripes that break off: runs of a few lines in one band, each with an offset. All other pixels keep their values."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..residual import covariance, shows_alone
from .evidence import holds_along
from .profiles import MEDIAN_SQUARE, TINY
from .stretches import STRETCH, TileSteps

_SHORTEST_RUN = 32  # pixels; the scene has many shorter straight features of its own
_SEED_LENGTHS = (3, 8, 16)  # in stretches: the windows in which a run is first sought
_THICKEST = 3  # lines
_LEAST_SCORE = 40  # a run's squared standard score for each line; the scene's tails are far heavier than a Gaussian's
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
    thickness: int = 1
    witnessed: bool = True

    @property
    def pixels(self) -> tuple[slice, slice]:
        return slice(self.line, self.line + self.thickness), slice(self.start, self.stop)

    @property
    def sides(self) -> tuple[int, int]:
        """The rows of the steps into it and out of it."""
        return self.line - 1, self.line + self.thickness - 1


def paint(runs: list[Run], shape: tuple[int, ...]) -> np.ndarray:
    stripes = np.zeros(shape, np.float32)
    for run in runs:
        stripes[run.band][run.pixels] += run.offset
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
        near = np.s_[max(run.line - 2, 0) : run.line + run.thickness + 1, run.start : run.stop]
        weights = left.trust[near]
        means = np.sum(left.steps[(slice(None), *near)] * weights, axis=2) / (weights.sum(axis=1) + TINY)
        if np.abs(means).max() < _PLAIN * abs(run.offset):
            offsets = _contrast(run, tile)
            plain.append(replace(run, witnessed=bool(shows_alone(offsets, tile.response.features))))
    return plain


def _contrast(run: Run, tile: TileSteps) -> np.ndarray:
    """(band,): how far its pixels are from the lines beside them."""
    sides = [(row, sign) for row, sign in zip(run.sides, (1, -1)) if 0 <= row < len(tile.trust)]
    return np.mean([sign * tile.steps[:, row, run.start : run.stop].mean(axis=1) for row, sign in sides], axis=0)


class _Pursuit:
    """An offset `a` on some pixels lowers the misfit by 2 · a · Σ pull − a² · Σ stiffness over them."""

    def __init__(self, left: TileSteps, weights: np.ndarray) -> None:
        # A difference along the line is free of the runs, but at their ends.
        paired = np.minimum(weights[:, 1:], weights[:, :-1])
        samples = (np.diff(left.steps[:, ::2]) * np.sqrt(paired[::2])).swapaxes(0, 1)
        noise = covariance(samples, max(np.count_nonzero(paired[::2]), 1))
        self._precision = np.linalg.inv(noise + _SHRINKAGE * np.diag(np.diag(noise))).astype(np.float32)
        self._weights = np.pad(weights, ((1, 1), (0, 0)))  # row r holds the step into line r
        self._pulls = np.pad(np.tensordot(self._precision, left.steps, 1) * weights, ((0, 0), (1, 1), (0, 0)))
        self._edges = left.edges
        self._scatter = np.ones(len(noise))
        self._measure_scatter()

    def _running_sums(self) -> list[np.ndarray]:
        """Of the pulls and the weights, stretch by stretch along the lines."""
        sums = [np.add.reduceat(values, self._edges[:-1], axis=-1) for values in (self._pulls, self._weights[None])]
        return [np.cumsum(np.pad(each, ((0, 0), (0, 0), (1, 0))), axis=-1) for each in sums]

    def _windows(self, running: list[np.ndarray], length: int, thickness: int) -> tuple[np.ndarray, np.ndarray]:
        """The offsets and the gains of all (band, first line, first stretch) windows of `length` stretches."""
        pulls, weights = (each[..., length:] - each[..., :-length] for each in running)
        pulls = pulls[:, :-thickness] - pulls[:, thickness:]
        stiffness = (weights[:, :-thickness] + weights[:, thickness:]) * np.diag(self._precision)[:, None, None]
        if thickness > 1:  # seen from one side only, it could be as thick as it likes
            pulls = pulls * ((weights[:, :-thickness] > 0) & (weights[:, thickness:] > 0))
        offsets = pulls / np.maximum(stiffness, 1e-6)
        return offsets, offsets * pulls

    def _measure_scatter(self) -> None:
        """Neighbouring pixels are not independent, so the gains are scaled to those of ordinary windows."""
        gains = self._windows(self._running_sums(), _SEED_LENGTHS[0], 1)[1]
        self._scatter = np.array([np.median(each[each > 0]) if each.any() else 1 for each in gains]) / MEDIAN_SQUARE

    def seeds(self, least: np.ndarray, shortest: int) -> list[Run]:
        """Windows that beat their neighbours in all bands, the best first. Their offsets are not yet taken off."""
        found, running = [], self._running_sums()
        lengths = [each for each in _SEED_LENGTHS if shortest <= each * STRETCH <= self._edges[-1]]
        for length, thickness in itertools.product(lengths, range(1, _THICKEST + 1)):
            offsets, gains = self._windows(running, length, thickness)
            best_near = ndimage.maximum_filter(gains.max(axis=0), (3, 2 * length - 1))
            chosen = (gains == best_near) & (gains > _LEAST_SCORE * thickness / 2 * self._scatter[:, None, None])
            for band, line, first in np.argwhere(chosen & (np.abs(offsets) > least[:, None, None])).tolist():
                seed = Run(band, line, int(self._edges[first]), int(self._edges[first + length]), 0, thickness)
                found.append((float(gains[band, line, first]), seed))
        return [seed for _, seed in sorted(found, key=lambda each: -each[0])]

    def improve(self, run: Run, least: float, shortest: int) -> Run | None:
        """Fits the run's offset and its ends in turn, and takes it off if it is still worth it."""
        self._take(run, -run.offset)
        into, out_of = run.line, run.line + run.thickness
        pulls = self._pulls[run.band, into] - self._pulls[run.band, out_of]
        stiffness = (self._weights[into] + self._weights[out_of]) * self._precision[run.band, run.band]
        start, stop = run.start, run.stop
        offset = float(pulls[start:stop].sum() / (stiffness[start:stop].sum() + TINY))
        if abs(offset) < least:
            return None
        for _ in range(2):
            gains = np.concatenate([[0], np.cumsum(offset * (2 * pulls - offset * stiffness))])
            middle = (start + stop) // 2
            start, stop = int(np.argmin(gains[: middle + 1])), middle + int(np.argmax(gains[middle:]))
            offset = float(pulls[start:stop].sum() / (stiffness[start:stop].sum() + TINY))
        score = offset * pulls[start:stop].sum() / self._scatter[run.band]
        if score < _LEAST_SCORE * run.thickness or abs(offset) < least or stop - start < shortest:
            return None
        run = Run(run.band, run.line, start, stop, offset, run.thickness)
        self._take(run, offset)
        return run

    def _take(self, run: Run, offset: float) -> None:
        if offset:
            change, columns = offset * self._precision[run.band][:, None], slice(run.start, run.stop)
            for row, sign in ((run.line, 1), (run.line + run.thickness, -1)):
                self._pulls[:, row, columns] -= sign * change * self._weights[row, columns]


def _holds(run: Run, left: TileSteps) -> bool:
    """The safeguard, in the run's own band: it must stand out from the lines on both sides, from end to end."""
    rows = [row for row in run.sides if 0 <= row < len(left.trust)]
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
    rows = np.arange(max(run.line - 3, 0), min(run.line + run.thickness + 2, len(left.trust)))
    steps, known = np.abs(left.steps[run.band, rows, run.start : run.stop]), left.trust[rows, run.start : run.stop] > 0
    own = np.isin(rows, run.sides)
    beside, nearby = (steps[each].sum() / max(known[each].sum(), 1) for each in (own, ~own))
    return bool(beside <= _ROUGHER * nearby + _SLACK * abs(run.offset))
