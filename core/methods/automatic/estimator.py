"""The automatic repair: draft each pixel from all that is known, correct it, and say how sure it is.

The correction and the standard errors are learnt from trials, in which the raster's own damage hides intact pixels.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...engine.estimating import DistanceOptions, Estimate, Estimator, Method, Problem
from ...engine.jobs import Memo
from ...engine.scene import Block, TransposedScene
from ...engine.windows import Window
from ...learning.calibration import Calibration, Clues, Sample, distance_to, interpolation_variance, rounding_variance
from ...learning.local_regression import STEP
from ...learning.trials import trial_mask
from ...numerics.gaps import dilate, runs_along_rows
from ...numerics.sampling import search_blocks
from .correcting import Corrector, Trial
from .drafting import Draft, Drafter, Route, sample_size

_VOID_ROUTES = (Route.SPATIAL, Route.REFERENCED)
_VOID_HALO = 32
_MOST_TRIAL_VALUES = 16_000_000  # bounds the memory for cubes


class Automatic(Estimator):
    """Turns the scene, if need be, so that its damage runs along rows. Rows and columns therefore fare alike."""

    gives_sigma = True
    why_left = "no good pixel or reference lies within the max-distance option"

    def __init__(self, problem: Problem, options: DistanceOptions) -> None:
        super().__init__(problem, options)
        self.halo = -(-(options.max_distance + 14) // STEP) * STEP
        self._reach, self._memo = options.max_distance, Memo()
        if problem.scene.shape[0] <= 8:  # there is room for larger cells, which spend less on their halos
            self.cell = 768

    def _orient(self) -> tuple[bool, _Mender]:
        problem, bands = self.problem, list(self.problem.bands)
        search = partial(search_blocks, problem.scene, size=sample_size(problem), count=12, job=problem.job)
        blocks = search(lambda block: block.bad[bands].any() and block.good.any())
        blocks = blocks or search(lambda block: block.good.any()) or [problem.scene.read(Window(0, 0, 1, 1))]
        if runs_along_rows([block.select(bands) for block in blocks]):
            return False, _Mender(problem, blocks, self._reach)
        turned = replace(
            problem, scene=TransposedScene(problem.scene), references=[*map(TransposedScene, problem.references)]
        )
        return True, _Mender(turned, [block.transposed() for block in blocks], self._reach)

    def estimate(self, block: Block, area: Window) -> Estimate:
        turned, mender = self._memo.get("orientation", self._orient)
        if not turned:
            return mender.estimate(block, area)
        estimate = mender.estimate(block.transposed(), area.transposed())
        sigma = None if estimate.sigma is None else estimate.sigma.swapaxes(1, 2)
        return replace(estimate, values=estimate.values.swapaxes(1, 2), sigma=sigma)


class _Mender:
    def __init__(self, problem: Problem, damaged: Sequence[Block], reach: int) -> None:
        damaged = sorted(damaged, key=lambda block: (block.window.top, block.window.left))
        self._problem, self._reach, self._drafter, self._memo = problem, reach, Drafter(problem, damaged), Memo()
        self._bands = list(problem.bands)

    def estimate(self, block: Block, area: Window) -> Estimate:
        known, inner = block.good.any(axis=0), area.within(block.window)
        bad = block.bad[inner][self._bands].any(axis=0)
        if not self._problem.references and not (bad & (known | ~dilate(known, 8))[inner]).any():
            block = block.crop(area.grown(_VOID_HALO))  # narrow voids alone need little of the halo
        draft = self._drafter.draft(block, area)
        voids = np.zeros(block.window.shape, bool)
        voids[area.within(block.window)] = bad & ~known[inner]
        if voids.any():
            depth = distance_to(draft.known, voids) if draft.known.any() else np.full(voids.shape, np.inf)
            draft.routes[Route.SPATIAL] &= depth <= self._reach
            self._memo.get("voids", self._learn_voids)[0].correct(draft, voids)
        return self._finish(draft, area)

    def _finish(self, draft: Draft, area: Window) -> Estimate:
        units, block, inner = self._drafter.units, draft.block, area.within(draft.block.window)
        result, forecast = Estimate.blank(block.crop(area)), np.zeros((len(draft.values), 3))
        sigma, rounding = np.full(result.values.shape, np.nan, np.float32), rounding_variance(block.values.dtype)
        inside = np.zeros(draft.known.shape, bool)
        inside[inner] = True
        for route, band, rows, columns, clues in _clues(draft, inside):
            calibration = self._calibrations(route in _VOID_ROUTES)[route]
            variance = np.square(calibration.sigma(band, clues) * units.spread[band].item())
            at = (rows - inner[1].start) * area.shape[1] + columns - inner[2].start
            sigma[band].reshape(-1)[at] = np.sqrt(variance + rounding)
            values = draft.values[band].take(rows * draft.known.shape[1] + columns)
            result.values[band].reshape(-1)[at] = units.restore(band, values, result.values.dtype)
            squares = variance.sum(dtype=float) * calibration.rms_ratios[band] ** 2
            forecast[band, :2] += len(at), squares
            result.notes[band, route.value] += len(at)
        for band in np.flatnonzero(forecast[:, 0]):
            forecast[band, 2] = forecast[band, 0] * self._plain_variance(draft, band, inside)
        forecast[:, 1:] += rounding * forecast[:, :1]
        return replace(result, sigma=sigma, forecast=forecast)

    def _plain_variance(self, draft: Draft, band: int, inside: np.ndarray) -> float:
        """In a large raster, a few columns of each cell add up to enough."""
        done = np.logical_or.reduce([filled[band] for filled in draft.routes.values()]) & inside
        few = np.flatnonzero(done.any(axis=0))[:: min(1 + math.prod(self._problem.scene.shape[1:]) // 400_000, 32)]
        values = np.where(draft.block.good[band][:, few], draft.values[band][:, few], np.nan)
        return interpolation_variance(values, done[:, few]) * self._drafter.units.spread[band].item() ** 2

    def _calibrations(self, voids: bool) -> dict[Route, Calibration]:
        return self._memo.get("voids", self._learn_voids)[1] if voids else self._memo.get("bands", self._learn_bands)

    def _trials(self, voids: bool, enough: int, referenced: bool = True) -> list[Trial]:
        """Drafts of sample blocks with more of their pixels hidden, until `enough` are."""

        def pattern(block: Block) -> np.ndarray:
            damage = block.bad[self._bands].any(axis=0)
            return damage & (block.good.any(axis=0) != voids)

        blocks = self._drafter.search(lambda block: pattern(block).any() and block.good.any(axis=0).mean() > 0.1)
        rng, trials, count = np.random.default_rng(0), [], 0
        for turn, block in enumerate((blocks * 12)[:36]):
            if (count >= enough and turn >= len(blocks)) or turn * block.values.size > _MOST_TRIAL_VALUES:
                break
            # A void comes with its ragged fringe, whose estimates it has to lean on.
            shape = ~block.good & dilate(pattern(block), 3) & block.bad.any(axis=0) if voids else block.bad
            hidden = trial_mask(shape, block.good, rng)
            draft = self._drafter.draft(block.hiding(hidden), block.window, voids, referenced)
            trials.append(Trial(draft, self._drafter.units.standardise(block), hidden))
            count += np.count_nonzero(hidden.any(axis=0))
        return trials

    def _learn_voids(self) -> tuple[Corrector, dict[Route, Calibration]]:
        trials = self._trials(True, 130_000)
        if self._problem.references and _references_miss_gaps(trials):
            trials += self._trials(True, 130_000, referenced=False)
        corrector = Corrector(trials, self._problem.job.check)
        tests = [trial.voids & trial.held_out for trial in trials]
        for trial, test in zip(trials, tests):
            corrector.correct(trial.draft, test)
        return corrector, self._calibrate(trials, tests)

    def _learn_bands(self) -> dict[Route, Calibration]:
        trials = self._trials(False, 25_000)
        return self._calibrate(trials, [trial.hidden.any(axis=0) for trial in trials])

    def _calibrate(self, trials: Sequence[Trial], tests: Sequence[np.ndarray]) -> dict[Route, Calibration]:
        samples: dict[Route, list[Sample]] = {route: [] for route in Route}
        for trial, test in zip(trials, tests):
            self._problem.job.check()
            for route, band, rows, columns, clues in _clues(trial.draft, trial.hidden & test):
                errors = trial.draft.values[band, rows, columns] - trial.truth[band, rows, columns]
                samples[route].append((band, clues, errors))
        return {route: Calibration(found, self._problem.scene.shape[0]) for route, found in samples.items()}


def _references_miss_gaps(trials: Sequence[Trial]) -> bool:
    """A reference may share the raster's gaps, and yet cover the intact pixels that a trial hides."""
    alone, served = (
        sum(np.count_nonzero(each.draft.routes.get(route, False) & ~each.hidden) for each in trials)
        for route in _VOID_ROUTES
    )
    return alone > 0.01 * served


