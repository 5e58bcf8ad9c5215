"""A raster and its references as a short series, and the reference as the answer when little else is left."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..engine.estimating import Estimate, Estimator, Forecast, Problem, Wrapper
from ..engine.scene import Block, Scene
from ..engine.windows import Window
from ..errors import ScanMendError
from ..methods.automatic.guides import LEAST_SHARED, find_samples, wide_gaps
from .estimator import ScreenedEstimator, Screening
from .ground import DRIFT_DAYS
from .likeness import Likeness, likeness_of, masks_real_clouds
from .screen import Screen, Series, State

_LITTLE_SHARE, _ENOUGH_PIXELS = 0.1, 20_000  # less clear ground than both teaches nothing about the clouded rest

_COPIED = "copied from the reference"
_REFERENCE_IS_THE_ANSWER = (
    "Too little of this date is clear to learn from, so the reference's own values were copied. "
    "They do not show what changed between the two dates."
)
_UNRELATED = (
    "The raster and its references share too few clear pixels, and differ in bands or units, so the references "
    "cannot be used; give a clear date of the same product."
)


def screened_by_references(problem: Problem, make: Callable[[Problem], Estimator], replaces: bool) -> Estimator:
    """`make` sets up the estimator that does the work. If `replaces`, missed clouds are estimated too."""
    if replaces and not problem.references:
        raise ScanMendError("Screening compares the raster with a clear image of the same ground; give a reference.")
    if not (replaces or (problem.references and find_samples(problem, lambda block: wide_gaps(block).any()))):
        return make(problem)
    apart = problem.days_apart or [np.inf] * len(problem.references)
    likenesses = [each for each in map(partial(likeness_of, problem), problem.references, apart) if each]
    if not likenesses:
        if replaces:
            raise ScanMendError(_UNRELATED)
        estimator = make(problem)
        estimator.warnings = [*estimator.warnings, _UNRELATED]
        return estimator

    likenesses.sort(key=lambda each: (not each.is_near, each.difference))
    nearest = likenesses[0]
    # Only the same ground on nearly the same date is better than this date's own sunlit part.
    prefers_reference = replaces and nearest.is_near
    dates = [nearest.scene, problem.scene, *(each.scene for each in likenesses[1:])]
    series = Series(
        _Stack(dates),
        DRIFT_DAYS * np.arange(len(dates)),
        replaces,
        references=[0, *range(2, len(dates))],
        has_real_masks=prefers_reference and masks_real_clouds(problem, nearest.scene),
    )
    screen = Screen(series, problem.job.part(0, 0))
    distrusted = State.SUNLIT if prefers_reference else State.LIKELY
    screening = Screening(lambda window: screen.states(window)[1:2], replaces, distrusted)

    clear = screen.counts[1, : State.UNDECIDED if prefers_reference else distrusted].sum()
    least_share = _LITTLE_SHARE if nearest.is_near else LEAST_SHARED
    if not clear or clear < min(least_share * screen.counts[0].sum(), _ENOUGH_PIXELS):
        make = partial(_ReferenceCopy, references=likenesses, make=make)
    return ScreenedEstimator(problem, screening, make)


class _Stack:
    def __init__(self, scenes: Sequence[Scene]) -> None:
        self._scenes, self.shape = scenes, (len(scenes) * scenes[0].shape[0], *scenes[0].shape[1:])

    def read(self, window: Window) -> Block:
        blocks = [scene.read(window) for scene in self._scenes]
        return Block.joined(blocks, 0, blocks[0].window)


class _Pasted:
    """A scene whose pixels, where they are not good, are those of the first reference that has them."""

    def __init__(self, scene: Scene, references: Sequence[Likeness]) -> None:
        self._scene, self._references, self.shape = scene, references, scene.shape

    def read(self, window: Window) -> Block:
        return self.onto(self._scene.read(window))

    def onto(self, block: Block) -> Block:
        for reference in self._references:
            other = reference.scene.read(block.window)
            taken = other.good & ~block.good
            values = np.where(taken, other.values, block.values)
            block = Block(values, block.bad & ~taken, block.outside & ~taken, block.window)
        return block


class _ReferenceCopy(Wrapper):
    """The references' own gaps are left to the usual estimator."""

    def __init__(self, problem: Problem, references: Sequence[Likeness], make: Callable[[Problem], Estimator]) -> None:
        self._pasted, self._sigma = _Pasted(problem.scene, references), references[0].sigma
        super().__init__(problem, make(replace(problem, scene=self._pasted, references=())))
        self.remarks = [_REFERENCE_IS_THE_ANSWER]

    def repair(self, surroundings: Block, window: Window) -> tuple[Block, Estimate]:
        pasted, estimate = self.inner.repair(self._pasted.onto(surroundings), window)
        block = surroundings.crop(window)
        copied = block.bad & pasted.good
        copied[np.setdiff1d(np.arange(len(copied)), self.problem.bands)] = False
        np.copyto(estimate.values, pasted.values, where=copied)
        if estimate.sigma is not None:
            np.copyto(estimate.sigma, self._sigma[:, None, None], where=copied)
        pixels = np.count_nonzero(copied, axis=(1, 2))
        tallies = Estimate(np.empty(0), forecast=Forecast(pixels * 1.0, pixels * self._sigma**2, pixels * np.nan))
        tallies.notes.update({(band, _COPIED): count for band, count in enumerate(pixels.tolist())})
        estimate.absorb(tallies)
        return block, estimate
