"""One linear fit for each tile, and the blending of tiles that overlap."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from ...engine.estimating import Estimate, Estimator, Method, Problem
from ...engine.jobs import Memo
from ...engine.options import Kind, option
from ...engine.scene import Block
from ...engine.windows import Window, cell_size
from ...errors import ScanMendError
from ...learning.predictors import NO_OTHER_BAND, PredictorOptions, by_pattern, choose_predictors, given_predictors
from ...numerics.sampling import search_blocks
from .least_squares import Gram, Inliers, Windows

_PIXELS_PER_COEFFICIENT = 4  # with fewer, a fit follows its noise, and the tile takes the fit of the whole scene
_OUTLIER = 2  # standard deviations, as in the authors' own program
_LARGEST_CELL = 1024  # twice the usual side, because the halo is a whole tile
_SAMPLE_SIDE, _SAMPLE_BLOCKS = 256, 16  # a million pixels for the whole scene's fit, which has a few hundred terms


@dataclass(frozen=True)
class RegressionOptions(PredictorOptions):
    window: int = option(
        Kind.INTEGER, "Window", "The odd side of the window in each predictor.", 5, minimum=1, maximum=11, step=2
    )
    tile: int = option(Kind.INTEGER, "Tile", "The side of the tiles that get a fit each.", 200, minimum=8, maximum=2048)
    overlap: str = option(
        Kind.CHOICE,
        "Overlap",
        "Tiles overlap by half and are blended, or are disjoint as in the paper.",
        "blended",
        choices=("blended", "disjoint"),
    )
    refit: bool = option(
        Kind.FLAG, "Refit", "Fit again without the pixels more than 2σ off the first fit.", advanced=True
    )


@dataclass(frozen=True)
class _TileSums:
    gram: Gram
    borrowed: bool  # from the whole scene or the training raster


class Regression(Estimator):
    """Predicts a band's bad pixels from a window in each of the other bands.

        F(w) = w · α + α₀                      (2), with an intercept added
        α minimises Σ (F(w) − g)²              (3), over the good pixels g of a tile

    w (1) has predictors × window² values. Tiles that overlap by half share their quarters, so the work goes quarter
    by quarter; a disjoint tile is its own only quarter. Blocks and estimates are (band, row, column).
    """

    why_left = NO_OTHER_BAND

    def __init__(self, problem: Problem, options: RegressionOptions) -> None:
        super().__init__(problem, options)
        problem.require_other_bands("regression")
        if options.window % 2 == 0:
            raise ScanMendError(f"The window cannot be {options.window} pixels wide; give an odd number.")
        if problem.training and problem.training.shape[0] != problem.scene.shape[0]:
            raise ScanMendError(
                f"The training raster has {problem.training.shape[0]} bands and the input has "
                f"{problem.scene.shape[0]}; give one with the same bands."
            )
        self._options, self._scene_grams = options, Memo()
        self._blended = options.overlap == "blended"
        self._step = options.tile // 2 if self._blended else options.tile
        self.cell = cell_size(problem.scene.shape[0], _LARGEST_CELL)
        self.halo = options.tile + options.window

    def estimate(self, block: Block, area: Window) -> Estimate:
        estimate = Estimate.blank(block.crop(area))
        for band in self.damaged_bands(block, area):
            predictors = given_predictors(self._options, band, len(block.values)) or choose_predictors(block, band)
            if not predictors:
                continue
            windows, memo = Windows(block, band, predictors, self._options.window, self.problem.job), Memo()
            for quarter in area.cells(self._step):
                self.problem.job.check()
                self._repair_quarter(windows, memo, quarter, area, estimate)
        return estimate

    def _repair_quarter(self, windows: Windows, memo: Memo, quarter: Window, area: Window, estimate: Estimate) -> None:
        """`memo` keeps the sums of quarters and tiles, and their fits, for the quarters that follow."""
        part = quarter & area
        present = windows.present[part.within(windows.window)]
        wanted = windows.bad[part.within(windows.window)] & present.any(axis=0)
        if not wanted.any():
            return
        tiles, grams, borrowed = self._tiles_over(quarter), [], False
        for tile in tiles:
            sums = memo.get(("tile", tile), partial(self._tile_sums, windows, memo, tile))
            if sums is None:
                return
            grams.append(sums.gram)
            borrowed |= sums.borrowed

        # Each set of predictors that is present at some bad pixel gets fits of its own.
        result = estimate.values[windows.band][part.within(area)]
        for pattern, pixels in _by_presence(present, wanted):
            used = np.repeat(pattern, windows.side**2)
            fits = [memo.get((tile, pattern.tobytes()), partial(gram.fit, used)) for tile, gram in zip(tiles, grams)]
            values = self._blend(windows.predict(part, np.array(fits)), quarter, part)
            np.copyto(result, values, where=pixels, casting="same_kind")
        if borrowed:
            origin = "training raster" if self.problem.training else "whole scene"
            note = f"with coefficients from the {origin}, for want of good pixels in the tile"
            estimate.notes[windows.band, note] += np.count_nonzero(wanted)

    def _tiles_over(self, quarter: Window) -> list[Window]:
        """The tiles centred on the quarter's corners: top left, top right, bottom left, bottom right."""
        if not self._blended:
            return [quarter]
        # Centres stop short of the raster's far edges, so that no tile is a mere sliver.
        last_row, last_column = (length // self._step * self._step for length in self.problem.scene.shape[1:])
        rows = min(quarter.top, last_row), min(quarter.bottom, last_row)
        columns = min(quarter.left, last_column), min(quarter.right, last_column)
        return [Window(row, column, row, column).grown(self._step) for row, column in itertools.product(rows, columns)]

    def _tile_sums(self, windows: Windows, memo: Memo, tile: Window) -> _TileSums | None:
        quarters = tile.cells(self._step)
        gram = _total([memo.get(("quarter", each), partial(windows.gram, each)) for each in quarters])
        if gram.pixels < _PIXELS_PER_COEFFICIENT * gram.variables:
            key = windows.band, windows.predictors
            of_scene = self._scene_grams.get(key, partial(self._scene_gram, *key))
            return None if of_scene is None else _TileSums(of_scene, borrowed=True)
        if self._options.refit:
            fit = gram.fit()
            inliers = Inliers(fit, _OUTLIER * gram.rmse(fit))
            trimmed = _total([windows.gram(each, inliers) for each in quarters])
            if trimmed.pixels > trimmed.variables:
                gram = trimmed
        return _TileSums(gram, borrowed=False)

    def _blend(self, predictions: np.ndarray, quarter: Window, part: Window) -> np.ndarray:
        """Bilinear weights, from the tiles' centres, on (tile, row, column) predictions for a `part` of the quarter."""
        if not self._blended:
            return predictions[0]
        top_left, top_right, bottom_left, bottom_right = predictions
        down = (part.rows - quarter.top + 0.5)[:, None] / self._step
        across = (part.columns - quarter.left + 0.5) / self._step
        upper = top_left + across * (top_right - top_left)
        lower = bottom_left + across * (bottom_right - bottom_left)
        return upper + down * (lower - upper)

    def _scene_gram(self, band: int, predictors: tuple[int, ...]) -> Gram | None:
        def complete(block: Block) -> bool:
            return bool(block.good[[band, *predictors]].all(axis=0).any())

        scene, job = self.problem.training or self.problem.scene, self.problem.job
        blocks = search_blocks(scene, complete, cell_size(scene.shape[0], _SAMPLE_SIDE), _SAMPLE_BLOCKS, job)
        if not blocks:
            return None
        gram = _total([Windows(each, band, predictors, self._options.window, job).gram(each.window) for each in blocks])
        if gram.pixels < 2:
            return None
        return gram.shrunk() if gram.pixels < _PIXELS_PER_COEFFICIENT * gram.variables else gram


def _by_presence(present: np.ndarray, wanted: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each set of predictors that is present at some `wanted` pixel, with the (row, column) mask of those pixels."""
    if present.all():
        yield present[:, 0, 0], wanted
        return
    places = np.flatnonzero(wanted)
    for pattern, members in by_pattern(present[:, wanted].T):
        pixels = np.zeros(wanted.shape, bool)
        pixels.put(places[members], True)
        yield pattern, pixels


def _total(grams: list[Gram]) -> Gram:
    return reduce(operator.add, grams)


METHOD = Method(
    "regression",
    "Gladkova's tile regression on other bands.",
    RegressionOptions,
    Regression,
    "regression",
    ("training",),
)
