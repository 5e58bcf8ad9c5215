"""Keeps what the screen found out of all that an estimator learns from, and replaces it if asked to."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..engine.estimating import Estimate, Estimator, Problem, Suspicion, Wrapper
from ..engine.scene import Block, Scene
from ..engine.windows import Window
from .screen import State

_CHANCE_OF_CLEAR = 0.5  # of a pixel that is replaced without being surely cloud


@dataclass(frozen=True)
class Screening:
    states: Callable[[Window], np.ndarray]  # (date, row, column)
    replaces: bool
    first_distrusted: State = State.SUNLIT

    def of(self, block: Block) -> np.ndarray:
        """(band, row, column) states of the block's good pixels."""
        states = self.states(block.window)
        return states.repeat(len(block.values) // len(states), axis=0) * block.good

    def applied(self, block: Block, states: np.ndarray) -> Block:
        """What is distrusted is bad if it is to be replaced, and else outside: neither learnt from nor changed."""
        distrusted = states >= self.first_distrusted
        if self.replaces:
            return block.hiding(distrusted)
        return replace(block, outside=block.outside | distrusted)


class _ScreenedScene:
    def __init__(self, scene: Scene, screening: Screening) -> None:
        self._scene, self._screening, self.shape = scene, screening, scene.shape

    def read(self, window: Window) -> Block:
        block = self._scene.read(window)
        return block if block.window.empty else self._screening.applied(block, self._screening.of(block))


class ScreenedEstimator(Wrapper):
    def __init__(self, problem: Problem, screening: Screening, make: Callable[[Problem], Estimator]) -> None:
        """`make` sets up the estimator that does the work."""
        super().__init__(problem, make(replace(problem, scene=_ScreenedScene(problem.scene, screening))))
        self._screening = screening

    def repair(self, surroundings: Block, window: Window) -> tuple[Block, Estimate]:
        states = self._screening.of(surroundings)
        block, estimate = self.inner.repair(self._screening.applied(surroundings, states), window)
        states = states[window.within(surroundings.window)]
        found = states >= self._screening.first_distrusted
        estimate.suspicion = (found | (states == State.CUT)) * np.uint8(Suspicion.CLOUD)
        if not self._screening.replaces:
            return surroundings.crop(window), estimate
        estimate.suspicion[states == State.UNDECIDED] = Suspicion.UNDECIDED
        replaced = found & ~np.isnan(estimate.values)
        for band, count in enumerate(np.count_nonzero(replaced, axis=(1, 2)).tolist()):
            if count:
                estimate.notes[band, "found by screening to be cloud, haze or shadow"] = count
        _add_doubt(estimate, block, replaced & (states < State.SURE))
        return block, estimate


def _add_doubt(estimate: Estimate, block: Block, doubtful: np.ndarray) -> None:
    """If a replaced measurement was right after all, the estimate is off by their whole difference."""
    variances = _CHANCE_OF_CLEAR * np.square(estimate.values[doubtful] - block.values[doubtful], dtype=float)
    if estimate.sigma is not None:
        estimate.sigma[doubtful] = np.hypot(estimate.sigma[doubtful], np.sqrt(variances))
    if (forecast := estimate.forecast) is not None:
        added = np.bincount(np.nonzero(doubtful)[0], variances, len(doubtful))
        estimate.forecast = replace(forecast, squared_error=forecast.squared_error + added)
