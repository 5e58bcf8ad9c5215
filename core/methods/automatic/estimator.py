"""The automatic repair: draft each pixel from all that is known, correct it, and say how sure it is."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...engine.estimating import DistanceOptions, Estimate, Estimator, Forecast, Method, Problem
from ...engine.jobs import Memo
from ...engine.scene import Block, TransposedScene
from ...engine.windows import Window
from ...learning.calibration import Calibration, distance_to, interpolation_variance, rounding_variance
from ...learning.kriging import DEEP
from ...learning.local_regression import STEP
from ...numerics.gaps import dilate, runs_along_rows
from .draft import VOID_ROUTES, Draft, Route
from .drafting import Drafter
from .guides import find_samples
from .rehearsing import VoidLessons, filled_pixels, learn_bands, learn_voids

_BEYOND_REACH = 14  # halo past the farthest source: kriging's margin of 12, and a regression's window of 2
_VOID_HALO = 32  # for narrow voids alone: the drafted rim of 16, and kriging's margin, in whole tiles
_FEW_BANDS, _LARGE_CELL = 8, 768  # with so few bands there is room for larger cells, which spend less on their halos
_FORECAST_PIXELS = 400_000  # of a raster, whose columns give the error of plain interpolation to about a per cent
_WIDEST_COLUMN_STEP = 32  # but every cell gives a dozen columns or more


class Automatic(Estimator):
    """x = draft + correction, with a standard error σ; all are (band, row, column).

    `Drafter` gives the draft. Trials teach the correction (`Corrector`) and σ (`Calibration`). The scene is turned,
    if need be, so that its damage runs along rows. Rows and columns therefore fare alike.
    """

    gives_sigma = True
    why_left = "no good pixel or reference lies within the max-distance option"

    def __init__(self, problem: Problem, options: DistanceOptions) -> None:
        super().__init__(problem, options)
        self.halo = math.ceil((options.max_distance + _BEYOND_REACH) / STEP) * STEP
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
        self._drafter, self._memo = Drafter(problem, damaged), Memo()

    def estimate(self, block: Block, area: Window) -> Estimate:
        known, inner = block.good.any(axis=0), area.within(block.window)
        bad = block.bad[inner][list(self._problem.bands)].any(axis=0)
        narrow_voids = ~known & dilate(known, DEEP)
        if not self._problem.references and not (bad & ~narrow_voids[inner]).any():
            block = block.crop(area.grown(_VOID_HALO))
        draft = self._drafter.draft(block, area)
        voids = np.zeros(block.window.shape, bool)
        voids[area.within(block.window)] = bad & ~known[inner]
        if voids.any():
            depth = distance_to(draft.known, voids) if draft.known.any() else np.full(voids.shape, np.inf)
            draft.routes[Route.SPATIAL] &= depth <= self._reach
            self._void_lessons().corrector.correct(draft, voids)
        return self._finish(draft, area)

    def _void_lessons(self) -> VoidLessons:
        return self._memo.get("voids", partial(learn_voids, self._drafter))

    def _calibration(self, route: Route) -> Calibration:
        if route in VOID_ROUTES:
            return self._void_lessons().calibrations[route]
        return self._memo.get("bands", partial(learn_bands, self._drafter))[route]

    def _finish(self, draft: Draft, area: Window) -> Estimate:
        """The area's estimates in the raster's own units, with their standard errors."""
        units, block = self._drafter.units, draft.block
        result, forecast = Estimate.blank(block.crop(area)), Forecast.zeros(len(draft.values))
        sigma = np.full(result.values.shape, np.nan, np.float32)
        rounding = rounding_variance(block.values.dtype)
        inside = np.zeros(draft.known.shape, bool)
        inside[area.within(block.window)] = True
        top, left = area.top - block.window.top, area.left - block.window.left
        for filled in filled_pixels(draft, inside):
            band, calibration = filled.band, self._calibration(filled.route)
            variance = np.square(calibration.sigma(band, filled.clues) * units.spread[band].item())
            in_block = filled.rows * block.window.shape[1] + filled.columns
            in_area = (filled.rows - top) * area.shape[1] + filled.columns - left
            values = units.restore(band, draft.values[band].take(in_block), result.values.dtype)
            result.values[band].reshape(-1)[in_area] = values
            sigma[band].reshape(-1)[in_area] = np.sqrt(variance + rounding)
            forecast.pixels[band] += len(values)
            forecast.squared_error[band] += variance.sum(dtype=float) * calibration.rms_ratios[band] ** 2
            result.notes[band, filled.route.value] += len(values)
        for band in np.flatnonzero(forecast.pixels).tolist():
            pixels = forecast.pixels[band]
            forecast.squared_error[band] += rounding * pixels
            forecast.plain_squared_error[band] = pixels * self._plain_variance(draft, band, inside) + rounding * pixels
        return replace(result, sigma=sigma, forecast=forecast)

    def _plain_variance(self, draft: Draft, band: int, inside: np.ndarray) -> float:
        """Of linear interpolation. In a large raster, a few columns of each cell add up to enough."""
        done = np.logical_or.reduce([filled[band] for filled in draft.routes.values()]) & inside
        step = min(1 + math.prod(self._problem.scene.shape[1:]) // _FORECAST_PIXELS, _WIDEST_COLUMN_STEP)
        few = np.flatnonzero(done.any(axis=0))[::step]
        values = np.where(draft.block.good[band][:, few], draft.values[band][:, few], np.nan)
        return interpolation_variance(values, done[:, few]) * self._drafter.units.spread[band].item() ** 2


METHOD = Method(
    "auto",
    "Draws on other bands, neighbours and references, gap by gap; the most accurate.",
    DistanceOptions,
    Automatic,
    "auto",
    ("reference", "uncertainty"),
)
