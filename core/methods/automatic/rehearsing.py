"""Runs the trials, in which the raster's own damage hides intact pixels, and learns from their errors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np

from ...engine.scene import Block
from ...learning.calibration import Calibration, TrialErrors
from ...learning.trials import trial_mask
from ...numerics.gaps import dilate
from .correcting import Corrector
from .draft import Route, Trial
from .drafting import Drafter
from .guides import CUBE_BANDS, find_samples, is_large, wide_gaps
from .standard_errors import filled_pixels

_VOID_PIXELS = 130_000  # to hide: thousands for each common kind of place that the correction tells apart
_BAND_PIXELS = 25_000  # to hide where only standard errors are learnt
_WIDE_BONUS = 2  # a pixel of a wide gap counts as three: it teaches only standard errors
_MOST_TRIALS, _MOST_REPEATS = 36, 12  # in all, and of one block, whose pixels have all been hidden by then
_MOST_TRIAL_VALUES = 14_000_000  # some 250 MB of drafts, which allows all trials of six bands
_MOST_CUBE_VALUES = 6_000_000  # fewer for a cube, whose own blocks take much of the memory
_LEAST_INTACT = 0.1  # of a block; less leaves no room for a copy of its damage
_FRINGE = 3  # the width by which the gaps of Landsat 7 differ from band to band
_NOTABLE_SHARE = 0.01  # of the voids; if references miss more, those need trials of their own


@dataclass(frozen=True)
class VoidLessons:
    corrector: Corrector
    calibrations: dict[Route, Calibration]


def learn_voids(drafter: Drafter) -> VoidLessons:
    """From trials that hide all bands of a pixel."""
    trials = _trials(drafter, voids=True)
    if drafter.problem.references and _references_miss_gaps(trials):
        trials += _trials(drafter, voids=True, referenced=False)
    corrector = Corrector(trials, drafter.problem.job.quiet(), is_large(drafter.problem))

    def test(trial: Trial) -> np.ndarray:
        corrector.correct(trial.draft, trial.correctable & trial.held_out)
        return trial.voids & (trial.held_out | ~trial.correctable)

    return VoidLessons(corrector, _calibrate(drafter, trials, test))


def learn_bands(drafter: Drafter) -> dict[Route, Calibration]:
    """From trials that hide some bands of a pixel."""
    return _calibrate(drafter, _trials(drafter, voids=False), lambda trial: trial.hidden.any(axis=0))


def _trials(drafter: Drafter, voids: bool, referenced: bool = True) -> list[Trial]:
    """Drafts of sample blocks with more of their pixels hidden, until enough are."""

    def pattern(block: Block) -> np.ndarray:
        damage = block.bad[list(drafter.problem.bands)].any(axis=0)
        return damage & (block.good.any(axis=0) != voids)

    def suitable(block: Block) -> bool:
        return bool(pattern(block).any() and block.good.any(axis=0).mean() > _LEAST_INTACT)

    blocks = find_samples(drafter.problem, suitable)
    rng, plans = np.random.default_rng(0), []
    most_values = _MOST_TRIAL_VALUES if drafter.problem.scene.shape[0] <= CUBE_BANDS else _MOST_CUBE_VALUES
    lacking = _VOID_PIXELS if voids else _BAND_PIXELS
    for turn, block in enumerate(islice(cycle(blocks), min(_MOST_TRIALS, _MOST_REPEATS * len(blocks)))):
        if (lacking <= 0 and turn >= len(blocks)) or turn * block.values.size > most_values:
            break
        # A void comes with its ragged fringe, whose estimates it has to lean on.
        shape = ~block.good & dilate(pattern(block), _FRINGE) & block.bad.any(axis=0) if voids else block.bad
        hidden = trial_mask(shape, block.good, rng)
        plans.append((block, hidden))
        covered = hidden.any(axis=0)
        lacking -= np.count_nonzero(covered)
        if voids:
            lacking -= _WIDE_BONUS * np.count_nonzero(covered & wide_gaps(block.hiding(hidden)))

    def run(plan: tuple[Block, np.ndarray]) -> Trial:
        block, hidden = plan
        draft = drafter.draft(block.hiding(hidden), block.window, voids, referenced, hidden.any(axis=0))
        return Trial(draft, drafter.units.standardise(block), hidden)

    return drafter.problem.job.quiet().map(run, plans)


def _references_miss_gaps(trials: Sequence[Trial]) -> bool:
    """A reference may share the raster's gaps, and yet cover the intact pixels that a trial hides."""

    def real_voids(route: Route) -> int:
        return sum(np.count_nonzero(trial.draft.routes.get(route, False) & ~trial.hidden) for trial in trials)

    return real_voids(Route.SPATIAL) > _NOTABLE_SHARE * real_voids(Route.REFERENCED)


def _calibrate(
    drafter: Drafter, trials: Sequence[Trial], test: Callable[[Trial], np.ndarray]
) -> dict[Route, Calibration]:
    """`test` gives the pixels of a trial whose errors count."""

    def measure(trial: Trial) -> list[tuple[Route, TrialErrors]]:
        return [
            (filled.route, TrialErrors(filled.band, filled.clues, trial.errors(filled.band, filled.pixels)))
            for filled in filled_pixels(trial.draft, trial.hidden & test(trial))
        ]

    samples: dict[Route, list[TrialErrors]] = {route: [] for route in Route}
    for measured in drafter.problem.job.quiet().map(measure, trials):
        for route, errors in measured:
            samples[route].append(errors)
    return {route: Calibration(found, drafter.problem.scene.shape[0]) for route, found in samples.items()}