def _clues(draft: Draft, chosen: np.ndarray) -> Iterator[tuple[Route, int, np.ndarray, np.ndarray, np.ndarray]]:
    """For each route and band, the rows, columns and clues of the `chosen` pixels that it filled."""
    good = draft.block.good
    for route, filled in draft.routes.items():
        if not (filled := filled & chosen).any():
            continue
        bands = np.flatnonzero(filled.any(axis=(1, 2)))
        residuals = draft.residuals[route][bands] if route in draft.residuals else None
        clues = Clues(draft.values[bands], good[bands], residuals)
        support = good.sum(axis=0, dtype=np.uint16)
        for index, band in enumerate(bands.tolist()):
            if index == 0 or route not in _VOID_ROUTES or not np.array_equal(filled[band], filled[bands[index - 1]]):
                rows, columns = np.divmod(np.flatnonzero(filled[band]), filled.shape[2])
                sources = draft.known if route in _VOID_ROUTES else good[band]
                distance = distance_to(sources, filled[band])[rows, columns]
                share = support[rows, columns] / np.float32(len(good))
            yield route, band, rows, columns, clues.at(index, rows, columns, distance, share)


METHOD = Method(
    "auto",
    "Draws on other bands, neighbours and references, gap by gap; the most accurate.",
    DistanceOptions,
    Automatic,
    "auto",
    ("reference", "uncertainty"),
)
