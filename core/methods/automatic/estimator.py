"""The automatic repair: draft each pixel from all that is known, correct it, and say how sure it is."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...engine.estimating import DistanceOptions, Estimate, Estimator, Method, Problem
from ...engine.globe import round_the_globe
from ...engine.jobs import Memo
from ...engine.scene import Block, TransposedScene, float_type
from ...engine.windows import Window
from ...learning.calibration import Calibration, distance_to
from ...learning.guide_features import STEP
from ...numerics.gaps import dilate, runs_along_rows
from ...stats.draws import DrawOptions, drawn
from ...stats.wide_tiles import BEYOND_REACH
from .draft import VOID_ROUTES, Draft, Route
from .drafting import MOST_GUIDED_BANDS, Drafter
from .guides import find_samples
from .rehearsing import VoidLessons, learn_bands, learn_voids
from .standard_errors import StandardErrors

_BEYOND_SOURCES = 14  # halo past the farthest source: kriging's margin of 12, and a regression's window of 2
_SMALL_HALO = 32  # for coupling and narrow voids: the drafted rim of 16, and kriging's margin, in whole tiles
_FEW_BANDS, _LARGE_CELL = 8, 768  # with so few bands there is room for larger cells, which spend less on their halos


@dataclass(frozen=True)
class AutomaticOptions(DrawOptions, DistanceOptions):
    pass


class Automatic(Estimator):
    """x = draft + correction, with a standard error σ; all are (band, row, column).

    `Drafter` gives the draft. Trials teach the correction (`Corrector`) and σ (`Calibration`). The scene is turned,
    if need be, so that its damage runs along rows. Rows and columns therefore fare alike.
    """

    why_left = (
        "no good pixel or useful reference lies within the max-distance option, "
        "or the band shows too little of such ground to learn from"
    )

    def __init__(self, problem: Problem, options: DistanceOptions) -> None:
        super().__init__(problem, options)
        self.halo = math.ceil((options.max_distance + _BEYOND_SOURCES) / STEP) * STEP
        self.gives_sigma = problem.wants_sigma
        self._reach, self._memo = options.max_distance, Memo()
        if problem.scene.shape[0] <= _FEW_BANDS:
            self.cell = _LARGE_CELL

    def _orient(self) -> _Mender:
        problem, bands = self.problem, list(self.problem.bands)
        blocks = (
            find_samples(problem, lambda block: block.bad[bands].any() and block.good.any())
            or find_samples(problem, lambda block: block.good.any())
            or [problem.scene.read(Window(0, 0, 1, 1))]
        )
        if runs_along_rows([block.select(bands) for block in blocks]):
            return _Mender(problem, blocks, self._reach, turned=False)
        references = [TransposedScene(reference) for reference in problem.references]
        problem = replace(problem, scene=TransposedScene(problem.scene), references=references)
        return _Mender(problem, [block.transposed() for block in blocks], self._reach, turned=True)

    def estimate(self, block: Block, area: Window) -> Estimate:
        mender = self._memo.get("mender", self._orient)
        if not mender.turned:
            return mender.estimate(block, area)
        estimate = mender.estimate(block.transposed(), area.transposed())
        sigma = None if estimate.sigma is None else estimate.sigma.swapaxes(1, 2)
        return replace(estimate, values=estimate.values.swapaxes(1, 2), sigma=sigma)


class _Mender:
    """The repair of a scene whose damage runs along rows."""

    def __init__(self, problem: Problem, damaged: Sequence[Block], reach: int, turned: bool) -> None:
        damaged = sorted(damaged, key=lambda block: (block.window.top, block.window.left))
        self._problem, self._reach, self.turned = problem, reach, turned
        self._drafter, self._memo = Drafter(problem, damaged, reach), Memo()
        self._errors = StandardErrors(self._drafter.units, self._calibration, math.prod(problem.scene.shape[1:]))

    def estimate(self, block: Block, area: Window) -> Estimate:
        known, inner = block.good.any(axis=0), area.within(block.window)
        bad = block.bad[inner][list(self._problem.bands)]
        damaged_bands, bad = np.count_nonzero(bad.any(axis=(1, 2))), bad.any(axis=0)
        regresses = self._problem.references or ((bad & known[inner]).any() and damaged_bands <= MOST_GUIDED_BANDS)
        if self._drafter.wide.among(known, block.bad.any(axis=0) & ~known)[inner].any():
            if not self._problem.references or len(block.values) == 1:
                block = self._problem.scene.read(area.grown(self._drafter.wide.reach + BEYOND_REACH)).showing(block)
                known, inner = block.good.any(axis=0), area.within(block.window)
        elif not regresses:
            block = block.crop(area.grown(_SMALL_HALO))
        draft = self._drafter.draft(block, area)
        for band in draft.unguided:
            self._leave_the_farthest(draft.routes[Route.COUPLED][band], block.good[band])
        voids = np.zeros(block.window.shape, bool)
        voids[area.within(block.window)] = bad & ~known[inner]
        if voids.any():
            self._leave_the_farthest(draft.routes[Route.SPATIAL], block.good.any(axis=0))
            if (correctable := draft.correctable(voids)).any():
                self._void_lessons().corrector.correct(draft, correctable)
        return self._finish(draft, area)

    def _leave_the_farthest(self, filled: np.ndarray, good: np.ndarray) -> None:
        """Takes those pixels out of a route's mask that lie beyond the max-distance option."""
        wanted = filled.reshape(-1, *good.shape).any(axis=0)
        if (wanted & ~dilate(good, int(self._reach / math.sqrt(2)))).any():
            filled &= good.any() and distance_to(good, wanted) <= self._reach

    def _void_lessons(self) -> VoidLessons:
        return self._memo.get("voids", partial(learn_voids, self._drafter))

    def _calibration(self, route: Route) -> Calibration:
        self._problem.job.check()  # this is asked band by band, and a cube has many
        if route in VOID_ROUTES:
            return self._void_lessons().calibrations[route]
        return self._memo.get("bands", partial(learn_bands, self._drafter))[route]

    def _finish(self, draft: Draft, area: Window) -> Estimate:
        """The area's estimates in the raster's own units, with their standard errors."""
        inner = area.within(draft.block.window)
        result = Estimate(self._drafter.units.restore(draft.values[inner], float_type(draft.block.values.dtype)))
        left = draft.block.bad[inner].copy()
        for route, filled in draft.routes.items():
            left &= ~filled[inner]
            for band, own in enumerate(filled[inner]):
                if count := np.count_nonzero(own):
                    result.notes[band, route.value] = count
        result.values[left] = np.nan
        result.forecast = self._errors.forecast(draft, area)
        if self._problem.wants_sigma:
            result.sigma = self._errors.sigma(draft, area)
        return result


def make_automatic(problem: Problem, options: AutomaticOptions) -> Estimator:
    mean = partial(round_the_globe, make=partial(Automatic, options=options))
    return drawn(problem, options.draw, problem.scene.shape[0], mean)


METHOD = Method(
    "auto",
    "Draws on other bands, neighbours and references, gap by gap; the most accurate.",
    AutomaticOptions,
    make_automatic,
    "auto",
    ("reference", "uncertainty"),
)
