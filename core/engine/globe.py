"""A global grid goes on beyond 180°: its first and last columns are neighbours."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .estimating import Estimate, Estimator, Problem, Wrapper
from .scene import Block, Scene
from .windows import Window

_MARGIN = 128  # columns from the other side; a multiple of every tile's side, so that tiles stay where they were


def round_the_globe(problem: Problem, make: Callable[[Problem], Estimator]) -> Estimator:
    return _Global(problem, make) if problem.globe else make(problem)


class _Continued:
    def __init__(self, scene: Scene, globe: int) -> None:
        self._scene, self._globe = scene, globe
        self.shape = (scene.shape[0], scene.shape[1], scene.shape[2] + 2 * _MARGIN)

    def read(self, window: Window) -> Block:
        window &= Window.whole(self.shape)
        columns = window.columns - _MARGIN
        columns = np.where((columns >= 0) & (columns < self._scene.shape[2]), columns, columns % self._globe)
        runs = np.split(columns, np.flatnonzero(np.diff(columns) != 1) + 1)
        parts = [Window(window.top, int(run[0]), window.bottom, int(run[-1]) + 1) for run in runs]
        return Block.joined([self._scene.read(part) for part in parts], 2, window)


class _Global(Wrapper):
    def __init__(self, problem: Problem, make: Callable[[Problem], Estimator]) -> None:
        scene, *references = (_Continued(each, problem.globe) for each in (problem.scene, *problem.references))
        super().__init__(problem, make(replace(problem, scene=scene, references=references)))

    def estimate(self, block: Block, area: Window) -> Estimate:
        block, area = replace(block, window=block.window.moved(0, _MARGIN)), area.moved(0, _MARGIN)
        return self.inner.estimate(self.inner.problem.scene.read(area.grown(self.halo)).showing(block), area)
