"""Plausible versions of a series. Its model has seen all clear ground, so the errors come from a second fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..engine.estimating import Estimator, Problem
from ..engine.scene import Block
from ..engine.windows import Window
from ..stats.draws import Drawn, standardised_errors
from .withheld import Withheld

_FOLDS = 2


class DrawnSeries(Drawn):
    def __init__(
        self,
        problem: Problem,
        number: int,
        depth: int,
        make: Callable[[Problem], Estimator],
        make_trial: Callable[[Problem], Estimator],
    ) -> None:
        super().__init__(replace(problem, job=problem.job.part(0, 0.5)), number, make)
        self._depth, self._withheld = depth, Withheld(problem.scene, depth, number, _FOLDS)
        self._trial = make_trial(replace(problem, scene=self._withheld, job=problem.job.part(0.5, 1)))

    def errors(self, block: Block, area: Window, holes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        hidden = self._withheld.hidden_in(block)
        trial = self._trial.estimate(self._withheld.read(area.grown(self._trial.halo)), area)
        dates = (-1, self._depth, *area.shape)
        pools = standardised_errors(block.crop(area), trial, hidden[area.within(block.window)]).reshape(dates)
        holes, scarce = holes.reshape(dates), self._withheld.scarce
        tried = [date for date in self._withheld.donors if not np.isnan(pools[date]).all()]
        errors = np.zeros(holes.shape, np.float32)
        for date in np.flatnonzero(holes.any(axis=(1, 2, 3))).tolist():
            self.problem.job.check()
            alike = [each for each in tried if scarce[self._withheld.donors[each]] == scarce[date]] or tried or [date]
            # One date lends its errors to all cells, or a shared error would change at their edges.
            lender = alike[np.random.default_rng([self.number, date]).integers(len(alike))]
            errors[date] = self.gathered(pools[lender], holes[date], rng)
        return errors.reshape(hidden[area.within(block.window)].shape)
