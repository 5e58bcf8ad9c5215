"""Runs the trials, in which the raster's own damage hides intact pixels, and learns from their errors."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np

from ...engine.scene import Block
from ...learning.calibration import Calibration, Clues, TrialErrors, distance_to
from ...learning.trials import trial_mask
from ...numerics.gaps import dilate
from .correcting import Corrector
from .draft import VOID_ROUTES, Draft, Route, Trial
from .drafting import Drafter
from .guides import find_samples

_VOID_PIXELS = 130_000  # to hide: thousands for each common kind of place that the correction tells apart
_BAND_PIXELS = 25_000  # to hide where only standard errors are learnt
_MOST_TRIALS, _MOST_REPEATS = 36, 12  # in all, and of one block, whose pixels have all been hidden by then
_MOST_TRIAL_VALUES = 16_000_000  # bounds the memory for cubes
_LEAST_INTACT = 0.1  # of a block; less leaves no room for a copy of its damage
_FRINGE = 3  # the width by which the gaps of Landsat 7 differ from band to band
_NOTABLE_SHARE = 0.01  # of the voids; if references miss more, those need trials of their own


@dataclass(frozen=True)
class VoidLessons:
    corrector: Corrector
    calibrations: dict[Route, Calibration]


@dataclass(frozen=True)
class Filled:
    """The pixels of one band that one route filled."""

    route: Route
    band: int
    rows: np.ndarray
    columns: np.ndarray
    clues: np.ndarray  # (clue, pixel)


def learn_voids(drafter: Drafter) -> VoidLessons:
    """From trials that hide all bands of a pixel."""
    trials = _trials(drafter, voids=True)
    if drafter.problem.references and _references_miss_gaps(trials):
        trials += _trials(drafter, voids=True, referenced=False)
    corrector = Corrector(trials, drafter.problem.job.check)
    tests = [trial.voids & trial.held_out for trial in trials]
    for trial, test in zip(trials, tests):
        corrector.correct(trial.draft, test)
    return VoidLessons(corrector, _calibrate(drafter, trials, tests))


def learn_bands(drafter: Drafter) -> dict[Route, Calibration]:
    """From trials that hide some bands of a pixel."""
    trials = _trials(drafter, voids=False)
    return _calibrate(drafter, trials, [trial.hidden.any(axis=0) for trial in trials])


def _trials(drafter: Drafter, voids: bool, referenced: bool = True) -> list[Trial]:
    """Drafts of sample blocks with more of their pixels hidden, until enough are."""

    def pattern(block: Block) -> np.ndarray:
        damage = block.bad[list(drafter.problem.bands)].any(axis=0)
        return damage & (block.good.any(axis=0) != voids)

    def suitable(block: Block) -> bool:
        return bool(pattern(block).any() and block.good.any(axis=0).mean() > _LEAST_INTACT)

    blocks = find_samples(drafter.problem, suitable)
    rng, trials = np.random.default_rng(0), []
    lacking = _VOID_PIXELS if voids else _BAND_PIXELS
    for turn, block in enumerate(islice(cycle(blocks), min(_MOST_TRIALS, _MOST_REPEATS * len(blocks)))):
        if (lacking <= 0 and turn >= len(blocks)) or turn * block.values.size > _MOST_TRIAL_VALUES:
            break
        # A void comes with its ragged fringe, whose estimates it has to lean on.
        shape = ~block.good & dilate(pattern(block), _FRINGE) & block.bad.any(axis=0) if voids else block.bad
        hidden = trial_mask(shape, block.good, rng)
        draft = drafter.draft(block.hiding(hidden), block.window, voids, referenced)
        trials.append(Trial(draft, drafter.units.standardise(block), hidden))
        lacking -= np.count_nonzero(hidden.any(axis=0))
    return trials


def _references_miss_gaps(trials: Sequence[Trial]) -> bool:
    """A reference may share the raster's gaps, and yet cover the intact pixels that a trial hides."""

    def real_voids(route: Route) -> int:
        return sum(np.count_nonzero(trial.draft.routes.get(route, False) & ~trial.hidden) for trial in trials)

    return real_voids(Route.SPATIAL) > _NOTABLE_SHARE * real_voids(Route.REFERENCED)


def _calibrate(drafter: Drafter, trials: Sequence[Trial], tests: Sequence[np.ndarray]) -> dict[Route, Calibration]:
    samples: dict[Route, list[TrialErrors]] = {route: [] for route in Route}
    for trial, test in zip(trials, tests):
        drafter.problem.job.check()
        for filled in filled_pixels(trial.draft, trial.hidden & test):
            errors = trial.errors(filled.band, filled.rows, filled.columns)
            samples[filled.route].append(TrialErrors(filled.band, filled.clues, errors))
    return {route: Calibration(found, drafter.problem.scene.shape[0]) for route, found in samples.items()}


def filled_pixels(draft: Draft, chosen: np.ndarray) -> Iterator[Filled]:
    """The `chosen` pixels of a draft with their clues, route by route and band by band."""
    good = draft.block.good
    for route, filled in draft.routes.items():
        if not (filled := filled & chosen).any():
            continue
        bands = np.flatnonzero(filled.any(axis=(1, 2)))
        residuals = draft.residuals[route][bands] if route in draft.residuals else None
        clues = Clues(draft.values[bands], good[bands], residuals)
        good_bands = good.sum(axis=0, dtype=np.uint16)
        for index, band in enumerate(bands.tolist()):
            as_before = index and route in VOID_ROUTES and np.array_equal(filled[band], filled[bands[index - 1]])
            if not as_before:
                rows, columns = np.divmod(np.flatnonzero(filled[band]), filled.shape[2])
                sources = draft.known if route in VOID_ROUTES else good[band]
                distance = distance_to(sources, filled[band])[rows, columns]
                support = good_bands[rows, columns] / np.float32(len(good))
            yield Filled(route, band, rows, columns, clues.at(index, rows, columns, distance, support))
